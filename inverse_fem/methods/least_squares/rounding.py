"""Columns of the Jacobian that are only the rounding errors of terms that cancel.

Least squares scales every column to length 1, so it would fit the noise with such a column. Its
size alone does not give it away, because a number that is tiny for now has as small an effect.
But a true column comes out the same when it is computed with other rounding errors.
"""

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.errors import SolveError
from inverse_fem.methods.least_squares.jacobian import Jacobian
from inverse_fem.methods.protocol.situation import Situation
from inverse_fem.noise import Point

_SUSPECT = 1e-6
"""A column is checked if doubling its number would change the readings by less than this share."""

_NUDGE = 1.234e-9
"""This relative change of a number changes the rounding errors, and no true column."""

_STRETCH = 0.7137
"""A direction of this length is rounded otherwise than a unit one, also in a linear model."""

_REPEATABLE = 0.05
"""A true column comes out the same to this share of its length."""


def rounding_columns(at: Situation, jacobian: Jacobian, magnitude: float) -> NDArray[np.bool_]:
    """Return a mask of the numbers whose effect on the readings is only rounding. Collective.

    Args:
        at: The point, with its bounds.
        jacobian: The Jacobian at that point.
        magnitude: The size of the weighted readings.
    """
    point = at.point
    numbers = jacobian.numbers
    x = numbers.gather(point.x)
    is_logarithm = numbers.gather(numbers.space.holds_logarithms().astype(float)) > 0
    sizes = np.where(is_logarithm | (x == 0), 1.0, np.abs(x))
    suspects = (jacobian.lengths > 0) & (jacobian.lengths * sizes <= _SUSPECT * magnitude)
    rounding = np.zeros(len(x), dtype=bool)
    if not suspects.any():
        return rounding

    nudged = point.x + numbers.scatter(_NUDGE * sizes * suspects)
    nearby = Point(point.misfit, at.constraints.project(nudged, point.x, ball=False))
    directions = numbers.scatter(_STRETCH * np.eye(len(x))[suspects])
    try:
        images = nearby.linearization.apply_many(directions)
    except SolveError:
        return rounding

    for index, image in zip(np.flatnonzero(suspects), images, strict=True):
        difference = point.misfit.weigh(image / _STRETCH - point.sensitivities[index])
        rounding[index] = point.data_space.norm(difference) > _REPEATABLE * jacobian.lengths[index]
    return rounding
