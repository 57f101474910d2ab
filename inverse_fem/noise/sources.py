"""Noise that is correlated between readings."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Space, Vector

_ASYMMETRY = 1e-8
"""A correlation matrix that was computed, or read from a file, may be this far from symmetric."""


@dataclass(frozen=True, eq=False)
class CorrelatedNoise:
    """Gaussian noise with a covariance matrix Γ. Pass it wherever ``noise_std`` is taken.

    Γ has a row and a column for each reading, in the order of ``data.ravel()``. It is held dense,
    which suits up to some thousands of readings.
    """

    covariance: Any

    def split(self, space: Space, present: NDArray[np.bool_]) -> tuple[Vector, Vector]:
        """The deviations, and the Cholesky factor of the correlation of the readings present."""
        if space.comm.size > 1:
            raise InputError("correlated noise needs readings that every rank holds, as sensors'")
        matrix = self.covariance
        matrix = matrix.toarray() if hasattr(matrix, "toarray") else matrix
        matrix = Space((space.size, space.size)).vector(matrix, "the noise covariance")
        matrix = matrix.reshape(space.size, space.size)[np.ix_(present, present)]

        refusal = InputError("the noise covariance must be symmetric and positive definite")
        if not np.isfinite(matrix).all() or np.any(np.diag(matrix) <= 0):
            raise refusal
        std = np.sqrt(np.diag(matrix))
        correlation = matrix / std / std[:, None]
        if np.abs(correlation - correlation.T).max() > _ASYMMETRY:
            raise refusal
        try:
            factor = scipy.linalg.cholesky(correlation, lower=True)
        except np.linalg.LinAlgError:
            raise refusal from None

        deviations = np.full(space.size, np.nan)
        deviations[present] = std
        return deviations, factor
