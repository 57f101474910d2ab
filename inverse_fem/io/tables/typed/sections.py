"""This tells the table of readings from the other tables and the notes in the same file.

Testing machines write a table of results above or below the readings, and loggers add notes.
Two tables that could both hold readings are not told apart here, and so are refused later.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

from inverse_fem.io.tables.cells.content import is_missing, is_numeral, is_text
from inverse_fem.io.tables.cells.sheet import Row, Sheet, filled_width
from inverse_fem.io.tables.clocks.formats import is_clock
from inverse_fem.io.tables.typed.extent import Extent, find_extent
from inverse_fem.io.tables.typed.headings import column_name

_AXIS = re.compile(r"(\w+_)?(time|zeit|\w+zeit|timestamp|date|datetime|datum)(_m?s|_min|_h)?|t|x")
"""A table with such a heading holds readings, and no results."""

_RESULT = re.compile(
    r"(?i)result|summary|statistic|specimen|peak|maximum|modul|strength|ergebnis|statistik|proben"
)
"""A table of results has such a word in its title or its headings."""

_HEADER_ROWS = 3
"""A table's title, names and units take up to this many rows."""


def find_readings(sheet: Sheet, rows: Sequence[Row], notes: list[str]) -> Extent:
    """Find the data among a sheet's first rows, below any tables of results.

    Those tables are mentioned in ``notes``.
    """
    extent = find_extent(sheet, rows)
    while True:
        end = _next_words(rows, extent.start + 1)
        start = next((index for index in range(end, len(rows)) if _has_numbers(rows[index])), None)
        if start is None:
            return extent
        upper = rows[: extent.start][-_HEADER_ROWS:]
        if not _are_results(upper, rows[end:start][-_HEADER_ROWS:]):
            return extent
        first_row = rows[extent.start].number
        notes.append(f"Another table is left out, in rows {first_row} to {rows[end - 1].number}")
        below = find_extent(sheet, rows[end:])
        extent = replace(below, start=end + below.start)


def trailer_start(rows: Sequence[Row], above: Sequence[Row], extent: Extent) -> int:
    """Return where notes or results start among a sheet's last rows, or else the number of rows.

    They start with a title, or with words below a blank line. ``above`` are the rows above the
    data.
    """
    last_data = max((index for index, row in enumerate(rows) if _fits(row, extent)), default=0)
    for index in range(1, len(rows)):
        is_apart = rows[index].number > rows[index - 1].number + 1
        is_title = len(rows[index].cells) == 1 and index + 1 < len(rows)
        if not (is_apart or is_title) or not _is_words(rows[index]):
            continue
        if index > last_data and filled_width(extent.typical) > 1:
            return index
        if _are_results(rows[index : index + _HEADER_ROWS], above[-_HEADER_ROWS:]):
            return index
    return len(rows)


def _are_results(header: Sequence[Row], other_header: Sequence[Row]) -> bool:
    """Return whether some rows head a table of results, and the others one of readings."""
    names = _headings(header)
    other_names = _headings(other_header)
    if not names or not other_names or any(map(_AXIS.fullmatch, names)):
        return False
    if not _speaks_of_results(header):
        return False
    return any(map(_AXIS.fullmatch, other_names)) or not _speaks_of_results(other_header)


def _speaks_of_results(rows: Sequence[Row]) -> bool:
    return any(_RESULT.search(cell) for row in rows for cell in row.cells)


def _headings(rows: Sequence[Row]) -> set[str]:
    """Return the names in the first of these rows that has several words and nothing else."""
    for row in rows:
        names = [cell for cell in row.cells if cell]
        if len(names) > 1 and _is_words(row):
            return set(map(column_name, names))
    return set()


def _next_words(rows: Sequence[Row], start: int) -> int:
    """Return the position of the first row of words from ``start`` on, or the number of rows."""
    return next((index for index in range(start, len(rows)) if _is_words(rows[index])), len(rows))


def _has_numbers(row: Row) -> bool:
    return any(map(is_numeral, row.cells))


def _is_words(row: Row) -> bool:
    """Return whether a row has text, and no cell that starts like a number or is a date."""
    if any(re.match(r"[-+.#]?\d|#", cell) or is_clock(cell) for cell in row.cells):
        return False
    return any(map(is_text, row.cells))


def _fits(row: Row, extent: Extent) -> bool:
    """Return whether a row could be data: it has a number in a column of them, and the width."""
    values = [cell for index, cell in enumerate(row.cells) if index in extent.numeric]
    numbers = [cell for cell in values if re.match(r"[-+.]?\d", cell) or is_clock(cell)]
    words = [cell for cell in values if cell not in numbers and not is_missing(cell)]
    is_cut_short = len(row.cells) < filled_width(extent.typical)
    return len(numbers) > max(len(words), is_cut_short)
