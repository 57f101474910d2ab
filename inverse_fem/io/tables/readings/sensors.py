"""This reads where the sensors are, from a table of names and coordinates or a plain array."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.io.arrays import read_array
from inverse_fem.io.tables.roles.columns import Columns
from inverse_fem.io.tables.roles.names import Names
from inverse_fem.io.tables.roles.recognition import (
    AXES,
    find_roles,
    other_first_axis,
    states_quantity,
)


@dataclass(frozen=True)
class Sensors:
    """These are the sensors' positions, with the file and the rows that they come from.

    Attributes:
        path: The file.
        points: A row of coordinates for each sensor.
        rows: The number of each sensor's row in the file.
        names: The names as they were written, if there are any.
        quantities: What each sensor measures, if a column "quantity" says so.
    """

    path: Path
    points: Vector
    rows: NDArray[np.int64]
    names: list[str] | None = None
    quantities: list[str] | None = None

    def error(self, index: int, why: str) -> InputError:
        """Return an error to raise about one sensor."""
        return InputError(f"{self.path}, row {self.rows[index]}: {why}")


def sensors_from_array(path: Path) -> Sensors:
    """Read an array with a row for each sensor, or a column for each of more than three."""
    points = read_array(path)
    points = points.reshape(len(points), -1)
    if len(points) <= 3 < points.shape[1]:
        points = points.T
    return Sensors(path, points, np.arange(1, len(points) + 1))


def sensors_from_table(columns: Columns) -> Sensors:
    """Read a table with the columns x, y and z, and perhaps names and quantities."""
    table = columns.table
    roles = _sensor_roles(columns)
    positions = [roles[axis] for axis in AXES if axis in roles]
    if not positions:
        headings = ", ".join(heading.text for heading in columns.headings)
        raise InputError(f"{table.path} needs a column 'x'; it has {headings}")

    coordinates = [
        columns.coordinate(position, axis, "length")
        for axis, position in zip(AXES, positions, strict=False)
    ]
    points = np.column_stack(coordinates)
    blanks = np.argwhere(np.isnan(points))
    if len(blanks):
        row, index = blanks[0]
        heading = columns.headings[positions[index]].text
        raise table.error(row, f"the column {heading!r} needs a number")

    quantities = None
    if "quantity" in roles and states_quantity(columns, roles["quantity"]):
        quantities = table.cells(roles["quantity"])
        columns.record(roles["quantity"], "quantity")
    names = None
    if "sensor" in roles:
        names = _read_names(columns, roles["sensor"], quantities)
    return Sensors(table.path, points, table.rows, names, quantities)


def _sensor_roles(columns: Columns) -> dict[str, int]:
    """Return the roles in a table of sensors. Its only other column of text holds the names."""
    if columns.table.columns or columns.options.columns:
        roles = find_roles(columns, Names([]))
    else:
        roles = _axes_by_position(columns)
    free = [position for position in columns.positions if position not in roles.values()]
    if "x" not in roles:
        first_axis = other_first_axis(columns, free)
        if first_axis is not None:
            roles["x"] = first_axis
    texts = [position for position in free if not columns.is_numeric(position)]
    if "sensor" not in roles and len(texts) == 1:
        roles["sensor"] = texts[0]
    return roles


def _axes_by_position(columns: Columns) -> dict[str, int]:
    """Return the axes of a table without a header, which may also have one column of names."""
    numeric = columns.numeric(columns.positions)
    has_blank_column = np.isnan(columns.table.values[:, numeric]).all(axis=0).any()
    if len(columns.table.text_columns) > 1 or len(numeric) > 3 or has_blank_column:
        raise InputError(f"{columns.path} needs a header that names the columns: name, x, y, z")
    return dict(zip(AXES, numeric, strict=False))


def _read_names(columns: Columns, position: int, quantities: list[str] | None) -> list[str]:
    """Return the names. One that stands for several quantities is followed by each of them."""
    table = columns.table
    columns.record(position, "sensor")
    cells = table.cells(position)
    names = [cell.removesuffix(".0") for cell in cells]
    if quantities:
        counts = Counter(cells)
        for row, cell in enumerate(cells):
            if counts[cell] > 1:
                names[row] += f" {quantities[row]}"

    first_rows: dict[str, int] = {}
    for row, name in enumerate(names):
        if name in first_rows:
            raise table.error(row, f"repeats the name of row {table.rows[first_rows[name]]}")
        first_rows[name] = row
    return names
