"""The numbers that instruments write in place of a reading."""

from collections.abc import Sequence

import numpy as np

from inverse_fem.core.spaces import Vector

_NINES = [999, 999.9, 999.99, 999.999, 9999, 9999.9, 9999.99, 9999.999, 99999, 99999.9, 999999]
_CODES = [
    *_NINES,
    *(-code for code in _NINES),
    *(-99, -99.9, -99.99, -9999999),
    -999.25,  # well logs
    *(6999, -6999, 7999, -7999),  # Campbell loggers
    *(888.88, -888.88),  # HOBO loggers
    -127,  # a 1-Wire thermometer that is unplugged
    *(32767, -32767, -32768, 3276.7, -3276.8, 327.67, -327.68, 65535, 6553.5),  # 16-bit limits
    *(2147483647, -2147483648, 4294967295),
]
_HUGE = 1e30  # SCPI's 9.9e37, netCDF's 9.97e36 and the largest floats are all beyond it
_CLEARANCE = 2.0  # a code lies this many times the readings' range outside that range


def with_gaps(values: Vector, stated: Sequence[float] | None) -> tuple[Vector, list[str]]:
    """The values with NaN for each code, and a phrase for each code that was met.

    Without ``stated`` codes, a usual one counts where it lies far from all other values.
    """
    codes = _usual_codes(values) if stated is None else stated
    phrases = []
    for code in codes:
        if count := np.count_nonzero(found := values == code):
            values = np.where(found, np.nan, values)
            phrases.append(f"{code:.10g} ({count:,} times)".replace("(1 times)", "(once)"))
    return values, phrases


def _usual_codes(values: Vector) -> list[float]:
    suspect = np.isin(values, _CODES) | (np.abs(values) >= _HUGE)
    if not suspect.any():
        return []
    codes, others = np.unique(values[suspect]), values[~suspect & ~np.isnan(values)]
    if not len(others):  # a dead channel, or a constant that happens to be 999
        is_dead = len(codes) == 1 and (codes[0] <= -999 or 1e36 < codes[0] < 1e39)
        return list(codes) if is_dead else []

    low, high = others.min(), others.max()
    clearance = np.full(len(codes), _CLEARANCE * max(high - low, 0.1 * max(abs(low), abs(high))))
    clearance[np.abs(codes) >= _HUGE] *= 1e6  # readings may be huge themselves
    if low >= 0:  # then a negative code stands out, however wide the range
        clearance[(codes <= -999) & (codes > -_HUGE)] = 0.0
    return list(codes[(codes < low - clearance) | (codes > high + clearance)])
