"""Stopping rules that watch the residual level off.

Against the logarithm of the effort (see ``Record``) the residual falls while the steps explain
signal, and is nearly flat once only noise or model error is left. The slope is measured as the
fall of log ‖r‖ for a tenfold effort.
"""

from dataclasses import dataclass

import numpy as np

from inverse_fem.core.errors import require_range
from inverse_fem.core.result import History
from inverse_fem.core.spaces import Vector
from inverse_fem.core.status import Status
from inverse_fem.methods.stopping import Claim, EarlyStopping, Progress, Verdict

_SAMPLES = np.unique(np.append(0, 1.04 ** np.arange(500)).astype(int))
"""Only these iterations count: all at first, then ever fewer, so a long run stays cheap."""

_BAND = 0.004
"""One iterate is kept in each band of this height in log ‖r‖, which bounds their number."""

_GENTLE = 0.2
"""No steeper slope can be a plateau."""

_PLATEAU_WINDOW = 2.9
"""A step without a noise level triples the effort, so one step spans a window of this factor."""

_STAGNATION_WINDOW = 10.0
"""Giving up asks for longer evidence: a window of this factor in the effort."""

_PAST_THE_STEEPEST = 0.5
"""The curve also starts flat. Flatness counts once the slope is below this share of its most."""

_DIP = 0.9
"""A slope below this share of the steepest before it is a dip."""

_STEADY = 0.75
"""A slope that keeps this share of its value over a window has stopped falling."""

_COLLAPSED_RESIDUAL = 1e-6
"""A residual that is bound for zero is below this share of its start."""

_COLLAPSING_SLOPE = 2.0
"""A residual that is bound for zero falls with 1/effort, whose slope ln 10 is above this."""

_STAGNANT_SLOPE = 0.02
"""A run that stagnates is flatter than this."""

_HOPELESS_DECADES = 10
"""A run that stagnates would need more than this many decades of effort to reach τδ."""

_NEAR_THE_PLATEAU = 0.02
"""A stagnant run returns its first iterate this close to the end in log ‖r‖."""


class _Curve:
    """This is the smallest residual so far against the effort.

    Attributes:
        iterations: The iterations that count. A position is an index of this array.
        level: log ‖r‖ at each position.
        ends: The positions at which a window of ``window``-fold effort ends.
        slopes: The slope over each of those windows.
        last_start: The position at which the last window begins.
    """

    def __init__(self, history: History, window: float) -> None:
        self.iterations = _SAMPLES[: np.searchsorted(_SAMPLES, len(history))]
        records = [history[k] for k in self.iterations]
        best = np.minimum.accumulate([record.residual for record in records])
        self.level: Vector = np.log(np.maximum(best, np.finfo(float).tiny))
        _, first_in_band = np.unique(np.floor(self.level / _BAND), return_index=True)
        self._first_in_band = np.sort(first_in_band)

        # The start has no effort, so position p has effort[p - 1].
        effort = np.log10([record.effort for record in records[1:]])
        starts = np.searchsorted(effort, effort - np.log10(window), side="right")
        self.ends = np.flatnonzero(starts) + 1
        starts = starts[self.ends - 1]
        self.last_start = starts[-1] if len(starts) else 0

        fall = self.level[starts] - self.level[self.ends]
        self.slopes: Vector = fall / (effort[self.ends - 1] - effort[starts - 1])

    def is_past_the_steepest(self) -> bool:
        """Return whether the residual has had its steep fall."""
        return len(self.slopes) >= 2 and self.slopes[-1] < _PAST_THE_STEEPEST * self.slopes.max()

    def is_collapsing(self) -> bool:
        """Return whether the residual is on its way to zero."""
        is_small = self.level[-1] < self.level[0] + np.log(_COLLAPSED_RESIDUAL)
        return bool(is_small and len(self.slopes) and self.slopes[-1] > _COLLAPSING_SLOPE)

    def is_steady(self) -> bool:
        """Return whether the slope is gentle, and about what it was a window ago."""
        slope = self.slopes[-1]
        before = self.slopes[self.ends == self.last_start]
        was_similar = np.any((before < _GENTLE) & (_STEADY * before < slope))
        return bool(slope < _GENTLE and was_similar)

    def candidates(self, height: float) -> set[int]:
        """Return the first iterate in each band within ``height`` of the last level."""
        is_near = self.level[self._first_in_band] <= self.level[-1] + height
        return set(self.iterations[self._first_in_band[is_near]].tolist())

    def knee(self) -> int | None:
        """Return the iterate that ends the flattest stretch after a steep one, if there is one."""
        dips = np.flatnonzero(self.slopes < _DIP * np.maximum.accumulate(self.slopes))
        if not len(dips):
            return None
        flattest = dips[self.slopes[dips].argmin()]
        return int(self.iterations[self.ends[flattest]])

    def first_below(self, level: float, candidates: set[int]) -> int:
        """Return the first of the candidates that reaches a level, to within a band."""
        reached = self.iterations[self.level <= level + _BAND]
        return min(candidates.intersection(reached.tolist()))


