"""This parses a column of dates and clock times into `Stamps`.

The digits of all cells of one shape are read as arrays, so a million cells take about a second.
A date such as 01/02/24 is kept in every order that is possible, and `timeline` chooses among them.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.spaces import Vector
from inverse_fem.io.files import excerpt
from inverse_fem.io.tables.cells.sheet import RowError
from inverse_fem.io.tables.clocks.formats import (
    DAY,
    HOUR,
    MINUTE,
    MONTHS,
    TO_SHAPE,
    ZONES,
    match_shape,
    offset_in_heading,
)

ORDERS = ("day-first", "month-first", "year-first")
"""A date of three numbers is in one of these orders."""

_CENTURY_PIVOT = 69
"""As in POSIX, the year 68 is 2068, and 69 is 1969."""

_NUMERIC_PARTS = (
    *("year", "month", "day", "first", "second", "third"),
    *("days", "hours", "minutes", "seconds", "zone_hours", "zone_minutes"),
)
"""These groups of a format hold whole numbers."""

_ELAPSED_HINT = re.compile(r"elapsed|duration|since|relativ|stopwatch|dauer")
"""Under a heading with one of these, times count from the start and not from midnight."""

_HOURS_HINT = re.compile(r"h{1,2}:m{1,2}(?![m:])|h:min")
"""A heading with this says that ``12:30`` is hours and minutes."""

_MINUTES_HINT = re.compile(r"(?<![hm:])(m{1,2}|min):s")
"""A heading with this says that ``12:30`` is minutes and seconds."""


@dataclass(frozen=True)
class Stamps:
    """Stamps are the dates and clock times of a column. NaN marks a blank cell.

    Attributes:
        days: The days since 1970, for each of `ORDERS` in which all the dates exist. It is None
            if there are no dates.
        seconds: The seconds since midnight, as the clock showed them.
        offsets: How far the clock was ahead of UTC, in seconds, if the file says.
        is_duration: Whether these are times since the start, and not times of day.
        error: This returns the error to raise about a row.
        has_dots: Whether the dates are like 03.04.2024, and so most likely day-first.
        zone_name: What the file says of its zone, if that gives no ``offsets``.
    """

    days: dict[str, Vector] | None
    seconds: Vector
    offsets: Vector | None
    is_duration: bool
    error: RowError
    has_dots: bool = False
    zone_name: str = ""

    def on(self, dates: "Stamps") -> "Stamps":
        """Return these times of day, on the dates of another column."""
        return replace(self, days=dates.days, is_duration=False, has_dots=dates.has_dots)


def parse_stamps(cells: Sequence[str], error: RowError, hint: str = "") -> Stamps:
    """Parse a column's cells.

    Args:
        cells: The dates or clock times. Some may be blank.
        error: This returns the error to raise about a cell.
        hint: The column's heading and unit. It may give the zone, say that the times are elapsed
            ones, or tell ``mm:ss`` from ``hh:mm``.
    """
    hint = hint.lower()
    parts = _Parts(cells, error)
    is_dated = parts.has("year") | parts.has("first")
    if is_dated.any():
        parts.refuse(parts.is_filled & ~is_dated, "has no date, but other rows have one")
    offsets = _offsets(parts, hint)
    hours = _hours_since_midnight(parts)
    seconds = HOUR * hours + MINUTE * parts.or_zero("minutes") + parts.or_zero("seconds")

    if is_dated.any():
        parts.refuse(seconds > DAY, "is no time of day")
        days = _days_by_order(parts)
        is_duration = False
    else:
        has_two_numbers = parts.has("hours") & ~parts.has("seconds") & ~parts.has("am_pm")
        if has_two_numbers.any() and _are_minutes(parts, hours, has_two_numbers, hint):
            seconds = np.where(has_two_numbers, seconds / 60, seconds)
        seconds = seconds + DAY * parts.or_zero("days")
        days = None
        is_duration = bool(_ELAPSED_HINT.search(hint) or parts.has("days").any())

    seconds = np.where(parts.is_filled, seconds + parts.or_zero("fraction"), np.nan)
    return Stamps(days, seconds, offsets, is_duration, error, bool(parts.has("dot").any()))


class _Parts:
    """This holds each part of a column's cells, such as the month or the hours, as an array."""

    def __init__(self, cells: Sequence[str], error: RowError) -> None:
        self._cells = cells
        self._error = error
        self._arrays: dict[str, Vector] = {}
        self.is_filled = np.zeros(len(cells), bool)
        for shape, rows in _rows_by_shape(cells).items():
            if shape:
                self._read(shape, rows)

    def or_nan(self, name: str) -> Vector:
        """Return a part, with NaN for the cells that lack it."""
        if name in self._arrays:
            return self._arrays[name]
        return np.full(len(self._cells), np.nan)

    def or_zero(self, name: str) -> Vector:
        """Return a part, with 0 for the cells that lack it."""
        if name in self._arrays:
            return np.nan_to_num(self._arrays[name])
        return np.zeros(len(self._cells))

    def has(self, name: str) -> NDArray[np.bool_]:
        """Return which cells have a part."""
        return ~np.isnan(self.or_nan(name))

    def refuse(self, is_wrong: NDArray[np.bool_], why: str) -> None:
        """Raise an error about the first wrong cell, if there is one."""
        if is_wrong.any():
            row = int(is_wrong.argmax())
            raise self._error(row, f"{excerpt(self._cells[row])} {why}")

    def _read(self, shape: str, rows: NDArray[np.intp]) -> None:
        """Read the parts of the cells that have one shape."""
        match = match_shape(shape)
        if match is None:
            first = int(rows[0])
            raise self._error(first, f"{excerpt(self._cells[first])} is no date or clock time")
        text = "".join([self._cells[row] for row in rows.tolist()])
        characters = np.frombuffer(text.encode("ascii", "replace"), np.uint8)
        self.is_filled[rows] = True
        for name, values in _parts_of_shape(match, characters.reshape(len(rows), -1)).items():
            self._arrays[name] = self.or_nan(name)
            self._arrays[name][rows] = values


