"""The quadratic form that a penalty puts on a step, or a prior on the unknown.

A definite metric R is the precision of a Gaussian, so it can also be sampled.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.complex import ComplexSpace
from inverse_fem.core.errors import InputError, SolveError
from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Operator, ProductSpace, Space, Vector

SAMPLE_ACCURACY = 1e-7
"""A sample has this relative error, far below what any number of samples could reveal."""

BLOCK_ROWS = 64
"""This many right-hand sides are solved together: enough to be fast, and few enough to store."""


class Metric:
    """A metric is a symmetric positive semi-definite map R from vectors to dual vectors.

    In the base class R is the space's Gram matrix G. A subclass needs only ``apply`` and
    ``solve``, and may do the rest faster.

    Attributes:
        null_space: A basis of the null space of R.
        accuracy: The relative error allowed where ``solve`` is a Riesz map.
        mean: As a prior, its mean; NaN, or None for all entries, stands for the initial guess.
        logarithmic: As a prior, the entries whose logarithms are Gaussian; ``mean`` and R are
            then those of the logarithms. None if there are none.
        flat: As a prior, the entries of which it says nothing. None if there are none.
    """

    accuracy: float = 1e-7
    mean: Vector | None = None
    logarithmic: NDArray[np.bool_] | None = None
    flat: NDArray[np.bool_] | None = None

    def __init__(self, space: Space) -> None:
        self.space = space
        self.null_space: Sequence[Vector] = ()

    def apply(self, x: Vector) -> Vector:
        """Return Rx. Collective."""
        return self.space.gram(x)

    def solve(self, dual: Vector) -> Vector:
        """Return about R⁻¹d. A nearby definite matrix stands in for a singular R. Collective."""
        return self.space.rough_riesz(dual, self.accuracy)

    def update(self, offset: Vector) -> None:
        """Follow the iterate, given as x − x₀, if the penalty is not quadratic. Collective."""

    def covariance(self, duals: Vector) -> Vector:
        """Return an accurate R⁻¹d for each row d, as rows. Collective."""
        solutions = np.empty_like(duals)
        for solution, dual in zip(solutions, duals, strict=True):
            rough = self.solve(dual)
            solution[:] = rough + self.solve(dual - self.apply(rough))  # this doubles the digits
        return solutions

    def variance(self) -> Vector:
        """Return the diagonal of R⁻¹, by one solve for each entry. Collective."""
        return self.variance_where(np.ones(self.space.size, dtype=bool))

    def variance_where(self, wanted: NDArray[np.bool_]) -> Vector:
        """Return the wanted entries of the diagonal of R⁻¹, and 0 for the others. Collective."""
        space = self.space
        local_places = space.offset + np.arange(space.size)
        places = np.concatenate(space.comm.allgather(local_places[wanted]))
        variance = np.zeros(space.size)
        for first in range(0, len(places), BLOCK_ROWS):
            unit_vectors = (places[first : first + BLOCK_ROWS, None] == local_places).astype(float)
            variance += (unit_vectors * self.covariance(unit_vectors)).sum(axis=0)
        return variance

    def sample(self, seed: int) -> Vector:
        """Return a draw from N(0, R⁻¹), the same for any number of ranks. Collective."""
        diagonal = self.space.diagonal()
        noise = np.sqrt(diagonal) * self.space.random(seed)
        return lanczos_sample(self, noise, lambda dual: dual / diagonal)


def lanczos_sample(metric: Metric, noise: Vector, precondition: Operator) -> Vector:
    """Return a draw from N(0, R⁻¹), given dual ``noise`` from N(0, L) and L⁻¹. Collective.

    The draw is (L⁻¹R)^(−½) L⁻¹·noise, by the preconditioned Lanczos process (Chow and Saad,
    2014). Any definite L gives the right law; the nearer it is to a multiple of R, the fewer
    steps are needed. The residual of conjugate gradients on the same subspace bounds the error,
    since t^(−½) is a positive mixture of the 1/(t + s) with s ≥ 0.
    """
    space = metric.space
    vector = precondition(noise)
    length = np.sqrt(space.pair(noise, vector))
    basis = np.array([vector / length])
    duals = np.array([noise / length])  # L times each basis vector
    diagonal: list[float] = []
    subdiagonal: list[float] = []
    residual = 1.0
    pivot = 0.0

    while True:
        image = metric.apply(basis[-1])
        diagonal.append(space.pair(image, basis[-1]))
        for _ in range(2):  # a second orthogonalisation removes the rounding of the first
            image = image - total(space.comm, basis @ image) @ duals
        vector = precondition(image)
        next_length = np.sqrt(max(space.pair(image, vector), 0.0))

        pivot = diagonal[-1] - (subdiagonal[-1] ** 2 / pivot if subdiagonal else 0.0)
        if not pivot > 0:
            raise SolveError("the prior cannot be sampled: its precision is not definite")
        residual *= next_length / pivot
        if residual <= SAMPLE_ACCURACY or len(basis) == space.dimension:
            break
        subdiagonal.append(next_length)
        basis = np.vstack([basis, vector / next_length])
        duals = np.vstack([duals, image / next_length])

    # The coefficients are the first column of T^(−½), for the tridiagonal matrix T.
    lower_triangle = np.diag(diagonal) + np.diag(subdiagonal, -1)
    eigenvalues, eigenvectors = np.linalg.eigh(lower_triangle)
    coefficients = eigenvectors @ (eigenvectors[0] / np.sqrt(eigenvalues))
    return np.asarray(length * coefficients @ basis)


class DiagonalMetric(Metric):
    """This metric is R = diag(precision), so as a prior it makes the entries independent."""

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


class FlatMetric(Metric):
    """This is R = 0, the prior of numbers that have none. Its pseudo-inverse, 0, stands for R⁻¹."""

    def __init__(self, space: Space) -> None:
        super().__init__(space)
        self.flat = np.ones(space.size, dtype=bool)

    def apply(self, x: Vector) -> Vector:
        return np.zeros_like(x)

    def solve(self, dual: Vector) -> Vector:
        return np.zeros_like(dual)

    def sample(self, seed: int) -> Vector:
        return np.zeros(self.space.size)


def covariance_factor(covariance: Vector, name: str) -> Vector:
    """Return the lower triangular F with FFᵀ = covariance. Refuse a matrix that has none."""
    variances = np.diag(covariance)
    if np.isfinite(covariance).all() and np.all(variances > 0):
        deviations = np.sqrt(variances)
        correlation = covariance / np.outer(deviations, deviations)
        if np.allclose(correlation, correlation.T) and np.linalg.eigvalsh(correlation)[0] > 0:
            return np.asarray(deviations[:, None] * np.linalg.cholesky(correlation))
    raise InputError(f"{name} must be symmetric and positive definite")


class BlockMetric(Metric):
    """This metric has a block for each unknown, or each complex part. Making it is collective."""

    def __init__(self, space: ProductSpace | ComplexSpace, blocks: Sequence[Metric]) -> None:
        super().__init__(space)
        self._blocks = blocks
        if isinstance(space, ComplexSpace):
            self._entries = [slice(0, None, 2), slice(1, None, 2)]
        else:
            ends = np.cumsum([0, *(block.space.size for block in blocks)])
            self._entries = [slice(start, end) for start, end in pairwise(ends)]
        null_space = []
        for block, entries in zip(blocks, self._entries, strict=True):
            for direction in block.null_space:
                extended = np.zeros(space.size)
                extended[entries] = direction
                null_space.append(extended)
        self.null_space = null_space
        self.mean = self._join([block.mean for block in blocks], np.nan)
        self.logarithmic = self._join([block.logarithmic for block in blocks], False)
        self.flat = self._join([block.flat for block in blocks], False)

    def _join[T: np.generic](
        self, pieces: Sequence[NDArray[T] | None], default: float
    ) -> NDArray[T] | None:
        """Join the blocks' arrays, with a default for each None. If all are None, return None."""
        if all(piece is None for piece in pieces):
            return None
        return self._whole(
            [
                np.full(block.space.size, default) if piece is None else piece
                for block, piece in zip(self._blocks, pieces, strict=True)
            ]
        )

    def _pieces(self, x: Vector) -> list[tuple[Metric, Vector]]:
        """Return each block with its entries of a vector, or with its columns of several rows."""
        pieces = [np.ascontiguousarray(x[..., entries]) for entries in self._entries]
        return list(zip(self._blocks, pieces, strict=True))

    def _whole(self, pieces: Sequence[NDArray[Any]]) -> NDArray[Any]:
        """Put the blocks' entries, or their columns of several rows, in their places."""
        whole = np.empty((*pieces[0].shape[:-1], self.space.size), np.result_type(*pieces))
        for entries, piece in zip(self._entries, pieces, strict=True):
            whole[..., entries] = piece
        return whole

    def apply(self, x: Vector) -> Vector:
        return self._whole([block.apply(piece) for block, piece in self._pieces(x)])

    def solve(self, dual: Vector) -> Vector:
        return self._whole([block.solve(piece) for block, piece in self._pieces(dual)])

    def update(self, offset: Vector) -> None:
        for block, piece in self._pieces(offset):
            block.update(piece)

    def covariance(self, duals: Vector) -> Vector:
        return self._whole([block.covariance(rows) for block, rows in self._pieces(duals)])

    def variance(self) -> Vector:
        return self._whole([block.variance() for block in self._blocks])

    def sample(self, seed: int) -> Vector:
        count = len(self._blocks)
        draws = [block.sample(seed * count + index) for index, block in enumerate(self._blocks)]
        return self._whole(draws)


class Penalty(Protocol):
    """A penalty consists of immutable settings that make a metric on a given space."""

    def metric(self, space: Space) -> Metric:
        """Return the metric for one run. Collective.

        Args:
            space: The model's parameter space.
        """
        ...
