"""This finds the zone of a table's clock, where a column or the preamble states it."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from inverse_fem.io.files import excerpt
from inverse_fem.io.tables.clocks.formats import HOUR, MINUTE, ZONES, offset_in_heading
from inverse_fem.io.tables.clocks.stamps import Stamps
from inverse_fem.io.tables.roles.columns import Columns

_ZONE_HEADING = r"tz(_cd)?|(time_?|zeit)zone|(utc|gmt|tz)_?offset"
"""A column with such a name gives each row's zone."""

_ZONE_NAME = re.compile(r"(UTC|GMT).*|[A-Z]{2,4}T(/[A-Z]{2,4}T)?|[A-Z][a-z]{3,}/[A-Z][a-z]\w+")
"""In brackets after a clock's heading, this is a zone: UTC+1, IST, EST/EDT or Asia/Tokyo."""

_LABELLED_ZONE = re.compile(
    r"(?i)\b(?:time[ _]?zone|zeitzone|tz|(?:time|utc|gmt)[ _]offset|offset (?:from|to) (?:utc|gmt))"
    r"\b[\s:=]*(.+)"
)
"""This captures what follows a label such as "Time zone"."""

_ABOUT_THE_CLOCK = re.compile(
    r"(?i)\b(times?|dates?|timestamps?|clock|\w*zeit\w*)\b|(^|=\s*)(utc|gmt)"
)
"""A zone in a line with such a word is the clock's."""

_ZONE_IN_PROSE = re.compile(
    rf"\b((?i:utc|gmt)|{'|'.join(name.upper() for name in ZONES if name != 'z')})(?![A-Za-z])"
)
"""Among other words, most zones must be in capitals: "est." is no zone."""

_ABOUT_THE_FILE = re.compile(r"(?i)creat|export|retriev|download|generat|report|print|saved|calib")
"""A zone in a line with such a word may be that of another computer."""

_OFFSET = re.compile(r"([-+]?)(\d\d?)(?::?(\d\d)(?::00)?|(\.\d+))? ?h?")
"""This captures the sign, the hours, and the minutes or the fraction of an offset from UTC."""

_LARGEST_OFFSET = 14 * HOUR
"""No zone is further from UTC."""


def zone_columns(columns: Columns) -> list[int]:
    """Return the columns that give each row's zone. One headed "zone" may as well give a place."""
    plainly_headed = columns.named_like("zone", columns.positions)
    return columns.named_like(_ZONE_HEADING, columns.positions) + [
        position
        for position in plainly_headed
        if offset_in_heading(columns.table.first_cell(position)) is not None
    ]


def with_stated_zone(stamps: Stamps, columns: Columns, clocks: Sequence[int]) -> Stamps:
    """Return the stamps in the columns ``clocks`` with their table's zone, if they have none."""
    if stamps.is_duration or stamps.offsets is not None:
        return stamps
    positions = zone_columns(columns)
    if positions:
        return _with_zones_of_rows(stamps, columns, positions[0])

    remarks = [columns.headings[position].remark for position in clocks]
    zones = list(filter(_ZONE_NAME.fullmatch, remarks)) or _zones_in_lines(columns.table.preamble)
    offsets = {_offset(zone) for zone in zones}
    if len(offsets) == 1 and None not in offsets:
        return replace(stamps, offsets=np.full(len(stamps.seconds), offsets.pop()))
    return replace(stamps, zone_name=" and ".join(dict.fromkeys(zones)))


def _with_zones_of_rows(stamps: Stamps, columns: Columns, position: int) -> Stamps:
    cells, which = columns.labels(position)
    known = {cell: _offset(cell) for cell in cells}
    if "CST" in known and ("CDT" in known or columns.headings[position].name == "tz_cd"):
        known["CST"] = -6 * HOUR  # Elsewhere it may be China's.
    if len(cells) == 1 and known[cells[0]] is None:
        return replace(stamps, zone_name=cells[0])

    offsets = np.array([known[cell] for cell in cells], float)[which]
    is_unknown = np.isnan(offsets) & ~np.isnan(stamps.seconds)
    if is_unknown.any():
        row = int(is_unknown.argmax())
        why = f"the time zone {excerpt(cells[which[row]])} is not known; write it like UTC+02:00"
        raise stamps.error(row, why)
    return replace(stamps, offsets=offsets)


def _zones_in_lines(lines: Sequence[str]) -> list[str]:
    """Return the texts that give the clock's zone. Those with a label win over other mentions."""
    labelled = [found[1] for found in map(_LABELLED_ZONE.search, lines) if found]
    return labelled or [
        line
        for line in lines
        if _ABOUT_THE_CLOCK.search(line)
        and not _ABOUT_THE_FILE.search(line)
        and _ZONE_IN_PROSE.search(line)
    ]


def _offset(zone: str) -> float | None:
    """Return the seconds ahead of UTC, or None unless a text gives one fixed offset."""
    number = _OFFSET.fullmatch(zone)
    if number:
        sign, hours, minutes, fraction = number.groups("")
        size = HOUR * float(hours + fraction) + MINUTE * int(minutes or 0)
        if size > _LARGEST_OFFSET:
            return None
        return -size if sign == "-" else size
    # Windows writes "(UTC+01:00) Berlin" in summer too, and the sign in "Etc/GMT+1" is reversed.
    if re.search(r"(?i)\(utc.*\) ?\w|[a-z]/[a-z]+\b(?<!time)|\b(local|not)\b", zone):
        return None
    return offset_in_heading(zone)
