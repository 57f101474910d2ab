"""Limits from the profile of the cost, for numbers whose quadratic limits are poor.

The profile of a number is the least cost with that number held and the others fitted again. Its
*height* is the root of its rise above the minimum, scaled so that for a linear model it equals the
distance from the fitted value (Bates and Watts, "Nonlinear Regression Analysis", 1988, chapter 6).
A limit lies where the height reaches the half-width that the budget gives.

Solves are spent in three stages, and each is reached only if the one before leaves a doubt:

1. One forward solve, with all numbers changed, shows whether the model is linear over the limits.
2. A forward solve at a number's quadratic limit estimates the height there. The others are fitted
   again with the old derivative, which discounts a valley that is merely curved.
3. Secant steps follow the profile to each limit.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from inverse_fem.core.result import Result
from inverse_fem.core.spaces import Space, Vector
from inverse_fem.methods.algebra.dense import Spectrum
from inverse_fem.methods.least_squares.local import SOLVER_ERROR
from inverse_fem.methods.response import Response
from inverse_fem.uncertainty.budget.contribution import Total
from inverse_fem.uncertainty.budget.cost import FAILURES, Cost, Trial

_POOR = 0.1
"""A quadratic limit is poor if the height there is off by this share of the half-width.

Limits that are lopsided by this much miss the truth 5.4 times in 100.
"""

_LINEAR = 0.03
"""A model counts as linear if it leaves its tangent by less than this share of the tangent."""

_MOST_TESTED = 8
"""Of more numbers than this, the rest are tested only as long as poor limits keep turning up."""

_ACCURACY = 0.1
"""A step that gains less than this share of the rise to a limit is trusted without a solve."""

_NEAR = 0.06
"""Once the height is within this share of its goal, one more secant step gives the limit."""

_MOST_POINTS = 30
"""The search for one limit takes at most this many points of the profile."""

_GROWTH = 3.0
"""Each point is at most this many times as far from the fitted value as the one before."""

_LEVEL = 0.02
"""A profile has levelled off if a longest step closes less than this share of the gap."""

_FAR_TOO_HIGH = 2.0
"""A point at this many times the goal's height is not worth a descent, nor a secant."""

_SHORTEST = 0.01
"""If a step of this share of the distance passes the goal, the profile has met a wall."""

_LOWER = 0.25
"""A cost that is this much lower, in units of the noise's variance, belongs to a better fit."""


def with_profile_limits(result: Result, response: Response, errors: Total) -> Result:
    """Return the result with limits from profiles, where its own are poor. Collective."""
    estimates = result.estimates
    if estimates is None or not result.converged:
        return result
    with np.errstate(all="ignore"):
        cost = Cost(result, response)
        profiles = _poor_profiles(cost, response, errors)
        limits = [(profile.limit(-1), profile.limit(1)) for profile in profiles]
    cost.follow_the_fit()
    if not profiles:
        return result

    quadratic_down, quadratic_up = errors.reach()
    down, up = errors.reach()
    for profile, (lower, upper) in zip(profiles, limits, strict=True):
        index = profile.index
        shift = errors.shift[index]
        down[index] = np.clip(lower.change + min(shift, 0.0), cost.least[index], 0.0)
        up[index] = max(upper.change + max(shift, 0.0), 0.0)
        if lower.is_cut_short:
            down[index] = max(min(down[index], quadratic_down[index]), cost.least[index])
        if upper.is_cut_short:
            up[index] = max(up[index], quadratic_up[index])
        if lower.is_open:
            down[index] = cost.least[index]
        if upper.is_open:
            up[index] = cost.greatest[index]

    names = [estimates.names[profile.index] for profile in profiles]
    notes = [f"the limits of {', '.join(names)} come from a profile of the misfit"]
    for name, sides in zip(names, limits, strict=True):
        notes += _notes_on(name, sides)
    estimates = replace(
        estimates,
        low=response.physical(response.moved(down)),
        high=response.physical(response.moved(up)),
        notes=(*estimates.notes, *notes),
    )
    return result.replacing(estimates=estimates).doubting(*_better_fit(response, profiles))