@dataclass(frozen=True)
class Plateau(EarlyStopping):
    """Estimate an unknown noise level from the residual's plateau, and look back.

    On the plateau the steps fit noise, at a steady rate, so its line taken back estimates δ. The
    result is the first iterate that reaches this δ. If the model can fit every reading there is no
    plateau, and the result is where the slope dipped.

    Args:
        flatness: The plateau begins where log ‖r‖ falls by less than this for a tenfold effort,
            or where its slope is gentle and has stopped falling.
        decades: The plateau's line is taken back by this many decades of effort.
    """

    flatness: float = 0.01
    decades: float = 2.0

    def __post_init__(self) -> None:
        require_range("flatness", self.flatness, 0, _GENTLE)
        require_range("decades", self.decades, 0, 10, closed=True)

    def candidates(self, history: History) -> set[int]:
        curve = _Curve(history, _PLATEAU_WINDOW)
        candidates = curve.candidates(self.decades * _GENTLE)
        knee = curve.knee()
        return candidates if knee is None else candidates | {knee}

    def check(self, progress: Progress) -> Verdict | None:
        curve = _Curve(progress.history, _PLATEAU_WINDOW)
        if curve.is_collapsing():
            knee = curve.knee()
            if knee is None:
                return Verdict.of(Status.TOO_FEW_READINGS)
            return Verdict.of(Status.SLOWEST_FALL, iteration=knee)
        if not curve.is_past_the_steepest():
            return None
        slope = curve.slopes[-1]
        if slope >= self.flatness and not curve.is_steady():
            return None

        level = curve.level[-1] + self.decades * slope
        best = curve.first_below(level, self.candidates(progress.history))
        return Verdict.of(Status.PLATEAU, iteration=best, claim=Claim.PLATEAU, noise=np.exp(level))


@dataclass(frozen=True)
class Stagnation(EarlyStopping):
    """Give up, with a warning, when the residual levels off well above τδ.

    The result is the first iterate near the plateau, since later ones only fit the error.

    Args:
        tau: τ.
    """

    tau: float = 1.05

    def __post_init__(self) -> None:
        require_range("tau", self.tau)

    def candidates(self, history: History) -> set[int]:
        return _Curve(history, _STAGNATION_WINDOW).candidates(_NEAR_THE_PLATEAU + 1.25 * _BAND)

    def check(self, progress: Progress) -> Verdict | None:
        noise = progress.known_noise_level(self)
        curve = _Curve(progress.history, _STAGNATION_WINDOW)
        if noise == 0 or not curve.is_past_the_steepest():
            return None
        level = curve.level[-1]
        gap = level - np.log(self.tau * noise)
        if curve.slopes[-1] >= min(_STAGNANT_SLOPE, gap / _HOPELESS_DECADES):
            return None

        best = curve.first_below(level + _NEAR_THE_PLATEAU, self.candidates(progress.history))
        return noise_out_of_reach(float(np.exp(level)), noise, best)


def noise_out_of_reach(
    residual: float, noise_level: float, iteration: int | None = None
) -> Verdict:
    """Return the verdict, with a warning, on a residual that will not come down to the noise."""
    return Verdict.of(
        Status.NOISE_OUT_OF_REACH,
        iteration=iteration,
        warn=True,
        residual=residual,
        ratio=residual / noise_level,
    )
