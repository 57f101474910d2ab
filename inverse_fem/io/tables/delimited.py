"""Text files whose cells are parted by commas, semicolons, tabs, bars or blanks."""

import csv
import itertools
import re
from collections.abc import Iterator
from pathlib import Path

from inverse_fem.core.errors import InputError
from inverse_fem.io.files import excerpt
from inverse_fem.io.tables.cells import (
    BLANKS,
    MAX_TABLE_BYTES,
    Row,
    Sheet,
    is_comment,
    is_number,
    is_text,
    plain_characters,
    require_cells,
    unit_after_number,
)
from inverse_fem.io.tables.clock import is_clock
from inverse_fem.io.text import read_text

_SAMPLE_LINES = 300
_SAMPLE_WIDTH = 1000
_FOOTER_LINES = 20

# Between blanks, these are one cell each: quoted text, a date with its time, and "x (m)".
_TIME = r"\d\d?:\d\d\S*(?: (?i:[ap]m)\b)?"
_WORD = re.compile(
    rf'"([^"]*)"|((?:\d+[-./]\w+[-./]\d+\s+)?{_TIME}|(?i:(?:date|datum)\s+(?:time|zeit|uhrzeit)\b)'
    r"|\S+(?:\s+[(\[][^)\]]*[)\]])?)"
)
_NUMBERED_NAME = re.compile(r"\s*#\d")


def read_delimited(file: Path, sheet: str | None = None) -> Sheet:
    """The rows of a text file, whatever its encoding and delimiter."""
    text = plain_characters(read_text(file, MAX_TABLE_BYTES))
    require_cells(file, text.count("\n"))
    lines = text.split("\n")
    comments = {}
    for index, line in enumerate(lines):
        if is_comment(line):
            comments[index + 1], lines[index] = line, ""
        elif line == '""':  # how a missing value is written in a table of one column
            lines[index] = "NaN"
    _restore_numbered_names(lines, comments)

    if declared := re.fullmatch(r'"?sep=(.)"?[,;\s]*', lines[0], re.IGNORECASE):
        delimiter, lines[0] = declared[1], ""
    else:
        delimiter = _find_delimiter(file, lines)
    if delimiter == BLANKS:
        rows = _split_aligned(file, lines)
    else:
        require_cells(file, sum(line.count(delimiter) + 1 for line in lines if line))
        rows = _split_delimited(file, lines, delimiter)
    unmarked = {number: line.lstrip("#%/ \t") for number, line in comments.items()}
    return Sheet(file, rows, unmarked, delimiter)


def split(line: str, delimiter: str) -> list[str]:
    """The cells of one line."""
    if delimiter != BLANKS:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        return [cell.strip() for cell in cells]
    if re.search(r'["(\[:]|[Dd][Aa][Tt]', line):
        return [quoted.strip() or bare for quoted, bare in _WORD.findall(line)]
    return line.split()


def _restore_numbered_names(lines: list[str], comments: dict[int, str]) -> None:
    """``#2,0,19.9`` is a reading of the sensor #2, unless the other rows start with numbers."""
    numbered = [number for number, line in comments.items() if _NUMBERED_NAME.match(line)]
    if not numbered:
        return
    others = _sample(lines)
    typical = _typical_line(others[1:]).lstrip(' \t"')
    if re.match(r"[-+.]?\d[-+\d.:/eE]*([\s,;|\"T]|$)", typical):
        return
    for number in numbered:
        if any(map(is_number, re.split(r'[\s,;|"]+', comments[number].strip())[1:])):
            lines[number - 1] = comments.pop(number)


def _split_delimited(file: Path, lines: list[str], delimiter: str) -> Iterator[Row]:
    # A quoted cell may span lines. One that is never closed must not swallow rows of data.
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    number = 1
    for cells in reader:
        if reader.line_num > number or (cells and "\n" in cells[-1]):
            joined = (cell.replace("\n", delimiter) for cell in cells if "\n" in cell)
            if any(is_number(part.strip()) for cell in joined for part in cell.split(delimiter)):
                raise InputError(f"{file}, row {number}: a quotation mark is not closed")
        if any(stripped := list(map(str.strip, cells))):
            yield Row(number, stripped)
        number = reader.line_num + 1


def _split_aligned(file: Path, lines: list[str]) -> Iterator[Row]:
    """Split at blanks, but keep a heading of several words whole where wider gaps show it."""
    width, count = len(split(_typical_line(_sample(lines), whole=True), BLANKS)), 0
    for number, line in enumerate(lines, start=1):
        cells = split(line, BLANKS)
        require_cells(file, count := count + len(cells))
        if len(cells) > width and is_text(cells[0]):
            phrases = re.split(r"\s{2,}|\t", line.strip())
            cells = phrases if len(phrases) == width else cells
        if any(cells):
            yield Row(number, cells)


def _sample(lines: list[str]) -> list[str]:
    return list(itertools.islice((line for line in lines if line.strip()), _SAMPLE_LINES))


def _typical_line(sample: list[str], whole: bool = False) -> str:
    """A line of data: of the last few, the one with most numbers and fewest words."""

    def score(line: str) -> int:
        start = line[:_SAMPLE_WIDTH]
        return len(re.findall(r"\d+", start)) - 2 * len(re.findall(r"[^\W\d]{3,}", start))

    with_digits = [line for line in sample if re.search(r"\d", line)]
    line = max(reversed(with_digits[-_FOOTER_LINES:]), key=score, default="")
    return line if whole else line[:_SAMPLE_WIDTH]


def _find_delimiter(file: Path, lines: list[str]) -> str:
    """The delimiter that gives numbers in the most rows; a comma only if it is no decimal mark."""
    sample = [line[:_SAMPLE_WIDTH] for line in _sample(lines)]
    typical = _typical_line(sample)

    def rows_split_by(delimiter: str) -> int:
        rows = (split(line, delimiter) for line in sample)
        return sum(len(cells) > 1 and any(map(_is_value, cells)) for cells in rows)

    # One that only the lines above the data hold does not count.
    counts = {each: rows_split_by(each) if each in typical else 0 for each in (";", "|", "\t", ",")}
    counts[BLANKS] = rows_split_by(BLANKS)
    if ",\t" in typical:
        counts["\t"] = 0
    values = sum(is_number(word) or is_clock(word) for word in split(typical, BLANKS))
    if values < 2 or ("\t" in typical and " " not in typical):
        counts[BLANKS] = min(counts[BLANKS], 1)  # numbers within titles and labels do not count
    elif counts["\t"] and all(len(split(cell, BLANKS)) < 2 for cell in typical.split("\t")):
        counts[BLANKS] = 0
    most = max(counts.values())
    delimiter = next((each for each, count in counts.items() if count > most / 2), BLANKS)
    return _comma_or_blanks(file, lines) if delimiter == "," else delimiter


def _is_value(cell: str) -> bool:
    return is_number(cell) or unit_after_number(cell) is not None


def _comma_or_blanks(file: Path, lines: list[str]) -> str:
    """Tell ``1,5`` the two cells from ``1,5`` the number."""
    header = None
    body: list[tuple[int, str]] = []
    for number, line in enumerate(lines, start=1):
        words = line.split()
        if "," in line and any(map(is_number, split(line, ",")[1:] or words)):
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
