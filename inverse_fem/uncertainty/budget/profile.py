"""Limits from the profile of the cost, for numbers whose quadratic limits are poor.

The profile of a number is the least cost with that number held and the others fitted again. Its
*height* is the root of its rise above the minimum, scaled so that for a linear model it equals the
distance from the fitted value (Bates and Watts, "Nonlinear Regression Analysis", 1988, chapter 6).
It is followed until the height reaches the half-width that the noise and the prior give. The errors
of the model then widen those limits, with a skew of their own; see ``skew``.

Solves are spent in three stages, and each is reached only if the one before leaves a doubt:

1. One forward solve, with all numbers changed, shows whether the model is linear over the limits.
2. A forward solve at a number's quadratic limit estimates the height there. The others are fitted
   again with the old derivative, which discounts a valley that is merely curved.
3. Secant steps follow the profile to each limit.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from inverse_fem.core.inputs import FAILURES
from inverse_fem.core.result import Result
from inverse_fem.core.spaces import Space, Vector
from inverse_fem.methods.algebra.dense import Spectrum
from inverse_fem.methods.least_squares.local import SOLVER_ERROR
from inverse_fem.methods.response import Response
from inverse_fem.uncertainty.budget.contribution import Contribution, ProfileEnd, Total, budget_of
from inverse_fem.uncertainty.budget.cost import Cost
from inverse_fem.uncertainty.budget.skew import distance, skews_of_inputs
from inverse_fem.uncertainty.budget.valley import NEAR, Limit, Profile

_MOST_TESTED = 8
"""Of more numbers than this, the rest are tested only as long as poor limits keep turning up."""

_SIDES = {-1: "lower", 1: "upper"}
"""These words name the limit on each side."""

_OPEN = "the data sets no {} limit on {} within its range"
"""This is the note on a limit that nothing closes."""

_CUT_SHORT = (
    "the {} limit of {} may lie farther out than is shown: the model could not be fitted beyond it"
)
"""This is the doubt about a limit that the profile could not reach."""


def with_profile_limits(result: Result, response: Response, errors: Total) -> Result:
    """Return the result with limits from profiles, where its own are poor. Collective."""
    estimates = result.estimates
    if estimates is None or not result.converged:
        return result
    budget = budget_of(result)
    sources = () if budget is None else budget.contributions
    model_errors = [source for source in sources if source.directions is not None]
    inputs = [source for source in model_errors if source.offset is None]
    with np.errstate(all="ignore"):
        of_noise = np.maximum(1 - _shares(model_errors, errors), 0.0)
        cost = Cost(result, response)
        profiles = _poor_profiles(cost, response, errors.half_width * np.sqrt(of_noise))
        limits = [(profile.limit(-1), profile.limit(1)) for profile in profiles]
        input_skews = skews_of_inputs(cost, response, inputs, errors) * _shares(inputs, errors)
    cost.follow_the_fit()
    skewed = sorted({*(profile.index for profile in profiles), *np.flatnonzero(input_skews)})
    if not skewed:
        return result

    # Each source skews the limits by its share of the variance.
    half_width = errors.half_width
    reaches = {-1: half_width.copy(), 1: half_width.copy()}
    for side, reach in reaches.items():
        for index in np.flatnonzero(input_skews).tolist():
            reach[index] = distance(reach[index], side * input_skews[index])
    ends = []
    doubts = []
    for profile, sides in zip(profiles, limits, strict=True):
        index = profile.index
        for (side, reach), limit in zip(reaches.items(), sides, strict=True):
            reach[index] = _with_profile(reach[index], profile, limit, of_noise[index])
            ends.append(_end(estimates.names[index], profile, limit))
            if limit.is_cut_short:
                doubts.append(_CUT_SHORT.format(_SIDES[side], estimates.names[index]))

    down, up = errors.reach(reaches[-1], reaches[1])
    down[skewed] = np.maximum(down, cost.least)[skewed]
    notes = [
        _OPEN.format(_SIDES[side], estimates.names[index])
        for index in skewed
        for side, reach in reaches.items()
        if np.isinf(reach[index])
    ]
    estimates = replace(
        estimates,
        low=response.physical(response.moved(down)),
        high=response.physical(response.moved(up)),
        notes=(*estimates.notes, *notes),
        profiled=tuple(estimates.names[index] for index in skewed),
    )
    if budget is not None:
        result = replace(budget, profile_ends=tuple(ends)).kept_on(result)
    return result.replacing(estimates=estimates).doubting(*doubts, *_better_fit(response, profiles))


def _shares(sources: Sequence[Contribution], errors: Total) -> Vector:
    """Return the share of each number's variance that some sources cause."""
    if not sources:
        return np.zeros(len(errors.variance))
    return np.nan_to_num(Total.of(sources).variance / errors.variance)


def _with_profile(reach: float, profile: Profile, limit: Limit, share: float) -> float:
    """Return a reach after the skew of a profile, whose noise has a share of the variance."""
    found = limit.reach(profile.goal)
    if found == 0 or np.isinf(reach):
        return reach if found else 0.0
    skew = 1 / profile.goal - 1 / found

    # A wall in the profile takes nothing from the reach that the other sources have alone.
    return max(distance(reach, share * skew), found, reach * np.sqrt(1 - share))


def _poor_profiles(cost: Cost, response: Response, goals: Vector) -> list[Profile]:
    """Return the profiles of the numbers whose quadratic limits are poor. Collective."""
    root = Spectrum(cost.slopes.matrix).pseudo_inverse()
    inverse = root @ root.T
    deviations = np.sqrt(np.diag(inverse))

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
        profile = Profile(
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
    if cost.is_linear_at(trial, rises.max()):
        return []

    bend = cost.coordinates(cost.bend(trial), cost.slopes)
    displaced = np.abs(root[:, : len(bend)] @ bend) / np.linalg.norm(root, axis=1)
    return sorted(candidates.tolist(), key=lambda index: -displaced[index])


def _end(name: str, profile: Profile, limit: Limit) -> ProfileEnd:
    """Return what predictions need to know of a limit."""
    is_closed = not (limit.is_open or limit.is_cut_short)
    height = profile.goal
    if abs(limit.last.height / height - 1) <= NEAR:
        height = limit.last.height
    return ProfileEnd(name, limit.last.change, height / np.sqrt(profile.variance), is_closed)


def _better_fit(response: Response, profiles: list[Profile]) -> list[str]:
    """Return a doubt if a profile has met a better fit than the one returned. Collective."""
    places = [profile.better for profile in profiles if profile.better is not None]
    if not places:
        return []
    values = response.physical(response.moved(places[0]))
    pairs = zip(response.numbers.names, values, strict=True)
    listed = ", ".join(f"{name} = {value:.5g}" for name, value in pairs)
    return [f"this is only a local minimum: the fit is better at {listed}, so start from there"]
