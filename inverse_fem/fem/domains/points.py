"""Locating points in a distributed mesh, and evaluating basis functions there."""

import numpy as np
from dolfinx import fem, geometry
from dolfinx.mesh import Mesh
from mpi4py import MPI
from numpy.typing import NDArray
from scipy import sparse

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.solvers.matrices import owned_size

_NOWHERE = np.iinfo(np.int64).max


def extent(mesh: Mesh) -> tuple[Vector, Vector]:
    """The corners of the mesh's bounding box. Collective."""
    points = mesh.geometry.x[:, : mesh.geometry.dim]
    corners = np.array([-points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)])
    mesh.comm.Allreduce(MPI.IN_PLACE, corners, MPI.MAX)
    return -corners[0], corners[1]


def diameter(mesh: Mesh) -> float:
    """The longest side of the mesh's bounding box. Collective."""
    low, high = extent(mesh)
    return float((high - low).max())


def locate(mesh: Mesh, points: Vector, reach: float) -> NDArray[np.int32]:
    """For each point its cell on the one rank that takes it, and −1 on the others. Collective.

    A point goes to the nearest cell within ``reach``, and on a border to the first in the mesh
    file's order. So it is counted once, in the same cell for any partition.
    """
    dim, nodes = mesh.topology.dim, mesh.geometry.x
    cell_nodes = mesh.geometry.dofmaps[0][: mesh.topology.index_map(dim).size_local]
    padded = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    found = np.full(len(points), -1, dtype=np.int32)
    scores = np.full(len(points), _NOWHERE)
    cells = _cells_near(nodes, cell_nodes, padded, reach)
    if len(cells):
        tree = geometry.bb_tree(mesh, dim, padding=reach, entities=cells)
        candidates = geometry.compute_collisions_points(tree, padded)
        original = np.asarray(mesh.topology.original_cell_index)
        for index, point in enumerate(padded):
            for cell in candidates.links(index):
                gap = geometry.compute_distance_gjk(point[None], nodes[cell_nodes[cell]])
                distance = np.linalg.norm(gap) / reach
                score = (int(4096 * distance) << 48) + original[cell] if distance <= 1 else _NOWHERE
                if score < scores[index]:
                    found[index], scores[index] = cell, score
    best = scores.copy()
    mesh.comm.Allreduce(MPI.IN_PLACE, best, MPI.MIN)
    if len(lost := np.flatnonzero(best == _NOWHERE)):
        low, high = extent(mesh)
        box = " × ".join(f"[{a:.4g}, {b:.4g}]" for a, b in zip(low, high, strict=True))
        where = ", ".join(f"{coordinate:g}" for coordinate in points[lost[0]])
        others = f" (as are {len(lost) - 1} more)" if len(lost) > 1 else ""
        raise OutsideMeshError(
            int(lost[0]), f"at ({where}) is outside the mesh{others}, which spans {box}"
        )
    return np.where(scores == best, found, -1).astype(np.int32)


class OutsideMeshError(InputError):
    """A sensor is in no cell. ``index`` counts from 0."""

    def __init__(self, index: int, complaint: str) -> None:
        super().__init__(f"sensor {index + 1} {complaint}")
        self.index, self.complaint = index, complaint


def _cells_near(
    nodes: Vector, cell_nodes: NDArray[np.int32], points: Vector, reach: float
) -> NDArray[np.int32]:
    """Cells that span some point's coordinate on each axis. A tree of all cells takes longer."""
    cells = np.arange(len(cell_nodes), dtype=np.int32)
    for axis in range(3):
        marks = np.sort(points[:, axis])
        below = np.searchsorted(marks, nodes[:, axis] - reach, side="left").astype(np.int32)
        up_to = np.searchsorted(marks, nodes[:, axis] + reach, side="right").astype(np.int32)
        corners = cell_nodes[cells].T
        first = np.minimum.reduce([below[corner] for corner in corners])
        cells = cells[first < np.maximum.reduce([up_to[corner] for corner in corners])]
    return cells


def scalar_parts(space: fem.FunctionSpace) -> list[fem.FunctionSpace]:
    """The scalar subspaces of a vector or mixed space, in order."""
    if not space.num_sub_spaces:
        return [space]
    return [part for i in range(space.num_sub_spaces) for part in scalar_parts(space.sub(i))]


def evaluation_matrix(
    space: fem.FunctionSpace, parts: list[fem.FunctionSpace], points: Vector, reach: float
) -> sparse.csr_array:
    """The owned columns of the matrix that gives each scalar part at each point. Collective."""
    mesh = space.mesh
    if any(p.value_shape or not p.element.interpolation_ident for p in parts):
        raise InputError("point sensors need Lagrange elements, continuous or not")
    cells = locate(mesh, points, reach)
    rows, dofs, values = [np.zeros(0, int)], [np.zeros(0, np.int32)], [np.zeros(0)]
    for index in np.flatnonzero(cells >= 0):
        corners = mesh.geometry.x[mesh.geometry.dofmaps[0][cells[index]], : mesh.geometry.dim]
        reference = mesh.geometry.cmaps[0].pull_back(points[[index]], corners)
        for number, part in enumerate(parts):
            values.append(part.element.basix_element.tabulate(0, reference).ravel())
            dofs.append(part.dofmap.cell_dofs(cells[index]))
            rows.append(np.full(len(dofs[-1]), index * len(parts) + number))
    index_map, block = space.dofmap.index_map, space.dofmap.index_map_bs
    nodes, within = np.divmod(np.concatenate(dofs), block)
    columns = index_map.local_to_global(nodes.astype(np.int32)) * block + within
    triplets = mesh.comm.allgather((np.concatenate(rows), columns, np.concatenate(values)))
    row, column, value = (np.concatenate(each) for each in zip(*triplets, strict=True))
    column = column - index_map.local_range[0] * block
    mine = (column >= 0) & (column < owned_size(space))
    shape = (len(points) * len(parts), owned_size(space))
    return sparse.csr_array((value[mine], (row[mine], column[mine])), shape=shape)
