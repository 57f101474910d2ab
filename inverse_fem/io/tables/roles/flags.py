"""This heeds the columns that mark readings as bad, or names those whose marks are not known."""

import re
import warnings

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.spaces import Vector
from inverse_fem.io.tables.instruments import INSTRUMENTS
from inverse_fem.io.tables.roles.columns import Columns

_FLAG_WORD = re.compile(
    r"flags?|quality|qualifiers?|q[acf]|qaqc|status|(is)?(in)?valid|validity|mask(ed)?|bad|outlier"
    r"|rejected|excluded?|match|cd|err(or)?_?code"
)
"""A heading with such a word may rate the readings."""

_BAD = re.compile(r"(?i)bad|invalid|err(or)?|fail(ed|ure)?|fault|reject(ed)?")
"""Such a flag says that there is no reading."""

_GOOD = re.compile(r"(?i)|0|ok(ay)?|good|valid|pass(ed)?|normal")
"""Such a flag needs no mention."""

_VALIDITY = re.compile(r"(is_?)?valid")
"""Under such a heading, 0 and "false" say that there is no reading."""

_MOST_LISTED = 5
"""A warning lists at most this many flags."""


def unflagged_numbers(columns: Columns, position: int) -> Vector:
    """Return a column of readings unconverted, with NaN where another marks them as bad."""
    values = columns.numbers(position).copy()
    table = columns.table
    for instrument in INSTRUMENTS:
        is_lost = instrument.lost_rows(table.columns, table.values, table.preamble)
        if is_lost is not None:
            _blank(columns, values, is_lost, "The instrument")
    chosen_by_user = {columns.find(name) for name in columns.options.where}
    for flags in _flag_columns(columns, position):
        if flags not in chosen_by_user:
            _apply_flags(columns, flags, values)
    return values


def _blank(columns: Columns, values: Vector, is_bad: NDArray[np.bool_], marker: str) -> None:
    """Make some values NaN, and note what marks them."""
    values[is_bad] = np.nan
    note = f"{marker} marks {is_bad.sum():,} row(s) as bad, which count as gaps"
    if is_bad.any() and note not in columns.source.notes:
        columns.source.notes.append(note)


def _flag_columns(columns: Columns, position: int) -> list[int]:
    """Return the columns of flags that are about a column of readings, or about whole rows."""
    headings = columns.headings
    found = []
    for flags in columns.positions:
        words = headings[flags].words
        is_flag = any(map(_FLAG_WORD.fullmatch, [*words, headings[flags].name]))
        if flags == position or headings[flags].unit or not is_flag:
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
    if _VALIDITY.fullmatch(heading.name):
        is_false = np.array([cell.lower() in ("false", "no") for cell in cells])[which]
        is_bad |= is_false | (numbers == 0)
    _blank(columns, values, is_bad, repr(heading.text))

    others = [cells[index] for index in np.unique(which[~np.isnan(values)])]
    if len(others) > 1 and not all(map(_GOOD.fullmatch, others)):
        listed = ", ".join(map(repr, others[:_MOST_LISTED]))
        warnings.warn(
            f"{columns.path}: {heading.text!r} may flag bad readings ({listed}), but these are all "
            f"used; list the flags to keep in {columns.options.key('where')}",
            stacklevel=2,
        )
