"""From the readings of a file to those that can be fitted, with a reason for each of the rest."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError, require_count
from inverse_fem.core.spaces import Vector
from inverse_fem.ert.quality.averaging import average
from inverse_fem.ert.quality.errors import ErrorModel
from inverse_fem.ert.quality.factors import flat_factors, resistances_of
from inverse_fem.ert.quality.faults import Reason, dead_electrodes, geometric_faults
from inverse_fem.ert.quality.layout import layout_of
from inverse_fem.ert.quality.modelled import as_modelled
from inverse_fem.ert.quality.reciprocals import Groups, partners_from
from inverse_fem.ert.survey import Survey

type Mask = NDArray[np.bool_]

_HELD_OUT_REMAINDER = 2
"""A reading is held out if its index in the file is this, modulo the user's number."""

_IMPLAUSIBLE = 100.0
"""An apparent resistivity that is this factor from the median counts against its electrodes."""

_MANY_DROPPED = 0.2
"""The user is warned if more than this share of the readings are dropped for a fault."""

_FAULTLESS = ("", Reason.AVERAGED, Reason.PARTNER_HELD_OUT)
"""Nothing is wrong with a reading that has one of these as its reason."""


@dataclass(frozen=True, eq=False)
class Screened:
    """This is a survey made ready for the fit. Each array has an entry for each of its readings.

    Attributes:
        readings: All readings of the file, in its order, as ``as_modelled`` returns them. A
            resistance is the mean with its reciprocals, and ``errors`` are known or None.
        dropped: Why each reading is dropped, or "" if it is not.
        held_out: Which readings are kept only to test the fit. None of them is dropped.
        error_model: The noise that the reciprocals show, or None.
        notes: What was assumed, found and dropped. They include the layout's, but not the file's.
        doubts: The warnings, which include the file's and the layout's.
    """

    readings: Survey
    dropped: tuple[str, ...]
    held_out: Mask
    error_model: ErrorModel | None
    notes: tuple[str, ...]
    doubts: tuple[str, ...]

    @property
    def kept(self) -> Mask:
        """Which readings are not dropped, whether they are fitted or held out."""
        return np.array([not reason for reason in self.dropped], dtype=bool)

    @property
    def used(self) -> Mask:
        """Which readings are to be fitted."""
        return self.kept & ~self.held_out

    @property
    def survey(self) -> Survey:
        """The survey of the readings that are to be fitted."""
        return self.readings.selected(self.used)


def screen(
    survey: Survey,
    reciprocal: Survey | None = None,
    *,
    hold_out: int | None = None,
    factors: Vector | None = None,
) -> Screened:
    """Average a survey's reciprocals, find its errors, and drop the readings that cannot be right.

    Args:
        survey: All readings of a file.
        reciprocal: A second file with their reciprocals, in any order.
        hold_out: Hold out the readings whose index is 2 modulo this number. Neither they nor their
            reciprocals and repeats have any effect on the readings that are fitted.
        factors: The numerical geometric factor of each reading of ``as_modelled(survey)``, which
            decides its sign. Flat ground's factor stands in for NaN, and is the default.
    """
    layout = layout_of(survey)
    count = len(survey.quadrupoles)
    held_out = _held_out(survey, hold_out)
    faults = geometric_faults(survey, factors)
    known_factors = flat_factors(survey)
    if factors is not None:
        known_factors = np.where(np.isnan(factors), known_factors, factors)

    # The second file's readings follow the first's in `both`.
    both = survey
    notes: list[str] = []
    if reciprocal is not None:
        partners, notes = partners_from(survey, reciprocal, ~held_out)
        both = _joined(survey, partners)
    groups = Groups(both.quadrupoles)
    labels = groups.labels[:count]
    is_fitted = ~np.isin(groups.labels, labels[held_out])

    values = resistances_of(both)
    faults[Reason.NOT_FINITE] = ~np.isfinite(values[:count])
    faults[Reason.ZERO] = values[:count] == 0
    is_sound = ~(faults[Reason.USED_TWICE] | faults[Reason.NO_PAIR] | faults[Reason.HUGE_FACTOR])
    usable = np.isfinite(values) & (values != 0) & np.isin(groups.labels, labels[is_sound])
    averages = average(groups, values, usable, is_fitted)
    agrees = averages.agrees[:count]
    resistances = np.where(agrees, averages.resistances[:count], values[:count])
    with np.errstate(invalid="ignore"):
        resistivities = resistances * known_factors
    faults[Reason.WRONG_SIGN] = resistivities < 0
    faults[Reason.DISAGREES] = ~agrees

    judged = is_sound & is_fitted[:count]
    spoilt = ~agrees | _implausible(resistivities, judged)
    dead = dead_electrodes(survey.quadrupoles[judged], spoilt[judged])
    faults[Reason.DEAD_ELECTRODE] = np.isin(survey.quadrupoles, dead).any(axis=1)

    is_good = ~np.any(list(faults.values()), axis=0)
    faults[Reason.PARTNER_HELD_OUT] = ~is_fitted[:count] & ~held_out
    faults[Reason.AVERAGED] = ~held_out & ~_first_of_each(labels, is_good)
    dropped = tuple(np.select(list(faults.values()), list(map(str, faults)), "").tolist())
    if not np.any(is_good & is_fitted[:count]):
        raise InputError("; ".join([f"{survey.name} has no reading to fit", *_counts(dropped)]))

    chargeabilities = None
    if both.chargeabilities is not None:
        members = averages.agrees & np.isfinite(both.chargeabilities)
        chargeabilities = groups.means(both.chargeabilities, members)[labels]
    errors = _stated_errors(survey.errors, is_good & is_fitted[:count])
    if averages.errors is not None:
        errors = np.fmax(averages.errors[:count], 0.0 if errors is None else errors)
    averaged = replace(
        survey, resistances=resistances, errors=errors, chargeabilities=chargeabilities
    )

    if survey.resistances is None and np.ptp(layout.surface[:, -1]) > 0:
        notes.append(
            "the apparent resistivities are taken to be made with the K of flat ground, for the "
            "straight distances between the electrodes; if they allow for relief, give resistances"
        )
    return Screened(
        readings=as_modelled(averaged),
        dropped=dropped,
        held_out=held_out & is_good,
        error_model=averages.model,
        notes=(*layout.notes, *notes, *averages.notes(), *_counts(dropped)),
        doubts=(*survey.doubts, *layout.doubts, *_doubts(dropped, dead)),
    )


