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

from inverse_fem.core.errors import InputError
from inverse_fem.core.metric import Metric
from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Vector
from inverse_fem.methods.algebra.basis import Basis
from inverse_fem.noise import Point

_MOST_DAMPING = 1e6
"""With α at this multiple of ‖J‖², a step has next to nothing outside the null space of R."""

_DAMPING_ACCURACY = 1e-12
"""A search finds α to this relative error."""

_DEPENDENT_IMAGE = 1e-9
"""The image of a null vector with less than this share of its own repeats those of the others."""

_VANISHING_IMAGE = 1e-12
"""The data cannot see a null vector whose image has less than this share of the usual size."""


class Subspace:
    """This is the linearised problem at a point, projected on the directions added so far.

    Args:
        point: Where the model is linearised.
        metric: R.
        null_space: The null vectors of R that the step may use.
        pull: Rd, or None for d = 0.

    Attributes:
        residual: ‖r‖.
        needs_short_steps: Whether the model asks for those.
        singular_values: Those of J on the subspace, beyond the null space, largest first.
    """

    def __init__(
        self, point: Point, metric: Metric, null_space: Sequence[Vector], pull: Vector | None
    ) -> None:
        self._point = point
        self._pull = pull
        self.residual = point.norm
        self.needs_short_steps = point.misfit.model.needs_short_steps
        self._null = np.array(null_space).reshape(len(null_space), point.x.size)
        self._directions = Basis(point.parameter_space, metric.apply)  # V
        self._images = Basis(point.data_space, point.data_space.gram)  # U
        self._triangle = np.zeros((0, 0))  # T
        self._data = np.zeros(0)  # the coordinates of r in U
        self._anchor = np.zeros(0)  # the coordinates of d in V
        self._unexplained = point.residual  # the part of r outside U
        for direction in self._null:
            self._add_image(direction)
        if len(self._null):
            self._require_visible_null_space()
        self._decompose()

    @property
    def dimension(self) -> int:
        """Return the number of directions beyond the null space."""
        return len(self._directions.rows)

    @property
    def scale(self) -> float:
        """Return an estimate of ‖J‖² from below, in the units of α."""
        return float(np.max(self.singular_values, initial=0.0) ** 2) or 1.0

    def extend(self, direction: Vector) -> bool:
        """Add a direction with one tangent solve, or return False if it is not new. Collective."""
        unit, coordinates = self._directions.orthonormalize(direction)
        if coordinates[-1] == 0:
            return False
        self._directions.append(unit)
        self._add_image(unit)
        pulled = 0.0 if self._pull is None else self._point.parameter_space.pair(self._pull, unit)
        self._anchor = np.append(self._anchor, pulled)
        self._decompose()
        return True

    def linear_residual(self, damping: float) -> float:
        """Return ‖r − Js‖ for this α. It grows with α."""
        left = self._excess * damping / (self.singular_values**2 + damping)
        return float(np.sqrt(self._unexplained_norm**2 + left @ left))

    def damping_for(self, linear_residual: float, least: float) -> float:
        """Return the α ≥ ``least`` whose linearised residual is nearest to the one asked for."""

        # SciPy leaves this function in a reference cycle, so it must not hold on to the bases.
        def excess(log_ratio: float, subspace: Subspace) -> float:
            return subspace.linear_residual(least * math.exp(log_ratio)) - linear_residual

        if excess(0.0, self) >= 0:
            return least
        widest = math.log(max(_MOST_DAMPING * self.scale / least, 1.0))
        if excess(widest, self) <= 0:  # the null space alone does better than was asked
            return max(self.scale, least)
        log_ratio = scipy.optimize.brentq(
            excess, 0.0, widest, args=(self,), xtol=_DAMPING_ACCURACY, disp=False
        )
        return least * math.exp(log_ratio)

    def solution(self, damping: float) -> tuple[Vector, Vector]:
        """Return the step s and its residual r − Js for this α."""
        sigma = self.singular_values
        nulls = len(self._null)
        filtered = self._excess * sigma / (sigma**2 + damping)
        weights = self._anchor + filtered @ self._right
        left = self._data - self._triangle[:, nulls:] @ weights
        step = weights @ self._directions.rows
        if nulls:  # the null vectors cost no penalty, so they fit their part of r exactly
            block = self._triangle[:nulls, :nulls]
            step += scipy.linalg.solve_triangular(block, left[:nulls]) @ self._null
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
        """Take the SVD of T beyond the null space, and write r − Jd in its left vectors."""
        nulls = len(self._null)
        block = self._triangle[nulls:, nulls:]
        left, self.singular_values, self._right = np.linalg.svd(block)
        self._excess = (self._data[nulls:] - block @ self._anchor) @ left
        self._unexplained_norm = self._point.data_space.norm(self._unexplained)

    def _require_visible_null_space(self) -> None:
        point = self._point
        space = point.parameter_space
        slope = np.sqrt(space.pair(point.descent, point.descent)) / (point.norm or 1.0)
        lengths = np.sqrt(total(space.comm, (self._null**2).sum(axis=1)))
        images = np.linalg.norm(self._triangle, axis=0)
        least = np.maximum(_DEPENDENT_IMAGE * images, _VANISHING_IMAGE * slope * lengths)
        if np.any(np.diag(self._triangle) <= least):
            raise InputError(
                "the model's derivative and the penalty share a null vector, so the step is not "
                "unique; use a penalty of lower order, or more measurements"
            )
