"""What MAP reports of its maximum: the noise, and the errors of a few numbers."""

from dataclasses import replace

import numpy as np

from inverse_fem.core.estimates import CONFIDENCE, Estimates
from inverse_fem.core.numbers import are_few
from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Vector, part_masks
from inverse_fem.methods.least_squares.errors import in_physical_units
from inverse_fem.methods.most_probable.local import LocalDensity
from inverse_fem.methods.protocol.algorithm import Findings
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
    estimates = None
    if are_few(local.space):
        estimates, freedom_of_numbers = _estimates(local, spare)
        freedom = min(freedom, float(freedom_of_numbers.min()))
    return Findings(estimates, local.noise, tuple(remarks), freedom, warning)


def _notes_on_unmeasured_noise(local: LocalDensity, spare: Vector) -> list[str]:
    """Return a note on each kind of data that the fit can follow, reading by reading."""
    kinds = np.array(list(part_masks(local.point.misfit.model.data_space)))
    unmeasured = kinds[spare < ANY_FREEDOM]
    if len(kinds) == 1:
        return [NOISE_UNKNOWN] if len(unmeasured) else []
    return [f"for {name}, {NOISE_UNKNOWN}" for name in unmeasured]


def _estimates(local: LocalDensity, spare: Vector) -> tuple[Estimates, Vector]:
    """Return a few numbers with their errors, and the degrees of freedom of each one's noise.

    Those that are fixed have no errors. Collective.

    Args:
        local: The density at its maximum.
        spare: The degrees of freedom of the noise of each kind of data.
    """
    numbers = local.numbers
    lower = numbers.gather(local.at.constraints.lower)
    upper = numbers.gather(local.at.constraints.upper)
    x = numbers.gather(local.point.x)
    covariance = local.factor @ local.factor.T

    # Each kind's noise causes a share of each variance (Welch and Satterthwaite).
    squares = (local.factor @ local.whitened_columns) ** 2
    by_kind = total(local.point.data_space.comm, squares @ np.transpose(local.kinds))
    from_noise = by_kind.sum(axis=1)
    shares = by_kind / np.where(from_noise > 0, from_noise, 1.0)[:, None]
    with np.errstate(divide="ignore"):
        freedom = 1 / np.sum(shares**2 / np.maximum(spare, ANY_FREEDOM), axis=1)
    reach = quantiles(CONFIDENCE, freedom, np.diag(covariance), from_noise)
    if spare.min() < ANY_FREEDOM:
        covariance[np.ix_(local.movable, local.movable)] = np.nan

    relative = numbers.gather(local.prior.logarithmic.astype(float)) > 0
    estimates = in_physical_units(numbers, x, covariance, reach, (lower, upper), relative)
    names = np.array(estimates.names)
    on_bounds = names[local.movable & ((x == lower) | (x == upper))]
    notes = [f"{name} sits on a bound; the deviations ignore the bound" for name in on_bounds]
    for name in names[local.idle]:
        notes.append(f"the readings do not depend on {name} here; it keeps its prior")
    return replace(estimates, notes=tuple(notes)), freedom
