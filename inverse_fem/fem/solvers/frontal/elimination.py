"""The elimination of all but the first unknowns of a sparse matrix; see ``kernels.c``."""

import ctypes

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from inverse_fem.core.spaces import Vector
from inverse_fem.fem.solvers.frontal.library import Rows, addresses, gemm, kernels
from inverse_fem.fem.solvers.frontal.ordering import choose_ordering

LANES = 4
"""The kernels take this many right-hand sides at once."""


class Elimination:
    """An elimination holds the order and the factors, for matrices of one pattern.

    Args:
        matrix: A square matrix with that pattern.
        kept: So many of the first unknowns are not eliminated.
        symmetric: Whether all of the matrices are symmetric.

    Attributes:
        place: The place of each unknown in the order of elimination. The kept ones come last.
    """

    def __init__(self, matrix: sparse.csr_array, kept: int, symmetric: bool) -> None:
        self._kept = kept
        self._symmetric = symmetric
        self._kernels = kernels()
        self._pattern = (matrix.indptr.copy(), matrix.indices.copy())
        self._ordering = choose_ordering(matrix, kept)
        self._tree = self._ordering.tree
        self.place = self._ordering.place

        fill = self._ordering.fill
        # The kernels take one address for both factors to mean symmetry, so neither may be empty.
        self._factors = np.empty((1 if symmetric else 2, fill + 1))
        self._room = np.empty(LANES * self._ordering.largest)
        self._begins = [self._factors[index].ctypes.data for index in (0, -1)]
        self._ends = [begin + fill * self._factors.itemsize for begin in self._begins]
        self._room_address = self._room.ctypes.data

    def _sides(
        self, matrix: sparse.csr_array
    ) -> tuple[ctypes.Array[Rows], list[NDArray[np.number]]]:
        """Return the matrix by rows and by columns, and the arrays that must outlive them."""
        by_rows = _arrays(matrix)
        by_columns = by_rows if self._symmetric else _arrays(matrix.tocsc())
        sides = (Rows * 2)(Rows(*addresses(*by_rows)), Rows(*addresses(*by_columns)))
        return sides, by_rows + by_columns

    def factorize(self, matrix: sparse.csr_array) -> Vector:
        """Make the factors, and return the Schur complement on the kept unknowns."""
        if not all(map(np.array_equal, self._pattern, (matrix.indptr, matrix.indices))):
            raise ValueError("the matrix's sparsity pattern is not the one that was ordered")
        sides, _alive = self._sides(matrix)
        left = np.zeros((self._kept, self._kept))
        within = np.empty_like(self.place)
        places = np.empty_like(self.place)
        succeeded = self._kernels.factorize(
            self._tree, sides, self.place, within, places, *self._begins, left, gemm()
        )
        if not succeeded:
            raise MemoryError("no memory is left for a factorisation")
        return left + np.triu(left, 1).T if self._symmetric else left.T

    def forward(self, work: Vector, transpose: bool) -> None:
        """Eliminate from right-hand sides, in place. They are 1 or ``LANES`` columns."""
        kernel = getattr(self._kernels, f"forward_{work.shape[1]}")
        kernel(self._tree, self._begins[transpose], work, self._room_address)

    def backward(self, work: Vector, transpose: bool) -> None:
        """Complete the solutions, once the kept unknowns' are in their places."""
        kernel = getattr(self._kernels, f"backward_{work.shape[1]}")
        kernel(self._tree, self._ends[not transpose], work, self._room_address)


def _arrays(matrix: sparse.csr_array | sparse.csc_array) -> list[NDArray[np.number]]:
    """Return a compressed matrix's three arrays, in the types that the kernels read."""
    return [
        np.ascontiguousarray(matrix.indptr, np.int32),
        np.ascontiguousarray(matrix.indices, np.int32),
        np.ascontiguousarray(matrix.data, np.float64),
    ]
