"""A list of resonances: a column of frequencies, and perhaps one of their modes' numbers."""

import re

import numpy as np

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.io.tables.roles.columns import Columns
from inverse_fem.io.tables.roles.options import ColumnName
from inverse_fem.io.units.sizes import have_same_dimension
from inverse_fem.io.units.spelling import Unit, parse_unit

_FREQUENCY = r"(measured_?|exp_?)?(f|nu|freq\w*|fréq\w*|resonan\w+|peaks?|value|measured)"
"""The name of a column of frequencies matches this."""

_MEASURED = r".*(meas|exp|obs).*"
"""Of several such columns, that of the measurements matches this."""

_MODE = r"modes?(_?(number|no|nr|index))?"
"""The name of a column of the modes' numbers matches this."""

_ANGULAR = r"(?i).*(rad\b|omega|ω|angular).*"
"""The heading of a column of angular frequencies matches this."""

_RIGID_MOTIONS = 6
"""A column of modes that begins just above this number has counted a free body's rigid motions."""

_HIGHEST_MODE = 10_000
"""A column of modes may go up to this number."""

_ROLES = ("frequency", "value", "mode")
"""The key ``columns`` may name the column of any of these."""


def read_frequencies(columns: Columns, variable: ColumnName | None) -> Vector:
    """Return the frequencies in the problem's units, with NaN for each gap that the file marks.

    A mark is a blank or a zero, or a skip in the column of modes.
    """
    stated = columns.options.columns
    for role in stated:
        if role not in _ROLES:
            raise columns.options.settings.error(f"columns.{role}", "is neither frequency nor mode")
    mode = columns.require(stated["mode"]) if "mode" in stated else _column_of_modes(columns)
    name = stated.get("frequency") or stated.get("value") or variable
    position = columns.require(name) if name else _column_of_frequencies(columns, mode)

    values = _in_problem_units(columns, position)
    if mode is None:
        return values
    columns.record(mode, "mode")
    return _by_mode(columns, values, columns.numbers(mode))


def _column_of_modes(columns: Columns) -> int | None:
    """Return the column of that name; without a header, a first one that counts upwards."""
    numeric = columns.numeric(columns.positions)
    if columns.table.columns:
        return next(iter(columns.named_like(_MODE, numeric)), None)
    return numeric[0] if len(numeric) > 1 and _counts(columns, numeric[0]) else None


def _counts(columns: Columns, position: int) -> bool:
    """Return whether a column holds whole numbers that rise from near 1."""
    values = columns.table.quantities(position)
    is_whole = np.all(values == np.round(values))
    return bool(is_whole and values[0] <= _RIGID_MOTIONS + 1 and np.all(np.diff(values) > 0))


def _column_of_frequencies(columns: Columns, mode: int | None) -> int:
    others = [position for position in columns.positions if position != mode]
    numeric = columns.numeric(others)
    in_hertz = [position for position in numeric if _is_frequency(columns, columns.unit(position))]
    found = (
        columns.named_like(_FREQUENCY, in_hertz)
        or columns.named_like(_FREQUENCY, others)
        or in_hertz
        or [position for position in numeric if not _counts(columns, position)]
        or numeric
        or others
    )
    if len(found) > 1:
        found = columns.named_like(_MEASURED, found) or found
    if not found:
        raise InputError(f"{columns.path} has no column of frequencies")
    if len(found) > 1:
        remedy = f"name the column in {columns.options.key('columns')}.frequency"
        raise columns.rivals(found, "the frequencies", remedy)
    return found[0]


def _is_frequency(columns: Columns, unit: Unit | None) -> bool:
    return unit is not None and have_same_dimension(unit, columns.parsed_unit("Hz"))


def _unit_beside(columns: Columns, position: int) -> Unit | None:
    """Return the unit that the next column gives in each row, as in a list of "101.5 kHz"."""
    if position + 1 not in columns.table.text_columns:
        return None
    texts, _ = columns.labels(position + 1)
    units = [parse_unit(text) if text.lower().endswith("hz") else None for text in texts]
    if any(units) and len(units) > 1:
        raise InputError(f"{columns.path}: the rows have different units; give all in one")
    if units[0] is not None:
        columns.record(position + 1, "unit")
    return units[0]


def _in_problem_units(columns: Columns, position: int) -> Vector:
    """Return a column of frequencies, with NaN for its blanks and zeros."""
    heading = columns.headings[position].text
    stated = columns.options.units.get("value")
    unit = columns.unit(position) or _unit_beside(columns, position)
    if unit is not None and not _is_frequency(columns, unit):
        raise InputError(f"{columns.path}: {heading!r} is in {unit.text}, which is no frequency")
    if re.fullmatch(_ANGULAR, stated or heading):
        raise InputError(f"{columns.path}: divide the angular frequencies in {heading!r} by 2π")

    values = columns.converted(columns.numbers(position), position, unit, None)
    if np.any(values < 0):
        raise columns.table.error(int(np.argmax(values < 0)), "a frequency cannot be negative")
    values = np.where(values == 0, np.nan, values)
    if np.isnan(values).all():
        raise InputError(f"{columns.path}: {heading!r} holds no frequency")
    columns.record(position, "frequency", values, unit)
    return values


def _by_mode(columns: Columns, values: Vector, modes: Vector) -> Vector:
    """Return the list with each frequency at its mode's place, if the modes skip any."""
    is_read = ~np.isnan(values)
    numbers = modes[is_read]
    are_whole = np.all((numbers >= 0) & (numbers <= _HIGHEST_MODE) & (numbers == np.round(numbers)))
    if not are_whole or len(np.unique(numbers)) < len(numbers):
        columns.source.notes.append("The modes are not distinct whole numbers, and play no part")
        return values

    first = np.nanmin(modes)
    if first == _RIGID_MOTIONS + 1:
        columns.source.notes.append("The modes begin at 7, and are taken to count rigid motions")
    places = (numbers - (first if first in (0, _RIGID_MOTIONS + 1) else 1)).astype(int)
    listed = np.full(places.max() + 1, np.nan)
    listed[places] = values[is_read]
    return listed
