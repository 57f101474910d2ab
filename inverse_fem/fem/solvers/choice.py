"""The choice of a solver for a matrix. docs/solvers.md has the measurements behind the limits."""

from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from inverse_fem.core.errors import SolveError
from inverse_fem.core.model import SolveCounts
from inverse_fem.core.shortcuts import shortcuts_allowed
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.domains.points import extent
from inverse_fem.fem.solvers.direct import DirectSolver
from inverse_fem.fem.solvers.factors import Factors, Redundant, SuperLU
from inverse_fem.fem.solvers.frontal import Frontal
from inverse_fem.fem.solvers.frontal.library import is_available
from inverse_fem.fem.solvers.frontal.part import Part
from inverse_fem.fem.solvers.iterative import IterativeSolver
from inverse_fem.fem.solvers.ksp import MAX_ITERATIONS, IndefiniteError, Ksp, Options, UserOptions
from inverse_fem.fem.solvers.matrices import Matrix, owned_size
from inverse_fem.fem.solvers.scales import Scales

DIRECT_LIMIT = {1: np.inf, 2: 1_500_000, 3: 25_000}
"""A factorisation beats multigrid up to this many unknowns. The key is the mesh's dimension."""

LAST_RESORT = 10
"""A matrix up to this multiple of ``DIRECT_LIMIT`` is factorised where multigrid fails, or where
it serves many loads. One that has proved to be indefinite is factorised at any size."""

PATIENCE = 100
"""At ``DIRECT_LIMIT``, multigrid gives way to factors after this many iterations of one solve.

A definite matrix takes about 20. The allowance grows with the size, as the factors' cost does.
"""

SMALL = {1: np.inf, 2: 20_000, 3: 3_000}
"""Up to this many unknowns, dense blocks in the factors do not pay, and so MUMPS does not."""

REDUNDANT_LIMIT = {1: np.inf, 2: 300_000, 3: 3_000}
"""Up to this many unknowns, every rank factorises the whole matrix."""

FRONTAL_FROM = 2_000
"""Above this many unknowns, the built-in multifrontal factors are the fastest in 2D."""

SEAM_LIMIT = 2_500
"""The built-in factors are dense on the seams between ranks, so those may have no more unknowns."""

_MULTIGRID = {
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.0,
    "pc_gamg_aggressive_square_graph": False,  # Squaring takes longer on two ranks than on one.
    "mg_levels_pc_type": "jacobi",  # A single level would get SOR, which has no transpose.
    "mg_coarse_sub_pc_factor_zeropivot": 0.0,  # The default is absolute, so it depends on units.
    "ksp_norm_type": "preconditioned",  # This norm is near that of the error, in any units.
}
"""These options set up PETSc's algebraic multigrid."""

_MUMPS = {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 80}
"""These options choose MUMPS, with 80% of spare memory."""

_MINIMUM_FILL = {"mat_mumps_icntl_7": 2}
"""In 2D this ordering of MUMPS is as good as nested dissection, and far quicker to find."""


class Solver(Protocol):
    """A solver is one way to solve with a matrix. Its methods may raise ``SolveError``."""

    def update(self, scales: Scales) -> None:
        """Follow a change of the matrix's values. Collective."""

    def solve(self, rhs: Vector, transpose: bool, accuracy: float) -> Vector:
        """Return A⁻¹b or A⁻ᵀb, for one b or for one in each row. Collective."""


