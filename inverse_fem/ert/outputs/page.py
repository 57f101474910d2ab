"""The page ``report.html`` of a survey or a series."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

from inverse_fem.ert.inversion import Section
from inverse_fem.ert.outputs.pictures import Picture
from inverse_fem.ert.outputs.summary import description_of
from inverse_fem.report.page import Page

_MOST_READINGS_LISTED = 200
"""The table of the readings that were not used has at most so many rows."""

_SHOWN_ELSEWHERE = ("converged", "not converged", "warning", "note")
"""These lines of a section's printout have places of their own on the page."""


def write_page(
    path: Path, sections: Sequence[Section], summary: Mapping[str, Any], pictures: list[Picture]
) -> None:
    """Write the page from the content of ``result.json``, and the pictures' files beside it."""
    subtitle = "Electrical resistivity tomography"
    if len(sections) > 1:
        subtitle += f", a series of {len(sections)} surveys"
    page = Page(sections[0].survey.name, subtitle)
    outcome = "Converged" if summary["converged"] else "Not converged"
    is_doubted = summary["converged"] and bool(summary["warnings"])
    page.verdict(summary["converged"], outcome, summary["reason"], doubted=is_doubted)
    for warning in summary["warnings"]:
        page.warning(warning)

    for heading, group in groupby(pictures, lambda picture: picture.heading):
        page.section(heading)
        for picture in group:
            page.figure(path.with_name(picture.file), picture.caption)

    for section in sections:
        page.section("Readings" if len(sections) == 1 else section.survey.name)
        _add_readings(page, section)

    page.section("Settings")
    stated = {name: value for name, value in summary["settings"].items() if value}
    page.facts({name.replace("_", " "): _listed(value) for name, value in stated.items()})
    page.save(path)


def _add_readings(page: Page, section: Section) -> None:
    """Add a survey's printout, and a table of the readings that were dropped or set aside."""
    facts = {"read": description_of(section.survey)}
    for name, text in section.facts():
        if name not in _SHOWN_ELSEWHERE:
            facts[name] = f"{facts[name]}; {text}" if name in facts else text
    page.facts(facts)
    for note in section.notes:
        page.text(f"{note[:1].upper()}{note[1:].removesuffix('.')}.")

    unused = [row for row, reason in enumerate(section.dropped) if reason or section.outliers[row]]
    rows = [
        [
            str(section.survey.index[row] + 1),
            *(section.survey.quadrupoles[row] + 1),
            section.measured[row],
            section.fitted[row],
            section.dropped[row] or "far from the fit",
        ]
        for row in unused[:_MOST_READINGS_LISTED]
    ]
    headings = ["reading", "A", "B", "M", "N", "measured (Ω m)", "fitted (Ω m)", "why"]
    folded = f"Readings that were dropped or set aside: {len(unused):,}"
    if len(unused) > len(rows):
        folded += f", of which the first {len(rows)} are listed"
    page.table(headings, rows, folded=folded)


def _listed(value: object) -> object:
    return ", ".join(map(str, value)) if isinstance(value, list | tuple) else value
