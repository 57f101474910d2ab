"""The five-point Laplacian on a grid of any size, inverted by sine transforms on several ranks.

A transform is fast only if the number of cells has small prime factors. So the grid is padded to
such a size, and sources on the two lines where its true boundary lies hold the solution at 0
there. That is the capacitance method of Buzbee, Dorr, George and Golub (1971).

Each rank holds a slab of rows. Between the two directions' transforms, the ranks trade those for
slabs of columns.
"""

from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray
from scipy import fft

from inverse_fem.core.parallel import exchange, total
from inverse_fem.core.spaces import Vector

type Grid = NDArray[np.floating[Any]]


class GridLaplacian:
    """wₓTₓ + w_yT_y + shift, with T = tridiag(−1, 2, −1) along each axis. Collective.

    Args:
        shape: The numbers of rows and columns.
        weights: w along the rows' and the columns' index.

    Attributes:
        row_starts: The first row of each rank's slab, and the number of rows.
        least_eigenvalue: That of the operator.
    """

    def __init__(
        self, comm: MPI.Comm, shape: tuple[int, int], weights: tuple[float, float], shift: float
    ) -> None:
        self._comm, self._shape = comm, shape
        self._padded = [fft.next_fast_len(n + 1, real=True) - 1 for n in shape]
        self.row_starts = np.linspace(0, shape[0], comm.size + 1).astype(int)
        self._column_starts = np.linspace(0, self._padded[1], comm.size + 1).astype(int)
        self._mine = slice(*self._column_starts[comm.rank : comm.rank + 2])

        def eigenvalues(axis: int, count: int) -> Vector:
            return (
                4 * weights[axis] * np.sin(np.pi * np.arange(1, count + 1) / (2 * count + 2)) ** 2
            )

        self.least_eigenvalue = eigenvalues(0, shape[0])[0] + eigenvalues(1, shape[1])[0] + shift
        down, across = (eigenvalues(axis, count) for axis, count in enumerate(self._padded))
        inverse = 1 / (down[:, None] + across + shift)
        self._inverse = {
            np.dtype(kind): inverse[:, self._mine].astype(kind) for kind in (np.float32, np.float64)
        }
        # Each mode's value on the first line beyond the true grid: 0 if that is the boundary.
        self._on_line = [
            np.sin(np.pi * np.arange(1, count + 1) * (n + 1) / (count + 1)) * (count > n)
            for n, count in zip(shape, self._padded, strict=True)
        ]
        is_padded = tuple(self._padded) != shape
        self._capacitance = _inverse_capacitance(inverse, *self._on_line) if is_padded else None

    def solve(self, slab: Grid) -> Grid:
        """The inverse times this rank's rows, in their own precision."""
        rows, columns = self._shape
        modes = fft.dst(slab, 1, self._padded[1], axis=1)
        modes = fft.dst(self._to_columns(modes), 1, self._padded[0], axis=0, overwrite_x=True)
        modes *= self._inverse[slab.dtype]
        if self._capacitance is not None:
            modes -= self._line_response(modes, self._capacitance)
        modes = fft.idst(modes, 1, axis=0, overwrite_x=True)[:rows]
        return np.asarray(fft.idst(self._to_rows(modes), 1, axis=1, overwrite_x=True)[:, :columns])

    def _line_response(self, modes: Grid, capacitance: Vector) -> Grid:
        """The solution for the sources that give the lines the values that ``modes`` has there."""
        down, across = (each.astype(modes.dtype) for each in self._on_line)
        on_row, on_column = np.zeros(len(across)), modes @ across[self._mine]
        on_row[self._mine] = down @ modes
        sources = capacitance @ total(self._comm, np.append(on_row, on_column))
        in_row, in_column = np.split(sources.astype(modes.dtype), [len(across)])

        response = np.column_stack([down, in_column]) @ np.array([in_row, across])[:, self._mine]
        response *= self._inverse[modes.dtype]
        return response

    def _to_columns(self, slab: Grid) -> Grid:
        if self._comm.size == 1:
            return slab
        width = self._mine.stop - self._mine.start
        shapes = [(height, width) for height in np.diff(self.row_starts)]
        return np.vstack(exchange(self._comm, np.hsplit(slab, self._column_starts[1:-1]), shapes))

    def _to_rows(self, slab: Grid) -> Grid:
        if self._comm.size == 1:
            return slab
        height = np.diff(self.row_starts)[self._comm.rank]
        shapes = [(height, width) for width in np.diff(self._column_starts)]
        return np.hstack(exchange(self._comm, np.vsplit(slab, self.row_starts[1:-1]), shapes))


def _inverse_capacitance(inverse: Vector, down: Vector, across: Vector) -> Vector:
    """From the modes of the values on the two lines, those of the sources that cause them."""
    coupling = down[:, None] * inverse * across
    own = np.append(down**2 @ inverse, inverse @ across**2)
    own[own == 0] = 1.0  # a line that is not needed has no values, and so gets no sources
    matrix = np.diag(own)
    matrix[len(across) :, : len(across)] = coupling
    matrix[: len(across), len(across) :] = coupling.T
    if down.any() and across.any():  # the point where the lines cross is counted twice
        twice = np.append(across, -down)
        matrix += np.outer(twice, twice) * (own.min() / (twice @ twice))
    return np.linalg.inv(matrix)
