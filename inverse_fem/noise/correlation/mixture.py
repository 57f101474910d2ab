"""The error of the fitted numbers when the covariance of the noise is itself uncertain."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from inverse_fem.core.estimates import CONFIDENCE
from inverse_fem.core.spaces import Vector
from inverse_fem.noise.scatter import ANY_FREEDOM

_TAIL = (1 + CONFIDENCE) / 2
"""This share of the errors lies below the upper limit."""

_NO_VARIANCE = 1e-14
"""A combination of the numbers with this share of the largest variance has none but rounding."""

_WIDENING = (scipy.special.ndtri(_TAIL) ** 2 - 1) / 2
"""To first order, the logarithm of a limit grows by this times the variance of log σ."""


@dataclass(frozen=True, eq=False)
class Mixture:
    """A mixture of Student's distributions about 0, with one for each candidate.

    Attributes:
        probabilities: The probability of each.
        covariances: Its covariance, if the estimated size of the noise is taken for the true one.
        freedom: Its degrees of freedom.
    """

    probabilities: Vector
    covariances: Vector
    freedom: Vector

    @cached_property
    def covariance(self) -> Vector:
        """The typical covariance: a geometric mean that is the same in any linear variables."""
        if len(self.probabilities) == 1:
            return np.asarray(self.covariances[0])
        mean = np.tensordot(self.probabilities, self.covariances, 1)
        std = np.sqrt(np.diag(mean))
        std = np.where(std > 0, std, 1.0)
        values, vectors = np.linalg.eigh(mean / std / std[:, None])
        kept = values > _NO_VARIANCE * values.max()
        root = std[:, None] * vectors[:, kept] * np.sqrt(values[kept])
        inverse = vectors[:, kept] / np.sqrt(values[kept]) / std[:, None]

        values, vectors = np.linalg.eigh(inverse.T @ self.covariances @ inverse)
        logarithms = np.log(np.maximum(values, _NO_VARIANCE))
        matrices = (vectors * logarithms[:, None, :]) @ vectors.transpose(0, 2, 1)
        values, vectors = np.linalg.eigh(np.tensordot(self.probabilities, matrices, 1))
        factor = root @ vectors * np.exp(values / 2)
        return np.asarray(factor @ factor.T)

    def of_functions(self, rows: Vector) -> tuple[Vector, Vector]:
        """Return the typical variance of linear functions of the numbers, and its freedom.

        Student's t with those degrees of freedom has about the same 95% limits as the mixture.

        Args:
            rows: The derivative of each function by the numbers.
        """
        typical = np.maximum(np.sum(rows @ self.covariance * rows, axis=1), 0.0)
        if len(self.probabilities) == 1:
            return typical, np.full(len(rows), self.freedom[0])

        variances = np.array([np.sum(rows @ matrix * rows, axis=1) for matrix in self.covariances])
        ratios = np.maximum(variances / np.where(typical > 0, typical, 1.0), _NO_VARIANCE)
        limits = np.sqrt(ratios) * scipy.special.stdtrit(self.freedom, _TAIL)[:, None]
        mean = self.probabilities @ np.log(limits)
        spread = self.probabilities @ (np.log(limits) - mean) ** 2
        quantile = np.exp(mean + _WIDENING * spread)

        is_normal = quantile <= scipy.special.ndtri(_TAIL)
        freedom = np.where(is_normal, np.inf, scipy.special.stdtridf(_TAIL, quantile))
        return typical, np.maximum(freedom, ANY_FREEDOM)
