"""The steps of least squares, against Moré's equations and SciPy's bounded solver."""

import numpy as np
import pytest
from scipy.optimize import brentq, lsq_linear

import inverse_fem as ifem
from tests.problems import linear_model

MATRIX = np.random.default_rng(0).normal(size=(9, 3)) * [1e3, 1, 0.02]
LENGTHS = np.linalg.norm(MATRIX, axis=0)
DATA = np.random.default_rng(1).normal(MATRIX @ [0.05, -70, 900], 0.1)


def iterates(model, data, **options):
    states = []
    result = ifem.solve(model, data, method=ifem.LeastSquares(), callback=states.append, **options)
    return np.array([state.parameter for state in states]), result


def test_the_first_step_is_as_long_as_the_start_and_good_steps_double():
    start = np.array([0.002, 3.0, -50.0])
    path, result = iterates(linear_model(MATRIX), DATA, initial=start)
    radius = np.linalg.norm(LENGTHS * start)

    def step(damping):
        hessian = MATRIX.T @ MATRIX + damping * np.diag(LENGTHS**2)
        return np.linalg.solve(hessian, (DATA - MATRIX @ start) @ MATRIX)

    damping = brentq(lambda value: np.linalg.norm(LENGTHS * step(value)) - radius, 0, 1e6)
    np.testing.assert_allclose(path[1], start + step(damping))
    first = result.history[1]
    assert (first.damping, first.linear_residual) == pytest.approx((damping, first.residual))
    lengths = np.linalg.norm(LENGTHS * np.diff(path, axis=0), axis=1)
    np.testing.assert_allclose(lengths[:3], radius * np.array([1, 2, 4]))


def test_a_positive_number_moves_by_its_logarithm_and_at_most_tenfold():
    model = ifem.ArrayModel(np.log, lambda x, h: h / x, None, 2, 2, positive=True)
    path, result = iterates(model, np.log([6.0, 0.2]), initial=[4.0, 0.3], noise_std=0.1)
    np.testing.assert_allclose(path[1], [6, 0.2])
    path, result = iterates(model, np.log([1e9, 1e-9]), initial=1.0, noise_std=0.1)
    assert np.exp(np.abs(np.diff(np.log(path), axis=0)).max()) == pytest.approx(10)
    np.testing.assert_allclose(result.vector, [1e9, 1e-9])


@pytest.mark.parametrize("seed", range(6))
def test_the_minimum_within_bounds_is_scipys(seed):
    random = np.random.default_rng(seed)
    lower = -random.uniform(0.2, 2, 3) * [0.05, 70, 900]
    upper = random.uniform(0.2, 2, 3) * [0.05, 70, 900]
    expected = lsq_linear(MATRIX, DATA, (lower, upper), method="bvls", tol=1e-14)
    _, result = iterates(linear_model(MATRIX), DATA, bounds=(lower, upper))
    assert result.converged
    np.testing.assert_allclose(result.vector, expected.x)
    assert len(result.notes) == np.count_nonzero(expected.active_mask)


@pytest.mark.parametrize(("deviations", "steps"), [(0.29, 0), (0.31, 1)])
def test_the_tolerance_is_in_standard_deviations_of_the_estimate(deviations, steps):
    data = np.random.default_rng(2).normal(50, 3, 400)
    start = data.mean() + deviations * data.std(ddof=1) / 20
    method = ifem.LeastSquares(tolerance=0.3)
    result = ifem.solve(linear_model(np.ones((400, 1))), data, initial=start, method=method)
    assert (result.converged, result.iterations, result.notes) == (True, steps, ())


def test_rosenbrocks_valley_is_followed_in_few_steps():
    model = ifem.ArrayModel(
        lambda x: np.array([1000 * (x[1] - x[0] ** 2), x[0]]),
        lambda x, h: np.array([1000 * (h[1] - 2 * x[0] * h[0]), h[0]]),
        None,
        2,
        2,
    )
    path, result = iterates(model, [0.0, 1.0], initial=[-1.2, 1.0], noise_std=1.0)
    np.testing.assert_allclose(result.vector, [1, 1], rtol=1e-4)
    assert len(path) < 10


def test_least_squares_refuses_a_penalty_and_a_field():
    with pytest.raises(ifem.InputError, match="no penalty"):
        ifem.LeastSquares(penalty=ifem.L2(2.0))
    with pytest.raises(ifem.InputError, match="this unknown has 1,001"):
        iterates(linear_model(np.ones((2, 1001))), 1.0)
