"""A table's times: numbers in a unit, or dates and clock times that count from the start."""

import itertools
import re
import warnings
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.spaces import Vector
from inverse_fem.io.tables.clock import DAY, ORDERS, Stamps, parse_stamps
from inverse_fem.io.units import UnitWarning
from inverse_fem.study.data.columns import Columns
from inverse_fem.study.data.roles import PATTERNS, is_housekeeping

_OTHER_TIMES = re.compile(
    r"((elapsed|rel|relative|test|run|total|step|unix|epoch|date)_?)?(time|timestamp|zeit)\d*(_.*)?"
    r"|elapsed.*|x_value|temps|tiempo|tempo|tijd|messzeit|laufzeit|millis|epoch|unix|date|datum"
    r"|(milli)?seconds|secs?|minutes|hours|days|时间|時間|время"
)
_UNIX = re.compile(r"stamp|unix|epoch|posix|utc")
_UNIX_YEARS = (6e8, 4e9)  # 1989 to 2096, in seconds
_EXCEL_YEARS = (3e4, 7e4)  # 1982 to 2091, in days
_EXCEL_1970 = 25569.0
_CALENDAR = (
    "year|yyyy|jahr",
    "month|mm|monat",
    "day|dd|tag",
    "hour|hh|hr",
    "minute|min|mm",
    "second|sec|ss",
)


@dataclass
class Times:
    """The times of a table's rows.

    Attributes:
        positions: The columns that give them.
        elapsed: In the problem's units; for clock times, None until `Clock.settle`.
        stamps: The dates and clock times, if the table has them.
        records: For a table of several records, a number for the record of each row.
        experiments: The experiment of each row; each starts at its own first clock time.
    """

    columns: Columns
    positions: list[int]
    elapsed: Vector | None = None
    stamps: Stamps | None = None
    records: NDArray[np.intp] | None = None
    experiments: Vector | None = None


def time_blocks(columns: Columns, taken: Collection[int]) -> list[Columns]:
    """The parts of a table in which each sensor has a column of times before its readings."""
    if _calendar_columns(columns, [p for p in columns.positions if p not in taken]):
        return [columns]
    is_time = {p: p not in taken and _may_be_time(columns, p) for p in columns.positions}
    runs = [list(run) for _, run in itertools.groupby(columns.positions, is_time.__getitem__)]
    runs = runs if is_time[runs[0][0]] else runs[1:]
    blocks = list(zip(runs[::2], runs[1::2], strict=False))
    kinds = {columns.table.holds_clock(times[0]) for times, _ in blocks}
    has_readings = (
        any(columns.is_numeric(p) and not is_housekeeping(columns, p) for p in others)
        for _, others in blocks
    )
    if len(blocks) < 2 or len(kinds) > 1 or "time" in columns.options.columns:
        return [columns]
    return [columns.view(a + b) for a, b in blocks] if all(has_readings) else [columns]


def find_times(columns: Columns, free: list[int], has_values: bool, by_clock: bool) -> Times | None:
    """The times among the ``free`` columns.

    Args:
        has_values: Whether the column of readings is known, and so not among them.
        by_clock: Whether a clock wins over a column of elapsed times, as it does to align files.
    """
    table = columns.table
    if "time" in columns.options.columns:
        position = columns.require(columns.options.columns["time"])
        clocks = [p for p in (position - 1, position, position + 1) if table.holds_clock(p)]
        if position not in clocks:
            return _from_numbers(columns, position)
        return _from_clocks(columns, clocks if _is_pair(columns, clocks) else [position])

    clocks = [position for position in free if table.holds_clock(position)]
    numeric = [position for position in free if columns.is_numeric(position)]
    if calendar := _from_calendar(columns, numeric):
        return calendar
    found = _numeric_times(columns, numeric, has_values, bool(clocks))
    if clocks and (by_clock or not found):
        times = _from_clocks(columns, clocks)
        return replace(times, positions=times.positions + found)
    if not found:
        return None
    times = _from_numbers(columns, _one_of(columns, found))
    return replace(times, positions=times.positions + found + clocks)


def _may_be_time(columns: Columns, position: int) -> bool:
    heading = columns.headings[position]
    if not columns.is_numeric(position):
        return columns.table.holds_clock(position)
    if heading.unit is not None:
        return heading.unit.dimension == "time"
    patterns = (PATTERNS["time"], _OTHER_TIMES, "t")
    return heading.text != "T" and any(re.fullmatch(each, heading.name) for each in patterns)


def _numeric_times(
    columns: Columns, free: list[int], has_values: bool, has_clock: bool
) -> list[int]:
    """The columns of elapsed times, by the surest sign that any has."""
    headings = {position: columns.headings[position] for position in free}
    timeless = {p for p, h in headings.items() if h.unit and h.unit.dimension != "time"}
    names = {position: h.name for position, h in headings.items() if position not in timeless}
    # A lone T is the temperature; beside other readings it is the time.
    letters = [p for p, name in names.items() if name == "t" and (has_values or len(free) > 1)]
    signs = (
        [position for position, name in names.items() if name == "time"],
        [p for p, h in headings.items() if re.fullmatch(PATTERNS["time"], h.name)],
        [position for position in letters if headings[position].text[0] == "t"],
        [position for position, name in names.items() if _OTHER_TIMES.fullmatch(name)],
        [] if has_clock else [position for position in names if headings[position].unit],
        [] if has_clock else letters,
    )
    return next(filter(None, signs), [])


