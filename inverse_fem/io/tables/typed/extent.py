"""This finds a table's data between a logger's preamble, the header and a footer.

Each row is reduced to a *pattern*, which has one letter for the kind of each cell. The row
``2024-01-05, TC1, 20.5`` has the pattern "ctn": a clock time, text and a number.
"""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from inverse_fem.core.errors import InputError
from inverse_fem.io.tables.cells.content import is_missing, is_numeral, is_text, unit_after_number
from inverse_fem.io.tables.cells.sheet import Row, Sheet, filled_width
from inverse_fem.io.tables.clocks.formats import DATE_OR_TIME, is_clock
from inverse_fem.io.tables.instruments import INSTRUMENTS

SAMPLE_ROWS = 600
"""This many rows are searched for the start of the data."""

_SAMPLE_CELLS = 200_000
"""Fewer rows of a very wide table are searched, so that they have at most this many cells."""

_LEAST_SAMPLE_ROWS = 5
"""This many rows are searched however wide they are."""

SUMMARY = re.compile(r"(?i)((grand |sub)?totals?|sum|summe|mean|average|mittelwert):?")
"""A row with such a label sums up the rows above it."""

_STATISTIC = re.compile(
    r"(?i)(min|max|avg|ave|std|st\.? ?dev|standard dev|median|count|end)[a-z. ]*:?"
)
"""A row with such a label belongs to a logger's footer."""

_FAILED_VALUE = re.compile(r"#[A-Z].*|[-+]?(?i:inf|infinity|∞)")
"""Such text stands where a value should be, so its row is data."""

_RULE = re.compile(r"-{5,}")
"""A line of dashes closes the data."""

_SECTION = re.compile(r"\[\w+\]")
"""This matches a title such as ``[Data]``."""

# These are the letters of a pattern.
_NUMBER = "n"
_CLOCK = "c"
_NUMBER_WITH_UNIT = "q"
_TEXT = "t"
_NOTHING = "-"


@dataclass(frozen=True)
class Extent:
    """The extent says where the data starts among a sheet's first rows, and what it looks like.

    Attributes:
        start: The position of the first row of data.
        typical: The cells of a complete row of data.
        numeric: The columns of numbers, clock times, or numbers with their unit.
        is_numbered: Whether the row above the data only numbers the columns.
    """

    start: int
    typical: list[str]
    numeric: set[int]
    is_numbered: bool = False

    def is_footer(self, cells: list[str]) -> bool:
        """Return whether a last row is a closing remark or a statistic, not data with a typo."""
        filled = [index for index, cell in enumerate(cells) if not is_missing(cell)]
        label = cells[filled[0]] if filled else ""
        if _kind(label) != _TEXT or _FAILED_VALUE.fullmatch(label):
            return _RULE.fullmatch("".join(cells)) is not None

        is_alone = len(filled) == 1 and filled_width(self.typical) > 1
        if filled[0] not in self.numeric:  # The label could be a sensor's name.
            return is_alone and len(cells) < len(self.typical) and " " in label
        if SUMMARY.fullmatch(label) or _STATISTIC.fullmatch(label) or label.endswith(":"):
            return True
        if re.match(r"[-+.]?\d", label):
            return False
        kinds = {_kind(cells[index]) for index in filled}
        is_sentence = len(filled) > 1 or DATE_OR_TIME.search(label) is not None
        is_prose = is_sentence and kinds <= {_TEXT, _CLOCK}
        is_setting = len(filled) == 2 and len(self.numeric) > 2
        return is_alone or is_prose or is_setting or len(cells) != len(self.typical)


