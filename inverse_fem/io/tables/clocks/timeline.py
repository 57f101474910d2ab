"""This puts several columns of dates and clock times on one axis of seconds.

A *record* is a run of rows that follow each other in time, such as one sensor's rows in a table
of several sensors. Only within a record does a clock that goes back mean a new day.
"""

import datetime
import warnings
import zoneinfo
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.spaces import Vector
from inverse_fem.io.tables.clocks.formats import DAY, HOUR
from inverse_fem.io.tables.clocks.order import Records, rows_of_records
from inverse_fem.io.tables.clocks.stamps import ORDERS, Stamps

_SHORTEST_MONTH = 27 * DAY
"""A swap of day and month makes a record jump by more than this at midnight."""

_EPOCH = datetime.datetime(1970, 1, 1)
"""Seconds and days are counted from this moment."""

_FIRST_SUNDAY = 3
"""This day of 1970, counted from 0, was a Sunday."""

_LATEST_CHANGE = 4 * HOUR
"""Clocks have changed to summer time by this time of day."""


def moments(
    columns: Sequence[Stamps],
    order: str | None = None,
    zone: zoneinfo.ZoneInfo | None = None,
    records: Sequence[Records] | None = None,
) -> list[Vector]:
    """Return each column as seconds since 1970, or since the first midnight if none has dates.

    Args:
        columns: Those without dates are taken to start within 12 hours of the first with dates.
        order: One of `ORDERS`. By default the dates must show it, or make it no matter.
        zone: Where the clocks stood that state no zone, so that summer time is allowed for.
        records: The records of each column. By default each column is one record.
    """
    records = records or [None] * len(columns)
    columns = [_with_order_of_dots(column, order) for column in columns]
    has_dates = any(column.days is not None for column in columns)
    has_offsets = any(column.offsets is not None for column in columns)
    local_times = _local_times(columns, order, records)

    seconds = []
    for column, local, numbers in zip(columns, local_times, records, strict=True):
        if column.offsets is not None:
            seconds.append(local - column.offsets)
        elif zone is not None and has_dates:
            seconds.append(local - _offsets_in_zone(local, zone, numbers))
        elif has_offsets:
            why = "this time has no zone, but others have one; set data.timezone"
            raise column.error(0, f'{why}, such as "Europe/Berlin" or "UTC"')
        else:
            if has_dates:
                _refuse_repeated_hour(column, local, numbers)
                _warn_of_summer_time(column, local)
            seconds.append(local)
    return seconds


def as_datetime(seconds: float, offset: float | None = None) -> datetime.datetime:
    """Return one of the `moments`, as a clock shows it that is ``offset`` seconds ahead of UTC."""
    shown = _EPOCH + datetime.timedelta(seconds=seconds + (offset or 0))
    if offset is None:
        return shown
    return shown.replace(tzinfo=datetime.timezone(datetime.timedelta(seconds=offset)))


def _local_times(
    columns: Sequence[Stamps], stated_order: str | None, records: Sequence[Records]
) -> list[Vector]:
    """Return each column as seconds on its own clock, whatever that clock's zone is."""
    dated = [column for column in columns if column.days is not None]
    if dated:
        order = _order_of_dates(dated, stated_order)
        reference = dated[0].seconds + DAY * _days(dated[0])[order]
    else:
        reference = columns[0].seconds
    anchor = reference[~np.isnan(reference)][0]

    local_times = []
    for column, numbers in zip(columns, records, strict=True):
        if column.days is None:
            local_times.append(_across_midnights(column, numbers, anchor))
        else:
            local_times.append(column.seconds + DAY * column.days[order])
    return local_times


def _days(column: Stamps) -> dict[str, Vector]:
    return column.days or {}


def _order_of_dates(dated: Sequence[Stamps], stated: str | None) -> str:
    """Return the order of day, month and year: the only possible one, or the only plausible."""
    possible = [stated] if stated else list(ORDERS)
    for column in dated:
        possible = [order for order in possible if order in _days(column)]
        if not possible:
            others = f"data.dates, {stated}" if stated else "those of the other files"
            raise column.error(0, f"the dates are in another order than {others}")
    ambiguous = [column for column in dated if _is_ambiguous(column)]
    if len(possible) == 1 or not ambiguous:
        return possible[0]

    days = {order: np.concatenate([_days(column)[order] for column in dated]) for order in possible}
    spans = {order: np.nanmax(days[order]) - np.nanmin(days[order]) for order in possible}
    if spans.get("year-first", 0) > min(spans.values()):
        possible.remove("year-first")  # It is rare with two digits, so the data must support it.
    elapsed_days = [days[order] - np.nanmin(days[order]) for order in possible]
    if all(np.array_equal(other, elapsed_days[0], equal_nan=True) for other in elapsed_days):
        return possible[0]

    seconds = np.concatenate([column.seconds for column in dated])
    unbroken = _unbroken_order({order: days[order] for order in possible}, seconds)
    if unbroken is not None:
        return unbroken
    choices = " or ".join(f'"{order}"' for order in possible)
    why = f"the dates do not show which is the day; set data.dates = {choices}"
    raise ambiguous[0].error(0, why)


