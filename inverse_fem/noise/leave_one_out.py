"""Outliers under correlated noise: readings that lie far from what the others predict for them.

For the precision P, the residual rᵢ misses its prediction by (Pr)ᵢ/√Pᵢᵢ deviations. An outlier also
puts its neighbours far off, so only the worst is taken out before the distances are found again.
"""

import numpy as np
import scipy

from inverse_fem.core.spaces import Vector
from inverse_fem.noise.whitening import Mask, Whitening

UNDETERMINED = 1e-12
"""A direction or a reading with this share of its information left has none."""

_DEPENDENT = 1e-8
"""Columns of length 1 that are dependent to this accuracy count as dependent."""


def unpredictable(residuals: Vector, whitening: Whitening, columns: Vector, limit: float) -> Mask:
    """Return a mask of the readings that miss their prediction by more than ``limit`` deviations.

    If the typical reading misses it by more than the noise explains, the limit widens with that.

    Args:
        residuals: A vector, or one column for each repetition, judged by their root mean square.
        whitening: W for their noise.
        columns: The directions in which a fit was free to move the readings.
        limit: The distance, in deviations, beyond which a reading is an outlier.
    """
    count = len(residuals)
    residuals = np.where(whitening.present[:, None], residuals.reshape(count, -1), 0.0)
    repetitions = residuals.shape[1]
    median_of_noise = np.sqrt(scipy.special.chdtri(repetitions, 0.5) / repetitions)

    root = whitening.apply(np.eye(count))
    precision = root.T @ root
    least = UNDETERMINED * np.diag(precision)
    fitted = orthonormal_basis(root @ columns).T @ root
    precision -= fitted.T @ fitted

    found = np.zeros(count, dtype=bool)
    while True:
        tested = np.flatnonzero(~found & (np.diag(precision) > least))
        if not len(tested):
            return found
        squares = np.mean((precision @ residuals)[tested] ** 2, axis=1)
        distances = np.sqrt(squares / np.diag(precision)[tested])
        if distances.max() <= limit * max(np.median(distances) / median_of_noise, 1.0):
            return found
        worst = tested[distances.argmax()]
        found[worst] = True
        # This Schur complement is the precision of the other readings, without that one.
        precision -= np.outer(precision[worst], precision[worst] / precision[worst, worst])


def orthonormal_basis(columns: Vector) -> Vector:
    """Return orthonormal columns that span the same readings, whatever the columns' units."""
    if not columns.any():
        return columns[:, :0]
    columns = columns / np.abs(columns).max()
    lengths = np.linalg.norm(columns, axis=0)
    unit_columns = columns / np.where(lengths > 0, lengths, 1.0)
    return np.asarray(scipy.linalg.orth(unit_columns, rcond=_DEPENDENT))
