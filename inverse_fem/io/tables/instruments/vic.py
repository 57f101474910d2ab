"""VIC-2D and VIC-3D measure displacements by image correlation.

They export each point twice. Beside x and u in pixels, VIC-2D writes x_c and u_c on the specimen,
and VIC-3D writes X and U. Their column ``sigma`` rates the match, in pixels.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.spaces import Vector
from inverse_fem.io.tables.instruments.instrument import Instrument
from inverse_fem.io.tables.typed.headings import Heading

_NO_MATCH = -1.0
"""The column ``sigma`` has this where a point was lost."""


class Vic(Instrument):
    """The columns on the specimen are used, and ``sigma`` only marks the lost points."""

    axis_headings = ("x_c", "y_c")
    component_headings = ("u_c", "v_c", "w_c")

    def preferred_columns(self, headings: Sequence[Heading], rivals: list[int]) -> list[int]:
        names = {heading.text.split()[0] for heading in headings}
        if names >= {"x_c", "y_c", "u_c", "v_c"}:
            rivals = [position for position in rivals if headings[position].stem.endswith("_c")]
        if names >= set("XYUVxyuv"):
            rivals = [position for position in rivals if headings[position].text[0].isupper()]
        return rivals

    def lost_points(self, heading: Heading, numbers: Vector) -> NDArray[np.bool_] | None:
        if heading.name != "sigma":
            return None
        return np.asarray(numbers == _NO_MATCH)
