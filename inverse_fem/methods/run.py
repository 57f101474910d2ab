"""The one loop that runs every method on every model."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from inverse_fem.core.errors import InputError, SolveError
from inverse_fem.core.model import ForwardModel, SolveCounts
from inverse_fem.core.parallel import anywhere
from inverse_fem.core.result import Record, State
from inverse_fem.core.spaces import Vector
from inverse_fem.methods.constraints import Constraints
from inverse_fem.methods.inertia import Inertia
from inverse_fem.methods.method import Method
from inverse_fem.methods.penalties import bind
from inverse_fem.methods.plateau import unreachable
from inverse_fem.methods.scaling.balance import balance
from inverse_fem.methods.steps import Minimiser, Situation, Step, StepRule
from inverse_fem.methods.stopping import Progress, StoppingRule, Verdict
from inverse_fem.methods.verification import verified
from inverse_fem.noise import Point
from inverse_fem.noise.kinds import relative_noise, under_noise

_SAME_RESIDUAL = 1e-6
"""A resumed state must give its residual again to this share, on any number of ranks."""

_SOLVER_ERROR = 1e-8
"""A residual below this share of the first one is the error of the model's own solvers."""

_AT_THE_EDGE = 1e-6
"""If the model fails within this relative distance, x is at the edge of where it can be solved."""

_MOST_REVISIONS = 10
"""The noise may be estimated anew this often between two steps. Once or twice is usual."""

_BLIND = (
    "the derivative sees nothing: the misfit's gradient is zero here, so no step can help; try "
    "another initial guess, and if the unknown is in a condition, write a smooth step in its place"
)


class _NoDescentError(SolveError):
    """The model solves along the step, but the objective does not fall."""


class Meter:
    """The solves and the time that a model has taken since this was made."""

    def __init__(self, model: ForwardModel) -> None:
        self._model = model
        self.restart(SolveCounts(), 0.0)

    def restart(self, counts: SolveCounts, seconds: float) -> None:
        """Go on counting from these figures."""
        self._counted = self._model.counts - counts
        self._began = time.perf_counter() - seconds

    @property
    def counts(self) -> SolveCounts:
        """The solves so far."""
        return self._model.counts - self._counted

    @property
    def seconds(self) -> float:
        """The time so far."""
        return time.perf_counter() - self._began