def find_extent(sheet: Sheet, rows: Sequence[Row]) -> Extent:
    """Find the start of the data among a sheet's first rows.

    The search climbs from the first row that is like most rows of numbers. A doubtful row on the
    way counts as data, so that a typo in it is reported later instead of being dropped as a title.
    """
    widest = max((len(row.cells) for row in rows), default=1)
    rows = rows[: max(_LEAST_SAMPLE_ROWS, _SAMPLE_CELLS // widest)]
    patterns = [_pattern(row.cells) for row in rows]
    usual = _usual_pattern(sheet, patterns)
    typical = rows[patterns.index(usual)].cells
    start = next(index for index, pattern in enumerate(patterns) if _resembles(pattern, usual))
    numeric = _numeric_columns(patterns[start:], usual)

    while start > 0:
        candidate = _with_plain_numbers(rows[start - 1].cells, usual)
        previous = _with_plain_numbers(rows[start - 2].cells, usual) if start > 1 else None
        if _is_title_or_header(candidate, previous, typical, numeric):
            break
        start -= 1

    if _numbers_the_columns(rows, start):
        return Extent(start + 1, typical, numeric, is_numbered=True)
    return Extent(start, typical, numeric)


def _kind(cell: str) -> str:
    """Return the letter for a cell in a pattern."""
    if is_numeral(cell):
        return _NUMBER
    if is_missing(cell):
        return _NOTHING
    if is_clock(cell):
        return _CLOCK
    return _NUMBER_WITH_UNIT if unit_after_number(cell) else _TEXT


def _pattern(cells: list[str]) -> str:
    return "".join(map(_kind, cells)).rstrip(_NOTHING)


def _count_values(pattern: str) -> int:
    return len(pattern) - pattern.count(_TEXT) - pattern.count(_NOTHING)


def _usual_pattern(sheet: Sheet, patterns: Sequence[str]) -> str:
    """Return the pattern of the data: frequent, rich in numbers, and rather late than early."""
    weights: dict[str, float] = defaultdict(float)
    for pattern in reversed(patterns):
        if _NUMBER in pattern or _NUMBER_WITH_UNIT in pattern:
            plain_values = pattern.count(_NUMBER) + pattern.count(_CLOCK)
            richness = plain_values + pattern.count(_NUMBER_WITH_UNIT) / 4
            weights[pattern] += richness**2
    if not weights:
        raise InputError(f"{sheet.file}: holds no rows of numbers")
    counts = Counter(patterns)
    repeated = [pattern for pattern in weights if counts[pattern] > 1 and not _is_setting(pattern)]
    return max(repeated or weights, key=lambda pattern: weights[pattern])


def _is_setting(pattern: str) -> bool:
    """Return whether a row could be a setting in a preamble, such as "Rate, 5"."""
    return pattern.startswith(_TEXT) and _count_values(pattern) == 1


def _resembles(pattern: str, usual: str) -> bool:
    """Return whether a row has most of the usual values, and nothing else in their places."""
    if pattern.startswith(_TEXT) and usual.startswith(_NOTHING):
        return False  # A label above a blank first column starts a row of settings.
    matches = 0
    for kind, usual_kind in zip(pattern, usual, strict=False):
        if usual_kind in (_TEXT, _NOTHING) or kind == _NOTHING:
            continue
        if kind != usual_kind:
            return False
        matches += 1
    return 2 * matches > _count_values(usual)


def _numeric_columns(patterns: Sequence[str], usual: str) -> set[int]:
    """Return the columns that usually hold a value, or have over half as many values as texts."""
    margins: Counter[int] = Counter()
    for pattern in filter(_count_values, patterns):
        for index, kind in enumerate(pattern):
            if kind == _TEXT:
                margins[index] -= 1
            elif kind != _NOTHING:
                margins[index] += 2
    common = {index for index, margin in margins.items() if margin > 0}
    return common | {index for index, kind in enumerate(usual) if _count_values(kind)}


def _with_plain_numbers(cells: list[str], usual: str) -> list[str]:
    """Return a row with 0 for each clock time or number with a unit, in a column of such."""
    plain = list(cells)
    for index, (cell, usual_kind) in enumerate(zip(cells, usual, strict=False)):
        if usual_kind in (_CLOCK, _NUMBER_WITH_UNIT) and _kind(cell) == usual_kind:
            plain[index] = "0"
    return plain


def _is_title_or_header(
    cells: list[str], previous: list[str] | None, typical: list[str], numeric: set[int]
) -> bool:
    """Return whether a row is a title or a header, and not data with a gap or a typo.

    Args:
        cells: The row.
        previous: The row above it, if there is one.
        typical: A complete row of data.
        numeric: The columns that hold values.
    """
    if any(map(_FAILED_VALUE.fullmatch, cells)):
        return False
    opens_section = previous is not None and _SECTION.fullmatch(previous[0])
    if opens_section and filled_width(cells) == 1 < filled_width(typical):
        return True  # A logger counts the rows that follow.
    words_for_values = sum(is_text(cell) for index, cell in enumerate(cells) if index in numeric)
    numerals = [cell for cell in cells if is_numeral(cell)]
    if not numerals:
        if filled_width(typical) == 1 and filled_width(cells) == 1:
            is_mistyped_number = re.search(r"^\W?\d|\d[.,]\d\S*$", cells[0])
            return is_text(cells[0]) and not is_mistyped_number
        is_title = is_text(cells[0]) and filled_width(cells) == 1 and len(cells) < len(typical)
        is_rule = set("".join(cells)) == {"-"}  # Dashes stand for units, or underline the names.
        return is_title or is_rule or words_for_values > 0

    if words_for_values > 1 and all(cell.isdecimal() for cell in numerals):
        return True  # Some of the channels have numbers for names.
    is_below_header = previous is not None and sum(map(is_text, previous)) == len(typical)
    starts_with_word = is_text(cells[0]) and not re.search(r"\d", cells[0])
    if is_below_header or not starts_with_word:
        return False
    if len(cells) != len(typical):
        return 0 in numeric or len(cells) < filled_width(typical)
    is_short = filled_width(cells) < filled_width(typical)
    return 0 in numeric and (is_short or _are_ascending(cells[1:]))


def _are_ascending(cells: list[str]) -> bool:
    """Return whether these could number the columns, as in "time, 1, 2, 3"."""
    numbers = [float(cell) for cell in cells if re.fullmatch(r"-?\d+(\.\d+)?", cell)]
    ascend = all(left < right for left, right in itertools.pairwise(numbers))
    return ascend and len(numbers) == filled_width(cells)


def _numbers_the_columns(rows: Sequence[Row], start: int) -> bool:
    """Return whether the row at ``start`` only numbers the columns. A title may stand above it."""
    if start > 0 and filled_width(rows[start - 1].cells) != 1:
        return False
    cells = rows[start].cells
    below = [row.cells for row in rows[start + 1 :]]
    return any(instrument.numbers_the_columns(cells, below) for instrument in INSTRUMENTS)
