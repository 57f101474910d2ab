"""The rewriting of complex UFL formulas in real and imaginary parts."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl import classes
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_type
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.checks import is_cellwise_constant
from ufl.corealg.traversal import unique_post_traversal

from inverse_fem.core.errors import InputError
from inverse_fem.fem.complex.arithmetic import (
    FUNCTIONS,
    Parts,
    is_negative_nowhere,
    modulus,
    power,
    vanishes,
    zero_like,
)
from inverse_fem.fem.complex.pairs import PairSpace
from inverse_fem.fem.forms import Expression, Input, Variable, inputs_of, reshaped, values_of

_LINEAR = (
    classes.Sum,
    classes.Indexed,
    classes.IndexSum,
    classes.ComponentTensor,
    classes.ListTensor,
    classes.Conditional,
    classes.Restricted,
    classes.Grad,
    classes.CellAvg,
    classes.FacetAvg,
)
"""These operators act on each part by itself."""

_WITHOUT_A_VALUE = (classes.MultiIndex, classes.Label, classes.Condition)
"""These operands are no numbers, so both parts of an operator get the same."""

_OF_REAL_VALUES = (
    classes.LT,
    classes.LE,
    classes.GT,
    classes.GE,
    classes.MinValue,
    classes.MaxValue,
    classes.Atan2,
    classes.Erf,
    classes.BesselFunction,
)
"""These operators take only real operands."""

_BY_A_VARIABLE = (classes.VariableDerivative, classes.CoefficientDerivative)
"""These derivatives are by a complex variable, so they are taken before it is split."""


class Splitting:
    """Rewrites the complex formulas of one model. Every method is collective.

    A compiled form cannot read a complex function or constant. It reads a real copy of each part,
    which ``refresh`` fills.

    Attributes:
        sources: The user's functions and constants that are copied.
        copies: The functions and constants that hold their parts.
        conditions: The condition on both parts, for each Dirichlet condition of the user's.
    """

    def __init__(self) -> None:
        self.sources: list[Input] = []
        self.copies: list[Input] = []
        self.conditions: dict[fem.DirichletBC, fem.DirichletBC] = {}
        self._fillers: list[Callable[[], None]] = []
        self._terminals: dict[Expression, Parts] = {}
        self._pair_space: PairSpace | None = None

    def pair(self, state: fem.Function) -> fem.Function:
        """Take a state for complex from now on, and return the function that holds its parts."""
        if self._pair_space is None:
            self._pair_space = PairSpace(state.function_space)
        pair = Variable(self._pair_space)
        self._terminals[state] = self._pair_space.take_apart(pair)
        return pair

    def follow(self, source: Input, copies: Iterable[Input], fill: Callable[[], None]) -> None:
        """Fill the copies of a user's function or constant, now and in each ``refresh``."""
        self.sources.append(source)
        self.copies += copies
        self._fillers.append(fill)
        fill()

    def refresh(self) -> None:
        """Copy the present values of the user's functions and constants."""
        for fill in self._fillers:
            fill()

    def copy_inputs(self, inputs: Iterable[Input]) -> None:
        """Make the copies of those inputs that are complex.

        They are made in the order of the originals. Forms that differ only in their constants then
        still have one signature, which lets experiments share a matrix.
        """
        in_forms = [item for item in inputs if isinstance(item, fem.Function | fem.Constant)]
        for source in sorted(in_forms, key=lambda item: item.count()):
            if source not in self._terminals and np.iscomplexobj(values_of(source)):
                self._terminals[source] = self._copy(source)

    def applies_to(self, formula: Any) -> bool:
        """Return whether a form, an expression, a number or a condition's value is complex."""
        if not isinstance(formula, ufl.Form | ufl.core.expr.Expr):
            has_values = hasattr(formula, "x") or hasattr(formula, "value")
            return (
                np.iscomplexobj(values_of(formula)) if has_values else isinstance(formula, complex)
            )
        for item in inputs_of(formula):
            if item in self._terminals or np.iscomplexobj(values_of(item)):
                return True
        return bool(extract_type(formula, (classes.ComplexValue, classes.Imag)))

    def parts(self, expression: Expression | complex) -> Parts:
        """Return the parts of an expression. A test function in it counts as real."""
        expression = self._lowered(expression)
        return _parts_of(expression, self._terminals, real_roots=False)

    def parts_of_a_reading(self, expression: Expression) -> Parts:
        """Return the parts of a reading. A root or a logarithm of a real value leaves it real."""
        expression = self._lowered(expression)
        return _real_if_possible(expression, self.parts(expression), self._terminals)

    def residual(self, form: ufl.Form, space: PairSpace) -> ufl.Form:
        """Return the real form of a complex residual R.

        It is Re R(t₀) − Im R(t₁), for the test function's parts t₀ and t₁. With that sign, a
        complex symmetric matrix gives a real symmetric one.
        """
        v = ufl.TestFunction(space.base)
        tests = space.take_apart(ufl.TestFunction(space))
        integrals = []
        for integral in form.integrals():
            parts = self.parts(integral.integrand())
            real = ufl.replace(parts.real, {v: tests.real})
            imag = ufl.replace(parts.imag, {v: tests.imag})
            if not isinstance(real - imag, classes.Zero):
                integrals.append(integral.reconstruct(integrand=real - imag))
        return ufl.Form(integrals)

    def _lowered(self, expression: Expression | complex) -> Expression:
        """Return an expression in the operators that can be split, and copy its inputs."""
        expression = apply_algebra_lowering(ufl.as_ufl(expression))
        if extract_type(expression, _BY_A_VARIABLE):
            expression = expand_derivatives(expression)
        self.copy_inputs(inputs_of(expression))
        return expression

    def _copy(self, source: Input) -> Parts:
        if isinstance(source, fem.Function):
            real, imag = (fem.Function(source.function_space) for _ in range(2))
        else:
            zeros = np.zeros(source.ufl_shape)
            real, imag = (fem.Constant(source.ufl_domain(), zeros.copy()) for _ in range(2))

        def fill() -> None:
            values_of(real)[...] = values_of(source).real
            values_of(imag)[...] = values_of(source).imag

        self.follow(source, [real, imag], fill)
        return Parts(real, imag)


