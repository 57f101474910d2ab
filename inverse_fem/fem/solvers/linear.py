"""Linear solvers, chosen by size and symmetry, that reuse all they can."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from dolfinx import fem
from mpi4py import MPI
from petsc4py import PETSc

from inverse_fem.core.errors import InputError, SolveError
from inverse_fem.core.model import SolveCounts
from inverse_fem.core.parallel import anywhere, total
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.solvers.matrices import Matrix, owned_size

type Options = Mapping[str, Any]

DIRECT_LIMIT = {1: np.inf, 2: 1_500_000, 3: 25_000}
"""By the mesh's dimension, the most unknowns for which a factorisation beats multigrid."""

STALE_LIMIT = 30_000
"""With fewer unknowns a new factorisation costs too little to put it off."""

_MULTIGRID = {
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.0,
    "pc_gamg_aggressive_square_graph": False,  # squaring takes longer on two ranks than on one
    "ksp_norm_type": "unpreconditioned",
}
_REASONS = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()}


class LinearSolver:
    """Solves with a matrix whose values may change, and with its transpose.

    The symbolic factorisation is made once. For a large matrix, the last factors precondition
    the changed matrix until the extra iterations have cost as much as new factors would.

    Args:
        matrix: A square matrix.
        space: The function space of its rows, which guides the choice of solver.
        name: PETSc options with the prefix ``ifem_<name>_`` apply.
        options: PETSc options without that prefix.
        counts: Where to count factorisations.
        defaults: Options in place of the automatic choice, for a symmetric matrix.
        reuse_factors: False if the matrix changes too much for old factors to help.
    """

    def __init__(
        self,
        matrix: Matrix,
        space: fem.FunctionSpace,
        name: str,
        options: Options | None = None,
        counts: SolveCounts | None = None,
        *,
        defaults: Options | None = None,
        reuse_factors: bool = True,
    ) -> None:
        self.matrix, self._space = matrix, space
        self._prefix = f"ifem_{name}_"
        self._given = {str(key).lstrip("-"): value for key, value in (options or {}).items()}
        self._defaults = defaults
        self._counts = counts or SolveCounts()
        self._size = matrix.mat.getSize()[0]
        self._reuse_factors = reuse_factors and self._size >= STALE_LIMIT
        self._ksp: PETSc.KSP | None = None
        self._corrector: PETSc.KSP | None = None
        self._options: dict[str, Any] = {}
        self._symmetric = True
        self._pivoting = False
        self._seen = self._factored = self._verified = -1
        self._credit = 0.0

    def solve(self, rhs: Vector, *, transpose: bool = False, accuracy: float = 1e-12) -> Vector:
        """A⁻¹b or A⁻ᵀb; a 2D array holds one b in each row. Collective.

        ``accuracy`` is the relative tolerance of iterative solves.
        """
        self._follow_matrix()
        transpose = transpose and not self._symmetric
        rhs = np.ascontiguousarray(rhs)
        if rhs.ndim == 2:
            checked = self._verified == self._factored == self._seen
            if len(rhs) > 2 and checked and not transpose and self._is_direct():
                return self._solve_block(rhs)
            return np.array([self.solve(b, transpose=transpose, accuracy=accuracy) for b in rhs])
        if self._factored != self._seen:
            if (solution := self._solve_with_stale_factors(rhs, transpose, accuracy)) is not None:
                return solution
            self._factorize()
        try:
            return self._solve_checked(rhs, transpose, accuracy)
        except SolveError:
            if self._pivoting or self.chosen_by_user() or self._defaults or not self._may_factor():
                raise
        self._pivoting, self._ksp = True, None
        self._factorize()
        return self._solve_checked(rhs, transpose, accuracy)

    def _follow_matrix(self) -> None:
        if self._seen == self.matrix.version:
            return
        if self._symmetric and not self._defaults and not _is_symmetric(self.matrix):
            self._symmetric, self._ksp = False, None
        self._seen = self.matrix.version
        # A 2D factorisation costs about √n/8 solves.
        self._credit = np.sqrt(self._size) / 8 if self._reuse_factors else 0.0
        if self._ksp is None or not self._credit or not self._is_direct():
            self._factorize()

    def _factorize(self) -> None:
        self._factored = self._seen
        first = self._ksp is None
        if first:
            self._create()
        assert self._ksp is not None
        self._counts.factorizations += 1
        with self._database():
            if first:
                self._ksp.setFromOptions()
            pc = self._ksp.getPC()
            if first and pc.getType() == "gamg":
                _attach_rigid_motions(self.matrix, self._space)
            if pc.getType() in ("lu", "cholesky"):
                # PETSc's own threshold is absolute, and would reject a matrix in small units.
                least = np.abs(self.matrix.diagonal()).min(initial=np.inf)
                pc.setFactorPivot(1e-14 * self.matrix.comm.allreduce(least, MPI.MIN))
            pc.setReusePreconditioner(False)
            self._ksp.setOperators(self.matrix.mat)
            self._ksp.setUp()
            if first:
                self._warn_of_unused_options()
        pc.setReusePreconditioner(True)

    def _create(self) -> None:
        self._options = dict(self._defaults or self._choose())
        if "pc_type" in self._given or PETSc.Options().hasName(self._prefix + "pc_type"):
            self._options = {}
        self._options |= self._given
        self._ksp, self._corrector = PETSc.KSP().create(self.matrix.mat.comm), None
        self._ksp.setOptionsPrefix(self._prefix)
        self._ksp.setOperators(self.matrix.mat)
        self._ksp.setTolerances(atol=0.0, max_it=2000)

    def _choose(self) -> dict[str, Any]:
        comm, dimension = self.matrix.comm, self._space.mesh.topology.dim
        definite = not anywhere(comm, ~np.all(self.matrix.diagonal() > 0))
        mixed = self._space.ufl_element().is_mixed
        if self._size > DIRECT_LIMIT[dimension] and definite and not (mixed or self._pivoting):
            return {"ksp_type": "cg" if self._symmetric else "gmres", **_MULTIGRID}
        cholesky = self._symmetric and definite and not self._pivoting
        options = {"ksp_type": "preonly", "pc_type": "cholesky" if cholesky else "lu"}
        packages = [p for p in ("mumps", "superlu_dist") if PETSc.Sys.hasExternalPackage(p)]
        simple = definite and not self._pivoting and (dimension < 3 or self._size < 3000)
        if comm.size == 1 and (simple or not packages):
            return {**options, "pc_factor_mat_ordering_type": "nd"}
        if not packages:
            return {"ksp_type": "preonly", "pc_type": "redundant"}
        if packages[0] != "mumps":
            options["pc_type"] = "lu"
        return {**options, "pc_factor_mat_solver_type": packages[0], "mat_mumps_icntl_14": 80}

    def _warn_of_unused_options(self) -> None:
        used = PETSc.Options().used
        later = ("mg_", "sub_", "mat_", "fieldsplit_", "redundant_")  # these are read on first use
        unused = [k for k in self._given if not k.startswith(later) and not used(self._prefix + k)]
        if unused:
            warnings.warn(f"PETSc did not use the options {unused}; misspelt?", stacklevel=2)

    def _may_factor(self) -> bool:
        return bool(self._size <= 10 * DIRECT_LIMIT[self._space.mesh.topology.dim])

    def chosen_by_user(self) -> bool:
        """Whether options replace the automatic choice."""
        names = ("pc_type", "ksp_type", "ksp_max_it")
        return any(n in self._given or PETSc.Options().hasName(self._prefix + n) for n in names)

    def _is_direct(self) -> bool:
        return self._ksp is not None and self._ksp.getType() == "preonly"

    @contextmanager
    def _database(self) -> Iterator[None]:
        """Lend this solver's options to PETSc's database, whose own entries win."""
        database = PETSc.Options(self._prefix)
        lent = [key for key in self._options if not database.hasName(key)]
        for key in lent:
            database[key] = self._options[key]
        try:
            yield
        except PETSc.Error as error:
            self._ksp, self._seen = None, -1
            if self._given or self.chosen_by_user():
                raise InputError(f"PETSc refused the solver options {self._given}") from error
            raise SolveError(f"PETSc could not set up the solver (error {error.ierr})") from error
        finally:
            for key in lent:
                del database[key]

    def _run(self, ksp: PETSc.KSP, rhs: Vector, transpose: bool) -> Vector:
        solution = np.empty_like(rhs)
        with self.matrix.vectors(solution, rhs) as (x, b):
            (ksp.solveTranspose if transpose else ksp.solve)(b, x)
        return solution

    def _solve_checked(self, rhs: Vector, transpose: bool, accuracy: float) -> Vector:
        ksp, direct = self._ksp, self._is_direct()
        assert ksp is not None
        if not direct and "ksp_rtol" not in self._given:
            ksp.setTolerances(rtol=PETSc.Options(self._prefix).getReal("ksp_rtol", accuracy))
        solution = self._run(ksp, rhs, transpose)
        if (reason := ksp.getConvergedReason()) < 0:
            cause = _REASONS.get(reason, reason)
            advice = "is the matrix singular?" if direct else "see its PETSc options"
            raise SolveError(f"the linear solver failed ({cause}); {advice}")
        if direct and self._verified != self._factored:
            left = rhs - (self.matrix.transposed(solution) if transpose else self.matrix @ solution)
            with np.errstate(all="ignore"):
                error, size = total(self.matrix.comm, [left @ left, rhs @ rhs])
            if not error <= 1e-10 * size:
                raise SolveError("the matrix is singular; is a boundary condition missing?")
            self._verified = self._factored if size else -1
        return solution

    def _solve_with_stale_factors(
        self, rhs: Vector, transpose: bool, accuracy: float
    ) -> Vector | None:
        assert self._ksp is not None
        if self._credit <= 0 or self._verified != self._factored:
            return None
        if self._corrector is None:
            self._corrector = PETSc.KSP().create(self.matrix.mat.comm)
            self._corrector.setPC(self._ksp.getPC())
            self._corrector.setType("fgmres")  # one back-substitution fewer than "gmres"
        self._corrector.setTolerances(rtol=accuracy, atol=0.0, max_it=10)
        solution = self._run(self._corrector, rhs, transpose)
        self._credit -= self._corrector.getIterationNumber() - 1
        return solution if self._corrector.getConvergedReason() > 0 else None

    def _solve_block(self, rhs: Vector) -> Vector:
        assert self._ksp is not None
        solution = np.empty_like(rhs)
        sizes = (self.matrix.mat.getSizes()[0], (PETSc.DECIDE, len(rhs)))
        comm = self.matrix.mat.comm
        blocks = [PETSc.Mat().createDense(sizes, array=a.T, comm=comm) for a in (rhs, solution)]
        self._ksp.matSolve(*blocks)
        for block in blocks:
            block.destroy()
        return solution


