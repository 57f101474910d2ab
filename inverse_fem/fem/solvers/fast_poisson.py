"""Solving with the Laplacian of a uniform grid, plus a small diagonal, without factors."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from inverse_fem.core.parallel import exchange, largest, total
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.solvers.matrices import Matrix
from inverse_fem.fem.solvers.scales import Scales
from inverse_fem.fem.solvers.sine_transform import Grid, GridLaplacian

SLOWEST_RATE = 0.2
"""If a sweep leaves more than this share of the error, a factorisation is faster."""

SINGLE_PRECISION = 1e-6
"""A sweep in 32-bit numbers has this relative error, and takes half the time."""

SAME_PLACE = 1e-9
"""Coordinates are on one grid line if they differ by less than this share of the grid's size."""

SAME_MATRIX = 10 * SAME_PLACE
"""A matrix is the grid's Laplacian if the transforms recover a test vector to within this."""


class FastPoissonSolver:
    """This solver inverts A + D, for a five-point Laplacian A and a diagonal 0 ≤ D ≤ dI.

    A has Dirichlet conditions, so sine transforms invert A + dI/2. A sweep of the iteration
    x ← (A + dI/2)⁻¹(b − (D − dI/2)x) then shrinks the error by d/(2λ + d), where λ is the least
    eigenvalue of A. Use ``for_matrix`` to make a solver.

    Args:
        slabs: The map between the matrix's rows and the grid.
        laplacian: The operator A + dI/2 on the grid.
        diagonal: The diagonal of A.
        shift: The number d/2.
    """

    def __init__(
        self, slabs: "_Slabs", laplacian: GridLaplacian, diagonal: Vector, shift: float
    ) -> None:
        self._slabs = slabs
        self._laplacian = laplacian
        self._shifted_diagonal = diagonal + shift
        self._rate = shift / laplacian.least_eigenvalue

    @classmethod
    def for_matrix(
        cls, stiffness: Matrix, free: NDArray[np.intp], points: Vector, bound: float
    ) -> "FastPoissonSolver | None":
        """Return a solver, or None if the matrix is no such A or d is too large. Collective.

        Args:
            stiffness: The matrix that may be A.
            free: The owned rows that no condition fixes.
            points: The coordinates of those rows.
            bound: The bound d on the diagonal that will be added.
        """
        comm = stiffness.comm
        if points.shape[1] != 2:
            return None
        rows = _grid_lines(comm, points[:, 1])
        columns = _grid_lines(comm, points[:, 0])
        shape = (rows.count, columns.count)
        is_full_grid = rows.count * columns.count == total(comm, len(free))
        if not is_full_grid or min(shape) < max(comm.size, 2):
            return None

        shift = bound / 2
        weights = (columns.spacing / rows.spacing, rows.spacing / columns.spacing)
        laplacian = GridLaplacian(comm, shape, weights, shift)
        places = rows.indices * columns.count + columns.indices
        slabs = _Slabs(comm, free, places, laplacian.row_starts * columns.count, columns.count)
        diagonal = stiffness.diagonal()

        probe = np.zeros(len(diagonal))
        probe[free] = np.cos(rows.indices * columns.indices)
        recovered = laplacian.solve(slabs.gather(stiffness @ probe + shift * probe))
        error = largest(comm, np.abs(recovered - slabs.gather(probe)).max(initial=0))

        solver = cls(slabs, laplacian, diagonal, shift)
        return solver if error < SAME_MATRIX and solver._rate < SLOWEST_RATE else None

    def update(self, scales: Scales) -> None:
        """Follow a change of D. Collective."""
        self._excess = self._slabs.gather(self._shifted_diagonal - scales.diagonal)  # dI/2 − D

    def solve(self, rhs: Vector, transpose: bool, accuracy: float) -> Vector:
        """Return (A + D)⁻¹b to a relative accuracy, for one b or one in each row. Collective."""
        if rhs.ndim == 2:
            solutions = [self.solve(row, transpose, accuracy) for row in rhs]
            return np.array(solutions).reshape(rhs.shape)

        load = self._slabs.gather(rhs)
        solution = self._sweep(load, accuracy)
        size = self._norm(solution)
        change = solution
        error_bound = self._rate * size
        while error_bound > accuracy * size:
            np.multiply(self._excess, change, out=load)
            change = self._sweep(load, accuracy * size / error_bound)
            solution += change
            error_bound = self._rate * self._norm(change)
        # The fixed rows are those of the identity, so they keep the values of b.
        return self._slabs.scatter(solution, rhs.copy())

    def _sweep(self, slab: Grid, accuracy: float) -> Grid:
        """Apply (A + dI/2)⁻¹ to a slab, in 32-bit numbers if the relative accuracy allows it."""
        if accuracy < SINGLE_PRECISION:
            return np.ascontiguousarray(self._laplacian.solve(slab))
        # The slab is scaled to a norm of 1, because 32-bit numbers also have a narrow range.
        size = self._norm(slab) or 1.0
        single = np.empty(slab.shape, np.float32)
        np.multiply(slab, 1 / size, out=single)
        solution = self._laplacian.solve(single).astype(np.float64)
        solution *= size
        return solution

    def _norm(self, slab: Grid) -> float:
        squared = total(self._slabs.comm, np.vdot(slab, slab))
        return float(np.sqrt(squared))


