"""Formulas from problem files, such as ``1 + exp(-x^2)``, as NumPy arrays or UFL expressions.

Python's parser reads the text, and only the constructs listed here are taken from its tree.
Nothing is ever executed.
"""

import ast
import keyword
import math
import operator
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from inverse_fem.core.errors import InputError, suggestion
from inverse_fem.io.files import excerpt

MAX_FORMULA_LENGTH = 2000
"""A formula may have this many characters."""

MAX_FORMULA_DEPTH = 60
"""A formula may nest or chain this many operations."""

MAX_EXPONENT = 100
"""Nested exponents may multiply to this. They set the cost of UFL's quadrature."""

type _Operations = Mapping[str, Callable[..., Any]]
type _Node = float | str | _Call  # a number, a variable, or an operation


@dataclass(frozen=True)
class _Call:
    operation: str
    arguments: tuple[_Node, ...]


_CONSTANTS = {"pi": math.pi, "e": math.e}
_SPELLINGS = str.maketrans(
    {"^": "**", "−": "-", "×": "*", "·": "*", "π": "pi", "²": "**2", "³": "**3"}
    | {"≤": "<=", "≥": ">="}
)
_ARITHMETIC = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "truediv", ast.Pow: "pow"}
_COMPARISONS = {
    ast.Lt: "lt",
    ast.LtE: "le",
    ast.Gt: "gt",
    ast.GtE: "ge",
    ast.Eq: "eq",
    ast.NotEq: "ne",
}
_CONDITIONS = {*_COMPARISONS.values(), "and", "or", "not"}
_OPERATORS: _Operations = {name: getattr(operator, name) for name in [*_ARITHMETIC.values(), "neg"]}
_ELEMENTARY = ("sqrt", "exp", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")
_ARGUMENT_COUNTS = {
    **dict.fromkeys([*_ELEMENTARY, "abs", "sign", "log", "ln", "log10", "erf"], 1),
    **dict.fromkeys(["atan2", "min", "max"], 2),
    "where": 3,
}
FUNCTIONS = tuple(_ARGUMENT_COUNTS)

WORDS = ("if", "else", "and", "or", "not", "pi", *FUNCTIONS)
"""These have a meaning in every formula, so nothing else can be called so."""


class Formula:
    """A number, or an expression in a few variables.

    Args:
        text: The formula, or a number.
        variables: The names it may use, beside ``pi`` and ``e``.
        source: Where it came from, such as a file and key, to open each message.
        curves: Names of functions of one argument, each with the variable that it takes where it
            stands alone: with ``{"k": "u"}``, ``k`` means ``k(u)``.

    Attributes:
        names: The variables and curves that it does use.
    """

    def __init__(
        self,
        text: str | float,
        variables: Sequence[str] = ("x", "y", "z", "t"),
        source: str = "formula",
        curves: Mapping[str, str] | None = None,
    ) -> None:
        self.text = str(text)
        self.source = source
        if isinstance(text, bool) or not isinstance(text, str | Real):
            raise self._error("is neither a number nor a formula in quotes")
        parser = _Parser(variables, curves or {})
        try:
            self._tree = parser.parse(self.text)
        except InputError as error:
            raise self._error(str(error)) from None
        self.names = frozenset(parser.used)

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"

    def numpy(self, /, **values: ArrayLike) -> NDArray[np.float64]:
        """Return the values, in the shape to which the arguments broadcast. They must be finite."""
        arrays = {name: np.asarray(value, dtype=np.float64) for name, value in values.items()}
        shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
        with np.errstate(all="ignore"):
            result = np.full(shape, self.evaluate(_numpy_operations(), arrays), dtype=np.float64)
        if not np.isfinite(result).all():
            first = np.argmin(np.isfinite(result))
            place = ", ".join(
                f"{name} = {np.broadcast_to(arrays[name], shape).flat[first]:g}"
                for name in sorted(self.names)
            )
            raise self._error(f"is not finite at {place}")
        return result

    def ufl(self, /, **values: Any) -> Any:
        """Return the UFL expression, given UFL or a number for each variable, and the curves."""
        import ufl

        operands = {
            name: ufl.as_ufl(value) if isinstance(value, Real) else value
            for name, value in values.items()
        }
        try:
            return ufl.as_ufl(self.evaluate(_ufl_operations(), operands))
        except InputError:
            raise
        except (ArithmeticError, ValueError) as error:
            raise self._error(f"cannot be evaluated: {error}") from error

    def evaluate(self, operations: _Operations, values: Mapping[str, Any]) -> Any:
        """Return the value in any algebra, given a function for each operation by its name."""
        missing = sorted(self.names - values.keys())
        if missing:
            available = ", ".join(values) or "none"
            raise self._error(f"uses '{missing[0]}', but the variables here are: {available}")

        def value_of(node: _Node) -> Any:
            if isinstance(node, _Call):
                return operations[node.operation](*map(value_of, node.arguments))
            return values[node] if isinstance(node, str) else node

        return value_of(self._tree)

    def _error(self, why: str) -> InputError:
        return InputError(f"{self.source}: {excerpt(self.text, 60)} {why}")


class _Parser:
    """The parser from text to a checked tree, in which numbers and conditions never mix."""

    def __init__(self, variables: Sequence[str], curves: Mapping[str, str]) -> None:
        self.variables = tuple(variables)
        self.curves = curves
        self.used: set[str] = set()
        self._escapes: dict[str, str] = {}

    def parse(self, text: str) -> _Node:
        if len(text) > MAX_FORMULA_LENGTH:
            raise InputError(f"is longer than {MAX_FORMULA_LENGTH} characters")
        if "#" in text:
            raise InputError("cannot hold a comment")
        plain = re.sub(r"\w+", self._escaped, " ".join(text.translate(_SPELLINGS).split()))
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(plain, mode="eval")
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise InputError("is not a formula; check its brackets, and write 2x as 2*x") from None
        return self._number(tree.body, depth=0)

    def _escaped(self, word: re.Match[str]) -> str:
        """Return a word as Python can read it. A name such as ``lambda`` gets a leading _."""
        name = word[0]
        is_known = name in self.variables or name in self.curves
        if is_known and keyword.iskeyword(name) and name not in WORDS:
            self._escapes[f"_{name}"] = name
            return f"_{name}"
        return name

    def _number(self, syntax: ast.expr, depth: int) -> _Node:
        node = self._node(syntax, depth + 1)
        return _call("where", node, 1.0, 0.0) if _is_condition(node) else node

    def _condition(self, syntax: ast.expr, depth: int) -> _Node:
        node = self._node(syntax, depth + 1)
        return node if _is_condition(node) else _call("ne", node, 0.0)

    def _node(self, syntax: ast.expr, depth: int) -> _Node:
        if depth > MAX_FORMULA_DEPTH:
            raise InputError(f"nests or chains more than {MAX_FORMULA_DEPTH} operations")
        match syntax:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                return _finite(value)
            case ast.Name(id=name):
                return self._name(self._escapes.get(name, name))
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self._number(operand, depth)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return _call("neg", self._number(operand, depth))
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return _call("not", self._condition(operand, depth))
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _ARITHMETIC:
                operands = self._number(left, depth), self._number(right, depth)
                return _call(_ARITHMETIC[type(op)], *operands)
            case ast.BinOp(op=ast.BitAnd() | ast.BitOr()):
                raise InputError("must join conditions with 'and' and 'or', not & and |")
            case ast.BoolOp(op=op, values=values):
                conditions = [self._condition(value, depth) for value in values]
                return _joined("and" if isinstance(op, ast.And) else "or", conditions)
            case ast.Compare(ops=ops) if all(type(op) in _COMPARISONS for op in ops):
                return self._comparison(syntax, depth)
            case ast.IfExp(test=test, body=body, orelse=orelse):
                return self._function("where", [test, body, orelse], depth)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self._function(self._escapes.get(name, name), arguments, depth)
            case ast.Tuple():
                raise InputError("must be one value; write decimals with a point, not a comma")
            case ast.Call(func=ast.Attribute(attr=name)) if name in _ARGUMENT_COUNTS:
                raise InputError(f"must call {name}(...) without a prefix")
        raise InputError(f"may hold only arithmetic, conditions and {', '.join(_ARGUMENT_COUNTS)}")

    def _comparison(self, syntax: ast.Compare, depth: int) -> _Node:
        """Return a chain such as ``a < x < b`` as its links, joined by "and"."""
        terms = [self._number(term, depth) for term in [syntax.left, *syntax.comparators]]
        links = [
            _call(_COMPARISONS[type(op)], left, right)
            for op, left, right in zip(syntax.ops, terms, terms[1:], strict=False)
        ]
        return _joined("and", links)

    def _name(self, name: str) -> _Node:
        if name in self.curves:
            if self.curves[name] not in self.variables:
                raise InputError(f"needs an argument for '{name}' here, as in {name}(0)")
            return self._curve(name, self._name(self.curves[name]))
        if name in self.variables:
            self.used.add(name)
            return name
        if name in _CONSTANTS:
            return _CONSTANTS[name]
        known = [*self.variables, *self.curves, *_CONSTANTS]
        raise InputError(f"has the unknown name '{name}'; {suggestion(name, known)}")

    def _curve(self, name: str, argument: _Node) -> _Node:
        self.used.add(name)
        return _Call("curve", (name, argument))

    def _function(self, name: str, arguments: Sequence[ast.expr], depth: int) -> _Node:
        if name in self.curves:
            if len(arguments) != 1:
                raise InputError(f"gives {name} {len(arguments)} arguments, but it takes 1")
            return self._curve(name, self._number(arguments[0], depth))
        if name not in _ARGUMENT_COUNTS:
            advice = suggestion(name, _ARGUMENT_COUNTS)
            raise InputError(f"has the unknown function '{name}'; {advice}")
        if name in ("min", "max") and len(arguments) >= 2:
            return _joined(name, [self._number(argument, depth) for argument in arguments])
        count = _ARGUMENT_COUNTS[name]
        if len(arguments) != count:
            raise InputError(f"gives {name} {len(arguments)} argument(s), but it takes {count}")
        read_first = self._condition if name == "where" else self._number
        first = read_first(arguments[0], depth)
        return _call(name, first, *(self._number(argument, depth) for argument in arguments[1:]))


def _is_condition(node: _Node) -> bool:
    return isinstance(node, _Call) and node.operation in _CONDITIONS


def _call(operation: str, *arguments: _Node) -> _Node:
    """Return an operation, worked out at once if it is arithmetic on numbers alone."""
    numbers = [np.float64(argument) for argument in arguments if isinstance(argument, float)]
    if len(numbers) == len(arguments) and operation not in _CONDITIONS:
        with np.errstate(all="ignore"):
            return _finite(_numpy_operations()[operation](*numbers))
    call = _Call(operation, arguments)
    if operation == "pow" and _degree(call) > MAX_EXPONENT:
        raise InputError(f"has an exponent beyond ±{MAX_EXPONENT}")
    return call


def _degree(node: _Node) -> float:
    """Return the largest product of nested exponents."""
    match node:
        case _Call("pow", (base, float(exponent))):
            return _degree(base) * abs(exponent)
        case _Call(_, arguments):
            return max(map(_degree, arguments))
    return 1.0


def _joined(operation: str, nodes: Sequence[_Node]) -> _Node:
    if len(nodes) > MAX_FORMULA_DEPTH:
        raise InputError(f"joins more than {MAX_FORMULA_DEPTH} terms")
    return reduce(lambda left, right: _call(operation, left, right), nodes)


def _finite(number: float) -> float:
    if not abs(number) < 1e308:
        raise InputError("has a part that is not a finite real number")
    return float(number)


@cache
def _numpy_operations() -> _Operations:
    def erf(value: Any) -> Any:
        from scipy import special

        return special.erf(value)

    return {
        **_OPERATORS,
        **{name: getattr(operator, name) for name in _COMPARISONS.values()},
        **{name: getattr(np, name) for name in _ELEMENTARY},
        **{name: getattr(np, name) for name in ("abs", "sign", "log", "log10", "atan2", "where")},
        "ln": np.log,
        "erf": erf,
        "min": np.minimum,
        "max": np.maximum,
        "and": np.logical_and,
        "or": np.logical_or,
        "not": np.logical_not,
    }


@cache
def _ufl_operations() -> _Operations:
    import ufl

    def power(base: Any, exponent: Any) -> Any:
        """Whole exponents stay integers, so that UFL sees polynomials for what they are."""
        whole = isinstance(exponent, float) and exponent.is_integer()
        return base ** (int(exponent) if whole else exponent)

    same_name = (*_ELEMENTARY, *_COMPARISONS.values(), "sign", "ln", "erf", "atan2")
    return {
        **_OPERATORS,
        **{name: getattr(ufl, name) for name in same_name},
        "pow": power,
        "curve": lambda curve, argument: curve(argument),
        "abs": abs,
        "log": ufl.ln,
        "log10": lambda value: ufl.ln(value) / math.log(10),
        "min": ufl.min_value,
        "max": ufl.max_value,
        "where": ufl.conditional,
        "and": ufl.And,
        "or": ufl.Or,
        "not": ufl.Not,
    }
