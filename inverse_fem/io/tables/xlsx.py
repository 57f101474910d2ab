"""Excel workbooks, through openpyxl."""

import datetime
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from inverse_fem.core.errors import InputError, suggestion
from inverse_fem.io.files import require_unpacked_size
from inverse_fem.io.tables.cells import (
    MAX_TABLE_BYTES,
    Row,
    Sheet,
    is_comment,
    is_number,
    plain_characters,
    require_cells,
)

MAX_UNPACKED_BYTES = 5 * MAX_TABLE_BYTES


def read_xlsx(file: Path, sheet: str | None = None) -> Sheet:
    """The rows of the sheet that is named, or else of the only one that holds numbers."""
    require_unpacked_size(file, MAX_UNPACKED_BYTES)
    sheets = _sheets(file, sheet, formulas=False)
    name = _sheet_with_numbers(file, sheets) if sheet is None else sheet
    if name not in sheets:
        raise InputError(f"{file}: has no sheet '{name}'; {suggestion(name, sheets)}")
    rows = sheets[name]
    if any("" in row.cells for row in rows):
        _require_computed(file, rows, _sheets(file, name, formulas=True)[name])

    width = max((len(row.cells) for row in rows), default=0)
    require_cells(file, width * len(rows))
    padded = (Row(number, cells + [""] * (width - len(cells))) for number, cells in rows)
    kept = (row for row in padded if any(row.cells) and not _is_comment(row.cells))
    return Sheet(file, kept, {}, None)


def _is_comment(cells: list[str]) -> bool:
    """The heading ``#`` and a sensor ``#2`` start no comment, if more cells follow."""
    is_name = cells[0] == "#" or cells[0].removeprefix("#").isdecimal()
    return is_comment(cells[0]) and not (is_name and any(cells[1:]))


def _sheet_with_numbers(file: Path, sheets: dict[str, list[Row]]) -> str:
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


def _sheets(file: Path, only: str | None, *, formulas: bool) -> dict[str, list[Row]]:
    """The rows of each visible sheet. With ``only``, the others are left empty."""
    import openpyxl

    def rows(sheet: Any) -> Iterator[Row]:
        sheet.reset_dimensions()  # the stated ones are often wrong
        count = 0
        for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
            require_cells(file, count := count + len(values))
            if cells := [_text(value) for value in values]:
                yield Row(number, cells)

    with file.open("rb") as stream, warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(stream, read_only=True, data_only=not formulas)
        visible = (sheet for sheet in book.worksheets if sheet.sheet_state == "visible")
        return {s.title: list(rows(s)) if only in (None, s.title) else [] for s in visible}


def _text(value: object) -> str:
    if isinstance(value, datetime.timedelta) and not value.days:
        return f"0 days {value}"  # a duration, not a time of day
    return "" if value is None else plain_characters(str(value)).strip()


def _require_computed(file: Path, values: list[Row], formulas: list[Row]) -> None:
    """A workbook that no spreadsheet program has opened holds formulas without their results."""
    results = [
        (row.number, value)
        for row, written in zip(values, formulas, strict=True)
        for value, formula in zip(row.cells, written.cells, strict=True)
        if formula.startswith("=")
    ]
    if results and not any(value for _, value in results):
        raise InputError(
            f"{file}, row {results[0][0]}: a formula has no stored result;"
            " open the workbook and save it again"
        )
