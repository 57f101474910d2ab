"""The Laplace approximation: a Gaussian around the most probable parameter."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from inverse_fem.core.errors import (
    InputError,
    ModelErrorWarning,
    require_count,
    require_kind,
    require_range,
)
from inverse_fem.core.estimates import CONFIDENCE
from inverse_fem.core.interruption import stop_if_asked
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.numbers import Numbers
from inverse_fem.core.result import Result
from inverse_fem.core.spaces import Vector, VectorLike
from inverse_fem.methods.most_probable import Prior
from inverse_fem.methods.most_probable.density import Density, GaussianPrior
from inverse_fem.methods.penalties import bind_prior
from inverse_fem.noise import Misfit, NoiseLike, Point
from inverse_fem.noise.gains import gains_of
from inverse_fem.noise.scatter import ANY_FREEDOM, NOISE_UNKNOWN
from inverse_fem.noise.student import quantiles
from inverse_fem.uncertainty.approximation import approximate
from inverse_fem.uncertainty.budget.contribution import budget_of
from inverse_fem.uncertainty.budget.propagation import limits_of, narrower_than_the_budget
from inverse_fem.uncertainty.fitted import assumptions_of, noise_of
from inverse_fem.uncertainty.gaussians import DenseGaussian, SplitGaussian

CUTOFF = 0.01
"""By default, directions with λ below this keep their prior variance, which is 1% too large."""

MAX_RANK = 300
"""By default, at most so many directions of a field are found."""

EXACT_VARIANCE_LIMIT = 5000
"""Up to this many unknowns the prior variance takes one solve each; beyond, it is sampled."""

_SAMPLES = 400
"""By default, a variance that is sampled takes this many draws."""

type Bounds = tuple[Vector | float, Vector | float]


@dataclass(frozen=True, repr=False)
class Posterior:
    """A Gaussian with covariance (JᵀΓ⁻¹J + R)⁻¹, of the logarithms where the prior is log-normal.

    Its methods are collective, and give values in the form of ``Result.parameter``.

    Attributes:
        eigenvalues: The λ of JᵀΓ⁻¹Jv = λRv, largest first. Above 1, the data says more about
            the direction v than the prior does.
        model: The model that was fitted.
        centre: The parameter vector at the mode.
        precision: The inverse of the covariance, in the variables of ``prior``.
        prior: The prior, which says which entries are Gaussian in their logarithms.
        bounds: Limits and draws are cut off at these. Deviations ignore them, unless they are
            equal and so fix an entry.
        freedom: The degrees of freedom of the noise. If it was estimated they are finite, and
            the limits follow Student's t.
        branch: Which solution of a nonlinear model was fitted.
        fit: The fit of a few numbers whose budget the limits and the predictions include, if any.
            Deviations and draws stay those of the Gaussian.
    """

    eigenvalues: Vector
    model: ForwardModel
    centre: Vector
    precision: SplitGaussian
    prior: GaussianPrior
    bounds: Bounds = (-np.inf, np.inf)
    freedom: float = np.inf
    branch: Any = None
    fit: Result | None = None

    def mean(self) -> Any:
        """Return the centre. Where the logarithms are Gaussian, that is the median."""
        return self.model.parameter_space.wrap(self.centre)

    def sample(self, seed: int = 0) -> Any:
        """Return one draw.

        Args:
            seed: The same seed gives the same draw, on any number of ranks.
        """
        return self.model.parameter_space.wrap(self.draw(seed))

    def standard_deviation(self, samples: int = _SAMPLES) -> Any:
        """Return the pointwise standard deviation; for logarithms, to first order.

        Args:
            samples: A large field's is estimated from this many draws, with a relative error of
                about 1/√(2·samples).
        """
        return self.model.parameter_space.present(self.deviations(samples))

    def interval(self, probability: float = CONFIDENCE) -> tuple[Any, Any]:
        """Return the pointwise lower and upper limits.

        Args:
            probability: The probability between the two.
        """
        space = self.model.parameter_space
        low, high = self.limits(probability)
        return space.present(low), space.present(high)

    def draw(self, seed: int) -> Vector:
        """Return ``sample`` as a vector.

        Args:
            seed: The same seed gives the same draw, on any number of ranks.
        """
        return self._moved(self.precision.sample(seed))

    def deviations(self, samples: int = _SAMPLES) -> Vector:
        """Return ``standard_deviation`` as this rank's entries.

        Args:
            samples: The number of draws for a large field.
        """
        require_count("samples", samples)
        is_default = samples == _SAMPLES
        latent = self._default_deviations if is_default else self._latent_deviations(samples)
        slopes = self.model.parameter_space.physical_slope(self.centre)
        return slopes * self.prior.slopes(self.centre) * latent

    def limits(self, probability: float = CONFIDENCE) -> tuple[Vector, Vector]:
        """Return ``interval`` as this rank's entries.

        Args:
            probability: The probability between the two limits.
        """
        require_range("the probability", probability, 0, 1)
        if self.fit is not None:
            numbers = Numbers(self.model.parameter_space)
            low, high = limits_of(self.fit, probability)
            return numbers.scatter(low), numbers.scatter(high)

        from_noise = np.zeros(len(self.centre))
        if np.isfinite(self.freedom):
            from_noise = self.precision.from_noise(self.precision.all_modes())
        deviations = self._default_deviations
        reach = deviations * quantiles(probability, self.freedom, deviations**2, from_noise)
        physical = self.model.parameter_space.physical
        return physical(self._moved(-reach)), physical(self._moved(reach))

    def _moved(self, change: Vector) -> Vector:
        """Return the centre after a change of the prior's variables, within the bounds."""
        moved = self.prior.parameter(self.prior.latent(self.centre) + change)
        return np.clip(moved, *self.bounds)

    @cached_property
    def _default_deviations(self) -> Vector:
        return self._latent_deviations(_SAMPLES)

    def _latent_deviations(self, samples: int) -> Vector:
        """Return the deviations in the variables in which the prior is Gaussian."""
        dimension = self.model.parameter_space.dimension
        if self.precision.field is None or dimension <= EXACT_VARIANCE_LIMIT:
            return np.sqrt(self.precision.variance())
        variance = np.sum(self.precision.modes**2, axis=0)
        for seed in range(samples):
            stop_if_asked()
            variance += self.precision.field.sample(seed) ** 2 / samples
        return np.asarray(np.sqrt(variance))


