"""Pictures and files of unknowns hold the unknowns' values, at their places."""

import csv

import numpy as np
import pytest
from dolfinx import fem
from mpi4py import MPI

import inverse_fem as ifem
from inverse_fem.core.measure import Measure
from inverse_fem.core.spaces import ArraySpace
from inverse_fem.report import field_samples
from inverse_fem.report.field_files import field_files, write_fields
from inverse_fem.report.field_samples import PIXELS, pictures
from inverse_fem.report.legend import Legend
from inverse_fem.report.unknowns import unknowns_chart

COMM = MPI.COMM_WORLD
ORIGIN = np.array([1.0, -4.0, 7.0])
SIZE = np.array([3.0, 2.0, 0.5])
SLOPES = np.array([2.0, -5.0, 11.0])


def field_space(dimension, element=("Lagrange", 1), cell_type="simplex"):
    size = SIZE[:dimension].tolist()
    origin = ORIGIN[:dimension].tolist()
    domain = ifem.box_mesh(COMM, [3, 4, 2][:dimension], size, origin=origin, cell_type=cell_type)
    return ifem.FieldSpace(fem.functionspace(domain.mesh, element))


def ramp(x):
    return SLOPES @ x


def pixel_centres(axis):
    return ORIGIN[axis] + SIZE[axis] * (np.arange(PIXELS) + 0.5) / PIXELS


@pytest.mark.ranks
@pytest.mark.parametrize("cell_type", ["simplex", "tensor"])
def test_a_plane_field_is_sampled_at_the_centres_of_the_pixels(cell_type, monkeypatch):
    monkeypatch.setattr(field_samples, "_CELLS_AT_ONCE", 7)
    space = field_space(2, cell_type=cell_type)
    ((caption, plane, (image,)),) = pictures(space, [space.vector(ramp)])
    assert (caption, plane.axes, plane.box) == ("", "xy", [1, 4, -4, -2])
    expected = SLOPES[0] * pixel_centres(0) + SLOPES[1] * pixel_centres(1)[:, None]
    np.testing.assert_allclose(image, expected)


@pytest.mark.ranks
@pytest.mark.parametrize("cell_type", ["simplex", "tensor"])
def test_a_solid_is_cut_through_its_middle_in_two_planes(cell_type):
    space = field_space(3, cell_type=cell_type)
    level, upright = pictures(space, [space.vector(ramp)])
    assert (level[0], upright[0], upright[1].axes) == (", z = 7.25", ", y = -3", "xz")
    across = SLOPES[0] * pixel_centres(0)
    expected = across + SLOPES[1] * pixel_centres(1)[:, None] + SLOPES[2] * 7.25
    np.testing.assert_allclose(level[2][0], expected, rtol=1e-6)
    expected = across + SLOPES[1] * -3 + SLOPES[2] * pixel_centres(2)[:, None]
    np.testing.assert_allclose(upright[2][0], expected, rtol=1e-6)


def test_each_component_of_a_cellwise_field_gets_its_own_picture():
    space = field_space(2, ("DG", 0, (2,)), "tensor")
    values = space.vector(lambda x: np.array([x[0], 10 * x[1]]))
    first, second = pictures(space, [values])
    assert (first[0], second[0]) == (", component 1", ", component 2")
    np.testing.assert_allclose(first[2][0][7], np.repeat([1.5, 2.5, 3.5], PIXELS // 3))
    np.testing.assert_allclose(second[2][0][[0, -1], 7], [-37.5, -22.5])


@pytest.mark.ranks
def test_a_field_on_a_line_is_a_curve_inside_its_interval():
    space = field_space(1)
    values = space.vector(ramp)
    legend = Legend(units={"length": "mm"}, measures={"parameter": Measure("K", "K")})
    chart = unknowns_chart(space, {"fit": values}, legend, limits=[values - 1, values + 3])
    band, curve = chart[0][0].marks
    np.testing.assert_allclose([curve.x, curve.y], [[1, 2, 3, 4], [2, 4, 6, 8]])
    np.testing.assert_allclose([band.low, band.high], [[1, 3, 5, 7], [5, 7, 9, 11]])
    assert (chart[0][0].x.label, chart[0][0].y.label) == ("x (mm)", "parameter (K)")


def test_a_field_on_a_closed_boundary_is_drawn_by_its_angle():
    domain = ifem.box_mesh(COMM, [1, 1], [2, 2], origin=[4, 1])
    space = ifem.FieldSpace(fem.functionspace(domain.mesh, ("Lagrange", 1)), measure=domain.ds)
    ((caption, angles, (curve,)),) = pictures(space, [space.vector(ramp)])
    assert "angle" in caption
    np.testing.assert_allclose([angles, curve], [[-135, -45, 45, 135], [3, 7, -3, -7]])


def test_a_fit_and_its_truth_share_their_colours_and_the_first_shows_the_sensors():
    space = field_space(2)
    vectors = {"fit": space.vector(2.0), "truth": space.vector(500.0)}
    ((fit, truth),) = unknowns_chart(space, vectors, Legend(), np.array([[2.0, -3.0]]))
    assert (fit.title, truth.title) == ("fit", "truth")
    np.testing.assert_allclose([fit.colours.limits, truth.colours.limits], [[2, 500]] * 2)
    assert not fit.colours.logarithmic
    assert (fit.marks[1].x, fit.marks[1].y, len(truth.marks)) == (2, -3, 1)


@pytest.mark.parametrize(("largest", "logarithmic"), [(90.0, False), (200.0, True)])
def test_a_few_numbers_are_dots_on_their_intervals(largest, logarithmic):
    values = np.array([3.0, largest])
    vectors = {"fit": values, "truth": values + 1}
    limits = [values - 1, values + 2]
    ((panel,),) = unknowns_chart(ArraySpace(2), vectors, Legend(), limits=limits)
    intervals, fit, truth = panel.marks
    np.testing.assert_array_equal(intervals.y, [2, 5, np.nan, largest - 1, largest + 2, np.nan])
    np.testing.assert_array_equal([fit.x, fit.y, truth.y], [[0, 1], values, values + 1])
    np.testing.assert_allclose(truth.x - fit.x, 0.15)
    assert panel.y.logarithmic is logarithmic


def test_many_numbers_are_a_line_over_their_places_from_one():
    ((panel,),) = unknowns_chart(ArraySpace(13), {"fit": np.arange(13.0)}, Legend())
    np.testing.assert_array_equal(panel.marks[0].x, np.arange(13) + 1)


def test_curves_go_to_a_table_and_arrays_keep_their_shape(tmp_path):
    mesh = ifem.box_mesh(MPI.COMM_SELF, [2]).mesh
    for space in (ifem.CurveSpace(mesh, [0, 2, 5]), ArraySpace((3, 1))):
        model = ifem.ArrayModel(None, None, None, space, 1)
        write_fields(tmp_path, model, {"": space.vector([[7], [8], [6]])}, MPI.COMM_SELF)
        assert (tmp_path / field_files(model)[0]).exists()
    with (tmp_path / "reconstruction.csv").open() as file:
        rows = [(float(row["knot"]), float(row["value"])) for row in csv.DictReader(file)]
    assert rows == [(0, 7), (2, 8), (5, 6)]
    with np.load(tmp_path / "reconstruction.npz") as arrays:
        assert arrays["parameter"].tolist() == [[7], [8], [6]]
