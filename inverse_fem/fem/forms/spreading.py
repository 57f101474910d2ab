"""Spreading a jump that moves with the unknown over a cell or a time step.

A discrete model sees ``x < a`` only at its quadrature points, so it is a staircase in a, with no
slope. Here such a formula is replaced by the mean of its two sides, weighted by their ``shares``.
That happens once, as the model is made, so values and derivatives belong to one function.

A comparison is spread if it holds unknown numbers, varies in space or in time, and makes the
formula jump. All else stays as it is written: kinks, fixed interfaces, and conditions on the state
or on an unknown field. The last two get a warning if they jump.

Across an interface, conductivities act in series. So the flux in a cut cell is that of a laminate
(Milton, The Theory of Composites, 2002, chapter 9), which makes a layered rod exact at its nodes.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import ufl
from dolfinx.mesh import Mesh
from ufl import classes
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_type
from ufl.corealg.traversal import unique_post_traversal

from inverse_fem.fem.domains.points import diameter
from inverse_fem.fem.forms import Expression, Variable, fix_quadrature, inputs_of
from inverse_fem.fem.forms.discontinuities import by_region, conditionals_that_jump, has_moving_jump
from inverse_fem.fem.forms.shares import Shares, Site, fields_in, varies_in_space
from inverse_fem.fem.stepping.clock import Clock
from inverse_fem.fem.unknowns.coefficients import Coefficient

if TYPE_CHECKING:
    from inverse_fem.fem.geometry.displacement import Displacement

_INEQUALITIES = (classes.LT, classes.LE, classes.GT, classes.GE)

_MOVING_JUMP = (
    "{place} jumps at a condition on the unknown or the state, and the derivative misses the "
    "jump's movement, so fits and their limits are wrong; write a smooth step in its place, such "
    "as (1 + tanh((a - u) / width)) / 2 for u < a, at least a cell or a time step wide"
)

OBSERVATION = "an observation"
"""A reading is taken at an instant, so the formulas in this place are not spread in time."""

type _Sides = tuple[Expression, Expression]
"""These are the two operands of a comparison."""

type _Switches = Mapping[Expression, list[Expression]]
"""For each conditional that jumps, these are the comparisons at which it does."""


class Spreading:
    """Rewrites the formulas of one model. Every method is collective.

    Attributes:
        shares: What writes the shares.
        unspread: By their place in the model, all formulas without the jumps that were spread.
        displacement: How far a geometry moves the mesh's nodes; None if the model has none.
    """

    displacement: "Displacement | None" = None

    def __init__(self, mesh: Mesh, clock: Clock | None, highest_degree: int) -> None:
        self.shares = Shares(mesh, clock)
        self.unspread: dict[str, list[ufl.Form | Expression]] = {}
        self._mesh = mesh
        self._clock = clock
        self._highest_degree = highest_degree
        self._spread_over: dict[str, set[str]] = {}

    def notes(self) -> tuple[str, ...]:
        """Return a sentence for each place in which a jump was spread."""
        return tuple(
            f"a jump in {place} moves with the unknown, so it was spread over about "
            + " and ".join(sorted(widths))
            for place, widths in self._spread_over.items()
        )

    def flaw(self, variables: Sequence[Variable]) -> str | None:
        """Say why a derivative is wrong, if these variables move a jump that was not spread."""
        for place, formulas in self.unspread.items():
            if any(has_moving_jump(formula, variables, self._mesh) for formula in formulas):
                return _MOVING_JUMP.format(place=place)
        return None

    def form(self, form: Any, place: str) -> Any:
        """Return a form with its moving jumps spread; the same object if it has none."""
        if not isinstance(form, ufl.Form):
            return form  # The equation refuses it, and says why.
        if not self._candidates(form, place):
            self.unspread.setdefault(place, []).append(form)
            return form

        # The shares must not raise the degree of the quadrature.
        fixed = fix_quadrature(form, self._highest_degree)
        expanded = [
            integral.reconstruct(integrand=expand_derivatives(integral.integrand()))
            for integral in fixed.integrals()
        ]
        sums = by_region(expanded)
        switches = {region: self._switches(total, place) for region, total in sums.items()}
        for region, total in sums.items():
            self._record(total, switches[region], place)
        if not any(switches.values()):
            return form

        integrals = []
        for integral in expanded:
            site = Site.CELLS if integral.integral_type() == "cell" else Site.FACETS
            found = switches[integral.integral_type(), integral.subdomain_id()]
            integrand = self._spread(integral.integrand(), found, site)
            integrals.append(integral.reconstruct(integrand=integrand))
        return ufl.Form(integrals)

    def at_points(self, expression: Expression | float, place: str) -> Expression:
        """Return an expression for nodes or sensors, with its moving jumps spread."""
        given = ufl.as_ufl(expression)
        expanded = expand_derivatives(given)
        switches = self._switches(expanded, place)
        self._record(expanded, switches, place)
        return self._spread(expanded, switches, Site.NODES) if switches else given

    def _candidates(self, item: ufl.Form | Expression, place: str) -> bool:
        """Return whether any comparison in a form or an expression could be spread."""
        conditions = extract_type(item, classes.Condition)
        return any(self._has_a_width(condition, place) for condition in conditions)

    def _has_a_width(self, condition: Expression, place: str) -> bool:
        """Return whether an inequality marks a place or a time that unknown numbers move."""
        if not isinstance(condition, _INEQUALITIES):
            return False
        variables = [item for item in inputs_of(condition) if isinstance(item, Variable)]
        are_numbers = all(map(self._may_move_a_jump, variables))
        is_continuous = all(field.ufl_element() in ufl.H1 for field in fields_in(condition))
        geometry = extract_type(condition, classes.GeometricQuantity)
        is_plain = all(isinstance(item, classes.SpatialCoordinate) for item in geometry)
        if not (variables and are_numbers and is_continuous and is_plain):
            return False
        if extract_type(condition, classes.Grad) or extract_type(condition, classes.Restricted):
            return False
        if self.shares.varies_in_time(condition):
            return place != OBSERVATION
        return varies_in_space(condition)

    def _may_move_a_jump(self, variable: Variable) -> bool:
        """Return whether a jump that this function moves can be spread: it is an unknown number."""
        is_number = isinstance(variable, Coefficient) and variable.ufl_element().is_real
        return bool(is_number and not variable.timed)

    def _switches(self, expression: Expression, place: str) -> _Switches:
        """Find the conditionals that are to be spread in an expression without derivatives."""
        if not self._candidates(expression, place):
            return {}
        terms = list(unique_post_traversal(expression))
        comparisons = [term for term in terms if self._has_a_width(term, place)]
        # The unknown has no value yet. It may be a number of any size, a length or a time.
        sizes = [1.0, 1e-6, 1e-12, diameter(self._mesh)]
        if self._clock is not None:
            sizes.append(float(np.ptp(self._clock.times)))
        found = conditionals_that_jump(expression, comparisons, self._mesh, sizes)

        # A level that jumps itself has no width.
        jumping = {comparison for _, comparison in found}
        switches: dict[Expression, list[Expression]] = {}
        for conditional, comparison in found:
            inner = extract_type(comparison, classes.Condition) - {comparison}
            if jumping.isdisjoint(inner):
                switches.setdefault(conditional, []).append(comparison)
        return switches

    def _record(self, expression: Expression, switches: _Switches, place: str) -> None:
        """Note what was spread, and keep the rest for the search for other jumps."""
        rest = expression
        if switches:
            rest = _mixed(expression, switches, lambda _: ufl.as_ufl(0.3))
        self.unspread.setdefault(place, []).append(rest)
        for comparisons in switches.values():
            widths = self._spread_over.setdefault(place, set())
            if any(map(varies_in_space, comparisons)):
                widths.add("one cell")
            if any(map(self.shares.varies_in_time, comparisons)):
                widths.add("one time step")

    def _spread(self, expression: Expression, switches: _Switches, site: Site) -> Expression:
        """Return the mean of an expression over both sides of each of its interfaces."""
        shares: dict[_Sides, Expression] = {}

        def share_of(sides: _Sides) -> Expression:
            if sides in shares:
                return shares[sides]
            if sides[::-1] in shares:
                return 1 - shares[sides[1], sides[0]]
            shares[sides] = self.shares.of(sides[0] - sides[1], site)
            return shares[sides]

        def share_within(sides: _Sides, part: _Sides) -> Expression:
            """Return a share of only that part of the cell in which another comparison holds."""
            if part in (sides, sides[::-1]):
                return ufl.as_ufl(float(part == sides))
            share = share_of(sides)
            alignment = self.shares.alignment(part[0] - part[1], sides[0] - sides[1], site)
            if alignment is None:
                return share
            nested = ufl.min_value(share_of(part), share)
            overlap = ufl.max_value(share_of(part) - (1 - share), 0)
            return ufl.conditional(ufl.gt(alignment, 0), nested, overlap) / share_of(part)

        mixed = _mixed(expression, switches, share_of)
        if not shares:
            return expression

        # The sides of the whole expression are averaged, since it need not be linear in a
        # conditional. Where interfaces meet, each counts by how evenly it cuts the cell.
        weights = [share * (1 - share) for share in shares.values()]
        total = sum(weights)
        mean = ufl.zero(expression.ufl_shape)
        for (sides, share), weight in zip(shares.items(), weights, strict=True):
            above = _mixed(expression, switches, partial(share_within, part=sides))
            below = _mixed(expression, switches, partial(share_within, part=sides[::-1]))
            laminate = share * above + (1 - share) * below
            if site is Site.CELLS and varies_in_space(sides[0] - sides[1]):
                normal = self.shares.gradient(sides[0] - sides[1], site)
                laminate -= _series_correction(above, below, share, normal)
            if len(shares) > 1:
                laminate = _where(ufl.gt(weight, 0), weight / total * laminate, 0 * laminate)
            mean += laminate
        return _where(ufl.gt(total, 0), mean, mixed)


def _mixed(
    expression: Expression, switches: _Switches, share_of: Callable[[_Sides], Expression]
) -> Expression:
    """Return an expression in which each conditional that jumps is a mean of its branches.

    Args:
        expression: The expression.
        switches: The conditionals that jump.
        share_of: Gives the share in which the first of two operands is the greater.
    """
    interfaces = {item.ufl_operands for found in switches.values() for item in found}

    def truth(condition: Expression, spread: list[Expression]) -> Expression:
        if condition in spread:
            left, right = condition.ufl_operands
            is_greater = isinstance(condition, classes.GT | classes.GE)
            return share_of((left, right) if is_greater else (right, left))
        if isinstance(condition, classes.BinaryCondition) and not _is_logic(condition):
            return ufl.conditional(condition, 1.0, 0.0)
        parts = [truth(part, spread) for part in condition.ufl_operands]
        if isinstance(condition, classes.NotCondition):
            return 1 - parts[0]
        if isinstance(condition, classes.AndCondition):
            return parts[0] * parts[1]
        return 1 - (1 - parts[0]) * (1 - parts[1])

    rewritten: dict[Expression, Expression] = {}
    for term in unique_post_traversal(expression):
        operands = [rewritten[operand] for operand in term.ufl_operands]
        condition = term.ufl_operands[0] if isinstance(term, classes.Conditional) else None
        if isinstance(term, classes.Condition) or not operands:
            rewritten[term] = term
        elif term in switches:
            rewritten[term] = _between(truth(condition, switches[term]), operands[1], operands[2])
        elif isinstance(condition, classes.EQ) and condition.ufl_operands in interfaces:
            rewritten[term] = operands[2]  # ``sign`` has a value of its own on the interface.
        elif all(new is old for new, old in zip(operands, term.ufl_operands, strict=True)):
            rewritten[term] = term
        else:
            rewritten[term] = term._ufl_expr_reconstruct_(*operands)
    return rewritten[expression]


def _is_logic(condition: Expression) -> bool:
    return isinstance(condition, classes.AndCondition | classes.OrCondition)


def _between(share: Expression, first: Expression, second: Expression) -> Expression:
    """Return a weighted mean. A branch with no weight is not used, and may be infinite."""
    if isinstance(share, classes.Zero):
        return second
    if isinstance(share, classes.ScalarValue):
        return first if float(share) == 1 else share * first + (1 - share) * second
    partly = _where(ufl.gt(share, 0), share * first + (1 - share) * second, second)
    return _where(ufl.lt(share, 1), partly, first)


def _where(condition: Expression, first: Expression, second: Expression) -> Expression:
    """Return UFL's conditional; or zero, of which a conditional would have no test function."""
    if isinstance(first, classes.Zero) and isinstance(second, classes.Zero):
        return first
    return ufl.conditional(condition, first, second)


