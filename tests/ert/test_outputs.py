"""The tables, pictures and page of a section say what the section holds."""

import json
from dataclasses import replace

import h5py
import numpy as np
import pytest
from mpi4py import MPI
from scipy.interpolate import BSpline

from inverse_fem.ert.outputs.cuts import cut
from inverse_fem.ert.outputs.files import output_names, write_results
from inverse_fem.ert.outputs.fit_chart import fit_chart, pseudodepths
from inverse_fem.ert.outputs.pictures import pictures_of
from inverse_fem.ert.outputs.section_chart import colour_limits, strengths_of
from inverse_fem.ert.outputs.summary import description_of, summary_of
from inverse_fem.ert.outputs.tables import fitted_table, section_table
from inverse_fem.report.charts.limits import limits_of
from inverse_fem.report.folder import ResultFolder
from tests.ert.made_up import boreholes, grid, section_of, slope


@pytest.fixture(scope="module")
def line():
    return section_of(slope())


def test_cells_of_a_line_along_x_keep_the_x_and_the_heights_of_the_input(line):
    table = section_table([line])
    assert list(table) == ["x", "z", "resistivity", "coverage", "depth", "area"]
    under = (table["x"] > -80) & (table["x"] < -58)
    surface = 540 + 0.2 * (table["x"] + 80)
    assert under.mean() > 0.5
    assert (table["z"] + table["depth"])[under] == pytest.approx(surface[under])


def test_cells_of_a_slanting_line_lie_on_it_on_the_map():
    table = section_table([section_of(slope((0.6, -0.8), (412_000, 5_630_000)))])
    assert table["x"] == pytest.approx(412_000 + 0.6 * table["distance"], abs=1e-6, rel=0)
    assert table["y"] == pytest.approx(5_630_000 - 0.8 * table["distance"], abs=1e-6, rel=0)


def test_each_reading_has_a_row_with_its_electrodes_and_its_fate(line):
    table = fitted_table(line)
    assert [table[role][3] for role in "abmn"] == [4, 7, 5, 6]
    assert (table["b_x"][3], table["b_z"][3]) == pytest.approx((-68, 542.4))
    assert table["residual"][3] == pytest.approx(0.02 * 103)
    fates = [table[name][:4] for name in ("dropped", "outlier", "held_out", "used")]
    assert np.array_equal(fates, np.eye(4))


@pytest.mark.parametrize(
    ("quadrupole", "depth"),
    [([0, 3, 1, 2], 0.519), ([0, -1, 1, -1], 0.866), ([1, 0, 4, 5], 0.962), ([0, -1, 2, 3], 0.925)],
)
def test_pseudodepths_are_those_that_edwards_lists(quadrupole, depth):
    electrodes = np.column_stack([5.0 * np.arange(6), np.zeros(6)])
    assert pseudodepths(electrodes, np.array([quadrupole])) == pytest.approx(5 * depth, abs=0.005)


def test_a_pseudosection_puts_each_reading_under_its_midpoint_on_one_scale(line):
    (measured,), (fitted,), (misfit,) = fit_chart(line)
    cells = fitted.marks[0]
    box = cells.polygons[list(cells.values).index(103)]
    assert box[:, 0].mean() == pytest.approx(-71)
    assert box[:, 1].min() < 0.519 * 2.04 < box[:, 1].max() < 0.519 * 4.08
    assert measured.colours == fitted.colours
    assert misfit.marks[0].values[:-1] == pytest.approx(100 * np.log(1.02))
    assert np.isnan(misfit.marks[0].values[-1])
    assert misfit.marks[1].x == pytest.approx([-75])


def test_boreholes_get_no_pseudosection():
    ((pairs, in_order),) = fit_chart(section_of(boreholes()))
    assert [mark.label for mark in pairs.marks[1:]] == ["fitted", "held out", "set aside"]
    assert in_order.marks[-1].x.tolist() == [2]


def test_the_colour_fades_with_the_coverage_whatever_its_unit(line):
    strengths = strengths_of(line)
    depths = line.ground.depths
    assert np.all(strengths[depths < 0.5] == 1)
    assert np.all(strengths[depths > 0.8 * depths.max()] < 0.5)
    assert strengths_of(replace(line, coverage=1e9 * line.coverage)) == pytest.approx(strengths)


def test_the_scale_ignores_unseen_cells_and_does_not_magnify_uniform_ground():
    strengths = np.array([1, 1, 1, 1, 0.2])
    assert colour_limits([np.array([3, 3, 80, 80, 1e5])], strengths) == (3, 80)
    low, high = colour_limits([np.array([99.9, 100.1])])
    assert (low * high, high / low) == pytest.approx((1e4, 1.5), rel=1e-4)


def test_a_section_is_true_to_scale_unless_its_title_says_otherwise(line):
    ((panel,),) = pictures_of([line])[0].chart
    assert (panel.exaggeration, panel.title) == (1, "site.dat")
    long = slope(count=60)
    flat = replace(long, electrodes=long.electrodes * [1, 1, 0]).selected(np.arange(57))
    ((panel,),) = pictures_of([section_of(flat)])[0].chart
    assert panel.exaggeration > 1
    assert panel.title == f"site.dat (heights × {panel.exaggeration})"