def laplace(
    model: ForwardModel | Result,
    parameter: VectorLike | None = None,
    *,
    noise_std: NoiseLike | None = None,
    prior: Prior | None = None,
    data: VectorLike | None = None,
    cutoff: float = CUTOFF,
    max_rank: int = MAX_RANK,
) -> Posterior:
    """Return the Gaussian approximation of the posterior around a fit. Collective.

    ``laplace(result)`` takes over all that the fit assumed: its prior, its bounds, the readings
    that it used, and their noise, with its correlation and its degrees of freedom. The limits of
    a few numbers are the result's own, with their budget. Any further argument replaces the fit's,
    and leaves that budget behind. A model needs ``parameter``, ``noise_std`` and ``prior``.

    Args:
        model: The result of ``solve``, or a model.
        parameter: The centre of the Gaussian.
        noise_std: The noise, as for ``solve``.
        prior: The prior, as for ``MAP``. A least-squares fit needs none.
        data: The measurements. Only their NaNs matter, which mark the missing readings.
        cutoff: A field's directions with λ below this are left at their prior variance.
        max_rank: The most directions to find; each costs a tangent and an adjoint solve.

    Returns:
        The posterior, which ``predict`` and ``choose_sensors`` take.

    Example:
        ```python
        A = np.array([[1.0, 0.0], [1.0, 1.0], [1.0, 2.0]])
        model = ifem.ArrayModel(lambda x: A @ x, lambda x, h: A @ h, lambda x, d: d @ A, 2, 3)
        method = ifem.MAP(ifem.Gaussian(mean=0.0, deviation=5.0))
        result = ifem.solve(model, [1.0, 3.1, 4.9], noise_std=0.1, method=method)
        low, high = ifem.laplace(result).interval(0.9)
        ```
    """
    require_kind("the first argument", model, ForwardModel | Result, "the result of solve")
    require_range("cutoff", cutoff)
    require_count("max_rank", max_rank)
    if isinstance(model, Result):
        posterior = _around_a_fit(model, parameter, noise_std, prior, data, cutoff, max_rank)
        if all(value is None for value in (parameter, noise_std, prior, data)):
            return _with_budget(posterior, model)
        if noise_std is None:
            for doubt in narrower_than_the_budget(model, "the posterior's limits"):
                warnings.warn(doubt, ModelErrorWarning, stacklevel=2)
        return posterior

    if parameter is None or noise_std is None or prior is None:
        raise InputError("laplace needs a fit's result, or a model, parameter, noise_std and prior")
    space = model.parameter_space
    x = space.vector(parameter, "the parameter")
    if data is None:
        data = 0.0
        if isinstance(noise_std, np.ndarray) and noise_std.ndim:
            # The deviations of a result are NaN for its missing readings, and so is this product.
            data = 0.0 * noise_std
    misfit = Misfit(model, data, noise_std, likelihood=True)
    density = Density(GaussianPrior(space, bind_prior(prior, space), x), Point(misfit, x))
    return _around(density, (-np.inf, np.inf), cutoff, max_rank)


