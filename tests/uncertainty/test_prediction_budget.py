"""Predictions and posteriors carry the budget of their fit."""

import warnings

import numpy as np
import pytest
import scipy

import inverse_fem as ifem
from tests.uncertainty.test_profile import NORMAL, TIMES, leak, model_of, slope_reach

LATER = np.array([2.0, 11.0])


def pumped(rate, times):
    """A level, and a drawdown that is the rate times a fitted factor."""
    return model_of(lambda x: x[0] + rate * x[1] * times, [1.0, 1.0])


def line_variance(times, noise):
    design = np.column_stack([np.ones(len(TIMES)), TIMES])
    rows = np.column_stack([np.ones(len(times)), times])
    return noise**2 * np.diag(rows @ np.linalg.inv(design.T @ design) @ rows.T)


@pytest.fixture
def pumping():
    rate = np.array(2.0)
    inputs = {"rate": ifem.Uncertain(rate, relative=0.03)}
    return rate, ifem.solve(pumped(rate, TIMES), 5 + 3 * TIMES, noise_std=0.02, inputs=inputs)


def test_an_input_that_the_fit_makes_up_for_leaves_a_prediction_alone(pumping):
    rate, result = pumping
    later = ifem.predict(result, pumped(rate, LATER))
    np.testing.assert_allclose(later.std**2, line_variance(LATER, 0.02))
    np.testing.assert_allclose(later.high - later.mean, NORMAL * later.std)
    np.testing.assert_allclose(later.budget["rate"].std, 0.0, atol=1e-7)


@pytest.mark.parametrize("draws", [None, 2000])
def test_an_input_reaches_a_prediction_through_the_fit(pumping, draws):
    _, result = pumping
    later = ifem.predict(ifem.laplace(result), pumped(2.0, LATER), draws=draws)
    from_rate = 0.03 * 3 * LATER
    variance = line_variance(LATER, 0.02)
    tolerance = 1e-6 if draws is None else 0.1
    np.testing.assert_allclose(later.budget["rate"].std, from_rate)
    np.testing.assert_allclose(later.std**2, variance, rtol=tolerance)
    reach = NORMAL * np.sqrt(variance + from_rate**2)
    np.testing.assert_allclose(later.mean - later.low, reach, rtol=tolerance)


@pytest.mark.parametrize("draws", [None, 10])
def test_an_input_reaches_a_prediction_that_no_unknown_does(pumping, draws):
    rate, result = pumping
    volume = ifem.predict(result, model_of(lambda x: 0 * x[:1] + 7 * rate, [1.0, 1.0]), draws=draws)
    assert volume.std == 0
    assert volume.high == pytest.approx(14 * (1 + 0.03 * NORMAL))


def test_a_posterior_has_the_limits_of_its_fit_and_the_classical_deviations(pumping):
    _, result = pumping
    posterior = ifem.laplace(result)
    low, high = posterior.limits()
    np.testing.assert_array_equal([low, high], [result.estimates.low, result.estimates.high])
    np.testing.assert_allclose(posterior.deviations(), result.estimates.std)
    _, half = posterior.limits(0.5)
    ratio = scipy.stats.norm.ppf(0.75) / NORMAL
    np.testing.assert_allclose(half - result.vector, ratio * (high - result.vector))


def test_a_posterior_has_profile_limits_at_any_probability():
    result = ifem.solve(model_of(leak, [0.0, 200.0]), leak([3.0, 330.0]), noise_std=0.004)
    _, high = ifem.laplace(result).limits(0.99)
    reach = slope_reach(0.004) * scipy.stats.norm.ppf(0.995) / NORMAL
    assert high[1] == pytest.approx(1 / (1 / 330 - reach), rel=1e-3)


def test_what_leaves_the_budget_behind_says_so(pumping):
    _, result = pumping
    with pytest.warns(ifem.ModelErrorWarning, match="also allow for rate, and are up to 27 times"):
        ifem.laplace(result, prior=ifem.Gaussian(0.0, 100.0))
    with warnings.catch_warnings(record=True, action="always") as caught:
        samples = ifem.sample(result, draws=20, chains=1, progress=False)
    assert "the draws take the model as exact" in samples.notes[-1]
    assert samples.notes[-1] in [str(warning.message) for warning in caught]
    assert ifem.predict(samples, pumped(2.0, LATER)).notes == samples.notes


def test_draws_under_a_budget_of_noise_alone_have_no_note():
    result = ifem.solve(pumped(2.0, TIMES), 5 + 3 * TIMES, noise_std=0.02)
    with warnings.catch_warnings(action="ignore"):
        assert not ifem.sample(result, draws=20, chains=1, progress=False).notes


def test_a_prediction_reaches_as_far_as_the_profile_that_it_rests_on():
    model = model_of(leak, [0.0, 200.0])
    result = ifem.solve(model, leak([3.0, 330.0]), noise_std=0.004)
    both = ifem.predict(result, model_of(lambda x: np.array([2 * x[1], 1 / x[1]]), [1.0, 1.0]))
    assert both.high[0] == pytest.approx(2 * result.estimates.high[1], rel=0.03)
    assert both.high[1] == pytest.approx(1 / 330 + slope_reach(0.004), rel=1e-3)

    result = ifem.solve(model, leak([3.0, 330.0]), noise_std=0.012)
    with pytest.warns(ifem.ModelErrorWarning, match=r"leaves a limit of parameter\[1\] open"):
        ifem.predict(result, model)


class Quadrature(ifem.ArrayModel):
    """Multiples of a fitted number, with an error of the second order in a step."""

    def __init__(self, step, factors=TIMES, error=1.0):
        self.step = step
        row = np.atleast_1d(factors) * (1 + error * step**2)
        super().__init__(lambda x: row * x, lambda x, h: row * h, lambda x, d: row @ d, 1, len(row))

    def observing(self, what):
        return Quadrature(self.step, *what)


@pytest.mark.parametrize("error", [1.0, -2.0])
def test_the_mesh_acts_on_a_prediction_directly_and_through_the_fit(error):
    with warnings.catch_warnings(action="ignore"):
        finer = [Quadrature(0.05), Quadrature(0.025)]
        result = ifem.solve(Quadrature(0.1), 3 * TIMES, noise_std=0.01, finer=finer)
    later = ifem.predict(result, (10.0, error))
    assert later.mean + later.budget["mesh"].shift == pytest.approx(30.0, abs=0.02)
    assert later.low < 30.0 < later.high
    if error == 1.0:
        assert later.high - later.low < 1.5 * 2 * NORMAL * later.std

    with pytest.warns(ifem.ModelErrorWarning, match="lack the direct effect of mesh"):
        other = ifem.predict(result, Quadrature(0.1, 10.0))
    assert not other.budget["mesh"].checked
