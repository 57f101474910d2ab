"""The walk along the valley of the cost that is one number's profile; see ``profile``."""

from dataclasses import dataclass, field

import numpy as np

from inverse_fem.core.inputs import FAILURES
from inverse_fem.core.spaces import Vector
from inverse_fem.uncertainty.budget.cost import Cost, Trial

POOR = 0.1
"""A quadratic limit is poor if the height there is off by this share of the half-width.

Limits that are lopsided by this much miss the truth 5.4 times in 100.
"""

_ACCURACY = 0.1
"""A step that gains less than this share of the rise to a limit is trusted without a solve."""

NEAR = 0.06
"""Once the height is within this share of its goal, one more secant step gives the limit."""

_MOST_POINTS = 30
"""The search for one limit takes at most this many points of the profile."""

_GROWTH = 5.0
"""Each point is at most this many times as far from the fitted value as the one before."""

_LEVEL = 0.05
"""A profile has levelled off if a longest step closes less than this share of the gap."""

_FAR_TOO_HIGH = 2.0
"""A point at this many times the goal's height is not worth a descent, nor a secant."""

_SHORTEST = 0.01
"""If a step of this share of the distance passes the goal, the profile has met a wall."""

_LOWER = 0.25
"""A cost that is this much lower, in units of the noise's variance, belongs to a better fit."""


@dataclass(frozen=True, eq=False)
class Station:
    """This is a point of a profile: its distance from the fit, its height, and all of its z."""

    distance: float
    height: float
    change: Vector


@dataclass(frozen=True, eq=False)
class Limit:
    """This is one end of a profile's interval.

    Attributes:
        distance: How far the limit is from the fitted value, or else how far the search got.
        last: The point of the profile that is nearest to it.
        is_open: Whether the height stays below its goal as far as the number can go.
        is_cut_short: Whether the search ended below the goal, as when the model fails.
    """

    distance: float
    last: Station
    is_open: bool = False
    is_cut_short: bool = False

    def reach(self, quadratic: float) -> float:
        """Return the distance to show. One that was cut short is at least the quadratic one."""
        if self.is_open:
            return np.inf
        return max(self.distance, quadratic) if self.is_cut_short else self.distance


