"""This finds the codes: the numbers that instruments write in place of a reading."""

from collections.abc import Sequence

import numpy as np

from inverse_fem.core.spaces import Vector
from inverse_fem.io.tables.instruments import INSTRUMENTS

_NINES = [999, 999.9, 999.99, 999.999, 9999, 9999.9, 9999.99, 9999.999, 99999, 99999.9, 999999]
"""These are codes with either sign."""

_USUAL_CODES = [
    *_NINES,
    *(-code for code in _NINES),
    *(-99, -99.9, -99.99, -9999999),
    -999.25,  # Well logs use this.
    -127,  # A 1-Wire thermometer gives this when it is unplugged.
    *(32767, -32767, -32768, 3276.7, -3276.8, 327.67, -327.68, 65535, 6553.5),  # 16-bit limits
    *(2147483647, -2147483648, 4294967295),  # 32-bit limits
    *(code for instrument in INSTRUMENTS for code in instrument.gap_codes),
]
"""These are codes where they lie far from all other values."""

_HUGE = 1e30
"""Any larger number may be a code, as are SCPI's 9.9e37 and netCDF's 9.97e36."""

_CLEARANCE = 2.0
"""A code lies this many times the readings' range outside that range."""

_HUGE_CLEARANCE = 1e6
"""A huge code must lie this many times as far out, since readings may be huge themselves."""

_LEAST_RANGE = 0.1
"""The readings' range counts as at least this share of their size."""


def with_gaps(values: Vector, stated: Sequence[float] | None) -> tuple[Vector, list[str]]:
    """Return the values with NaN for each code, and a phrase for each code that was met.

    Without ``stated`` codes, a usual one counts where it lies far from all other values.
    """
    codes = _codes_among(values) if stated is None else stated
    phrases = []
    for code in codes:
        is_code = values == code
        count = np.count_nonzero(is_code)
        if count:
            values = np.where(is_code, np.nan, values)
            how_often = "once" if count == 1 else f"{count:,} times"
            phrases.append(f"{code:.10g} ({how_often})")
    return values, phrases


def _codes_among(values: Vector) -> list[float]:
    """Return the usual codes that occur among the values, and cannot be readings."""
    is_suspect = np.isin(values, _USUAL_CODES) | (np.abs(values) >= _HUGE)
    if not is_suspect.any():
        return []
    codes = np.unique(values[is_suspect])
    others = values[~is_suspect & ~np.isnan(values)]
    if not len(others):  # This is a dead channel, or a constant that happens to be 999.
        is_dead = len(codes) == 1 and (codes[0] <= -999 or 1e36 < codes[0] < 1e39)
        return list(codes) if is_dead else []

    low = others.min()
    high = others.max()
    spread = max(high - low, _LEAST_RANGE * np.abs(others).max())
    clearance = np.full(len(codes), _CLEARANCE * spread)
    clearance[np.abs(codes) >= _HUGE] *= _HUGE_CLEARANCE
    if low >= 0:  # Then a negative code stands out, however wide the range is.
        clearance[(codes <= -999) & (codes > -_HUGE)] = 0.0
    return list(codes[(codes < low - clearance) | (codes > high + clearance)])
