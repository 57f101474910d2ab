"""This reads a measured profile: values along an axis, such as a temperature log of a well."""

import numpy as np

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.io.tables.readings.series import read_values
from inverse_fem.io.tables.roles.channels import value_column
from inverse_fem.io.tables.roles.columns import Columns
from inverse_fem.io.tables.roles.names import Names
from inverse_fem.io.tables.roles.options import ColumnName
from inverse_fem.io.tables.roles.recognition import find_roles, other_first_axis


def read_profile(
    columns: Columns, axis: str, name: ColumnName | None, stated_unit: str | None
) -> tuple[Vector, Vector]:
    """Return the positions and the values of a profile, in the problem's units and without gaps.

    Args:
        columns: The table.
        axis: "x", "y" or "z".
        name: The column of values. None means the only one beside the positions.
        stated_unit: The unit of that column, in place of the one that the file states.
    """
    of_values = None if name is None else columns.require(name)
    free = [position for position in columns.positions if position != of_values]
    of_positions = _column_of_positions(columns, axis, free)
    if of_values is None:
        free.remove(of_positions)
        of_values = value_column(columns, free, by_heading=False, key="column")

    positions = columns.coordinate(of_positions, axis, "length")
    values, rows, _ = read_values(columns, of_values, stated_unit)
    unplaced = rows[np.isnan(positions[rows])]
    if len(unplaced):
        raise columns.table.error(unplaced[0], f"the column '{axis}' needs a number")
    if 2 * len(np.unique(positions[rows])) <= len(rows):
        remedy = f"choose one profile's rows with {columns.options.key('where')}"
        raise InputError(f"{columns.path} has several values at each position; {remedy}")
    return positions[rows], values[rows]


def _column_of_positions(columns: Columns, axis: str, free: list[int]) -> int:
    if not columns.table.columns and axis not in columns.options.columns:
        return free[0]
    taken = [position for position in columns.positions if position not in free]
    found = find_roles(columns, Names([]), taken).get(axis)
    if found is None:
        found = other_first_axis(columns, free)
    if found is None:
        remedy = f"call one '{axis}', or set {columns.options.key('columns')}.{axis}"
        raise InputError(f"{columns.path} has no column of positions; {remedy}")
    return found
