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
from inverse_fem.methods.stopping import Claim, EarlyStopping, Progress, Verdict

_SAMPLES = np.unique(np.append(0, 1.04 ** np.arange(500)).astype(int))
"""The iterations that count: all at first, then ever fewer, so a long run stays cheap."""

_RUNG = 0.004
"""Kept iterates differ by this much in log ‖r‖, which bounds their number."""

_GENTLE = 0.2
"""The steepest slope that can be a plateau."""

_PLATEAU_WINDOW = 2.9
"""Just under the threefold effort of a step without a noise level, so that one step spans it."""

_STAGNATION_WINDOW = 10.0
"""Giving up asks for longer evidence."""

_PAST_THE_STEEPEST = 0.5
"""The curve also starts flat. Flatness counts once the slope is below this share of its most."""

_DIP = 0.9
"""A slope below this share of the steepest before it is a dip."""

_STEADY = 0.75
"""A slope that keeps this share of its value over a window has stopped falling."""

_COLLAPSED_RESIDUAL = 1e-6
_COLLAPSING_SLOPE = 2.0
"""Below that share of its start, and falling with 1/effort (slope ln 10), ‖r‖ is bound for 0."""

_STAGNANT_SLOPE = 0.02
_HOPELESS_DECADES = 10
"""A run stagnates if it is flatter than that, and would need this many decades to reach τδ."""

_NEAR_THE_PLATEAU = 0.02
"""A stagnant run returns its first iterate this close to the end in log ‖r‖."""

_KNEE = "the readings are too few for a plateau, so the residual's slowest fall marks the noise"
_TOO_FEW = (
    "the model can fit every reading, so there are too few readings to tell noise from signal; "
    "state the noise, or 0 for exact data"
)


class _Curve:
    """The smallest residual so far against the effort. Positions index ``iterations``.

    Attributes:
        level: log ‖r‖ at each position.
        slopes: Over a ``window``-fold effort, for each position in ``ends``.
        last_start: Where the last of those windows begins.
    """

    def __init__(self, history: History, window: float) -> None:
        self.iterations = _SAMPLES[: np.searchsorted(_SAMPLES, len(history))]
        records = [history[k] for k in self.iterations]
        best = np.minimum.accumulate([record.residual for record in records])
        self.level: Vector = np.log(np.maximum(best, np.finfo(float).tiny))
        self._rungs = np.sort(np.unique(np.floor(self.level / _RUNG), return_index=True)[1])

        effort = np.log10([record.effort for record in records[1:]])
        starts = np.searchsorted(effort, effort - np.log10(window), side="right")
        self.ends = np.flatnonzero(starts) + 1
        starts = starts[self.ends - 1]
        self.last_start = starts[-1] if len(starts) else 0

        fall = self.level[starts] - self.level[self.ends]
        self.slopes: Vector = fall / (effort[self.ends - 1] - effort[starts - 1])

    def past_the_steepest(self) -> bool:
        """Whether the residual has had its steep fall."""
        return len(self.slopes) >= 2 and self.slopes[-1] < _PAST_THE_STEEPEST * self.slopes.max()

    def collapsing(self) -> bool:
        """Whether the residual is on its way to zero."""
        small = self.level[-1] < self.level[0] + np.log(_COLLAPSED_RESIDUAL)
        return bool(small and self.slopes[-1:].sum() > _COLLAPSING_SLOPE)

    def steady(self) -> bool:
        """Whether the slope is gentle, and about what it was a window ago."""
        slope = self.slopes[-1]
        before = self.slopes[self.ends == self.last_start]
        return bool(slope < _GENTLE and np.any((before < _GENTLE) & (_STEADY * before < slope)))

    def candidates(self, height: float) -> set[int]:
        """The first iterate on each rung within ``height`` of the end."""
        near = self._rungs[self.level[self._rungs] <= self.level[-1] + height]
        return set(self.iterations[near].tolist())

    def knee(self) -> set[int]:
        """The iterate, if any, that ends the flattest stretch after a steep one."""
        dips = np.flatnonzero(self.slopes < _DIP * np.maximum.accumulate(self.slopes))
        if not len(dips):
            return set()
        flattest = dips[self.slopes[dips].argmin()]
        return {int(self.iterations[self.ends[flattest]])}

    def first_below(self, level: float, candidates: set[int]) -> int:
        """The first of the candidates that reaches a level, to within a rung."""
        reached = self.iterations[self.level <= level + _RUNG]
        return min(candidates.intersection(reached.tolist()))


@dataclass(frozen=True)
class Plateau(EarlyStopping):
    """For an unknown noise level: estimate it from the residual's plateau, and look back.

    The plateau begins where the slope is below ``flatness``, or is gentle and has stopped
    falling. There the steps fit noise, at a steady rate, so the plateau's line taken back by
    ``decades`` of effort estimates δ. The result is the first iterate that reaches this δ. If the
    model can fit every reading there is no plateau, and the result is where the slope dipped.
    """

    flatness: float = 0.01
    decades: float = 2.0

    def __post_init__(self) -> None:
        require_range("flatness", self.flatness, 0, _GENTLE)
        require_range("decades", self.decades, 0, 10, closed=True)

    def candidates(self, history: History) -> set[int]:
        curve = _Curve(history, _PLATEAU_WINDOW)
        return curve.candidates(self.decades * _GENTLE) | curve.knee()

    def check(self, progress: Progress) -> Verdict | None:
        curve = _Curve(progress.history, _PLATEAU_WINDOW)
        if curve.collapsing():
            if knee := curve.knee():
                return Verdict(True, _KNEE, min(knee))
            return Verdict(False, _TOO_FEW)
        if not curve.past_the_steepest():
            return None
        slope = curve.slopes[-1]
        if slope >= self.flatness and not curve.steady():
            return None

        level = curve.level[-1] + self.decades * slope
        best = curve.first_below(level, self.candidates(progress.history))
        reason = f"the residual levelled off; the noise norm is about {np.exp(level):.3g}"
        return Verdict(True, reason, best, claim=Claim.PLATEAU)


@dataclass(frozen=True)
class Stagnation(EarlyStopping):
    """Give up, with a warning, when the residual levels off well above τδ.

    The result is the first iterate near the plateau, since later ones only fit the error.
    """

    tau: float = 1.05

    def __post_init__(self) -> None:
        require_range("tau", self.tau)

    def candidates(self, history: History) -> set[int]:
        return _Curve(history, _STAGNATION_WINDOW).candidates(_NEAR_THE_PLATEAU + 1.25 * _RUNG)

    def check(self, progress: Progress) -> Verdict | None:
        noise = progress.known_noise_level(self)
        curve = _Curve(progress.history, _STAGNATION_WINDOW)
        if noise == 0 or not curve.past_the_steepest():
            return None
        level = curve.level[-1]
        gap = level - np.log(self.tau * noise)
        if curve.slopes[-1] >= min(_STAGNANT_SLOPE, gap / _HOPELESS_DECADES):
            return None

        best = curve.first_below(level + _NEAR_THE_PLATEAU, self.candidates(progress.history))
        return Verdict(False, unreachable(float(np.exp(level)), noise), best, warn=True)


def unreachable(residual: float, noise_level: float) -> str:
    """The words for a residual that will not come down to the noise."""
    return (
        f"the residual levelled off at {residual:.3g}, {residual / noise_level:.3g} times the "
        "noise level: the discrepancy cannot be reached, because of model error (mesh, boundary "
        "conditions, units, bounds), a distant initial guess, or more noise than stated"
    )
