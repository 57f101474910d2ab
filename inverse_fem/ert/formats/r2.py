"""The ``protocol.dat`` of R2: numbered electrodes and resistances, without any positions."""

import statistics
from collections.abc import Sequence

import numpy as np

from inverse_fem.ert.formats.content import Content, numbered_quadrupoles
from inverse_fem.ert.formats.lines import Cursor, Line
from inverse_fem.ert.survey import Survey

_WIDTH = 6
"""A row holds at least its number, four electrodes and a resistance."""

_WIDTH_WITH_STRINGS = 10
"""In three dimensions, each electrode takes two numbers."""

_MOST_ELECTRODES = 100_000
"""A larger number is no electrode's."""


def recognises(lines: Sequence[Line]) -> bool:
    """Return whether one of the first rows starts with five whole numbers and a value."""
    return any(_is_reading(line) for line in Cursor(lines).rest()[:4])


def read(lines: Sequence[Line]) -> Content:
    """Read a protocol of R2."""
    cursor = Cursor(lines)
    rows = cursor.rest()
    if rows[0].number_count < _WIDTH - 1:
        rows = cursor.rows(cursor.take("the number of readings"), "readings")
        if cursor.peek() is not None:
            raise cursor.rest()[0].error("more follows the readings; keep one survey in a file")

    first = rows[0]
    if first.has_decimal_commas:
        raise first.error("has decimal commas; write decimal points")
    width = statistics.mode(len(row.words) for row in rows)
    table = np.array([row.values(width, "a reading like the others") for row in rows])
    has_strings = width >= _WIDTH_WITH_STRINGS and _starts_with_whole_numbers(first, 9)
    used_width = _WIDTH_WITH_STRINGS if has_strings else _WIDTH
    quadrupoles = numbered_quadrupoles(table[:, 1 : used_width - 1], rows, 1, _MOST_ELECTRODES)
    strings = None
    if has_strings:
        strings, numbers = np.unique(quadrupoles.reshape(-1, 2) + 1, axis=0, return_inverse=True)
        quadrupoles = numbers.reshape(-1, 4)

    notes = []
    if width > used_width:
        notes.append("the columns after R may be errors or phases, and are not used")
    electrodes = np.zeros((quadrupoles.max() + 1, 3))
    survey = Survey(electrodes, quadrupoles, table[:, used_width - 1], notes=tuple(notes))
    return Content(survey, is_numbered=True, has_positions=False, strings=strings)


def _is_reading(line: Line) -> bool:
    if len(line.words) < _WIDTH or not _starts_with_whole_numbers(line, _WIDTH - 1):
        return False
    # Three coordinates with decimal commas would look the same.
    return line.text.split()[0].count(",") != 1 or ", " in line.text


def _starts_with_whole_numbers(line: Line, count: int) -> bool:
    return line.number_count >= count and all(float(word) % 1 == 0 for word in line.words[:count])
