"""Which solver suits a matrix. docs/solvers.md gives the measurements behind the limits."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from inverse_fem.core.model import SolveCounts
from inverse_fem.core.shortcuts import shortcuts_allowed
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.domains.points import extent
from inverse_fem.fem.solvers.direct import DirectSolver, OldFactors
from inverse_fem.fem.solvers.factors import Factors, Redundant, SuperLU
from inverse_fem.fem.solvers.frontal import Frontal
from inverse_fem.fem.solvers.frontal.library import is_available
from inverse_fem.fem.solvers.frontal.part import Part
from inverse_fem.fem.solvers.iterative import IterativeSolver
from inverse_fem.fem.solvers.ksp import Ksp, Options, UserOptions
from inverse_fem.fem.solvers.matrices import Matrix, owned_size
from inverse_fem.fem.solvers.scales import Scales

DIRECT_LIMIT = {1: np.inf, 2: 1_500_000, 3: 25_000}
"""By the mesh's dimension, the most unknowns for which a factorisation beats multigrid."""

LAST_RESORT = 10
"""Where multigrid fails, matrices up to this multiple of that limit are factorised after all."""

SMALL = {1: np.inf, 2: 20_000, 3: 3_000}
"""Up to this size, dense blocks in the factors do not pay, and so MUMPS does not."""

REDUNDANT_LIMIT = {1: np.inf, 2: 300_000, 3: 3_000}
"""Up to this size, each rank factorises the whole matrix."""

STALE_LIMIT = 30_000
"""With fewer unknowns a new factorisation costs too little to put it off."""

FRONTAL_FROM = 2_000
"""From this size on, our own factors are the fastest in 2D."""

SEAM_LIMIT = 2_500
"""Every rank inverts a dense matrix on the seams between the ranks, if they are no longer."""

_MULTIGRID = {
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.0,
    "pc_gamg_aggressive_square_graph": False,  # squaring takes longer on two ranks than on one
    "mg_levels_pc_type": "jacobi",  # a lone level would get SOR, which has no transpose
    "mg_coarse_sub_pc_factor_zeropivot": 0.0,  # the default is absolute
    "ksp_norm_type": "preconditioned",  # near the error's own norm, in any units
}
_MUMPS = {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 80}  # spare memory in %
_MINIMUM_FILL = {"mat_mumps_icntl_7": 2}  # in 2D as good as dissection, and far quicker to find


class Solver(Protocol):
    """One way to solve with a matrix. Both methods are collective, and may raise SolveError."""

    def update(self, scales: Scales) -> None:
        """Follow a change of the matrix's values."""

    def solve(self, rhs: Vector, transpose: bool, accuracy: float) -> Vector:
        """A⁻¹b or A⁻ᵀb, for one b or for one in each row."""


