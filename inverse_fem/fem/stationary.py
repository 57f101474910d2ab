"""Stationary models from a UFL residual."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from inverse_fem.core.errors import InputError, SolveError
from inverse_fem.core.metric import Metric
from inverse_fem.core.model import Linearization
from inverse_fem.core.spaces import Operator, Vector
from inverse_fem.fem.equation import Equation, pull, push, refresh
from inverse_fem.fem.model import WeakFormLinearization, WeakFormModel
from inverse_fem.fem.observations import Observation
from inverse_fem.fem.solvers.garbage import collect_garbage
from inverse_fem.fem.solvers.linear import Options
from inverse_fem.fem.solvers.matrices import assign
from inverse_fem.fem.spaces import UnknownSpaces

type Conditions = Sequence[fem.DirichletBC]


class StationaryModel(WeakFormModel):
    """F(m) = observe(u), where ``residual(u, m, v)`` vanishes for all v. Collective.

    Args:
        residual: Returns the weak form, linear or not. With ``experiments`` it takes each of
            them as a fourth argument.
        state_space: The function space of u: scalar, vector or mixed.
        parameter_space: That of m; or a dict of them, and m is then a named tuple.
        bcs: Dirichlet conditions, or a function from an experiment to them.
        observe: What is measured; by default the whole state.
        experiments: Anything that tells experiments apart, such as their sources. The data
            gets a leading axis for them. Those with the same matrix share its factors.
        initial: The default initial guess for m; 0, or 1 where m is positive.
        positive: Whether m must stay positive; or a dict that says so for each unknown.
        state_guess: Where Newton's method starts when it has no earlier state.
        petsc_options: Options for the linear solver, such as ``{"pc_type": "gamg"}``.
        null_space: What the equation leaves free, as for ``Equation``.
        equation_type: A subclass of ``Equation`` that assembles or solves in its own way.

    Attributes:
        equations: One for each experiment.
    """

    _equation_type: type[Equation] = Equation

    def __init__(
        self,
        residual: Callable[..., ufl.Form],
        state_space: fem.FunctionSpace,
        parameter_space: UnknownSpaces,
        *,
        bcs: Conditions | Callable[[Any], Conditions] = (),
        observe: Observation | None = None,
        experiments: Sequence[Any] | None = None,
        initial: Any = None,
        positive: Any = False,
        state_guess: Any = 0.0,
        petsc_options: Options | None = None,
        null_space: Any = None,
        equation_type: type[Equation] | None = None,
    ) -> None:
        cases: list[tuple[Any, ...]] = [()] if experiments is None else [(e,) for e in experiments]
        if not cases:
            raise InputError("experiments is empty; leave it out for a single experiment")
        series = None if experiments is None else ("experiment", np.arange(1, len(cases) + 1))
        super().__init__(state_space, parameter_space, observe, series, initial, positive)
        u, v = fem.Function(state_space), ufl.TestFunction(state_space)
        self.equations: list[Equation] = []
        self._equations = self.equations
        make = equation_type or self._equation_type
        for case in cases:
            form = residual(u, self._unknowns.symbol, v, *case)
            conditions = bcs(*case) if callable(bcs) else bcs
            first = self._equations[0] if self._equations else None
            self._equations.append(
                make(form, u, conditions, petsc_options, self.counts, first, null_space=null_space)
            )
        self._couplings = [
            [equation.derivative(function) for function in self._unknowns.functions]
            for equation in self._equations
        ]
        self._require_every_unknown(self._couplings)
        self._one_matrix = all(e.solver is self._equations[0].solver for e in self._equations)
        self._guess = self.states.vector(state_guess, "state_guess")
        self._latest: list[Vector] | None = None

    def linearize(self, parameter: Vector) -> Linearization:
        x = self.parameter_space.vector(parameter, "the parameter")
        return StationaryLinearization(self, x, self._solve(x))

    def state(self, parameter: Any, experiment: int = 0) -> fem.Function:
        """The solution u for a parameter. Collective."""
        x = self.parameter_space.vector(parameter, "the parameter")
        return self.states.function(self._solve(x)[experiment])

    def preconditioner(self, damping: float, metric: Metric) -> Operator | None:
        """A symmetric approximation of (JᵀGJ + αR)⁻¹ for the step. A subclass may know one."""
        return None

    def _solve(self, parameter: Vector) -> list[Vector]:
        collect_garbage(self.comm)
        self._assembled_for = None
        self._unknowns.assign(parameter)
        self.counts.forward += len(self._equations)
        if self._latest is not None and not all(e.linear for e in self._equations):
            try:
                pairs = zip(self._equations, self._latest, strict=True)
                self._latest = [equation.solve(warm) for equation, warm in pairs]
                return self._latest
            except SolveError:
                self._latest = None
        self._latest = [equation.solve(self._guess) for equation in self._equations]
        return self._latest

    def _solve_linearized(self, rhs: Vector, transpose: bool, accuracy: float) -> Vector:
        """One solve for each experiment, as a block if they share their matrix."""
        first = self._equations[0]
        if self._one_matrix:
            block = first.solver.solve(first.constrain(rhs), transpose=transpose, accuracy=accuracy)
            return first.constrain(block)
        return np.array(
            [
                e.constrain(e.solver.solve(e.constrain(b), transpose=transpose, accuracy=accuracy))
                for e, b in zip(self._equations, rhs, strict=True)
            ]
        )


class StationaryLinearization(WeakFormLinearization):
    """Jh = −CA⁻¹Bh, with A = ∂R/∂u, B = ∂R/∂m and the observation C."""

    model: StationaryModel

    def __init__(self, model: StationaryModel, parameter: Vector, states: list[Vector]) -> None:
        value = np.concatenate([model._observer.apply(state) for state in states])
        super().__init__(model, parameter, value)
        self._states = states

    def _assemble(self) -> None:
        if self._take_over():
            for index, equation in enumerate(self.model._equations):
                assign(equation.state, self._states[index])
                refresh(equation.solver.matrix, *self.model._couplings[index])

    def apply(self, direction: Vector) -> Vector:
        self._assemble()
        model = self.model
        model.counts.tangent += len(self._states)
        directions = model._unknowns.expand(direction)
        rhs = np.zeros((len(self._states), model.states.size))
        for couplings, row in zip(model._couplings, rhs, strict=True):
            push(couplings, directions, row)
        tangents = model._solve_linearized(rhs, False, self.accuracy)
        return np.concatenate([model._observer.apply(tangent) for tangent in tangents])

    def transpose(self, dual: Vector) -> Vector:
        self._assemble()
        model = self.model
        model.counts.adjoint += len(self._states)
        rows = dual.reshape(len(self._states), model._observer.space.size)
        rhs = np.array([model._observer.transpose(row) for row in rows])
        adjoints = model._solve_linearized(rhs, True, self.accuracy)
        gradients = model._unknowns.zeros()
        for couplings, adjoint in zip(model._couplings, adjoints, strict=True):
            pull(couplings, adjoint, gradients)
        return model._unknowns.select(gradients)

    def preconditioner(self, damping: float, metric: Metric) -> Operator | None:
        return self.model.preconditioner(damping, metric)
