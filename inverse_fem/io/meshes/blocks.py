"""What the parsers deliver: points, and blocks of elements with region numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError
from inverse_fem.core.parallel import anywhere
from inverse_fem.core.slabs import distinct
from inverse_fem.io.files import MEGABYTE

MAX_MESH_BYTES = 2000 * MEGABYTE
"""A rank reads at most this much of a mesh."""

NO_REGION = -1
"""An element that is in no region has this tag."""

_RECORDS_AT_ONCE = 4096
"""The search for a run of like records looks this far ahead."""

_NOT_REGIONS = (
    "gmsh:geometrical",
    "vtkGhostType",
    "vtkOriginalCellIds",
    "vtkProcessId",
    "GlobalCellIds",
    "GlobalElementId",
)
"""Meshers write whole numbers on elements under these names, but they are not regions."""


class Block(NamedTuple):
    """A block has elements of one kind: their nodes, corners first, and the region of each."""

    kind: str
    nodes: NDArray[np.int64]
    tags: NDArray[np.int64]


@dataclass(frozen=True)
class MeshFile:
    """This is what a mesh file holds. ``names[dim][name]`` is the number of a named region."""

    points: NDArray[np.float64]
    blocks: list[Block]
    names: dict[int, dict[str, int]] = field(default_factory=dict)


def like_records(numbers: NDArray[Any], length: int, keys: list[int]) -> NDArray[Any]:
    """Return the leading records of a flat list that agree with the first at the ``keys``.

    MSH and XDMF list elements of varying length one after another, mostly in long runs of one
    kind. Taking a run at a time keeps the loop over elements inside NumPy.
    """
    count = min(len(numbers) // length, _RECORDS_AT_ONCE) if length > 0 else 0
    if count == 0:
        raise ValueError("the list of elements is cut short")
    records = numbers[: count * length].reshape(count, length)
    differing = np.flatnonzero((records[:, keys] != records[0, keys]).any(axis=1))
    return records[: differing[0]] if len(differing) else records


def region_numbers(
    file: Path, values: Mapping[str, NDArray[Any]], count: int, comm: MPI.Comm = MPI.COMM_SELF
) -> NDArray[np.int64]:
    """Return Gmsh's physical groups, or else the only whole-number value on ``count`` elements.

    Salome numbers its regions −1, −2, ..., and these become 1, 2, ... A lone −1 beside other
    numbers marks the elements that are in no region. Collective, if ranks share the elements.
    """
    candidates = {}
    for name, array in values.items():
        if name in _NOT_REGIONS:
            continue
        is_unfit = array.size != count or np.any(array % 1 != 0)
        if not anywhere(comm, is_unfit):
            candidates[name] = array.ravel().astype(np.int64)

    if not candidates:
        return np.full(count, NO_REGION)
    if "gmsh:physical" in candidates:
        tags = candidates["gmsh:physical"]
    elif len(candidates) == 1:
        (tags,) = candidates.values()
    else:
        raise InputError(f"{file}: any of {', '.join(candidates)} may be its regions; keep one")

    if not anywhere(comm, tags.min(initial=0) < NO_REGION):
        return tags
    numbers = distinct(comm, tags)
    clashes = np.intersect1d(numbers[numbers > 0], -numbers)
    if len(clashes):
        number = clashes[0]
        raise InputError(f"{file}: has a region {number} and a negative {-number}; renumber one")
    return np.abs(tags)
