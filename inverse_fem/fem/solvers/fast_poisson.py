"""Solving with the Laplacian of a uniform grid, plus a small diagonal, without factors."""

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from inverse_fem.core.parallel import exchange, largest, total
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.solvers.matrices import Matrix
from inverse_fem.fem.solvers.scales import Scales
from inverse_fem.fem.solvers.sine_transform import Grid, GridLaplacian

SLOWEST_RATE = 0.2
"""If a sweep gains less than this factor, a factorisation is faster."""

SINGLE_PRECISION = 1e-6
"""The relative error of a sweep in 32-bit numbers, which take half the time."""

SAME_PLACE = 1e-9
"""Coordinates are on one grid line if they differ by less, as a share of the grid's size."""


class FastPoissonSolver:
    """For A + D with 0 ≤ D ≤ dI, where A is the five-point Laplacian with Dirichlet conditions.

    Sine transforms invert A + dI/2. Each sweep of x ← (A + dI/2)⁻¹(b − (D − dI/2)x) then shrinks
    the error by d/(2λ + d), where λ is the least eigenvalue of A. ``for_matrix`` makes one.
    """

    def __init__(
        self, slabs: "_Slabs", laplacian: GridLaplacian, diagonal: Vector, shift: float
    ) -> None:
        self._slabs, self._laplacian = slabs, laplacian
        self._inverted_diagonal = diagonal + shift
        self._rate = shift / laplacian.least_eigenvalue

    @classmethod
    def for_matrix(
        cls, stiffness: Matrix, free: NDArray[np.intp], points: Vector, bound: float
    ) -> "FastPoissonSolver | None":
        """The solver, if the stiffness matrix is such an A. Collective.

        Args:
            free: The owned rows that no condition fixes.
            points: Their coordinates.
            bound: d.
        """
        comm = stiffness.comm
        if points.shape[1] != 2:
            return None
        (rows, height, dy), (columns, width, dx) = (_grid_lines(comm, points[:, i]) for i in (1, 0))
        if height * width != total(comm, len(free)) or min(height, width) < max(comm.size, 2):
            return None

        laplacian = GridLaplacian(comm, (height, width), (dx / dy, dy / dx), bound / 2)
        slabs = _Slabs(comm, free, rows * width + columns, laplacian.row_starts * width, width)
        solver = cls(slabs, laplacian, stiffness.diagonal(), bound / 2)

        probe = np.zeros(len(solver._inverted_diagonal))
        probe[free] = np.cos(rows * columns)
        image = slabs.gather(stiffness @ probe + bound / 2 * probe)
        error = largest(comm, np.abs(laplacian.solve(image) - slabs.gather(probe)).max(initial=0))
        return solver if solver._rate < SLOWEST_RATE and error < 10 * SAME_PLACE else None

    def update(self, scales: Scales) -> None:
        """Follow a change of D. Collective."""
        self._excess = self._slabs.gather(self._inverted_diagonal - scales.diagonal)

    def solve(self, rhs: Vector, transpose: bool, accuracy: float) -> Vector:
        """(A + D)⁻¹b to a relative ``accuracy``, for one b or for one in each row. Collective."""
        if rhs.ndim == 2:
            return np.array([self.solve(b, transpose, accuracy) for b in rhs]).reshape(rhs.shape)
        load = self._slabs.gather(rhs)
        solution = change = self._sweep(load, accuracy)
        size = changed = self._norm(change)
        while self._rate * changed > accuracy * size:
            np.multiply(self._excess, change, out=load)
            change = self._sweep(load, accuracy * size / (self._rate * changed))
            solution += change
            changed = self._norm(change)
        return self._slabs.scatter(solution, rhs.copy())

    def _sweep(self, slab: Grid, accuracy: float) -> Grid:
        if accuracy < SINGLE_PRECISION:
            return np.ascontiguousarray(self._laplacian.solve(slab))
        size = self._norm(slab) or 1.0  # 32-bit numbers have a narrow range, too
        single = np.multiply(slab, 1 / size, out=np.empty(slab.shape, np.float32))
        solution = self._laplacian.solve(single).astype(np.float64)
        solution *= size
        return solution

    def _norm(self, slab: Grid) -> float:
        return float(np.sqrt(total(self._slabs.comm, np.vdot(slab, slab))))


class _Slabs:
    """Moves values between the ranks that own their nodes and those that hold their grid rows."""

    def __init__(
        self,
        comm: MPI.Comm,
        nodes: NDArray[np.intp],
        places: NDArray[np.intp],
        starts: NDArray[np.intp],
        width: int,
    ) -> None:
        """``places`` has each node's place in the grid, and ``starts`` each slab's first place."""
        self.comm, self._width = comm, width
        order = np.argsort(places)
        self._nodes = nodes[order]
        self._sent_ends = np.searchsorted(places[order], starts[1:-1])
        sent = np.split(places[order], self._sent_ends)
        received = comm.alltoall(sent)
        self._sent_shapes = [each.shape for each in sent]
        self._received_shapes = [each.shape for each in received]
        self._received = [each - starts[comm.rank] for each in received]

    def gather(self, values: Vector) -> Grid:
        """This rank's slab."""
        ordered = values[self._nodes]
        if self.comm.size == 1:
            return ordered.reshape(-1, self._width)
        pieces = exchange(self.comm, np.split(ordered, self._sent_ends), self._received_shapes)
        slab = np.zeros(sum(map(len, pieces)))
        for places, piece in zip(self._received, pieces, strict=True):
            slab[places] = piece
        return slab.reshape(-1, self._width)

    def scatter(self, slab: Grid, values: Vector) -> Vector:
        """Put the slabs' entries into ``values``."""
        flat = slab.ravel()
        if self.comm.size > 1:
            pieces = [flat[places] for places in self._received]
            flat = np.concatenate(exchange(self.comm, pieces, self._sent_shapes))
        values[self._nodes] = flat
        return values


def _grid_lines(comm: MPI.Comm, coordinates: Vector) -> tuple[NDArray[np.intp], int, float]:
    """The line that each coordinate is on, the number of lines, and their mean distance."""
    values = np.unique(np.concatenate(comm.allgather(np.unique(coordinates))))
    span = float(np.ptp(values)) if len(values) else 0.0
    gaps = np.flatnonzero(np.diff(values) > SAME_PLACE * span)
    return np.searchsorted(values[gaps], coordinates), len(gaps) + 1, span / max(len(gaps), 1)
