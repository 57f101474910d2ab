"""This makes one whole of the readings of several columns and files, and checks their sensors."""

from collections.abc import Sequence

import numpy as np

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.io.tables.readings.readings import Readings
from inverse_fem.io.tables.roles.channels import Wanted
from inverse_fem.io.tables.roles.columns import Indices
from inverse_fem.io.tables.roles.layout import Layout
from inverse_fem.io.tables.roles.names import nearest_name

_MOST_LISTED = 12
"""A note lists at most this many sensors."""


def join(parts: Sequence[Readings], names: Sequence[str]) -> Readings:
    """Return the readings of several columns or files as one. ``names`` lead its sensors."""
    first = parts[0]
    for part in parts:
        _require_same_labels(first, part)

    paths = list(dict.fromkeys(part.path for part in parts))
    sources = {id(source): source for part in parts for source in part.sources}
    whole = Readings(paths, sources=list(sources.values()), has_lags=first.has_lags)
    whole.has_polar_deviations = any(part.has_polar_deviations for part in parts)
    whole.values = np.concatenate([part.values for part in parts])
    whole.rows = np.concatenate([part.rows for part in parts])
    for role in first.labels:
        whole.labels[role] = np.concatenate([part.labels[role] for part in parts])
    if len(paths) > 1:
        file_of_part = np.array([paths.index(part.path) for part in parts], np.int16)
        whole.files = file_of_part.repeat([len(part.rows) for part in parts])
    if any(part.deviations is not None for part in parts):
        whole.deviations = np.concatenate([deviations_or_nan(part) for part in parts])

    if all(part.sensor is not None for part in parts):
        whole.names, whole.sensor = _merge([(part.names, part.sensor) for part in parts], names)
        whole.sensor_units = _sensor_units(parts, whole.names)
    if first.quantity is not None:
        kinds = [(part.quantities, part.quantity) for part in parts]
        whole.quantities, whole.quantity = _merge(kinds, leading=[])
    for kind in ("time", "length", "value"):
        units = {part.units.get(kind, "") for part in parts} - {""}
        if len(units) == 1:
            whole.units[kind] = units.pop()
    return whole


def deviations_or_nan(readings: Readings) -> Vector:
    """Return the readings' standard deviations, or NaN for each if they have none."""
    if readings.deviations is None:
        return np.full(len(readings.rows), np.nan)
    return readings.deviations


def keep_known_sensors(readings: Readings, layouts: Sequence[Layout], wanted: Wanted) -> Readings:
    """Leave out the readings of sensors that the problem does not have.

    If one of its sensors has no readings, they are refused instead: a name may be misspelt.
    """
    known = wanted.sensors.names
    if not known or readings.sensor is None:
        return readings
    counts = np.bincount(readings.sensor, minlength=len(known))
    silent = [name for name, count in zip(known, counts, strict=False) if count == 0]
    is_known = readings.sensor < len(known)
    notes = readings.sources[0].notes
    if silent:
        _require_no_column_for(silent, layouts, wanted)
        if not is_known.all():
            name = readings.names[readings.sensor[is_known.argmin()]]
            readings.refuse(~is_known, _no_such_sensor(name, silent))
        notes.append(f"Sensors without readings: {_listed(silent)}")

    readings.are_sensors_known = True
    others = readings.names[len(known) :]
    if others:
        notes.append(f"Left out, as they are no sensors: {_listed(others)}")
        readings = readings.select(is_known)
        readings.names = known
        readings.sensor_units = readings.sensor_units[: len(known)]
    return readings


def _require_no_column_for(silent: list[str], layouts: Sequence[Layout], wanted: Wanted) -> None:
    """Refuse sensors without readings, if a column was stated or could be meant for one."""
    for name in silent:
        if name in wanted.columns:
            raise InputError(f"no data file has {wanted.columns[name]!r}, the column of {name!r}")
    for layout in layouts:
        if layout.strays:
            heading = layout.columns.headings[layout.strays[0]].text
            raise InputError(f"{layout.columns.path}: {_no_such_sensor(heading, silent)}")


def _no_such_sensor(name: str, candidates: list[str]) -> str:
    return f"there is no sensor {name!r}; {nearest_name(name, candidates)}"


def _listed(names: list[str]) -> str:
    return ", ".join(map(repr, names[:_MOST_LISTED]))


def _require_same_labels(first: Readings, other: Readings) -> None:
    """Refuse two parts if one says something of its readings that the other does not."""
    differences = _what_is_given(first) ^ _what_is_given(other)
    if not differences:
        return
    label = min(differences)
    if label not in _what_is_given(first):
        first, other = other, first
    raise InputError(f"{first.path} gives the {label} of its readings, but {other.path} not")


def _what_is_given(part: Readings) -> set[str]:
    given = {"imaginary part" if label == "part" else label for label in part.labels}
    if part.has_polar_deviations:
        given.add("deviation of the phase")
    if part.has_lags:
        given.add("phase lag")
    if part.sensor is not None and not part.has_positions:
        given.add("sensor")
    if part.quantity is not None:
        given.add("quantity")
    return given


def _sensor_units(parts: Sequence[Readings], names: list[str]) -> list[str]:
    units = {}
    for part in parts:
        for name, unit in zip(part.names, part.sensor_units, strict=True):
            if unit:
                units[name] = unit
    return [units.get(name, "") for name in names]


def _merge(
    parts: Sequence[tuple[list[str], Indices | None]], leading: Sequence[str]
) -> tuple[list[str], Indices]:
    """Merge lists of names, each with indices into it. Return one list, and all the indices."""
    numbers = {name: number for number, name in enumerate(dict.fromkeys(leading))}
    renumbered = []
    for names, indices in parts:
        new_numbers = [numbers.setdefault(name, len(numbers)) for name in names]
        renumbered.append(np.array(new_numbers)[indices])
    return list(numbers), np.concatenate(renumbered)
