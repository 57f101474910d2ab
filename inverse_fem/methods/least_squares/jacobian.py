"""The dense Jacobian of a few numbers, reduced to a small problem that every rank holds."""

import numpy as np
import scipy
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError
from inverse_fem.core.numbers import Numbers
from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Vector
from inverse_fem.methods.subspace import Basis
from inverse_fem.noise import Point

MOST_NUMBERS = 1000
"""Beyond this, a tangent solve for each entry in every step is not what anyone wants."""

RANK_TOLERANCE = 1e-8
"""Columns of length 1 that are dependent to this accuracy are so up to the tangents' errors."""


class Jacobian:
    """WJ = QR, with Q orthonormal in the data space. Making one is collective.

    Then ‖r − WJs‖² = ‖Qᵀr − Rs‖² + a constant. Only Q is spread over the ranks.

    Args:
        point: Where the model is linearised.
        ignored: A mask of the numbers whose columns are taken to be zero.

    Attributes:
        basis: The columns of Q, as rows.
        triangle: R.
        projection: Qᵀr.
        lengths: The norm of each column.
    """

    def __init__(self, point: Point, ignored: NDArray[np.bool_] | None = None) -> None:
        count = point.parameter_space.dimension
        if count > MOST_NUMBERS:
            raise InputError(
                f"least squares is for a few numbers, and this unknown has {count:,}; "
                "leave out the method, or use MAP(prior)"
            )
        space = point.data_space
        self.numbers = Numbers(point.parameter_space)

        basis = Basis(space, space.gram)
        self.triangle = np.zeros((count, count))
        columns = point.sensitivities
        if ignored is not None:
            columns = np.where(ignored[:, None], 0.0, columns)
        for index, column in enumerate(columns):
            with np.errstate(over="ignore", invalid="ignore"):
                unit, self.triangle[: index + 1, index] = basis.orthonormalize(
                    point.misfit.weigh(column)
                )
            basis.append(unit)
        self.basis = basis.rows
        self._data_space = space
        self.projection = self.project(point.residual)
        self.lengths: Vector = np.linalg.norm(self.triangle, axis=0)

    def project(self, residual: Vector) -> Vector:
        """Qᵀr. Collective."""
        return total(self._data_space.comm, self.basis @ self._data_space.gram(residual))

    def spectrum(self, entries: NDArray[np.bool_] | None = None) -> "Spectrum":
        """That of all columns, or with those outside ``entries`` set to zero."""
        return Spectrum(self.triangle if entries is None else self.triangle * entries)

    def gain(self, step: Vector) -> float:
        """‖r‖² − ‖r − WJs‖²."""
        image = self.triangle @ step
        return float(image @ (2 * self.projection - image))


class Spectrum:
    """The singular values of a matrix whose columns are scaled to length 1, so free of units.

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
        """The map from a right-hand side to the least-squares solution of least scaled norm."""
        scaled = (self.right.T / self.values[: self.rank]) @ self.left.T
        return np.asarray(scaled / self.scales[:, None])

    def truncated(self) -> Vector:
        """The matrix without the singular values that are errors."""
        return np.asarray((self.left * self.values[: self.rank]) @ self.right * self.scales)


def solve_in_box(matrix: Vector, target: Vector, lower: Vector, upper: Vector) -> Vector:
    """The s between ``lower`` ≤ 0 and ``upper`` ≥ 0 with the least ‖target − matrix · s‖."""
    lengths = np.linalg.norm(matrix, axis=0)
    movable = (lower < upper) & (lengths > 0)
    size = np.linalg.norm(target)
    step = np.zeros(len(lower))
    if size and movable.any():
        # SciPy's tolerances are absolute, so it gets columns and a target of length 1.
        scales = lengths[movable] / size
        box = (lower[movable] * scales, upper[movable] * scales)
        columns = matrix[:, movable] / lengths[movable]
        found = scipy.optimize.lsq_linear(
            columns, target / size, box, "bvls", tol=np.finfo(float).eps
        )
        on_bounds = [found.active_mask < 0, found.active_mask > 0]
        step[movable] = np.select(on_bounds, [lower[movable], upper[movable]], found.x / scales)
    return step
