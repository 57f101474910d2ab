"""The breaths on impedance curves whose breaths are known."""

import numpy as np
import pytest
from scipy import ndimage

from inverse_fem.eit.chest.breaths import Breath, find_breaths
from inverse_fem.eit.chest.rhythm import smoothed, smoothing_gain, white_noise
from inverse_fem.eit.chest.ventilation import Ventilation, is_like_lungs

TIDAL = 0.03


def in_turn(values, seconds):
    return lambda times: np.array(values)[(times // seconds).astype(int) % len(values)]


def sine(phase):
    return (1 - np.cos(2 * np.pi * phase)) / 2


def ventilator(phase):
    part = (phase - 0.1) % 1
    return np.where(part < 0.4, 1 - np.exp(-part / 0.06), np.exp(-(part - 0.4) / 0.08))


def record(rate=20, seconds=120, pace=15, depth=1, level=0, heart=0.1, pulse=75, **more):
    """Return a curve, and the frames at which its breaths peak. Paces are in cycles a minute."""
    times = np.arange(rate * seconds + 1) / rate
    pace, depth, level = (x(times) if callable(x) else x + 0 * times for x in (pace, depth, level))
    phase = (np.cumsum(pace) - pace) / (60 * rate)
    beat = 2 * np.pi * (pulse / 60 * times + 0.3 * np.sin(times / 3))
    curve = level + depth * more.get("shape", sine)(phase)
    curve += heart / 2 * (np.sin(beat) + 0.3 * np.sin(2 * beat + 1))
    curve += more.get("noise", 0.02) * np.random.default_rng(3).normal(size=len(times))
    peaks = np.flatnonzero((np.diff(np.floor(phase + 0.5)) > 0) & (depth[1:] > 0))
    return TIDAL * curve, peaks


STAIRS = in_turn([0, 3, 6, 9, 12, 9, 6, 3], 23)
RECORDINGS = {
    "quiet": {},
    "without noise": {"heart": 0, "noise": 0},
    "strong heart": {"heart": 0.4},
    "slow": {"pace": 5, "heart": 0.3, "pulse": 110, "seconds": 240},
    "two breaths": {"seconds": 8, "heart": 0.3},
    "one breath": {"seconds": 4, "heart": 0.2},
    "few frames": {"rate": 2, "heart": 0.3},
    "noisy": {"rate": 50, "noise": 0.5},
    "level in steps": {"seconds": 200, "pace": 18, "level": STAIRS, "shape": ventilator},
    "newborn in steps": {"rate": 44, "pace": 55, "pulse": 150, "level": STAIRS},
    "falling level": {"level": lambda times: -5 * (times // 31)},
    "drift": {"level": lambda times: times / 4},
    "newborn who sighs": {"pace": 60, "pulse": 150, "depth": in_turn([1] * 19 + [4], 1)},
    "newborn on a ventilator": {"rate": 44, "pace": 60, "pulse": 150, "shape": ventilator},
    "faster than the heart": {"rate": 44, "pace": 150, "pulse": 100, "heart": 0.3},
    "oscillator": {"rate": 44, "seconds": 30, "pace": 600, "pulse": 126, "heart": 0.5},
    "fastest oscillator": {"rate": 50, "seconds": 30, "pace": 880, "pulse": 126},
    "quickening": {"pace": lambda times: 8 + times / 3, "pulse": 100, "heart": 0.2},
    "two paces": {"pace": in_turn([10, 45], 60), "pulse": 120, "heart": 0.3},
    "panting": {"pace": in_turn([12, 36], 60), "depth": in_turn([1, 0.35], 60), "pulse": 90},
    "a few deep ones": {"depth": in_turn([1, 1, 1, 1, 6], 24)},
    "very shallow spell": {"depth": in_turn([1, 0.12], 60), "heart": 0.04, "noise": 0.01},
    "pause": {"depth": in_turn([1, 0, 1], 40), "heart": 0.4},
    "long pause": {"depth": in_turn([1, 0, 0, 0, 0], 24), "heart": 0.3},
    "newborn who pauses": {"pace": 50, "pulse": 140, "depth": in_turn([1, 0], 12), "heart": 0.3},
}
DOUBTFUL = {"slow", "few frames", "noisy", "pause", "long pause", "newborn who pauses"}


def assert_peaks(breaths, peaks):
    ends = np.array([breath.end for breath in breaths])
    assert len(ends) == len(peaks)
    spacing = np.gradient(peaks) if len(peaks) > 1 else peaks
    assert np.all(np.abs(ends - peaks) < 0.45 * spacing)


@pytest.mark.parametrize("has_rate", [True, False])
@pytest.mark.parametrize("name", RECORDINGS)
def test_every_breath_is_found_once(name, has_rate):
    settings = RECORDINGS[name]
    curve, peaks = record(**settings)
    found = find_breaths(curve, settings.get("rate", 20) if has_rate else None)
    assert_peaks(found.breaths, peaks)
    if has_rate and name not in DOUBTFUL:
        assert not found.doubts


@pytest.mark.parametrize(
    "settings",
    [
        {"level": lambda times: 4 * np.sin(times / 8)},
        {"rate": 44, "pace": 600, "level": lambda times: 1.5 * np.sin(3 * times)},
        {"rate": 44, "pace": 600, "pulse": 126, "heart": 2},
    ],
    ids=["wandering level", "oscillator on slow breaths", "oscillator beneath the heart"],
)
def test_the_frame_rate_tells_breaths_from_a_deeper_rhythm(settings):
    curve, peaks = record(**settings)
    breaths = find_breaths(curve, settings.get("rate", 20)).breaths
    # A filter may take the breath at either end of the recording.
    assert len(peaks) - 2 <= len(breaths) <= len(peaks)


def test_a_breath_runs_from_the_trough_to_the_peak_in_any_units():
    curve = np.tile(np.interp(np.arange(40), [0, 8, 18, 39], [0.1, 0, 1, 0.1]), 5)
    for scale in (1e-4, 30.0):
        breaths = find_breaths(scale * (curve - 7), 10).breaths
        np.testing.assert_allclose(breaths, [8, 18] + 40 * np.arange(5)[:, None], atol=2)


@pytest.mark.parametrize(("first", "count"), [(0, 3), (16, 3), (56, 2)])
def test_a_first_breath_counts_if_most_of_it_is_recorded(first, count):
    curve = sine(np.arange(first, 480) / 160)
    assert len(find_breaths(curve).breaths) == count


def test_lost_frames_and_lone_wrong_ones_change_no_breath():
    curve, peaks = record()
    curve[[160, 801]] += 5 * TIDAL
    curve[peaks[3] - 2 : peaks[3] + 3] = np.nan
    curve[::7] = np.nan
    breaths = find_breaths(curve, 20).breaths
    assert_peaks(breaths, peaks)
    assert np.isfinite(curve[np.ravel(breaths)]).all()


@pytest.mark.parametrize("level", [0, lambda times: times / 50, in_turn([0, 1], 60)])
def test_noise_with_a_drift_or_a_step_has_no_breath(level):
    found = find_breaths(record(depth=0, heart=0, level=level)[0], 20)
    assert found.breaths == []
    assert "no whole breath" in found.doubts[0]


@pytest.mark.parametrize("curve", [[0, 1], [0, 1, 0], [np.nan] * 20, [2] * 20, range(20)])
def test_a_curve_that_is_too_short_or_never_turns_has_no_breath(curve):
    found = find_breaths(np.array(curve, dtype=float), 13)
    assert found.breaths == []
    assert len(found.doubts) == 1


def doubts_of(rate=20, **settings):
    return " ".join(find_breaths(record(rate, **settings)[0], rate).doubts)


def test_each_reason_to_doubt_the_count_is_named():
    assert "heartbeats" in doubts_of(depth=0, heart=0.1, noise=0.002)
    assert "heartbeats" not in doubts_of(depth=0.1, heart=0, noise=0.002)
    assert "in 35% of the recording" in doubts_of(depth=in_turn([1, 0, 1], 40))
    assert "barely stand out" in doubts_of(44, pace=600, heart=0, noise=0.12)
    assert "under three frames" in doubts_of(44, pace=1100, heart=0)
    assert "two rhythms" in doubts_of(pace=4, heart=0.3, pulse=100)
    without_rate = find_breaths(record(pace=5, heart=0.3, pulse=110)[0])
    assert "frame_rate" in without_rate.doubts[0]
    coloured = ndimage.gaussian_filter1d(np.random.default_rng(0).normal(size=2000), 3)
    assert "irregular" in " ".join(find_breaths(coloured, 20).doubts)


def test_the_noise_is_measured_beneath_breaths_and_steps():
    curve = record(level=STAIRS, noise=0.05)[0]
    assert white_noise(curve) == pytest.approx(0.05 * TIDAL, rel=0.1)


def test_the_gain_of_the_smoothing_is_that_on_a_sine():
    wave = np.cos(2 * np.pi * np.arange(200) / 20)
    assert smoothed(wave, 3.0)[100] == pytest.approx(smoothing_gain(3.0, 20), rel=1e-3)


def test_the_pace_is_finer_than_a_frame_and_leaves_out_pauses():
    ends = np.round(4.4 * np.r_[1:52, 200:251]).astype(int)
    breaths = [Breath(end - 2, end) for end in ends]
    found = Ventilation(np.arange(1200), np.zeros(1200), 44.0, breaths, None, True, [])
    assert found.figures() == {"breath_count": 102, "breaths_a_minute": pytest.approx(600)}


def test_lungs_swell_in_place_and_with_one_sign():
    places = np.linspace(-1, 1, 50)
    phase = np.linspace(0, 1, 12)[:, None]

    def spot(centre):
        return np.exp(-(((places - centre) / 0.15) ** 2))

    assert is_like_lungs([sine(phase) * (spot(-0.5) + 0.6 * spot(0.5) - 0.3 * spot(0))])
    assert not is_like_lungs([sine(phase) * (spot(-0.5) - 0.8 * spot(0.5))])
    assert not is_like_lungs([(1 + sine(phase)) * spot(phase - 0.5)])
    assert not is_like_lungs([])