def _rows_by_shape(cells: Sequence[str]) -> dict[str, NDArray[np.intp]]:
    """Return the rows that have each shape, with the shapes in the order of their first rows."""
    shapes = "\0".join(cells).translate(TO_SHAPE).split("\0")
    numbers: dict[str, int] = {}
    shape_of_row = np.array([numbers.setdefault(shape, len(numbers)) for shape in shapes])
    order = np.argsort(shape_of_row, kind="stable")
    starts = np.flatnonzero(np.diff(shape_of_row[order])) + 1
    return dict(zip(numbers, np.split(order, starts), strict=True))


def _parts_of_shape(
    match: re.Match[str], characters: NDArray[np.uint8]
) -> dict[str, Vector | float]:
    """Return the parts of cells of one shape, whose characters are the rows of an array."""

    def number(name: str) -> Vector:
        value = np.zeros(len(characters))
        for position in range(*match.span(name)):
            value = 10 * value + (characters[:, position] - ord("0"))
        return value

    found = {name: text.lower() for name, text in match.groupdict().items() if text}
    parts: dict[str, Vector | float] = {
        name: number(name) for name in _NUMERIC_PARTS if name in found
    }
    if "fraction" in found:
        parts["fraction"] = number("fraction") / 10.0 ** len(found["fraction"])
    if "month_name" in found:
        is_month = [bool(re.match(month, found["month_name"])) for month in MONTHS]
        parts["month"] = is_month.index(True) + 1
    if "dot" in found:
        parts["dot"] = 1.0
    if "am_pm" in found:
        parts["am_pm"] = 12.0 if found["am_pm"] == "p" else 0.0
    if "zone" in found or "sign" in found:
        shift = HOUR * parts.pop("zone_hours", 0) + MINUTE * parts.pop("zone_minutes", 0)
        sign = -1 if found.get("sign") == "-" else 1
        parts["offset"] = HOUR * ZONES[found.get("zone", "utc")] + sign * shift
    return parts


