"""Readings that cannot be right whatever the ground is, and electrodes that give many of them."""

from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.spaces import Vector
from inverse_fem.ert.quality.factors import factors_from, pole_potentials
from inverse_fem.ert.quality.layout import layout_of
from inverse_fem.ert.survey import REMOTE, Survey

type Mask = NDArray[np.bool_]

_CANCELLED = 2e-5
"""K is huge if a reading's four potentials cancel to this share, as dipoles 160 gaps apart do."""

_DEAD_SHARE = 1 / 3
"""A dead electrode spoils at least this share of its readings. Pure noise spoils half."""

_DEAD_CONTRAST = 4.0
"""A dead electrode's readings are bad this many times as often as the other readings are."""

_LEAST_SPOILT = 5
"""A dead electrode spoils at least this many readings, since fewer may be chance."""

_MOST_DEAD = 0.2
"""If more than this share of the electrodes seem dead, the fault is not in the electrodes."""


class Reason(StrEnum):
    """These are the reasons for which a reading is not fitted."""

    USED_TWICE = "an electrode that is used twice"
    NO_PAIR = "a pair of remote electrodes"
    HUGE_FACTOR = "a huge geometric factor"
    NOT_FINITE = "a value that is not finite"
    ZERO = "a value of 0"
    WRONG_SIGN = "the wrong sign for the geometry"
    DISAGREES = "disagreement with a reciprocal or repeat"
    DEAD_ELECTRODE = "a dead electrode"
    AVERAGED = "a reciprocal or repeat that stands for their mean"
    PARTNER_HELD_OUT = "a reciprocal or repeat that is held out"


def geometric_faults(survey: Survey, factors: Vector | None) -> dict[Reason, Mask]:
    """Return a mask for each fault of the readings' geometry, the most basic fault first.

    Args:
        survey: The readings.
        factors: Their numerical geometric factors, if those are known.
    """
    layout = layout_of(survey)
    pairs = survey.quadrupoles.reshape(-1, 2, 2)
    is_remote = (pairs == REMOTE) | layout.remote[pairs]
    is_single = (pairs[:, :, 0] == pairs[:, :, 1]) & ~is_remote[:, :, 0]
    potentials = pole_potentials(layout.positions, layout.depths, survey.quadrupoles)
    sizes = np.abs(factors_from(potentials))
    if factors is not None:
        sizes = np.fmax(sizes, np.abs(factors))
    with np.errstate(invalid="ignore"):
        is_huge = sizes * potentials.sum(axis=1) > 1 / _CANCELLED
    return {
        Reason.USED_TWICE: is_single.any(axis=1) | np.isnan(potentials).any(axis=1),
        Reason.NO_PAIR: is_remote.all(axis=2).any(axis=1),
        Reason.HUGE_FACTOR: is_huge,
    }


def dead_electrodes(quadrupoles: NDArray[np.int64], spoilt: Mask) -> list[int]:
    """Return the electrodes whose readings are spoilt far more often than the others.

    The worst is found first and its readings are put aside, so that its neighbours are not blamed.
    The suspects are then compared with the readings that use none of them.
    """
    size = quadrupoles.max(initial=0) + 1
    suspects = {}
    while spoilt.any():
        uses = np.bincount(quadrupoles[quadrupoles != REMOTE], minlength=size)
        in_spoilt = quadrupoles[spoilt]
        faults = np.bincount(in_spoilt[in_spoilt != REMOTE], minlength=size)
        shares = faults / np.maximum(uses, 1)
        is_suspect = (shares >= _DEAD_SHARE) & (faults >= _LEAST_SPOILT) & (uses < len(spoilt))
        if not is_suspect.any():
            break
        worst = int(np.argmax(is_suspect * faults * shares))
        suspects[worst] = shares[worst]
        others = np.all(quadrupoles != worst, axis=1)
        quadrupoles = quadrupoles[others]
        spoilt = spoilt[others]
    if not suspects or len(suspects) > _MOST_DEAD * size:
        return []
    least = _DEAD_CONTRAST * spoilt.mean()
    return sorted(number for number, share in suspects.items() if share >= least)
