"""Time-dependent models from the UFL residual of one time step.

This module sets a model up and runs a solve. The package ``stepping`` has the parts, and its
docstring says how they work together.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike

from inverse_fem.core.errors import InputError, require_count
from inverse_fem.core.model import Linearization
from inverse_fem.core.shortcuts import shortcuts_allowed
from inverse_fem.core.spaces import Vector, VectorLike
from inverse_fem.fem.boundary import Conditions
from inverse_fem.fem.complex.pairs import PairSpace
from inverse_fem.fem.complex.values import is_complex
from inverse_fem.fem.derivatives.stage import Derivatives, by_coefficient
from inverse_fem.fem.equation import Equation
from inverse_fem.fem.forms import Expression, Input, Variable, differentiate, inputs_of, involves
from inverse_fem.fem.forms.snapshot import Snapshot
from inverse_fem.fem.geometry.mapped import Geometry
from inverse_fem.fem.inputs import ExperimentInputs
from inverse_fem.fem.maps import LinearMap
from inverse_fem.fem.model import WeakFormModel
from inverse_fem.fem.solvers.linear import Options
from inverse_fem.fem.specification import NullSpace, Observe, Specification
from inverse_fem.fem.stepping.clock import Clock, Scheduled
from inverse_fem.fem.stepping.inputs import StepInputs
from inverse_fem.fem.stepping.linearization import ForwardSolve, Replaying, TransientLinearization
from inverse_fem.fem.stepping.readings import ReadingTimes
from inverse_fem.fem.stepping.replay import Replay
from inverse_fem.fem.stepping.start import GivenState, Start, in_space
from inverse_fem.fem.stepping.stepper import Stepper
from inverse_fem.fem.stepping.sweeps import Sweeps
from inverse_fem.fem.stepping.trajectory import Trajectory
from inverse_fem.fem.unknowns.binding import UnknownSpaces

_FEWEST_STATES = 4
"""A trajectory needs room for this many states."""


@dataclass(frozen=True, kw_only=True, eq=False)
class _TransientSpecification(Specification):
    """These are the arguments that only ``TransientModel`` takes."""

    times: ArrayLike
    initial_state: VectorLike
    initial_state_from: Callable[..., Expression] | None
    observe_at: ArrayLike | None
    on_step: Callable[..., object] | None
    max_states: int
    jumps: ArrayLike


class TransientModel(WeakFormModel):
    """Computes F(m) = observe(u) at several times, with the exact discrete adjoint. Collective.

    Args:
        residual: ``residual(u, u_prev, m, v, t, dt)`` returns the weak form of the step that
            ends at t. ``theta_scheme`` makes one.
        state_space: The function space of u.
        parameter_space: The space of m; or a dict of spaces, and m is then a named tuple.
        times: The start, and the end of each step.
        initial_state: The state at the start: a number, function, UFL expression or callable of
            x. Functions and constants in it are read anew for each solve.
        initial_state_from: A function from m to a UFL expression, in place of ``initial_state``.
        bcs: Dirichlet conditions and ``BoundaryValue``s, or a function from an experiment to them.
        observe: What is measured; by default the whole state. A dict names several kinds of data.
        observe_at: The times at which to observe; by default the end of each step. Between the
            ends of steps, readings are interpolated. The data has an axis for these times.
        on_step: Called with t before a step is computed, to set boundary values or sources.
            What it sets lasts until it sets it again. Calls may be repeated. It gets the
            step's end exactly as in ``times``, so ``t <= times[n]`` holds up to and in step n.
        initial: The default initial guess for m; 0, or 1 where m is positive.
        positive: Whether m must stay positive; or a dict that says so for each unknown.
        max_states: About the most states that are held; the others are recomputed.
        petsc_options: Options for the linear solver, such as ``{"pc_type": "gamg"}``.
        null_space: What a step leaves free: "constant", "rigid", or a list of functions.
        experiments: Anything that tells experiments apart. ``residual``, ``initial_state_from``,
            ``on_step`` and a function in ``bcs`` take each as a further argument. Their axis
            comes first in the data.
        jumps: The times of sudden changes, perhaps the start. ``theta_scheme`` takes two backward
            Euler steps after each, so that Crank–Nicolson does not oscillate. In the step that
            ends at a jump, ``t < jump`` still holds in the forms, but not in ``on_step``.
        geometry: How the unknown moves the mesh: a function ``(x, m)`` that returns the place of
            the node x in UFL, or a ``MovingBoundary``, or a list of those boundaries.

    Attributes:
        observed_steps: The steps whose readings are needed.
        interpolation: The matrix from their readings to the data.

    Example:
        ```python
        import ufl
        from dolfinx import fem

        mesh = ifem.box_mesh(MPI.COMM_WORLD, [4]).mesh
        decay = ifem.TransientModel(
            ifem.theta_scheme(lambda u, rate, v, t: rate * u * v * ufl.dx),
            fem.functionspace(mesh, ("Lagrange", 1)),
            ifem.ScalarSpace(mesh),
            times=np.linspace(0, 1, 21),
            initial_state=1.0,
            observe=ifem.PointSensors([[0.5]]),
        )
        assert np.isclose(decay(2.0)[-1, 0], np.exp(-2), rtol=0.01)
        ```
    """

    _specification: _TransientSpecification

    def __init__(
        self,
        residual: Callable[..., ufl.Form],
        state_space: fem.FunctionSpace,
        parameter_space: UnknownSpaces,
        *,
        times: ArrayLike,
        initial_state: VectorLike = 0.0,
        initial_state_from: Callable[..., Expression] | None = None,
        bcs: Conditions | Callable[[Any], Conditions] = (),
        observe: Observe = None,
        observe_at: ArrayLike | None = None,
        on_step: Callable[..., object] | None = None,
        initial: VectorLike | None = None,
        positive: bool | Mapping[str, bool] = False,
        max_states: int = 256,
        petsc_options: Options | None = None,
        null_space: NullSpace = None,
        experiments: Sequence[Any] | None = None,
        jumps: ArrayLike = (),
        geometry: Geometry = None,
    ) -> None:
        if geometry is not None and initial_state_from is None:
            initial_state_from = in_space(initial_state)
        specification = _TransientSpecification(
            residual=residual,
            state_space=state_space,
            parameter_space=parameter_space,
            times=times,
            initial_state=initial_state,
            initial_state_from=initial_state_from,
            bcs=bcs,
            observe=observe,
            observe_at=observe_at,
            on_step=on_step,
            initial=initial,
            positive=positive,
            max_states=max_states,
            petsc_options=petsc_options,
            null_space=null_space,
            experiments=experiments,
            jumps=jumps,
            geometry=geometry,
        )
        require_count("max_states", max_states, _FEWEST_STATES)
        self.max_states = max_states
        self.clock = Clock(state_space.mesh, times, jumps, on_step)
        self.times = self.clock.times
        self._readings = ReadingTimes(*self.clock.interpolation(observe_at))
        self.observed_steps = self._readings.steps
        self.interpolation = self._readings.weights
        super().__init__(specification, t=self.clock.t, times=self._readings.times)

        last_step = self._readings.last_step
        previous = self._written_previous
        if self.symbols.u is not self._written.u:
            previous = self._splitting.pair(previous)
        self._step_inputs = StepInputs(
            self.clock, self.unknowns, (self.symbols.u, previous), last_step, self._splitting
        )
        self._add_step_equations()
        self._stepper = Stepper(self.equations, self._step_inputs, self.times)

        given = GivenState(self.states, initial_state)
        self._specification = replace(specification, initial_state=given.value)
        self._starts = self._make_starts(given)
        start_inputs = [item for start in self._starts for item in start.inputs]
        self._seal([*start_inputs, *self.clock.lagged])
        followed = [item for follower in self.unknowns.followers for item in follower.inputs]
        if on_step is not None and involves(followed, self._user_inputs.inputs):
            raise InputError(
                "a source's place holds a Constant, which on_step might change; write the place "
                "with numbers, unknowns and t"
            )
        moving_the_mesh = self.unknowns.further_inputs()
        constants = [item for item in moving_the_mesh if type(item) is fem.Constant]
        if on_step is not None and constants:
            raise InputError(
                "the geometry holds a Constant, which on_step might change; a shape cannot change "
                "with the time, so write it with numbers and unknowns"
            )
        self._sweeps: dict[tuple[Hashable, ...], Sweeps] = {}

    def linearize(self, parameter: Vector) -> Linearization:
        x = self.parameter_space.vector(parameter, "the parameter")
        experiments = self.own_experiments
        self.counts.forward += len(self.cases)
        inputs_of_this_solve = self._begin_solve(x, experiments)
        with inputs_of_this_solve():
            with self._failing_together():
                trajectory = self._trajectory(experiments)
                data = self._read_along(trajectory, experiments)
            value = self._sum_over_copies(data)
        solve = ForwardSolve(
            trajectory=trajectory,
            inputs=self._step_inputs,
            readings=self._readings,
            replaying=inputs_of_this_solve,
            sweeps=partial(self._sweeps_of, experiments),
        )
        return TransientLinearization(self, x, value, solve)

    def fineness(self) -> dict[str, float]:
        return super().fineness() | {"time steps": len(self.times) - 1}

    def state(self, parameter: VectorLike, experiment: int = 0) -> fem.Function:
        """Solve the equation in time. Collective.

        Args:
            parameter: The value of m.
            experiment: The index of the experiment.

        Returns:
            The solution u at the end of the last step that is observed.
        """
        x = self.parameter_space.vector(parameter, "the parameter")
        index = range(len(self.cases))[experiment]
        self.counts.forward += 1
        experiments = range(index, index + 1)
        inputs_of_this_solve = self._begin_solve(x, experiments)
        with inputs_of_this_solve():
            for _, _, after in self._trajectory(experiments).forwards():
                last_state = after[0]
        return self.states.function(last_state)

    def go_to(
        self, step: int, experiment: int, before: Vector | None = None, state: Vector | None = None
    ) -> None:
        """Give the forms their values for a step. Collective.

        ``on_step`` is called for each step up to this one, from the inputs' present values.

        Args:
            step: The step's number; 0 is the start.
            experiment: The index of the experiment.
            before: The entries of u_prev, if they are to be set.
            state: The entries of u, if they are to be set.
        """
        if self.clock.on_step is not None:
            self.clock.go_to(step, self._new_replay(experiment, self._snapshot()))
        self._step_inputs.go_to(step, experiment, before, state)

    def interpolated(self, blocks: list[Vector], transpose: bool = False) -> list[Vector]:
        """Return ``blocks`` by step as blocks by observed time, or apply the ``transpose``."""
        return self._readings.interpolate(blocks, transpose)

    def keys(self, each: LinearMap) -> Sequence[Hashable]:
        """Return a key for every step. Where keys are equal, so are the values of ``each``."""
        return self._step_inputs.keys(each)

    def reads_states(self, each: LinearMap) -> bool:
        """Return whether the map ``each`` depends on the solution."""
        return self._step_inputs.include_a_state(each.inputs)

    def _residual_arguments(self) -> tuple[Expression, ...]:
        u = self._written.u
        self._written_previous = Variable(u.function_space)
        v = ufl.TestFunction(u.function_space)
        return u, self._written_previous, self._written.m, v, self.clock.t, self.clock.dt

    def _has_complex_state(self) -> bool:
        start = self._specification.initial_state
        has_complex_start = any(map(self._splitting.applies_to, self._start_expressions))
        return super()._has_complex_state() or has_complex_start or is_complex(start, self.mesh)

    @cached_property
    def _start_expressions(self) -> list[Expression | None]:
        """Return what ``initial_state_from`` gives for each experiment, or None without it."""
        from_unknown = self._specification.initial_state_from
        if from_unknown is None:
            return [None] * len(self.cases)
        experiment_inputs = ExperimentInputs(self.mesh.comm, len(self.cases))
        expressions = []
        for case in self.cases:
            expressions.append(ufl.as_ufl(from_unknown(self._written.m, *case)))
            experiment_inputs.check_and_add(inputs_of(expressions[-1]))
        return expressions

    def _add_step_equations(self) -> None:
        previous = self._step_inputs.previous
        self._add_equations()
        for equation in self.equations:
            if not involves(inputs_of(equation.form), [previous]):
                raise InputError(
                    "the residual of a time step does not depend on the previous state"
                )

    def _make_starts(self, given: GivenState) -> list[Start]:
        """Return the initial state of each experiment."""
        space = self.states.function_space
        starts = []
        for expression in self._start_expressions:
            if expression is not None and isinstance(space, PairSpace):
                expression = space.put_together(self._splitting.parts(expression))
            starts.append(Start(given, expression, self.symbols.u, self.counts, self._spreading))
        return starts

    def _begin_solve(self, parameter: Vector, experiments: range) -> Replaying:
        """Put a parameter into the forms, and note the user's inputs as they are now.

        Returns:
            A function that opens a block in which the inputs have those values again. The solve
            runs in such a block, and so does each of its derivatives later.
        """
        self.enter(parameter)
        user_inputs = self._snapshot()
        replays = {}
        if self.clock.on_step is not None:
            replays = {index: self._new_replay(index, user_inputs) for index in experiments}
        return partial(self._step_inputs.replaying, user_inputs, replays)

    def _new_replay(self, experiment: int, user_inputs: Snapshot) -> Replay:
        """Prepare the calls of ``on_step``. It is called for the start only if that matters."""

        def on_step(t: float) -> None:
            assert self.clock.on_step is not None
            self.clock.on_step(t, *self.cases[experiment])

        read_at_start = list(self._starts[experiment].inputs)
        if self._readings.include_the_start:
            for observer in self.observers[experiment]:
                read_at_start += observer.inputs
        # ``on_step`` is called for the start if the first step needs lagged values, or if the
        # initial state or a reading at the start uses an input that it may set.
        may_be_set = [*user_inputs.inputs, *self._splitting.copies]
        start_matters = bool(self.clock.lagged) or involves(read_at_start, may_be_set)
        first_step = 0 if start_matters else 1
        return Replay(on_step, self.times, first_step, user_inputs, self.comm)

    def _trajectory(self, experiments: range) -> Trajectory:
        """Compute the initial states. The steps are taken as the trajectory is traversed."""
        initial_states = []
        for index in experiments:
            self._step_inputs.go_to(0, index)
            initial_states.append(self._starts[index].state())
        keep_states = self._derivatives_need_states or not shortcuts_allowed()
        capacity = self.max_states if keep_states else _FEWEST_STATES
        advance = partial(self._stepper.advance, experiments)
        return Trajectory(advance, np.array(initial_states), self._readings.last_step, capacity)

    def _read_along(self, trajectory: Trajectory, experiments: range) -> Vector:
        """Take all steps, and return the data, with zeros for any other experiments."""
        blocks = self.layout.zeros(1, len(self._readings.steps))
        for step, _, states in trajectory.forwards(with_start=True):
            row = self._readings.row_of_step.get(step)
            if row is None:
                continue
            for index, state in zip(experiments, states, strict=True):
                self._step_inputs.go_to(step, index, after=state)
                for block, observer in zip(blocks, self.observers[index], strict=True):
                    block[0, index, row] = observer.read()
        return np.asarray(self.layout.pack(self._readings.interpolate(blocks))[0])

    @cached_property
    def _derivatives_need_states(self) -> bool:
        """Return whether some derivative may depend on the solution, which is then kept."""
        functions = [self.symbols.u, self._step_inputs.previous, *self.unknowns.coefficients]
        for equation in self.equations:
            for function in functions:
                form = differentiate(equation.form, function)
                if form is not None and self._step_inputs.include_a_state(inputs_of(form)):
                    return True
        return not all(observer.linear for row in self.observers for observer in row)

    def _sweeps_of(self, experiments: range) -> Sweeps:
        """Return some experiments' derivatives, made once for each choice of shared solvers."""
        key = (experiments, *(self.equations[index].solver for index in experiments))
        if key not in self._sweeps:
            self._sweeps[key] = self._new_sweeps(experiments)
        return self._sweeps[key]

    def _new_sweeps(self, experiments: range) -> Sweeps:
        coefficients = self.unknowns.coefficients
        starts = []
        steps = []
        for index in experiments:
            equation = self.equations[index]
            sensitivities = self.sensitivities[index]
            # The start is a stage in which the whole state is prescribed, like a boundary value.
            prescribed = by_coefficient(self._starts[index].derivative, coefficients)
            starts.append(Derivatives(equation, sensitivities, boundary=prescribed))
            previous = self._stepper.previous_matrix(index)
            steps.append(Derivatives.of(equation, sensitivities, coefficients, previous))
        return Sweeps(
            starts,
            steps,
            inputs=self._step_inputs,
            readings=self._readings,
            coefficients=coefficients,
            reading_spaces=[observer.space for observer in self.observers[0]],
            max_states=self.max_states,
        )

    def _variant(self, **changes: Any) -> "TransientModel":
        return TransientModel(**replace(self._specification, **changes).arguments())

    def _matrix_lenders(self) -> list[Equation]:
        are_common = self._step_inputs.are_common_to_experiments
        return [equation for equation in self.equations if are_common(equation.jacobian_form)]

    def _variables(self) -> list[fem.Function]:
        return [*super()._variables(), self._step_inputs.previous]

    def _is_internal(self, item: Input) -> bool:
        if super()._is_internal(item) or isinstance(item, Scheduled):
            return True
        copies = [*self.clock.lagged.values(), *self._splitting.copies]
        return involves([item], [self._step_inputs.previous, *copies])
