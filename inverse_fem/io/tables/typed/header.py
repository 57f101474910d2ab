"""This finds the names and units of the columns, in the rows and comments above the data."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from inverse_fem.io.tables.cells.content import is_number, is_text
from inverse_fem.io.tables.cells.delimited import split
from inverse_fem.io.tables.cells.sheet import BLANKS, Row, Sheet, filled_width
from inverse_fem.io.tables.instruments import INSTRUMENTS
from inverse_fem.io.tables.instruments.instrument import Preamble
from inverse_fem.io.tables.typed.headings import parse_headings
from inverse_fem.io.tables.typed.preamble import units_in_lines
from inverse_fem.io.units.spelling import usual_unit

_UNIT_PLACEHOLDER = re.compile(
    r"[(\[].*[)\]]|-*|1|(?i:units?:?|einheit|[hmsdy]+([-:/. ]+[hmsdy0]+)+)"
)
"""A row of units may also hold any bracket, dashes, a 1, its own label, or a clock's format."""

_UNIT_ROW_LABELS = {
    *("unit", "units", "unit:", "units:", "einheit"),
    *(label.lower() for instrument in INSTRUMENTS for label in instrument.unit_row_labels),
}
"""A row of the preamble that starts with one of these lists the units."""


@dataclass(frozen=True)
class Header:
    """The header is the row that names the columns.

    Attributes:
        number: Its number in the file.
        names: Its cells.
        units: For each name, the unit that is stated elsewhere above the data, or "".
        unplaced_units: The lines above the data that state a unit, but not of which column.
    """

    number: int
    names: list[str]
    units: list[str]
    unplaced_units: list[str] = field(default_factory=list)


def find_header(
    sheet: Sheet, above: Sequence[Row], typical: list[str], start: int
) -> Header | None:
    """Return the header, or None if the table has none.

    Args:
        sheet: The sheet, for its comments and its delimiter.
        above: The rows above the data.
        typical: The cells of a complete row of data.
        start: The number of the first row of data.
    """
    preamble = Preamble(above, sheet.comments)
    for instrument in INSTRUMENTS:
        listed = instrument.listed_columns(preamble, filled_width(typical))
        if listed is not None:
            return Header(start - 1, [name for name, _ in listed], [unit for _, unit in listed])

    rows, units = _strip_rows_below_names(above, typical, sheet.delimiter)
    row = None
    if rows and _could_name_columns(rows[-1], typical, sheet.delimiter):
        row = rows[-1]

    commented = None
    if row is None or filled_width(row.cells) < filled_width(typical):
        commented = _commented_header(sheet, len(typical), start)
        if commented is not None:
            units = commented.units
    elif len(row.cells) > 1 and _holds_units(row.cells, row.cells):
        commented = _commented_header(sheet, len(typical), row.number)
        if commented is not None:
            units = row.cells

    if commented is not None:
        row = Row(commented.number, commented.names)
    if row is None:
        return None

    names = row.cells[: filled_width(row.cells)]
    if commented is None and len(rows) > 1 and rows[-2].number == row.number - 1:
        names = _join_two_rows(rows[-2].cells, names)
    if _leaves_last_columns_unnamed(row, typical, sheet.delimiter):
        names += [""] * (filled_width(typical) - len(names))
    units = units or _units_in_preamble(sheet, above, names)
    if units:
        padded_units = units + [""] * len(names)
        return Header(row.number, names, padded_units[: len(names)])

    notes = Preamble([other for other in above if other.number < row.number], sheet.comments)
    return Header(row.number, names, *units_in_lines(notes.lines, names))


def _leaves_last_columns_unnamed(row: Row, typical: list[str], delimiter: str | None) -> bool:
    """Return whether a header has blank cells above the last columns, and is not just too short."""
    has_cells = delimiter is None or len(row.cells) == len(typical)
    return has_cells and 2 * filled_width(row.cells) > filled_width(typical)


def _strip_rows_below_names(
    above: Sequence[Row], typical: list[str], delimiter: str | None
) -> tuple[list[Row], list[str]]:
    """Return the rows down to the one with the names, and the units that stand below that one."""
    rows = list(above)
    units: list[str] = []
    while len(rows) > 1 and _could_name_columns(rows[-2], typical, delimiter):
        cells = rows[-1].cells
        if any(instrument.is_extra_header_row(cells, rows[:-1]) for instrument in INSTRUMENTS):
            rows.pop()
        elif _holds_units(cells, rows[-2].cells):
            rows.pop()
            if not _is_underline(cells):
                units = cells
        else:
            break
    if rows and _is_underline(rows[-1].cells):
        rows.pop()
    return rows, units


def _is_underline(cells: list[str]) -> bool:
    return not any(cell.strip("-") for cell in cells)


