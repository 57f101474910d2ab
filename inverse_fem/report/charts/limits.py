"""The ends of an axis, chosen so that it holds a panel's marks."""

from typing import Any, Literal

import numpy as np

from inverse_fem.core.spaces import Vector
from inverse_fem.report.charts import Axis, Band, Cells, Image, Level, Mark, Panel, Spots, span

type Direction = Literal["x", "y", "colours"]

_MARGIN = 0.04
"""This share of an axis stays free at each end, so that no mark is cut."""

_FLAT = 1e-9
"""Values that differ by less than this share are one value and its rounding errors."""

_LONE_DATE = 3600.0
"""An axis with only one date reaches this many seconds to each side of it."""

_LARGEST = 1e300
"""Values are cut to this size, so that the distance between two cannot overflow."""


def limits_of(panel: Panel, direction: Direction) -> tuple[float, float]:
    """Return the low and the high end of a panel's axis in one direction."""
    axis: Axis = getattr(panel, direction)
    if axis.names:
        return -0.6, len(axis.names) - 0.4

    shown = [axis.limits] if axis.limits else [_values(mark, direction) for mark in panel.marks]
    low, high = span(*(_positions(axis, values) for values in shown))
    if axis.signed:
        high = max(-low, high)
        low = -high

    size = max(abs(low), abs(high))
    if axis.dates:
        margin = _MARGIN * (high - low) or _LONE_DATE
    elif high - low <= _FLAT * size + np.finfo(float).tiny / _FLAT:
        margin = 0.3 if axis.logarithmic else size / 10 or 1.0
    elif direction == "colours" or any(isinstance(mark, Image | Cells) for mark in panel.marks):
        margin = 0.0
    else:
        margin = _MARGIN * (high - low)

    ends = np.array([low - margin, high + margin])
    if axis.logarithmic:
        ends = 10 ** ends.clip(-np.log10(_LARGEST), np.log10(_LARGEST))
    return float(ends[0]), float(ends[1])


def _values(mark: Mark, direction: Direction) -> Any:
    """Return the values that a mark has in one direction."""
    if direction == "colours":
        return mark.values if isinstance(mark, Image | Spots | Cells) else []
    if isinstance(mark, Cells):
        corners = np.concatenate([np.zeros((0, 2)), *mark.polygons])
        return corners[:, 0 if direction == "x" else 1]
    if isinstance(mark, Image):
        return mark.box[:2] if direction == "x" else mark.box[2:]
    if isinstance(mark, Level):
        return [mark.y] if direction == "y" else []
    if isinstance(mark, Band) and direction == "y":
        return [mark.low, mark.high]
    return getattr(mark, direction)


def _positions(axis: Axis, values: Any) -> Vector:
    """Return the values, or on a logarithmic axis their logarithms, with NaN if there is none."""
    array = np.asarray(values, dtype=float)
    if axis.logarithmic:
        return np.log10(np.where(array > 0, array, np.nan))
    return array.clip(-_LARGEST, _LARGEST)
