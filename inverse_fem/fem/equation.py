"""One discrete equation R(u) = 0: its solution, and its derivatives by other functions."""

import warnings
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import extract_coefficients
from ufl.algorithms.analysis import extract_type

from inverse_fem.core.errors import InputError, SolveError
from inverse_fem.core.model import SolveCounts
from inverse_fem.core.parallel import anywhere, total
from inverse_fem.core.shortcuts import shortcuts_allowed
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.boundary import MovingValues
from inverse_fem.fem.forms import differentiate, fix_quadrature, involves, same
from inverse_fem.fem.forms.regions import require_regions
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
    """R(u; v) = 0 for all v, with Dirichlet conditions.

    The conditions are eliminated symmetrically: the residual, the tangent and the adjoint all
    vanish on fixed degrees of freedom.

    Args:
        shares: Equations whose matrix and factors may be used, if the matrix is the same.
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
        null_space: Any = None,
        moving: Sequence[MovingValues] = (),
    ) -> None:
        space = state.function_space
        _validate(form, space, bcs)
        self.state, self.bcs, self.comm = state, list(bcs), space.mesh.comm
        self.options, self.counts = options, counts
        self.fixed, self.moving, self.size = fixed_dofs(space, bcs), moving, owned_size(space)
        self._null_space = NullSpaceFinder(space, null_space, self.fixed)
        self._warned = False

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
        """The solver for ∂R/∂u: another equation's, while that has the same matrix. Collective."""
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
        """∂R/∂u without the conditions, not yet assembled. Collective on first use."""
        return FormMatrix(self.jacobian_form)

    @cached_property
    def _assemble(self) -> FormVector:
        return FormVector(self.form)

    def new_jacobian(self) -> Matrix:
        """∂R/∂u, not yet assembled. A subclass may know a quicker way to it, as to ``residual``."""
        return FormMatrix(self.jacobian_form, self.bcs)

    def _find_lender(self, others: Sequence["Equation"]) -> "Equation | None":
        """Return the first of the others that has this matrix, and borrows from none."""
        for other in others:
            if other._lender is None and self._has_matrix_of(other):  # noqa: SLF001  (an Equation)
                return other
        return None

    def _has_matrix_of(self, other: "Equation") -> bool:
        """Return whether the Jacobians are one form, but for separate constants of equal value."""
        mine, theirs = self.jacobian_form, other.jacobian_form
        if not (self.linear and other.linear and mine.signature() == theirs.signature()):
            return False
        pairs = zip(mine.constants(), theirs.constants(), strict=True)
        self._paired_constants = [pair for pair in pairs if pair[0] is not pair[1]]
        if not _agree(self._paired_constants):
            return False
        if not same(ufl.replace(mine, dict(self._paired_constants)), theirs):
            return False
        return not anywhere(self.comm, not np.array_equal(self.fixed, other.fixed))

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
        for values in self.moving:
            values.set(self.state.x.array)
        self.state.x.scatter_forward()
        return owned(self.state).copy()

    def residual(self) -> Vector:
        """R at the present state."""
        return self.constrain(self._assemble())

    def solve(self, guess: Vector) -> Vector:
        """The solution, by Newton's method; semismooth where the form has kinks. Collective."""
        if self.linear:
            return self.correct(*self.posed(guess))
        return self._checked(self._newton.solve(guess, self.start(guess)[self.fixed]))

    def posed(self, guess: Vector) -> tuple[Vector, Vector]:
        """A start, and the residual there. Collective."""
        return self.start(guess), self.residual()

    def correct(self, start: Vector, residual: Vector) -> Vector:
        """The solution of a linear equation, from its residual at a start. Collective.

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


def _agree(pairs: Iterable[tuple[fem.Constant, fem.Constant]]) -> bool:
    """Return whether each pair has equal values. A subclass's may change in time, so never."""
    return all(
        type(first) is type(second) is fem.Constant and np.array_equal(first.value, second.value)
        for first, second in pairs
    )


def by_solver(solvers: Iterable[LinearSolver | None]) -> list[list[int]]:
    """Group the places in a list at which one and the same solver stands."""
    groups: dict[int, list[int]] = {}
    for place, solver in enumerate(solvers):
        groups.setdefault(id(solver), []).append(place)
    return list(groups.values())


def solve_as_one(equations: Sequence[Equation]) -> bool:
    """Return whether a group of ``by_solver`` has several, with a regular matrix. Collective."""
    if len(equations) == 1:
        return False
    solver = equations[0].solver
    solver.matrix.refresh()
    return not isinstance(solver.method, BorderedSolver)


def highest_degree(space: fem.FunctionSpace) -> int:
    """The most that the quadrature of a form on this state's space is exact for."""
    return int(2 * space.ufl_element().embedded_superdegree + EXTRA_DEGREE)


def is_affine_in(form: ufl.Form, *functions: fem.Function) -> bool:
    """Whether none of these is in a derivative by them, or in a condition, which has none."""
    parts = [
        condition
        for integral in form.integrals()
        for condition in extract_type(integral, ufl.classes.Condition)
    ]
    parts += [each for f in functions if (each := differentiate(form, f)) is not None]
    return not any(involves(extract_coefficients(part), functions) for part in parts)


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
    return bool(space._cpp_object.contains(inner))  # noqa: SLF001  (DOLFINx takes only a wrapper)
