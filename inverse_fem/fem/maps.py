"""Linear maps whose values follow the functions and constants that they are made from."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Self

import numpy as np
from mpi4py import MPI
from scipy import sparse

from inverse_fem.core.parallel import anywhere, total
from inverse_fem.core.shortcuts import shortcuts_allowed
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.forms import Input, values_of


class LinearMap(ABC):
    """A derivative of an equation or an observation acts on a vector, or on each row.

    Attributes:
        inputs: The functions and constants that its values depend on.
        version: Counts the changes of its values.
    """

    inputs: Sequence[Input] = ()
    version = 0

    @abstractmethod
    def __matmul__(self, x: Vector) -> Vector:
        """Return Ax. Collective."""

    @abstractmethod
    def transposed(self, y: Vector) -> Vector:
        """Return Aᵀy. Collective."""

    def refresh(self) -> None:  # noqa: B027 (a map without inputs has nothing to do)
        """Bring the values up to date with the inputs. Collective."""

    def copy(self) -> Self:
        """Return a map like this one, whose values are refreshed separately."""
        return copy.copy(self)

    def entries(self) -> float:
        """Return the number of values that a copy stores on this rank."""
        return 0.0


class Identity(LinearMap):
    """Maps each vector to itself."""

    def __matmul__(self, x: Vector) -> Vector:
        return x

    def transposed(self, y: Vector) -> Vector:
        return y


class Gathering(LinearMap):
    """Maps a distributed vector to a small one that every rank holds whole.

    Args:
        matrix: The columns for the entries that this rank owns.
    """

    def __init__(self, matrix: sparse.csr_array, comm: MPI.Comm) -> None:
        self.matrix = matrix
        self._comm = comm
        self._transposed = matrix.T

    def __matmul__(self, x: Vector) -> Vector:
        return total(self._comm, (self.matrix @ x.T).T)

    def transposed(self, y: Vector) -> Vector:
        return np.ascontiguousarray((self._transposed @ y.T).T)


class Watch:
    """Tells whether some functions and constants have changed since it was last asked."""

    def __init__(self, inputs: Sequence[Input], comm: MPI.Comm) -> None:
        self._arrays = [values_of(item) for item in inputs]
        self._comm = comm
        self._seen: list[Vector] | None = None

    def changed(self) -> bool:
        """Return whether they have: always at first, and without shortcuts. Collective."""
        seen = self._seen if shortcuts_allowed() else None
        is_unchanged = seen is not None and all(map(np.array_equal, self._arrays, seen))
        if not anywhere(self._comm, not is_unchanged):
            return False
        self._seen = [np.array(values) for values in self._arrays]
        return True