def _unbroken_order(days: dict[str, Vector], seconds: Vector) -> str | None:
    """Return the one order in which a log of several readings a day does not jump by months."""
    longest_steps = {order: _longest_step(DAY * days[order] + seconds) for order in days}
    unbroken = [order for order in days if longest_steps[order] < DAY]
    broken = [order for order in days if longest_steps[order] > _SHORTEST_MONTH]
    return unbroken[0] if len(unbroken) == 1 and len(broken) == len(days) - 1 else None


def _longest_step(seconds: Vector) -> float:
    return float(np.nanmax(np.diff(np.unique(seconds)), initial=0.0))


def _with_order_of_dots(column: Stamps, stated: str | None) -> Stamps:
    """Settle dates such as 03.04.2024. They are day-first, unless stated or shown to be not."""
    days = _days(column)
    if not column.has_dots or not days:
        return column
    order = stated if stated in days else _unbroken_order(days, column.seconds)
    if order is None and "day-first" not in days:
        return column
    return replace(column, days=dict.fromkeys(ORDERS, days[order or "day-first"]))


def _is_ambiguous(column: Stamps) -> bool:
    """Return whether a column's dates depend on the order. If not, the orders share one array."""
    first, *others = _days(column).values()
    return any(days is not first for days in others)


def _across_midnights(column: Stamps, records: Records, anchor: float) -> Vector:
    """Return times of day with a day added at each midnight, starting near ``anchor``."""
    seconds = column.seconds.copy()
    if np.nanmax(seconds) > DAY:  # A stopwatch has no midnight.
        return seconds
    for rows in rows_of_records(seconds, records):
        setbacks = -np.diff(seconds[rows])
        is_midnight = setbacks > DAY / 2
        is_disorder = (setbacks > 0) & ~is_midnight
        if is_disorder.any():
            why = "the clock goes back; sort the rows, or add the dates, or AM and PM"
            raise column.error(int(rows[is_disorder.argmax() + 1]), why)
        seconds[rows] += DAY * np.cumsum(np.append(0, is_midnight))
        seconds[rows] += DAY * np.round((anchor - seconds[rows.min()]) / DAY)
    return seconds


def _offsets_in_zone(local: Vector, zone: zoneinfo.ZoneInfo, records: Records) -> Vector:
    """Return each time's offset from UTC. In the hour that comes twice, the rows' order decides."""
    half_hour = HOUR / 2
    half_hours, half_hour_of_row = np.unique(np.nan_to_num(local) // half_hour, return_inverse=True)
    shown = [as_datetime(count * half_hour) for count in half_hours]

    def offsets(fold: int) -> Vector:
        distinct = [zone.utcoffset(moment.replace(fold=fold)) for moment in shown]
        return np.array(distinct, "m8[s]").astype(float)[half_hour_of_row]

    is_repeated = np.zeros(len(local), bool)
    for rows in rows_of_records(local, records):
        latest_before = np.maximum.accumulate(np.append(-np.inf, local[rows][:-1]))
        is_repeated[rows] = local[rows] <= latest_before
    return np.where(is_repeated, offsets(fold=1), offsets(fold=0))


def _is_early_sunday(local: Vector) -> NDArray[np.bool_]:
    """Return which times are in the hours in which clocks are changed."""
    days, time_of_day = np.divmod(local, DAY)
    return np.asarray((days % 7 == _FIRST_SUNDAY) & (time_of_day <= _LATEST_CHANGE))


def _refuse_repeated_hour(column: Stamps, local: Vector, records: Records) -> None:
    """Refuse a record that goes back only early on a Sunday, and by up to an hour."""
    if not _is_early_sunday(local).any():
        return
    for rows in rows_of_records(local, records):
        steps = np.diff(local[rows])
        is_hourly = len(steps) > 1 and np.median(steps) == HOUR
        goes_back = steps <= 0 if is_hourly else steps < 0
        is_change = goes_back & (steps >= -HOUR) & _is_early_sunday(local[rows[1:]])
        if is_change.any() and np.array_equal(is_change, goes_back):
            why = "the clock goes back, as when summer time ends; set data.timezone"
            raise column.error(int(rows[is_change.argmax() + 1]), f'{why}, such as "Europe/Berlin"')


def _warn_of_summer_time(column: Stamps, local: Vector) -> None:
    """Warn if evenly spaced times skip just one hour, early on a Sunday."""
    times = np.unique(local[~np.isnan(local)])
    steps = np.diff(times)
    if len(steps) < 3:
        return
    skips_an_hour = np.abs(steps - np.median(steps) - HOUR) < 1
    after_change = times[1:][_is_early_sunday(times[1:]) & skips_an_hour]
    if len(after_change):
        row = int(np.argmax(local == after_change[0]))
        why = "the clock skips an hour; if it changed to summer time, set data.timezone"
        warnings.warn(str(column.error(row, why)), stacklevel=2)
