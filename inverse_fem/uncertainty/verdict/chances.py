"""How likely it is that noise alone shows a pattern as strong as the one in the residuals.

Each pattern is tested twice. The classical test (F, or Durbin and Watson's) is exact for Gaussian
noise of one size. The second takes each reading's variance from its own residual (White, 1980), so
it holds for heavy tails and for noise that grows with the signal. A pattern must pass both.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from inverse_fem.core.spaces import Vector
from inverse_fem.noise.series import Indices, Series
from inverse_fem.uncertainty.verdict.residuals import Residuals, orthonormal, unit_columns

_FEW = 20
"""With fewer degrees of freedom than this, the second test can see little, and so counts less."""

_LAGS_PER_FREEDOM = 3
"""An estimate of slow noise has one degree of freedom for this many correlation lengths."""


@dataclass(frozen=True, eq=False)
class Shapes:
    """These are the shapes that a pattern may have, less all that the numbers can fit.

    Attributes:
        residuals: The residuals in which to look for them.
        basis: An orthonormal basis of the shapes.
    """

    residuals: Residuals
    basis: Vector

    @classmethod
    def of(cls, residuals: Residuals, columns: Vector) -> "Shapes":
        """Return the shapes that are combinations of the columns."""
        return cls(residuals, orthonormal(residuals.unfitted(unit_columns(columns))))

    @property
    def can_be_tested(self) -> bool:
        """Whether there is a shape, and readings are left over to compare it with."""
        return 0 < self.basis.shape[1] < self.residuals.freedom

    @property
    def share(self) -> float:
        """The share of the residuals' squares that has these shapes."""
        values = self.residuals.values
        return float(np.sum((values @ self.basis) ** 2) / (values @ values))

    def chance(self) -> float:
        """Return the chance that independent noise has as much of these shapes."""
        residuals = self.residuals
        count = self.basis.shape[1]
        deviations = residuals.values / np.sqrt(residuals.shares)
        robust_share = self._squared_size(self.basis * deviations[:, None] ** 2) / residuals.freedom
        shares = np.minimum(residuals.visible * np.array([self.share, robust_share]), 1.0)
        chances = scipy.special.betainc((residuals.freedom - count) / 2, count / 2, 1 - shares)
        return _both(chances, residuals.freedom)

    def chance_if_correlated(self, series: list[Series], across: tuple[Indices, Indices]) -> float:
        """Return that chance for noise which is correlated as the rest of the residuals are.

        The rest shows too little of slow noise, and more series do not mend that. So it has the
        degrees of freedom of a single series.

        Args:
            series: The series, along which the noise may be correlated.
            across: Pairs of readings in different series, whose noise may be correlated too.
        """
        residuals = self.residuals
        count = self.basis.shape[1]
        rest = residuals.values - self.basis @ (residuals.values @ self.basis)
        if not rest.any():
            return 0.0
        memory = Memory.of(rest, series)
        shared = max(_correlation(rest, *across), 0.0)
        variance = rest @ rest / (residuals.freedom - count) * (1 + shared * (len(series) - 1))
        ratio = self._squared_size(memory.correlate(self.basis)) / variance / count
        spare = (residuals.freedom - count) / len(series)
        freedom = spare / (_LAGS_PER_FREEDOM * memory.length)
        return float(scipy.special.fdtrc(count, freedom, residuals.visible * ratio))

    def _squared_size(self, covariance_times_basis: Vector) -> float:
        amounts = self.residuals.values @ self.basis
        covariance = self.basis.T @ covariance_times_basis
        return float(amounts @ np.linalg.pinv(covariance, hermitian=True) @ amounts)


def likeness(residuals: Residuals, first: Indices, second: Indices) -> tuple[float, float]:
    """Return the correlation of pairs of residuals, and the chance of as much in independent noise.

    Args:
        residuals: The residuals.
        first: One reading of each pair.
        second: The other.
    """
    values = residuals.values
    basis = residuals.basis
    freedom = residuals.freedom
    products = values[first] * values[second]

    # The products add up to rᵀAr. With the projection M of the fit, the mean and the variance of
    # rᵀAr / rᵀr follow from the traces of MA and of MAMA.
    one_way = scipy.sparse.csr_array(
        (np.full(len(first), 0.5), (first, second)), shape=(len(values), len(values))
    )
    images = (one_way + one_way.T) @ basis
    fitted = basis.T @ images
    trace = -np.trace(fitted)
    trace_of_square = len(first) / 2 - 2 * np.sum(images**2) + np.sum(fitted**2)
    spread = 2 * (trace_of_square - trace**2 / freedom) * freedom / (freedom + 2)

    variance = values @ values / freedom
    excess = residuals.visible * (products.sum() - variance * trace)
    deviations = np.array([variance * np.sqrt(max(spread, 0.0)), np.linalg.norm(products)])
    if not deviations.all():
        return 0.0, 1.0
    chances = scipy.special.ndtr(-excess / deviations)
    return _correlation(values, first, second), _both(chances, freedom)


def _correlation(values: Vector, first: Indices, second: Indices) -> float:
    size = np.linalg.norm(values[first]) * np.linalg.norm(values[second])
    return float(values[first] @ values[second] / size) if size else 0.0


def _both(chances: Vector, freedom: int) -> float:
    """Return one chance for the classical test and the robust one together."""
    classical, robust = chances
    return float(max(classical, robust ** (1 + _FEW / freedom)))


@dataclass(frozen=True, eq=False)
class Memory:
    """The noise that would leave these residuals: a white part, and one that fades along a series.

    Attributes:
        series: The series.
        neighbours: The correlation of neighbours.
        length: The sum of the correlations at all lags, over that of neighbours. It is about the
            number of readings over which the correlation falls by a factor of e.
    """

    series: list[Series]
    neighbours: float
    length: float

    @classmethod
    def of(cls, values: Vector, all_series: list[Series]) -> "Memory":
        """Estimate it from the correlations up to the first lag at which they vanish."""
        products = np.zeros(max(len(series.readings) for series in all_series) + 2)
        for series in all_series:
            count = len(series.readings)
            spectrum = np.fft.rfft(values[series.readings], 2 * count)
            products[:count] += np.fft.irfft(np.abs(spectrum) ** 2)[:count]
        correlations = products[1:] / products[0]
        positive = correlations[: np.argmax(correlations <= 0)]
        if len(positive) == 0:
            return cls(all_series, 0.0, 1.0)
        return cls(all_series, float(positive[0]), float(positive.sum() / positive[0]))

    def correlate(self, columns: Vector) -> Vector:
        """Return the correlation matrix of such noise, times the columns."""
        # Each reading takes over a share of the sum before it, unless it starts a series.
        fading = max(1 - 1 / self.length, self.neighbours)
        carried = np.full(len(columns), fading)
        carried[[series.readings[0] for series in self.series]] = 0.0
        ones = np.ones(len(columns))
        forward = scipy.linalg.solve_banded((1, 0), [ones, -np.roll(carried, -1)], columns)
        backward = scipy.linalg.solve_banded((0, 1), [-carried, ones], columns)
        slow_share = self.neighbours / fading if fading else 0.0
        return np.asarray(columns + slow_share * (forward + backward - 2 * columns))
