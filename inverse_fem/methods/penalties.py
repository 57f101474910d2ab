"""Penalties that need no mesh. Those that do are in ``inverse_fem.fem.penalties.roughness``."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike

from inverse_fem.core.errors import InputError, require_range, suggestion
from inverse_fem.core.metric import BlockMetric, FlatMetric, Metric, Penalty
from inverse_fem.core.numbers import are_few
from inverse_fem.core.spaces import ProductSpace, Space, Vector


@dataclass(frozen=True)
class L2:
    """Penalise ‖x‖², in the parameter space's own norm.

    Args:
        weight: The factor on ‖x‖².
    """

    weight: float = 1.0

    def __post_init__(self) -> None:
        require_range("weight", self.weight)

    def metric(self, space: Space) -> Metric:
        """Make the penalty's metric for one run.

        Args:
            space: The parameter space, whose Gram matrix is G.

        Returns:
            R = weight · G.
        """
        return Metric(space) if self.weight == 1 else _ScaledMetric(space, self.weight)


class _ScaledMetric(Metric):
    def __init__(self, space: Space, weight: float) -> None:
        super().__init__(space)
        self._weight = weight

    def apply(self, x: Vector) -> Vector:
        return self._weight * super().apply(x)

    def solve(self, dual: Vector) -> Vector:
        return super().solve(dual) / self._weight


@dataclass(frozen=True, eq=False)
class MatrixPenalty:
    """Penalise ‖Lx‖², for a parameter that every rank holds whole.

    Args:
        matrix: A small matrix L, dense or sparse, which may be singular.

    Example:
        ```python
        second_differences = np.diff(np.eye(20), 2, axis=0)
        method = ifem.RangeRelaxedLM(penalty=ifem.MatrixPenalty(second_differences))
        ```
    """

    matrix: ArrayLike

    def metric(self, space: Space) -> Metric:
        """Make the penalty's metric for one run.

        Args:
            space: The parameter space, with one entry for each column of L.

        Returns:
            R = LᵀL.
        """
        dense = self.matrix.toarray() if hasattr(self.matrix, "toarray") else self.matrix
        dense = np.atleast_2d(np.asarray(dense, dtype=float))
        if space.comm.size > 1:
            raise InputError("MatrixPenalty needs a parameter that every rank holds whole")
        if dense.shape[1] != space.size:
            raise InputError(f"L has {dense.shape[1]} columns; the parameter has {space.size}")
        return _DenseMetric(space, dense)


class _DenseMetric(Metric):
    """This is R = LᵀL. On its null space, the largest eigenvalue of R⁺ stands in for R⁻¹."""

    def __init__(self, space: Space, factor: Vector) -> None:
        super().__init__(space)
        self._factor = factor
        self._inverse = scipy.linalg.pinv(factor)
        self._null = scipy.linalg.null_space(factor)
        self._stand_in = np.linalg.norm(self._inverse, 2) ** 2
        self.null_space = list(self._null.T)

    def apply(self, x: Vector) -> Vector:
        return self._factor.T @ (self._factor @ x)

    def solve(self, dual: Vector) -> Vector:
        regular = self._inverse @ (dual @ self._inverse)
        return np.asarray(regular + self._stand_in * (self._null @ (dual @ self._null)))


@dataclass(frozen=True)
class _Flat:
    """This is the prior of an unknown that the data alone must determine."""

    name: str

    def metric(self, space: Space) -> Metric:
        if not are_few(space):
            raise InputError(
                f"the prior leaves out the unknown '{self.name}'; only a few numbers need none"
            )
        return FlatMetric(space)


def bind_prior(prior: Penalty | Mapping[str, Penalty], space: Space) -> Metric:
    """Return the precision of a Gaussian prior. It is flat for numbers that a dict leaves out."""
    if isinstance(prior, Mapping) and isinstance(space, ProductSpace):
        prior = {name: _Flat(name) for name in space.parts} | dict(prior)
    metric = bind(prior, space)
    if len(metric.null_space):
        raise InputError("a prior must be definite, as Matern and H1 are; a seminorm is not")
    return metric


def bind(penalty: Penalty | Mapping[str, Penalty], space: Space) -> Metric:
    """Return the metric of a penalty, or of one for each unknown (L2 for those left out)."""
    if not isinstance(penalty, Mapping):
        if isinstance(penalty, type) or not hasattr(penalty, "metric"):
            raise InputError(f"a penalty is an object such as L2() or H1(), not {penalty!r}")
        return penalty.metric(space)
    if not isinstance(space, ProductSpace):
        raise InputError("penalties by name need a model with several named unknowns")
    for name in penalty:
        if name not in space.parts:
            raise InputError(f"there is no unknown '{name}'; {suggestion(name, space.parts)}")
    blocks = [bind(penalty.get(name, L2()), part) for name, part in space.parts.items()]
    return BlockMetric(space, blocks)
