"""Finding a table's data between a logger's preamble, the header, a row of units and a footer."""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from inverse_fem.core.errors import InputError
from inverse_fem.io.tables.cells import (
    BLANKS,
    Row,
    Sheet,
    filled_width,
    is_missing,
    is_number,
    is_numeral,
    is_text,
    unit_after_number,
)
from inverse_fem.io.tables.clock import is_clock

SAMPLE_ROWS = 600
"""How many rows are searched for the start of the data."""

SUMMARY = re.compile(r"(?i)((grand |sub)?totals?|sum|summe|mean|average|mittelwert):?")
_STATISTIC = re.compile(
    r"(?i)(min|max|avg|ave|std|st\.? ?dev|standard dev|median|count|end)[a-z. ]*:?"
)
_FAILED_VALUE = re.compile(r"#[A-Z].*|[-+]?(?i:inf|infinity|∞)")
_SAMPLE_CELLS = 200_000  # so that very wide tables are not searched cell by cell
_LEAST_NUMBERED_COLUMNS = 4  # 0, 1, 2 could well be data
_SURELY_NUMBERED_COLUMNS = 8

# What a cell holds:
_NUMBER, _CLOCK, _QUANTITY, _TEXT, _NOTHING = "n", "c", "q", "t", "-"


@dataclass(frozen=True)
class Layout:
    """Where the data starts among a sheet's first rows.

    Attributes:
        start: The position of the first row of data.
        typical: The cells of a complete row of data.
        numeric: The columns of numbers, clock times, or numbers with their unit.
        numbered: Whether the row above the data is 0, 1, 2, …, as pandas writes above an array.
    """

    start: int
    typical: list[str]
    numeric: set[int]
    numbered: bool = False

    def is_footer(self, cells: list[str]) -> bool:
        """Whether a row at the end is a closing remark or a statistic, not data with a slip."""
        filled = [(index, cell) for index, cell in enumerate(cells) if not is_missing(cell)]
        if not filled or _kind(label := filled[0][1]) != _TEXT or _FAILED_VALUE.fullmatch(label):
            return bool(re.fullmatch(r"-{5,}", "".join(cells)))
        is_alone = len(filled) == 1 < filled_width(self.typical)
        if filled[0][0] not in self.numeric:  # it could be a sensor's name
            return is_alone and len(cells) < len(self.typical) and " " in label
        if SUMMARY.fullmatch(label) or _STATISTIC.fullmatch(label) or label.endswith(":"):
            return True
        if re.match(r"[-+.]?\d", label):
            return False
        is_prose = all(_kind(cell) == _TEXT for _, cell in filled) and len(filled) > 1
        return (
            is_alone
            or is_prose
            or len(cells) != len(self.typical)
            or len(filled) == 2 < len(self.numeric)
        )


