"""The sections of ``report.html`` for a run of a problem. Nothing here is collective."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from inverse_fem.core.estimates import Estimates
from inverse_fem.core.result import Result
from inverse_fem.io.sources import Source
from inverse_fem.report.fit import Fit
from inverse_fem.report.legend import Legend
from inverse_fem.report.page import Page

_MOST_ROWS = 200


def add_verdict(page: Page, result: Result, warnings: Sequence[str]) -> None:
    """The outcome, and all that limits the trust in it."""
    headline = "Converged" if result.converged else "Not converged"
    page.verdict(result.converged, headline, _sentence(result.reason))
    for note in (*map(_sentence, result.notes), *warnings):
        page.warning(note)


def add_estimates(page: Page, estimates: Estimates, legend: Legend) -> None:
    """The table of a few numbers, with their strong correlations."""
    rows = [
        (name, legend.units.get(name.partition("[")[0], ""), *cells)
        for name, *cells in estimates.rows()
    ]
    page.table(["Unknown", "Unit", "Value", "Deviation", "Relative", "95% limits"], rows)
    pairs = [(a, b, f"{value:+.3f}") for a, b, value in estimates.correlated_pairs()[:_MOST_ROWS]]
    page.table(["Strongly correlated", "With", "Correlation"], pairs)


def add_fit(page: Page, fit: Fit, picture: bytes, left_out: str) -> None:
    """The curves, each sensor's residual, and the readings that were set aside."""
    page.section("Fit")
    page.figure(picture, f"Measured against fitted readings, and the residuals. {left_out}")
    residuals = np.where(fit.wild, np.nan, fit.measured - fit.fitted)
    if "time" in fit.labels or fit.legend.sensors:
        rows = [
            (fit.name(own[0]), fit.quantity(own[0]), len(own), _root_mean_square(residuals[own]))
            for own in fit.sensors()[:_MOST_ROWS]
        ]
        headings = ["Sensor", "Quantity", "Readings", "Residual, RMS"]
        page.table(headings, rows, folded="Each sensor" * (len(rows) > 12))

    if len(wild := np.flatnonzero(fit.wild)):
        shown = f"The first {_MOST_ROWS} follow; result.json has all." * (len(wild) > _MOST_ROWS)
        page.text(f"Readings that were set aside: {len(wild):,}. {shown}")
        rows = [(fit.describe(i), fit.measured[i], fit.fitted[i]) for i in wild[:_MOST_ROWS]]  # type: ignore[misc]
        page.table(["Set aside", "Measured", "Fitted"], rows)


def add_sources(page: Page, sources: Sequence[Source], notes: Sequence[str]) -> None:
    """What was read from which file."""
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
    """The history, the work, and the settings."""
    page.section("Run")
    page.figure(picture, "The history. A ring marks the iterate that was returned.")
    shown = (
        "method",
        "iterations",
        "residual",
        "noise_norm",
        "relative_error",
        "pde_solves",
        "seconds",
    )
    page.facts(
        {key.replace("_", " "): summary[key] for key in shown if summary.get(key) is not None}
    )
    settings = json.dumps(summary["settings"], indent=1, default=str, ensure_ascii=False)
    page.code(settings, folded="Settings")


def _root_mean_square(values: np.ndarray) -> float:
    known = values[~np.isnan(values)]
    return float(np.sqrt(np.mean(known**2))) if len(known) else np.nan


def _sentence(text: str) -> str:
    """With a full stop, and a capital unless it opens with a name."""
    return (
        text[:1].upper() + text[1:] if text.startswith(("the ", "no ", "these ")) else text
    ) + "."
