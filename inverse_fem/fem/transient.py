"""Time-dependent models from the UFL residual of one time step."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike

from inverse_fem.core.errors import InputError, SolveError, require_count
from inverse_fem.core.model import Linearization
from inverse_fem.core.shortcuts import shortcuts_allowed
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.boundary import Conditions
from inverse_fem.fem.derivatives.stage import Derivatives, by_coefficient
from inverse_fem.fem.equation import Equation, by_solver, solve_as_one
from inverse_fem.fem.forms import Variable, differentiate, inputs_of, involves, same
from inverse_fem.fem.forms.snapshot import Snapshot
from inverse_fem.fem.maps import LinearMap
from inverse_fem.fem.model import Observe, WeakFormModel
from inverse_fem.fem.solvers.linear import Options
from inverse_fem.fem.solvers.matrices import FormMatrix, assign
from inverse_fem.fem.stepping.affine import AffineStep
from inverse_fem.fem.stepping.clock import Clock, Scheduled
from inverse_fem.fem.stepping.replay import Replay
from inverse_fem.fem.stepping.start import Given, Start
from inverse_fem.fem.stepping.sweeps import Sweeps, TransientLinearization
from inverse_fem.fem.stepping.trajectory import Trajectory
from inverse_fem.fem.unknowns.binding import UnknownSpaces
from inverse_fem.fem.unknowns.coefficients import Coefficient

_FEWEST_STATES = 4

_STEPS_PER_MATRIX = 4
"""If a matrix serves fewer steps in a row, assembling each residual is the cheaper way."""


class TransientModel(WeakFormModel):
    """F(m) = observe(u) at several times, with the exact discrete adjoint. Collective.

    Args:
        residual: ``residual(u, u_prev, m, v, t, dt)`` returns the weak form of the step that
            ends at t. ``theta_scheme`` makes one.
        state_space: The function space of u.
        parameter_space: That of m; or a dict of them, and m is then a named tuple.
        times: The start, and the end of each step.
        initial_state: u at the start: a number, function, UFL expression or callable of x.
            Functions and constants in it are read anew for each solve.
        initial_state_from: In its place, a function from m to a UFL expression.
        observe_at: The times at which to observe; by default the end of each step. Between those,
            readings are interpolated. The data has an axis for them.
        on_step: Called with t before a step is computed, to set boundary values or sources.
            What it sets lasts until it sets it again. Calls may be repeated.
        max_states: About the most states that are held; the others are recomputed.
        experiments: As for ``StationaryModel``. ``residual``, ``initial_state_from``, ``on_step``
            and a function in ``bcs`` take each as a further argument. Their axis comes first.
        jumps: The times of sudden changes, perhaps the start. ``theta_scheme`` takes two backward
            Euler steps after each, so that Crank–Nicolson does not oscillate.

    The other arguments are those of ``StationaryModel``.

    Attributes:
        observed_steps: Those whose readings are needed.
        interpolation: From their readings to the data.
    """

    def __init__(
        self,
        residual: Callable[..., ufl.Form],
        state_space: fem.FunctionSpace,
        parameter_space: UnknownSpaces,
        *,
        times: ArrayLike,
        initial_state: Any = 0.0,
        initial_state_from: Callable[..., Any] | None = None,
        bcs: Conditions | Callable[[Any], Conditions] = (),
        observe: Observe = None,
        observe_at: ArrayLike | None = None,
        on_step: Callable[..., object] | None = None,
        initial: Any = None,
        positive: Any = False,
        max_states: int = 256,
        petsc_options: Options | None = None,
        null_space: Any = None,
        experiments: Sequence[Any] | None = None,
        jumps: ArrayLike = (),
    ) -> None:
        self._remember(TransientModel, locals())
        require_count("max_states", max_states, _FEWEST_STATES)
        self.max_states = max_states
        self.clock = clock = Clock(state_space.mesh, times, jumps, on_step)
        self.times = clock.times
        read_at, weights = clock.interpolation(observe_at)
        self.observed_steps = np.unique(weights.indices).astype(np.intp)
        self.interpolation = weights[:, self.observed_steps]
        super().__init__(
            state_space, parameter_space, observe, experiments, initial, positive, clock.t, read_at
        )

        u, m, v = self.symbols.u, self.symbols.m, ufl.TestFunction(state_space)
        self._previous = Variable(state_space)
        self._add_equations(
            lambda *case: residual(u, self._previous, m, v, clock.t, clock.dt, *case),
            bcs,
            lambda form, plain, moving: Equation(
                form, u, plain, petsc_options, self.counts, self._lenders(), null_space, moving
            ),
        )
        if not all(involves(inputs_of(each.form), [self._previous]) for each in self.equations):
            raise InputError("the residual of a time step does not depend on the previous state")

        given = Given(self.states, initial_state)
        self._recipe[1]["initial_state"] = given.value
        self._starts: list[Start] = []
        seen: list[tuple[Any, Vector]] = []
        for case in self.cases:
            expression = initial_state_from and initial_state_from(m, *case)
            self._starts.append(Start(given, expression, u, self.counts))
            seen = self._require_unchanged(seen, self._starts[-1].inputs)
        start_inputs = [each for start in self._starts for each in start.inputs]
        self._seal([*start_inputs, *clock.lagged])
        self._replays: dict[int, Replay] = {}
        self._affine_steps: dict[int, AffineStep | None] = {}
        self._memories: dict[int, FormMatrix] = {}
        self._sweeps: dict[tuple[Hashable, ...], Sweeps] = {}

    def linearize(self, parameter: Vector) -> Linearization:
        x = self.parameter_space.vector(parameter, "the parameter")
        own = self.own_experiments
        self.counts.forward += len(self.cases)
        replaying = self._begin(x, own)
        made = []

        def march() -> Vector:
            made.append(self._trajectory(own))
            blocks = self.layout.zeros(1, len(self.observed_steps))
            row_of = {int(step): row for row, step in enumerate(self.observed_steps)}
            for step, _, states in made[0].forwards(with_start=True):
                for index, state in zip(own, states, strict=True) if step in row_of else ():
                    self.go_to(step, index, state=state)
                    for block, observer in zip(blocks, self.observers[index], strict=True):
                        block[0, index, row_of[step]] = observer.read()
            return np.asarray(self.layout.pack(self.interpolated(blocks))[0])

        with replaying():
            value = self.joined(march)
        sweeps = partial(self._sweeps_of, own)
        return TransientLinearization(self, x, value, made[0], sweeps, replaying)

    def state(self, parameter: Any, experiment: int = 0) -> fem.Function:
        """The solution u at the end of the last step that is observed. Collective."""
        x = self.parameter_space.vector(parameter, "the parameter")
        index = range(len(self.cases))[experiment]
        self.counts.forward += 1
        own = range(index, index + 1)
        with self._begin(x, own)():
            for _, _, after in self._trajectory(own).forwards():
                last = after
        return self.states.function(last[0])

    def go_to(
        self, step: int, experiment: int, before: Vector | None = None, state: Vector | None = None
    ) -> None:
        """Give the forms their values for a step, and perhaps its two states. Collective."""
        self.clock.go_to(step, self._replays.get(experiment))
        self.unknowns.go_to(step)
        for function, values in ((self._previous, before), (self.symbols.u, state)):
            if values is not None:
                assign(function, values)

    def interpolated(self, blocks: list[Vector], transpose: bool = False) -> list[Vector]:
        """From blocks by observed step to blocks by time of reading, or the transpose of that."""
        weights = self.interpolation.T if transpose else self.interpolation
        results = []
        for block in blocks:
            by_time = np.moveaxis(block, 2, 0)
            product = weights @ by_time.reshape(len(by_time), -1)
            results.append(np.moveaxis(product.reshape(len(product), *by_time.shape[1:]), 0, 2))
        return results

    def keys(self, each: LinearMap) -> Sequence[Hashable]:
        """For each step, a key that is the same where the map's values are."""
        steps = range(1, int(self.observed_steps[-1]) + 1)
        if self._varies(each.inputs, but_for_schedules=True):
            return steps
        columns = [one.values[steps] for one in each.inputs if isinstance(one, Scheduled)]
        return list(zip(*columns, strict=True)) if columns else [None] * len(steps)

    def reads_states(self, each: LinearMap) -> bool:
        """Whether a map depends on the solution."""
        return involves(each.inputs, [self.symbols.u, self._previous])

    def _variables(self) -> list[fem.Function]:
        return [*super()._variables(), self._previous]

    def _formulas(self) -> dict[str, list[Any]]:
        starts = [start.expression for start in self._starts if start.expression is not None]
        return super()._formulas() | {"the initial state": starts}

    def _varies(self, inputs: Sequence[Any], but_for_schedules: bool = False) -> bool:
        """Whether any of these functions and constants may change from step to step."""
        for each in inputs:
            if isinstance(each, Scheduled):
                changes = not but_for_schedules and bool(np.ptp(each.values[1:]) > 0)
            elif isinstance(each, Coefficient):
                changes = each.timed
            else:
                is_state = each is self.symbols.u or each is self._previous
                changes = is_state or self.clock.on_step is not None
            if changes:
                return True
        return False

    def _lenders(self) -> list[Equation]:
        """List the equations whose matrix would be the same in any experiment with their form."""
        return [each for each in self.equations if self._is_common(each.jacobian_form)]

    def _is_common(self, form: ufl.Form) -> bool:
        """Return whether, in each step, a form's inputs have one value for all experiments."""
        inputs = inputs_of(form)
        if involves(inputs, [self._previous]):
            return False
        if self.clock.on_step is None:
            return True
        return all(isinstance(each, Scheduled | Coefficient) for each in inputs)

    def _is_internal(self, item: Any) -> bool:
        stepped = [self._previous, *self.clock.lagged.values()]
        return (
            super()._is_internal(item) or isinstance(item, Scheduled) or involves([item], stepped)
        )

    def _begin(self, parameter: Vector, own: range) -> Callable[[], AbstractContextManager[None]]:
        """Begin a solve. Return a maker of blocks in which its steps have the present inputs."""
        self.enter(parameter)
        inputs = self._snapshot()
        replays = {} if self.clock.on_step is None else {i: self._replay(i, inputs) for i in own}
        return partial(self._replaying, inputs, replays)

    def _replay(self, experiment: int, inputs: Snapshot) -> Replay:
        def on_step(t: float) -> None:
            assert self.clock.on_step is not None
            self.clock.on_step(t, *self.cases[experiment])

        read = list(self._starts[experiment].inputs)
        if self.observed_steps[0] == 0:
            read += [each for observer in self.observers[experiment] for each in observer.inputs]
        needs_start = bool(self.clock.lagged) or involves(read, inputs.inputs)
        return Replay(on_step, self.times, 0 if needs_start else 1, inputs, self.comm)

    @contextmanager
    def _replaying(self, inputs: Snapshot, replays: dict[int, Replay]) -> Iterator[None]:
        self._replays = replays
        with inputs.applied():
            yield

    def _trajectory(self, own: range) -> Trajectory:
        first = []
        for index in own:
            self.go_to(0, index)
            first.append(self._starts[index].state())
        capacity = (
            self.max_states if self._needs_states or not shortcuts_allowed() else _FEWEST_STATES
        )
        steps = int(self.observed_steps[-1])
        return Trajectory(partial(self._advance, own), np.array(first), steps, capacity)

    @cached_property
    def _needs_states(self) -> bool:
        """Whether some derivative may depend on the solution, so that it is worth keeping."""
        states = [self.symbols.u, self._previous]
        forms = (
            differentiate(equation.form, function)
            for equation in self.equations
            for function in (*states, *self.unknowns.coefficients)
        )
        if any(form is not None and involves(inputs_of(form), states) for form in forms):
            return True
        return not all(each.linear for own in self.observers for each in own)

    def _advance(self, own: range, step: int, before: Vector) -> Vector:
        after = np.empty_like(before)
        try:
            for rows in by_solver(self.equations[index].solver for index in own):
                after[rows] = self._solve_step([own[row] for row in rows], step, before[rows])
        except SolveError as error:
            raise SolveError(f"at t = {self.times[step]:g}, {error}") from error
        return after

    def _solve_step(self, experiments: list[int], step: int, before: Vector) -> Vector:
        """Return the states after a step, as rows, for experiments that share a solver."""
        equations = [self.equations[index] for index in experiments]
        after = np.empty_like(before)
        residuals = np.empty_like(before)
        self.go_to(step, experiments[0], before[0])
        as_one = all(map(self._affine, experiments)) and solve_as_one(equations)
        for row, (index, equation) in enumerate(zip(experiments, equations, strict=True)):
            if row:
                self.go_to(step, index, before[row])
            if (affine := self._affine(index)) is None:
                after[row] = equation.solve(before[row])
            elif as_one:
                after[row], residuals[row] = affine.posed(before[row])
            else:
                after[row] = equation.correct(*affine.posed(before[row]))
        return equations[0].correct(after, residuals) if as_one else after

    def _affine(self, experiment: int) -> AffineStep | None:
        """None where the matrices do not last, or Newton's method is needed."""
        if not shortcuts_allowed():
            return None
        if experiment not in self._affine_steps:
            equation = self.equations[experiment]
            keys = self.keys(equation.solver.matrix)
            lasts = _STEPS_PER_MATRIX * sum(a != b for a, b in pairwise(keys)) <= len(keys)
            self._affine_steps[experiment] = (
                AffineStep(equation, self._previous, self._memory(experiment), self._varies)
                if lasts and AffineStep.suits(equation, self._previous)
                else None
            )
        return self._affine_steps[experiment]

    def _memory(self, experiment: int) -> FormMatrix:
        """∂R/∂u_prev, which experiments share if it is the same for them."""
        if experiment not in self._memories or not shortcuts_allowed():
            form = differentiate(self.equations[experiment].form, self._previous)
            if form is None:
                raise InputError("the residual of a step does not depend on the previous state")
            if not shortcuts_allowed():
                return FormMatrix(form)
            shared = (
                each
                for each in self._memories.values()
                if not self._varies(each.inputs, but_for_schedules=True) and same(each.form, form)
            )
            self._memories[experiment] = next(shared, None) or FormMatrix(form)
        return self._memories[experiment]

    def _sweeps_of(self, own: range) -> Sweeps:
        key = (own, *(self.equations[index].solver for index in own))
        if key not in self._sweeps:
            coefficients, starts, steps = self.unknowns.coefficients, [], []
            for index in own:
                equation, sensitivities = self.equations[index], self.sensitivities[index]
                boundary = by_coefficient(self._starts[index].derivative, coefficients)
                starts.append(Derivatives(equation, sensitivities, boundary=boundary))
                steps.append(
                    Derivatives.of(equation, sensitivities, coefficients, self._memory(index))
                )
            self._sweeps[key] = Sweeps(self, own, starts, steps)
        return self._sweeps[key]
