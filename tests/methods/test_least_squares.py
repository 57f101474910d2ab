"""A few numbers: the minimum, its errors, its remarks, and outliers."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy.optimize import curve_fit

import inverse_fem as ifem
from tests.problems import blur, linear_model

TIMES = np.linspace(0, 4, 200)
TRUTH = np.array([3.0, 1.2, 0.5])


def cooling(t, rise, rate, ambient):
    return rise * np.exp(-rate * t) + ambient


def model_in(units=1.0):
    def jacobian(x):
        rise, rate, _ = x / units
        decay = np.exp(-rate * TIMES)
        return np.column_stack([decay, -rise * TIMES * decay, TIMES**0]) / units

    return ifem.ArrayModel(
        lambda x: cooling(TIMES, *x / units),
        lambda x, h: jacobian(x) @ h,
        lambda x, d: d @ jacobian(x),
        3,
        len(TIMES),
    )


def readings(seed):
    return np.random.default_rng(seed).normal(cooling(TIMES, *TRUTH), 0.05)


@settings(max_examples=15)
@given(st.integers(0, 99), st.lists(st.floats(-12, 12), min_size=3, max_size=3))
def test_the_fit_and_its_covariance_are_scipys_in_any_units(seed, exponents):
    units, data = 10.0 ** np.array(exponents), readings(seed)
    values, covariance = curve_fit(cooling, TIMES, data, TRUTH)
    result = ifem.solve(model_in(units), data, initial=units * TRUTH * [10, 0.1, 10])
    assert result.converged
    np.testing.assert_allclose(result.vector / units, values, rtol=1e-5)
    np.testing.assert_allclose(result.covariance / np.outer(units, units), covariance, rtol=1e-3)


def test_the_table_tells_of_a_bound_of_twins_and_of_a_wrong_noise():
    held = ifem.solve(model_in(), readings(0), initial=[1, 0.5, 0], bounds=(None, [9, 1.0, 9]))
    assert held.vector[1] == 1.0
    assert "bound" in repr(held)

    twins = linear_model(np.column_stack([TIMES, TIMES, TIMES**0]))
    result = ifem.solve(twins, readings(0), method=ifem.LeastSquares())
    assert "apart" in repr(result)
    assert np.isinf(np.diag(result.covariance)).tolist() == [True, True, False]

    with pytest.warns(ifem.ModelErrorWarning, match="far above the stated noise"):
        ifem.solve(model_in(), readings(0), initial=TRUTH, noise_std=0.005)


def spoilt(data, seed, size):
    """Return the data with outliers in 5% of the readings, and their places."""
    random = np.random.default_rng([seed, 1])
    outliers = random.choice(len(data), len(data) // 20, replace=False)
    data = data.copy()
    data[outliers] += (
        size * random.uniform(10, 100, len(outliers)) * random.choice([-1, 1, 1], len(outliers))
    )
    return data, outliers


@pytest.mark.parametrize("robust", [ifem.Huber(), ifem.StudentT()])
def test_outliers_are_named_and_cost_little(robust):
    errors = []
    for seed in range(8):
        data, outliers = spoilt(readings(seed), seed, 0.05)
        clean = ifem.solve(model_in(), readings(seed), initial=[1, 1, 1])
        result = ifem.solve(model_in(), data, initial=[1, 1, 1], robust=robust)
        assert set(outliers) <= set(np.flatnonzero(result.set_aside))
        assert result.set_aside.sum() <= len(outliers) + 1
        errors.append([np.linalg.norm(each.vector - TRUTH) for each in (result, clean)])
    robust_error, clean_error = np.mean(errors, axis=0)
    assert robust_error <= 1.5 * clean_error


def test_outliers_cost_a_field_little_too():
    model, truth = blur()
    clean = np.random.default_rng(0).normal(model(truth), 1e-3)
    errors = [
        ifem.solve(model, data, noise_std=1e-3, truth=truth, robust=robust).relative_error
        for data, robust in [(spoilt(clean, 0, 1e-3)[0], ifem.Huber()), (clean, None)]
    ]
    assert errors[0] <= 1.5 * errors[1]
