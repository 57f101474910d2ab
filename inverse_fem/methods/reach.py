"""How far each of a few numbers may move before its own linearisation fails.

A falling residual does not show that a step was sound. A number with little effect may leap to
where it has none, or through a pole at zero, while the others earn the gain. It never comes back.

So a number is suspect if the step changed its sign, or shrank its column of the Jacobian. A suspect
makes its move alone, and then shorter ones, until the readings follow its column. That distance is
its reach. It does not depend on units, and a number that acts linearly has no limit.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.errors import SolveError
from inverse_fem.core.numbers import Numbers
from inverse_fem.core.spaces import Vector
from inverse_fem.noise import Point

SOLVER_ERROR = 1e-9
"""A change of the readings by less than this share may be lost in the model's own solvers."""

_SMALL_MOVE = 0.03
"""A move by less than this share of the number is no leap, even if the number is a logarithm."""

_FADED = 0.35
"""A column that one step shrinks to this share of its length makes its number suspect."""

_FAR_OFF = 0.01
"""If a step shrinks the readings to this share, all columns fall with them, and blame no number."""

_SAME_COLUMN = 1e-3
"""A change of sign is harmless if it changes the column by less than this share."""

_LARGEST_MISS = 0.5
"""Within its reach, a number misses the foreseen change of the readings by at most this share."""

_CAUTIOUS_MISS = 0.25
"""This share takes its place in a cautious step."""

_SHORTER = 0.4
"""Each move that a number tries is this share of the last."""

_MOST_TRIALS = 12
"""A number tries so many moves. The share is squared while they are far beyond its own size."""

_FAR_BEYOND = 30.0
"""A move of this many times the number's size is far beyond it."""


@dataclass(frozen=True)
class Reach:
    """This tries steps from one point. A step is whole on every rank. Every method is collective.

    Attributes:
        point: Where the steps start.
        moved: Returns the point that a step leads to.
        slopes: The derivative of each number by its entry of a step.
        is_cautious: Whether every number is suspect, and is held closer to its linearisation.
    """

    point: Point
    moved: Callable[[Vector], Point]
    slopes: Vector
    is_cautious: bool = False

    def along(self, step: Vector, trial: Point) -> Vector:
        """Return the reach of each number that the step takes beyond it, and ∞ for the others."""
        reaches = np.full(len(step), np.inf)
        x = Numbers(self.point.parameter_space).gather(self.point.x)
        sizes = np.abs(x / self.slopes)
        leaps = np.abs(step) > _SMALL_MOVE * sizes
        if not leaps.any():
            return reaches

        with np.errstate(all="ignore"):
            for index in np.flatnonzero(leaps & self._suspects(x, trial)):
                reach = self._of_number(int(index), step[index], sizes[index])
                if reach < abs(step[index]):
                    reaches[index] = reach
        return reaches

    def _suspects(self, x: Vector, trial: Point) -> NDArray[np.bool_]:
        """Return a mask of the numbers that may have gone too far on the way to the trial point."""
        if self.is_cautious:
            return np.ones(len(x), dtype=bool)
        size = self._norm(self.point.linearization.value)
        was_far_off = self._norm(trial.linearization.value) < _FAR_OFF * size
        if was_far_off or trial.norm > self.point.norm:
            return np.zeros(len(x), dtype=bool)

        before = self._norms(self.point.sensitivities)
        after = self._norms(trial.sensitivities)
        changes = self._norms(trial.sensitivities - self.point.sensitivities)
        changes_sign = x * Numbers(trial.parameter_space).gather(trial.x) < 0
        return (after < _FADED * before) | (changes_sign & (changes > _SAME_COLUMN * before))

    def _of_number(self, index: int, move: float, size: float) -> float:
        """Return the longest of this move and its shortenings that the linearisation foresees."""
        share = _SHORTER
        for _ in range(_MOST_TRIALS):
            if self._is_foreseen(index, move):
                return abs(move)
            if 0 < _FAR_BEYOND * size < abs(move):
                share = max(share**2, _SHORTER * _FAR_BEYOND * size / abs(move))
            else:
                share = _SHORTER
            move *= share
        return np.inf  # no move is foreseen, so distance is not the fault

    def _is_foreseen(self, index: int, move: float) -> bool:
        step = np.zeros(len(self.slopes))
        step[index] = move
        foreseen = self.point.sensitivities[index] * self.slopes[index] * move
        value = self.point.linearization.value
        try:
            change = self.moved(step).linearization.value - value
        except (SolveError, OverflowError):
            return False
        share = _CAUTIOUS_MISS if self.is_cautious else _LARGEST_MISS
        allowed = share * self._norm(foreseen) + SOLVER_ERROR * self._norm(value)
        return self._norm(change - foreseen) <= allowed

    def _norm(self, change: Vector) -> float:
        """Return the size of a change of the readings, as the misfit weighs it."""
        return self.point.data_space.norm(self.point.misfit.weigh(change))

    def _norms(self, columns: Vector) -> Vector:
        return np.array([self._norm(column) for column in columns])
