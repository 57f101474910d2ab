"""The ``.stg`` files of the AGI SuperSting: three lines of header, and a row for each reading."""

import re
from collections.abc import Sequence

import numpy as np

from inverse_fem.ert.formats.columns import LENGTH, split
from inverse_fem.ert.formats.content import Content, electrodes_at
from inverse_fem.ert.formats.lines import Cursor, Line, is_number
from inverse_fem.ert.survey import Survey

_RECORDS = re.compile(r"Records:\s*(\d+)", re.IGNORECASE)
"""This captures the number of readings."""

_RESISTANCE = 4
"""This field of a row holds R, in Ω."""

_APPARENT = 7
"""This field holds the apparent resistivity."""

_POSITIONS = slice(9, 21)
"""These fields hold x, y and z of A, B, M and N."""


def recognises(lines: Sequence[Line]) -> bool:
    """Return whether the header states a number of records."""
    return any(_RECORDS.search(line.text) for line in lines[:6])


def read(lines: Sequence[Line]) -> Content:
    """Read a SuperSting's file."""
    counter, count = next(
        (line, int(found[1])) for line in lines if (found := _RECORDS.search(line.text))
    )
    cursor = Cursor(lines[counter.number - 1 :])
    cursor.take("the number of records")
    unit_line = cursor.take("the unit of length")
    unit = re.match(r"units?: ?(\w+)", " ".join(unit_line.words).lower())
    if unit is None or unit[1] not in LENGTH:
        raise unit_line.error(f"expected 'Unit: meter' or 'Unit: feet', not {unit_line.excerpt}")
    size = LENGTH[unit[1]]

    rows = cursor.rest()
    table = np.array([_numbers(row) for row in rows])
    if len(rows) != count or not rows:
        raise counter.error(
            f"announces {count} records, but {len(rows)} rows follow; "
            "the file is cut short, or the count is wrong"
        )
    positions = table[:, 2:].reshape(-1, 4, 3)
    # Nines mark a remote electrode in any unit, so they are not converted.
    is_remote = np.isin(np.floor(np.abs(positions)), (99999, 999999, 9999999))
    electrodes, quadrupoles = electrodes_at(np.where(is_remote, 1, size) * positions, rows)

    notes = [] if size == 1 else [f"lengths are converted from {unit[1]} to m"]
    if "IP:" in rows[0].text:
        notes.append("the file's IP windows are not read")
    survey = Survey(
        electrodes,
        quadrupoles,
        resistances=table[:, 0],
        apparent_resistivities=table[:, 1] if size == 1 else None,
        notes=tuple(notes),
    )
    return Content(survey)


def _numbers(row: Line) -> list[float]:
    """Return a row's resistance, its apparent resistivity and its twelve coordinates."""
    fields = split(row, max(",;\t", key=row.text.count))
    if len(fields) < _POSITIONS.stop:
        raise row.error(
            f"has {len(fields)} fields, but a reading takes {_POSITIONS.stop}; "
            "the line is damaged or cut short"
        )
    if len(fields) > _POSITIONS.stop and is_number(fields[_POSITIONS.stop]):
        raise row.error("has too many numbers; if it has decimal commas, write decimal points")
    words = [fields[_RESISTANCE], fields[_APPARENT], *fields[_POSITIONS]]
    return [row.value(word) for word in words]