def test_slices_of_a_survey_in_3d_cover_it_and_show_the_values_at_their_depths():
    section = section_of(grid())
    corners = section.ground.polygons
    assert list(section_table([section]))[:3] == ["x", "y", "z"]
    for row in pictures_of([section])[0].chart[:3]:
        for panel in row:
            height = 7 - float(panel.title.split()[0])
            crossed = (corners[..., 2].min(axis=1) < height) & (
                corners[..., 2].max(axis=1) > height
            )
            assert set(panel.marks[0].values) >= set(section.resistivity[crossed])
            assert len(panel.marks[0].values) < len(corners) / 2


@pytest.mark.parametrize("level", [0.5, 1, 1.5, 2.5, 3.5])
def test_the_cuts_of_a_tetrahedron_have_the_right_areas(level):
    corners = np.array([[[0, 0, 0], [4, 0, 4], [0, 4, 1], [0, 0, 3]]], float)
    (polygon,), _ = cut(corners, corners[..., 2] - level)
    x, y, z = polygon.T
    assert z == pytest.approx(level)
    # The area is the volume times the B-spline whose knots are the corners' heights.
    spline = BSpline.basis_element([0, 1, 3, 4])(level) * 3 / 4
    assert abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2 == pytest.approx(8 * spline)


def test_the_description_shows_the_spacing_and_the_relief():
    assert description_of(slope()) == (
        "18 readings, 12 electrodes 2.04 m apart on a line of 22 m, 4.4 m of relief"
    )
    assert description_of(grid()).endswith("in 3D over 12 × 6 m, flat ground")
    assert "12 buried" in description_of(boreholes())


def later(first):
    survey = replace(first.survey, name="<b>later", chargeabilities=np.full(18, 5.0))
    change = np.where(first.ground.depths < 1, 2.0, 0.8)
    return replace(
        first,
        survey=survey,
        resistivity=change * first.resistivity,
        change=change,
        chargeability=first.ground.depths,
        fitted_chargeability=np.full(18, 6.0),
        result=first.result.replacing(converged=False, reason="it stalled"),
        doubts=("the fit is poor",),
    )


def test_a_series_shares_one_scale_and_its_change_is_centred_on_one(line):
    panels = {picture.file: picture.chart[0][0] for picture in pictures_of([line, later(line)])}
    assert panels["section.png"].colours == panels["section-2.png"].colours
    assert limits_of(panels["change-2.png"], "colours") == pytest.approx((0.5, 2))


@pytest.mark.ranks
def test_the_folder_of_a_series_holds_every_file_and_the_worst_outcome(line, tmp_path):
    path = MPI.COMM_WORLD.bcast(tmp_path)
    sections = [line, later(line)]
    with ResultFolder(path, MPI.COMM_WORLD) as folder:
        write_results(folder, sections, summary_of(sections, {"files": ["a", "b"]}))
    expected = {*output_names([section.survey for section in sections]), "section.h5"}
    assert {file.name for file in path.glob("[!.]*")} == expected

    table = np.genfromtxt(path / "section.csv", delimiter=",", names=True)
    assert table["resistivity_2"] == pytest.approx(table["change_2"] * 50 * (1 + table["depth"]))
    with h5py.File(path / "section.h5") as file:
        centres = file["Mesh/mesh/geometry"][:][file["Mesh/mesh/topology"][:]].mean(axis=1)
        assert centres[:, 1] == pytest.approx(table["z"])
        assert file["Function/change_2/0"][:, 0] == pytest.approx(table["change_2"])
    assert np.loadtxt(path / "fitted-2.csv", delimiter=",", skiprows=1).shape[0] == 18

    summary = json.loads((path / "result.json").read_text())
    assert (summary["converged"], summary["reason"]) == (False, "<b>later: it stalled")
    assert summary["surveys"][0]["dropped"] == {"no current flowed": 1}
    assert summary["surveys"][0]["held_out_misfit"]["median"] == pytest.approx(np.log(1.02))
    page = (path / "report.html").read_text()
    assert page.count("<img") == 6
    assert "&lt;b&gt;later: the fit is poor" in page
    assert "no current flowed" in page


def test_cells_keep_their_place_on_the_map_if_a_later_date_lengthens_the_line():
    whole = section_of(slope((0.6, -0.8), (412_000, 5_630_000)))
    shorter = slope((0.6, -0.8), (412_002.4, 5_629_996.8), count=10)
    table = section_table([replace(whole, survey=shorter)])
    assert table["x"] == pytest.approx(412_000 + 0.6 * table["distance"], abs=1e-6, rel=0)


@pytest.mark.parametrize(("unit", "label"), [("ms", "(ms)"), ("", "(unit not stated)")])
def test_a_chargeability_is_labelled_with_the_unit_of_its_file(line, unit, label):
    survey = replace(line.survey, chargeability_unit=unit)
    section = replace(line, survey=survey, chargeability=line.resistivity)
    ((panel,),) = pictures_of([section])[1].chart
    assert f"chargeability {label}" in repr(panel.colours)
