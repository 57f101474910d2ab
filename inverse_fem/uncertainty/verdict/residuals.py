"""The residuals of a fit, in a form in which they are white noise if the model is right.

They are whitened as in the fit, and then divided by the scatter of their own series, so that a
noisy sensor neither hides a quiet one nor leaks into it. What the numbers can fit under those
weights is taken out. The model errors of the budget are taken out as far as their sizes allow.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from inverse_fem.core.result import Result
from inverse_fem.core.spaces import Vector
from inverse_fem.methods.response import Response
from inverse_fem.noise.scatter import FAR_FROM_STATED
from inverse_fem.noise.series import Indices, Series, find_series, gathered
from inverse_fem.uncertainty.budget.contribution import Contribution
from inverse_fem.uncertainty.verdict.weights import reweighting

_EXACT = 1e-5
"""Residuals below this share of the spread of the readings are the solver's, and no misfit."""

_ROUNDING = 1e-10
"""The same holds for residuals below this share of the size of the readings."""

_RESOLVED = 0.55
"""Residuals below this many steps of a logger's resolution keep the pattern of its rounding."""

_REPEATED = 0.8
"""Readings count as rounded if their distinct values are at most this share of them."""

_OWN_SCATTER = 8
"""A series has a scatter of its own if it has this many more readings than there are numbers."""

_MOST_READINGS = 200_000
"""More readings than this are thinned out."""

_MOST_SERIES = 1000
"""So are more series than this, as the nodes of a field over time give them."""

_DEPENDENT = 1e-8
"""Columns of length 1 are dependent if a combination of them is shorter than this."""

_SETTLED = 0.03
"""The scatters are final once a pass changes them by less than this share."""

_MOST_PASSES = 25
"""They are taken as they are after this many passes."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Readings:
    """The readings of all ranks, series after series. Each array has a row for each of them.

    Attributes:
        series: The series, whose ``readings`` are rows of these arrays.
        errors: The measured less the modelled readings, in their own units.
        residuals: Those errors, whitened as in the fit.
        sensitivities: ∂F/∂z of each number that is free to move, whitened likewise.
        directions: The errors of the model, whitened likewise, for one deviation of each cause.
        offset: What the budget's errors of known sign have taken out of ``residuals``.
        free: The index of the number in each column of ``sensitivities``.
        stated: The stated deviation of a whitened reading, or 0.
        reweighted: The factor by which each weight differs from the fit's, if that held noise.
        units: The units of "time", "length" and "value", as far as they are known.
        name_of: The data space's function that names sensors and experiments, if it has one.
    """

    series: list[Series]
    errors: Vector
    residuals: Vector
    sensitivities: Vector
    directions: Vector
    offset: Vector
    free: Indices
    stated: float
    reweighted: Vector | float = 1.0
    units: Mapping[str, str] = field(default_factory=dict)
    name_of: Callable[[str, Mapping[str, float]], str] | None = None

    def given_name(self, what: str, series: Series) -> str:
        """Return the user's name for the "sensor" or the "experiment" of a series, if any."""
        return "" if self.name_of is None else self.name_of(what, series.labels)

    def for_each(self, values: Sequence[float] | Indices) -> Indices:
        """Return for each reading the entry that belongs to its series."""
        return np.repeat(values, [len(series.readings) for series in self.series])


def read(
    result: Result, response: Response, model_errors: Sequence[Contribution]
) -> Readings | None:
    """Return the readings to judge, or None if all are fitted exactly. Collective."""
    misfit = response.misfit
    space = misfit.model.data_space
    offsets = [source.offset for source in model_errors if source.offset is not None]
    offset = np.sum([np.zeros(space.size), *offsets], axis=0)

    # An offset is only an estimate, so more or less of it is allowed for too.
    directions = list(offsets)
    for source in model_errors:
        if source.directions is not None:
            directions += list(source.directions)

    free = np.flatnonzero((response.lower < response.x) & (response.x < response.upper))
    errors = np.where(misfit.present, misfit.data - result.fitted, 0.0)
    rows = np.array([errors - offset, offset, *response.sensitivities[free], *directions])
    whitened = gathered(space, misfit.weigh(rows.T).T)
    data, errors = gathered(space, np.array([misfit.data, errors]))

    stated = 0.0
    if result.noise_level:
        stated = result.noise_level / misfit.unit_noise_level()

    all_series = find_series(misfit.model, misfit.present)
    stride = math.ceil(len(all_series) / _MOST_SERIES)
    all_series = _inexact(all_series[::stride], data, errors)
    if not all_series:
        return None
    series, order = _joined(all_series)
    whitened = whitened[:, order]
    factors = np.ones(len(order))
    if misfit.weights is not None and misfit.whitening.cholesky is None:
        (weights,) = gathered(space, np.array([misfit.weights]))
        factors = reweighting(series, weights[order], data[order], (data - errors)[order])
        whitened *= factors
    return Readings(
        series=series,
        errors=errors[order],
        residuals=whitened[0],
        offset=whitened[1],
        sensitivities=whitened[2 : 2 + len(free)].T,
        directions=whitened[2 + len(free) :].T,
        free=free,
        stated=stated,
        reweighted=factors,
        units=space.units,
        name_of=space.name_of,
    )


def _inexact(all_series: list[Series], data: Vector, errors: Vector) -> list[Series]:
    """Return the series whose errors are above those of the solver and of rounded readings."""
    kept = []
    for kind in dict.fromkeys(series.kind for series in all_series):
        of_kind = [series for series in all_series if series.kind == kind]
        values = data[np.concatenate([series.readings for series in of_kind])]
        least = max(_EXACT * values.std(), _ROUNDING * np.abs(values).max())
        common_step = _resolution(values)
        for series in of_kind:
            step = _resolution(data[series.readings]) or common_step
            if root_mean_square(errors[series.readings]) > max(least, _RESOLVED * step):
                kept.append(series)
    return kept


