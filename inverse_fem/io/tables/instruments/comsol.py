"""COMSOL exports a table below comments, one of which gives the unit of the coordinates.

% Length unit: mm
% x  y  T (K)
"""

import re

from inverse_fem.io.tables.instruments.instrument import Instrument, Preamble

_LENGTH_UNIT = re.compile(r"(?i)length unit\W+(\w+)")
"""This matches the comment, and captures the unit."""

_COORDINATES = ("x", "y", "z", "r")
"""The columns with these names are in that unit."""


class Comsol(Instrument):
    """The coordinates get the unit in the comment, unless a row lists the units."""

    def stated_units(self, names: list[str], preamble: Preamble) -> list[str] | None:
        if preamble.unit_row is not None:
            return None
        for comment in preamble.comments.values():
            stated = _LENGTH_UNIT.match(comment)
            if stated:
                return [stated[1] if name.lower() in _COORDINATES else "" for name in names]
        return None
