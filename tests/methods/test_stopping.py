"""Stopping rules on made-up histories, and the checks of their claims against the model."""

import numpy as np
import pytest

import inverse_fem as ifem
from inverse_fem.core.result import Record
from inverse_fem.core.spaces import ProductSpace
from inverse_fem.methods.fitting import SmallDecrease
from inverse_fem.methods.stopping import Claim, Progress, StoppingRule, Verdict
from tests.problems import linear_model


def check(rule, residuals, noise=None, changes=None, gradient=None):
    """The verdict on a run whose effort grows tenfold with every second step."""
    changes = changes or [None] * len(residuals)
    history = tuple(
        Record(k, residual, effort=3.2**k if k else 0.0, change=change)
        for k, (residual, change) in enumerate(zip(residuals, changes, strict=True))
    )
    return rule.check(Progress(history, noise, lambda: gradient))


def falling(*slopes):
    """Residuals from 1 on, whose logarithm falls at these rates for a tenfold effort."""
    return np.exp(-np.log10(3.2) * np.cumsum([0, 0, *slopes]))


def test_the_discrepancy_is_reached_at_tau_times_the_noise():
    assert check(ifem.Discrepancy(1.5), [9, 3.0], noise=2).converged
    assert check(ifem.Discrepancy(1.5), [9, 3.01], noise=2) is None


@pytest.mark.parametrize("k", [0, 1, 6])
def test_nesterovs_bound_is_that_of_hubmer_and_ramlau(k):
    rule = ifem.NesterovDiscrepancy(linear=0.7, quadratic=0.2, friction=5.5, tau=1.3)
    growth = 2 * (k + 4.5) ** 2 / (2.5 * k) if k else 0
    bound = np.sqrt((1.3 * 0.3) ** 2 + growth * (0.7 * 0.3 + 0.2 * 0.3**2))
    assert check(rule, [0.999 * bound] * (k + 1), noise=0.3).converged
    assert check(rule, [1.001 * bound] * (k + 1), noise=0.3) is None


@pytest.mark.parametrize(
    ("changes", "stops"),
    [([0.5, 0.009], True), ([0.5, 0.011], False), ([0.001, 0.002], False), ([0.001], False)],
)
def test_a_small_step_counts_only_if_the_steps_are_not_growing(changes, stops):
    verdict = check(ifem.SmallStep(0.01), [1] * (len(changes) + 1), changes=[None, *changes])
    assert (verdict is not None and verdict.converged) == stops


def test_a_small_gradient_and_a_small_decrease_stop_at_their_tolerances():
    assert check(ifem.SmallGradient(0.3), [1], gradient=0.29).converged
    assert check(ifem.SmallGradient(0.3), [1], gradient=0.31) is None
    assert check(SmallDecrease(9.1), [20, 5, 4.5, 4]).converged
    assert check(SmallDecrease(8.9), [20, 5, 4.5, 4]) is None
    assert check(SmallDecrease(9.1), [4, 4]) is None


@pytest.mark.parametrize(
    ("slopes", "stops"),
    [
        ([2, 1, 0.009], True),
        ([2, 1, 0.011], False),
        ([0.001, 0.001, 0.001], False),
        ([2, 0.1, 0.08], True),
        ([2, 0.1, 0.07], False),
        ([2, 0.21, 0.19], False),
        ([2, 0.19, 0.21], False),
    ],
)
def test_a_plateau_follows_a_fall_and_is_flat_or_steadily_gentle(slopes, stops):
    verdict = check(ifem.Plateau(), falling(*slopes))
    assert (verdict is not None and verdict.converged) == stops


def test_a_plateaus_line_is_taken_back_to_estimate_the_noise():
    residuals = falling(2, 2, 0.5, 0.3, 0.15, 0.13)
    verdict = check(ifem.Plateau(), residuals)
    noise = residuals[-1] * np.exp(2 * 0.13)
    assert verdict.reason.endswith(f"about {noise:.3g}")
    assert verdict.iteration == np.flatnonzero(residuals <= noise)[0] == 5


