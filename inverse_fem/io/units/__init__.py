"""The units that a problem is written in, and conversion to them.

The table ``[units]`` fixes a coherent system: each quantity is measured in the product of the base
units that its dimension asks for, so the equations need no factors. A base unit that is not named
is SI's. Temperatures are the exception. As °C and K serve equally in most equations, they are
converted only if the table names a scale, and must otherwise all be on one.
"""

import math
import re
import warnings
from collections.abc import Mapping
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from inverse_fem.core.errors import InputError
from inverse_fem.core.measure import Measure
from inverse_fem.core.spaces import Vector
from inverse_fem.io.units.spelling import NUMBER, Unit, parse_unit

SI_UNITS = {
    "time": "s",
    "length": "m",
    "temperature": "K",
    "amount": "mol",
    "current": "A",
    "mass": "kg",
    "force": "N",
    "pressure": "Pa",
    "energy": "J",
    "power": "W",
    "voltage": "V",
}
"""These are the keys of ``[units]``. One of the last five may be stated in place of the mass."""

_BASE = ("time", "length", "temperature", "amount", "current", "mass")
"""A vector of exponents has an entry for each of these dimensions."""

_PINT_DIMENSIONS = ("[time]", "[length]", "[temperature]", "[substance]", "[current]", "[mass]")
"""These are Pint's names for the base dimensions."""

_DERIVED = tuple(key for key in SI_UNITS if key not in _BASE)
"""These keys name units that are products of the base units."""

_TEMPERATURE_SCALES = ("K", "degC", "degF")
"""A conversion between these units shifts the zero too."""

_DIGITS = 14
"""A factor is rounded to this many digits, so that 60 stays 60 on its way through logarithms."""

_QUANTITY = re.compile(rf"\s*((?>{NUMBER}))(?:\s+(?=1\s*/)|\s*(?=[^\W\d]|[°%℃℉˚]))(.+)")
"""This pattern matches a number and what may be its unit. It leaves out formulas like "1/t"."""

_FORMULA_WORD = re.compile(r"(if|and|or|[xyzte]|pi)\b")
"""After a number these words continue a formula, as in "2 if x < 1 else 3"."""


class UnitWarning(UserWarning):
    """Numbers may be in other units than the problem is written in."""


def is_quantity(value: object) -> bool:
    """Return whether a value is text such as ``"788 m^3/day"``, and not a formula."""
    parts = _QUANTITY.fullmatch(value) if isinstance(value, str) else None
    return parts is not None and not _FORMULA_WORD.match(parts[2])


def unit_in(value: object) -> Unit | None:
    """Return the unit of a quantity such as ``"50mm"``, or None for any other value."""
    parts = _QUANTITY.fullmatch(str(value)) if is_quantity(value) else None
    return None if parts is None else parse_unit(parts[2])


