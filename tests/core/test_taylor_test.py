"""A wrong derivative cannot pass the Taylor test, and a right one does."""

import numpy as np
import pytest

import inverse_fem as ifem
from inverse_fem.core.spaces import ArraySpace, ProductSpace


def model_of(value, jacobian, parameters=1, data=None):
    return ifem.ArrayModel(
        value,
        lambda x, h: jacobian(x) @ h,
        lambda x, d: d @ jacobian(x),
        parameters,
        data or parameters,
        initial=1.0,
    )


@pytest.mark.parametrize("at", [None, 1.00037, 0.7131])
@pytest.mark.parametrize("stairs", [700.3, 4000.3, 30000.3])
@pytest.mark.parametrize("curved", [0, 1])
def test_a_staircase_fails_though_each_stair_has_the_right_slope(stairs, curved, at):
    model = model_of(
        lambda x: np.floor(stairs * x) / stairs + curved * x**2, lambda x: np.diag(2 * curved * x)
    )
    assert not ifem.taylor_test(model, at, seed=1).passed


def test_a_jump_is_named():
    model = model_of(lambda x: x**2 + (abs(x - 1) > 1e-3), lambda x: np.diag(2 * x))
    test = ifem.taylor_test(model, seed=1)
    assert test.rates[-1] == pytest.approx(2, abs=0.01)
    assert not test.passed
    assert "values jump" in str(test)


@pytest.mark.parametrize("distance", [3e-4, 1e-3, 4e-3])
def test_a_kink_nearby_passes(distance):
    model = model_of(
        lambda x: x**2 + 5 * np.maximum(abs(x - 1) - distance, 0),
        lambda x: np.diag(2 * x + 5 * np.sign(x - 1) * (abs(x - 1) > distance)),
    )
    assert ifem.taylor_test(model, 1.0, seed=1).passed


def test_a_steep_smooth_step_passes():
    model = model_of(
        lambda x: np.tanh(300 * (x - 1.002)),
        lambda x: np.diag(300 / np.cosh(300 * (x - 1.002)) ** 2),
    )
    assert ifem.taylor_test(model, 1.0, seed=1).passed


def test_the_noise_of_a_loose_solver_is_no_jump():
    model = model_of(lambda x: 2 * x + 3e-9 * np.floor(1e7 * x % 2), lambda x: np.array([[2.0]]))
    assert ifem.taylor_test(model, 1.0, seed=1).passed


def test_a_kink_at_the_initial_guess_is_stepped_around():
    model = model_of(lambda x: abs(x - 1) + x**2, lambda x: np.diag(np.sign(x - 1) + 2 * x))
    assert ifem.taylor_test(model).beside_a_kink
    assert not ifem.taylor_test(model, 1.0).passed


@pytest.mark.parametrize("factor", [1.0, 1.5, 0.0])
def test_a_large_offset_hides_no_error(factor):
    model = model_of(lambda x: 1e9 + 3 * x, lambda x: np.array([[3 * factor]]))
    assert ifem.taylor_test(model, seed=1).passed == (factor == 1)


@pytest.mark.parametrize("factor", [1.0, 1.5])
def test_a_strong_unknown_hides_no_error_of_a_weak_one(factor):
    model = model_of(
        lambda x: np.array([x[0] ** 2 + 1e-7 * x[1]]),
        lambda x: np.array([[2 * x[0], 1e-7 * factor]]),
        ProductSpace({"strong": ArraySpace(1), "weak": ArraySpace(1)}),
        1,
    )
    test = ifem.taylor_test(model, seed=1)
    assert test.passed == (factor == 1)
    assert test.passed or "by weak" in test.cause


@pytest.mark.parametrize("factor", [1.0, 1.01])
def test_large_readings_hide_no_error_of_small_ones(factor):
    model = model_of(
        lambda x: np.array([300 * x[0] ** 2, 1e-9 * x[0] ** 3]),
        lambda x: np.array([[600 * x[0]], [3e-9 * factor * x[0] ** 2]]),
        data=ProductSpace({"temperature": ArraySpace(1), "strain": ArraySpace(1)}),
    )
    test = ifem.taylor_test(model, seed=1)
    assert test.passed == (factor == 1)
    assert test.passed or "'strain'" in test.cause