@dataclass(frozen=True)
class Chooser:
    """Makes solvers for the matrices of one function space.

    Attributes:
        defaults: PETSc options in place of the automatic choice.
        reuse_factors: False if the matrix changes too much for old factors to help.
    """

    space: fem.FunctionSpace
    user: UserOptions
    counts: SolveCounts
    defaults: Options | None = None
    reuse_factors: bool = True

    def first(self, scales: Scales) -> Solver:
        """The fastest solver that is likely to work. Collective."""
        if self.defaults is not None:
            return self._from_ksp(scales, self.defaults)
        large = _size(scales.matrix) > DIRECT_LIMIT[self._dimension]
        if large and scales.positive and not self.space.ufl_element().is_mixed:
            method = "cg" if scales.symmetric else "gmres"
            return self._from_ksp(scales, {"ksp_type": method, **_MULTIGRID})
        if self.user.choose_the_solver:
            options = self._petsc_options(scales.matrix, scales.symmetric, not scales.positive)
            return self._from_ksp(scales, options)
        return self._direct(scales, pivoting=not scales.positive)

    def has_safer(self, scales: Scales) -> bool:
        """Whether another solver may be tried when the first has failed."""
        too_large = _size(scales.matrix) > LAST_RESORT * DIRECT_LIMIT[self._dimension]
        return scales.positive and not (too_large or self.defaults or self.user.choose_the_solver)

    def safer(self, scales: Scales) -> Solver:
        """That solver, whose factors pivot. Collective."""
        return self._direct(scales, pivoting=True)

    @property
    def _dimension(self) -> int:
        return int(self.space.mesh.topology.dim)

    def _from_ksp(self, scales: Scales, options: Options) -> Solver:
        ksp = Ksp(scales.matrix, options, self.user)
        if ksp.direct:
            return self._reusing(scales, DirectSolver(ksp, self.counts, not scales.positive))
        if ksp.preconditioner.getType() == "gamg":
            _attach_rigid_motions(scales.matrix, self.space)
        return IterativeSolver(ksp, self.counts, self.user.has("ksp_rtol"))

    def _direct(self, scales: Scales, pivoting: bool) -> Solver:
        symmetric = scales.symmetric and not pivoting

        def factors(matrix: Matrix) -> Factors:
            small = _size(matrix) <= SMALL[self._dimension]
            if matrix.comm.size == 1 and pivoting and (small or not _packages()):
                return SuperLU(matrix)
            return Ksp(matrix, self._petsc_options(matrix, symmetric, pivoting), self.user)

        matrix = scales.matrix
        if not pivoting and (frontal := self._frontal(matrix, symmetric)):
            return DirectSolver(frontal, self.counts, pivoting)  # too quick to keep old factors
        redundant = matrix.comm.size > 1 and _size(matrix) <= REDUNDANT_LIMIT[self._dimension]
        made = Redundant(matrix, factors) if redundant else factors(matrix)
        return self._reusing(scales, DirectSolver(made, self.counts, pivoting))

    def _frontal(self, matrix: Matrix, symmetric: bool) -> Factors | None:
        suits = self._dimension == 2 and _size(matrix) > FRONTAL_FROM and self.user.are_silent
        if not (suits and shortcuts_allowed() and is_available(matrix.comm)):
            return None
        part = Part(matrix, self.space)
        return Frontal(part, symmetric) if part.seam_size <= SEAM_LIMIT else None

    def _petsc_options(self, matrix: Matrix, symmetric: bool, pivoting: bool) -> Options:
        """For a factorisation by the best package that is installed."""
        packages, options = _packages(), _own(symmetric)
        small = _size(matrix) <= SMALL[self._dimension] and not pivoting
        if matrix.comm.size == 1 and (small or not packages):
            return options
        if not packages:
            return {"ksp_type": "preonly", "pc_type": "redundant"}
        if "mumps" not in packages:
            return {
                "ksp_type": "preonly",
                "pc_type": "lu",
                "pc_factor_mat_solver_type": packages[0],
            }
        del options["pc_factor_mat_ordering_type"]
        return options | _MUMPS | (_MINIMUM_FILL if self._dimension < 3 else {})

    def _reusing(self, scales: Scales, solver: DirectSolver) -> Solver:
        worthwhile = self.reuse_factors and _size(scales.matrix) >= STALE_LIMIT
        return OldFactors(solver) if worthwhile and shortcuts_allowed() else solver


def _own(symmetric: bool) -> dict[str, object]:
    """PETSc's own factors, which do not pivot."""
    kind = "cholesky" if symmetric else "lu"
    return {"ksp_type": "preonly", "pc_type": kind, "pc_factor_mat_ordering_type": "nd"}


def _packages() -> list[str]:
    return [name for name in ("mumps", "superlu_dist") if PETSc.Sys.hasExternalPackage(name)]


def _size(matrix: Matrix) -> int:
    return int(matrix.mat.getSize()[0])


def _attach_rigid_motions(matrix: Matrix, space: fem.FunctionSpace) -> None:
    """Multigrid for a vector field needs them."""
    dimension = space.mesh.geometry.dim
    whole = _size(matrix) == space.dofmap.index_map.size_global * dimension
    if dimension == 1 or space.dofmap.index_map_bs != dimension or not whole:
        return
    points = space.tabulate_dof_coordinates()[: owned_size(space) // dimension, :dimension]
    low, high = extent(space.mesh)
    relative = ((points - low) / (high - low).max()).ravel()
    coordinates = PETSc.Vec().createWithArray(relative, bsize=dimension, comm=matrix.comm)
    matrix.mat.setNearNullSpace(PETSc.NullSpace().createRigidBody(coordinates))
