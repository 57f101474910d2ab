"""The elimination of all but the first unknowns of a sparse matrix; see ``kernels.c``."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from inverse_fem.core.spaces import Vector
from inverse_fem.fem.solvers.frontal.library import Rows, Tree, gemm, kernels

LANES = 4
"""The right-hand sides that the kernels take at once."""


class Elimination:
    """The order and the factors, for matrices of one pattern.

    Args:
        matrix: A square matrix with that pattern.
        kept: So many of the first unknowns are not eliminated.
        symmetric: Whether all of the matrices are symmetric.

    Attributes:
        place: Of each unknown in the order of elimination. The kept ones come last.
        fill: The number of entries that one triangular factor stores.
    """

    def __init__(self, matrix: sparse.csr_array, kept: int, symmetric: bool) -> None:
        self._kept = kept
        self._symmetric = symmetric
        self._kernels = kernels()
        self._pattern = (matrix.indptr.copy(), matrix.indices.copy())
        self._dissect(matrix)
        self._find_fronts(matrix)

        sizes = np.diff(self._starts)
        self.fill = int(sizes[:-1] @ np.diff(self._first)[:-1])
        # The kernels take one address for both factors to mean symmetry, so neither may be empty.
        self._factors = np.empty((1 if symmetric else 2, self.fill + 1))
        self._room = np.empty(LANES * sizes.max())
        self._begins = [self._factors[index].ctypes.data for index in (0, -1)]
        self._ends = [begin + self.fill * self._factors.itemsize for begin in self._begins]
        self._room_address = self._room.ctypes.data

    def _sides(self, matrix: sparse.csr_array) -> tuple[Any, list[NDArray[Any]]]:
        """Return the matrix by rows and by columns, and the arrays that must outlive them."""
        by_rows = _arrays(matrix)
        by_columns = by_rows if self._symmetric else _arrays(matrix.tocsc())
        sides = (Rows * 2)(_addresses(*by_rows), _addresses(*by_columns))
        return sides, by_rows + by_columns

    def _dissect(self, matrix: sparse.csr_array) -> None:
        count = matrix.shape[0]
        starts, neighbours = _graph(matrix)
        self._order = np.roll(np.arange(count, dtype=np.int32), -self._kept)
        first = np.zeros(count + 2, np.int32)
        children = np.zeros(count + 1, np.int32)
        nodes = self._kernels.dissect(
            count, self._kept, starts, neighbours, self._order, first, children
        )
        if not nodes:
            raise MemoryError("no memory is left to order a matrix")
        self._first = first[: nodes + 1].copy()
        self._children = children[:nodes].copy()
        self.place = np.empty_like(self._order)
        self.place[self._order] = np.arange(count)

    def _find_fronts(self, matrix: sparse.csr_array) -> None:
        sides, _alive = self._sides(matrix)
        nodes = len(self._children)
        self._starts = np.zeros(nodes + 1, np.int64)
        waiting = np.empty(nodes, np.int32)
        room = 4 * len(self._order) + 1
        found = False
        while not found:
            room *= 2
            self._fronts = np.empty(room, np.int32)
            seen = np.full_like(self._order, -1)
            arrays = (self._order, self._first, self._children, self._starts, self._fronts)
            self._tree = Tree(nodes, *_addresses(*arrays))
            found = self._kernels.find_fronts(self._tree, sides, self.place, seen, waiting, room)

    def factorize(self, matrix: sparse.csr_array) -> Vector:
        """Make the factors, and return the Schur complement on the kept unknowns."""
        if not all(map(np.array_equal, self._pattern, (matrix.indptr, matrix.indices))):
            raise ValueError("the matrix's sparsity pattern is not the one that was ordered")
        sides, _alive = self._sides(matrix)
        left = np.zeros((self._kept, self._kept))
        within = np.empty_like(self._order)
        places = np.empty_like(self._order)
        if not self._kernels.factorize(
            self._tree, sides, self.place, within, places, *self._begins, left, gemm()
        ):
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


def _arrays(matrix: sparse.csr_array | sparse.csc_array) -> list[NDArray[Any]]:
    """Return a compressed matrix's three arrays, in the types that the kernels read."""
    return [
        np.ascontiguousarray(matrix.indptr, np.int32),
        np.ascontiguousarray(matrix.indices, np.int32),
        np.ascontiguousarray(matrix.data, np.float64),
    ]


def _addresses(*arrays: NDArray[Any]) -> tuple[int, ...]:
    """Return where contiguous arrays begin. The caller must keep them alive."""
    return tuple(array.ctypes.data for array in arrays)


def _graph(matrix: sparse.csr_array) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """Return the row starts and the columns of the pattern of A + Aᵀ, with its stored zeros."""
    stored = np.ones(len(matrix.indices), bool)
    pattern = sparse.csr_array((stored, matrix.indices, matrix.indptr), matrix.shape)
    graph = pattern + pattern.T
    return np.asarray(graph.indptr, np.int32), np.asarray(graph.indices, np.int32)
