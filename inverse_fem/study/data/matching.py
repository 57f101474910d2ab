"""This matches readings to the entries of a model's data, and writes such data as a table."""

import csv
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from mpi4py import MPI

from inverse_fem.core.atomic import replacing
from inverse_fem.core.errors import InputError
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.parallel import largest, on_root, together
from inverse_fem.core.slabs import sorted_places
from inverse_fem.core.spaces import Vector
from inverse_fem.io.tables.readings.readings import TOLERANCE, ArrayReader, Readings
from inverse_fem.io.tables.roles.columns import Indices
from inverse_fem.io.tables.roles.recognition import AXES
from inverse_fem.report.data_labels import data_labels, gathered, is_field
from inverse_fem.report.fitted_table import never_a_formula

type Labels = dict[str, Vector]
"""Labels say where and when each entry or reading is, under names such as "x" and "time"."""

_COUNTED = ("sensor", "experiment", "component")
"""These labels are whole numbers from 1, and must match exactly."""

_FASTEST_FIRST = ("component", "sensor", "x", "y", "z", "time", "experiment")
"""A file lists a field's entries with the first of these labels changing fastest."""


def match(
    readings: Readings, model: ForwardModel, deviations: Vector | None = None
) -> tuple[Vector, Vector | None]:
    """Put readings in the order of a model's data. This is collective.

    Args:
        readings: The content of the data files.
        model: The model, whose data has a label for where and when each entry is.
        deviations: The standard deviation of one reading of each entry, if the files give none.

    Returns:
        This rank's entries of the data, with NaN where no row gives one, and their standard
        deviations if any are known. Several readings of one entry give their mean.
    """
    if readings.array is not None:
        return _read_plain_array(readings.array, model), deviations

    space = model.data_space
    values = readings.values
    assert values is not None
    model_labels = gathered(model, data_labels(model))
    with together(model.comm):
        if readings.labels or readings.sensor is not None:
            entries = _entries_by_labels(readings, model_labels)
        else:
            entries = _entries_by_order(readings, model, model_labels)
        kept = _without_repeats(readings, values, entries)

    def sum_by_entry(column: Vector) -> Vector:
        sums = np.bincount(entries[kept], column[kept], space.dimension)
        return sums[space.offset : space.offset + space.size]

    counts = sum_by_entry(np.ones(len(values)))
    counts = np.where(counts > 0, counts, np.nan)
    data = sum_by_entry(values) / counts
    if readings.deviations is not None:
        return data, np.sqrt(sum_by_entry(readings.deviations**2)) / counts
    if deviations is not None:
        return data, deviations / np.sqrt(counts)
    return data, None


