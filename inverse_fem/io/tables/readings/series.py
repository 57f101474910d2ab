"""This reads a measured series, such as the temperature of the air or a pump's rate."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.io.tables.clocks.clock import Clock
from inverse_fem.io.tables.clocks.times import Times, find_times, time_blocks
from inverse_fem.io.tables.roles.channels import value_column
from inverse_fem.io.tables.roles.columns import Columns, Indices
from inverse_fem.io.tables.roles.flags import unflagged_numbers
from inverse_fem.io.tables.roles.options import ColumnName

_OVERHANG = 1.001
"""A series holds its first and last values for this many steps: one, and a rounding error."""


@dataclass(frozen=True)
class Series:
    """A series has values at times that never decrease. A time that comes twice is a jump.

    Attributes:
        path: The file.
        name: The column's heading.
        times: The times, on the problem's axis.
        values: The values, in the problem's units.
        unit: The unit of the values, or "" if it is not known.
    """

    path: Path
    name: str
    times: Vector
    values: Vector
    unit: str

    def __call__(self, time: float | Vector) -> float | Vector:
        """Return the value at any time, by linear interpolation."""
        return np.interp(time, self.times, self.values)

    def require(self, start: float, end: float) -> None:
        """Refuse a span that the series misses by more than its first or its last step."""
        first = self.times[0]
        last = self.times[-1]
        steps = np.diff(np.unique(self.times))
        if not len(steps):
            return  # A single value holds for ever.
        if start < first - _OVERHANG * steps[0] or end > last + _OVERHANG * steps[-1]:
            raise InputError(
                f"{self.path}: {self.name!r} covers the times {first:g} to {last:g},"
                f" but the problem runs from {start:g} to {end:g}"
            )


class SeriesColumn:
    """This is a series in a table, whose times are found but are not yet on the problem's axis.

    Attributes:
        times: The times of the rows.
    """

    def __init__(self, columns: Columns, name: ColumnName | None) -> None:
        """Find the times of the named column, or of the table's only column of values."""
        if not columns.table.columns and "time" not in columns.options.columns:
            columns.options = replace(columns.options, columns={"time": 1})
        self._position = None if name is None else columns.require(name)
        if self._position is not None:
            blocks = time_blocks(columns, [self._position])
            columns = next((part for part in blocks if self._position in part.positions), columns)
        self._columns = columns
        self._free = [position for position in columns.positions if position != self._position]

        times = self._find_times(by_clock=False)
        if times is None:
            remedy = f"call one 'time', or set {columns.options.key('columns')}.time"
            raise InputError(f"{columns.path} has no column of times; {remedy}")
        self.times = times

    def read(self, clock: Clock, unit: str | None) -> Series:
        """Return the series on the clock's axis. ``unit`` replaces the one that the file states."""
        columns = self._columns
        if clock.is_running:
            self.times = self._find_times(by_clock=True) or self.times
        clock.settle([self.times])
        assert self.times.elapsed is not None

        position = self._position
        if position is None:
            free = [position for position in self._free if position not in self.times.positions]
            position = value_column(columns, free, by_heading=False, key="column")
        # The times may have been found twice, so only their last record is kept.
        recorded = min(2, len(self.times.positions))
        columns.source.columns = columns.source.columns[-recorded:]
        return _read_series(columns, position, self.times.elapsed, unit)

    def _find_times(self, by_clock: bool) -> Times | None:
        return find_times(self._columns, self._free, self._position is not None, by_clock)


def read_values(
    columns: Columns, position: int, stated_unit: str | None
) -> tuple[Vector, Indices, str]:
    """Return a column in the problem's units, the rows that hold a value, and their unit."""
    unit = columns.unit(position) if stated_unit is None else columns.parsed_unit(stated_unit)
    values = columns.converted(unflagged_numbers(columns, position), position, unit, None)
    columns.record(position, "value", values, unit)
    rows = np.flatnonzero(~np.isnan(values))
    if not len(rows):
        raise InputError(f"{columns.path}: {columns.headings[position].text!r} holds no values")
    return values, rows, columns.problem_unit(unit)


def _read_series(columns: Columns, position: int, times: Vector, stated_unit: str | None) -> Series:
    """Return one column over these times, without its gaps."""
    name = columns.headings[position].text
    values, rows, unit = read_values(columns, position, stated_unit)
    untimed = rows[np.isnan(times[rows])]
    if len(untimed):
        raise columns.table.error(untimed[0], "the column 'time' needs a number")

    rows = rows[np.argsort(times[rows], kind="stable")]
    times = times[rows]
    third_at_one_time = rows[2:][times[2:] == times[:-2]]
    if len(third_at_one_time):
        remedy = f"choose one record's rows with {columns.options.key('where')}"
        raise columns.table.error(third_at_one_time[0], f"is the third row at one time; {remedy}")
    return Series(columns.path, name, times, values[rows], unit)
