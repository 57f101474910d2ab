"""The Laplace approximation: a Gaussian around the most probable parameter."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from inverse_fem.core.errors import InputError, require_count, require_range
from inverse_fem.core.estimates import CONFIDENCE
from inverse_fem.core.metric import Metric
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.numbers import Numbers
from inverse_fem.core.result import Result
from inverse_fem.core.spaces import Vector
from inverse_fem.methods.misfit import Misfit, Point
from inverse_fem.methods.most_probable import Prior
from inverse_fem.methods.most_probable.density import Density, GaussianPrior, are_few, inverse_of
from inverse_fem.methods.penalties import bind_prior
from inverse_fem.uncertainty.gaussians import DenseGaussian, updated_prior

EXACT_VARIANCE_LIMIT = 5000
"""Up to this many unknowns the prior variance takes one solve each; beyond, it is sampled."""

_SAMPLES = 400


@dataclass(frozen=True, repr=False)
class Posterior:
    """A Gaussian with covariance (JᵀΓ⁻¹J + R)⁻¹, of the logarithms where the prior is log-normal.

    Its methods are collective, and give values in the form of ``Result.parameter``.

    Attributes:
        eigenvalues: The λ of JᵀΓ⁻¹Jv = λRv, largest first. Above 1, the data says more about
            the direction v than the prior does.
        centre: The parameter vector at its mode.
        precision: In the variables of ``prior``.
    """

    eigenvalues: Vector
    model: ForwardModel
    centre: Vector
    precision: Metric
    prior: GaussianPrior

    def mean(self) -> Any:
        """The centre. For logarithms that is the median."""
        return self.model.parameter_space.wrap(self.centre)

    def sample(self, seed: int = 0) -> Any:
        """One draw."""
        return self.model.parameter_space.wrap(self.draw(seed))

    def standard_deviation(self, samples: int = _SAMPLES) -> Any:
        """The pointwise standard deviation; for logarithms, to first order.

        A large problem estimates it from ``samples`` draws, to about 1/√(2·samples) relative.
        """
        return self.model.parameter_space.present(self.deviations(samples))

    def interval(self, probability: float = CONFIDENCE) -> tuple[Any, Any]:
        """The pointwise lower and upper limits that hold this probability."""
        low, high = map(self.model.parameter_space.present, self.limits(probability))
        return low, high

    def draw(self, seed: int) -> Vector:
        """``sample``, as a vector."""
        return self.prior.parameter(self.prior.latent(self.centre) + self.precision.sample(seed))

    def deviations(self, samples: int = _SAMPLES) -> Vector:
        """``standard_deviation``, as this rank's entries."""
        require_count("samples", samples)
        spread = self._spread if samples == _SAMPLES else self._latent_deviations(samples)
        slopes = self.model.parameter_space.physical_slope(self.centre)
        return slopes * self.prior.slopes(self.centre) * spread

    def limits(self, probability: float = CONFIDENCE) -> tuple[Vector, Vector]:
        """``interval``, as this rank's entries."""
        require_range("the probability", probability, 0, 1)
        reach, middle = (
            scipy.special.ndtri((1 + probability) / 2) * self._spread,
            self.prior.latent(self.centre),
        )
        physical = self.model.parameter_space.physical
        low, high = (physical(self.prior.parameter(middle + side * reach)) for side in (-1, 1))
        return low, high

    @cached_property
    def _spread(self) -> Vector:
        return self._latent_deviations(_SAMPLES)

    def _latent_deviations(self, samples: int) -> Vector:
        if self.model.parameter_space.dimension <= EXACT_VARIANCE_LIMIT:
            return np.sqrt(self.precision.variance())
        squares = np.zeros(len(self.centre))
        for seed in range(samples):
            squares += self.precision.sample(seed) ** 2
        return np.sqrt(squares / samples)


def laplace(
    model: ForwardModel,
    parameter: Any,
    *,
    noise_std: Any,
    prior: Prior,
    data: Any = None,
    cutoff: float = 0.01,
    max_rank: int = 300,
) -> Posterior:
    """The Gaussian approximation of the posterior around a parameter. Collective.

    Args:
        parameter: The centre: ``result.parameter`` of a run with ``MAP(prior)``.
        noise_std: As for ``solve``. If that run estimated it, ``result.noise_std``.
        prior: As for ``MAP``.
        data: If given, its NaNs mark the missing readings.
        cutoff: Directions with λ below this are left at their prior variance.
        max_rank: The most directions to find; each costs a tangent and an adjoint solve.
    """
    require_range("cutoff", cutoff)
    require_count("max_rank", max_rank)
    space = model.parameter_space
    x = space.vector(parameter, "the parameter")
    if data is None:  # the deviations of a result are NaN for its missing readings
        is_array = isinstance(noise_std, np.ndarray) and noise_std.ndim
        data = 0.0 * noise_std if is_array else 0.0
    misfit = Misfit(model, data, noise_std, likelihood=True)
    density = Density(GaussianPrior(space, bind_prior(prior, space), x), Point(misfit, x))
    return around(density, cutoff, max_rank)


def around(density: Density, cutoff: float = 0.01, max_rank: int = 300) -> Posterior:
    """The approximation at a density's point. Collective."""
    point, prior = density.point, density.prior
    if not are_few(density.space):
        assert prior.metric is not None
        updated = updated_prior(density, prior.metric, cutoff, max_rank)
        return Posterior(updated.eigenvalues, point.misfit.model, point.x, updated, prior)

    hessian, numbers = density.dense_hessian, density.numbers
    eigenvalues = np.full(len(hessian), np.inf)
    if prior.metric is not None:
        units = numbers.scatter(np.eye(len(numbers)))
        precision = np.array([numbers.gather(prior.precision(unit)) for unit in units])
        eigenvalues = np.maximum(scipy.linalg.eigvalsh(hessian, precision)[::-1] - 1, 0.0)
    dense = DenseGaussian(numbers, inverse_of(hessian))
    return Posterior(eigenvalues, point.misfit.model, point.x, dense, prior)


def of_estimates(result: Result) -> Posterior:
    """The Gaussian with the covariance of a fit of a few numbers. Collective."""
    if result.covariance is None or not np.isfinite(result.covariance).all():
        raise InputError("this result has no finite covariance; use laplace or sample with a prior")
    space, x = result.model.parameter_space, result.vector
    numbers = Numbers(space)
    slopes = numbers.gather(space.physical_slope(x))
    dense = DenseGaussian(numbers, result.covariance / slopes / slopes[:, None])
    flat = GaussianPrior(space, None, x)
    return Posterior(np.full(len(numbers), np.inf), result.model, x, dense, flat)
