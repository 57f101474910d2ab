"""The linear solver that the rest of the package uses. ``choice`` says how it solves."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from dolfinx import fem

from inverse_fem.core.errors import SolveError
from inverse_fem.core.model import SolveCounts
from inverse_fem.core.shortcuts import shortcuts_allowed
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.solvers.choice import Chooser, Solver
from inverse_fem.fem.solvers.ksp import Options as Options, UserOptions
from inverse_fem.fem.solvers.matrices import Matrix
from inverse_fem.fem.solvers.null_space import BorderedSolver, NullSpace, NullSpaceFinder
from inverse_fem.fem.solvers.scales import Fields, Scales

FULL_ACCURACY = 1e-12
"""The relative tolerance of an iterative solve that is meant to be exact."""


@dataclass
class _Prepared:
    """A solver, and the state of the matrix that it has followed.

    Attributes:
        is_safest: Whether it has replaced a faster one that failed.
        with_shortcuts: Whether shortcuts were allowed when it was chosen.
    """

    solver: Solver
    scales: Scales
    version: int
    is_safest: bool = False
    with_shortcuts: bool = field(default_factory=shortcuts_allowed)


class LinearSolver:
    """Solves with a matrix whose values may change, and with its transpose.

    A solver that fails gives way to a safer one. If that fails too, nothing of either is kept,
    so the next matrix starts afresh.

    Args:
        matrix: A square matrix.
        space: The function space of its rows, which guides the choice of solver.
        name: PETSc options with the prefix ``ifem_<name>_`` apply.
        options: PETSc options without that prefix.
        counts: Where to count factorisations.
        defaults: Options in place of the automatic choice, for a symmetric definite matrix.
        reuse_factors: False if the matrix changes too much for old factors to help.
        null_space: Finds what the matrix annihilates.
        own: A solver made for this symmetric definite matrix, unless the options choose another.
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
        null_space: NullSpaceFinder | None = None,
        own: Solver | None = None,
    ) -> None:
        self.matrix, self._null_space = matrix, null_space
        given = {str(key).lstrip("-"): value for key, value in (options or {}).items()}
        user = UserOptions(f"ifem_{name}_", given)
        self._chooser = Chooser(space, user, counts or SolveCounts(), defaults, reuse_factors)
        self._own = None if own is None or user.choose_the_solver else own
        self._known_symmetric = defaults is not None or own is not None

        dofmap = space.dofmap
        whole = matrix.mat.getSize()[0] == dofmap.index_map.size_global * dofmap.index_map_bs
        self._fields = Fields(matrix, space if whole and defaults is None else None)
        self._prepared: _Prepared | None = None

    def solve(
        self, rhs: Vector, *, transpose: bool = False, accuracy: float = FULL_ACCURACY
    ) -> Vector:
        """A⁻¹b or A⁻ᵀb; a 2D array holds one b in each row. Collective.

        ``accuracy`` is the relative tolerance of iterative solves.
        """
        rhs = np.ascontiguousarray(rhs)
        if not shortcuts_allowed():
            accuracy = min(accuracy, FULL_ACCURACY)
        prepared = self._follow_matrix()
        transpose = transpose and not prepared.scales.symmetric
        try:
            return prepared.solver.solve(rhs, transpose, accuracy)
        except SolveError as error:
            self._fall_back(prepared, error)
        return self.solve(rhs, transpose=transpose, accuracy=accuracy)

    @property
    def fields(self) -> Fields:
        """The scalar fields that the rows belong to."""
        return self._fields

    @property
    def scales(self) -> Scales:
        """The sizes of the matrix's rows. Collective."""
        return self._follow_matrix().scales

    @property
    def method(self) -> Solver:
        """The solver at work: a ``BorderedSolver`` if the matrix has a null space. Collective."""
        return self._follow_matrix().solver

    @property
    def has_null_space(self) -> bool:
        """Whether the last solve was with a matrix that has one."""
        return self._prepared is not None and isinstance(self._prepared.solver, BorderedSolver)

    def _follow_matrix(self) -> _Prepared:
        last = self._prepared
        if last is not None and last.with_shortcuts != shortcuts_allowed():
            last = None
        if last is not None and last.version == self.matrix.version:
            return last

        self._prepared = None
        scales = Scales(self.matrix, self._fields, self._symmetry(last))
        null_space = None if self._null_space is None else self._null_space.find(scales)
        if last is not None and _suits(last, scales, null_space):
            prepared = _Prepared(last.solver, scales, self.matrix.version, last.is_safest)
        else:
            solver = self._own or _wrap(self._chooser.first, scales, null_space)
            prepared = _Prepared(solver, scales, self.matrix.version)
        return self._update(prepared)

    def _symmetry(self, last: _Prepared | None) -> bool | None:
        """A matrix that has once been unsymmetric is not tested again."""
        if self._known_symmetric:
            return True
        return False if last is not None and not last.scales.symmetric else None

    def _update(self, prepared: _Prepared) -> _Prepared:
        try:
            prepared.solver.update(prepared.scales)
        except SolveError as error:
            return self._fall_back(prepared, error)
        self._prepared = prepared
        return prepared

    def _fall_back(self, failed: _Prepared, error: SolveError) -> _Prepared:
        self._prepared = None
        if failed.is_safest or not self._chooser.has_safer(failed.scales):
            raise error
        safer = _wrap(self._chooser.safer, failed.scales, _null_space_of(failed.solver))
        return self._update(_Prepared(safer, failed.scales, failed.version, is_safest=True))


def _wrap(
    choose: Callable[[Scales], Solver], scales: Scales, null_space: NullSpace | None
) -> Solver:
    return choose(scales) if null_space is None else BorderedSolver(null_space, choose)


def _null_space_of(solver: Solver) -> NullSpace | None:
    return solver.null_space if isinstance(solver, BorderedSolver) else None


def _suits(last: _Prepared, scales: Scales, null_space: NullSpace | None) -> bool:
    """Whether the last solver can take a matrix of this kind."""
    same_kind = (last.scales.symmetric, last.scales.positive) == (scales.symmetric, scales.positive)
    return same_kind and null_space is _null_space_of(last.solver)
