"""The smooth surfaces that a mesh's flat facets stand for.

A meshed circle is a polygon, and cutting its sides leaves it one. Here each edge of such a surface
becomes a parabola that follows the normals at its ends (Boubekeur and Alexa, ACM Trans. Graph. 27,
2008). The normals' weights are exact on a circle or a sphere (Max, J. Graph. Tools 4, 1999).
"""

from collections.abc import Sequence

import basix
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from inverse_fem.core.spaces import Vector

type Rows = NDArray[np.int64]

_CREASE = np.radians(40)
"""Facets that meet at a larger angle make a corner, so an octagon stays one."""

_LEAST_BEND = 1e-3
"""A facet is flat if the normal at any of its corners is within this angle of its own."""


class Curving:
    """This bends the edges on the borders of some regions, and the cells that have those edges.

    Args:
        points: The coordinates of the mesh's points.
        regions: The cells of each region, with their points in Basix's order.
        cell_type: The name of the cells' shape.
    """

    def __init__(self, points: Vector, regions: Sequence[Rows], cell_type: str) -> None:
        self._cell = basix.CellType[cell_type]
        self._point_count = len(points)
        found = [_bulges(points, cells, self._cell) for cells in regions]
        keys = self._keys(np.concatenate([edges for edges, _ in found]))
        bulges = np.concatenate([bulges for _, bulges in found])

        # An edge between a curved and a flat face, as at a cylinder's end, follows the curved one.
        order = np.argsort(-np.linalg.norm(bulges, axis=1), kind="stable")
        self._edges, first = np.unique(keys[order], return_index=True)
        self._bulges = bulges[order[first]]

    def moves(self, cells: Rows, shares: Vector) -> Vector:
        """Return how far some points move, given a cell of each and its corners' shares in it."""
        moves = np.zeros((len(cells), self._bulges.shape[1]))
        for start, end in basix.topology(self._cell)[1]:
            keys = self._keys(cells[:, [start, end]])
            is_bent = np.isin(keys, self._edges)
            weights = 4 * shares[:, start] * shares[:, end]
            if cells.shape[1] > moves.shape[1] + 1:  # The bulge fades linearly across a brick.
                weights /= np.maximum(shares[:, start] + shares[:, end], np.finfo(float).tiny)
            bulges = self._bulges[np.searchsorted(self._edges, keys[is_bent])]
            moves[is_bent] += weights[is_bent, None] * bulges
        return moves

    def _keys(self, edges: Rows) -> Rows:
        """Return a number for each edge, which is the same in both of its directions."""
        return np.asarray(edges.min(axis=1) * self._point_count + edges.max(axis=1))


def _bulges(points: Vector, cells: Rows, cell: basix.CellType) -> tuple[Rows, Vector]:
    """Return the edges of the curved facets around some cells, and how far their middles move."""
    sides = np.array(basix.topology(cell)[-2])
    facets = cells[:, sides].reshape(-1, sides.shape[1])
    _, first, counts = np.unique(np.sort(facets), axis=0, return_index=True, return_counts=True)
    outer = first[counts == 1]
    facets = facets[outer]
    if facets.shape[1] == 4:
        facets = facets[:, [0, 1, 3, 2]]  # These go round the facet.
    corners = points[facets]
    outwards = corners.mean(axis=1) - points[cells[outer // len(sides)]].mean(axis=1)

    weighted = _weighted_normals(corners, outwards)
    normals = _smoothed(facets, weighted)
    is_curved = np.linalg.norm(normals - _unit(weighted), axis=2).min(axis=1) > _LEAST_BEND

    edges = np.stack([facets, np.roll(facets, -1, axis=1)], axis=2)
    chords = np.roll(corners, -1, axis=1) - corners
    at_start, at_end = (
        np.sum(chords * normal, axis=2, keepdims=True) * normal
        for normal in (normals, np.roll(normals, -1, axis=1))
    )
    bulges = (at_end - at_start) / 8
    return edges[is_curved].reshape(-1, 2), bulges[is_curved].reshape(-1, points.shape[1])


def _weighted_normals(corners: Vector, outwards: Vector) -> Vector:
    """Return each facet's outward normal at each corner, with its weight there as its length."""
    ahead = np.roll(corners, -1, axis=1) - corners
    ahead /= np.sum(ahead**2, axis=2, keepdims=True)
    if corners.shape[2] == 2:
        normals = ahead[:, :, ::-1] * [1, -1]
    else:
        normals = np.cross(ahead, np.roll(ahead, 1, axis=1))
    return np.asarray(normals * np.sign(np.einsum("fcx,fx->fc", normals, outwards))[:, :, None])


def _smoothed(facets: Rows, weighted: Vector) -> Vector:
    """Return the mean normal at each facet's corners, over the facets on its side of any crease."""
    normals = weighted.reshape(facets.size, -1)
    at_point = sparse.csr_array((np.ones(facets.size), (np.arange(facets.size), facets.ravel())))
    corners, neighbours = (at_point @ at_point.T).nonzero()
    directions = _unit(normals)
    is_smooth = np.sum(directions[corners] * directions[neighbours], axis=1) > np.cos(_CREASE)
    sums = np.zeros_like(normals)
    np.add.at(sums, corners[is_smooth], normals[neighbours[is_smooth]])
    return _unit(sums).reshape(weighted.shape)


def _unit(vectors: Vector) -> Vector:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))
