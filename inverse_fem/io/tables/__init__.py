"""Tables of numbers from CSV, TSV, TXT and XLSX files, as people and loggers save them.

A format gives rows of cells (`cells`). Among them the data (`layout`, `body`) and its header
(`headers`, `headings`) are found, and the columns become numbers (`numbers`) or moments (`clock`).
"""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError
from inverse_fem.io.files import PathLike, checked_file, excerpt, first_bytes, reading
from inverse_fem.io.tables.body import Body, read_body
from inverse_fem.io.tables.cells import (
    MAX_TABLE_BYTES,
    Sheet,
    is_missing,
    is_numeral,
    is_text,
    unit_after_number,
)
from inverse_fem.io.tables.clock import is_clock
from inverse_fem.io.tables.delimited import read_delimited
from inverse_fem.io.tables.headings import Heading, column_name, parse_headings
from inverse_fem.io.tables.numbers import (
    SEPARATOR,
    as_numbers,
    check_decimal_marks,
    without_thousands,
)
from inverse_fem.io.tables.xlsx import read_xlsx

__all__ = ["FORMATS", "Table", "column_name", "open_table", "read_table"]

FORMATS: dict[bytes, tuple[str, Callable[[Path, str | None], Sheet]]] = {
    b"PK\x03\x04": ("an XLSX workbook", read_xlsx),
    b"": ("a table", read_delimited),
}
"""By the first bytes of a file: what the format is called, and its reader. The first match wins."""


@dataclass(frozen=True, eq=False)
class Table:
    """The data rows of a file.

    Attributes:
        path: The file.
        columns: The header's names, normalised by `column_name`; empty if there is no header.
        values: One row per data row. Missing cells, and whole columns of text, are NaN.
        rows: The number of each data row in the file, counted from 1.
        text_columns: The positions of the columns that hold text, clock times among them.
        headings: The header as it was written, with the units.
        notes: What was left out, other than titles and comments.
    """

    path: Path
    columns: tuple[str, ...]
    values: NDArray[np.float64]
    rows: NDArray[np.int64]
    text_columns: tuple[int, ...]
    _cells: Sequence[str] = field(repr=False)  # by column
    headings: tuple[Heading, ...] = ()
    notes: tuple[str, ...] = ()

    def column(self, *aliases: str) -> NDArray[np.float64] | None:
        """The numbers in the column that has one of these names, if there is one."""
        index = self._find(aliases)
        return None if index is None else self.numbers([index])[:, 0]

    def text_column(self, *aliases: str) -> list[str] | None:
        """The cells, as written, of the column that has one of these names, if there is one."""
        index = self._find(aliases)
        return None if index is None else self.cells(index)

    def cells(self, index: int) -> list[str]:
        """The cells of the column at a position, as written."""
        return self._cells[index].split(SEPARATOR)

    def first_cell(self, index: int) -> str:
        """The first cell of a column that is not missing, or ``""``."""
        cells = (found[0] for found in re.finditer(r"[^\0]+", self._cells[index]))
        return next((cell for cell in cells if not is_missing(cell)), "")

    def holds_clock(self, index: int) -> bool:
        """Whether a column holds dates or clock times."""
        return index in self.text_columns and is_clock(self.first_cell(index))

    def unit_in_cells(self, index: int) -> str | None:
        """The unit of a column whose cells are like ``20.1 °C``."""
        return unit_after_number(self.first_cell(index)) if index in self.text_columns else None

    def numbers(self, indices: Sequence[int]) -> NDArray[np.float64]:
        """The columns at these positions, none of which may hold text."""
        for index in sorted(set(indices) & set(self.text_columns)):
            row = next(row for row, cell in enumerate(self.cells(index)) if is_text(cell))
            raise self.not_a_number(row, index)
        return self.values[:, indices]

    def quantities(self, index: int) -> NDArray[np.float64]:
        """The numbers of one column, whose cells may all carry their `unit_in_cells`."""
        if (unit := self.unit_in_cells(index)) is None:
            values = self.numbers([index])[:, 0]
        else:
            bare = re.sub(rf" ?{re.escape(unit)}(?![^\0])", "", self._cells[index])
            found = as_numbers(without_thousands(bare))
            values = self.numbers([index])[:, 0] if found is None else found
        for row in np.flatnonzero(np.isinf(values))[:1]:
            raise self.not_a_number(int(row), index)
        return values

    def select(self, kept: NDArray[np.bool_]) -> "Table":
        """Some of the rows."""
        by_column = (itertools.compress(column.split(SEPARATOR), kept) for column in self._cells)
        cells = [SEPARATOR.join(column) for column in by_column]
        numbers = [as_numbers(without_thousands(column)) for column in cells]
        blank = np.full(np.count_nonzero(kept), np.nan)
        values = np.column_stack([blank if each is None else each for each in numbers])
        texts = tuple(index for index, each in enumerate(numbers) if each is None)
        return replace(self, values=values, rows=self.rows[kept], text_columns=texts, _cells=cells)

    def error(self, index: int, why: str) -> InputError:
        """An error to raise about the data row ``values[index]``."""
        return InputError(f"{self.path}, row {self.rows[index]}: {why}")

    def not_a_number(self, row: int, index: int) -> InputError:
        """An error to raise about the cell ``values[row, index]``."""
        cell = self.cells(index)[row]
        name = f"'{self.columns[index]}'" if self.columns else str(index + 1)
        why = "is not a finite number; leave a cell blank if its value is missing"
        if is_numeral(cell) and is_text(cell):
            why = "has thousands separators; save the numbers without them"
        return self.error(row, f"{excerpt(cell)} in column {name} {why}")

    def _find(self, aliases: Sequence[str]) -> int | None:
        wanted = {_key(column_name(alias)) for alias in aliases}
        found = [index for index, name in enumerate(self.columns) if _key(name) in wanted]
        if len(found) > 1:
            names = " and ".join(f"'{self.columns[index]}'" for index in found)
            raise InputError(f"{self.path}: the columns {names} mean the same; keep one of them")
        return found[0] if found else None