class Units:
    """This is a system of units. Its errors are `InputError`s whose text continues a key's name.

    Args:
        stated: Units by the keys of `SI_UNITS`; None if the problem does not say. Then nothing is
            converted.
    """

    def __init__(self, stated: Mapping[str, str] | None = None) -> None:
        self.stated = stated is not None
        self._units = {key: _checked(key, text) for key, text in (stated or {}).items()}
        self._first_temperature_unit: Unit | None = None
        self._warned_of_mass = False
        units_with_mass = self._units.keys() & {"mass", *_DERIVED}
        if len(units_with_mass) > 1:
            self._require_consistency()

    def name(self, key: str) -> str | None:
        """Return the unit of ``"time"``, ``"length"`` and so on, or None if it is not known."""
        if key in self._units:
            return self._units[key].text
        if key == "temperature":
            first = self._first_temperature_unit
            return first.text if first else None
        return self.unit_of(SI_UNITS[key])

    def unit_of(self, unit: str | Unit) -> str | None:
        """Return what numbers in a unit are converted to, such as ``"m/day"`` for ``"cm/s"``."""
        unit = _parsed(unit)
        if not self.stated:
            return None
        if unit.name in _TEMPERATURE_SCALES:
            return self._units.get("temperature", unit).text
        if unit.dimension in self._units:
            return self._units[unit.dimension].text
        if self._needs_no_conversion(unit):
            return unit.text

        for key in _DERIVED:
            named = self._units.get(key) or _parsed(SI_UNITS[key])
            if have_same_dimension(unit, named) and self._is_coherent(named):
                return named.text
        return self._product(_measure(unit).exponents)

    def quantity(self, text: str, like: str | None = None) -> float:
        """Return the number for text such as ``"788 m^3/day"``; see `convert` for ``like``."""
        parts = _QUANTITY.fullmatch(text)
        if parts is None:
            raise InputError(f"must be a number and its unit, not {text!r}")
        unit = _parsed(parts[2])
        if not self.stated:
            _measure(unit)  # it refuses an unknown unit, which is the more telling fault
            raise InputError(
                f"is {text!r}, which needs a table [units] to say what the problem is written "
                'in, such as time = "s" and length = "m"'
            )
        return float(self.convert(float(parts[1]), unit, like))

    def convert(self, values: Any, unit: str | Unit, like: str | None = None) -> Any:
        """Convert numbers in a unit to numbers in this system.

        Args:
            values: A number or an array.
            unit: Their unit.
            like: A key of `SI_UNITS`, whose dimension the unit must have; or ``"difference"``,
                for which 1 °C is 1 K and not 274.15 K.
        """
        unit = _parsed(unit)
        if like in SI_UNITS:
            _require_dimension(unit, like)
        if not self.stated:
            return values
        if unit.name in _TEMPERATURE_SCALES and like != "difference":
            return self._temperatures(values * unit.multiple, unit)
        if self._needs_no_conversion(unit):
            return values

        size, exponents = _measure(unit)
        self._warn_of_mass(unit, exponents)
        factor = size / math.exp(exponents @ self._log_sizes)
        return values * float(f"{factor:.{_DIGITS}g}")

    def measure(self, unit: Unit | None, label: str = "", is_shown: bool = False) -> Measure:
        """Return the measure of numbers that were converted from a unit to this system.

        Args:
            unit: That unit, if there was one.
            label: What the user calls the numbers' unit. It counts unless it is known to be wrong.
            is_shown: Whether to show the numbers in ``unit`` again.
        """
        if unit is None or not self.stated:
            return Measure(label, label, has_true_zero=_has_true_zero(label))
        converted_to = self.unit_of(unit) or unit.text
        if label and _are_equal(label, converted_to):
            converted_to = label
        if not is_shown:
            return Measure(converted_to, converted_to, has_true_zero=_has_true_zero(converted_to))

        zero = float(self.convert(0.0, unit))
        step = float(self.convert(1.0, unit)) - zero
        factor = float(f"{1 / step:.{_DIGITS - 2}g}")
        offset = -zero * factor if zero else 0.0
        return Measure(converted_to, unit.text, factor, offset, _has_true_zero(unit.text))

    def _needs_no_conversion(self, unit: Unit) -> bool:
        """Return whether it is plain, without asking Pint, that there is nothing to convert."""
        if any(unit.same_as(stated) for stated in self._units.values()):
            return True
        if not unit.is_si:
            return False
        states_only_base_units = self._units.keys() <= set(_BASE)
        if states_only_base_units and unit.dimension in ("time", "length"):
            return unit.dimension not in self._units
        return all(stated.is_si for stated in self._units.values())

    def _is_coherent(self, unit: Unit) -> bool:
        """Return whether a unit is the product of this system's base units, with no factor."""
        size, exponents = _measure(unit)
        return math.isclose(math.log(size), exponents @ self._log_sizes, abs_tol=1e-9)

    def _require_consistency(self) -> None:
        """Refuse stated units that contradict each other, such as kg, m, s and kN."""
        for key, unit in self._units.items():
            if not self._is_coherent(unit):
                raise InputError(f"contradicts itself: its other units make another unit of {key}")

    def _temperatures(self, values: Any, unit: Unit) -> Any:
        """Convert to the stated scale. If there is none, require that all use the same one."""
        scale = self._units.get("temperature")
        if scale is not None:
            if scale.name == unit.name:
                return values
            return _registry().Quantity(values, unit.name).to(scale.name).magnitude

        first = self._first_temperature_unit or unit
        self._first_temperature_unit = first
        remedy = 'say which scale the problem is written in: temperature = "degC" or "K" in [units]'
        if first.name != unit.name:
            raise InputError(f"is in {unit.text}, and other temperatures in {first.text}; {remedy}")
        if first is unit and unit.name == "degF":
            message = f"Temperatures in {unit.text} are left as they are; {remedy}"
            warnings.warn(message, UnitWarning, stacklevel=2)
        return values

    def _warn_of_mass(self, unit: Unit, exponents: Vector) -> None:
        """Warn once if the kilogram is silently combined with other units of time or length.

        With minutes and kilograms, a watt is 216,000 units of power. Few would expect that.
        """
        mass_is_stated = self._units.keys() & {"mass", "force", "pressure", "energy", "power"}
        is_mechanical = exponents[_BASE.index("mass")] and exponents[_BASE.index("time")]
        is_si = not self._log_sizes[:2].any()  # the second and the metre
        if is_mechanical and not (mass_is_stated or is_si or self._warned_of_mass):
            self._warned_of_mass = True
            warnings.warn(
                f"{unit.text} is converted to {self._product(exponents)}, which plain numbers must "
                'be in too; name a unit in [units], such as energy = "J" or pressure = "MPa"',
                UnitWarning,
                stacklevel=2,
            )

    @cached_property
    def _system(self) -> dict[str, Unit]:
        """Return six independent units: those stated, completed by SI's."""
        system: dict[str, Unit] = {}
        defaults = [(key, _parsed(SI_UNITS[key])) for key in _BASE if key not in self._units]
        for key, unit in [*self._units.items(), *defaults]:
            exponents = [_measure(member).exponents for member in (*system.values(), unit)]
            if np.linalg.matrix_rank(exponents) > len(system):
                system[key] = unit
        return system

    @cached_property
    def _log_sizes(self) -> Vector:
        """Return the logarithm of each base unit's size in SI units."""
        measures = [_measure(unit) for unit in self._system.values()]
        exponents = [measure.exponents for measure in measures]
        logs = np.linalg.solve(exponents, np.log([measure.size for measure in measures]))
        return np.where(np.abs(logs) < 1e-12, 0.0, logs)

    def _product(self, exponents: Vector) -> str:
        """Return this system's unit of a dimension in words, such as ``J/(min m^2)``."""
        matrix = np.transpose([_measure(unit).exponents for unit in self._system.values()])
        powers = np.linalg.solve(matrix, exponents).round(6)
        above = []
        below = []
        for unit, power in zip(self._system.values(), powers, strict=True):
            word = unit.text if unit.name else f"({unit.text})"
            factor = word if abs(power) == 1 else f"{word}^{abs(power):g}"
            if power > 0:
                above.append(factor)
            elif power < 0:
                below.append(factor)

        numerator = " ".join(above) or "1"
        if not below:
            return numerator
        if len(below) == 1:
            return f"{numerator}/{below[0]}"
        return f"{numerator}/({' '.join(below)})"


