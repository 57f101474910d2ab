"""This makes complex numbers of a `Pair` of columns."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.io.tables.roles.columns import Columns
from inverse_fem.io.tables.roles.flags import unflagged_numbers
from inverse_fem.io.tables.roles.pairs import Pair
from inverse_fem.io.units.spelling import Unit, usual_unit

_RADIANS = {
    r"°|º|deg(rees?)?\.?": np.pi / 180,
    r"mrad": 1e-3,
    r"rad(ians?|s)?": 1.0,
    r"cycles|turns": 2 * np.pi,
}
"""Each unit of an angle has its size in radians."""

_DECIBELS = re.compile(r"(?i:db)\s*(?:re\.? ?(?:1 ?)?)?(.*)")
"""This matches a level's unit, and captures that of its reference, as in ``dBV``."""


@dataclass(frozen=True)
class ComplexColumn:
    """These are the readings of a pair, before their unit is converted.

    Attributes:
        values: The readings. A lag φ gives exp(−iφ), as it does under the time factor exp(+iωt).
        unit: Their unit.
    """

    values: NDArray[np.complex128]
    unit: Unit | None


def read_pair(columns: Columns, pair: Pair, frequencies: Vector | None) -> ComplexColumn:
    """Read a pair. The rows' ``frequencies`` serve for a lag that is given as a time."""
    if pair.kind == "cells":
        return ComplexColumn(columns.table.complex_numbers(pair.first), columns.unit(pair.first))
    first = unflagged_numbers(columns, pair.first)
    second = unflagged_numbers(columns, pair.second)
    if pair.kind == "imag":
        columns.record(pair.second, "imaginary part")
        return ComplexColumn(_joined(first, second), columns.unit(pair.first))

    amplitudes, unit = _amplitudes(columns, pair.first, first)
    phases = second * _radians_per_unit(columns, pair.second, frequencies)
    columns.record(pair.second, f"{pair.kind} in degrees", np.degrees(phases))
    sign = -1 if pair.kind == "lag" else 1
    return ComplexColumn(np.asarray(amplitudes * np.exp(sign * 1j * phases), complex), unit)


def read_polar_deviations(
    columns: Columns, pair: Pair, index: int, amplitudes: Vector, frequencies: Vector | None
) -> Vector:
    """Return the deviations along the readings, or for the ``index`` 1 across them.

    They are in the unit of the ``amplitudes``. A column without a unit has that of its readings.
    """
    assert pair.deviations is not None
    position = pair.deviations[index]
    values = columns.numbers(position)
    kind = ("std", "phase")[index]
    has_unit = bool(_unit_text(columns, position, kind))
    if index == 1:
        radians = _radians_per_unit(columns, position if has_unit else pair.second, frequencies)
        return values * radians * amplitudes

    of_amplitudes = _unit_text(columns, pair.first, "value")
    text = _unit_text(columns, position, kind) or of_amplitudes
    if _DECIBELS.fullmatch(text):
        return values * np.log(10) / 20 * amplitudes
    if text == of_amplitudes:
        return values.copy()
    if text == "%":
        return values / 100 * amplitudes
    heading = columns.headings[position].text
    raise InputError(f"{columns.path}: {heading!r} must be in the amplitude's unit, in % or in dB")


def _joined(real: Vector, imag: Vector) -> NDArray[np.complex128]:
    """Return complex numbers in which a gap in one part does not spread to the other."""
    return np.column_stack([real, imag]).view(complex).ravel()


def _amplitudes(columns: Columns, position: int, values: Vector) -> tuple[Vector, Unit | None]:
    """Return amplitudes with their unit, from themselves or from their levels in decibels."""
    heading = columns.headings[position].text
    level = _DECIBELS.fullmatch(_unit_text(columns, position, "value"))
    if level is None:
        if (values < 0).any():
            remedy = f'if it is a level, set {columns.options.key("units")}.value = "dB"'
            why = f"the amplitude in {heading!r} is negative; {remedy}"
            raise columns.table.error(int((values < 0).argmax()), why)
        return values, columns.unit(position)

    reference = usual_unit(level[1]) if level[1] else None
    is_power = reference is not None and reference.dimension in ("length", "power")
    if level[1] and (reference is None or is_power):
        raise InputError(
            f"{columns.path}: the reference of {level[0]!r} in {heading!r} is no amplitude; "
            'convert the levels, or state a unit such as "dB" or "dB re 1 mV"'
        )
    return 10 ** (values / 20), reference


def _radians_per_unit(
    columns: Columns, position: int, frequencies: Vector | None
) -> Vector | float:
    """Return what turns a column of phases into radians. Its unit is never guessed."""
    heading = columns.headings[position].text
    text = _unit_text(columns, position, "phase")
    for pattern, size in _RADIANS.items():
        if re.fullmatch(pattern, text, re.IGNORECASE):
            return size

    unit = usual_unit(text)
    if unit is None or unit.dimension != "time":
        raise InputError(
            f"{columns.path}: {heading!r} does not say whether it is in degrees or radians; add "
            f'(deg) or (rad) to the heading, or set {columns.options.key("units")}.phase = "deg"'
        )
    if frequencies is None:
        raise InputError(f"{columns.path}: {heading!r} is a time, which needs a column 'frequency'")
    return 2 * np.pi * frequencies * columns.converted(np.ones(1), position, unit, "time")


def _unit_text(columns: Columns, position: int, kind: str) -> str:
    """Return a column's unit as it is written, also where a heading such as ``gain_dB`` ends."""
    pattern = r"(?i)(?:(?<=[\s_/,(\[])(?:deg(?:rees?)?|m?rad(?:ians?)?|dB\w*)|°)(?=[)\]]?$)"
    ending = re.search(pattern, columns.headings[position].text)
    written = columns.written_unit(position, kind)
    is_stated = columns.stated_unit(position, kind) is not None
    return written if is_stated or ending is None else ending[0]
