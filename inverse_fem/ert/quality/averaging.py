"""The mean of each group of reciprocals and repeats, and whether its readings agree."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.spaces import Vector
from inverse_fem.ert.quality.errors import MODEL_ERROR, ErrorModel, fit_error_model
from inverse_fem.ert.quality.reciprocals import Groups, relative_differences

type Mask = NDArray[np.bool_]

_ALWAYS_AGREE = 0.1
"""Readings that differ by less than this share agree, however precise the others are."""

_NEVER_AGREE = 0.5
"""Readings that differ by more than this share disagree, however noisy the others are."""

_DEVIATIONS = 3.0
"""Between those, readings agree if they differ by less than this many deviations."""


@dataclass(frozen=True, eq=False)
class Averages:
    """These are the groups' means, with one entry for each reading of a group.

    Attributes:
        resistances: The mean of the reading's group, in its polarity; NaN if none is left.
        agrees: Whether the reading is part of that mean.
        errors: The relative error of that mean, or None if there are too few reciprocals.
        model: The noise of a single reading, likewise.
        differences: The relative difference of each pair of reciprocals that may be fitted.
    """

    resistances: Vector
    agrees: Mask
    errors: Vector | None
    model: ErrorModel | None
    differences: Vector

    def notes(self) -> list[str]:
        """Return notes on how well the reciprocals agree, and on the errors that follow."""
        if not len(self.differences):
            return []
        agreement = (
            f"{len(self.differences):,} pairs of reciprocals differ by a median of "
            f"{np.median(self.differences):.2%}, and {np.sum(self.differences > _ALWAYS_AGREE):,} "
            f"by over {_ALWAYS_AGREE:.0%}"
        )
        if self.model is None:
            return [agreement, "the pairs are too few to give the errors"]
        errors = (
            f"the pairs give a reading an error of {self.model.relative:.2%} and "
            f"{self.model.absolute:.2g} Ω, to which {MODEL_ERROR:.0%} is added for the model"
        )
        return [agreement, errors]


def average(groups: Groups, resistances: Vector, usable: Mask, fitted: Mask) -> Averages:
    """Return the mean of each group's readings that agree, and the errors that they show.

    Args:
        groups: The readings' groups.
        resistances: Each reading's resistance, with its sign.
        usable: Which readings have a value that can be compared.
        fitted: Which readings may shape the error model, as they are not held out.
    """
    values = groups.signs * resistances
    normal = groups.medians(values, usable & fitted & ~groups.swapped)
    reciprocal = groups.medians(values, usable & fitted & groups.swapped)
    paired = np.isfinite(normal + reciprocal)
    differences = relative_differences(normal[paired], reciprocal[paired])
    model = fit_error_model((np.abs(normal) + np.abs(reciprocal))[paired] / 2, differences)

    agrees = _agreeing(groups, values, usable, model)
    sides = np.array([groups.means(values, agrees & (groups.swapped == s)) for s in (False, True)])
    side_counts = np.isfinite(sides).sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        means = np.nansum(sides, axis=0) / side_counts
        errors = None
        if model is not None:
            of_means = model.deviations(means) / np.sqrt(side_counts)
            errors = np.hypot(of_means, MODEL_ERROR)[groups.labels]
    return Averages(groups.signs * means[groups.labels], agrees, errors, model, differences)


def _agreeing(groups: Groups, values: Vector, usable: Mask, model: ErrorModel | None) -> Mask:
    """Return a mask of the readings near their group's median, where those are a majority."""
    medians = groups.medians(values, usable)[groups.labels]
    limits = np.full(len(values), _ALWAYS_AGREE)
    if model is not None:
        noise = _DEVIATIONS * np.sqrt(2) * model.deviations(medians)
        limits = np.clip(noise, _ALWAYS_AGREE, _NEVER_AGREE)

    # The median of two readings is midway, so it is only half as far as the other reading.
    sizes = groups.sizes(usable)[groups.labels]
    limits = np.where(sizes == 2, limits / 2, limits)
    with np.errstate(invalid="ignore"):
        is_near = usable & (np.abs(values - medians) <= limits * np.abs(medians))
    return np.asarray(is_near & (2 * groups.sizes(is_near)[groups.labels] > sizes))
