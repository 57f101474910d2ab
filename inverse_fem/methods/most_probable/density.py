"""The posterior density near one point.

It is written in the variables z in which the prior is Gaussian: log x under a log-normal prior,
and else x. Its negative logarithm is U = ½‖r‖²/σ² + ½‖z − μ‖²_R.
"""

from functools import cached_property

import numpy as np

from inverse_fem.core.errors import InputError
from inverse_fem.core.metric import Metric
from inverse_fem.core.numbers import Numbers
from inverse_fem.core.parallel import anywhere
from inverse_fem.core.spaces import Space, Vector
from inverse_fem.noise import Point

MOST_DENSE = 300
"""Up to so many numbers get dense algebra with the whole Jacobian, which any prior suits."""


class GaussianPrior:
    """This holds a prior's precision R and mean μ, and maps between x and z. Collective.

    Args:
        space: The space of x.
        metric: R; None for a flat prior.
        start: The mean, where the metric has none.

    Attributes:
        flat: The entries that the metric leaves without a prior.
    """

    def __init__(self, space: Space, metric: Metric | None, start: Vector) -> None:
        self.space = space
        self.metric = metric
        given = None if metric is None else metric.logarithmic
        self.logarithmic = np.zeros(space.size, dtype=bool) if given is None else given
        self.flat = np.zeros(space.size, dtype=bool)
        if metric is not None and metric.flat is not None:
            self.flat = metric.flat
        if anywhere(space.comm, (start[self.logarithmic] <= 0).any()):
            raise InputError("a log-normal prior needs a positive initial guess")
        self.mean = self.latent(start)
        if metric is not None and metric.mean is not None:
            self.mean = np.where(np.isnan(metric.mean), self.mean, metric.mean)

    def latent(self, x: Vector) -> Vector:
        """Return z for this x."""
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(x, 0.0), out=np.array(x), where=self.logarithmic)

    def parameter(self, z: Vector) -> Vector:
        """Return x for this z."""
        with np.errstate(over="ignore"):
            return np.exp(z, out=np.array(z), where=self.logarithmic)

    def slopes(self, x: Vector) -> Vector:
        """Return dx/dz."""
        return np.where(self.logarithmic, x, 1.0)

    def precision(self, direction: Vector) -> Vector:
        """Return Rh."""
        return np.zeros_like(direction) if self.metric is None else self.metric.apply(direction)


class Density:
    """This gives U and its derivatives at a point. Every member is collective.

    Args:
        prior: The prior.
        point: The misfit at x.
        noise: σ, the deviation of a weighted reading.
    """

    def __init__(self, prior: GaussianPrior, point: Point, noise: float = 1.0) -> None:
        self.prior = prior
        self.point = point
        self.noise = noise
        self.space = prior.space
        self.z = prior.latent(point.x)
        self.slopes = prior.slopes(point.x)

    @cached_property
    def pull(self) -> Vector:
        """Return R(z − μ)."""
        return self.prior.precision(self.z - self.prior.mean)

    @cached_property
    def potential(self) -> float:
        """Return U."""
        penalty = self.space.pair(self.pull, self.z - self.prior.mean)
        return 0.5 * ((self.point.norm / self.noise) ** 2 + penalty)

    @cached_property
    def descent(self) -> Vector:
        """Return −∇U."""
        return self.slopes * self.point.descent / self.noise**2 - self.pull

    def images(self, directions: Vector) -> Vector:
        """Return WJh/σ for each row h."""
        rows = self.point.linearization.apply_many(self.slopes * directions)
        return np.array([self.point.misfit.weigh(row) for row in rows]) / self.noise

    def pull_back(self, residuals: Vector) -> Vector:
        """Apply the transpose of ``images`` to each row."""
        duals = np.array([self.point.misfit.weigh_transposed(row) for row in residuals])
        return self.slopes * self.point.linearization.transpose_many(duals) / self.noise

    @cached_property
    def numbers(self) -> Numbers:
        """Return the entries as a list of numbers. Use it only if they are few."""
        return Numbers(self.space)

    @cached_property
    def columns(self) -> Vector:
        """Return the columns of WJ/σ by z, as rows, in the order of ``numbers``."""
        weighted = np.array([self.point.misfit.weigh(row) for row in self.point.sensitivities])
        return weighted * self.numbers.gather(self.slopes)[:, None] / self.noise

    @cached_property
    def dense_prior(self) -> Vector:
        """Return R as a matrix, in the order of ``numbers``."""
        numbers = self.numbers
        units = numbers.scatter(np.eye(len(numbers)))
        return np.array([numbers.gather(self.prior.precision(unit)) for unit in units])
