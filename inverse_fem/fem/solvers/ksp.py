"""PETSc's Krylov solver (KSP), with options that apply to that one solver."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
from petsc4py import PETSc

from inverse_fem.core.errors import InputError, SolveError
from inverse_fem.core.failures import is_out_of_memory
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.solvers.matrices import Matrix

type Options = Mapping[str, object]

MAX_ITERATIONS = 2000
"""An iterative solve fails after this many iterations, unless the user sets another limit."""

_SMALLEST_PETSC_BLOCK = 8
"""PETSc's built-in factors take a block from this many right-hand sides on.

All that they gain from a block is a loop in C in place of one in Python.
"""

_REASONS = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()}
"""This table names the reasons for which a KSP stops."""

_INDEFINITE = (
    PETSc.KSP.ConvergedReason.DIVERGED_INDEFINITE_MAT,
    PETSc.KSP.ConvergedReason.DIVERGED_INDEFINITE_PC,
)
"""A KSP stops for these reasons when the matrix, or the multigrid made from it, is indefinite."""

_READ_ON_FIRST_USE = ("mg_", "sub_", "mat_", "fieldsplit_", "redundant_")
"""Options with these prefixes belong to inner solvers, and are never reported as unused."""


class IndefiniteError(SolveError):
    """Conjugate gradients have met a direction of negative curvature."""


@dataclass(frozen=True)
class UserOptions:
    """This record holds the PETSc options that the user has set for one solver.

    Attributes:
        prefix: The solver's prefix in PETSc's database of options. Options set there win.
        given: The options that were passed as an argument, without the prefix.
    """

    prefix: str
    given: Options = field(default_factory=dict)

    def has(self, *names: str) -> bool:
        """Return whether any of these options is set, as an argument or in the database."""
        database = PETSc.Options(self.prefix)
        return any(name in self.given or database.hasName(name) for name in names)

    @property
    def is_empty(self) -> bool:
        """Return whether no option at all is set."""
        return not (self.given or PETSc.Options(self.prefix).getAll())

    @property
    def chooses_the_solver(self) -> bool:
        """Return whether the options replace the automatic choice of a solver."""
        return self.has("pc_type", "ksp_type", "ksp_max_it", "pc_factor_mat_solver_type")


class Ksp:
    """This class applies PETSc's KSP for one matrix to NumPy arrays. Every method is collective.

    Args:
        matrix: A square matrix.
        defaults: The options that apply unless the user chooses a preconditioner.
        user: The user's options, which win over the defaults.

    Attributes:
        petsc: PETSc's KSP.
        preconditioner: Its preconditioner, which for a direct solver holds the factors.
        is_direct: Whether it applies its factors once, in place of iterating.
    """

    def __init__(self, matrix: Matrix, defaults: Options, user: UserOptions) -> None:
        self._matrix = matrix
        self._user = user
        if user.has("pc_type"):
            defaults = {}
        self._unread = {**defaults, **user.given}
        self._unused = {key for key in user.given if not key.startswith(_READ_ON_FIRST_USE)}

        self.petsc = PETSc.KSP().create(matrix.mat.comm)
        self.petsc.setOptionsPrefix(user.prefix)
        self.petsc.setOperators(matrix.mat)
        self.petsc.setTolerances(atol=0.0, max_it=MAX_ITERATIONS)
        with self._options_in_database():
            self.petsc.setFromOptions()

        self.is_direct = self.petsc.getType() == "preonly"
        self.preconditioner = self.petsc.getPC()
        if self.preconditioner.getType() in ("lu", "cholesky"):
            # PETSc's threshold is absolute, and would reject a matrix in small units.
            self.preconditioner.setFactorPivot(0.0)

    def factorize(self) -> None:
        """Make the factors, or the preconditioner, for the matrix's present values."""
        self.preconditioner.setReusePreconditioner(False)
        self.petsc.setOperators(self._matrix.mat)
        with self._options_in_database():
            self.petsc.setUp()
        self.preconditioner.setReusePreconditioner(True)

    def solve(self, rhs: Vector, transpose: bool) -> Vector:
        """Return A⁻¹b or A⁻ᵀb. A direct solver also takes a 2D array, with one b in each row."""
        if rhs.ndim == 2:
            return self._solve_block(rhs, transpose)
        if self._unread:
            return self._solve_first(rhs, transpose)

        operation = self.petsc.solveTranspose if transpose else self.petsc.solve
        solution = self._matrix.apply_operation(operation, rhs)
        reason = self.petsc.getConvergedReason()
        if reason in _INDEFINITE:
            raise IndefiniteError(
                f"the linear solver failed ({_REASONS[reason]}); the matrix is not definite, so "
                "it needs other PETSc options"
            )
        if reason < 0:
            advice = "is the matrix singular?" if self.is_direct else "see its PETSc options"
            if self.petsc.getPC().getFailedReason() == PETSc.PC.FailedReason.FACTOR_OUTMEMORY:
                advice = "its factors have too little memory"
            raise SolveError(f"the linear solver failed ({_REASONS.get(reason, reason)}); {advice}")
        return solution

    def _solve_first(self, rhs: Vector, transpose: bool) -> Vector:
        """Solve with the options in the database, since inner solvers read theirs on first use."""
        with self._options_in_database():
            self._unread = {}
            solution = self.solve(rhs, transpose)
        if self._unused:
            unused = sorted(self._unused)
            warnings.warn(f"PETSc did not use the options {unused}; misspelt?", stacklevel=2)
        return solution

    def _solve_block(self, rhs: Vector, transpose: bool) -> Vector:
        """Solve for every row of a 2D array, in one call to PETSc where that is faster."""
        package = self.preconditioner.getFactorSolverType()
        smallest_block = _SMALLEST_PETSC_BLOCK if package == "petsc" else 2
        if package is None or len(rhs) < smallest_block:
            solutions = [self.solve(row, transpose) for row in rhs]
            return np.array(solutions).reshape(rhs.shape)

        solution = np.empty_like(rhs)
        rhs_block = self._as_columns(rhs)
        solution_block = self._as_columns(solution)
        operation = self.petsc.matSolveTranspose if transpose else self.petsc.matSolve
        operation(rhs_block, solution_block)
        rhs_block.destroy()
        solution_block.destroy()
        return solution

    def _as_columns(self, rows: Vector) -> PETSc.Mat:
        """Return a dense PETSc matrix whose columns share their memory with these rows."""
        mat = self._matrix.mat
        row_sizes = mat.getSizes()[0]
        column_sizes = (PETSc.DECIDE, len(rows))
        return PETSc.Mat().createDense((row_sizes, column_sizes), array=rows.T, comm=mat.comm)

    @contextmanager
    def _options_in_database(self) -> Iterator[None]:
        """Put the unread options into PETSc's global database for the length of a block."""
        user = self._user
        database = PETSc.Options(user.prefix) if self._unread else {}
        added = [key for key in self._unread if key not in database]
        for key in added:
            database[key] = self._unread[key]
        try:
            yield
        except PETSc.Error as error:
            if is_out_of_memory(error):
                raise MemoryError from error
            if user.given or user.chooses_the_solver:
                raise InputError(f"PETSc refused the solver options {user.given}") from error
            raise SolveError(f"PETSc could not set up the solver (error {error.ierr})") from error
        finally:
            was_used = PETSc.Options().used
            self._unused = {key for key in self._unused if not was_used(user.prefix + key)}
            for key in added:
                del database[key]