def _could_name_columns(row: Row, typical: list[str], delimiter: str | None) -> bool:
    """Return whether a row could be the header. A title has one cell, or another width."""
    width = filled_width(row.cells)
    if delimiter == BLANKS or any(map(is_number, row.cells)):
        return filled_width(typical) <= width <= len(typical)
    if width == len(typical) == 2:
        return True  # The first column may have no name.
    names = sum(map(bool, row.cells))
    values = sum(map(bool, typical))
    return names >= min(2, values)


def _holds_units(cells: list[str], names: list[str]) -> bool:
    """Return whether a row gives the units of the names above it. Some may be unknown ones."""
    units = sum(usual_unit(cell) is not None for cell in cells)
    understood = sum(_is_placeholder(cell) or usual_unit(cell) is not None for cell in cells)
    if understood == len(cells):
        return True
    is_aligned = filled_width(names) == len(cells) and not any(map(is_number, names))
    first = usual_unit(cells[0])
    is_timed = first is not None and first.dimension == "time" and len(cells[0]) <= len("min")
    has_time_above = parse_headings(names[:1], [""])[0].dimensions == {"time"}
    is_mostly_units = units > 0 and 2 * understood > len(cells)
    return is_aligned and (is_mostly_units or (is_timed and has_time_above and names != cells))


def _is_placeholder(cell: str) -> bool:
    """Return whether a cell may stand in a row of units without being a unit."""
    if _UNIT_PLACEHOLDER.fullmatch(cell) or re.fullmatch(r"(UTC|GMT)[-+\d: ]*", cell):
        return True
    return any(cell in instrument.unit_placeholders for instrument in INSTRUMENTS)


def _join_two_rows(upper: list[str], lower: list[str]) -> list[str]:
    """Return the names in a header of two rows, if the lower one has blanks or repeats."""
    is_complete = all(lower) and len(set(lower)) == len(lower)
    is_aligned = filled_width(upper) <= len(lower) <= len(upper)
    upper_has_names = sum(map(bool, upper)) >= 2 and not any(map(is_number, upper))
    if is_complete or not is_aligned or not upper_has_names:
        return lower

    names = []
    group = ""
    for top, bottom in zip(upper, lower, strict=False):
        group = top or group  # A merged cell stands in its first column only.
        if not bottom:
            names.append(top)
        elif lower.count(bottom) == 1:
            names.append(bottom)
        else:
            names.append(f"{group} {bottom}")
    return [name.strip() for name in names]


def _commented_header(sheet: Sheet, width: int, below: int) -> Header | None:
    """Return the header in the comments just above the row ``below``, as NumPy writes it."""
    units: list[str] = []
    number = below - 1
    while number in sheet.comments:
        line = sheet.comments[number]
        cells = _names_in_comment(line, sheet.delimiter or BLANKS, width)
        if cells:
            has_comment_above = number - 1 in sheet.comments
            if units or not has_comment_above or not _holds_units(cells, cells):
                return Header(number, cells, units)
            units = cells
        elif line.strip("-=# \t"):
            break
        number -= 1
    return None


def _names_in_comment(line: str, delimiter: str, width: int) -> list[str] | None:
    """Split a comment into a name for each column, if that can be done.

    It may have another delimiter than the data. Then it must show that it is no remark, by a unit
    or by naming the time or x.
    """
    cells = split(line, delimiter)
    are_words = all(map(is_text, cells))
    if are_words and len(cells) == width and not any(cell.endswith(",") for cell in cells):
        return cells
    if are_words and len(cells) == width - 1 and delimiter == "\t":
        cells = ["#", *cells]  # The comment's mark was the heading of the row numbers.

    splittings = [cells]
    splittings += [split(line, other) for other in (",", ";", "\t", BLANKS)]
    splittings.append(re.split(r"\s{2,}", line.strip()))
    for names in splittings:
        if len(names) == width and all(map(is_text, names)):
            headings = parse_headings(names, [""] * width)
            if any(heading.unit or heading.name in ("time", "t", "x") for heading in headings):
                return names
    return None


def _units_in_preamble(sheet: Sheet, above: Sequence[Row], names: list[str]) -> list[str]:
    """Return the units that are stated above the header, or an empty list."""
    unit_row = _labelled_unit_row(above, len(names))
    preamble = Preamble(above, sheet.comments, unit_row)
    for instrument in INSTRUMENTS:
        units = instrument.stated_units(names, preamble)
        if units is not None:
            return units
    if unit_row is not None and filled_width(unit_row) == len(names):
        return ["", *unit_row[1:]]
    return []


def _labelled_unit_row(above: Sequence[Row], width: int) -> list[str] | None:
    """Return the first row such as "Unit, K, mm". In a wide table, "Unit, 3" is a setting."""
    least_cells = 2 if width < 4 else 3
    for row in above:
        if row.cells[0].lower() in _UNIT_ROW_LABELS and filled_width(row.cells) >= least_cells:
            return row.cells
    return None
