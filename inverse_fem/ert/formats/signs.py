"""Resistances whose signs an exporter has turned round, or left out.

Over any ground, nearly all apparent resistivities K·R are positive. A few negative ones are bad
readings, and are left as they are.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from inverse_fem.ert.formats.content import doubted, noted
from inverse_fem.ert.quality import flat_factors
from inverse_fem.ert.survey import Survey

_THROUGHOUT = 0.85
"""What holds for this share of some readings is the file's habit, and not noise."""

_LEAST_GROUP = 0.1
"""Without the file's own ρₐ, a smaller share of the readings shows no habit."""

_OTHER_SIZE = 1.25
"""K·R that differs from the file's ρₐ by more than this factor is not explained by relief."""


def negative_share(survey: Survey) -> float:
    """Return the share of the readings whose K·R is negative."""
    products = _products(survey)
    return int(np.sum(products < 0)) / max(int(np.count_nonzero(products)), 1)


def checked(survey: Survey, ideal: Survey) -> Survey:
    """Restore signs that a file leaves out, and compare K·R with its own apparent resistivities.

    Args:
        survey: The survey as its file states it.
        ideal: The same with its remote electrodes at infinity.
    """
    if survey.resistances is None:
        return survey
    is_unsigned = _lost_signs(ideal)
    if is_unsigned.any():
        survey = noted(
            replace(survey, resistances=np.where(is_unsigned, -1, 1) * survey.resistances),
            f"the file leaves out the sign of R; it is restored in the {is_unsigned.sum()} "
            "readings whose geometric factor is negative",
        )
    return _compared_with_stated(survey, ideal)


def _lost_signs(survey: Survey) -> NDArray[np.bool_]:
    """Return the readings with a negative K, if their R lacks its sign and the others' does not."""
    products = _products(survey)
    is_reversed = (flat_factors(survey) < 0) & (products != 0)
    is_forward = (products != 0) & ~is_reversed
    stated = survey.apparent_resistivities
    if stated is None:
        is_plain = bool(is_reversed.mean() >= _LEAST_GROUP)
    else:
        is_plain = _is_habit(stated[is_reversed] > 0)
    is_lost = _is_habit(products[is_reversed] < 0) and _is_habit(products[is_forward] > 0)
    return is_reversed & (is_plain and is_lost)


def with_right_polarity(survey: Survey) -> Survey:
    """Turn all resistances round, if K·R is negative throughout."""
    if survey.resistances is None or negative_share(survey) < _THROUGHOUT:
        return survey
    return noted(
        replace(survey, resistances=-survey.resistances),
        "K·R is negative throughout, as if A and B were swapped, so every sign is turned round",
    )


def _compared_with_stated(survey: Survey, ideal: Survey) -> Survey:
    """Return the survey with remarks on how K·R differs from its own apparent resistivities."""
    stated = ideal.apparent_resistivities
    if stated is None:
        return survey
    products = _products(ideal)
    is_known = (products != 0) & np.isfinite(stated) & (stated != 0)
    if not is_known.any():
        return survey
    ratio = np.median(np.abs(products[is_known] / stated[is_known]))
    if not 1 / _OTHER_SIZE < ratio < _OTHER_SIZE:
        survey = doubted(
            survey,
            f"K·R is typically {ratio:.3g} times the file's own apparent resistivity; "
            "R is used, so check the units and the spacing",
        )
    if _is_habit(stated[is_known] < 0) and _is_habit(products[is_known] > 0):
        note = "the file's own apparent resistivities have the wrong sign; K·R is used"
        survey = noted(survey, note)
    return survey


def _products(survey: Survey) -> NDArray[np.float64]:
    """Return K·R, with zero where it is not known."""
    if survey.resistances is None:
        return np.zeros(len(survey.quadrupoles))
    with np.errstate(invalid="ignore"):
        products = flat_factors(survey) * survey.resistances
    return np.where(np.isfinite(products), products, 0.0)


def _is_habit(holds: NDArray[np.bool_]) -> bool:
    return len(holds) > 0 and bool(holds.mean() >= _THROUGHOUT)
