"""The names and units of the columns, from the rows and comments above a table's data."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from inverse_fem.io.tables.cells import BLANKS, Row, Sheet, filled_width, is_number, is_text
from inverse_fem.io.tables.delimited import split
from inverse_fem.io.tables.headings import parse_headings
from inverse_fem.io.tables.layout import Layout, spans
from inverse_fem.io.units.spelling import usual_unit

# Cells in a row of units that are no units: any bracket, a dash, a clock's format, and Campbell's
# marks for the time stamp and the record number.
_FILLER = re.compile(r"[(\[].*[)\]]|-*|1|TS|RN|(?i:units?:?|einheit|[hmsdy]+([-:/. ]+[hmsdy0]+)+)")
_PROCESSING = re.compile(r"|Smp|Avg|Min|Max|Tot|Std|WVc|TMx|TMn|Med")  # Campbell's fourth row
_UNIT_LABEL = re.compile(r"(?i)y_unit_label|units?:?|einheit")  # LabVIEW's, and plain ones
_LENGTH_UNIT = re.compile(r"(?i)length unit\W+(\w+)")  # COMSOL's, for the coordinates


@dataclass(frozen=True)
class Header:
    """The row that names the columns, and for each name the unit that is stated apart, or ""."""

    number: int
    names: list[str]
    units: list[str]


def find_header(sheet: Sheet, above: Sequence[Row], layout: Layout, start: int) -> Header | None:
    """The header among the rows above the data, which starts in row ``start``."""
    rows, typical = list(above), layout.typical
    units: list[str] = []
    while len(rows) > 1 and spans(rows[-2], typical, sheet.delimiter):
        if all(map(_PROCESSING.fullmatch, rows[-1].cells)) and "TOA5" in rows[0].cells[0]:
            rows.pop()
        elif _holds_units(rows[-1].cells, rows[-2].cells):
            stated = rows.pop().cells
            units = stated if any(cell.strip("-") for cell in stated) else units
        else:
            break
    if rows and all(not cell.strip("-") for cell in rows[-1].cells):  # an underline
        rows.pop()

    row = rows[-1] if rows and spans(rows[-1], typical, sheet.delimiter) else None
    is_narrow = row is None or filled_width(row.cells) < filled_width(typical)
    if is_narrow or (row and _holds_units(row.cells, row.cells) and len(row.cells) > 1):
        commented = _commented_header(sheet, typical, start if is_narrow else row.number)  # type: ignore[union-attr]
        if commented is not None:
            units = commented[1] if is_narrow else row.cells  # type: ignore[union-attr]
            row, rows = commented[0], []
    if row is None:
        return None

    names = row.cells[: filled_width(row.cells)]
    if len(rows) > 1 and rows[-2].number == row.number - 1:
        names = _joined(rows[-2].cells, names)
    units = units or _units_in_preamble(sheet, above, names)
    return Header(row.number, names, [*units, *[""] * len(names)][: len(names)])


def _holds_units(cells: list[str], names: list[str]) -> bool:
    """Whether a row gives the units of the names above it. Some may be unknown ones."""
    known = [bool(_FILLER.fullmatch(cell) or usual_unit(cell)) for cell in cells]
    if all(known):
        return True
    units = sum(usual_unit(cell) is not None for cell in cells)
    is_aligned = filled_width(names) == len(cells) and not any(map(is_number, names))
    return is_aligned and units > 0 and 2 * sum(known) > len(cells)


def _joined(upper: list[str], lower: list[str]) -> list[str]:
    """A header of two rows, where the lower one alone leaves names blank or repeats them."""
    is_whole = all(lower) and len(set(lower)) == len(lower)
    if is_whole or len(upper) < len(lower) or filled_width(upper) > len(lower):
        return lower
    if sum(map(bool, upper)) < 2 or any(map(is_number, upper)):
        return lower
    names, group = [], ""
    for top, bottom in zip(upper, lower, strict=False):
        group = top or group  # a merged cell stands in its first column only
        is_enough = bottom and lower.count(bottom) == 1
        names.append(bottom if is_enough else f"{group} {bottom}" if bottom else top)
    return [name.strip() for name in names]


def _commented_header(sheet: Sheet, typical: list[str], below: int) -> tuple[Row, list[str]] | None:
    """The header and its units in the comments just above a row, as NumPy and COMSOL write it."""
    units: list[str] = []
    number = below - 1
    while number in sheet.comments:
        line = sheet.comments[number]
        cells = next(_comment_cells(line, sheet.delimiter or BLANKS, len(typical)), None)
        if cells and not units and number - 1 in sheet.comments and _holds_units(cells, cells):
            units = cells
        elif cells:
            return Row(number, cells), units
        elif line.strip("-=# \t"):
            break
        number -= 1
    return None


def _comment_cells(line: str, delimiter: str, width: int) -> Iterator[list[str]]:
    """The ways to part a comment into a name for each column.

    It may have another delimiter than the data. Then it must show that it is no remark, by a unit
    or by naming the time or x.
    """
    own = split(line, delimiter)
    if len(own) == width and all(map(is_text, own)) and not any(c.endswith(",") for c in own):
        yield own
    if delimiter == "\t" and len(own) == width - 1 and all(map(is_text, own)) and own[0] != "":
        own = ["#", *own]  # the mark was the heading of the row numbers
    others = [own, *(split(line, each) for each in (",", ";", "\t", BLANKS))]
    for cells in [*others, re.split(r"\s{2,}", line.strip())]:
        if len(cells) == width and all(map(is_text, cells)):
            headings = parse_headings(cells, [""] * width)
            if any(each.unit or each.name in ("time", "t", "x") for each in headings):
                yield cells


def _units_in_preamble(sheet: Sheet, above: Sequence[Row], names: list[str]) -> list[str]:
    for row in above:
        if _UNIT_LABEL.fullmatch(row.cells[0]) and filled_width(row.cells) > 2 - (len(names) < 4):
            stated = iter(filter(None, row.cells[1:]))
            if names[0] == "X_Value":  # each channel may have a time column of its own
                return ["s" if name == "X_Value" else next(stated, "") for name in names]
            return ["", *row.cells[1:]] if filled_width(row.cells) == len(names) else []
    for line in sheet.comments.values():
        if length := _LENGTH_UNIT.match(line):
            return [length[1] if name.lower() in ("x", "y", "z", "r") else "" for name in names]
    return []
