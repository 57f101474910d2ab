"""The matrices of Kx = λMx without their units, and the ways to solve with them.

By Sylvester's law of inertia, the LDLᵀ factors of K − σM have as many negative pivots as there are
eigenvalues below σ. That count is what proves a list of eigenvalues to be complete.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from petsc4py import PETSc

from inverse_fem.core.errors import InputError, SolveError
from inverse_fem.core.model import SolveCounts
from inverse_fem.core.parallel import anywhere, largest, on_root, total
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.solvers.ksp import Ksp, UserOptions
from inverse_fem.fem.solvers.matrices import Matrix, combine

_ASYMMETRY = 1e-10
"""Rounding in the assembly leaves less asymmetry than this, in a matrix with a unit diagonal."""

_NO_MASS = 1e-12
"""A direction with less than this share of its entries' mass has none."""

_TOLERANCE = 1e-11
"""The Krylov method reaches this relative residual. An eigenvalue's error is about its square."""

_FACTORS = {
    "ksp_type": "preonly",
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_13": 1,
    "mat_mumps_icntl_14": 200,
    "mat_mumps_icntl_24": 1,
    "mat_mumps_cntl_3": -1e-100,
}
"""These options choose LDLᵀ by MUMPS, with room to pivot.

For the inertia, ScaLAPACK must be off, and the search for zero pivots on; here for exact zeros.
"""


def load_slepc() -> Any:
    """Import SLEPc, which only these models need."""
    try:
        from slepc4py import SLEPc
    except ImportError as error:
        raise InputError(
            "natural frequencies on a mesh need slepc4py: conda install -c conda-forge slepc4py"
        ) from error
    if not PETSc.Sys.hasExternalPackage("mumps"):
        raise InputError("natural frequencies on a mesh need a PETSc that was built with MUMPS")
    return SLEPc


class Pencil:
    """Holds scaled copies of a stiffness and a mass matrix. Every method is collective.

    Args:
        stiffness: The matrix K, without fixed degrees of freedom.
        mass: The matrix M, likewise.
        counts: Where to count factorisations.

    Attributes:
        stiffness: The scaled K, whose diagonal is at most 1.
        mass: The scaled M.
        unit: The true eigenvalue for a scaled one of 1, which is about that of a single cell.
        scales: What turns a scaled mode into a true one, with the same modal mass.
        massive: The number of degrees of freedom that have a mass.

    Raises:
        InputError: A matrix is not symmetric.
        SolveError: The diagonals show that there are no real frequencies.
    """

    def __init__(self, stiffness: Matrix, mass: Matrix, counts: SolveCounts) -> None:
        self.comm = stiffness.comm
        self._counts = counts
        stiffnesses = np.abs(stiffness.diagonal())
        masses = np.abs(mass.diagonal())
        if anywhere(self.comm, not np.isfinite(stiffnesses + masses).all()):
            raise SolveError("the stiffness or the mass is not finite for this parameter")
        if anywhere(self.comm, np.any(stiffnesses + masses == 0)):
            raise SolveError(
                "a degree of freedom has neither stiffness nor mass; is a coefficient zero? "
                "Mixed forms with a Lagrange multiplier are not supported"
            )

        # The harmonic mean is not swayed by a tiny cell, a penalty or a nearly massless part.
        has_both = (stiffnesses > 0) & (masses > 0)
        ratios = masses[has_both] / stiffnesses[has_both]
        count, ratio_sum = total(self.comm, [len(ratios), ratios.sum()])
        if count == 0:
            raise SolveError("the stiffness or the mass is zero; is the initial guess missing?")
        self.unit = float(count / ratio_sum)
        self.massive = int(total(self.comm, np.count_nonzero(masses)))

        scales = 1 / np.sqrt(stiffnesses + self.unit * masses)
        self.scales = scales * np.sqrt(self.unit)
        self.stiffness = _scaled(stiffness, scales)
        self.mass = _scaled(_without_zeros(mass), self.scales)
        _require_symmetric(self.stiffness, "stiffness")
        _require_symmetric(self.mass, "mass")

    def require_positive_mass(self) -> None:
        """Refuse a mass that is negative for some motion. Parts without any mass are allowed."""
        masses = self.mass.diagonal()
        raised = np.where(masses == 0, _NO_MASS, masses * (1 + _NO_MASS))
        if self._negative_pivots(_with_diagonal(self.mass, raised)):
            raise SolveError("the mass is negative for some motion; is a density negative?")

    def count_below(self, shift: float) -> int:
        """Return the number of eigenvalues below a shift."""
        return self._negative_pivots(combine(1.0, self.stiffness, -shift, self.mass))

    def count_softer(self, share: float) -> int:
        """Return how many motions have less energy than this share of that of K's diagonal."""
        diagonal = self.stiffness.diagonal()
        lowered = diagonal - share * np.where(diagonal == 0, 1.0, np.abs(diagonal))
        return self._negative_pivots(_with_diagonal(self.stiffness, lowered))

    def next_modes(
        self, shift: float, below: int, count: int, known: Vector, restarts: int
    ) -> Vector | None:
        """Return about ``count`` modes next above a shift, by SLEPc's Krylov–Schur method.

        Args:
            shift: The shift σ.
            below: The number of eigenvalues that should lie below it.
            count: The number of modes to seek. Copies of a repeated one may be missed.
            known: Modes to leave out, as rows.
            restarts: The method returns what it has after this many restarts.

        Returns:
            The modes as rows, or None if another number of eigenvalues lies below the shift.
        """
        slepc = load_slepc()
        with self._factors(combine(1.0, self.stiffness, -shift, self.mass)) as factors:
            if _inertia(factors) != below:
                return None
            solver = slepc.EPS().create(self.comm)
            try:
                solver.setOperators(self.stiffness.mat, self.mass.mat)
                solver.setProblemType(slepc.EPS.ProblemType.GHEP)
                solver.getST().setType(slepc.ST.Type.SINVERT)
                solver.getST().setKSP(factors.petsc)
                solver.setTarget(shift)
                if below:
                    solver.getRG().setType(slepc.RG.Type.INTERVAL)
                    solver.getRG().setIntervalEndpoints(shift, PETSc.INFINITY, 0.0, 0.0)
                solver.setDimensions(count)
                solver.setTolerances(_TOLERANCE, restarts)
                return self._converged_modes(solver, known)
            except PETSc.Error as error:
                raise SolveError(f"SLEPc failed with error {error.ierr}") from error
            finally:
                solver.destroy()

    def all_modes(self, shift: float) -> Vector | None:
        """Return every mode, lowest first, or None if an eigenvalue lies below a negative shift.

        With M = LᵀL, these come from the dense matrix L(K − σM)⁻¹Lᵀ. A Krylov method needs far
        more degrees of freedom with a mass than it finds modes, and this does not.
        """
        masses = self.mass.diagonal()
        rows = np.flatnonzero(masses)
        first = sum(self.comm.allgather(len(rows))[: self.comm.rank])
        units = np.zeros((self.massive, len(masses)))
        units[first + np.arange(len(rows)), rows] = 1 / np.sqrt(masses[rows])
        columns = self.mass @ units
        sizes, directions = self._eigh(units @ columns.T)
        kept = sizes > _NO_MASS
        loads = np.ascontiguousarray((directions[:, kept] / np.sqrt(sizes[kept])).T @ columns)

        with self._factors(combine(1.0, self.stiffness, -shift, self.mass)) as factors:
            if _inertia(factors):
                return None
            responses = factors.solve(loads, transpose=False)
        _, mixtures = self._eigh(loads @ responses.T)
        return np.asarray(mixtures.T[::-1] @ responses)

    def _eigh(self, part: Vector) -> tuple[Vector, Vector]:
        """Return the eigenpairs of a symmetric matrix that is a sum over the ranks."""
        whole = total(self.comm, part)
        return on_root(self.comm, lambda: np.linalg.eigh((whole + whole.T) / 2))

    def _converged_modes(self, solver: Any, known: Vector) -> Vector:
        """Run SLEPc's solver beside the known modes, and return the modes that it finds."""
        vector = self.mass.mat.createVecRight()
        left_out = []
        for mode in known:
            vector.array_w[:] = mode
            left_out.append(vector.copy())
        if left_out:
            solver.setDeflationSpace(left_out)
        solver.solve()
        modes = np.zeros((solver.getConverged(), known.shape[1]))
        for index, mode in enumerate(modes):
            solver.getEigenvector(index, vector)
            mode[:] = vector.array_r
        return modes

    def _negative_pivots(self, matrix: Matrix) -> int:
        with self._factors(matrix) as factors:
            return _inertia(factors)

    @contextmanager
    def _factors(self, matrix: Matrix) -> Iterator[Ksp]:
        """Factorise a matrix, and free both it and its factors after the block."""
        factors = Ksp(matrix, _FACTORS, UserOptions("ifem_modes_"))
        try:
            self._counts.factorizations += 1
            factors.factorize()
            if factors.preconditioner.getFailedReason():
                raise SolveError("the stiffness and the mass cannot be factorised together")
            yield factors
        finally:
            factors.preconditioner.destroy()
            factors.petsc.destroy()
            matrix.mat.destroy()


