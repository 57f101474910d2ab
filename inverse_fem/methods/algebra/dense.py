"""Dense algebra for a few numbers, which every rank holds whole.

Least squares and MAP both reduce their linearised problem to min ‖b − Ts‖ with a small triangular
T, and take the same step on it. TᵀT is never formed. Its rounding would drown a weak column or a
vague prior, which is all that is known along a direction that the data does not see.
"""

import numpy as np
import scipy
from mpi4py import MPI

from inverse_fem.core.spaces import Vector

RANK_TOLERANCE = 1e-8
"""Columns of length 1 that are dependent to this accuracy are so up to the tangents' errors."""


def gauss_newton_step(
    matrix: Vector, inverse: Vector, target: Vector, lower: Vector, upper: Vector
) -> Vector:
    """Return the step s within the bounds that has the least ‖b − Ts‖.

    Args:
        matrix: T.
        inverse: The inverse or pseudo-inverse of T, which gives the step if no bound is met.
        target: b.
        lower: The least step of each entry, which is at most 0.
        upper: The greatest step of each entry, which is at least 0.
    """
    step = inverse @ target
    if np.any((step < lower) | (step > upper)):
        return solve_in_box(matrix, target, lower, upper)
    return np.asarray(step)


def solve_in_box(matrix: Vector, target: Vector, lower: Vector, upper: Vector) -> Vector:
    """Return the s between ``lower`` ≤ 0 and ``upper`` ≥ 0 with the least ‖target − matrix · s‖."""
    lengths = np.linalg.norm(matrix, axis=0)
    movable = (lower < upper) & (lengths > 0)
    size = np.linalg.norm(target)
    step = np.zeros(len(lower))
    if not size or not movable.any():
        return step

    # SciPy's tolerances are absolute, so it gets columns and a target of length 1.
    scales = lengths[movable] / size
    box = (lower[movable] * scales, upper[movable] * scales)
    columns = matrix[:, movable] / lengths[movable]
    found = scipy.optimize.lsq_linear(columns, target / size, box, "bvls", tol=np.finfo(float).eps)
    on_bounds = [found.active_mask < 0, found.active_mask > 0]
    step[movable] = np.select(on_bounds, [lower[movable], upper[movable]], found.x / scales)
    return step


class Spectrum:
    """This is the SVD of a matrix whose columns are scaled to length 1, and so free of units.

    Attributes:
        scales: The lengths of the columns; 1 for a zero column.
        values: The singular values, largest first.
        rank: How many of them stand out from the errors.
        left: The left singular vectors of those, as columns.
        right: Their right singular vectors, as rows.
        null_space: The other right singular vectors.
    """

    def __init__(self, matrix: Vector, tolerance: float = RANK_TOLERANCE) -> None:
        lengths = np.linalg.norm(matrix, axis=0)
        self.scales = np.where(lengths > 0, lengths, 1.0)
        left, self.values, right = np.linalg.svd(matrix / self.scales, full_matrices=False)
        self.rank = int(np.sum(self.values > tolerance * self.values[0]))
        self.left = left[:, : self.rank]
        self.right = right[: self.rank] * (lengths > 0)  # rounding must not revive a zero column
        self.null_space = right[self.rank :]

    def pseudo_inverse(self) -> Vector:
        """Return the map from a right-hand side to the solution of least scaled norm."""
        scaled = (self.right.T / self.values[: self.rank]) @ self.left.T
        return np.asarray(scaled / self.scales[:, None])

    def truncated(self) -> Vector:
        """Return the matrix without the singular values that are errors."""
        return np.asarray((self.left * self.values[: self.rank]) @ self.right * self.scales)


def stacked_root(comm: MPI.Comm, columns: Vector, prior_root: Vector) -> Vector:
    """Return the upper triangular T with TᵀT = AᵀA + PᵀP. Collective.

    Args:
        comm: The ranks that share the readings.
        columns: This rank's part of each column of A, as rows.
        prior_root: P, whole on every rank.
    """
    pieces = comm.allgather(np.linalg.qr(columns.T, mode="r"))
    return triangular_root(np.vstack([*pieces, prior_root]))


def root_of_prior(precision: Vector) -> Vector:
    """Return the upper triangular P with PᵀP = R. A number without a prior has zeros in both."""
    has_prior = precision.any(axis=0)
    block = np.ix_(has_prior, has_prior)
    root = np.zeros_like(precision)
    root[block] = np.linalg.cholesky(precision[block]).T
    return root


def triangular_root(matrix: Vector) -> Vector:
    """Return the upper triangular T with TᵀT = AᵀA and no negative entry on its diagonal."""
    root = np.linalg.qr(matrix, mode="r")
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
