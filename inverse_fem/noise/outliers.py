"""Which readings are outliers, judged at a robust fit.

The median residual of a few readings often understates the noise, so it only names suspects. The
linearised model is then fitted to the other readings, and a suspect is an outlier if it lies
outside their prediction interval. That interval follows Student's t unless the noise is stated.

Under correlated noise, each reading is also compared with what all the others predict for it.
"""

import numpy as np
import scipy
from numpy.typing import NDArray

from inverse_fem.core.spaces import Vector, part_masks
from inverse_fem.noise.leave_one_out import UNDETERMINED, orthonormal_basis, unpredictable
from inverse_fem.noise.point import Point
from inverse_fem.noise.scatter import ANY_FREEDOM
from inverse_fem.noise.whitening import Mask, Whitening

_MEDIAN_OF_NOISE = 0.6745
"""Half of all standard normal numbers are smaller than this in size."""

_SUSPECT = 0.7
"""A reading is examined if the median residual puts it at this share of the limit."""

_FALSE_ALARMS = 0.01
"""A few clean readings of unknown noise may lose one of them in about this share of the fits."""

_LEAST_SCALE = 1e-7
"""Residuals below this share of the readings are the error of the model's solvers."""

_LARGEST_SIZE = 1e15
"""Residuals of more deviations count as this many, so that their squares stay finite."""

_REPEATED = 0.25
"""Readings may have been rounded if this share of them repeat another's value."""

_SMALLEST_GAPS = 4
"""Their step is a gap that recurs among this many smallest gaps between their values."""

_SAME_GAP = 0.01
"""Two gaps that differ by less than this share are the same."""

_FINE_STEP = 0.05
"""A gap that does not recur is their step if it is below this share of the readings."""

_NOISIER = 2.0
"""The readings that decide the fit get a separate noise if it is this many times the rest's."""

_SEVERAL = 4
"""A separate noise needs this many readings, since fewer may all be outliers."""

_FEW_NUMBERS = 12
"""The Jacobian of up to this many numbers is always formed."""

_MOST_NUMBERS = 100
"""The Jacobian of up to this many is formed if there are two readings for each number."""


