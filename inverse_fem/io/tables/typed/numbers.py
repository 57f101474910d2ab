"""This turns a column's cells into numbers, whichever decimal mark the file uses.

A column is one string here. In a regular expression, ``(?<![^\\0])`` is the start of a cell, and
``(?![^\\0])`` is its end.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.spaces import Vector
from inverse_fem.io.files import excerpt
from inverse_fem.io.tables.cells.content import TO_PYTHON, is_missing, is_number, is_numeral
from inverse_fem.io.tables.cells.sheet import RowError

SEPARATOR = "\0"
"""This joins a column's cells into one string, which takes a tenth of the memory of a list."""

_SAMPLE_CHARACTERS = 20_000
"""This much of a column is searched for text first."""

_SURELY_TEXT = 300
"""With more cells of text in that sample, a column is text without a look at the others."""

_UNUSUAL_CELL = re.compile(r"(?<![^\0])[-+.,0-9eE]*+[^\0]+")
"""This matches a cell with a character that no plain number has."""

_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
"""In a number such as 1,234, the mark may as well group thousands."""

_OTHER_MARK = {",": ".", ".": ","}
"""Where one of these groups thousands, the other marks decimals."""


def as_matrix(columns: Sequence[str], row_count: int) -> tuple[Vector, tuple[int, ...]]:
    """Return the values of several columns, and the positions of those that hold text."""
    values = np.full((row_count, len(columns)), np.nan)
    text_columns = []
    for index, column in enumerate(columns):
        numbers = as_numbers(column)
        if numbers is None:
            text_columns.append(index)
        else:
            values[:, index] = numbers
    return values, tuple(text_columns)


def as_numbers(column: str) -> Vector | None:
    """Return a column's values, with infinity for stray text, or None if it is mostly text."""
    sample = column[:_SAMPLE_CHARACTERS].split(SEPARATOR)[:-1]
    if sum(not is_numeral(cell) and not is_missing(cell) for cell in sample) > _SURELY_TEXT:
        return None

    # NumPy is quick, but takes more than a table should, such as "inf" and "1_000".
    unusual = set(_UNUSUAL_CELL.findall(column))
    if all(map(is_missing, unusual)):
        gaps = {cell.replace(",", ".") for cell in unusual} | {"", "-", "--", "---"}
        cells = column.replace(",", ".").split(SEPARATOR)
        with suppress(ValueError):
            return np.array(["nan" if cell in gaps else cell for cell in cells], dtype=np.float64)

    cells = column.split(SEPARATOR)
    numerals = sum(map(is_numeral, cells))
    texts = len(cells) - numerals - sum(map(is_missing, cells))
    if texts > numerals:
        return None
    return np.array([_as_number(cell) for cell in cells])


def _as_number(cell: str) -> float:
    if is_number(cell):
        return float(cell.translate(TO_PYTHON))
    return np.nan if is_missing(cell) else np.inf


def without_thousands(column: str) -> str:
    """Return a column without its thousands separators, where those cannot be decimal marks.

    That is so for blanks and apostrophes, and if a cell such as ``1.234,5`` or ``1,234,567`` shows
    which mark is which.
    """
    for separator in " '’,.":
        column = _without_separator(column, separator)
    return column


def _without_separator(column: str, separator: str) -> str:
    group = re.escape(separator) + r"\d{3}"
    decimal_marks = _OTHER_MARK.get(separator, ".,")
    proof = group
    if separator in _OTHER_MARK:
        proof += rf"(?:{group}|[{decimal_marks}]\d)"
    if not re.search(proof, column):
        return column
    grouped = rf"(?<![^\0])[-+]?[1-9]\d{{0,2}}(?:{group})+(?:[{decimal_marks}]\d+)?(?![^\0])"
    return re.sub(grouped, lambda cell: cell[0].replace(separator, ""), column)


def check_decimal_marks(
    columns: Sequence[str], delimiter: str | None, rows: NDArray[np.int64], error: RowError
) -> None:
    """Refuse a mix of decimal marks, and an unexpected mark that may as well group thousands."""
    if any(_numbers_with(",", columns)) and any(_numbers_with(".", columns)):
        counts = {mark: sum(column.count(mark) for column in columns) for mark in ",."}
        rarer = min(counts, key=lambda mark: counts[mark])
        row, cell = min(_numbers_with(rarer, columns))
        other_row, other_cell = min(_numbers_with(_OTHER_MARK[rarer], columns))
        raise error(
            row,
            f"{excerpt(cell)} and {excerpt(other_cell)} in row {rows[other_row]} use different"
            " marks; write one decimal mark throughout, and no thousands separators",
        )

    # Spreadsheets write semicolons where the decimal mark is a comma.
    unexpected = "." if delimiter == ";" else ","
    if not any(_numbers_with(unexpected, columns)):
        return
    if all(_MAYBE_THOUSANDS.fullmatch(cell) for _, cell in _numbers_with(unexpected, columns)):
        row, cell = min(_numbers_with(unexpected, columns))
        as_decimal = cell.replace(",", ".")
        as_whole = cell.replace(unexpected, "")
        raise error(
            row,
            f"{excerpt(cell)} may mean {as_decimal} or {as_whole};"
            " write one more decimal, or no thousands separators",
        )


def _numbers_with(mark: str, columns: Sequence[str]) -> Iterator[tuple[int, str]]:
    """Yield the row and the cell of each number that has this mark."""
    for column in columns:
        if mark in column:
            for row, cell in enumerate(column.split(SEPARATOR)):
                if mark in cell and is_number(cell):
                    yield row, cell
