"""Where to measure next.

A reading with gradient g and noise σ lowers the covariance C by Cg(Cg)ᵀ/(gᵀCg + σ²), whatever its
value. So the candidates can be ranked before any is measured. They are taken one by one, each
time the one that lowers the integrated variance most: a greedy A-optimal design.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from inverse_fem.core.errors import InputError, require_count
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.numbers import Numbers
from inverse_fem.core.parallel import total
from inverse_fem.core.result import Result
from inverse_fem.core.spaces import Vector, part_masks
from inverse_fem.methods.misfit import Misfit
from inverse_fem.methods.most_probable.density import are_few
from inverse_fem.uncertainty.laplace import Posterior, of_estimates
from inverse_fem.uncertainty.prediction import reader, rows_of

MOST_READINGS = 5000
"""Each of the candidates' readings costs an adjoint solve, and a row of two square matrices."""

_PROBES = 100
"""Draws that estimate a field's integrated variance, to a few percent."""


@dataclass(frozen=True)
class Design:
    """The chosen candidates, best first.

    Attributes:
        indices: Their places among the candidates, from 0.
        remaining: The share of the variance that is left once each, and all before it, are read.
            Several unknowns count equally.
    """

    indices: list[int]
    remaining: list[float]


def choose_sensors(
    posterior: Posterior | Result, candidates: Any, count: int, *, noise_std: Any, **changes: Any
) -> Design:
    """The few candidates whose readings would lower the posterior's variance most. Collective.

    Args:
        posterior: From ``laplace``, or the result of a fit of a few numbers.
        candidates: ``PointSensors`` at all possible places, or anything that ``predict`` takes.
            A place counts with all of its times, experiments and components.
        noise_std: That of the new readings.
        changes: As for ``predict``.
    """
    require_count("count", count)
    posterior = of_estimates(posterior) if isinstance(posterior, Result) else posterior
    model = reader(posterior.model, candidates, changes)
    space, data = model.parameter_space, model.data_space
    if data.comm.size > 1 or data.dimension > MOST_READINGS:
        raise InputError(f"the candidates must be sensors, with up to {MOST_READINGS:,} readings")
    groups = _groups(model)
    if count > len(groups):
        raise InputError(f"{count} sensors cannot be chosen from {len(groups)} candidates")

    rows = rows_of(posterior, model)[1] / Misfit(model, 0.0, noise_std).deviations[:, None]
    responses = posterior.precision.covariance(rows)
    weighted = np.array([space.gram(each) for each in responses]) * _weights(posterior)
    covariance, overlap = (total(space.comm, each @ responses.T) for each in (rows, weighted))

    chosen: list[int] = []
    remaining = [1.0]
    for _ in range(count):
        gains = [_gain(covariance, overlap, group) for group in groups]
        chosen.append(int(np.argmax([-1 if i in chosen else g for i, g in enumerate(gains)])))
        remaining.append(max(remaining[-1] - gains[chosen[-1]], 0.0))

        group = groups[chosen[-1]]
        shares = np.linalg.solve(_innovation(covariance, group), covariance[group]).T
        overlap = overlap - shares @ overlap[group]
        overlap = overlap - overlap[:, group] @ shares.T
        covariance = covariance - shares @ covariance[group]
    return Design(chosen, remaining[1:])


def _innovation(covariance: Vector, group: np.ndarray) -> Vector:
    return covariance[np.ix_(group, group)] + np.eye(len(group))


def _gain(covariance: Vector, overlap: Vector, group: np.ndarray) -> float:
    own = overlap[np.ix_(group, group)]
    return float(np.trace(np.linalg.solve(_innovation(covariance, group), own)))


def _groups(model: ForwardModel) -> list[np.ndarray]:
    """The entries of the data that belong to each candidate, in the candidates' order."""
    labels = model.labels() if hasattr(model, "labels") else {"sensor": model.data_space.keys}
    names = ["sensor"] if "sensor" in labels else [axis for axis in "xyz" if axis in labels]
    places = np.column_stack([labels[name] for name in names])
    _, first, which = np.unique(places, axis=0, return_index=True, return_inverse=True)
    return [np.flatnonzero(which.ravel() == index) for index in np.argsort(first)]


def _weights(posterior: Posterior) -> Vector:
    """For each entry, the factor that makes each unknown's variance an equal share of 1."""
    space, precision = posterior.model.parameter_space, posterior.precision
    if are_few(space):
        variances = precision.variance() * space.diagonal()
        return 1 / (len(Numbers(space)) * np.where(variances > 0, variances, np.inf))

    draws = (precision.sample(seed) for seed in range(_PROBES))
    integrand = sum(draw * space.gram(draw) for draw in draws) / _PROBES
    unknowns = list(part_masks(space).values())
    return sum(
        own / (len(unknowns) * total(space.comm, np.sum(own * integrand))) for own in unknowns
    )  # type: ignore[return-value]
