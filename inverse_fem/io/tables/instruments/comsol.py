"""COMSOL exports a table below comments, one of which gives the unit of the coordinates.

% Length unit: mm
% x  y  T (K)
"""

import re

from inverse_fem.io.tables.instruments.instrument import Instrument, Preamble

_LENGTH_UNIT = re.compile(r"(?i)length unit\W+(\w+)")
"""This matches the comment, and captures the unit."""

_LENGTHS = re.compile(r"(?i)[xyzr]|d[xyz]|displacement[ _]?[xyz]")
"""The columns with such headings are in that unit. Image correlation has the same comment."""


class Comsol(Instrument):
    """The coordinates get the unit in the comment, unless a row lists the units."""

    def stated_units(self, names: list[str], preamble: Preamble) -> list[str] | None:
        if preamble.unit_row is not None:
            return None
        for comment in preamble.comments.values():
            stated = _LENGTH_UNIT.match(comment)
            if stated:
                return [stated[1] if _LENGTHS.fullmatch(name) else "" for name in names]
        return None
