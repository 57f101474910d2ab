"""Every file format delivers its content as a `Sheet`: rows of strings."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from inverse_fem.core.errors import InputError
from inverse_fem.io.files import MEGABYTE

MAX_TABLE_BYTES = 100 * MEGABYTE
"""A larger file is refused."""

MAX_TABLE_CELLS = 10_000_000
"""A table with more cells is refused."""

BLANKS = " "
"""This stands for the delimiter of columns that are aligned with any number of spaces or tabs."""

type RowError = Callable[[int, str], InputError]
"""Such a function takes the index of a row of data and a cause, and returns the error to raise."""


class Row(NamedTuple):
    """A row has its number, as an editor or a spreadsheet shows it, and its stripped cells."""

    number: int
    cells: list[str]


@dataclass(frozen=True)
class Sheet:
    """A sheet holds the rows of a file, before anything is known of their meaning.

    Attributes:
        file: The file.
        rows: The rows that are neither blank nor comments. They can be run through once.
        comments: The comment lines without their mark, by their numbers.
        delimiter: What parts the cells. It is None for a workbook, which needs none.
    """

    file: Path
    rows: Iterator[Row]
    comments: dict[int, str]
    delimiter: str | None

    def error(self, row: int, why: str) -> InputError:
        """Return an error to raise about the row with this number."""
        return InputError(f"{self.file}, row {row}: {why}")


def filled_width(cells: list[str]) -> int:
    """Return the number of cells, less the blank ones that trailing delimiters leave."""
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)


def check_cell_count(file: Path, count: int) -> None:
    """Refuse a table of more cells than the limit."""
    if count > MAX_TABLE_CELLS:
        raise InputError(
            f"{file}: has more than the limit of {MAX_TABLE_CELLS:,} cells; save it as NPY"
        )