def read_table(path: PathLike, sheet: str | None = None) -> Table:
    """Read a table, finding its encoding, delimiter, decimal mark and header.

    Whatever could be read in two ways is refused, with the row and the cause.

    Args:
        path: A delimited text file or an XLSX workbook.
        sheet: The sheet of a workbook; by default, the only one that holds numbers.
    """
    table, header_row = _read(path, sheet, ())
    seen: dict[str, Heading] = {}
    for name, heading in zip(table.columns, table.headings, strict=True):
        if name and (twin := seen.setdefault(_key(name), heading)) is not heading:
            both = f"{excerpt(twin.text)} and {excerpt(heading.text)}"
            why = f"the headings {both} name the same column"
            raise InputError(f"{table.path}, row {header_row}: {why}")
    for row, index in np.argwhere(np.isinf(table.values))[:1]:
        raise table.not_a_number(row, index)
    return table


def open_table(path: PathLike, sheet: str | None = None, missing: Sequence[str] = ()) -> Table:
    """As `read_table`, for a caller that needs only some columns, and takes `Table.quantities`.

    Headings may repeat, and stray text among numbers is infinite. Cells that are among
    ``missing`` count as blank.
    """
    return _read(path, sheet, missing)[0]


def _read(path: PathLike, sheet: str | None, missing: Sequence[str]) -> tuple[Table, int]:
    """The table, and the number of its header's row."""
    file = checked_file(path, MAX_TABLE_BYTES)
    start = first_bytes(file, 64)
    if start.startswith(b"\xd0\xcf\x11\xe0") or b"mimetypeapplication" in start:
        raise InputError(f"{file}: save this workbook as XLSX, without a password, or as CSV")
    kind, reader = next(each for mark, each in FORMATS.items() if start.startswith(mark))
    with reading(file, kind):
        source = reader(file, sheet)
        body = read_body(source)

    kept, header = _columns_of_data(body), body.header
    cells = [body.columns[index] for index in kept]
    headings: tuple[Heading, ...] = ()
    if header is not None:
        headings = parse_headings([header.names[i] for i in kept], [header.units[i] for i in kept])
        cells = [_with_implied_times(c, h, body) for c, h in zip(cells, headings, strict=True)]
    if missing:
        marks = "|".join(map(re.escape, missing))
        cells = [re.sub(rf"(?<![^\0])(?:{marks})(?![^\0])", "", column) for column in cells]

    values = np.full((len(body.rows), len(cells)), np.nan)
    text_columns, numeric = [], []
    for index, column in enumerate(map(without_thousands, cells)):
        if (numbers := as_numbers(column)) is None:
            text_columns.append(index)
        else:
            values[:, index] = numbers
            numeric.append(column)
    names, notes = _names(headings), tuple(body.notes)
    table = Table(file, names, values, body.rows, tuple(text_columns), cells, headings, notes)
    check_decimal_marks(numeric, source.delimiter, body.rows, table.error)
    return table, header.number if header else 0


def _columns_of_data(body: Body) -> list[int]:
    """The columns, without the blank ones and without the index that pandas and R write."""
    every = range(len(body.columns))
    names = body.header.names if body.header else [""] * len(every)
    kept = [index for index in every if names[index] or body.columns[index].strip(SEPARATOR)]
    if body.numbered:
        return list(every[0 if body.preamble[-1].cells[0] else 1 :])
    if body.header is None:  # a blank column between others is a column of missing values
        return list(every[kept[0] if kept else 0 :])
    for index in kept[:2]:
        if re.fullmatch(r"|Unnamed: 0(\.\d)?", names[index]) and len(kept) > 1:
            counts = (map(str, range(first, first + len(body.rows))) for first in (0, 1))
            if any(body.columns[index] == SEPARATOR.join(each) for each in counts):
                kept.remove(index)
    return kept


def _with_implied_times(column: str, heading: Heading, body: Body) -> str:
    """LabVIEW may leave its time column empty, and give the step in the preamble."""
    if heading.text != "X_Value" or column.strip(SEPARATOR):
        return column
    steps = next((row.cells[1:] for row in body.preamble if row.cells[0] == "Delta_X"), [])
    if len(distinct := set(filter(None, steps))) != 1 or is_text(written := distinct.pop()):
        return column
    times = float(written.replace(",", ".")) * np.arange(len(body.rows))
    text = SEPARATOR.join(f"{time:.12e}" for time in times)
    return text.replace(".", ",") if "," in written else text


def _names(headings: Sequence[Heading]) -> tuple[str, ...]:
    """Headings that differ only within brackets, and not just by a unit, keep those words."""
    counts = Counter(_key(heading.name) for heading in headings)
    return tuple(h.name if counts[_key(h.name)] == 1 else "_".join(h.words) for h in headings)


def _key(name: str) -> str:
    return name.replace("_", "")
