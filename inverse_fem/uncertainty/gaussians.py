"""The Gaussians of priors and posteriors, each held as its precision.

Numbers get dense algebra, and a field the prior with a low-rank update. No variance is found as
the small difference of two large ones, so a prior may be vague.
"""

import numpy as np
import scipy
from numpy.typing import NDArray

from inverse_fem.core.metric import BLOCK_ROWS, Metric
from inverse_fem.core.numbers import Numbers, unit_rows
from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Space, Vector

_CANCELLED = 1e-4
"""A variance below this share of the prior's has lost too many digits as a difference."""

_OTHER_STREAM = 1 << 62
"""Added to a seed, this gives random numbers that are independent of those of the seed."""


class ConditionedPrior(Metric):
    """A prior, given that some entries are zero. Collective.

    Only the held entries that R couples to a free one cost a solve. The others tell nothing more.

    Args:
        prior: The precision R of all entries.
        held: Which entries are zero.
    """

    def __init__(self, prior: Metric, held: NDArray[np.bool_]) -> None:
        super().__init__(prior.space)
        self._prior = prior
        self._free = ~held
        pull_of_free_entries = prior.apply(self._free * self.space.random(0))
        coupled = held & (pull_of_free_entries != 0)

        # The duals read the coupled entries as independent coordinates of variance 1, and the
        # modes are the change that each coordinate makes in the free entries.
        self._duals = unit_rows(self.space, coupled)
        self._modes = self._duals
        if len(self._duals):
            responses = prior.covariance(self._duals)
            root = np.linalg.cholesky(total(self.space.comm, self._duals @ responses.T))
            inverse = scipy.linalg.solve_triangular(root, np.eye(len(root)), lower=True)
            self._duals = inverse @ self._duals
            self._modes = self._free * (inverse @ responses)

    def apply(self, x: Vector) -> Vector:
        return self._free * self._prior.apply(self._free * x)

    def solve(self, dual: Vector) -> Vector:
        return np.asarray(self.covariance(dual[None])[0])

    def covariance(self, duals: Vector) -> Vector:
        explained = total(self.space.comm, duals @ self._modes.T) @ self._modes
        return self._free * self._prior.covariance(self._free * duals) - explained

    def variance(self) -> Vector:
        return self._free * self._prior.variance() - np.sum(self._modes**2, axis=0)

    def sample(self, seed: int) -> Vector:
        draw = self._prior.sample(seed)
        return self._free * draw - total(self.space.comm, self._duals @ draw) @ self._modes


class UpdatedPrior(Metric):
    """A prior with what the data adds along a few directions: the precision R + Σ λ(Rv)(Rv)ᵀ.

    Its inverse is Σ vvᵀ/(1 + λ), plus R⁻¹ on what the v do not span.

    Attributes:
        prior: R.
        eigenvalues: The λ of JᵀΓ⁻¹Jv = λRv, largest first.
        directions: The v, as rows, orthonormal in R.
        deviations: The standard deviation along each direction, 1/√(1 + λ).
    """

    def __init__(self, prior: Metric, eigenvalues: Vector, directions: Vector) -> None:
        super().__init__(prior.space)
        self.prior = prior
        self.eigenvalues = eigenvalues
        self.directions = directions
        self.deviations = (1 + eigenvalues) ** -0.5

    def apply(self, x: Vector) -> Vector:
        dual = self.prior.apply(x)
        return dual + self.prior.apply(self._along(dual, self.eigenvalues))

    def solve(self, dual: Vector) -> Vector:
        return np.asarray(self.covariance(dual[None])[0])

    def covariance(self, duals: Vector) -> Vector:
        return self.remainders(duals) + self._along(duals, self.deviations**2)

    def remainders(self, duals: Vector) -> Vector:
        """Return the part of R⁻¹d that the directions do not span, for each row d. Collective."""
        return self.prior.covariance(duals) - self._along(duals, 1.0)

    def remaining_variance(self, duals: Vector) -> Vector:
        """Return the variance of each dᵀx that the directions do not carry. Collective."""
        squares = [self.prior.apply(row) @ row for row in self.remainders(duals)]
        return total(self.space.comm, squares)

    def variance(self) -> Vector:
        squares = self.directions**2
        before = self.prior.variance()
        carried = self.deviations**2 @ squares
        remaining = before - squares.sum(axis=0)

        # Where the difference has lost its digits, a solve for that entry replaces it.
        cancelled = remaining + carried < _CANCELLED * before
        remaining[cancelled] = 0.0
        units = unit_rows(self.space, cancelled)
        for first in range(0, len(units), BLOCK_ROWS):
            block = units[first : first + BLOCK_ROWS]
            remaining += self.remaining_variance(block) @ block
        return np.asarray(carried + remaining)

    def sample(self, seed: int) -> Vector:
        draw = self.prior.sample(seed)
        return draw - self._along(self.prior.apply(draw), 1 - self.deviations)

    def _along(self, duals: Vector, factors: Vector | float) -> Vector:
        """Return Σ f·(dᵀv)v over the directions v and their factors f, for each row d."""
        return (factors * total(self.space.comm, duals @ self.directions.T)) @ self.directions


