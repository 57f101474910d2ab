"""Least squares, MAP, Laplace, predictions and sensor choice on generated linear problems.

``GENERATED_COUNT`` sets how many problems are drawn, and ``GENERATED_SEED`` the first seed. The
name of each test holds its seed.
"""

import os
import warnings
from dataclasses import replace

import numpy as np
import pytest

import inverse_fem as ifem
from tests.uncertainty.linear_problems import draw_noise, draw_problem

FIRST_SEED = int(os.environ.get("GENERATED_SEED", "0"))
COUNT = int(os.environ.get("GENERATED_COUNT", "40"))

EXACT = 1e-4
"""The relative error allowed where all is dense algebra."""

TRUNCATED = 0.01
"""That allowed where a field's least informed directions keep their prior variance."""

CANDIDATES = 6
AS_STATED = ("", "independent", "correlated as stated")


@pytest.mark.parametrize("seed", range(FIRST_SEED, FIRST_SEED + COUNT), ids="seed={}".format)
def test_a_linear_problem_equals_dense_algebra(seed):
    random = np.random.default_rng(seed)
    problem = draw_problem(random)
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", ifem.ModelErrorWarning)  # chance gives a few
        check(problem, random, with_prior=True)
        if not problem.cells and problem.present.sum() > problem.size:
            check(problem, random, with_prior=False)


def check(problem, random, with_prior):
    method = ifem.MAP(problem.prior()) if with_prior else ifem.LeastSquares()
    result = problem.solve(method)
    if result.estimates is not None and result.estimates.budget["noise"].detail not in AS_STATED:
        result = problem.solve(method, budget=False)  # by chance, the noise looks otherwise
    assert result.converged, result.reason
    is_dense = not problem.cells and problem.size <= 300
    if problem.noise_kind == "estimated":
        problem = problem.with_noise(np.nanmax(result.noise_std) / problem.data_unit)
        check_noise(problem, result, with_prior, is_dense)
        problem = replace(problem, noise_freedom=result.assumptions.freedom)
    check_mode(problem, result, with_prior, is_dense)

    posterior = ifem.laplace(result)
    error = EXACT if is_dense else TRUNCATED
    if result.estimates is not None:
        estimates = result.estimates
        check_limits(
            problem, result, with_prior, estimates.std, estimates.low, estimates.high, EXACT
        )
    low, high = posterior.limits()
    check_limits(problem, result, with_prior, posterior.deviations(), low, high, error)

    rows = random.normal(size=(CANDIDATES, problem.size))
    rows[0] = problem.matrix[problem.present][0]  # the data determines this one under any prior
    check_prediction(problem, posterior, with_prior, rows, error)
    noise = draw_noise(random, problem.noise_kind, CANDIDATES)
    check_design(problem, posterior, with_prior, rows, noise, error)


def check_noise(problem, result, with_prior, is_dense):
    rows, target = problem.whitened(with_prior=False)
    squares = np.sum((target - rows @ (result.vector / problem.units)) ** 2)
    freedom = problem.freedom(with_prior)
    found = result.assumptions.freedom
    assert squares == pytest.approx(found, rel=0.03 if with_prior else EXACT)
    if is_dense:
        assert found == pytest.approx(freedom, rel=EXACT)
    else:  # three random probes count the directions that the data determines
        on_bounds = np.sum(np.isfinite(problem.upper) | np.isfinite(problem.lower))
        assert found == pytest.approx(freedom, abs=4 * np.sqrt(2 * freedom / 3) + on_bounds)


def check_mode(problem, result, with_prior, is_dense):
    """No step within the bounds may lead far, also if one entry is let off its bound."""
    lower = problem.lower * problem.units
    upper = problem.upper * problem.units
    assert np.all((lower <= result.vector) & (result.vector <= upper))

    allowed = 1e-3 if is_dense else 0.1
    x = result.vector / problem.units
    inward = 1.0 * (result.vector == lower) - (result.vector == upper)
    held = ~problem.free | (inward != 0)
    assert problem.best_step(with_prior, x, held)[1] <= allowed
    for entry in np.flatnonzero(inward):
        step, length = problem.best_step(with_prior, x, held & (np.arange(problem.size) != entry))
        assert step[entry] * inward[entry] <= 0 or length <= allowed


def check_limits(problem, result, with_prior, std, low, high, error):
    identity = np.eye(problem.size)
    expected = problem.deviations(with_prior, identity)
    np.testing.assert_allclose(std / problem.units, expected, rtol=error)

    centre = result.vector / problem.units
    reach = problem.reach(with_prior, identity)
    allowed = max(error, 2e-3) * reach + 1e-14 * np.abs(centre)
    for found, side in ((low, -1), (high, 1)):
        limit = np.clip(centre + side * reach, problem.lower, problem.upper)
        assert np.all(np.abs(found / problem.units - limit) <= allowed)


def check_prediction(problem, posterior, with_prior, rows, error):
    found = ifem.predict(posterior, problem.model(rows))
    unit = problem.data_unit
    expected = problem.deviations(with_prior, rows)
    np.testing.assert_allclose(found.std / unit, expected, rtol=error)
    away = found.mean / unit - rows @ (posterior.centre / problem.units)
    assert np.all(np.abs(away) <= EXACT * expected)

    reach = problem.reach(with_prior, rows)
    for width in (found.high - found.mean, found.mean - found.low):
        np.testing.assert_allclose(width / unit, reach, rtol=max(error, 2e-3))


def check_design(problem, posterior, with_prior, rows, noise, error):
    def left(chosen):
        return problem.variance_left(with_prior, rows[chosen], noise[np.ix_(chosen, chosen)])

    design = ifem.choose_sensors(
        posterior, problem.model(rows), 3, noise_std=problem.noise_std(noise)
    )
    allowed = EXACT if error == EXACT else 0.05  # draws estimate the variance that no sensor sees
    for step, remaining in enumerate(design.remaining):
        before = design.indices[:step]
        found = left(design.indices[: step + 1])
        best = min(left([*before, other]) for other in range(CANDIDATES) if other not in before)
        assert remaining == pytest.approx(found, rel=allowed, abs=0)
        assert found <= best * (1 + allowed) + 1e-13 * (left(before) if before else 1)


def test_a_fit_that_is_exact_under_a_vague_prior_stops():
    problem = draw_problem(np.random.default_rng(9139))  # its last Newton step is zero
    assert problem.solve(ifem.MAP(problem.prior(), max_iterations=10)).converged
