"""The budget of a fit, carried over to its predictions and to limits of another probability.

Noise reaches a prediction only through the fitted numbers. An error of the model also acts on it
directly. The two effects of one cause are added before they are squared, because they may cancel:
a wrong pumping rate spoils the fitted transmissivity, but hardly the drawdown that it predicts.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from inverse_fem.core.estimates import CONFIDENCE, BudgetLine
from inverse_fem.core.inputs import FAILURES
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.result import Result
from inverse_fem.core.spaces import Vector
from inverse_fem.methods.response import Response
from inverse_fem.uncertainty.budget.contribution import Budget, Contribution, Total, budget_of
from inverse_fem.uncertainty.budget.profile import with_profile_limits

_WIDER = 1.15
"""Limits that are too narrow by this factor hold the truth only 91 times in 100."""

_NAMED_SHARE = 0.05
"""A source is named as a cause of wider limits if it has this share of some squared error."""

_IN_EVERY_POSTERIOR = ("noise", "prior")
"""These lines of a budget are the ones that a posterior has by itself."""

type MeshError = tuple[Vector, Vector]
"""The mesh's error in some readings is an ``offset`` and ``directions``, as in ``Contribution``."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Target:
    """This is a prediction, linearised at the fitted values.

    Attributes:
        model: The model that gives the prediction.
        x: The fitted values, as a vector of that model.
        slopes: The derivative of this rank's readings by each z of the fit, as rows.
        mesh_error: The error of the readings at x that the mesh causes; None if it is not known.
        change_at: Returns how the readings change at another vector of the fitted model.
    """

    model: ForwardModel
    x: Vector
    slopes: Vector
    mesh_error: MeshError | None
    change_at: Callable[[Vector], Vector]


@dataclass(frozen=True, eq=False)
class Spread:
    """This is what a budget says of a prediction, for each of this rank's readings.

    Attributes:
        errors: The sum of all sources.
        lines: What each source adds, by its name.
        doubts: What the limits lack, one sentence each.
        below: How far the limits reach below the prediction, apart from any shift.
        above: How far they reach above it.
    """

    errors: Total
    lines: dict[str, BudgetLine]
    doubts: list[str]
    below: Vector
    above: Vector


def spread_of(budget: Budget, target: Target, probability: float) -> Spread:
    """Return the errors of a prediction. Collective."""
    lines = {}
    doubts = []
    parts = []
    for source in budget.contributions:
        variance = _variance(source.covariance, target.slopes)
        shift = np.broadcast_to(source.shift, len(target.slopes)) @ target.slopes
        checked = source.checked
        try:
            offset, directions = _direct_error(source, target)
        except FAILURES as error:
            checked = False
            doubts.append(
                f"the prediction's limits lack the direct effect of {source.name}: {error}"
            )
        else:
            shift = shift + offset
            if directions is not None:
                variance = _with_direct_effect(source, budget.response, target.slopes, directions)
        lines[source.name] = BudgetLine(np.sqrt(variance), shift, source.detail, checked)
        parts.append((variance, _freedom(source, target.slopes), shift))

    errors = Total.of_parts(parts, probability)
    half_width = errors.half_width
    return _skewed(Spread(errors, lines, doubts, half_width, half_width), budget, target)


def limits_of(result: Result, probability: float) -> tuple[Vector, Vector]:
    """Return the limits of all numbers from a result's budget, at any probability. Collective."""
    budget = budget_of(result)
    estimates = result.estimates
    assert budget is not None and estimates is not None
    if probability != CONFIDENCE:
        response = budget.response
        errors = Total.of(budget.contributions, probability)
        low, high = (response.physical(response.moved(change)) for change in errors.reach())
        quadratic = result.replacing(estimates=replace(estimates, low=low, high=high))
        estimates = with_profile_limits(quadratic, response, errors).estimates
        assert estimates is not None
    return np.asarray(estimates.low), np.asarray(estimates.high)


