"""Limits from profiles, against closed forms and against profiles that SciPy finds."""

import warnings

import inverse_fem as ifem  # isort: skip
import numpy as np
import pytest
import scipy
import ufl
from dolfinx import fem

from inverse_fem.methods.driver import fit
from inverse_fem.methods.task import Task
from inverse_fem.uncertainty.budget.contribution import Total
from inverse_fem.uncertainty.budget.profile import with_profile_limits
from tests.problems import COMM

NORMAL = scipy.stats.norm.ppf(0.975)
TIMES = np.linspace(0.5, 6.0, 12)


def model_of(forward, start, **arguments):
    """A model with its derivative from complex steps."""

    def tangent(x, direction):
        return forward(x + 1e-30j * direction).imag / 1e-30

    def transpose(x, dual):
        return np.array([dual @ tangent(x, unit) for unit in np.eye(len(x))])

    size = len(forward(np.array(start, dtype=float)))
    return ifem.ArrayModel(
        forward, tangent, transpose, len(start), size, initial=start, **arguments
    )


def leak(x):
    """A level and a slope, which is the reciprocal of a resistance."""
    return x[0] + TIMES / x[1]


def saturation(x):
    return x[0] * TIMES / (x[1] + TIMES)


def slope_reach(noise):
    return NORMAL * noise / np.sqrt(np.sum((TIMES - TIMES.mean()) ** 2))


def profiled(result):
    return result.estimates.profiled


def scipys_limits(residuals, x, index, rise, brackets, bounds=(-np.inf, np.inf)):
    """Where the least sum of squares, with one of two numbers held, has risen by so much."""

    def excess(value):
        def held(other):
            return residuals(np.insert(other, index, value))

        found = scipy.optimize.least_squares(held, np.delete(x, index), bounds=bounds)
        return 2 * found.cost - np.sum(residuals(x) ** 2) - rise

    return [scipy.optimize.brentq(excess, x[index], end) for end in brackets]


def solves_of_the_budget(model, data, **arguments):
    counts = []
    for budget in (False, True):
        before = model.counts.pde_solves
        result = ifem.solve(model, data, budget=budget, **arguments)
        counts.append(model.counts.pde_solves - before)
    return result, counts[1] - counts[0]


@pytest.mark.parametrize("positive", [False, [False, True]])
def test_a_resistance_has_the_reciprocal_limits_of_its_slope(positive):
    model = model_of(leak, [0.0, 200.0], positive=positive)
    result = ifem.solve(model, leak([3.0, 330.0]), noise_std=0.004)
    reach = slope_reach(0.004)
    found = result.estimates
    assert found.low[1] == pytest.approx(1 / (1 / 330 + reach), rel=1e-3)
    assert found.high[1] == pytest.approx(1 / (1 / 330 - reach), rel=1e-3)
    assert profiled(result) == ("parameter[1]",)
    assert "the limits of parameter[1] come from a profile of the misfit" in str(result)
    assert found.high[0] == pytest.approx(3 + NORMAL * found.std[0], rel=1e-9)
    assert found.std[1] == pytest.approx(330**2 * reach / NORMAL)


@pytest.mark.parametrize(("share", "is_poor"), [(0.07, False), (0.13, True)])
def test_limits_are_poor_from_a_tenth_of_their_reach(share, is_poor):
    noise = share / 330 / slope_reach(1.0)
    result = ifem.solve(model_of(leak, [0.0, 200.0]), leak([3.0, 330.0]), noise_std=noise)
    assert bool(profiled(result)) == is_poor


@pytest.mark.parametrize("upper", [np.inf, 5000.0])
def test_a_limit_that_the_data_never_closes_is_the_end_of_the_range(upper):
    model = model_of(leak, [0.0, 200.0], positive=[False, True])
    bounds = (None, [np.inf, upper])
    result = ifem.solve(model, leak([3.0, 330.0]), noise_std=0.012, bounds=bounds)
    assert result.estimates.low[1] == pytest.approx(1 / (1 / 330 + slope_reach(0.012)), rel=1e-3)
    assert result.estimates.high[1] == upper
    assert "the data sets no upper limit on parameter[1] within its range" in result.notes


def test_a_logarithm_whose_value_may_be_zero_has_no_lower_limit():
    model = model_of(lambda x: x[0] + TIMES * np.exp(x[1]), [0.0, -5.0])
    result = ifem.solve(model, leak([3.0, 330.0]), noise_std=0.012)
    assert result.estimates.low[1] == -np.inf
    assert result.estimates.high[1] == pytest.approx(np.log(1 / 330 + slope_reach(0.012)), abs=0.01)


def test_the_budget_widens_and_shifts_a_profile():
    outcome = fit(Task(model_of(leak, [0.0, 200.0]), leak([3.0, 330.0]), noise_std=0.001))
    variance = 9 * np.diag(outcome.response.covariance)
    errors = Total(variance, np.full(2, 2.5), np.array([0.0, -20.0]))
    found = with_profile_limits(outcome.result, outcome.response, errors).estimates
    reach = 3 * slope_reach(0.001) * 2.5 / NORMAL
    assert found.low[1] == pytest.approx(1 / (1 / 330 + reach) - 20, rel=1e-3)
    assert found.high[1] == pytest.approx(1 / (1 / 330 - reach), rel=1e-3)


