"""The tables that Prosys exports for IRIS Syscal instruments, with any choice of columns."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from inverse_fem.ert.formats.columns import (
    CURRENT,
    LENGTH,
    RESISTIVITY,
    VOLTAGE,
    Columns,
    delimited_columns,
    quotient,
)
from inverse_fem.ert.formats.content import Content, electrodes_at
from inverse_fem.ert.formats.lines import Line
from inverse_fem.ert.survey import Survey

_HEADER = re.compile(r"\bSpa\.[1-4]\b|\bx[ABMN] ?\(", re.IGNORECASE)
"""This matches the name of an electrode's x."""


def recognises(lines: Sequence[Line]) -> bool:
    """Return whether a line near the top names the columns as Prosys does."""
    return any(_HEADER.search(line.text) for line in lines[:20])


def read(lines: Sequence[Line]) -> Content:
    """Read an export of Prosys."""
    header = next(line for line in lines if _HEADER.search(line.text))
    columns = delimited_columns(header, lines[header.number :])
    positions = np.stack([_coordinates(columns, axis) for axis in range(3)], axis=2)
    electrodes, quadrupoles = electrodes_at(positions, columns.rows)

    apparent = columns.filled("rho", units=RESISTIVITY)
    voltages = columns.filled("vp", "vmn", units=VOLTAGE, default="mv")
    currents = columns.filled("in", "iab", units=CURRENT, default="ma")
    resistances = None
    if voltages is not None and currents is not None:
        resistances = quotient(voltages, currents)
    elif apparent is None:
        raise header.error("there are no readings; export Vp and In (VMN and IAB), or Rho")

    survey = Survey(
        electrodes,
        quadrupoles,
        resistances=resistances,
        apparent_resistivities=apparent,
        chargeabilities=columns.filled("m", units={"mv/v": 1.0}),
        notes=_unused_positions(columns, positions),
    )
    return Content(survey, unused_heights=_unused_heights(columns, positions))


def _coordinates(columns: Columns, axis: int) -> NDArray[np.float64]:
    """Return one coordinate of A, B, M and N. An export may leave out all of y, or all of z."""
    names = [
        (f"spa.{4 * axis + place + 1}", "xyz"[axis] + electrode)
        for place, electrode in enumerate("abmn")
    ]
    if axis > 0 and not any(columns.has(*aliases) for aliases in names):
        return np.zeros((len(columns.rows), 4))
    return np.column_stack([columns.numbers(*aliases, units=LENGTH) for aliases in names])


def _unused_positions(columns: Columns, positions: NDArray[np.float64]) -> tuple[str, ...]:
    """Return notes on further columns that put the electrodes somewhere else."""
    notes = []
    for axis, name in enumerate("xyz"):
        values = columns.filled(f"global{name}a", units=LENGTH)
        if values is not None and not np.allclose(values, positions[:, 0, axis]):
            notes.append(f"the columns 'Global {name}' differ from {name}, and are not used")
    return tuple(notes)


def _unused_heights(columns: Columns, positions: NDArray[np.float64]) -> tuple[str, ...]:
    """Return a doubt if further columns hold relief or depths that the positions lack."""
    heights = columns.filled("globalza", units=LENGTH)
    has_relief = heights is not None and not np.allclose(np.diff(heights - positions[:, 0, 2]), 0)
    has_depths = any(columns.filled(f"depth{electrode}") is not None for electrode in "abmn")
    if not (has_relief or has_depths):
        return ()
    name = "Depth" if has_depths else "Global z"
    return (f"the columns '{name}' are not used; give a table of electrodes with heights",)