class Run:
    """The settings of one run, and the model's evaluations at its current state. Collective.

    Attributes:
        point: Where the next step starts.
        answer: The current answer. It differs from ``point`` only under Nesterov's momentum.
    """

    def __init__(
        self,
        first: Point,
        method: Method,
        stop: StoppingRule,
        noise_level: float | None,
        constraints: Constraints,
        truth: Vector | None = None,
        meter: Meter | None = None,
    ) -> None:
        self.point = self.answer = first
        self._misfit = first.misfit
        self.method = method
        self.stop = stop
        self.noise_level = noise_level
        self.constraints = constraints
        self.truth = truth
        self.model = first.misfit.model
        self.space = first.parameter_space
        self.meter = meter or Meter(self.model)
        self.metric = bind(method.penalty, self.space)
        self._situation: Situation | None = None

    def start(self) -> State:
        """The state before the first step."""
        x = self.point.x
        return self._keep(State(x, x, x, (self._record(0),), self.meter.counts))

    def restore(self, state: State) -> State:
        """Go to a state of an earlier run with the same settings."""
        misfit = under_noise(self._misfit, state.memory.get("noise"))
        if np.shape(state.point) != (self.space.size,):
            raise InputError("the state to resume belongs to another mesh or parameter space")
        self.point = Point(misfit, state.point)
        same = state.parameter is state.point
        self.answer = self.point if same else Point(misfit, state.parameter)

        saved = state.history[-1].residual
        tolerance = _SAME_RESIDUAL * saved + _SOLVER_ERROR * state.history[0].residual
        if abs(self.answer.norm - saved) > tolerance:
            raise InputError(
                "the state to resume belongs to other data or another model: its residual was "
                f"{saved:.6g}, and is now {self.answer.norm:.6g}"
            )
        self.meter.restart(state.counts, state.history[-1].seconds)
        return state

    def finish(
        self, state: State, callback: Callable[[State], object] | None = None
    ) -> tuple[State, Verdict]:
        """Take steps until there is a verdict."""
        while True:
            if callback is not None:
                callback(state)
            try:
                state = self.reweigh(state)
                if verdict := self.judge(state):
                    return state, verdict
                state = self.advance(state)
            except SolveError as error:
                return state, self._give_up(state, error)

    def situation(self, state: State) -> Situation:
        """What the step from the current state starts from."""
        last = self._situation
        if last is None or last.point is not self.point:
            anchor = self.constraints.start - self.point.x if self.method.anchored else None
            last = self._situation = Situation(
                self.point,
                self.metric,
                state.history,
                self.noise_level or 0.0,
                self.constraints,
                anchor,
                state.memory,
                {} if last is None else last.workspace,
            )
        return last

    def reweigh(self, state: State) -> State:
        """The state under a minimiser's own estimate of the noise, if none is stated."""
        rule = self.method.rule
        if not isinstance(rule, Minimiser) or self.noise_level is not None:
            return state

        for _ in range(_MOST_REVISIONS):
            found = rule.revised_noise(self.situation(state))
            if found is None:
                break
            noise = (found * relative_noise(state.memory.get("noise"))).tolist()
            self.point = self.answer = self.point.under(under_noise(self._misfit, noise))
            history = (*state.history[:-1], replace(state.history[-1], residual=self.point.norm))
            state = replace(state, history=history, memory={"noise": noise})
        return state

    def judge(self, state: State) -> Verdict | None:
        """Whether to stop, and why."""
        at, rule, last = self.situation(state), self.method.rule, state.history[-1]

        def gradient_norm() -> float:
            return self.space.norm(self.space.riesz(self.answer.descent))

        def minimum() -> Verdict | None:
            return rule.verdict(at, stalled=False) if isinstance(rule, Minimiser) else None

        if state.iteration == 1 and last.change == 0 and self._is_blind():
            return Verdict(False, _BLIND)
        verdict = self.stop.check(Progress(state.history, self.noise_level, gradient_norm, minimum))
        if not isinstance(rule, Minimiser):
            verdict = verdict and verified(verdict, at)
            if verdict is None and last.residual == 0:
                return Verdict(True, "the model fits the data exactly")
            if verdict is None and last.change == 0 and self._is_blind():
                return Verdict(False, _BLIND)
            if verdict is None and last.change == 0 and at.free is not None:
                reason = "the bounds keep the parameter from fitting the data any better"
                return Verdict(False, reason)
        if verdict is None and state.iteration >= self.method.max_iterations:
            return Verdict(False, f"the limit of {state.iteration} iterations was reached")
        return verdict

    def advance(self, state: State) -> State:
        """Take one step, shortened until the control accepts it."""
        method, at = self.method, self.situation(state)
        self.metric.update(self.point.x - self.constraints.start)
        if method.balanced:
            at = balance(at)
        rule = method.rule
        step = rule.step(at) if isinstance(rule, StepRule) else method.krylov.step(rule, at)

        length = 1.0
        failure = None
        while (move := step.move(length)) is not None:
            x = self.constraints.project(at.point.x + move, at.point.x)
            if failure and self._is_at_the_edge(x):
                break
            try:
                trial = step.corrected(Point(at.point.misfit, x))
                if method.control.accepts(at, step, trial):
                    memory = {**at.memory, **step.memory(length, trial)}
                    return self._move(replace(state, memory=memory), step, length, trial)
                failure = None
            except SolveError as error:
                failure = error
            length *= method.control.shrink
        raise failure or _NoDescentError("no step along the search direction lowers the residual")

    def _is_blind(self) -> bool:
        """Whether a misfit is left, of which a method that regularises gets no gradient at all."""
        if isinstance(self.method.rule, Minimiser) or self.point.norm == 0:
            return False
        return not anywhere(self.space.comm, self.point.descent.any())

    def _is_at_the_edge(self, failing: Vector) -> bool:
        """Whether every entry is all but at ``point``; a norm would hide the small entries."""
        moved = np.abs(failing - self.point.x) > _AT_THE_EDGE * np.abs(failing)
        return not anywhere(self.space.comm, moved.any())

    def _give_up(self, state: State, error: SolveError) -> Verdict:
        if not isinstance(error, _NoDescentError):
            return Verdict(False, f"step {state.iteration + 1} failed: {error}")
        if isinstance(self.method.rule, Minimiser):
            verdict = self.method.rule.verdict(self.situation(state), stalled=True)
            advice = "check the derivative with taylor_test, or try another start"
            return verdict or Verdict(False, f"{error}, yet this is no minimum; {advice}")
        if self._is_blind():
            return Verdict(False, _BLIND)

        residual = state.history[-1].residual
        if self.noise_level and residual > self.method.tau * self.noise_level:
            if state.iteration == 0:
                advice = "check the units of the data and its times, and the model"
                return Verdict(False, f"at the initial guess, {error}; {advice}", warn=True)
            return Verdict(False, unreachable(residual, self.noise_level), warn=True)
        return Verdict(residual <= _SOLVER_ERROR * state.history[0].residual, str(error))

    def _move(self, state: State, step: Step, length: float, trial: Point) -> State:
        """The state after an accepted step. Changes nothing if the model fails there."""
        norm, inertia = self.space.norm, self.method.inertia
        iteration = state.iteration + 1
        move = trial.x - state.iterate
        distance = norm(move)

        point = answer = trial
        weight = 0.0
        if isinstance(inertia, Inertia) and length == 1:  # a shortened step drops its momentum
            weight = inertia.weight(iteration, distance, norm(trial.x - self.constraints.start))
            if weight:
                ahead = self.constraints.project(trial.x + weight * move, trial.x, ball=False)
                point = Point(trial.misfit, ahead)
                answer = point if inertia.answers_with_point else trial
        _ = answer.norm, point.norm  # the model may fail here, before anything has changed
        self.point, self.answer = point, answer

        record = replace(
            self._record(iteration),
            damping=step.damping,
            linear_residual=step.linear_residual,
            residual_range=step.residual_range,
            krylov_iterations=step.krylov_iterations,
            step_length=length,
            effort=state.history[-1].effort + length / step.damping,
            change=distance / max(norm(trial.x), np.finfo(float).tiny),
            inertia=weight,
        )
        history = (*state.history, record)
        counts = self.meter.counts
        return self._keep(
            State(answer.x, trial.x, point.x, history, counts, state.kept, state.memory)
        )

    def _keep(self, state: State) -> State:
        """The state with just those answers that the stopping rule may return to."""
        wanted = self.stop.candidates(state.history)
        answers = {**state.kept, state.iteration: state.parameter}
        return replace(state, kept={k: x for k, x in answers.items() if k in wanted})

    def _record(self, iteration: int) -> Record:
        residual = self.answer.norm
        error = None if self.truth is None else self.model.relative_error(self.answer.x, self.truth)
        solves = self.meter.counts.pde_solves
        return Record(iteration, residual, error, pde_solves=solves, seconds=self.meter.seconds)
