"""Where to measure next.

A reading with gradient g and noise σ lowers the covariance C by Cg(Cg)ᵀ/(gᵀCg + σ²), whatever its
value. So the candidates can be ranked before any is measured. They are taken one by one, each
time the one that lowers the integrated variance most: a greedy A-optimal design. The
updates act on a square root of C, which keeps its digits under a vague prior.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError, require_count, require_kind
from inverse_fem.core.interruption import stop_if_asked
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.numbers import are_few
from inverse_fem.core.parallel import total
from inverse_fem.core.result import Result
from inverse_fem.core.spaces import Space, Vector, part_masks
from inverse_fem.noise import Misfit, NoiseLike
from inverse_fem.noise.whitening import Whitening
from inverse_fem.uncertainty.forecast import Forecast, reader
from inverse_fem.uncertainty.gaussians import UpdatedPrior
from inverse_fem.uncertainty.laplace import Posterior, laplace

MOST_READINGS = 5000
"""Each of the candidates' readings costs an adjoint solve, and a row of two square matrices."""

_PROBES = 50
"""So many draws find the directions with most of a field's variance, and as many add the rest."""

_ROUNDING = 1e-12
"""A smaller share of a reading's prior variance is the error of the solvers."""


@dataclass(frozen=True)
class Design:
    """The chosen candidates, best first.

    Attributes:
        indices: Their places among the candidates, from 0.
        remaining: The share of the variance that is left once each candidate, and all before it,
            are read. Several unknowns count equally, and fixed ones not at all.
    """

    indices: list[int]
    remaining: list[float]


def choose_sensors(
    posterior: Posterior | Result,
    candidates: Any,
    count: int,
    *,
    noise_std: NoiseLike,
    **changes: Any,
) -> Design:
    """Return the few candidates whose readings would lower the variance most. Collective.

    Args:
        posterior: What ``laplace`` returned, or the result of least squares or ``MAP``.
        candidates: ``PointSensors`` at all possible places, or anything that ``predict`` takes.
            A place counts with all of its times, experiments and components. One that is listed
            twice may be chosen twice.
        count: How many to choose.
        noise_std: The noise of the candidates' readings, as for ``solve``. It is independent of
            the noise of the readings that were fitted.
        changes: Arguments of the model to replace, as for ``predict``.

    Returns:
        The chosen candidates, best first, and the variance that is left after each.

    Example:
        ```python
        def line(times):
            A = np.column_stack([np.ones(len(times)), times])
            return ifem.ArrayModel(
                lambda x: A @ x, lambda x, h: A @ h, lambda x, d: d @ A, 2, len(times)
            )


        result = ifem.solve(line([0, 1, 2]), [1.0, 3.1, 4.9], noise_std=0.1)
        design = ifem.choose_sensors(result, line([0.5, 1.5, 9.0]), 1, noise_std=0.1)
        print(design.indices, design.remaining)
        ```
    """
    require_kind("the posterior", posterior, Posterior | Result, "the result of solve")
    require_count("count", count)
    if isinstance(posterior, Result):
        posterior = laplace(posterior)
    model = reader(posterior.model, candidates, changes)
    waiting = dict(enumerate(candidates_of(model, count)))
    if noise_std is None:
        raise InputError("choose_sensors needs the noise_std of the new readings")
    noise = Misfit(model, np.zeros(model.data_space.size), noise_std)
    forecast = Forecast(posterior.model.parameter_space, model, posterior.branch)
    responses, spread, out_of_reach = _coordinates(posterior, forecast)
    selection = _Selection(
        responses.T / noise.deviations[:, None], noise.whitening.correlation(), spread
    )

    chosen = []
    remaining = []
    for _ in range(count):
        stop_if_asked()
        gains = selection.gains(list(waiting.values()))
        best = list(waiting)[int(np.argmax(gains))]
        chosen.append(best)
        selection.read(waiting.pop(best))
        remaining.append(out_of_reach + float(np.sum(selection.spread**2)))
    return Design(chosen, remaining)


def candidates_of(model: ForwardModel, count: int) -> list[NDArray[np.intp]]:
    """Return each candidate's readings, and refuse too many, or fewer than ``count`` candidates."""
    data = model.data_space
    if data.comm.size > 1 or data.dimension > MOST_READINGS:
        raise InputError(f"the candidates must be sensors, with up to {MOST_READINGS:,} readings")
    groups = _groups(model)
    if count > len(groups):
        raise InputError(f"{count} sensors cannot be chosen from {len(groups)} candidates")
    return groups


@dataclass
class _Selection:
    """The candidates and the variance, in independent coordinates of variance 1.

    Attributes:
        rows: For each reading, its change with each coordinate, in deviations of its noise.
        noise: The covariance of the readings' noise, in the same units; None for the identity.
        spread: For each coordinate, a row whose squared length is its share of the variance.
    """

    rows: Vector
    noise: Vector | None
    spread: Vector

    def gains(self, groups: list[NDArray[np.intp]]) -> list[float]:
        """Return the share of the variance that each group of readings would remove."""
        overlaps = self.rows @ self.spread
        gains = []
        for group in groups:
            whitening = self._whitening(group)
            left, values, _ = np.linalg.svd(whitening @ self.rows[group], full_matrices=False)
            squares = np.sum((left.T @ whitening @ overlaps[group]) ** 2, axis=1)
            gains.append(float(np.sum(squares / (1 + values**2))))
        return gains

    def read(self, group: NDArray[np.intp]) -> None:
        """Take a group of readings as known."""
        whitening = self._whitening(group)
        rows = whitening @ self.rows[group]

        # The part of the others' noise that these readings share is taken off them.
        if self.noise is not None:
            shared = whitening @ self.noise[group]
            self.rows = self.rows - shared.T @ rows
            self.noise = self.noise - shared.T @ shared

        # Along each direction that the readings see, the deviation falls to 1/√(1 + s²).
        _, values, right = np.linalg.svd(rows, full_matrices=False)
        removed = (1 - (1 + values**2) ** -0.5)[:, None] * right
        self.rows = self.rows - self.rows @ right.T @ removed
        self.spread = self.spread - removed.T @ (right @ self.spread)

    def _whitening(self, group: NDArray[np.intp]) -> Vector:
        """Return the matrix W that whitens the noise of a group of readings."""
        identity = np.eye(len(group))
        if self.noise is None:
            return identity
        return Whitening.of_covariance(self.noise[np.ix_(group, group)]).apply(identity)


