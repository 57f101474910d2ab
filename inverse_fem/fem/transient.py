"""Time-dependent models from the UFL residual of one time step."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike

from inverse_fem.core.errors import InputError, SolveError, require_count
from inverse_fem.core.model import Linearization
from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.equation import Equation, pull, push, refresh
from inverse_fem.fem.model import WeakFormLinearization, WeakFormModel
from inverse_fem.fem.observations import Observation
from inverse_fem.fem.solvers.garbage import collect_garbage
from inverse_fem.fem.solvers.linear import LinearSolver, Options
from inverse_fem.fem.solvers.matrices import FormMatrix, assign
from inverse_fem.fem.spaces import UnknownSpaces
from inverse_fem.fem.trajectory import Trajectory

MATRIX_BUDGET = 400e6
"""Bytes on each rank for keeping the matrices of all time steps between sweeps."""


def theta_scheme(
    spatial: Callable[..., ufl.Form], theta: float = 0.5, capacity: Any = 1.0
) -> Callable[..., ufl.Form]:
    """The step residual of c ∂u/∂t + A(u) = 0, given ``spatial(u, m, v, t)``, the weak form of A.

    θ = 1 is backward Euler and θ = ½ Crank–Nicolson. The ``capacity`` c is a number, a UFL
    expression, or a function of m.
    """
    if not 0 <= theta <= 1:
        raise InputError(f"theta must be between 0 and 1, not {theta}")

    def residual(u: Any, previous: Any, m: Any, v: Any, t: Any, dt: Any) -> ufl.Form:
        from_m = callable(capacity) and not isinstance(capacity, ufl.core.expr.Expr)
        form = ufl.inner((capacity(m) if from_m else capacity) * (u - previous) / dt, v) * ufl.dx
        if theta > 0:
            form += theta * spatial(u, m, v, t)
        if theta < 1:
            form += (1 - theta) * spatial(previous, m, v, t - dt)
        return form

    return residual


@dataclass(frozen=True)
class _StepMatrices:
    """∂R/∂u with its solver, ∂R/∂u_prev, and ∂R/∂m for each unknown."""

    solver: LinearSolver
    memory: FormMatrix
    couplings: list[FormMatrix | None]


class TransientModel(WeakFormModel):
    """F(m) = observe(u) at several times, with the exact discrete adjoint. Collective.

    Args:
        residual: ``residual(u, u_prev, m, v, t, dt)`` returns the weak form of the step that
            ends at t. ``theta_scheme`` makes one.
        state_space: The function space of u.
        parameter_space: That of m; or a dict of them, and m is then a named tuple.
        times: The start, and the end of each step.
        initial_state: u at the start: a number, function, UFL expression or callable of x.
        initial_state_from: In its place, a function from m to a UFL expression.
        observe_at: The times at which to observe, among ``times``; by default all but the start.
            The data has a leading axis for them.
        on_step: Called with t before a step is computed, to set boundary values or sources.
            Steps may be repeated, in any order.
        max_states: About the most states that are held; the others are recomputed.

    The other arguments are those of ``StationaryModel``.
    """

    def __init__(
        self,
        residual: Callable[..., ufl.Form],
        state_space: fem.FunctionSpace,
        parameter_space: UnknownSpaces,
        *,
        times: ArrayLike,
        initial_state: Any = 0.0,
        initial_state_from: Callable[[Any], Any] | None = None,
        bcs: Sequence[fem.DirichletBC] = (),
        observe: Observation | None = None,
        observe_at: ArrayLike | None = None,
        on_step: Callable[[float], object] | None = None,
        initial: Any = None,
        positive: Any = False,
        max_states: int = 256,
        petsc_options: Options | None = None,
        null_space: Any = None,
    ) -> None:
        require_count("max_states", max_states, 4)
        self.times = np.array(times, dtype=float)
        self._durations = _durations(self.times)
        observed = _observed_steps(self.times, observe_at)
        series = ("time", self.times[observed])
        super().__init__(state_space, parameter_space, observe, series, initial, positive)
        self._row_of = {int(step): row for row, step in enumerate(observed)}
        self._steps, self._max_states, self._on_step = int(observed.max()), max_states, on_step
        u, self._previous = fem.Function(state_space), fem.Function(state_space)
        self._t, self._dt = fem.Constant(self.mesh, 0.0), fem.Constant(self.mesh, 1.0)
        m, v = self._unknowns.symbol, ufl.TestFunction(state_space)
        form = residual(u, self._previous, m, v, self._t, self._dt)
        self._equation = Equation(form, u, bcs, petsc_options, self.counts, null_space=null_space)
        memory = self._equation.derivative(self._previous)
        if memory is None:
            raise InputError("the residual of a time step does not depend on the previous state")
        couplings = [self._equation.derivative(f) for f in self._unknowns.functions]
        self._matrices = _StepMatrices(self._equation.solver, memory, couplings)
        self._first = self.states.vector(initial_state, "initial_state")
        self._projection: Equation | None = None
        self._first_couplings: list[FormMatrix | None] = [None] * len(couplings)
        if initial_state_from is not None:
            form = ufl.inner(u - initial_state_from(m), v) * ufl.dx
            self._projection = Equation(form, u, (), None, self.counts)
            self._first_couplings = list(map(self._projection.derivative, self._unknowns.functions))
        self._require_every_unknown([couplings, self._first_couplings])

    def linearize(self, parameter: Vector) -> Linearization:
        parameter = self.parameter_space.vector(parameter, "the parameter")
        trajectory = self._trajectory(parameter)
        rows = np.empty((len(self._row_of), self._observer.space.size))
        for n, before, after in trajectory.forwards():
            if n == 1:
                self._observe(0, before, rows)
            self._observe(n, after, rows)
        return _TransientLinearization(self, parameter, rows.ravel(), trajectory)

    def state(self, parameter: Any) -> fem.Function:
        """The solution u at the last observed time. Collective."""
        trajectory = self._trajectory(self.parameter_space.vector(parameter, "the parameter"))
        for _, _, after in trajectory.forwards():
            last = after
        return self.states.function(last)

    def _trajectory(self, parameter: Vector) -> Trajectory:
        collect_garbage(self.comm)
        self._assembled_for = None
        self._unknowns.assign(parameter)
        self.counts.forward += 1
        first = self._first if self._projection is None else self._projection.solve(self._first)
        return Trajectory(self._advance, first, self._steps, self._max_states)

    def _observe(self, n: int, state: Vector, rows: Vector) -> None:
        if n in self._row_of:
            rows[self._row_of[n]] = self._observer.apply(state)

    def _enter(self, n: int, before: Vector) -> None:
        self._t.value, self._dt.value = self.times[n], self._durations[n - 1]
        if self._on_step is not None:
            self._on_step(float(self.times[n]))
        assign(self._previous, before)

    def _advance(self, n: int, before: Vector) -> Vector:
        self._enter(n, before)
        try:
            return self._equation.solve(before)
        except SolveError as error:
            raise SolveError(f"at t = {self.times[n]:g}, {error}") from error

    @cached_property
    def _stored(self) -> list[_StepMatrices] | None:
        """Matrices for every step, if they fit in memory. Those that never change are shared."""
        shared = self._matrices
        changing = [self._equation.state, self._previous, self._t]
        changing += [self._dt] if np.ptp(self._durations) else []

        def varies(matrix: Any) -> bool:
            return matrix is not None and (bool(self._on_step) or matrix.depends_on(*changing))

        def own(matrix: Any) -> Any:
            return matrix.twin() if varies(matrix) else matrix

        jacobian = shared.solver.matrix
        # Bytes for an entry: 12 in a matrix, and about ten times that in its factors.
        costs = [(jacobian, 130), (shared.memory, 12), *((c, 12) for c in shared.couplings)]
        size = sum(cost * matrix.entries() for matrix, cost in costs if matrix and varies(matrix))
        budget = MATRIX_BUDGET * self.comm.size
        if self._steps >= self._max_states or self._steps * total(self.comm, size) > budget:
            return None
        return [
            _StepMatrices(
                self._equation.new_solver(own(jacobian)) if varies(jacobian) else shared.solver,
                own(shared.memory),
                [own(coupling) for coupling in shared.couplings],
            )
            for _ in range(self._steps)
        ]


class _TransientLinearization(WeakFormLinearization):
    """Aₙu̇ₙ = −Pₙu̇ₙ₋₁ − Bₙh forwards in time, and its transpose backwards."""

    model: TransientModel

    def __init__(
        self, model: TransientModel, parameter: Vector, value: Vector, trajectory: Trajectory
    ) -> None:
        super().__init__(model, parameter, value)
        self._trajectory = trajectory

    def _sweep(self, backwards: bool) -> Iterator[tuple[int, _StepMatrices]]:
        """Each step with its matrices, assembled now unless they are stored."""
        model, trajectory = self.model, self._trajectory
        stored = model._stored
        if not self._take_over() and stored is not None:
            steps = list(enumerate(stored, start=1))
            yield from reversed(steps) if backwards else steps
            return
        model._assembled_for = None
        for n, before, after in trajectory.backwards() if backwards else trajectory.forwards():
            matrices = model._matrices if stored is None else stored[n - 1]
            model._enter(n, before)
            assign(model._equation.state, after)
            refresh(matrices.solver.matrix, matrices.memory, *matrices.couplings)
            yield n, matrices
        model._assembled_for = self._token

    def apply(self, direction: Vector) -> Vector:
        model, constrain = self.model, self.model._equation.constrain
        model.counts.tangent += 1
        directions = model._unknowns.expand(direction)
        rows = np.empty((len(model._row_of), model._observer.space.size))
        tangent = np.zeros(model.states.size)
        if (projection := self._projection()) is not None:
            push(model._first_couplings, directions, tangent)
            tangent = projection.solve(tangent, accuracy=self.accuracy)
        model._observe(0, tangent, rows)
        for n, step in self._sweep(backwards=False):
            rhs = -(step.memory @ tangent)
            push(step.couplings, directions, rhs)
            tangent = constrain(step.solver.solve(constrain(rhs), accuracy=self.accuracy))
            model._observe(n, tangent, rows)
        return rows.ravel()

    def transpose(self, dual: Vector) -> Vector:
        model, constrain = self.model, self.model._equation.constrain
        model.counts.adjoint += 1
        rows = dual.reshape(len(model._row_of), model._observer.space.size)
        gradients, rhs = model._unknowns.zeros(), np.zeros(model.states.size)
        for n, step in self._sweep(backwards=True):
            if n in model._row_of:
                rhs += model._observer.transpose(rows[model._row_of[n]])
            adjoint = step.solver.solve(constrain(rhs), transpose=True, accuracy=self.accuracy)
            pull(step.couplings, constrain(adjoint), gradients)
            rhs = -step.memory.transposed(adjoint)
        if (projection := self._projection()) is not None:
            if 0 in model._row_of:
                rhs += model._observer.transpose(rows[model._row_of[0]])
            pull(model._first_couplings, projection.solve(rhs, accuracy=self.accuracy), gradients)
        return model._unknowns.select(gradients)

    def _projection(self) -> LinearSolver | None:
        """The solver that makes the initial state from m, with its couplings assembled."""
        model = self.model
        if model._projection is None:
            return None
        if model._assembled_for is not self._token:
            model._assembled_for = None
            model._unknowns.assign(self._parameter)
        refresh(model._projection.solver.matrix, *model._first_couplings)
        return model._projection.solver


def _durations(times: Vector) -> Vector:
    """The step lengths. Those that differ by rounding alone are made equal, to share factors."""
    durations = np.diff(times) if times.ndim == 1 else np.zeros(0)
    if not len(durations) or not np.all(np.isfinite(durations) & (durations > 0)):
        raise InputError("times must be an increasing list of at least two numbers")
    for n in range(1, len(durations)):
        if abs(durations[n] - durations[n - 1]) <= 1e-9 * durations[n]:
            durations[n] = durations[n - 1]
    return durations


def _observed_steps(times: Vector, observe_at: ArrayLike | None) -> np.ndarray:
    if observe_at is None:
        return np.arange(1, len(times))
    wanted = np.atleast_1d(np.asarray(observe_at, dtype=float))
    steps = np.searchsorted((times[1:] + times[:-1]) / 2, wanted)
    if len(off := wanted[~(np.abs(times[steps] - wanted) <= 1e-3 * np.diff(times).min())]):
        raise InputError(f"observe_at has {off[0]:g}, which is not among the times")
    if len(set(steps)) < len(steps) or not steps.any():
        raise InputError("observe_at needs distinct times, and at least one after the start")
    return steps
