"""How lopsided the limits are that large uncertain inputs give.

A profile suits errors that add to the readings. An input need not: a flux that is off by a share
changes a fitted conductivity by that same share, however curved the readings are in it. So the
numbers and the inputs are moved together, to where the linearised fit foresees the same readings.
What the readings change there all the same gives the skew.

A *skew* κ turns a quadratic reach R into the distances 1/(1/R − κ) upwards and 1/(1/R + κ)
downwards. That is exact where the readings are linear in a number or in its reciprocal.
"""

from collections.abc import Sequence

import numpy as np

from inverse_fem.core.inputs import FAILURES
from inverse_fem.core.spaces import Vector
from inverse_fem.methods.response import Response
from inverse_fem.uncertainty.budget.contribution import Contribution, Total
from inverse_fem.uncertainty.budget.cost import Cost
from inverse_fem.uncertainty.budget.valley import POOR

_MOST_TESTED = 8
"""At most this many numbers are tested, those that the inputs move most."""


def skews_of_inputs(
    cost: Cost, response: Response, inputs: Sequence[Contribution], errors: Total
) -> Vector:
    """Return the skew that the inputs give each number, or 0 where it is slight. Collective."""
    skews = np.zeros(len(response.x))
    if not inputs:
        return skews
    reaches = errors.quantile * np.sqrt(Total.of(inputs).variance)
    shares = np.abs(response.slopes() * reaches / response.physical(response.x))
    large = np.flatnonzero(np.isfinite(errors.half_width) & (shares > POOR))
    for index in large[np.argsort(-shares[large])][:_MOST_TESTED]:
        skew = _skew(cost, response, inputs, int(index), reaches[index])
        if abs(skew) * errors.half_width[index] > POOR:
            skews[index] = skew
    return skews


def distance(reach: float, skew: float) -> float:
    """Return how far a limit lies, for a skew towards it. It is infinite if nothing closes it."""
    inverse = 1 / reach - skew
    return 1 / inverse if inverse > 0 else np.inf


def _skew(
    cost: Cost, response: Response, inputs: Sequence[Contribution], index: int, reach: float
) -> float:
    """Return one number's skew, from the first side on which the model can be solved."""
    column = np.sum([source.covariance[index] for source in inputs], axis=0)
    for side in (1, -1):
        scale = side * reach / column[index]
        change = scale * column
        if np.any(cost.within_reach(change, cost.fitted.change) != change):
            continue
        try:
            miss = _miss(cost, response, inputs, index, scale)
        except FAILURES:
            continue
        height = reach + side * miss
        if height > 0:
            return side * (1 / height - 1 / reach)
    return 0.0


def _miss(
    cost: Cost, response: Response, inputs: Sequence[Contribution], index: int, scale: float
) -> float:
    """Return the change of a number that the readings show, where none is foreseen.

    The numbers move by ``scale`` times their covariance with that number, and the causes of the
    inputs by the most probable amounts that make up for it.
    """
    change = scale * np.sum([source.covariance[index] for source in inputs], axis=0)
    point = cost.at(change).point
    readings = point.linearization.value
    for source in inputs:
        assert source.directions is not None
        causes = -scale * response.changes_for(source.directions)[:, index]
        directions = source.directions
        if source.effects_on is not None:
            directions = source.effects_on(response.misfit.model, point.x)
        readings = readings + causes @ directions
    return float(response.changes_for(readings - cost.readings)[index])
