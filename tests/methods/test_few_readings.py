"""The noise of a few readings may exceed its expected norm, and the default must not fit it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import chi2

import inverse_fem as ifem

PLACES = np.linspace(0, 1, 60)
TRUTH = 0.2 + np.exp(-(((PLACES - 0.35) / 0.2) ** 2))
STD = 0.003


def blurred(count, excess=1.0, weights=None):
    """A blur, and its readings with noise whose norm is so many times the expected one."""
    matrix = np.exp(-(((np.linspace(0, 1, count)[:, None] - PLACES) / 0.2) ** 2)) / 20
    model = ifem.ArrayModel(
        lambda x: matrix @ x,
        lambda x, step: matrix @ step,
        lambda x, dual: matrix.T @ dual,
        len(PLACES),
        ifem.ArraySpace(count, weights),
    )
    noise = np.random.default_rng(0).standard_normal(count)
    return model, matrix @ TRUTH + noise * excess * STD / np.sqrt(np.mean(noise**2))


def says_tau(result, tau):
    return f"within {tau:.3g} times" in result.reason


@pytest.mark.parametrize("method", [None, ifem.RangeRelaxedLM(), ifem.GeometricLM()])
def test_noise_that_is_large_by_chance_is_not_fitted(method):
    model, data = blurred(40, excess=1.25)
    result = ifem.solve(model, data, noise_std=STD, method=method)
    assert result.converged
    assert np.linalg.norm(result.vector - TRUTH) < 0.1 * np.linalg.norm(TRUTH)
    assert result.noise_level == pytest.approx(np.sqrt(40))
    assert result.noise_std == pytest.approx(STD)


def test_tau_follows_the_count_of_the_readings_that_weigh():
    tau = np.sqrt(chi2.ppf(0.995, 20) / 20)
    is_odd = np.arange(40) % 2 == 1
    model, data = blurred(40)
    assert says_tau(ifem.solve(model, np.where(is_odd, np.nan, data), noise_std=STD), tau)
    model, data = blurred(40, weights=np.where(is_odd, 1e-9, 7.0))
    assert says_tau(ifem.solve(model, data, noise_std=STD), tau)


@pytest.mark.parametrize(
    ("count", "stated"),
    [
        (1500, {}),
        (40, {"noise_level": np.sqrt(40)}),
        (40, {"method": ifem.RangeRelaxedLM(tau=1.05)}),
        (40, {"method": replace(ifem.GeometricLM(), tau=1.05)}),
    ],
)
def test_many_readings_a_stated_norm_and_a_stated_tau_leave_tau_alone(count, stated):
    model, data = blurred(count)
    assert says_tau(ifem.solve(model, data, noise_std=STD, **stated), 1.05)
