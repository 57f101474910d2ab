"""The tangent and the adjoint of one stage of a model: a stationary solve, or a time step.

For each experiment, with the coefficients m and the state before the stage u⁻, the tangent is

    u̇ = Gṁ − A⁻¹(Pu̇⁻ + Bṁ + LGṁ),        ẏ = Cu̇ + Dṁ.

A is ∂R/∂u with the Dirichlet rows and columns taken out, and L the same with them in. G is the
derivative of the Dirichlet values. P is ∂R/∂u⁻ and B is ∂R/∂m. C and D are the derivatives of the
readings y by u and m. The start of a time-dependent model is a stage whose state has G alone.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from dolfinx import fem

from inverse_fem.core.spaces import Vector
from inverse_fem.fem.equation import Equation, by_solver
from inverse_fem.fem.maps import LinearMap
from inverse_fem.fem.observations.observers import Observer
from inverse_fem.fem.solvers.linear import LinearSolver
from inverse_fem.fem.unknowns.binding import Changes, Gradients
from inverse_fem.fem.unknowns.coefficients import Coefficient

type Maps = list[tuple[int, LinearMap]]
"""Each map comes with the index of the coefficient that it acts on."""


@dataclass(frozen=True)
class Sensitivity:
    """Holds the derivatives of one observer: C by the state, and D by the coefficients."""

    state: LinearMap | None
    coefficients: Maps

    @classmethod
    def of(
        cls, observer: Observer, state: fem.Function, coefficients: list[Coefficient]
    ) -> "Sensitivity":
        """Differentiate an observer by the state and the coefficients. Collective."""
        return cls(observer.derivative(state), by_coefficient(observer.derivative, coefficients))

    def maps(self) -> list[LinearMap]:
        """List C and every D that does not vanish."""
        maps = [] if self.state is None else [self.state]
        return maps + [linear_map for _, linear_map in self.coefficients]

    def replacing(self, substitute: Callable[[LinearMap], LinearMap]) -> "Sensitivity":
        """Return the same derivatives with a substitute for each map."""
        coefficients = _substituted(self.coefficients, substitute)
        state = None if self.state is None else substitute(self.state)
        return Sensitivity(state, coefficients)


@dataclass(frozen=True)
class Derivatives:
    """Holds the maps of this module's formulas, for one experiment.

    Attributes:
        sensitivities: C and D of each observer.
        solver: The solver for A; None at the start.
        couplings: B.
        boundary: G.
        lifting: L, if there is a G.
        previous: P, in a time step.
    """

    equation: Equation
    sensitivities: list[Sensitivity]
    solver: LinearSolver | None = None
    couplings: Maps = field(default_factory=list)
    boundary: Maps = field(default_factory=list)
    lifting: LinearMap | None = None
    previous: LinearMap | None = None

    @classmethod
    def of(
        cls,
        equation: Equation,
        sensitivities: list[Sensitivity],
        coefficients: list[Coefficient],
        previous: LinearMap | None = None,
    ) -> "Derivatives":
        """Differentiate an equation, without assembling anything yet. Collective."""
        couplings = by_coefficient(equation.derivative, coefficients)
        boundary: Maps = []
        for condition in equation.moving:
            boundary += by_coefficient(condition.derivative, coefficients)
        lifting = equation.lifting if boundary else None
        return cls(equation, sensitivities, equation.solver, couplings, boundary, lifting, previous)

    def maps(self) -> Iterator[LinearMap]:
        """Yield every map that does not vanish."""
        if self.solver is not None:
            yield self.solver.matrix
        if self.lifting is not None:
            yield self.lifting
        if self.previous is not None:
            yield self.previous
        for _, linear_map in (*self.couplings, *self.boundary):
            yield linear_map
        for sensitivity in self.sensitivities:
            yield from sensitivity.maps()

    def refresh(self) -> None:
        """Bring all maps to the present values of the model's functions. Collective."""
        for linear_map in self.maps():
            linear_map.refresh()

    def replacing(
        self, substitute: Callable[[LinearMap], LinearMap], solver: LinearSolver | None
    ) -> "Derivatives":
        """Return the same derivatives with another solver, and a substitute for each other map."""
        return replace(
            self,
            solver=solver,
            couplings=_substituted(self.couplings, substitute),
            boundary=_substituted(self.boundary, substitute),
            lifting=None if self.lifting is None else substitute(self.lifting),
            previous=None if self.previous is None else substitute(self.previous),
            sensitivities=[sensitivity.replacing(substitute) for sensitivity in self.sensitivities],
        )


