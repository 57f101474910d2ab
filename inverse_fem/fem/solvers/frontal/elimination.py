"""The elimination of all but the first unknowns of a sparse matrix; see ``kernels.c``."""

import ctypes
from typing import Any

import numpy as np
from scipy import sparse

from inverse_fem.core.spaces import Vector
from inverse_fem.fem.solvers.frontal.library import address, gemm, kernels

LANES = 4
"""The right-hand sides that the kernels take at once."""

_RESOLUTION = 2**24
"""Coordinates closer than one part in so many are on one line."""


class Elimination:
    """The order and the factors, for matrices of one pattern.

    Args:
        points: Near each unknown but the first ``kept``, which are not eliminated.

    Attributes:
        place: Of each unknown in the order of elimination. The kept ones come last.
    """

    def __init__(
        self, matrix: sparse.csr_array, points: Vector, kept: int, symmetric: bool
    ) -> None:
        self._kept, self._symmetric, count = kept, symmetric, matrix.shape[0]
        self._order = np.roll(np.arange(count, dtype=np.int32), -kept)
        self._first, self._children = np.zeros((2, 2 * count + 2), np.int32)
        sides, _alive = self._sides(matrix)
        nodes = self._dissect(sides, _evened(matrix, points, kept))
        self.place = np.empty_like(self._order)
        self.place[self._order] = np.arange(count)
        self._find_fronts(sides, nodes)

        sizes = np.diff(self._starts)
        entries = int(sizes[:-1] @ np.diff(self._first)[:-1])
        self._factors = np.empty((1 if symmetric else 2, entries))
        self._room = np.empty(LANES * sizes.max())
        self._begins = [address(self._factors[index]) for index in (0, -1)]
        self._ends = [address(self._factors[index], entries) for index in (0, -1)]
        self._room_address = address(self._room)

    def _sides(self, matrix: sparse.csr_array) -> tuple[Any, list[Any]]:
        """The matrix by rows and by columns, and the arrays that hold them."""
        arrays = [
            np.asarray(array, kind)
            for each in (matrix, matrix if self._symmetric else matrix.tocsc())
            for array, kind in (
                (each.indptr, np.int32),
                (each.indices, np.int32),
                (each.data, float),
            )
        ]
        return _structure(*arrays), arrays

    def _dissect(self, sides: Any, points: Vector) -> int:
        count, inner = len(self._order), len(self._order) - self._kept
        tree = _structure(0, self._order, self._first, self._children, 0, 0)
        marks, spare = np.zeros(count, np.int8), np.empty(count, np.int32)
        below_root = kernels().dissect(
            tree, sides, address(points), points.shape[1], 0, inner, address(marks), address(spare)
        )
        root = int(tree[0])
        self._first = np.append(self._first[:root], np.array([inner, count], np.int32))
        self._children = np.append(self._children[:root], np.int32(below_root))
        return root + 1

    def _find_fronts(self, sides: Any, nodes: int) -> None:
        self._starts, waiting = np.zeros(nodes + 1, np.int64), np.empty(nodes, np.int32)
        arrays = self._order, self._first, self._children, self._starts
        room, found = 4 * len(self._order) + 1, False
        while not found:
            room *= 2
            self._fronts, seen = np.empty(room, np.int32), np.full_like(self._order, -1)
            self._tree = _structure(nodes, *arrays, self._fronts)
            further = map(address, (self.place, seen, waiting))
            found = kernels().find_fronts(self._tree, sides, *further, ctypes.c_int64(room))

    def factorize(self, matrix: sparse.csr_array) -> Vector:
        """Make the factors, and return the Schur complement on the kept unknowns."""
        sides, _alive = self._sides(matrix)
        left = np.zeros((self._kept, self._kept))
        within, places = np.empty((2, len(self._order)), np.int32)
        work = map(address, (self.place, within, places))
        if not kernels().factorize(self._tree, sides, *work, *self._begins, address(left), gemm()):
            raise MemoryError("no memory is left for a factorisation")
        return left + np.triu(left, 1).T if self._symmetric else left.T

    def forward(self, work: Vector, transpose: bool) -> None:
        """Eliminate from right-hand sides, in place. They are 1 or ``LANES`` columns."""
        kernel = getattr(kernels(), f"forward_{work.shape[1]}")
        kernel(self._tree, self._begins[transpose], address(work), self._room_address)

    def backward(self, work: Vector, transpose: bool) -> None:
        """Complete the solutions, once the kept unknowns' are in their places."""
        kernel = getattr(kernels(), f"backward_{work.shape[1]}")
        kernel(self._tree, self._ends[not transpose], address(work), self._room_address)


def _structure(*members: Any) -> Any:
    """A C structure of 64-bit numbers and of pointers to arrays."""
    words = [each if isinstance(each, int) else each.ctypes.data for each in members]
    return (ctypes.c_int64 * len(words))(*words)


def _evened(matrix: sparse.csr_array, points: Vector, kept: int) -> Vector:
    """Coordinates in which cells are about as long as wide, also on a graded mesh."""
    some = np.arange(matrix.indptr[kept], matrix.nnz, 1 + matrix.nnz // 20_000)
    rows, columns = np.searchsorted(matrix.indptr, some, "right") - 1, matrix.indices[some]
    rows, columns = rows[columns >= kept], columns[columns >= kept]

    evened = np.zeros((matrix.shape[0], points.shape[1]))
    for values, axis in zip(points.T, evened.T, strict=True):
        if len(values) and (span := np.ptp(values)) > 0:
            lines = np.rint((values - values.min()) * (_RESOLUTION / span))
            _, line, counts = np.unique(lines, return_inverse=True, return_counts=True)
            axis[kept:] = (np.cumsum(counts) - counts / 2)[line]
            axis /= np.abs(axis[rows] - axis[columns]).sum() + 1
    return evened
