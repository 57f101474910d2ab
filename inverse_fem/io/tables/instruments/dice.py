"""DICe measures displacements by image correlation, and writes zeros where it lost a point."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.spaces import Vector
from inverse_fem.io.tables.instruments.instrument import Instrument

_RATINGS = ("match", "gamma", "sigma")
"""These columns rate the correlation, and hold -1 where it failed."""


class Dice(Instrument):
    """A point that has no rating was lost."""

    def lost_rows(
        self, names: Sequence[str], values: Vector, preamble: Sequence[str]
    ) -> NDArray[np.bool_] | None:
        if "match" not in names and "coordinate_x" not in names:
            return None
        ratings = [position for position, name in enumerate(names) if name in _RATINGS]
        return np.asarray((values[:, ratings] == -1).any(axis=1))
