"""The unit square on several ranks, of which each makes a share and then owns a block.

DOLFINx makes a rectangle on rank 0 and partitions its graph, which is slower than on one rank.
Points and cells are numbered here as they are there, so seeded noise and checkpoints agree.
"""

from collections.abc import Sequence
from typing import Any

import dolfinx
import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from inverse_fem.core.parallel import stretch
from inverse_fem.fem.domains.tagged import plain_mesh

type Integers = NDArray[np.int64]

# For each cell of a division: the offsets of its corners along x, and along y.
_CORNERS = {
    "triangle": np.array([[[0, 1, 1], [0, 0, 1]], [[0, 0, 1], [0, 1, 1]]]),
    "quadrilateral": np.array([[[0, 0, 1, 1], [0, 1, 0, 1]]]),
}


def square_in_blocks(comm: MPI.Comm, counts: Sequence[int], shape: str) -> Any:
    """The mesh with so many divisions along x and y, and ghost cells across facets. Collective."""
    divisions, order = np.array(counts), "F" if shape == "triangle" else "C"

    def places_in(sizes: Integers) -> Integers:
        own = stretch(comm, int(sizes.prod()))
        numbers = np.arange(own.start, own.stop)
        return np.array(np.unravel_index(numbers, sizes, order))  # type: ignore[call-overload]

    points = (places_in(divisions + 1) / divisions[:, None]).T
    places, offsets = places_in(divisions), _CORNERS[shape]
    strides = [1, counts[0] + 1] if shape == "triangle" else [counts[1] + 1, 1]
    cells = ((strides @ places)[:, None, None] + strides @ offsets).reshape(-1, offsets.shape[2])

    ranks = _destinations(places, offsets, divisions, _blocks(comm.size, divisions))
    return plain_mesh(comm, shape, points, cells, lambda *_: ranks)


def _blocks(ranks: int, divisions: Integers) -> Integers:
    """How many there are along each axis, for the shortest cuts."""
    pairs = [(each, ranks // each) for each in range(1, ranks + 1) if ranks % each == 0]
    possible = np.array([pair for pair in pairs if (pair <= divisions).all()])
    return np.asarray(possible[np.argmin((possible - 1) @ divisions[::-1])])


def _destinations(
    places: Integers, offsets: Integers, divisions: Integers, blocks: Integers
) -> Any:
    """For each cell its owner, and then the other ranks that own a cell across a facet of it."""
    bands = [
        stride * (np.arange(-1, count + 1).clip(0, count - 1) * parts // count)
        for stride, count, parts in zip((1, blocks[0]), divisions, blocks, strict=True)
    ]
    own = [band[place + 1] for band, place in zip(bands, places, strict=True)]
    ranks = np.full((places.shape[1], len(offsets), 5), -1, np.int32)
    ranks[:, :, 0] = (own[0] + own[1])[:, None]
    for axis, side in np.ndindex(2, 2):
        beyond = bands[axis][places[axis] + 2 * side]
        (at_cut,) = np.nonzero(beyond != own[axis])
        for cell in np.flatnonzero((offsets[:, axis] == side).sum(axis=1) == 2):
            ranks[at_cut, cell, 1 + 2 * axis + side] = (beyond + own[1 - axis])[at_cut]

    is_named = ranks.reshape(-1, 5) >= 0
    ends = np.cumsum(np.append(0, is_named.sum(axis=1)), dtype=np.int32)
    return dolfinx.cpp.graph.AdjacencyList_int32(ranks[ranks >= 0], ends)
