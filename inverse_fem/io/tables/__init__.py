"""Tables of numbers from CSV, TSV, TXT and XLSX files, as people save them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError
from inverse_fem.io.files import PathLike, excerpt
from inverse_fem.io.tables.cells import (
    Row,
    Sheet,
    is_missing,
    is_number,
    is_numeral,
    is_text,
    read_sheet,
)
from inverse_fem.io.tables.headers import filled_width, header_and_body

_BRACKETS = re.compile(r"\([^)]*\)|\[[^\]]*\]|\{[^}]*\}")
_SUMMARY = re.compile(r"(?i)((grand |sub)?totals?|sum|summe|mean|average):?")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_TO_PYTHON = str.maketrans(",dD", ".ee")


@dataclass(frozen=True, eq=False)
class Table:
    """The data rows of a file.

    Attributes:
        path: The file.
        columns: The header's names, normalised by `column_name`; empty if there is no header.
        values: One row per data row. Missing cells, and whole columns of text, are NaN.
        rows: The number of each data row in the file, counted from 1.
        text_columns: The positions of the columns that hold text.
    """

    path: Path
    columns: tuple[str, ...]
    values: NDArray[np.float64]
    rows: NDArray[np.int64]
    text_columns: tuple[int, ...]
    _cells: Sequence[Sequence[str]] = field(repr=False)  # by column

    def column(self, *aliases: str) -> NDArray[np.float64] | None:
        """The numbers in the column that has one of these names, if there is one."""
        index = self._find(aliases)
        return None if index is None else self.numbers([index])[:, 0]

    def text_column(self, *aliases: str) -> list[str] | None:
        """The cells, as written, of the column that has one of these names, if there is one."""
        index = self._find(aliases)
        return None if index is None else list(self._cells[index])

    def numbers(self, indices: Sequence[int]) -> NDArray[np.float64]:
        """The columns at these positions, none of which may hold text."""
        for index in sorted(set(indices) & set(self.text_columns)):
            row, cell = next(each for each in enumerate(self._cells[index]) if is_text(each[1]))
            raise self.error(row, _not_a_number(cell, self.columns, index))
        return self.values[:, indices]

    def error(self, index: int, why: str) -> InputError:
        """An error to raise about the data row ``values[index]``."""
        return InputError(f"{self.path}, row {self.rows[index]}: {why}")

    def _find(self, aliases: Sequence[str]) -> int | None:
        wanted = {_key(column_name(alias)) for alias in aliases}
        found = [index for index, name in enumerate(self.columns) if _key(name) in wanted]
        if len(found) > 1:
            names = " and ".join(f"'{self.columns[index]}'" for index in found)
            raise InputError(f"{self.path}: the columns {names} mean the same; keep one of them")
        return found[0] if found else None


def column_name(heading: str) -> str:
    """A heading in lower case, less any unit in brackets, with ``_`` between its words."""
    text = unicodedata.normalize("NFKC", heading).casefold()
    words = re.findall(r"[^\W_]+", _BRACKETS.sub(" ", text)) or re.findall(r"[^\W_]+", text)
    return heading.lower() if is_number(heading) else "_".join(words)


def read_table(path: PathLike, sheet: str | None = None) -> Table:
    """Read a table, finding its encoding, delimiter, decimal mark and header.

    Whatever could be read in two ways is refused, with the row and the cause.

    Args:
        path: A delimited text file or an XLSX workbook.
        sheet: The sheet of a workbook; by default, the only one that holds numbers.
    """
    source = read_sheet(path, sheet)
    header, body = header_and_body(source)
    _check_last_row(source, body[-1])
    width = _common_width(source, header, body)
    headings = [*header.cells, *[""] * width][:width] if header else [""] * width
    by_column = list(zip(*(row.cells[:width] for row in body), strict=True))
    kept = [index for index in range(width) if headings[index] or any(by_column[index])]
    if not header:  # a blank column between others is a column of missing values
        kept = list(range(kept[0], width))
    elif not headings[0] and by_column[0] == tuple(map(str, range(len(body)))):
        kept.remove(0)  # the unnamed index that pandas writes

    cells = [by_column[index] for index in kept]
    names = _names(source, header.number, [headings[index] for index in kept]) if header else ()
    rows = [row.number for row in body]
    values = np.full((len(body), len(cells)), np.nan)
    text_columns = []
    for index, column in enumerate(cells):
        numbers = _numbers(column)
        if numbers is None:
            text_columns.append(index)
        else:
            values[:, index] = numbers
    table = Table(source.file, names, values, np.array(rows), tuple(text_columns), cells)
    _check_numbers(table, cells)
    _check_decimal_marks(table, cells, source.delimiter)
    return table


def _common_width(sheet: Sheet, header: Row | None, body: Sequence[Row]) -> int:
    """The number of columns, which every row must have, give or take trailing delimiters."""
    if header:
        width, model = filled_width(header.cells), f"the header in row {header.number}"
    else:
        usual = Counter(len(row.cells) for row in body).most_common(1)[0][0]
        alike = [row for row in body if len(row.cells) == usual]
        width = usual
        while not (widest := next((row for row in alike if row.cells[width - 1]), None)):
            width -= 1
        model = f"row {widest.number}"
    for row in body:
        if len(row.cells) < width or any(row.cells[width:]):
            found = len(row.cells) if len(row.cells) < width else filled_width(row.cells)
            decimal_commas = found > width and sheet.delimiter == ","
            hint = "; decimal commas need semicolons between the columns" if decimal_commas else ""
            raise sheet.error(row.number, f"has {found} cell(s), but {model} has {width}{hint}")
    return width


def _check_last_row(sheet: Sheet, row: Row) -> None:
    if _SUMMARY.fullmatch(label := next(filter(None, row.cells))):
        raise sheet.error(row.number, f"{excerpt(label)} sums up the rows above it; remove the row")


def _names(sheet: Sheet, row: int, headings: Sequence[str]) -> tuple[str, ...]:
    names = tuple(map(column_name, headings))
    seen: dict[str, str] = {}
    for name, heading in zip(names, headings, strict=True):
        if name and _key(name) in seen:
            both = f"{excerpt(seen[_key(name)])} and {excerpt(heading)}"
            raise sheet.error(row, f"the headings {both} name the same column")
        seen[_key(name)] = heading
    return names


def _key(name: str) -> str:
    return name.replace("_", "")


def _numbers(column: Sequence[str]) -> NDArray[np.float64] | None:
    """A column's values, with infinity for stray text; ``None`` if it is mostly text."""
    if re.fullmatch(r"[-+.,0-9eE]*", "".join(column)):
        with suppress(ValueError):
            return np.array([cell.replace(",", ".") or "nan" for cell in column], dtype=np.float64)
    numerals = sum(map(is_numeral, column))
    if numerals < len(column) - sum(map(is_missing, column)) - numerals:
        return None
    return np.array([_number(cell) for cell in column])


