"""This reads the columns that say how a row was excited: its frequency, and its source's place."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.io.tables.roles.columns import Columns
from inverse_fem.io.tables.roles.recognition import AXES
from inverse_fem.io.tables.typed.headings import parse_headings, words_of
from inverse_fem.io.units.sizes import have_same_dimension
from inverse_fem.io.units.spelling import Unit

SOURCE_AXES = tuple(f"source_{axis}" for axis in AXES)
"""These labels are the coordinates of a reading's source."""

_SOURCE = "(source|src|tx|transmitter|emitter|s)"
"""These words name a source in a heading."""

_RECEIVER = "(receiver|rec|rcv|rx|detector|sensor|r)"
"""These words name a receiver."""

EXCITATION_ROLES = {
    "frequency": r"f|freq|frequency|frequencies|frequenz|fréquence",
    "angular_frequency": r"omega|ω|(angular|circular)_?freq(uency)?|kreisfrequenz",
    "period": r"periode?(_(m?s|min|h|d))?",
    **{f"source_{axis}": f"{_SOURCE}_?{axis}|{axis}_?{_SOURCE}" for axis in AXES},
}
"""Each role has a pattern for the headings that give it, less their unit."""

_RATES = ("frequency", "angular_frequency", "period")
"""Any of these gives the frequency. Of several, the first is read."""

_UNIT_AT_END = re.compile(r"(?i)(?<=[\s_/,])([kmgtuμ]?hz|rad[/_]s|rpm|cpd|[cm]?m)$")
"""This matches a unit that ends a heading without brackets, as in ``freq_GHz``."""

_CYCLES = {"rpm": "1/min", "cpm": "1/min", "cph": "1/h", "cpd": "1/day", "cps": "1/s"}
"""These units count cycles, where Pint would count radians or know nothing."""

_HERTZ = {unit.lower(): unit for unit in ("Hz", "kHz", "GHz", "THz")}
"""These units mean the same in any case of letters, as MHz and mHz do not."""


def find_excitation(columns: Columns, taken: Collection[int], by_heading: bool) -> dict[str, int]:
    """Return the column of each role that the problem file states, or a heading gives.

    Args:
        columns: The table.
        taken: The columns that are known to hold readings.
        by_heading: Whether headings count. Among real readings, they may mean something else.
    """
    stated = columns.options.columns
    roles = {role: columns.require(stated[role]) for role in EXCITATION_ROLES if role in stated}
    roles = {role: position for role, position in roles.items() if position not in taken}
    if not by_heading:
        return roles
    named = [columns.require(name) for name in stated.values() if columns.find(name) is not None]
    free = [
        position
        for position in columns.numeric(columns.positions)
        if position not in (*taken, *named)
    ]
    states_rate = any(role in roles for role in _RATES)
    for role, pattern in EXCITATION_ROLES.items():
        found = [position for position in free if re.fullmatch(pattern, _stem(columns, position))]
        if role in roles or not found or (states_rate and role in _RATES):
            continue
        if len(found) > 1:
            remedy = f"set {columns.options.key('columns')}.{role}"
            raise columns.rivals(found, f"the {role.replace('_', ' ')}", remedy)
        roles[role] = found[0]
    return roles


def names_receiver(name: str, axis: str) -> bool:
    """Return whether a column's name is that of a receiver's coordinate, as ``rx_y`` is."""
    return re.fullmatch(f"{_RECEIVER}_?{axis}|{axis}_?{_RECEIVER}", name) is not None


def with_receivers_as_axes(columns: Columns) -> Columns:
    """Return a view in which a heading such as ``receiver_x`` names the coordinate x."""
    view = columns.view(columns.positions)
    view.headings = list(columns.headings)
    for axis in AXES:
        for position in columns.positions:
            if names_receiver(_stem(columns, position), axis):
                heading = _with_unit_at_end(columns, position).headings[position]
                view.headings[position] = replace(heading, name=axis, words=(axis,))
    return view


def read_excitation(columns: Columns, roles: dict[str, int]) -> dict[str, Vector]:
    """Return each row's "frequency" and source coordinates, in the problem's units."""
    labels = {}
    rate = next((role for role in _RATES if role in roles), None)
    if rate is not None:
        labels["frequency"] = _frequencies(columns, roles[rate], rate)
    for role in SOURCE_AXES:
        if role in roles:
            columns = _with_unit_at_end(columns, roles[role])
            labels[role] = columns.coordinate(roles[role], role, "length")
    return labels


def _stem(columns: Columns, position: int) -> str:
    """Return a column's name without any unit."""
    heading = columns.headings[position]
    ending = _UNIT_AT_END.search(heading.text)
    if ending is None:
        return heading.stem
    return "_".join(words_of(heading.text[: ending.start()]))


def _with_unit_at_end(columns: Columns, position: int) -> Columns:
    """Return a view in which a heading such as ``src_xs_mm`` has its unit."""
    heading = columns.headings[position]
    ending = _UNIT_AT_END.search(heading.text)
    if ending is None or heading.unit is not None:
        return columns
    return _with_unit(columns, position, columns.parsed_unit(ending[0]))


def _with_unit(columns: Columns, position: int, unit: Unit | None) -> Columns:
    view = columns.view(columns.positions)
    view.headings = list(columns.headings)
    view.headings[position] = replace(columns.headings[position], unit=unit)
    return view


def _frequencies(columns: Columns, position: int, role: str) -> Vector:
    """Return cycles per unit of time, from a column of frequencies or of periods."""
    if role == "period":
        # Beside the word "time", even "(S)" and "_h" are known to be units.
        text = re.sub(r"(?i)periode?", "time", columns.headings[position].text)
        unit = parse_headings([text], [""])[0].unit or columns.headings[position].unit
        values = _with_unit(columns, position, unit).coordinate(position, role, "time")
    else:
        values = _rates(columns, position, role)
    is_wrong = values <= 0 if role == "period" else values < 0
    if is_wrong.any():
        why = f"{columns.headings[position].text!r} must be positive"
        raise columns.table.error(int(is_wrong.argmax()), why)
    return 1 / values if role == "period" else values


def _rates(columns: Columns, position: int, role: str) -> Vector:
    heading = columns.headings[position]
    ending = _UNIT_AT_END.search(heading.text)
    written = columns.written_unit(position, "frequency") or (ending[0] if ending else "")
    per_time, is_in_radians = re.subn(r"(?i)^rad(ian)?s?\s*([/_]|per )", "1/", written)
    per_time = re.sub(r"(?i)^(cycles?|c)\s*(/|per )", "1/", per_time)
    per_time = (_CYCLES | _HERTZ).get(per_time.lower(), per_time)

    values = columns.table.quantities(position)
    unit = None
    if per_time.strip("-1"):
        unit = columns.parsed_unit(per_time)
        remedy = f"set {columns.options.key('units')}.frequency"
        if per_time.lower() == "mhz" and per_time not in ("MHz", "mHz"):
            raise InputError(f"{columns.path}: {heading.text!r} may be in MHz or mHz; {remedy}")
        try:
            is_a_rate = have_same_dimension(unit, columns.parsed_unit("Hz"))
        except InputError:
            is_a_rate = False
        if not is_a_rate:
            why = f"{written!r} in {heading.text!r} is no unit of frequency"
            raise InputError(f"{columns.path}: {why}; {remedy}")
    values = columns.converted(values, position, unit, "difference")
    if is_in_radians or role == "angular_frequency":
        values = values / (2 * np.pi)
    columns.record(position, "frequency", values, unit)
    return values
