"""Where the parameter may go."""

from collections.abc import Mapping, Sequence

import numpy as np

from inverse_fem.core.complex import completed
from inverse_fem.core.errors import InputError
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.parallel import anywhere
from inverse_fem.core.spaces import ProductSpace, Vector, VectorLike
from inverse_fem.noise import Point
from inverse_fem.noise.agreement import agreed

type Sides = Sequence[VectorLike | None]
"""The sides of bounds are a pair (lower, upper), with None for an open side."""

type Bounds = Sides | Mapping[str, Sides]
"""Bounds are one such pair, or a pair for each named unknown."""

LEAST_SHARE = 0.1
"""No step takes a positive entry below this share of its value, so none ever reaches zero."""


class Constraints:
    """These are bounds, positivity and a ball around the start, kept by projection. Collective.

    Attributes:
        start: x₀, the initial guess moved inside the bounds.
        lower: The lower bound of each entry, or −∞.
        upper: The upper bound of each entry, or ∞.
    """

    def __init__(
        self, model: ForwardModel, bounds: Bounds | None, initial: Vector, radius: float | None
    ) -> None:
        space = model.parameter_space
        self._space = space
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
        """Return a feasible point near x, for a step from ``previous``; in the ball if ``ball``."""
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
        """Return 0 for entries that the gradient presses against a bound, and 1 for the others.

        Return None if no entry is pressed. ``descent`` is minus the gradient; by default the
        misfit's.
        """
        if not self._bounded:
            return None
        descent = point.descent if descent is None else descent
        held = np.where(descent < 0, point.x <= self.lower, point.x >= self.upper)
        return 1.0 - held if anywhere(self._space.comm, held.any()) else None


def _limits(model: ForwardModel, bounds: Bounds | None) -> tuple[Vector, Vector]:
    """Return the lower and the upper bound of each entry. Collective."""
    space = model.parameter_space
    if bounds is None:
        return np.broadcast_to(-np.inf, space.size), np.broadcast_to(np.inf, space.size)

    def limit(value: VectorLike, name: str, open_side: float) -> Vector:
        return agreed(model, space, completed(space, value, name, imag=open_side), name)

    if isinstance(bounds, dict) and isinstance(space, ProductSpace):
        lower, upper = _by_name(bounds, space)
    else:
        lower, upper = _sides(bounds)
    return limit(lower, "the lower bound", -np.inf), limit(upper, "the upper bound", np.inf)


def _by_name(bounds: Mapping[str, Sides], space: ProductSpace) -> tuple[VectorLike, VectorLike]:
    """Return all lower and all upper bounds by name. The space refuses a name that it lacks."""
    lower = {}
    upper = {}
    for name in [*space.parts, *bounds]:
        lower[name], upper[name] = _sides(bounds.get(name, (None, None)))
    return lower, upper


def _sides(bounds: object) -> tuple[VectorLike, VectorLike]:
    """Return the two sides of a pair, with infinity for an open one."""
    if not isinstance(bounds, tuple | list) or len(bounds) != 2:
        raise InputError("bounds must be a pair (lower, upper), with None for an open side")
    lower, upper = bounds
    return -np.inf if lower is None else lower, np.inf if upper is None else upper
