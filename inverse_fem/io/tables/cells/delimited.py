"""This reads text files whose cells are parted by commas, semicolons, tabs, bars or blanks."""

import csv
import itertools
import re
from collections.abc import Iterator
from pathlib import Path

from inverse_fem.core.errors import InputError
from inverse_fem.io.files import excerpt
from inverse_fem.io.tables.cells.content import (
    is_comment,
    is_complex,
    is_number,
    is_text,
    plain_characters,
    unit_after_number,
)
from inverse_fem.io.tables.cells.sheet import BLANKS, MAX_TABLE_BYTES, Row, Sheet, check_cell_count
from inverse_fem.io.tables.clocks.formats import CLOCK_BETWEEN_BLANKS, DATE_OR_TIME, is_clock
from inverse_fem.io.text import read_text

_DELIMITERS = (";", "|", "\t", ",")
"""Where several of these fit a file, the first wins. Blanks come last."""

_SAMPLE_LINES = 300
"""The delimiter is found from this many lines."""

_SAMPLE_WIDTH = 1000
"""Only this many characters of each of those lines are looked at."""

_TYPICAL_LINE_CANDIDATES = 20
"""A typical line of data is sought among this many at the sample's end, which may be a footer."""

_CELL_BETWEEN_BLANKS = re.compile(
    rf'"([^"]*)"|({CLOCK_BETWEEN_BLANKS}|\S+(?:\s+(?!\(\S+[\dn]j\))[(\[][^)\]]*[)\]])?)'
)
"""Between blanks, these are one cell each: quoted text, a date with its time, and "x (m)"."""

_MAY_HOLD_BLANKS = re.compile(r'["(\[:]|[Dd][Aa][Tt]')
"""A line without any of these has no cell with a blank in it, and is split the quick way."""

_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
"""A first line such as ``sep=;`` states the delimiter."""

_NUMBERED_NAME = re.compile(r"\s*#\d")
"""A line that starts so may be a reading of a sensor such as ``#2``, and not a comment."""

_LEADING_VALUE = re.compile(r"[-+.]?\d[-+\d.:/eE]*([\s,;|\"T]|$)")
"""This matches a line whose first cell is a number or a date."""


def read_delimited(file: Path, sheet: str | None = None) -> Sheet:
    """Return the rows of a text file, whatever its encoding and delimiter."""
    text = plain_characters(read_text(file, MAX_TABLE_BYTES))
    check_cell_count(file, text.count("\n"))
    lines = text.split("\n")
    comments = _take_out_comments(lines)
    _restore_numbered_names(lines, comments)

    declared = _DECLARED_DELIMITER.fullmatch(lines[0])
    if declared:
        delimiter = declared[1]
        lines[0] = ""
    else:
        delimiter = _find_delimiter(file, lines)

    if delimiter == BLANKS or not any(delimiter in line for line in lines):
        # A missing value is written so in a table of one column.
        lines = ["NaN" if line == '""' else line for line in lines]
    if delimiter == BLANKS:
        rows = _split_aligned(file, lines)
    else:
        check_cell_count(file, sum(line.count(delimiter) + 1 for line in lines if line))
        rows = _split_delimited(file, lines, delimiter)
    unmarked = {number: line.lstrip("#%/ \t") for number, line in comments.items()}
    return Sheet(file, rows, unmarked, delimiter)


def split(line: str, delimiter: str) -> list[str]:
    """Return the cells of one line."""
    if delimiter != BLANKS:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        return [cell.strip() for cell in cells]
    if _MAY_HOLD_BLANKS.search(line):
        return [quoted.strip() or bare for quoted, bare in _CELL_BETWEEN_BLANKS.findall(line)]
    return line.split()


def _take_out_comments(lines: list[str]) -> dict[int, str]:
    """Blank the comments among the lines, and return them by their numbers."""
    comments = {}
    for index, line in enumerate(lines):
        if is_comment(line):
            comments[index + 1] = line
            lines[index] = ""
    return comments


def _restore_numbered_names(lines: list[str], comments: dict[int, str]) -> None:
    """Take ``#2,0,19.9`` for a reading of the sensor #2, unless other rows start with numbers."""
    numbers = [number for number, line in comments.items() if _NUMBERED_NAME.match(line)]
    if not numbers:
        return
    typical = _typical_line(_sample(lines)[1:])[:_SAMPLE_WIDTH]
    if _LEADING_VALUE.match(typical.lstrip(' \t"')):
        return
    for number in numbers:
        cells = re.split(r'[\s,;|"]+', comments[number].strip())
        if any(map(is_number, cells[1:])):
            lines[number - 1] = comments.pop(number)


def _split_delimited(file: Path, lines: list[str], delimiter: str) -> Iterator[Row]:
    """Yield the rows. A quoted cell may span lines, but must not swallow rows of data."""
    ended_lines = (line + "\n" for line in lines)
    reader = csv.reader(ended_lines, delimiter=delimiter, skipinitialspace=True)
    number = 1
    for cells in reader:
        spans_lines = reader.line_num > number or (cells and "\n" in cells[-1])
        if spans_lines and _swallows_numbers(cells, delimiter):
            raise InputError(f"{file}, row {number}: a quotation mark is not closed")
        stripped = list(map(str.strip, cells))
        if any(stripped):
            yield Row(number, stripped)
        number = reader.line_num + 1