@dataclass(frozen=True)
class _Limit:
    """This is one end of a profile's interval.

    Attributes:
        change: The change of z to the limit, or to the last point if the limit was not found.
        is_open: Whether the height stays below its goal as far as the number can go.
        is_cut_short: Whether the search ended below the goal, as when the model fails.
    """

    change: float
    is_open: bool = False
    is_cut_short: bool = False


@dataclass(frozen=True, eq=False)
class _Station:
    """This is a point of a profile: its distance from the fit, its height, and all of its z."""

    distance: float
    height: float
    change: Vector


@dataclass(eq=False)
class _Profile:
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
    _first_stations: dict[int, _Station] = field(default_factory=dict)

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
                if is_whole and _is_linear(cost, trial, self.goal * np.sqrt(self.curvature)):
                    return False
                if not self._has_height(self._foreseen_height(linear), side):
                    return True
            except FAILURES:
                return True
        return False

    def limit(self, side: int) -> _Limit:
        """Return the lower limit for the side −1, and the upper one for 1.

        A point that is too high may only have lost the valley. It therefore shortens the next
        step, but starts no descent and bars no later step.
        """
        cost = self.cost
        room = abs((cost.greatest if side > 0 else cost.least)[self.index])
        if room == 0:
            return _Limit(0.0)
        inside = _Station(0.0, 0.0, cost.fitted.change)
        direction = side * self.ray
        distance = self._farthest(inside, side)
        for _ in range(_MOST_POINTS):
            station = self._station(side, distance, inside, direction)
            guess = _secant(inside, station, self.goal)
            stride = distance - inside.distance
            if abs(station.height / self.goal - 1) <= _NEAR and guess <= (1 + 2 * _NEAR) * distance:
                return _Limit(side * min(guess, room))

            if station.height > self.goal:
                if stride <= _SHORTEST * distance:
                    return _Limit(side * distance, is_cut_short=np.isinf(station.height))
                is_credible = station.height <= _FAR_TOO_HIGH * self.goal and guess < distance
                distance = guess if is_credible else inside.distance + stride / 2
                continue

            if distance >= room or self._is_level(inside, station, side):
                return _Limit(side * distance, is_open=True)
            direction = (station.change - inside.change) / stride
            inside = station
            distance = min(guess, distance + _GROWTH * stride, self._farthest(inside, side))
        return _Limit(side * distance, is_cut_short=True)

    def _has_height(self, expected: float, side: int) -> bool:
        """Return whether the height at the first trial is as expected, by ever dearer estimates."""
        cost = self.cost
        trial = self._first_trials[side]
        tolerance = _POOR * self.goal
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

    def _station(self, side: int, distance: float, inside: _Station, direction: Vector) -> _Station:
        """Return the point of the profile at a distance; infinitely high if the model fails.

        Args:
            side: The sign of the number's change.
            distance: Its size.
            inside: The last point below the goal.
            direction: The change of all z for a unit of distance, along which the valley ran there.
        """
        trial = self._first_trials.pop(side, None)
        if side in self._first_stations:
            return self._first_stations.pop(side)
        ahead = inside.change + (distance - inside.distance) * direction
        start = self.cost.within_reach(ahead, inside.change)
        start[self.index] = side * distance
        try:
            return self._descended(trial or self.cost.at(start))
        except FAILURES:
            return _Station(distance, np.inf, start)

    def _descended(self, trial: Trial) -> _Station:
        """Return the point of the profile that a descent from a trial finds."""
        ceiling = self.minimum + self.curvature * (_FAR_TOO_HIGH * self.goal) ** 2
        change, least = self.cost.descend(trial, self.index, self._accuracy, ceiling)
        if least < min(self._lowest, self.minimum - _LOWER * self.curvature * self.variance):
            # A descent ends on a forecast, and only a solve can prove a better fit.
            proven = self.cost.at(change).cost
            if proven < self.minimum - _LOWER * self.curvature * self.variance:
                self._lowest = proven
                self.better = change
        return _Station(abs(change[self.index]), self._height(least), change)

    def _farthest(self, inside: _Station, side: int) -> float:
        """Return the distance of the longest step outwards from a point."""
        wanted = side * max(_GROWTH * inside.distance, self.goal)
        reached = self.cost.within_reach(np.full(len(self.ray), wanted), inside.change)
        return float(abs(reached[self.index]))

    def _is_level(self, earlier: _Station, later: _Station, side: int) -> bool:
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


