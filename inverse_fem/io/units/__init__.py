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
from functools import cached_property
from typing import Any

import numpy as np

from inverse_fem.core.errors import InputError
from inverse_fem.core.measure import Measure
from inverse_fem.core.spaces import Vector
from inverse_fem.io.units.sizes import BASE, have_same_dimension, registry, size_of
from inverse_fem.io.units.spelling import NUMBER, TEMPERATURE_SCALES, Unit, parse_unit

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

_DERIVED = tuple(key for key in SI_UNITS if key not in BASE)
"""These keys name units that are products of the base units."""

_COLDEST = 150.0
"""Fewer kelvins than this are more likely a difference, in a problem that is in °C or °F."""

_GAUGE_PRESSURES = ("psig", "barg", "kPag")
"""These units count from the pressure of the atmosphere."""

_BOUNDS = (".lower", ".upper")
"""A key with one of these endings is a bound, which may well be absolute zero."""

_WEIGHT_OF_WATER = 9806.65
"""A metre of water stands for this many pascals."""

_DIGITS = 14
"""A factor is rounded to this many digits, so that 60 stays 60 on its way through logarithms."""

_QUANTITY = re.compile(rf"\s*((?>{NUMBER}))(?:\s+(?=1\s*/)|\s*(?=[^\W\d]|[°%‰℃℉˚∆]))(.+)")
"""This pattern matches a number and what may be its unit. It leaves out formulas like "1/t"."""

_NAME_IN_KEY = re.compile(r"(?:constants|unknowns|series|experiments\.[^.]+|parameter\.\w+)\.(\w+)")
"""This captures the name that the user has given to a quantity."""

