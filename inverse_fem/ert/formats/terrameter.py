"""The text that an ABEM Terrameter LS exports: settings, a table of readings, and a log."""

import re
from collections.abc import Sequence

import numpy as np

from inverse_fem.ert.formats.columns import (
    CURRENT,
    RESISTANCE,
    RESISTIVITY,
    VOLTAGE,
    delimited_columns,
    quotient,
)
from inverse_fem.ert.formats.content import Content, electrodes_at
from inverse_fem.ert.formats.lines import Line
from inverse_fem.ert.survey import Survey

_HEADER = re.compile(r"MeasID.*A\(x\)", re.IGNORECASE)
"""This matches the header of the readings, and not that of the log."""


def recognises(lines: Sequence[Line]) -> bool:
    """Return whether a line names the columns as the Terrameter does."""
    return any(_HEADER.search(line.text) for line in lines)


def read(lines: Sequence[Line]) -> Content:
    """Read a Terrameter's export."""
    header, *further_headers = [line for line in lines if _HEADER.search(line.text)]
    if further_headers:
        raise further_headers[0].error("a second table starts; export each task to its own file")
    below = lines[header.number :]
    ends = (
        place
        for place, line in enumerate(below)
        if line.starts_with("---") or line.starts_with("measurement log")
    )
    columns = delimited_columns(header, below[: next(ends, len(below))])
    coordinates = [columns.numbers(f"{name}({axis})") for name in "abmn" for axis in "xyz"]
    positions = np.column_stack(coordinates).reshape(-1, 4, 3)
    electrodes, quadrupoles = electrodes_at(positions, columns.rows)

    resistances = columns.filled("r", units=RESISTANCE)
    if resistances is None:
        voltages = columns.numbers("u", units=VOLTAGE)
        resistances = quotient(voltages, columns.numbers("i", units=CURRENT, default="ma"))
    windows = [name for name, _ in columns.headings if re.match(r"ip#?\d", name)]
    has_windows = any(columns.filled(name) is not None for name in windows)
    survey = Survey(
        electrodes,
        quadrupoles,
        resistances=resistances,
        apparent_resistivities=columns.filled("rho-a", units=RESISTIVITY),
        notes=("the file's IP windows are not read",) if has_windows else (),
    )
    return Content(survey)