def _secant(first: _Station, second: _Station, goal: float) -> float:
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


def _poor_profiles(cost: Cost, response: Response, errors: Total) -> list[_Profile]:
    """Return the profiles of the numbers whose quadratic limits are poor. Collective."""
    root = Spectrum(cost.slopes.matrix).pseudo_inverse()
    inverse = root @ root.T
    deviations = np.sqrt(np.diag(inverse))
    goals = errors.quantile * np.sqrt(errors.variance)

    # The limits of exact data are as narrow as the errors of the solvers, which are no curvature.
    rises = goals / deviations
    has_limits = np.isfinite(rises) & (rises > SOLVER_ERROR * cost.size_of_data())
    if not has_limits.any():
        return []
    suspects = _suspects(cost, root, np.where(has_limits, rises, 0.0))

    _, minimum = cost.step(cost.fitted, cost.slopes, None)
    poor = []
    passed = 0
    for index in suspects:
        profile = _Profile(
            cost=cost,
            index=index,
            goal=goals[index],
            ray=inverse[index] / inverse[index, index],
            curvature=1 / inverse[index, index],
            minimum=minimum,
            variance=response.covariance[index, index],
        )
        if profile.is_poor():
            poor.append(profile)
        else:
            passed += 1
        if passed == _MOST_TESTED:
            break
    return sorted(poor, key=lambda profile: profile.index)


def _suspects(cost: Cost, root: Vector, rises: Vector) -> list[int]:
    """Return the numbers to test, the most suspect first; none if the model is linear. Collective.

    Args:
        cost: The cost of the fit.
        root: The change of z for each unit change of the weighted readings, as columns.
        rises: The change of the weighted readings out to each number's limit; 0 if it has none.
    """
    candidates = np.flatnonzero(rises)
    if len(candidates) == 1:
        return candidates.tolist()

    # Each direction of the fit takes part, with a sign and a size that follow no pattern.
    lots = Space((root.shape[1],)).random(0)
    change = root @ (rises.max() * (np.sign(lots) + lots / 4))
    ahead = cost.within_reach(change, cost.fitted.change)
    behind = cost.within_reach(-change, cost.fitted.change)
    try:
        trial = cost.at(np.where(np.abs(ahead) >= np.abs(behind), ahead, behind))
    except FAILURES:
        return candidates.tolist()
    if _is_linear(cost, trial, rises.max()):
        return []

    bend = cost.coordinates(_bend(cost, trial), cost.slopes)
    displaced = np.abs(root[:, : len(bend)] @ bend) / np.linalg.norm(root, axis=1)
    return sorted(candidates.tolist(), key=lambda index: -displaced[index])


def _bend(cost: Cost, trial: Trial) -> Vector:
    """Return the part of a trial's weighted residual that the linearised fit does not foresee."""
    return trial.residual - cost.linearised_at(trial.change).residual


def _is_linear(cost: Cost, trial: Trial, rise: float) -> bool:
    """Return whether a trial's bend is small beside this change of the weighted readings."""
    return cost.norm(_bend(cost, trial)) <= _LINEAR * rise


def _notes_on(name: str, limits: tuple[_Limit, _Limit]) -> list[str]:
    """Return a note on each limit of a number that its profile does not close."""
    notes = []
    for side, limit in zip(("lower", "upper"), limits, strict=True):
        if limit.is_open:
            notes.append(f"the data sets no {side} limit on {name} within its range")
        if limit.is_cut_short:
            notes.append(
                f"the {side} limit of {name} may lie farther out than is shown: "
                "the model could not be fitted beyond it"
            )
    return notes


def _better_fit(response: Response, profiles: list[_Profile]) -> list[str]:
    """Return a doubt if a profile has met a better fit than the one returned. Collective."""
    places = [profile.better for profile in profiles if profile.better is not None]
    if not places:
        return []
    values = response.physical(response.moved(places[0]))
    pairs = zip(response.numbers.names, values, strict=True)
    listed = ", ".join(f"{name} = {value:.5g}" for name, value in pairs)
    return [f"this is only a local minimum: the fit is better at {listed}, so start from there"]