def _inertia(factors: Ksp) -> int:
    return int(factors.preconditioner.getFactorMatrix().getInertia()[0])


def _scaled(matrix: Matrix, scales: Vector) -> Matrix:
    """Return a copy of a matrix with its rows and its columns multiplied by these scales."""
    mat = matrix.mat.copy()
    vector = mat.createVecRight()
    vector.array_w[:] = scales
    mat.diagonalScale(vector, vector)
    return Matrix(mat)


def _without_zeros(matrix: Matrix) -> Matrix:
    """Return a copy without its stored zeros, which are most of a vector field's mass matrix."""
    starts, columns, values = matrix.mat.getValuesCSR()
    kept = np.flatnonzero(values)
    rows = (np.searchsorted(kept, starts).astype(starts.dtype), columns[kept], values[kept])
    return Matrix(PETSc.Mat().createAIJ(matrix.mat.getSizes(), csr=rows, comm=matrix.comm))


def _with_diagonal(matrix: Matrix, diagonal: Vector) -> Matrix:
    other = Matrix(matrix.mat.copy())
    other.mat.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    other.mat.setOption(PETSc.Mat.Option.NEW_NONZERO_LOCATION_ERR, False)
    other.set_diagonal(diagonal)
    return other


def _require_symmetric(matrix: Matrix, name: str) -> None:
    probe = np.random.default_rng(matrix.comm.rank).normal(size=matrix.mat.getLocalSize()[0])
    image = matrix @ probe
    difference = image - matrix.transposed(probe)
    sizes = [np.abs(values).max(initial=0.0) for values in (image, difference)]
    size, asymmetry = largest(matrix.comm, sizes)
    if not np.isfinite(size):
        raise SolveError(f"the {name} is not finite for this parameter")
    if asymmetry > _ASYMMETRY * size:
        raise InputError(
            f"the {name} is not symmetric: it changes when u and v change places, so its "
            "frequencies need not be real"
        )