def _parts_of(
    expression: Expression, terminals: dict[Expression, Parts], real_roots: bool
) -> Parts:
    """Return the parts of a lowered expression.

    Args:
        expression: The expression.
        terminals: The parts of its complex functions and constants.
        real_roots: Whether a root, a power or a logarithm of a real value stays real, and so is
            NaN for a negative one. Otherwise it has its principal value.
    """
    found = dict(terminals)
    for node in unique_post_traversal(expression):
        if node in found:
            continue
        operands = [found[operand] for operand in node.ufl_operands]
        if isinstance(node, _OF_REAL_VALUES) and not real_roots:
            pairs = zip(node.ufl_operands, operands, strict=True)
            operands = [_real_if_possible(operand, parts, terminals) for operand, parts in pairs]
        found[node] = _split(node, operands, found, real_roots)
    return found[expression]


def _real_if_possible(
    expression: Expression, parts: Parts, terminals: dict[Expression, Parts]
) -> Parts:
    """Return an expression's parts, or its real value if only its roots have made it complex."""
    if vanishes(parts.imag):
        return parts
    with_real_roots = _parts_of(expression, terminals, real_roots=True).simplified()
    return with_real_roots if with_real_roots.is_real else parts


def _split(
    node: Expression, operands: list[Parts], found: dict[Expression, Parts], real_roots: bool
) -> Parts:
    """Return the parts of a node, given those of its operands and of all nodes below it."""
    if isinstance(node, classes.ComplexValue):
        return Parts.of(complex(node.value()))
    if not operands:
        return _real(node)
    if isinstance(node, classes.Variable):
        return operands[0]
    if isinstance(node, classes.Conj):
        return operands[0].conjugate()
    if isinstance(node, classes.Real):
        return Parts.of(operands[0].real)
    if isinstance(node, classes.Imag):
        return Parts.of(operands[0].imag)
    if isinstance(node, _LINEAR):
        return Parts(
            _part_of_linear(node, operands, "real"), _part_of_linear(node, operands, "imag")
        )
    if isinstance(node, classes.Product):
        return operands[0] * operands[1]
    if isinstance(node, classes.Division):
        return operands[0] / operands[1].simplified()
    return _split_nonlinear(node, [operand.simplified() for operand in operands], found, real_roots)


