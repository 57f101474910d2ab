"""The quadratic form that a penalty puts on a step, or a prior on the unknown.

A definite metric R is the precision of a Gaussian, so it can also be sampled.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
import scipy
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError, SolveError
from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Operator, ProductSpace, Space, Vector

SAMPLE_ACCURACY = 1e-7
"""The relative error of a sample: far below what any number of samples could reveal."""

BLOCK_ROWS = 64
"""Right-hand sides that are solved together: enough to be fast, and few enough to store."""


class Metric:
    """A symmetric positive semi-definite R, from vectors to dual vectors. Here R = G.

    A subclass needs only ``apply`` and ``solve``; it may do the rest faster.

    Attributes:
        null_space: A basis of the null space of R.
        accuracy: The relative error allowed where ``solve`` is a Riesz map.
        mean: As a prior, its mean; NaN, or None for all entries, stands for the initial guess.
        logarithmic: As a prior, the entries whose logarithms are Gaussian; ``mean`` and R are
            then those of the logarithms. None if there are none.
    """

    accuracy: float = 1e-7
    mean: Vector | None = None
    logarithmic: NDArray[np.bool_] | None = None

    def __init__(self, space: Space) -> None:
        self.space = space
        self.null_space: Sequence[Vector] = ()

    def apply(self, x: Vector) -> Vector:
        """Rx. Collective."""
        return self.space.gram(x)

    def solve(self, dual: Vector) -> Vector:
        """About R⁻¹d; a nearby definite matrix stands in for a singular R."""
        return self.space.rough_riesz(dual, self.accuracy)

    def update(self, offset: Vector) -> None:
        """Follow the iterate, given as x − x₀, if the penalty is not quadratic. Collective."""

    def covariance(self, duals: Vector) -> Vector:
        """R⁻¹d for each row d, as rows, accurately. Collective."""
        solutions = np.empty_like(duals)
        for solution, dual in zip(solutions, duals, strict=True):
            rough = self.solve(dual)
            solution[:] = rough + self.solve(dual - self.apply(rough))  # this doubles the digits
        return solutions

    def variance(self) -> Vector:
        """The diagonal of R⁻¹, by one solve for each entry. Collective."""
        return self.variance_where(np.ones(self.space.size, dtype=bool))

    def variance_where(self, wanted: NDArray[np.bool_]) -> Vector:
        """The same for some entries only, with 0 for the others. Collective."""
        space = self.space
        own_places = space.offset + np.arange(space.size)
        places = np.concatenate(space.comm.allgather(own_places[wanted]))
        variance = np.zeros(space.size)
        for first in range(0, len(places), BLOCK_ROWS):
            units = (places[first : first + BLOCK_ROWS, None] == own_places).astype(float)
            variance += (units * self.covariance(units)).sum(axis=0)
        return variance

    def sample(self, seed: int) -> Vector:
        """A draw from N(0, R⁻¹), the same for any number of ranks. Collective."""
        diagonal = self.space.diagonal()
        noise = np.sqrt(diagonal) * self.space.random(seed)
        return lanczos_sample(self, noise, lambda dual: dual / diagonal)


def lanczos_sample(metric: Metric, noise: Vector, precondition: Operator) -> Vector:
    """A draw from N(0, R⁻¹), given a dual vector from N(0, L) and L⁻¹. Collective.

    The draw is (L⁻¹R)^(−½) L⁻¹·noise, by the preconditioned Lanczos process (Chow and Saad,
    2014). Any definite L gives the right law; the nearer it is to a multiple of R, the fewer
    steps are needed. The residual of conjugate gradients on the same subspace bounds the error,
    since t^(−½) is a positive mixture of the 1/(t + s) with s ≥ 0.
    """
    space = metric.space
    vector = precondition(noise)
    length = np.sqrt(space.pair(noise, vector))
    basis, duals = np.array([vector / length]), np.array([noise / length])
    diagonal: list[float] = []
    beside: list[float] = []
    residual, pivot = 1.0, 0.0

    while True:
        image = metric.apply(basis[-1])
        diagonal.append(space.pair(image, basis[-1]))
        for _ in range(2):
            image = image - total(space.comm, basis @ image) @ duals
        vector = precondition(image)
        rest = np.sqrt(max(space.pair(image, vector), 0.0))

        pivot = diagonal[-1] - (beside[-1] ** 2 / pivot if beside else 0.0)
        if not pivot > 0:
            raise SolveError("the prior cannot be sampled: its precision is not definite")
        residual *= rest / pivot
        if residual <= SAMPLE_ACCURACY or len(basis) == space.dimension:
            break
        beside.append(rest)
        basis, duals = np.vstack([basis, vector / rest]), np.vstack([duals, image / rest])

    values, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(beside, -1))
    return np.asarray(length * (vectors @ (vectors[0] / np.sqrt(values))) @ basis)


class DiagonalMetric(Metric):
    """R = diag(precision): independent entries."""

    def __init__(self, space: Space, precision: Vector) -> None:
        super().__init__(space)
        self._precision = precision

    def apply(self, x: Vector) -> Vector:
        return self._precision * x

    def solve(self, dual: Vector) -> Vector:
        return dual / self._precision

    def covariance(self, duals: Vector) -> Vector:
        return duals / self._precision

    def variance(self) -> Vector:
        return 1 / self._precision

    def sample(self, seed: int) -> Vector:
        return self.space.random(seed) / np.sqrt(self._precision)


class DenseMetric(Metric):
    """R⁻¹ = FFᵀ for a small square F that every rank holds whole.

    The rows of F are in the order of the space's keys.
    """

    def __init__(self, space: Space, factor: Vector) -> None:
        super().__init__(space)
        keys = np.sort(np.concatenate(space.comm.allgather(space.keys)))
        mine = np.searchsorted(keys, space.keys)
        # Rows of unit length keep the inverse accurate, whatever the units of the entries.
        deviations = np.linalg.norm(factor, axis=1)
        inverse = scipy.linalg.inv(factor / deviations[:, None]) / deviations
        self._factor, self._inverse = factor[mine], inverse[:, mine]
        self._whole = Space((len(keys),))

    def apply(self, x: Vector) -> Vector:
        return total(self.space.comm, self._inverse @ x) @ self._inverse

    def solve(self, dual: Vector) -> Vector:
        return total(self.space.comm, dual @ self._factor) @ self._factor.T

    def covariance(self, duals: Vector) -> Vector:
        return self.solve(duals)

    def variance(self) -> Vector:
        return np.asarray((self._factor**2).sum(axis=1))

    def sample(self, seed: int) -> Vector:
        return self._factor @ self._whole.random(seed)


def covariance_factor(covariance: Vector, name: str) -> Vector:
    """The lower triangular F with FFᵀ = covariance, which must be symmetric and definite."""
    variances = np.diag(covariance)
    if np.isfinite(covariance).all() and np.all(variances > 0):
        deviations = np.sqrt(variances)
        correlation = covariance / np.outer(deviations, deviations)
        if np.allclose(correlation, correlation.T) and np.linalg.eigvalsh(correlation)[0] > 0:
            return np.asarray(deviations[:, None] * np.linalg.cholesky(correlation))
    raise InputError(f"{name} must be symmetric and positive definite")


class BlockMetric(Metric):
    """One metric for each part of a product space. Collective."""

    space: ProductSpace

    def __init__(self, space: ProductSpace, blocks: Sequence[Metric]) -> None:
        super().__init__(space)
        self._blocks = blocks
        null_space = []
        for index, block in enumerate(blocks):
            for direction in block.null_space:
                null_space.append(np.zeros(space.size))
                space.split(null_space[-1])[index][1][:] = direction
        self.null_space = null_space
        self.mean = self._join([block.mean for block in blocks], np.nan)
        self.logarithmic = self._join([block.logarithmic for block in blocks], False)

    def _join[T: np.generic](
        self, pieces: Sequence[NDArray[T] | None], default: float
    ) -> NDArray[T] | None:
        if all(piece is None for piece in pieces):
            return None
        return np.concatenate(
            [
                np.full(block.space.size, default) if piece is None else piece
                for block, piece in zip(self._blocks, pieces, strict=True)
            ]
        )

    def _pieces(self, x: Vector) -> list[tuple[Metric, Vector]]:
        """Each block with its entries of a vector, or with its columns of several rows."""
        ends = np.cumsum([block.space.size for block in self._blocks])
        return list(zip(self._blocks, np.split(x, ends[:-1], axis=-1), strict=True))

    def apply(self, x: Vector) -> Vector:
        return np.concatenate([block.apply(piece) for block, piece in self._pieces(x)])

    def solve(self, dual: Vector) -> Vector:
        return np.concatenate([block.solve(piece) for block, piece in self._pieces(dual)])

    def update(self, offset: Vector) -> None:
        for block, piece in self._pieces(offset):
            block.update(piece)

    def covariance(self, duals: Vector) -> Vector:
        pieces = self._pieces(duals)
        return np.hstack([block.covariance(np.ascontiguousarray(rows)) for block, rows in pieces])

    def variance(self) -> Vector:
        return np.concatenate([block.variance() for block in self._blocks])

    def sample(self, seed: int) -> Vector:
        count = len(self._blocks)
        return np.concatenate([b.sample(seed * count + i) for i, b in enumerate(self._blocks)])


class Penalty(Protocol):
    """Immutable settings that make a metric on a given space."""

    def metric(self, space: Space) -> Metric:
        """The metric for one run. Collective."""
        ...
