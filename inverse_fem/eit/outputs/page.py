"""The page ``report.html`` of an EIT run."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from inverse_fem.report.charts import Chart
from inverse_fem.report.page import Page

_PICTURES = {
    "reconstruction.png": "The image.",
    "curve.png": "The mean change of impedance over the body.",
    "animation.gif": "The frames, as factors on the background's conductivity.",
    "convergence.png": "The steps that led to the image.",
}
"""These are the captions of the pictures, in the order of the page."""

_MOST_FRAMES_LISTED = 200
"""The table of objects covers at most so many frames."""


def write_page(
    path: Path, summary: Mapping[str, Any], pictures: Sequence[str], curve: Chart | None = None
) -> None:
    """Write the page from the content of ``result.json``, and the named pictures beside it.

    Given the chart of a chest's ``curve``, the page lets its reader zoom into a long one.
    """
    first_file = Path(summary["settings"]["data"][0])
    page = Page(first_file.name, f"EIT, device {summary['device']}")
    outcome = "Converged" if summary["converged"] else "Not converged"
    page.verdict(summary["converged"], outcome, summary["reason"])
    for warning in summary["warnings"]:
        page.warning(warning)

    page.section("Images")
    for name, caption in _PICTURES.items():
        file = path.with_name(name)
        if name in pictures and file.is_file():
            page.figure(file, caption, chart=curve if name == "curve.png" else None)
    if "ventilation" in summary:
        page.section("Ventilation")
        figures = summary["ventilation"]
        page.facts({name.replace("_", " "): value for name, value in figures.items()})
        page.text("These figures are for research, not for diagnosis.")
    _add_objects(page, summary)
    _add_diagnosis(page, summary)
    page.save(path)


def _add_diagnosis(page: Page, summary: Mapping[str, Any]) -> None:
    settings = summary["settings"]
    page.section("Diagnosis")
    keys = ("readings", "missing", "reciprocity_error", "uniform_misfit")
    headings = ["frame", *(key.replace("_", " ") for key in keys)]
    rows = []
    for role, diagnosis in summary["diagnosis"].items():
        if "readings" in diagnosis:
            rows.append([role, *(diagnosis[key] for key in keys)])
    page.table(headings, rows)
    page.facts(
        {
            "data": ", ".join(map(str, settings["data"])),
            "reference": settings["reference"],
            "quantity": summary["quantity"],
            "comparison": summary.get("comparison"),
            "frame in fitted.csv, from 0": summary.get("fitted_frame"),
            "bad readings": summary.get("bad_readings"),
            "dropped electrodes": ", ".join(map(str, summary["dropped_electrodes"])) or None,
        }
    )
    for note in summary["notes"]:
        page.text(note)


def _add_objects(page: Page, summary: Mapping[str, Any]) -> None:
    frames = summary.get("frames", [summary])[:_MOST_FRAMES_LISTED]
    rows = [
        [number, *_describe(inclusion)]
        for number, frame in enumerate(frames, 1)
        for inclusion in frame.get("inclusions", ())
    ]
    if rows:
        page.section("Objects")
        headings = ["frame", "kind", "centre", "radius", "σ over background", "confidence"]
        page.table(headings, rows, folded="Of each frame" if len(frames) > 1 else "")
        page.text("The confidence is the number of deviations by which the data need the object.")


def _describe(inclusion: Mapping[str, Any]) -> list[object]:
    """Return the cells of an inclusion's row in the table of objects."""
    kind = "conductive" if inclusion["contrast"] > 1 else "resistive"
    centre = ", ".join(f"{coordinate:.3g}" for coordinate in inclusion["centre"])
    return [kind, centre, inclusion["radius"], inclusion["contrast"], inclusion["confidence"]]
