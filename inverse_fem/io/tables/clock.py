"""Dates and clock times in a column, as loggers and spreadsheets write them.

A column has few *shapes*, which are its cells with every digit made 0. Each shape is parsed once,
and the digits of all its cells are then read as arrays, so a million cells take about a second.
A date such as 01/02/24 is kept in every order that is possible; `inverse_fem.io.tables.timeline`
chooses among them.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.io.files import excerpt

ORDERS = ("day-first", "month-first", "year-first")
DAY = 86400.0

type Fault = Callable[[int, str], InputError]
"""Gives the error to raise about the cell with this index."""

_MAX_LENGTH = 60
_CENTURY_PIVOT = 69  # POSIX: 68 is 2068, and 69 is 1969
_MONTHS = (  # English, German, French, Spanish
    *("jan|jän|ene", "feb|f[eé]v", "mar|mär|mrz", "apr|avr|abr", "may|mai", "jun|juin"),
    *("jul|juil", "aug|ao[uû]|ago", "sep", "oct|okt", "nov", "dec|dez|déc|dic"),
)
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3}
_ZONES |= {"bst": 1, "est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}

_ZEROS = str.maketrans("123456789", "000000000")
_ZONE = rf"(?P<zone>{'|'.join(_ZONES)})? ?(?:(?P<sign>[-+])(?P<zh>00?):?(?P<zm>00)?)?"
_TIME = (
    r"(?P<h>0{1,5}):(?P<m>00?)(?::(?P<s>00?))?(?:[.,:](?P<fraction>0{1,16}))?"
    rf"(?: ?(?P<half>[ap])\.? ?m\.?| uhr)? ?{_ZONE}"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_NAME = rf"(?P<name>(?:{'|'.join(_MONTHS)})[^\W\d]*)\.?"
_DATES = (
    r"(?P<year>0000)[-/.年] ?(?P<month>00?)[-/.月] ?(?P<day>00?)[.日]?",
    r"(?P<day>00?)\. ?(?P<month>00?)\. ?(?P<year>0000|00)",  # dots are never month-first
    r"(?P<first>00?)[-/](?P<second>00?)[-/](?P<third>0000|00)",
    rf"(?P<day>00?)(?:st|nd|rd|th)?[-./ ]*{_NAME}[-/, ]*(?P<year>0000|00)",
    rf"{_NAME}[-/ ](?P<day>00?)(?:st|nd|rd|th)?[-/, ]+(?P<year>0000|00)",
    rf"(?P<year>0000)[-/ ]{_NAME}[-/ ](?P<day>00?)",
)
_FORMS = (
    rf"(?:(?P<days>0+)(?: days?,? | ?d |\.))?{_TIME}",
    *(rf"{_WEEKDAY}{date}(?:(?:t|_|,? +| - |,){_TIME})?" for date in _DATES),
    *(rf"{_TIME},? +{date}" for date in _DATES),
    rf"{_WEEKDAY}{_NAME} +(?P<day>00?) {_TIME} (?P<year>0000)",  # C's ctime
    rf"(?P<year>0000)(?P<month>00)(?P<day>00)[t_](?P<h>00)(?P<m>00)(?P<s>00){_ZONE}",
)
_NUMBERS = ("year", "month", "day", "first", "second", "third", "days", "h", "m", "s", "zh", "zm")


@dataclass(frozen=True)
class Stamps:
    """The moments in a column. NaN marks a blank cell.

    Attributes:
        days: Since 1970, for each of `ORDERS` in which all dates exist; None if there are no dates.
        seconds: Since midnight, as the clock showed them.
        offsets: How far the clock was ahead of UTC, in seconds, if the cells say.
        is_duration: Whether these are times since the start, and not times of day.
    """

    days: dict[str, Vector] | None
    seconds: Vector
    offsets: Vector | None
    is_duration: bool
    fault: Fault

    def on(self, dates: "Stamps") -> "Stamps":
        """These times of day, on the dates of another column."""
        return replace(self, days=dates.days, is_duration=False)


def is_clock(cell: str) -> bool:
    """Whether a cell looks like a date, a clock time or both."""
    return len(cell) <= _MAX_LENGTH and _parse_shape(cell.translate(_ZEROS)) is not None


def stated_offset(heading: str) -> float | None:
    """The offset from UTC, in seconds, in a heading such as ``Date Time, GMT-05:00``."""
    zones = "|".join(name for name in _ZONES if len(name) > 1)
    found = re.search(
        rf"(?<![a-z])({zones})(?![a-z]) ?(?:([-+])(\d\d?):?(\d\d)?)?", heading.lower()
    )
    if found is None:
        return None
    shift = 3600.0 * int(found[3] or 0) + 60 * int(found[4] or 0)
    return 3600 * _ZONES[found[1]] + (-shift if found[2] == "-" else shift)


def parse_stamps(cells: Sequence[str], fault: Fault, hint: str = "") -> Stamps:
    """The moments in a column's cells.

    ``hint`` is the column's heading and unit. It may give the zone, say that the times are
    elapsed ones, or tell ``mm:ss`` from ``hh:mm``.
    """
    fields = _fields(cells, fault)
    filled = ~np.isnan(fields["filled"])

    def present(name: str) -> NDArray[np.bool_]:
        return ~np.isnan(fields[name]) if name in fields else np.zeros(len(cells), bool)

    def refuse(wrong: NDArray[np.bool_], why: str) -> None:
        for index in np.flatnonzero(wrong)[:1]:
            raise fault(int(index), f"{excerpt(cells[index])} {why}")

    def field(name: str) -> Any:
        return np.nan_to_num(fields[name]) if name in fields else 0.0

    dated = present("year") | present("first")
    refuse(filled & ~dated & dated.any(), "has no date, but other rows have one")
    offsets = fields.get("offset")
    if offsets is not None:
        refuse(filled & np.isnan(offsets), "has no time zone, but other rows have one")
    elif (offset := stated_offset(hint)) is not None:
        offsets = np.full(len(cells), offset)

    hours, minutes, seconds = field("h") + np.zeros(len(cells)), field("m"), field("s")
    refuse(filled & ((minutes > 59) | (seconds > 60)), "is no time of day")
    if "half" in fields:
        refuse(present("half") & (hours > 12), "is no time of day")
        hours = np.where(present("half"), hours % 12 + field("half"), hours)
    total = 3600 * hours + 60 * minutes + seconds
    if dated.any():
        refuse(total > DAY, "is no time of day")
        days = _days(fields, filled, refuse)
        return Stamps(days, total + field("fraction") + fields["filled"], offsets, False, fault)

    short = present("h") & ~present("s") & ~present("half")
    in_minutes = short.any() and _are_minutes(hours, short, present, hint, refuse)
    total = np.where(short & in_minutes, total / 60, total) + DAY * field("days")
    is_elapsed = re.search(r"elapsed|duration|since|relativ|stopwatch|dauer", hint.lower())
    is_duration = bool(is_elapsed or "days" in fields)
    return Stamps(None, total + field("fraction") + fields["filled"], offsets, is_duration, fault)


def _are_minutes(
    leading: Vector,
    short: NDArray[np.bool_],
    present: Callable[[str], NDArray[np.bool_]],
    hint: str,
    refuse: Callable[[NDArray[np.bool_], str], None],
) -> bool:
    """Whether ``12:30`` is minutes and seconds. A stopwatch starts at 0, and a clock seldom."""
    if re.search(r"h{1,2}:m{1,2}(?![m:])|h:min", hint.lower()):
        return False
    if re.search(r"(?<![hm:])(m{1,2}|min):s", hint.lower()) or (present("fraction") & short).any():
        return True
    if not present("s").any() and (leading[short][0] == 0 or leading.max() > 24):
        remedy = 'write "hh:mm" or "mm:ss" as its unit'
        refuse(short, f"may be hours and minutes, or minutes and seconds; {remedy}")
    return bool(leading.max() > 24 or (present("s").any() and leading[short][0] == 0 and short[0]))


@lru_cache(maxsize=1000)
def _parse_shape(shape: str) -> re.Match[str] | None:
    if "0" not in shape:
        return None
    matches = (re.fullmatch(form, shape, re.IGNORECASE) for form in _FORMS)
    return next(filter(None, matches), None)


def _fields(cells: Sequence[str], fault: Fault) -> dict[str, Vector]:
    """Each part of the cells as a number, NaN where a cell lacks it. "filled" is 0 or NaN."""
    shapes: dict[str, int] = {}
    every_shape = "\0".join(cells).translate(_ZEROS).split("\0")
    codes = np.array([shapes.setdefault(shape, len(shapes)) for shape in every_shape])
    del every_shape
    order = np.argsort(codes, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)

    fields = {"filled": np.full(len(cells), np.nan)}
    for shape, rows in zip(shapes, groups, strict=True):
        if not shape:
            continue
        form = _parse_shape(shape) if len(shape) <= _MAX_LENGTH else None
        if form is None:
            raise fault(int(rows[0]), f"{excerpt(cells[rows[0]])} is no date or clock time")
        text = "".join([cells[row] for row in rows.tolist()]).encode("ascii", "replace")
        characters = np.frombuffer(text, np.uint8).reshape(len(rows), len(shape))
        for name, values in _parts(form, characters).items():
            fields.setdefault(name, np.full(len(cells), np.nan))[rows] = values
    return fields


def _parts(form: re.Match[str], characters: NDArray[np.uint8]) -> dict[str, Any]:
    """The parts of cells of one shape, whose characters are the rows of an array."""

    def number(name: str) -> Vector:
        value = np.zeros(len(characters))
        for position in range(*form.span(name)):
            value = 10 * value + (characters[:, position] - ord("0"))
        return value

    found = {name: text.lower() for name, text in form.groupdict().items() if text}
    parts: dict[str, Any] = {name: number(name) for name in _NUMBERS if name in found}
    parts["filled"] = 0.0
    if "fraction" in found:
        parts["fraction"] = number("fraction") / 10.0 ** len(found["fraction"])
    if "name" in found:
        parts["month"] = 1 + [bool(re.match(m, found["name"])) for m in _MONTHS].index(True)
    if "half" in found:
        parts["half"] = 12.0 if found["half"] == "p" else 0.0
    if "zone" in found or "sign" in found:
        shift = 3600 * parts.pop("zh", 0) + 60 * parts.pop("zm", 0)
        sign = -1 if found.get("sign") == "-" else 1
        parts["offset"] = 3600 * _ZONES[found.get("zone", "utc")] + sign * shift
    return parts


def _days(
    fields: dict[str, Vector],
    filled: NDArray[np.bool_],
    refuse: Callable[[NDArray[np.bool_], str], None],
) -> dict[str, Vector]:
    """The days since 1970, for each order of day, month and year that makes all dates exist."""
    blank = np.full(len(filled), np.nan)
    plain = _day_numbers(*(fields.get(name, blank) for name in ("year", "month", "day")))
    if "first" not in fields:
        candidates = dict.fromkeys(ORDERS, plain)
    else:
        first, second, third = (fields[name] for name in ("first", "second", "third"))
        arranged = [(third, second, first), (third, first, second), (first, second, third)]
        candidates = {
            order: np.where(np.isnan(first), plain, _day_numbers(*parts))
            for order, parts in zip(ORDERS, arranged, strict=True)
        }
    missing = {order: filled & np.isnan(days) for order, days in candidates.items()}
    if all(each.any() for each in missing.values()):
        refuse(
            min(missing.values(), key=np.sum), "is no date, or is in another order than the rest"
        )
    return {order: days for order, days in candidates.items() if not missing[order].any()}


def _day_numbers(year: Vector, month: Vector, day: Vector) -> Vector:
    """Days since 1970; NaN where there is no such date."""
    year = np.where(year < 100, year + np.where(year < _CENTURY_PIVOT, 2000, 1900), year)
    months = np.nan_to_num(12 * (year - 1970) + month - 1).astype(np.int64).astype("datetime64[M]")
    first = months.astype("datetime64[D]").astype(float)
    following = (months + np.timedelta64(1, "M")).astype("datetime64[D]").astype(float)
    exists = (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
    return np.where(exists, first + day - 1, np.nan)