def _series_correction(
    above: Expression, below: Expression, share: Expression, normal: Expression
) -> Expression:
    """Return by how much a laminate's ∇v·K∇u is less than the mean of its two sides.

    That is zero unless the integrand is linear in the gradient of one scalar state.
    """
    gradients = extract_type(above - below, classes.Grad)
    tests = [item for item in gradients if isinstance(item.ufl_operands[0], classes.Argument)]
    states = [item for item in gradients if type(item.ufl_operands[0]) is Variable]
    if len(tests) != 1 or len(states) != 1 or len(tests[0].ufl_shape) != 1:
        return ufl.zero()
    test = tests[0]
    state = states[0]

    def normal_flux(integrand: Expression) -> Expression:
        return ufl.replace(integrand, {test: normal, test.ufl_operands[0]: ufl.zero()})

    def slope(integrand: Expression) -> Expression:
        """Return the derivative by the state's gradient, along the normal."""
        gradient = ufl.variable(state)
        derivative = ufl.diff(ufl.replace(integrand, {state: gradient}), gradient)
        return expand_derivatives(ufl.dot(derivative, normal))

    # A term that has the test function itself, such as advection, is no part of the flux.
    marker = ufl.variable(test)
    flux_jump = expand_derivatives(ufl.diff(ufl.replace(above - below, {test: marker}), marker))
    stiffness = (1 - share) * slope(normal_flux(above)) + share * slope(normal_flux(below))
    if isinstance(stiffness, classes.Zero) or state in extract_type(stiffness, classes.Grad):
        return ufl.zero()
    factor = share * (1 - share) * ufl.dot(flux_jump, normal) / stiffness
    return _where(ufl.gt(abs(stiffness), 0), factor, ufl.zero()) * slope(ufl.dot(flux_jump, test))