def _read_plain_array(read: ArrayReader, model: ForwardModel) -> Vector:
    """Read this rank's entries of a file that holds values alone. This is collective."""
    space = model.data_space
    if is_field(model):
        count = getattr(space, "count", 1)
        shape: tuple[int, ...] = (count, space.dimension // count)
        places = _places_in_file(data_labels(model), space.comm)
    else:
        shape = space.shape
        places = space.offset + np.arange(space.size)
    squeezed = tuple(length for length in shape if length > 1) or (1,)
    with together(model.comm):
        return read(squeezed, places)


def _entries_by_order(readings: Readings, model: ForwardModel, model_labels: Labels) -> Indices:
    """Return the entry that each row holds, in a table of values alone."""
    if is_field(model):
        entries = _in_file_order(model_labels)
    else:
        entries = np.arange(model.data_space.dimension)
    if len(readings.rows) != len(entries):
        need = f"the model needs {len(entries)}; or add columns that say where they are from"
        raise InputError(f"{readings.path} has {len(readings.rows)} values, but {need}")
    return entries


def _entries_by_labels(readings: Readings, model_labels: Labels) -> Indices:
    """Return the entry that each row holds: the one with the same place and time."""
    from scipy.spatial import KDTree

    labels, ignored = _comparable_labels(readings, model_labels)
    keys = _keys_to_compare(readings, labels, model_labels, ignored)
    if not keys:
        return np.zeros(len(readings.rows), np.intp)

    scales = _scales(model_labels, keys)
    of_entries = np.column_stack([model_labels[key] for key in keys]) / scales
    of_rows = np.column_stack([labels[key] for key in keys]) / scales
    distances, entries = KDTree(of_entries, balanced_tree=False).query(of_rows, p=np.inf)
    unmatched = np.flatnonzero(distances > TOLERANCE)
    if len(unmatched):
        row = unmatched[0]
        where = ", ".join(f"{key} = {labels[key][row]:g}" for key in keys)
        raise readings.error(row, f"the model measures nothing at {where}; see [observe]")
    return np.asarray(entries)


def _scales(model_labels: Labels, keys: list[str]) -> list[float]:
    """Return the range of each label, for `TOLERANCE`. The coordinates share the largest."""
    size = max((np.ptp(model_labels[axis]) for axis in AXES if axis in keys), default=0.0)
    scales = []
    for key in keys:
        if key in _COUNTED:
            scales.append(1.0)
        elif key in AXES:
            scales.append(size or 1.0)
        else:
            scales.append(np.ptp(model_labels[key]) or 1.0)
    return scales


def _comparable_labels(readings: Readings, model_labels: Labels) -> tuple[Labels, set[str]]:
    """Return the readings' labels, and the names of those that are not to be compared.

    A reading is matched by its sensor's number where that is known, and else by its coordinates.
    """
    labels = dict(readings.labels)
    names = readings.names
    if readings.sensor is not None and "sensor" in model_labels:
        if "x" not in model_labels and all(map(str.isdecimal, names)):
            labels["sensor"] = np.array(names, float)[readings.sensor]
            return labels, set(AXES)
        if readings.are_sensors_known:
            labels["sensor"] = readings.sensor.astype(float) + 1
            return labels, set(AXES)
    if readings.sensor is not None and "x" not in labels:
        raise InputError(
            f"{readings.path} has no coordinates, so {names[0]!r} is taken for a sensor's name; "
            "give the sensors in observe.sensors, or call the columns x, y, z, time and value"
        )
    if "x" in labels and "x" in model_labels:
        return labels, {"sensor"}
    return labels, set()


def _keys_to_compare(
    readings: Readings, labels: Labels, model_labels: Labels, ignored: set[str]
) -> list[str]:
    """Return the labels that both sides have. One that varies on one side must be on the other."""
    for key, column in labels.items():
        is_averaged = key == "time" and readings.averaged
        if key in model_labels or key in ignored or is_averaged:
            continue
        if np.ptp(column) > 0:
            message = f"{readings.path}: the column '{key}' varies, but the model has none"
            if key == "time":
                message += '; for a steady state, set data.repeats = "mean"'
            raise InputError(message)

    keys = []
    for key, column in model_labels.items():
        if key in ignored:
            continue
        if key in labels:
            keys.append(key)
        elif np.ptp(column) > 0:
            raise InputError(f"{readings.path} needs a column '{key}'")
    return keys


def _without_repeats(readings: Readings, values: Vector, entries: Indices) -> Indices:
    """Return the readings that count. A gap does not, nor one that an overlapping file repeats."""
    kept = np.flatnonzero(~np.isnan(values))
    if readings.averaged or np.bincount(entries[kept], minlength=1).max() <= 1:
        return kept
    kept = kept[np.argsort(entries[kept], kind="stable")]
    repeats = np.flatnonzero(np.diff(entries[kept]) == 0)
    earlier = kept[repeats]
    later = kept[repeats + 1]

    is_copy = np.zeros(len(repeats), bool)
    if readings.files is not None:
        is_in_other_file = readings.files[earlier] != readings.files[later]
        is_copy = is_in_other_file & (values[earlier] == values[later])
    if not is_copy.all():
        first_conflict = is_copy.argmin()
        raise _repeat_error(readings, earlier[first_conflict], later[first_conflict])
    return np.delete(kept, repeats + 1)


def _repeat_error(readings: Readings, earlier: int, later: int) -> InputError:
    why = f"repeats the place and time of row {readings.rows[earlier]}"
    if readings.file_of(earlier) != readings.file_of(later):
        why += f" of {readings.file_of(earlier).name}"
    remedy = 'set data.repeats = "mean", or choose rows with data.where'
    return readings.error(later, f"{why}; {remedy}")


def write_readings(
    path: Path, model: ForwardModel, data: Vector, comm: MPI.Comm, names: Sequence[str] = ()
) -> None:
    """Write data as a long table, which `match` puts back in order. This is collective.

    Args:
        path: The CSV file.
        model: The model, whose data has a label for where and when each entry is.
        data: This rank's entries.
        comm: The ranks, of which the first writes.
        names: The sensors' names. They replace the sensors' numbers and coordinates.
    """
    columns = gathered(model, {**data_labels(model), "value": data})
    order = _in_file_order(columns) if is_field(model) else slice(None)
    is_named = "sensor" in columns and bool(names)
    if is_named:
        columns = {key: column for key, column in columns.items() if key not in AXES}

    def cells(key: str) -> list[str]:
        values = columns[key][order].tolist()
        if key == "sensor" and is_named:
            return [never_a_formula(names[int(number) - 1]) for number in values]
        return [repr(value).removesuffix(".0") for value in values]

    def write() -> None:
        with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(columns)
            writer.writerows(zip(*map(cells, columns), strict=True))

    on_root(comm, write)


def _in_file_order(labels: Labels) -> Indices:
    """Return the entries of all ranks' gathered labels, in the order of a file."""
    return np.argsort(_places_in_file(labels, MPI.COMM_SELF))


def _places_in_file(labels: Labels, comm: MPI.Comm) -> Indices:
    """Return the place in a file of each of this rank's entries. This is collective."""
    keys = np.column_stack([labels[name] for name in _FASTEST_FIRST if name in labels])
    sizes = largest(comm, np.abs(keys).max(axis=0, initial=0))
    scaled = keys / np.where(sizes > 0, sizes, 1.0)
    return sorted_places(comm, np.round(scaled, 10))
