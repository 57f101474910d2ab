"""How far limits widen when the noise is estimated, and not stated."""

import numpy as np
import scipy

from inverse_fem.core.spaces import Vector
from inverse_fem.noise.scatter import ANY_FREEDOM


def quantiles(
    probability: float, freedom: Vector | float, variance: Vector, from_noise: Vector
) -> Vector:
    """Return how many deviations from the centre the limits lie that hold a probability.

    Only the part of a variance that the noise causes is uncertain if the noise is estimated.
    Student's t then has the degrees of freedom of Satterthwaite (1946), which are the noise's
    under a vague prior, and infinite where the prior decides.

    Args:
        probability: The probability between the two limits.
        freedom: The degrees of freedom of the noise; infinite if it is stated.
        variance: The variance of each quantity.
        from_noise: The part of each variance that the noise causes.
    """
    shares = np.clip(from_noise / np.where(variance > 0, variance, 1.0), 0.0, 1.0)
    with np.errstate(divide="ignore", over="ignore"):
        effective = np.maximum(freedom, ANY_FREEDOM) / shares**2
    tail = (1 + probability) / 2
    return np.where(
        np.isfinite(effective), scipy.special.stdtrit(effective, tail), scipy.special.ndtri(tail)
    )
