"""Frames picked by their indices, from 0, as in ``21``, ``0:100:2`` or ``3,7,-1``."""

import re
from collections.abc import Sequence

import numpy as np

from inverse_fem import InputError
from inverse_fem.eit.recordings.stored import Indices

type Selection = str | int | slice | Sequence[int]

# An item between commas is an index, or a range with an optional positive step.
_ITEM = r"\s*(-?\d{1,9}|(-?\d{1,9})?:(-?\d{1,9})?(:[1-9]\d{0,8})?)\s*"


def is_selection(text: str) -> bool:
    """Return whether a text has the form of a selection."""
    return all(re.fullmatch(_ITEM, item) for item in text.split(","))


def selected(selection: Selection, count: int) -> Indices:
    """Return the indices among ``count`` frames. A range leaves out its end, as in Python."""
    items: Sequence[int | slice]
    if isinstance(selection, str):
        if not is_selection(selection):
            raise InputError(f"frames are picked like 21, 0:100, ::5 or 3,7; not {selection!r}")
        items = [_parsed(item.strip()) for item in selection.split(",")]
    else:
        items = [selection] if isinstance(selection, int | np.integer | slice) else selection

    every = np.arange(count)
    for item in items:
        exists = every[item].size > 0 if isinstance(item, slice) else -count <= item < count
        if not exists:
            raise InputError(f"there is no frame {selection}: the frames are 0 to {count - 1}")
    if not len(items):
        raise InputError("no frame is picked")
    return np.hstack([every[item] for item in items])


def _parsed(item: str) -> int | slice:
    if ":" not in item:
        return int(item)
    return slice(*(int(part) if part else None for part in item.split(":")))
