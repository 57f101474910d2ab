"""This heeds the columns that mark readings as bad, or names those whose marks are not known."""

import re
import warnings

import numpy as np

from inverse_fem.core.spaces import Vector
from inverse_fem.io.tables.instruments import INSTRUMENTS
from inverse_fem.io.tables.roles.columns import Columns

_FLAG_WORD = re.compile(
    r"flags?|quality|qualifiers?|q[acf]|qaqc|status|(is)?(in)?valid|validity|mask(ed)?|bad|outlier"
    r"|rejected|excluded?|match|cd"
)
"""A heading with such a word may rate the readings."""

_BAD = re.compile(r"(?i)bad|invalid|err(or)?|fail(ed|ure)?|fault|reject(ed)?")
"""Such a flag says that there is no reading."""

_GOOD = re.compile(r"(?i)|0|ok(ay)?|good|valid|pass(ed)?|normal")
"""Such a flag needs no mention."""

_LOST_MARKS = {
    "valid": 0,
    "isvalid": 0,
    "is_valid": 0,
    **dict(mark for instrument in INSTRUMENTS for mark in instrument.lost_marks),
}
"""A row has no reading if the column with one of these names holds its number."""

_MOST_LISTED = 5
"""A warning lists at most this many flags."""


def unflagged_numbers(columns: Columns, position: int) -> Vector:
    """Return a column of readings unconverted, with NaN where another marks them as bad."""
    values = columns.numbers(position).copy()
    chosen_by_user = {columns.find(name) for name in columns.options.where}
    for flags in _flag_columns(columns, position):
        if flags not in chosen_by_user:
            _apply_flags(columns, flags, values)
    return values


def _flag_columns(columns: Columns, position: int) -> list[int]:
    """Return the columns of flags that are about a column of readings, or about whole rows."""
    headings = columns.headings
    found = []
    for flags in columns.positions:
        words = headings[flags].words
        if flags == position or headings[flags].unit or not any(map(_FLAG_WORD.fullmatch, words)):
            continue
        subject = {word for word in words if not _FLAG_WORD.fullmatch(word)}
        if "cd" in words and not any(map(str.isdecimal, subject)):
            continue  # Only after the number of a series is this a code, and not cadmium.
        others = [other for other in columns.positions if other != flags]
        rated = [other for other in others if subject and subject <= set(headings[other].words)]
        if any(headings[other].name == headings[flags].name for other in others):
            rated = [flags - 1]  # Each channel has its flags to its right.
        if position in rated or not rated:
            found.append(flags)
    return found


def _apply_flags(columns: Columns, flags: int, values: Vector) -> None:
    """Blank the values whose flags surely mean bad, and warn if the other flags differ."""
    heading = columns.headings[flags]
    numbers = columns.table.values[:, flags]
    if np.any(np.isfinite(numbers) & (numbers != np.round(numbers))):
        return  # These are measurements, such as the quality of a correlation.
    cells, which = columns.labels(flags)
    is_bad = np.array([bool(_BAD.fullmatch(cell)) for cell in cells])[which]
    if heading.name in _LOST_MARKS:
        is_false = np.array([cell.lower() in ("false", "no") for cell in cells])[which]
        is_bad |= is_false | (numbers == _LOST_MARKS[heading.name])
    if is_bad.any():
        values[is_bad] = np.nan
        note = f"{heading.text!r} marks {is_bad.sum():,} row(s) as bad, which count as gaps"
        if note not in columns.source.notes:
            columns.source.notes.append(note)

    others = [cells[index] for index in np.unique(which[~np.isnan(values)])]
    if len(others) > 1 and not all(map(_GOOD.fullmatch, others)):
        listed = ", ".join(map(repr, others[:_MOST_LISTED]))
        warnings.warn(
            f"{columns.path}: {heading.text!r} may flag bad readings ({listed}), but these are all "
            f"used; list the flags to keep in {columns.options.key('where')}",
            stacklevel=2,
        )
