"""The map W that turns noise into independent numbers of deviation 1.

The noise covariance is Γ = DLLᵀD, where the diagonal D holds the deviations and L is the Cholesky
factor of the correlation, or a ``ChainFactor`` in its place. Then W = L⁻¹D⁻¹ and Γ⁻¹ = WᵀW. Keeping
D apart makes the factor independent of the readings' units.
"""

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.noise.chain import ChainFactor, Transposition

type Mask = NDArray[np.bool_]
type Factor = Vector | ChainFactor

NO_COVARIANCE = "the noise covariance must be symmetric and positive definite"
"""This message refuses a matrix that no noise can have."""


@dataclass(frozen=True, eq=False)
class Whitening:
    """W for this rank's readings. It maps a vector, or each column of a matrix.

    Attributes:
        present: Which readings are not missing. W gives 0 for the others.
        weights: One over each reading's deviation, and 0 if it is missing; None if all are 1.
        cholesky: L for the readings that are present; None if they are independent.
    """

    present: Mask
    weights: Vector | None = None
    cholesky: Factor | None = None

    @classmethod
    def of(cls, present: Mask, deviations: Vector, cholesky: Factor | None) -> "Whitening":
        """Return W for noise with these deviations, which may be anything for missing readings."""
        return cls(present, 1 / np.where(present, deviations, np.inf), cholesky)

    @classmethod
    def of_covariance(cls, covariance: Vector) -> "Whitening":
        """Return W for readings with this Γ, none of which is missing. Γ is overwritten."""
        present = np.ones(len(covariance), dtype=bool)
        deviations, cholesky = split_covariance(covariance, present)
        return cls.of(present, deviations, cholesky)

    def apply(self, values: Vector) -> Vector:
        """Return Wy."""
        if self.weights is None:
            return values
        without_missing = np.where(self.present, values.T, 0.0).T
        return self._decorrelate(_scale_rows(self.weights, without_missing), "N")

    def transpose(self, values: Vector) -> Vector:
        """Return Wᵀr."""
        if self.weights is None:
            return values
        return _scale_rows(self.weights, self._decorrelate(values, "T"))

    def colour(self, values: Vector) -> Vector:
        """Return W⁻¹z, which is a draw of the noise for normal z. No reading may be missing."""
        if isinstance(self.cholesky, ChainFactor):
            values = self.cholesky.multiply(values)
        elif self.cholesky is not None:
            values = self.cholesky @ values
        return values if self.weights is None else values / self.weights

    def correlation(self) -> Vector | None:
        """Return the correlation matrix of the readings that are present, or None for none."""
        if self.cholesky is None:
            return None
        factor = self.cholesky
        if isinstance(factor, ChainFactor):
            factor = factor.multiply(np.eye(self.present.sum()))
        return factor @ factor.T

    def log_determinant(self) -> float:
        """Return ln det L, which is 0 for independent readings."""
        if self.cholesky is None:
            return 0.0
        if isinstance(self.cholesky, ChainFactor):
            return float(np.log(self.cholesky.innovations).sum())
        return float(np.log(np.diag(self.cholesky)).sum())

    def _decorrelate(self, values: Vector, transposition: Transposition) -> Vector:
        if self.cholesky is None:
            return values
        whitened = np.zeros(values.shape)
        if isinstance(self.cholesky, ChainFactor):
            whitened[self.present] = self.cholesky.solve(values[self.present], transposition)
            return whitened
        whitened[self.present] = scipy.linalg.solve_triangular(
            self.cholesky, values[self.present], trans=transposition, lower=True, check_finite=False
        )
        return whitened


def _scale_rows(weights: Vector, values: Vector) -> Vector:
    """Multiply each entry of a vector, or each row of a matrix, by its weight."""
    return (weights * values.T).T


def split_covariance(covariance: Vector, present: Mask) -> tuple[Vector, Vector]:
    """Return the deviations, with NaN for missing readings, and the factor L.

    Args:
        covariance: Γ for the readings that are present. It is overwritten.
        present: Which readings those are.
    """
    variances = np.diag(covariance)
    if not np.all(np.isfinite(variances) & (variances > 0)):
        raise InputError(NO_COVARIANCE)
    std = np.sqrt(variances)
    covariance /= std
    covariance /= std[:, None]

    # The transpose has LAPACK's order in memory, so it is factored without a copy.
    cholesky, failed = scipy.linalg.lapack.dpotrf(covariance.T, lower=True, overwrite_a=True)
    if failed:
        raise InputError(NO_COVARIANCE)

    deviations = np.full(len(present), np.nan)
    deviations[present] = std
    return deviations, cholesky
