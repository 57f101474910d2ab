"""A PETSc solver with options of its own."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from petsc4py import PETSc

from inverse_fem.core.errors import InputError, SolveError
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.solvers.matrices import Matrix

type Options = Mapping[str, Any]

MAX_ITERATIONS = 2000

_WORTH_A_BLOCK = 8
_REASONS = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()}
_READ_ON_FIRST_USE = ("mg_", "sub_", "mat_", "fieldsplit_", "redundant_")


@dataclass(frozen=True)
class UserOptions:
    """What the user has said about one solver.

    Attributes:
        prefix: That of its options in PETSc's own database, which win.
        given: Options without the prefix.
    """

    prefix: str
    given: Options = field(default_factory=dict)

    def has(self, *names: str) -> bool:
        """Whether any of these options is set, in either way."""
        database = PETSc.Options(self.prefix)
        return any(name in self.given or database.hasName(name) for name in names)

    @property
    def are_silent(self) -> bool:
        """Whether no option at all is set."""
        return not (self.given or PETSc.Options(self.prefix).getAll())

    @property
    def choose_the_solver(self) -> bool:
        """Whether they replace the automatic choice."""
        return self.has("pc_type", "ksp_type", "ksp_max_it", "pc_factor_mat_solver_type")


class Ksp:
    """PETSc's KSP for one matrix, acting on NumPy arrays. Every method is collective.

    Attributes:
        direct: Whether it applies its factors once, in place of iterating.
    """

    def __init__(self, matrix: Matrix, defaults: Options, user: UserOptions) -> None:
        self._matrix, self._user = matrix, user
        self._unread = {**({} if user.has("pc_type") else defaults), **user.given}
        self._unused = {key for key in user.given if not key.startswith(_READ_ON_FIRST_USE)}
        self.petsc = PETSc.KSP().create(matrix.mat.comm)
        self.petsc.setOptionsPrefix(user.prefix)
        self.petsc.setOperators(matrix.mat)
        self.petsc.setTolerances(atol=0.0, max_it=MAX_ITERATIONS)
        with self._options_in_database():
            self.petsc.setFromOptions()

        self.direct = self.petsc.getType() == "preonly"
        self.preconditioner = self.petsc.getPC()
        if self.preconditioner.getType() in ("lu", "cholesky"):
            # PETSc's threshold is absolute, and would reject a matrix in small units.
            self.preconditioner.setFactorPivot(0.0)

    def factorize(self) -> None:
        """Make the factors, or the preconditioner, for the matrix as it is now."""
        self.preconditioner.setReusePreconditioner(False)
        self.petsc.setOperators(self._matrix.mat)
        with self._options_in_database():
            self.petsc.setUp()
        self.preconditioner.setReusePreconditioner(True)

    def solve(self, rhs: Vector, transpose: bool) -> Vector:
        """A⁻¹b or A⁻ᵀb. A direct solver also takes a 2D array, with one b in each row."""
        if rhs.ndim == 2:
            return self._solve_block(rhs, transpose)
        if self._unread:
            return self._solve_first(rhs, transpose)

        solution = self._matrix.through(
            self.petsc.solveTranspose if transpose else self.petsc.solve, rhs
        )
        if (reason := self.petsc.getConvergedReason()) < 0:
            advice = "is the matrix singular?" if self.direct else "see its PETSc options"
            raise SolveError(f"the linear solver failed ({_REASONS.get(reason, reason)}); {advice}")
        return solution

    def _solve_first(self, rhs: Vector, transpose: bool) -> Vector:
        """Inner solvers read their options only now."""
        with self._options_in_database():
            self._unread = {}
            solution = self.solve(rhs, transpose)
        if unused := sorted(self._unused):
            warnings.warn(f"PETSc did not use the options {unused}; misspelt?", stacklevel=2)
        return solution

    def _solve_block(self, rhs: Vector, transpose: bool) -> Vector:
        # PETSc's own factors gain nothing from a block, but for a loop that is not Python's.
        package = self.preconditioner.getFactorSolverType()
        if package is None or len(rhs) < (_WORTH_A_BLOCK if package == "petsc" else 2):
            return np.array([self.solve(row, transpose) for row in rhs]).reshape(rhs.shape)

        solution = np.empty_like(rhs)
        mat = self._matrix.mat
        sizes = (mat.getSizes()[0], (PETSc.DECIDE, len(rhs)))
        blocks = [PETSc.Mat().createDense(sizes, array=a.T, comm=mat.comm) for a in (rhs, solution)]
        (self.petsc.matSolveTranspose if transpose else self.petsc.matSolve)(*blocks)
        for block in blocks:
            block.destroy()
        return solution

    @contextmanager
    def _options_in_database(self) -> Iterator[None]:
        """Lend the options that are still to be read to PETSc's database."""
        database = PETSc.Options(self._user.prefix) if self._unread else {}
        lent = [key for key in self._unread if key not in database]
        for key in lent:
            database[key] = self._unread[key]
        try:
            yield
        except PETSc.Error as error:
            if self._user.given or self._user.choose_the_solver:
                raise InputError(f"PETSc refused the solver options {self._user.given}") from error
            raise SolveError(f"PETSc could not set up the solver (error {error.ierr})") from error
        finally:
            used = PETSc.Options().used
            self._unused = {key for key in self._unused if not used(self._user.prefix + key)}
            for key in lent:
                del database[key]
