"""What the MSH and XDMF parsers deliver: points, and blocks of elements with region numbers."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from inverse_fem.io.files import MEGABYTE

MAX_MESH_BYTES = 2000 * MEGABYTE

NO_REGION = -1

_RECORDS_AT_ONCE = 4096


class Block(NamedTuple):
    """Elements of one kind: their nodes, corners first, and the region of each."""

    kind: str
    nodes: NDArray[np.int64]
    tags: NDArray[np.int64]


@dataclass(frozen=True)
class MeshFile:
    """The content of a mesh file. ``names[dim][name]`` is the number of a named region."""

    points: NDArray[np.float64]
    blocks: list[Block]
    names: dict[int, dict[str, int]] = field(default_factory=dict)


def like_records(numbers: NDArray[Any], length: int, keys: list[int]) -> NDArray[Any]:
    """The leading records of a flat list that agree with the first at the positions ``keys``.

    Both formats list elements of varying length one after another, mostly in long runs of one
    kind. Taking a run at a time keeps the loop over elements inside NumPy.
    """
    count = min(len(numbers) // length, _RECORDS_AT_ONCE) if length > 0 else 0
    if count == 0:
        raise ValueError("the list of elements is cut short")
    records = numbers[: count * length].reshape(count, length)
    differing = np.flatnonzero((records[:, keys] != records[0, keys]).any(axis=1))
    return records[: differing[0]] if len(differing) else records