@dataclass(frozen=True)
class Chooser:
    """A chooser makes solvers for the matrices of one function space.

    Attributes:
        space: The function space of the matrices' rows.
        user: The PETSc options that the user has set.
        counts: Where the solvers count their factorisations.
        defaults: PETSc options in place of the automatic choice.
        many_loads: Whether each matrix serves so many loads that factors pay at a larger size.
    """

    space: fem.FunctionSpace
    user: UserOptions
    counts: SolveCounts
    defaults: Options | None = None
    many_loads: bool = False

    def fastest(self, scales: Scales) -> Solver:
        """Return the fastest solver that is likely to work. Collective."""
        if self.defaults is not None:
            return self._petsc_solver(scales, self.defaults)

        if self._tries_multigrid(scales):
            return self._petsc_solver(scales, self._multigrid_options(scales))

        pivoting = not scales.positive
        if self.user.chooses_the_solver:
            symmetric = scales.symmetric and scales.positive
            options = self._factor_options(scales.matrix, symmetric, pivoting)
            return self._petsc_solver(scales, options)
        frontal = self._frontal_factors(scales)
        if frontal is not None:
            return DirectSolver(frontal, self.counts, pivoting=False)
        return self._library_solver(scales.matrix, scales.symmetric, pivoting)

    def has_safer(self, scales: Scales, error: SolveError) -> bool:
        """Return whether ``safer`` may be tried when the fastest solver has failed so."""
        if self.defaults or self.user.chooses_the_solver:
            return False
        if scales.hollow:  # The fastest solver was the safer one already.
            return False
        if isinstance(error, IndefiniteError) or not self._tries_multigrid(scales):
            return True
        return self._excess(scales) <= LAST_RESORT

    def safer(self, scales: Scales) -> Solver:
        """Return a solver whose factors pivot. After LDLᵀ has failed, they are LU. Collective."""
        symmetric = scales.symmetric and self._tries_multigrid(scales)
        return self._library_solver(scales.matrix, symmetric, pivoting=True)

    @property
    def _dimension(self) -> int:
        return int(self.space.mesh.topology.dim)

    def _excess(self, scales: Scales) -> float:
        """Return the matrix's size as a multiple of ``DIRECT_LIMIT``."""
        return scales.matrix.size / DIRECT_LIMIT[self._dimension]

    def _tries_multigrid(self, scales: Scales) -> bool:
        """Return whether the matrix is large, and may be definite for all that is known yet."""
        is_large = self._excess(scales) > (LAST_RESORT if self.many_loads else 1)
        return is_large and scales.positive and not self.space.ufl_element().is_mixed

    def _multigrid_options(self, scales: Scales) -> Options:
        """Return the options of multigrid, which gives up early if factors can take over."""
        options = {"ksp_type": "cg" if scales.symmetric else "gmres", **_MULTIGRID}
        excess = self._excess(scales)
        if excess > LAST_RESORT or self.user.chooses_the_solver:
            return options
        return {**options, "ksp_max_it": min(round(PATIENCE * excess), MAX_ITERATIONS)}

    def _petsc_solver(self, scales: Scales, options: Options) -> Solver:
        """Return the solver that PETSc makes of these options and the user's."""
        ksp = Ksp(scales.matrix, options, self.user)
        if ksp.is_direct:
            return DirectSolver(ksp, self.counts, pivoting=not scales.positive)
        if ksp.preconditioner.getType() == "gamg":
            _attach_rigid_motions(scales.matrix, self.space)
        return IterativeSolver(ksp, self.counts, keeps_tolerance=self.user.has("ksp_rtol"))

    def _library_solver(self, matrix: Matrix, symmetric: bool, pivoting: bool) -> Solver:
        """Return a solver with a library's factors, of which every rank may have a whole copy."""
        make_factors = partial(self._library_factors, symmetric=symmetric, pivoting=pivoting)
        if matrix.comm.size > 1 and matrix.size <= REDUNDANT_LIMIT[self._dimension]:
            return DirectSolver(Redundant(matrix, make_factors), self.counts, pivoting)
        return DirectSolver(make_factors(matrix), self.counts, pivoting)

    def _frontal_factors(self, scales: Scales) -> Factors | None:
        """Return the built-in factors, or None where they do not suit."""
        matrix = scales.matrix
        if self._dimension != 2 or matrix.size <= FRONTAL_FROM or scales.hollow:
            return None
        if not self.user.is_empty or not shortcuts_allowed():
            return None
        if not is_available(matrix.comm):
            return None
        part = Part(matrix, self.space)
        return Frontal(part, scales.symmetric) if part.seam_size <= SEAM_LIMIT else None

    def _library_factors(self, matrix: Matrix, symmetric: bool, pivoting: bool) -> Factors:
        """Return the factors of SciPy, of PETSc, or of a package that PETSc calls."""
        is_small = matrix.size <= SMALL[self._dimension]
        if matrix.comm.size == 1 and pivoting and (is_small or not _installed_packages()):
            return SuperLU(matrix)
        return Ksp(matrix, self._factor_options(matrix, symmetric, pivoting), self.user)

    def _factor_options(self, matrix: Matrix, symmetric: bool, pivoting: bool) -> Options:
        """Return PETSc's options for a factorisation by the best package that is installed."""
        options = {"ksp_type": "preonly", "pc_type": "cholesky" if symmetric else "lu"}
        packages = _installed_packages()
        # PETSc's built-in factors work on one rank only, and do not pivot. MUMPS's "cholesky"
        # is LDLᵀ with pivots of one and two rows, which suits an indefinite matrix too.
        petsc_suffices = matrix.size <= SMALL[self._dimension] and not pivoting
        if matrix.comm.size == 1 and (petsc_suffices or not packages):
            return {**options, "pc_factor_mat_ordering_type": "nd"}
        if not packages:
            return {**options, "pc_type": "redundant"}
        if "mumps" not in packages:
            return {**options, "pc_type": "lu", "pc_factor_mat_solver_type": packages[0]}
        if self._dimension < 3:
            return {**options, **_MUMPS, **_MINIMUM_FILL}
        return {**options, **_MUMPS}


def _installed_packages() -> list[str]:
    """Return the external packages for factorisations that PETSc was built with."""
    return [name for name in ("mumps", "superlu_dist") if PETSc.Sys.hasExternalPackage(name)]


def _attach_rigid_motions(matrix: Matrix, space: fem.FunctionSpace) -> None:
    """Give the matrix of a vector field its rigid motions, which multigrid needs."""
    dimension = space.mesh.geometry.dim
    is_vector_field = dimension > 1 and space.dofmap.index_map_bs == dimension
    if not (is_vector_field and matrix.covers(space)):
        return
    node_count = owned_size(space) // dimension
    points = space.tabulate_dof_coordinates()[:node_count, :dimension]
    low, high = extent(space.mesh)
    relative = (points - low) / (high - low).max()
    coordinates = PETSc.Vec().createWithArray(relative.ravel(), bsize=dimension, comm=matrix.comm)
    matrix.mat.setNearNullSpace(PETSc.NullSpace().createRigidBody(coordinates))
