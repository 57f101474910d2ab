"""Which of the swings on an impedance curve are the breathing.

A curve holds noise, the heartbeat, the breaths, and steps and drifts of the resting level. A swing
is measured by its prominence: the lesser of its rise and its fall. A step or a drift has no
prominence, however large it is. Nothing here assumes a rate of breathing. The frame rate, if it is
known, serves only to tell whether a rhythm could be the heart's.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from inverse_fem.core.spaces import Vector
from inverse_fem.eit.chest.settings import RHYTHM


@dataclass(frozen=True)
class Rhythm:
    """A rhythm is a set of swings of about one depth. Times are in frames.

    Attributes:
        peaks: The frame of each swing's peak.
        depth: Their median prominence, as it is without smoothing.
        width: Their median duration at half of their depth.
        period: The time from one to the next, where they are fast.
        clearance: Their depth over that of the deepest swing which the noise could make.
        is_ambiguous: Whether faster swings, which were taken for the heart, could be the breaths.
    """

    peaks: NDArray[np.intp]
    depth: float
    width: float
    period: float
    clearance: float
    is_ambiguous: bool = False

    @property
    def count(self) -> int:
        """Return the number of the swings."""
        return len(self.peaks)

    def could_be_heart(self, rate: float | None) -> bool:
        """Return whether a heart can beat at this pace, with so many frames a second."""
        if rate is None:
            return True
        return RHYTHM.slowest_heart <= 60 * rate / self.period <= RHYTHM.fastest_heart


@dataclass(frozen=True)
class Swings:
    """These are the peaks of a curve, each with its prominence and its width at half of that."""

    peaks: NDArray[np.intp]
    depths: Vector
    widths: Vector


def find_swings(curve: Vector, least_depth: float) -> Swings:
    """Return the peaks whose rise and fall both reach a depth."""
    from scipy.signal import find_peaks

    # Without a slight tilt, two equal samples on one crest would both have its whole prominence.
    tilt = 1e-9 * np.ptp(curve) * np.linspace(0, 1, len(curve))
    peaks, measures = find_peaks(curve + tilt, prominence=least_depth, width=0)
    return Swings(peaks, measures["prominences"], measures["widths"])


def smoothed(curve: Vector, blur: float) -> Vector:
    """Return the curve under a Gaussian filter whose deviation is ``blur`` frames."""
    return ndimage.gaussian_filter1d(curve, blur) if blur else curve


def smoothing_gain(blur: float, period: float) -> float:
    """Return the share of a sine wave of this period that ``smoothed`` keeps."""
    return float(np.exp(-2 * (np.pi * blur / period) ** 2))


def white_noise(curve: Vector) -> float:
    """Return the deviation of the curve's white noise.

    Fast breaths inflate an estimate from differences, and steps one from spectra. The lesser of
    the two is taken.
    """
    length = min(RHYTHM.segment, len(curve))
    segments = np.lib.stride_tricks.sliding_window_view(curve, length)[:: length // 2]
    window = np.hanning(length + 2)[1:-1]
    spectra = np.fft.rfft(window * (segments - segments.mean(axis=1, keepdims=True)))
    powers = np.abs(spectra[:, 1:]) ** 2 / (window @ window)
    # The power of white noise is exponentially distributed, with a median of ln 2 times its mean.
    by_spectrum = np.sqrt(np.median(powers) / np.log(2))
    # Its third differences have 20 times its variance, and a median size of 0.6745 deviations.
    by_differences = np.median(np.abs(np.diff(curve, 3))) / (0.6745 * np.sqrt(20))
    return float(max(min(by_spectrum, by_differences), 1e-6 * np.ptp(curve)))


def noise_swing(noise: float, length: int, blur: float) -> float:
    """Return a depth that white noise of this deviation seldom reaches, once it is smoothed."""
    averaged = max(1.0, 2 * np.sqrt(np.pi) * blur)
    extreme = np.sqrt(2 * np.log(max(length / averaged, 2)))
    # The last term allows for the error of a deviation that few frames have given.
    return float((2 * extreme + 2 + RHYTHM.short_curve / length) * noise / np.sqrt(averaged))


def breathing_rhythm(curve: Vector, noise: float, rate: float | None) -> Rhythm | None:
    """Return the rhythm of the breaths, or None if nothing stands out from the noise.

    That is the commonest rhythm, unless it is a ripple on slower swings that look like breaths.

    Args:
        curve: The impedance at equal intervals, with no gaps.
        noise: The deviation of its white noise.
        rate: Its frames a second, if they are known.
    """
    rhythm = commonest_rhythm(curve, noise)
    while rhythm is not None:
        least_blur = RHYTHM.slower_blur * rhythm.period
        slower = commonest_rhythm(curve, noise, least_blur, RHYTHM.slower_depth * rhythm.depth)
        if slower is None or not _is_ripple(rhythm, slower, rate):
            break
        is_ambiguous = rate is None or slower.width > RHYTHM.long_breath * rate
        rhythm = replace(slower, is_ambiguous=is_ambiguous)
    return rhythm


def _is_ripple(fast: Rhythm, slow: Rhythm, rate: float | None) -> bool:
    """Return whether the fast rhythm is the heart, or a hum, on breaths of the slow one."""
    # A width is measured at half of the depth, so it is about half of a breath.
    most_beats_in_width = RHYTHM.most_beats / 2
    longest = most_beats_in_width * fast.period if rate is None else RHYTHM.longest_breath * rate
    if slow.width > longest:
        return False
    are_few = slow.count < RHYTHM.least_train
    if are_few and fast.count > most_beats_in_width * slow.count:
        return False
    # Sighs are deep too, but they stand alone and are no slower than the breaths around them.
    is_train = not are_few and np.median(np.diff(slow.peaks)) < RHYTHM.period_in_widths * slow.width
    least_width = RHYTHM.train_width if is_train else RHYTHM.lone_width
    if slow.width < least_width * fast.period:
        return False
    if rate is None:
        return slow.depth > RHYTHM.over_unknown * fast.depth
    if fast.could_be_heart(rate):
        return slow.depth > RHYTHM.over_heart * fast.depth
    is_faster_than_heart = 60 * rate / fast.period > RHYTHM.fastest_heart
    return is_faster_than_heart and slow.depth > RHYTHM.over_hum * fast.depth


def commonest_rhythm(
    curve: Vector, noise: float, least_blur: float = 0.0, least_depth: float = 0.0
) -> Rhythm | None:
    """Return the set of swings with the best score, among all smoothings from the least on."""
    best = None
    best_score = 0.0
    blur = least_blur
    while blur < RHYTHM.most_blur * len(curve):
        floor = noise_swing(noise, len(curve), blur)
        swings = find_swings(smoothed(curve, blur), max(RHYTHM.like_depth * floor, least_depth))
        depths = np.sort(swings.depths[swings.depths > floor])[::-1]
        scores = depths**RHYTHM.depth_power * np.arange(1, len(depths) + 1)
        if scores.max(initial=0) > best_score:
            best_score = scores.max()
            best = _rhythm_of(swings, depths[: scores.argmax() + 1], floor, blur)
        if best is not None and blur > RHYTHM.most_blur_of_period * best.period:
            break
        blur = max(2 * blur, RHYTHM.first_blur)
    return best


def _rhythm_of(swings: Swings, depths: Vector, floor: float, blur: float) -> Rhythm:
    """Describe the swings that have these depths, or nearly."""
    chosen = swings.depths >= min(depths.min(), RHYTHM.like_depth * np.median(depths))
    peaks = swings.peaks[chosen]
    widths = swings.widths[chosen]
    # A pause may follow a swing, so its width limits the period.
    intervals = np.append(np.diff(peaks), 2 * widths[-1])
    periods = np.minimum(intervals, RHYTHM.period_in_widths * widths)
    depth = float(np.median(swings.depths[chosen]))
    period = float(np.quantile(periods, RHYTHM.fast_quantile))
    width = float(np.median(widths))
    gain = max(smoothing_gain(blur, 2 * width), RHYTHM.least_gain)
    return Rhythm(peaks, depth / gain, width, period, clearance=depth / floor)
