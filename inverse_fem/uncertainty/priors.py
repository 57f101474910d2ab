"""Priors for numbers. Those for fields are in ``inverse_fem.fem.penalties``."""

from dataclasses import dataclass, field

import numpy as np
import scipy
from numpy.typing import ArrayLike

from inverse_fem.core.complex import lacking_parts
from inverse_fem.core.errors import InputError
from inverse_fem.core.metric import DiagonalMetric, Metric, covariance_factor
from inverse_fem.core.numbers import Numbers
from inverse_fem.core.parallel import anywhere
from inverse_fem.core.spaces import Space, Vector, VectorLike
from inverse_fem.uncertainty.gaussians import SplitGaussian


@dataclass(frozen=True, eq=False)
class Gaussian:
    """A normal prior for numbers.

    Args:
        mean: One mean for all numbers, or one for each; by default the initial guess.
        deviation: Their standard deviations, in the same form.
        correlation: A matrix, with the numbers in their declared order; by default they are
            independent.

    Example:
        ```python
        method = ifem.MAP(ifem.Gaussian(mean=[1.0, 20.0], deviation=[0.1, 5.0]))
        ```
    """

    mean: VectorLike | None = None
    deviation: VectorLike = 1.0
    correlation: ArrayLike | None = field(default=None, kw_only=True)

    def metric(self, space: Space) -> Metric:
        """Return the precision, which also holds the mean. Collective.

        Args:
            space: The space of the numbers.
        """
        if anywhere(space.comm, space.holds_logarithms().any()):
            raise InputError("an unknown in Log(...) cannot be Gaussian; use LogNormal")
        metric = _precision(space, self.deviation, self.correlation)
        if self.mean is not None:
            metric.mean = _entries(space, self.mean, "the prior's mean")
        return metric


@dataclass(frozen=True, eq=False)
class LogNormal:
    """A prior for positive numbers whose natural logarithms are normal.

    Args:
        median: One median for all numbers, or one for each; by default the initial guess.
        deviation: The standard deviations of the logarithms. With 1, a number lies within a
            factor of e ≈ 2.7 of its median two times out of three.
        correlation: The correlation of the logarithms, as for ``Gaussian``.

    Example:
        ```python
        method = ifem.MAP(ifem.LogNormal(median=1e-5, deviation=np.log(10)))
        ```
    """

    median: VectorLike | None = None
    deviation: VectorLike = 1.0
    correlation: ArrayLike | None = field(default=None, kw_only=True)

    def metric(self, space: Space) -> Metric:
        """Return the precision of the logarithms, which also holds their mean. Collective.

        Args:
            space: The space of the numbers.
        """
        metric = _precision(space, self.deviation, self.correlation)
        holds_values = ~space.holds_logarithms()
        if anywhere(space.comm, holds_values.any()):
            metric.logarithmic = holds_values
        if self.median is not None:
            metric.mean = np.log(_positive_entries(space, self.median, "the prior's median"))
        return metric


def _precision(space: Space, deviation: VectorLike, correlation: ArrayLike | None) -> Metric:
    """Return the precision of numbers with these deviations and this correlation. Collective."""
    deviations = _positive_entries(space, deviation, "the prior's deviation")
    if correlation is None:
        return DiagonalMetric(space, deviations**-2)

    shape = (space.dimension, space.dimension)
    matrix = Space(shape).vector(correlation, "the correlation").reshape(shape)
    if not np.allclose(np.diag(matrix), 1):
        raise InputError("the correlation must have ones on its diagonal")
    factor = covariance_factor(matrix, "the correlation")
    numbers = Numbers(space)
    modes = numbers.scatter(factor.T) * deviations
    duals = numbers.scatter(scipy.linalg.inv(factor)) / deviations
    return SplitGaussian(space, modes, duals, stream=0)


def _entries(space: Space, value: VectorLike, name: str) -> Vector:
    """Return the values as the user gave them, also where the space holds their logarithms."""
    entries = space.physical(space.from_values(value, name))
    if anywhere(space.comm, not np.isfinite(entries).all()):
        raise InputError(f"{name} must be finite")
    return entries


def _positive_entries(space: Space, value: VectorLike, name: str) -> Vector:
    """Return the values, of which a real one holds for both parts of a complex number."""
    entries = _entries(space, value, name)
    lacking = np.flatnonzero(lacking_parts(space, value, space.from_values(value, name)))
    entries[lacking] = entries[lacking - 1]
    if anywhere(space.comm, (entries <= 0).any()):
        raise InputError(f"{name} must be positive")
    return entries