def find_layout(sheet: Sheet, rows: Sequence[Row]) -> Layout:
    """The start of the data among a sheet's first rows.

    The search climbs from the first row that is like most rows of numbers. A doubtful row on the
    way counts as data, so that a slip in it is reported later instead of being dropped as a title.
    """
    rows = rows[: max(5, _SAMPLE_CELLS // max((len(row.cells) for row in rows), default=1))]
    kinds = ["".join(map(_kind, row.cells)).rstrip(_NOTHING) for row in rows]
    usual = _usual_kinds(sheet, kinds)
    start = next(index for index, each in enumerate(kinds) if _resembles(each, usual))
    typical = rows[kinds.index(usual)].cells

    # From here on, a clock time in a column of them is as good as a number.
    def as_numbers(index: int) -> list[str]:
        pairs = itertools.zip_longest(kinds[index], usual[: len(kinds[index])])
        same = {i for i, (own, wanted) in enumerate(pairs) if own == wanted in (_CLOCK, _QUANTITY)}
        return ["0" if i in same else cell for i, cell in enumerate(rows[index].cells)]

    numeric = _numeric_columns(kinds[start:], usual)
    while start > 0:
        above = [as_numbers(index) for index in range(max(start - 2, 0), start)]
        if _is_heading(above, typical, numeric):
            break
        start -= 1
    numbered = _numbers_the_columns(rows[start].cells, [row.cells for row in rows[start + 1 :]])
    if numbered and (start == 0 or filled_width(rows[start - 1].cells) == 1):
        return Layout(start + 1, typical, numeric, numbered=True)
    return Layout(start, typical, numeric)


def spans(row: Row, typical: list[str], delimiter: str | None) -> bool:
    """Whether a row could name the columns. A title has one cell, or does not match them."""
    if delimiter == BLANKS or any(map(is_number, row.cells)):
        return filled_width(typical) <= filled_width(row.cells) <= len(typical)
    return sum(map(bool, row.cells)) >= min(2, sum(map(bool, typical))) or (
        filled_width(row.cells) == len(typical) == 2  # the first column has no name
    )


def _kind(cell: str) -> str:
    if is_numeral(cell):
        return _NUMBER
    if is_missing(cell):
        return _NOTHING
    if is_clock(cell):
        return _CLOCK
    return _QUANTITY if unit_after_number(cell) else _TEXT


def _count_values(kinds: str) -> int:
    return len(kinds) - kinds.count(_TEXT) - kinds.count(_NOTHING)


def _usual_kinds(sheet: Sheet, kinds: Sequence[str]) -> str:
    """The pattern of a row of data: frequent, rich in numbers, and rather late than early."""
    weights: dict[str, float] = defaultdict(float)
    for each in reversed(kinds):
        if _NUMBER in each or _QUANTITY in each:
            weights[each] += (
                each.count(_NUMBER) + each.count(_CLOCK) + each.count(_QUANTITY) / 4
            ) ** 2
    if not weights:
        raise InputError(f"{sheet.file}: holds no rows of numbers")
    counts = Counter(kinds)
    repeated = [each for each in weights if counts[each] > 1 and not _is_setting(each)]
    return max(repeated or weights, key=weights.__getitem__)


def _is_setting(kinds: str) -> bool:
    """Whether a row could be a preamble's "Rate, 5"."""
    return kinds.startswith(_TEXT) and _count_values(kinds) == 1


def _resembles(kinds: str, usual: str) -> bool:
    """Whether a row has most of the usual values, and nothing else in their places."""
    if kinds.startswith(_TEXT) and usual.startswith(_NOTHING):
        return False  # LabVIEW writes each channel's settings above a blank column of times.
    pairs = [
        (own, wanted) for own, wanted in zip(kinds, usual, strict=False) if _count_values(wanted)
    ]
    if any(own not in (wanted, _NOTHING) for own, wanted in pairs):
        return False
    return 2 * sum(own == wanted for own, wanted in pairs) > _count_values(usual)


def _numeric_columns(kinds: Sequence[str], usual: str) -> set[int]:
    """The columns in which values are common."""
    margins: Counter[int] = Counter()
    for row in filter(_count_values, kinds):
        for index, kind in enumerate(row):
            margins[index] += {_TEXT: -1, _NOTHING: 0}.get(kind, 2)
    common = {index for index, margin in margins.items() if margin > 0}
    return common | {index for index, kind in enumerate(usual) if _count_values(kind)}


def _is_heading(rows: Sequence[list[str]], data: list[str], numeric: set[int]) -> bool:
    """Whether the last of these rows is a title or a header, not data with a gap or a slip."""
    cells = rows[-1]
    if any(map(_FAILED_VALUE.fullmatch, cells)):
        return False
    if not any(map(is_numeral, cells)):
        if filled_width(data) == 1 == filled_width(cells):
            return is_text(cells[0]) and not re.search(r"^\W?\d|\d[.,]\d\S*$", cells[0])
        is_title = is_text(cells[0]) and filled_width(cells) == 1 and len(cells) < len(data)
        in_numeric = [cell for index, cell in enumerate(cells) if index in numeric]
        is_rule = set("".join(cells)) == {"-"}  # dashes for units, or as an underline
        return is_title or is_rule or any(map(is_text, in_numeric))

    words = sum(is_text(cell) for index, cell in enumerate(cells) if index in numeric)
    if words > 1 and all(cell == "1" or cell.isdecimal() for cell in cells if is_numeral(cell)):
        return True  # some of the channels have numbers for names
    below_header = any(sum(map(is_text, row)) == len(data) for row in rows[-2:-1])
    if below_header or not is_text(cells[0]) or re.search(r"\d", cells[0]):
        return False
    if len(cells) != len(data):
        return 0 in numeric or len(cells) < filled_width(data)
    return 0 in numeric and (filled_width(cells) < filled_width(data) or _ascend(cells[1:]))


def _ascend(cells: list[str]) -> bool:
    """Whether these could number the columns, as in "time, 1, 2, 3"."""
    numbers = [float(cell) for cell in cells if re.fullmatch(r"-?\d+(\.\d+)?", cell)]
    ascending = all(a < b for a, b in itertools.pairwise(numbers))
    return ascending and len(numbers) == filled_width(cells)


def _numbers_the_columns(cells: list[str], below: Sequence[list[str]]) -> bool:
    """Whether a row is the 0, 1, 2, … that pandas writes above an array, and not data."""
    has_index = cells[0] == ""
    labels = cells[has_index : filled_width(cells)]
    if not below or labels != [str(number) for number in range(len(labels))]:
        return False
    if has_index:
        return bool(labels) and all(row[0] not in ("", "NaN") for row in below)
    has_fractions = any(re.search(r"[.,]\d", cell) for cell in below[0])
    return len(labels) >= (_LEAST_NUMBERED_COLUMNS if has_fractions else _SURELY_NUMBERED_COLUMNS)
