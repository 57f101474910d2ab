"""The driver: from a task to a run, and from its last state to a result."""

from dataclasses import dataclass, replace

import numpy as np
import scipy
from numpy.typing import NDArray

from inverse_fem.core.model import ForwardModel
from inverse_fem.core.parallel import total
from inverse_fem.core.result import Assumptions, Result, State
from inverse_fem.core.spaces import Vector, VectorLike
from inverse_fem.methods.choice import automatic, choose
from inverse_fem.methods.constraints import Constraints
from inverse_fem.methods.method import DefaultTau, Method
from inverse_fem.methods.plateau import noise_out_of_reach
from inverse_fem.methods.protocol.algorithm import Findings
from inverse_fem.methods.response import Response
from inverse_fem.methods.run import Meter, Run
from inverse_fem.methods.stopping import Verdict
from inverse_fem.methods.task import Task
from inverse_fem.noise import Misfit, NoiseLike, Point
from inverse_fem.noise.gains import Calibration, Gains
from inverse_fem.noise.kinds import weigh_data
from inverse_fem.noise.robust import Robust
from inverse_fem.noise.scatter import FAR_FROM_STATED

_CHANCE_OF_MORE_NOISE = 0.005
"""With a default τ, noise of the stated deviations has a norm above τδ at most this often."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """This is what the driver hands on to the budget of the errors.

    Attributes:
        task: What was fitted. Its ``method`` is the one that ran.
        result: The result, with the classical limits.
        response: The fit linearised at its answer, if it has ``estimates``.
    """

    task: Task
    result: Result
    response: Response | None


def fit(task: Task) -> Outcome:
    """Run a task to its end. It gives no warning of its own. Collective."""
    model = task.model
    method = task.method or automatic()
    meter = Meter(model)

    # Read the arguments.
    space = model.parameter_space
    noise = _StatedNoise(
        task.noise_level,
        task.noise_std,
        method.algorithm.likelihood,
        task.size_is_unknown,
        task.gains,
    )
    misfit, level = noise.weigh(model, task.data)
    start = model.initial
    if task.initial is not None:
        start = space.vector(task.initial, "the initial guess")
    constraints = Constraints(model, task.bounds, start, method.radius)
    truth = None if task.truth is None else space.vector(task.truth, "the truth")

    # Settle the method, the start, the readings to fit and the stopping rule.
    first = Point(misfit, constraints.start)
    method, first, remarks = choose(method, task.stop, first, constraints, level is not None)
    constraints.start = first.x
    outliers = None
    if task.robust is not None:
        outliers = _find_outliers(task.robust, first, method, level, constraints)
        misfit, level = noise.weigh_without(misfit, outliers)
        first = Point(misfit, first.x)
        remarks += _remarks_on_outliers(model, outliers)
    chosen_method = method
    if level and task.noise_level is None:
        method = _allowing_for_chance(method, misfit)
    stop = task.stop or method.default_stop(level)
    if task.interrupt is not None:
        stop = stop | task.interrupt

    # Iterate.
    run = Run(first, method, stop, level, constraints, truth, meter)
    state = run.start() if task.resume is None else run.restore(task.resume)
    state, verdict = run.finish(state, task.callback)

    # Report.
    remarks += model.notes
    if model.derivative_flaw:
        remarks.append(model.derivative_flaw)
    findings = run.report(state)
    if task.level_to_reach and findings.misfit_warning:
        verdict = _held_to_the_noise(verdict, run.answer, task.level_to_reach)
    result = _result(run, state, verdict, findings, task.noise_std, outliers, remarks)
    warning = verdict.reason if verdict.warn else findings.misfit_warning
    if warning is not None:
        result = result.replacing(doubts=(warning,), explains_data=False)
    if result.assumptions and result.assumptions.calibration:
        result = result.doubting(*result.assumptions.calibration.doubts())
    if model.derivative_flaw:
        result = result.doubting(model.derivative_flaw)
    if doubts := model.doubts_at(result.vector):
        result = result.doubting(*doubts)
    return Outcome(replace(task, method=chosen_method), result, findings.response)


@dataclass(frozen=True)
class _StatedNoise:
    """This is the noise as the user stated it, and whether the method needs a likelihood."""

    level: float | None
    std: NoiseLike | None
    likelihood: bool
    size_is_unknown: bool
    gains: Gains | None

    def weigh(self, model: ForwardModel, data: VectorLike) -> tuple[Misfit, float | None]:
        """Return the misfit of the data, and δ in its norm if that is known. Collective."""
        misfit, level = weigh_data(model, data, self.level, self.std, self.likelihood, self.gains)
        return misfit, None if self.size_is_unknown else level

    def weigh_without(
        self, misfit: Misfit, outliers: NDArray[np.bool_]
    ) -> tuple[Misfit, float | None]:
        """Return the same for the readings that are no outliers. Collective."""
        readings = misfit.readings(without=outliers)
        kept, level = self.weigh(misfit.model, readings)
        if not level or not self.level or self.std is not None:
            return kept, level

        # The norm was stated for all the readings, so the kept ones get only their share of it.
        share = kept.unit_noise_level() / misfit.unit_noise_level()
        if self.likelihood:
            return replace(self, level=share * self.level).weigh(misfit.model, readings)
        return kept, share * level


def _allowing_for_chance(method: Method, misfit: Misfit) -> Method:
    """Raise a default τ above the spread of the noise's norm, of which δ is the mean. Collective.

    A run whose τδ is below the norm goes on until it has fitted the noise. The squared norm of n
    readings is χ², and readings of unequal weights count as fewer (Satterthwaite, 1946).
    """
    if not isinstance(method.tau, DefaultTau):
        return method
    space = misfit.data_space
    weights = space.diagonal()[misfit.present] / misfit.unit_noise_level() ** 2
    count = 1 / total(space.comm, np.sum(weights**2))
    tau = np.sqrt(scipy.special.chdtri(count, _CHANCE_OF_MORE_NOISE) / count)
    return replace(method, tau=max(method.tau, float(tau)))


def _find_outliers(
    robust: Robust, first: Point, method: Method, level: float | None, constraints: Constraints
) -> NDArray[np.bool_]:
    """Return a mask of the outliers, found by trial fits with the method. Collective."""

    def trial_fit(misfit: Misfit, last_fit: Vector) -> Vector:
        start, trial_level = method.algorithm.trial_fit(first.x, last_fit, level)
        stop = method.default_stop(trial_level)
        run = Run(Point(misfit, start), method, stop, trial_level, constraints)
        state, verdict = run.finish(run.start())
        _, answer = _chosen_iterate(state, verdict)
        return answer

    deviation = (level or 0.0) / first.misfit.unit_noise_level()
    return robust.wild_readings(first, deviation, trial_fit)


def _remarks_on_outliers(model: ForwardModel, outliers: NDArray[np.bool_]) -> list[str]:
    count = int(total(model.data_space.comm, outliers.sum()))
    if count == 0:
        return []
    if count == 1:
        return ["1 outlier was set aside"]
    return [f"{count:,} outliers were set aside"]


def _held_to_the_noise(verdict: Verdict, answer: Point, noise_level: float) -> Verdict:
    """Withdraw convergence from a fit that is far above δ, where chance is already ruled out."""
    if not verdict.converged:
        return verdict
    # The stated δ is in the model's own norm, without the weights of the kinds of data.
    misfit = answer.misfit
    difference = np.where(misfit.present, misfit.data - answer.linearization.value, 0.0)
    residual = misfit.model.data_space.norm(difference)
    if residual > FAR_FROM_STATED * noise_level:
        return noise_out_of_reach(residual, noise_level, verdict.iteration)
    return verdict


def _chosen_iterate(state: State, verdict: Verdict) -> tuple[int, Vector]:
    """Return the index and the value of the iterate that the verdict names, or of the last."""
    if verdict.iteration is not None and verdict.iteration in state.kept:
        return verdict.iteration, state.kept[verdict.iteration]
    return state.iteration, state.parameter


def _result(
    run: Run,
    state: State,
    verdict: Verdict,
    findings: Findings,
    noise_std: NoiseLike | None,
    outliers: NDArray[np.bool_] | None,
    remarks: list[str],
) -> Result:
    iteration, vector = _chosen_iterate(state, verdict)
    misfit = run.point.misfit
    answer = run.answer if vector is run.answer.x else Point(misfit, vector)
    calibration = None if misfit.gains is None else Calibration(misfit, answer.plain.value)
    assumptions = Assumptions(
        data=misfit.readings(),
        noise=noise_std,
        freedom=findings.freedom,
        start=run.constraints.start,
        lower=run.constraints.lower,
        upper=run.constraints.upper,
        prior=findings.prior,
        branch=run.answer.linearization.branch,
        calibration=calibration,
    )
    result = Result(
        model=run.model,
        vector=vector,
        converged=verdict.converged,
        reason=verdict.reason,
        iterations=iteration,
        noise_level=run.noise_level,
        state=state,
        method=run.method.name,
        estimates=findings.estimates,
        noise_std=None if findings.noise is None else findings.noise * misfit.deviations,
        set_aside=outliers,
        remarks=(*remarks, *findings.remarks),
        assumptions=assumptions,
        status=verdict.status,
        gains=() if calibration is None else calibration.listed(),
    )
    if answer is run.answer or calibration is not None:  # F need not be solved for again.
        vars(result)["fitted"] = answer.linearization.value
    return result
