"""Uncertainty by a low-rank Laplace approximation."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from inverse_fem.core.errors import InputError, require_count, require_range
from inverse_fem.core.metric import Metric, Penalty
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Vector
from inverse_fem.methods.misfit import Misfit, Point
from inverse_fem.methods.penalties import bind
from inverse_fem.methods.subspace import Basis

EXACT_VARIANCE_LIMIT = 5000
"""Up to this many unknowns the prior variance takes one solve each; beyond, it is sampled."""


@dataclass(frozen=True, repr=False)
class Posterior:
    """A Gaussian with covariance (JᵀΓ⁻¹J + R)⁻¹ ≈ R⁻¹ − Σ λ/(1 + λ) vvᵀ.

    Attributes:
        eigenvalues: The λ of JᵀΓ⁻¹Jv = λRv, largest first. Above 1, the data says more about
            the direction v than the prior does.
    """

    eigenvalues: Vector
    _mean: Vector
    _directions: Vector
    _prior: Metric

    def sample(self, seed: int = 0) -> Any:
        """One draw, in the form of ``Result.parameter``. Collective."""
        return self._prior.space.wrap(self._mean + self._deviate(seed))

    def standard_deviation(self, samples: int = 400) -> Any:
        """The pointwise standard deviation, in the form of ``Result.parameter``. Collective.

        A large problem estimates it from ``samples`` draws, to about 1/√(2·samples) relative.
        """
        require_count("samples", samples)
        space = self._prior.space
        if space.dimension > EXACT_VARIANCE_LIMIT:
            variance = np.zeros(space.size)
            for seed in range(samples):
                variance += self._deviate(seed) ** 2 / samples
            return space.wrap(np.sqrt(variance))
        variance = -(self.eigenvalues / (1 + self.eigenvalues)) @ self._directions**2
        for key in np.concatenate(space.comm.allgather(space.keys)):
            unit = (space.keys == key).astype(float)
            variance += unit * _solve_accurately(self._prior, unit)
        return space.wrap(np.sqrt(np.maximum(variance, 0.0)))

    def _deviate(self, seed: int) -> Vector:
        draw = self._prior.sample(seed)
        along = total(self._prior.space.comm, self._directions @ self._prior.apply(draw))
        return draw - ((1 - (1 + self.eigenvalues) ** -0.5) * along) @ self._directions


def laplace(
    model: ForwardModel,
    parameter: Any,
    *,
    noise_std: Any,
    prior: Penalty | Mapping[str, Penalty],
    data: Any = None,
    cutoff: float = 0.01,
    max_rank: int = 300,
) -> Posterior:
    """The Gaussian approximation of the posterior around a reconstruction. Collective.

    Args:
        parameter: The centre, usually ``result.parameter``.
        noise_std: The standard deviation of each reading, or one for all; they are independent.
        prior: A definite penalty as the prior's precision R, such as ``Matern``.
        data: If given, its NaNs mark the missing readings.
        cutoff: Directions with λ below this are left at their prior variance.
        max_rank: The most directions to find; each costs a tangent and an adjoint solve.
    """
    require_range("cutoff", cutoff)
    require_count("max_rank", max_rank)
    space = model.parameter_space
    metric = bind(prior, space)
    if len(metric.null_space):
        raise InputError("a prior must be definite; use Matern, H1 or L2, not a seminorm")
    misfit = Misfit(model, 0.0 if data is None else data, noise_std)
    point = Point(misfit, space.vector(parameter, "the parameter"))
    basis, hessian = Basis(space, metric.apply), np.zeros((0, 0))

    def curvature(direction: Vector) -> Vector:
        return point.linearization.transpose(misfit.weigh(point.apply(direction)))

    # Lanczos on several vectors in turn, so that repeated eigenvalues are found as well.
    pending = [
        point.linearization.transpose(misfit.weigh(model.data_space.random(seed)))
        for seed in range(4)
    ]
    while pending:
        unit, coordinates = basis.orthonormalize(_solve_accurately(metric, pending.pop(0)))
        if coordinates[-1] == 0:
            continue
        basis.append(unit)
        pending.append(curvature(unit))
        hessian = np.pad(hessian, (0, 1))
        hessian[-1] = hessian[:, -1] = total(space.comm, basis.rows @ pending[-1])
        if len(hessian) >= 4 and np.all(np.diag(hessian)[-4:] < cutoff):
            break
        if len(hessian) >= min(max_rank, space.dimension):
            if len(hessian) < space.dimension:
                warnings.warn("max_rank was reached: the deviations are too large", stacklevel=2)
            break
    values, vectors = np.linalg.eigh(hessian)
    return Posterior(np.maximum(values[::-1], 0), point.x, vectors.T[::-1] @ basis.rows, metric)


def _solve_accurately(metric: Metric, dual: Vector) -> Vector:
    """``Metric.solve`` and one refinement, which doubles its digits."""
    rough = metric.solve(dual)
    return rough + metric.solve(dual - metric.apply(rough))
