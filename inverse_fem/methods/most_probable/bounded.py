"""A Newton step of many unknowns that keeps within their bounds.

Cutting a step off at the bounds can spoil it, if the data ties the entries closely together. It is
then shortened on the quadratic model, the entries that have arrived are held, and the others are
solved for again (Lin and Moré, 1999).
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from inverse_fem.core.parallel import anywhere, largest
from inverse_fem.core.spaces import Operator, Space, Vector

_MOST_ROUNDS = 6
"""A step is solved for at most so often."""

_LENGTHS = (1.0, 0.25, 0.0625)
"""These shares of a step are tried, cut off at the bounds, before the share that meets none."""

_ENOUGH = 0.25
"""A cut step must gain this share of what its length would gain without the bounds."""


def bounded_step(
    space: Space,
    hessian: Operator,
    descent: Vector,
    free: Vector,
    room: tuple[Vector, Vector],
    solve: Callable[[Vector, Operator], Vector],
) -> Vector:
    """Return a step s within the bounds that lowers ½sᵀHs − gᵀs. Collective.

    Args:
        space: The space of the step.
        hessian: H.
        descent: g.
        free: 1 for the entries that may move, else 0.
        room: The least and the greatest step of each entry.
        solve: Solves with H for a right-hand side, on the entries that an operator keeps.
    """
    lower, upper = room
    step = np.zeros(space.size)
    for _ in range(_MOST_ROUNDS):
        direction = solve(descent, partial(np.multiply, free))

        # Find the share of the direction at which each entry meets its bound.
        ahead = np.where(direction < 0, lower, upper)
        shares = np.full(space.size, np.inf)
        np.divide(ahead - step, direction, out=shares, where=direction != 0)
        if not anywhere(space.comm, np.any(shares < 1)):
            return step + direction

        first = -float(largest(space.comm, -shares.min(initial=np.inf)))
        slope = space.pair(descent, direction)
        longer = [length for length in _LENGTHS if length > first]
        for length in [*longer, first]:
            reached = np.where(shares <= length, ahead, step + length * direction)
            image = hessian(reached - step)
            gain = space.pair(descent - image / 2, reached - step)
            if gain >= _ENOUGH * slope * length * (1 - length / 2):
                break
        step = reached
        descent = descent - image
        free = free * (shares > length)
    return step
