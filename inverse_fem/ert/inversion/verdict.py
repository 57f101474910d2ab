"""Whether a section may be trusted: a fit that has come to rest can still be poor or absurd."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from inverse_fem.ert.inversion.section import Section

_POOR_MEDIAN = 0.1
"""A fit is poor if its median misfit is above this. Field readings are good to a few per cent."""

_MANY_OUTLIERS = 0.1
"""The user is warned if more than this share of the readings are outliers."""

_TOO_MANY_OUTLIERS = 0.2
"""The fit is poor if more than this share are."""

_ABSURD = 50.0
"""An image is absurd if it goes this factor beyond the apparent resistivities."""

_FEW_READINGS = 30
"""With fewer readings than this, the noise cannot be told from the ground."""

_WHOLLY_CHARGEABLE = 1000.0
"""No ground has a chargeability above this, in mV/V."""


def judged(section: Section, is_free: NDArray[np.bool_]) -> Section:
    """Return the section with its doubts. It is not converged if its fit or its image is bad.

    Args:
        section: The section as it was fitted.
        is_free: Which cells were fitted, and not known.
    """
    result = section.result
    failures = _failures(section, is_free)
    if failures:
        result = result.replacing(explains_data=False)
    if not result.converged:
        failures.append(f"the fit has not come to rest: {result.reason}")
    elif failures:
        result = result.replacing(converged=False, reason=failures[0], status=None)
    doubts = (*failures, *section.doubts, *_doubts(section))
    return replace(section, result=result.doubting(*doubts), doubts=doubts)


def _failures(section: Section, is_free: NDArray[np.bool_]) -> list[str]:
    failures = []
    sizes = np.abs(section.residuals[section.used | section.outliers])
    median = np.median(np.nan_to_num(sizes, nan=np.inf))
    if median > _POOR_MEDIAN or _share_of_outliers(section) > _TOO_MANY_OUTLIERS:
        failures.append(
            f"the section does not explain the readings: the median misfit is {median:.1%}, and "
            f"{_share_of_outliers(section):.0%} are outliers; check the electrodes' positions and "
            "order, and any known regions"
        )

    apparent = section.measured[section.used]
    fitted_cells = section.resistivity[is_free]
    if len(apparent):
        low, high = np.quantile(apparent, [0.01, 0.99])
        if fitted_cells.min() < low / _ABSURD or fitted_cells.max() > high * _ABSURD:
            failures.append(
                f"the image is implausible: it spans {fitted_cells.min():.3g} to "
                f"{fitted_cells.max():.3g} Ω m, and the readings only {low:.3g} to {high:.3g}; "
                "look for a misplaced electrode, or for metal in the ground"
            )
    return failures


def _doubts(section: Section) -> list[str]:
    doubts = []
    share = _share_of_outliers(section)
    if _MANY_OUTLIERS < share <= _TOO_MANY_OUTLIERS:
        doubts.append(f"{share:.0%} of the readings are outliers, which the section ignores")
    if section.used.sum() < _FEW_READINGS:
        doubts.append(f"{section.used.sum()} readings are too few to tell noise from structure")
    image = section.chargeability if section.survey.chargeability_unit in ("mV/V", "") else None
    if image is not None and image.max() > _WHOLLY_CHARGEABLE:
        doubts.append(
            f"the chargeability reaches {image.max():,.0f}, which no ground has in mV/V; "
            "check the unit of the readings"
        )
    return doubts


def _share_of_outliers(section: Section) -> float:
    return float(section.outliers.sum() / np.sum(section.used | section.outliers))
