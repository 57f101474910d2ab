"""The one loop that runs every method on every model. Begin with ``Run.finish``.

Here ``state`` is the whole run's ``State``. The algorithm's own state is one part of it, which is
``state.memory`` to the run and ``at.state`` to the algorithm.
"""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from inverse_fem.core.errors import InputError, SolveError
from inverse_fem.core.interruption import stop_if_asked
from inverse_fem.core.method_state import MethodState
from inverse_fem.core.model import ForwardModel, SolveCounts
from inverse_fem.core.parallel import anywhere
from inverse_fem.core.result import Record, State
from inverse_fem.core.spaces import Vector
from inverse_fem.core.status import Status
from inverse_fem.methods.constraints import Constraints
from inverse_fem.methods.inertia import Inertia
from inverse_fem.methods.method import Method
from inverse_fem.methods.penalties import bind
from inverse_fem.methods.protocol.algorithm import Findings
from inverse_fem.methods.protocol.situation import Cache, Situation
from inverse_fem.methods.protocol.step import Step
from inverse_fem.methods.scaling.balance import balance
from inverse_fem.methods.stopping import OnSignal, Progress, StoppingRule, Verdict, alternatives
from inverse_fem.noise import Point
from inverse_fem.noise.kinds import relative_noise, under_noise

_SAME_RESIDUAL = 1e-6
"""A resumed state must give its residual again to this share, on any number of ranks."""

_RESUME_SLACK = 1e-8
"""A resumed residual may also be off by this share of the first: a tiny one is not repeatable."""

_AT_THE_EDGE = 1e-6
"""If the model fails within this relative distance, x is at the edge of where it can be solved."""

_MOST_REVISIONS = 10
"""The noise may be estimated anew this often between two steps. Once or twice is usual."""


class Meter:
    """A meter counts the solves and the time that a model has taken since the meter was made."""

    def __init__(self, model: ForwardModel) -> None:
        self._model = model
        self.restart(SolveCounts(), 0.0)

    def restart(self, counts: SolveCounts, seconds: float) -> None:
        """Go on counting from these figures."""
        self._counted = self._model.counts - counts
        self._began = time.perf_counter() - seconds

    @property
    def counts(self) -> SolveCounts:
        """Return the solves so far."""
        return self._model.counts - self._counted

    @property
    def seconds(self) -> float:
        """Return the time so far."""
        return time.perf_counter() - self._began


