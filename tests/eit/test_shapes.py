"""Inclusions as shapes: their geometry, the disks that start a search, and their free edges."""

import numpy as np
import pytest
from mpi4py import MPI
from scipy.special import expit

import inverse_fem as ifem
from inverse_fem.eit.bodies.raster import PIXELS, pixel_centres
from inverse_fem.eit.imaging.inclusions import edges
from inverse_fem.eit.imaging.inclusions.guesses import seeds, tiles
from inverse_fem.eit.imaging.inclusions.settings import EDGES
from inverse_fem.eit.imaging.inclusions.shapes import Inclusions, ShapePrior

PRIOR = ShapePrior(contrast=(2.0, 1.0))
PLANE = pixel_centres()
RATIO = 1 + np.exp(2.0)


def disks(*described):
    """Inclusions from each one's x, y, radius and sign."""
    rows = [PRIOR.disk(np.array([x, y]), radius) for x, y, radius, _ in described]
    return Inclusions(np.array(rows), np.array([sign for *_, sign in described], float))


def distance_from(x, y):
    return np.hypot(*(PLANE - [x, y]).T)


@pytest.fixture(scope="module")
def body():
    return ifem.Tank.even(0.3, 8, 15).body(MPI.COMM_SELF, 0.05)


def test_an_edge_follows_its_harmonics_and_the_deeper_of_two_objects_stands():
    shapes = disks((0.2, -0.1, 0.3, 1), (0.7, -0.1, 0.3, -1))
    shapes.rows[0, 5] = 0.2  # cos 2θ
    shapes.rows[0, 12] = 0.1  # sin θ
    angles = np.array([0.3, 2.0, 4.0])
    points = [0.2, -0.1] + 0.1 * np.column_stack([np.cos(angles), np.sin(angles)])
    expected = 0.3 * np.exp(0.2 * np.cos(2 * angles) + 0.1 * np.sin(angles)) - 0.1
    np.testing.assert_allclose(shapes.depths(points)[0], expected)
    values = shapes.at(np.array([[0.45, -0.1], [0.52, -0.1], [0.2, 0.8]]))
    np.testing.assert_allclose(np.exp(values), [RATIO, 1 / RATIO, 1])


@pytest.mark.parametrize(
    ("sign", "apart", "depth"), [(-1, 0.45, [0.08]), (-1, 0.6, [0]), (1, 0.1, [])]
)
def test_only_objects_of_opposite_sign_must_keep_a_gap(sign, apart, depth):
    found = disks((0, 0.1, 0.2, 1), (apart, 0.1, 0.3, sign)).collisions()[0]
    np.testing.assert_allclose(found, depth, atol=1e-9)


def test_an_object_intrudes_on_the_gap_along_a_wall_by_its_root_mean_square():
    wall = np.array([[0.0, 1.0, -0.5]])
    depths = disks((0.3, 0.4, 0.2, 1), (0.3, 0.2, 0.2, 1)).protrusions(wall)[0]
    beyond = np.maximum(0.4 + 0.2 * np.sin(np.linspace(0, 2 * np.pi, 4800)) - 0.47, 0)
    np.testing.assert_allclose(depths, [np.sqrt(np.mean(beyond**2)), 0], rtol=0.01)


@pytest.mark.parametrize("sign", [-1, 1])
def test_cells_hold_an_object_of_its_area_as_layers(body, sign):
    logarithm = disks((0.2, -0.3, 0.35, sign)).on_cells(body)[0]
    assert np.exp(sign * logarithm).max() == pytest.approx(RATIO)
    filled = -np.expm1(-sign * logarithm) / expit(2.0)
    assert filled @ body.shares == pytest.approx(np.pi * 0.35**2, rel=0.01)
    np.testing.assert_allclose(
        filled * body.shares @ body.midpoints / (np.pi * 0.35**2), [0.2, -0.3], rtol=0.01
    )
    assert (
        0.03 < np.ptp(np.hypot(*(body.midpoints - [0.2, -0.3]).T)[abs(filled - 0.5) < 0.49]) < 0.1
    )


