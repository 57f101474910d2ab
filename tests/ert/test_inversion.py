"""Sections of two layers, whose readings are exact sums of images."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

import inverse_fem as ifem
from benchmarks.ert import simulated
from inverse_fem.ert.ground import Region
from inverse_fem.ert.inversion import invert_series, invert_survey
from inverse_fem.ert.inversion.verdict import judged

ELECTRODES = simulated.line(14, 2.0)
QUADRUPOLES = np.vstack([simulated.dipole_dipole(14, 5), simulated.wenner(14)])
COUNT = len(QUADRUPOLES)


def exact(upper=100.0, lower=20.0):
    return simulated.two_layers(ELECTRODES, QUADRUPOLES, upper, lower, 2.0)


def scaled(survey, factors):
    return replace(survey, resistances=factors * survey.resistances)


def noisy(survey, size=0.01):
    return scaled(survey, np.exp(np.random.default_rng(1).normal(0, size, COUNT)))


def layers_of(section, values):
    ground = section.ground
    middle = np.abs(ground.centres[:, 0] - 13) < 7
    upper = middle & (ground.depths < 1)
    lower = middle & (ground.depths > 3.5) & (ground.depths < 5)
    return [np.exp(np.mean(np.log(values[cells]))) for cells in (upper, lower)]


@pytest.fixture(scope="module")
def plain():
    return invert_survey(noisy(exact()), comm=MPI.COMM_SELF)


def test_two_layers_are_found_and_the_readings_fitted(plain):
    assert plain.converged
    assert plain.doubts == ()
    assert layers_of(plain, plain.resistivity) == pytest.approx([100, 20], rel=0.25)
    assert np.std(plain.residuals) < 0.02
    assert plain.used.all()
    assert f"{COUNT} of {COUNT} fitted" in str(plain)


@pytest.mark.ranks
def test_all_ranks_give_one_ranks_section_in_any_unit(plain):
    section = invert_survey(scaled(noisy(exact()), 1e3))
    assert section.resistivity == pytest.approx(1e3 * plain.resistivity, rel=1e-5)
    assert section.coverage == pytest.approx(plain.coverage, rel=1e-5)


@pytest.mark.parametrize("stated", [1e-4, 0.5])
def test_the_size_of_stated_errors_does_not_matter(plain, stated):
    section = invert_survey(replace(noisy(exact()), errors=np.full(COUNT, stated)))
    assert section.resistivity == pytest.approx(plain.resistivity, rel=1e-5)


def test_bad_readings_are_named_and_held_out_ones_have_no_effect():
    factors = np.ones(COUNT)
    factors[[4, 30, 55, 20]] = [2.0, 0.02, 60.0, -1.0]
    factors[2::5] = 1.5
    section = invert_survey(scaled(noisy(exact()), factors), hold_out=5)
    assert section.converged
    assert np.flatnonzero(section.outliers).tolist() == [4, 30, 55]
    assert section.dropped[20]
    assert np.median(section.residuals[section.held_out]) == pytest.approx(np.log(1.5), abs=0.02)
    is_bad = section.outliers | (factors < 0)
    clean = invert_survey(scaled(noisy(exact()), np.where(is_bad, np.nan, 1.0)), hold_out=5)
    assert np.std(np.log(section.resistivity / clean.resistivity)) < 0.05


def test_a_poor_fit_is_no_success():
    with pytest.warns(ifem.ModelErrorWarning, match="does not explain the readings"):
        section = invert_survey(noisy(exact(), 0.6))
    assert not section.converged


@pytest.mark.parametrize(("factor", "is_plausible"), [(40, True), (60, False), (1 / 60, False)])
def test_an_absurd_image_is_no_success(plain, factor, is_plausible):
    resistivity = plain.resistivity.copy()
    resistivity[0] = factor * (plain.measured.max() if factor > 1 else plain.measured.min())
    section = judged(replace(plain, resistivity=resistivity), np.ones(len(resistivity), bool))
    assert section.converged == is_plausible
    assert bool(section.doubts) != is_plausible


def test_a_known_interface_gives_both_layers():
    section = invert_survey(noisy(exact()), layers=[2.0])
    expected = np.where(section.ground.depths < 2, 100, 20)
    assert section.resistivity == pytest.approx(expected, rel=0.05)


def test_known_and_uniform_regions_are_honoured():
    regions = [
        Region(depth=(0, 2), resistivity=100.0),
        Region(x=(8, 16), depth=(2, 4), uniform=True),
    ]
    survey = noisy(exact(), 0.03)
    survey = scaled(survey, np.exp(0.1 * np.sin(ELECTRODES[QUADRUPOLES, 0].mean(axis=1) / 3)))
    section = invert_survey(survey, regions=regions)
    zones = section.ground.zones
    is_uniform = np.array([zone.uniform for zone in zones])[section.ground.zone_of_cell]
    assert section.resistivity[section.ground.depths < 2] == pytest.approx(100)
    assert np.ptp(np.log(section.resistivity[is_uniform])) < 0.005
    assert np.ptp(np.log(section.resistivity[section.ground.depths > 4])) > 0.05


@pytest.mark.slow
def test_a_blocky_image_is_nearer_to_two_layers(plain):
    def error(section):
        truth = np.where(section.ground.depths < 2, 100, 20)
        return np.mean(np.abs(np.log(section.resistivity / truth)))

    blocky = invert_survey(noisy(exact()), blocky=True)
    assert blocky.converged
    assert error(blocky) < 0.75 * error(plain)


def test_a_change_is_found_from_other_readings_in_another_order():
    # Both dates have the same errors, which must cancel.
    first = noisy(exact(), 0.04).selected(np.arange(3, COUNT))
    later = noisy(exact(upper=150.0), 0.04).selected(np.arange(COUNT - 4)[::-1])
    later = replace(later, electrodes=ELECTRODES[::-1], quadrupoles=13 - later.quadrupoles)
    later = replace(scaled(later, -1), quadrupoles=later.quadrupoles[:, [3, 2, 0, 1]])
    before, after = invert_series([first, later])
    assert before.change is None
    assert after.converged
    assert after.used.all()
    assert np.median(after.errors) == pytest.approx(0.01)
    assert layers_of(after, after.change) == pytest.approx([1.5, 1.0], rel=0.1)
    ground = after.ground
    top = (ground.depths < 0.6) & (np.abs(ground.centres[:, 0] - 13) < 7)
    assert np.std(np.log(after.change[top])) < 0.5 * np.std(np.log(before.resistivity[top]))


def test_surveys_of_two_places_are_no_series():
    with pytest.raises(ifem.InputError, match="not dates of one survey"):
        invert_series([exact(), replace(exact(), electrodes=ELECTRODES + np.array([1.0, 0, 0]))])


def test_the_chargeability_of_two_layers_is_found_despite_an_outlier():
    charged = exact(100 / (1 - 0.010), 20 / (1 - 0.060))
    apparent = 1000 * (1 - exact().resistances / charged.resistances)
    apparent[7] = -400.0
    section = invert_survey(replace(exact(), chargeabilities=apparent))
    assert layers_of(section, section.chargeability) == pytest.approx([10, 60], rel=0.3)
    assert np.median(np.abs(section.fitted_chargeability - apparent)) < 0.5


@pytest.mark.parametrize(
    ("unit", "value", "words"),
    [
        ("msec", 1500.0, "1,500 msec"),
        ("", 8.0, "8 in the file's unstated unit"),
        ("", -8.0, "may be phases"),
        ("mrad", 8.0, "in mrad, so they are no chargeabilities"),
    ],
)
def test_the_unit_decides_whether_and_how_ip_is_imaged(unit, value, words):
    survey = replace(exact(), chargeabilities=np.full(COUNT, value), chargeability_unit=unit)
    section = invert_survey(survey)
    assert words in str(section)
    assert "mV/V" not in str(section)
    assert (section.chargeability is None) == (unit == "mrad" or value < 0)


def test_errors_from_reciprocals_are_not_called_stated_and_the_ground_warns():
    sunk = replace(exact(), electrodes=ELECTRODES - np.array([0, 0, 3.0]))
    reciprocal = replace(noisy(sunk), quadrupoles=QUADRUPOLES[:, [2, 3, 0, 1]])
    with pytest.warns(ifem.ModelErrorWarning, match="under water"):
        section = invert_survey(sunk, reciprocal=reciprocal)
    assert section.notes[-1].endswith("follow from the reciprocals")


def test_dates_that_differ_in_the_height_of_the_ground_are_refused():
    raised = ELECTRODES.copy()
    raised[4:7, 2] = 0.8
    with pytest.raises(ifem.InputError, match=r"electrode 5 .* another height"):
        invert_series([exact(), replace(exact(), electrodes=raised)])
