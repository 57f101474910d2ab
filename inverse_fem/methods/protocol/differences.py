"""Proof that a derivative is wrong, for a run that has stalled off its minimum.

The difference quotients to both sides must agree with each other, and not with the derivative.
At a kink or a jump, or in a solver's noise, they disagree with each other, and prove nothing.
"""

import numpy as np

from inverse_fem.core.errors import SolveError
from inverse_fem.core.numbers import Numbers, are_few
from inverse_fem.core.spaces import Vector, part_masks
from inverse_fem.methods.protocol.situation import Situation
from inverse_fem.noise import Point

_EFFECTS = (1e-2, 1e-4, 1e-6)
"""The differences are over moves that should change the readings by these shares of ‖r‖."""

_AGREEMENT = 0.01
"""Quotients to both sides that differ by less than this share measure the true derivative."""

_DISAGREEMENT = 0.1
"""A derivative that misses the true one by this share is wrong."""


def wrong_derivatives(at: Situation) -> list[str]:
    """Return the names of the numbers or unknowns whose derivative is proved wrong. Collective."""
    space = at.point.parameter_space
    if are_few(space):
        numbers = Numbers(space)
        directions = dict(zip(numbers.names, numbers.scatter(np.eye(len(numbers))), strict=True))
    else:
        gradient = space.riesz(at.point.descent)
        directions = {name: mask * gradient for name, mask in part_masks(space).items()}
    with np.errstate(all="ignore"):
        return [name for name, direction in directions.items() if _is_wrong(at.point, direction)]


def _is_wrong(point: Point, direction: Vector) -> bool:
    norm = point.data_space.norm
    tangent = point.apply(direction)
    if norm(tangent) == 0:
        return False
    for effect in _EFFECTS:
        step = effect * point.norm / norm(tangent)
        try:
            ahead = point.residual - Point(point.misfit, point.x + step * direction).residual
            behind = Point(point.misfit, point.x - step * direction).residual - point.residual
        except (SolveError, ArithmeticError, ValueError):
            continue
        if norm(ahead - behind) < _AGREEMENT * norm(ahead):
            return norm(ahead - step * tangent) > _DISAGREEMENT * norm(ahead)
    return False
