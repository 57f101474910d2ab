"""The page ``report.html`` of an EIT run."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from inverse_fem.report.page import Page

_PICTURES = {
    "reconstruction.png": "The image.",
    "curve.png": "The mean change of impedance over the body.",
    "animation.gif": "The frames, as factors on the background's conductivity.",
    "convergence.png": "The steps that led to the image.",
}

_MOST_FRAMES_LISTED = 200


def write_page(path: Path, summary: Mapping[str, Any], pictures: Sequence[str]) -> None:
    """From the content of ``result.json``, and the pictures of these names beside the page."""
    settings = summary["settings"]
    page = Page(Path(settings["data"][0]).name, f"EIT, device {summary['device']}")
    outcome = "Converged" if summary["converged"] else "Not converged"
    page.verdict(summary["converged"], outcome, summary["reason"])
    for warning in summary["warnings"]:
        page.warning(warning)

    page.section("Images")
    for name, caption in _PICTURES.items():
        if name in pictures and (file := path.with_name(name)).is_file():
            page.figure(file, caption)
    if "ventilation" in summary:
        page.section("Ventilation")
        figures = summary["ventilation"]
        page.facts({name.replace("_", " "): value for name, value in figures.items()})
        page.text("These figures are for research, not for diagnosis.")
    _add_objects(page, summary)

    page.section("Diagnosis")
    keys = ("readings", "missing", "reciprocity_error", "uniform_misfit")
    frames = {role: each for role, each in summary["diagnosis"].items() if "readings" in each}
    page.table(
        ["frame", *(key.replace("_", " ") for key in keys)],
        [[role, *(each[key] for key in keys)] for role, each in frames.items()],
    )
    page.facts(
        {
            "data": ", ".join(map(str, settings["data"])),
            "reference": settings["reference"],
            "quantity": summary["quantity"],
            "comparison": summary.get("comparison"),
            "bad readings": summary.get("bad_readings"),
            "dropped electrodes": ", ".join(map(str, summary["dropped_electrodes"])) or None,
        }
    )
    for note in summary["notes"]:
        page.text(note)
    page.save(path)


def _add_objects(page: Page, summary: Mapping[str, Any]) -> None:
    frames = summary.get("frames", [summary])[:_MOST_FRAMES_LISTED]
    rows = [
        [
            number,
            "conductive" if each["contrast"] > 1 else "resistive",
            ", ".join(f"{coordinate:.3g}" for coordinate in each["centre"]),
            *(each[key] for key in ("radius", "contrast", "confidence")),
        ]
        for number, frame in enumerate(frames, 1)
        for each in frame.get("inclusions", ())
    ]
    if rows:
        page.section("Objects")
        headings = ["frame", "kind", "centre", "radius", "σ over background", "confidence"]
        page.table(headings, rows, folded="Of each frame" * (len(frames) > 1))
        page.text("The confidence is the number of deviations by which the data need the object.")
