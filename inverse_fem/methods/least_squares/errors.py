"""The errors of a least-squares fit, from the model linearised at the estimate.

With independent noise of variance σ² on each weighted reading, the covariance is σ²(JᵀJ)⁻¹. If
the noise is not stated, σ² = ‖r‖²/(n − p) for n readings and p numbers, and the limits follow
Student's t. Where the data space has a norm of its own, as a field has, the same reasoning gives
σ²(JᵀGJ)⁻¹JᵀG²J(JᵀGJ)⁻¹.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy
from numpy.typing import NDArray

from inverse_fem.core.estimates import CONFIDENCE, Estimates
from inverse_fem.core.numbers import Numbers
from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Vector
from inverse_fem.methods.least_squares.local import LocalFit
from inverse_fem.methods.steps import Findings

_INSEPARABLE = 0.999
"""At this correlation, each number is 22 times less certain than if the other were known."""

_ENTANGLED = 0.01
"""A number on a bound is undetermined too, if it has this share in a null vector."""

_MOST_PAIRS_NAMED = 3

_FAR_FROM_STATED = 1.5
_BY_CHANCE = 1e-3
"""A misfit is far from the noise if it is off by that factor, and this unlikely by chance."""

UNEXPLAINED = "the misfit is far above the stated noise"
"""How the note begins that ``solve`` also raises as a warning."""


def findings_of(fit: LocalFit, at_minimum: bool) -> Findings:
    """The numbers with their covariance, limits and notes. Collective."""
    point = fit.at.point
    movable = fit.lower < fit.upper
    spectrum = fit.jacobian.spectrum(movable)
    influence = spectrum.pseudo_inverse() @ _duals(fit)
    covariance = total(point.data_space.comm, influence @ influence.T)

    freedom = point.misfit.count - spectrum.rank
    found = noise_found(fit)
    stated = fit.at.noise_level / point.misfit.unit_noise_level()
    covariance *= (stated or found) ** 2
    tail = (1 + CONFIDENCE) / 2
    quantile = float(scipy.special.ndtri(tail) if stated else scipy.special.stdtrit(freedom, tail))

    unknown = fit.undetermined | (movable & (np.abs(spectrum.null_space) > _ENTANGLED).any(axis=0))
    covariance[unknown] = covariance[:, unknown] = np.nan
    covariance[unknown, unknown] = np.inf
    estimates = in_physical_units(
        fit.jacobian.numbers, fit.x, covariance, quantile, (fit.lower, fit.upper)
    )

    notes = [] if at_minimum else ["these are not the values at the minimum"]
    notes += _on_bounds(fit, estimates)
    notes += _inseparable(fit, estimates, unknown)
    notes += _against_the_noise(found, stated, freedom)
    noise = stated or found
    return Findings(
        replace(estimates, notes=tuple(notes)),
        noise if noise > 0 else None,
        freedom=np.inf if stated else freedom,
    )


def in_physical_units(
    numbers: Numbers,
    x: Vector,
    covariance: Vector,
    quantile: float,
    bounds: tuple[Vector, Vector],
    relative: NDArray[np.bool_] | bool = False,
) -> Estimates:
    """Estimates from the whole vector of a space's entries, which may be logarithms. Collective.

    For the ``relative`` entries, the covariance is that of log x.
    """
    space = numbers.space

    def physical(entries: Vector) -> Vector:
        with np.errstate(over="ignore"):
            return numbers.gather(space.physical(numbers.scatter(entries)))

    reach = quantile * np.sqrt(np.diag(covariance))
    ends = (np.where(relative, x * np.exp(relative * s), x + s) for s in (-reach, reach))
    with np.errstate(invalid="ignore"):
        low, high = (physical(np.clip(end, *bounds)) for end in ends)
    slopes = numbers.gather(space.physical_slope(numbers.scatter(x))) * np.where(relative, x, 1.0)
    covariance = covariance * slopes * slopes[:, None]
    return Estimates(tuple(numbers.names), physical(x), covariance, low, high)


def noise_found(
    fit: LocalFit, readings: NDArray[np.bool_] | None = None, least_freedom: float = 0.5
) -> float:
    """σ of the weighted readings, or of some of them, from their residuals. Collective.

    NaN if the fit leaves them fewer degrees of freedom than ``least_freedom``.
    """
    point, space = fit.at.point, fit.at.point.data_space
    chosen = point.misfit.present if readings is None else point.misfit.present & readings
    fitted = fit.jacobian.spectrum(fit.lower < fit.upper).left.T @ _duals(fit)
    trace, taken = total(
        space.comm, [space.diagonal()[chosen].sum(), np.sum(fitted[:, chosen] ** 2)]
    )
    count = total(space.comm, chosen.sum())
    if (trace - taken) * count <= least_freedom * trace:
        return np.nan
    return float(space.norm(chosen * point.residual) / np.sqrt(trace - taken))


def _duals(fit: LocalFit) -> Vector:
    """QᵀG: what the noise of each reading adds to Qᵀr."""
    point = fit.at.point
    rows = [point.data_space.gram(row) for row in fit.jacobian.basis]
    return np.array(rows) * point.misfit.present


def _on_bounds(fit: LocalFit, estimates: Estimates) -> Iterator[str]:
    goal = fit.gauss_newton
    for side, room in (("lower", fit.lower - fit.x), ("upper", fit.upper - fit.x)):
        for index in np.flatnonzero(((room == 0) | (goal == room)) & (fit.lower < fit.upper)):
            yield (
                f"{estimates.names[index]} sits on its {side} bound, and not where the data "
                "would put it; the deviations ignore the bound"
            )


def _inseparable(fit: LocalFit, estimates: Estimates, unknown: NDArray[np.bool_]) -> Iterator[str]:
    without_effect = unknown & (fit.jacobian.lengths == 0)
    if without_effect.any():
        yield f"the readings do not depend on {fit.listed(without_effect)}"
    if (combined := unknown & ~without_effect).any():
        yield f"the data cannot tell {fit.listed(combined)} apart: it determines only a combination"
    for first, second, correlation in estimates.correlated_pairs(_INSEPARABLE)[:_MOST_PAIRS_NAMED]:
        yield f"the data can hardly tell {first} and {second} apart ({correlation = :+.5f})"


def _against_the_noise(found: float, stated: float, freedom: int) -> Iterator[str]:
    if np.isnan(found) and not stated:
        yield "no readings are left over to estimate the noise from; state it to get deviations"
    if np.isnan(found) or not stated:
        return
    ratio = found / stated
    chance_of_less = scipy.special.chdtr(freedom, freedom * ratio**2)
    if ratio > _FAR_FROM_STATED and 1 - chance_of_less < _BY_CHANCE:
        yield (
            f"{UNEXPLAINED}, {ratio:.3g} times as large, so the deviations are too small: suspect "
            "model error, a local minimum, or more noise than stated"
        )
    elif ratio < 1 / _FAR_FROM_STATED and chance_of_less < _BY_CHANCE:
        yield (
            f"the misfit is far below the stated noise, {ratio:.3g} times as large, so the "
            "deviations may be too large"
        )