def _with_budget(posterior: Posterior, result: Result) -> Posterior:
    """Return the posterior with the budget of its fit, if that has one with finite figures."""
    budget = budget_of(result)
    if budget is None or not np.isfinite(budget.response.covariance).all():
        return posterior
    return replace(posterior, fit=result)


def _around_a_fit(
    result: Result,
    parameter: VectorLike | None,
    noise_std: NoiseLike | None,
    prior: Prior | None,
    data: VectorLike | None,
    cutoff: float,
    max_rank: int,
) -> Posterior:
    """Return the posterior under a fit's assumptions, but for those that are given. Collective."""
    model = result.model
    space = model.parameter_space
    given = assumptions_of(result)
    metric = given.prior if prior is None else bind_prior(prior, space)
    if metric is None:
        if any(value is not None for value in (parameter, noise_std, data)):
            raise InputError("without a prior, laplace takes a fit as it is; solve it anew")
        return _of_least_squares(result)

    freedom = np.inf
    if noise_std is None:
        noise_std = noise_of(result)
        freedom = given.freedom
    if freedom < ANY_FREEDOM:
        warnings.warn(NOISE_UNKNOWN, stacklevel=3)
    x = result.vector if parameter is None else space.vector(parameter, "the parameter")
    data = given.data if data is None else data
    misfit = Misfit(model, data, noise_std, likelihood=True, gains=gains_of(result))
    model.follow(given.branch)
    density = Density(GaussianPrior(space, metric, x), Point(misfit, x))
    posterior = _around(density, (given.lower, given.upper), cutoff, max_rank)
    return replace(posterior, freedom=freedom)


def _around(density: Density, bounds: Bounds, cutoff: float, max_rank: int) -> Posterior:
    """Return the posterior at a density's point, with the noise taken as known. Collective."""
    point = density.point
    lower, upper = bounds
    fixed = np.full(density.space.size, lower == upper)
    precision, eigenvalues = approximate(density, fixed, cutoff, max_rank)
    return Posterior(
        eigenvalues,
        point.misfit.model,
        point.x,
        precision,
        density.prior,
        bounds=bounds,
        branch=point.linearization.branch,
    )


def _of_least_squares(result: Result) -> Posterior:
    """Return the Gaussian with the covariance of a fit of a few numbers. Collective."""
    if result.covariance is None or not np.isfinite(result.covariance).all():
        raise InputError("this result has no finite covariance; use laplace or sample with a prior")
    given = assumptions_of(result)
    space = result.model.parameter_space
    numbers = Numbers(space)
    slopes = numbers.gather(space.physical_slope(result.vector))
    precision = DenseGaussian(numbers, result.covariance / slopes / slopes[:, None])
    return Posterior(
        np.full(len(precision.modes), np.inf),
        result.model,
        result.vector,
        precision,
        GaussianPrior(space, None, result.vector),
        bounds=(given.lower, given.upper),
        freedom=given.freedom,
        branch=given.branch,
    )
