"""The rows of data of a sheet, gathered into columns."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from inverse_fem.io.files import excerpt
from inverse_fem.io.tables.cells import BLANKS, Row, Sheet, filled_width, is_missing
from inverse_fem.io.tables.headers import Header, find_header
from inverse_fem.io.tables.layout import SAMPLE_ROWS, SUMMARY, Layout, find_layout
from inverse_fem.io.tables.numbers import SEPARATOR

_BATCH_ROWS = 500  # so few that they are freed before the garbage collector looks at them
_REMARK = re.compile(r"(?i)(comment|remark|note|event|kommentar|bemerkung)s?")


@dataclass(frozen=True)
class Body:
    """The data of a sheet.

    Attributes:
        columns: Each one's cells, joined by `SEPARATOR`.
        rows: The number of each row in the file.
        preamble: The rows above the data, the header among them.
        numbered: Whether the columns were headed 0, 1, 2, … and nothing else.
        notes: What was left out.
    """

    header: Header | None
    columns: list[str]
    rows: NDArray[np.int64]
    preamble: list[Row]
    numbered: bool
    notes: list[str]


def read_body(sheet: Sheet) -> Body:
    """Find the header and the data. Rows that do not match the columns are refused."""
    first_rows = list(itertools.islice(sheet.rows, SAMPLE_ROWS))
    layout = find_layout(sheet, first_rows)
    above, sample = first_rows[: layout.start], first_rows[layout.start :]
    header = None if layout.numbered else find_header(sheet, above, layout, sample[0].number)
    if header is None and above and all(map(is_missing, above[-1].cells)):
        sample.insert(0, above.pop())  # dashes below no header are data
    notes = [f"Row {above[-1].number} only numbers the columns"] if layout.numbered else []

    shape = _Shape(sheet, header, [row for row in sample if not layout.is_footer(row.cells)])
    rows = _without_repeated_header(sheet, itertools.chain(sample, sheet.rows), above, layout)
    pieces: list[list[str]] = [[] for _ in range(shape.width)]
    numbers = []
    for batch in _batches(sheet, rows, layout, notes):
        numbers.append(np.array([row.number for row in batch]))
        for column, cells in zip(pieces, shape.columns(batch), strict=False):
            column.append(SEPARATOR.join(cells))
    columns = [SEPARATOR.join(column) for column in pieces]
    return Body(header, columns, np.concatenate(numbers), above, layout.numbered, notes)


class _Shape:
    """The number of columns, and how many cells a row must have.

    Rows may end early if most do, in two cases: the columns that they leave out are for remarks,
    or a first, complete row shows which they are. That is how constants are added to a record.
    """

    def __init__(self, sheet: Sheet, header: Header | None, sample: Sequence[Row]) -> None:
        self._sheet = sheet
        lengths = Counter(len(row.cells) for row in sample)
        usual = max(lengths, key=lambda length: (lengths[length], length if header else 0))
        if header is None:
            widest = max(
                (row for row in sample if len(row.cells) == usual),
                key=lambda row: filled_width(row.cells),
            )
            self.width = self._least = filled_width(widest.cells)
            self._model = f"row {widest.number}"
            return

        self.width = self._least = len(header.names)
        self._model = f"the header in row {header.number}"
        while self._least > 1 and _REMARK.fullmatch(header.names[self._least - 1]):
            self._least -= 1
        starts_complete = len(sample[0].cells) >= self.width
        if starts_complete and (sheet.delimiter != BLANKS or lengths[len(sample[0].cells)] == 1):
            self._least = min(self._least, usual)

    def columns(self, rows: Sequence[Row]) -> Iterator[tuple[str, ...]]:
        """The cells of these rows, by column."""
        cells = [row.cells if len(row.cells) == self.width else self._fitted(row) for row in rows]
        return zip(*cells, strict=True)

    def _fitted(self, row: Row) -> list[str]:
        cells = row.cells
        if len(cells) >= self._least and not any(cells[self.width :]):
            return cells[: self.width] + [""] * (self.width - len(cells))
        found = len(cells) if len(cells) < self.width else filled_width(cells)
        decimal_commas = found > self.width and self._sheet.delimiter == ","
        hint = "; decimal commas need semicolons between the columns" if decimal_commas else ""
        why = f"has {found} cell(s), but {self._model} has {self.width}{hint}"
        raise self._sheet.error(row.number, why)


def _without_repeated_header(
    sheet: Sheet, rows: Iterator[Row], above: Sequence[Row], layout: Layout
) -> Iterator[Row]:
    """A logger that is started again writes its preamble and its header again."""
    earlier = {row.cells[0]: row for row in above if not is_missing(row.cells[0])}
    blank_first = [row.cells for row in above if not row.cells[0] and not layout.numbered]
    for row in rows:
        twin = earlier.get(row.cells[0])
        if twin is None:
            if row.cells[0] or row.cells not in blank_first:
                yield row
        elif row.cells != twin.cells:
            if 0 not in layout.numeric or twin.cells[0][0].isdigit():
                yield row
            elif twin in above[-3:] and len(twin.cells) >= len(layout.typical) and _is_wording(row):
                raise sheet.error(row.number, f"is a second header, unlike row {twin.number}")


def _is_wording(row: Row) -> bool:
    return not any(re.match(r"[-+]?\d+([.,:/]\d+)*([eE][-+]?\d+)?$", cell) for cell in row.cells)


def _batches(
    sheet: Sheet, rows: Iterator[Row], layout: Layout, notes: list[str]
) -> Iterator[list[Row]]:
    """The rows in batches, without the footer."""
    batch = list(itertools.islice(rows, _BATCH_ROWS))
    while len(following := list(itertools.islice(rows, _BATCH_ROWS))) == _BATCH_ROWS:
        yield batch
        batch = following
    batch += following

    end = len(batch)
    while end > 1 and layout.is_footer(batch[end - 1].cells):
        end -= 1
    if end < len(batch):
        start = excerpt(" ".join(filter(None, batch[end].cells)))
        notes.append(f"A footer is left out from row {batch[end].number} on: {start}")
    last = batch[end - 1]
    if SUMMARY.fullmatch(label := next(filter(None, last.cells))):
        raise sheet.error(
            last.number, f"{excerpt(label)} sums up the rows above it; remove the row"
        )
    yield batch[:end]
