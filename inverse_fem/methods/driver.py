"""``solve``: from the user's arguments to a run, and from its last state to a result."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.errors import ModelErrorWarning, SolveError, require_kind
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.parallel import total
from inverse_fem.core.result import Assumptions, Result, State
from inverse_fem.core.spaces import Vector
from inverse_fem.methods.choice import (
    AUTOMATIC,
    automatic,
    default_stopping_rule as default_stopping_rule,
    settle_method,
)
from inverse_fem.methods.constraints import Constraints
from inverse_fem.methods.method import Method
from inverse_fem.methods.plateau import unreachable
from inverse_fem.methods.run import Meter, Run
from inverse_fem.methods.scaling.level import levelled
from inverse_fem.methods.steps import Findings, Minimiser
from inverse_fem.methods.stopping import StoppingRule, Verdict
from inverse_fem.noise import Misfit, Point
from inverse_fem.noise.kinds import weigh_data
from inverse_fem.noise.robust import Robust
from inverse_fem.noise.scatter import FAR_FROM_STATED, UNEXPLAINED


def solve(
    model: ForwardModel,
    data: Any,
    *,
    noise_level: float | None = None,
    noise_std: Any = None,
    method: Method | None = None,
    stop: StoppingRule | None = None,
    initial: Any = None,
    bounds: Any = None,
    truth: Any = None,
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
        robust: ``Huber()`` or ``StudentT()``, to find wild readings and set them aside.

    Raises:
        InputError: An argument is wrong.
        SolveError: The model fails at the start. A later failure shortens the step, or ends
            the run with the last good iterate.
    """
    require_kind("model", model, ForwardModel, "a StationaryModel")
    require_kind("method", method, Method | None, "RangeRelaxedLM()")
    require_kind("stop", stop, StoppingRule | None, "Discrepancy()")
    require_kind("interrupt", interrupt, StoppingRule | None, "FixedSteps(10)")
    require_kind("robust", robust, Robust | None, "Huber()")
    require_kind("callback", callback, Callable | None, "a function")
    require_kind("resume", resume, State | None, "result.state or checkpoint.load()")

    meter = Meter(model)
    space = model.parameter_space
    must_reach_noise = method is None and stop is None and noise_std is None
    method = method or automatic()
    likelihood = isinstance(method.rule, Minimiser) and method.rule.likelihood
    misfit, level = weigh_data(model, data, noise_level, noise_std, likelihood)
    start = model.initial if initial is None else space.vector(initial, "the initial guess")
    constraints = Constraints(model, bounds, start, method.radius)
    truth = None if truth is None else space.vector(truth, "the truth")

    first = Point(misfit, constraints.start)
    is_automatic = method.name == AUTOMATIC
    method = settle_method(method, stop, first, level is not None)
    remarks = []
    stops_early = is_automatic and not isinstance(method.rule, Minimiser)
    if stops_early and (better := levelled(first, constraints)) is not None:
        constraints.start, first = better, Point(misfit, better)
        remarks.append("the initial guess was far off, and was first scaled to fit the data")

    wild = None
    if robust is not None:
        wild = _wild_readings(robust, first, method, level, constraints)
        kept, before = misfit.readings(without=wild), misfit.unit_noise_level()
        misfit, level = weigh_data(model, kept, noise_level, noise_std, likelihood)
        if level and noise_level and noise_std is None and not likelihood:
            level *= misfit.unit_noise_level() / before
        first = Point(misfit, first.x)
        if count := int(total(model.data_space.comm, wild.sum())):
            remarks.append(f"{count:,} wild reading{'s were' if count > 1 else ' was'} set aside")

    stop = stop or default_stopping_rule(method, level)
    stop = stop if interrupt is None else stop | interrupt
    run = Run(first, method, stop, level, constraints, truth, meter)
    state, verdict = run.finish(run.start() if resume is None else run.restore(resume), callback)
    if model.derivative_flaw:
        remarks.append(model.derivative_flaw)
    result = _result(run, state, verdict, noise_std)
    result = replace(result, set_aside=wild, remarks=(*remarks, *result.remarks))

    unexplained = [note for note in result.notes if note.startswith(UNEXPLAINED)]
    if must_reach_noise and noise_level and unexplained and result.converged:
        # The note rules out chance. δ itself is in the model's norm, without the kinds' weights.
        difference = misfit.data - run.answer.linearization.value
        residual = model.data_space.norm(np.where(misfit.present, difference, 0.0))
        if residual > FAR_FROM_STATED * noise_level:
            verdict = Verdict(False, unreachable(residual, noise_level), warn=True)
            result = replace(result, converged=False, reason=verdict.reason)

    if result.vector is run.answer.x:  # so that it is not solved for again
        vars(result)["fitted"] = run.answer.linearization.value
    for message in [verdict.reason] if verdict.warn else unexplained:
        warnings.warn(message, ModelErrorWarning, stacklevel=2)
    return result


def _wild_readings(
    robust: Robust, first: Point, method: Method, level: float | None, constraints: Constraints
) -> NDArray[np.bool_]:
    """Its trial fits cannot know the noise, which wild readings swell; but MAP needs it."""
    goes_on = isinstance(method.rule, Minimiser)
    told = level if goes_on else None

    def fit(misfit: Misfit, last: Vector) -> Vector:
        start = Point(misfit, last if goes_on else first.x)
        run = Run(start, method, default_stopping_rule(method, told), told, constraints)
        state, verdict = run.finish(run.start())
        return state.kept.get(
            -1 if verdict.iteration is None else verdict.iteration, state.parameter
        )

    noise = (level or 0.0) / first.misfit.unit_noise_level()
    return robust.wild_readings(first, noise, fit)


def _result(run: Run, state: State, verdict: Verdict, noise_std: Any) -> Result:
    chosen = state.iteration
    if verdict.iteration is not None and verdict.iteration in state.kept:
        chosen = verdict.iteration

    findings = _findings(run, state)
    misfit = run.point.misfit
    rule = run.method.rule
    has_prior = isinstance(rule, Minimiser) and rule.likelihood
    assumptions = Assumptions(
        data=misfit.readings(),
        noise=noise_std,
        freedom=findings.freedom,
        start=run.constraints.start,
        lower=run.constraints.lower,
        upper=run.constraints.upper,
        prior=run.metric if has_prior else None,
        branch=run.answer.linearization.branch,
    )
    return Result(
        run.model,
        state.kept.get(chosen, state.parameter),
        verdict.converged,
        verdict.reason,
        chosen,
        run.noise_level,
        state,
        method=run.method.name,
        estimates=findings.estimates,
        noise_std=None if findings.noise is None else findings.noise * misfit.deviations,
        remarks=findings.remarks,
        assumptions=assumptions,
    )


def _findings(run: Run, state: State) -> Findings:
    if isinstance(run.method.rule, Minimiser):
        try:
            return run.method.rule.findings(run.situation(state))
        except SolveError as error:
            return Findings(remarks=(f"the errors of the fit are unknown: {error}",))
    if run.noise_level:
        return Findings(noise=run.noise_level / run.point.misfit.unit_noise_level())
    return Findings()