class Run:
    """A run holds the settings, and the model's evaluations at the current state. Collective.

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
        self.point = first
        self.answer = first
        self.method = method
        self.algorithm = method.algorithm
        self.stop = stop
        self.noise_level = noise_level
        self.constraints = constraints
        self.truth = truth
        self.model = first.misfit.model
        self.space = first.parameter_space
        self.meter = meter or Meter(self.model)
        self.metric = bind(method.penalty, self.space)
        self._first_misfit = first.misfit
        self._last_situation: Situation | None = None
        self._cache: Cache = {}

    def start(self) -> State:
        """Return the state before the first step."""
        x = self.point.x
        history = (self._record(0),)
        state = State(
            parameter=x,
            iterate=x,
            point=x,
            history=history,
            counts=self.meter.counts,
            memory=self.algorithm.start(),
        )
        return self._keep_candidates(state)

    def restore(self, state: State) -> State:
        """Go to a state of an earlier run with the same settings, and return it."""
        if np.shape(state.point) != (self.space.size,):
            raise InputError("the state to resume belongs to another mesh or parameter space")
        memory = self.algorithm.start().restored_from(state.memory)
        misfit = under_noise(self._first_misfit, memory.noise)
        self.point = Point(misfit, state.point)
        is_same = state.parameter is state.point
        self.answer = self.point if is_same else Point(misfit, state.parameter)

        saved = state.history[-1].residual
        tolerance = _SAME_RESIDUAL * saved + _RESUME_SLACK * state.history[0].residual
        if abs(self.answer.norm - saved) > tolerance:
            raise InputError(
                "the state to resume belongs to other data or another model: its residual was "
                f"{saved:.6g}, and is now {self.answer.norm:.6g}"
            )
        self.meter.restart(state.counts, state.history[-1].seconds)
        return replace(state, memory=memory)

    def finish(
        self, state: State, callback: Callable[[State], object] | None = None
    ) -> tuple[State, Verdict]:
        """Take steps until there is a verdict, and return it with the last state.

        Raises:
            InterruptedWorkError: A signal has come, and the stopping rule has no verdict for it.
        """
        judges_signals = any(isinstance(rule, OnSignal) for rule in alternatives(self.stop))
        while True:
            if not judges_signals:
                stop_if_asked()
            if callback is not None:
                callback(state)
            try:
                state = self._revise_noise(state)
                verdict = self._judge(state)
                after_step = self._step(state) if verdict is None else None
                if after_step is None:
                    at = self._situation(state)
                    verdict = verdict or self.algorithm.judge_stall(at, self.method.tau)
                    after_step = self._try_again(state, verdict)
                    if after_step is None:
                        return state, verdict
            except SolveError as error:
                return state, Verdict.of(Status.STEP_FAILED, step=state.iteration + 1, error=error)
            state = after_step

    def report(self, state: State) -> Findings:
        """Return what the method can tell of the last state."""
        return self.algorithm.report(self._situation(state))

    def _situation(self, state: State) -> Situation:
        """Return what the method may know of the current state. Each point has one situation."""
        if self._last_situation is None or self._last_situation.point is not self.point:
            assert isinstance(state.memory, MethodState)
            self._last_situation = Situation(
                point=self.point,
                metric=self.metric,
                history=state.history,
                noise_level=self.noise_level or 0.0,
                constraints=self.constraints,
                anchor=self.constraints.start - self.point.x if self.method.anchored else None,
                state=state.memory,
                run_cache=self._cache,
            )
        return self._last_situation

    def _revise_noise(self, state: State) -> State:
        """Weigh the data by the method's estimate of the noise, if none is stated.

        New weights make a new objective, so the method's state starts afresh.
        """
        if self.noise_level is not None:
            return state
        for _ in range(_MOST_REVISIONS):
            at = self._situation(state)
            weighted_noise = self.algorithm.revised_noise(at)
            if weighted_noise is None:
                break
            # The estimate is of readings that are already divided by the last relative noise.
            # Multiplying by that gives deviations under the first weights.
            noise = tuple((weighted_noise * relative_noise(at.state.noise)).tolist())
            self.point = self.point.under(under_noise(self._first_misfit, noise))
            self.answer = self.point
            record = replace(state.history[-1], residual=self.point.norm)
            memory = replace(self.algorithm.start_again(at.state), noise=noise)
            state = replace(state, history=(*state.history[:-1], record), memory=memory)
        return state

    def _judge(self, state: State) -> Verdict | None:
        """Return the verdict on this state, or None to go on."""
        progress = Progress(state.history, self.noise_level, self._gradient_norm)
        verdict = self.algorithm.judge(self._situation(state), self.stop, progress)
        if verdict is None and state.iteration >= self.method.max_iterations:
            return Verdict.of(Status.ITERATION_LIMIT, steps=state.iteration)
        return verdict

    def _gradient_norm(self) -> float:
        return self.space.norm(self.space.riesz(self.answer.descent))

    def _step(self, state: State) -> State | None:
        """Take one step, shortened until the control accepts it. Return None if it never does.

        Raises:
            SolveError: The model fails even at the shortest trial.
        """
        at = self._situation(state)
        self.metric.update(self.point.x - at.centre)
        if self.method.balanced:
            at = balance(at)
        step = self.algorithm.step(at)

        length = 1.0
        failure: SolveError | None = None
        while (move := step.move(length)) is not None:
            x = self.constraints.project(at.point.x + move, at.point.x)
            if failure is not None and self._is_at_the_edge(x):
                break
            try:
                trial = step.corrected(Point(at.point.misfit, x))
                if self.method.control.accepts(at, step, trial):
                    return self._accept(state, at, step, length, trial)
                failure = None
            except SolveError as error:
                failure = error
            length *= self.method.control.shrink

        if failure is not None:
            raise failure
        return None

    def _try_again(self, state: State, verdict: Verdict) -> State | None:
        """Go to where the method wants to try again, if it does. The move counts as a step."""
        if state.iteration >= self.method.max_iterations:
            return None
        at = self._situation(state)
        attempt = self.algorithm.next_attempt(at, verdict)
        if attempt is None:
            return None
        x, memory = attempt
        step = Step(x - at.point.x, damping=1.0, state=memory)
        return self._accept(state, at, step, 0.0, Point(at.point.misfit, x))

    def _is_at_the_edge(self, next_trial: Vector) -> bool:
        """Return whether the trial after a failed one is too near ``point`` to be worth a solve.

        Each entry is compared by itself, since a norm would hide the small ones.
        """
        moved = np.abs(next_trial - self.point.x) > _AT_THE_EDGE * np.abs(next_trial)
        return not anywhere(self.space.comm, moved.any())

    def _accept(
        self, state: State, at: Situation, step: Step, length: float, trial: Point
    ) -> State:
        """Move to the trial point, and return the new state. If the model fails, nothing moves."""
        memory = step.state_after(at, length, trial)
        # The run sets the noise and the sizes, so they stay even if the step made a fresh state.
        memory = replace(memory, noise=at.state.noise, sizes=at.state.sizes)
        distance = self.space.norm(trial.x - state.iterate)
        weight, point, answer = self._extrapolate(state, trial, distance, length)
        answer.evaluate()
        point.evaluate()
        self.point = point
        self.answer = answer

        record = replace(
            self._record(state.iteration + 1),
            damping=step.damping,
            linear_residual=step.linear_residual,
            residual_range=step.residual_range,
            krylov_iterations=step.krylov_iterations,
            step_length=length,
            effort=state.history[-1].effort + length / step.damping,
            change=distance / max(self.space.norm(trial.x), np.finfo(float).tiny),
            inertia=weight,
        )
        history = (*state.history, record)
        moved = State(
            parameter=answer.x,
            iterate=trial.x,
            point=point.x,
            history=history,
            counts=self.meter.counts,
            kept=state.kept,
            memory=memory,
        )
        return self._keep_candidates(moved)

    def _extrapolate(
        self, state: State, trial: Point, distance: float, length: float
    ) -> tuple[float, Point, Point]:
        """Return the weight θ of the inertia, the next step's start, and the new answer."""
        inertia = self.method.inertia
        if not isinstance(inertia, Inertia) or length != 1:  # a shortened step drops its momentum
            return 0.0, trial, trial
        from_the_start = self.space.norm(trial.x - self.constraints.start)
        weight = inertia.weight(state.iteration + 1, distance, from_the_start)
        if weight == 0:
            return 0.0, trial, trial

        ahead = trial.x + weight * (trial.x - state.iterate)
        point = Point(trial.misfit, self.constraints.project(ahead, trial.x, ball=False))
        answer = point if inertia.answers_with_point else trial
        return weight, point, answer

    def _keep_candidates(self, state: State) -> State:
        """Return the state with just those answers that the stopping rule may return to."""
        wanted = self.stop.candidates(state.history)
        answers = {**state.kept, state.iteration: state.parameter}
        kept = {iteration: x for iteration, x in answers.items() if iteration in wanted}
        return replace(state, kept=kept)

    def _record(self, iteration: int) -> Record:
        residual = self.answer.norm
        error = None if self.truth is None else self.model.relative_error(self.answer.x, self.truth)
        solves = self.meter.counts.pde_solves
        return Record(iteration, residual, error, pde_solves=solves, seconds=self.meter.seconds)
