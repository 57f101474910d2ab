"""One discrete equation R(u) = 0: its solution, and its derivatives by other functions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import extract_coefficients
from ufl.algorithms.analysis import extract_type

from inverse_fem.core.errors import InputError, SolveError
from inverse_fem.core.model import SolveCounts
from inverse_fem.core.parallel import anywhere, total
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.forms import differentiate, fix_quadrature, same
from inverse_fem.fem.solvers.linear import LinearSolver, Options
from inverse_fem.fem.solvers.matrices import (
    FormMatrix,
    FormVector,
    Matrix,
    assign,
    fixed_dofs,
    owned,
)

NEWTON_STEPS = 50
NEWTON_TOLERANCE = 1e-12


class Equation:
    """R(u; v) = 0 for all v, with Dirichlet conditions.

    The conditions are eliminated symmetrically: the residual, the tangent and the adjoint all
    vanish on fixed degrees of freedom.

    Args:
        shares: An equation whose matrix and factors to use, if the matrix is the same.

    Attributes:
        form: The residual, with its quadrature fixed.
        linear: Whether one Newton step solves the equation.
    """

    def __init__(
        self,
        form: ufl.Form,
        state: fem.Function,
        bcs: Sequence[fem.DirichletBC],
        options: Options | None,
        counts: SolveCounts,
        shares: "Equation | None" = None,
        null_space: Any = None,
    ) -> None:
        space = state.function_space
        _validate(form, space, bcs)
        self.state, self.bcs, self.comm = state, list(bcs), space.mesh.comm
        self._options, self._counts = options, counts
        self.fixed = fixed_dofs(space, bcs)
        self.form = fix_quadrature(form, 2 * space.ufl_element().embedded_superdegree + 6)
        jacobian = differentiate(self.form, state)
        if jacobian is None:
            raise InputError("the residual does not depend on the state u")
        self.jacobian_form = jacobian
        switches = [
            c for i in self.form.integrals() for c in extract_type(i, ufl.classes.Condition)
        ]
        self.linear = not any(
            state is each for part in (jacobian, *switches) for each in extract_coefficients(part)
        )
        self._assemble = FormVector(self.form)
        if shares is not None and self._has_matrix_of(shares):
            self.solver: LinearSolver = shares.solver
        else:
            self.solver = self.new_solver(self._jacobian())

    def _jacobian(self) -> Matrix:
        return FormMatrix(self.jacobian_form, self.bcs)

    def _has_matrix_of(self, other: "Equation") -> bool:
        same_form = self.linear and other.linear and same(self.jacobian_form, other.jacobian_form)
        return same_form and not anywhere(self.comm, not np.array_equal(self.fixed, other.fixed))

    def new_solver(self, matrix: Matrix) -> LinearSolver:
        """A solver for a matrix of this equation."""
        return LinearSolver(matrix, self.state.function_space, "state", self._options, self._counts)

    def derivative(self, function: fem.Function) -> FormMatrix | None:
        """∂R/∂function, not yet assembled; None if it vanishes."""
        form = differentiate(self.form, function)
        return None if form is None else FormMatrix(form)

    def constrain(self, dual: Vector) -> Vector:
        """Zero the fixed entries, in place."""
        dual[..., self.fixed] = 0.0
        return dual

    def start(self, guess: Vector) -> Vector:
        """Make the guess, with its boundary values set, the state. Returns a copy of it."""
        self.state.x.array[: len(guess)] = guess
        for bc in self.bcs:
            bc.set(self.state.x.array)
        self.state.x.scatter_forward()
        return owned(self.state).copy()

    def residual(self) -> Vector:
        """R at the present state."""
        return self.constrain(self._assemble())

    def solve(self, guess: Vector) -> Vector:
        """Damped Newton, semismooth where the form has kinks. Collective."""
        u = self.start(guess)
        residual = self.residual()
        size = self._norm(residual)
        if not np.isfinite(size):
            raise SolveError("the residual is not finite for this parameter")
        accuracy = 1e-6
        for _ in range(NEWTON_STEPS):
            if size == 0:
                return u
            self.solver.matrix.refresh()
            if self.linear:
                return u - self.constrain(self.solver.solve(residual))
            update = self.constrain(self.solver.solve(residual, accuracy=accuracy))
            distance, scale = self._norm(update), self._norm(u - update)
            if distance <= 1e3 * NEWTON_TOLERANCE * scale:
                return u - update
            last = size
            u, residual, size, whole = self._descend(u, update, last)
            error = distance * size / last  # the size that the next update would have
            if whole and error <= NEWTON_TOLERANCE * scale:
                return u
            accuracy = float(np.clip(0.1 * NEWTON_TOLERANCE * scale / (error or 1), 1e-6, 1e-2))
        raise SolveError(f"Newton's method did not converge in {NEWTON_STEPS} steps")

    def _descend(
        self, u: Vector, update: Vector, limit: float
    ) -> tuple[Vector, Vector, float, bool]:
        for halvings in range(30):
            trial = u - update * 0.5**halvings
            assign(self.state, trial)
            residual = self.residual()
            size = self._norm(residual)
            if size < limit:
                return trial, residual, size, halvings == 0
        raise SolveError(f"Newton's method stalled at a residual of {limit:.2e}")

    def _norm(self, x: Vector) -> float:
        with np.errstate(all="ignore"):
            return float(np.sqrt(total(self.comm, x @ x)))


def _validate(form: object, space: fem.FunctionSpace, bcs: Sequence[fem.DirichletBC]) -> None:
    if not isinstance(form, ufl.Form):
        raise InputError(
            f"the residual must return a UFL form, not a {type(form).__name__}; "
            "is a measure such as ufl.dx missing?"
        )
    for integral in form.integrals():
        if len(ufl.Form([integral]).arguments()) != 1:
            raise InputError("each term of the residual needs the test function v, and no other")
        _require_region(form, integral, space)
    for bc in bcs if isinstance(bcs, Sequence) else [None]:
        if not (isinstance(bc, fem.DirichletBC) and space._cpp_object.contains(_space_of(bc))):
            raise InputError("bcs must be a list of Dirichlet conditions on the state's space")


def _require_region(form: ufl.Form, integral: ufl.Integral, space: fem.FunctionSpace) -> None:
    """DOLFINx drops a term on a tag that nothing has, without a word."""
    kind, wanted = integral.integral_type(), integral.subdomain_id()
    present: set[int] = set()
    for other in form.integrals_by_type(kind):
        regions = other.subdomain_data()
        if hasattr(regions, "values"):
            present.update(np.unique(regions.values).tolist())
        elif regions is not None:
            present.update(tag for tag, entities in regions if len(entities))
    for tag in () if isinstance(wanted, str) else np.atleast_1d(wanted).tolist():
        if not anywhere(space.mesh.comm, tag in present):
            raise InputError(
                f"the residual integrates over the tag {tag}, which no {kind.replace('_', ' ')} "
                "has; take the measure from the domain, or give it subdomain_data"
            )


def _space_of(bc: fem.DirichletBC) -> object:
    return getattr(bc.function_space, "_cpp_object", bc.function_space)


def push(matrices: Sequence[Matrix | None], directions: Sequence[Vector], into: Vector) -> None:
    """Subtract Σ Bᵢhᵢ from ``into``."""
    for matrix, direction in zip(matrices, directions, strict=True):
        if matrix is not None:
            into -= matrix @ direction


def pull(matrices: Sequence[Matrix | None], adjoint: Vector, into: Sequence[Vector]) -> None:
    """Subtract Bᵢᵀp from each of ``into``."""
    for matrix, gradient in zip(matrices, into, strict=True):
        if matrix is not None:
            gradient -= matrix.transposed(adjoint)


def refresh(*matrices: Matrix | None) -> None:
    """Assemble those that are out of date."""
    for matrix in matrices:
        if matrix is not None:
            matrix.refresh()
