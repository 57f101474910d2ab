"""What the chains start from: the posterior of a fit, its mode, and a Gaussian near it."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from inverse_fem.core.errors import InputError
from inverse_fem.core.metric import Metric
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.numbers import MOST_NUMBERS
from inverse_fem.core.parallel import anywhere, total
from inverse_fem.core.result import Result
from inverse_fem.core.spaces import Space, Vector, VectorLike, named_parts
from inverse_fem.methods.algebra.dense import inverse_root, root_of_prior, stacked_root
from inverse_fem.methods.constraints import Bounds, Constraints
from inverse_fem.methods.least_squares import LeastSquares
from inverse_fem.methods.most_probable import MAP, Prior
from inverse_fem.methods.most_probable.density import Density, GaussianPrior
from inverse_fem.noise import Misfit, NoiseLike, Point
from inverse_fem.noise.gains import gains_of
from inverse_fem.noise.scatter import ANY_FREEDOM, NOISE_UNKNOWN, misfit_remarks
from inverse_fem.noise.whitening import Mask
from inverse_fem.uncertainty.approximation import approximate
from inverse_fem.uncertainty.fitted import assumptions_of, noise_of
from inverse_fem.uncertainty.gaussians import DenseGaussian
from inverse_fem.uncertainty.laplace import CUTOFF, MAX_RANK
from inverse_fem.uncertainty.sampling.chain import Progress
from inverse_fem.uncertainty.sampling.kernels import Target
from inverse_fem.uncertainty.solving import solve

_WATCHED = 8
"""So many of a field's best-informed directions are watched, and as many of its entries."""


def fit_for(
    source: ForwardModel | Result,
    data: VectorLike | None,
    noise_std: NoiseLike | None,
    prior: Prior | None,
    initial: VectorLike | None,
    bounds: Bounds | None,
) -> Result:
    """Return the fit that the arguments of ``sample`` describe. Collective."""
    if not isinstance(source, Result):
        if data is None:
            raise InputError("sample needs the result of a fit, or a model and its data")
        method = LeastSquares() if prior is None else MAP(prior)
        with warnings.catch_warnings(action="ignore"):  # The chains may find a better fit.
            return solve(
                source,
                data,
                noise_std=noise_std,
                method=method,
                initial=initial,
                bounds=bounds,
                budget=False,
            )

    given = assumptions_of(source)
    is_at_the_mode = given.prior is not None or source.estimates is not None
    changes = (data, noise_std, prior, initial, bounds)
    if is_at_the_mode and all(change is None for change in changes):
        return source

    if prior is None and given.prior is not None:
        prior = _BoundPrior(given.prior)
    source.model.follow(given.branch)
    fit = fit_for(
        source.model,
        given.data if data is None else data,
        noise_of(source) if noise_std is None else noise_std,
        prior,
        given.start if initial is None else initial,
        (given.lower, given.upper) if bounds is None else bounds,
    )
    freedom = given.freedom if noise_std is None else np.inf
    return replace(fit, assumptions=replace(assumptions_of(fit), freedom=freedom))


@dataclass(frozen=True)
class _BoundPrior:
    """A prior whose metric is made already."""

    precision: Metric

    def metric(self, space: Space) -> Metric:
        """Return that metric."""
        return self.precision


def target_of(fit: Result) -> tuple[Target, Density]:
    """Return the posterior under a fit's assumptions, and its density at the fit. Collective."""
    model = fit.model
    space = model.parameter_space
    given = assumptions_of(fit)
    if given.freedom < ANY_FREEDOM:
        raise InputError(NOISE_UNKNOWN)
    misfit = Misfit(model, given.data, noise_of(fit), likelihood=True, gains=gains_of(fit))
    prior = GaussianPrior(space, given.prior, given.start)
    constraints = Constraints(model, (given.lower, given.upper), given.start, None)

    unknowns = int(total(space.comm, np.sum(given.lower < given.upper)))
    groups = [] if given.freedom == np.inf else _noise_groups(misfit, unknowns)
    model.follow(given.branch)
    target = Target(misfit, prior, constraints, groups)
    return target, Density(prior, Point(misfit, fit.vector))


