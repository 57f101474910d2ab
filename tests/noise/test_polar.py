"""Noise that is stated for amplitudes and phases."""

import numpy as np
import pytest
from scipy.linalg import block_diag

import inverse_fem as ifem
from inverse_fem.noise import Misfit
from tests.study.array_models import Oscillating, damped_wave

READINGS = np.array([3 + 4j, -2j, -5 + 1j, 0.1 - 0.7j])
SHARES = np.array([0.02, 0.01, 0.05, 0.03])


def rotated_covariance(factor=1.0):
    """Integrate the moments of (1 + a)·exp(iφ), over its mean, by Gauss–Hermite quadrature."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(12)
    weights = np.outer(weights, weights).ravel()
    blocks = []
    for value, share in zip(READINGS, SHARES, strict=True):
        draws = np.outer(1 + factor * share * nodes, np.exp(1j * factor * np.radians(4) * nodes))
        draws = value * draws.ravel() / np.average(draws.ravel(), weights=weights)
        blocks.append(np.cov([draws.real, draws.imag], aweights=weights, ddof=0))
    return block_diag(*blocks)


def test_the_errors_lie_along_and_across_each_reading():
    noise = ifem.NoiseModel({"polar": ifem.PolarNoise(READINGS, SHARES, 4.0, factor=2.0)})
    np.testing.assert_allclose(noise.covariance(8), rotated_covariance(2.0), atol=1e-14)


def test_the_banded_factor_inverts_the_covariance_beside_gaps_and_white_noise():
    polar = ifem.PolarNoise(READINGS, SHARES, 4.0)
    noise = ifem.NoiseModel({"polar": polar, "white": ifem.IndependentNoise(0.01)})
    data = READINGS.view(float).copy()
    data[[2, 3, 4]] = np.nan
    kept = ~np.isnan(data)
    covariance = (rotated_covariance() + 1e-4 * np.eye(8))[np.ix_(kept, kept)]
    residual = np.sqrt(np.arange(8.0))
    found = Misfit(damped_wave(), data, noise).precision(residual)
    np.testing.assert_allclose(found[kept], np.linalg.solve(covariance, residual[kept]))


@pytest.mark.parametrize(
    ("readings", "phase", "message"),
    [
        (READINGS * [1, 0, 1, 1], 1.0, "has no phase"),
        (READINGS, 0.0, "must be positive"),
        (READINGS * [1, np.nan, 1, 1], 1.0, "both parts"),
    ],
)
def test_noise_without_a_size_is_refused(readings, phase, message):
    with pytest.raises(ifem.InputError, match=message):
        Misfit(damped_wave(), READINGS, ifem.PolarNoise(readings, 0.01, phase))


def test_a_fit_is_unbiased_over_the_errors_of_amplitudes_and_phases():
    # The readings of one place have the errors of a quadrature rule, which are exact on average.
    nodes = np.sqrt(3) * np.array([-1, 0, 0, 0, 0, 1])
    errors = np.outer(1 + 0.05 * nodes, np.exp(1j * np.radians(10) * nodes)).ravel()
    model = Oscillating({"frequency": np.ones(36), "x": np.ones(36)})
    data = model(0.7) * errors
    noise = ifem.PolarNoise(data, 0.05, 10.0)
    result = ifem.solve(model, data, noise_std=noise, budget=False)
    assert result.estimates.values[0] == pytest.approx(0.7, abs=1e-5)
