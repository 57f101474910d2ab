"""The chain rule from the unknowns, through their coefficients, to those that follow from a map."""

import numpy as np
from dolfinx.mesh import Mesh

from inverse_fem.core.spaces import Vector
from inverse_fem.fem.forms import Input
from inverse_fem.fem.geometry.displacement import Derived
from inverse_fem.fem.solvers.matrices import owned_size
from inverse_fem.fem.unknowns.binding import Changes, Gradients, Unknowns, UnknownSpaces
from inverse_fem.fem.unknowns.coefficients import Coefficient


class ChainedUnknowns(Unknowns):
    """These unknowns have derived coefficients too, which stand last among ``coefficients``.

    The derivatives of those are the ones at the parameter that was assigned last. So a model
    assigns its parameter before it reads any ``changes``, and before ``pull_back``.

    Attributes:
        derived: The derived coefficients, each after those that it is computed from.
    """

    def __init__(self, spaces: UnknownSpaces, mesh: Mesh) -> None:
        super().__init__(spaces, mesh)
        self.derived: list[Derived] = []

    def seal(self, used: list[Input] | None = None) -> None:
        super().seal(None if used is None else [*used, *self.further_inputs()])
        self.coefficients += self.derived

    def further_inputs(self) -> list[Input]:
        return [item for derived in self.derived for item in derived.inputs]

    def follow(self) -> None:
        for derived in self.derived:
            derived.compute()
        super().follow()

    def changes(self, x: Vector, directions: Vector) -> Changes:
        return _ChainedChanges(self.coefficients, self._shared(self._times_slope(x, directions)))

    def gradients(self, count: int) -> Gradients:
        sums = self._shared(np.zeros((count, self.space.size)))
        return _ChainedGradients(self.coefficients, sums)

    def _shared(self, rows: Vector) -> list[Vector]:
        sizes = [owned_size(derived.function_space) for derived in self.derived]
        return super()._shared(rows) + [np.zeros((len(rows), size)) for size in sizes]


class _ChainedChanges(Changes):
    """The change of a derived coefficient is worked out when it is first read."""

    def __init__(self, coefficients: list[Coefficient], shared: list[Vector]) -> None:
        super().__init__(coefficients, shared)
        self._known: set[int] = set()

    def of(self, index: int, step: int) -> Vector:
        coefficient = self._coefficients[index]
        if isinstance(coefficient, Derived) and index not in self._known:
            self._at_start[index] = coefficient.tangent(self._of_source, self.count)
            self._known.add(index)
        return super().of(index, step)

    def _of_source(self, source: Coefficient) -> Vector:
        return self.of(_index(self._coefficients, source), 0)


class _ChainedGradients(Gradients):
    """The sum for a derived coefficient passes on to those that it is computed from."""

    def finish(self) -> list[Vector]:
        derived = [item for item in self._coefficients if isinstance(item, Derived)]
        for coefficient in reversed(derived):
            duals = self._pending[_index(self._coefficients, coefficient)]
            for source, rows in coefficient.adjoint(duals):
                self.add(_index(self._coefficients, source), 0, rows)
        return super().finish()[: -len(derived)]


def _index(coefficients: list[Coefficient], wanted: Coefficient) -> int:
    return next(index for index, item in enumerate(coefficients) if item is wanted)
