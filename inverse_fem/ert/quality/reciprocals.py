"""Readings that must be equal: reciprocals and repeats, in one file or in two.

Swapping A with B, or M with N, changes the sign of a resistance. Swapping the current pair with
the potential pair changes nothing. Readings of the same two pairs therefore form a group.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.ert.quality.factors import resistances_of
from inverse_fem.ert.quality.layout import Layout, layout_of
from inverse_fem.ert.survey import REMOTE, Survey

type Mask = NDArray[np.bool_]
type Numbers = NDArray[np.int64]

_SAME_ELECTRODE = 0.25
"""Electrodes of two files are the same if they are within this share of the spacing."""

_LEAST_PAIRED = 0.25
"""Two files belong together only if this share of the shorter one's readings have a partner."""

_MOST_DIFFERENCE = 0.25
"""Their pairs must also differ by a median below this."""

_TURNED_HANDICAP = 1.1
"""A turned cable is assumed only if the pairs then agree this many times as well."""

_REPEATS_HANDICAP = 1.25
"""A pairing that gives only repeats must agree this many times as well as one of reciprocals."""

_ROUNDING = 1e-6
"""Relative differences below this do not favour one pairing over the other."""


class Groups:
    """This sorts readings into groups that share their two pairs of electrodes.

    Attributes:
        labels: The number of each reading's group.
        count: The number of groups.
        signs: The factor of ±1 that gives each resistance its group's polarity.
        swapped: Whether each reading drives its current through the second pair of its group.
    """

    def __init__(self, quadrupoles: Numbers) -> None:
        pairs = quadrupoles.reshape(-1, 2, 2)
        self.signs = np.where(pairs[:, :, 0] < pairs[:, :, 1], 1.0, -1.0).prod(axis=1)
        ordered = np.sort(pairs, axis=2) - REMOTE
        codes = ordered[:, :, 0] * (ordered.max(initial=0) + 1) + ordered[:, :, 1]
        self.swapped = codes[:, 0] > codes[:, 1]
        distinct, self.labels = np.unique(np.sort(codes, axis=1), axis=0, return_inverse=True)
        self.count = len(distinct)

    def sizes(self, members: Mask) -> Numbers:
        """Return how many of the chosen readings each group has."""
        return np.bincount(self.labels[members], minlength=self.count)

    def means(self, values: Vector, members: Mask) -> Vector:
        """Return each group's mean over the chosen readings, or NaN if it has none of them."""
        sums = np.bincount(self.labels[members], values[members], minlength=self.count)
        with np.errstate(invalid="ignore"):
            return np.asarray(sums / self.sizes(members))

    def medians(self, values: Vector, members: Mask) -> Vector:
        """Return each group's median over the chosen readings, or NaN if it has none of them."""
        chosen = values[members]
        ordered = chosen[np.lexsort((chosen, self.labels[members]))]
        sizes = self.sizes(members)
        starts = (np.cumsum(sizes) - sizes)[sizes > 0]
        lower = ordered[starts + (sizes[sizes > 0] - 1) // 2]
        upper = ordered[starts + sizes[sizes > 0] // 2]
        medians = np.full(self.count, np.nan)
        medians[sizes > 0] = (lower + upper) / 2
        return medians


def relative_differences(first: Vector, second: Vector) -> Vector:
    """Return the size of each difference over the mean size, which is 2 for opposite signs."""
    with np.errstate(invalid="ignore"):
        return np.asarray(2 * np.abs(first - second) / (np.abs(first) + np.abs(second)))


@dataclass(frozen=True, eq=False)
class _Pairing:
    """This is one way to number a second file's electrodes, and how well its readings then pair."""

    partners: Survey
    differences: Vector
    is_turned: bool
    has_reciprocals: bool

    @property
    def cost(self) -> float:
        cost = float(np.median(self.differences)) + _ROUNDING
        if self.is_turned:
            cost *= _TURNED_HANDICAP
        if not self.has_reciprocals:
            cost *= _REPEATS_HANDICAP
        return cost


def partners_from(survey: Survey, second: Survey, compared: Mask) -> tuple[Survey, list[str]]:
    """Return the readings of a second file that pair with a survey's, in its numbering, and notes.

    Args:
        survey: The first file.
        second: The file of its reciprocals.
        compared: Which readings of the first file may tell whether the cable was turned round.
    """
    layout = layout_of(survey)
    numbers = _matching_electrodes(survey, second, layout.spacing)
    pairings = [
        _pairing(survey, second, compared, numbers, is_turned=False),
        _pairing(survey, second, compared, _turned(layout)[numbers], is_turned=True),
    ]
    shorter = min(len(survey.quadrupoles), len(second.quadrupoles))
    least = max(1, _LEAST_PAIRED * shorter * compared.mean())
    complete = [pairing for pairing in pairings if len(pairing.differences) >= least]
    refusal = f"{second.name} does not hold the reciprocals of {survey.name}"
    if not complete:
        most = max(len(pairing.partners.quadrupoles) for pairing in pairings)
        raise InputError(
            f"{refusal}: only {most:,} of its {len(second.quadrupoles):,} readings use the same "
            "pairs of electrodes, whichever way the cable lay"
        )

    best = min(complete, key=lambda pairing: pairing.cost)
    median = np.median(best.differences)
    if median > _MOST_DIFFERENCE:
        raise InputError(
            f"{refusal}: the pairs differ by a median of {median:.0%}, whichever way the cable lay"
        )
    if not best.has_reciprocals and not best.differences.any():
        raise InputError(f"{refusal}: it holds the same readings with the same values")
    notes = _pairing_notes(best, second)
    shifts = np.linalg.norm(survey.electrodes[numbers] - second.electrodes, axis=1)
    if shifts.max() > _SAME_ELECTRODE * layout.spacing:
        notes.append(
            f"{second.name} has other positions or heights, which are not used; its electrodes are "
            f"matched to those of {survey.name} by their order"
        )
    return best.partners, notes


def _matching_electrodes(survey: Survey, second: Survey, spacing: float) -> Numbers:
    """Return the survey's number for each electrode of a second file, by position or by order."""
    distances, nearest = scipy.spatial.KDTree(survey.electrodes).query(second.electrodes)
    if np.all(distances <= _SAME_ELECTRODE * spacing):
        return np.asarray(nearest)
    if len(second.electrodes) == len(survey.electrodes):
        return np.arange(len(survey.electrodes))
    raise InputError(
        f"{second.name} does not hold the reciprocals of {survey.name}: its "
        f"{len(second.electrodes)} electrodes are not among the other's {len(survey.electrodes)}"
    )


def _turned(layout: Layout) -> Numbers:
    """Return the electrode that takes each one's place when the cable is turned round."""
    cable = np.flatnonzero(~layout.remote)
    if layout.is_line and not layout.buried.any():
        cable = cable[np.argsort(layout.distances[cable])]
    numbers = np.arange(len(layout.points))
    numbers[cable] = cable[::-1]
    return numbers


def _pairing(
    survey: Survey, second: Survey, compared: Mask, numbers: Numbers, *, is_turned: bool
) -> _Pairing:
    """Return how a second file pairs with a survey, if its electrodes have these numbers."""
    quadrupoles = np.where(second.quadrupoles == REMOTE, REMOTE, numbers[second.quadrupoles])
    groups = Groups(np.vstack([survey.quadrupoles, quadrupoles]))
    values = groups.signs * np.concatenate([resistances_of(survey), resistances_of(second)])
    is_first = np.arange(len(values)) < len(survey.quadrupoles)
    usable = np.isfinite(values) & (values != 0)
    usable[is_first] &= compared

    differences = relative_differences(
        groups.means(values, usable & is_first), groups.means(values, usable & ~is_first)
    )
    paired = np.isfinite(differences)
    has_both = (groups.sizes(groups.swapped) > 0) & (groups.sizes(~groups.swapped) > 0)
    has_partner = groups.sizes(is_first)[groups.labels[~is_first]] > 0
    renumbered = replace(
        second,
        electrodes=survey.electrodes,
        buried=survey.buried,
        quadrupoles=quadrupoles,
        resistances=resistances_of(second),
    )
    return _Pairing(
        partners=renumbered.selected(has_partner),
        differences=differences[paired],
        is_turned=is_turned,
        has_reciprocals=bool(2 * has_both[paired].sum() > paired.sum()),
    )


def _pairing_notes(pairing: _Pairing, second: Survey) -> list[str]:
    notes = []
    if pairing.is_turned:
        notes.append(
            f"{second.name} was measured with the cable turned round: its values agree best with "
            "its electrodes counted from the other end"
        )
    if not pairing.has_reciprocals:
        notes.append(f"{second.name} holds repeats, not reciprocals, which say less of the errors")
    unpaired = len(second.quadrupoles) - len(pairing.partners.quadrupoles)
    if unpaired:
        notes.append(f"{unpaired:,} readings of {second.name} have no partner, and are not used")
    return notes
