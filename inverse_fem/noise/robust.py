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

from inverse_fem.core.errors import require_range
from inverse_fem.core.parallel import anywhere
from inverse_fem.core.spaces import Vector
from inverse_fem.noise.misfit import Misfit
from inverse_fem.noise.outliers import Residuals
from inverse_fem.noise.point import Point
from inverse_fem.noise.whitening import Mask

_MOST_PASSES = 12
"""The fit is repeated with new weights at most this often."""

_SETTLED = 0.1
"""The weights have settled when none changes by more than this."""

_SETTLED_FACTOR = 1.5
"""Nor may any change by this factor, since all the readings that matter may have small weights."""


@dataclass(frozen=True, kw_only=True)
class Robust(ABC):
    """A misfit that grows more slowly than the square.

    Args:
        limit: A reading further than this many deviations from the robust fit is set aside.
            Where only a few readings tell the deviation, the limit widens with Student's t.
    """

    limit: float = 4.0

    def __post_init__(self) -> None:
        require_range("limit", self.limit)

    @abstractmethod
    def weights(self, sizes: Vector) -> Vector:
        """Return the weight ρ′(z)/z of each squared residual, where ρ is the misfit.

        Args:
            sizes: The size z of each residual, in deviations.
        """

    def wild_readings(
        self, start: Point, noise: float, fit: Callable[[Misfit, Vector], Vector]
    ) -> Mask:
        """Return a mask of this rank's outliers, which are to be set aside. Collective.

        Args:
            start: The misfit at the initial guess.
            noise: The stated deviation of a weighted reading, or 0.
            fit: A function that takes a misfit and the last parameter, and returns the next.
        """
        # Whitening would spread an outlier over its neighbours, where no weight could reach it.
        independent = start.misfit.without_correlation()
        comm = independent.data_space.comm
        point = start
        weights = self.weights(Residuals(point, noise).sizes())
        for _ in range(_MOST_PASSES):
            weighted = independent.reweighted(np.sqrt(weights))
            point = Point(start.misfit, fit(weighted, point.x))
            point.linearization = weighted.calibrated(point.plain)  # Outliers must not bend gains.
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
    """A misfit that is quadratic for small residuals, and linear for large ones (Huber, 1964).

    Args:
        threshold: The misfit turns linear at this many deviations.
        limit: A reading further than this many deviations from the robust fit is set aside.

    Example:
        ```python
        A = np.ones((7, 1))
        model = ifem.ArrayModel(lambda x: A @ x, lambda x, h: A @ h, lambda x, d: d @ A, 1, 7)
        result = ifem.solve(model, [1.0, 1.1, 0.9, 9.0, 1.0, 0.95, 1.05], robust=ifem.Huber())
        print(result.set_aside)
        ```
    """

    threshold: float = 1.345

    def __post_init__(self) -> None:
        super().__post_init__()
        require_range("threshold", self.threshold)

    def weights(self, sizes: Vector) -> Vector:
        return self.threshold / np.maximum(sizes, self.threshold)


@dataclass(frozen=True)
class StudentT(Robust):
    """The misfit of noise that follows Student's t, in which the farthest readings count least.

    Args:
        freedom: The degrees of freedom of that law. With fewer, far readings count less.
        limit: A reading further than this many deviations from the robust fit is set aside.
    """

    freedom: float = 4.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_range("freedom", self.freedom)

    def weights(self, sizes: Vector) -> Vector:
        return self.freedom / (self.freedom + sizes**2)
