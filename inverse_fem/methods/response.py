"""How a few fitted numbers respond to errors in the readings, to first order."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.estimates import Estimates
from inverse_fem.core.numbers import Numbers
from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Vector
from inverse_fem.noise import Misfit


@dataclass(frozen=True, eq=False, kw_only=True)
class Response:
    """A fit of a few numbers, linearised at its answer.

    Changes of the numbers are in the variables z in which the fit is nearest to Gaussian. These
    are the entries x, which may be logarithms already, or log x under a log-normal prior.

    Attributes:
        numbers: The order and the names of the entries.
        x: All entries, in that order.
        lower: Their lower bounds.
        upper: Their upper bounds.
        relative: The entries whose z is log x.
        misfit: The readings, with the weights that they had in the fit.
        sensitivities: ∂F/∂z, with a row of this rank's readings for each number.
        gain: ∂z/∂y, likewise. It is 0 for a missing reading.
        covariance: The classical covariance of z, which takes the noise as the fit did. A number
            without limits has an infinite variance, or NaN.
        from_prior: The part of that covariance which a prior causes, and not the noise.
        quantile: The classical limits of each number lie this many deviations from it.
        freedom: The degrees of freedom of each variance; infinite if the noise is stated.
    """

    numbers: Numbers
    x: Vector
    lower: Vector
    upper: Vector
    relative: NDArray[np.bool_] | bool = False
    misfit: Misfit
    sensitivities: Vector
    gain: Vector
    covariance: Vector
    from_prior: Vector | float = 0.0
    quantile: Vector | float
    freedom: Vector | float

    def changes_for(self, errors: Vector) -> Vector:
        """Return the change of z for an error in the readings, or for each row. Collective."""
        present = self.misfit.present
        return total(self.misfit.data_space.comm, np.where(present, errors, 0.0) @ self.gain.T)

    def moved(self, change: Vector | float) -> Vector:
        """Return the entries x after a change of z, within their bounds."""
        with np.errstate(invalid="ignore", over="ignore"):
            scaled = self.x * np.exp(self.relative * change)
            moved = np.where(self.relative, scaled, self.x + change)
            return np.clip(moved, self.lower, self.upper)

    def physical(self, x: Vector) -> Vector:
        """Return the values that all entries stand for. Collective."""
        numbers = self.numbers
        with np.errstate(over="ignore"):
            return numbers.gather(numbers.space.physical(numbers.scatter(x)))

    def slopes(self) -> Vector:
        """Return the derivative of each value by its z. Collective."""
        numbers = self.numbers
        by_entry = numbers.gather(numbers.space.physical_slope(numbers.scatter(self.x)))
        return by_entry * np.where(self.relative, self.x, 1.0)

    def estimates(self) -> Estimates:
        """Return the values with their classical covariance and limits. Collective."""
        reach = self.quantile * np.sqrt(np.diag(self.covariance))
        slopes = self.slopes()
        estimates = Estimates(
            names=tuple(self.numbers.names),
            values=self.physical(self.x),
            covariance=self.covariance * slopes * slopes[:, None],
            low=self.physical(self.moved(-reach)),
            high=self.physical(self.moved(reach)),
        )
        return estimates.with_measures(self.numbers.space.measures)
