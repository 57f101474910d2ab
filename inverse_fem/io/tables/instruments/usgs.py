"""The US Geological Survey's RDB files describe each series in a comment.

A row of widths and types stands below the names:

    #  1001  72019  Depth to water level, feet below land surface
    datetime  tz_cd  1001_72019  1001_72019_cd
    20d       6s     14n         10s
"""

import re
from collections.abc import Sequence

from inverse_fem.io.tables.cells.sheet import Row
from inverse_fem.io.tables.instruments.instrument import Instrument, Preamble

_FORMAT = re.compile(r"\d*[sdn]")
"""This matches the width and the type of a column."""

_SERIES = re.compile(r"(\d+)\s+(\d{5})\s+(?:(\d{5})\s+)?(.*,.*)")
"""This captures the codes of a series, its parameter and its statistic, and its description."""

_UNITS = {
    "cubic feet per second": "ft^3/s",
    "cubic meters per second": "m^3/s",
    "feet per second": "ft/s",
    "degrees Celsius": "degC",
    "degrees Fahrenheit": "degF",
    "milligrams per liter": "mg/L",
    "microsiemens per centimeter": "uS/cm",
    "feet": "ft",
    "meters": "m",
    "inches": "inch",
}
"""A part of a description that starts with one of these phrases gives the unit."""


class Usgs(Instrument):
    """The row of formats is skipped, and the descriptions give the units."""

    def is_extra_header_row(self, cells: list[str], above: Sequence[Row]) -> bool:
        has_widths = any(len(cell) > 1 for cell in cells)
        return has_widths and all(map(_FORMAT.fullmatch, cells))

    def stated_units(self, names: list[str], preamble: Preamble) -> list[str] | None:
        units = {}
        for series in filter(None, map(_SERIES.fullmatch, preamble.lines)):
            *codes, description = series.groups()
            units["_".join(filter(None, codes))] = _unit_in(description)
        return [units.get(name, "") for name in names] if units.keys() & set(names) else None


def _unit_in(description: str) -> str:
    """Return the unit in a description, or else its last part, which is then not understood."""
    parts = [part.strip().removeprefix("in ") for part in description.split(",")]
    for part in parts[1:]:
        for phrase, unit in _UNITS.items():
            if re.match(rf"{phrase}(?! per)", part):
                return unit
    return parts[-1]
