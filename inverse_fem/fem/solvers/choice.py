"""The choice of a solver for a matrix. docs/solvers.md has the measurements behind the limits."""

from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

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
from inverse_fem.fem.solvers.ksp import Ksp, Options, UserOptions
from inverse_fem.fem.solvers.matrices import Matrix, owned_size
from inverse_fem.fem.solvers.scales import Scales

DIRECT_LIMIT = {1: np.inf, 2: 1_500_000, 3: 25_000}
"""A factorisation beats multigrid up to this many unknowns. The key is the mesh's dimension."""

LAST_RESORT = 10
"""A matrix up to this multiple of ``DIRECT_LIMIT`` is factorised where multigrid fails, or where
it serves many loads."""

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

        limit = DIRECT_LIMIT[self._dimension] * (LAST_RESORT if self.many_loads else 1)
        is_large = scales.matrix.size > limit
        if is_large and scales.positive and not self.space.ufl_element().is_mixed:
            method = "cg" if scales.symmetric else "gmres"
            return self._petsc_solver(scales, {"ksp_type": method, **_MULTIGRID})

        pivoting = not scales.positive
        if self.user.chooses_the_solver:
            options = self._factor_options(scales.matrix, scales.symmetric, pivoting)
            return self._petsc_solver(scales, options)
        return self._direct_solver(scales, pivoting)

    def has_safer(self, scales: Scales) -> bool:
        """Return whether ``safer`` may be tried when the fastest solver has failed."""
        if self.defaults or self.user.chooses_the_solver:
            return False
        if not scales.positive:  # The fastest solver has pivoted already.
            return False
        return scales.matrix.size <= LAST_RESORT * DIRECT_LIMIT[self._dimension]

    def safer(self, scales: Scales) -> Solver:
        """Return a solver whose factors pivot. Collective."""
        return self._direct_solver(scales, pivoting=True)

    @property
    def _dimension(self) -> int:
        return int(self.space.mesh.topology.dim)

    def _petsc_solver(self, scales: Scales, options: Options) -> Solver:
        """Return the solver that PETSc makes of these options and the user's."""
        ksp = Ksp(scales.matrix, options, self.user)
        if ksp.is_direct:
            return DirectSolver(ksp, self.counts, pivoting=not scales.positive)
        if ksp.preconditioner.getType() == "gamg":
            _attach_rigid_motions(scales.matrix, self.space)
        return IterativeSolver(ksp, self.counts, keeps_tolerance=self.user.has("ksp_rtol"))

    def _direct_solver(self, scales: Scales, pivoting: bool) -> Solver:
        """Return a solver with the built-in factors if they suit, or else with a library's."""
        matrix = scales.matrix
        symmetric = scales.symmetric and not pivoting
        factors = None if pivoting else self._frontal_factors(matrix, symmetric)
        if factors is None:
            make_factors = partial(self._library_factors, symmetric=symmetric, pivoting=pivoting)
            if matrix.comm.size > 1 and matrix.size <= REDUNDANT_LIMIT[self._dimension]:
                factors = Redundant(matrix, make_factors)
            else:
                factors = make_factors(matrix)
        return DirectSolver(factors, self.counts, pivoting)

    def _frontal_factors(self, matrix: Matrix, symmetric: bool) -> Factors | None:
        """Return the built-in factors, or None where they do not suit."""
        if self._dimension != 2 or matrix.size <= FRONTAL_FROM:
            return None
        if not self.user.is_empty or not shortcuts_allowed():
            return None
        if not is_available(matrix.comm):
            return None
        part = Part(matrix, self.space)
        return Frontal(part, symmetric) if part.seam_size <= SEAM_LIMIT else None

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
        # PETSc's built-in factors work on one rank only, and do not pivot.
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
