"""The linearised problem, min ‖r − Js‖² + α‖s − d‖²_R, on a growing subspace.

The subspace has a basis V, orthonormal in R after the leading null vectors of R, and JV = UT
with U orthonormal in the data space. The small triangular T then gives the step and its residual
for every α without touching the model. Grown by R⁻¹ times the gradient, V is the Golub–Kahan
basis; any other preconditioner, also an inexact or changing one, may grow it as well.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy

from inverse_fem.core.errors import InputError, SolveError
from inverse_fem.core.metric import Metric
from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Operator, Space, Vector
from inverse_fem.noise import Point


class Basis:
    """Rows that are orthonormal, or zero, in the inner product of a Gram operator."""

    def __init__(self, space: Space, gram: Operator) -> None:
        self._space, self._gram = space, gram
        self._store = np.empty((16, space.size))
        self.rows = self._store[:0]

    def orthonormalize(self, vector: Vector) -> tuple[Vector, Vector]:
        """The unit vector that is new in ``vector``, and its coordinates in the extended basis.

        The new vector and the last coordinate are zero if nothing is new.
        """
        coordinates = np.zeros(len(self.rows))
        for _ in range(2):
            dual = self._gram(vector)
            products = total(self._space.comm, np.append(self.rows @ dual, vector @ dual))
            if not np.isfinite(products).all():
                raise SolveError("the derivative gave values that are not finite")
            vector = vector - products[:-1] @ self.rows
            coordinates += products[:-1]
        square = products[-1] - products[:-1] @ products[:-1]
        if square <= 1e-26 * (coordinates @ coordinates):
            return np.zeros_like(vector), np.append(coordinates, 0.0)
        return vector / np.sqrt(square), np.append(coordinates, np.sqrt(square))

    def append(self, unit: Vector) -> None:
        """Add a row that ``orthonormalize`` made."""
        count = len(self.rows)
        if count == len(self._store):
            self._store = np.empty((2 * count, self._space.size))
            self._store[:count] = self.rows
        self._store[count] = unit
        self.rows = self._store[: count + 1]


class Subspace:
    """The linearised problem at a point, projected on the directions added so far.

    Attributes:
        residual: ‖r‖.
        singular_values: Those of J on the subspace, beyond the null space, largest first.
    """

    def __init__(
        self, point: Point, metric: Metric, null_space: Sequence[Vector], pull: Vector | None
    ) -> None:
        """``pull`` is Rd, or None for d = 0."""
        self._point, self._pull = point, pull
        self.residual = point.norm
        self._null = np.array(null_space).reshape(len(null_space), point.x.size)
        self._directions = Basis(point.parameter_space, metric.apply)
        self._images = Basis(point.data_space, point.data_space.gram)
        self._triangle = np.zeros((0, 0))
        self._data = np.zeros(0)
        self._target = np.zeros(0)
        self._unexplained = point.residual
        for direction in self._null:
            self._add_image(direction)
        if len(self._null):
            self._require_visible_null_space()
        self._decompose()

    @property
    def dimension(self) -> int:
        """The number of directions beyond the null space."""
        return len(self._directions.rows)

    def extend(self, direction: Vector) -> bool:
        """Add a direction, at the cost of one ``apply``. False if it adds nothing."""
        unit, coordinates = self._directions.orthonormalize(direction)
        if coordinates[-1] == 0:
            return False
        self._directions.append(unit)
        self._add_image(unit)
        pulled = 0.0 if self._pull is None else self._point.parameter_space.pair(self._pull, unit)
        self._target = np.append(self._target, pulled)
        self._decompose()
        return True

    def linear_residual(self, damping: float) -> float:
        """‖r − Js‖ for this α. It grows with α."""
        left = self._excess * damping / (self.singular_values**2 + damping)
        return float(np.sqrt(self._floor**2 + left @ left))

    def damping_for(self, linear_residual: float, least: float) -> float:
        """The α ≥ ``least`` whose linearised residual is nearest to the one asked for."""
        most = max(1e6 * self.scale, least)
        if self.linear_residual(least) >= linear_residual:
            return least
        if self.linear_residual(most) <= linear_residual:
            # The null space alone does better than was asked.
            return max(self.scale, least)

        # Bisection, since importing SciPy's root finders takes longer than a small problem does.
        low, high = np.log([least, most]).tolist()
        while high - low > 1e-12:
            middle = (low + high) / 2
            is_above = self.linear_residual(math.exp(middle)) > linear_residual
            low, high = (low, middle) if is_above else (middle, high)
        return math.exp(low)

    @property
    def scale(self) -> float:
        """An estimate of ‖J‖² from below, in the units of α."""
        return float(np.max(self.singular_values, initial=0.0) ** 2) or 1.0

    def solution(self, damping: float) -> tuple[Vector, Vector]:
        """The step s and r − Js for this α."""
        sigma, nulls, triangle = self.singular_values, len(self._null), self._triangle
        weights = self._target + (self._excess * sigma / (sigma**2 + damping)) @ self._right
        left = self._data - triangle[:, nulls:] @ weights
        step = weights @ self._directions.rows
        if nulls:
            step += (
                scipy.linalg.solve_triangular(triangle[:nulls, :nulls], left[:nulls]) @ self._null
            )
            left[:nulls] = 0.0
        return step, self._unexplained + left @ self._images.rows

    def _add_image(self, direction: Vector) -> None:
        space = self._point.data_space
        unit, column = self._images.orthonormalize(self._point.apply(direction))
        self._images.append(unit)
        self._triangle = np.pad(self._triangle, (0, 1))
        self._triangle[:, -1] = column
        self._data = np.append(self._data, space.inner(unit, self._unexplained))
        self._unexplained = self._unexplained - self._data[-1] * unit

    def _decompose(self) -> None:
        nulls = len(self._null)
        block = self._triangle[nulls:, nulls:]
        left, self.singular_values, self._right = np.linalg.svd(block)
        self._excess = (self._data[nulls:] - block @ self._target) @ left
        self._floor = self._point.data_space.norm(self._unexplained)

    def _require_visible_null_space(self) -> None:
        point, space = self._point, self._point.parameter_space
        slope = np.sqrt(space.pair(point.descent, point.descent)) / (point.norm or 1.0)
        lengths = np.sqrt(total(space.comm, (self._null**2).sum(axis=1)))
        images = np.linalg.norm(self._triangle, axis=0)
        if np.any(np.diag(self._triangle) <= np.maximum(1e-9 * images, 1e-12 * slope * lengths)):
            raise InputError(
                "the model's derivative and the penalty share a null vector, so the step is not "
                "unique; use a penalty of lower order, or more measurements"
            )
