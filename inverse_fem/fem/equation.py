"""One discrete equation R(u) = 0: its solution, and its derivatives by other functions."""

import warnings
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
from inverse_fem.fem.regions import require_regions
from inverse_fem.fem.solvers.linear import LinearSolver, Options
from inverse_fem.fem.solvers.matrices import (
    FormMatrix,
    FormVector,
    Matrix,
    assign,
    fixed_dofs,
    owned,
)
from inverse_fem.fem.solvers.newton import Newton
from inverse_fem.fem.solvers.null_space import BorderedSolver, NullSpace

EXTRA_DEGREE = 6
"""Quadrature is exact for a mass matrix times a polynomial of up to this degree."""

BALANCED = 1e-3
"""Quadrature and straight edges may leave this share of a balanced load unbalanced."""

NEGLIGIBLE = 1e-12
"""An imbalance this small beside the terms of the equations is rounding."""


class Equation:
    """R(u; v) = 0 for all v, with Dirichlet conditions.

    The conditions are eliminated symmetrically: the residual, the tangent and the adjoint all
    vanish on fixed degrees of freedom.

    Args:
        shares: An equation whose matrix and factors to use, if the matrix is the same.
        null_space: As for ``StationaryModel``.

    Attributes:
        form: The residual, with its quadrature fixed.
        linear: Whether one Newton step solves the equation.
        fixed: The owned degrees of freedom that the conditions fix.
        solver: For ∂R/∂u.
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
        self.options, self.counts = options, counts
        self.fixed = fixed_dofs(space, bcs)
        self._null_space = NullSpace(space, null_space)
        self._warned = False

        degree = space.ufl_element().embedded_superdegree
        self.form = fix_quadrature(form, 2 * degree + EXTRA_DEGREE)
        jacobian = differentiate(self.form, state)
        if jacobian is None:
            raise InputError("the residual does not depend on the state u")
        self.jacobian_form = jacobian
        self.linear = _is_linear(self.form, jacobian, state)

        self._assemble = FormVector(self.form)
        if shares is not None and self._has_matrix_of(shares):
            self.solver: LinearSolver = shares.solver
        else:
            self.solver = self.new_solver(self.new_jacobian())

    def new_jacobian(self) -> Matrix:
        """∂R/∂u, not yet assembled. A subclass may know a quicker way to it, as to ``residual``."""
        return FormMatrix(self.jacobian_form, self.bcs)

    def _has_matrix_of(self, other: "Equation") -> bool:
        same_form = self.linear and other.linear and same(self.jacobian_form, other.jacobian_form)
        return same_form and not anywhere(self.comm, not np.array_equal(self.fixed, other.fixed))

    def new_solver(self, matrix: Matrix) -> LinearSolver:
        """A solver for a matrix of this equation."""
        space = self.state.function_space
        return LinearSolver(
            matrix, space, "state", self.options, self.counts, null_space=self._null_space
        )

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
        """The solution, by Newton's method; semismooth where the form has kinks. Collective."""
        newton = Newton(self._residual_at, self.solver, self.fixed)
        start = self.start(guess)
        if self.linear:
            residual = self.residual()
            if anywhere(self.comm, not np.isfinite(residual).all()):
                raise SolveError("the residual is not finite for this parameter")
            self.solver.matrix.refresh()
            solution = start - newton.update(start, residual)
        else:
            solution = newton.solve(guess, start[self.fixed])
        if self.solver.has_null_space:
            self.check_balance(solution, self._residual_at(solution))
        return solution

    def check_balance(self, solution: Vector, residual: Vector) -> None:
        """Object to a load that a system with a null space cannot balance. Collective."""
        method, scales = self.solver.method, self.solver.scales
        assert isinstance(method, BorderedSolver)
        null_space = method.null_space
        terms = scales.weights(scales.fields.sizes(solution))
        parts = np.abs([residual, self.solver.matrix @ solution, terms])
        imbalance, load, size = total(self.comm, parts @ null_space.basis.any(axis=0))
        balanced = imbalance <= BALANCED * load + NEGLIGIBLE * size

        free = "the state is fixed only up to a constant or a rigid motion"
        if not (null_space.stated or balanced):
            raise SolveError(
                f"the matrix is singular: {free}, and the load does not balance; add a boundary "
                "condition, or state null_space to have the excess spread over the body"
            )
        if self._warned or (null_space.stated and balanced):
            return
        self._warned = True
        if null_space.stated:
            message = "the load does not balance, so the excess is spread over the body"
        else:
            message = (
                f"{free}, so the solution with zero mean is taken; state null_space if so meant"
            )
        warnings.warn(message, stacklevel=2)

    def _residual_at(self, state: Vector) -> Vector:
        assign(self.state, state)
        return self.residual()


def _is_linear(form: ufl.Form, jacobian: ufl.Form, state: fem.Function) -> bool:
    """Whether the state is neither in the derivative nor in a condition, which has none."""
    conditions = [
        condition
        for integral in form.integrals()
        for condition in extract_type(integral, ufl.classes.Condition)
    ]
    parts = (jacobian, *conditions)
    return not any(state is each for part in parts for each in extract_coefficients(part))


def _validate(form: object, space: fem.FunctionSpace, bcs: Sequence[fem.DirichletBC]) -> None:
    if not isinstance(form, ufl.Form):
        raise InputError(
            f"the residual must return a UFL form, not a {type(form).__name__}; "
            "is a measure such as ufl.dx missing?"
        )
    for integral in form.integrals():
        if len(ufl.Form([integral]).arguments()) != 1:
            raise InputError("each term of the residual needs the test function v, and no other")
    require_regions(form, space.mesh)
    for bc in bcs if isinstance(bcs, Sequence) else [None]:
        if not (isinstance(bc, fem.DirichletBC) and _acts_on(bc, space)):
            raise InputError("bcs must be a list of Dirichlet conditions on the state's space")


def _acts_on(bc: fem.DirichletBC, space: fem.FunctionSpace) -> bool:
    inner = getattr(bc.function_space, "_cpp_object", bc.function_space)
    return bool(space._cpp_object.contains(inner))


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
