"""The columns of ``section.csv`` and ``fitted.csv``."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.spaces import Vector
from inverse_fem.ert.inversion import Section
from inverse_fem.ert.quality import layout_of
from inverse_fem.ert.survey import REMOTE

type Table = dict[str, NDArray[Any]]
"""A table holds columns of equal length by their headings."""


def numbered(name: str, number: int, joint: str = "-") -> str:
    """Return a file's or a column's name for a survey of a series. The first keeps the name."""
    stem, dot, extension = name.partition(".")
    return name if number == 1 else f"{stem}{joint}{number}{dot}{extension}"


def cell_values(sections: Sequence[Section]) -> dict[str, Vector]:
    """Return the images of a survey or a series, by name."""
    values = {}
    for number, section in enumerate(sections, 1):
        values[numbered("resistivity", number, "_")] = section.resistivity
        if number > 1 and section.change is not None:
            values[numbered("change", number, "_")] = section.change
        if section.chargeability is not None:
            values[numbered("chargeability", number, "_")] = section.chargeability
    return values | {"coverage": sections[0].coverage}


def section_table(sections: Sequence[Section]) -> Table:
    """Return a row for each cell, with its centre in the coordinates of the input."""
    ground = sections[0].ground
    table = _places(sections[0]) | cell_values(sections)
    table["depth"] = ground.depths
    table["area" if ground.dim == 2 else "volume"] = ground.volumes
    return table


def _places(section: Section) -> Table:
    """Return the cells' centres. A line that does not run along x has y and distances too."""
    centres = section.ground.centres
    if section.ground.dim == 3:
        return dict(zip("xyz", centres.T, strict=True))
    layout = section.ground.layout
    distances, heights = centres.T
    x, y = layout.on_map(distances).T
    if layout.direction[1] == 0:
        return {"x": x, "z": heights}
    return {"x": x, "y": y, "z": heights, "distance": distances}


def fitted_table(section: Section) -> Table:
    """Return a row for each reading of the file. Electrodes count from 1, and 0 is a remote one."""
    survey = section.survey
    table: Table = dict(zip("abmn", survey.quadrupoles.T + 1, strict=True))
    table["measured"] = section.measured
    table["fitted"] = section.fitted
    table["residual"] = section.measured - section.fitted
    table["used"] = section.used
    table["held_out"] = section.held_out
    table["outlier"] = section.outliers
    table["dropped"] = np.array([bool(reason) for reason in section.dropped])
    table["error"] = section.errors
    if section.fitted_chargeability is not None and survey.chargeabilities is not None:
        table["measured_chargeability"] = survey.chargeabilities
        table["fitted_chargeability"] = section.fitted_chargeability

    layout = layout_of(survey)
    axes = "xz" if layout.is_line and layout.direction[1] == 0 else "xyz"
    for role, electrodes in zip("abmn", survey.quadrupoles.T, strict=True):
        for axis in axes:
            places = layout.positions[electrodes, "xyz".index(axis)]
            table[f"{role}_{axis}"] = np.where(electrodes == REMOTE, np.nan, places)
    return table
