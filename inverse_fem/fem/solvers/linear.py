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
"""An iterative solve that is meant to be exact has this relative tolerance."""


@dataclass
class _Prepared:
    """This record holds a solver, and the state of the matrix that it was prepared for.

    Attributes:
        solver: The solver.
        scales: The sizes of the matrix's rows.
        version: The version of the matrix's values.
        is_safest: Whether the solver has replaced a faster one that failed.
        with_shortcuts: Whether shortcuts were allowed when the solver was chosen.
    """

    solver: Solver
    scales: Scales
    version: int
    is_safest: bool = False
    with_shortcuts: bool = field(default_factory=shortcuts_allowed)

    @property
    def null_space(self) -> NullSpace | None:
        """Return the null space that the solver allows for, if there is one."""
        return self.solver.null_space if isinstance(self.solver, BorderedSolver) else None

    def suits(self, scales: Scales, null_space: NullSpace | None) -> bool:
        """Return whether the solver can also take a matrix with these properties."""
        return (
            scales.symmetric == self.scales.symmetric
            and scales.positive == self.scales.positive
            and scales.hollow == self.scales.hollow
            and null_space is self.null_space
        )


class LinearSolver:
    """A linear solver solves with a matrix whose values may change, and with its transpose.

    A solver that fails gives way to a safer one. If that fails too, nothing of either is kept,
    so the next matrix starts afresh.

    Args:
        matrix: A square matrix.
        space: The function space of its rows, which guides the choice of solver.
        name: PETSc options with the prefix ``ifem_<name>_`` apply.
        options: PETSc options without that prefix.
        counts: Where to count factorisations.
        defaults: Options in place of the automatic choice, for a symmetric definite matrix.
        null_space: A finder of the functions that the matrix annihilates.
        specialised: A solver that was made for this symmetric definite matrix. It is used unless
            the options choose another.
        many_loads: Whether each matrix serves many loads, which favours factors over multigrid.

    Attributes:
        matrix: The matrix.
        fields: The scalar fields that its rows belong to.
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
        null_space: NullSpaceFinder | None = None,
        specialised: Solver | None = None,
        many_loads: bool = False,
    ) -> None:
        self.matrix = matrix
        has_fields = matrix.covers(space) and defaults is None
        self.fields = Fields(matrix, space if has_fields else None)

        given = {str(key).lstrip("-"): value for key, value in (options or {}).items()}
        user = UserOptions(f"ifem_{name}_", given)
        self._chooser = Chooser(space, user, counts or SolveCounts(), defaults, many_loads)
        self._specialised = None if user.chooses_the_solver else specialised
        self._null_space_finder = null_space
        self._known_symmetric = defaults is not None or specialised is not None
        self._prepared: _Prepared | None = None

    def solve(
        self, rhs: Vector, *, transpose: bool = False, accuracy: float = FULL_ACCURACY
    ) -> Vector:
        """Return A⁻¹b or A⁻ᵀb. Collective.

        Args:
            rhs: The owned entries of b, or a 2D array with one b in each row.
            transpose: Whether to solve with Aᵀ.
            accuracy: The relative tolerance, if the solver is iterative.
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
    def scales(self) -> Scales:
        """Return the sizes of the matrix's rows. Collective."""
        return self._follow_matrix().scales

    @property
    def method(self) -> Solver:
        """Return the solver in use, a ``BorderedSolver`` if there is a null space. Collective."""
        return self._follow_matrix().solver

    @property
    def has_null_space(self) -> bool:
        """Return whether the last solve was with a matrix that has a null space."""
        return self._prepared is not None and self._prepared.null_space is not None

    def _follow_matrix(self) -> _Prepared:
        """Return a solver that is ready for the matrix's present values."""
        last = self._prepared
        if last is not None and last.with_shortcuts != shortcuts_allowed():
            last = None
        if last is not None and last.version == self.matrix.version:
            return last

        self._prepared = None
        scales = Scales(self.matrix, self.fields, self._known_symmetry(last))
        finder = self._null_space_finder
        null_space = None if finder is None else finder.find(scales)
        if last is not None and last.suits(scales, null_space):
            prepared = _Prepared(last.solver, scales, self.matrix.version, last.is_safest)
        else:
            solver = self._specialised or _new_solver(self._chooser.fastest, scales, null_space)
            prepared = _Prepared(solver, scales, self.matrix.version)
        return self._update(prepared)

    def _known_symmetry(self, last: _Prepared | None) -> bool | None:
        """Return whether the matrix counts as symmetric, or None if that must be tested.

        A matrix that has once been unsymmetric is not tested again.
        """
        if self._known_symmetric:
            return True
        if last is not None and not last.scales.symmetric:
            return False
        return None

    def _update(self, prepared: _Prepared) -> _Prepared:
        """Bring a solver up to date, and keep and return it or the safer one that replaces it."""
        try:
            prepared.solver.update(prepared.scales)
        except SolveError as error:
            return self._fall_back(prepared, error)
        self._prepared = prepared
        return prepared

    def _fall_back(self, failed: _Prepared, error: SolveError) -> _Prepared:
        """Replace a solver that has failed by a safer one, or raise its error if there is none."""
        self._prepared = None
        if failed.is_safest or not self._chooser.has_safer(failed.scales, error):
            raise error
        safer = _new_solver(self._chooser.safer, failed.scales, failed.null_space)
        return self._update(_Prepared(safer, failed.scales, failed.version, is_safest=True))


def _new_solver(
    choose: Callable[[Scales], Solver], scales: Scales, null_space: NullSpace | None
) -> Solver:
    """Return the solver that ``choose`` makes, inside a border if there is a null space."""
    if null_space is None:
        return choose(scales)
    return BorderedSolver(null_space, choose)
