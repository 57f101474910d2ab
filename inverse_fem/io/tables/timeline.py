"""Several columns of dates and clock times on one axis of seconds."""

import datetime
import warnings
import zoneinfo
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.spaces import Vector
from inverse_fem.io.tables.clock import DAY, ORDERS, Stamps

_HOUR = 3600.0
_SHORTEST_MONTH = 27 * DAY  # the least jump that a swap of day and month makes in a record
_EPOCH = datetime.datetime(1970, 1, 1)


def moments(
    columns: Sequence[Stamps],
    order: str | None = None,
    zone: zoneinfo.ZoneInfo | None = None,
    series: Sequence[NDArray[np.intp] | None] | None = None,
) -> list[Vector]:
    """The seconds since 1970 of each column; since the first midnight, if none has dates.

    Args:
        columns: Those without dates are taken to start within 12 hours of the first with dates.
        order: One of `ORDERS`. By default the dates must show it, or make it no matter.
        zone: Where the clocks stood that state no zone, so that summer time is allowed for.
        series: For each column that holds several sensors' records, a number for each record.
    """
    dated = [column for column in columns if column.days is not None]
    order = _order(dated, order) if dated else None
    local = [
        column.seconds + DAY * column.days[order] if column.days and order else None
        for column in columns
    ]
    known = [each for each in local if each is not None] or [columns[0].seconds]
    anchor = known[0][~np.isnan(known[0])][0]
    seconds = [
        _over_midnight(column, records, anchor) if each is None else each
        for column, each, records in zip(columns, local, series or [None] * len(local), strict=True)
    ]

    zoned = any(column.offsets is not None for column in columns)
    for index, column in enumerate(columns):
        if column.offsets is not None:
            seconds[index] = seconds[index] - column.offsets
        elif zone is not None and dated:
            records = series[index] if series else None
            seconds[index] = seconds[index] - _offsets(seconds[index], zone, records)
        elif zoned:
            why = "this time has no zone, but others have one; set data.timezone"
            raise column.fault(0, f'{why}, such as "Europe/Berlin" or "UTC"')
        elif dated:
            _warn_of_summer_time(column, seconds[index])
    return seconds


def as_datetime(seconds: float, offset: float | None = None) -> datetime.datetime:
    """One of the `moments`, on a clock that is ``offset`` seconds ahead of UTC."""
    shown = _EPOCH + datetime.timedelta(seconds=seconds + (offset or 0))
    if offset is None:
        return shown
    return shown.replace(tzinfo=datetime.timezone(datetime.timedelta(seconds=offset)))


def _order(dated: Sequence[Stamps], stated: str | None) -> str:
    """The order of day, month and year: the only possible one, or the only one without a jump."""
    possible = [stated] if stated else list(ORDERS)
    for column in dated:
        possible = [order for order in possible if order in (column.days or {})]
        if not possible:
            others = f"data.dates, {stated}" if stated else "those of the other files"
            raise column.fault(0, f"the dates are in another order than {others}")
    if len(possible) == 1 or all(_is_plain(column) for column in dated):
        return possible[0]

    days = {o: np.concatenate([(column.days or {})[o] for column in dated]) for o in possible}
    seconds = np.concatenate([column.seconds for column in dated])
    spans = {order: np.nanmax(each) - np.nanmin(each) for order, each in days.items()}
    if spans.get("year-first", 0) > min(spans.values()):
        possible.remove("year-first")  # rare with two digits, so it needs the data's support
    elapsed = [days[order] - np.nanmin(days[order]) for order in possible]
    if all(np.array_equal(each, elapsed[0], equal_nan=True) for each in elapsed):
        return possible[0]

    # Readings taken several times a day are not also a month apart at every midnight.
    steps = {order: np.diff(np.unique(DAY * days[order] + seconds)) for order in possible}
    unbroken = [order for order in possible if np.nanmax(steps[order]) < DAY]
    broken = [order for order in possible if np.nanmax(steps[order]) > _SHORTEST_MONTH]
    if len(unbroken) == 1 and len(broken) == len(possible) - 1:
        return unbroken[0]
    choices = " or ".join(f'"{order}"' for order in possible)
    doubtful = next(column for column in dated if not _is_plain(column))
    raise doubtful.fault(0, f"the dates do not show which is the day; set data.dates = {choices}")


def _is_plain(column: Stamps) -> bool:
    """Whether a column's dates are the same in all of its possible orders."""
    first, *others = (column.days or {}).values()
    return all(each is first for each in others)


def _records(seconds: Vector, numbers: NDArray[np.intp] | None) -> list[NDArray[np.intp]]:
    """The rows of each record, without the blank ones."""
    rows = np.flatnonzero(~np.isnan(seconds))
    if numbers is None:
        return [rows]
    rows = rows[np.argsort(numbers[rows], kind="stable")]
    return np.split(rows, np.flatnonzero(np.diff(numbers[rows])) + 1)


def _over_midnight(column: Stamps, numbers: NDArray[np.intp] | None, anchor: float) -> Vector:
    """Times of day, with a day added at each midnight. Records may run backwards."""
    seconds = column.seconds.copy()
    if np.nanmax(seconds) > DAY:  # a stopwatch's, which has no midnight
        return seconds
    for rows in _records(seconds, numbers):
        steps = np.diff(seconds[rows])
        direction = -1 if np.sum(steps < 0) > max(int(np.sum(steps > 0)), 1) else 1
        back = -direction * steps
        for index in np.flatnonzero((back > 0) & (back <= DAY / 2))[:1]:
            why = "the clock goes back; sort the rows, or add the dates, or AM and PM"
            raise column.fault(int(rows[index + 1]), why)
        days = direction * np.cumsum(np.append(0, back > 0))
        seconds[rows] += DAY * (days + np.round((anchor - seconds[rows[0]]) / DAY))
    return seconds


def _offsets(local: Vector, zone: zoneinfo.ZoneInfo, numbers: NDArray[np.intp] | None) -> Vector:
    """Each time's offset from UTC. In the hour that comes twice, the rows' order decides."""
    half_hours, which = np.unique(np.nan_to_num(local) // (_HOUR / 2), return_inverse=True)
    shown = [as_datetime(each * _HOUR / 2) for each in half_hours]
    first, second = (
        np.array([zone.utcoffset(each.replace(fold=fold)) for each in shown], "m8[s]")[which]
        for fold in (0, 1)
    )
    repeated = np.zeros(len(local), bool)
    for rows in _records(local, numbers):
        reached = np.maximum.accumulate(np.append(-np.inf, local[rows][:-1]))
        repeated[rows] = local[rows] <= reached
    return np.where(repeated, second, first).astype(float)


def _warn_of_summer_time(column: Stamps, local: Vector) -> None:
    """An even record that skips just one hour, early on a Sunday, has met summer time."""
    times = np.unique(local[~np.isnan(local)])
    steps = np.diff(times)
    if len(steps) < 3:
        return
    days, hours = np.divmod(times[1:], DAY)
    is_sunday = days % 7 == 3  # 1970 began on a Thursday
    skips = (np.abs(steps - np.median(steps) - _HOUR) < 1) & (hours <= 4 * _HOUR)
    for index in np.flatnonzero(skips & is_sunday)[:1]:
        row = int(np.flatnonzero(local == times[index + 1])[0])
        why = "the clock skips an hour; if it changed to summer time, set data.timezone"
        warnings.warn(str(column.fault(row, why)), stacklevel=2)
