"""Noise that is stated for amplitudes and phases."""

import numpy as np
import pytest
from scipy.linalg import block_diag

import inverse_fem as ifem
from inverse_fem.noise import Misfit
from tests.study.array_models import damped_wave

READINGS = np.array([3 + 4j, -2j, -5 + 1j, 0.1 - 0.7j])
SHARES = np.array([0.02, 0.01, 0.05, 0.03])


def rotated_covariance():
    blocks = []
    for value, share in zip(READINGS, SHARES, strict=True):
        turn = np.array([[value.real, -value.imag], [value.imag, value.real]])
        blocks.append(turn @ np.diag([share, np.radians(0.4)]) ** 2 @ turn.T)
    return block_diag(*blocks)


def test_the_errors_lie_along_and_across_each_reading():
    noise = ifem.NoiseModel({"polar": ifem.PolarNoise(READINGS, SHARES, 0.4, factor=2.0)})
    np.testing.assert_allclose(noise.covariance(8), 4 * rotated_covariance(), atol=1e-16)


def test_the_banded_factor_inverts_the_covariance_beside_gaps_and_white_noise():
    polar = ifem.PolarNoise(READINGS, SHARES, 0.4)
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
