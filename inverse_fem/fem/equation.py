"""One discrete equation R(u) = 0: its solution, and its derivatives by other functions."""

import warnings
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import extract_coefficients
from ufl.algorithms.analysis import extract_type

from inverse_fem.core.errors import InputError, SolveError
from inverse_fem.core.model import SolveCounts
from inverse_fem.core.parallel import anywhere, total
from inverse_fem.core.shortcuts import shortcuts_allowed
from inverse_fem.core.spaces import Vector, VectorLike
from inverse_fem.fem.boundary import MovingValues
from inverse_fem.fem.forms import differentiate, fix_quadrature, inputs_of, involves, same
from inverse_fem.fem.forms.regions import require_regions
from inverse_fem.fem.maps import Watch
from inverse_fem.fem.solvers.linear import LinearSolver, Options
from inverse_fem.fem.solvers.matrices import (
    FormMatrix,
    FormVector,
    Matrix,
    assign,
    fixed_dofs,
    owned,
    owned_size,
)
from inverse_fem.fem.solvers.newton import Newton
from inverse_fem.fem.solvers.null_space import BorderedSolver, NullSpaceFinder

EXTRA_DEGREE = 6
"""Quadrature is exact for a mass matrix times a polynomial of up to this degree."""

BALANCED = 1e-3
"""Quadrature and straight edges may leave this share of a balanced load unbalanced."""

NEGLIGIBLE = 1e-9
"""An imbalance this small beside the terms of the equations is rounding."""


class Equation:
    """Solves R(u; v) = 0 for all v, with Dirichlet conditions.

    The conditions are eliminated symmetrically: the residual, the tangent and the adjoint all
    vanish on fixed degrees of freedom.

    Args:
        form: The residual R.
        state: The function u in it.
        bcs: The Dirichlet conditions.
        options: PETSc's options for the linear solver.
        counts: Where the solves are counted.
        shares: Equations whose matrix and factors may be borrowed, if the matrix is the same.
        null_space: As for ``StationaryModel``.
        moving: The values of those conditions that follow the unknown or the time.

    Attributes:
        form: The residual, with its quadrature fixed.
        linear: Whether one Newton step solves the equation.
        fixed: The owned degrees of freedom that the conditions fix.
    """

    def __init__(
        self,
        form: ufl.Form,
        state: fem.Function,
        bcs: Sequence[fem.DirichletBC],
        options: Options | None,
        counts: SolveCounts,
        shares: Sequence["Equation"] = (),
        null_space: str | Sequence[VectorLike] | None = None,
        moving: Sequence[MovingValues] = (),
    ) -> None:
        space = state.function_space
        _validate(form, space)
        self.state = state
        self.bcs = list(bcs)
        self.comm = space.mesh.comm
        self.options = options
        self.counts = counts
        self.fixed = fixed_dofs(space, bcs)
        self.moving = moving
        self.size = owned_size(space)
        self._null_space = NullSpaceFinder(space, null_space, self.fixed)
        self._warned = False
        self._residual_at_zero: Vector | None = None

        self.form = fix_quadrature(form, highest_degree(space))
        jacobian = differentiate(self.form, state)
        if jacobian is None:
            raise InputError("the residual does not depend on the state u")
        self.jacobian_form = jacobian
        self.linear = is_affine_in(self.form, state)

        self._solvers: dict[bool, LinearSolver] = {}
        self._lender: Equation | None = self._find_lender(shares)
        if self._lender is None:
            self._own_solver()

    @property
    def solver(self) -> LinearSolver:
        """Return the solver for ∂R/∂u, borrowed while another has the same matrix. Collective."""
        lender = self._lender
        if lender is not None and shortcuts_allowed() and _agree(self._paired_constants):
            return lender.solver
        return self._own_solver()

    def _own_solver(self) -> LinearSolver:
        """Return the solver that is made for this equation. The plain path has a separate one."""
        allowed = shortcuts_allowed()
        if allowed not in self._solvers:
            self._solvers[allowed] = self.new_solver(self.new_jacobian())
        return self._solvers[allowed]

    @cached_property
    def lifting(self) -> FormMatrix:
        """Return ∂R/∂u without the conditions, not yet assembled. Collective on first use."""
        return FormMatrix(self.jacobian_form)

    @cached_property
    def _assemble(self) -> FormVector:
        return FormVector(self.form)

    @cached_property
    def _loads(self) -> Watch:
        """Return a watch on the functions and constants that R depends on while u = 0."""
        loads = ufl.replace(self.form, {self.state: ufl.zero(self.state.ufl_shape)})
        return Watch(inputs_of(loads), self.comm)

    def new_jacobian(self) -> Matrix:
        """Return ∂R/∂u, not yet assembled. A subclass may know a quicker way to it."""
        return FormMatrix(self.jacobian_form, self.bcs)

    def _find_lender(self, others: Sequence["Equation"]) -> "Equation | None":
        """Return the first of the others that has this matrix, and borrows from none."""
        for other in others:
            if other._lender is None and self._has_matrix_of(other):  # noqa: SLF001  (an Equation)
                return other
        return None

    def _has_matrix_of(self, other: "Equation") -> bool:
        """Return whether the Jacobians are one form, but for separate constants of equal value."""
        jacobian = self.jacobian_form
        other_jacobian = other.jacobian_form
        if not (
            self.linear and other.linear and jacobian.signature() == other_jacobian.signature()
        ):
            return False
        pairs = zip(jacobian.constants(), other_jacobian.constants(), strict=True)
        self._paired_constants = [pair for pair in pairs if pair[0] is not pair[1]]
        if not _agree(self._paired_constants):
            return False
        if not same(ufl.replace(jacobian, dict(self._paired_constants)), other_jacobian):
            return False
        return not anywhere(self.comm, not np.array_equal(self.fixed, other.fixed))

    def new_solver(self, matrix: Matrix) -> LinearSolver:
        """Make a solver for a matrix of this equation."""
        space = self.state.function_space
        return LinearSolver(
            matrix, space, "state", self.options, self.counts, null_space=self._null_space
        )

    def derivative(self, function: fem.Function) -> FormMatrix | None:
        """Return ∂R/∂function, not yet assembled, or None if it vanishes."""
        form = differentiate(self.form, function)
        return None if form is None else FormMatrix(form)

    def constrain(self, dual: Vector) -> Vector:
        """Zero the fixed entries, in place."""
        dual[..., self.fixed] = 0.0
        return dual

    def start(self, guess: Vector) -> Vector:
        """Set the state to the guess with its boundary values, and return a copy of that."""
        self.state.x.array[: len(guess)] = guess
        for bc in self.bcs:
            bc.set(self.state.x.array)
        for values in self.moving:
            values.set(self.state.x.array)
        self.state.x.scatter_forward()
        return owned(self.state).copy()

    def residual(self) -> Vector:
        """Return R at the present state. A subclass may know a quicker way to it."""
        if not self.linear or anywhere(self.comm, self.state.x.array.any()):
            return self.constrain(self._assemble())

        # An infinite coefficient spoils R even where it multiplies 0, so that result is not kept.
        residual = self._residual_at_zero
        if self._loads.changed() or residual is None:
            residual = self.constrain(self._assemble())
            is_spoiled = anywhere(self.comm, not np.isfinite(residual).all())
            self._residual_at_zero = None if is_spoiled else residual
        return residual.copy()

    def solve(self, guess: Vector) -> Vector:
        """Return the solution, by Newton's method; semismooth if the form has kinks. Collective."""
        if self.linear:
            return self.correct(*self.posed(guess))
        newton = self._newton
        boundary_values = self.start(guess)[self.fixed]
        return self._checked(newton.solve(guess, boundary_values))

    def posed(self, guess: Vector) -> tuple[Vector, Vector]:
        """Return the guess with its boundary values, and the residual there. Collective."""
        return self.start(guess), self.residual()

    def correct(self, start: Vector, residual: Vector) -> Vector:
        """Return the solution of a linear equation, from its residual at a start. Collective.

        If ``solve_as_one`` holds for some equations, each may have a row in the two arrays.
        """
        if anywhere(self.comm, not np.isfinite(residual).all()):
            raise SolveError("the residual is not finite for this parameter")
        self.solver.matrix.refresh()
        return self._checked(start - self._newton.update(start, residual))

    @property
    def _newton(self) -> Newton:
        return Newton(self._residual_at, self.solver, self.fixed)

    def _checked(self, solution: Vector) -> Vector:
        if self.solver.has_null_space:
            self.check_balance(solution, self._residual_at(solution))
        return solution

    def check_balance(self, solution: Vector, residual: Vector) -> None:
        """Object to a load that a system with a null space cannot balance. Collective."""
        method = self.solver.method
        scales = self.solver.scales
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
        is_as_intended = null_space.stated and balanced
        if self._warned or is_as_intended:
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


