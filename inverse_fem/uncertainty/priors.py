"""Priors for numbers. Those for fields are in ``inverse_fem.fem.penalties``."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError
from inverse_fem.core.metric import DenseMetric, DiagonalMetric, Metric, covariance_factor
from inverse_fem.core.parallel import anywhere
from inverse_fem.core.spaces import ProductSpace, Space, Vector


@dataclass(frozen=True, eq=False)
class Gaussian:
    """A normal prior for numbers.

    Attributes:
        mean: One for all numbers, or one for each; by default the initial guess.
        deviation: Their standard deviations, in the same form.
        correlation: A matrix, with the numbers in their declared order; by default they are
            independent.
    """

    mean: Any = None
    deviation: Any = 1.0
    correlation: Any = field(default=None, kw_only=True)

    def metric(self, space: Space) -> Metric:
        """The precision, with the mean. Collective."""
        if anywhere(space.comm, space.holds_logarithms().any()):
            raise InputError("an unknown in Log(...) cannot be Gaussian; use LogNormal")
        metric = _precision(space, self.deviation, self.correlation)
        if self.mean is not None:
            metric.mean = _entries(space, self.mean, "the prior's mean")
        return metric


@dataclass(frozen=True, eq=False)
class LogNormal:
    """A prior for positive numbers whose natural logarithms are normal.

    Attributes:
        median: One for all numbers, or one for each; by default the initial guess.
        deviation: The standard deviations of the logarithms. With 1, a number lies within a
            factor of e ≈ 2.7 of its median two times out of three.
        correlation: That of the logarithms, as for ``Gaussian``.
    """

    median: Any = None
    deviation: Any = 1.0
    correlation: Any = field(default=None, kw_only=True)

    def metric(self, space: Space) -> Metric:
        """The precision and the mean of the logarithms. Collective."""
        metric = _precision(space, self.deviation, self.correlation)
        plain = ~space.holds_logarithms()
        if anywhere(space.comm, plain.any()):
            metric.logarithmic = plain
        if self.median is not None:
            metric.mean = np.log(_positive_entries(space, self.median, "the prior's median"))
        return metric


def _precision(space: Space, deviation: Any, correlation: Any) -> Metric:
    deviations = _positive_entries(space, deviation, "the prior's deviation")
    if correlation is None:
        return DiagonalMetric(space, deviations**-2)

    count = space.dimension
    matrix = Space((count, count)).vector(correlation, "the correlation").reshape(count, count)
    if not np.allclose(np.diag(matrix), 1):
        raise InputError("the correlation must have ones on its diagonal")
    factor = covariance_factor(matrix, "the correlation")
    keys, parts, deviations = (
        np.concatenate(space.comm.allgather(each))
        for each in (space.keys, _part_of_each_entry(space), deviations)
    )
    declared = np.lexsort((keys, parts))
    rows = deviations[declared, None] * factor
    return DenseMetric(space, rows[np.argsort(keys[declared])])


def _part_of_each_entry(space: Space) -> NDArray[np.int64]:
    parts = list(space.parts.values()) if isinstance(space, ProductSpace) else [space]
    return np.repeat(np.arange(len(parts)), [part.size for part in parts])


def _entries(space: Space, value: Any, name: str) -> Vector:
    """The values as the user gave them, also where the space would hold their logarithms."""
    entries = space.physical(space.from_values(value, name))
    if anywhere(space.comm, ~np.isfinite(entries).all()):
        raise InputError(f"{name} must be finite")
    return entries


def _positive_entries(space: Space, value: Any, name: str) -> Vector:
    entries = _entries(space, value, name)
    if anywhere(space.comm, (entries <= 0).any()):
        raise InputError(f"{name} must be positive")
    return entries
