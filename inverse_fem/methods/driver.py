"""``solve``: from the user's arguments to a run, and from its last state to a result."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.errors import ModelErrorWarning, require_kind
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.parallel import total
from inverse_fem.core.result import Assumptions, Result, State
from inverse_fem.core.spaces import Vector, VectorLike
from inverse_fem.methods.choice import automatic, choose
from inverse_fem.methods.constraints import Bounds, Constraints
from inverse_fem.methods.method import Method
from inverse_fem.methods.plateau import noise_out_of_reach
from inverse_fem.methods.protocol.algorithm import Findings
from inverse_fem.methods.run import Meter, Run
from inverse_fem.methods.stopping import StoppingRule, Verdict
from inverse_fem.noise import Misfit, NoiseLike, Point
from inverse_fem.noise.kinds import weigh_data
from inverse_fem.noise.robust import Robust
from inverse_fem.noise.scatter import FAR_FROM_STATED


def solve(
    model: ForwardModel,
    data: VectorLike,
    *,
    noise_level: float | None = None,
    noise_std: NoiseLike | None = None,
    method: Method | None = None,
    stop: StoppingRule | None = None,
    initial: VectorLike | None = None,
    bounds: Bounds | None = None,
    truth: VectorLike | None = None,
    callback: Callable[[State], object] | None = None,
    resume: State | None = None,
    interrupt: StoppingRule | None = None,
    robust: Robust | None = None,
) -> Result:
    """Find the parameter that explains the data. Collective.

    Args:
        model: The forward model F.
        data: The measurements y, with NaN for missing readings.
        noise_level: δ, the norm of the noise in the data space. It is absolute, not relative.
            With no ``method`` and no ``stop``, a fit that stays far above it is not converged.
        noise_std: The standard deviation of each reading, one for all, one for each kind of
            data, or a ``CorrelatedNoise``. Residuals are divided by it, and δ is then by default
            the expected norm of unit noise.
        method: By default ``LeastSquares()`` for a few numbers that the data can determine, and
            else ``RangeRelaxedLM(balanced=True)``.
        stop: By default the minimum, for a method that seeks one. For the others it is the
            discrepancy principle, or ``Plateau()`` if the noise is unknown.
        initial: x₀; by default the model's.
        bounds: (lower, upper), with None for an open side; or such a pair for each unknown.
        truth: If given, the history has the relative error of each iterate.
        callback: Called on every rank with the state, at the start and after each step.
        resume: A state of a run with the same arguments, to continue from.
        interrupt: A further rule that may end the run, such as a time limit. Unlike ``stop``, it
            replaces no default.
        robust: ``Huber()`` or ``StudentT()``, to find outliers and set them aside.

    Returns:
        The reconstruction, with how the run ended and its history.

    Raises:
        InputError: An argument is wrong.
        SolveError: The model fails at the start. A later failure shortens the step, or ends
            the run with the last good iterate.

    Example:
        ```python
        A = np.vander(np.arange(5.0), 2)
        line = ifem.ArrayModel(lambda x: A @ x, lambda x, h: A @ h, lambda x, d: d @ A, 2, 5)
        print(ifem.solve(line, [1.0, 2.9, 5.1, 7.0, 8.9]))
        ```
    """
    require_kind("model", model, ForwardModel, "a StationaryModel")
    require_kind("method", method, Method | None, "RangeRelaxedLM()")
    require_kind("stop", stop, StoppingRule | None, "Discrepancy()")
    require_kind("interrupt", interrupt, StoppingRule | None, "FixedSteps(10)")
    require_kind("robust", robust, Robust | None, "Huber()")
    require_kind("callback", callback, Callable | None, "a function")
    require_kind("resume", resume, State | None, "result.state or checkpoint.load()")
    level_to_reach = _level_to_reach(method, stop, noise_level, noise_std)
    method = method or automatic()
    meter = Meter(model)

    # Read the arguments.
    space = model.parameter_space
    noise = _StatedNoise(noise_level, noise_std, method.algorithm.likelihood)
    misfit, level = noise.weigh(model, data)
    start = model.initial if initial is None else space.vector(initial, "the initial guess")
    constraints = Constraints(model, bounds, start, method.radius)
    truth = None if truth is None else space.vector(truth, "the truth")

    # Settle the method, the start, the readings to fit and the stopping rule.
    first = Point(misfit, constraints.start)
    method, first, remarks = choose(method, stop, first, constraints, level is not None)
    constraints.start = first.x
    outliers = None
    if robust is not None:
        outliers = _find_outliers(robust, first, method, level, constraints)
        misfit, level = noise.weigh_without(misfit, outliers)
        first = Point(misfit, first.x)
        remarks += _remarks_on_outliers(model, outliers)
    stop = stop or method.default_stop(level)
    if interrupt is not None:
        stop = stop | interrupt

    # Iterate.
    run = Run(first, method, stop, level, constraints, truth, meter)
    state = run.start() if resume is None else run.restore(resume)
    state, verdict = run.finish(state, callback)

    # Report.
    if model.derivative_flaw:
        remarks.append(model.derivative_flaw)
    findings = run.report(state)
    if level_to_reach and findings.misfit_warning:
        verdict = _held_to_the_noise(verdict, run.answer, level_to_reach)
    result = _result(run, state, verdict, findings, noise_std, outliers, remarks)
    warning = verdict.reason if verdict.warn else findings.misfit_warning
    if warning is not None:
        warnings.warn(warning, ModelErrorWarning, stacklevel=2)
    return result


@dataclass(frozen=True)
class _StatedNoise:
    """This is the noise as the user stated it, and whether the method needs a likelihood."""

    level: float | None
    std: NoiseLike | None
    likelihood: bool

    def weigh(self, model: ForwardModel, data: VectorLike) -> tuple[Misfit, float | None]:
        """Return the misfit of the data, and δ in its norm if that is known. Collective."""
        return weigh_data(model, data, self.level, self.std, self.likelihood)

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


def _find_outliers(
    robust: Robust, first: Point, method: Method, level: float | None, constraints: Constraints
) -> NDArray[np.bool_]:
    """Return a mask of the outliers, found by trial fits with the method. Collective."""

    def fit(misfit: Misfit, last_fit: Vector) -> Vector:
        start, trial_level = method.algorithm.trial_fit(first.x, last_fit, level)
        stop = method.default_stop(trial_level)
        run = Run(Point(misfit, start), method, stop, trial_level, constraints)
        state, verdict = run.finish(run.start())
        _, answer = _chosen_iterate(state, verdict)
        return answer

    deviation = (level or 0.0) / first.misfit.unit_noise_level()
    return robust.wild_readings(first, deviation, fit)


def _remarks_on_outliers(model: ForwardModel, outliers: NDArray[np.bool_]) -> list[str]:
    count = int(total(model.data_space.comm, outliers.sum()))
    if count == 0:
        return []
    if count == 1:
        return ["1 outlier was set aside"]
    return [f"{count:,} outliers were set aside"]


def _level_to_reach(
    method: Method | None,
    stop: StoppingRule | None,
    noise_level: float | None,
    noise_std: NoiseLike | None,
) -> float | None:
    """Return δ if it is all that the user said about the run's end, so the fit must come near."""
    if method is None and stop is None and noise_std is None:
        return noise_level
    return None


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
    assumptions = Assumptions(
        data=misfit.readings(),
        noise=noise_std,
        freedom=findings.freedom,
        start=run.constraints.start,
        lower=run.constraints.lower,
        upper=run.constraints.upper,
        prior=findings.prior,
        branch=run.answer.linearization.branch,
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
    )
    if vector is run.answer.x:  # fill the cached property, so that F is not solved for again
        vars(result)["fitted"] = run.answer.linearization.value
    return result
