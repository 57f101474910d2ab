"""A column's cells as numbers, with the file's decimal mark."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from inverse_fem.core.spaces import Vector
from inverse_fem.io.files import excerpt
from inverse_fem.io.tables.cells import is_missing, is_number, is_numeral
from inverse_fem.io.tables.clock import Fault

SEPARATOR = "\0"
"""A column is kept as one string, which takes a tenth of the memory. No cell holds this."""

_SAMPLE_CHARACTERS = 20_000
_SURELY_TEXT = 300  # cells of text among those characters, which spares a look at all the others
_TO_PYTHON = str.maketrans(",dD", ".ee")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_OTHER_MARK = {",": ".", ".": ","}


def as_numbers(column: str) -> Vector | None:
    """A column's values, with infinity for stray text; ``None`` if it is mostly text."""
    sample = column[:_SAMPLE_CHARACTERS].split(SEPARATOR)[:-1]
    if sum(not is_numeral(cell) and not is_missing(cell) for cell in sample) > _SURELY_TEXT:
        return None

    # Python's float takes more than a table should, such as "inf" and "1_000".
    odd = set(re.findall(r"(?<![^\0])[-+.,0-9eE]*+[^\0]+", column))
    cells = column.replace(",", ".").split(SEPARATOR)
    if all(map(is_missing, odd)):
        gaps = {cell.replace(",", ".") for cell in odd} | {"", "-", "--", "---"}
        with suppress(ValueError):
            return np.array(["nan" if cell in gaps else cell for cell in cells], dtype=np.float64)

    cells = column.split(SEPARATOR)
    numerals = sum(map(is_numeral, cells))
    if numerals < len(cells) - sum(map(is_missing, cells)) - numerals:
        return None
    return np.array([_number(cell) for cell in cells])


def _number(cell: str) -> float:
    if is_number(cell):
        return float(cell.translate(_TO_PYTHON))
    return np.nan if is_missing(cell) else np.inf


def without_thousands(column: str) -> str:
    """A column without its thousands separators, where those cannot be decimal marks.

    That is so for blanks and apostrophes, and if a cell such as ``1.234,5`` or ``1,234,567`` shows
    which mark is which.
    """
    for separator in " '’,.":
        mark, decimal = re.escape(separator), _OTHER_MARK.get(separator, ".,")
        start = rf"(?<![^\0])[-+]?[1-9]\d{{0,2}}(?:{mark}\d{{3}})"
        proof = rf"\d{{3}}(?:{mark}\d{{3}}|[{decimal}]\d)" if separator in _OTHER_MARK else r"\d{3}"
        if re.search(mark + proof, column):
            grouped = rf"{start}+(?:[{decimal}]\d+)?(?![^\0])"
            column = re.sub(grouped, lambda cell: cell[0].replace(separator, ""), column)  # noqa: B023
    return column


def check_decimal_marks(
    columns: Sequence[str], delimiter: str | None, rows: Sequence[int] | np.ndarray, fault: Fault
) -> None:
    """Refuse a mix of decimal marks, and an unexpected mark that may as well group thousands."""

    def cells_with(mark: str) -> Iterator[tuple[int, str]]:
        marked = (enumerate(column.split(SEPARATOR)) for column in columns if mark in column)
        return (
            each for found in marked for each in found if mark in each[1] and is_number(each[1])
        )

    if any(cells_with(",")) and any(cells_with(".")):
        rarer, commoner = sorted(",.", key=lambda mark: sum(c.count(mark) for c in columns))
        (row, cell), (other_row, other) = min(cells_with(rarer)), min(cells_with(commoner))
        raise fault(
            row,
            f"{excerpt(cell)} and {excerpt(other)} in row {rows[other_row]} use different"
            " marks; write one decimal mark throughout, and no thousands separators",
        )
    # Semicolons are what spreadsheets write where the decimal mark is a comma.
    mark = "." if delimiter == ";" else ","
    if any(cells_with(mark)) and all(
        _MAYBE_THOUSANDS.fullmatch(cell) for _, cell in cells_with(mark)
    ):
        row, cell = min(cells_with(mark))
        decimal, whole = cell.replace(",", "."), re.sub("[.,]", "", cell)
        raise fault(
            row,
            f"{excerpt(cell)} may mean {decimal} or {whole};"
            " write one more decimal, or no thousands separators",
        )
