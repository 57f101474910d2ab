"""LaVision's DaVis names the columns of a vector field in one line, in either of two ways.

    #DaVis 8.1 2D-vector 16 64 64 "position" "mm" "position" "mm" "displacement" "mm"
    VARIABLES = "x [mm]", "y [mm]", "Vx [m/s]", "Vy [m/s]", "isValid"

The second is Tecplot's. In the first, a vector that was masked or lost is written as zero.
"""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.spaces import Vector
from inverse_fem.io.tables.instruments.instrument import Instrument, Preamble

_VECTOR_FIELD = re.compile(r'DaVis .*2D-vector[^"]*' + r'"[^"]*" "([^"]*)"\s*' * 3)
"""This captures the units of x, of y and of the vectors."""


class DaVis(Instrument):
    """The line gives the names and the units."""

    def listed_columns(self, preamble: Preamble, width: int) -> list[tuple[str, str]] | None:
        for line in preamble.lines:
            field = _VECTOR_FIELD.match(line)
            if field and width == 4:
                return [("x", field[1]), ("y", field[2]), ("u", field[3]), ("v", field[3])]
        for row in preamble.rows:
            if row.cells[0] == "VARIABLES":
                names = [cell for cell in row.cells[1:] if cell not in ("=", ",")]
                return [(name, "") for name in names] if len(names) == width else None
        return None

    def lost_rows(
        self, names: Sequence[str], values: Vector, preamble: Sequence[str]
    ) -> NDArray[np.bool_] | None:
        if not any(map(_VECTOR_FIELD.match, preamble)):
            return None
        return np.asarray((values[:, 2:] == 0).all(axis=1))
