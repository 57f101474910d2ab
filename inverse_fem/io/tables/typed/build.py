"""This turns the text of a sheet's body into a `Table`."""

import re
from collections import Counter
from collections.abc import Sequence

from inverse_fem.core.errors import InputError
from inverse_fem.io.files import excerpt
from inverse_fem.io.tables.instruments import INSTRUMENTS
from inverse_fem.io.tables.typed.body import Body
from inverse_fem.io.tables.typed.headings import Heading, name_key, parse_headings
from inverse_fem.io.tables.typed.numbers import (
    SEPARATOR,
    as_matrix,
    check_decimal_marks,
    without_thousands,
)
from inverse_fem.io.tables.typed.preamble import units_in_lines
from inverse_fem.io.tables.typed.table import Table


def build_table(body: Body, missing: Sequence[str] = ()) -> Table:
    """Return the table of a body. Cells that are among ``missing`` count as blank."""
    kept = _columns_of_data(body)
    cells = [body.columns[index] for index in kept]
    headings: tuple[Heading, ...] = ()
    if body.header is not None:
        names = [body.header.names[index] for index in kept]
        units = [body.header.units[index] for index in kept]
        headings = parse_headings(names, units)
        cells = [_filled_in(body, name, column) for name, column in zip(names, cells, strict=True)]
    if missing:
        marks = "|".join(map(re.escape, missing))
        whole_cell = re.compile(rf"(?<![^\0])(?:{marks})(?![^\0])")
        cells = [whole_cell.sub("", column) for column in cells]

    if body.header is None:
        _, unplaced_units = units_in_lines(body.remarks, names=[])
    else:
        unplaced_units = body.header.unplaced_units

    ungrouped = [without_thousands(column) for column in cells]
    values, text_columns = as_matrix(ungrouped, len(body.rows))
    table = Table(
        path=body.file,
        columns=_column_names(headings),
        values=values,
        rows=body.rows,
        text_columns=text_columns,
        _cells=cells,
        headings=headings,
        notes=tuple(body.notes),
        preamble=tuple(body.remarks),
        unplaced_units=tuple(unplaced_units),
    )
    numeric = [column for index, column in enumerate(ungrouped) if index not in text_columns]
    check_decimal_marks(numeric, body.delimiter, body.rows, table.error)
    return table


def require_distinct_headings(table: Table, header_row: int) -> None:
    """Refuse a table in which two headings give the same name."""
    seen: dict[str, Heading] = {}
    for name, heading in zip(table.columns, table.headings, strict=True):
        if not name:
            continue
        key = name_key(name)
        if key in seen:
            both = f"{excerpt(seen[key].text)} and {excerpt(heading.text)}"
            why = f"the headings {both} name the same column"
            raise InputError(f"{table.path}, row {header_row}: {why}")
        seen[key] = heading


def _columns_of_data(body: Body) -> list[int]:
    """Return the positions of the columns that are not blank, and do not just number the rows."""
    count = len(body.columns)
    if body.is_numbered:
        has_index = not body.preamble[-1].cells[0]
        return list(range(1 if has_index else 0, count))

    filled = [bool(column.strip(SEPARATOR)) for column in body.columns]
    if body.header is None:  # A blank column after the first filled one holds missing values.
        first = filled.index(True) if any(filled) else 0
        return list(range(first, count))

    names = body.header.names
    kept = [index for index in range(count) if names[index] or filled[index]]
    for index in kept[:2]:  # A table that was read and saved again has two indices.
        column = body.columns[index]
        is_index = any(instrument.is_row_index(names[index], column) for instrument in INSTRUMENTS)
        if is_index and len(kept) > 1:
            kept.remove(index)
    return kept


def _filled_in(body: Body, name: str, column: str) -> str:
    """Return a column as it is, or, if it is blank, with the cells that the preamble implies."""
    if column.strip(SEPARATOR):
        return column
    for instrument in INSTRUMENTS:
        cells = instrument.implied_cells(name, body.preamble, len(body.rows))
        if cells is not None:
            return SEPARATOR.join(cells)
    return column


def _column_names(headings: Sequence[Heading]) -> tuple[str, ...]:
    """Return the names. Headings that differ only by words in brackets keep those words."""
    counts = Counter(name_key(heading.name) for heading in headings)
    names = []
    for heading in headings:
        is_unique = counts[name_key(heading.name)] == 1
        names.append(heading.name if is_unique else "_".join(heading.words))
    return tuple(names)
