"""The unit square on several ranks, of which each makes a share and then owns a block.

DOLFINx makes a rectangle on rank 0 and partitions its graph, which is slower than on one rank.
Points and cells are numbered here as they are there, so seeded noise and checkpoints agree.
"""

from collections.abc import Sequence

import dolfinx
import numpy as np
from dolfinx.mesh import Mesh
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


# A cell goes to at most this many ranks: its owner, and one across each side of its division.
_MOST_DESTINATIONS = 5


def square_in_blocks(comm: MPI.Comm, counts: Sequence[int], shape: str) -> Mesh:
    """Return the mesh with ``counts`` divisions, and ghost cells across facets. Collective."""
    divisions = np.array(counts)
    # DOLFINx numbers a grid of triangles along x first, and one of quadrilaterals along y first.
    x_first = shape == "triangle"
    points = (_local_places(comm, divisions + 1, x_first) / divisions[:, None]).T

    places = _local_places(comm, divisions, x_first)
    offsets = _CORNERS[shape]
    strides = [1, counts[0] + 1] if x_first else [counts[1] + 1, 1]
    lower_left = strides @ places
    cells = (lower_left[:, None, None] + strides @ offsets).reshape(-1, offsets.shape[2])

    ranks = _destinations(places, offsets, divisions, _blocks(comm.size, divisions))
    return plain_mesh(comm, shape, points, cells, lambda *_: ranks)


def _local_places(comm: MPI.Comm, sizes: Integers, x_first: bool) -> Integers:
    """Return the indices along x and y (rows) of this rank's share of a grid."""
    share = stretch(comm, int(sizes.prod()))
    numbers = np.arange(share.start, share.stop)
    return np.array(np.unravel_index(numbers, tuple(sizes), "F" if x_first else "C"))


def _blocks(ranks: int, divisions: Integers) -> Integers:
    """Return the number of blocks along each axis that gives the shortest cuts."""
    pairs = [(across, ranks // across) for across in range(1, ranks + 1) if ranks % across == 0]
    possible = np.array([pair for pair in pairs if (pair <= divisions).all()])
    cut_lengths = (possible - 1) @ divisions[::-1]
    return np.asarray(possible[np.argmin(cut_lengths)])


def _destinations(
    places: Integers, offsets: Integers, divisions: Integers, blocks: Integers
) -> "dolfinx.cpp.graph.AdjacencyList_int32":
    """List for each cell its owner, and then the other ranks that own a cell across a facet."""
    # A division's owner is the sum of one term for each axis. Each band lists that term, and
    # repeats its first and last entry for the places beyond the square.
    bands = []
    for stride, count, parts in zip((1, blocks[0]), divisions, blocks, strict=True):
        padded = np.arange(-1, count + 1).clip(0, count - 1)
        bands.append(stride * (padded * parts // count))
    terms = [band[place + 1] for band, place in zip(bands, places, strict=True)]

    ranks = np.full((places.shape[1], len(offsets), _MOST_DESTINATIONS), -1, np.int32)
    ranks[:, :, 0] = (terms[0] + terms[1])[:, None]
    for axis, side in np.ndindex(2, 2):
        beyond = bands[axis][places[axis] + 2 * side]
        neighbours = beyond + terms[1 - axis]
        at_cut = np.flatnonzero(beyond != terms[axis])
        corners_on_side = (offsets[:, axis] == side).sum(axis=1)
        for cell in np.flatnonzero(corners_on_side == 2):
            ranks[at_cut, cell, 1 + 2 * axis + side] = neighbours[at_cut]

    is_named = ranks.reshape(-1, _MOST_DESTINATIONS) >= 0
    ends = np.cumsum(np.append(0, is_named.sum(axis=1)), dtype=np.int32)
    return dolfinx.cpp.graph.AdjacencyList_int32(ranks[ranks >= 0], ends)