def test_a_residual_that_collapses_returns_its_slowest_fall_if_it_has_one():
    verdict = check(ifem.Plateau(), falling(2, 1, 0.4, 1.2, *[2.3] * 11))
    assert (verdict.converged, verdict.iteration) == (True, 4)
    assert check(ifem.Plateau(), falling(2, 1, 0.4, 1.2, *[2.3] * 9)) is None
    assert not check(ifem.Plateau(), falling(*[2.3] * 13)).converged


@pytest.mark.parametrize(
    ("slope", "gap", "stops"),
    [(0.019, 3, True), (0.021, 3, False), (0.009, 0.1, True), (0.011, 0.1, False)],
)
def test_a_run_stagnates_if_it_is_flat_and_ten_decades_would_not_reach_the_noise(slope, gap, stops):
    residuals = falling(2, 2, slope, slope)
    verdict = check(ifem.Stagnation(1.4), residuals, noise=residuals[-1] * np.exp(-gap) / 1.4)
    assert (verdict is not None) == stops
    if stops:
        assert (verdict.converged, verdict.warn, verdict.iteration) == (False, True, 3)
        assert f"{1.4 * np.exp(gap):.3g} times the noise level" in verdict.reason


class Claiming(StoppingRule):
    """Makes a claim at every step after the start."""

    def __init__(self, claim):
        self.claim = claim

    def check(self, progress):
        steps = progress.history[-1].iteration
        return Verdict(True, "claimed", claim=self.claim) if steps else None


def two_effects(count=100):
    """Three orthonormal patterns of readings: two effects, and noise."""
    return np.linalg.qr(np.random.default_rng(0).normal(size=(count, 3)))[0].T


def after_one_step(second_size, pull, count=100, named=False):
    """A step that fits the first number, and s²/(s² + 1) of a second one of size s."""
    first, second, noise = two_effects(count)
    parts = ProductSpace({"k": ifem.ArraySpace(1), "q": ifem.ArraySpace(20)})
    columns = [1e4 * first, second_size * second, *np.zeros((19 * named, count))]
    model = linear_model(np.column_stack(columns), parts if named else None)
    data = 1e3 * first + np.sqrt(pull) * second + np.sqrt(1 - pull) * noise
    method = ifem.GeometricLM(damping=1.0, krylov=ifem.Krylov(1e-10))
    return ifem.solve(model, 7 * data, method=method, stop=Claiming(Claim.FITTED))


@pytest.mark.parametrize(
    ("size", "pull", "count", "converged"),
    [
        (0.09, 0.5, 100, False),
        (0.11, 0.5, 100, True),
        (0.01, 0.26, 100, False),
        (0.01, 0.24, 100, True),
        (0.01, 0.77, 10, False),
        (0.01, 0.73, 10, True),
    ],
)
def test_a_number_that_never_moved_though_the_data_pulls_it_is_not_converged(
    size, pull, count, converged
):
    result = after_one_step(size, pull, count)
    assert result.converged == converged
    assert result.reason.startswith("claimed" if converged else "parameter[1] never moved")


def test_a_named_unknown_that_never_moved_is_named():
    assert after_one_step(0.01, 0.5, named=True).reason.startswith("q never moved")


def test_the_discrepancy_principle_does_not_hide_a_number_that_never_moved():
    first, second, _ = two_effects()
    model = linear_model(np.column_stack([first, 1e-9 * second]))
    data = 50 * first + 0.9 * second
    result = ifem.solve(model, data, noise_level=1.0, method=ifem.GeometricLM())
    assert not result.converged
    assert "never moved" in result.reason


@pytest.mark.parametrize(("signal", "iterations"), [(0.73, 1), (0.77, 3)])
def test_a_plateau_is_not_believed_while_the_residual_can_still_be_halved(signal, iterations):
    first, _, noise = two_effects()
    data = 5 * (np.sqrt(signal) * first + np.sqrt(1 - signal) * noise)
    method = ifem.Landweber(step_size=1e-4, max_iterations=3)
    model = linear_model(3 * first[:, None])
    result = ifem.solve(model, data, method=method, stop=Claiming(Claim.PLATEAU))
    assert (result.iterations, result.converged) == (iterations, iterations == 1)
