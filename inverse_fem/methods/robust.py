"""Fits that a few wild readings cannot ruin.

The fit is repeated with each reading weighted by how far it lies from the last one, in units of
the residuals' median size. That is an M-estimate by iteratively reweighted least squares. Readings
that still lie far off are then set aside, and the others are fitted as usual, so that the errors
and the stopping rules keep their meaning (Rousseeuw and Leroy, 1987).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.errors import require_range
from inverse_fem.core.parallel import largest
from inverse_fem.core.spaces import Vector, part_masks
from inverse_fem.methods.misfit import Misfit, Point

_MEDIAN_OF_NOISE = 0.6745
"""That of the size of a standard normal number."""

_MOST_PASSES = 12

_SETTLED = 0.1
"""The weights have settled when none changes by more."""

_LEAST_SCALE = 1e-7
"""As a share of the readings: residuals below it are the error of the model's solvers."""


@dataclass(frozen=True, kw_only=True)
class Robust(ABC):
    """A misfit that grows more slowly than the square.

    Attributes:
        limit: A reading further than this many deviations from the robust fit is set aside.
    """

    limit: float = 4.0

    def __post_init__(self) -> None:
        require_range("limit", self.limit)

    @abstractmethod
    def weights(self, sizes: Vector) -> Vector:
        """ρ′(z)/z, for residuals of so many deviations."""

    def wild_readings(
        self, start: Point, noise: float, fit: Callable[[Misfit, Vector], Vector]
    ) -> NDArray[np.bool_]:
        """Those to set aside. Collective.

        Args:
            noise: The stated deviation of a weighted reading, or 0.
            fit: From a misfit and the last parameter to the next.
        """
        misfit, point = start.misfit, start
        weights = self.weights(_sizes(point, noise))
        for _ in range(_MOST_PASSES):
            point = Point(misfit, fit(misfit.reweighted(np.sqrt(weights)), point.x))
            sizes = _sizes(point, noise)
            last, weights = weights, self.weights(sizes)
            if largest(misfit.data_space.comm, np.abs(weights - last).max(initial=0)) <= _SETTLED:
                break
        return sizes > self.limit


@dataclass(frozen=True)
class Huber(Robust):
    """Squares up to ``threshold`` deviations, and sizes beyond (Huber, 1964)."""

    threshold: float = 1.345

    def __post_init__(self) -> None:
        super().__post_init__()
        require_range("threshold", self.threshold)

    def weights(self, sizes: Vector) -> Vector:
        return self.threshold / np.maximum(sizes, self.threshold)


@dataclass(frozen=True)
class StudentT(Robust):
    """The likelihood of Student's t with ``freedom`` degrees. The wildest readings count least."""

    freedom: float = 4.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_range("freedom", self.freedom)

    def weights(self, sizes: Vector) -> Vector:
        return self.freedom / (self.freedom + sizes**2)


def _sizes(point: Point, noise: float) -> Vector:
    """Each residual over the deviation of its kind: the stated one, or what the median shows."""
    misfit, comm = point.misfit, point.data_space.comm
    _ = point.norm
    weighted = np.abs(misfit.data / misfit.deviations)
    sizes = np.nan_to_num(np.abs(misfit.data - point.linearization.value) / misfit.deviations)
    for kind in part_masks(misfit.model.data_space).values():
        chosen = kind & misfit.present
        residuals, readings = (np.concatenate(comm.allgather(a[chosen])) for a in (sizes, weighted))
        if len(residuals):
            least = max(noise, _LEAST_SCALE * np.median(readings), np.finfo(float).tiny)
            sizes[kind] /= max(np.median(residuals) / _MEDIAN_OF_NOISE, least)
    return np.minimum(sizes, 1 / np.finfo(float).eps)
