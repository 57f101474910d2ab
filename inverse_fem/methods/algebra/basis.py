"""An orthonormal basis that grows one vector at a time."""

import numpy as np

from inverse_fem.core.errors import SolveError
from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Operator, Space, Vector

_FIRST_CAPACITY = 16
"""The store has room for this many vectors at first, and doubles when it is full."""

_NOTHING_NEW = 1e-26
"""A new part below this share of a vector's squared norm is rounding."""


class Basis:
    """The rows are orthonormal, or zero, in the inner product of a Gram operator."""

    def __init__(self, space: Space, gram: Operator) -> None:
        self._space = space
        self._gram = gram
        self._store = np.empty((_FIRST_CAPACITY, space.size))
        self.rows = self._store[:0]

    def orthonormalize(self, vector: Vector) -> tuple[Vector, Vector]:
        """Split off what is new in a vector, by two passes of Gram–Schmidt. Collective.

        Returns:
            The new unit vector, and the coordinates of ``vector`` in the basis extended by it.
            The unit vector and the last coordinate are zero if nothing is new.
        """
        coordinates = np.zeros(len(self.rows))
        for _ in range(2):
            dual = self._gram(vector)
            products = total(self._space.comm, np.append(self.rows @ dual, vector @ dual))
            if not np.isfinite(products).all():
                raise SolveError("the derivative gave values that are not finite")
            overlaps = products[:-1]
            vector = vector - overlaps @ self.rows
            coordinates += overlaps

        squared_norm = products[-1] - overlaps @ overlaps
        if squared_norm <= _NOTHING_NEW * (coordinates @ coordinates):
            return np.zeros_like(vector), np.append(coordinates, 0.0)
        norm = np.sqrt(squared_norm)
        return vector / norm, np.append(coordinates, norm)

    def append(self, unit: Vector) -> None:
        """Add a row that ``orthonormalize`` made."""
        count = len(self.rows)
        if count == len(self._store):
            self._store = np.empty((2 * count, self._space.size))
            self._store[:count] = self.rows
        self._store[count] = unit
        self.rows = self._store[: count + 1]
