"""The weights of the readings, for one kind of data and for several."""

import numpy as np
import pytest

import inverse_fem as ifem
from inverse_fem.core.spaces import ProductSpace
from inverse_fem.noise import Misfit
from inverse_fem.noise.kinds import relative_noise, under_noise, weigh_data
from tests.problems import dense, linear_model


def two_kinds(weights=None):
    kinds = ProductSpace({"heat": ifem.ArraySpace(5, weights), "flow": ifem.ArraySpace(2)})
    return linear_model(np.ones((7, 1)), data=kinds)


READINGS = np.array([301.0, 303.0, np.nan, 306.0, 310.0, 0.3, -0.4])


def test_kinds_of_unknown_noise_are_divided_by_their_spread_or_if_few_their_size():
    misfit, level = weigh_data(two_kinds(), READINGS, None, None, False)
    assert level is None
    expected = np.repeat([np.nanstd(READINGS[:5]), np.sqrt(0.125)], [5, 2]) + 0 * READINGS
    np.testing.assert_allclose(misfit.deviations, expected)
    steady, _ = weigh_data(two_kinds(), [300] * 5 + [0, 0], None, None, False)
    np.testing.assert_allclose(steady.deviations, [0.3] * 5 + [1, 1])


def test_a_noise_level_is_the_same_share_of_each_kind():
    delta = 0.02 * np.sqrt(np.nansum(READINGS**2))
    misfit, level = weigh_data(two_kinds(), READINGS, delta, None, False)
    sizes = np.sqrt([np.nanmean(READINGS[:5] ** 2), 0.125])
    np.testing.assert_allclose(misfit.deviations[[0, -1]], 0.02 * sizes)
    assert level == pytest.approx(np.sqrt(6))


def test_a_kind_with_a_norm_of_its_own_counts_one_for_each_reading():
    space = Misfit(two_kinds([10, 20, 30, 40, 100]), READINGS, 2.0).data_space
    weights = np.array([0.25, 0.5, 0.75, 1, 2.5, 1, 1])
    np.testing.assert_allclose(space.diagonal(), weights)
    np.testing.assert_allclose(dense(space.gram, 7), np.diag(weights))
    np.testing.assert_allclose(dense(space.riesz, 7), np.diag(1 / weights))


def test_the_precision_is_the_inverse_covariance_of_the_readings_present():
    factor = np.random.default_rng(0).normal(size=(7, 9))
    covariance = factor @ factor.T
    misfit = Misfit(two_kinds(), READINGS, ifem.CorrelatedNoise(covariance))
    present = np.ix_(~np.isnan(READINGS), ~np.isnan(READINGS))
    expected = np.zeros((7, 7))
    expected[present] = np.linalg.inv(covariance[present])
    np.testing.assert_allclose(dense(misfit.precision, 7), expected, atol=1e-12)


def test_estimated_noise_reweighs_the_kinds_and_keeps_their_geometric_mean():
    np.testing.assert_allclose(relative_noise([1.0, 9.0]), [1 / 3, 3])
    misfit = under_noise(Misfit(two_kinds(), READINGS, 2.0), [1.0, 9.0])
    expected = np.repeat([2 / 3, 6], [5, 2]) + 0 * READINGS
    np.testing.assert_allclose(misfit.deviations, expected)


def test_a_likelihood_shares_a_noise_level_equally_among_the_readings():
    model = linear_model(np.ones((4, 1)))
    misfit, level = weigh_data(model, [1, 2, 3, 4], 0.6, None, True)
    np.testing.assert_allclose(misfit.deviations, 0.3)
    assert level == pytest.approx(2)
    misfit, level = weigh_data(model, [1, 2, 3, 4], 0.6, None, False)
    assert misfit.weights is None
    assert level == 0.6
