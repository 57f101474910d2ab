"""Remote electrodes that are given a position: a row of nines, or a real, distant one."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from inverse_fem.ert.quality.factors import flat_factors
from inverse_fem.ert.quality.layout import layout_of
from inverse_fem.ert.survey import REMOTE, Survey

INFINITELY_FAR = 1e9
"""A coordinate of this many metres or more is no place on Earth, and marks a remote electrode."""

_NINES = (9999, 99999, 999999, 9999999, 99999999)
"""Instruments and programs write these coordinates for a remote electrode."""

_LONELY = 500.0
"""Nines are a real coordinate if another electrode is within this many metres."""


def far_electrodes(survey: Survey) -> NDArray[np.bool_]:
    """Return which electrodes stand for infinity, or are far from all the others."""
    is_far = is_placeholder(survey.electrodes)
    is_far[~is_far] = layout_of(_without(survey, is_far)).remote
    return is_far


def is_placeholder(points: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Return which points are no real positions, but stand for infinity."""
    sizes = np.abs(points)
    has_nines = np.isin(np.floor(sizes), _NINES).any(axis=1)
    return (sizes >= INFINITELY_FAR).any(axis=1) | (has_nines & (_gaps(points) > _LONELY))


def without_remote(survey: Survey, is_remote: NDArray[np.bool_]) -> Survey:
    """Return the survey with some electrodes at infinity, and the same apparent resistivities."""
    if not is_remote.any():
        return survey
    is_real = is_remote & ~is_placeholder(survey.electrodes)
    places = "; ".join(f"{x:.8g}, {y:.8g}, {z:.8g}" for x, y, z in survey.electrodes[is_remote])
    note = f"electrodes are taken as remote at x, y, z = {places}"
    ideal = _without(survey, is_remote)
    if is_real.any() and survey.resistances is not None:
        exact = _without(survey, is_remote & ~is_real)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = flat_factors(exact) / flat_factors(ideal)
        ratios = np.where(np.isfinite(ratios) & (ratios != 0), ratios, 1.0)
        ideal = replace(ideal, resistances=survey.resistances * ratios)
        note += (
            f"; their real distance changes the resistances by up to {np.abs(ratios - 1).max():.1%}"
            " over uniform ground, and that is taken out"
        )
    if is_remote[: len(ideal.electrodes)].any():
        note += "; the other electrodes are numbered without them"
    return replace(ideal, notes=(*ideal.notes, note))


def _without(survey: Survey, is_remote: NDArray[np.bool_]) -> Survey:
    numbers = np.where(is_remote, REMOTE, np.cumsum(~is_remote) - 1)
    return replace(
        survey,
        electrodes=survey.electrodes[~is_remote],
        quadrupoles=np.append(numbers, REMOTE)[survey.quadrupoles],
        buried=None if survey.buried is None else survey.buried[~is_remote],
    )


def _gaps(points: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the distance from each point to the nearest one at another place."""
    gaps = np.empty(len(points))
    for place, point in enumerate(points):
        distances = np.linalg.norm(points - point, axis=1)
        gaps[place] = distances[distances > 0].min(initial=np.inf)
    return gaps
