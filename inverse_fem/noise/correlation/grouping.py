"""Which series have the same noise: all of them, none, or all but for a part that they share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy

from inverse_fem.core.spaces import Vector
from inverse_fem.noise.correlation.candidates import Candidates
from inverse_fem.noise.correlation.likelihood import Weighing, log_evidence_at, weigh
from inverse_fem.noise.correlation.record import Record
from inverse_fem.noise.series import Indices

type Division = Literal["none", "series", "modes"]

_MOST_GROUPS = 64
"""More series than this are not given a noise each."""

_MOST_CLOUDS = 6
"""The same holds for clouds of points, each of which takes dense algebra."""

_LEAST_IN_A_GROUP = 6
"""A series with fewer readings takes the noise of the longest."""

_ODDS_TO_DIVIDE = 10.0
"""The series are divided if that makes the residuals this many times as probable."""

_RANGE_OF_SIZES = 2.0
"""The logarithms of the deviations of two groups are expected within a range as wide as this."""


@dataclass(frozen=True, eq=False)
class Group:
    """Series that have one size and one shape of noise.

    Attributes:
        readings: Their readings.
        blocks: The averages of those.
        candidates: The shapes that the noise of the averages may have.
        products: [X r]ᵀR⁻¹[X r] for each candidate, from the blocks that are weighed.
        log_determinants: log det R for each.
        count: The number of those blocks.
    """

    readings: Record
    blocks: Record
    candidates: Candidates
    products: Vector
    log_determinants: Vector
    count: int

    @classmethod
    def of(cls, readings: Record, block_size: int, candidates: Candidates) -> "Group":
        """Average some readings, and whiten them by each candidate."""
        blocks = readings.averaged(block_size)
        excerpt = blocks.excerpt()
        products, log_determinants = candidates.whitened_products(excerpt)
        return cls(readings, blocks, candidates, products, log_determinants, len(excerpt))

    def weigh(self, known: Vector) -> Weighing:
        """Return the evidence for each candidate, given what else is known of the directions."""
        return weigh(self.products, self.log_determinants, self.count, known)

    def log_evidence(self, combination: Vector) -> float:
        """Return the evidence of all candidates together, for one combination of the columns."""
        logarithms = log_evidence_at(self.products, self.log_determinants, self.count, combination)
        whole = scipy.special.logsumexp(logarithms, b=self.candidates.prior / 2)
        return float(whole - np.log(_RANGE_OF_SIZES))


def find_groups(
    record: Record, fitted: int, known: Vector, seek_shared: bool
) -> tuple[list[Group], Division]:
    """Return the most probable division of the series of one kind of data.

    Args:
        record: The series.
        fitted: The number of its columns along which the fit moves.
        known: What priors and other readings tell of the directions, as ``weigh`` takes it.
        seek_shared: Whether to try a division into modes across the series.
    """
    size = record.block_size(fitted)
    candidates = Candidates.suited_to(record.averaged(size))

    def divided(readings: Record, numbers: Indices) -> list[Group]:
        by_reading = numbers.repeat(readings.counts)
        parts = [readings.only(by_reading == number) for number in np.unique(numbers)]
        return [Group.of(part, size, candidates) for part in parts]

    numbers = _one_for_each(record)
    separate = divided(record, numbers)
    pooled = _pooled(separate, record, size)
    best: tuple[list[Group], Division] = ([pooled], "none")
    if len(numbers) == 1:
        return best

    weighing = pooled.weigh(known)
    combination = weighing.probabilities(candidates.prior) @ weighing.combinations
    gain = _gain_by_dividing(separate, pooled, combination)
    if gain > np.log(_ODDS_TO_DIVIDE):
        best = (separate, "series")

    modes = record.in_modes() if seek_shared else None
    if modes is not None and modes.counts[0] >= _LEAST_IN_A_GROUP:
        # The groups are the first mode, the next three, the next twelve, and so on.
        bands = divided(modes, (np.frexp(np.arange(len(numbers)))[1] + 1) // 2)
        gain_by_modes = _gain_by_dividing(bands, _pooled(bands, modes, size), combination)
        if gain_by_modes > max(gain, np.log(_ODDS_TO_DIVIDE)):
            best = (bands, "modes")
    return best


def _one_for_each(record: Record) -> Indices:
    """Return the group of each series, if as many as can be have their own."""
    counts = record.counts
    if len(counts) > (_MOST_CLOUDS if record.is_cloud else _MOST_GROUPS):
        return np.zeros(len(counts), dtype=np.intp)
    return np.where(counts >= _LEAST_IN_A_GROUP, np.arange(len(counts)), counts.argmax())


def _pooled(groups: Sequence[Group], record: Record, block_size: int) -> Group:
    """Return the groups into which a record is divided as one."""
    if len(groups) == 1:
        return groups[0]
    return Group(
        readings=record,
        blocks=record.averaged(block_size),
        candidates=groups[0].candidates,
        products=np.sum([group.products for group in groups], axis=0),
        log_determinants=np.sum([group.log_determinants for group in groups], axis=0),
        count=sum(group.count for group in groups),
    )


def _gain_by_dividing(groups: Sequence[Group], pooled: Group, combination: Vector) -> float:
    """Return the logarithm of the odds for a noise in each group, against one for all."""
    separate = sum(group.log_evidence(combination) for group in groups)
    return separate - pooled.log_evidence(combination)
