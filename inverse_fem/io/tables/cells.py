"""The cells of a table, as every format delivers them: rows of strings."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from inverse_fem.core.errors import InputError
from inverse_fem.io.files import MEGABYTE
from inverse_fem.io.units.spelling import usual_unit

MAX_TABLE_BYTES = 100 * MEGABYTE
MAX_TABLE_CELLS = 10_000_000

BLANKS = " "
"""The delimiter of columns that are aligned with any number of spaces or tabs."""

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eEdD][-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[-+]?\d{1,3}([ ,.'’]\d{3})+([.,]\d+)?", re.ASCII)
_MISSING = {
    *("", "-", "--", "---", "----", "—", "?", "***", "****", "*****"),
    *("na", "n/a", "#n/a", "n.a.", "#nv", "<na>", "nan", "-nan", "+nan", "nat", "null", "none"),
    # What loggers write for a channel that is open or out of range:
    *("missing", "nodata", "no data", "open", "open tc", "burnout", "burn out", "overload"),
    *("over", "+over", "-over", "ovld", "overrange", "underrange", "+++++++", "-------"),
}
_LOOK_ALIKES = {"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u200b": ""}
_LOOK_ALIKES |= dict(zip("０１２３４５６７８９．－", "0123456789.-", strict=True))
_SPREADSHEET_ERROR = r"#(N/A|NV\b|[A-Z/0]+[!?])"


class Row(NamedTuple):
    """The stripped cells of a row, and its number as an editor or a spreadsheet shows it."""

    number: int
    cells: list[str]


@dataclass(frozen=True)
class Sheet:
    """The rows of a file.

    Attributes:
        rows: Those that are neither blank nor comments. They can be run through once.
        comments: The comment lines without their mark, by their numbers.
        delimiter: None for a format that keeps its cells apart by itself.
    """

    file: Path
    rows: Iterator[Row]
    comments: dict[int, str]
    delimiter: str | None

    def error(self, row: int, why: str) -> InputError:
        """An error to raise about a row."""
        return InputError(f"{self.file}, row {row}: {why}")


def is_number(cell: str) -> bool:
    """Whether a cell is a number with a decimal point, a decimal comma or neither."""
    return _NUMBER.fullmatch(cell) is not None


def is_numeral(cell: str) -> bool:
    """Whether a cell is a number, or would be one without its thousands separators."""
    return is_number(cell) or _GROUPED.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    """Whether a cell is blank, or one of the usual marks for no value."""
    return cell.lower() in _MISSING


def is_text(cell: str) -> bool:
    """Whether a cell is neither a number nor missing."""
    return not is_number(cell) and not is_missing(cell)


def unit_after_number(cell: str) -> str | None:
    """The ``°C`` of a cell such as ``20.1 °C``."""
    number = _NUMBER.match(cell)
    rest = cell[number.end() :].strip() if number else ""
    return rest if rest and not rest.startswith("/") and usual_unit(rest) else None


def is_comment(line: str) -> bool:
    """Whether a line starts with a comment's mark.

    Not so a spreadsheet's error such as ``#N/A``, or the heading ``#`` of a column of row numbers.
    """
    start = line.lstrip()
    if not start.startswith(("#", "%", "//", "```")):
        return False
    return not re.match(rf"{_SPREADSHEET_ERROR}|#[,;] *[^,;\s]", start)


def filled_width(cells: list[str]) -> int:
    """The number of cells, less the blank ones that trailing delimiters leave."""
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)


def plain_characters(text: str) -> str:
    """Text with plain minus signs, spaces and digits in place of typeset ones."""
    if not text.isascii():
        for typeset, plain in _LOOK_ALIKES.items():
            text = text.replace(typeset, plain)
    return text


def require_cells(file: Path, count: int) -> None:
    """Refuse a table of more cells than the limit."""
    if count > MAX_TABLE_CELLS:
        raise InputError(
            f"{file}: has more than the limit of {MAX_TABLE_CELLS:,} cells; save it as NPY"
        )