def _split_nonlinear(
    node: Expression, operands: list[Parts], found: dict[Expression, Parts], real_roots: bool
) -> Parts:
    """Return the parts of a power, a function or a condition."""
    first = operands[0]
    if isinstance(node, classes.Power):
        base, exponent = node.ufl_operands
        if isinstance(base, classes.Abs) and isinstance(exponent, classes.RealValue):
            inside = found[base.ufl_operands[0]]
            if not inside.is_real:
                return Parts.of(modulus(inside, float(exponent)))
    are_real = all(operand.is_real for operand in operands)
    if are_real and (real_roots or not _may_turn_complex(node, first.real)):
        return _real(node._ufl_expr_reconstruct_(*(operand.real for operand in operands)))
    if isinstance(node, classes.Power):
        return power(*operands)
    if isinstance(node, classes.Abs):
        return Parts.of(_moduli(first))
    if type(node) in FUNCTIONS:
        return FUNCTIONS[type(node)](first)
    if isinstance(node, classes.EQ | classes.NE):
        difference = first - operands[1]
        return _real(type(node)(abs(difference.real) + abs(difference.imag), ufl.zero()))
    if isinstance(node, classes.Condition | classes.MinValue | classes.MaxValue):
        raise InputError("complex values have no order; compare their ufl.real, ufl.imag or abs")
    raise InputError(f"UFL's {type(node).__name__} cannot take a complex argument")


def _may_turn_complex(node: Expression, argument: Expression) -> bool:
    """Return whether a node is a root, a power or a logarithm of what may be negative."""
    if isinstance(node, classes.Power):
        exponent = node.ufl_operands[1]
        if isinstance(exponent, classes.RealValue) and float(exponent).is_integer():
            return False
    has_a_cut = isinstance(node, classes.Power | classes.Sqrt | classes.Ln)
    return has_a_cut and not is_negative_nowhere(argument)


def _real(node: Expression) -> Parts:
    return Parts(node, ufl.zero()) if isinstance(node, _WITHOUT_A_VALUE) else Parts.of(node)


def _part_of_linear(node: Expression, operands: list[Parts], part: str) -> Expression:
    """Apply a linear operator to the "real" or the "imag" part of its operands."""
    pieces = [
        operand.real if isinstance(operand.real, _WITHOUT_A_VALUE) else getattr(operand, part)
        for operand in operands
    ]
    if all(isinstance(piece, (classes.Zero, *_WITHOUT_A_VALUE)) for piece in pieces):
        return zero_like(node)
    if isinstance(node, classes.Grad) and is_cellwise_constant(pieces[0]):
        return zero_like(node)  # UFL finds no dimension for the gradient of a bare number.
    return node._ufl_expr_reconstruct_(*pieces)


def _moduli(z: Parts) -> Expression:
    """Return the modulus of each component, which UFL's powers and roots take only one by one."""
    free = tuple(classes.Index(count) for count in z.real.ufl_free_indices)
    shape = z.real.ufl_shape
    if shape:
        scalars = [_moduli(Parts(z.real[at], z.imag[at])) for at in np.ndindex(shape)]
        return reshaped(scalars, shape)
    if free:
        return _moduli(Parts(ufl.as_tensor(z.real, free), ufl.as_tensor(z.imag, free)))[free]
    return modulus(z)
