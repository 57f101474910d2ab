"""This reads Excel workbooks, through openpyxl."""

import datetime
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

from inverse_fem.core.errors import InputError, suggestion
from inverse_fem.io.files import require_unpacked_size
from inverse_fem.io.tables.cells.content import is_comment, is_number, plain_characters
from inverse_fem.io.tables.cells.sheet import MAX_TABLE_BYTES, Row, Sheet, check_cell_count

MAX_UNPACKED_BYTES = 5 * MAX_TABLE_BYTES
"""A workbook that unpacks to more than this is refused."""


def read_xlsx(file: Path, sheet: str | None = None) -> Sheet:
    """Return the rows of the sheet that is named, or else of the only one that holds numbers."""
    require_unpacked_size(file, MAX_UNPACKED_BYTES)
    sheets = _read_sheets(file, sheet, formulas=False)
    name = _sheet_with_numbers(file, sheets) if sheet is None else sheet
    if name not in sheets:
        raise InputError(f"{file}: has no sheet '{name}'; {suggestion(name, sheets)}")
    rows = sheets[name]
    if any("" in row.cells for row in rows):
        formulas = _read_sheets(file, name, formulas=True)[name]
        _require_computed(file, rows, formulas)

    width = max((len(row.cells) for row in rows), default=0)
    check_cell_count(file, width * len(rows))
    padded = (Row(number, cells + [""] * (width - len(cells))) for number, cells in rows)
    kept = (row for row in padded if any(row.cells) and not _is_comment(row.cells))
    return Sheet(file, kept, comments={}, delimiter=None)


def _is_comment(cells: list[str]) -> bool:
    """Return whether a row is a comment. A name such as ``#`` or ``#2`` may start other rows."""
    is_name = cells[0] == "#" or cells[0].removeprefix("#").isdecimal()
    if is_name and any(cells[1:]):
        return False
    return is_comment(cells[0])


def _sheet_with_numbers(file: Path, sheets: dict[str, list[Row]]) -> str:
    """Return the title of the only sheet that holds numbers, or of the first if none does."""
    with_numbers = [
        title
        for title, rows in sheets.items()
        if any(is_number(cell) for row in rows for cell in row.cells)
    ]
    if len(with_numbers) > 1:
        raise InputError(
            f"{file}: several sheets hold numbers ({', '.join(with_numbers)});"
            " name the sheet, or save the one you mean as a file of its own"
        )
    return next(iter(with_numbers or sheets))


def _read_sheets(file: Path, only: str | None, *, formulas: bool) -> dict[str, list[Row]]:
    """Return the rows of each visible sheet. With ``only``, the other sheets are left empty."""
    import openpyxl

    sheets: dict[str, list[Row]] = {}
    with file.open("rb") as stream, warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(stream, read_only=True, data_only=not formulas)
        for sheet in book.worksheets:
            if sheet.sheet_state != "visible":
                continue
            sheets[sheet.title] = []
            if only in (None, sheet.title):
                sheet.reset_dimensions()  # The stated ones are often wrong.
                sheets[sheet.title] = list(_as_rows(file, sheet.iter_rows(values_only=True)))
    return sheets


def _as_rows(file: Path, rows_of_values: Iterable[tuple[object, ...]]) -> Iterator[Row]:
    count = 0
    for number, values in enumerate(rows_of_values, start=1):
        count += len(values)
        check_cell_count(file, count)
        if values:
            yield Row(number, [_as_text(value) for value in values])


def _as_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, datetime.timedelta) and not value.days:
        return f"0 days {value}"  # This marks it as a duration, and not a time of day.
    return plain_characters(str(value)).strip()


def _require_computed(file: Path, values: list[Row], formulas: list[Row]) -> None:
    """Refuse formulas without results, as in a workbook that no spreadsheet program has opened."""
    rows_with_formulas = []
    for row, written in zip(values, formulas, strict=True):
        for value, formula in zip(row.cells, written.cells, strict=True):
            if formula.startswith("="):
                if value:
                    return
                rows_with_formulas.append(row.number)
    if rows_with_formulas:
        raise InputError(
            f"{file}, row {rows_with_formulas[0]}: a formula has no stored result;"
            " open the workbook and save it again"
        )
