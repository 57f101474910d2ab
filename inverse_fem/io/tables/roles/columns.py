"""`Columns` gives a table's columns in the problem's units, and records what was taken."""

import copy
import re
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError, suggestion
from inverse_fem.core.spaces import Vector
from inverse_fem.io.sources import Column, Source
from inverse_fem.io.tables.roles.conversion import Conversion
from inverse_fem.io.tables.roles.gaps import with_gaps
from inverse_fem.io.tables.roles.names import MOST_SUGGESTED, Names
from inverse_fem.io.tables.roles.options import ColumnName, Options
from inverse_fem.io.tables.typed.headings import Heading
from inverse_fem.io.tables.typed.table import Table
from inverse_fem.io.units import UnitWarning
from inverse_fem.io.units.spelling import Unit, parse_unit, usual_unit

type Indices = NDArray[np.intp]
"""This is an array of positions in another array or a list."""


UNIT_KEYS = ("time", "length", "value", "phase", "frequency")
"""These keys of ``units`` give the unit of a kind of column. Any other key is a heading."""


class Columns:
    """These are the columns of one file. A column is known by its position, counted from 0.

    Attributes:
        table: The file's table, with only the rows that ``options.where`` chooses.
        options: What the problem file says about the file.
        positions: The columns that are in view.
        headings: The headings of all columns. Without a header they have a text, but no name.
        source: The record of what was taken from the file.
    """

    def __init__(
        self, table: Table, options: Options, conversion: Conversion, purpose: str
    ) -> None:
        self.table = table
        self.options = options
        self.positions = list(range(table.values.shape[1]))
        self.headings = [_heading(table, position) for position in self.positions]
        self._conversion = conversion
        self._names = Names([heading.text for heading in self.headings])
        for name, wanted in options.where.items():
            self._keep_rows(name, wanted)
        self.source = Source(table.path, purpose, len(self.table.rows), notes=list(table.notes))
        self.source.unused = [heading.text for heading in self.headings]
        self._stated_units = {
            self.require(name): unit
            for name, unit in options.units.items()
            if name not in UNIT_KEYS
        }
        for name in options.units.keys() & {"phase", "frequency"}:  # These may be headings too.
            for position in self.named_like(name, self.positions):
                self._stated_units.setdefault(position, options.units[name])

    @property
    def path(self) -> Path:
        """This is the file."""
        return self.table.path

    def view(self, positions: list[int]) -> "Columns":
        """Return some of the columns. What is taken from them is recorded in the same `source`."""
        part = copy.copy(self)
        part.positions = positions
        return part

    def find(self, name: ColumnName) -> int | None:
        """Return the column with this number or heading, or else the only one with these words."""
        if isinstance(name, int):
            return name - 1 if name <= len(self.headings) else None
        text = self._names.exact(name) or name
        wanted = Names([name])
        headings = list(enumerate(self.headings))
        found = (
            [position for position, heading in headings if heading.text == text]
            or [position for position, heading in headings if wanted.exact(heading.stem)]
            or [position for position, heading in headings if wanted.within(heading.words)]
        )
        in_view = [position for position in found if position in self.positions]
        if len(in_view) > 1:
            raise self.rivals(in_view, repr(name), "give the whole heading, or the column's number")
        return next(iter(in_view or found), None)

    def require(self, name: ColumnName) -> int:
        """Return the column that `find` finds, and refuse a file without it."""
        position = self.find(name)
        if position is None:
            texts = [heading.text for heading in self.headings[:MOST_SUGGESTED]]
            raise InputError(f"{self.path} has no {name!r}; {suggestion(str(name), texts)}")
        return position

    def named_like(self, pattern: str | re.Pattern[str], among: Iterable[int]) -> list[int]:
        """Return those of some columns whose whole names match a regular expression."""
        return [
            position for position in among if re.fullmatch(pattern, self.headings[position].name)
        ]

    def is_numeric(self, position: int) -> bool:
        """Return whether a column holds numbers, perhaps each with its unit."""
        return position not in self.table.text_columns or bool(self.table.unit_in_cells(position))

    def numeric(self, among: Iterable[int]) -> list[int]:
        """Return those of some columns that hold numbers."""
        return [position for position in among if self.is_numeric(position)]

    def unit(self, position: int, kind: str = "value") -> Unit | None:
        """Return a column's unit, from the problem file, or else the cells, or else the heading."""
        stated = self.stated_unit(position, kind)
        if stated is not None:
            return self.parsed_unit(stated)
        in_cells = self.table.unit_in_cells(position) or ""
        heading = self.headings[position]
        unit = usual_unit(in_cells) or heading.unit
        if kind == "value" and unit is heading.unit and re.search(r"(?i)[ _]min$", heading.text):
            return None  # Among values, "T_min" is a minimum.
        if unit is None and kind in ("value", "std"):
            return self._conversion.unusual_unit(heading, self.path, self.options.key("units"))
        return unit

    def stated_unit(self, position: int, kind: str) -> str | None:
        """Return the unit that the problem file gives a column, or else all of its kind."""
        return self._stated_units.get(position) or self.options.units.get(kind)

    def written_unit(self, position: int, kind: str) -> str:
        """Return the text that stands for a column's unit, whether it is a usual one or not."""
        heading = self.headings[position]
        in_heading = heading.unit.text if heading.unit else heading.remark
        return self.stated_unit(position, kind) or self.table.unit_in_cells(position) or in_heading

    def parsed_unit(self, text: str) -> Unit:
        """Return a unit that was stated for some of these columns, or refuse its spelling."""
        unit = parse_unit(text)
        if unit is None:
            raise InputError(f"{self.path}: the unit {text!r} is not understood")
        return unit

    def problem_unit(self, unit: Unit | None) -> str:
        """Return the unit that numbers in this one have after conversion, or ""."""
        if unit is None:
            return ""
        return self._conversion.units.unit_of(unit) or unit.text

    def numbers(self, position: int) -> Vector:
        """Return a column unconverted, with NaN for the codes that mean no reading."""
        values, codes = with_gaps(self.table.quantities(position), self.options.codes)
        if codes:
            heading = self.headings[position].text
            self.source.notes.append(f"In {heading!r}, taken for no reading: {', '.join(codes)}")
        return values

    def coordinate(self, position: int, role: str, kind: str) -> Vector:
        """Return a column of the kind "time" or "length" in the problem's units, and record it."""
        unit = self.unit(position, kind)
        heading = self.headings[position]
        if unit is None and heading.remark and self._conversion.units.stated:
            message = f"{self.path}: {heading.remark!r} in {heading.text!r} is not understood"
            remedy = f"if that is its unit, set {self.options.key('units')}.{kind}"
            warnings.warn(f"{message}; {remedy}", UnitWarning, stacklevel=2)
        values = self.converted(self.table.quantities(position), position, unit, kind)
        self.record(position, role, values, unit)
        return values

    def converted(
        self, values: Vector, position: int, unit: Unit | None, like: str | None, quantity: str = ""
    ) -> Vector:
        """Return numbers from a column in the problem's units.

        See `Units.convert` for ``like``. The ``quantity`` is what their sensor reads.
        """
        if unit is None:
            self._warn_of_unplaced_unit(position)
            return values
        heading = self.headings[position].text
        column = f"{self.path}: {heading!r}"
        unit = self._conversion.for_sensor(unit.called(heading), quantity)
        return self._conversion.apply(values, unit, like, column)

    def labels(self, position: int) -> tuple[list[str], Indices]:
        """Return the distinct cells of a column, and which of them each row has."""
        distinct: dict[str, int] = {}
        which = [distinct.setdefault(cell, len(distinct)) for cell in self.table.cells(position)]
        return list(distinct), np.array(which)

    def record(
        self, position: int, role: str, values: Vector | None = None, unit: Unit | None = None
    ) -> None:
        """Note what a column was taken for, its values after conversion, and its written unit."""
        heading = self.headings[position].text
        if heading in self.source.unused:
            self.source.unused.remove(heading)
        if values is None:
            values = np.zeros(0)
        known = values[~np.isnan(values)]
        written = unit.text if unit else ""
        converted_to = self.problem_unit(unit)
        column = Column(
            heading=heading,
            role=role,
            unit=written,
            converted_to="" if converted_to == written else converted_to,
            low=known.min() if len(known) else np.nan,
            high=known.max() if len(known) else np.nan,
            missing=len(values) - len(known),
        )
        self.source.columns.append(column)

    def rivals(self, positions: list[int], what: str, remedy: str) -> InputError:
        """Return the error for columns of which any could be meant."""
        first = self.headings[positions[0]].text
        second = self.headings[positions[1]].text
        return InputError(f"{self.path}: {first!r} and {second!r} could both be {what}; {remedy}")

    def _warn_of_unplaced_unit(self, position: int) -> None:
        """Tell the user that a column has no unit, although the preamble states one."""
        if self.table.unplaced_units:
            warnings.warn(
                f"{self.path}: {self.headings[position].text!r} is not converted, since "
                f"{self.table.unplaced_units[0]!r} names no column; give its unit in "
                f"{self.options.key('units')}",
                UnitWarning,
                stacklevel=2,
            )

    def _keep_rows(self, name: str, wanted: object) -> None:
        """Keep the rows that have the wanted cell, or one of a list of cells, under a heading."""
        position = self.require(name)
        entries = wanted if isinstance(wanted, list) else [wanted]
        allowed = Names([str(entry) for entry in entries])
        cells, which = self.labels(position)
        if position in self.table.text_columns:
            is_allowed = [bool(allowed.exact(cell)) or cell in allowed.names for cell in cells]
            kept = np.array(is_allowed)[which]
        else:
            flat = np.ravel(np.array(entries, object))
            numbers = [entry for entry in flat if not isinstance(entry, str)]
            kept = np.isin(self.table.values[:, position], numbers)
        if not kept.any():
            advice = suggestion(allowed.names[0] if allowed else "", cells[:MOST_SUGGESTED])
            raise InputError(f"{self.path}: no row has {name} = {wanted!r}; {advice}")
        self.table = self.table.select(kept)


def _heading(table: Table, position: int) -> Heading:
    """Return a column's heading, or one for messages if it has none."""
    if table.headings and table.headings[position].text:
        return table.headings[position]
    return Heading(f"column {position + 1}", name="", words=())
