"""What a least-squares fit hands to ``noise.scatter``, which estimates the noise from it."""

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.spaces import Vector
from inverse_fem.methods.least_squares.local import LocalFit
from inverse_fem.noise.scatter import Scatter, measure_scatter


def scatter_of(fit: LocalFit, readings: NDArray[np.bool_] | None = None) -> Scatter:
    """Return the scatter of all readings, or of those in a mask. Collective."""
    fitted = fit.jacobian.spectrum(fit.lower < fit.upper).left.T @ noise_duals(fit)
    return measure_scatter(fit.at.point, fitted, readings)


def noise_duals(fit: LocalFit) -> Vector:
    """Return QᵀG, whose columns are what the noise of each reading adds to Qᵀr. Collective."""
    point = fit.at.point
    rows = [point.data_space.gram(row) for row in fit.jacobian.basis]
    return np.array(rows) * point.misfit.present
