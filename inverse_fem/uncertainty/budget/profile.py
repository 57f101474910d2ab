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

from dataclasses import replace

import numpy as np

from inverse_fem.core.inputs import FAILURES
from inverse_fem.core.result import Result
from inverse_fem.core.spaces import Space, Vector
from inverse_fem.methods.algebra.dense import Spectrum
from inverse_fem.methods.least_squares.local import SOLVER_ERROR
from inverse_fem.methods.response import Response
from inverse_fem.uncertainty.budget.contribution import ProfileEnd, Total, budget_of
from inverse_fem.uncertainty.budget.cost import Cost
from inverse_fem.uncertainty.budget.valley import NEAR, Limit, Profile

_MOST_TESTED = 8
"""Of more numbers than this, the rest are tested only as long as poor limits keep turning up."""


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

    below = errors.half_width
    above = below.copy()
    ends = []
    for profile, (lower, upper) in zip(profiles, limits, strict=True):
        below[profile.index] = lower.reach(profile.goal)
        above[profile.index] = upper.reach(profile.goal)
        ends += [_end(estimates.names[profile.index], profile, side) for side in (lower, upper)]
    down, up = errors.reach(below, above)
    for profile in profiles:
        down[profile.index] = max(down[profile.index], cost.least[profile.index])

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
    budget = budget_of(result)
    if budget is not None:
        result = replace(budget, profile_ends=tuple(ends)).kept_on(result)
    return result.replacing(estimates=estimates).doubting(*_better_fit(response, profiles))


def _poor_profiles(cost: Cost, response: Response, errors: Total) -> list[Profile]:
    """Return the profiles of the numbers whose quadratic limits are poor. Collective."""
    root = Spectrum(cost.slopes.matrix).pseudo_inverse()
    inverse = root @ root.T
    deviations = np.sqrt(np.diag(inverse))
    goals = errors.half_width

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


def _notes_on(name: str, limits: tuple[Limit, Limit]) -> list[str]:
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


def _better_fit(response: Response, profiles: list[Profile]) -> list[str]:
    """Return a doubt if a profile has met a better fit than the one returned. Collective."""
    places = [profile.better for profile in profiles if profile.better is not None]
    if not places:
        return []
    values = response.physical(response.moved(places[0]))
    pairs = zip(response.numbers.names, values, strict=True)
    listed = ", ".join(f"{name} = {value:.5g}" for name, value in pairs)
    return [f"this is only a local minimum: the fit is better at {listed}, so start from there"]
