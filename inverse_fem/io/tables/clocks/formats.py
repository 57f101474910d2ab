"""These are the ways in which loggers and spreadsheets write dates and clock times.

The patterns match a cell's *shape*, which is the cell with every digit made 0. A column has few
shapes, so each is matched only once.
"""

import re
from functools import lru_cache

MINUTE = 60.0
"""A minute has this many seconds."""

HOUR = 3600.0
"""An hour has this many seconds."""

DAY = 86400.0
"""A day has this many seconds."""

TO_SHAPE = str.maketrans("123456789", "000000000")
"""This translates a cell to its shape."""

MONTHS = (
    *("jan|jän|ene", "feb|f[eé]v", "mar|mär|mrz", "apr|avr|abr", "may|mai", "jun|juin"),
    *("jul|juil", "aug|ao[uû]|ago", "sep", "oct|okt", "nov", "dec|dez|déc|dic"),
)
"""The names of the months start so in English, German, French and Spanish."""

_MONTH_WORD = rf"(?i:{'|'.join(MONTHS)})[a-z]*"

DATE_OR_TIME = re.compile(
    r"\d{1,4}([-/.])\d\d?\1\d{1,4}|\d\d?:\d\d(:\d\d(\.\d+)?)?"
    rf"|\d\d?[- ]{_MONTH_WORD}[- ]\d{{2,4}}|{_MONTH_WORD} \d\d?,? \d{{4}}"
)
"""This finds a date or a clock time within a remark, such as "Saved 2024-05-31 14:30"."""

ZONES = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "cet": 1,
    "cest": 2,
    "mez": 1,
    "mesz": 2,
    "eet": 2,
    "eest": 3,
    "bst": 1,
    "est": -5,
    "edt": -4,
    "cdt": -5,
    "mst": -7,
    "mdt": -6,
    "pst": -8,
    "pdt": -7,
    "akst": -9,
    "akdt": -8,
    "hst": -10,
    "jst": 9,
    "aest": 10,
    "aedt": 11,
    "nzst": 12,
    "nzdt": 13,
}
"""Each zone is this many hours ahead of UTC."""

CLOCK_BETWEEN_BLANKS = (
    r"(?:\d+[-./]\w+[-./]\d+\s+)?\d\d?:\d\d\S*(?: (?i:[ap]m)\b)?"
    r"|(?i:(?:date|datum)\s+(?:time|zeit|uhrzeit)\b)"
)
"""A date with its time is one cell even where blanks part the cells, and so is "Date Time"."""

_MAX_LENGTH = 60
"""A longer cell is no date."""

_ZONE = (
    rf"(?P<zone>{'|'.join(ZONES)})? ?"
    r"(?:(?P<sign>[-+])(?P<zone_hours>00?):?(?P<zone_minutes>00)?)?"
)
"""A zone has a name, an offset, both or neither."""

_TIME = (
    r"(?P<hours>0{1,5}):(?P<minutes>00?)(?::(?P<seconds>00?))?(?:[.,:](?P<fraction>0{1,16}))?"
    rf"(?: ?(?P<am_pm>[ap])\.? ?m\.?| uhr)? ?{_ZONE}"
)
"""A time may have seconds, a fraction, AM or PM, and a zone."""

_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
"""A weekday may stand before a date, and is ignored."""

_MONTH_NAME = rf"(?P<month_name>(?:{'|'.join(MONTHS)})[^\W\d]*)\.?"
"""A month's name may be whole or cut short."""

_DATES = (
    r"(?P<year>0000)[-/.年] ?(?P<month>00?)[-/.月] ?(?P<day>00?)[.日]?",
    r"(?P<first>00?)(?P<dot>\.) ?(?P<second>00?)\. ?(?P<third>0000|00)",
    r"(?P<first>00?)[-/](?P<second>00?)[-/](?P<third>0000|00)",
    rf"(?P<day>00?)(?:st|nd|rd|th)?[-./ ]*{_MONTH_NAME}[-/, ]*(?P<year>0000|00)",
    rf"{_MONTH_NAME}[-/ ](?P<day>00?)(?:st|nd|rd|th)?[-/, ]+(?P<year>0000|00)",
    rf"(?P<year>0000)[-/ ]{_MONTH_NAME}[-/ ](?P<day>00?)",
)
"""A date that does not show its order has the parts ``first``, ``second`` and ``third``."""

_FORMATS = (
    rf"(?:(?P<days>0+)(?: days?,? | ?d |\.))?{_TIME}",
    *(rf"{_WEEKDAY}{date}(?:(?:t|_|,? +| - |,){_TIME})?" for date in _DATES),
    *(rf"{_TIME},? +{date}" for date in _DATES),
    rf"{_WEEKDAY}{_MONTH_NAME} +(?P<day>00?) {_TIME} (?P<year>0000)",  # C's ctime writes this.
    r"(?P<year>0000)(?P<month>00)(?P<day>00)[t_]"
    rf"(?P<hours>00)(?P<minutes>00)(?P<seconds>00){_ZONE}",
)
"""A cell is a time or a duration, a date, or both in either order. The first match wins."""

_ZONE_NAMES = "|".join(name for name in ZONES if name != "z")
"""In a heading, "z" is a coordinate and no zone."""

_ZONE_IN_HEADING = re.compile(rf"(?<![a-z])({_ZONE_NAMES})(?![a-z]) ?(?:([-+]) ?(\d\d?):?(\d\d)?)?")
"""This captures a zone's name, and the sign, the hours and the minutes of an offset from it."""


def is_clock(cell: str) -> bool:
    """Return whether a cell looks like a date, a clock time or both."""
    return len(cell) <= _MAX_LENGTH and match_shape(cell.translate(TO_SHAPE)) is not None


@lru_cache(maxsize=1000)
def match_shape(shape: str) -> re.Match[str] | None:
    """Return the match of a shape with the first format that fits it, or None."""
    if "0" not in shape or len(shape) > _MAX_LENGTH:
        return None
    matches = (re.fullmatch(pattern, shape, re.IGNORECASE) for pattern in _FORMATS)
    return next(filter(None, matches), None)


def offset_in_heading(heading: str) -> float | None:
    """Return the seconds ahead of UTC in a heading such as ``Date Time, GMT-05:00``, or None."""
    offsets = set()
    for zone, sign, hours, minutes in _ZONE_IN_HEADING.findall(heading.lower()):
        shift = HOUR * int(hours or 0) + MINUTE * int(minutes or 0)
        offsets.add(HOUR * ZONES[zone] + (-shift if sign == "-" else shift))
    return offsets.pop() if len(offsets) == 1 else None  # "EST/EDT" gives no one offset.
