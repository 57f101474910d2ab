"""The errors of a least-squares fit, from the model linearised at the estimate.

With independent noise of variance σ² on each weighted reading, the covariance is σ²(JᵀJ)⁻¹. If
the noise is not stated, σ² = ‖r‖²/(n − p) for n readings and p numbers, and the limits follow
Student's t. Where the data space has a norm of its own, as a field has, the same reasoning gives
σ²(JᵀGJ)⁻¹JᵀG²J(JᵀGJ)⁻¹.

Each of several kinds of data has a σ of its own. A number's variance is then a sum over the kinds,
and its degrees of freedom are those of Welch and Satterthwaite.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy
from numpy.typing import NDArray

from inverse_fem.core.estimates import CONFIDENCE, Estimates
from inverse_fem.core.parallel import anywhere, total
from inverse_fem.core.spaces import Vector
from inverse_fem.methods.least_squares.local import LocalFit
from inverse_fem.methods.least_squares.scatter import noise_duals, scatter_of
from inverse_fem.methods.protocol.algorithm import Findings
from inverse_fem.methods.response import Response
from inverse_fem.noise.scatter import ENOUGH_FREEDOM, Scatter, compare_with_stated, is_far_above

_INSEPARABLE = 0.999
"""At this correlation, each number is 22 times less certain than if the other were known."""

_ENTANGLED = 0.01
"""A number on a bound is undetermined too, if it has this share in a null vector."""

_MOST_PAIRS_NAMED = 3
"""The notes name at most this many pairs that are hard to tell apart."""

_DEPENDENT = 0.01
"""A number rests on a kind of data that gives it this share of its variance."""


@dataclass(frozen=True)
class _Errors:
    """The covariance of the numbers, and how well it is known.

    Attributes:
        covariance: The covariance of the entries, which may be logarithms.
        freedom: The degrees of freedom of each variance; infinite if the noise is stated.
        withheld: The numbers that rest on readings whose noise nothing measures.
        notes: What limits the trust in the covariance, one sentence each.
    """

    covariance: Vector
    freedom: Vector | float
    withheld: NDArray[np.bool_] | bool = False
    notes: tuple[str, ...] = ()


def findings_of(fit: LocalFit, at_minimum: bool) -> Findings:
    """Return the numbers with their covariance, limits and notes. Collective."""
    point = fit.at.point
    misfit = point.misfit
    movable = fit.lower < fit.upper
    spectrum = fit.jacobian.spectrum(movable)
    influence = spectrum.pseudo_inverse() @ noise_duals(fit)

    count = misfit.count - misfit.spent_on_gains
    found = Scatter(scatter_of(fit).deviation, count - spectrum.rank)
    stated = fit.at.noise_level / misfit.unit_noise_level()
    noise = stated or found.deviation
    if not stated and noise > 0 and len(misfit.kinds()) > 1:
        errors = _errors_by_kind(fit, influence, found)
    else:
        unit_covariance = total(point.data_space.comm, influence @ influence.T)
        errors = _Errors(noise**2 * unit_covariance, np.inf if stated else found.freedom)

    in_null_space = (np.abs(spectrum.null_space) > _ENTANGLED).any(axis=0)
    undetermined = fit.undetermined | (movable & in_null_space)
    response = _response(fit, influence, errors, undetermined)
    estimates = response.estimates()

    if stated and np.isnan(found.deviation):
        # The numbers could fit every reading, so any residual is left by a bound or a dead end.
        residual = point.norm / misfit.unit_noise_level()
        found = Scatter(max(residual, stated), count)
    notes = [] if at_minimum else ["these are not the values at the minimum"]
    notes += _on_bounds(fit, estimates)
    notes += _inseparable(fit, estimates, undetermined)
    notes += errors.notes
    notes += compare_with_stated(found, stated)
    warning = notes[-1] if is_far_above(found, stated) else None
    return Findings(
        replace(estimates, notes=tuple(notes)),
        noise if noise > 0 else None,
        freedom=0.0 if np.any(errors.withheld) else float(np.min(errors.freedom)),
        misfit_warning=warning,
        response=response,
    )


def _response(
    fit: LocalFit, influence: Vector, errors: _Errors, undetermined: NDArray[np.bool_]
) -> Response:
    """Return the linearised fit. Numbers without limits get an infinite variance."""
    unbounded = undetermined | errors.withheld
    covariance = errors.covariance.copy()
    covariance[unbounded, :] = np.nan
    covariance[:, unbounded] = np.nan
    covariance[unbounded, unbounded] = np.inf
    point = fit.at.point
    return Response(
        numbers=fit.jacobian.numbers,
        x=fit.x,
        lower=fit.lower,
        upper=fit.upper,
        misfit=point.misfit,
        sensitivities=point.sensitivities,
        gain=point.misfit.weigh_transposed(influence.T).T,
        covariance=covariance,
        quantile=scipy.special.stdtrit(errors.freedom, (1 + CONFIDENCE) / 2),
        freedom=errors.freedom,
    )


def _errors_by_kind(fit: LocalFit, influence: Vector, pooled: Scatter) -> _Errors:
    """Return the errors where each kind of data has its own unstated noise. Collective.

    Args:
        fit: The linearised fit.
        influence: The change of each number for a unit change of each weighted reading.
        pooled: The scatter of all readings, which stands in where a kind shows none.
    """
    misfit = fit.at.point.misfit
    comm = misfit.data_space.comm
    count = len(influence)
    covariance = np.zeros((count, count))
    spread_of_variance = np.zeros(count)
    unmeasured = np.zeros(count)
    notes = []
    for name, kind in misfit.kinds().items():
        if not anywhere(comm, kind.any()):
            continue
        scatter = scatter_of(fit, kind)
        if scatter.freedom <= ENOUGH_FREEDOM:
            notes.append(
                f"the readings of {name} are too few to tell their noise, so their weight in the "
                "fit is a guess; state the noise of each kind of data"
            )
        is_measured = not np.isnan(scatter.deviation)
        if not is_measured:
            scatter = pooled
        part = scatter.deviation**2 * total(comm, influence[:, kind] @ influence[:, kind].T)
        covariance += part
        spread_of_variance += np.diag(part) ** 2 / scatter.freedom
        if not is_measured:
            unmeasured += np.diag(part)

    variance = np.diag(covariance)
    freedom = np.full(count, np.inf)
    np.divide(variance**2, spread_of_variance, out=freedom, where=spread_of_variance > 0)
    withheld = unmeasured > _DEPENDENT * variance
    if withheld.any():
        notes.append(f"without that noise, no deviation can be given for {fit.listed(withheld)}")
    return _Errors(covariance, freedom, withheld, tuple(notes))


def _on_bounds(fit: LocalFit, estimates: Estimates) -> Iterator[str]:
    """Yield a note on each number that is on a bound, or that the next step would put there."""
    movable = fit.lower < fit.upper
    for side, bound in (("lower", fit.lower), ("upper", fit.upper)):
        room = bound - fit.x
        on_bound = (room == 0) | (fit.gauss_newton == room)
        for index in np.flatnonzero(on_bound & movable):
            yield (
                f"{estimates.names[index]} sits on its {side} bound, and not where the data "
                "would put it; the deviations ignore the bound"
            )


def _inseparable(
    fit: LocalFit, estimates: Estimates, undetermined: NDArray[np.bool_]
) -> Iterator[str]:
    """Yield notes on the numbers that have no effect, or that the data cannot tell apart."""
    without_effect = undetermined & (fit.jacobian.lengths == 0)
    if without_effect.any():
        yield f"the readings do not depend on {fit.listed(without_effect)}"
    combined = undetermined & ~without_effect
    if combined.any():
        yield f"the data cannot tell {fit.listed(combined)} apart: it determines only a combination"
    for first, second, correlation in estimates.correlated_pairs(_INSEPARABLE)[:_MOST_PAIRS_NAMED]:
        yield f"the data can hardly tell {first} and {second} apart ({correlation = :+.5f})"
