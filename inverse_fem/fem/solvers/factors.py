"""Ways to factorise a matrix. ``Ksp`` is one more."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from petsc4py import PETSc

from inverse_fem.core.errors import SolveError
from inverse_fem.core.parallel import exchange
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.solvers.matrices import Matrix

EQUILIBRATION_SWEEPS = 8
"""Each halves the logarithm of the spread of the rows' and columns' sizes."""


class Factors(Protocol):
    """The factors of one matrix. Both methods are collective, and may raise ``SolveError``."""

    def factorize(self) -> None:
        """Follow the matrix's present values."""

    def solve(self, rhs: Vector, transpose: bool) -> Vector:
        """A⁻¹b or A⁻ᵀb, for one b or for one in each row."""


class SuperLU:
    """SciPy's LU with pivoting, after Ruiz's equilibration, for a matrix on one rank.

    Unlike MUMPS it holds no communicators, of which MPI has only about 2,000.
    """

    def __init__(self, matrix: Matrix) -> None:
        self._matrix = matrix

    def factorize(self) -> None:
        from scipy.sparse import csr_array
        from scipy.sparse.linalg import splu

        starts, columns, values = self._matrix.mat.getValuesCSR()
        rows = np.arange(len(starts) - 1).repeat(np.diff(starts))
        self._left, self._right = np.ones((2, len(starts) - 1))
        for _ in range(EQUILIBRATION_SWEEPS):
            sizes = np.abs(values) * self._left[rows] * self._right[columns]
            for scale, index in ((self._left, rows), (self._right, columns)):
                sums = np.bincount(index, sizes, len(scale))
                scale /= np.sqrt(np.where(sums > 0, sums, 1.0))

        scaled = values * self._left[rows] * self._right[columns]
        try:
            self._lu = splu(csr_array((scaled, columns, starts)).tocsc())
        except RuntimeError as error:
            raise SolveError("the matrix is singular") from error

    def solve(self, rhs: Vector, transpose: bool) -> Vector:
        before, after = (self._right, self._left) if transpose else (self._left, self._right)
        solution = self._lu.solve((before * rhs).T, "T" if transpose else "N")
        return np.ascontiguousarray(after * solution.T)


class Redundant:
    """Every rank factorises a whole copy of the matrix, and they share out the right-hand sides.

    In 1D and 2D that beats distributed factors, whose back-substitution waits on messages.
    """

    def __init__(self, matrix: Matrix, make_factors: Callable[[Matrix], Factors]) -> None:
        self._matrix, self._comm = matrix, matrix.comm
        self._starts = np.asarray(matrix.mat.getOwnershipRanges())
        self._everything = PETSc.IS().createStride(self._starts[-1], 0, 1, comm=PETSc.COMM_SELF)
        self._whole = Matrix(*matrix.mat.createSubMatrices(self._everything))
        self._whole.version = matrix.version
        self._factors = make_factors(self._whole)

    def factorize(self) -> None:
        if self._whole.version != self._matrix.version:
            self._matrix.mat.createSubMatrices(self._everything, submats=[self._whole.mat])
            self._whole.mat.assemble()  # or PETSc would not see that the values have changed
            self._whole.version = self._matrix.version
        self._factors.factorize()

    def solve(self, rhs: Vector, transpose: bool) -> Vector:
        if rhs.ndim == 2:
            return self._solve_shared(rhs, transpose)
        whole = np.empty(self._starts[-1])
        self._comm.Allgatherv(rhs, (whole, np.diff(self._starts)))
        start, end = self._starts[self._comm.rank : self._comm.rank + 2]
        return self._factors.solve(whole, transpose)[start:end].copy()

    def _solve_shared(self, rhs: Vector, transpose: bool) -> Vector:
        shares = np.array_split(rhs, self._comm.size)
        mine, widths = len(shares[self._comm.rank]), np.diff(self._starts)
        gathered = exchange(self._comm, shares, [(mine, width) for width in widths])

        solved = (
            self._factors.solve(np.hstack(gathered), transpose) if mine else np.hstack(gathered)
        )
        pieces = np.hsplit(solved, self._starts[1:-1])
        return np.vstack(exchange(self._comm, pieces, [share.shape for share in shares]))