@dataclass(frozen=True)
class Stage:
    """Applies the derivatives of some experiments in one step.

    All vectors have a row for each direction. Every method is collective.
    """

    experiments: Sequence[Derivatives]
    step: int
    accuracy: float

    def tangents(self, changes: Changes, before: Sequence[Vector] = ()) -> list[Vector]:
        """Return u̇ of each experiment, given ṁ and the tangents u̇⁻ of the stage before."""
        loads = []
        boundary_changes = []
        for index, derivatives in enumerate(self.experiments):
            load = np.zeros((changes.count, derivatives.equation.size))
            boundary_changes.append(self._push(derivatives.boundary, changes))
            if derivatives.previous is not None:
                load -= derivatives.previous @ before[index]
            if derivatives.couplings:
                load -= self._push(derivatives.couplings, changes)
            if derivatives.lifting is not None:
                load -= derivatives.lifting @ boundary_changes[-1]
            loads.append(load)

        tangents = self.solve(loads, transpose=False)
        for derivatives, tangent, boundary_change in zip(
            self.experiments, tangents, boundary_changes, strict=True
        ):
            if derivatives.boundary:
                tangent += boundary_change
        return tangents

    def read(self, tangents: Sequence[Vector], changes: Changes, into: Sequence[Vector]) -> None:
        """Write ẏ into an array for each observer, indexed by direction and experiment."""
        for index, (derivatives, tangent) in enumerate(
            zip(self.experiments, tangents, strict=True)
        ):
            for sensitivity, block in zip(derivatives.sensitivities, into, strict=True):
                block[:, index] = self._push(sensitivity.coefficients, changes)
                if sensitivity.state is not None:
                    block[:, index] += sensitivity.state @ tangent

    def read_transposed(
        self, duals: Sequence[Vector], loads: Sequence[Vector], into: Gradients
    ) -> None:
        """Apply the transpose of ``read``: add Cᵀd to each load, and Dᵀd to the gradients."""
        for index, (derivatives, load) in enumerate(zip(self.experiments, loads, strict=True)):
            for sensitivity, block in zip(derivatives.sensitivities, duals, strict=True):
                rows = np.ascontiguousarray(block[:, index])
                self._pull(sensitivity.coefficients, rows, into)
                if sensitivity.state is not None:
                    load += sensitivity.state.transposed(rows)

    def adjoints(self, loads: Sequence[Vector], into: Gradients) -> list[Vector]:
        """Apply the transpose of ``tangents``, and return λ = −A⁻ᵀ·load of each experiment."""
        adjoints = self.solve([-load for load in loads], transpose=True)
        for derivatives, load, adjoint in zip(self.experiments, loads, adjoints, strict=True):
            self._pull(derivatives.couplings, adjoint, into)
            if derivatives.lifting is not None:
                load = load + derivatives.lifting.transposed(adjoint)
            self._pull(derivatives.boundary, load, into)
        return adjoints

    def solve(self, loads: list[Vector], transpose: bool) -> list[Vector]:
        """Return A⁻¹ or A⁻ᵀ times each load, in one block for each A. Loads are overwritten."""
        if self.experiments[0].solver is None:
            return [np.zeros_like(load) for load in loads]
        solutions = list(loads)
        for group in by_solver(derivatives.solver for derivatives in self.experiments):
            first = group[0]
            rows = loads[first] if len(group) == 1 else np.vstack([loads[i] for i in group])
            block = self._solve(self.experiments[first], rows, transpose)
            by_experiment = block.reshape(len(group), *loads[0].shape)
            for index, solution in zip(group, by_experiment, strict=True):
                solutions[index] = solution
        return solutions

    def _solve(self, derivatives: Derivatives, rows: Vector, transpose: bool) -> Vector:
        assert derivatives.solver is not None
        rhs = derivatives.equation.constrain(rows[0] if len(rows) == 1 else rows)
        solution = derivatives.solver.solve(rhs, transpose=transpose, accuracy=self.accuracy)
        return derivatives.equation.constrain(solution).reshape(rows.shape)

    def _push(self, maps: Maps, changes: Changes) -> Vector:
        """Return the sum of the maps, each applied to the change of its coefficient."""
        images = [linear_map @ changes.of(index, self.step) for index, linear_map in maps]
        return sum(images[1:], images[0]) if images else np.zeros(())

    def _pull(self, maps: Maps, duals: Vector, into: Gradients) -> None:
        """Apply the transpose of ``_push``, and add the results to the gradients."""
        for index, linear_map in maps:
            into.add(index, self.step, linear_map.transposed(duals))


def by_coefficient(
    derivative: Callable[[Coefficient], LinearMap | None], coefficients: Sequence[Coefficient]
) -> Maps:
    """Differentiate by each coefficient, and return the derivatives that do not vanish."""
    maps: Maps = []
    for index, coefficient in enumerate(coefficients):
        linear_map = derivative(coefficient)
        if linear_map is not None:
            maps.append((index, linear_map))
    return maps


def _substituted(maps: Maps, substitute: Callable[[LinearMap], LinearMap]) -> Maps:
    return [(index, substitute(linear_map)) for index, linear_map in maps]
