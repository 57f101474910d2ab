"""The pictures of a survey or a series, each with its file's name and its caption."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from inverse_fem.ert.inversion import Section
from inverse_fem.ert.outputs.fit_chart import fit_chart, has_pseudosection
from inverse_fem.ert.outputs.section_chart import colour_limits, ground_chart, strengths_of
from inverse_fem.ert.outputs.tables import numbered
from inverse_fem.report.charts import Axis, Chart

_FADING = "Circles are electrodes. The colour fades where the readings see little."

_PSEUDOSECTIONS = (
    "Each reading is drawn under its midpoint, at its median depth of investigation. "
    "A slanting stripe in the misfit points to a bad electrode."
)

_COMPARISON = "A run of large misfits points to a bad electrode, and a lone one to a bad reading."

_WIDE = 20
"""Chargeabilities that span more than this factor get a logarithmic scale."""

_LEAST_CHANGE = 1.1
"""The scale of a change reaches at least this factor, so that no change looks like none."""


@dataclass(frozen=True)
class Picture:
    """A picture is a chart with its place in the result folder and on the page."""

    file: str
    heading: str
    caption: str
    chart: Chart


def pictures_of(sections: Sequence[Section]) -> list[Picture]:
    """Return the pictures in the order of the page. The surveys of a series share their scales."""
    return [
        *_resistivities(sections),
        *_changes(sections),
        *_chargeabilities(sections),
        *_fits(sections),
    ]


def _resistivities(sections: Sequence[Section]) -> Iterator[Picture]:
    images = [section.resistivity for section in sections]
    limits = colour_limits(images, strengths_of(sections[0]))
    colours = Axis("resistivity (Ω m)", logarithmic=True, limits=limits, spectral=True)
    for number, section in enumerate(sections, 1):
        chart = ground_chart(section, section.resistivity, section.survey.name, colours)
        yield Picture(numbered("section.png", number), "Resistivity", _FADING, chart)


def _changes(sections: Sequence[Section]) -> Iterator[Picture]:
    changes = [section.change for section in sections[1:] if section.change is not None]
    if not changes:
        return
    low, high = colour_limits(changes, strengths_of(sections[0]), logarithmic=False)
    factor = float(np.max([high, 1 / low, _LEAST_CHANGE]))
    colours = Axis("ratio of resistivities", logarithmic=True, limits=(1, factor), signed=True)
    caption = f"Red ground has become more resistive, and blue ground less. {_FADING}"
    for number, (section, change) in enumerate(zip(sections[1:], changes, strict=True), 2):
        title = f"{section.survey.name} over {sections[0].survey.name}"
        chart = ground_chart(section, change, title, colours)
        yield Picture(numbered("change.png", number), "Change", caption, chart)


def _chargeabilities(sections: Sequence[Section]) -> Iterator[Picture]:
    images = [section.chargeability for section in sections if section.chargeability is not None]
    if not images:
        return
    limits = colour_limits(images, strengths_of(sections[0]), logarithmic=False)
    is_wide = 0 < _WIDE * limits[0] < limits[1]
    for number, section in enumerate(sections, 1):
        if section.chargeability is not None:
            unit = section.survey.chargeability_unit or "unit not stated"
            colours = Axis(f"chargeability ({unit})", logarithmic=is_wide, limits=limits)
            chart = ground_chart(section, section.chargeability, section.survey.name, colours)
            yield Picture(numbered("chargeability.png", number), "Chargeability", _FADING, chart)


def _fits(sections: Sequence[Section]) -> Iterator[Picture]:
    for number, section in enumerate(sections, 1):
        advice = _PSEUDOSECTIONS if has_pseudosection(section) else _COMPARISON
        caption = f"{section.survey.name}. {advice}"
        yield Picture(numbered("fit.png", number), "Fit", caption, fit_chart(section))