def _resolution(values: Vector) -> float:
    """Return the step to which the values were rounded, or 0 if they do not show one."""
    steps = np.diff(np.unique(values))
    if len(steps) < 2 or len(steps) + 1 > _REPEATED * len(values):
        return 0.0
    # Copies of a few values, as a symmetric problem gives them, lie on no lattice.
    multiples = steps / steps.min()
    is_lattice = np.median(np.abs(multiples - np.rint(multiples))) < 0.1
    return float(steps.min()) if is_lattice else 0.0


def _joined(all_series: list[Series]) -> tuple[list[Series], Indices]:
    """Return the series renumbered one after another, and the former index of each reading."""
    count = sum(len(series.readings) for series in all_series)
    stride = math.ceil(count / _MOST_READINGS)
    renumbered = []
    former = []
    start = 0
    for series in all_series:
        former.append(series.readings[::stride])
        rows = start + np.arange(len(former[-1]))
        renumbered.append(replace(series, readings=rows, places=series.places[::stride]))
        start += len(rows)
    return renumbered, np.concatenate(former)


@dataclass(frozen=True, eq=False, kw_only=True)
class Residuals:
    """What is left of the readings once all that the fit and its budget allow for is taken out.

    Attributes:
        values: The residuals, in units of the scatter of their series.
        sensitivities: ∂F/∂z in those units.
        basis: An orthonormal basis of the sensitivities, to which ``values`` is orthogonal.
        scatters: The scatter that each whitened reading was divided by.
        visible: The variance of the residuals over that of the stated noise, if that is far
            larger, and else 1. A pattern far below the stated noise does no harm to the limits.
    """

    values: Vector
    sensitivities: Vector
    basis: Vector
    scatters: Vector
    visible: float = 1.0

    @property
    def freedom(self) -> int:
        """The number of readings, less that of the directions which were fitted."""
        return len(self.values) - self.basis.shape[1]

    @property
    def shares(self) -> Vector:
        """The share of the variance of each reading's noise that stays in its residual."""
        return np.maximum(1 - np.sum(self.basis**2, axis=1), _DEPENDENT)

    def unfitted(self, columns: Vector) -> Vector:
        """Return the part of each column that the numbers cannot fit."""
        return columns - self.basis @ (self.basis.T @ columns)


def standardise(readings: Readings) -> Residuals:
    """Return the residuals under the scatters that they show themselves."""
    groups = _scatter_groups(readings)
    size = root_mean_square(readings.residuals) or 1.0
    least = max(readings.stated / FAR_FROM_STATED, _DEPENDENT * size)
    scatters = np.full(len(groups), max(size, least))
    for _ in range(_MOST_PASSES):
        residuals = under_scatters(readings, scatters)
        variances = np.bincount(groups, residuals.values**2) / np.bincount(groups, residuals.shares)
        shown = scatters * np.sqrt(variances)[groups]
        previous = scatters
        scatters = np.maximum(shown, least)
        if np.abs(scatters / previous - 1).max() < _SETTLED:
            break
    return replace(residuals, visible=float(np.mean((shown / scatters) ** 2)))


def under_scatters(readings: Readings, scatters: Vector) -> Residuals:
    """Return the residuals of the linearised fit, for noise with these deviations."""
    columns = np.column_stack([readings.residuals, readings.sensitivities]) / scatters[:, None]
    if readings.directions.size:
        # With the model errors U, the covariance is I + UUᵀ. This is its inverse square root.
        axes, sizes, _ = np.linalg.svd(readings.directions / scatters[:, None], full_matrices=False)
        removed = 1 - 1 / np.hypot(1.0, sizes)
        columns -= (axes * removed) @ (axes.T @ columns)
    sensitivities = columns[:, 1:]
    basis = orthonormal(unit_columns(sensitivities))
    values = columns[:, 0] - basis @ (basis.T @ columns[:, 0])
    return Residuals(values=values, sensitivities=sensitivities, basis=basis, scatters=scatters)


def _scatter_groups(readings: Readings) -> Indices:
    """Return a number for each reading, which is equal where they share one scatter."""
    enough = len(readings.free) + _OWN_SCATTER
    numbers: dict[object, int] = {}
    groups = []
    for index, series in enumerate(readings.series):
        is_long = len(series.readings) >= enough
        key = index if is_long else (series.kind, *map(series.labels.get, ("component", "part")))
        groups.append(numbers.setdefault(key, len(numbers)))
    of_readings = readings.for_each(groups)

    # The numbers could fit a small group exactly, so it takes the scatter of the largest.
    counts = np.bincount(of_readings)
    merged = np.where(counts[of_readings] < enough, counts.argmax(), of_readings)
    return np.unique(merged, return_inverse=True)[1]


def unit_columns(columns: Vector) -> Vector:
    """Return the columns scaled to length 1. One that is zero stays so."""
    lengths = np.linalg.norm(columns, axis=0)
    return columns / np.where(lengths > 0, lengths, 1.0)


def orthonormal(columns: Vector) -> Vector:
    """Return an orthonormal basis of columns whose lengths were 1 before any projection."""
    axes, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return axes[:, sizes > _DEPENDENT]


def root_mean_square(values: Vector) -> float:
    """Return the root of the mean of the squares."""
    return float(np.sqrt(values @ values / len(values)))
