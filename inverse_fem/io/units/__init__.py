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
from typing import Any

import numpy as np

from inverse_fem.core.errors import InputError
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
"""The keys of ``[units]``. The first six are the base; one of the others may stand for the mass."""

_BASE = ("time", "length", "temperature", "amount", "current", "mass")
_PINT_DIMENSIONS = ("[time]", "[length]", "[temperature]", "[substance]", "[current]", "[mass]")
_TEMPERATURE_SCALES = ("K", "degC", "degF")
_DIGITS = 14  # of a factor, so that 60 stays 60 after its trip through logarithms

# A number, then what cannot continue a formula: "2 if x < 1 else 3" and "1/t" are formulas.
_QUANTITY = re.compile(rf"\s*((?>{NUMBER}))(?:\s+(?=1\s*/)|\s*(?=[^\W\d]|[°%℃℉˚]))(.+)")
_FORMULA_WORD = re.compile(r"(if|and|or|[xyzte]|pi)\b")


class UnitWarning(UserWarning):
    """Numbers may be in other units than the problem is written in."""


def is_quantity(value: object) -> bool:
    """Whether a value is text such as ``"788 m^3/day"``, and not a formula."""
    parts = _QUANTITY.fullmatch(value) if isinstance(value, str) else None
    return parts is not None and not _FORMULA_WORD.match(parts[2])


class Units:
    """A system of units. Faults raise `InputError` with a message that continues a key's name.

    Args:
        stated: Units by the keys of `SI_UNITS`; None if the problem does not say. Then nothing is
            converted.
    """

    def __init__(self, stated: Mapping[str, str] | None = None) -> None:
        self.stated = stated is not None
        self._units = {key: _checked(key, text) for key, text in (stated or {}).items()}
        self._temperature_met: Unit | None = None
        self._warned_of_mass = False
        if len(self._units.keys() - set(_BASE)) + ("mass" in self._units) > 1:
            _ = self._log_sizes  # they may contradict each other

    def name(self, key: str) -> str | None:
        """The unit of ``"time"``, ``"length"`` and so on, or None if it is not known."""
        if key in self._units:
            return self._units[key].text
        if key == "temperature":
            return self._temperature_met.text if self._temperature_met else None
        return self.unit_of(SI_UNITS[key])

    def unit_of(self, unit: str | Unit) -> str | None:
        """What numbers in a unit are converted to, as ``"m/day"`` for ``"cm/s"``."""
        unit = _parsed(unit)
        if not self.stated:
            return None
        if unit.name in _TEMPERATURE_SCALES:
            return self._units.get("temperature", unit).text
        if unit.dimension in self._units:
            return self._units[unit.dimension].text
        if self._is_own(unit):
            return unit.text

        exponents = _measure(unit)[1]
        for key in list(SI_UNITS)[len(_BASE) :]:
            size, own_exponents = _measure(self._units.get(key) or _parsed(SI_UNITS[key]))
            if np.array_equal(exponents, own_exponents) and self._is_coherent(size, exponents):
                return self._units[key].text if key in self._units else SI_UNITS[key]
        return self._product(exponents)

    def quantity(self, text: str, like: str | None = None) -> float:
        """The number for text such as ``"788 m^3/day"``; see `convert` for ``like``."""
        parts = _QUANTITY.fullmatch(text)
        if parts is None:
            raise InputError(f"must be a number and its unit, not {text!r}")
        unit = _parsed(parts[2])
        if not self.stated:
            _measure(unit)
            raise InputError(
                f"is {text!r}, which needs a table [units] to say what the problem is written "
                'in, such as time = "s" and length = "m"'
            )
        return float(self.convert(float(parts[1]), unit, like))

    def convert(self, values: Any, unit: str | Unit, like: str | None = None) -> Any:
        """Numbers in a unit as numbers in this system.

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
        if self._is_own(unit):
            return values

        size, exponents = _measure(unit)
        self._warn_of_mass(unit, exponents)
        factor = size / math.exp(exponents @ self._log_sizes)
        return values * float(f"{factor:.{_DIGITS}g}")

    def _is_own(self, unit: Unit) -> bool:
        """Whether it is plain, without asking Pint, that there is nothing to convert."""
        if any(unit.same_as(own) for own in self._units.values()):
            return True
        if unit.is_si and unit.dimension in ("time", "length") and self._units.keys() <= {*_BASE}:
            return unit.dimension not in self._units
        return unit.is_si and all(own.is_si for own in self._units.values())

    def _is_coherent(self, size: float, exponents: Any) -> bool:
        return math.isclose(math.log(size), exponents @ self._log_sizes, abs_tol=1e-9)

    def _temperatures(self, values: Any, unit: Unit) -> Any:
        if (scale := self._units.get("temperature")) is not None:
            if scale.name == unit.name:
                return values
            return _registry().Quantity(values, unit.name).to(scale.name).magnitude

        met = self._temperature_met = self._temperature_met or unit
        remedy = 'say which scale the problem is written in: temperature = "degC" or "K" in [units]'
        if met.name != unit.name:
            raise InputError(f"is in {unit.text}, and other temperatures in {met.text}; {remedy}")
        if met is unit and unit.name == "degF":
            message = f"Temperatures in {unit.text} are left as they are; {remedy}"
            warnings.warn(message, UnitWarning, stacklevel=2)
        return values

    def _warn_of_mass(self, unit: Unit, exponents: Any) -> None:
        """With minutes and kilograms, a watt is 216,000 units of power. Few would expect that."""
        mass_is_stated = self._units.keys() & {"mass", "force", "pressure", "energy", "power"}
        is_mechanical = exponents[_BASE.index("mass")] and exponents[_BASE.index("time")]
        is_si = not self._log_sizes[:2].any()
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
        """Six independent units: those stated, completed by SI's."""
        system: dict[str, Unit] = {}
        defaults = [(key, _parsed(SI_UNITS[key])) for key in _BASE if key not in self._units]
        for key, unit in [*self._units.items(), *defaults]:
            exponents = [_measure(each)[1] for each in (*system.values(), unit)]
            if np.linalg.matrix_rank(exponents) > len(system):
                system[key] = unit
        return system

    @cached_property
    def _log_sizes(self) -> Any:
        """The logarithm of each base unit's size in SI units."""
        sizes, exponents = zip(*map(_measure, self._system.values()), strict=True)
        logs = np.linalg.solve(exponents, np.log(sizes))
        for key, unit in self._units.items():
            size, own_exponents = _measure(unit)
            if not math.isclose(math.log(size), own_exponents @ logs, abs_tol=1e-9):
                raise InputError(f"contradicts itself: its other units make another unit of {key}")
        return np.where(np.abs(logs) < 1e-12, 0.0, logs)

    def _product(self, exponents: Any) -> str:
        """A dimension in words, such as ``J/(min m^2)``."""
        matrix = np.transpose([_measure(unit)[1] for unit in self._system.values()])
        powers = np.linalg.solve(matrix, exponents).round(6)
        above: list[str] = []
        below: list[str] = []
        for unit, power in zip(self._system.values(), powers, strict=True):
            word = unit.text if unit.name else f"({unit.text})"
            if power:
                factor = word if abs(power) == 1 else f"{word}^{abs(power):g}"
                (above if power > 0 else below).append(factor)
        divisor = f"({' '.join(below)})" if len(below) > 1 else "".join(below)
        return (" ".join(above) or "1") + (f"/{divisor}" if below else "")


