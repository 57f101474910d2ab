"""Damping, inertia and step control against their formulas, and the record that a step leaves."""

from types import SimpleNamespace

import numpy as np
import pytest

import inverse_fem as ifem
from inverse_fem.core.result import Record
from inverse_fem.methods.fitting import Continuation, Marquardt
from inverse_fem.methods.protocol.step import Objective
from tests.problems import blur, linear_model

EXACT = ifem.Krylov(1e-10)
MATRIX = 3 * np.random.default_rng(0).normal(size=(8, 5))
DATA = 10 * np.random.default_rng(1).normal(size=8)


def history_of(method, steps, **options):
    stop = ifem.FixedSteps(steps)
    return ifem.solve(linear_model(MATRIX), DATA, method=method, stop=stop, **options).history


@pytest.mark.parametrize(
    ("rule", "dampings"),
    [
        (ifem.Geometric(30.0, 0.2), [30, 6, 1.2, 0.24]),
        (ifem.Geometric(), np.linalg.norm(MATRIX, 2) ** 2 * 0.5 ** np.arange(4)),
        (Continuation(3.0, steps=2, ratio=0.2), [75, 15, 3, 3]),
        (Marquardt(30.0, 0.2), [30, 6, 1.2, 0.24]),
    ],
)
def test_the_dampings_follow_their_sequence_and_add_up_to_the_effort(rule, dampings):
    history = history_of(ifem.Method(rule, krylov=EXACT), 4)[1:]
    np.testing.assert_allclose([record.damping for record in history], dampings)
    efforts = np.cumsum(1 / np.array(dampings))
    np.testing.assert_allclose([record.effort for record in history], efforts)


def test_marquardts_damping_rises_after_a_step_that_was_cut():
    cut = (Record(1, 1.0, damping=3.0, step_length=0.25),)
    assert Marquardt(1.0).choose(None, cut, 0.0) == 48


def test_singular_scaling_damps_by_the_squared_residual():
    first, second, third = history_of(ifem.SingularScalingLM(factor=0.3), 2)
    assert second.damping == pytest.approx(0.3 * first.residual**2)
    assert third.damping == pytest.approx(0.3 * second.residual**2)


def test_the_range_is_that_of_leitao_margotti_and_svaiter():
    rule = ifem.RangeRelaxed(nonlinearity=0.2, margin=0.3, progress=0.6)
    assert rule.residual_range(10.0, 2.0) == pytest.approx((5.0, 7.0))
    assert rule.residual_range(10.0, 7.0) == pytest.approx((9.0, 9.4))


def test_the_constructors_keep_tau_above_what_the_theory_needs():
    assert ifem.RangeRelaxedLM(nonlinearity=0.2).tau == pytest.approx(1.03 * 1.5)
    assert ifem.RangeRelaxedLM(nonlinearity=0.2, tau=2.0).rule.margin == pytest.approx(0.1)
    assert ifem.HankeLM(contraction=0.25).tau == pytest.approx(2.04)
    with pytest.raises(ifem.InputError, match=r"greater than 1\.5"):
        ifem.RangeRelaxedLM(nonlinearity=0.2, tau=1.49)


def range_problem(needs_short_steps=False):
    """A problem whose range is 5 to 7. Every α is within it, and a search returns its own aims."""
    return SimpleNamespace(
        residual=10.0,
        scale=40.0,
        linear_residual=lambda _: 6.0,
        damping_for=lambda *aims: aims,
        needs_short_steps=needs_short_steps,
    )


@pytest.mark.parametrize(("place", "factor"), [(0.3, 2), (0.36, 1), (0.63, 1), (0.7, 0.5)])
def test_the_ratio_of_dampings_adapts_to_the_last_residuals_third_of_the_range(place, factor):
    rule = ifem.RangeRelaxed(nonlinearity=0.2, margin=0.3, progress=0.6, eager=False)
    last = Record(2, 10.0, damping=6.0, linear_residual=8 + 4 * place, residual_range=(8, 12))
    history = (Record(0, 30.0), Record(1, 20.0, damping=20.0), last)
    assert rule.choose(range_problem(), history, 2.0) == pytest.approx(factor * 0.3 * 6)
    assert rule.choose(range_problem(), history[:2], 2.0) == pytest.approx(0.3 * 20)