class _Slabs:
    """This class moves values between the ranks that own nodes and those that hold their rows.

    A slab is the block of consecutive grid rows that one rank holds. A place is an index into
    the whole grid, counted row by row.

    Args:
        comm: The ranks.
        nodes: The owned entries that lie on the grid.
        places: The place of each of those entries.
        starts: The first place of each slab, and then the number of places.
        width: The length of a grid row.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        nodes: NDArray[np.intp],
        places: NDArray[np.intp],
        starts: NDArray[np.intp],
        width: int,
    ) -> None:
        self.comm = comm
        self._width = width
        order = np.argsort(places)
        self._nodes = nodes[order]
        self._sent_ends = np.searchsorted(places[order], starts[1:-1])
        sent = np.split(places[order], self._sent_ends)
        received = comm.alltoall(sent)
        self._sent_shapes = [piece.shape for piece in sent]
        self._received_shapes = [piece.shape for piece in received]
        self._places_in_slab = [piece - starts[comm.rank] for piece in received]

    def gather(self, values: Vector) -> Grid:
        """Return this rank's slab of a vector of owned entries. Collective."""
        ordered = values[self._nodes]
        if self.comm.size == 1:
            return ordered.reshape(-1, self._width)
        pieces = exchange(self.comm, np.split(ordered, self._sent_ends), self._received_shapes)
        slab = np.zeros(sum(len(piece) for piece in pieces))
        for places, piece in zip(self._places_in_slab, pieces, strict=True):
            slab[places] = piece
        return slab.reshape(-1, self._width)

    def scatter(self, slab: Grid, values: Vector) -> Vector:
        """Put the slabs' entries into a vector of owned entries, and return it. Collective."""
        flat = slab.ravel()
        if self.comm.size > 1:
            pieces = [flat[places] for places in self._places_in_slab]
            flat = np.concatenate(exchange(self.comm, pieces, self._sent_shapes))
        values[self._nodes] = flat
        return values


@dataclass(frozen=True)
class _GridLines:
    """This record describes the grid lines across one axis.

    Attributes:
        indices: The line that each of this rank's points is on.
        count: The number of lines on all ranks.
        spacing: The mean distance between neighbouring lines.
    """

    indices: NDArray[np.intp]
    count: int
    spacing: float


def _grid_lines(comm: MPI.Comm, coordinates: Vector) -> _GridLines:
    """Return the lines that the coordinates of all ranks lie on. Collective."""
    by_rank = comm.allgather(np.unique(coordinates))
    values = np.unique(np.concatenate(by_rank))
    span = float(np.ptp(values)) if len(values) else 0.0
    gaps = np.flatnonzero(np.diff(values) > SAME_PLACE * span)
    indices = np.searchsorted(values[gaps], coordinates)
    return _GridLines(indices, len(gaps) + 1, span / max(len(gaps), 1))
