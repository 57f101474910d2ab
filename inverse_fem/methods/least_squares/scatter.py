"""What the residuals of a least-squares fit tell of the noise, for all readings or kind by kind."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Vector
from inverse_fem.methods.least_squares.local import LocalFit

ANY_FREEDOM = 0.5
"""With fewer degrees of freedom than this, the residuals say nothing of the noise."""

ENOUGH_FREEDOM = 3.0
"""With this many, they tell it well enough to weigh one kind of data against another."""


@dataclass(frozen=True)
class Scatter:
    """The noise of some weighted readings, as their residuals show it.

    Attributes:
        deviation: σ; NaN if the fit leaves no degrees of freedom.
        freedom: The number of the readings, less their share of the fitted numbers.
    """

    deviation: float
    freedom: float


def scatter_of(fit: LocalFit, readings: NDArray[np.bool_] | None = None) -> Scatter:
    """Return the scatter of all readings, or of those in a mask. Collective."""
    point = fit.at.point
    space = point.data_space
    chosen = point.misfit.present if readings is None else point.misfit.present & readings
    fitted = fit.jacobian.spectrum(fit.lower < fit.upper).left.T @ noise_duals(fit)
    sums = [chosen.sum(), space.diagonal()[chosen].sum(), np.sum(fitted[:, chosen] ** 2)]
    count, trace, taken = total(space.comm, sums)

    freedom = float(count * (trace - taken) / trace) if count else 0.0
    if freedom <= ANY_FREEDOM:
        return Scatter(np.nan, freedom)
    return Scatter(float(space.norm(chosen * point.residual) / np.sqrt(trace - taken)), freedom)


def noise_duals(fit: LocalFit) -> Vector:
    """Return QᵀG, whose columns are what the noise of each reading adds to Qᵀr. Collective."""
    point = fit.at.point
    rows = [point.data_space.gram(row) for row in fit.jacobian.basis]
    return np.array(rows) * point.misfit.present
