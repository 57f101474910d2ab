"""Complex arithmetic on pairs of real UFL expressions.

UFL drops sums and products with its ``Zero``, so a part that is known to vanish costs nothing.
Roots, powers and logarithms take their principal values, as in C and NumPy.
"""

import math
import random
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

import ufl
from ufl.classes import Division, Product, Zero

from inverse_fem.fem.forms import Expression
from inverse_fem.fem.forms.scalars import Operation, ScalarGraph

_TINY = 1e-200
"""This is added where 0 would make a derivative 0/0, or where −0 would choose the other branch."""

_PRIME = 2**89 - 1
"""Formulas are tested for cancellation in exact arithmetic modulo this prime."""


@dataclass(frozen=True, eq=False)
class Parts:
    """These are the real and the imaginary part of an expression. Only scalars multiply."""

    real: Expression
    imag: Expression

    @classmethod
    def of(cls, value: Expression | complex) -> "Parts":
        """Return the parts of a number, or of a real expression."""
        if isinstance(value, int | float | complex):
            return cls(ufl.as_ufl(value.real), ufl.as_ufl(value.imag))
        return cls(value, zero_like(value))

    @property
    def is_real(self) -> bool:
        """Return whether the imaginary part is plainly zero."""
        return isinstance(self.imag, Zero)

    def simplified(self) -> "Parts":
        """Return these parts, without an imaginary one whose terms cancel."""
        return Parts.of(self.real) if vanishes(self.imag) else self

    def conjugate(self) -> "Parts":
        """Return the complex conjugate."""
        return Parts(self.real, -self.imag)

    def times_i(self) -> "Parts":
        """Return the product with the imaginary unit."""
        return Parts(-self.imag, self.real)

    def __neg__(self) -> "Parts":
        return Parts(-self.real, -self.imag)

    def __add__(self, other: "Parts") -> "Parts":
        return Parts(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: "Parts") -> "Parts":
        return self + -other

    def __mul__(self, other: "Parts") -> "Parts":
        # UFL's operator * would sum over a repeated index, which an IndexSum above does already.
        real = Product(self.real, other.real) - Product(self.imag, other.imag)
        if self.real == other.real and (self.imag == -other.imag or other.imag == -self.imag):
            return Parts.of(real)
        return Parts(real, Product(self.real, other.imag) + Product(self.imag, other.real))

    def __truediv__(self, other: "Parts") -> "Parts":
        if other.is_real:
            return Parts(Division(self.real, other.real), Division(self.imag, other.real))
        return self * other.conjugate() / (other * other.conjugate())


_ONE = Parts.of(1.0)


def zero_like(expression: Expression) -> Expression:
    """Return the zero with an expression's shape and free indices."""
    return Zero(expression.ufl_shape, expression.ufl_free_indices, expression.ufl_index_dimensions)