def _one_of(columns: Columns, found: list[int]) -> int:
    """The first of several columns of times, if they differ in their stated units alone."""
    units = [columns.unit(position, "time") for position in found]
    first, *others = (columns.table.quantities(position) for position in found)
    for other in others:
        scaled = other * np.nanmax(first) / (np.nanmax(other) or 1.0)
        agree = np.allclose(first, scaled, atol=0.01 * np.nanmax(np.abs(first)), equal_nan=True)
        if not (agree and all(units)):
            raise columns.rivals(found, "the time", f"set {columns.options.key('columns')}.time")
    return found[0]


def _from_numbers(columns: Columns, position: int) -> Times:
    """Elapsed times, or the numbers by which Unix and spreadsheets count dates."""
    values, heading = columns.table.quantities(position), columns.headings[position]
    if np.isnan(values).all():
        raise columns.table.error(0, f"the column {heading.text!r} needs a number")
    stated, text = columns.options.units.get("time", "").lower(), heading.text.lower()
    low, high = np.nanmin(values), np.nanmax(values)
    ticks = [t for t in (1, 1e3, 1e6, 1e9) if _UNIX_YEARS[0] < low / t <= high / t < _UNIX_YEARS[1]]
    is_serial = re.search("dat[eu]|stamp", text) and _EXCEL_YEARS[0] < low <= high < _EXCEL_YEARS[1]

    if stated == "unix" or (not stated and ticks and _UNIX.search(text)):
        seconds, offsets = values / (ticks or [1])[0], np.zeros(len(values))
    elif stated == "excel" or (not stated and is_serial):
        seconds, offsets = np.round((values - _EXCEL_1970) * DAY, 3), None
    else:
        if ticks and not stated and high - low < 0.01 * low:
            remedy = f'if it is, set {columns.options.key("units")}.time = "unix"'
            message = f"{columns.path}: {heading.text!r} looks like Unix time; {remedy}"
            warnings.warn(message, UnitWarning, stacklevel=2)
        return Times(columns, [position], columns.coordinate(position, "time", "time"))
    days, seconds = np.divmod(seconds, DAY)
    stamps = Stamps(dict.fromkeys(ORDERS, days), seconds, offsets, False, columns.table.error)
    return Times(columns, [position], stamps=stamps)


def _is_pair(columns: Columns, clocks: list[int]) -> bool:
    """Whether two columns are a date and a time of day."""
    return sorted(":" in columns.table.first_cell(position) for position in clocks) == [False, True]


def _from_clocks(columns: Columns, clocks: list[int]) -> Times:
    table = columns.table

    def parse(position: int) -> Stamps:
        heading = columns.headings[position]
        hint = f"{columns.options.units.get('time', '')} {heading.text} {heading.remark}"
        return parse_stamps(table.cells(position), table.error, hint)

    def time_of_day(position: int) -> Stamps:
        return parse_stamps(
            table.cells(position), table.error, f"{columns.headings[position].text} hh:mm"
        )

    dates = [position for position in clocks if ":" not in table.first_cell(position)]
    timed = [position for position in clocks if position not in dates]
    if len(dates) == 1 and timed:
        nearest = min(timed, key=lambda position: abs(position - dates[0] - 0.5))
        positions, stamps = [nearest, dates[0]], time_of_day(nearest).on(parse(dates[0]))
    else:
        positions, stamps = clocks[:1], parse(clocks[0])
        for other in clocks[1:]:  # local time beside UTC, or beside a stopwatch
            lag = (parse(other).seconds - stamps.seconds) % DAY
            if np.nanmax(np.abs((lag - lag[0] + DAY / 2) % DAY - DAY / 2)) > 1:
                raise columns.rivals(
                    clocks, "the time", f"set {columns.options.key('columns')}.time"
                )

    after = max(positions) + 1  # several loggers give the milliseconds a column of their own
    if after in columns.positions and columns.headings[after].name in ("ms", "msec"):
        stamps = replace(stamps, seconds=stamps.seconds + table.quantities(after) / 1000)
        positions.append(after)
    return Times(columns, positions + [p for p in clocks if p not in positions], stamps=stamps)


def _calendar_columns(columns: Columns, among: list[int]) -> list[int]:
    """Return the columns of the year, the month, the day, and perhaps the hour and so on."""
    positions: list[int] = []
    for pattern in _CALENDAR:
        free = [position for position in among if position not in positions]
        found = [p for p in free if re.fullmatch(pattern, columns.headings[p].name)]
        if not found:
            break
        positions.append(found[0])
    return positions if len(positions) >= 3 else []


def _from_calendar(columns: Columns, numeric: list[int]) -> Times | None:
    """Return the times of a table that has a column for each part of a date."""
    positions = _calendar_columns(columns, numeric)
    if not positions or any(columns.headings[p].name == "time" for p in numeric):
        return None
    year, month, day, *clock = (columns.table.quantities(position) for position in positions)
    cells = [f"{y:04.0f}-{m:02.0f}-{d:02.0f}" for y, m, d in zip(year, month, day, strict=True)]
    stamps = parse_stamps(cells, columns.table.error)
    seconds = sum(part * size for part, size in zip(clock, (3600, 60, 1), strict=False))
    return Times(columns, positions, stamps=replace(stamps, seconds=stamps.seconds + seconds))
