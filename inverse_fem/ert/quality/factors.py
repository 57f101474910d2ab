"""Geometric factors in closed form, which turn resistances into apparent resistivities."""

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError
from inverse_fem.ert.quality.layout import layout_of
from inverse_fem.ert.survey import REMOTE, Survey

_SIGNS = np.array([1.0, -1.0, -1.0, 1.0])
"""A reading adds the potentials of AM, AN, BM and BN with these signs."""


def flat_factors(survey: Survey) -> NDArray[np.float64]:
    """Return each reading's geometric factor K for ground with a flat surface, in m.

    A buried electrode has a mirror image above the surface. K is infinite where uniform ground
    gives no voltage, and NaN where a current electrode is also a potential electrode.
    """
    layout = layout_of(survey)
    return factors_from(pole_potentials(layout.positions, layout.depths, survey.quadrupoles))


def resistances_of(survey: Survey) -> NDArray[np.float64]:
    """Return a survey's resistances in Ω, also if it holds only apparent resistivities."""
    if survey.resistances is not None:
        return survey.resistances
    if survey.apparent_resistivities is None:
        raise InputError(f"{survey.name} has neither resistances nor apparent resistivities")
    return survey.apparent_resistivities / flat_factors(survey)


def factors_from(potentials: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return each reading's K from its four potentials."""
    with np.errstate(divide="ignore"):
        return np.asarray(1 / (potentials @ _SIGNS))


def pole_potentials(
    points: NDArray[np.float64], depths: NDArray[np.float64], quadrupoles: NDArray[np.int64]
) -> NDArray[np.float64]:
    """Return the potentials of AM, AN, BM and BN for each reading, for 1 A in ground of 1 Ω m.

    Args:
        points: A row of coordinates for each electrode.
        depths: The depth of each electrode below the surface.
        quadrupoles: A row of A, B, M and N for each reading.
    """
    sources = quadrupoles[:, [0, 0, 1, 1]]
    receivers = quadrupoles[:, [2, 3, 2, 3]]
    direct = np.linalg.norm(points[sources] - points[receivers], axis=2)
    direct[direct == 0] = np.nan
    mirrored = np.sqrt(direct**2 + 4 * depths[sources] * depths[receivers])
    potentials = (1 / direct + 1 / mirrored) / (4 * np.pi)
    return np.where((sources == REMOTE) | (receivers == REMOTE), 0.0, potentials)