def _number(cell: str) -> float:
    if is_number(cell):
        return float(cell.translate(_TO_PYTHON))
    return np.nan if is_missing(cell) else np.inf


def _check_numbers(table: Table, cells: Sequence[Sequence[str]]) -> None:
    for row, index in np.argwhere(np.isinf(table.values))[:1]:
        raise table.error(row, _not_a_number(cells[index][row], table.columns, index))


def _not_a_number(cell: str, names: Sequence[str], index: int) -> str:
    place = f"{excerpt(cell)} in column " + (f"'{names[index]}'" if names else str(index + 1))
    if is_numeral(cell) and not is_number(cell):
        return f"{place} has thousands separators; save the numbers without them"
    return f"{place} is not a finite number; leave a cell blank if its value is missing"


def _check_decimal_marks(
    table: Table, cells: Sequence[Sequence[str]], delimiter: str | None
) -> None:
    """Refuse a mix of decimal marks, and an unexpected mark that may as well group thousands."""
    numeric = [column for index, column in enumerate(cells) if index not in table.text_columns]

    def cells_with(mark: str) -> Iterator[tuple[int, str]]:
        marked = (enumerate(column) for column in numeric if mark in "".join(column))
        return (
            each for found in marked for each in found if mark in each[1] and is_number(each[1])
        )

    if any(cells_with(",")) and any(cells_with(".")):
        rarer, commoner = sorted([list(cells_with(",")), list(cells_with("."))], key=len)
        (row, cell), (other_row, other) = min(rarer), min(commoner)
        raise table.error(
            row,
            f"{excerpt(cell)} and {excerpt(other)} in row {table.rows[other_row]} use different"
            " marks; write one decimal mark throughout, and no thousands separators",
        )
    # Semicolons are what spreadsheets write where the decimal mark is a comma.
    mark = "." if delimiter == ";" else ","
    if any(cells_with(mark)) and all(
        _MAYBE_THOUSANDS.fullmatch(cell) for _, cell in cells_with(mark)
    ):
        row, cell = min(cells_with(mark))
        decimal, whole = cell.replace(",", "."), re.sub("[.,]", "", cell)
        raise table.error(
            row,
            f"{excerpt(cell)} may mean {decimal} or {whole};"
            " write one more decimal, or no thousands separators",
        )
