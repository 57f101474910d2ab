"""This finds where straight lines between a series' values may say what was never measured."""

from collections.abc import Callable

import numpy as np
import scipy

from inverse_fem.core.spaces import Vector

_FEWEST_VALUES = 12
"""A shorter series is taken for a schedule, whose steps and values may be anything."""

_NEIGHBOURS = 7
"""A step or a value is compared with the median of this many around it."""

_LONG_GAP = 10
"""A gap is over this many times as long as the steps around it."""

_SPIKE_IN_SCATTER = 20
"""A spike leaves its neighbours by over this many times the usual change between two values."""

_SPIKE_IN_RANGE = 0.25
"""A spike also leaves its neighbours by over this share of the series' range without spikes."""


def find_flaws(
    times: Vector, values: Vector, start: float, end: float, moment: Callable[[float], str]
) -> list[str]:
    """Return a phrase for the gaps of a series, and one for its spikes, if it has any.

    Args:
        times: The series' times, which never decrease.
        values: Its values.
        start: Flaws before this time do not count.
        end: Nor do those after this time.
        moment: The function that puts a time into words.
    """
    if len(np.unique(times)) < _FEWEST_VALUES:
        return []
    flaws = [_gaps(times, start, end, moment), _spikes(times, values, start, end, moment)]
    return [flaw for flaw in flaws if flaw]


def _gaps(times: Vector, start: float, end: float, moment: Callable[[float], str]) -> str:
    times = np.unique(times)
    steps = np.diff(times)
    usual = scipy.ndimage.median_filter(steps, _NEIGHBOURS, mode="mirror")
    is_gap = (steps > _LONG_GAP * usual) & (times[1:] > start) & (times[:-1] < end)
    if not is_gap.any():
        return ""
    longest = np.where(is_gap, steps, 0).argmax()
    span = f"from {moment(times[longest])} to {moment(times[longest + 1])}"
    phrase = f"has no values {span}, and a straight line bridges that gap"
    count = np.count_nonzero(is_gap)
    return phrase if count == 1 else f"{phrase}, the longest of {count:,}"


def _spikes(
    times: Vector, values: Vector, start: float, end: float, moment: Callable[[float], str]
) -> str:
    # With the ends repeated, a steep start is its own median, and so no spike.
    smooth = scipy.ndimage.median_filter(values, _NEIGHBOURS, mode="nearest")
    departures = np.abs(values - smooth)
    changes = np.abs(np.diff(values))
    least = max(_SPIKE_IN_SCATTER * np.median(changes), _SPIKE_IN_RANGE * np.ptp(smooth))
    is_spike = (departures > least) & (start <= times) & (times <= end)
    if not is_spike.any():
        return ""
    worst = np.where(is_spike, departures, 0).argmax()
    phrase = f"has a spike to {values[worst]:.5g} at {moment(times[worst])}"
    phrase += f", among values near {smooth[worst]:.5g}, and the model follows it"
    count = np.count_nonzero(is_spike)
    return phrase if count == 1 else f"{phrase}; {count:,} values stand out so"
