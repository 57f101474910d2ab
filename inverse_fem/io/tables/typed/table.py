"""A `Table` holds the data of a file, as columns of numbers or text."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError
from inverse_fem.io.files import excerpt
from inverse_fem.io.tables.cells.content import (
    as_complex,
    is_complex,
    is_missing,
    is_numeral,
    is_text,
    unit_after_number,
)
from inverse_fem.io.tables.clocks.formats import is_clock
from inverse_fem.io.tables.typed.headings import Heading, column_name, name_key
from inverse_fem.io.tables.typed.numbers import SEPARATOR, as_matrix, as_numbers, without_thousands


@dataclass(frozen=True, eq=False)
class Table:
    """A table holds the rows of data of a file. `read_table` makes one.

    Attributes:
        path: The file.
        columns: The header's names, normalised by `column_name`; empty if there is no header.
        values: One row for each row of data. Missing cells, and whole columns of text, are NaN.
        rows: The number of each row of data in the file, counted from 1.
        text_columns: The positions of the columns that hold text, clock times among them.
        headings: The header as it was written, with the units.
        notes: Sentences on what was left out, other than titles and comments.
        preamble: The lines above the header, and the comments.
        unplaced_units: Those of them that state a unit, but not of which column.
    """

    path: Path
    columns: tuple[str, ...]
    values: NDArray[np.float64]
    rows: NDArray[np.int64]
    text_columns: tuple[int, ...]
    _cells: Sequence[str] = field(repr=False)  # `SEPARATOR` joins the cells of each column.
    headings: tuple[Heading, ...] = ()
    notes: tuple[str, ...] = ()
    preamble: tuple[str, ...] = ()
    unplaced_units: tuple[str, ...] = ()

    def column(self, *aliases: str) -> NDArray[np.float64] | None:
        """Return the numbers in a named column.

        Args:
            *aliases: The names that the column may have. Case, spacing and units do not count.

        Returns:
            A number for each row, or None if no column has one of the names.
        """
        index = self._find(aliases)
        return None if index is None else self.numbers([index])[:, 0]

    def text_column(self, *aliases: str) -> list[str] | None:
        """Return the cells of a named column, as they were written.

        Args:
            *aliases: The names that the column may have. Case, spacing and units do not count.

        Returns:
            A string for each row, or None if no column has one of the names.
        """
        index = self._find(aliases)
        return None if index is None else self.cells(index)

    def cells(self, index: int) -> list[str]:
        """Return the cells of the column at ``index``, as they were written."""
        return self._cells[index].split(SEPARATOR)

    def first_cell(self, index: int) -> str:
        """Return the first cell that is not missing in the column at ``index``, or ``""``."""
        cells = (found[0] for found in re.finditer(r"[^\0]+", self._cells[index]))
        return next((cell for cell in cells if not is_missing(cell)), "")

    def holds_clock(self, index: int) -> bool:
        """Return whether the column at ``index`` holds dates or clock times."""
        return index in self.text_columns and is_clock(self.first_cell(index))

    def holds_complex(self, index: int) -> bool:
        """Return whether the column at ``index`` holds numbers such as ``1+2j``."""
        return bool(np.isinf(self.values[:, index]).any()) and any(
            map(is_complex, self.cells(index))
        )

    def complex_numbers(self, index: int) -> NDArray[np.complex128]:
        """Return the column at ``index``, with NaN in both parts of a missing number."""
        values = [as_complex(cell) for cell in self.cells(index)]
        if None in values:
            raise self.not_a_number(values.index(None), index)
        return np.array(values, dtype=complex)

    def unit_in_cells(self, index: int) -> str | None:
        """Return the unit of the column at ``index``, if its cells are like ``20.1 °C``."""
        if index not in self.text_columns:
            return None
        return unit_after_number(self.first_cell(index))

    def numbers(self, indices: Sequence[int]) -> NDArray[np.float64]:
        """Return the columns at ``indices`` as a matrix. A column of text is refused."""
        with_text = set(indices) & set(self.text_columns)
        if with_text:
            index = min(with_text)
            row = next(row for row, cell in enumerate(self.cells(index)) if is_text(cell))
            raise self.not_a_number(row, index)
        return self.values[:, indices]

    def quantities(self, index: int) -> NDArray[np.float64]:
        """Return the numbers in the column at ``index``, whose cells may all carry one unit."""
        values = None
        unit = self.unit_in_cells(index)
        if unit is not None:
            without_unit = re.sub(rf" ?{re.escape(unit)}(?![^\0])", "", self._cells[index])
            values = as_numbers(without_thousands(without_unit))
        if values is None:
            values = self.numbers([index])[:, 0]
        is_stray_text = np.isinf(values)
        if is_stray_text.any():
            raise self.not_a_number(int(is_stray_text.argmax()), index)
        return values

    def require_no_stray_text(self) -> None:
        """Refuse text in any column that holds mostly numbers."""
        stray_text = np.argwhere(np.isinf(self.values))
        if len(stray_text):
            row, index = stray_text[0]
            raise self.not_a_number(row, index)

    def select(self, kept: NDArray[np.bool_]) -> "Table":
        """Return the table of the rows where ``kept`` is true. A column's type may change."""
        cells = [
            SEPARATOR.join(itertools.compress(column.split(SEPARATOR), kept))
            for column in self._cells
        ]
        rows = self.rows[kept]
        values, text_columns = as_matrix([without_thousands(column) for column in cells], len(rows))
        return replace(self, values=values, rows=rows, text_columns=text_columns, _cells=cells)

    def error(self, index: int, why: str) -> InputError:
        """Return an error to raise about the row ``values[index]``, with the cause ``why``."""
        return InputError(f"{self.path}, row {self.rows[index]}: {why}")

    def not_a_number(self, row: int, index: int) -> InputError:
        """Return an error to raise about the cell ``values[row, index]``."""
        cell = self.cells(index)[row]
        name = f"'{self.columns[index]}'" if self.columns else str(index + 1)
        if is_complex(cell):
            why = "is complex, where a real number is needed"
        elif is_numeral(cell) and is_text(cell):
            why = "has thousands separators; save the numbers without them"
        elif cell.startswith(("<", ">", "≤", "≥")):
            why = (
                "is a limit, and no reading; write a number in its place, or leave such cells "
                f"out with missing = [{excerpt(cell)}] beside the file's name"
            )
        else:
            why = "is not a finite number; leave a cell blank if its value is missing"
        return self.error(row, f"{excerpt(cell)} in column {name} {why}")

    def _find(self, aliases: Sequence[str]) -> int | None:
        wanted = {name_key(column_name(alias)) for alias in aliases}
        found = [index for index, name in enumerate(self.columns) if name_key(name) in wanted]
        if len(found) > 1:
            names = " and ".join(f"'{self.columns[index]}'" for index in found)
            raise InputError(f"{self.path}: the columns {names} mean the same; keep one of them")
        return found[0] if found else None
