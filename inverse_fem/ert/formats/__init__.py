"""This package reads the files of geoelectrical surveys, and knows each format by its content.

A format is a module with ``recognises(lines)`` and ``read(lines)``, which returns what the file
states. All formats then share three steps: the remote electrodes are taken out, `placement`
applies a table of electrodes, and `signs` puts the resistances' signs right.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Protocol

import numpy as np

from inverse_fem.core.errors import InputError
from inverse_fem.ert.formats import r2, res2dinv, signs, supersting, syscal, terrameter, unified
from inverse_fem.ert.formats.content import Content, noted
from inverse_fem.ert.formats.lines import Line
from inverse_fem.ert.formats.placement import placed, read_electrodes, with_spacing
from inverse_fem.ert.quality.remote import far_electrodes, without_remote
from inverse_fem.ert.survey import Survey
from inverse_fem.io.files import PathLike, reading
from inverse_fem.io.text import read_text

__all__ = ["FORMATS", "read_survey"]


class Format(Protocol):
    """A format's module has these two functions."""

    def recognises(self, lines: Sequence[Line]) -> bool:
        """Return whether a file is meant to be in this format, even if it is damaged."""

    def read(self, lines: Sequence[Line]) -> Content:
        """Return what the file states."""


FORMATS: dict[str, Format] = {
    "AGI SuperSting": supersting,
    "ABEM Terrameter LS": terrameter,
    "IRIS Syscal": syscal,
    "Res2DInv": res2dinv,
    "R2": r2,
    "the unified format of pyGIMLi and BERT": unified,
}
"""The first of these formats that recognises a file reads it."""

_MOST_NEGATIVE = 0.25
"""A table of electrodes is wrong if it makes K·R negative in a larger share of the readings."""


def read_survey(
    path: PathLike, *, electrodes: PathLike | None = None, spacing: float | None = None
) -> Survey:
    """Read a geoelectrical survey, with every reading of the file, bad ones too.

    This is not collective: every rank that calls it reads the whole file.

    Args:
        path: A file in the unified format, or of Res2DInv, R2, a Syscal, a Terrameter LS or a
            SuperSting. Its extension does not count.
        electrodes: A table with each electrode's ``x``, ``z`` (height) and perhaps ``y`` and
            ``buried``. It replaces the file's positions, and the resistances stay as measured.
        spacing: The true least distance between electrodes in m, if another one was typed into
            the instrument. All positions are scaled to it.

    Returns:
        The survey, in m and Ω. Its notes say what was assumed or put right.

    Raises:
        InputError: A file is damaged, or could be read in two ways.
    """
    file = Path(path)
    if spacing is not None and electrodes is not None:
        raise InputError("give either a spacing or a table of electrodes, but not both")
    content = _read_content(file)
    if not content.has_positions and electrodes is None:
        raise InputError(
            f"{file}: an R2 protocol holds no positions; give a table of the electrodes' "
            "x, y and z, with --electrodes"
        )

    survey = content.survey
    is_remote = np.zeros(len(survey.electrodes), dtype=bool)
    if content.has_positions:
        is_remote = far_electrodes(survey)
        is_remote[list(content.remote)] = True
        survey = signs.checked(survey, without_remote(survey, is_remote))
    if electrodes is None:
        survey = without_remote(survey, is_remote)
        survey = replace(survey, doubts=survey.doubts + content.unused_heights)
    else:
        survey = placed(replace(content, survey=survey), is_remote, read_electrodes(electrodes))
        share = signs.negative_share(survey)
        if _MOST_NEGATIVE < share < 1 - _MOST_NEGATIVE:
            raise InputError(
                f"{electrodes}: with these positions, {share:.0%} of the apparent resistivities of "
                f"{file.name} are negative; are its rows in the order of the electrodes?"
            )
    if spacing is not None:
        survey = with_spacing(survey, spacing)
    survey = signs.with_right_polarity(survey)
    if survey.resistances is not None:
        survey = replace(survey, apparent_resistivities=None)
    return survey


def _read_content(file: Path) -> Content:
    text = read_text(file).replace("\u2212", "-")
    lines = [Line(file, number, line) for number, line in enumerate(text.split("\n"), start=1)]
    for name, file_format in FORMATS.items():
        if file_format.recognises(lines):
            with reading(file, name):
                content = file_format.read(lines)
            break
    else:
        raise InputError(
            f"{file}: is in none of the formats of surveys that can be read, or its first lines "
            f"are damaged. The formats are: {', '.join(FORMATS)}"
        )

    content = replace(content, survey=replace(content.survey, name=file.name))
    if len(lines[-1].words) > 2:
        note = f"line {lines[-1].number} has no line end, so the file may be cut short"
        content = replace(content, survey=noted(content.survey, note))
    return content