@pytest.mark.parametrize("of_noise", [1e-4, 0.15])
@pytest.mark.parametrize(("gain", "zero"), [(0.098, 0), (0.4, 0), (0, 0.4), (0.3, 0.25)])
def test_an_input_skews_the_limits_only_as_far_as_it_adds_to_the_readings(of_noise, gain, zero):
    # The arguments are the 95% reaches of the readings, as shares of them.
    flux = np.array(40.0)
    offset = np.array(0.0)
    model = model_of(lambda x: (flux / x[0] + offset) * TIMES, [0.4], positive=True)
    inputs = {}
    if gain:
        inputs["flux"] = ifem.Uncertain(flux, relative=gain / NORMAL)
    if zero:
        inputs["offset"] = ifem.Uncertain(offset, 80 * zero / NORMAL)
    noise = 80 * of_noise / NORMAL * np.linalg.norm(TIMES)
    result = ifem.solve(model, 80 * TIMES, noise_std=noise, inputs=inputs)

    # These are Fieller's limits of a ratio, whose two parts have independent errors.
    exact = 0.5 * np.sort(np.roots([1 - of_noise**2 - zero**2, -2, 1 - gain**2]))
    found = np.array([result.estimates.low[0], result.estimates.high[0]])
    tolerance = 0.07 if gain and zero else 1e-3 if of_noise < 0.01 else 0.04
    assert found - 0.5 == pytest.approx(exact - 0.5, rel=tolerance)
    assert bool(profiled(result)) == bool(zero or of_noise > 0.1)


def test_a_small_input_costs_no_profile():
    flux = np.array(40.0)
    model = model_of(lambda x: flux / x[0] * TIMES, [0.4])
    inputs = {"flux": ifem.Uncertain(flux, relative=0.05)}
    _, solves = solves_of_the_budget(model, 80 * TIMES, noise_std=0.1, inputs=inputs)
    assert solves == 3


def test_a_profile_keeps_the_bounds_of_the_others_and_leaves_out_missing_readings():
    data = saturation([4.0, 5.0])
    data[3] = np.nan
    bounds = (None, [4.8, np.inf])
    result = ifem.solve(model_of(saturation, [3.0, 3.0]), data, noise_std=0.15, bounds=bounds)

    def residuals(x):
        return np.nan_to_num(saturation(x) - data) / 0.15

    limits = scipys_limits(residuals, result.vector, 1, NORMAL**2, (1, 30), (-np.inf, 4.8))
    found = result.estimates
    np.testing.assert_allclose([found.low[1], found.high[1]], limits, rtol=0.01)
    assert found.high[0] == 4.8


def test_a_fixed_number_stays_fixed():
    bounds = ([3.0, -np.inf], [3.0, np.inf])
    model = model_of(leak, [3.0, 200.0])
    found = ifem.solve(model, leak([3.0, 330.0]), noise_std=0.008, bounds=bounds).estimates
    reach = NORMAL * 0.008 / np.linalg.norm(TIMES)
    np.testing.assert_allclose(found.low, [3.0, 1 / (1 / 330 + reach)], rtol=1e-3)
    np.testing.assert_allclose(found.high, [3.0, 1 / (1 / 330 - reach)], rtol=1e-3)


@pytest.mark.parametrize("is_logarithmic", [False, True])
def test_a_profile_holds_the_prior(is_logarithmic):
    data = leak([3.0, 330.0])
    variables = np.log if is_logarithmic else np.asarray
    deviations = np.array([0.001, 1.2] if is_logarithmic else [0.004, 400.0])
    mean = np.array([3.001, 500.0])
    prior = (ifem.LogNormal if is_logarithmic else ifem.Gaussian)(mean, deviations)
    method = ifem.MAP(prior, tolerance=1e-4)
    result = ifem.solve(model_of(leak, [2.0, 200.0]), data, noise_std=0.007, method=method)

    def residuals(x):
        return np.append((leak(x) - data) / 0.007, (variables(x) - variables(mean)) / deviations)

    limits = scipys_limits(residuals, result.vector, 1, NORMAL**2, (50, 9000))
    assert profiled(result)
    found = result.estimates
    np.testing.assert_allclose([found.low[1], found.high[1]], limits, rtol=0.01)


def test_an_outlier_stays_aside():
    data = leak([3.0, 330.0]) + 0.001 * np.cos(7 * TIMES**2)
    model = model_of(leak, [0.0, 200.0])
    data[4] = np.nan
    without = ifem.solve(model, data, noise_std=0.004)
    data[4] = 3.2
    robust = ifem.solve(model, data, noise_std=0.004, robust=ifem.Huber())
    assert profiled(robust)
    np.testing.assert_allclose(robust.estimates.high, without.estimates.high, rtol=1e-3)


