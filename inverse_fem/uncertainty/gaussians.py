"""The precision of a Gaussian posterior: the prior's with a low-rank update, or a dense one."""

import warnings

import numpy as np

from inverse_fem.core.metric import Metric
from inverse_fem.core.numbers import Numbers
from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Space, Vector
from inverse_fem.methods.most_probable.density import Density
from inverse_fem.methods.subspace import Basis

_BLOCK = 8
"""The directions that are found at once, which a model may solve for as one block."""


class DenseGaussian(Metric):
    """A few numbers with a covariance, in the order of ``Numbers``."""

    def __init__(self, numbers: Numbers, covariance: Vector) -> None:
        super().__init__(numbers.space)
        self.matrix, self._numbers, self._whole = covariance, numbers, Space((len(numbers),))
        deviations = np.sqrt(np.diag(covariance))
        scales = np.where(deviations > 0, deviations, 1.0)
        values, vectors = np.linalg.eigh(covariance / scales / scales[:, None])
        roots = np.sqrt(np.maximum(values, np.finfo(float).eps))
        # The symmetric root, unlike the eigenvectors, is the same on every machine.
        self._factor = deviations[:, None] * (vectors * roots) @ vectors.T
        self._inverse = (vectors / roots) @ vectors.T / scales

    def apply(self, x: Vector) -> Vector:
        return self._numbers.scatter(self._inverse @ self._numbers.gather(x) @ self._inverse)

    def solve(self, dual: Vector) -> Vector:
        return self._numbers.scatter(self.matrix @ self._numbers.gather(dual))

    def covariance(self, duals: Vector) -> Vector:
        return np.array([self.solve(dual) for dual in duals]).reshape(duals.shape)

    def variance(self) -> Vector:
        return self._numbers.scatter(np.diag(self.matrix))

    def sample(self, seed: int) -> Vector:
        return self._numbers.scatter(self._factor @ self._whole.random(seed))


class UpdatedPrior(Metric):
    """R + Σ λ(Rv)(Rv)ᵀ, whose inverse is R⁻¹ − Σ λ/(1 + λ) vvᵀ.

    Attributes:
        eigenvalues: The λ of JᵀΓ⁻¹Jv = λRv, largest first.
        directions: The v, as rows, orthonormal in R.
    """

    def __init__(self, prior: Metric, eigenvalues: Vector, directions: Vector) -> None:
        super().__init__(prior.space)
        self._prior, self.eigenvalues, self.directions = prior, eigenvalues, directions
        self._shares = eigenvalues / (1 + eigenvalues)

    def apply(self, x: Vector) -> Vector:
        dual = self._prior.apply(x)
        return dual + self._prior.apply(self._along(dual, self.eigenvalues))

    def solve(self, dual: Vector) -> Vector:
        return np.asarray(self.covariance(dual[None])[0])

    def covariance(self, duals: Vector) -> Vector:
        return self._prior.covariance(duals) - self._along(duals, self._shares)

    def variance(self) -> Vector:
        return np.maximum(self._prior.variance() - self._shares @ self.directions**2, 0.0)

    def sample(self, seed: int) -> Vector:
        draw = self._prior.sample(seed)
        return draw - self._along(self._prior.apply(draw), 1 - (1 + self.eigenvalues) ** -0.5)

    def _along(self, duals: Vector, factors: Vector) -> Vector:
        return (factors * total(self.space.comm, duals @ self.directions.T)) @ self.directions


def updated_prior(density: Density, prior: Metric, cutoff: float, max_rank: int) -> UpdatedPrior:
    """The eigenpairs with λ above about ``cutoff``, by block Lanczos. Collective.

    A Krylov space holds a repeated eigenvalue only as often as its block is wide. So when it has
    nothing more to give, fresh random vectors go in, until those find nothing either.
    """
    space, data_space = density.space, density.point.data_space
    basis, hessian = Basis(space, prior.apply), np.zeros((0, 0))
    most, seeds = min(max_rank, space.dimension), iter(range(1 << 62))
    duals, fresh = np.zeros((0, space.size)), False
    while len(basis.rows) < most:
        if not len(duals):
            if fresh:
                break
            probes = [data_space.random(next(seeds)) for _ in range(min(_BLOCK, most))]
            duals, fresh = density.pull_back(np.array(probes)), True

        known = len(basis.rows)
        for vector in prior.covariance(duals[: most - known]):
            unit, coordinates = basis.orthonormalize(vector)
            if coordinates[-1] > 0:
                basis.append(unit)
        duals = basis.rows[known:]
        if len(duals):
            duals = density.pull_back(density.images(duals))
            hessian = np.pad(hessian, (0, len(duals)))
            hessian[known:] = total(space.comm, duals @ basis.rows.T)
            informed = np.linalg.eigvalsh(hessian[known:, known:])[-1] >= cutoff
            duals, fresh = (duals, False) if informed else (duals[:0], fresh)
    else:
        if most < space.dimension and len(duals):
            warnings.warn("max_rank was reached: the deviations are too large", stacklevel=3)

    values, vectors = np.linalg.eigh(hessian)
    return UpdatedPrior(prior, np.maximum(values[::-1], 0), vectors.T[::-1] @ basis.rows)
