"""What a reader finds in a file, before the steps that all formats share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from inverse_fem.ert.formats.lines import Line
from inverse_fem.ert.quality.factors import resistances_of
from inverse_fem.ert.quality.remote import INFINITELY_FAR
from inverse_fem.ert.survey import REMOTE, Survey


@dataclass(frozen=True)
class Content:
    """This is a survey as its file states it.

    Attributes:
        survey: The survey. It may hold both resistances and the file's apparent resistivities.
        is_numbered: Whether the file numbers its electrodes. If not, they are sorted by position.
        has_positions: Whether the file says where they are. If not, they are all at the origin.
        unused_heights: A doubt on heights that the survey lacks. A table of electrodes settles it.
        remote: The electrodes that the file gives a position, but calls remote.
        strings: A row for each electrode, with its string and its place on that, if the file
            names the electrodes so.
    """

    survey: Survey
    is_numbered: bool = False
    has_positions: bool = True
    unused_heights: tuple[str, ...] = ()
    remote: tuple[int, ...] = ()
    strings: NDArray[np.int64] | None = None


def noted(survey: Survey, note: str) -> Survey:
    """Return a survey with one more note."""
    return replace(survey, notes=(*survey.notes, note))


def doubted(survey: Survey, doubt: str) -> Survey:
    """Return a survey with one more doubt."""
    return replace(survey, doubts=(*survey.doubts, doubt))


def with_resistances(survey: Survey, positions: NDArray[np.float64] | None = None) -> Survey:
    """Return a survey that holds resistances alone, so that its electrodes can be moved.

    Args:
        survey: The survey.
        positions: Those that its apparent resistivities were made with, if not its electrodes'.
    """
    as_measured = survey
    if positions is not None:
        as_measured = replace(survey, electrodes=positions, ground=None)
    return replace(survey, resistances=resistances_of(as_measured), apparent_resistivities=None)


def electrodes_at(
    positions: NDArray[np.float64], rows: Sequence[Line]
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """Return the electrodes and quadrupoles for the x, y and z of each reading's A, B, M and N.

    B and N are remote if they are infinitely far, or have no coordinates.
    """
    is_remote = (np.abs(positions) >= INFINITELY_FAR).any(axis=2)
    is_remote[:, 1::2] |= np.isnan(positions[:, 1::2]).all(axis=2)
    is_remote[:, ::2] &= np.isfinite(positions[:, ::2]).all(axis=2)
    is_incomplete = (~np.isfinite(positions).all(axis=2) & ~is_remote).any(axis=1)
    if is_incomplete.any():
        raise rows[int(is_incomplete.argmax())].error("a coordinate of an electrode is missing")

    # Adding zero makes one number of 0.0 and -0.0.
    points = positions[~is_remote].round(6) + 0.0
    electrodes, numbers = np.unique(points, axis=0, return_inverse=True)
    quadrupoles = np.full(is_remote.shape, REMOTE)
    quadrupoles[~is_remote] = numbers.ravel()
    return electrodes, quadrupoles


def numbered_quadrupoles(
    numbers: NDArray[np.float64], rows: Sequence[Line], lowest: int, highest: int
) -> NDArray[np.int64]:
    """Return quadrupoles that count from 0, for a file's electrode numbers that count from 1."""
    is_known = (numbers == numbers.round()) & (lowest <= numbers) & (numbers <= highest)
    if not is_known.all():
        row, column = np.argwhere(~is_known)[0]
        raise rows[row].error(
            f"there is no electrode {numbers[row, column]:g}; they count from 1 to {highest}"
        )
    return numbers.astype(np.int64) - 1
