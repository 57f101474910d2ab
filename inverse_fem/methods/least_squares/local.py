"""The linearised fit at one point: how far its minimum is, and whether it is unique."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.errors import SolveError
from inverse_fem.core.spaces import Vector
from inverse_fem.methods.least_squares.jacobian import Jacobian, solve_in_box
from inverse_fem.methods.least_squares.rounding import rounding_columns
from inverse_fem.methods.steps import Situation
from inverse_fem.noise import Point

_INVOLVED = 1e-4
"""A smaller component of a null vector is the error of that vector."""

_PROBE = 0.05
"""The relative change of the numbers that shows whether a loss of rank is an accident of place."""


class LocalFit:
    """The Jacobian at a point, with the numbers and their bounds whole on every rank. Collective.

    Attributes:
        lower: The lower bounds, which are at least 0 for positive numbers.
        free: The numbers that the gradient does not press against a bound.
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
        """The step to the minimum of the linearised problem, within the bounds."""
        step = self.spectrum.pseudo_inverse() @ self.jacobian.projection
        lower, upper = self.lower - self.x, self.upper - self.x
        if np.all((lower <= step) & (step <= upper)):
            return np.asarray(step)
        return solve_in_box(self.spectrum.truncated(), self.jacobian.projection, lower, upper)

    @cached_property
    def offset(self) -> float:
        """By how much that step would change the readings."""
        return float(np.linalg.norm(self.jacobian.triangle @ self.gauss_newton))

    @cached_property
    def scatter(self) -> float:
        """The residual for each degree of freedom: the offset of one standard deviation."""
        point = self.at.point
        return float(point.norm / np.sqrt(max(point.misfit.count - len(self.x), 1)))

    @cached_property
    def magnitude(self) -> float:
        """The size of the terms whose difference is the residual, which sets its rounding error."""
        misfit = self.at.point.misfit
        data = misfit.data_space.norm(misfit.weigh(misfit.data))
        return max(data, float(np.linalg.norm(self.jacobian.lengths * self.x)))

    @cached_property
    def undetermined(self) -> NDArray[np.bool_]:
        """The free numbers that can change together without any effect on the readings."""
        share = np.linalg.norm(self.spectrum.null_space, axis=0)
        return np.asarray(self.free & (share > _INVOLVED))

    @cached_property
    def degenerate(self) -> bool:
        """Whether the numbers that act as one here can be told apart a little further on.

        If so, this point is a saddle or a dead end, such as two exponentials with the same rate.
        If not, the model itself holds only a combination of them, such as their product.
        """
        if not self.undetermined.any():
            return False
        point, numbers = self.at.point, self.jacobian.numbers
        sizes = np.where(self.x != 0, np.abs(self.x), self.magnitude / self.spectrum.scales)
        unequal = np.linspace(0.5, 1.0, len(sizes))
        move = _PROBE * unequal * sizes * self.undetermined
        move = np.where(self.x + move > self.upper, -move, move)
        x = self.at.constraints.project(point.x + numbers.scatter(move), point.x, ball=False)
        try:
            nearby = Jacobian(Point(point.misfit, x), self._rounding)
        except SolveError:
            return True
        return nearby.spectrum(self.free).rank > self.spectrum.rank

    def listed(self, chosen: NDArray[np.bool_]) -> str:
        """The names of some numbers, as in "a, b and c"."""
        *others, last = np.array(self.jacobian.numbers.names)[chosen]
        return f"{', '.join(others)} and {last}" if others else str(last)
