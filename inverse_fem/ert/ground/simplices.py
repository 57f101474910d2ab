"""Meshes of triangles or tetrahedra as plain arrays, which are refined by splitting edges.

Every cell splits its marked edges from the longest to the shortest. Neighbours therefore divide
their common face alike, and the mesh stays conforming. With the rule that a cell which is split at
all splits its longest edge, this is the bisection of Rivara (1984), which keeps the cells' shape.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from inverse_fem.ert.ground.meshed import Floats, Integers

type Mask = NDArray[np.bool_]

_KEY = 2**31
"""An edge's key is this times its lower vertex, plus its higher one."""


@dataclass(frozen=True, eq=False)
class Simplices:
    """These are triangles or tetrahedra, each of which remembers the cell that it was cut from.

    Attributes:
        points: The vertices. Splitting appends new ones, and keeps the numbers of the old.
        cells: The vertices of each cell.
        parents: For each cell, the one that held it when the mesh was made by `of`.
    """

    points: Floats
    cells: Integers
    parents: Integers

    @classmethod
    def of(cls, points: Floats, cells: Integers) -> "Simplices":
        """Return a mesh in which each cell is its own parent."""
        return cls(points, cells.astype(np.int64), np.arange(len(cells)))

    @property
    def centres(self) -> Floats:
        """Return the centre of each cell."""
        return np.asarray(self.points[self.cells].mean(axis=1))

    @property
    def edges(self) -> Integers:
        """Return the two vertices of each edge, from the shortest edge to the longest."""
        return self._edge_table[0]

    @property
    def cell_edges(self) -> Integers:
        """Return each cell's edges, as rows of `edges`."""
        return self._edge_table[1]

    @property
    def diameters(self) -> Floats:
        """Return the length of each cell's longest edge."""
        ends = self.points[self.edges[self.cell_edges.max(axis=1)]]
        return np.asarray(np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1))

    def bisected(self, chosen: Mask) -> "Simplices":
        """Return the mesh with some cells halved, and as many others as keep it conforming."""
        marked = np.zeros(len(self.edges), dtype=bool)
        longest = self.cell_edges.max(axis=1)
        while not marked[longest[chosen]].all():
            marked[longest[chosen]] = True
            chosen = marked[self.cell_edges].any(axis=1)
        return self.split(marked, self.points[self.edges[marked]].mean(axis=1))

    def split(self, marked: Mask, new_points: Floats) -> "Simplices":
        """Return the mesh with a new vertex on each marked edge."""
        if not marked.any():
            return self
        keys = edge_keys(self.edges[marked])
        by_key = np.argsort(keys)
        pairs = _corner_pairs(self.cells)
        cells = self.cells
        parents = self.parents
        finished_cells = []
        finished_parents = []
        while len(cells):
            wanted = edge_keys(cells[:, pairs])
            found = by_key[np.searchsorted(keys, wanted, sorter=by_key) % len(keys)]
            rank = np.where(keys[found] == wanted, found, -1)
            whole = rank.max(axis=1) < 0
            finished_cells.append(cells[whole])
            finished_parents.append(parents[whole])

            rank = rank[~whole]
            middle = len(self.points) + rank.max(axis=1)
            ends = pairs[rank.argmax(axis=1)]
            cells = np.tile(cells[~whole], (2, 1))
            cells[np.arange(len(cells)), ends.T.ravel()] = np.tile(middle, 2)
            parents = np.tile(parents[~whole], 2)
        points = np.vstack([self.points, new_points])
        return Simplices(points, np.vstack(finished_cells), np.concatenate(finished_parents))

    def moved_with(self, original: "Simplices", new_points: Floats) -> "Simplices":
        """Return the mesh as it lies once the vertices of the mesh of its parents have moved."""
        parent_of_point = np.zeros(len(self.points), dtype=np.int64)
        parent_of_point[self.cells] = self.parents[:, None]
        added = slice(len(new_points), None)
        vertices = original.cells[parent_of_point[added]]
        old = original.points[vertices]
        new = new_points[vertices]
        offsets = (self.points[added] - old[:, 0])[:, :, None]
        shares = np.linalg.solve((old[:, 1:] - old[:, :1]).mT, offsets)
        moved = new[:, 0] + (shares * (new[:, 1:] - new[:, :1])).sum(axis=1)
        return Simplices(np.vstack([new_points, moved]), self.cells, self.parents)

    def boundary(self) -> tuple[Integers, Integers]:
        """Return the vertices of each facet on the boundary, and the cell that it belongs to."""
        count = self.cells.shape[1]
        sides = list(combinations(range(count), count - 1))
        facets = np.sort(self.cells[:, sides].reshape(-1, count - 1), axis=1)
        order = np.lexsort(facets.T)
        repeated = (np.diff(facets[order], axis=0) == 0).all(axis=1)
        single = order[~(np.append(repeated, False) | np.append(False, repeated))]
        return facets[single], single // count

    @cached_property
    def _edge_table(self) -> tuple[Integers, Integers]:
        all_keys = edge_keys(self.cells[:, _corner_pairs(self.cells)])
        keys, edge_of = np.unique(all_keys, return_inverse=True)
        edges = np.column_stack(np.divmod(keys, _KEY))
        lengths = np.linalg.norm(self.points[edges[:, 1]] - self.points[edges[:, 0]], axis=1)
        order = np.argsort(lengths, kind="stable")
        return edges[order], np.argsort(order)[edge_of].reshape(all_keys.shape)


def edge_keys(edges: Integers) -> Integers:
    """Return one number for each pair of vertices, whichever of the two comes first."""
    return np.asarray(edges.min(axis=-1) * _KEY + edges.max(axis=-1))


def _corner_pairs(cells: Integers) -> Integers:
    return np.array(list(combinations(range(cells.shape[1]), 2)))