def _offsets(parts: _Parts, hint: str) -> Vector | None:
    """Return each row's seconds ahead of UTC, if the cells or else the heading state them."""
    has_offset = parts.has("offset")
    if has_offset.any():
        parts.refuse(parts.is_filled & ~has_offset, "has no time zone, but other rows have one")
        return parts.or_nan("offset")
    offset = offset_in_heading(hint)
    return None if offset is None else np.full(len(has_offset), offset)


def _hours_since_midnight(parts: _Parts) -> Vector:
    """Return the hours on a clock of 24, and refuse a time that no clock shows."""
    is_overflowing = (parts.or_zero("minutes") > 59) | (parts.or_zero("seconds") > 60)
    parts.refuse(is_overflowing, "is no time of day")
    hours = parts.or_zero("hours")
    has_am_pm = parts.has("am_pm")
    if not has_am_pm.any():
        return hours
    parts.refuse(has_am_pm & (hours > 12), "is no time of day")
    return np.where(has_am_pm, hours % 12 + parts.or_zero("am_pm"), hours)


def _are_minutes(
    parts: _Parts, leading: Vector, has_two_numbers: NDArray[np.bool_], hint: str
) -> bool:
    """Return whether ``12:30`` is minutes and seconds. ``leading`` has each cell's first number.

    A stopwatch starts at 0 and may pass 24. A clock seldom does the one, and never the other.
    """
    if _HOURS_HINT.search(hint):
        return False
    if _MINUTES_HINT.search(hint) or (parts.has("fraction") & has_two_numbers).any():
        return True
    starts_at_zero = leading[has_two_numbers][0] == 0
    passes_24 = leading.max() > 24
    if parts.has("seconds").any():  # A stopwatch shows the hours only after the first.
        return bool(passes_24 or (starts_at_zero and has_two_numbers[0]))
    if starts_at_zero or passes_24:
        remedy = 'write "hh:mm" or "mm:ss" as its unit'
        parts.refuse(has_two_numbers, f"may be hours and minutes, or minutes and seconds; {remedy}")
    return False


def _days_by_order(parts: _Parts) -> dict[str, Vector]:
    """Return the days since 1970, for each order in which all the dates exist.

    If every date shows its own order, all orders share one array.
    """
    plain = _days_since_1970(parts.or_nan("year"), parts.or_nan("month"), parts.or_nan("day"))
    candidates = dict.fromkeys(ORDERS, plain)
    is_ambiguous = parts.has("first")
    if is_ambiguous.any():
        first = parts.or_nan("first")
        second = parts.or_nan("second")
        third = parts.or_nan("third")
        arranged = {
            "day-first": _days_since_1970(year=third, month=second, day=first),
            "month-first": _days_since_1970(year=third, month=first, day=second),
            "year-first": _days_since_1970(year=first, month=second, day=third),
        }
        candidates = {order: np.where(is_ambiguous, arranged[order], plain) for order in ORDERS}

    impossible = {order: parts.is_filled & np.isnan(days) for order, days in candidates.items()}
    fewest = min(impossible.values(), key=np.count_nonzero)
    parts.refuse(fewest, "is no date, or is in another order than the rest")
    return {order: days for order, days in candidates.items() if not impossible[order].any()}


def _days_since_1970(year: Vector, month: Vector, day: Vector) -> Vector:
    """Return the number of each date, or NaN where there is no such date."""
    century = np.where(year < _CENTURY_PIVOT, 2000, 1900)
    year = np.where(year < 100, century + year, year)
    months_since_1970 = np.nan_to_num(12 * (year - 1970) + month - 1).astype(np.int64)
    this_month = months_since_1970.astype("datetime64[M]")
    next_month = this_month + np.timedelta64(1, "M")
    first_day = this_month.astype("datetime64[D]").astype(float)
    month_length = next_month.astype("datetime64[D]").astype(float) - first_day
    exists = (month >= 1) & (month <= 12) & (day >= 1) & (day <= month_length)
    return np.where(exists, first_day + day - 1, np.nan)