class Residuals:
    """The weighted residuals of the readings that are present, whole on every rank. Collective.

    Args:
        point: A fit.
        noise: The stated deviation of a weighted reading, or 0.
    """

    def __init__(self, point: Point, noise: float) -> None:
        self._point = point
        self._noise = noise
        misfit = point.misfit
        point.evaluate()
        measured = self._gather(misfit.data)
        fitted = self._gather(point.linearization.value)
        self._deviations = self._gather(misfit.deviations)
        self._values = (measured - fitted) / self._deviations
        kinds = [self._gather(kind) for kind in part_masks(misfit.model.data_space).values()]
        self._kinds = [kind for kind in kinds if kind.any()]

        # The floor is the least deviation that a reading can have, and the scale its likely one.
        self._floors = np.empty(len(measured))
        self._scales = np.empty(len(measured))
        for kind in self._kinds:
            size = min(np.abs(measured[kind]).max(), np.abs(fitted[kind]).max())
            error = max(_resolution(measured[kind]) / 2, _LEAST_SCALE * size)
            floors = np.maximum(error / self._deviations[kind], noise)
            self._floors[kind] = np.maximum(floors, np.finfo(float).tiny)
            self._scales[kind] = np.maximum(median_scale(self._values[kind]), self._floors[kind])

    def sizes(self) -> Vector:
        """Return this rank's residuals in deviations, with 0 for missing readings. Collective."""
        return self._scatter(np.abs(self._standardised()))

    def outliers(self, limit: float) -> Mask:
        """Return a mask of this rank's readings beyond ``limit`` deviations. Collective."""
        sizes = np.abs(self._standardised())
        suspects = sizes > _SUSPECT * limit
        correlation = self._point.misfit.whitening.correlation()
        if not suspects.any() and correlation is None:
            return self._scatter(suspects)

        columns = self._columns()
        outliers = self._confirmed_outliers(suspects, sizes, columns, limit)
        if correlation is not None:
            kept = ~outliers
            whitening = Whitening.of_covariance(correlation[np.ix_(kept, kept)])
            residuals = self._values[kept] / (self._noise or 1.0)
            outliers[kept] = unpredictable(residuals, whitening, columns[kept], limit)
        return self._scatter(outliers)

    def _confirmed_outliers(
        self, suspects: Mask, sizes: Vector, columns: Vector, limit: float
    ) -> Mask:
        """Return the suspects that stay outside the prediction interval of the other readings."""
        floors = np.maximum(self._floors, self._noise_where_it_matters(columns))
        weights = self._scales.min() / self._scales
        basis = orthonormal_basis(columns * weights[:, None])
        while True:
            plausible = suspects & self._within_interval(basis, ~suspects, floors, limit)
            if not plausible.any():
                return suspects
            # Only the nearer half of the plausible suspects is cleared. They join the fit, and
            # the rest are tested again against its new interval.
            cleared = plausible & (sizes <= np.median(sizes[plausible]))
            suspects = suspects & ~cleared

    def _standardised(self) -> Vector:
        """Return the residuals in units of their likely deviations."""
        with np.errstate(over="ignore"):
            return np.clip(self._values / self._scales, -_LARGEST_SIZE, _LARGEST_SIZE)

    def _columns(self) -> Vector:
        """Return the weighted Jacobian of a few numbers, or no columns for a field."""
        space = self._point.parameter_space
        count = len(self._values)
        most = np.clip(count // 2, _FEW_NUMBERS, _MOST_NUMBERS)
        if space.samples_a_function or space.dimension > most or space.dimension >= count:
            return np.zeros((count, 0))
        return np.asarray(self._gather(self._point.sensitivities.T) / self._deviations[:, None])

    def _noise_where_it_matters(self, columns: Vector) -> Vector:
        """Return the deviation of the readings that decide the fit, or 0 if it is the others'.

        A pulse is often noisier than the long quiet stretch around it, which sets the median.
        """
        leverages = np.sum(orthonormal_basis(columns) ** 2, axis=1)
        noise = np.zeros(len(leverages))
        for kind in self._kinds:
            if not leverages[kind].any():
                continue
            sizes = np.abs(self._values[kind])
            median = np.quantile(sizes, 0.5, weights=leverages[kind], method="inverted_cdf")
            scale = median / _MEDIAN_OF_NOISE
            if scale > _NOISIER * median_scale(sizes) and np.sum(sizes >= median) >= _SEVERAL:
                noise[kind] = scale
        return noise

    def _within_interval(self, basis: Vector, kept: Mask, floors: Vector, limit: float) -> Mask:
        """Return a mask of the readings within the prediction interval of the kept ones."""
        standardised = self._standardised()
        information = basis[kept].T @ basis[kept] + UNDETERMINED * np.eye(basis.shape[1])
        influence = np.linalg.solve(information, basis.T)
        leverages = np.sum(basis.T * influence, axis=0)
        errors = standardised - basis @ (influence[:, kept] @ standardised[kept])

        half_width = limit * floors / self._scales
        for kind in self._kinds:
            freedom = np.sum(1 - leverages[kind & kept])
            if freedom > ANY_FREEDOM:
                deviation = np.sqrt(np.sum(errors[kind & kept] ** 2) / freedom)
                multiple = limit if self._noise else _student_limit(limit, freedom, len(kept))
                half_width[kind] = np.maximum(half_width[kind], multiple * deviation)
            elif not self._noise:
                half_width[kind] = np.inf
        return np.asarray(np.abs(errors) <= half_width * np.sqrt(1 + leverages))

    def _gather[T: np.generic](self, local: NDArray[T]) -> NDArray[T]:
        """Return the rows of all ranks' readings that are present. Collective."""
        comm = self._point.data_space.comm
        return np.concatenate(comm.allgather(local[self._point.misfit.present]))

    def _scatter[T: np.generic](self, whole: NDArray[T]) -> NDArray[T]:
        """Return this rank's part of a gathered vector, with 0 for missing readings. Collective."""
        comm = self._point.data_space.comm
        present = self._point.misfit.present
        counts = comm.allgather(int(present.sum()))
        first = sum(counts[: comm.rank])
        local = np.zeros(len(present), dtype=whole.dtype)
        local[present] = whole[first : first + counts[comm.rank]]
        return local


def median_scale(residuals: Vector) -> float:
    """Return the deviation of normal noise that has the same median size."""
    return float(np.median(np.abs(residuals))) / _MEDIAN_OF_NOISE


def _resolution(readings: Vector) -> float:
    """Return the step that the readings were rounded to, or 0 if they show none."""
    levels = np.unique(readings)
    if not 1 < len(levels) <= (1 - _REPEATED) * len(readings):
        return 0.0
    smallest = np.sort(np.diff(levels))[:_SMALLEST_GAPS]
    recurring = smallest[1:][np.diff(smallest) < _SAME_GAP * smallest[1:]]
    if len(recurring):
        return float(recurring[0])
    is_fine = smallest[0] < _FINE_STEP * np.median(np.abs(readings))
    return float(smallest[0]) if is_fine else 0.0


def _student_limit(limit: float, freedom: float, count: int) -> float:
    """Return the limit for a deviation that was estimated with so many degrees of freedom."""
    tail = max(scipy.special.ndtr(-limit), _FALSE_ALARMS / (2 * count))
    return max(limit, -float(scipy.special.stdtrit(freedom, tail)))
