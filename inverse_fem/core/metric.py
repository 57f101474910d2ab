"""The quadratic form that a penalty puts on a step."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.spaces import ProductSpace, Space, Vector


class Metric:
    """A symmetric positive semi-definite R, from vectors to dual vectors. Here R = G.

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

    def sample(self, seed: int) -> Vector:
        """A Gaussian vector with covariance R⁻¹, as R⁻¹R^½ξ by Lanczos. Collective."""
        space = self.space
        noise = space.random(seed)
        length = np.sqrt(space.pair(noise, noise))
        basis = [noise / length]
        diagonal: list[float] = []
        beside: list[float] = []
        root = np.zeros(0)
        while True:
            image = self.apply(basis[-1])
            diagonal.append(space.pair(image, basis[-1]))
            image = image - diagonal[-1] * basis[-1] - (beside[-1] * basis[-2] if beside else 0)
            rest = np.sqrt(space.pair(image, image))
            exhausted = rest <= 1e-12 * diagonal[0]
            if exhausted or len(basis) % 10 == 0:
                values, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(beside, -1))
                last, root = root, vectors @ (np.sqrt(np.abs(values)) * vectors[0])
                change = root - np.pad(last, (0, len(root) - len(last)))
                if exhausted or np.linalg.norm(change) <= 1e-4 * np.linalg.norm(root):
                    return self.solve(length * (root @ np.array(basis)))
            beside.append(rest)
            basis.append(image / rest)


class BlockMetric(Metric):
    """One metric for each part of a product space."""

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

    def _pieces(self, x: Vector) -> list[tuple[Metric, Vector]]:
        return [(b, piece) for b, (_, piece) in zip(self._blocks, self.space.split(x), strict=True)]

    def apply(self, x: Vector) -> Vector:
        return np.concatenate([block.apply(piece) for block, piece in self._pieces(x)])

    def solve(self, dual: Vector) -> Vector:
        return np.concatenate([block.solve(piece) for block, piece in self._pieces(dual)])

    def update(self, offset: Vector) -> None:
        for block, piece in self._pieces(offset):
            block.update(piece)

    def sample(self, seed: int) -> Vector:
        count = len(self._blocks)
        return np.concatenate([b.sample(seed * count + i) for i, b in enumerate(self._blocks)])


class Penalty(Protocol):
    """Immutable settings that make a metric on a given space."""

    def metric(self, space: Space) -> Metric:
        """The metric for one run. Collective."""
        ...
