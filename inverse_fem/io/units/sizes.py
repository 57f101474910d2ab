"""What a unit is worth in SI units, and its dimension, as Pint has them."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.io.units.names import DEFINITIONS, is_safe
from inverse_fem.io.units.spelling import Unit

BASE = ("time", "length", "temperature", "amount", "current", "mass")
"""A vector of exponents has an entry for each of these dimensions."""

_PINT_DIMENSIONS = ("[time]", "[length]", "[temperature]", "[substance]", "[current]", "[mass]")
"""These are Pint's names for the base dimensions."""


class Size(NamedTuple):
    """This is a unit's size in SI units, and the exponent of each base dimension."""

    size: float
    exponents: Vector


def have_same_dimension(first: Unit, second: Unit) -> bool:
    """Return whether numbers in one unit can be converted to the other."""
    return np.array_equal(size_of(first).exponents, size_of(second).exponents)


def size_of(unit: Unit) -> Size:
    """Return what a unit is worth. One that is unknown or has two meanings is refused."""
    if unit.doubt:
        raise InputError(f"is in {unit.text}, but {unit.doubt}; state the unit that is meant")
    size = unit.multiple
    exponents = np.zeros(len(BASE))
    for name, power in unit.powers:
        factor_size, factor_exponents = _size_of_name(name)
        size *= factor_size**power
        exponents += power * np.array(factor_exponents)
    return Size(size, exponents)


@cache
def _size_of_name(name: str) -> tuple[float, tuple[float, ...]]:
    if name == "pixel":
        raise InputError('is in pixels; give their size as the unit, such as "0.05 mm"')
    unknown = InputError(f"has the unit {name!r}, which is not known")
    step = f"delta_{name}" if name in ("degC", "degF", "degR") else name
    try:
        base = registry().Quantity(1.0, registry().Unit(step)).to_base_units()
        full_name = registry().get_name(step)
    except Exception:  # Pint's parser raises errors of many kinds
        raise unknown from None
    if not is_safe(name, full_name):
        raise unknown
    exponents = tuple(float(base.dimensionality[key]) for key in _PINT_DIMENSIONS)
    return float(base.magnitude), exponents


@cache
def registry() -> Any:
    """Return Pint's units, with those that it lacks."""
    import pint

    units: Any = pint.UnitRegistry(on_redefinition="ignore")
    for definition in DEFINITIONS:
        units.define(definition)
    return units