def _agree(pairs: Iterable[tuple[fem.Constant, fem.Constant]]) -> bool:
    """Return whether each pair has equal values, and holds no constant that follows the time."""
    return all(
        type(first) is type(second) is fem.Constant and np.array_equal(first.value, second.value)
        for first, second in pairs
    )


def by_solver(solvers: Iterable[LinearSolver | None]) -> list[list[int]]:
    """Return the positions in a list of solvers, grouped by the solver that stands there."""
    groups: dict[int, list[int]] = {}
    for position, solver in enumerate(solvers):
        groups.setdefault(id(solver), []).append(position)
    return list(groups.values())


def solve_as_one(equations: Sequence[Equation]) -> bool:
    """Return whether equations that share a solver can be solved in one block. Collective.

    That takes several equations, and a matrix without a null space.
    """
    if len(equations) == 1:
        return False
    solver = equations[0].solver
    solver.matrix.refresh()
    return not isinstance(solver.method, BorderedSolver)


def highest_degree(space: fem.FunctionSpace) -> int:
    """Return the highest degree of quadrature for a form on this state's space."""
    return int(2 * space.ufl_element().embedded_superdegree + EXTRA_DEGREE)


def is_affine_in(form: ufl.Form, *functions: fem.Function) -> bool:
    """Return whether a form is affine in some functions together.

    None of them may be in a derivative by them. Nor may one be in a condition, of which the
    derivatives can lose all trace.
    """
    parts = []
    for integral in form.integrals():
        parts += extract_type(integral, ufl.classes.Condition)
    derivatives = [differentiate(form, function) for function in functions]
    parts += [derivative for derivative in derivatives if derivative is not None]
    return not any(involves(extract_coefficients(part), functions) for part in parts)


def _validate(form: ufl.Form, space: fem.FunctionSpace) -> None:
    for integral in form.integrals():
        if len(ufl.Form([integral]).arguments()) != 1:
            raise InputError("each term of the residual needs the test function v, and no other")
    require_regions(form, space.mesh)
