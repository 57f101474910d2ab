"""All that a method may know when it takes a step or judges a point."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from inverse_fem.core.method_state import MethodState
from inverse_fem.core.metric import Metric
from inverse_fem.core.result import History
from inverse_fem.core.spaces import Vector
from inverse_fem.methods.constraints import Constraints
from inverse_fem.noise import Point

type Cache = dict[Callable[..., Any], Any]
"""A cache holds objects under the function or class that built them."""


@dataclass(frozen=True)
class Situation[S: MethodState]:
    """A step starts from here.

    Attributes:
        point: The misfit and its derivative at the present x.
        metric: The penalty's R.
        history: One record for each iterate so far.
        noise_level: δ, or 0 if it is unknown.
        constraints: Where x may go.
        anchor: d = x₀ − x if the penalty acts on the whole of x − x₀, else None.
        state: What the method's last step left for this one.
        run_cache: What ``once_per_run`` has built. Each situation hands it to the next.
    """

    point: Point
    metric: Metric
    history: History
    noise_level: float
    constraints: Constraints
    anchor: Vector | None
    state: S
    run_cache: Cache
    _point_cache: Cache = field(default_factory=dict, init=False)

    @property
    def iteration(self) -> int:
        """Return the number of steps taken."""
        return self.history[-1].iteration

    @property
    def centre(self) -> Vector:
        """Return the x₀ of a penalty on x − x₀: the mean that it states, or else the start."""
        mean = self.metric.mean
        start = self.constraints.start
        return start if mean is None else np.where(np.isnan(mean), start, mean)

    @cached_property
    def free(self) -> Vector | None:
        """Return 0 for entries that a bound holds, else 1; or None if none is held. Collective."""
        return self.constraints.free(self.point)

    def restrict(self, vector: Vector) -> Vector:
        """Return the vector with zeros for the entries that bounds hold. Collective."""
        return vector if self.free is None else self.free * vector

    def once_per_point[T](self, build: Callable[["Situation[S]"], T]) -> T:
        """Return ``build(self)``, built once, since judging and stepping often need the same."""
        return self._cached(self._point_cache, build)

    def once_per_run[T](self, build: Callable[["Situation[S]"], T]) -> T:
        """Return what ``build`` made at its first use in this run.

        A checkpoint does not store it, so it is only for what makes later steps cheaper.
        """
        return self._cached(self.run_cache, build)

    def _cached[T](self, cache: Cache, build: Callable[["Situation[S]"], T]) -> T:
        if build not in cache:
            cache[build] = build(self)
        built: T = cache[build]
        return built