def modulus(z: Parts, exponent: float = 1.0) -> Expression:
    """Return a power of |z|. An even power is a polynomial, and so is smooth at 0."""
    square = z.real**2 + z.imag**2
    if exponent % 2 == 0:
        return square ** int(exponent // 2)
    return ufl.sqrt(square + _TINY) ** exponent


def power(z: Parts, exponent: Parts) -> Parts:
    """Return a power. A whole exponent gives products, which are smooth at 0."""
    is_number = exponent.is_real and isinstance(exponent.real, ufl.classes.ScalarValue)
    if is_number and float(exponent.real).is_integer():
        return _whole_power(z, int(float(exponent.real)))
    if not (z.is_real and exponent.is_real):
        return _exp(exponent * _ln(z))
    half_turns = _polar(_ONE.real, math.pi * exponent.real)
    return _by_sign(z.real, half_turns) * Parts.of(abs(z.real) ** exponent.real)


def is_negative_nowhere(expression: Expression) -> bool:
    """Return whether the shape of a real expression shows that it is never negative."""
    operands = expression.ufl_operands
    if isinstance(expression, ufl.classes.RealValue):
        return float(expression) >= 0
    if isinstance(expression, ufl.classes.Power):
        return operands[1] == ufl.as_ufl(2) or is_negative_nowhere(operands[0])
    if isinstance(expression, ufl.classes.IndexSum):
        return is_negative_nowhere(operands[0])
    if isinstance(expression, Product) and operands[0] == operands[1]:
        return True
    if isinstance(expression, ufl.classes.Sum | Product | Division):
        return all(map(is_negative_nowhere, operands))
    return isinstance(expression, ufl.classes.Abs | ufl.classes.Exp | ufl.classes.Sqrt)


def _is_negative(a: Expression) -> Expression:
    """Return 1 where a < 0, and else 0. A condition would be taken for a jump to be spread."""
    return Division(ufl.max_value(-a, 0.0), abs(a) + _TINY)


def _by_sign(a: Expression, factor: Parts) -> Parts:
    """Return the factor where a < 0, and else 1."""
    return _ONE + Parts.of(_is_negative(a)) * (factor - _ONE)


def _whole_power(z: Parts, exponent: int) -> Parts:
    if exponent < 0:
        return _ONE / _whole_power(z, -exponent)
    if exponent == 0:
        return _ONE
    root = _whole_power(z, exponent // 2)
    return root * root * z if exponent % 2 else root * root


def _angle(z: Parts) -> Expression:
    return ufl.atan2(z.imag + _TINY, z.real)


def _polar(radius: Expression, angle: Expression) -> Parts:
    return Parts(radius * ufl.cos(angle), radius * ufl.sin(angle))


def _exp(z: Parts) -> Parts:
    return _polar(ufl.exp(z.real), z.imag)


def _ln(z: Parts) -> Parts:
    if z.is_real:
        return Parts(ufl.ln(abs(z.real)), math.pi * _is_negative(z.real))
    return Parts(ufl.ln(modulus(z)), _angle(z))


def _sqrt(z: Parts) -> Parts:
    if z.is_real:
        return _by_sign(z.real, Parts.of(1j)) * Parts.of(ufl.sqrt(abs(z.real)))
    return _polar(ufl.sqrt(modulus(z)), _angle(z) / 2)


def _sinh(z: Parts) -> Parts:
    return Parts(ufl.sinh(z.real) * ufl.cos(z.imag), ufl.cosh(z.real) * ufl.sin(z.imag))


def _cosh(z: Parts) -> Parts:
    return Parts(ufl.cosh(z.real) * ufl.cos(z.imag), ufl.sinh(z.real) * ufl.sin(z.imag))


def _tanh(z: Parts) -> Parts:
    """Return tanh z by the addition theorem, in which nothing overflows."""
    numerator = Parts(ufl.tanh(z.real), ufl.tan(z.imag))
    return numerator / Parts(_ONE.real, numerator.real * numerator.imag)


def _asin(z: Parts) -> Parts:
    return -_ln(z.times_i() + _sqrt(_ONE - z * z)).times_i()


def _atan(z: Parts) -> Parts:
    return Parts.of(0.5j) * (_ln(_ONE - z.times_i()) - _ln(_ONE + z.times_i()))


FUNCTIONS: dict[type, Callable[[Parts], Parts]] = {
    ufl.classes.Exp: _exp,
    ufl.classes.Ln: _ln,
    ufl.classes.Sqrt: _sqrt,
    ufl.classes.Sinh: _sinh,
    ufl.classes.Cosh: _cosh,
    ufl.classes.Tanh: _tanh,
    ufl.classes.Sin: lambda z: -_sinh(z.times_i()).times_i(),
    ufl.classes.Cos: lambda z: _cosh(z.times_i()),
    ufl.classes.Tan: lambda z: -_tanh(z.times_i()).times_i(),
    ufl.classes.Asin: _asin,
    ufl.classes.Acos: lambda z: Parts.of(math.pi / 2) - _asin(z),
    ufl.classes.Atan: _atan,
}
"""These functions of UFL take a complex argument."""


def vanishes(expression: Expression) -> bool:
    """Return whether the terms of a real expression cancel, as in the imaginary part of m·u·ū.

    Each leaf, condition and function counts as an independent variable, and gets a random value.
    A rational function that is not zero has next to no chance to vanish there (Schwartz, 1980).
    """
    if isinstance(expression, Zero):
        return True
    if expression.ufl_free_indices:
        return False
    graph = ScalarGraph(expression)
    generator = random.Random(0)
    values: list[int] = []
    for node in graph.nodes:
        value = None
        if isinstance(node, float) and math.isfinite(node):
            value = _exact_value("division", Fraction(node).as_integer_ratio())
        elif isinstance(node, Operation):
            value = _exact_value(node.name, tuple(values[number] for number in node.operands))
        values.append(generator.randrange(_PRIME) if value is None else value % _PRIME)
    return not any(values[root] for root in graph.roots)


def _exact_value(operation: str, operands: tuple[int, ...]) -> int | None:
    """Return the result of a rational operation modulo the prime, or None for any other."""
    if operation == "sum":
        return sum(operands)
    if operation == "product":
        return math.prod(operands)
    if operation == "division" and operands[1]:
        return operands[0] * pow(operands[1], -1, _PRIME)
    if operation == "conditional":
        condition, if_true, if_false = operands
        return condition * if_true + (1 - condition) * if_false
    return None
