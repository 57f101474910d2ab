"""Where the parameter may go."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from inverse_fem.core.errors import InputError
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.parallel import anywhere
from inverse_fem.core.spaces import ProductSpace, Vector
from inverse_fem.noise import Point
from inverse_fem.noise.agreement import agreed

type Bounds = Sequence[Any] | Mapping[str, Sequence[Any]]
"""Bounds are a pair (lower, upper), or such a pair for each named unknown."""

LEAST_SHARE = 0.1
"""No step takes a positive entry below this share of its value, so none ever reaches zero."""


class Constraints:
    """Bounds, positivity and a ball around the start, all kept by projection. Collective.

    Attributes:
        start: x₀, the initial guess moved inside the bounds.
        lower: The lower bound of each entry, or −∞.
        upper: The upper bound of each entry, or ∞.
    """

    def __init__(
        self, model: ForwardModel, bounds: Any, initial: Vector, radius: float | None
    ) -> None:
        self._space = space = model.parameter_space
        self._positive = model.positive if model.positive.any() else None
        self._radius = radius
        self._bounded = bounds is not None

        initial = agreed(model, space, initial, "the initial guess")
        if anywhere(space.comm, ~np.isfinite(initial).all()):
            raise InputError("the initial guess has values that are not finite")
        if anywhere(space.comm, (initial[model.positive] <= 0).any()):
            raise InputError("this model needs an initial guess that is positive everywhere")

        self.lower, self.upper = _limits(model, bounds)
        if anywhere(space.comm, ~np.all(self.lower <= self.upper)):
            raise InputError("a lower bound is above its upper bound, or is not a number")
        least = np.where(model.positive, 0.0, -np.inf)
        if anywhere(space.comm, (self.upper <= least).any()):
            raise InputError("this model needs positive parameters, but an upper bound is not")
        self.start: Vector = np.clip(initial, self.lower, self.upper)

    def project(self, x: Vector, previous: Vector, *, ball: bool = True) -> Vector:
        """A feasible point near x, for a step from ``previous``."""
        if self._positive is not None:
            x = np.where(self._positive, np.maximum(x, LEAST_SHARE * previous), x)
        if self._bounded:
            x = np.clip(x, self.lower, self.upper)
        if ball and self._radius is not None:
            distance = self._space.norm(x - self.start)
            if distance > self._radius:
                x = self.start + (x - self.start) * (self._radius / distance)
        return x

    def free(self, point: Point, descent: Vector | None = None) -> Vector | None:
        """0 for entries that the gradient presses against a bound, else 1; None if none is.

        ``descent`` is minus the gradient; by default the misfit's.
        """
        if not self._bounded:
            return None
        descent = point.descent if descent is None else descent
        held = np.where(descent < 0, point.x <= self.lower, point.x >= self.upper)
        return 1.0 - held if anywhere(self._space.comm, held.any()) else None


def _limits(model: ForwardModel, bounds: Any) -> tuple[Vector, Vector]:
    space = model.parameter_space
    if bounds is None:
        return np.broadcast_to(-np.inf, space.size), np.broadcast_to(np.inf, space.size)
    if isinstance(bounds, dict) and isinstance(space, ProductSpace):
        pairs = {name: _pair(bounds.get(name, (None, None))) for name in [*space.parts, *bounds]}
        lower, upper = ({name: pair[side] for name, pair in pairs.items()} for side in (0, 1))
    else:
        lower, upper = _pair(bounds)

    def limit(value: Any, name: str) -> Vector:
        return agreed(model, space, space.vector(value, name), name)

    return limit(lower, "the lower bound"), limit(upper, "the upper bound")


def _pair(bounds: Any) -> tuple[Any, Any]:
    if not isinstance(bounds, tuple | list) or len(bounds) != 2:
        raise InputError("bounds must be a pair (lower, upper), with None for an open side")
    lower, upper = bounds
    return -np.inf if lower is None else lower, np.inf if upper is None else upper
