"""The breaths on a global impedance curve, and the reasons to doubt their count."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from inverse_fem.core.spaces import Vector
from inverse_fem.eit.chest.rhythm import (
    Rhythm,
    breathing_rhythm,
    commonest_rhythm,
    find_swings,
    noise_swing,
    smoothed,
    smoothing_gain,
    white_noise,
)
from inverse_fem.eit.chest.settings import BREATHS, RHYTHM

_LOWER_QUARTILE = 0.25
"""This quantile stands for the usual value where up to half of the values are too large."""


class Breath(NamedTuple):
    """A breath in begins and ends at these frames, which count from 0."""

    start: int
    end: int


@dataclass(frozen=True)
class BreathCount:
    """These are the breaths of a curve, with a sentence for each reason to doubt them."""

    breaths: list[Breath]
    doubts: list[str]


def find_breaths(curve: Vector, rate: float | None = None) -> BreathCount:
    """Find each rise of the impedance that a fall follows.

    Args:
        curve: The mean log impedance of frames at equal intervals. NaN marks a lost frame.
        rate: The frames a second, if they are known.

    Returns:
        The breaths, which begin and end on frames that are not lost.
    """
    present = np.flatnonzero(np.isfinite(curve))
    if len(present) < BREATHS.fewest_frames:
        return BreathCount([], [f"{len(present)} frames are too few to show a breath"])
    filled = np.interp(np.arange(len(curve)), present, curve[present])
    noise = white_noise(curve[present])
    rhythm = breathing_rhythm(filled, noise, rate)
    if rate is not None and rhythm is not None and rhythm.could_be_heart(rate):
        filled, rhythm = _beneath_heart(filled, rhythm, noise, rate)
    breaths = [] if rhythm is None else _breaths_of(filled, rhythm, noise)
    if rhythm is None or not breaths:
        return BreathCount([], ["no whole breath stands out from the noise of the curve"])

    for first, last in _pauses(breaths, len(curve)):
        breaths += _shallow_breaths(filled, first, last, rhythm, noise, rate)
    breaths.sort()
    doubts = _doubts(breaths, rhythm, len(curve), rate)
    # A breath that begins or ends on a lost frame moves to the nearest frame that is present.
    places = np.interp(breaths, present, np.arange(len(present))).round().astype(int)
    kept = [Breath(start, end) for start, end in present[places].tolist() if start < end]
    return BreathCount(kept, doubts)


def _beneath_heart(
    curve: Vector, rhythm: Rhythm, noise: float, rate: float
) -> tuple[Vector, Rhythm]:
    """Return the curve and the rhythm of an oscillating ventilator, or else those that are given.

    Its breaths can be shallower than the heartbeat. They are faster than any heart, and unlike the
    overtones of a slower rhythm they are strong and never stop.
    """
    cutoff = max(RHYTHM.fastest_heart / 60 / rate, BREATHS.ventilator_cutoff / rhythm.period)
    if cutoff > BREATHS.highest_cutoff:
        return curve, rhythm
    quick = _above(curve, cutoff)
    found = commonest_rhythm(quick, noise)
    if found is None or found.depth < BREATHS.ventilator_depth * rhythm.depth:
        return curve, rhythm
    if found.count < cutoff * len(curve):
        return curve, rhythm
    long_interval = np.quantile(np.diff(found.peaks), BREATHS.ventilator_quantile)
    if long_interval > BREATHS.ventilator_interval * found.period:
        return curve, rhythm
    return quick, found


def _above(curve: Vector, cutoff: float) -> Vector:
    """Return the part of a curve that has more than so many cycles a frame."""
    from scipy.signal import butter, sosfiltfilt

    sections = butter(BREATHS.filter_order, cutoff, "highpass", fs=1, output="sos")
    return np.asarray(sosfiltfilt(sections, curve, padtype=None))


def _without_jumps(curve: Vector, rhythm: Rhythm) -> Vector:
    """Return the curve with no slope far beyond a breath's, since a jump would hide a breath."""
    slopes = np.diff(curve, prepend=curve[0])
    steepest = ndimage.maximum_filter1d(np.abs(slopes), round(2 * rhythm.width) + 1)
    # A jump lies beside two peaks, so it may spoil the median.
    limit = BREATHS.steepest * np.quantile(steepest[rhythm.peaks], _LOWER_QUARTILE)
    return np.cumsum(np.clip(slopes, -limit, limit))


def _breaths_of(curve: Vector, rhythm: Rhythm, noise: float) -> list[Breath]:
    """Return the rises that are not much shallower than those of the rhythm."""
    if rhythm.period > BREATHS.long_period:
        curve = ndimage.median_filter(curve, 3)
    curve = _without_jumps(curve, rhythm)
    blur = _calming_blur(curve, rhythm)
    smooth = smoothed(curve, blur)
    depth = rhythm.depth * smoothing_gain(blur, rhythm.period)
    least = np.clip(noise_swing(noise, len(curve), blur), BREATHS.shallowest * depth, depth / 2)

    breaths = []
    for previous, peak in pairwise([0, *find_swings(smooth, least).peaks.tolist()]):
        before = smooth[previous:peak]
        # After a pause, the breath begins at the last trough that is about as low as any.
        start = int(np.flatnonzero(before <= before.min() + least / 2)[-1])
        while start > 0 and before[start - 1] < before[start]:
            start -= 1
        is_cut = previous + start == 0 and smooth[peak] - smooth[0] < depth / 2
        if not is_cut:
            breaths.append(Breath(previous + start, peak))
    return _sharpened(breaths, curve, blur)


