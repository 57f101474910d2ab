"""The dimension of a quantity, of a formula and of each name in a problem file."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from inverse_fem.core.errors import InputError
from inverse_fem.io.units import is_quantity, unit_in
from inverse_fem.io.units.spelling import Unit, parse_unit
from inverse_fem.study.dimensions.ledger import LENGTH, PURE, TIME, Dimension, Ledger
from inverse_fem.study.formulas import FUNCTIONS, Formula

type Values = Mapping[str, Any]
"""This is a table of a problem file, as the file has it."""

type _Operand = Dimension | float | None
"""A part of a formula has a dimension, or is a bare number, or may have any dimension."""

_VALUES_OF_UNKNOWNS = ("start", "truth", "lower", "upper")
"""These keys of an unknown have its dimension."""

_OF_RATIOS = ("exp", "sin", "cos", "tan", "sinh", "cosh", "tanh", "erf")
"""The argument of each of these functions has no dimension."""


def table_in(values: object, *keys: str) -> Values:
    """Return the table under some keys, or an empty one."""
    for key in keys:
        values = values.get(key) if isinstance(values, Mapping) else None
    return values if isinstance(values, Mapping) else {}


def entries_of(key: str, value: object) -> Iterator[tuple[str, object]]:
    """Yield each number, quantity or formula in a value, a list or a table, with its key."""
    if isinstance(value, Mapping):
        for name, entry in value.items():
            yield from entries_of(f"{key}.{name}", entry)
    elif isinstance(value, list):
        for entry in value:
            yield from entries_of(key, entry)
    elif value is not None:
        yield key, value


def names_in(text: str) -> list[str]:
    """Return the names in a formula that are no functions or constants of mathematics."""
    names = re.findall(r"(?<![\w.])[^\W\d]\w*", text.translate(str.maketrans("²³", "  ")))
    return [name for name in names if name not in (*FUNCTIONS, "pi")]


def dimension_of_unit(unit: Unit | str | None, what: str) -> Dimension | None:
    """Return the dimension of a unit, or None if there is none that is understood."""
    parsed = parse_unit(unit) if isinstance(unit, str) else unit
    try:
        return None if parsed is None else Dimension.of(parsed, what)
    except InputError:
        return None


class Terms:
    """This finds the dimensions of a file's values, and checks the sums in their formulas.

    Args:
        values: The file's content, whose constants have no deviations.
        ledger: The record of what must agree.
        series_units: The unit of each series that was read from a file.

    Attributes:
        variables: The dimensions of the states, and of what sensors derive from them.
    """

    def __init__(self, values: Values, ledger: Ledger, series_units: Mapping[str, str]) -> None:
        self.variables: dict[str, Dimension] = {}
        self._values = values
        self._ledger = ledger
        self._series_units = series_units
        self._named: dict[str, Dimension | None] = {}

    def require(self, key: str, value: object, wanted: Dimension | None) -> None:
        """Require a dimension of each entry of a value that has a stated unit in it."""
        for entry_key, entry in entries_of(key, value):
            self._ledger.equate(entry_key, self._stated(entry_key, entry), wanted)

    def common(self, entries: list[tuple[str, object]]) -> Dimension | None:
        """Return the dimension that some values, each with its key, must share."""
        first = None
        for key, value in entries:
            for entry_key, entry in entries_of(key, value):
                dimension = self._stated(entry_key, entry)
                self._ledger.equate(entry_key, dimension, first)
                first = first or dimension
        return first

    def of_entry(self, key: str, entry: object) -> Dimension | None:
        """Return the dimension of a quantity or a formula, or None if it may have any."""
        if is_quantity(entry):
            return dimension_of_unit(unit_in(entry), key)
        if not isinstance(entry, str):
            return None
        names = names_in(entry)
        curves = {name: "t" for name in names if re.search(rf"\b{name}\s*\(", entry)}
        known = [name for name in names if name != "e" or self.definitions("e")]
        try:
            formula = Formula(entry, [*known, "t"], key, curves)
        except InputError:
            return None  # It is a word such as "free", or its reader says what is wrong.
        operands = {name: self.of_name(name) for name in sorted(formula.names)}
        return _dimension(formula.evaluate(self._operations(key), operands))

    def of_name(self, name: str) -> Dimension | None:
        """Return the dimension of a variable, a constant, a series or an unknown."""
        if name in self.variables:
            return self.variables[name]
        if name in ("x", "y", "z", "t"):
            return replace(TIME if name == "t" else LENGTH, is_loose=True)
        if name not in self._named:
            self._named[name] = None  # A start may name the constant that it replaces.
            measured = dimension_of_unit(self._series_units.get(name), f"series.{name}")
            self._named[name] = measured or self.common(self.definitions(name))
        return self._named[name]

    def _stated(self, key: str, entry: object) -> Dimension | None:
        """Return an entry's dimension if a stated unit has a part in it, unlike in ``x * y``."""
        dimension = self.of_entry(key, entry)
        return dimension if dimension is not None and dimension.evidence else None

    def definitions(self, name: str) -> list[tuple[str, object]]:
        """Return the values that the file gives to a name, each with its key."""
        paths: list[tuple[str, ...]] = [("constants", name)]
        paths += [("experiments", run, name) for run in table_in(self._values, "experiments")]
        paths += [("series", name, key) for key in ("values", "otherwise")]
        if table_in(self._values, "unknowns", name):
            paths += [("unknowns", name, key) for key in _VALUES_OF_UNKNOWNS]
            paths += [("unknowns", name, "prior", key) for key in ("mean", "median")]
            prior = table_in(self._values, "unknowns", name, "prior")
            if "mean" in prior and not table_in(self._values, "unknowns", name).get("log"):
                paths.append(("unknowns", name, "prior", "deviation"))
        else:
            paths.append(("unknowns", name))
        paths += [("parameter", key, name) for key in ("initial", *_VALUES_OF_UNKNOWNS[1:])]
        found = [(path, table_in(self._values, *path[:-1]).get(path[-1])) for path in paths]
        return [(".".join(path), value) for path, value in found if value not in (None, {})]

    def _operations(self, key: str) -> Mapping[str, Callable[..., _Operand]]:
        """Return what each operation of a formula does to dimensions."""
        alike = partial(self._alike, key)
        operations: dict[str, Callable[..., _Operand]] = defaultdict(lambda: lambda *_: None)
        operations |= dict.fromkeys(("add", "sub", "min", "max"), alike)
        operations |= dict.fromkeys(("lt", "le", "gt", "ge", "eq", "ne"), alike)
        operations |= dict.fromkeys(_OF_RATIOS, partial(self._of_ratio, key))
        operations |= dict.fromkeys(("neg", "abs"), _dimension)
        operations["where"] = lambda _, first, second: alike(first, second)
        operations["curve"] = lambda curve, _: curve
        operations["mul"] = _product
        operations["truediv"] = lambda above, below: _product(above, _power(below, -1.0))
        operations["pow"] = _power
        operations["sqrt"] = lambda base: _power(base, 0.5)
        return operations

    def _alike(self, key: str, first: _Operand, second: _Operand) -> Dimension | None:
        """Return the dimension of a sum. A function may stand for any, as in ``u + sin(t)``."""
        parts = [part for part in (first, second) if isinstance(part, Dimension)]
        parts = [part for part in parts if part.evidence or part.symbols or part.is_loose]
        if len(parts) == 2:
            self._ledger.equate(key, parts[0], parts[1])
            return max(parts, key=lambda part: len(part.evidence))
        if not parts or not parts[0].evidence:
            return None  # The sum in k * (1 + u) may be meant as a ratio.
        return parts[0]

    def _of_ratio(self, key: str, argument: _Operand) -> Dimension:
        if isinstance(argument, Dimension) and argument.evidence:
            self._ledger.equate(key, argument, PURE)
        return PURE


def _dimension(operand: _Operand) -> Dimension | None:
    return operand if isinstance(operand, Dimension) else None


def _product(first: _Operand, second: _Operand) -> Dimension | None:
    if isinstance(first, Dimension) and isinstance(second, Dimension):
        return first * second
    return None


def _power(base: _Operand, exponent: _Operand) -> Dimension | None:
    if isinstance(base, Dimension) and isinstance(exponent, float):
        return base**exponent
    return None
