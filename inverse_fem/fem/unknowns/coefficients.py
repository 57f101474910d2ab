"""The functions by which an unknown enters a form."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from dolfinx import fem
from scipy import sparse

from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Space, Vector
from inverse_fem.fem.forms import Variable
from inverse_fem.fem.solvers.matrices import owned_size


class Coefficient(Variable):
    """A function whose values are linear in one unknown's. Here they are the same values.

    Both maps act on rows, and take what ``Binding.share`` gives.

    Attributes:
        timed: Whether the map differs from one time step to the next.
    """

    timed = False

    def spread(self, values: Vector, step: int) -> Vector:
        """The function's owned entries."""
        return values

    def collect(self, duals: Vector, step: int, into: Vector) -> None:
        """Add the transpose of ``spread``."""
        into += duals


class SparseCoefficient(Coefficient):
    """One whose owned entries are a matrix times all of the unknown's."""

    def __init__(self, space: fem.FunctionSpace, matrix: sparse.csr_array) -> None:
        super().__init__(space)
        self._matrix = matrix

    def spread(self, values: Vector, step: int) -> Vector:
        return np.ascontiguousarray((self._matrix @ values.T).T)

    def collect(self, duals: Vector, step: int, into: Vector) -> None:
        into += duals @ self._matrix


class TimedCoefficient(Coefficient):
    """A number that is, in each step, a weighted sum of two of the unknown's entries.

    Args:
        entries: Those two, with a row for each step.
    """

    timed = True

    def __init__(self, space: fem.FunctionSpace, entries: np.ndarray, weights: Vector) -> None:
        super().__init__(space)
        self._entries = entries
        self._weights = weights[:, :, None][..., : owned_size(space)]

    def spread(self, values: Vector, step: int) -> Vector:
        return np.asarray(values[:, self._entries[step]] @ self._weights[step])

    def collect(self, duals: Vector, step: int, into: Vector) -> None:
        into[:, self._entries[step]] += duals @ self._weights[step].T

    def schedule(self, size: int) -> sparse.csr_array:
        """The weights of all steps, as a matrix; zero on the ranks that do not own the number."""
        steps = np.arange(len(self._entries)).repeat(2)
        weights = self._weights.sum(axis=2).ravel()
        return sparse.csr_array((weights, (steps, self._entries.ravel())), (len(steps) // 2, size))


@dataclass
class Binding:
    """One unknown in one model. Here every rank gets all of its values, rank after rank.

    Attributes:
        symbol: What the residual receives.
        coefficients: A curve adds to them as the residual calls it.
    """

    space: Space
    symbol: Any = None
    coefficients: list[Coefficient] = field(default_factory=list)

    def share(self, rows: Vector) -> Vector:
        """What the coefficients take, from this rank's entries. Collective."""
        whole = np.zeros((len(rows), self.space.dimension))
        whole[:, self.space.offset : self.space.offset + self.space.size] = rows
        return total(self.space.comm, whole)

    def unshare(self, duals: Vector) -> Vector:
        """The transpose of ``share``. Collective."""
        start = self.space.offset
        return total(self.space.comm, duals)[:, start : start + self.space.size]
