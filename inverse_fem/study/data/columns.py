"""A table's columns as numbers in the problem's units, with a record of what was taken."""

import copy
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError, suggestion
from inverse_fem.core.spaces import Vector
from inverse_fem.io.settings import Settings
from inverse_fem.io.sources import Column, Source
from inverse_fem.io.tables import Table
from inverse_fem.io.tables.headings import Heading
from inverse_fem.io.units import Units, UnitWarning
from inverse_fem.io.units.spelling import Unit, parse_unit, usual_unit
from inverse_fem.study.data.gaps import with_gaps
from inverse_fem.study.data.names import Names

type ColumnName = str | int
"""A heading, or a column's number from 1."""


@dataclass(frozen=True)
class Options:
    """What a table of the problem file says about reading its files.

    Attributes:
        columns: The column of each role or sensor.
        units: Of "time", "length", "value" or a heading. They replace what the file says.
        codes: The numbers that mean no reading; None for the usual ones.
        marks: The texts that mean no reading, beside the usual ones.
        where: Only rows with these cells are read.
    """

    settings: Settings
    sheet: str | None
    columns: dict[str, ColumnName]
    units: dict[str, str]
    codes: list[float] | None
    marks: tuple[str, ...]
    where: dict[str, Any]

    @classmethod
    def read(cls, settings: Settings) -> "Options":
        """From the keys ``sheet``, ``columns``, ``units``, ``missing`` and ``where``."""
        columns, units, where = map(settings.table, ("columns", "units", "where"))
        missing = settings.value("missing", None)
        listed = missing if isinstance(missing, list) else [] if missing is None else [missing]
        if not all(type(each) in (int, float, str) for each in listed):
            raise settings.error("missing", "must list numbers or texts, such as [-9999, 'ERR']")
        marks = tuple(each for each in listed if isinstance(each, str))
        codes = [each for each in listed if not isinstance(each, str)]
        return cls(
            settings,
            settings.text("sheet", None),
            {key: column_key(columns, key) for key in columns.keys()},  # noqa: SIM118
            {key: units.text(key) for key in units.keys()},  # noqa: SIM118
            codes if codes or missing == [] else None,
            marks,
            {key: where.value(key) for key in where.keys()},  # noqa: SIM118
        )

    def key(self, name: str) -> str:
        """The dotted name of a key, for a message."""
        return f"{self.settings.prefix}.{name}"


def column_key(settings: Settings, key: str) -> ColumnName:
    """The column that a key names."""
    value = settings.value(key)
    if not (isinstance(value, str) or (type(value) is int and value >= 1)):
        raise settings.error(key, f"must be a heading, or a column's number from 1, not {value!r}")
    return value


class Conversion:
    """Converts columns to a problem's units. If it states none, it warns and leaves them."""

    def __init__(self, units: Units) -> None:
        self.units = units
        self._time_met: tuple[Unit, str] | None = None
        self._warned: set[str] = set()

    def apply(self, values: Vector, unit: Unit, like: str | None, what: str) -> Vector:
        """The values in the problem's units. ``what`` names the file and the column."""
        try:
            converted: Vector = self.units.convert(values, unit, like)
        except InputError as error:
            raise InputError(f"{what} {error}") from None
        if not self.units.stated:
            self._check_unconverted(unit, like, what)
        return converted

    def _check_unconverted(self, unit: Unit, like: str | None, what: str) -> None:
        remedy = 'say what the problem is written in, as in [units] time = "s", length = "m"'
        if like == "time":
            other, where = self._time_met = self._time_met or (unit, what)
            if not unit.same_as(other):
                raise InputError(f"{what} is in {unit.text}, but {where} in {other.text}; {remedy}")
        if not unit.is_si and unit.text not in self._warned:
            self._warned.add(unit.text)
            message = (
                f"{what} is in {unit.text}, and is left as it is. To have it converted, {remedy}"
            )
            warnings.warn(message, UnitWarning, stacklevel=2)


