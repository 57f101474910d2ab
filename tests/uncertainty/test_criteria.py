"""AIC and BIC against SciPy's Gaussian densities."""

import numpy as np
import pytest
from scipy import stats

import inverse_fem as ifem
from inverse_fem.core.spaces import ArraySpace, ProductSpace
from inverse_fem.report.summary import summarize
from tests.uncertainty.curves import decays

MODEL, MATRIX = decays(30)
DATA = MATRIX @ [30.0, 20.0] + 0.3 * np.random.default_rng(0).normal(size=30)


def assert_criteria(result, log_likelihood, numbers, readings=30):
    assert result.aic == pytest.approx(2 * numbers - 2 * log_likelihood, rel=1e-9)
    assert result.bic == pytest.approx(np.log(readings) * numbers - 2 * log_likelihood, rel=1e-9)


def most_likely(residuals):
    return stats.norm(scale=np.sqrt(np.mean(residuals**2))).logpdf(residuals).sum()


def test_estimated_noise_counts_as_a_number_and_a_missing_reading_does_not_count():
    data = np.where(np.arange(30) == 7, np.nan, DATA)
    result = ifem.solve(MODEL, data)
    assert_criteria(result, most_likely(np.delete(data - result.fitted, 7)), 3, readings=29)
    assert f"{result.aic:.1f}, {result.bic:.1f}" in str(result)
    summary = summarize(result, {})
    assert (summary["aic"], summary["bic"]) == (result.aic, result.bic)


def test_a_fixed_number_does_not_count():
    result = ifem.solve(MODEL, DATA, bounds=([0, 20], [99, 20]), initial=[1, 20], budget=False)
    assert_criteria(result, most_likely(DATA - result.fitted), 2)


def test_stated_deviations():
    deviations = np.linspace(0.2, 0.5, 30)
    result = ifem.solve(MODEL, DATA, noise_std=deviations)
    assert_criteria(result, stats.norm(result.fitted, deviations).logpdf(DATA).sum(), 2)
    result = ifem.solve(MODEL, DATA, noise_level=0.4 * np.sqrt(30))
    assert_criteria(result, stats.norm(result.fitted, 0.4).logpdf(DATA).sum(), 2)


def test_a_stated_correlation():
    lags = np.arange(30)
    covariance = 0.09 * 0.3 ** np.abs(lags - lags[:, None])
    noise = ifem.DirectionalNoise(np.linalg.cholesky(covariance))
    result = ifem.solve(MODEL, DATA, noise_std=noise)
    assert_criteria(result, stats.multivariate_normal(result.fitted, covariance).logpdf(DATA), 2)


def test_each_kind_of_data_has_its_own_noise():
    units = np.repeat([1.0, 1e4], [12, 18])
    matrix = units[:, None] * MATRIX
    kinds = ProductSpace({"heads": ArraySpace(12), "flows": ArraySpace(18)})
    model = ifem.ArrayModel(
        lambda x: matrix @ x, lambda x, h: matrix @ h, lambda x, d: d @ matrix, 2, kinds
    )
    result = ifem.solve(model, units * DATA)
    residuals = units * DATA - result.fitted
    assert_criteria(result, most_likely(residuals[:12]) + most_likely(residuals[12:]), 4)


def test_a_fit_under_a_prior_has_none():
    result = ifem.solve(MODEL, DATA, method=ifem.MAP(ifem.Gaussian(deviation=50.0)))
    assert result.aic is None and result.bic is None
