"""Rows under a line of names, of which a reader wants a few, in its own units."""

import csv
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from inverse_fem.ert.formats.lines import Line

# These are the sizes of units in lower case, since the formats ignore case: "MV" is a millivolt.
LENGTH = {
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0),
    **dict.fromkeys(("ft", "feet", "foot"), 0.3048),
    "cm": 0.01,
    "mm": 0.001,
    "km": 1000.0,
}
VOLTAGE = {"v": 1.0, "mv": 1e-3, "uv": 1e-6, "μv": 1e-6}
CURRENT = {"a": 1.0, "ma": 1e-3, "ua": 1e-6, "μa": 1e-6}
RESISTANCE = {"ohm": 1.0, "ω": 1.0, "kohm": 1e3}
RESISTIVITY = {"ohmm": 1.0, "ωm": 1.0, "ohmft": 0.3048}

_NAME_AND_UNIT = re.compile(r"([^(\[/]*)(?:[(\[/](?![xyz]\))(.*?)[)\]]?)?")
"""This parts ``I/mA`` or ``Vp (mV)``. It does not match ``A(x)``, which is all name."""

_NO_ROW = re.compile(r'[\s,;"]*$|#(?![A-Z/]+\d?[!?]|N/A)')
"""This matches an empty line or a comment, but not a spreadsheet's ``#DIV/0!``."""

_SUMMARIES = ("total", "sum", "mean", "average")
"""A row that starts with one of these words was added in a spreadsheet."""


def name_and_unit(heading: str) -> tuple[str, str]:
    """Return a heading's name and unit, in lower case and without blanks."""
    text = re.sub(r"\b%$", "/%", "".join(heading.casefold().split()))
    parts = _NAME_AND_UNIT.fullmatch(text)
    if parts is None:
        return text, ""
    return parts[1], re.sub(r"[-.*·_]", "", parts[2] or "")


@dataclass(frozen=True)
class Columns:
    """These are the cells of some rows, with the name and the unit of each column."""

    header: Line
    headings: Sequence[tuple[str, str]]
    rows: Sequence[Line]
    cells: Sequence[Sequence[str]]

    def has(self, *names: str) -> bool:
        """Return whether a column has one of the names."""
        return self._find(names) is not None

    def unit(self, *names: str) -> str:
        """Return the unit that a column states, or ``""``."""
        place = self._find(names)
        return "" if place is None else self.headings[place][1]

    def numbers(
        self, *names: str, units: Mapping[str, float] | None = None, default: str = ""
    ) -> NDArray[np.float64]:
        """Return the column with one of the names. An empty cell is NaN.

        Args:
            *names: The names that the column may have.
            units: The size of each unit that it may be in.
            default: Its unit, if it states none.
        """
        place = self._find(names)
        if place is None:
            raise self.header.error(f"there is no column {' or '.join(map(repr, names))}")
        name, unit = self.headings[place]
        unit = unit or default
        size = 1.0
        if unit and units is not None:
            if unit not in units:
                raise self.header.error(
                    f"the column {name!r} is in {unit!r}, which is none of {', '.join(units)}"
                )
            size = units[unit]
        pairs = zip(self.rows, self.cells, strict=True)
        return size * np.array([row.value(cells[place] or "nan") for row, cells in pairs])

    def filled(
        self, *names: str, units: Mapping[str, float] | None = None, default: str = ""
    ) -> NDArray[np.float64] | None:
        """Return a column as `numbers` does, or None if it is absent or holds only zeros."""
        if not self.has(*names):
            return None
        values = self.numbers(*names, units=units, default=default)
        return values if np.nan_to_num(values).any() else None

    def _find(self, names: Sequence[str]) -> int | None:
        places = [place for place, (name, _) in enumerate(self.headings) if name in names]
        if len(places) > 1:
            raise self.header.error(f"{len(places)} columns stand for {names[0]!r}; keep one")
        return places[0] if places else None


def delimited_columns(header: Line, lines: Sequence[Line]) -> Columns:
    """Split lines at their header's delimiter. Where that is no comma, a comma is decimal."""
    delimiter = max(" \t;,", key=lambda mark: header.text.count(mark) * (mark != " "))
    headings = split(header, delimiter)
    while not headings[-1]:
        headings.pop()
    rows = [line for line in lines if not _NO_ROW.match(line.text) and line.text != header.text]
    if not rows:
        raise header.error("no readings follow this header")

    table = []
    for row in rows:
        cells = split(row, delimiter)
        if any(row.starts_with(word) for word in _SUMMARIES):
            raise row.error(f"{row.excerpt} is no reading; delete this row")
        if len(cells) < len(headings) or any(cells[len(headings) :]):
            cause = "the line is damaged or cut short"
            if len(cells) > len(headings) and delimiter == ",":
                cause = "if it has decimal commas, write decimal points"
            raise row.error(f"has {len(cells)} fields for {len(headings)} columns; {cause}")
        if delimiter != ",":
            cells = [cell.replace(",", ".") for cell in cells]
        table.append(cells)
    return Columns(header, [name_and_unit(heading) for heading in headings], rows, table)


def split(line: Line, delimiter: str) -> list[str]:
    """Return the fields of a line, without their quotes and outer blanks."""
    if delimiter == " ":
        return line.text.split()
    fields = next(csv.reader([line.text], delimiter=delimiter, skipinitialspace=True))
    return [field.strip() for field in fields]


def quotient(voltages: NDArray[np.float64], currents: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return U/I, which is NaN where no current flowed."""
    return voltages / np.where(currents == 0, np.nan, currents)
