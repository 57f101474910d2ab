"""This checks that the rows of each record follow each other in time."""

import warnings

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.spaces import Vector
from inverse_fem.io.tables.cells.sheet import RowError

type Records = NDArray[np.intp] | None
"""This has the number of each row's record, or is None if all rows are one record."""


def rows_of_records(times: Vector, records: Records) -> list[NDArray[np.intp]]:
    """Return the rows of each record from the oldest on, without the blank ones.

    A record in which most steps go back is taken to start with its newest row.
    """
    rows = np.flatnonzero(~np.isnan(times))
    parts = [rows]
    if records is not None:
        rows = rows[np.argsort(records[rows], kind="stable")]
        parts = np.split(rows, np.flatnonzero(np.diff(records[rows])) + 1)
    return [part[::-1] if is_newest_first(times[part]) else part for part in parts]


def is_newest_first(times: Vector) -> bool:
    """Return whether most steps go back, and more than one does."""
    steps = np.diff(times)
    return bool(np.count_nonzero(steps < 0) > max(int(np.count_nonzero(steps > 0)), 1))


def check_order(times: Vector, records: Records, error: RowError, notes: list[str]) -> None:
    """Warn of a clock that goes back, and mention rows that are newest first in ``notes``."""
    if not (np.diff(times[~np.isnan(times)]) < 0).any():
        return
    is_reversed = False
    for rows in rows_of_records(times, records):
        goes_back = np.diff(times[rows]) < 0
        if goes_back.any():
            step = goes_back.argmax()
            why = (
                "the clock goes back, and the rows are used in the order of their times; if it "
                "was reset, correct the times, and otherwise sort the rows"
            )
            warnings.warn(str(error(int(rows[step : step + 2].max()), why)), stacklevel=2)
            return
        is_reversed |= len(rows) > 1 and bool(rows[0] > rows[-1])
    if is_reversed:
        notes.append("The newest row comes first")
