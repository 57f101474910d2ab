"""Choosing which points of a very long series a chart shows."""

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.spaces import Vector

MOST_POINTS = 20_000
"""A series in a chart has at most this many points."""


def extremes(*curves: Vector) -> NDArray[np.intp]:
    """Return the indices of the points to show of curves that share their abscissae.

    Short curves are kept whole. Long ones are cut into equal stretches, and keep their ends and
    each stretch's lowest and highest point, so that no spike is lost.
    """
    count = len(curves[0])
    if count <= MOST_POINTS:
        return np.arange(count)
    stretches = (MOST_POINTS - 2) // (2 * len(curves))
    length = -(-count // stretches)
    starts = np.arange(0, count, length)
    kept = [np.array([0, count - 1])]
    for curve in curves:
        table = np.pad(curve, (0, -count % length), constant_values=np.nan).reshape(-1, length)
        is_gap = np.isnan(table)
        kept.append(starts + np.where(is_gap, np.inf, table).argmin(axis=1))
        kept.append(starts + np.where(is_gap, -np.inf, table).argmax(axis=1))
    return np.unique(np.concatenate(kept))
