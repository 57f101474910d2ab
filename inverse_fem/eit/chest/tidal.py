"""The figures of a tidal image.

The figures are those of the consensus statement on chest EIT (Frerichs et al., Thorax 72, 2017).
Images are seen from the feet: the front is at the top, and the right lung on the left.
"""

import numpy as np

from inverse_fem.core.spaces import Vector
from inverse_fem.eit.chest.settings import LUNGS


def tidal_figures(tidal: Vector) -> dict[str, float]:
    """Return the figures of an image of the impedance's rise, which is NaN outside the body.

    The shares are of the lungs' summed rise. The centre of ventilation runs from 0 at the body's
    front to 1 at its back. The global inhomogeneity is Σ|x − median|/Σx over the lungs (Zhao et
    al., Intensive Care Med. 35, 2009).
    """
    inside = np.isfinite(tidal)
    lungs = np.nan_to_num(tidal) > LUNGS.region * max(np.nanmax(tidal), 0)
    if not lungs.any():
        return {}
    rows, columns = np.nonzero(lungs)
    values = tidal[lungs]
    total = values.sum()
    backwards = _across(rows, inside.any(axis=1))
    leftwards = _across(columns, inside.any(axis=0))
    # A pixel on a midline counts half for each side.
    right = values @ np.heaviside(0.5 - leftwards, 0.5) / total
    front = values @ np.heaviside(0.5 - backwards, 0.5) / total
    return {
        "right_share": float(right),
        "left_share": float(1 - right),
        "front_share": float(front),
        "back_share": float(1 - front),
        "centre_of_ventilation": float(values @ backwards / total),
        "global_inhomogeneity": float(np.abs(values - np.median(values)).sum() / total),
    }


def _across(indices: np.ndarray, occupied: np.ndarray) -> Vector:
    """Return where some rows or columns lie between the body's two sides, from 0 to 1."""
    first, last = np.flatnonzero(occupied)[[0, -1]]
    return np.asarray((indices + 0.5 - first) / (last + 1 - first))
