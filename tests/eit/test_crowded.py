"""Objects that touch, or that are not convex."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from mpi4py import MPI
from scipy import special

import inverse_fem as ifem
from benchmarks import phantoms
from inverse_fem.eit.bodies.raster import pixel_centres, score
from inverse_fem.eit.imaging.inclusions import edges
from inverse_fem.eit.imaging.inclusions.candidate import most_probable_noise
from inverse_fem.eit.imaging.inclusions.guesses import tiles
from inverse_fem.eit.imaging.inclusions.search import Search
from inverse_fem.eit.imaging.inclusions.settings import EDGES
from inverse_fem.eit.imaging.inclusions.shapes import Inclusions, ShapePrior

PRIOR = ShapePrior((4.0, 0.7))


def test_tiles_share_out_a_long_patch_and_leave_a_round_one_whole():
    x, y = pixel_centres().T
    bar = (np.abs(x) < 0.6) & (np.abs(y - 0.4) < 0.1)
    disk, speck = np.hypot(x, y + 0.4) < 0.2, np.hypot(x - 0.6, y + 0.4) < 0.04
    found = tiles(1.0 * bar - disk - speck, PRIOR)
    np.testing.assert_allclose(found.rows[found.signs < 0, :2], [[0, -0.4]], atol=0.01)
    halves = found.rows[found.signs > 0, :2]
    np.testing.assert_allclose(np.sort(halves, axis=0), [[-0.3, 0.4], [0.3, 0.4]], atol=0.02)
    assert not len(tiles(0 * x, PRIOR))


@settings(max_examples=20)
@given(st.floats(1, 300), st.integers(0, 10**6))
def test_white_noise_is_found_beside_known_variances(deviation, seed):
    variances = np.geomspace(1e-6, 1e6, 4000)
    values = np.random.default_rng(seed).normal(0, np.sqrt(variances + deviation**2))
    assert most_probable_noise(values, variances)[0] == pytest.approx(deviation, rel=0.1)


@pytest.mark.parametrize(("gain", "stands"), [(10, False), (100, True)])
def test_an_object_stands_only_if_the_sets_without_it_lag_far_behind(gain, stands):
    one = Inclusions(PRIOR.disk([0.5, 0], 0.2)[None], np.ones(1))
    two = one.plus(PRIOR.disk([-0.5, 0], 0.2), 1.0)
    tried = [(500.0, one), (500.0 - gain, two), (502.0, one)]
    agreement = Search(None, None, None, PRIOR, one, tried=tried).agreement(1.0)
    first, second = two.depths(pixel_centres()) > 0
    np.testing.assert_allclose(agreement[~second], first[~second])
    assert np.all((agreement[second] > 0.5) == stands)


def test_the_prior_of_an_edge_has_the_matern_covariance():
    distances = np.linspace(1e-6, 0.5, 11)
    modes = edges._modes(np.outer(distances, [0.6, 0.8]) - np.array([0.2, -0.1]))
    order = EDGES.smoothness
    scaled = np.sqrt(2 * order) * distances / EDGES.length
    exact = 2 ** (1 - order) / special.gamma(order) * scaled**order * special.kv(order, scaled)
    np.testing.assert_allclose(modes @ modes[0], exact, atol=0.01)


@pytest.fixture(scope="module")
def image():
    tank, protocol = ifem.Tank.even(0.1, 32, 5), phantoms.challenge_protocol()
    rig = phantoms.SimulatedRig(tank, protocol, seed=7)
    body = tank.body(MPI.COMM_SELF, 0.045)
    imager = ifem.Imager(body, protocol, rig.measure([], 0), contrast="high")
    return lambda *targets: imager.reconstruct(rig.measure(targets, 1))


@pytest.mark.parametrize("conductivity", [1e-3, 100.0])
def test_a_hollow_that_faces_the_wall_stays_open(image, conductivity):
    crescent = phantoms.Target("crescent", (0.5, 0.0), 0.33, conductivity)
    found, truth = image(crescent), phantoms.phantom_labels([crescent])
    hollow = np.hypot(*(pixel_centres() - [0.72, 0]).T) < 0.12
    assert len(found.findings) == 1
    assert np.mean(found.labels.ravel()[hollow] > 0) < 0.1
    assert score(truth, found.labels) > 0.85


def test_a_row_of_like_objects_is_not_one_object(image):
    places = 0.6 * np.exp(1j * np.array([-0.7, 0, 0.7]))
    row = [phantoms.Target("disk", (z.real, z.imag), 0.17, 1e-3) for z in places]
    centres = np.array([each.centre for each in image(*row).findings]) @ [1, 1j] / 0.1
    assert len(centres) == 3
    assert np.abs(np.subtract.outer(centres, places)).min(axis=0).max() < 0.05