class Columns:
    """The columns of one file, by their positions.

    Attributes:
        positions: Those that are in view.
        headings: Of all columns. Without a header they have a text, but no name and no words.
    """

    def __init__(
        self, table: Table, options: Options, conversion: Conversion, purpose: str
    ) -> None:
        self.table, self.options, self._conversion = table, options, conversion
        self.positions = list(range(table.values.shape[1]))
        self.headings = [
            heading if heading and heading.text else Heading(f"column {position + 1}", "", ())
            for position, heading in zip(
                self.positions, table.headings or [None] * len(self.positions), strict=True
            )
        ]
        self._names = Names([heading.text for heading in self.headings])
        for name, wanted in options.where.items():
            self._keep_rows(name, wanted)
        self.source = Source(table.path, purpose, len(self.table.rows), notes=list(table.notes))
        self.source.unused = [heading.text for heading in self.headings]
        self._units = self._stated_units(options.units)

    @property
    def path(self) -> Path:
        """The file."""
        return self.table.path

    def view(self, positions: list[int]) -> "Columns":
        """Some of the columns. What is taken from them is recorded in the same `source`."""
        part = copy.copy(self)
        part.positions = positions
        return part

    def find(self, name: ColumnName) -> int | None:
        """The column with this number or heading; or else the only one with these words."""
        if isinstance(name, int):
            return name - 1 if name <= len(self.headings) else None
        text, wanted = self._names.exact(name), Names([name])
        found = [p for p, heading in enumerate(self.headings) if heading.text == (text or name)]
        found = found or [p for p, h in enumerate(self.headings) if wanted.exact(h.stem)]
        found = found or [p for p, h in enumerate(self.headings) if wanted.within(h.words)]
        if len(found := [each for each in found if each in self.positions] or found[:1]) > 1:
            raise self.rivals(found, repr(name), "give the whole heading, or the column's number")
        return found[0] if found else None

    def require(self, name: ColumnName) -> int:
        """As `find`, for a column that must exist."""
        if (position := self.find(name)) is None:
            advice = suggestion(str(name), [heading.text for heading in self.headings[:30]])
            raise InputError(f"{self.path} has no {name!r}; {advice}")
        return position

    def is_numeric(self, position: int) -> bool:
        """Whether a column holds numbers, perhaps each with its unit."""
        return position not in self.table.text_columns or bool(self.table.unit_in_cells(position))

    def unit(self, position: int, kind: str = "value") -> Unit | None:
        """A column's unit, from the problem file, the cells or the heading."""
        text = self._units.get(position) or self.options.units.get(kind)
        if text is not None:
            return self.parsed_unit(text)
        return usual_unit(self.table.unit_in_cells(position) or "") or self.headings[position].unit

    def parsed_unit(self, text: str) -> Unit:
        """A unit that was stated for some of these columns."""
        if (unit := parse_unit(text)) is None:
            raise InputError(f"{self.path}: the unit {text!r} is not understood")
        return unit

    def numbers(self, position: int) -> Vector:
        """A column as it stands, with NaN for the codes that mean no reading."""
        values, codes = with_gaps(self.table.quantities(position), self.options.codes)
        if codes:
            heading = self.headings[position].text
            self.source.notes.append(f"In {heading!r}, taken for no reading: {', '.join(codes)}")
        return values

    def coordinate(self, position: int, role: str, kind: str) -> Vector:
        """A column of the kind "time" or "length", in the problem's units."""
        unit, heading = self.unit(position, kind), self.headings[position]
        if unit is None and heading.remark and self._conversion.units.stated:
            remedy = f"if that is its unit, set {self.options.key('units')}.{kind}"
            message = f"{self.path}: {heading.remark!r} in {heading.text!r} is not understood"
            warnings.warn(f"{message}; {remedy}", UnitWarning, stacklevel=2)
        values = self.converted(self.table.quantities(position), position, unit, kind)
        self.record(position, role, values, unit)
        return values

    def converted(
        self, values: Vector, position: int, unit: Unit | None, like: str | None
    ) -> Vector:
        """Numbers from a column, in the problem's units; see `Units.convert` for ``like``."""
        what = f"{self.path}: {self.headings[position].text!r}"
        return values if unit is None else self._conversion.apply(values, unit, like, what)

    def problem_unit(self, unit: Unit | None) -> str:
        """The unit that numbers in this one have after conversion, or ""."""
        return "" if unit is None else self._conversion.units.unit_of(unit) or unit.text

    def labels(self, position: int) -> tuple[list[str], NDArray[np.intp]]:
        """The distinct cells of a column, and which of them each row has."""
        distinct: dict[str, int] = {}
        which = [distinct.setdefault(cell, len(distinct)) for cell in self.table.cells(position)]
        return list(distinct), np.array(which)

    def record(
        self, position: int, role: str, values: Vector | None = None, unit: Unit | None = None
    ) -> None:
        """Note what a column was taken for, and its values after conversion."""
        heading = self.headings[position].text
        if heading in self.source.unused:
            self.source.unused.remove(heading)
        known = np.zeros(0) if values is None else values[~np.isnan(values)]
        low, high = (known.min(), known.max()) if len(known) else (np.nan, np.nan)
        written, own = unit.text if unit else "", self.problem_unit(unit)
        missing = 0 if values is None else len(values) - len(known)
        converted_to = own if own != written else ""
        self.source.columns.append(Column(heading, role, written, converted_to, low, high, missing))

    def rivals(self, positions: list[int], what: str, remedy: str) -> InputError:
        """The error for columns of which any could be meant."""
        first, second = (self.headings[position].text for position in positions[:2])
        return InputError(f"{self.path}: {first!r} and {second!r} could both be {what}; {remedy}")

    def _stated_units(self, units: Mapping[str, str]) -> dict[int, str]:
        by_heading = {name for name in units if name not in ("time", "length", "value")}
        return {self.require(name): units[name] for name in by_heading}

    def _keep_rows(self, name: str, wanted: Any) -> None:
        position = self.require(name)
        allowed = Names([str(each) for each in (wanted if isinstance(wanted, list) else [wanted])])
        cells, which = self.labels(position)
        if position in self.table.text_columns:
            kept = np.array([bool(allowed.exact(cell)) or cell in allowed.names for cell in cells])
            kept = kept[which]
        else:
            numbers = [
                each for each in np.ravel(np.array(wanted, object)) if not isinstance(each, str)
            ]
            kept = np.isin(self.table.values[:, position], numbers)
        if not kept.any():
            advice = suggestion(allowed.names[0] if allowed else "", cells[:30])
            raise InputError(f"{self.path}: no row has {name} = {wanted!r}; {advice}")
        self.table = self.table.select(kept)
