"""The functions by which an unknown enters a form."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray
from scipy import sparse

from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Space, Vector
from inverse_fem.fem.forms import Input, Variable
from inverse_fem.fem.solvers.matrices import owned_size


class Coefficient(Variable):
    """A coefficient is a function in a form whose values are linear in one unknown's.

    In this base class they are the same values. ``spread`` and ``collect`` act on rows, in the
    layout that ``Binding.share`` gives.

    Attributes:
        timed: Whether the map differs from one time step to the next.
        is_affine: Whether it has no second derivative by the unknowns.
    """

    timed = False
    is_affine = True

    def spread(self, values: Vector, step: int) -> Vector:
        """Return the function's owned entries in a step, for these values of the unknown."""
        return values

    def collect(self, duals: Vector, step: int, into: Vector) -> None:
        """Apply the transpose of ``spread``, and add the result to an array."""
        into += duals


class Follower(Coefficient):
    """The model sets this function anew when the unknown changes, but never differentiates by it.

    Attributes:
        inputs: The functions and constants that it follows.
    """

    inputs: Sequence[Input] = ()

    def follow(self) -> None:
        """Take the values that belong to the present inputs, or raise a SolveError. Collective."""
        raise NotImplementedError


class SparseCoefficient(Coefficient):
    """This coefficient's owned entries are a matrix times all of the unknown's."""

    def __init__(self, space: fem.FunctionSpace, matrix: sparse.csr_array) -> None:
        super().__init__(space)
        self._matrix = matrix

    def spread(self, values: Vector, step: int) -> Vector:
        return np.ascontiguousarray((self._matrix @ values.T).T)

    def collect(self, duals: Vector, step: int, into: Vector) -> None:
        into += duals @ self._matrix


class TimedCoefficient(Coefficient):
    """This coefficient is a number: in each step, a weighted sum of two of the unknown's entries.

    Args:
        space: The space of constant functions.
        entries: The indices of those two, with a row for each step.
        weights: Their weights, likewise.
    """

    timed = True

    def __init__(
        self, space: fem.FunctionSpace, entries: NDArray[np.intp], weights: Vector
    ) -> None:
        super().__init__(space)
        self._entries = entries
        # The last axis has one entry on the rank that owns the number, and none on the others.
        self._weights = weights[:, :, None][..., : owned_size(space)]

    def spread(self, values: Vector, step: int) -> Vector:
        return np.asarray(values[:, self._entries[step]] @ self._weights[step])

    def collect(self, duals: Vector, step: int, into: Vector) -> None:
        into[:, self._entries[step]] += duals @ self._weights[step].T

    def schedule(self, size: int) -> sparse.csr_array:
        """Return all steps' weights as a matrix; zero on the ranks that do not own the number."""
        step_count = len(self._entries)
        rows = np.arange(step_count).repeat(2)
        columns = self._entries.ravel()
        weights = self._weights.sum(axis=2).ravel()
        return sparse.csr_array((weights, (rows, columns)), (step_count, size))


@dataclass
class Binding:
    """Ties one unknown to one model. In this base class, every rank gets all of its values.

    Attributes:
        space: The unknown's space.
        symbol: What the residual receives.
        coefficients: The functions that stand for it. A curve adds more as the residual calls it.
    """

    space: Space
    symbol: Any = None
    coefficients: list[Coefficient] = field(default_factory=list)

    def share(self, rows: Vector) -> Vector:
        """Turn rows of this rank's entries into what the coefficients take. Collective."""
        whole = np.zeros((len(rows), self.space.dimension))
        whole[:, self.space.offset : self.space.offset + self.space.size] = rows
        return total(self.space.comm, whole)

    def unshare(self, duals: Vector) -> Vector:
        """Apply the transpose of ``share``. Collective."""
        start = self.space.offset
        return total(self.space.comm, duals)[:, start : start + self.space.size]
