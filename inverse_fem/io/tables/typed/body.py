"""This gathers a sheet's rows of data into columns, without the header and the footer."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from inverse_fem.io.files import excerpt
from inverse_fem.io.tables.cells.content import is_missing
from inverse_fem.io.tables.cells.sheet import BLANKS, Row, Sheet, filled_width
from inverse_fem.io.tables.instruments.instrument import Preamble
from inverse_fem.io.tables.typed.extent import SAMPLE_ROWS, SUMMARY, Extent
from inverse_fem.io.tables.typed.header import Header, find_header
from inverse_fem.io.tables.typed.numbers import SEPARATOR
from inverse_fem.io.tables.typed.sections import find_readings, trailer_start

_BATCH_ROWS = 500
"""Rows are gathered so few at a time that they are freed before the garbage collector looks."""

_REMARK = re.compile(r"(?i)(comment|remark|note|event|kommentar|bemerkung)s?")
"""A row may leave out the last columns if they have such headings."""

_NUMBER_OR_CLOCK = re.compile(r"[-+]?\d+([.,:/]\d+)*([eE][-+]?\d+)?$")
"""A row with such a cell is no header."""

_HEADER_ROWS = 3
"""The header is among this many rows above the data, since units may stand below it."""


@dataclass(frozen=True)
class Body:
    """The body is the data of a sheet, still as text.

    Attributes:
        file: The file.
        delimiter: What parted the cells, or None for a workbook.
        header: The names of the columns, if they have any.
        columns: The cells of each column, joined by `SEPARATOR`.
        rows: The number of each row in the file.
        preamble: The rows above the data, the header among them.
        remarks: The lines above the header, and the comments.
        is_numbered: Whether the columns were headed 0, 1, 2, … and nothing else.
        notes: Sentences on what was left out.
    """

    file: Path
    delimiter: str | None
    header: Header | None
    columns: list[str]
    rows: NDArray[np.int64]
    preamble: list[Row]
    remarks: list[str]
    is_numbered: bool
    notes: list[str]


def read_body(sheet: Sheet) -> Body:
    """Find the header and the data. Rows that do not match the columns are refused."""
    first_rows = list(itertools.islice(sheet.rows, SAMPLE_ROWS))
    notes: list[str] = []
    extent = find_readings(sheet, first_rows, notes)
    above = first_rows[: extent.start]
    sample = first_rows[extent.start :]

    header = None
    if not extent.is_numbered:
        header = find_header(sheet, above, extent.typical, sample[0].number)
    if header is None and above and all(map(is_missing, above[-1].cells)):
        sample.insert(0, above.pop())  # Dashes below no header are data.
    if extent.is_numbered:
        notes.append(f"Row {above[-1].number} only numbers the columns")

    data = sample[: trailer_start(sample, above, extent)]
    shape = _RowShape(sheet, header, [row for row in data if not extent.is_footer(row.cells)])
    rows = _without_repeated_header(sheet, itertools.chain(sample, sheet.rows), above, extent)
    columns, numbers = _gather(_batches(sheet, rows, above, extent, notes), shape)
    first_number = sample[0].number if header is None else header.number
    remarks = Preamble([row for row in above if row.number < first_number], sheet.comments)
    return Body(
        file=sheet.file,
        delimiter=sheet.delimiter,
        header=header,
        columns=columns,
        rows=numbers,
        preamble=above,
        remarks=remarks.lines,
        is_numbered=extent.is_numbered,
        notes=notes,
    )


class _RowShape:
    """This knows the number of columns, and how many cells a row must have.

    Rows may end early in two cases: the columns that they leave out are for remarks, or most rows
    do and a complete first row shows what they leave out. Constants are added to a record so.
    """

    def __init__(self, sheet: Sheet, header: Header | None, sample: Sequence[Row]) -> None:
        self._sheet = sheet
        lengths = Counter(len(row.cells) for row in sample)
        if header is None:
            usual_length = max(lengths, key=lambda length: lengths[length])
            usual_rows = [row for row in sample if len(row.cells) == usual_length]
            widest = max(usual_rows, key=lambda row: filled_width(row.cells))
            self.width = filled_width(widest.cells)
            self._least_cells = self.width
            self._reference = f"row {widest.number}"
            return

        self.width = len(header.names)
        self._least_cells = self.width
        self._reference = f"the header in row {header.number}"
        while self._least_cells > 1 and _REMARK.fullmatch(header.names[self._least_cells - 1]):
            self._least_cells -= 1
        usual_length = max(lengths, key=lambda length: (lengths[length], length))
        first_length = len(sample[0].cells)
        # Between blanks, a short row may as well have a gap in its middle.
        may_end_early = sheet.delimiter != BLANKS or lengths[first_length] == 1
        if first_length >= self.width and may_end_early:
            self._least_cells = min(self._least_cells, usual_length)

    def columns(self, rows: Sequence[Row]) -> Iterator[tuple[str, ...]]:
        """Return the cells of these rows, by column."""
        cells = [row.cells if len(row.cells) == self.width else self._fit(row) for row in rows]
        return zip(*cells, strict=True)

    def _fit(self, row: Row) -> list[str]:
        """Pad or trim a row to the table's width, or refuse it."""
        cells = row.cells
        if len(cells) >= self._least_cells and not any(cells[self.width :]):
            return cells[: self.width] + [""] * (self.width - len(cells))
        found = len(cells) if len(cells) < self.width else filled_width(cells)
        why = f"has {found} cell(s), but {self._reference} has {self.width}"
        if found > self.width and self._sheet.delimiter == ",":
            why += "; decimal commas need semicolons between the columns"
        raise self._sheet.error(row.number, why)


