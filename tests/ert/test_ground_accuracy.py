"""The default meshes give the readings that are known in closed form."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.ert import simulated
from inverse_fem.ert.forward import SurveyModel
from inverse_fem.ert.ground import make_ground
from inverse_fem.ert.survey import Survey


def three_arrays(count):
    arrays = [simulated.wenner, simulated.dipole_dipole, simulated.pole_dipole]
    return np.vstack([array(count) for array in arrays])


def error_over_two_layers(electrodes, quadrupoles, thickness):
    """Return the largest relative error over ground ten times and a tenth as resistive."""
    survey = simulated.half_space(electrodes, quadrupoles)
    ground = make_ground(survey, layers=thickness)
    model = SurveyModel(ground, survey)
    errors = []
    for lower in (10.0, 0.1):
        exact = simulated.two_layers(electrodes, quadrupoles, 1.0, lower, thickness).resistances
        errors.append(model(np.log(lower) * ground.zone_of_cell) / model.factors / exact - 1)
    return np.abs(errors).max()


@pytest.mark.parametrize("thickness", [0.5, 1.0, 5.3])
def test_a_line_over_two_layers(thickness):
    assert error_over_two_layers(simulated.line(16, 2.0), three_arrays(16), thickness) < 0.01


def test_an_uneven_line_over_two_layers():
    electrodes = simulated.line(14)
    electrodes[:, 0] = np.cumsum([0, 4, 4, 4, 2, 2, 2, 1.5, 2.5, 2, 2, 4, 4, 4])
    assert error_over_two_layers(electrodes, three_arrays(14), 2.0) < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("jitter", [0.0, 0.5])
def test_an_area_over_two_layers(jitter):
    electrodes = simulated.grid(7, 3, 2.0)
    electrodes[:, :2] += np.random.default_rng(5).uniform(-jitter, jitter, (21, 2))
    electrodes[:, :2] = electrodes[:, :2] @ [[0.8, 0.6], [-0.6, 0.8]] + [4e5, 5e6]
    assert error_over_two_layers(electrodes, three_arrays(7), 1.5) < 0.02


def test_a_steep_even_slope_has_the_factors_of_flat_ground():
    flat = simulated.half_space(simulated.line(16, 2.0), three_arrays(16))
    tilted = np.outer(flat.electrodes[:, 0], [np.cos(0.8), 0, np.sin(0.8)]) + np.array([0, 0, 500])
    survey = Survey(tilted, flat.quadrupoles)
    factors = SurveyModel(make_ground(survey), survey).factors
    assert factors * flat.resistances == pytest.approx(1, rel=0.005)


def test_a_ridge_of_a_right_angle_has_the_factors_of_its_mirror_images():
    along = np.arange(-7.0, 8.0) + 0.5
    electrodes = np.column_stack([along, 0 * along, -np.abs(along)])
    points = [[-900, 0, -900], [0, 0, 0], [900, 0, -900]]
    survey = Survey(electrodes, simulated.wenner(15), ground=points)

    def potential(sources, receivers):
        rays = [electrodes[receivers] - side * electrodes[sources] for side in (1, -1)]
        return (1 / np.linalg.norm(rays, axis=2)).sum(axis=0) / (2 * np.pi)

    a, b, m, n = survey.quadrupoles.T
    exact = potential(a, m) - potential(a, n) - potential(b, m) + potential(b, n)
    assert SurveyModel(make_ground(survey), survey).factors * exact == pytest.approx(1, rel=0.005)


def test_boreholes_have_the_factors_of_their_mirror_images():
    survey = simulated.half_space(simulated.boreholes([0, 4.3], 8), simulated.crosshole(2, 8))
    factors = SurveyModel(make_ground(survey), survey).factors
    assert factors * survey.resistances == pytest.approx(1, rel=0.005)


@pytest.mark.slow
def test_a_tilted_area_has_the_factors_of_flat_ground():
    flat = simulated.half_space(simulated.grid(7, 3, 2.0), three_arrays(7))
    tilt = Rotation.from_euler("yx", [25, 10], degrees=True)
    survey = Survey(tilt.apply(flat.electrodes), flat.quadrupoles)
    factors = SurveyModel(make_ground(survey), survey).factors
    assert factors * flat.resistances == pytest.approx(1, rel=0.02)
