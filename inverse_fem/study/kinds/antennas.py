"""The frequency, the source and the receiver of each reading of waves, from a table or keys."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.io.settings import Settings
from inverse_fem.io.tables.readings.readings import Readings
from inverse_fem.io.tables.roles.excitation import SOURCE_AXES
from inverse_fem.io.tables.roles.recognition import AXES
from inverse_fem.study.setup import Setup, numbers

_MOST_READINGS = 5_000_000
"""The keys may describe this many readings."""

_COLUMNS = {"frequency": ("frequency",), "transmitters": SOURCE_AXES, "receivers": AXES}
"""These columns of a data file replace the key beside them."""


def read_antennas(setup: Setup) -> dict[str, Any]:
    """Return the arguments of ``helmholtz_model`` that list its readings. Collective."""
    table = setup.model
    listed = _listed_in_data(setup)
    is_plane = "directions" in table and "transmitters" not in listed
    if "directions" in table and "transmitters" in table:
        raise table.error("directions", "and model.transmitters are both set; give one")
    table.tolerate("directions", *_COLUMNS)

    keys = ("frequency", "directions" if is_plane else "transmitters", "receivers")
    for key in keys:
        if key not in listed and key not in table:
            raise table.error(key, f"is missing; or give the data a column '{_COLUMNS[key][0]}'")
    rows = [listed[key] if key in listed else _stated(table, key) for key in keys]
    if not listed:
        rows = _all_combinations(table, *rows)
    elif is_plane and len(rows[1]) > 1:
        if "experiment" not in listed:
            raise table.error("directions", "has several values, so the data needs 'experiment'")
        # The experiments go through all directions at the first frequency, and then at the next.
        rows[1] = rows[1][(listed["experiment"][:, 0].astype(int) - 1) % len(rows[1])]
    for key, values in zip(keys, rows, strict=True):
        if listed and len(values) not in (1, max(map(len, listed.values()))):
            raise table.error(key, f"has several values, so the data needs '{_COLUMNS[key][0]}'")

    names = ("frequencies", "directions" if is_plane else "sources", "receivers")
    arguments: dict[str, Any] = dict(zip(names, _distinct(rows), strict=True))
    return arguments | {"frequencies": arguments["frequencies"][:, 0], "paired": True}


def _listed_in_data(setup: Setup) -> dict[str, Vector]:
    """Return what the data's columns say in place of some keys, with a row for each reading."""
    readings = setup.readings
    if readings is None or readings.array is not None:
        return {}
    labels = readings.labels
    if not any(columns[0] in labels for columns in _COLUMNS.values()):
        return {}
    _require_same_axes(readings)

    listed = {
        key: np.column_stack([labels[name] for name in columns if name in labels])
        for key, columns in _COLUMNS.items()
        if columns[0] in labels
    }
    if "experiment" not in labels:
        return listed

    # A model numbers its experiments in the order of the readings.
    _require_one_excitation_each(readings)
    listed["experiment"] = labels["experiment"][:, None]
    order = np.argsort(labels["experiment"], kind="stable")
    return {key: rows[order] for key, rows in listed.items()}


def _require_same_axes(readings: Readings) -> None:
    """Refuse a table whose sources have other coordinates than its receivers."""
    labels = readings.labels
    if "x" not in labels or "source_x" not in labels:
        return
    for pair in zip(AXES, SOURCE_AXES, strict=True):
        for present, absent in (pair, pair[::-1]):
            if present in labels and absent not in labels:
                raise InputError(
                    f"{readings.path} has a column '{present}', but no '{absent}'; give the "
                    "sources and the receivers x and y for long bodies, and also z for others"
                )


def _require_one_excitation_each(readings: Readings) -> None:
    """Refuse an experiment's number that stands beside several frequencies or sources."""
    labels = readings.labels
    _, firsts, members = np.unique(labels["experiment"], return_index=True, return_inverse=True)
    for name in ("frequency", *SOURCE_AXES):
        if name in labels:
            readings.refuse(
                labels[name] != labels[name][firsts][members],
                f"an earlier row of this experiment has another '{name}'; number each pair of a "
                "frequency and a source, or remove the column 'experiment'",
            )


def _stated(table: Settings, key: str) -> Vector:
    """Return the rows that a key lists, or the points of a ring."""
    if key == "frequency":
        return np.array(numbers(table, key, like="1/s"), float)[:, None]
    if isinstance(table.value(key), Mapping):
        return _ring(table.table(key), has_radius=key != "directions")
    try:
        points = np.array(table.numeric(key, like=None if key == "directions" else "length"), float)
    except (TypeError, ValueError):
        points = np.zeros(0)
    if points.ndim not in (1, 2) or points.shape[-1] not in (2, 3):
        raise table.error(key, "must be a list of points with 2 or 3 coordinates, or a ring")
    return np.atleast_2d(points)


def _ring(ring: Settings, has_radius: bool) -> Vector:
    count = ring.integer("count")
    if not 1 <= count <= _MOST_READINGS:
        raise ring.error("count", f"must be from 1 to {_MOST_READINGS:,}, not {count}")
    radius = ring.number("radius", like="length") if has_radius else 1.0
    if not radius > 0:
        raise ring.error("radius", "must be positive")
    first = ring.number("first")
    last = ring.number("last", first + 360 * (count - 1) / count)
    angles = np.radians(np.linspace(first, last, count))
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


def _all_combinations(
    table: Settings, frequencies: Vector, sources: Vector, receivers: Vector
) -> list[Vector]:
    """Return a row for each receiver of each source at each frequency."""
    shape = (len(frequencies), len(sources), len(receivers))
    if np.prod(shape, dtype=float) > _MOST_READINGS:
        raise table.error("receivers", f"makes more than the limit of {_MOST_READINGS:,} readings")
    of_frequency, of_source, of_receiver = np.indices(shape).reshape(3, -1)
    sources = sources[of_source]
    receivers = receivers[of_receiver]
    if isinstance(table.value("receivers"), Mapping) and table.table("receivers").boolean("follow"):
        turns = np.exp(1j * np.arctan2(sources[:, 1], sources[:, 0]))
        receivers = (receivers.view(complex) * turns[:, None]).view(float)
    return [frequencies[of_frequency], sources, receivers]


def _distinct(rows: list[Vector]) -> list[Vector]:
    """Return the rows without repeats, such as those of a reading's two parts, in their order."""
    count = max(map(len, rows))
    rows = [np.broadcast_to(values, (count, values.shape[1])) for values in rows]
    _, firsts = np.unique(np.hstack(rows), axis=0, return_index=True)
    return [values[np.sort(firsts)] for values in rows]
