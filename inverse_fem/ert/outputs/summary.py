"""The content of a survey's ``result.json``."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from inverse_fem.core.spaces import Vector
from inverse_fem.ert.inversion import Section
from inverse_fem.ert.quality import layout_of
from inverse_fem.ert.survey import Survey
from inverse_fem.report.summary import summarize


def description_of(survey: Survey) -> str:
    """Return in one line what was read, so that a wrong spacing or a lost relief shows at once."""
    layout = layout_of(survey)
    points = layout.points[~layout.remote]
    extent = " × ".join(f"{length:.4g}" for length in np.ptp(points[:, :-1], axis=0))
    place = f"on a line of {extent} m" if layout.is_line else f"in 3D over {extent} m"
    parts = [
        f"{len(survey.quadrupoles):,} readings",
        f"{len(survey.electrodes):,} electrodes {layout.spacing:.3g} m apart {place}",
    ]
    if layout.buried.any():
        parts.append(f"{layout.buried.sum():,} buried")
    relief = np.ptp(layout.surface[:, -1])
    parts.append(f"{relief:.3g} m of relief" if relief else "flat ground")
    return ", ".join(parts)


def summary_of(sections: Sequence[Section], settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the outcome of the whole, the first survey's history, and each survey's figures."""

    def named(section: Section, text: str) -> str:
        return text if len(sections) == 1 else f"{section.survey.name}: {text}"

    failed = [section for section in sections if not section.converged]
    reason = named(failed[0], failed[0].result.reason) if failed else sections[0].result.reason
    return summarize(
        sections[0].result,
        settings,
        converged=not failed,
        reason=reason,
        warnings=[named(section, doubt) for section in sections for doubt in section.doubts],
        notes=[named(section, note) for section in sections for note in section.notes],
        dimension=sections[0].ground.dim,
        cells=len(sections[0].resistivity),
        surveys=[_figures(section) for section in sections],
    )


def _figures(section: Section) -> dict[str, Any]:
    return {
        "name": section.survey.name,
        "converged": section.converged,
        "reason": section.result.reason,
        "iterations": section.result.iterations,
        "electrodes": len(section.survey.electrodes),
        "readings": len(section.used),
        "used": section.used.sum(),
        "held_out": section.held_out.sum(),
        "outliers": section.outliers.sum(),
        "dropped": Counter(reason for reason in section.dropped if reason),
        "error": _sizes(section.errors[section.used]),
        "misfit": _sizes(section.residuals[section.used]),
        "held_out_misfit": _sizes(section.residuals[section.held_out]),
    }


def _sizes(values: Vector) -> dict[str, float] | None:
    """Return the median size and the root mean square of the finite values, if there are any."""
    sizes = np.abs(values[np.isfinite(values)])
    if not len(sizes):
        return None
    return {"median": np.median(sizes), "rms": np.sqrt(np.mean(sizes**2))}
