"""The boundary of the forward mesh: the far facets, which let current out, and the surface."""

from dataclasses import dataclass

import basix
import numpy as np
from dolfinx import fem
from dolfinx.mesh import exterior_facet_indices
from numpy.typing import NDArray
from scipy import sparse

from inverse_fem.core.spaces import Vector
from inverse_fem.ert.ground.meshed import FAR, Ground, corners_of

_SAME_POINT = 1e-6
"""A point this share of a facet's size from its corner is that corner."""

_QUADRATURE_DEGREE = {2: 7, 3: 4}
"""Integrals over facets are exact for this degree. The key is the mesh's dimension."""


@dataclass(frozen=True)
class Facets:
    """These are some facets of the boundary.

    Attributes:
        cells: The cell of each.
        opposite: The corner of that cell which is not on the facet.
        corners: The corners of each facet, indexed by facet, corner and axis.
        normals: The outward normals, whose lengths are the facets' measures.
    """

    cells: NDArray[np.intp]
    opposite: NDArray[np.intp]
    corners: Vector
    normals: Vector

    def quadrature(self, space: fem.FunctionSpace) -> tuple[Vector, sparse.csr_array]:
        """Return points on the facets, and the matrix from a field to its weighted values there.

        The points are indexed by facet, point and axis. Each facet's weights add up to 1.
        """
        count, dim, _ = self.corners.shape
        shape = basix.CellType.interval if dim == 2 else basix.CellType.triangle
        places, weights = basix.make_quadrature(shape, _QUADRATURE_DEGREE[dim])
        shares = np.column_stack([1 - places.sum(axis=1), places])
        element = space.element.basix_element
        reference = shares @ basix.geometry(element.cell_type)[_other_corners(dim)]
        tables = np.array([element.tabulate(0, side)[0, :, :, 0] for side in reference])

        values = tables[self.opposite] * (weights / weights.sum())[:, None]
        dofs = np.broadcast_to(space.dofmap.list[self.cells][:, None], values.shape)
        starts = np.arange(0, values.size + 1, values.shape[2])
        size = (count * len(weights), space.dofmap.index_map.size_local)
        matrix = sparse.csr_array((values.ravel(), dofs.ravel(), starts), shape=size)
        return shares @ self.corners, matrix


def far_and_surface(ground: Ground) -> tuple[Facets, Facets]:
    """Return the facets where the mesh cuts the ground off, and the rest of its boundary."""
    topology = ground.mesh.topology
    topology.create_connectivity(ground.dim - 1, ground.dim)
    boundary = exterior_facet_indices(topology)
    is_far = np.isin(boundary, ground.domain.facets(FAR))
    return _facets(ground, boundary[is_far]), _facets(ground, boundary[~is_far])


def _facets(ground: Ground, facets: NDArray[np.int32]) -> Facets:
    dim = ground.dim
    topology = ground.mesh.topology
    topology.create_connectivity(dim, dim - 1)
    to_cells = topology.connectivity(dim - 1, dim)
    cells = to_cells.array[to_cells.offsets[facets]].astype(np.intp)
    of_cells = topology.connectivity(dim, dim - 1).array.reshape(-1, dim + 1)
    # Facet i of a triangle or a tetrahedron is opposite its corner i.
    opposite = (of_cells[cells] == facets[:, None]).argmax(axis=1)

    cell_corners = corners_of(ground.mesh)[cells]
    each_facet = np.arange(len(cells))
    corners = cell_corners[each_facet[:, None], _other_corners(dim)[opposite]]
    edges = corners[:, 1:] - corners[:, :1]
    normals = edges[:, 0, ::-1] * [1, -1] if dim == 2 else np.cross(edges[:, 0], edges[:, 1]) / 2
    outward = corners[:, 0] - cell_corners[each_facet, opposite]
    normals *= np.sign(np.sum(normals * outward, axis=1))[:, None]
    return Facets(cells, opposite, corners, normals)


def _other_corners(dim: int) -> NDArray[np.intp]:
    """Return, for each corner of a simplex, the other corners."""
    return np.array([np.delete(np.arange(dim + 1), corner) for corner in range(dim + 1)])


def solid_angles(facets: Facets, points: Vector) -> Vector:
    """Return the solid angle that the facets fill around each point, as seen from inside.

    Under a line, a facet is a strip without ends. A facet through the point fills nothing.
    """
    angles = np.empty(len(points))
    for index, point in enumerate(points):
        rays = facets.corners - point
        volumes = np.sum(rays[:, 0] * facets.normals, axis=1)
        lengths = np.linalg.norm(rays, axis=2)
        dots = np.sum(np.roll(rays, 1, axis=1) * np.roll(rays, -1, axis=1), axis=2)
        if len(point) == 2:
            halves = np.arctan2(volumes, np.sum(rays[:, 0] * rays[:, 1], axis=1))
        else:  # This is the formula of van Oosterom and Strackee.
            halves = np.arctan2(2 * volumes, lengths.prod(axis=1) + np.sum(lengths * dots, axis=1))
        touches = lengths.min(axis=1) <= _SAME_POINT * lengths.max(axis=1)
        angles[index] = 2 * halves[~touches].sum()
    return angles
