"""Matching the readings of a file to the entries of a model's data, and writing such files."""

from pathlib import Path

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray
from scipy.spatial import KDTree

from inverse_fem.core.errors import InputError
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.parallel import on_root, together
from inverse_fem.core.spaces import Vector
from inverse_fem.io.arrays import read_array
from inverse_fem.io.atomic import replacing
from inverse_fem.report.data_labels import data_labels, gathered, is_field
from inverse_fem.study.data.readings import TOLERANCE, Readings


def match(readings: Readings, model: ForwardModel) -> tuple[Vector, Vector | None]:
    """The data in the model's layout, NaN where there is no row, and its deviations."""
    space = model.data_space
    wanted = gathered(model, data_labels(model))
    start, values = space.offset, readings.values
    entries = _in_file_order(wanted) if is_field(model) else np.arange(space.dimension)
    with together(model.comm):
        if values is None:
            count = getattr(space, "count", 1)
            shape = (count, space.dimension // count) if is_field(model) else space.shape
            shape = tuple(n for n in shape if n > 1) or (1,)
            values = read_array(readings.path, shape, readings.variable).ravel()
        elif readings.labels or readings.names:
            entries = _entries(readings, wanted)
        elif len(values) != len(entries):
            need = f"the model needs {len(entries)}; or add columns that say where they are from"
            raise InputError(f"{readings.path} has {len(values)} values, but {need}")

    def arranged(column: Vector) -> Vector:
        whole = np.full(space.dimension, np.nan)
        whole[entries] = column
        return whole[start : start + space.size].copy()

    return arranged(values), None if readings.deviations is None else arranged(readings.deviations)


def _entries(readings: Readings, wanted: dict[str, Vector]) -> NDArray[np.intp]:
    """The entry of the model's data that each row holds."""
    path, labels, names = readings.path, dict(readings.labels), readings.names
    if "sensor" in wanted and names and all(map(str.isdecimal, names)):
        labels["sensor"] = np.array(names, dtype=float)
    if names and "x" not in labels and "sensor" not in labels:
        raise InputError(
            f"{path} has no coordinates, so '{names[0]}' is taken for a sensor's name; give the "
            "sensors in observe.sensors, or call the columns x, y, z, time and value"
        )
    for name, column in labels.items():
        if name not in wanted and np.ptp(column) > 0:
            raise InputError(f"{path}: the column '{name}' varies, but the model has none")
    keys = [name for name in wanted if name in labels or np.ptp(wanted[name]) > 0]
    if missing := [name for name in keys if name not in labels]:
        raise InputError(f"{path} needs a column '{missing[0]}'")
    size = max((np.ptp(wanted[axis]) for axis in "xyz" if axis in wanted), default=0.0)
    scales = [(size if key in "xyz" else np.ptp(wanted[key])) or 1.0 for key in keys]
    ours, theirs = (np.column_stack([t[key] for key in keys]) / scales for t in (wanted, labels))
    distance, entries = KDTree(ours).query(theirs, p=np.inf)
    for lost in np.flatnonzero(distance > TOLERANCE)[:1]:
        where = ", ".join(f"{key} = {labels[key][lost]:g}" for key in keys)
        raise readings.error(lost, f"the model measures nothing at {where}; see [observe]")
    order = np.argsort(entries, kind="stable")
    for twice in np.flatnonzero(np.diff(entries[order]) == 0)[:1]:
        why = f"repeats the place and time of row {readings.rows[order[twice]]}; give their mean"
        raise readings.error(order[twice + 1], why)
    return np.asarray(entries)


def write_readings(path: Path, model: ForwardModel, data: Vector, comm: MPI.Comm) -> None:
    """Write data as a long table. Collective."""
    columns = gathered(model, {**data_labels(model), "value": data})
    order = _in_file_order(columns) if is_field(model) else slice(None)

    def write() -> None:
        with replacing(path) as scratch, scratch.open("w") as file:
            file.write(",".join(columns) + "\n")
            rows = np.column_stack(list(columns.values()))[order].tolist()
            file.writelines(
                ",".join(repr(v).removesuffix(".0") for v in row) + "\n" for row in rows
            )

    on_root(comm, write)


def _in_file_order(labels: dict[str, Vector]) -> NDArray[np.intp]:
    """By time or experiment, then z, y, x, and component."""
    fastest_first = ("component", "sensor", "x", "y", "z", "time", "experiment")
    keys = [labels[name] for name in fastest_first if name in labels]
    return np.lexsort([np.round(key / (np.abs(key).max() or 1.0), 10) for key in keys])
