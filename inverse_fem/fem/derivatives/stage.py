"""The tangent and the adjoint of one stage of a model: a stationary solve, or a time step.

For each experiment, with the coefficients m and the state before the stage u⁻, the tangent is

    u̇ = Gṁ − A⁻¹(Pu̇⁻ + Bṁ + LGṁ),        ẏ = Cu̇ + Dṁ.

A is ∂R/∂u with the Dirichlet rows and columns taken out, and L the same with them in. G is the
derivative of the Dirichlet values. The start of a time-dependent model is a stage with G alone.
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
"""Each with the index of the coefficient that it acts on."""


@dataclass(frozen=True)
class Sensitivity:
    """C and D of one observer."""

    state: LinearMap | None
    coefficients: Maps

    @classmethod
    def of(
        cls, observer: Observer, state: fem.Function, coefficients: list[Coefficient]
    ) -> "Sensitivity":
        """Those of an observer of this state. Collective."""
        return cls(observer.derivative(state), by_coefficient(observer.derivative, coefficients))

    def maps(self) -> list[LinearMap]:
        """All that it has."""
        return [*filter(None, [self.state]), *(each for _, each in self.coefficients)]

    def replacing(self, other: Callable[[LinearMap], LinearMap]) -> "Sensitivity":
        """The same with what ``other`` makes of each map."""
        coefficients = [(index, other(each)) for index, each in self.coefficients]
        return Sensitivity(self.state and other(self.state), coefficients)


@dataclass(frozen=True)
class Derivatives:
    """The maps above, for one experiment. ``solver`` is for A, and None at the start."""

    equation: Equation
    sensitivities: list[Sensitivity]
    solver: LinearSolver | None = None
    couplings: Maps = field(default_factory=list)
    boundary: Maps = field(default_factory=list)
    lifting: LinearMap | None = None
    memory: LinearMap | None = None

    @classmethod
    def of(
        cls,
        equation: Equation,
        sensitivities: list[Sensitivity],
        coefficients: list[Coefficient],
        memory: LinearMap | None = None,
    ) -> "Derivatives":
        """Those of an equation, not yet assembled. Collective."""
        couplings = by_coefficient(equation.derivative, coefficients)
        boundary = [
            m for each in equation.moving for m in by_coefficient(each.derivative, coefficients)
        ]
        lifting = equation.lifting if boundary else None
        return cls(equation, sensitivities, equation.solver, couplings, boundary, lifting, memory)

    def maps(self) -> Iterator[LinearMap]:
        """All that it has."""
        yield from filter(None, [self.solver and self.solver.matrix, self.lifting, self.memory])
        yield from (each for _, each in (*self.couplings, *self.boundary))
        for sensitivity in self.sensitivities:
            yield from sensitivity.maps()

    def refresh(self) -> None:
        """Bring all maps to the present values of the model's functions. Collective."""
        for each in self.maps():
            each.refresh()

    def replacing(
        self, other: Callable[[LinearMap], LinearMap], solver: LinearSolver | None
    ) -> "Derivatives":
        """The same with another solver, and with what ``other`` makes of each other map."""

        def others(maps: Maps) -> Maps:
            return [(index, other(each)) for index, each in maps]

        return replace(
            self,
            solver=solver,
            couplings=others(self.couplings),
            boundary=others(self.boundary),
            lifting=self.lifting and other(self.lifting),
            memory=self.memory and other(self.memory),
            sensitivities=[each.replacing(other) for each in self.sensitivities],
        )


