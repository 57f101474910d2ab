"""This matches readings to the entries of a model's data, and writes such data as a table."""

import csv
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from mpi4py import MPI

from inverse_fem.core.atomic import replacing
from inverse_fem.core.errors import InputError
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.parallel import largest, on_root, together, total
from inverse_fem.core.slabs import sorted_places
from inverse_fem.core.spaces import Vector
from inverse_fem.io.tables.readings.readings import TOLERANCE, ArrayReader, Readings
from inverse_fem.io.tables.roles.columns import Indices
from inverse_fem.io.tables.roles.excitation import SOURCE_AXES
from inverse_fem.io.tables.roles.recognition import AXES
from inverse_fem.report.data_labels import data_labels, gathered, is_field
from inverse_fem.report.fitted_table import never_a_formula

type Labels = dict[str, Vector]
"""Labels say where and when each entry or reading is, under names such as "x" and "time"."""

_COUNTED = ("sensor", "experiment", "component", "part")
"""These labels are whole numbers from 1, and must match exactly."""

_FASTEST_FIRST = ("part", "component", "sensor", "x", "y", "z", "time", "experiment")
"""A file lists a field's entries with the first of these labels changing fastest."""


_OF_EXPERIMENTS = ("frequency", *SOURCE_AXES, *(f"direction_{axis}" for axis in AXES), "experiment")
"""These labels tell experiments apart. A table needs only as many of them as do that."""

_NO_NUMBER = 1e30
"""This stands for a label that an experiment does not have."""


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
        _require_same_frequencies(readings, model)
        return _read_plain_array(readings.array, model), deviations

    space = model.data_space
    values = readings.values
    assert values is not None
    model_labels = gathered(model, data_labels(model))
    with together(model.comm):
        _require_same_kind(readings, model_labels)
        if readings.labels.keys() - {"part"} or readings.sensor is not None:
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


def _require_same_kind(readings: Readings, model_labels: Labels) -> None:
    """Refuse real readings for a complex model, and the reverse."""
    if readings.is_complex and "part" not in model_labels:
        raise InputError(
            f"{readings.path} holds complex readings, but the model's are real; give the model a "
            "frequency, or name one real column in data.variable"
        )
    if "part" in model_labels and not readings.is_complex:
        raise InputError(
            f"{readings.path} holds real readings, but the model's are complex; it needs the "
            "columns 'real' and 'imag', or 'amplitude' and 'phase (deg)', or their names in "
            "data.columns"
        )


def _require_same_frequencies(readings: Readings, model: ForwardModel) -> None:
    """Refuse a plain array whose frequencies are not the model's, in order. This is collective."""
    labels = data_labels(model)
    if "frequency" not in readings.labels or "frequency" not in labels:
        return
    of_entries = gathered(model, {"frequency": labels["frequency"]})["frequency"]
    of_model = list(dict.fromkeys(of_entries.tolist()))
    of_file = list(dict.fromkeys(readings.labels["frequency"].tolist()))
    if len(of_file) != len(of_model) or not np.allclose(of_file, of_model, TOLERANCE, atol=0):
        raise InputError(
            f"{readings.path}: its frequencies are not the model's, in the model's order; add "
            "arrays that say where the readings are from, such as x and y"
        )


