"""Flat pictures of a mesh of tetrahedra."""

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.spaces import Vector

_CUT_EDGES = np.array(
    [
        [[0, 1], [0, 2], [0, 3], [0, 3]],
        [[0, 2], [0, 3], [1, 3], [1, 2]],
        [[0, 3], [1, 3], [2, 3], [2, 3]],
    ]
)
"""With the first one, two or three corners below a surface, it meets these edges in turn."""


def cut(corners: Vector, levels: Vector) -> tuple[Vector, NDArray[np.intp]]:
    """Return the polygons in which a surface cuts tetrahedra, and the cell that each lies in.

    Args:
        corners: The tetrahedra, with the shape (cells, 4, 3).
        levels: At each corner, the value of a function that is zero on the surface.

    Returns:
        Four corners for each polygon, of which a triangle repeats its last; and the cells' indices.
    """
    below = (levels < 0).sum(axis=1)
    cells = np.flatnonzero((below > 0) & (below < 4))
    rows = cells[:, None]
    order = np.argsort(levels[cells], axis=1)
    edges = _CUT_EDGES[below[cells] - 1]
    starts = np.take_along_axis(order, edges[..., 0], axis=1)
    ends = np.take_along_axis(order, edges[..., 1], axis=1)

    shares = levels[rows, starts] / (levels[rows, starts] - levels[rows, ends])
    steps = corners[rows, ends] - corners[rows, starts]
    return corners[rows, starts] + shares[..., None] * steps, cells