def _checked(key: str, text: str) -> Unit:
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


def _require_dimension(unit: Unit, key: str) -> None:
    if unit.dimension == key:
        return
    if not np.array_equal(_measure(unit)[1], _measure(_parsed(SI_UNITS[key]))[1]):
        raise InputError(f"is in {unit.text}, which is no unit of {key}")


def _measure(unit: Unit) -> tuple[float, Any]:
    """A unit's size in SI units, and the exponent of each base dimension."""
    size, exponents = unit.multiple, np.zeros(len(_BASE))
    for name, power in unit.powers:
        own_size, own_exponents = _measure_of_name(name)
        size *= own_size**power
        exponents += power * np.array(own_exponents)
    return size, exponents


@cache
def _measure_of_name(name: str) -> tuple[float, tuple[float, ...]]:
    if name == "pixel":
        raise InputError('is in pixels; give their size as the unit, such as "0.05 mm"')
    step = f"delta_{name}" if name in ("degC", "degF") else name
    try:
        base = _registry().Quantity(1.0, _registry().Unit(step)).to_base_units()
    except Exception:  # Pint's parser raises errors of many kinds
        raise InputError(f"has the unit {name!r}, which is not known") from None
    exponents = tuple(float(base.dimensionality[each]) for each in _PINT_DIMENSIONS)
    return float(base.magnitude), exponents


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    registry.define("gallon_per_minute = gallon / minute")
    return registry
