"""Fits that a few outliers cannot ruin.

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
from inverse_fem.core.parallel import anywhere
from inverse_fem.core.spaces import Vector
from inverse_fem.noise import Misfit, Point
from inverse_fem.noise.outliers import Residuals

_MOST_PASSES = 12

_SETTLED = 0.1
"""The weights have settled when none changes by more than this."""

_SETTLED_FACTOR = 1.5
"""Nor may any change by this factor, since all the readings that matter may have small weights."""


@dataclass(frozen=True, kw_only=True)
class Robust(ABC):
    """A misfit that grows more slowly than the square.

    Attributes:
        limit: A reading further than this many deviations from the robust fit is set aside.
            Where only a few readings tell the deviation, the limit widens with Student's t.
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
        """Return a mask of this rank's readings to set aside. Collective.

        Args:
            start: The misfit at the initial guess.
            noise: The stated deviation of a weighted reading, or 0.
            fit: From a misfit and the last parameter to the next.
        """
        # Whitening would spread an outlier over its neighbours, where no weight could reach it.
        independent = start.misfit.without_correlation()
        comm = independent.data_space.comm
        point = start
        weights = self.weights(Residuals(point, noise).sizes())
        for _ in range(_MOST_PASSES):
            point = Point(start.misfit, fit(independent.reweighted(np.sqrt(weights)), point.x))
            residuals = Residuals(point, noise)
            previous = weights
            weights = self.weights(residuals.sizes())
            change = np.abs(weights - previous)
            allowed = np.minimum(_SETTLED, (_SETTLED_FACTOR - 1) * np.minimum(weights, previous))
            if not anywhere(comm, np.any(change > allowed)):
                break
        return residuals.outliers(self.limit)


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
    """The likelihood of Student's t with ``freedom`` degrees. The farthest readings count least."""

    freedom: float = 4.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_range("freedom", self.freedom)

    def weights(self, sizes: Vector) -> Vector:
        return self.freedom / (self.freedom + sizes**2)
