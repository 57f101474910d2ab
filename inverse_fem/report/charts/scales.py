"""From values to places along an axis, with round ticks, and to colours."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.spaces import Vector
from inverse_fem.report.charts import Axis, Band, Image, Level, Mark, Panel, Spots, span

_MARGIN = 0.04
"""The share of an axis that stays free at each end, so that no mark is cut."""

_FLAT = 1e-9
"""Values that differ by less than this share are one value and its rounding errors."""

_VIRIDIS = "440154 472d7b 3b528b 2c728e 21918c 28ae80 5ec962 addc30 fde725"
_BLUE_TO_RED = "2166ac 67a9cf d1e5f0 f0f0f0 fddbc7 ef8a62 b2182b"
"""Even steps along van der Walt and Smith's viridis, and along Brewer's RdBu."""


@dataclass(frozen=True)
class Scale:
    """An axis with its two ends."""

    axis: Axis
    low: float
    high: float

    def share(self, values: Any) -> Vector:
        """How far along the axis the values lie: 0 at its low end, and 1 at its high one."""
        low, high = _stretched(self.axis, [self.low, self.high])
        return np.asarray((_stretched(self.axis, values) - low) / (high - low))

    def ticks(self, most: int) -> list[tuple[float, str]]:
        """Up to about ``most`` round values, with their labels."""
        if self.axis.names:
            return list(enumerate(self.axis.names))
        if self.axis.logarithmic and self.high > 8 * self.low:
            return [(value, _label(value, value)) for value in self._decades(most)]

        rough = (self.high - self.low) / max(most, 2)
        decade = 10.0 ** math.floor(math.log10(rough))
        step = decade * next(factor for factor in (1, 2, 5, 10) if factor * decade >= 0.999 * rough)
        step = max(step, 1.0) if self.axis.whole else step
        first, last = math.ceil(self.low / step - _FLAT), math.floor(self.high / step + _FLAT)
        size = max(abs(self.low), abs(self.high))
        return [(n * step, _label(n * step, size)) for n in range(first, last + 1)]

    def colours(self, values: Vector) -> NDArray[np.uint8]:
        """Red, green and blue along a new last axis; white for NaN."""
        stops = [list(bytes.fromhex(code)) for code in self._colour_codes().split()]
        shades, places = np.linspace(0, 1, 255), np.linspace(0, 1, len(stops))
        table = np.full((256, 3), 255, np.uint8)
        table[:255] = np.transpose(
            [np.interp(shades, places, part) for part in np.transpose(stops)]
        )
        shade = np.nan_to_num(254 * self.share(values).clip(0, 1) + 0.5, nan=255)
        return table.take(shade.astype(np.uint8), axis=0)

    def _colour_codes(self) -> str:
        return _BLUE_TO_RED if self.axis.signed else _VIRIDIS

    def _decades(self, most: int) -> list[float]:
        """Powers of ten: with their doubles and halves if there is room, or only every nth."""
        first, last = math.floor(math.log10(self.low)), math.floor(math.log10(self.high))
        decades = math.log10(self.high) - math.log10(self.low)
        factors = (1, 2, 5) if 3 * decades <= most + 1 else (1, 3) if decades < 2 else (1,)
        stride = math.ceil(decades / max(most, 2))
        powers = (power for power in range(first, last + 1) if power % stride == 0)
        values = (factor * 10.0**power for power in powers for factor in factors)
        return [value for value in values if self.low <= value <= self.high]


def scale_of(panel: Panel, direction: Literal["x", "y", "colours"]) -> Scale:
    """The scale that holds the panel's marks in one direction."""
    axis: Axis = getattr(panel, direction)
    if axis.names:
        return Scale(axis, -0.6, len(axis.names) - 0.4)

    reach = [axis.limits] if axis.limits else [_reach(mark, direction) for mark in panel.marks]
    low, high = span(*(_stretched(axis, values) for values in reach))
    if axis.signed:
        high = max(-low, high)
        low = -high

    size = max(abs(low), abs(high))
    if high - low <= _FLAT * size + np.finfo(float).tiny / _FLAT:
        margin = 0.3 if axis.logarithmic else size / 10 or 1.0
    elif direction == "colours" or any(isinstance(mark, Image) for mark in panel.marks):
        margin = 0.0
    else:
        margin = _MARGIN * (high - low)

    ends = np.array([low - margin, high + margin])
    return Scale(axis, *(10 ** ends.clip(-307, 307) if axis.logarithmic else ends).tolist())


def _reach(mark: Mark, direction: str) -> Any:
    """The values that a mark has in one direction."""
    if direction == "colours":
        return mark.values if isinstance(mark, Image | Spots) else []
    if isinstance(mark, Image):
        return mark.box[:2] if direction == "x" else mark.box[2:]
    if isinstance(mark, Level):
        return [mark.y] if direction == "y" else []
    if isinstance(mark, Band) and direction == "y":
        return [mark.low, mark.high]
    return getattr(mark, direction)


def _stretched(axis: Axis, values: Any) -> Vector:
    """The values, or their logarithms with NaN for those that have none."""
    array = np.asarray(values, dtype=float)
    if axis.logarithmic:
        return np.log10(np.where(array > 0, array, np.nan))
    return array.clip(-1e300, 1e300)  # so that the distance between two cannot overflow


def _label(value: float, size: float) -> str:
    """A tick's value, in the notation that suits values of that size."""
    if value == 0:
        return "0"
    plain = f"{value:.12g}"
    if 1e-3 <= size < 1e5 or (size >= 1e5 and "e" not in plain and not plain.endswith("0000")):
        return np.format_float_positional(float(plain), trim="-").replace("-", "−")
    digits, power = f"{value:.11e}".split("e")
    return f"{digits.rstrip('0').rstrip('.')}e{int(power)}".replace("-", "−")
