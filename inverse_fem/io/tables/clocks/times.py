"""This finds the columns that give a table's times: numbers in a unit, or dates and clock times."""

import itertools
import re
import warnings
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.io.tables.clocks.formats import DAY, HOUR, MINUTE
from inverse_fem.io.tables.clocks.order import Records
from inverse_fem.io.tables.clocks.stamps import ORDERS, Stamps, parse_stamps
from inverse_fem.io.tables.clocks.zones import with_stated_zone, zone_columns
from inverse_fem.io.tables.instruments import INSTRUMENTS
from inverse_fem.io.tables.roles.columns import Columns
from inverse_fem.io.tables.roles.recognition import is_housekeeping, names_role
from inverse_fem.io.units import UnitWarning

_OTHER_TIME_PATTERNS = (
    r"((elapsed|rel|relative|test|run|total|step|unix|epoch|date)_?)?(time|timestamp|zeit)\d*(_.*)?",
    r"elapsed.*|temps|tiempo|tempo|tijd|messzeit|laufzeit|millis|epoch|unix|date|datum",
    r"(milli)?seconds|secs?|minutes|hours|days|时间|時間|время",
    *(pattern for instrument in INSTRUMENTS for pattern in instrument.time_headings),
)
_OTHER_TIMES = re.compile("|".join(_OTHER_TIME_PATTERNS))
"""These headings give the time if no column has a plainer one."""

_PROFILE_AXIS = re.compile(r"r|radius|depth|distance|position|pos|height|elevation|tiefe|abstand")
"""A profile is measured along one of these."""

_UNIX_HEADING = re.compile(r"stamp|unix|epoch|posix|utc")
"""Under such a heading, numbers may be Unix time."""

_UNIX_RANGE = (6e8, 4e9)
"""Unix times are taken to lie between these seconds, which are in 1989 and 2096."""

_UNIX_TICKS = (1, 1e3, 1e6, 1e9)
"""Unix time is written with one of these numbers of ticks in a second."""

_EXCEL_HEADING = re.compile(r"dat[eu]|stamp")
"""Under such a heading, numbers may be a spreadsheet's dates."""

_EXCEL_RANGE = (3e4, 7e4)
"""A spreadsheet's dates are taken to lie between these days, which are in 1982 and 2091."""

_EXCEL_1970 = 25569.0
"""A spreadsheet gives this number to the first day of 1970."""

_CALENDAR = (
    "year|yyyy|jahr",
    "month|mm|monat",
    "day|dd|tag",
    "hour|hh|hr",
    "minute|min|mm",
    "second|sec|ss",
)
"""A table may have a column for each part of a date, with these headings."""


@dataclass
class Times:
    """These are the times of a table's rows.

    Attributes:
        columns: The table.
        positions: The columns that give the times, the chief one first.
        elapsed: The times in the problem's unit. For stamps it is None until `Clock.settle`.
        stamps: The dates and clock times, if the table has them.
        records: The record of each row, in a table of several records.
        experiments: The experiment of each row. Each starts at its own first clock time.
    """

    columns: Columns
    positions: list[int]
    elapsed: Vector | None = None
    stamps: Stamps | None = None
    records: Records = None
    experiments: Vector | None = None


def time_blocks(columns: Columns, taken: Collection[int]) -> list[Columns]:
    """Split a table in which each sensor has a column of times before its readings.

    Any other table is one block. The columns that are ``taken`` are known to hold readings.
    """
    free = [position for position in columns.positions if position not in taken]
    if "time" in columns.options.columns or _calendar_columns(columns, free):
        return [columns]

    is_time = {position for position in free if _may_be_time(columns, position)}
    grouped = itertools.groupby(columns.positions, lambda position: position in is_time)
    runs = [list(run) for _, run in grouped]
    if runs[0][0] not in is_time:
        runs = runs[1:]
    blocks = list(zip(runs[::2], runs[1::2], strict=False))

    are_clocks = {columns.table.holds_clock(times[0]) for times, _ in blocks}
    if len(blocks) < 2 or len(are_clocks) > 1:
        return [columns]
    if not all(_has_readings(columns, others) for _, others in blocks):
        return [columns]
    return [columns.view(times + others) for times, others in blocks]


def find_times(columns: Columns, free: list[int], has_values: bool, by_clock: bool) -> Times | None:
    """Return a table's times, or None if it has none.

    Args:
        columns: The table.
        free: The columns that may give the times, unless the problem file names one.
        has_values: Whether the column of readings is known, and so is not among the free ones.
        by_clock: Whether a clock wins over a column of elapsed times, as it does to align files.
    """
    zones = zone_columns(columns)
    free = [position for position in free if position not in zones]
    times = _times_as_written(columns, free, has_values, by_clock)
    if times is None or times.stamps is None:
        return times
    clocks = [times.positions[0], *_date_columns(columns, times.positions[1:2])]
    stamps = with_stated_zone(times.stamps, columns, clocks)
    return replace(times, stamps=stamps, positions=times.positions + zones)


