"""The sources of error that a noise model adds up.

A new kind of source is a subclass of ``NoiseSource`` with one method, ``add_to``.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike

from inverse_fem.core.complex import completed, side_by_side
from inverse_fem.core.errors import InputError, require_range
from inverse_fem.core.parallel import anywhere
from inverse_fem.core.spaces import Space, Vector, VectorLike
from inverse_fem.noise.whitening import NO_COVARIANCE, Mask, split_covariance

type Matrix = ArrayLike | scipy.sparse.sparray

_ASYMMETRY = 1e-8
"""A correlation matrix that was computed, or read from a file, may be this far from symmetric."""


@dataclass(frozen=True, eq=False, kw_only=True)
class NoiseSource(ABC):
    """One Gaussian source of error, of a stated or an estimated size.

    A subclass describes the source at its usual size. Every source takes these keywords.

    Args:
        factor: Its deviation over the usual one. An estimate starts from this.
        spread: How far the factor may be from 1, as the deviation of its logarithm. With 0 the
            size is stated. With more, ``NoiseModel.estimate`` finds it.
        least: The smallest factor that an estimate may give.
        most: The largest factor that an estimate may give.
    """

    factor: float = 1.0
    spread: float = 0.0
    least: float = 0.0
    most: float = np.inf

    def __post_init__(self) -> None:
        require_range("factor", self.factor, closed=True)
        require_range("spread", self.spread, closed=True)
        require_range("least", self.least, closed=True)
        if not (self.most > 0 and self.most >= self.least):
            raise InputError(f"most must be positive and not below least, not {self.most}")

    @abstractmethod
    def add_to(self, total_covariance: Vector, space: Space, present: Mask) -> None:
        """Add the covariance of this source, times the square of its factor, to a matrix.

        Args:
            total_covariance: The sum so far, with a row and a column for each present reading.
            space: The space of all readings.
            present: Which readings are not missing.
        """


@dataclass(frozen=True, eq=False)
class IndependentNoise(NoiseSource):
    """Noise that no two readings share. It also takes the keywords of ``NoiseSource``.

    Args:
        std: The usual deviation of each reading, one for all, or one for each kind of data.
    """

    std: VectorLike

    def deviations(self, space: Space, present: Mask) -> Vector:
        """Return the deviation of each of this rank's readings. Collective.

        Args:
            space: The space of all readings.
            present: Which readings are not missing.
        """
        std = completed(space, self.std, "the deviation of the noise")
        usable = np.isfinite(std) & (std >= 0)
        if anywhere(space.comm, not usable[present].all()):
            raise InputError("the deviation of the noise must be finite and not negative")
        return self.factor * std

    def add_to(self, total_covariance: Vector, space: Space, present: Mask) -> None:
        variances = self.deviations(space, present)[present] ** 2
        total_covariance[np.diag_indices_from(total_covariance)] += variances


@dataclass(frozen=True, eq=False)
class CorrelatedNoise(NoiseSource):
    """Noise with a covariance matrix Γ. It also takes the keywords of ``NoiseSource``.

    Pass it wherever ``noise_std`` is taken, alone or in a ``NoiseModel``. Γ is held dense, which
    suits up to some thousands of readings.

    Args:
        covariance: Γ, with a row and a column for each reading, in the order of ``data.ravel()``.
            A complex reading has two, for its real and its imaginary part.

    Example:
        ```python
        times = np.arange(20.0)
        noise = ifem.CorrelatedNoise(0.1**2 * 0.8 ** np.abs(times - times[:, None]))
        ```
    """

    covariance: Matrix

    def add_to(self, total_covariance: Vector, space: Space, present: Mask) -> None:
        require_whole_readings(space)
        given = self.covariance
        if hasattr(given, "toarray"):
            given = given.toarray()
        shape = (space.size, space.size)
        matrix = Space(shape).entries(given, "the noise covariance").reshape(shape)
        if np.ndim(given) == 0 and space.size > 1:
            raise InputError(
                f"the noise covariance is one number, but must be a matrix of shape {shape}; "
                "for noise that no two readings share, use IndependentNoise"
            )
        if not present.all():
            matrix = matrix[np.ix_(present, present)]

        if not np.isfinite(matrix).all() or np.any(np.diag(matrix) < 0):
            raise InputError(NO_COVARIANCE)
        std = np.sqrt(np.diag(matrix))
        if np.any(np.abs(matrix - matrix.T) > np.outer(_ASYMMETRY * std, std)):
            raise InputError(NO_COVARIANCE)
        total_covariance += self.factor**2 * matrix

    def split(self, space: Space, present: Mask) -> tuple[Vector, Vector]:
        """Split Γ into deviations and a correlation.

        Args:
            space: The space of all readings.
            present: Which readings are not missing.

        Returns:
            The deviations, with NaN for missing readings, and the lower Cholesky factor of the
            correlation of the others.
        """
        covariance = np.zeros((present.sum(), present.sum()))
        self.add_to(covariance, space, present)
        return split_covariance(covariance, present)


@dataclass(frozen=True, eq=False)
class DirectionalNoise(NoiseSource):
    """Errors that move the readings along known directions, as a drifting gain or offset does.

    The error is Bz with standard normal z, so its covariance is BBᵀ. It also takes the keywords
    of ``NoiseSource``.

    Args:
        directions: B, dense or sparse, with a row for each reading. A column is the effect of one
            cause at its usual size. A vector is one column. Complex readings take a complex B.
    """

    directions: Matrix

    @property
    def is_sparse(self) -> bool:
        """Whether B is a sparse matrix."""
        return bool(scipy.sparse.issparse(self.directions))

    def columns(self, space: Space, present: Mask) -> "Vector | scipy.sparse.csr_array":
        """Return the rows of B for the readings that are present, times the factor.

        Args:
            space: The space of all readings.
            present: Which readings are not missing.
        """
        if np.iscomplexobj(self.directions):
            dense = scipy.sparse.coo_array(self.directions).toarray()
            columns = side_by_side(dense.real.T, dense.imag.T).T
        elif self.is_sparse:
            columns = scipy.sparse.csr_array(self.directions)
        else:
            columns = np.asarray(self.directions, dtype=float)
        if columns.ndim not in (1, 2) or columns.shape[0] != space.size:
            raise InputError(
                f"the directions of the noise have shape {columns.shape}, "
                f"but need a row for each of {space.size} readings"
            )
        if columns.ndim == 1:
            columns = columns.reshape(-1, 1)

        columns = self.factor * columns[np.flatnonzero(present)]
        if not np.isfinite(columns.sum()):
            raise InputError("the directions of the noise must be finite")
        return columns

    def add_to(self, total_covariance: Vector, space: Space, present: Mask) -> None:
        columns = self.columns(space, present)
        product = columns @ columns.T
        if scipy.sparse.issparse(product):
            entries = scipy.sparse.coo_array(product)
            np.add.at(total_covariance, (entries.row, entries.col), entries.data)
        else:
            total_covariance += product


def require_whole_readings(space: Space) -> None:
    """Refuse readings that are spread over the ranks, since no rank could hold their covariance."""
    if space.comm.size > 1:
        raise InputError("correlated noise needs readings that every rank holds, as sensors'")
