"""The factor of a covariance along one axis, in a time that grows only as the number of readings.

The noise is white plus a part whose correlation is exp(−distance/length). Taking from each reading
what its predecessor predicts of that part, by a bidiagonal B, leaves a tridiagonal BΓBᵀ = LDLᵀ.
Then Γ = FFᵀ with F = B⁻¹L√D. The distances may be uneven, and 0 where there is white noise.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector

type Transposition = Literal["N", "T"]


@dataclass(frozen=True, eq=False)
class ChainFactor:
    """F, which maps each column of a matrix with a row for each reading.

    Attributes:
        predictor: The entries of B below its diagonal of ones.
        smoother: Those of L.
        innovations: √D, the deviation of each reading if all before it are known.
        order: The readings in the order of the chain, unless they are in it already.
    """

    predictor: Vector
    smoother: Vector
    innovations: Vector
    order: NDArray[np.intp] | None = None

    @classmethod
    def of(
        cls, links: Vector, white: Vector, correlated: Vector, order: NDArray[np.intp] | None = None
    ) -> "ChainFactor":
        """Factor Γ. The first three arguments are in the order of the chain.

        Args:
            links: The correlation of each reading's correlated part with that of the one before.
                It is 0 where a series starts.
            white: The variance of each reading's white part.
            correlated: The variance of its correlated part, which is positive.
            order: The readings in the order of the chain.
        """
        predictor = -links[1:] * np.sqrt(correlated[1:] / correlated[:-1])
        diagonal = correlated * (1 - links**2) + white
        diagonal[1:] += predictor**2 * white[:-1]
        smoother = predictor * white[:-1]
        if len(smoother):
            diagonal, smoother, _ = scipy.linalg.lapack.dpttrf(diagonal, smoother)
        if not np.all(diagonal > 0):
            raise InputError(
                "two readings of one series are at the same place, so their correlated noise is "
                "equal; add independent noise"
            )
        return cls(predictor, smoother, np.sqrt(diagonal), order)

    def solve(self, values: Vector, transposition: Transposition = "N") -> Vector:
        """Return F⁻¹y, or F⁻ᵀy."""
        rows = self._in_order(values)
        if transposition == "N":
            rows = _solve(self.smoother, _multiply(self.predictor, rows, "N"), "N")
            rows /= self.innovations
        else:
            rows = _solve(self.smoother, rows / self.innovations, "T")
            rows = _multiply(self.predictor, rows, "T")
        return self._as_given(rows, values.shape)

    def multiply(self, values: Vector, transposition: Transposition = "N") -> Vector:
        """Return Fz, or Fᵀz."""
        rows = self._in_order(values)
        if transposition == "N":
            rows = _multiply(self.smoother, rows * self.innovations, "N")
            rows = _solve(self.predictor, rows, "N")
        else:
            rows = _multiply(self.smoother, _solve(self.predictor, rows, "T"), "T")
            rows *= self.innovations
        return self._as_given(rows, values.shape)

    def _in_order(self, values: Vector) -> Vector:
        """Return each column as a row, in the order of the chain."""
        ordered = values if self.order is None else values[self.order]
        return ordered.reshape(len(values), -1).T

    def _as_given(self, rows: Vector, shape: tuple[int, ...]) -> Vector:
        ordered = rows.T.reshape(shape)
        if self.order is None:
            return ordered
        values = np.empty(shape)
        values[self.order] = ordered
        return values


def _multiply(below: Vector, rows: Vector, transposition: Transposition) -> Vector:
    """Multiply each row by the matrix with ones on its diagonal, and these entries below it."""
    product = np.array(rows, dtype=float, order="C")
    if transposition == "N":
        product[:, 1:] += below * rows[:, :-1]
    else:
        product[:, :-1] += below * rows[:, 1:]
    return product


def _solve(below: Vector, rows: Vector, transposition: Transposition) -> Vector:
    """Apply the inverse of that matrix to each row."""
    if not rows.size:
        return rows.copy()
    bands = np.ones((2, len(below) + 1), order="F")
    bands[1, :-1] = below
    solve = scipy.linalg.lapack.dtbtrs
    solution, _ = solve(bands, rows.T, uplo="L", trans=transposition, diag="U")
    return np.asarray(solution.T)