def _times_as_written(
    columns: Columns, free: list[int], has_values: bool, by_clock: bool
) -> Times | None:
    if "time" in columns.options.columns:
        return _from_stated_column(columns)
    numeric = columns.numeric(free)
    from_calendar = _from_calendar(columns, numeric)
    if from_calendar is not None:
        return from_calendar

    clocks = [position for position in free if columns.table.holds_clock(position)]
    elapsed = _elapsed_time_columns(columns, numeric, has_values, bool(clocks))
    if clocks and (by_clock or not elapsed):
        times = _from_clocks(columns, clocks)
        return replace(times, positions=times.positions + elapsed)
    if not elapsed:
        return None
    _require_same_times(columns, elapsed)
    times = _from_numbers(columns, elapsed[0])
    return replace(times, positions=times.positions + elapsed + clocks)


def _has_readings(columns: Columns, positions: list[int]) -> bool:
    return any(not is_housekeeping(columns, position) for position in columns.numeric(positions))


def _may_be_time(columns: Columns, position: int) -> bool:
    heading = columns.headings[position]
    if not columns.is_numeric(position):
        return columns.table.holds_clock(position)
    if heading.unit is not None:
        return heading.unit.dimension == "time"
    if heading.name == "t":
        return heading.text != "T"
    return names_role(heading.name, "time") or _OTHER_TIMES.fullmatch(heading.name) is not None


def _from_stated_column(columns: Columns) -> Times:
    """Return the times in the column that the problem file names, with a date beside it."""
    table = columns.table
    position = columns.require(columns.options.columns["time"])
    if not table.holds_clock(position):
        return _from_numbers(columns, position)
    clocks = [near for near in (position - 1, position, position + 1) if table.holds_clock(near)]
    is_date_and_time = len(clocks) == 2 and len(_date_columns(columns, clocks)) == 1
    return _from_clocks(columns, clocks if is_date_and_time else [position])


def _elapsed_time_columns(
    columns: Columns, numeric: list[int], has_values: bool, has_clock: bool
) -> list[int]:
    """Return the columns of elapsed times, by the surest sign that any column has."""
    headings = columns.headings
    possible = []
    for position in numeric:
        unit = headings[position].unit
        if unit is None or unit.dimension == "time":
            possible.append(position)

    # A lone T is the temperature; beside other readings it is the time.
    called_t = []
    if has_values or len(numeric) > 1:
        called_t = [position for position in possible if headings[position].name == "t"]
    if not has_values:
        called_t = [position for position in called_t if not _is_temperature(columns, position)]
    signs = [
        [position for position in possible if headings[position].name == "time"],
        [position for position in numeric if names_role(headings[position].name, "time")],
        [position for position in called_t if headings[position].text.startswith("t")],
        [position for position in possible if _OTHER_TIMES.fullmatch(headings[position].name)],
    ]
    if not has_clock:
        signs.append([position for position in possible if headings[position].unit])
        signs.append(called_t)
    return next(filter(None, signs), [])


def _is_temperature(columns: Columns, position: int) -> bool:
    """Return whether a column is a capital T after coordinates, and so most likely a temperature.

    It is the time only where x, y and z give each place several rows.
    """
    if not columns.headings[position].text.startswith("T"):
        return False
    before = columns.numeric(range(position))
    if any(_PROFILE_AXIS.fullmatch(columns.headings[other].stem) for other in before):
        return True
    axes = [other for other in before if columns.headings[other].stem in ("x", "y", "z")]
    places = columns.table.values[:, axes]
    return bool(axes) and len(places) > 1 and len(np.unique(places, axis=0)) == len(places)


def _require_same_times(columns: Columns, positions: list[int]) -> None:
    """Refuse several columns of elapsed times, unless they differ in their stated units alone."""
    units = [columns.unit(position, "time") for position in positions]
    first, *others = (columns.table.quantities(position) for position in positions)
    for other in others:
        scaled = other * np.nanmax(first) / (np.nanmax(other) or 1.0)
        tolerance = 0.01 * np.nanmax(np.abs(first))
        if not all(units) or not np.allclose(first, scaled, atol=tolerance, equal_nan=True):
            raise _rival_times(columns, positions)


def _rival_times(columns: Columns, positions: list[int]) -> InputError:
    return columns.rivals(positions, "the time", f"set {columns.options.key('columns')}.time")


