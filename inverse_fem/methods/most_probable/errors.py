"""What MAP reports of its maximum: the noise, and the errors of a few numbers."""

from dataclasses import replace

import numpy as np

from inverse_fem.core.estimates import CONFIDENCE, Estimates
from inverse_fem.core.numbers import are_few
from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Vector, part_masks
from inverse_fem.methods.most_probable.local import LocalDensity
from inverse_fem.methods.protocol.algorithm import Findings
from inverse_fem.methods.response import Response
from inverse_fem.noise.scatter import ANY_FREEDOM, NOISE_UNKNOWN, misfit_remarks
from inverse_fem.noise.student import quantiles


def findings_of(local: LocalDensity) -> Findings:
    """Return the noise with its degrees of freedom, and a few numbers' errors. Collective."""
    counts = total(local.point.data_space.comm, [kind.sum() for kind in local.kinds])
    warning = None
    if local.at.noise_level:
        spare = np.full(len(counts), np.inf)
        remarks = misfit_remarks(local.point, local.noise)
        warning = remarks[0] if remarks else None
    else:
        spare = np.where(counts > 0, counts - local.determined, np.inf)
        remarks = _notes_on_unmeasured_noise(local, spare)

    freedom = float(spare.min() if spare.min() < ANY_FREEDOM else spare[counts > 0].sum())
    if not are_few(local.space):
        return Findings(None, local.noise, tuple(remarks), freedom, warning)
    response, least_freedom = _response(local, spare)
    freedom = min(freedom, least_freedom)
    estimates = _estimates(local, response)
    return Findings(estimates, local.noise, tuple(remarks), freedom, warning, response=response)


def _notes_on_unmeasured_noise(local: LocalDensity, spare: Vector) -> list[str]:
    """Return a note on each kind of data that the fit can follow, reading by reading."""
    kinds = np.array(list(part_masks(local.point.misfit.model.data_space)))
    unmeasured = kinds[spare < ANY_FREEDOM]
    if len(kinds) == 1:
        return [NOISE_UNKNOWN] if len(unmeasured) else []
    return [f"for {name}, {NOISE_UNKNOWN}" for name in unmeasured]


def _response(local: LocalDensity, spare: Vector) -> tuple[Response, float]:
    """Return the linearised fit, and the fewest degrees of freedom of any number's noise.

    Numbers that are fixed have no errors. Collective.

    Args:
        local: The density at its maximum.
        spare: The degrees of freedom of the noise of each kind of data.
    """
    numbers = local.numbers
    misfit = local.point.misfit
    comm = misfit.data_space.comm
    covariance = local.factor @ local.factor.T

    # Each kind's noise causes a share of each variance (Welch and Satterthwaite).
    influence = local.factor @ local.whitened_columns
    by_kind = total(comm, influence**2 @ np.transpose(local.kinds))
    from_noise = by_kind.sum(axis=1)
    shares = by_kind / np.where(from_noise > 0, from_noise, 1.0)[:, None]
    with np.errstate(divide="ignore"):
        freedom = 1 / np.sum(shares**2 / np.maximum(spare, ANY_FREEDOM), axis=1)
    reach = quantiles(CONFIDENCE, freedom, np.diag(covariance), from_noise)
    from_prior = covariance - total(comm, influence @ influence.T)
    if spare.min() < ANY_FREEDOM:
        covariance[np.ix_(local.movable, local.movable)] = np.nan
    covariance[local.undetermined, local.undetermined] = np.inf

    response = Response(
        numbers=numbers,
        x=numbers.gather(local.point.x),
        lower=numbers.gather(local.at.constraints.lower),
        upper=numbers.gather(local.at.constraints.upper),
        relative=numbers.gather(local.prior.logarithmic.astype(float)) > 0,
        misfit=misfit,
        sensitivities=local.point.sensitivities * numbers.gather(local.slopes)[:, None],
        gain=misfit.weigh_transposed(influence.T).T / local.noise,
        covariance=covariance,
        from_prior=from_prior,
        quantile=reach,
        freedom=freedom,
    )
    return response, float(freedom.min())


def _estimates(local: LocalDensity, response: Response) -> Estimates:
    """Return the numbers with their errors, and notes on those that a bound or the prior holds."""
    estimates = response.estimates()
    names = np.array(estimates.names)
    is_on_a_bound = (response.x == response.lower) | (response.x == response.upper)
    on_bounds = names[local.movable & is_on_a_bound]
    notes = [f"{name} sits on a bound; the deviations ignore the bound" for name in on_bounds]
    for name in names[local.undetermined]:
        notes.append(f"the readings do not determine {name}; give it a prior, or fix it")
    for name in names[local.idle & ~local.undetermined]:
        notes.append(f"the readings do not depend on {name} here; it keeps its prior")
    return replace(estimates, notes=tuple(notes))