@dataclass(eq=False)
class Profile:
    """This is the profile of one number. Every method is collective.

    Attributes:
        cost: The cost of the fit.
        index: The number's place among all.
        goal: The half-width of its limits in z, which is the height at a limit.
        ray: The change of each z for a unit change of this one, in the linearised fit.
        curvature: The rise of the linearised cost for that change.
        minimum: The cost at the bottom of the fit.
        variance: The number's classical variance.
        better: The place of the lowest cost that was met well below the minimum, if any.
    """

    cost: Cost
    index: int
    goal: float
    ray: Vector
    curvature: float
    minimum: float
    variance: float
    better: Vector | None = None
    _lowest: float = np.inf
    _first_trials: dict[int, Trial] = field(default_factory=dict)
    _first_stations: dict[int, Station] = field(default_factory=dict)

    def is_poor(self) -> bool:
        """Return whether the height is off at either of the quadratic limits."""
        cost = self.cost
        for side in (1, -1):
            change = cost.within_reach(side * self.goal * self.ray, cost.fitted.change)
            if change[self.index] == 0:
                continue
            linear = cost.linearised_at(change)
            try:
                trial = cost.at(change)
                self._first_trials[side] = trial
                is_whole = abs(change[self.index]) == self.goal
                if is_whole and cost.is_linear_at(trial, self.goal * np.sqrt(self.curvature)):
                    return False
                if not self._has_height(self._foreseen_height(linear), side):
                    return True
            except FAILURES:
                return True
        return False

    def limit(self, side: int) -> Limit:
        """Return the lower limit for the side −1, and the upper one for 1.

        A point that is too high may only have lost the valley. It therefore shortens the next
        step, but starts no descent and bars no later step.
        """
        cost = self.cost
        room = abs((cost.greatest if side > 0 else cost.least)[self.index])
        inside = Station(0.0, 0.0, cost.fitted.change)
        if room == 0:
            return Limit(0.0, inside)
        before = Station(-self.goal, -self.goal, -side * self.goal * self.ray)
        distance = self._farthest(inside, side)
        for _ in range(_MOST_POINTS):
            ahead = _extrapolated(before, inside, distance)
            station = self._station(side, distance, self.cost.within_reach(ahead, inside.change))
            guess = _secant(inside, station, self.goal)
            stride = distance - inside.distance
            if abs(station.height / self.goal - 1) <= NEAR and guess <= (1 + 2 * NEAR) * distance:
                return Limit(min(guess, room), station)

            if station.height > self.goal:
                if stride <= _SHORTEST * distance:
                    return Limit(distance, inside, is_cut_short=np.isinf(station.height))
                is_credible = station.height <= _FAR_TOO_HIGH * self.goal and guess < distance
                distance = guess if is_credible else inside.distance + stride / 2
                continue

            if distance >= room or self._is_level(inside, station, side):
                return Limit(distance, station, is_open=True)
            before = inside
            inside = station
            distance = min(guess, distance + _GROWTH * stride, self._farthest(inside, side))
        return Limit(distance, inside, is_cut_short=True)

    def _has_height(self, expected: float, side: int) -> bool:
        """Return whether the height at the first trial is as expected, by ever dearer estimates."""
        cost = self.cost
        trial = self._first_trials[side]
        tolerance = POOR * self.goal
        step, foreseen = cost.step(trial, cost.slopes, self.index)
        if abs(self._height(foreseen) - expected) <= tolerance:
            return True
        if trial.cost - foreseen <= self._accuracy:
            return False

        # The ray has left a curved valley, so the estimate is made again from the valley's floor.
        nearer = cost.at(trial.change + step)
        if nearer.cost < trial.cost:
            self._first_trials[side] = nearer
            if abs(self._foreseen_height(nearer) - expected) <= tolerance:
                return True
        station = self._descended(self._first_trials[side])
        self._first_stations[side] = station
        return abs(station.height - expected) <= tolerance

    def _station(self, side: int, distance: float, start: Vector) -> Station:
        """Return the point of the profile at a distance; infinitely high if the model fails."""
        trial = self._first_trials.pop(side, None)
        if side in self._first_stations:
            return self._first_stations.pop(side)
        start[self.index] = side * distance
        try:
            return self._descended(trial or self.cost.at(start))
        except FAILURES:
            return Station(distance, np.inf, start)

    def _descended(self, trial: Trial) -> Station:
        """Return the point of the profile that a descent from a trial finds."""
        ceiling = self.minimum + self.curvature * (_FAR_TOO_HIGH * self.goal) ** 2
        change, least = self.cost.descend(trial, self.index, self._accuracy, ceiling)
        if least < min(self._lowest, self.minimum - _LOWER * self.curvature * self.variance):
            # A descent ends on a forecast, and only a solve can prove a better fit.
            proven = self.cost.at(change).cost
            if proven < self.minimum - _LOWER * self.curvature * self.variance:
                self._lowest = proven
                self.better = change
        return Station(abs(change[self.index]), self._height(least), change)

    def _farthest(self, inside: Station, side: int) -> float:
        """Return the distance of the longest step outwards from a point."""
        wanted = side * max(_GROWTH * inside.distance, self.goal)
        reached = self.cost.within_reach(np.full(len(self.ray), wanted), inside.change)
        return float(abs(reached[self.index]))

    def _is_level(self, earlier: Station, later: Station, side: int) -> bool:
        """Return whether the profile has levelled off below its goal."""
        if earlier.distance == 0 or later.distance < self._farthest(earlier, side):
            return False
        return abs(later.height - earlier.height) <= _LEVEL * (self.goal - later.height)

    def _foreseen_height(self, trial: Trial) -> float:
        """Return the height after the others are fitted again with the derivative of the fit."""
        _, foreseen = self.cost.step(trial, self.cost.slopes, self.index)
        return self._height(foreseen)

    def _height(self, cost: float) -> float:
        return float(np.sqrt(max(cost - self.minimum, 0.0) / self.curvature))

    @property
    def _accuracy(self) -> float:
        return _ACCURACY * self.curvature * self.goal**2


def _extrapolated(before: Station, last: Station, distance: float) -> Vector:
    """Return where the valley is expected at a distance.

    Where the profile flattens, the number loses its effect, and the others have less to make up
    for. They therefore move in step with the height that the last point foretells.
    """
    flattening = 0.0
    if 0 < last.height < last.distance:
        flattening = 1 / last.height - 1 / last.distance
    distances = np.array([before.distance, last.distance, distance])
    behind, ahead = np.diff(distances / (1 + flattening * distances))
    return np.asarray(last.change + ahead / behind * (last.change - before.change))


def _secant(first: Station, second: Station, goal: float) -> float:
    """Return the distance at which the height would reach its goal; infinite if it never would.

    The secant joins the reciprocals of height and distance. That is exact where the readings are
    linear in a number or in its reciprocal, as they often are in a resistance.
    """
    inverse_height = 1 / np.float64(second.height)
    slope = 1.0
    if first.distance > 0:
        run = inverse_height - 1 / np.float64(first.height)
        slope = (1 / second.distance - 1 / first.distance) / run
    inverse = 1 / second.distance + slope * (1 / goal - inverse_height)
    return float(1 / inverse) if slope > 0 and inverse > 0 else np.inf
