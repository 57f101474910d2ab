"""What a measurement file or a sensor file says, before it meets a model.

A long table has a column of values, and columns that say where and when each row was measured.
A wide table has a column for each sensor. A table without a header is a plain array.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from inverse_fem.core.errors import InputError, suggestion
from inverse_fem.core.spaces import Vector
from inverse_fem.io.arrays import read_array, read_variables
from inverse_fem.io.tables import Table, column_name, read_table

TOLERANCE = 1e-4
"""How far apart two coordinates or times may be and still match, as a share of their range."""

_ARRAY_SUFFIXES = (".npy", ".npz", ".mat")
_AXIS = r"(pos_?|position_)?{}(_(m|mm|cm|km|pos|position|coord|coordinate))?"
_ROLES = {
    "time": r"(time|times|zeit|elapsed_time)(_.*)?|t_(s|sec|min|h)|seconds",
    "experiment": r"experiment",
    "x": _AXIS.format("x") + "|easting",
    "y": _AXIS.format("y") + "|northing",
    "z": _AXIS.format("z"),
    "component": r"component",
    "sensor": r"(sensor|probe|well|station|thermocouple)(_?(name|id|no|number))?|name|id|label",
    "std": r"(std|stdev|stddev|sd|sigma|deviation|standard_deviation|uncertainty|error)(_.*)?",
    "value": r"values?|readings?|measurement|temperature|head",
}
_LABELS = ("time", "experiment", "x", "y", "z", "component")


@dataclass(frozen=True)
class Sensors:
    """Positions, with the file and the rows that they come from."""

    path: Path
    points: Vector
    rows: NDArray[np.int64]
    names: list[str] | None = None


@dataclass
class Readings:
    """The content of a data file, with one entry for each reading.

    Attributes:
        values: None for a plain array, which is read once its shape is known.
        labels: Where and when. For a plain array, only its distinct times, if it has them.
        names: The sensor of each reading.
        ignored: Columns that play no part.
    """

    path: Path
    variable: str | None = None
    values: Vector | None = None
    deviations: Vector | None = None
    rows: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))
    labels: dict[str, Vector] = field(default_factory=dict)
    names: list[str] | None = None
    ignored: list[str] = field(default_factory=list)

    @property
    def has_positions(self) -> bool:
        """Whether the rows have coordinates."""
        return "x" in self.labels

    def sensors(self) -> Sensors:
        """The distinct positions, in an order that does not depend on that of the rows."""
        points = np.column_stack([self.labels[axis] for axis in "xyz" if axis in self.labels])
        _, first = np.unique(points[:, ::-1], axis=0, return_index=True)
        reach = TOLERANCE * np.ptp(points, axis=0).max()
        rounded_twins = KDTree(points[first]).query_pairs(reach, p=np.inf, output_type="ndarray")
        first = np.delete(first, rounded_twins[:, 1])
        return Sensors(self.path, points[first], self.rows[first])

    def times(self, start: float) -> Vector:
        """The distinct times. Those that differ by rounding alone are one."""
        if len(early := np.flatnonzero(self.labels["time"] < start)):
            raise self.error(early[0], f"the time is before the start, {start:g}")
        times = np.unique(self.labels["time"])
        return times[np.append(True, np.diff(times) > 1e-7 * (times[-1] - start))]

    def place(self, sensors: Sensors) -> None:
        """Give coordinates to rows that name their sensor."""
        if self.names is None or self.has_positions:
            return
        known = sensors.names or [str(number + 1) for number in range(len(sensors.points))]
        index = {name: number for number, name in enumerate(known)}
        for row, name in enumerate(self.names):
            if name not in index:
                advice = suggestion(name, known[:30]) if sensors.names else "they are numbered"
                raise self.error(row, f"{sensors.path.name} has no sensor '{name}'; {advice}")
        points = sensors.points[[index[name] for name in self.names]]
        self.labels |= dict(zip("xyz", points.T, strict=False))

    def error(self, index: int | np.integer[Any], why: str) -> InputError:
        """An error to raise about one reading."""
        return InputError(f"{self.path}, row {self.rows[index]}: {why}")


def read_readings(path: Path, variable: str | None = None, sheet: str | None = None) -> Readings:
    """Read a data file; ``variable`` names an array, or the column of values."""
    if path.suffix.lower() in _ARRAY_SUFFIXES:
        return _from_arrays(path, variable)
    table = read_table(path, sheet)
    if not table.columns:
        return Readings(path)
    numeric = [name for i, name in enumerate(table.columns) if i not in table.text_columns]
    roles = _roles(path, table.columns, numeric, variable)
    labels = {role: _complete(table, roles[role]) for role in _LABELS if role in roles}
    unused = [name for name in table.columns if name not in roles.values()]
    spare = [name for name in unused if name in numeric]
    long = "x" in roles or "sensor" in roles
    if "value" not in roles and long and len(spare) == 1:
        roles["value"] = spare.pop()
    if "value" not in roles and (long or not spare):
        raise InputError(f"{path}: call the readings' column 'value', or set data.variable")
    deviations = _column(table, roles["std"]) if "std" in roles else None
    if "value" in roles:
        unused = [name for name in unused if name != roles["value"]]
        if unused and not long:
            raise InputError(
                f"{path}: no column says where the readings are from, and '{unused[0]}' is not "
                "understood; call the columns x, y and z, or sensor"
            )
        values, names = _column(table, roles["value"]), _names(table, roles)
        readings = Readings(path, variable, values, deviations, table.rows, labels, names, unused)
    else:
        values = table.numbers([table.columns.index(name) for name in spare]).ravel()
        count = len(spare)
        readings = Readings(
            path,
            values=values,
            deviations=None if deviations is None else deviations.repeat(count),
            rows=table.rows.repeat(count),
            labels={role: column.repeat(count) for role, column in labels.items()},
            names=spare * len(table.rows),
            ignored=[name for name in unused if name not in spare],
        )
    if readings.deviations is not None:
        for bad in np.flatnonzero(~(readings.deviations > 0) & ~np.isnan(values))[:1]:
            raise readings.error(bad, "the standard deviation must be a positive number")
    return readings


def read_sensors(path: Path, sheet: str | None = None) -> Sensors:
    """Read positions: columns x, y, z and perhaps names, or a plain array of rows."""
    if path.suffix.lower() in _ARRAY_SUFFIXES:
        points = read_array(path)
        points = points.reshape(len(points), -1)
        points = points.T if len(points) <= 3 < points.shape[1] else points
        return Sensors(path, points, np.arange(1, len(points) + 1))
    table = read_table(path, sheet)
    if not table.columns:
        if table.text_columns or table.values.shape[1] > 3 or np.isnan(table.values).any():
            raise InputError(f"{path} needs a header that names the columns: name, x, y, z")
        return Sensors(path, table.values, table.rows)
    roles = _roles(path, table.columns, [], None)
    if "x" not in roles:
        raise InputError(f"{path} needs a column 'x'; it has {', '.join(table.columns)}")
    if "sensor" not in roles and len(table.text_columns) == 1:
        roles["sensor"] = table.columns[table.text_columns[0]]
    names, seen = _names(table, roles), dict[str, int]()
    for index, name in enumerate(names or []):
        if seen.setdefault(name, index) != index:
            raise table.error(index, f"repeats the name of row {table.rows[seen[name]]}")
    points = np.column_stack([_complete(table, roles[axis]) for axis in "xyz" if axis in roles])
    return Sensors(path, points, table.rows, names)


def _from_arrays(path: Path, variable: str | None) -> Readings:
    """Arrays named like the columns of a long table; or one array, perhaps with its times."""
    arrays = {column_name(name): array.ravel() for name, array in read_variables(path).items()}
    roles = _roles(path, list(arrays), list(arrays), variable and variable.rpartition(".")[2])
    labels = {role: arrays[roles[role]] for role in _LABELS if role in roles}
    for role, column in labels.items():
        if not (np.isrealobj(column) and np.isfinite(column).all()):
            raise InputError(f"{path}: '{roles[role]}' must hold finite numbers")
    values = arrays.get(roles.get("value", ""))
    if values is not None and "x" in labels and {len(c) for c in labels.values()} == {len(values)}:
        deviations = arrays[roles["std"]] if "std" in roles else None
        if deviations is not None and len(deviations) != len(values):
            raise InputError(f"{path}: '{roles['std']}' needs one entry for each reading")
        return Readings(path, variable, values, deviations, np.arange(len(values)) + 1, labels)
    times = labels.get("time")
    if times is None:
        return Readings(path, variable)
    if np.any(np.diff(times) <= 0):
        raise InputError(f"{path}: '{roles['time']}' must increase")
    return Readings(path, variable, rows=np.arange(len(times)) + 1, labels={"time": times})


def _roles(path: Path, names: Any, numeric: list[str], variable: str | None) -> dict[str, str]:
    """The column that plays each role."""
    roles = {} if variable is None else {"value": column_name(variable)}
    if variable is not None and roles["value"] not in names:
        raise InputError(f"{path} has no '{variable}'; {suggestion(variable, names)}")
    for role, pattern in _ROLES.items():
        found = [n for n in names if re.fullmatch(pattern, n) and n not in roles.values()]
        found = [role] if role in found else found
        if len(found) > 1 and role not in ("sensor", "value"):
            raise InputError(f"{path}: '{found[0]}' and '{found[1]}' could both be the {role}")
        if found and (len(found) == 1 or role == "sensor"):
            roles.setdefault(role, found[0])
    # A lone T is the temperature; beside other readings it is the time.
    spare = [name for name in numeric if name not in roles.values()]
    if "t" in spare and "time" not in roles and ("value" in roles or len(spare) > 1):
        roles["time"] = "t"
    return roles


def _names(table: Table, roles: dict[str, str]) -> list[str] | None:
    cells = table.text_column(roles["sensor"]) if "sensor" in roles else None
    return cells and [column_name(cell.removesuffix(".0")) for cell in cells]


def _column(table: Table, name: str) -> Vector:
    return table.numbers([table.columns.index(name)])[:, 0]


def _complete(table: Table, name: str) -> Vector:
    if table.columns.index(name) in table.text_columns:
        raise table.error(0, f"the column '{name}' needs plain numbers, not text or clock times")
    column = _column(table, name)
    for blank in np.flatnonzero(~np.isfinite(column))[:1]:
        raise table.error(int(blank), f"the column '{name}' needs a number")
    return column