@pytest.mark.parametrize("error", [ifem.SolveError, ValueError])
def test_a_model_that_fails_on_the_way_keeps_its_fit_and_says_so(error):
    def fragile(x):
        if x[1].real > 520:
            raise error("too far")
        return leak(x)

    with pytest.warns(ifem.ModelErrorWarning, match=r"upper limit of parameter\[1\] may lie far"):
        result = ifem.solve(model_of(fragile, [3.0, 300.0]), leak([3.0, 330.0]), noise_std=0.004)
    assert result.estimates.low[1] == pytest.approx(1 / (1 / 330 + slope_reach(0.004)), rel=1e-3)
    assert result.estimates.high[1] == pytest.approx(520, rel=0.01)


def test_a_lower_minimum_on_the_way_is_a_doubt():
    def two_wells(x):
        return np.array([x[0] ** 2 - 1, 0.5 * (x[0] + 1)])

    with pytest.warns(ifem.ModelErrorWarning, match="only a local minimum"):
        result = ifem.solve(model_of(two_wells, [1.0]), [0.0, 0.0], noise_std=0.8)
    assert result.vector[0] > 0
    assert result.estimates.low[0] < -1


@pytest.mark.parametrize("count", [1, 2, 9])
def test_a_linear_model_keeps_its_limits_for_one_solve(count):
    matrix = np.random.default_rng(0).normal(size=(12, count))
    model = model_of(lambda x: matrix @ x, np.ones(count), positive=True)
    data = matrix @ np.full(count, 0.5)
    arguments = {"noise_std": 1.0, "bounds": (None, 0.6), "method": ifem.LeastSquares()}
    result, solves = solves_of_the_budget(model, data, **arguments)
    classical = ifem.solve(model, data, budget=False, **arguments).estimates
    np.testing.assert_allclose(result.estimates.low, classical.low, rtol=1e-12)
    np.testing.assert_allclose(result.estimates.high, classical.high, rtol=1e-12)
    assert solves <= 2


def test_tiny_limits_take_one_solve():
    model = model_of(saturation, [3.0, 3.0])
    result, solves = solves_of_the_budget(model, saturation([4.0, 5.0]), noise_std=1e-4)
    assert not profiled(result)
    assert solves == 1


def test_a_curved_valley_takes_no_profile():
    def banana(x):
        return np.array([x[0], 50 * (x[1] - 0.02 * x[0] ** 2) - 1000 * x[0], 0 * x[0]])

    model = model_of(banana, [0.5, 0.5])
    result, solves = solves_of_the_budget(model, np.zeros(3), noise_std=1.0)
    assert not profiled(result)
    assert solves <= 9


def test_a_valley_that_a_long_step_loses_is_followed_to_its_limit():
    heat = np.linspace(180, 275, 12)

    def ageing(x):
        return x[0] * np.exp(x[1] * heat)

    data = ageing([5e-7, 0.057])
    result = ifem.solve(model_of(ageing, [5e-7, 0.057]), data, noise_std=0.08)

    def residuals(z):
        return (ageing([np.exp(z[0]), z[1] / 100]) - data) / 0.08

    limits = scipys_limits(residuals, np.array([np.log(5e-7), 5.7]), 0, NORMAL**2, (-17, -12))
    found = result.estimates
    np.testing.assert_allclose(np.log([found.low[0], found.high[0]]), limits, atol=0.03)


@pytest.mark.slow
def test_the_limits_of_a_skewed_fit_hold_the_truth():
    truth = np.array([4.0, 8.0])
    model = model_of(saturation, truth, positive=True)
    held = []
    for seed in range(400):
        data = saturation(truth) + np.random.default_rng(seed).normal(0, 0.12, len(TIMES))
        with warnings.catch_warnings(action="ignore"):
            found = ifem.solve(model, data).estimates
        held.append((found.low <= truth) & (truth <= found.high))
    shares = np.mean(held, axis=0)
    assert np.all((shares >= 0.91) & (shares <= 0.98)), shares


@pytest.mark.ranks
def test_a_field_of_readings_beside_sensors_has_the_reciprocal_limits():
    mesh = ifem.box_mesh(COMM, [8]).mesh
    space = fem.functionspace(mesh, ("Lagrange", 1))

    def residual(u, m, v):
        return (m.resistance * u - 1) * v * ufl.dx

    observe = {"field": ifem.WholeField(), "point": ifem.PointSensors([[0.3]])}
    unknowns = {"resistance": ifem.ScalarSpace(mesh)}
    model = ifem.StationaryModel(residual, space, unknowns, observe=observe, initial=300.0)
    data = model({"resistance": 330.0})
    result = ifem.solve(model, data, noise_std={"field": 0.003, "point": 0.002})
    found = result.estimates
    reach = NORMAL * found.std[0] / 330**2
    assert reach * 330 > 0.3
    assert found.low[0] == pytest.approx(1 / (1 / 330 + reach), rel=1e-3)
    assert found.high[0] == pytest.approx(1 / (1 / 330 - reach), rel=1e-3)

    state = ifem.predict(result, ifem.WholeField())
    np.testing.assert_allclose(state.high.x.array, 1 / 330 + reach, rtol=1e-3)
