"""Weights for the penalties of several unknowns, so that their units do not matter.

Each unknown gets a natural step: the change of it alone, along its gradient, that would move the
readings by as much as the residual, shortened until the linearisation holds. Its penalty is then
scaled to give that step the norm 1. This is Marquardt's scaling by the sensitivities, by blocks.
It asks only the model, so it works from a start of zero too.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.errors import SolveError
from inverse_fem.core.metric import Metric
from inverse_fem.core.parallel import anywhere, total
from inverse_fem.core.spaces import Vector, part_masks
from inverse_fem.methods.protocol.situation import Situation
from inverse_fem.noise import Point

_LINEAR_ENOUGH = 0.5
"""The change of the readings may miss the linearisation's by this share."""

_SHRINK = 0.25
"""A step that is not linear enough is shortened by this factor."""

_TRIALS = 10
"""If a millionth of the step is still not linear, the sensitivity is mere rounding."""


def balance(at: Situation) -> Situation:
    """Return the situation with a balanced metric. Collective.

    The sizes are measured once, and kept in the state. An unknown that has no effect yet, as a
    conductivity while the source is zero, stays where it is, and is measured at a later step.
    """
    unknowns = list(part_masks(at.point.parameter_space).values())
    if len(unknowns) == 1:
        return at

    sizes = list(at.state.sizes or [0.0] * len(unknowns))
    scales = np.zeros(len(at.point.x))
    for index, entries in enumerate(unknowns):
        sizes[index] = sizes[index] or _natural_size(at, entries)
        scales[entries] = sizes[index]
    state = replace(at.state, sizes=tuple(sizes))
    return replace(at, metric=_Balanced(at.metric, scales), state=state)


def steepest_descent(at: Situation, entries: NDArray[np.bool_]) -> Vector:
    """Return R⁻¹J*r for some of the entries alone. Collective."""
    descent = at.restrict(entries * at.point.descent)
    return at.restrict(entries * at.metric.solve(descent))


def _natural_size(at: Situation, entries: NDArray[np.bool_]) -> float:
    """Return the norm in R of one unknown's natural step, or 0 if the unknown has no effect."""
    point = at.point
    direction = steepest_descent(at, entries)
    squared_norm = point.parameter_space.pair(point.descent, direction)
    if squared_norm <= 0:
        return 0.0
    image = point.apply(direction)
    effect = point.data_space.norm(image)

    length = at.history[0].residual / effect
    for _ in range(_TRIALS):
        if _is_linear(at, length * direction, length * image):
            return float(length * np.sqrt(squared_norm))
        length *= _SHRINK
    return 0.0


def _is_linear(at: Situation, move: Vector, image: Vector) -> bool:
    """Return whether the readings follow the linearisation over a move, whose image is J·move."""
    point = at.point
    norm = point.data_space.norm
    x = at.constraints.project(point.x + move, point.x, ball=False)
    if anywhere(point.parameter_space.comm, np.any(x != point.x + move)):
        image = point.apply(x - point.x)
    trial = Point(point.misfit, x)
    try:
        trial.evaluate()
    except SolveError:
        return False
    return norm(point.residual - trial.residual - image) <= _LINEAR_ENOUGH * norm(image)


class _Balanced(Metric):
    """This is S⁻¹RS⁻¹ for a diagonal S. Entries whose scale is 0 are held."""

    def __init__(self, metric: Metric, scales: Vector) -> None:
        super().__init__(metric.space)
        self.null_space = [
            direction
            for direction in metric.null_space
            if total(metric.space.comm, np.abs(direction) @ scales)
        ]
        self._metric = metric
        self._scales = scales
        self._inverse = 1 / np.where(scales > 0, scales, np.inf)

    def apply(self, x: Vector) -> Vector:
        return self._inverse * self._metric.apply(self._inverse * x)

    def solve(self, dual: Vector) -> Vector:
        self._metric.accuracy = self.accuracy
        return self._scales * self._metric.solve(self._scales * dual)
