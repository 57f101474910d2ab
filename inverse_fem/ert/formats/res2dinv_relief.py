"""The heights in a file of Res2DInv, whose x may be horizontal or run along the ground."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from inverse_fem.ert.formats.content import noted
from inverse_fem.ert.formats.lines import Cursor, Line
from inverse_fem.ert.survey import Survey

_SAME_PLACE = 0.05
"""Two positions agree if they differ by less than this share of the electrodes' usual gap."""


def with_relief(survey: Survey, cursor: Cursor, is_along_ground: bool | None) -> Survey:
    """Read what follows the readings, and give the electrodes horizontal x and their heights.

    Args:
        survey: The survey, with x and z as they are in the rows.
        cursor: The lines after the readings.
        is_along_ground: Whether the rows' x runs along the ground; None if it is as the list's.
    """
    heading = cursor.peek()
    if heading is not None and heading.number_count == 0:
        cursor.take("the heading of the topography")
    flag = cursor.peek()
    if flag is None:
        survey = noted(survey, "the file ends without its flag for topography; is it cut short?")
    kind = 0
    if flag is not None and any(word != "0" for word in flag.words):
        kind = cursor.whole_number("the flag for topography", (0, 1, 2))
    if is_along_ground is None:
        is_along_ground = kind == 2

    counter = cursor.peek()
    if flag is not None and kind and (counter is None or counter.words != ["0"]):
        survey = _on_listed_ground(survey, cursor, flag, is_along_ground)
    elif is_along_ground:
        survey = _with_horizontal_x(survey, cursor)
    for line in cursor.rest():
        if line.starts_with("global coordinates"):
            return noted(survey, f"the map's coordinates, from line {line.number} on, are not read")
        if any(word.strip("0.") for word in line.words):
            raise line.error(
                f"expected only zeros to end the file, but found {line.excerpt}; fixed regions "
                "and water layers are not read, and topography needs the flag 1 or 2"
            )
    return survey


def _with_horizontal_x(survey: Survey, cursor: Cursor) -> Survey:
    """Shorten x for the heights in the rows. Electrodes in boreholes stay where they are."""
    x, y, z = survey.electrodes.T
    if np.ptp(z) == 0 or (np.diff(x) == 0).any():
        return survey
    horizontal = _horizontal(x, z, cursor.last_taken())
    survey = replace(survey, electrodes=np.column_stack([horizontal, y, z]))
    return noted(survey, _shortening(x, horizontal))


def _on_listed_ground(survey: Survey, cursor: Cursor, flag: Line, is_along_ground: bool) -> Survey:
    """Read the list of heights, and put the electrodes on the ground that it describes."""
    counter = cursor.take("the number of topography points")
    rows = cursor.rows(counter, "topography points")
    if len(rows) < 2:
        raise counter.error("topography takes at least two points")
    listed, heights = np.array([row.values(2, "a topography point") for row in rows]).T
    is_sound = np.append(True, np.diff(listed) > 0) & np.isfinite(listed + heights)
    if not is_sound.all():
        raise rows[int(is_sound.argmin())].error("topography points must be finite, with rising x")
    first = 0
    if cursor.peek() is not None:
        line = cursor.take("the point of electrode 1")
        first = line.whole_number("the topography point at which electrode 1 stands")
        if first > len(rows):
            raise line.error(f"electrode 1 stands at point {first}, but there are {len(rows)}")

    anchor = max(first - 1, 0)
    if flag.whole_number("the flag for topography") == 2:
        along = listed
        horizontal = _horizontal(listed, heights, counter)
        horizontal += listed[anchor] - horizontal[anchor]
    else:
        horizontal = listed
        along = np.append(0, np.hypot(np.diff(listed), np.diff(heights)).cumsum())
        along += listed[anchor] - along[anchor]
    marks = along if is_along_ground else horizontal

    x, y, z = survey.electrodes.T
    tolerance = _SAME_PLACE * np.median(np.diff(np.unique(x)))
    if first and abs(x[0] - marks[anchor]) > tolerance:
        x, note = _aligned(x, marks, anchor, tolerance)
        survey = noted(survey, note)
    beyond = x - x.clip(marks[0], marks[-1])
    if np.abs(beyond).max() > tolerance:
        count = np.sum(np.abs(beyond) > tolerance)
        survey = noted(survey, f"{count} electrodes are beyond the topography, on level ground")

    placed = np.column_stack(
        [np.interp(x, marks, horizontal) + beyond, y, np.interp(x, marks, heights)]
    )
    if z.any() and np.abs(z - placed[:, 2]).max() > tolerance:
        raise flag.error("the readings' rows and this list give different heights; keep one")
    if is_along_ground and np.ptp(heights) > 0:
        survey = noted(survey, _shortening(x, placed[:, 0]))
    ground = np.column_stack([horizontal, np.zeros(len(rows)), heights])
    is_further = np.abs(marks[:, None] - x).min(axis=1) > tolerance
    return replace(
        survey, electrodes=placed, ground=ground[is_further] if is_further.any() else None
    )


def _aligned(
    x: NDArray[np.float64], marks: NDArray[np.float64], anchor: int, tolerance: float
) -> tuple[NDArray[np.float64], str]:
    """Return the electrodes' x in the list's frame, if the first is not at its stated point."""
    stated = f"electrode 1 stands at x = {marks[anchor]:g} m of the topography"
    if marks[anchor] < x[0] and x[-1] <= marks[-1] + tolerance:
        return x, f"{stated}, and is taken as unused, since the readings start at {x[0]:g} m"
    shift = marks[anchor] - x[0]
    return x + shift, f"{stated}, so the readings' x is moved by {shift:g} m"


def _horizontal(
    along: NDArray[np.float64], heights: NDArray[np.float64], line: Line
) -> NDArray[np.float64]:
    """Return horizontal positions for distances along the ground."""
    squares = np.diff(along) ** 2 - np.diff(heights) ** 2
    if (squares <= 0).any():
        raise line.error(
            f"x is said to run along the ground, but after x = {along[(squares <= 0).argmax()]:g} "
            "the height changes by as much as x does"
        )
    return along[0] + np.append(0, np.sqrt(squares).cumsum())


def _shortening(along: NDArray[np.float64], horizontal: NDArray[np.float64]) -> str:
    return (
        f"the file's x runs along the ground: {np.ptp(along):.5g} m of cable span "
        f"{np.ptp(horizontal):.4g} m"
    )