def _kinds(misfit: Misfit) -> list[Mask]:
    """Return a mask of the readings of each kind of data that has any. Collective."""
    kinds = misfit.kinds().values()
    return [kind for kind in kinds if anywhere(misfit.data_space.comm, kind.any())]


def _noise_groups(misfit: Misfit, unknowns: int) -> list[Mask]:
    """Return the groups of readings whose noise can be integrated out: each kind, all, or none.

    Unknowns that can follow every reading of a group would draw its noise to zero. Collective.
    """
    for groups in (_kinds(misfit), [misfit.present]):
        if all(total(misfit.data_space.comm, group.sum()) > unknowns for group in groups):
            return groups
    return []


def reference(target: Target, mode: Density) -> tuple[Metric, Vector]:
    """Return the Gaussian that the chains lean on, and the dual vectors that they watch."""
    space = mode.space
    if space.dimension <= MOST_NUMBERS:  # A coarse field's covariance can be learnt too.
        numbers = mode.numbers
        gaussian = DenseGaussian(numbers, _covariance_within_bounds(target, mode))
        return gaussian, numbers.scatter(np.eye(len(numbers)))

    with warnings.catch_warnings(action="ignore"):  # The chains make up for a low rank.
        precision, _ = approximate(mode, target.fixed, CUTOFF, MAX_RANK)
    leading = list(precision.duals[:_WATCHED])
    if precision.field is not None:
        leading += map(precision.field.prior.apply, precision.field.directions[:_WATCHED])

    # Every entry draws a lot, and those with the lowest are watched, on any number of ranks.
    lots = space.uniform(0)
    lowest = np.sort(np.concatenate(space.comm.allgather(lots)))[:_WATCHED]
    entries = (lowest[:, None] == lots).astype(float)
    return precision, np.vstack([*leading[:_WATCHED], *entries])


def _covariance_within_bounds(target: Target, mode: Density) -> Vector:
    """Return the covariance of a few numbers at the mode, narrowed by their bounds. Collective.

    Bounds count as a Gaussian prior with the variance of the uniform law, width²/12.
    """
    numbers = mode.numbers
    limits = target.constraints
    widths = numbers.gather(mode.prior.latent(limits.upper) - mode.prior.latent(limits.lower))
    movable = widths > 0
    if not movable.any():
        raise InputError("the bounds fix every unknown, so there is nothing to sample")
    pairs = np.ix_(movable, movable)
    prior_rows = np.diag(np.sqrt(12) / widths[movable])
    if mode.prior.metric is not None:
        prior_rows = np.vstack([prior_rows, root_of_prior(mode.dense_prior[pairs])])

    root = stacked_root(mode.point.data_space.comm, mode.columns[movable], prior_rows)
    unconfined = np.array(numbers.names)[movable][~root.any(axis=0)]
    if len(unconfined):
        name = unconfined[0]
        raise InputError(f"the readings do not depend on {name}; give it a prior or bounds")
    factor = inverse_root(root)
    covariance = np.zeros((len(numbers), len(numbers)))
    covariance[pairs] = factor @ factor.T
    return covariance


def assumed(target: Target, fit: Result) -> list[str]:
    """Return a sentence on each assumption that the user has not spelled out."""
    notes = []
    prior = target.prior
    flat = prior.flat | (prior.metric is None)
    parts = named_parts(prior.space, flat.astype(float))
    names = [
        name
        for name, part, entries in parts
        if anywhere(prior.space.comm, entries.any()) and part.logarithmic
    ]
    if names:
        notes.append(f"the prior is uniform in the logarithm of {', '.join(names)}")
    if assumptions_of(fit).freedom == np.inf:
        return notes
    if not target.noise_groups:
        notes.append("the draws take the estimated noise as exact")
    elif len(target.noise_groups) < len(_kinds(target.misfit)):
        notes.append("the draws take the ratio of the noise of the kinds of data as exact")
    return notes


def unexplained(target: Target, mode: Density, chains: Sequence[Progress]) -> list[str]:
    """Return the warning on a misfit far above the noise, unless all chains found a better fit."""
    remarks = misfit_remarks(mode.point, 1.0)
    if not remarks:
        return []
    worst = max(chains, key=lambda chain: chain.potential)
    end = target.at(worst.z)
    return remarks if end is None else misfit_remarks(end.point, 1.0)
