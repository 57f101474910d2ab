"""The linearised fit at one point: how far its minimum is, and whether it is unique."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.errors import SolveError
from inverse_fem.core.spaces import Vector
from inverse_fem.methods.algebra.dense import gauss_newton_step
from inverse_fem.methods.least_squares.jacobian import Jacobian
from inverse_fem.methods.least_squares.rounding import rounding_columns
from inverse_fem.methods.protocol.situation import Situation
from inverse_fem.methods.reach import SOLVER_ERROR
from inverse_fem.noise import Point

ROUNDING = 1e-13
"""A change of the readings by less than this share of their size is lost in rounding."""

_NEGLIGIBLE = 0.02
"""If no step helps any more, this many standard deviations from the minimum is near enough."""

_INVOLVED = 1e-4
"""A smaller component of a null vector is the error of that vector."""

_PROBE = 0.05
"""This relative change of the numbers shows whether a loss of rank is an accident of place."""


class LocalFit:
    """This is the Jacobian at a point, with the numbers and bounds whole on every rank. Collective.

    Attributes:
        x: The numbers.
        positive: Which numbers must stay positive.
        lower: The lower bounds, which are at least 0 for positive numbers.
        upper: The upper bounds.
        descent: −∇½‖r‖².
        free: Which numbers the gradient does not press against a bound.
        spectrum: The singular values of the free numbers' columns.
    """

    def __init__(self, at: Situation) -> None:
        self.at = at
        self.jacobian = Jacobian(at.point)
        gather = self.jacobian.numbers.gather
        self.x = gather(at.point.x)
        self._rounding = rounding_columns(at, self.jacobian, self.magnitude)
        if self._rounding.any():
            self.jacobian = Jacobian(at.point, self._rounding)

        self.positive = gather(at.point.misfit.model.positive.astype(float)) > 0
        self.upper = gather(at.constraints.upper)
        self.lower = gather(at.constraints.lower)
        self.lower[self.positive] = np.maximum(self.lower[self.positive], 0.0)

        self.descent = self.jacobian.projection @ self.jacobian.triangle
        held = np.where(self.descent < 0, self.x <= self.lower, self.x >= self.upper)
        self.free: NDArray[np.bool_] = ~held
        self.spectrum = self.jacobian.spectrum(self.free)

    @cached_property
    def gauss_newton(self) -> Vector:
        """Return the step to the minimum of the linearised problem, within the bounds."""
        return gauss_newton_step(
            matrix=self.spectrum.truncated(),
            inverse=self.spectrum.pseudo_inverse(),
            target=self.jacobian.projection,
            lower=self.lower - self.x,
            upper=self.upper - self.x,
        )

    @cached_property
    def offset(self) -> float:
        """Return by how much the Gauss–Newton step would change the readings."""
        return float(np.linalg.norm(self.jacobian.triangle @ self.gauss_newton))

    @cached_property
    def scatter(self) -> float:
        """Return the residual for each degree of freedom: the offset of one standard deviation."""
        point = self.at.point
        freedom = max(point.misfit.count - len(self.x), 1)
        return float(point.norm / np.sqrt(freedom))

    @cached_property
    def magnitude(self) -> float:
        """Return the size of the terms whose difference is the residual. It sets the rounding."""
        misfit = self.at.point.misfit
        data = misfit.data_space.norm(misfit.weigh(misfit.data))
        return max(data, float(np.linalg.norm(self.jacobian.lengths * self.x)))

    def is_near(self, deviations: float, share: float = 0.0) -> bool:
        """Return whether the minimum is within so many deviations, or this share of the data."""
        return self.offset <= max(deviations * self.scatter, share * self.magnitude)

    @property
    def is_near_enough(self) -> bool:
        """Return whether this point would do as the minimum, should no step help any more."""
        return self.is_near(_NEGLIGIBLE, SOLVER_ERROR)

    @cached_property
    def undetermined(self) -> NDArray[np.bool_]:
        """Return a mask of the free numbers that can change together without any effect."""
        share = np.linalg.norm(self.spectrum.null_space, axis=0)
        return np.asarray(self.free & (share > _INVOLVED))

    @cached_property
    def degenerate(self) -> bool:
        """Return whether the numbers that act as one here can be told apart a little further on.

        If so, this point is a saddle or a dead end, such as two exponentials with the same rate.
        If not, the model itself holds only a combination of them, such as their product.
        """
        if not self.undetermined.any():
            return False
        sizes = np.where(self.x != 0, np.abs(self.x), self.magnitude / self.spectrum.scales)
        unequal = np.linspace(0.5, 1.0, len(sizes))
        move = _PROBE * unequal * sizes * self.undetermined
        move = np.where(self.x + move > self.upper, -move, move)

        point = self.at.point
        moved = point.x + self.jacobian.numbers.scatter(move)
        x = self.at.constraints.project(moved, point.x, ball=False)
        try:
            nearby = Jacobian(Point(point.misfit, x), self._rounding)
        except SolveError:
            return True
        return nearby.spectrum(self.free).rank > self.spectrum.rank

    def listed(self, chosen: NDArray[np.bool_]) -> str:
        """Return the names of some numbers, as in "a, b and c"."""
        *others, last = np.array(self.jacobian.numbers.names)[chosen]
        return f"{', '.join(others)} and {last}" if others else str(last)
