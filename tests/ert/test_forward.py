"""The forward model of a survey, against closed forms and differences."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

import inverse_fem as ifem
from inverse_fem.ert.forward import SurveyModel
from inverse_fem.ert.ground import make_ground
from inverse_fem.ert.ground.meshed import corners_of, signed_volumes
from inverse_fem.ert.survey import REMOTE, Survey


def arrays(count):
    """Return the Wenner, dipole-dipole, pole-dipole and pole-pole readings of a line, by name."""
    spreads = [(first, n) for first in range(count) for n in range(1, 9)]
    found = {
        "Wenner": [(i, i + 3 * n, i + n, i + 2 * n) for i, n in spreads],
        "dipole-dipole": [(i, i + 1, i + 1 + n, i + 2 + n) for i, n in spreads],
        "pole-dipole": [(i, REMOTE, i + n, i + n + 1) for i, n in spreads],
        "pole-pole": [(i, REMOTE, i + n, REMOTE) for i, n in spreads],
    }
    return {name: np.array([r for r in rows if max(r) < count]) for name, rows in found.items()}


def line(count, gap, names=("Wenner", "dipole-dipole", "pole-dipole"), height=np.zeros_like):
    x = gap * np.arange(count)
    quadrupoles = np.vstack([arrays(count)[name] for name in names])
    return Survey(np.column_stack([x, 0 * x, height(x)]), quadrupoles)


def grid(side, gap):
    x, y = gap * np.indices((side, side)).reshape(2, -1)
    along = np.vstack([arrays(side)[name] for name in ("Wenner", "dipole-dipole", "pole-dipole")])
    rows = [np.where(along == REMOTE, REMOTE, along + side * row) for row in range(side)]
    columns = [np.where(along == REMOTE, REMOTE, side * along + row) for row in range(side)]
    return Survey(np.column_stack([x, y, 0 * x]), np.vstack(rows + columns))


def resistances(survey, potential):
    """Return each reading, given the potential of 1 A as a function of two arrays of points."""
    total = 0.0
    for source, sensor, sign in [(0, 2, 1), (0, 3, -1), (1, 2, -1), (1, 3, 1)]:
        ends = survey.quadrupoles[:, [source, sensor]]
        is_near = np.all(ends != REMOTE, axis=1)
        terms = np.zeros(len(ends))
        terms[is_near] = potential(*survey.electrodes[ends[is_near].T])
        total += sign * terms
    return total


def two_layers(top, bottom, depth):
    def potential(source, sensor):
        distance = np.linalg.norm(source - sensor, axis=1)
        orders = np.arange(1, 300)[:, None]
        images = ((bottom - top) / (bottom + top)) ** orders / np.hypot(
            distance, 2 * orders * depth
        )
        return top / (2 * np.pi) * (1 / distance + 2 * images.sum(axis=0))

    return potential


def check_layers(survey, depth, tolerance):
    ground = make_ground(survey, layers=[depth])
    model = SurveyModel(ground, survey)
    unit = resistances(survey, two_layers(1, 1, depth))
    np.testing.assert_allclose(model.factors, 1 / unit, rtol=1e-6)
    for top, bottom in [(30, 30), (30, 300), (300, 30)]:
        apparent = model(np.log(np.where(ground.depths < depth, top, bottom)))
        exact = resistances(survey, two_layers(top, bottom, depth))
        np.testing.assert_allclose(apparent / model.factors, exact, rtol=tolerance)


@pytest.mark.parametrize(("gap", "depth"), [(2.0, 2.0), (0.5, 1.7)])
def test_a_line_over_two_layers_is_within_one_percent(gap, depth):
    check_layers(line(21, gap), depth, 0.01)


def test_pole_pole_readings_over_two_layers_are_within_one_percent():
    check_layers(line(12, 3.0, ["pole-pole"]), 3.0, 0.01)


def test_the_far_boundary_gives_the_mesh_itself_the_potential_of_a_half_space():
    survey = line(12, 3.0, ["pole-pole"])
    box = ifem.box_mesh(MPI.COMM_SELF, [71, 30], [213.0, 90.0], origin=[-90.0, -90.0])
    domain = box.with_regions(1, {"far": lambda x: x[1] < -1e-9})
    owners = np.zeros(len(domain.cells()), int)
    ground = replace(make_ground(survey), domain=domain, parameter_of_cell=owners)
    model = SurveyModel(ground, survey)
    undivided = model.linearize(np.zeros(model.parameter_space.size)).resistances.value
    exact = resistances(survey, two_layers(1, 1, 1))
    is_wide = survey.quadrupoles[:, 2] - survey.quadrupoles[:, 0] >= 4
    np.testing.assert_allclose(undivided[is_wide], exact[is_wide], rtol=0.005)


@pytest.mark.slow
def test_a_grid_over_two_layers_is_within_two_percent():
    check_layers(grid(6, 2.0), 2.0, 0.02)


def test_the_factors_of_buried_electrodes_have_their_mirror_images():
    depths = -0.5 * np.arange(1, 7)
    electrodes = np.array([(x, 0.0, z) for x in (0.0, 2.0) for z in depths])
    across = [(i, i + 6, j, j + 6) for i in range(6) for j in range(i + 1, 6)]
    survey = Survey(electrodes, [*across, *arrays(6)["pole-dipole"]], buried=np.ones(12, bool))

    def potential(source, sensor):
        distances = [np.linalg.norm(source * [1, 1, side] - sensor, axis=1) for side in (1, -1)]
        return np.sum(1 / (4 * np.pi * np.array(distances)), axis=0)

    model = SurveyModel(make_ground(survey), survey)
    np.testing.assert_allclose(1 / model.factors, resistances(survey, potential), rtol=0.005)


def test_the_factors_on_a_ridge_are_those_of_a_wedge():
    """A ridge of 90° has one mirror image in the far flank, and one electrode on its crest."""
    flanks = np.array([(-400.0, 0, -400), (400, 0, -400)])
    plain = line(13, 1.0, height=lambda x: -np.abs(x - 6))
    survey = Survey(plain.electrodes - [6, 0, 0], plain.quadrupoles, ground=flanks)

    def potential(source, sensor):
        distances = [np.linalg.norm(side * source - sensor, axis=1) for side in (1, -1)]
        return np.sum(1 / (2 * np.pi * np.array(distances)), axis=0)

    with np.errstate(divide="ignore"):
        exact = resistances(survey, potential)
    fine = SurveyModel(make_ground(survey, fineness=2), survey)
    np.testing.assert_allclose(1 / fine.factors, exact, rtol=0.005)

    # The ridge nearly cancels some dipoles' readings, which need that finer mesh.
    wenner = slice(len(arrays(13)["Wenner"]))
    model = SurveyModel(make_ground(survey), survey)
    np.testing.assert_allclose(1 / model.factors[wenner], exact[wenner], rtol=0.005)


@pytest.fixture(scope="module")
def slope():
    survey = line(7, 2.0, height=lambda x: 500 + 0.2 * x + 0.3 * np.sin(x))
    ground = make_ground(survey)
    x, z = ground.centres.T
    return survey, ground, 4 + np.sin(x / 2) + np.cos(z)


@pytest.mark.ranks
def test_the_derivatives_pass_and_all_ranks_give_one_ranks_numbers(slope):
    survey, ground, parameter = slope
    shared = SurveyModel(ground, survey, MPI.COMM_WORLD)
    assert ifem.taylor_test(shared, parameter).passed
    assert ifem.adjoint_test(shared, parameter).passed

    alone = SurveyModel(ground, survey)
    np.testing.assert_allclose(shared.factors, alone.factors, rtol=1e-10)
    for x in (parameter, np.full_like(parameter, 3.0)):
        fast = shared.linearize(x)
        with ifem.no_shortcuts():
            plain = alone.linearize(x)
        np.testing.assert_allclose(fast.value, plain.value, rtol=1e-9)
        np.testing.assert_allclose(fast.apply(parameter), plain.apply(parameter), rtol=1e-8)
        np.testing.assert_allclose(shared.coverage(fast), alone.coverage(plain), rtol=1e-7)


def test_the_coverage_sums_the_logarithmic_sensitivities(slope):
    survey, ground, parameter = slope
    model = SurveyModel(ground, survey)
    at = model.linearize(parameter)
    sensitivities = at.transpose_many(np.diag(1 / at.value))
    np.testing.assert_allclose(sensitivities.sum(axis=1), 1.0, rtol=1e-8)
    weights = np.linspace(1, 3, len(at.value))
    expected = weights @ np.abs(sensitivities) / ground.volumes
    shares = model.coverage(at, weights) / expected
    assert np.median(shares) == pytest.approx(1, rel=1e-10)
    # The rest of the volume is the padding's, which the cells at the edge share.
    whole = np.abs(signed_volumes(corners_of(ground.mesh))).sum()
    assert np.sum(ground.volumes / shares) == pytest.approx(whole, rel=1e-10)


def test_a_reading_with_two_electrodes_in_one_place_is_refused(slope):
    survey, ground, _ = slope
    with pytest.raises(ifem.InputError, match="reading 2 has two electrodes in one place"):
        SurveyModel(ground, Survey(survey.electrodes, [(0, 3, 1, 2), (0, 1, 1, 2)]))
