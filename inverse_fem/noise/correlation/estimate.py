"""From the residuals of a fit to the noise of each group of series, and its effect on the fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from inverse_fem.core.spaces import Vector
from inverse_fem.noise.correlation.grouping import Division, Group, find_groups
from inverse_fem.noise.correlation.likelihood import Weighing, weigh
from inverse_fem.noise.correlation.mixture import Mixture
from inverse_fem.noise.correlation.record import Record
from inverse_fem.noise.scatter import ANY_FREEDOM, ENOUGH_FREEDOM, Scatter, is_far_above

_ODDS_OF_CORRELATION = 8.4
"""Noise counts as white unless correlation makes a few residuals about this much more probable."""

_FALL_OF_ODDS = 0.38
"""The odds needed fall as this power of their number, so that white noise fails 1 time in 17."""

_MOST_COUNTED = 400
"""They fall no further beyond this many residuals."""

_BY_CHANCE = 0.005
"""Nor is it white if the averages of blocks are so large, or so small, only this often."""

_FAR_BELOW_STATED = 0.25
"""Residuals below this share of the stated noise are not that noise, and tell nothing of it."""

_LEAST_FREEDOM = 4.5
"""Residuals with fewer degrees of freedom than this cannot show a correlation."""

_IMPROBABLE = 2e-4
"""Candidates that are less probable than this are left out of the average."""

_SWEEPS = 2
"""Each group is weighed this often, given the others, before its last weighing."""


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupNoise:
    """The noise of one group of series.

    Attributes:
        readings: The group's readings, or its modes.
        division: How its kind of data was divided into groups.
        effect: The error that it causes in the fitted numbers.
        deviation: The deviation of one weighted reading.
        is_stated: Whether that is the stated deviation.
        is_correlated: Whether the residuals refute white noise.
        length: The most probable correlation length, up to the extent of a series. It is NaN if no
            positive correlation is found.
        white_share: The share of the variance that is white beside it.
        lag_one: The correlation of neighbouring residuals.
    """

    readings: Record
    division: Division = "none"
    effect: Mixture
    deviation: float
    is_stated: bool = False
    is_correlated: bool = False
    length: float = np.nan
    white_share: float = 1.0
    lag_one: float = 0.0


def estimate_noise(
    kinds: Sequence[Record], fitted: int, prior: Vector, stated: float, seek_shared: bool
) -> list[GroupNoise]:
    """Return the noise of each group of series.

    Args:
        kinds: The series of each kind of data. Their residuals have a mean square of 1.
        fitted: The number of the columns along which the fit moves. They come first.
        prior: What is known of the directions beforehand, as ``weigh`` takes it.
        stated: The stated deviation of a weighted reading, or 0.
        seek_shared: Whether to look for errors that the series share at the same time.
    """
    as_white = [kind.columns.T @ kind.columns for kind in kinds]
    groups: list[Group] = []
    divisions: list[Division] = []
    for index, kind in enumerate(kinds):
        known = prior + _others(as_white, index)
        found, division = find_groups(kind, fitted, known, seek_shared)
        groups += found
        divisions += [division] * len(found)

    # Each group tells of the fitted directions, and so of the noise of the others.
    told = [group.products[0] for group in groups]
    for _ in range(_SWEEPS if len(groups) > 1 else 0):
        for index, group in enumerate(groups):
            weighing = group.weigh(prior + _others(told, index))
            weights = weighing.probabilities(group.candidates.prior) / weighing.variances
            told[index] = np.tensordot(weights, group.products, 1)

    noises = []
    for index, (group, division) in enumerate(zip(groups, divisions, strict=True)):
        known = prior + _others(told, index)
        noises.append(_noise_of(group, division, known, stated, len(kinds)))
    return noises


def _others(matrices: Sequence[Vector], index: int) -> Vector:
    others = [matrix for place, matrix in enumerate(matrices) if place != index]
    return sum(others, np.zeros_like(matrices[index]))


def _noise_of(
    group: Group, division: Division, known: Vector, stated: float, kind_count: int
) -> GroupNoise:
    """Return white noise for a group, unless its residuals refute that."""
    readings = group.readings
    products = readings.columns.T @ readings.columns
    white = weigh(products[None], np.zeros(1), len(readings), known)
    scatter = Scatter(np.sqrt(white.variances[0]), white.freedom[0])

    if scatter.freedom > _LEAST_FREEDOM and scatter.deviation > _FAR_BELOW_STATED * stated:
        weighing = group.weigh(known)
        probabilities = weighing.probabilities(group.candidates.prior)
        residuals = readings.columns @ white.combinations[0]
        within = _scatter_within_blocks(group, white.combinations[0])
        needed = _ODDS_OF_CORRELATION / min(group.count, _MOST_COUNTED) ** _FALL_OF_ODDS
        is_probable = 1 - probabilities[0] > kind_count * needed * probabilities[0]
        if is_probable or _blocks_differ(weighing, within):
            is_white = np.arange(len(probabilities)) == 0
            probabilities[is_white == is_probable] = 0.0
            noise = _correlated(group, weighing, probabilities, within, stated)
            return replace(noise, division=division, lag_one=_lag_one(readings, residuals))

    if scatter.freedom <= ANY_FREEDOM:  # The scatter of all readings stands in.
        scatter = Scatter(1.0, ENOUGH_FREEDOM)
    is_stated = bool(stated) and not is_far_above(scatter, stated)
    if is_stated:
        scatter = Scatter(stated, np.inf)
    covariance = scatter.deviation**2 * readings.gain.T @ readings.gain
    return GroupNoise(
        readings=readings,
        division=division,
        effect=Mixture(np.ones(1), covariance[None], np.array([scatter.freedom])),
        deviation=scatter.deviation,
        is_stated=is_stated,
    )


def _scatter_within_blocks(group: Group, combination: Vector) -> Scatter:
    """Return the scatter of the residuals about the averages of their blocks."""
    freedom = len(group.readings) - len(group.blocks)
    if not freedom:
        return Scatter(0.0, 0.0)
    whole = np.sum((group.readings.columns @ combination) ** 2)
    between = np.sum((group.blocks.columns @ combination) ** 2)
    return Scatter(np.sqrt(max(whole - between, 0.0) / freedom), freedom)


def _blocks_differ(weighing: Weighing, within: Scatter) -> bool:
    """Return whether an F test finds a correlation that is shorter than a block."""
    if not within.freedom:
        return False
    if not within.deviation:
        return True
    ratio = weighing.variances[0] / within.deviation**2
    chance_of_less = scipy.special.fdtr(weighing.freedom[0], within.freedom, ratio)
    return bool(min(chance_of_less, 1 - chance_of_less) < _BY_CHANCE)


def _within_a_block(group: Group, of_blocks: float, of_one_reading: float) -> tuple[float, float]:
    """Return the length and the variance of autoregressive noise whose blocks have a variance."""
    link = (of_blocks - of_one_reading) / (of_blocks + of_one_reading)
    if link <= 0:
        return np.nan, 0.0
    spacing = group.candidates.spacing * len(group.blocks) / len(group.readings)
    return -spacing / np.log(link), of_one_reading


def _lag_one(readings: Record, residuals: Vector) -> float:
    products = (residuals[1:] * residuals[:-1])[np.diff(readings.series) == 0]
    return float(products.sum() / (residuals @ residuals or 1.0))


def _correlated(
    group: Group, weighing: Weighing, probabilities: Vector, within: Scatter, stated: float
) -> GroupNoise:
    """Return the average over the candidates. What the blocks leave out counts as white."""
    candidates = group.candidates
    kept = np.flatnonzero(probabilities > _IMPROBABLE * probabilities.sum())
    probabilities = probabilities[kept] / probabilities[kept].sum()
    variances = weighing.variances[kept]

    gain = group.readings.gain
    left_out = gain.T @ gain - group.blocks.gain.T @ group.blocks.gain
    covariances = variances[:, None, None] * candidates.covariances(group.blocks, kept)
    covariances += within.deviation**2 * left_out

    # The noise is never taken for less than was stated.
    block_size = len(group.readings) / len(group.blocks)
    of_one_reading = (variances + (block_size - 1) * within.deviation**2) / block_size
    covariances *= np.maximum(stated**2 / of_one_reading, 1.0)[:, None, None]

    best = probabilities.argmax()
    length = np.minimum(candidates.lengths[kept[best]], candidates.extent)
    slow_share = 1 - candidates.white[kept[best]]
    correlated = slow_share * variances[best] / block_size
    if kept[best] == 0:  # The correlation is shorter than a block.
        length, correlated = _within_a_block(group, variances[best], of_one_reading[best])
    return GroupNoise(
        readings=group.readings,
        effect=Mixture(probabilities, covariances, weighing.freedom[kept]),
        deviation=max(np.sqrt(of_one_reading[best]), stated),
        is_correlated=True,
        length=length,
        white_share=1 - correlated / of_one_reading[best],
    )
