"""Matching the readings of a file to the entries of a model's data, and writing such files."""

import csv
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from inverse_fem.core.atomic import replacing
from inverse_fem.core.errors import InputError
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.parallel import largest, on_root, together
from inverse_fem.core.slabs import sorted_places
from inverse_fem.core.spaces import Vector
from inverse_fem.report.data_labels import data_labels, gathered, is_field
from inverse_fem.study.data.readings import TOLERANCE, Readings

_COUNTED = ("sensor", "experiment", "component")


def match(
    readings: Readings, model: ForwardModel, deviations: Vector | None = None
) -> tuple[Vector, Vector | None]:
    """Return the data in the model's layout, NaN where there is no row, and its deviations.

    ``deviations`` are those of one reading of each entry, for readings that bring none.
    """
    space = model.data_space
    if readings.array is not None:
        count = getattr(space, "count", 1)
        shape = (count, space.dimension // count) if is_field(model) else space.shape
        places = space.offset + np.arange(space.size)
        if is_field(model):
            places = _places_in_file(data_labels(model), space.comm)
        with together(model.comm):
            return readings.array(tuple(n for n in shape if n > 1) or (1,), places), deviations

    wanted = gathered(model, data_labels(model))
    entries = _in_file_order(wanted) if is_field(model) else np.arange(space.dimension)
    own, values = slice(space.offset, space.offset + space.size), readings.values
    with together(model.comm):
        assert values is not None
        if readings.labels or readings.sensor is not None:
            entries = _entries(readings, wanted)
        elif len(values) != len(entries):
            need = f"the model needs {len(entries)}; or add columns that say where they are from"
            raise InputError(f"{readings.path} has {len(values)} values, but {need}")
        kept = _without_repeats(readings, entries)

    def total(column: Vector) -> Vector:
        return np.bincount(entries[kept], column[kept], space.dimension)[own]

    counts = total(np.ones(len(values)))
    counts = np.where(counts > 0, counts, np.nan)
    if readings.deviations is None:
        return total(values) / counts, None if deviations is None else deviations / np.sqrt(counts)
    return total(values) / counts, np.sqrt(total(readings.deviations**2)) / counts


def _entries(readings: Readings, wanted: dict[str, Vector]) -> NDArray[np.intp]:
    """The entry of the model's data that each row holds."""
    from scipy.spatial import KDTree

    labels, keys = _shared_labels(readings, wanted)
    if not keys:
        return np.zeros(len(readings.rows), np.intp)
    size = max((np.ptp(wanted[axis]) for axis in "xyz" if axis in keys), default=0.0)
    scales = [(size if key in "xyz" else np.ptp(wanted[key])) or 1.0 for key in keys]
    scales = [1.0 if key in _COUNTED else scale for key, scale in zip(keys, scales, strict=True)]
    ours, theirs = (np.column_stack([t[key] for key in keys]) / scales for t in (wanted, labels))
    distance, entries = KDTree(ours, balanced_tree=False).query(theirs, p=np.inf)
    for lost in np.flatnonzero(distance > TOLERANCE)[:1]:
        where = ", ".join(f"{key} = {labels[key][lost]:g}" for key in keys)
        raise readings.error(lost, f"the model measures nothing at {where}; see [observe]")
    return np.asarray(entries)


def _shared_labels(
    readings: Readings, wanted: dict[str, Vector]
) -> tuple[dict[str, Vector], list[str]]:
    """The readings' labels, and those of them by which the model's entries are told apart."""
    path, labels, names = readings.path, dict(readings.labels), readings.names
    ignored: set[str] = set()
    if readings.sensor is not None and "sensor" in wanted:
        is_numbered = "x" not in wanted and all(map(str.isdecimal, names))
        if is_numbered or readings.are_sensors_known:
            numbers = (
                np.array(names, float) if is_numbered else np.arange(1, len(names) + 1, dtype=float)
            )
            labels["sensor"], ignored = numbers[readings.sensor], set("xyz")
    if "x" in labels and "x" in wanted and "sensor" not in labels:
        ignored = {"sensor"}
    if readings.sensor is not None and not labels.keys() & {"x", "sensor"}:
        raise InputError(
            f"{path} has no coordinates, so {names[0]!r} is taken for a sensor's name; give the "
            "sensors in observe.sensors, or call the columns x, y, z, time and value"
        )
    for name in labels.keys() - wanted.keys() - ignored:
        if np.ptp(labels[name]) > 0 and not (name == "time" and readings.averaged):
            remedy = '; for a steady state, set data.repeats = "mean"' * (name == "time")
            raise InputError(f"{path}: the column '{name}' varies, but the model has none{remedy}")

    keys = [name for name in wanted if name in labels or np.ptp(wanted[name]) > 0]
    keys = [name for name in keys if name not in ignored]
    for missing in (name for name in keys if name not in labels):
        raise InputError(f"{path} needs a column '{missing}'")
    return labels, keys


def _without_repeats(readings: Readings, entries: NDArray[np.intp]) -> NDArray[np.intp]:
    """The readings that count. A gap does not, nor one that an overlapping file repeats."""
    assert readings.values is not None
    kept = np.flatnonzero(~np.isnan(readings.values))
    if readings.averaged or np.bincount(entries[kept], minlength=1).max() <= 1:
        return kept
    kept = kept[np.argsort(entries[kept], kind="stable")]
    repeats = np.flatnonzero(np.diff(entries[kept]) == 0)
    earlier, later = kept[repeats], kept[repeats + 1]
    is_copy = np.zeros(len(repeats), bool)
    if readings.files is not None:
        is_copy = readings.values[earlier] == readings.values[later]
        is_copy &= readings.files[earlier] != readings.files[later]
    for first, second in zip(earlier[~is_copy], later[~is_copy], strict=True):
        file = readings.file_of(first)
        other = "" if file == readings.file_of(second) else f" of {file.name}"
        why = f"repeats the place and time of row {readings.rows[first]}{other}"
        remedy = 'set data.repeats = "mean", or choose rows with data.where'
        raise readings.error(second, f"{why}; {remedy}")
    return np.delete(kept, repeats + 1)


def write_readings(
    path: Path, model: ForwardModel, data: Vector, comm: MPI.Comm, names: Sequence[str] = ()
) -> None:
    """Write data as a long table. Numbered sensors get ``names``, and no place. Collective."""
    columns = gathered(model, {**data_labels(model), "value": data})
    order = _in_file_order(columns) if is_field(model) else slice(None)
    is_named = "sensor" in columns and bool(names)
    columns = {key: each for key, each in columns.items() if not (is_named and key in "xyz")}

    def cells(key: str) -> list[str]:
        values = columns[key][order].tolist()
        if key == "sensor" and is_named:
            return [_as_text(names[int(number) - 1]) for number in values]
        return [repr(value).removesuffix(".0") for value in values]

    def write() -> None:
        with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(columns)
            writer.writerows(zip(*map(cells, columns), strict=True))

    on_root(comm, write)


def _as_text(name: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@")) else name


def _in_file_order(labels: dict[str, Vector]) -> NDArray[np.intp]:
    """The entries that all ranks hold together, in the order of a file."""
    return np.argsort(_places_in_file(labels, MPI.COMM_SELF))


def _places_in_file(labels: dict[str, Vector], comm: MPI.Comm) -> NDArray[np.intp]:
    """Of this rank's entries: by time or experiment, then z, y, x, and component. Collective."""
    fastest_first = ("component", "sensor", "x", "y", "z", "time", "experiment")
    keys = np.column_stack([labels[name] for name in fastest_first if name in labels])
    sizes = largest(comm, np.abs(keys).max(axis=0, initial=0))
    return sorted_places(comm, np.round(keys / np.where(sizes > 0, sizes, 1.0), 10))
