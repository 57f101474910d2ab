"""The five-point Laplacian on a grid of any size, inverted by sine transforms on several ranks.

A transform is fast only if the number of cells has small prime factors. So the grid is padded to
such a size, and sources on the two lines where its true boundary lies hold the solution at 0
there. That is the capacitance method of Buzbee, Dorr, George and Golub (1971).

Each rank holds a slab of rows. Between the transforms along the two axes, the ranks trade those
for slabs of columns. "Down" means along a column, and "across" means along a row.
"""

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray
from scipy import fft

from inverse_fem.core.parallel import exchange, total
from inverse_fem.core.spaces import Vector

type Grid = NDArray[np.floating]
"""A grid is a 2D array of 32-bit or 64-bit numbers."""


class GridLaplacian:
    """This is the operator w₀T₀ + w₁T₁ + shift, with Tₖ = tridiag(−1, 2, −1) along the axis k.

    Args:
        comm: The ranks that share the grid.
        shape: The numbers of rows and of columns.
        weights: The weights w₀ down the grid and w₁ across it.
        shift: The multiple of the identity that is added.

    Attributes:
        row_starts: The first row of each rank's slab, and then the number of rows.
        least_eigenvalue: The operator's least eigenvalue.
    """

    def __init__(
        self, comm: MPI.Comm, shape: tuple[int, int], weights: tuple[float, float], shift: float
    ) -> None:
        height, width = shape
        self._comm = comm
        self._shape = shape
        self._padded_height = _fast_length(height)
        self._padded_width = _fast_length(width)
        self.row_starts = np.linspace(0, height, comm.size + 1).astype(int)
        self._column_starts = np.linspace(0, self._padded_width, comm.size + 1).astype(int)
        self._columns = slice(self._column_starts[comm.rank], self._column_starts[comm.rank + 1])

        least_down = _eigenvalues(weights[0], height)[0]
        least_across = _eigenvalues(weights[1], width)[0]
        self.least_eigenvalue = least_down + least_across + shift

        down = _eigenvalues(weights[0], self._padded_height)
        across = _eigenvalues(weights[1], self._padded_width)
        inverse = 1 / (down[:, None] + across + shift)
        self._inverse_eigenvalues = {
            np.dtype(precision): inverse[:, self._columns].astype(precision)
            for precision in (np.float32, np.float64)
        }

        self._boundary_down = _modes_on_boundary(height, self._padded_height)
        self._boundary_across = _modes_on_boundary(width, self._padded_width)
        self._capacitance: Vector | None = None
        if (self._padded_height, self._padded_width) != shape:
            self._capacitance = _capacitance(inverse, self._boundary_down, self._boundary_across)

    def solve(self, slab: Grid) -> Grid:
        """Apply the inverse to this rank's slab of rows, in the slab's precision. Collective."""
        height, width = self._shape
        modes = fft.dst(slab, type=1, n=self._padded_width, axis=1)
        modes = self._to_columns(modes)
        modes = fft.dst(modes, type=1, n=self._padded_height, axis=0, overwrite_x=True)

        modes *= self._inverse_eigenvalues[slab.dtype]
        if self._capacitance is not None:
            modes -= self._boundary_response(modes, self._capacitance)

        modes = fft.idst(modes, type=1, axis=0, overwrite_x=True)
        modes = self._to_rows(modes[:height])
        solution = fft.idst(modes, type=1, axis=1, overwrite_x=True)
        return np.asarray(solution[:, :width])

    def _boundary_response(self, modes: Grid, capacitance: Vector) -> Grid:
        """Return the response to sources on the true boundary that matches ``modes`` there."""
        down = self._boundary_down.astype(modes.dtype)
        across = self._boundary_across.astype(modes.dtype)
        on_row = np.zeros(len(across))
        on_row[self._columns] = down @ modes
        on_column = modes @ across[self._columns]
        on_boundary = total(self._comm, np.append(on_row, on_column))

        sources = (capacitance @ on_boundary).astype(modes.dtype)
        row_sources, column_sources = np.split(sources, [len(across)])
        # The modes of the sources are down ⊗ row_sources + column_sources ⊗ across.
        left = np.column_stack([down, column_sources])
        right = np.array([row_sources, across])
        response = left @ right[:, self._columns]
        response *= self._inverse_eigenvalues[modes.dtype]
        return response

    def _to_columns(self, slab: Grid) -> Grid:
        """Trade this rank's slab of rows for its slab of columns."""
        if self._comm.size == 1:
            return slab
        width = self._columns.stop - self._columns.start
        shapes = [(height, width) for height in np.diff(self.row_starts)]
        pieces = np.hsplit(slab, self._column_starts[1:-1])
        return np.vstack(exchange(self._comm, pieces, shapes))

    def _to_rows(self, slab: Grid) -> Grid:
        """Trade this rank's slab of columns for its slab of rows."""
        if self._comm.size == 1:
            return slab
        height = np.diff(self.row_starts)[self._comm.rank]
        shapes = [(height, width) for width in np.diff(self._column_starts)]
        pieces = np.vsplit(slab, self.row_starts[1:-1])
        return np.hstack(exchange(self._comm, pieces, shapes))


def _fast_length(count: int) -> int:
    """Return the least number of points, from ``count`` on, for which a sine transform is fast."""
    return int(fft.next_fast_len(count + 1, real=True)) - 1


def _eigenvalues(weight: float, count: int) -> Vector:
    """Return the eigenvalues of weight · tridiag(−1, 2, −1) with this many rows, least first."""
    angles = np.pi * np.arange(1, count + 1) / (2 * count + 2)
    return 4 * weight * np.sin(angles) ** 2


def _modes_on_boundary(count: int, padded_count: int) -> Vector:
    """Return each mode's value on the true boundary of one axis, which is 0 without padding."""
    if padded_count == count:
        return np.zeros(count)
    frequencies = np.pi * np.arange(1, padded_count + 1)
    return np.sin(frequencies * (count + 1) / (padded_count + 1))


def _capacitance(inverse: Vector, down: Vector, across: Vector) -> Vector:
    """Return the matrix from the values on the true boundary to the sources that cause them.

    Both are given by their modes, first on the boundary row and then on the boundary column.

    Args:
        inverse: The inverse eigenvalues on the padded grid.
        down: The values of the modes down the grid on the boundary row.
        across: The values of the modes across the grid on the boundary column.
    """
    diagonal = np.append(down**2 @ inverse, inverse @ across**2)
    diagonal[diagonal == 0] = 1.0  # A line that is not needed has no values, and so no sources.
    coupling = down[:, None] * inverse * across

    width = len(across)
    influence = np.diag(diagonal)
    influence[width:, :width] = coupling
    influence[:width, width:] = coupling.T
    if down.any() and across.any():
        # The corner lies on both lines, so opposite sources there cancel. That is a null vector.
        null = np.append(across, -down)
        influence += np.outer(null, null) * (diagonal.min() / (null @ null))
    return np.linalg.inv(influence)
