"""The ends of fits from several starts: which is best, and which others are rivals.

Ends are compared by their cost, which is −2 log of the likelihood times the prior. Noise that is
not stated is estimated from each end. An outlier costs as much as a reading at the limit.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from inverse_fem.core.parallel import total
from inverse_fem.core.result import Result, Rival, State
from inverse_fem.core.spaces import Vector
from inverse_fem.methods.driver import Outcome
from inverse_fem.methods.most_probable.density import GaussianPrior
from inverse_fem.methods.reach import SOLVER_ERROR
from inverse_fem.noise import Misfit

_SAME_COST = 0.01
"""Of ends whose costs differ by less, the first that has converged is taken."""

_SAME_PLACE = 0.3
"""Ends within this many deviations of each other, in every number, are one minimum."""

_SAME_VALUE = 1e-5
"""Values that agree to this share are the same, however small their deviation is."""

_ABOUT_AS_WELL = 6.0
"""A minimum whose cost is higher by less than this is at least a twentieth as likely."""


@dataclass(frozen=True)
class End:
    """This is where the fit from one start ended. Ranks can send it to their copies.

    Attributes:
        index: Which start it was.
        cost: −2 log of the likelihood times the prior, up to a constant.
        chance: The rise of the cost that the noise could explain.
        converged: Whether the end is a minimum.
        values: The numbers, whole on every rank.
        std: Their classical deviations.
        first_state: The state before the first step.
        last_state: The state at the end.
    """

    index: int
    cost: float
    chance: float
    converged: bool
    values: Vector
    std: Vector
    first_state: State
    last_state: State

    def is_at(self, other: "End") -> bool:
        """Return whether the other end is the same minimum."""
        deviations = np.nan_to_num(np.minimum(self.std, other.std), posinf=np.inf)
        allowed = _SAME_PLACE * deviations + _SAME_VALUE * np.abs(self.values)
        return bool(np.all(np.abs(other.values - self.values) <= allowed))


def end_of(index: int, outcome: Outcome, misfit: Misfit, first_state: State) -> End | None:
    """Return the end of a fit, judged by a misfit that all starts share. Collective."""
    result = outcome.result
    estimates = result.estimates
    if estimates is None:
        return None
    cost = _cost_of_readings(outcome, misfit)
    freedom = max(misfit.count - len(estimates.values), 1)
    spread = max(cost / freedom, 1.0) if result.noise_level else misfit.count / freedom
    return End(
        index=index,
        cost=cost + _cost_of_prior(result),
        chance=_ABOUT_AS_WELL * spread,
        converged=result.converged,
        values=np.array(estimates.values),
        std=np.array(estimates.std),
        first_state=first_state,
        last_state=result.state,
    )


def best_of(ends: Sequence[End | None]) -> End | None:
    """Return the end of least cost, or None if the model failed at every start."""
    reached = [end for end in ends if end is not None]
    if not reached:
        return None
    least = min(end.cost for end in reached)
    equals = [end for end in reached if end.cost <= least + _SAME_COST]
    return next((end for end in equals if end.converged), equals[0])


def with_rivals(result: Result, best: End, ends: Sequence[End | None]) -> Result:
    """Return the result with the other minima, and a note on where the starts led."""
    assert result.estimates is not None
    converged = [end for end in ends if end is not None and end.converged and end is not best]
    groups = [[best]]
    for end in converged:
        group = next((group for group in groups if group[0].is_at(end)), None)
        if group is None:
            groups.append([end])
        else:
            group.append(end)

    rivals = [
        Rival(
            values=dict(zip(result.estimates.names, end.values.tolist(), strict=True)),
            residual=end.last_state.history[-1].residual,
            excess=end.cost - best.cost,
            fits_as_well=bool(end.cost - best.cost < best.chance),
            starts=1 + len(others),
        )
        for end, *others in groups[1:]
    ]
    rivals.sort(key=lambda rival: round(rival.excess / _SAME_COST))
    elsewhere = sum(rival.starts for rival in rivals)
    failed = len(ends) - len(groups[0]) - elsewhere
    remark = f"of {len(ends)} starts, {len(groups[0])} led here"
    if elsewhere:
        remark += f", {elsewhere} to another minimum"
    if failed:
        remark += f", {failed} to no minimum"
    return result.replacing(rivals=tuple(rivals), remarks=(*result.remarks, remark))


def doubting_rivals(result: Result) -> Result:
    """Add a doubt if a rival fits about as well, and lies outside the result's limits."""
    estimates = result.estimates
    for rival in result.rivals:
        assert estimates is not None
        values = np.array(list(rival.values.values()))
        is_inside = (np.asarray(estimates.low) <= values) & (values <= np.asarray(estimates.high))
        if rival.fits_as_well and not is_inside.all():
            place = estimates.in_words(rival.values)
            return result.doubting(
                f"another minimum fits about as well, and lies outside the limits: {place}"
            )
    return result


def _cost_of_readings(outcome: Outcome, misfit: Misfit) -> float:
    result = outcome.result
    space = misfit.data_space
    outliers = np.zeros(space.size, dtype=bool) if result.set_aside is None else result.set_aside
    limit = 0.0 if outcome.task.robust is None else outcome.task.robust.limit
    cost = limit**2 * float(total(space.comm, outliers.sum()))
    if result.noise_level:
        assert outcome.response is not None
        deviation = result.noise_level / outcome.response.misfit.unit_noise_level()
        return cost + (result.residual / deviation) ** 2

    residual = misfit.weigh(np.where(outliers, 0.0, misfit.data - result.fitted))
    data = misfit.weigh(misfit.data)
    for kind in misfit.kinds().values():
        count, kept = total(space.comm, [kind.sum(), (kind & ~outliers).sum()])
        size = max(space.norm(kind * residual), SOLVER_ERROR * space.norm(kind * data))
        if size > 0 and kept > 0:
            cost += count * np.log(size**2 / kept) + kept
    return float(cost)


def _cost_of_prior(result: Result) -> float:
    assumptions = result.assumptions
    if assumptions is None or assumptions.prior is None:
        return 0.0
    space = result.model.parameter_space
    prior = GaussianPrior(space, assumptions.prior, assumptions.start)
    offset = prior.latent(result.vector) - prior.mean
    return float(space.pair(prior.precision(offset), offset))
