"""The factors of a complex symmetric matrix that one rank holds whole."""

from collections.abc import Callable

import numpy as np
import scipy
from dolfinx import fem
from petsc4py import PETSc
from scipy import sparse

from inverse_fem.core.errors import SolveError
from inverse_fem.fem.reciprocity.quadrature import Complex
from inverse_fem.fem.solvers.linear import LinearSolver
from inverse_fem.fem.solvers.matrices import Matrix

REAL_FROM = 20_000
"""Above this many nodes in 3D, MUMPS on real parts is faster than SuperLU on complex numbers."""

_PIVOT = 0.01
"""A diagonal entry is the pivot if it has this share of the largest entry in its column."""


def factorised(matrix: sparse.csr_array, space: fem.FunctionSpace) -> Callable[[Complex], Complex]:
    """Return the function that solves with the matrix of a space, for a load in each column."""
    if not np.isfinite(matrix.data).all():
        raise SolveError("the permittivity or the speed is not finite for this parameter")
    if space.mesh.topology.dim == 3 and matrix.shape[0] > REAL_FROM:
        return _by_real_parts(matrix, space)
    try:
        # The matrix is symmetric, so its transpose is the matrix in the layout of SuperLU.
        factors = scipy.sparse.linalg.splu(
            matrix.T,
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=_PIVOT,
            options={"SymmetricMode": True},
        )
    except RuntimeError as error:
        raise SolveError("the matrix of the waves is singular for this parameter") from error
    return lambda loads: np.asarray(factors.solve(loads))


def _by_real_parts(
    matrix: sparse.csr_array, space: fem.FunctionSpace
) -> Callable[[Complex], Complex]:
    """Solve the conjugate of each equation, whose real and imaginary parts are symmetric."""
    real = matrix.data.real
    imag = matrix.data.imag
    blocks = np.stack([real, -imag, -imag, -real], axis=1).reshape(-1, 2, 2)
    size = 2 * matrix.shape[0]
    pairs = sparse.bsr_array((blocks, matrix.indices, matrix.indptr), (size, size)).tocsr()
    pairs.sort_indices()
    layout = (pairs.indptr.astype(PETSc.IntType), pairs.indices.astype(PETSc.IntType), pairs.data)
    mat = PETSc.Mat().createAIJ(pairs.shape, csr=layout, comm=PETSc.COMM_SELF)
    solver = LinearSolver(Matrix(mat), space, "waves", many_loads=True)

    def solve(loads: Complex) -> Complex:
        rows = np.ascontiguousarray(loads.T.conj()).view(float)
        return np.ascontiguousarray(solver.solve(rows)).view(complex).T

    return solve
