"""The sections of ``report.html`` for a run of a problem. Nothing here is collective."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from inverse_fem.core.estimates import Estimates
from inverse_fem.core.result import Result
from inverse_fem.core.spaces import Vector
from inverse_fem.io.sources import Source
from inverse_fem.report.charts import with_unit
from inverse_fem.report.fit import Fit
from inverse_fem.report.page import Page
from inverse_fem.report.statement import without_folders

_MOST_ROWS = 200
"""A table is cut off after this many rows."""

_MOST_UNFOLDED = 12
"""A table of more sensors than this opens only on a click."""

_BUDGET_CAPTION = (
    "The classical deviation takes the noise as the fit did, and all else as exact. The limits "
    "allow for the sources below. Each adds a deviation, and perhaps a shift whose sign is known; "
    "its share of the squared error is in brackets."
)

_FACTS_OF_A_RUN = (
    "method",
    "iterations",
    "residual",
    "noise_norm",
    "relative_error",
    "pde_solves",
    "seconds",
)
"""The page shows these entries of the summary."""


def add_verdict(page: Page, result: Result) -> None:
    """Add the outcome, and all that limits the trust in it. It is green only without doubts."""
    is_doubted = result.converged and bool(result.doubts)
    page.verdict(result.converged, _headline(result), _sentence(result.reason), doubted=is_doubted)
    limiting_trust = () if result.estimates is None else result.estimates.notes
    warnings = dict.fromkeys((*result.doubts, *limiting_trust))
    for warning in warnings:
        if warning != result.reason:
            page.warning(_sentence(warning))
    for remark in dict.fromkeys(result.remarks):
        if remark != result.reason and remark not in warnings:
            page.note(_sentence(remark))


def add_gains(page: Page, result: Result) -> None:
    """Add the table of the fitted gains, if there are any."""
    if not result.gains:
        return
    rows = [
        (*gain.labels.values(), abs(gain.factor), float(np.angle(gain.factor, deg=True)))
        for gain in result.gains[:_MOST_ROWS]
    ]
    page.table([*result.gains[0].labels, "Gain", "Phase (°)"], rows)


def _headline(result: Result) -> str:
    if not result.converged:
        return "Not converged"
    if result.explains_data is False:
        return "Converged, but the model does not explain the data"
    if result.doubts:
        return (
            "Converged, with a warning" if len(result.doubts) == 1 else "Converged, with warnings"
        )
    return "Converged, and the model explains the data" if result.explains_data else "Converged"


def add_rivals(page: Page, result: Result) -> None:
    """Add the table of the other minima that several starts have led to, if there are any."""
    estimates = result.estimates
    if estimates is None or not result.rivals:
        return
    page.text(
        f"Other starts led to these minima. The best fit's residual is {result.residual:.4g}."
    )
    rows = [
        (
            *(estimates.measure(name).value(value) for name, value in rival.values.items()),
            rival.residual,
            rival.starts,
            "yes" if rival.fits_as_well else "no",
        )
        for rival in result.rivals[:_MOST_ROWS]
    ]
    names = map(with_unit, estimates.names, estimates.shown_units())
    page.table([*names, "Residual", "Starts", "Fits about as well"], rows)


def add_estimates(page: Page, estimates: Estimates) -> None:
    """Add the tables of a few numbers, of their budget, and of their strong correlations."""
    units = estimates.shown_units()
    rows = [
        (name, unit, value, limits, deviation, percentage)
        for unit, (name, value, deviation, percentage, limits) in zip(
            units, estimates.rows(), strict=True
        )
    ]
    heading = "Classical deviation" if estimates.budget else "Deviation"
    page.table(["Unknown", "Unit", "Value", "95% limits", heading, "Relative"], rows)
    if estimates.budget:
        page.text(_BUDGET_CAPTION)
        page.table(["Unknown", *estimates.budget], estimates.budget_rows())
        page.facts(estimates.budget_details())

    pairs = [
        (first, second, f"{correlation:+.3f}")
        for first, second, correlation in estimates.correlated_pairs()[:_MOST_ROWS]
    ]
    page.table(["Strongly correlated", "With", "Correlation"], pairs)


def add_residuals(page: Page, fit: Fit) -> None:
    """Add the tables of each sensor's residual, and of the readings that were set aside."""
    if "time" in fit.labels or fit.legend.sensors:
        _add_sensors(page, fit)
    if fit.is_outlier.any():
        _add_outliers(page, fit)


def _add_sensors(page: Page, fit: Fit) -> None:
    residuals = np.where(fit.is_used, fit.residuals, np.nan)
    rows = []
    for readings in fit.sensors()[:_MOST_ROWS]:
        first = readings[0]
        size = _root_mean_square(residuals[readings])
        rows.append((fit.name(first), fit.quantity(first), len(readings), size))
    folded = "Each sensor" if len(rows) > _MOST_UNFOLDED else ""
    page.table(["Sensor", "Quantity", "Readings", "Residual, RMS"], rows, folded=folded)


def _add_outliers(page: Page, fit: Fit) -> None:
    outliers = np.flatnonzero(fit.is_outlier).tolist()
    text = f"Readings that were set aside: {len(outliers):,}. "
    if len(outliers) > _MOST_ROWS:
        text += f"The first {_MOST_ROWS} follow; result.json has all."
    page.text(text)
    rows = [(fit.describe(i), fit.measured[i], fit.fitted[i]) for i in outliers[:_MOST_ROWS]]
    page.table(["Set aside", "Measured", "Fitted"], rows)


def add_sources(page: Page, sources: Sequence[Source], notes: Sequence[str]) -> None:
    """Add a section that says what was read from which file."""
    page.section("Data")
    if not any(source.purpose == "readings" for source in sources):
        page.text("The readings are simulated: no file of measurements was read.")
    for source in sources[:_MOST_ROWS]:
        page.text(f"{source.path.name}: {source.purpose}, {source.rows:,} rows")
        rows = [
            (c.heading, c.role, c.unit, c.converted_to, c.low, c.high, c.missing)
            for c in source.columns[:_MOST_ROWS]
        ]
        page.table(["Column", "Taken for", "Unit", "Converted to", "From", "To", "Gaps"], rows)
        if source.unused:
            page.text(f"Left unused: {', '.join(source.unused[:_MOST_ROWS])}")
        for note in source.notes:
            page.text(note)
    for note in notes:
        page.text(note)


def add_run(page: Page, summary: Mapping[str, Any], picture: bytes) -> None:
    """Add a section with the history, the work done and the settings."""
    page.section("Run")
    page.figure(picture, "The history. A ring marks the iterate that was returned.")
    known = [key for key in _FACTS_OF_A_RUN if summary.get(key) is not None]
    page.facts({key.replace("_", " "): summary[key] for key in known})
    if "aic" in summary:
        page.text(
            f"AIC is {summary['aic']:.1f}, and BIC {summary['bic']:.1f}. Of two fits to the same "
            "readings in the same units, the lower values mark the better model. Where the "
            "residuals have a pattern, they overstate what a further unknown gains."
        )
    settings = without_folders(summary["settings"])
    page.code(json.dumps(settings, indent=1, default=str, ensure_ascii=False), folded="Settings")


def _root_mean_square(values: Vector) -> float:
    known = values[~np.isnan(values)]
    return float(np.sqrt(np.mean(known**2))) if len(known) else np.nan


def _sentence(text: str) -> str:
    """Return the text with a full stop, and with a capital unless it may open with a name."""
    if text.startswith(("the ", "no ", "these ", "of ", "another ", "this ", "fitted ")):
        text = text[0].upper() + text[1:]
    return text.removesuffix(".") + "."