@pytest.mark.parametrize(
    ("last", "noise", "aim", "least"),
    [
        (Record(0, 10.0), 2.0, 6.0, 4e-7),
        (Record(0, 10.0), 0.0, 4.08, 4.0),
        (Record(1, 10.0, damping=3.0, linear_residual=8.1), 2.0, 5.1, 0.03),
        (Record(1, 10.0, damping=3.0, linear_residual=7.9), 2.0, 6.0, 0.03),
        (Record(1, 10.0, damping=3.0, linear_residual=8.1, step_length=0.5), 2.0, 6.0, 0.12),
        (Record(1, 10.0, damping=3.0, linear_residual=7.9), 0.0, 4.08, 1.0),
    ],
)
def test_a_search_aims_low_only_after_a_linear_step_and_has_a_least_damping(
    last, noise, aim, least
):
    rule = ifem.RangeRelaxed(ratio=0.001, nonlinearity=0.2, margin=0.3, progress=0.6)
    history = (Record(0, 20.0), last)
    assert rule.choose(range_problem(), history, noise) == pytest.approx((aim, least))


def test_a_model_that_needs_short_steps_has_a_cautious_search_whatever_its_noise():
    problem = range_problem(needs_short_steps=True)
    rule = ifem.RangeRelaxed(ratio=0.001)
    first = Record(0, 20.0)
    assert rule.choose(problem, (first,), 2.0)[1] == pytest.approx(4.0)
    assert rule.choose(problem, (first, Record(1, 10.0, damping=3.0)), 2.0)[1] == pytest.approx(1.0)


@pytest.mark.parametrize(
    ("move", "distance", "weight"),
    [(0.1, 1, 0.6), (4, 1, 2 / 16), (0.5, 4.9, 0.2), (0.5, 6, 0), (0, 1, 0)],
)
def test_safeguarded_inertia_is_the_least_of_its_limits(move, distance, weight):
    inertia = ifem.SafeguardedInertia(0.6, budget=18.0, radius=5.0)
    assert inertia.weight(3, move, distance) == pytest.approx(weight)


@pytest.mark.parametrize(
    ("after", "promised", "accepted"),
    [(9.3, 3, True), (9.5, 3, False), (4.8, 90, True), (5.0, 90, False), (10.1, -9, False)],
)
def test_armijo_wants_a_share_of_the_promise_or_a_contraction(after, promised, accepted):
    step = SimpleNamespace(objective=lambda *_: Objective(10.0, after, promised))
    assert ifem.Armijo(decrease=0.2, contraction=0.7).accepts(None, step, None) == accepted


@pytest.mark.parametrize("anchored", [False, True])
def test_the_control_sees_the_objective_and_its_slope(anchored):
    seen = []

    class Watching(ifem.FullStep):
        def accepts(self, at, step, trial):
            seen.append((at.point.x, trial.x, step.objective(at, trial)))
            return True

    start = np.arange(5.0)
    rule = ifem.Geometric(40.0, 0.25)
    method = ifem.Method(rule, ifem.L2(3.0), control=Watching(), anchored=anchored)
    record = history_of(method, 2, initial=start)[-1]
    x, trial, found = seen[-1]

    def objective(x):
        return np.sum((DATA - MATRIX @ x) ** 2) + anchored * 30 * np.sum((x - start) ** 2)

    slope = (objective(2 * x - trial) - objective(trial)) / 2
    assert found == pytest.approx((objective(x), objective(trial), slope))
    assert record.change == pytest.approx(np.linalg.norm(trial - x) / np.linalg.norm(trial))


def test_a_step_that_is_cut_counts_less_and_drops_its_momentum():
    method = ifem.Landweber(step_size=1.0, control=ifem.Armijo(shrink=0.2), inertia=0.5)
    result = ifem.solve(
        linear_model(np.array([[3.0]])), [6], method=method, stop=ifem.FixedSteps(1)
    )
    record = result.history[1]
    assert (record.step_length, record.effort, record.inertia) == pytest.approx((0.2, 0.2, 0))
    assert result.vector == pytest.approx([3.6])


def test_the_ball_is_around_the_start():
    start = np.arange(5.0)
    method = ifem.Landweber(step_size=0.01, radius=0.3)
    result = ifem.solve(
        linear_model(MATRIX), DATA, initial=start, method=method, stop=ifem.FixedSteps(1)
    )
    gradient = (DATA - MATRIX @ start) @ MATRIX
    np.testing.assert_allclose(result.vector, start + 0.3 * gradient / np.linalg.norm(gradient))


@pytest.mark.parametrize("method", [ifem.RangeRelaxedLM(), ifem.Nesterov(), ifem.InertialLM()])
def test_a_resumed_run_goes_on_as_if_it_had_never_stopped(method):
    model, truth = blur(20, 8)
    options = {"data": model(truth), "noise_level": 1e-9, "method": method}
    whole = ifem.solve(model, stop=ifem.FixedSteps(5), **options)
    begun = ifem.solve(model, stop=ifem.FixedSteps(3), **options)
    resumed = ifem.solve(model, stop=ifem.FixedSteps(5), resume=begun.state, **options)
    np.testing.assert_allclose(resumed.vector, whole.vector)
    assert resumed.counts.adjoint == whole.counts.adjoint
