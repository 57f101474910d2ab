"""Ways to factorise a matrix. ``ksp.Ksp`` and ``frontal.Frontal`` are two more."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from inverse_fem.core.errors import SolveError
from inverse_fem.core.parallel import exchange
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.solvers.matrices import Matrix

EQUILIBRATION_SWEEPS = 8
"""A sweep halves the logarithm of the spread in the sizes of the rows and the columns."""


class Factors(Protocol):
    """These are the factors of one matrix. Both methods may raise ``SolveError``."""

    def factorize(self) -> None:
        """Compute the factors for the matrix's present values. Collective."""

    def solve(self, rhs: Vector, transpose: bool) -> Vector:
        """Return A⁻¹b or A⁻ᵀb, for one b or for one in each row. Collective."""


class SuperLU:
    """These are SciPy's LU factors with pivoting, after Ruiz's equilibration, on one rank.

    Unlike MUMPS they hold no communicators, of which MPI has only about 2,000.
    """

    def __init__(self, matrix: Matrix) -> None:
        self._matrix = matrix

    def factorize(self) -> None:
        from scipy.sparse import csr_array
        from scipy.sparse.linalg import splu

        starts, columns, values = self._matrix.mat.getValuesCSR()
        size = len(starts) - 1
        rows = np.arange(size).repeat(np.diff(starts))
        self._row_scales = np.ones(size)
        self._column_scales = np.ones(size)
        for _ in range(EQUILIBRATION_SWEEPS):
            magnitudes = np.abs(values) * self._row_scales[rows] * self._column_scales[columns]
            self._row_scales /= _root_of_sums(rows, magnitudes, size)
            self._column_scales /= _root_of_sums(columns, magnitudes, size)

        scaled = values * self._row_scales[rows] * self._column_scales[columns]
        try:
            self._lu = splu(csr_array((scaled, columns, starts)).tocsc())
        except RuntimeError as error:
            raise SolveError("the matrix is singular") from error

    def solve(self, rhs: Vector, transpose: bool) -> Vector:
        rhs_scales = self._column_scales if transpose else self._row_scales
        solution_scales = self._row_scales if transpose else self._column_scales
        scaled_solution = self._lu.solve((rhs_scales * rhs).T, "T" if transpose else "N")
        return np.ascontiguousarray(solution_scales * scaled_solution.T)


def _root_of_sums(lines: NDArray[np.integer], magnitudes: Vector, size: int) -> Vector:
    """Return the square root of the sum over each row or column, or 1 where that sum is 0."""
    sums = np.bincount(lines, magnitudes, size)
    return np.sqrt(np.where(sums > 0, sums, 1.0))


class Redundant:
    """Every rank factorises a whole copy of the matrix, and they share out the right-hand sides.

    In 1D and 2D that beats distributed factors, whose back-substitution waits on messages.

    Args:
        matrix: The distributed matrix.
        make_factors: A function that returns factors for the copy on one rank.
    """

    def __init__(self, matrix: Matrix, make_factors: Callable[[Matrix], Factors]) -> None:
        self._matrix = matrix
        self._comm = matrix.comm
        self._starts = np.asarray(matrix.mat.getOwnershipRanges())
        self._owned_sizes = np.diff(self._starts)
        self._all_rows = PETSc.IS().createStride(self._starts[-1], 0, 1, comm=PETSc.COMM_SELF)
        (whole,) = matrix.mat.createSubMatrices(self._all_rows)
        self._whole = Matrix(whole)
        self._whole.version = matrix.version
        self._factors = make_factors(self._whole)

    def factorize(self) -> None:
        if self._whole.version != self._matrix.version:
            self._matrix.mat.createSubMatrices(self._all_rows, submats=[self._whole.mat])
            self._whole.mat.assemble()  # Without this, PETSc does not see that values have changed.
            self._whole.version = self._matrix.version
        self._factors.factorize()

    def solve(self, rhs: Vector, transpose: bool) -> Vector:
        if rhs.ndim == 2:
            return self._solve_shared(rhs, transpose)
        whole_rhs = np.empty(self._starts[-1])
        self._comm.Allgatherv(rhs, (whole_rhs, self._owned_sizes))
        solution = self._factors.solve(whole_rhs, transpose)
        rank = self._comm.rank
        return solution[self._starts[rank] : self._starts[rank + 1]].copy()

    def _solve_shared(self, rhs: Vector, transpose: bool) -> Vector:
        """Let every rank solve for a share of the rows, and return their owned entries."""
        shares = np.array_split(rhs, self._comm.size)
        row_count = len(shares[self._comm.rank])
        shapes = [(row_count, size) for size in self._owned_sizes]
        whole_rhs = np.hstack(exchange(self._comm, shares, shapes))

        if row_count > 0:
            solutions = self._factors.solve(whole_rhs, transpose)
        else:
            solutions = np.empty_like(whole_rhs)
        pieces = np.hsplit(solutions, self._starts[1:-1])
        return np.vstack(exchange(self._comm, pieces, [share.shape for share in shares]))