def test_each_clear_peak_seeds_a_disk_of_the_same_integral():
    strength = (RATIO - 1) / (RATIO + 1)
    image = 0.4 * (distance_from(0.4, 0.3) < 0.3) - 0.6 * (distance_from(-0.4, -0.2) < 0.2)
    image += 0.05 * (distance_from(0.3, -0.6) < 0.2) + 0.5 * (distance_from(-0.5, 0.6) < 0.02)
    found = seeds(image.reshape(PIXELS, PIXELS), PRIOR, least=0.1)
    assert found.signs.tolist() == [1, -1]
    np.testing.assert_allclose(found.rows[:, :2], [[0.4, 0.3], [-0.4, -0.2]], atol=0.002)
    radii = np.sqrt(1.3 * np.array([0.4, 0.6]) / strength) * [0.3, 0.2]
    np.testing.assert_allclose(np.exp(found.rows[:, 2]), radii, rtol=0.01)


def test_tiles_halve_a_patch_of_two_disks_and_ignore_a_speck():
    pair = np.minimum(distance_from(-0.19, 0.3), distance_from(0.19, 0.3)) < 0.2
    found = tiles(1.0 * (distance_from(0, -0.5) < 0.05) - pair, PRIOR)
    assert found.signs.tolist() == [-1, -1]
    np.testing.assert_allclose(np.abs(found.rows[:, :2]), [[0.19, 0.3]] * 2, atol=0.005)
    np.testing.assert_allclose(np.exp(found.rows[:, 2]), 0.8 * 0.2, rtol=0.01)


@pytest.fixture
def phase(body):
    shapes = disks((0.2, -0.3, 0.35, -1), (-0.5, 0.4, 0.2, 1))
    return edges._Phase(body, shapes, -1.0, 1.0 * (distance_from(0.2, -0.3) < 0.35))


def test_before_any_data_an_edge_lies_where_the_sets_agree_and_may_move_by_its_prior(phase):
    depth = (0.35 - distance_from(0.2, -0.3)) / EDGES.move
    near = np.abs(depth) < 1.3
    np.testing.assert_allclose(phase.certainty().ravel()[near], depth[near], atol=0.2)
    assert phase.certainty().ravel()[depth < -4].max() < -3


def test_the_slope_of_an_edges_conductivity_is_its_derivative(phase, body):
    logarithm, slope, noise = phase.linearized()
    assert (
        logarithm.min() < -np.log(RATIO) < 0.9 * logarithm[phase.filled(phase.weights) > 0.99].max()
    )
    assert phase.filled(phase.weights) @ body.shares[phase.cells] == pytest.approx(0.385, rel=0.03)
    assert noise[np.abs(phase.filled(phase.weights) - 0.5).argmin()] > 100 * noise.min() >= 0
    direction = np.random.default_rng(0).normal(size=len(phase.weights))
    phase.weights = 1e-7 * direction
    change = (phase.linearized()[0] - logarithm) / 1e-7
    np.testing.assert_allclose(change, slope * (phase.modes @ direction), atol=1e-4)


def test_what_the_data_teaches_sharpens_an_edge_there_and_nowhere_else(phase):
    before = phase.certainty().ravel()
    mode = edges._modes(np.array([[0.5, -0.3]]))
    phase.learn(0.8 * mode / np.linalg.norm(mode))
    gain = phase.certainty().ravel() / before
    assert gain[distance_from(0.5, -0.3).argmin()] == pytest.approx(1 / 0.6, rel=0.03)
    assert gain[distance_from(-0.1, -0.3).argmin()] == pytest.approx(1, rel=0.01)


def test_a_crumb_of_an_object_and_a_patch_from_nowhere_are_removed():
    before = (distance_from(0, 0) < 0.4).reshape(PIXELS, PIXELS)
    patches = [(-0.15, 0, 0.2), (0.3, 0, 0.1), (0, 0.7, 0.2)]
    margin = np.max([radius - distance_from(x, y) for x, y, radius in patches], axis=0)
    kept = edges._without_crumbs(margin.reshape(PIXELS, PIXELS), before).ravel() > 0
    np.testing.assert_array_equal(kept, distance_from(-0.15, 0) < 0.2)
