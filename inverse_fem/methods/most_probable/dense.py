"""Dense algebra for the posterior of a few numbers, in square roots.

The precision JᵀΓ⁻¹J + R is never formed. Its rounding would drown a vague prior, which is all
that is known along a direction that the data does not see.
"""

import numpy as np
import scipy
from mpi4py import MPI

from inverse_fem.core.spaces import Vector

LEAST_FREEDOM = 0.5
"""With fewer degrees of freedom than this, the residuals say nothing of the noise."""


def stacked_root(comm: MPI.Comm, columns: Vector, prior_root: Vector) -> Vector:
    """Return the upper triangular T with TᵀT = AᵀA + PᵀP. Collective.

    Args:
        comm: The ranks that share the readings.
        columns: This rank's part of each column of A, as rows.
        prior_root: P, whole on every rank.
    """
    pieces = comm.allgather(np.linalg.qr(columns.T, mode="r"))
    root = np.linalg.qr(np.vstack([*pieces, prior_root]), mode="r")
    signs = np.where(np.diag(root) < 0, -1.0, 1.0)
    return np.asarray(signs[:, None] * root)


def inverse_root(root: Vector) -> Vector:
    """Return T⁻¹ for an upper triangular T. The covariance is T⁻¹T⁻ᵀ.

    A pivot that is lost in the rounding of its column is raised to that rounding.
    """
    rounding = np.finfo(float).eps * np.linalg.norm(root, axis=0)
    regular = root.copy()
    np.fill_diagonal(regular, np.maximum(np.diag(root), rounding))
    return np.asarray(scipy.linalg.solve_triangular(regular, np.eye(len(root))))


def quantiles(
    probability: float, freedom: Vector | float, variance: Vector, from_noise: Vector
) -> Vector:
    """Return how many deviations from the centre the limits lie that hold a probability.

    Only the part of a variance that the noise causes is uncertain if the noise is estimated.
    Student's t then has the degrees of freedom of Satterthwaite (1946), which are the noise's
    under a vague prior, and infinite where the prior decides.

    Args:
        probability: That between the two limits.
        freedom: The degrees of freedom of the noise; infinite if it is stated.
        variance: That of each quantity.
        from_noise: The part of each variance that the noise causes.
    """
    shares = np.clip(from_noise / np.where(variance > 0, variance, 1.0), 0.0, 1.0)
    with np.errstate(divide="ignore", over="ignore"):
        effective = np.maximum(freedom, LEAST_FREEDOM) / shares**2
    tail = (1 + probability) / 2
    return np.where(
        np.isfinite(effective), scipy.special.stdtrit(effective, tail), scipy.special.ndtri(tail)
    )
