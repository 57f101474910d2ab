"""The cells of a delimited text file or a workbook, as rows of strings."""

import csv
import itertools
import re
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from inverse_fem.core.errors import InputError, suggestion
from inverse_fem.io.files import (
    MEGABYTE,
    PathLike,
    checked_file,
    excerpt,
    first_bytes,
    reading,
    require_unpacked_size,
)
from inverse_fem.io.text import read_text

MAX_TABLE_BYTES = 100 * MEGABYTE
MAX_TABLE_CELLS = 5_000_000

BLANKS = " "
"""The delimiter of columns that are aligned with any number of spaces or tabs."""

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eEdD][-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[-+]?\d{1,3}([ ,.'’]\d{3})+([.,]\d+)?", re.ASCII)
_MISSING = {"", "-", "--", "—", "?", "na", "n/a", "#n/a", "n.a.", "nan", "-nan", "null", "none"}
_LOOK_ALIKES = str.maketrans(
    {"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u200b": None}
    | dict(zip("０１２３４５６７８９．－", "0123456789.-", strict=True))
)
_WORD = re.compile(r'"([^"]*)"|(\S+(?:\s+[(\[][^)\]]*[)\]])?)')  # "x (m)" is one word
_SAMPLE_LINES = 200
_SAMPLE_WIDTH = 1000


class Row(NamedTuple):
    """The stripped cells of a row, and its number as an editor or a spreadsheet shows it."""

    number: int
    cells: list[str]


@dataclass(frozen=True)
class Sheet:
    """The rows of a file that are not blank, with the comment rows apart and without their mark."""

    file: Path
    rows: list[Row]
    comments: list[Row]
    delimiter: str | None  # None for a workbook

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


def read_sheet(path: PathLike, sheet: str | None = None) -> Sheet:
    """The cells of a text file, or of the sheet of a workbook that is named or holds numbers."""
    file = checked_file(path, MAX_TABLE_BYTES)
    start = first_bytes(file, 64)
    if start.startswith(b"\xd0\xcf\x11\xe0") or b"mimetypeapplication" in start:
        raise InputError(f"{file}: save this workbook as XLSX, without a password, or as CSV")
    if start.startswith(b"PK\x03\x04"):
        with reading(file, "an XLSX workbook"), warnings.catch_warnings(action="ignore"):
            return _read_workbook(file, sheet)
    with reading(file, "a table"):
        return _read_delimited(file)


def _read_delimited(file: Path) -> Sheet:
    lines = read_text(file, MAX_TABLE_BYTES).translate(_LOOK_ALIKES).split("\n")
    _require_cells(file, len(lines) - 1)
    comments = {}
    for index, line in enumerate(lines):
        if _is_comment(line):
            comments[index + 1], lines[index] = line.lstrip("#%/ \t"), ""
        elif line == '""':  # how a missing value is written in a table of one column
            lines[index] = "NaN"
    if declared := re.fullmatch(r'"?sep=(.)"?[,;\s]*', lines[0], re.IGNORECASE):
        delimiter, lines[0] = declared[1], ""
    else:
        delimiter = _find_delimiter(file, lines)
    if delimiter != BLANKS:
        _require_cells(file, sum(line.count(delimiter) + 1 for line in lines if line))
    return Sheet(
        file,
        _filled(file, _split_lines(file, lines, delimiter)),
        [Row(number, _split(line, delimiter)) for number, line in comments.items()],
        delimiter,
    )


def _is_comment(line: str) -> bool:
    """Spreadsheet errors such as #N/A and #DIV/0! begin a row of data, not a comment."""
    start = line.lstrip()
    return start.startswith(("#", "%", "//", "```")) and not re.match(r"#(N/A|[A-Z/0]+[!?])", start)


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter != BLANKS:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        return [cell.strip() for cell in cells]
    if re.search(r'["(\[]', line):
        return [quoted.strip() or bare for quoted, bare in _WORD.findall(line)]
    return line.split()


def _split_lines(file: Path, lines: list[str], delimiter: str) -> Iterator[Row]:
    if delimiter == BLANKS:
        yield from _split_aligned(lines)
        return
    # A quoted cell may span lines. One that is never closed must not swallow rows of data.
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    number = 1
    for cells in reader:
        joined = (cell.replace("\n", delimiter) for cell in cells if "\n" in cell)
        if any(is_number(part.strip()) for cell in joined for part in cell.split(delimiter)):
            raise InputError(f"{file}, row {number}: a quotation mark is not closed")
        yield Row(number, [cell.strip() for cell in cells])
        number = reader.line_num + 1


def _split_aligned(lines: list[str]) -> Iterator[Row]:
    """Split at blanks, but keep a heading of several words whole where wider gaps show it."""
    width = next((len(_split(line, BLANKS)) for line in reversed(lines) if line.strip()), 0)
    for number, line in enumerate(lines, start=1):
        cells = _split(line, BLANKS)
        if len(cells) > width and is_text(cells[0]):
            phrases = re.split(r"\s{2,}", line.strip())
            cells = phrases if len(phrases) == width else cells
        yield Row(number, cells)


def _find_delimiter(file: Path, lines: list[str]) -> str:
    """The delimiter that gives numbers in the most rows; a comma only if it is no decimal mark."""
    filled = (line[:_SAMPLE_WIDTH] for line in lines if line.strip())
    sample = list(itertools.islice(filled, _SAMPLE_LINES))

    def rows_split_by(delimiter: str) -> int:
        rows = (_split(line, delimiter) for line in sample)
        return sum(len(cells) > 1 and any(map(is_number, cells)) for cells in rows)

    counts = {delimiter: rows_split_by(delimiter) for delimiter in (";", "|", "\t", ",", BLANKS)}
    last = sample[-1] if sample else ""
    if ",\t" in last:
        counts["\t"] = 0
    if sum(map(is_number, last.split())) < 2 or ("\t" in last and " " not in last):
        counts[BLANKS] = min(counts[BLANKS], 1)  # numbers within titles and labels do not count
    most = max(counts.values())
    delimiter = next((each for each, count in counts.items() if count > most / 2), BLANKS)
    return _comma_or_blanks(file, lines) if delimiter == "," else delimiter


def _comma_or_blanks(file: Path, lines: list[str]) -> str:
    """Tell ``1,5`` the two cells from ``1,5`` the number."""
    header = None
    body: list[tuple[int, str]] = []
    for number, line in enumerate(lines, start=1):
        words = line.split()
        if "," in line and any(map(is_number, _split(line, ",")[1:] or words)):
            if not all(is_number(word) for word in words if "," in word):
                return ","
            body.append((number, line))
        elif words and not body and not all(map(is_number, words)):
            header = line
    if not body or (header is not None and "," in header):
        return ","
    if header is not None or any(line.count(",") > 1 for _, line in body):
        return BLANKS
    number, line = body[0]
    raise InputError(
        f"{file}, row {number}: the comma in {excerpt(line.strip())} may part two columns or mark"
        " decimals; add a header row, or a first line 'sep=,' for columns or 'sep=;' for decimals"
    )


def _read_workbook(file: Path, name: str | None) -> Sheet:
    require_unpacked_size(file, 5 * MAX_TABLE_BYTES)
    sheets = _workbook_values(file, formulas=False)
    if name is None:
        with_numbers = [
            title
            for title, rows in sheets.items()
            if any(is_number(cell) for row in rows for cell in row.cells)
        ]
        if len(with_numbers) > 1:
            raise InputError(
                f"{file}: several sheets hold numbers ({', '.join(with_numbers)});"
                " save the one you mean as a file of its own"
            )
        name = next(iter(with_numbers or sheets))
    if name not in sheets:
        raise InputError(f"{file}: has no sheet '{name}'; {suggestion(name, sheets)}")
    rows = sheets[name]
    if any("" in row.cells for row in rows):
        _require_computed(file, rows, _workbook_values(file, formulas=True)[name])
    width = max((len(row.cells) for row in rows), default=0)
    _require_cells(file, width * len(rows))
    padded = (Row(number, cells + [""] * (width - len(cells))) for number, cells in rows)
    kept = (row for row in padded if not _is_comment(row.cells[0]))
    return Sheet(file, _filled(file, kept), [], None)


def _workbook_values(file: Path, *, formulas: bool) -> dict[str, list[Row]]:
    import openpyxl

    def rows(sheet: Any) -> Iterator[Row]:
        sheet.reset_dimensions()  # the stated ones are often wrong
        count = 0
        for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
            _require_cells(file, count := count + len(values))
            texts = ("" if value is None else str(value) for value in values)
            if cells := [text.translate(_LOOK_ALIKES).strip() for text in texts]:
                yield Row(number, cells)

    with file.open("rb") as stream:
        book = openpyxl.load_workbook(stream, read_only=True, data_only=not formulas)
        visible = (sheet for sheet in book.worksheets if sheet.sheet_state == "visible")
        return {sheet.title: list(rows(sheet)) for sheet in visible}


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


def _filled(file: Path, rows: Iterable[Row]) -> list[Row]:
    filled, count = [], 0
    for row in rows:
        if any(row.cells):
            _require_cells(file, count := count + len(row.cells))
            filled.append(row)
    return filled


def _require_cells(file: Path, count: int) -> None:
    if count > MAX_TABLE_CELLS:
        raise InputError(
            f"{file}: has more than the limit of {MAX_TABLE_CELLS:,} cells; save it as NPY"
        )