def _checked(key: str, text: str) -> Unit:
    """Parse the unit of a key in ``[units]``, and refuse one of another dimension."""
    try:
        unit = _parsed(text)
        _require_dimension(unit, key)
        if key == "temperature" and (unit.name not in _TEMPERATURE_SCALES or unit.multiple != 1):
            raise InputError('must be "K", "degC" or "degF"')
    except InputError as error:
        raise InputError(f"{key} {error}") from None
    return unit


def _parsed(unit: str | Unit) -> Unit:
    parsed = parse_unit(unit) if isinstance(unit, str) else unit
    if parsed is None or not 0 < parsed.multiple < math.inf:
        raise InputError(f"has the unit {unit!r}, which is not understood; write it like W/(m^2 K)")
    return parsed


def _has_true_zero(text: str) -> bool:
    unit = parse_unit(text)
    return unit is None or unit.name not in ("degC", "degF")


def _are_equal(first_text: str, second_text: str) -> bool:
    """Return whether two texts name the same unit, as ``N/mm^2`` and ``MPa`` do."""
    try:
        first = _parsed(first_text)
        second = _parsed(second_text)
        if first.same_as(second):
            return True
        if first.name in _TEMPERATURE_SCALES and second.name in _TEMPERATURE_SCALES:
            return False
        has_same_size = math.isclose(_measure(first).size, _measure(second).size)
        return has_same_size and have_same_dimension(first, second)
    except InputError:
        return False


def _require_dimension(unit: Unit, key: str) -> None:
    if unit.dimension == key:
        return
    if not have_same_dimension(unit, _parsed(SI_UNITS[key])):
        raise InputError(f"is in {unit.text}, which is no unit of {key}")


def have_same_dimension(first: Unit, second: Unit) -> bool:
    """Return whether numbers in one unit can be converted to the other."""
    return np.array_equal(_measure(first).exponents, _measure(second).exponents)


class _Measure(NamedTuple):
    """A measure is a unit's size in SI units, and the exponent of each base dimension."""

    size: float
    exponents: Vector


def _measure(unit: Unit) -> _Measure:
    size = unit.multiple
    exponents = np.zeros(len(_BASE))
    for name, power in unit.powers:
        factor_size, factor_exponents = _measure_of_name(name)
        size *= factor_size**power
        exponents += power * np.array(factor_exponents)
    return _Measure(size, exponents)


@cache
def _measure_of_name(name: str) -> tuple[float, tuple[float, ...]]:
    if name == "pixel":
        raise InputError('is in pixels; give their size as the unit, such as "0.05 mm"')
    step = f"delta_{name}" if name in ("degC", "degF") else name
    try:
        base = _registry().Quantity(1.0, _registry().Unit(step)).to_base_units()
    except Exception:  # Pint's parser raises errors of many kinds
        raise InputError(f"has the unit {name!r}, which is not known") from None
    exponents = tuple(float(base.dimensionality[key]) for key in _PINT_DIMENSIONS)
    return float(base.magnitude), exponents


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    registry.define("gallon_per_minute = gallon / minute")
    return registry