def _read_plain_array(read: ArrayReader, model: ForwardModel) -> Vector:
    """Read this rank's entries of a file that holds values alone. This is collective."""
    space = model.data_space
    labels = data_labels(model)
    is_complex = 2 * total(space.comm, space.imaginary_entries().sum()) == space.dimension
    parts = 2 if is_complex else 1
    if is_field(model):
        count = getattr(space, "count", 1)
        shape: tuple[int, ...] = (count, space.dimension // count // parts)
        places = _places_in_file(labels, space.comm)
    else:
        shape = space.array(np.zeros(space.size)).shape if is_complex else space.shape
        places = space.offset + np.arange(space.size)
    squeezed = tuple(length for length in shape if length > 1) or (1,)
    with together(model.comm):
        values = read(squeezed, places[::parts] // parts, complex if is_complex else float)
    return np.ascontiguousarray(values).view(float)


def _entries_by_order(readings: Readings, model: ForwardModel, model_labels: Labels) -> Indices:
    """Return the entry that each row holds, in a table of values alone."""
    if is_field(model):
        entries = _in_file_order(model_labels)
    else:
        entries = np.arange(model.data_space.dimension)
    parts = 2 if readings.is_complex else 1
    if len(readings.rows) != len(entries):
        need = (
            f"the model needs {len(entries) // parts}; or add columns that say where they are from"
        )
        raise InputError(f"{readings.path} has {len(readings.rows) // parts} values, but {need}")
    if not readings.is_complex:
        return entries
    by_row = np.empty_like(entries)
    for part in (1, 2):
        by_row[readings.labels["part"] == part] = entries[part - 1 :: 2]
    return by_row


def _entries_by_labels(readings: Readings, model_labels: Labels) -> Indices:
    """Return the entry that each row holds: the one with the same place and time."""
    from scipy.spatial import KDTree

    labels, ignored = _comparable_labels(readings, model_labels)
    keys = _keys_to_compare(readings, labels, model_labels, ignored)
    if not keys:
        model_size = len(next(iter(model_labels.values())))
        _require_one_experiment_each(readings, model_labels, keys, np.zeros((model_size, 1)))
        return np.zeros(len(readings.rows), np.intp)

    of_entries = _scaled(model_labels, model_labels, keys)
    _require_one_experiment_each(readings, model_labels, keys, of_entries)
    of_rows = _scaled(labels, model_labels, keys)
    distances, entries = KDTree(of_entries, balanced_tree=False).query(of_rows, p=np.inf)
    is_unmatched = distances > TOLERANCE
    if readings.values is not None and readings.is_complex:
        is_unmatched &= ~np.isnan(readings.values)  # A real reading among them has one part.
    if is_unmatched.any():
        row = is_unmatched.argmax()
        where = ", ".join(f"{key} = {labels[key][row]:g}" for key in keys if key != "part")
        raise readings.error(row, f"the model measures nothing at {where}; see [observe]")
    return np.asarray(entries)


def _scaled(labels: Labels, model_labels: Labels, keys: list[str]) -> Vector:
    """Return a row for each reading, in which a label that matches is within `TOLERANCE`.

    The coordinates share their largest range. Frequencies, which may span decades, are compared
    by their ratio.
    """
    size = max((np.ptp(model_labels[axis]) for axis in AXES if axis in keys), default=0.0)
    columns = []
    for key in keys:
        column = labels[key]
        if key == "frequency":
            column = np.log(np.maximum(column, np.finfo(float).tiny))
        elif key in SOURCE_AXES:
            sources = [model_labels[axis] for axis in SOURCE_AXES if axis in keys]
            column = column / (max(size, np.ptp(np.nan_to_num(sources), axis=1).max()) or 1.0)
        elif key in AXES:
            column = column / (size or 1.0)
        elif key not in _COUNTED:
            column = column / (np.ptp(model_labels[key]) or 1.0)
        columns.append(np.nan_to_num(column, nan=_NO_NUMBER) if key in _OF_EXPERIMENTS else column)
    return np.column_stack(columns)


def _require_one_experiment_each(
    readings: Readings, model_labels: Labels, keys: list[str], of_entries: Vector
) -> None:
    """Refuse readings whose columns leave open which of two experiments they belong to."""
    lacking = [key for key in _OF_EXPERIMENTS if key in model_labels and key not in keys]
    if not any(len(np.unique(model_labels[key])) > 1 for key in lacking):
        return
    order = np.lexsort(of_entries.T)
    is_alike = ~np.diff(of_entries[order], axis=0).any(axis=1)
    for key in lacking:
        column = np.nan_to_num(model_labels[key], nan=_NO_NUMBER)[order]
        if np.diff(column)[is_alike].any():
            raise InputError(f"{readings.path} needs a column '{key}'")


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
        # Where the model does not label its experiments, their numbers stand for the labels.
        is_implied = (
            key in _OF_EXPERIMENTS and "experiment" in labels and "experiment" in model_labels
        )
        if key in model_labels or key in ignored or is_averaged or is_implied:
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
        elif key not in _OF_EXPERIMENTS and np.ptp(column) > 0:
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
    if is_field(model):
        order = _in_file_order(columns)
        columns = {key: column[order] for key, column in columns.items()}
    if "part" in columns:
        columns = _with_parts_side_by_side(columns)
    is_named = "sensor" in columns and bool(names)
    if is_named:
        columns = {key: column for key, column in columns.items() if key not in AXES}

    def cells(key: str) -> list[str]:
        values = columns[key].tolist()
        if key == "sensor" and is_named:
            return [never_a_formula(names[int(number) - 1]) for number in values]
        return [repr(value).removesuffix(".0") for value in values]

    def write() -> None:
        with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(columns)
            writer.writerows(zip(*map(cells, columns), strict=True))

    on_root(comm, write)


def _with_parts_side_by_side(columns: Labels) -> Labels:
    """Return a row for each complex reading. A real one among them has no imaginary part."""
    is_real = columns["part"] == 1
    values = columns["value"]
    next_is_imaginary = np.append(~is_real[1:], False)
    imag = np.where(next_is_imaginary, np.roll(values, -1), np.nan)
    labels = {
        key: column
        for key, column in columns.items()
        if key not in ("part", "value") and not (key in _OF_EXPERIMENTS and np.isnan(column).any())
    }
    return {
        key: column[is_real] for key, column in (labels | {"real": values, "imag": imag}).items()
    }


def _in_file_order(labels: Labels) -> Indices:
    """Return the entries of all ranks' gathered labels, in the order of a file."""
    return np.argsort(_places_in_file(labels, MPI.COMM_SELF))


def _places_in_file(labels: Labels, comm: MPI.Comm) -> Indices:
    """Return the place in a file of each of this rank's entries. This is collective."""
    keys = np.column_stack([labels[name] for name in _FASTEST_FIRST if name in labels])
    sizes = largest(comm, np.abs(keys).max(axis=0, initial=0))
    scaled = keys / np.where(sizes > 0, sizes, 1.0)
    return sorted_places(comm, np.round(scaled, 10))