def _sharpened(breaths: list[Breath], curve: Vector, blur: float) -> list[Breath]:
    """Move the ends of each breath to the extremes nearby, which the smoothing has shifted."""
    sharp = smoothed(curve, BREATHS.sharp_blur * blur)
    moved = []
    for start, end in breaths:
        reach = min(round(blur), (end - start - 1) // 2)
        trough = start + int(sharp[start : start + reach + 1].argmin())
        first = end - reach
        moved.append(Breath(trough, first + int(sharp[first : end + reach + 1].argmax())))
    return moved


def _calming_blur(curve: Vector, rhythm: Rhythm) -> float:
    """Return the least smoothing after which no heartbeat or noise passes for a shallow breath.

    These ripples are faster than the breaths, and never stop. So they are measured where they are
    weak, and a spell of fast breaths is not mistaken for them.
    """
    cutoff = BREATHS.ripple_cutoff / rhythm.period
    if cutoff > BREATHS.highest_cutoff:
        return 0.0
    ripple = _above(curve, cutoff)
    stretches = max(1, int(len(curve) / (2 * rhythm.period)))
    for blur in np.linspace(0, BREATHS.most_blur * rhythm.period, BREATHS.blur_trials):
        parts = np.array_split(smoothed(ripple, blur), stretches)
        size = np.sqrt(np.quantile([np.mean(part**2) for part in parts], _LOWER_QUARTILE))
        if BREATHS.ripple_range * size < BREATHS.shallowest * rhythm.depth / 2:
            break
    return float(blur)


def _pauses(breaths: list[Breath], length: int) -> list[tuple[int, int]]:
    """Return the first and the last frame of each long stretch without a breath."""
    starts, ends = np.transpose(breaths)
    firsts = np.append(0, ends)
    lasts = np.append(starts, length - 1)
    periods = np.diff(ends) if len(breaths) > 2 else BREATHS.period_in_rises * (ends - starts)
    usual = np.median(periods)
    pauses = []
    for index, (first, last) in enumerate(zip(firsts.tolist(), lasts.tolist(), strict=True)):
        nearby = np.median(periods[max(index - 3, 0) : index + 2])
        if last - first > BREATHS.pause * max(usual, nearby):
            pauses.append((first, last))
    return pauses


def _shallow_breaths(
    curve: Vector, first: int, last: int, usual: Rhythm, noise: float, rate: float | None
) -> list[Breath]:
    """Return the breaths in a seeming pause: regular swings at about the usual pace."""
    first += round(usual.width)
    stretch = curve[first:last]
    if len(stretch) < BREATHS.fewest_frames:
        return []
    rhythm = breathing_rhythm(stretch, noise, rate)
    if rhythm is None or rhythm.count < BREATHS.fewest_regular:
        return []
    if not 1 / BREATHS.same_pace < rhythm.period / usual.period < BREATHS.same_pace:
        return []
    breaths = _breaths_of(stretch, rhythm, noise)
    if _is_irregular(breaths):
        return []
    return [Breath(first + start, first + end) for start, end in breaths]


def _is_irregular(breaths: list[Breath]) -> bool:
    """Return whether most intervals between breaths differ much from the one before."""
    if len(breaths) < BREATHS.fewest_regular:
        return False
    intervals = np.diff([breath.end for breath in breaths])
    shorter, longer = np.sort([intervals[:-1], intervals[1:]], axis=0)
    # Equal intervals can differ by one frame.
    return bool(np.median((longer - 1) / shorter) > BREATHS.irregular)


def _doubts(breaths: list[Breath], rhythm: Rhythm, length: int, rate: float | None) -> list[str]:
    """Return a sentence for each reason why the count may be wrong."""
    doubts = []
    if rhythm.is_ambiguous:
        doubt = (
            "the curve has two rhythms, and the faster was taken for the heart; if it is the "
            "breathing, the breaths that were counted are changes of the resting level"
        )
        if rate is None:
            doubt += "; give the device a frame_rate to tell them apart"
        doubts.append(doubt)
    if rate is not None and rhythm.could_be_heart(rate) and rhythm.depth < BREATHS.heart_depth:
        doubts.append(
            f"the breaths change the impedance by only {rhythm.depth:.2%}, at the pace of a "
            "heart; they may be heartbeats"
        )
    if rhythm.clearance < BREATHS.least_clearance:
        doubts.append("the breaths barely stand out from the noise, so their count is unsure")
    if _is_irregular(breaths):
        doubts.append("the breaths are irregular; they may be movement or noise")
    intervals = np.diff([breath.end for breath in breaths])
    if len(breaths) >= BREATHS.fewest_regular and np.median(intervals) < 3:
        doubts.append("a breath lasts under three frames, so the frames may be too slow for them")
    pauses = _pauses(breaths, length)
    if pauses:
        share = sum(last - first for first, last in pauses) / length
        doubts.append(
            f"no breath was found in {share:.0%} of the recording; the breathing pauses there, "
            "or is too shallow to count"
        )
    return doubts