class SplitGaussian(Metric):
    """The Gaussian of some numbers, plus that of the other entries once the numbers are known.

    Its *coordinates* are independent and have variance 1: one for each mode, and then one for
    each direction of the field. The field's remainder carries the rest of the variance.

    Attributes:
        modes: The change of all entries for each coordinate of the numbers, as rows.
        duals: The dual vectors that read these coordinates, as rows.
        field: The Gaussian of the other entries; None if there are none.
        to_prior: The matrix from coordinates to those in which the prior has variance 1. It
            has no rows for a flat prior, or if this Gaussian is itself a prior.
        stream: The numbers are drawn with the seed plus this, so that they are independent of
            the field, which is drawn with the seed itself.
    """

    def __init__(
        self,
        space: Space,
        modes: Vector,
        duals: Vector,
        field: UpdatedPrior | None = None,
        to_prior: Vector | None = None,
        stream: int = _OTHER_STREAM,
    ) -> None:
        super().__init__(space)
        self.modes = modes
        self.duals = duals
        self.field = field
        self.to_prior = np.zeros((0, len(modes))) if to_prior is None else to_prior
        self.stream = stream
        self._coordinates = Space((len(modes),))

    def apply(self, x: Vector) -> Vector:
        coordinates = total(self.space.comm, self.duals @ x)
        if self.field is None:
            return coordinates @ self.duals
        dual = self.field.apply(x - coordinates @ self.modes)
        return dual + (coordinates - total(self.space.comm, self.modes @ dual)) @ self.duals

    def solve(self, dual: Vector) -> Vector:
        return np.asarray(self.covariance(dual[None])[0])

    def covariance(self, duals: Vector) -> Vector:
        of_numbers = total(self.space.comm, duals @ self.modes.T) @ self.modes
        return of_numbers if self.field is None else of_numbers + self.field.covariance(duals)

    def variance(self) -> Vector:
        of_numbers = np.asarray(np.sum(self.modes**2, axis=0))
        return of_numbers if self.field is None else of_numbers + self.field.variance()

    def sample(self, seed: int) -> Vector:
        draw = self._coordinates.random(seed + self.stream) @ self.modes
        return draw if self.field is None else draw + self.field.sample(seed)

    def all_modes(self) -> Vector:
        """Return the change of all entries for each coordinate, as rows."""
        if self.field is None:
            return self.modes
        return np.vstack([self.modes, self.field.deviations[:, None] * self.field.directions])

    def from_noise(self, responses: Vector) -> Vector:
        """Return the variance that the noise causes in some quantities.

        Args:
            responses: The change of the quantities for each coordinate, as rows.
        """
        from_prior = np.sum((self.to_prior @ responses) ** 2, axis=0)
        return np.asarray(np.sum(responses**2, axis=0) - from_prior)


class DenseGaussian(SplitGaussian):
    """The ``SplitGaussian`` of a few numbers with a given covariance, and with no field or prior.

    Attributes:
        matrix: The covariance, in the order of ``Numbers``. A fixed number has a row of zeros.
    """

    def __init__(self, numbers: Numbers, covariance: Vector) -> None:
        self.matrix = covariance
        deviations = np.sqrt(np.diag(covariance))
        movable = deviations > 0
        scales = deviations[movable]
        correlation = covariance[np.ix_(movable, movable)] / scales / scales[:, None]
        values, vectors = np.linalg.eigh(correlation)
        roots = np.sqrt(np.maximum(values, np.finfo(float).eps))

        # The symmetric root, unlike the eigenvectors, is the same on every machine.
        units = numbers.scatter(np.eye(len(numbers))[movable])
        modes = ((vectors * roots) @ vectors.T * scales) @ units
        duals = ((vectors / roots) @ vectors.T / scales) @ units
        super().__init__(numbers.space, modes, duals)