def _groups(model: ForwardModel) -> list[NDArray[np.intp]]:
    """Return the entries of the data that belong to each candidate, in the candidates' order."""
    data = model.data_space
    labels = model.labels() if hasattr(model, "labels") else {"sensor": np.arange(data.size)}
    axes = [axis for axis in "xyz" if axis in labels]
    place_names = ["sensor", *axes] if "sensor" in labels else axes
    columns = {name: np.nan_to_num(column, nan=np.inf) for name, column in labels.items()}

    groups: dict[tuple[Any, ...], list[int]] = {}
    for kind in part_masks(data).values():
        # A reading that is listed a second time belongs to a second candidate at the same place.
        listed: Counter[tuple[Any, ...]] = Counter()
        for entry in np.flatnonzero(kind):
            reading = tuple(column[entry] for column in columns.values())
            listed[reading] += 1
            place = [columns[name][entry] for name in place_names]
            groups.setdefault((*place, listed[reading]), []).append(int(entry))
    return [np.array(entries) for entries in groups.values()]


def _coordinates(posterior: Posterior, forecast: Forecast) -> tuple[Vector, Vector, float]:
    """Describe all that the candidates can see by coordinates of variance 1. Collective.

    Returns:
        The change of the readings for each coordinate, as rows; ``_Selection.spread``; and the
        share of the variance that they do not carry.
    """
    gaussian = posterior.precision
    space = gaussian.space
    _, responses, gradients = forecast.responses(posterior)
    modes = gaussian.all_modes()
    unseen = np.zeros(space.size)
    if gaussian.field is not None and gradients is not None:
        further = _further_modes(gaussian.field, np.vstack([gradients, *_probes(gaussian.field)]))
        responses = np.vstack([responses, total(space.comm, further @ gradients.T)])
        modes = np.vstack([modes, further])
        unseen = _unseen_variance(gaussian.field, further)
    if not len(modes):
        raise InputError("no unknown has any variance left for a sensor to lower")

    duals = modes if are_few(space) else np.array([space.gram(mode) for mode in modes])
    variances = unseen + np.sum(modes * duals, axis=0)
    weights = _weights(space, variances, per_entry=are_few(space))
    products = total(space.comm, (weights * duals) @ modes.T)
    spread, _ = _pivoted_root(products)
    return responses, spread, space.pair(weights, unseen)


def _probes(field: UpdatedPrior) -> Iterator[Vector]:
    """Yield dual vectors that see the directions in which each unknown varies most."""
    for seed in range(_PROBES, 2 * _PROBES):
        draw = field.sample(seed)
        dual = field.space.gram(draw)
        yield dual * _weights(field.space, draw * dual, per_entry=False)


def _further_modes(field: UpdatedPrior, gradients: Vector) -> Vector:
    """Return what some gradients see beyond the field's directions, as rows orthonormal in R."""
    comm = field.space.comm
    remainders = field.remainders(gradients)
    duals = np.array([field.prior.apply(row) for row in remainders])
    products = total(comm, duals @ remainders.T)
    along_directions = total(comm, gradients @ field.directions.T)
    variances = np.diag(products) + np.sum(along_directions**2, axis=1)
    scales = np.sqrt(np.where(variances > 0, variances, 1.0))
    root, pivots = _pivoted_root(products / scales / scales[:, None], _ROUNDING)
    independent = remainders[pivots] / scales[pivots, None]
    return np.asarray(scipy.linalg.solve_triangular(root[pivots], independent, lower=True))


def _unseen_variance(field: UpdatedPrior, further: Vector) -> Vector:
    """Return each entry's part of the integrated variance that no mode carries, from draws."""
    space = field.space
    seen = np.vstack([field.directions, further])
    integrand = np.zeros(space.size)
    for seed in range(_PROBES):
        draw = field.prior.sample(seed)
        draw = draw - total(space.comm, seen @ field.prior.apply(draw)) @ seen
        integrand += draw * space.gram(draw) / _PROBES
    return integrand


def _weights(space: Space, integrand: Vector, per_entry: bool) -> Vector:
    """Return for each entry the factor that makes each varying unknown an equal share of 1."""
    variances = integrand
    count = int(total(space.comm, np.sum(variances > 0)))
    if not per_entry:
        unknowns = np.array(list(part_masks(space).values()))
        integrals = total(space.comm, unknowns @ integrand)
        variances = integrals @ unknowns
        count = int(np.sum(integrals > 0))
    return np.asarray(1 / (count * np.where(variances > 0, variances, np.inf)))


def _pivoted_root(matrix: Vector, tolerance: float = 0.0) -> tuple[Vector, NDArray[np.intp]]:
    """Return L with LLᵀ = matrix up to a tolerance, and the rows of L that form a triangle."""
    factor, pivots, rank, _ = scipy.linalg.lapack.dpstrf(matrix, tol=tolerance, lower=True)
    if not matrix.diagonal().max() > tolerance:  # LAPACK takes any first pivot.
        rank = 0
    order = pivots - 1
    return np.tril(factor)[np.argsort(order), :rank], order[:rank]