def _from_numbers(columns: Columns, position: int) -> Times:
    """Return elapsed times, or the dates that Unix and spreadsheets write as numbers."""
    values = columns.table.quantities(position)
    heading = columns.headings[position].text
    if np.isnan(values).all():
        raise columns.table.error(0, f"the column {heading!r} needs a number")
    low = np.nanmin(values)
    high = np.nanmax(values)
    ticks = _unix_ticks(low, high)

    unit = columns.options.units.get("time", "").lower()
    if not unit:
        is_in_excel_range = _EXCEL_RANGE[0] < low and high < _EXCEL_RANGE[1]
        if ticks and _UNIX_HEADING.search(heading.lower()):
            unit = "unix"
        elif is_in_excel_range and _EXCEL_HEADING.search(heading.lower()):
            unit = "excel"
        elif ticks and high - low < 0.01 * low:
            remedy = f'if it is, set {columns.options.key("units")}.time = "unix"'
            message = f"{columns.path}: {heading!r} looks like Unix time; {remedy}"
            warnings.warn(message, UnitWarning, stacklevel=2)

    if unit == "unix":
        return _from_epoch(columns, position, values / (ticks or 1), np.zeros(len(values)))
    if unit == "excel":
        return _from_epoch(columns, position, np.round((values - _EXCEL_1970) * DAY, 3), None)
    return Times(columns, [position], elapsed=columns.coordinate(position, "time", "time"))


def _unix_ticks(low: float, high: float) -> float | None:
    """Return the ticks in a second that make these numbers plausible Unix times, if any do."""
    for ticks in _UNIX_TICKS:
        if _UNIX_RANGE[0] < low / ticks and high / ticks < _UNIX_RANGE[1]:
            return ticks
    return None


def _from_epoch(columns: Columns, position: int, seconds: Vector, offsets: Vector | None) -> Times:
    """Return the times of a column of seconds since 1970."""
    days, time_of_day = np.divmod(seconds, DAY)
    stamps = Stamps(
        days=dict.fromkeys(ORDERS, days),
        seconds=time_of_day,
        offsets=offsets,
        is_duration=False,
        error=columns.table.error,
    )
    return Times(columns, [position], stamps=stamps)


def _date_columns(columns: Columns, clocks: list[int]) -> list[int]:
    """Return the columns that hold a date without a time of day."""
    return [position for position in clocks if ":" not in columns.table.first_cell(position)]


def _from_clocks(columns: Columns, clocks: list[int]) -> Times:
    """Return the times in columns of dates, of clock times, or of both."""
    table = columns.table
    dates = _date_columns(columns, clocks)
    timed = [position for position in clocks if position not in dates]
    if len(dates) == 1 and timed:
        date = dates[0]
        nearest = min(timed, key=lambda position: abs(position - (date + 0.5)))
        hint = f"{columns.headings[nearest].text} hh:mm"
        time_of_day = parse_stamps(table.cells(nearest), table.error, hint)
        stamps = time_of_day.on(_parse_column(columns, date))
        positions = [nearest, date]
    else:
        stamps = _parse_column(columns, clocks[0])
        positions = [clocks[0]]
        for other in clocks[1:]:  # Local time may stand beside UTC, or beside a stopwatch.
            if _drift_apart(stamps, _parse_column(columns, other)):
                raise _rival_times(columns, clocks)

    following = max(positions) + 1  # Several loggers give the milliseconds a column of their own.
    if following in columns.positions and columns.headings[following].name in ("ms", "msec"):
        stamps = replace(stamps, seconds=stamps.seconds + table.quantities(following) / 1000)
        positions.append(following)
    positions += [position for position in clocks if position not in positions]
    return Times(columns, positions, stamps=stamps)


def _parse_column(columns: Columns, position: int) -> Stamps:
    heading = columns.headings[position]
    hint = f"{columns.options.units.get('time', '')} {heading.text} {heading.remark}"
    return parse_stamps(columns.table.cells(position), columns.table.error, hint)


def _drift_apart(first: Stamps, second: Stamps) -> bool:
    """Return whether the lag between two clocks changes by more than a second, midnights aside."""
    lag = (second.seconds - first.seconds) % DAY
    change = (lag - lag[0] + DAY / 2) % DAY - DAY / 2
    return bool(np.nanmax(np.abs(change)) > 1)


def _calendar_columns(columns: Columns, among: list[int]) -> list[int]:
    """Return the columns of the year, the month, the day, and perhaps the hour and so on."""
    positions: list[int] = []
    for pattern in _CALENDAR:
        free = [position for position in among if position not in positions]
        found = columns.named_like(pattern, free)
        if not found:
            break
        positions.append(found[0])
    return positions if len(positions) >= 3 else []


def _from_calendar(columns: Columns, numeric: list[int]) -> Times | None:
    """Return the times of a table that has a column for each part of a date, or else None."""
    positions = _calendar_columns(columns, numeric)
    if not positions or columns.named_like("time", numeric):
        return None
    years, months, days, *clock = (columns.table.quantities(position) for position in positions)
    dates = [
        f"{year:04.0f}-{month:02.0f}-{day:02.0f}"
        for year, month, day in zip(years, months, days, strict=True)
    ]
    stamps = parse_stamps(dates, columns.table.error)
    seconds = sum(part * size for part, size in zip(clock, (HOUR, MINUTE, 1), strict=False))
    return Times(columns, positions, stamps=replace(stamps, seconds=stamps.seconds + seconds))
