"""A measured series, such as the temperature of the air or a pump's rate."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.study.data.columns import Columns

_OVERHANG = 1.001  # a series holds its last value for one of its steps, and a rounding error


@dataclass(frozen=True)
class Series:
    """Values at times that never decrease, in the problem's units. A time twice is a jump.

    Attributes:
        name: The column's heading.
        unit: Of the values, or "" if it is not known.
    """

    path: Path
    name: str
    times: Vector
    values: Vector
    unit: str

    def __call__(self, time: Any) -> Any:
        """The value at any time, by linear interpolation."""
        return np.interp(time, self.times, self.values)

    def require(self, start: float, end: float) -> None:
        """Refuse a span that the series misses by more than its first or its last step."""
        first, last = self.times[0], self.times[-1]
        steps = np.diff(np.unique(self.times))
        before, after = _OVERHANG * steps[[0, -1]] if len(steps) else (np.inf, np.inf)
        if start < first - before or end > last + after:
            raise InputError(
                f"{self.path}: {self.name!r} covers the times {first:g} to {last:g},"
                f" but the problem runs from {start:g} to {end:g}"
            )


def series_from(columns: Columns, position: int, times: Vector, unit: str | None) -> Series:
    """One column over these times. Gaps are bridged."""
    name = columns.headings[position].text
    own = columns.unit(position) if unit is None else columns.parsed_unit(unit)
    values = columns.converted(columns.numbers(position), position, own, None)
    columns.record(position, "value", values, own)

    rows = np.flatnonzero(~np.isnan(values))
    if not len(rows):
        raise InputError(f"{columns.path}: {name!r} holds no values")
    for blank in rows[np.isnan(times[rows])][:1]:
        raise columns.table.error(blank, "the column 'time' needs a number")
    rows = rows[np.argsort(times[rows], kind="stable")]
    for third in rows[2:][times[rows[2:]] == times[rows[:-2]]][:1]:
        remedy = f"choose one record's rows with {columns.options.key('where')}"
        raise columns.table.error(third, f"is the third row at one time; {remedy}")
    return Series(columns.path, name, times[rows], values[rows], columns.problem_unit(own))