def narrower_than_the_budget(result: Result, subject: str) -> list[str]:
    """Return a warning if limits that leave out a result's budget are markedly too narrow.

    Args:
        result: The fit.
        subject: What leaves the budget out, as a plural such as "the draws".
    """
    budget = budget_of(result)
    if budget is None:
        return []
    response = budget.response
    errors = Total.of(budget.contributions)
    down, up = errors.reach()
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.maximum(-down, up) / (response.quantile * np.sqrt(np.diag(response.covariance)))
    wider = np.isfinite(ratios) & (ratios > _WIDER)
    if not wider.any():
        return []

    squared_error = errors.variance + errors.shift**2
    names = []
    for source in budget.contributions:
        part = np.diag(source.covariance) + np.square(source.shift)
        matters = np.any(wider & (part > _NAMED_SHARE * squared_error))
        if matters and source.name not in _IN_EVERY_POSTERIOR:
            names.append(source.name)
    lacking = ", ".join(names) or "the noise's correlation"
    warning = (
        f"{subject} take the model as exact and the noise as the fit did; the fit's own limits "
        f"also allow for {lacking}, and are up to {ratios[wider].max():.2g} times as wide"
    )
    return [warning]


def _variance(covariance: Vector, slopes: Vector) -> Vector:
    """Return the variance of each reading that a covariance of z causes."""
    return np.maximum(np.sum(slopes * (covariance @ slopes), axis=0), 0.0)


def _direct_error(source: Contribution, target: Target) -> tuple[Vector | float, Vector | None]:
    """Return a source's ``offset`` and ``directions`` in the prediction itself. Collective."""
    if source.effects_on is not None:
        return 0.0, np.asarray(source.effects_on(target.model, target.x))
    if source.offset is None:
        return 0.0, None
    if target.mesh_error is None:
        raise ValueError("no finer model gives this prediction")
    return target.mesh_error


def _with_direct_effect(
    source: Contribution, response: Response, slopes: Vector, direct: Vector
) -> Vector:
    """Return the variance from causes that act both directly and through the fit. Collective."""
    assert source.directions is not None
    changes = response.changes_for(source.directions)
    of_other_causes = _variance(source.covariance - changes.T @ changes, slopes)
    return np.asarray(of_other_causes + np.sum((direct - changes @ slopes) ** 2, axis=0))


def _freedom(source: Contribution, slopes: Vector) -> Vector:
    """Return each reading's degrees of freedom: the numbers', as far as it rests on each."""
    if source.freedom_of is not None:
        return source.freedom_of(slopes.T)
    weights = np.abs(np.diag(source.covariance))[:, None] * slopes**2
    inverse_freedom = np.ones(len(slopes)) / source.freedom
    with np.errstate(divide="ignore", invalid="ignore"):
        freedom = weights.sum(axis=0) / (inverse_freedom @ weights)
    return np.where(np.isnan(freedom), np.inf, freedom)


def _skewed(spread: Spread, budget: Budget, target: Target) -> Spread:
    """Stretch the limits to the predictions at the ends of the numbers' profiles. Collective.

    The data allows each such end, and so it allows what is predicted there. A prediction that is
    linear in the readings never reaches beyond its own limits at one.
    """
    response = budget.response
    deviation = np.sqrt(_variance(response.covariance, target.slopes))
    half_width = spread.above
    for end in budget.profile_ends:
        try:
            change = target.change_at(response.numbers.scatter(response.moved(end.change)))
        except FAILURES as error:
            spread.doubts.append(f"the prediction fails at a limit of {end.name}: {error}")
            continue

        # The budget may widen a prediction less than a number, and the bend is of second order.
        linear = end.deviations * deviation
        share = half_width / np.maximum(np.maximum(linear, half_width), np.finfo(float).tiny)
        below = np.maximum(spread.below, half_width + share**2 * (-change - linear))
        above = np.maximum(spread.above, half_width + share**2 * (change - linear))
        spread = replace(spread, below=below, above=above)
        if not end.is_closed:
            spread.doubts.append(
                f"the data leaves a limit of {end.name} open, so a prediction that grows with "
                "it may lie beyond its limits"
            )
    return replace(spread, doubts=list(dict.fromkeys(spread.doubts)))
