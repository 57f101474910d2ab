"""Finding where a table's data starts, below its titles, its header and a row of units."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence

from inverse_fem.core.errors import InputError
from inverse_fem.io.tables.cells import (
    BLANKS,
    Row,
    Sheet,
    is_missing,
    is_number,
    is_numeral,
    is_text,
)

_SAMPLE_ROWS = 400
_UNIT = re.compile(r"[(\[].*[)\]]|-*|%|(°|deg ?)?[CFK]|[nuµμmckM]?(m|s|V|A|Pa|S|W|Ω)(/\w+)?|h|min")
_FAILED_VALUE = re.compile(r"#[A-Z].*|[-+]?(?i:inf|infinity|∞)")


def header_and_body(sheet: Sheet) -> tuple[Row | None, list[Row]]:
    """The header, if there is one, and the rows of data.

    The search climbs from the first complete row of numbers. A doubtful row on the way counts as
    data, so that a slip in it is reported later instead of being dropped as a title.
    """
    numeric = _numeric_columns(sheet)

    def count_numbers(row: Row) -> int:
        cells = [cell for index, cell in enumerate(row.cells) if index in numeric]
        return 0 if any(map(is_text, cells)) else sum(map(is_number, cells))

    counts = [count_numbers(row) for row in sheet.rows[:_SAMPLE_ROWS]]
    if not any(counts):
        counts = [sum(map(is_numeral, row.cells)) for row in sheet.rows[:_SAMPLE_ROWS]]
    start = counts.index(max(counts))
    data = sheet.rows[start].cells
    while start > 0 and not _is_heading(sheet.rows[:start], data, numeric):
        start -= 1
    above, body = sheet.rows[:start], sheet.rows[start:]

    def spans(row: Row) -> bool:
        """Whether a row names the columns. A title has one cell, or does not match them."""
        if sheet.delimiter == BLANKS or any(map(is_number, row.cells)):
            return filled_width(row.cells) == filled_width(data)
        return sum(map(bool, row.cells)) >= min(2, sum(map(bool, data)))

    if len(above) > 1 and spans(above[-2]) and all(map(_UNIT.fullmatch, above[-1].cells)):
        above.pop()
    elif above and all(map(is_missing, above[-1].cells)):  # dashes below no header are data
        body.insert(0, above.pop())
    if above and spans(above[-1]):
        return above[-1], body
    for comment in sheet.comments:  # NumPy writes the header as one
        fits = comment.number == body[0].number - 1 and len(comment.cells) == len(data)
        if fits and all(map(is_text, comment.cells)):
            return comment, body
    return None, body


def filled_width(cells: Sequence[str]) -> int:
    """The number of cells, less the blank ones that trailing delimiters leave."""
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)


def _numeric_columns(sheet: Sheet) -> set[int]:
    """The columns in which numbers are common, among the first rows that hold any number."""
    margins: Counter[int] = Counter()
    for row in sheet.rows[:_SAMPLE_ROWS]:
        if any(map(is_numeral, row.cells)):
            for index, cell in enumerate(row.cells):
                if not is_missing(cell):
                    margins[index] += 2 if is_numeral(cell) else -1
            last = row
    if not margins:
        raise InputError(f"{sheet.file}: holds no rows of numbers")
    # A title such as "Run 3 of 12" may reach beyond the data.
    common = {index for index, margin in margins.items() if margin > 0 and index < len(last.cells)}
    return common or {index for index, cell in enumerate(last.cells) if is_numeral(cell)}


def _is_heading(rows: Sequence[Row], data: Sequence[str], numeric: set[int]) -> bool:
    """Whether the last of these rows is a title or a header, not data with a gap or a slip."""
    cells = rows[-1].cells
    if any(map(_FAILED_VALUE.fullmatch, cells)):
        return False
    if not any(map(is_numeral, cells)):
        if filled_width(data) == 1 == filled_width(cells):
            return is_text(cells[0]) and not re.search(r"^\W?\d|\d[.,]\d\S*$", cells[0])
        is_title = is_text(cells[0]) and filled_width(cells) == 1 and len(cells) < len(data)
        in_numeric = [cell for index, cell in enumerate(cells) if index in numeric]
        is_rule = set("".join(cells)) == {"-"}  # dashes for units, or as an underline
        return is_title or is_rule or any(map(is_text, in_numeric))
    below_header = any(sum(map(is_text, row.cells)) == len(data) for row in rows[-2:-1])
    if below_header or not is_text(cells[0]) or re.search(r"\d", cells[0]):
        return False
    if len(cells) != len(data):
        return 0 in numeric or len(cells) < filled_width(data)
    return 0 in numeric and (filled_width(cells) < filled_width(data) or _ascend(cells[1:]))


def _ascend(cells: Sequence[str]) -> bool:
    """Whether these could number the columns, as in "time, 1, 2, 3"."""
    numbers = [float(cell) for cell in cells if re.fullmatch(r"-?\d+(\.\d+)?", cell)]
    ascending = all(a < b for a, b in itertools.pairwise(numbers))
    return ascending and len(numbers) == filled_width(cells)
