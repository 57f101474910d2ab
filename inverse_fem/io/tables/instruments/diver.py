"""Van Essen's Divers (MON) and Solinst's Leveloggers (LEV) list their channels, and have no header.

[Channel 1]
  Identification  =LEVEL
  Range           =1000.0 cm
[Data]
2
2024/07/30 09:00:00.0   10.000
"""

import re

from inverse_fem.io.tables.instruments.instrument import Instrument, Preamble

_SECTION = re.compile(r"(?i)\[(?:channel (\d+))?.*\]")
"""This matches the title of a section, and captures the number of a channel."""

_NAME = re.compile(r"(?i)identification\s*=\s*(.+)")
"""This captures a channel's name."""

_UNIT = re.compile(r"(?i)(?:unit\s*=|(?:reference(?: level)?|range)\s*=\s*[-+\d., ]+)\s*(\D.*)")
"""This captures a channel's unit, which may only stand after the number in a setting."""


class Diver(Instrument):
    """The clock comes first, and then the channels in the order of their numbers."""

    def listed_columns(self, preamble: Preamble, width: int) -> list[tuple[str, str]] | None:
        lines = preamble.lines
        if "[Data]" not in lines[-2:] or not re.fullmatch(r"\[Data\]|\d+", lines[-1]):
            return None
        names: dict[int, str] = {}
        units: dict[int, str] = {}
        channel = 0
        for line in lines:
            if section := _SECTION.fullmatch(line):
                channel = int(section[1] or 0)
            elif channel and (name := _NAME.fullmatch(line)):
                names[channel] = name[1]
            elif unit := _UNIT.fullmatch(line):
                units[channel] = unit[1].strip()

        channels = [(names[number], units.get(number, "")) for number in sorted(names)]
        for clock in ([("Date/time", "")], [("Date", ""), ("Time", "")]):
            if channels and len(clock) + len(channels) == width:
                return clock + channels
        return None