def _gather(batches: Iterator[list[Row]], shape: _RowShape) -> tuple[list[str], NDArray[np.int64]]:
    """Return the joined cells of each column, and the number of each row."""
    pieces: list[list[str]] = [[] for _ in range(shape.width)]
    numbers = []
    for batch in batches:
        numbers.append(np.array([row.number for row in batch]))
        for column, cells in zip(pieces, shape.columns(batch), strict=False):
            column.append(SEPARATOR.join(cells))
    return [SEPARATOR.join(column) for column in pieces], np.concatenate(numbers)


def _without_repeated_header(
    sheet: Sheet, rows: Iterator[Row], above: Sequence[Row], extent: Extent
) -> Iterator[Row]:
    """Skip the preamble and the header that a logger writes again when it is restarted."""
    by_label = {row.cells[0]: row for row in above if not is_missing(row.cells[0])}
    unlabelled = [row.cells for row in above if not row.cells[0] and not extent.is_numbered]
    for row in rows:
        original = by_label.get(row.cells[0])
        if original is None:
            if row.cells[0] or row.cells not in unlabelled:
                yield row
        elif row.cells != original.cells:
            label_may_be_data = 0 not in extent.numeric or original.cells[0][0].isdigit()
            if label_may_be_data:
                yield row
            elif _is_other_header(row, original, above, extent):
                raise sheet.error(row.number, f"is a second header, unlike row {original.number}")


def _is_other_header(row: Row, original: Row, above: Sequence[Row], extent: Extent) -> bool:
    """Return whether a row that starts like ``original`` renames the columns."""
    is_near_data = original in above[-_HEADER_ROWS:]
    spans_columns = len(original.cells) >= len(extent.typical)
    return is_near_data and spans_columns and not any(map(_NUMBER_OR_CLOCK.match, row.cells))


def _batches(
    sheet: Sheet, rows: Iterator[Row], above: Sequence[Row], extent: Extent, notes: list[str]
) -> Iterator[list[Row]]:
    """Yield the rows in batches. The footer is left out, and mentioned in ``notes``."""
    batch = list(itertools.islice(rows, _BATCH_ROWS))
    following = list(itertools.islice(rows, _BATCH_ROWS))
    while len(following) == _BATCH_ROWS:
        yield batch
        batch = following
        following = list(itertools.islice(rows, _BATCH_ROWS))
    batch += following

    end = trailer_start(batch, above, extent)
    while end > 1 and extent.is_footer(batch[end - 1].cells):
        end -= 1
    if end < len(batch):
        start = excerpt(" ".join(filter(None, batch[end].cells)))
        notes.append(f"A footer is left out from row {batch[end].number} on: {start}")

    last = batch[end - 1]
    label = next(filter(None, last.cells))
    if SUMMARY.fullmatch(label):
        why = f"{excerpt(label)} sums up the rows above it; remove the row"
        raise sheet.error(last.number, why)
    yield batch[:end]