def _swallows_numbers(cells: list[str], delimiter: str) -> bool:
    """Return whether a cell of several lines holds what would be numbers outside its quotes."""
    for cell in cells:
        if "\n" in cell:
            parts = cell.replace("\n", delimiter).split(delimiter)
            if any(is_number(part.strip()) for part in parts):
                return True
    return False


def _split_aligned(file: Path, lines: list[str]) -> Iterator[Row]:
    """Split at blanks, but keep a heading of several words whole where wider gaps show it."""
    width = len(split(_typical_line(_sample(lines)), BLANKS))
    count = 0
    for number, line in enumerate(lines, start=1):
        cells = split(line, BLANKS)
        count += len(cells)
        check_cell_count(file, count)
        if len(cells) > width and is_text(cells[0]):
            phrases = re.split(r"\s{2,}|\t", line.strip())
            if len(phrases) == width:
                cells = phrases
        if any(cells):
            yield Row(number, cells)


def _sample(lines: list[str]) -> list[str]:
    """Return the first lines that are not blank."""
    filled = (line for line in lines if line.strip())
    return list(itertools.islice(filled, _SAMPLE_LINES))


def _typical_line(sample: list[str]) -> str:
    """Return a line of data: of the last few, the one with most numbers and fewest words."""

    def score(line: str) -> int:
        start = line[:_SAMPLE_WIDTH]
        numbers = re.findall(r"\d+", start)
        words = re.findall(r"[^\W\d]{3,}", start)
        return len(numbers) - 2 * len(words)

    with_digits = [line for line in sample if re.search(r"\d", line)]
    with_values = [line for line in with_digits if _has_digits_beside_dates(line)]
    candidates = (with_values or with_digits)[-_TYPICAL_LINE_CANDIDATES:]
    return max(reversed(candidates), key=score, default="")


def _has_digits_beside_dates(line: str) -> bool:
    return re.search(r"\d", DATE_OR_TIME.sub("", line[:_SAMPLE_WIDTH])) is not None


def _find_delimiter(file: Path, lines: list[str]) -> str:
    """Return the first delimiter that gives numbers in more than half as many rows as the best."""
    sample = [line[:_SAMPLE_WIDTH] for line in _sample(lines)]
    votes = _votes_for_delimiters(sample)
    most = max(votes.values())
    delimiter = next((mark for mark, count in votes.items() if count > most / 2), BLANKS)
    if delimiter == ",":
        return _comma_or_blanks(file, lines)
    return delimiter


def _votes_for_delimiters(sample: list[str]) -> dict[str, int]:
    """Return, for each delimiter, the number of lines that speak for it."""
    typical = _typical_line(sample)
    # A delimiter that only the lines above the data hold does not count.
    votes = {mark: _count_split(sample, mark) if mark in typical else 0 for mark in _DELIMITERS}
    votes[BLANKS] = _count_split(sample, BLANKS)
    if ",\t" in typical:
        votes["\t"] = 0

    values = sum(_is_any_number(word) or is_clock(word) for word in split(typical, BLANKS))
    has_only_tabs = "\t" in typical and " " not in typical
    if values < 2 or has_only_tabs:
        votes[BLANKS] = min(votes[BLANKS], 1)  # Numbers within titles and labels do not count.
    elif votes["\t"] and all(len(split(cell, BLANKS)) < 2 for cell in typical.split("\t")):
        votes[BLANKS] = 0
    return votes


def _count_split(sample: list[str], delimiter: str) -> int:
    """Count the lines that a delimiter splits into several cells, with a value among them."""
    rows = (split(line, delimiter) for line in sample)
    return sum(len(cells) > 1 and any(map(_is_value, cells)) for cells in rows)


def _is_value(cell: str) -> bool:
    return _is_any_number(cell) or unit_after_number(cell) is not None


def _is_any_number(cell: str) -> bool:
    return is_number(cell) or is_complex(cell)


def _comma_or_blanks(file: Path, lines: list[str]) -> str:
    """Return the delimiter of a file in which ``1,5`` may be two cells or one number."""
    first_word, *other_words = split(_typical_line(_sample(lines)), BLANKS) or [""]
    if is_clock(first_word) and other_words and all(map(is_number, other_words)):
        return BLANKS

    header = None
    doubtful: dict[int, str] = {}
    for number, line in enumerate(lines, start=1):
        words = line.split()
        if "," in line and any(map(_is_any_number, split(line, ",")[1:] or words)):
            if not all(is_number(word) for word in words if "," in word):
                return ","
            doubtful[number] = line
        elif words and not doubtful and not all(map(is_number, words)):
            header = line

    if not doubtful:
        return ","
    if header is not None:
        return "," if "," in header else BLANKS
    if any(line.count(",") > 1 for line in doubtful.values()):
        return BLANKS
    first = min(doubtful)
    raise InputError(
        f"{file}, row {first}: the comma in {excerpt(doubtful[first].strip())} may part two columns"
        " or mark decimals; add a header row, or a first line 'sep=,' for columns or 'sep=;' for"
        " decimals"
    )
