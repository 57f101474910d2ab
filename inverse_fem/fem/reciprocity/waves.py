"""Waves along the axis on which a body does not vary, which make a 3D problem a few 2D ones.

Each wave cos(ky) of the source gives a 2D problem with the further term k²∫σuv, and the field in
the source's plane is a weighted sum over the waves. Geophysicists call this 2.5D.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector

_MOST_WAVES = 20
"""The search for enough waves ends at this number."""

_BEYOND = 10.0
"""The fit reaches this multiple of the longest distance, where layers put images of a source."""

_SAMPLES = 48
"""The fit is made at this many distances."""

_TRIALS = 60
"""A fit for one number of waves tries at most this many sets of wavenumbers."""


class Wave(NamedTuple):
    """A wave is one term of a sum of 2D problems that stands for a 3D one.

    Attributes:
        wavenumber: Its k, in the inverse of the mesh's unit of length.
        weight: Its weight in the sum.
    """

    wavenumber: float
    weight: float


PLANAR = (Wave(0.0, 1.0),)
"""A truly 2D body, or one that is meshed in 3D, has only this wave."""


def point_source_waves(shortest: float, longest: float, error: float = 1e-3) -> tuple[Wave, ...]:
    """Return the fewest waves that make a 2D mesh's line source a point source.

    In a uniform body a wave's field is K₀(kr)/2π, and the sum should be 1/4πr. The wavenumbers
    and weights are fitted to that, and to its slope.

    Args:
        shortest: The least distance from a source to a sensor.
        longest: The greatest such distance.
        error: The relative error that is allowed between those distances.

    Returns:
        The waves, by rising wavenumber.
    """
    if not 0 < shortest <= longest < np.inf:
        raise InputError(f"the distances must be positive and in order, not {shortest}, {longest}")
    reach = longest / shortest
    for count in range(3 + int(np.log(reach) / 2), _MOST_WAVES + 1):
        wavenumbers, weights, worst = _fit(reach, count)
        if worst <= error and np.all(weights > 0):
            waves = map(Wave, (wavenumbers / shortest).tolist(), (weights / shortest).tolist())
            return tuple(sorted(waves))
    raise InputError(
        f"{_MOST_WAVES} waves cannot reach an error of {error:g} at distances from {shortest:g} "
        f"to {longest:g}"
    )


def _fit(reach: float, count: int) -> tuple[Vector, Vector, float]:
    """Return wavenumbers, weights and the worst error, for the distances from 1 to ``reach``.

    The weights enter linearly, so they are projected out, with Kaufman's Jacobian.
    """
    from scipy.optimize import least_squares

    radii = np.geomspace(1.0, _BEYOND * reach, _SAMPLES)[:, None]
    # Past the longest distance, an error counts by the size of the term that it is an error of.
    nearness = np.minimum(reach / radii, 1.0)
    targets = np.vstack([nearness**2, nearness**3]).ravel()
    scales = 2 * targets[:, None] * np.vstack([radii, radii])

    def fitted(logarithms: Vector) -> tuple[Vector, Vector, Vector]:
        """Return the best weights, the errors, and their derivatives by the logarithms of k."""
        phases = np.exp(logarithms) * radii
        values = special.k0(phases)
        slopes = phases * special.k1(phases)
        terms = scales * np.vstack([values, slopes])
        changes = -scales * np.vstack([slopes, phases**2 * values])
        inverse = np.linalg.pinv(terms)
        weights = inverse @ targets
        return weights, terms @ weights - targets, (changes - terms @ (inverse @ changes)) * weights

    start = np.linspace(np.log(0.2 / reach), np.log(3.0), count)
    best = least_squares(
        lambda x: fitted(x)[1],
        start,
        lambda x: fitted(x)[2],
        ftol=1e-3,
        gtol=None,
        max_nfev=_TRIALS,
    )
    weights, errors, _ = fitted(best.x)
    return np.exp(best.x), weights, float(np.abs(errors).max())