_FORMULA_WORD = re.compile(r"(if|and|or|[xyze]|t(?!/(m|d|h|yr))|pi)\b")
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
        self._warnings: set[str] = set()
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
        if unit.name in TEMPERATURE_SCALES:
            return self._units.get("temperature", unit).text
        if unit.dimension in self._units:
            return self._units[unit.dimension].text
        if self._needs_no_conversion(unit):
            return unit.text

        for key in _DERIVED:
            named = self._units.get(key) or _parsed(SI_UNITS[key])
            if have_same_dimension(unit, named) and self._is_coherent(named):
                return named.text
        return self.product(size_of(unit).exponents)

    def quantity(self, text: str, like: str | None = None, key: str = "") -> float:
        """Return the number for text such as ``"788 m^3/day"``.

        See `convert` for ``like``. The user's name in the dotted ``key`` may say that the quantity
        is a difference, as ``constants.rise`` does.
        """
        parts = _QUANTITY.fullmatch(text)
        if parts is None:
            raise InputError(f"must be a number and its unit, not {text!r}")
        named = _NAME_IN_KEY.match(key)
        unit = _parsed(parts[2]).called(named[1] if named else "")
        if not self.stated:
            size_of(unit)  # it refuses an unknown unit, which is the more telling fault
            raise InputError(
                f"is {text!r}, which needs a table [units] to say what the problem is written "
                'in, such as time = "s" and length = "m"'
            )
        if key and like is None and not key.endswith(_BOUNDS):
            self.doubt_cold(float(parts[1]), unit, key)
        return float(self.convert(float(parts[1]), unit, like))

    def doubt_cold(self, values: Any, unit: Unit, name: str) -> None:
        """Warn if so few kelvins are shifted to another scale that they may be a difference."""
        scale = self._units.get("temperature")
        if unit.name != "K" or scale is None or scale.name == "K":
            return
        kelvins = np.asarray(values)[np.isfinite(values)] * unit.multiple
        if kelvins.size and kelvins.max() < _COLDEST:
            shifted = self._temperatures(kelvins.max(), unit)
            self.warn_once(
                f"{name}: {kelvins.max():g} K is taken for a temperature of {shifted:g} "
                f"{scale.text}; if it is a rise or a difference, state its unit as delta_K"
            )

    def warn_once(self, message: str) -> None:
        """Give a `UnitWarning`, unless this system has given the same one."""
        if message not in self._warnings:
            self._warnings.add(message)
            warnings.warn(message, UnitWarning, stacklevel=3)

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
        if like is None:
            self._warn_of_pressure(unit)
        if unit.name in TEMPERATURE_SCALES and like != "difference":
            return self._temperatures(values * unit.multiple, unit)
        if self._needs_no_conversion(unit):
            return values

        size, exponents = size_of(unit)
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
        if unit.doubt:
            return False
        if any(unit.same_as(stated) for stated in self._units.values()):
            return True
        if not unit.is_si:
            return False
        states_only_base_units = self._units.keys() <= set(BASE)
        if states_only_base_units and unit.dimension in ("time", "length"):
            return unit.dimension not in self._units
        return all(stated.is_si for stated in self._units.values())

    def _is_coherent(self, unit: Unit) -> bool:
        """Return whether a unit is the product of this system's base units, with no factor."""
        size, exponents = size_of(unit)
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
            return registry().Quantity(values, unit.name).to(scale.name).magnitude

        first = self._first_temperature_unit or unit
        self._first_temperature_unit = first
        remedy = 'say which scale the problem is written in: temperature = "degC" or "K" in [units]'
        if first.name != unit.name:
            raise InputError(f"is in {unit.text}, and other temperatures in {first.text}; {remedy}")
        if first is unit and unit.name in ("degF", "degR"):
            message = f"Temperatures in {unit.text} are left as they are; {remedy}"
            warnings.warn(message, UnitWarning, stacklevel=2)
        return values

    def _warn_of_pressure(self, unit: Unit) -> None:
        """Warn of a pressure that has another zero, or that is given as a height of water."""
        pressure = self._units.get("pressure")
        is_gauge_problem = pressure is not None and pressure.name in _GAUGE_PRESSURES
        if unit.name in _GAUGE_PRESSURES and not is_gauge_problem:
            self.warn_once(
                f"{unit.text} is a gauge pressure, and the atmosphere's is not added to it; if all "
                f'pressures are gauge pressures, say so with pressure = "{unit.text}" in [units]'
            )
        if unit.is_water_column and pressure is not None:
            pascals = size_of(unit).size * _WEIGHT_OF_WATER
            self.warn_once(
                f"{unit.text} is taken for a head, which is a length; "
                f'if it is a pressure, state its unit as "{pascals:.6g} Pa"'
            )

    def _warn_of_mass(self, unit: Unit, exponents: Vector) -> None:
        """Warn once if the kilogram is silently combined with other units of time or length.

        With minutes and kilograms, a watt is 216,000 units of power. Few would expect that.
        """
        mass_is_stated = self._units.keys() & {"mass", "force", "pressure", "energy", "power"}
        is_mechanical = exponents[BASE.index("mass")] and exponents[BASE.index("time")]
        is_si = not self._log_sizes[:2].any()  # the second and the metre
        if is_mechanical and not (mass_is_stated or is_si or self._warned_of_mass):
            self._warned_of_mass = True
            warnings.warn(
                f"{unit.text} is converted to {self.product(exponents)}, which plain numbers must "
                'be in too; name a unit in [units], such as energy = "J" or pressure = "MPa"',
                UnitWarning,
                stacklevel=2,
            )

    @cached_property
    def _system(self) -> dict[str, Unit]:
        """Return six independent units: those stated, completed by SI's."""
        system: dict[str, Unit] = {}
        defaults = [(key, _parsed(SI_UNITS[key])) for key in BASE if key not in self._units]
        for key, unit in [*self._units.items(), *defaults]:
            exponents = [size_of(member).exponents for member in (*system.values(), unit)]
            if np.linalg.matrix_rank(exponents) > len(system):
                system[key] = unit
        return system

    @cached_property
    def _log_sizes(self) -> Vector:
        """Return the logarithm of each base unit's size in SI units."""
        measures = [size_of(unit) for unit in self._system.values()]
        exponents = [measure.exponents for measure in measures]
        logs = np.linalg.solve(exponents, np.log([measure.size for measure in measures]))
        return np.where(np.abs(logs) < 1e-12, 0.0, logs)

    def product(self, exponents: Vector) -> str:
        """Return this system's unit of a dimension in words, such as ``J/(min m^2)``."""
        matrix = np.transpose([size_of(unit).exponents for unit in self._system.values()])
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
        if key == "temperature" and (unit.name not in ("K", "degC", "degF") or unit.multiple != 1):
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
        if first.name in TEMPERATURE_SCALES and second.name in TEMPERATURE_SCALES:
            return False
        has_same_size = math.isclose(size_of(first).size, size_of(second).size)
        return has_same_size and have_same_dimension(first, second)
    except InputError:
        return False


def _require_dimension(unit: Unit, key: str) -> None:
    if unit.dimension == key and not unit.doubt:
        return
    if not have_same_dimension(unit, _parsed(SI_UNITS[key])):
        raise InputError(f"is in {unit.text}, which is no unit of {key}")