def _is_symmetric(matrix: Matrix) -> bool:
    probe = np.random.default_rng(matrix.comm.rank).random(matrix.mat.getLocalSize()[0]) - 0.5
    scale = np.sqrt(np.abs(matrix.diagonal()))
    # Scaled by the diagonal, so that the ones of Dirichlet rows cannot hide small entries.
    scale[~(scale > 0)] = 1.0
    image = (matrix @ (probe / scale)) / scale
    gap = image - matrix.transposed(probe / scale) / scale
    error, size = total(matrix.comm, [gap @ gap, image @ image])
    if not np.isfinite(size):
        raise SolveError("the matrix has entries that are not finite")
    return bool(error <= 1e-27 * size)


def _attach_rigid_motions(matrix: Matrix, space: fem.FunctionSpace) -> None:
    """Multigrid for a vector field needs them."""
    dimension = space.mesh.geometry.dim
    whole = matrix.mat.getSize()[0] == space.dofmap.index_map.size_global * dimension
    if dimension == 1 or space.dofmap.index_map_bs != dimension or not whole:
        return
    points = space.tabulate_dof_coordinates()[: owned_size(space) // dimension, :dimension]
    coordinates = PETSc.Vec().createWithArray(points.ravel(), bsize=dimension, comm=matrix.comm)
    matrix.mat.setNearNullSpace(PETSc.NullSpace().createRigidBody(coordinates))