def _held_out(survey: Survey, hold_out: int | None) -> Mask:
    if hold_out is None:
        return np.zeros(len(survey.index), dtype=bool)
    require_count("hold_out", hold_out, least=2)
    return np.asarray((survey.index - _HELD_OUT_REMAINDER) % hold_out == 0)


def _joined(survey: Survey, partners: Survey) -> Survey:
    """Return the readings of a survey, followed by more readings of the same electrodes."""
    chargeabilities = None
    if survey.chargeabilities is not None:
        more = partners.chargeabilities
        if more is None or partners.chargeability_unit != survey.chargeability_unit:
            more = np.full(len(partners.quadrupoles), np.nan)
        chargeabilities = np.concatenate([survey.chargeabilities, more])
    return Survey(
        survey.electrodes,
        np.vstack([survey.quadrupoles, partners.quadrupoles]),
        np.concatenate([resistances_of(survey), resistances_of(partners)]),
        chargeabilities=chargeabilities,
    )


def _implausible(resistivities: Vector, judged: Mask) -> Mask:
    """Return a mask of the apparent resistivities that are negative, or far from the median."""
    positive = resistivities[judged & (resistivities > 0)]
    median = np.median(positive) if len(positive) else np.nan
    return ~((resistivities > median / _IMPLAUSIBLE) & (resistivities < median * _IMPLAUSIBLE))


def _first_of_each(labels: NDArray[np.int64], members: Mask) -> Mask:
    """Return a mask of the first chosen reading in each group."""
    _, firsts = np.unique(labels[members], return_index=True)
    mask = np.zeros(len(labels), dtype=bool)
    mask[np.flatnonzero(members)[firsts]] = True
    return mask


def _stated_errors(errors: Vector | None, fitted: Mask) -> Vector | None:
    """Return a file's errors, with their median for any that is not positive."""
    if errors is None:
        return None
    valid = np.isfinite(errors) & (errors > 0)
    if not np.any(valid & fitted):
        return None
    return np.where(valid, errors, np.median(errors[valid & fitted]))


def _counts(dropped: tuple[str, ...]) -> list[str]:
    """Return a note for each reason, with the number of readings that it applies to."""
    notes = []
    for reason, count in Counter(filter(None, dropped)).most_common():
        subject = "1 reading is" if count == 1 else f"{count:,} readings are"
        verb = "left out" if reason in _FAULTLESS else "dropped"
        notes.append(f"{subject} {verb} for {reason}")
    return notes


def _doubts(dropped: tuple[str, ...], dead: list[int]) -> list[str]:
    doubts = [
        f"electrode {number + 1} seems dead, as many of its readings are bad, so all are dropped"
        for number in dead
    ]
    share = np.mean([reason not in _FAULTLESS for reason in dropped])
    if share > _MANY_DROPPED:
        doubts.append(
            f"{share:.0%} of the readings are dropped; check the electrodes' positions and order"
        )
    return doubts
