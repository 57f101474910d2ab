"""How the electrodes of several rings are turned against each other, and numbered."""

import numpy as np

from inverse_fem.core.spaces import Vector
from inverse_fem.eit.instruments.schema import NUMBERINGS
from inverse_fem.io.settings import Settings


def ring_numbers(
    electrodes: Settings, angles: Vector, offsets: Vector, rings: int
) -> tuple[tuple[int, ...], ...]:
    """Return the numbers of each ring's electrodes, or nothing if they run ring by ring."""
    given = electrodes.value("numbering")
    count = len(angles)
    if isinstance(given, list):
        return _listed(electrodes, given, rings, count)
    name = electrodes.choice("numbering", NUMBERINGS)
    if name == "rings":
        return ()

    columns = np.arange(1, rings * count + 1).reshape(count, rings)
    if name == "square":
        columns[1::2] = columns[1::2, ::-1]
    elif _steps_back(angles, offsets):
        raise electrodes.error(
            "offsets",
            "turn a later ring against the way that the numbers run, which is no zigzag; offsets "
            "count counter-clockwise, so change their sign, or list the numbers in 'numbering'",
        )
    return tuple(map(tuple, columns.T.tolist()))


def _steps_back(angles: Vector, offsets: Vector) -> bool:
    """Return whether a ring is turned, from the one before it, against the order of the angles."""
    forward = np.sin(np.radians(angles[1] - angles[0]))
    return bool(np.any(forward * np.sin(np.radians(np.diff(offsets))) < 0))


def _listed(
    electrodes: Settings, rows: list[object], rings: int, count: int
) -> tuple[tuple[int, ...], ...]:
    """Return the user's lists of numbers. The tank checks that each number comes once."""
    lists = [row for row in rows if isinstance(row, list) and len(row) == count]
    are_whole = all(type(number) is int for row in lists for number in row)
    if len(rows) != rings or len(lists) != rings or not are_whole:
        raise electrodes.error(
            "numbering", f"must have a list of {count} whole numbers for each of {rings} rings"
        )
    return tuple(map(tuple, lists))
