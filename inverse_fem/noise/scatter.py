"""What the residuals of a fit tell of the size of the noise.

A fit takes some of the noise for signal, so its residuals are smaller than the noise. Their squares
are therefore divided by the degrees of freedom that the fit leaves. There is one such estimate for
least squares, and one for a fit under a prior.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Vector
from inverse_fem.noise.point import Point
from inverse_fem.noise.whitening import Mask

ANY_FREEDOM = 0.5
"""With fewer degrees of freedom than this, the residuals say nothing of the noise."""

ENOUGH_FREEDOM = 3.0
"""With this many, they tell it well enough to weigh one kind of data against another."""

FAR_FROM_STATED = 1.5
"""A misfit that is far from the stated noise is off by at least this factor."""

_BY_CHANCE = 1e-3
"""A misfit that is far from the stated noise is also this unlikely to be so far off by chance."""

_LEAST_NOISE = 1e-8
"""Under a prior, the noise counts as at least this share of the data, so that it is never 0."""

UNEXPLAINED = "the misfit is far above the stated noise"
"""The note that ``solve`` also raises as a warning begins with these words."""

NOISE_UNKNOWN = "no readings are left over to estimate the noise from; state it to get deviations"
"""A fit says this if it can follow every reading."""


@dataclass(frozen=True)
class Scatter:
    """The noise of some weighted readings, as their residuals show it.

    Attributes:
        deviation: σ; NaN if the fit leaves no degrees of freedom.
        freedom: The number of the readings, less their share of the fitted numbers.
    """

    deviation: float
    freedom: float


def measure_scatter(point: Point, fitted: Vector, readings: Mask | None = None) -> Scatter:
    """Return the scatter of the readings about a least-squares fit. Collective.

    Args:
        point: The fit.
        fitted: QᵀG, where the columns of Q are an orthonormal basis of the weighted readings
            that the fit can produce, and G is the Gram matrix of the data space.
        readings: A mask of the readings to look at; by default all.
    """
    space = point.data_space
    chosen = point.misfit.present
    if readings is not None:
        chosen = chosen & readings

    # Unit noise has the expected squared norm `trace`, and the fit absorbs `absorbed` of that.
    sums = [chosen.sum(), space.diagonal()[chosen].sum(), np.sum(fitted[:, chosen] ** 2)]
    count, trace, absorbed = total(space.comm, sums)
    absorbed += trace * point.misfit.spent_on_gains / point.misfit.count

    freedom = float(count * (trace - absorbed) / trace) if count else 0.0
    if freedom <= ANY_FREEDOM:
        return Scatter(np.nan, freedom)
    deviation = space.norm(chosen * point.residual) / np.sqrt(trace - absorbed)
    return Scatter(float(deviation), freedom)


def scatter_under_prior(point: Point, determined: Vector | float) -> Vector:
    """Return σ for each kind of data, from a fit under a prior. Collective.

    σ² = ‖r‖²/(n − γ) maximises the evidence (MacKay, 1992). Unlike ``measure_scatter``, this always
    gives a positive number, because the fit cannot weigh its prior without one.

    Args:
        point: The fit.
        determined: γ for each kind: the number of directions that its readings determine.
    """
    space = point.data_space
    kinds = point.misfit.kinds().values()
    counts = total(space.comm, [kind.sum() for kind in kinds])
    data = point.misfit.weigh(point.misfit.data)
    norms = []
    for kind in kinds:
        least = _LEAST_NOISE * space.norm(kind * data)
        norms.append(max(space.norm(kind * point.residual), least) or 1.0)
    return np.asarray(norms / np.sqrt(np.maximum(counts - determined, 1.0)))


def is_far_above(found: Scatter, stated: float) -> bool:
    """Return whether a scatter is far above a stated deviation, and not by chance."""
    if not stated or np.isnan(found.deviation):
        return False
    ratio = found.deviation / stated
    chance_of_more = 1 - scipy.special.chdtr(found.freedom, found.freedom * ratio**2)
    return bool(ratio > FAR_FROM_STATED and chance_of_more < _BY_CHANCE)


def compare_with_stated(found: Scatter, stated: float) -> list[str]:
    """Return notes on a scatter that is unknown, or far from the stated noise by a χ² test.

    Args:
        found: The scatter of the residuals.
        stated: The stated deviation of a weighted reading, or 0.
    """
    if np.isnan(found.deviation):
        return [NOISE_UNKNOWN]
    if not stated:
        return []

    ratio = found.deviation / stated
    chance_of_less = scipy.special.chdtr(found.freedom, found.freedom * ratio**2)
    if is_far_above(found, stated):
        note = (
            f"{UNEXPLAINED}, {ratio:.3g} times as large, so the deviations are too small: suspect "
            "model error, a local minimum, or more noise than stated"
        )
        return [note]
    if ratio < 1 / FAR_FROM_STATED and chance_of_less < _BY_CHANCE:
        note = (
            f"the misfit is far below the stated noise, {ratio:.3g} times as large, so the "
            "deviations may be too large"
        )
        return [note]
    return []


def misfit_remarks(point: Point, noise: float) -> list[str]:
    """Return the warning that a fit under a prior is far above the noise, if it is. Collective.

    The degrees of freedom of such a fit cost solves, so all readings count here.

    Args:
        point: The fit.
        noise: The stated deviation of a weighted reading.
    """
    count = point.misfit.count
    ratio = point.norm / noise / np.sqrt(count)
    by_chance = 1 + 3 / np.sqrt(count)
    if ratio <= max(FAR_FROM_STATED, by_chance):
        return []
    advice = "suspect model error, a local minimum, too narrow a prior, or more noise than stated"
    return [f"{UNEXPLAINED}, {ratio:.3g} times as large: {advice}"]