@dataclass(frozen=True)
class Stage:
    """The derivatives of some experiments in one step. All vectors have a row for each direction.

    Every method is collective.
    """

    experiments: Sequence[Derivatives]
    step: int
    accuracy: float

    def tangents(self, changes: Changes, before: Sequence[Vector] = ()) -> list[Vector]:
        """u̇ of each experiment."""
        loads, lifts = [], []
        for index, own in enumerate(self.experiments):
            load = np.zeros((changes.count, own.equation.size))
            lifts.append(self._push(own.boundary, changes))
            if own.memory is not None:
                load -= own.memory @ before[index]
            if own.couplings:
                load -= self._push(own.couplings, changes)
            if own.lifting is not None:
                load -= own.lifting @ lifts[-1]
            loads.append(load)

        tangents = self.solve(loads, transpose=False)
        for own, tangent, lift in zip(self.experiments, tangents, lifts, strict=True):
            if own.boundary:
                tangent += lift
        return tangents

    def read(self, tangents: Sequence[Vector], changes: Changes, into: Sequence[Vector]) -> None:
        """Write ẏ into an array for each observer, indexed by direction and experiment."""
        for index, (own, tangent) in enumerate(zip(self.experiments, tangents, strict=True)):
            for sensitivity, block in zip(own.sensitivities, into, strict=True):
                block[:, index] = self._push(sensitivity.coefficients, changes)
                if sensitivity.state is not None:
                    block[:, index] += sensitivity.state @ tangent

    def excite(self, duals: Sequence[Vector], loads: Sequence[Vector], into: Gradients) -> None:
        """The transpose of ``read``: add to the adjoint's load of each experiment."""
        for index, (own, load) in enumerate(zip(self.experiments, loads, strict=True)):
            for sensitivity, block in zip(own.sensitivities, duals, strict=True):
                rows = np.ascontiguousarray(block[:, index])
                self._pull(sensitivity.coefficients, rows, into)
                if sensitivity.state is not None:
                    load += sensitivity.state.transposed(rows)

    def adjoints(self, loads: Sequence[Vector], into: Gradients) -> list[Vector]:
        """The transpose of ``tangents``. Returns λ = −A⁻ᵀ·load of each experiment."""
        adjoints = self.solve([-load for load in loads], transpose=True)
        for own, load, adjoint in zip(self.experiments, loads, adjoints, strict=True):
            self._pull(own.couplings, adjoint, into)
            if own.lifting is not None:
                load = load + own.lifting.transposed(adjoint)
            self._pull(own.boundary, load, into)
        return adjoints

    def solve(self, loads: list[Vector], transpose: bool) -> list[Vector]:
        """A⁻¹ or A⁻ᵀ times each load, which is overwritten; in one block for each A."""
        if self.experiments[0].solver is None:
            return [np.zeros_like(load) for load in loads]
        solutions = list(loads)
        for group in by_solver(own.solver for own in self.experiments):
            rows = loads[group[0]] if len(group) == 1 else np.vstack([loads[i] for i in group])
            block = self._solve(self.experiments[group[0]], rows, transpose)
            for index, solution in zip(
                group, block.reshape(len(group), *loads[0].shape), strict=True
            ):
                solutions[index] = solution
        return solutions

    def _solve(self, own: Derivatives, rows: Vector, transpose: bool) -> Vector:
        assert own.solver is not None
        rhs = own.equation.constrain(rows[0] if len(rows) == 1 else rows)
        solution = own.solver.solve(rhs, transpose=transpose, accuracy=self.accuracy)
        return own.equation.constrain(solution).reshape(rows.shape)

    def _push(self, maps: Maps, changes: Changes) -> Vector:
        images = [each @ changes.of(index, self.step) for index, each in maps]
        return sum(images[1:], images[0]) if images else np.zeros(())

    def _pull(self, maps: Maps, duals: Vector, into: Gradients) -> None:
        for index, each in maps:
            into.add(index, self.step, each.transposed(duals))


def by_coefficient(
    derivative: Callable[[Coefficient], LinearMap | None], coefficients: Sequence[Coefficient]
) -> Maps:
    """The derivatives that do not vanish."""
    found = ((index, derivative(coefficient)) for index, coefficient in enumerate(coefficients))
    return [(index, each) for index, each in found if each is not None]
