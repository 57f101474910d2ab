"""Where the sensors are: from a table of names and coordinates, or a plain array of rows."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.io.arrays import read_array
from inverse_fem.study.data.columns import Columns
from inverse_fem.study.data.names import Names
from inverse_fem.study.data.roles import find_roles, other_first_axis


@dataclass(frozen=True)
class Sensors:
    """Positions, with the file and the rows that they come from.

    Attributes:
        names: As they were written.
        quantities: What each one measures, if a column "quantity" says so.
    """

    path: Path
    points: Vector
    rows: NDArray[np.int64]
    names: list[str] | None = None
    quantities: list[str] | None = None

    def error(self, index: int, why: str) -> InputError:
        """An error to raise about one sensor."""
        return InputError(f"{self.path}, row {self.rows[index]}: {why}")


def sensors_from_array(path: Path) -> Sensors:
    """A row for each sensor; or a column for each, if there are more than three."""
    points = read_array(path)
    points = points.reshape(len(points), -1)
    points = points.T if len(points) <= 3 < points.shape[1] else points
    return Sensors(path, points, np.arange(1, len(points) + 1))


def sensors_from_table(columns: Columns) -> Sensors:
    """The columns x, y and z, and perhaps names and quantities."""
    table = columns.table
    roles = find_roles(columns, Names([])) if table.columns else _roles_by_position(columns)
    free = [position for position in columns.positions if position not in roles.values()]
    if "x" not in roles and (first := other_first_axis(columns, free)) is not None:
        roles["x"] = first
    if not (axes := [roles[axis] for axis in "xyz" if axis in roles]):
        headings = ", ".join(heading.text for heading in columns.headings)
        raise InputError(f"{table.path} needs a column 'x'; it has {headings}")
    texts = [position for position in free if not columns.is_numeric(position)]
    if "sensor" not in roles and len(texts) == 1:
        roles["sensor"] = texts[0]

    points = np.column_stack(
        [columns.coordinate(p, a, "length") for a, p in zip("xyz", axes, strict=False)]
    )
    for row, axis in np.argwhere(np.isnan(points))[:1]:
        raise table.error(row, f"the column {columns.headings[axes[axis]].text!r} needs a number")
    quantities = None
    if "quantity" in roles and _is_stated(columns, roles["quantity"]):
        quantities = table.cells(roles["quantity"])
        columns.record(roles["quantity"], "quantity")
    names = _names(columns, roles["sensor"], quantities) if "sensor" in roles else None
    return Sensors(table.path, points, table.rows, names, quantities)


def _is_stated(columns: Columns, position: int) -> bool:
    """A column "kind" may as well give each sensor's make."""
    return columns.headings[position].name == "quantity" or "quantity" in columns.options.columns


def _roles_by_position(columns: Columns) -> dict[str, int]:
    """Without a header: perhaps a column of names, then up to three coordinates."""
    if columns.options.columns:
        return find_roles(columns, Names([]))
    names, axes = columns.table.text_columns, [*filter(columns.is_numeric, columns.positions)]
    if len(names) > 1 or len(axes) > 3 or np.isnan(columns.table.values[:, axes]).all(0).any():
        raise InputError(f"{columns.path} needs a header that names the columns: name, x, y, z")
    return dict(zip("xyz", axes, strict=False))


def _names(columns: Columns, position: int, quantities: list[str] | None) -> list[str]:
    """The names. One that stands for several quantities is followed by each."""
    columns.record(position, "sensor")
    names = [cell.removesuffix(".0") for cell in columns.table.cells(position)]
    if quantities and len(set(names)) < len(names):
        cells, which = columns.labels(position)
        repeated = np.bincount(which, minlength=len(cells))[which] > 1
        names = [
            f"{n} {q}" if r else n for n, q, r in zip(names, quantities, repeated, strict=True)
        ]
    seen: dict[str, int] = {}
    for index, name in enumerate(names):
        if (first := seen.setdefault(name, index)) != index:
            raise columns.table.error(index, f"repeats the name of row {columns.table.rows[first]}")
    return names
