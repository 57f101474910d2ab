"""How far the flat facets of a mesh lie from the curved surface through its nodes.

A refined mesh keeps its flat facets, so no finer solution shows this error. The surface's normal at
a node is the mean of the facets' normals there. Where the normals at the ends of an edge e differ
by Δn, the surface lies Δn · e / 8 above the edge's middle, as a parabola does.
"""

import dolfinx
import numpy as np
import scipy
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from inverse_fem.core.spaces import Vector
from inverse_fem.fem.domains.tagged import connect_facets

_CREASE = np.radians(55.0)
"""Facets whose normals differ by more than this angle meet in a true edge of the body."""

_AROUND = {2: [0, 1], 3: [0, 1, 2], 4: [0, 1, 3, 2]}
"""This order goes around a facet with so many corners."""


def share_cut_off(mesh: Mesh) -> float:
    """Estimate the share of a body's volume that flat facets leave out or add. Collective.

    It is 0 for a mesh with curved cells, and for a line or a shell.
    """
    dim = mesh.topology.dim
    is_curved = mesh.ufl_domain().ufl_coordinate_element().degree > 1
    if is_curved or dim == 1 or dim != mesh.geometry.dim:
        return 0.0
    nodes, corners, outwards = _surface(mesh)
    if dim == 2:
        areas = np.cross(corners[:, 1] - corners[:, 0], [0.0, 0.0, 1.0])
    else:
        areas = np.cross(corners[:, 2] - corners[:, 0], corners[:, -1] - corners[:, 1]) / 2
    areas *= np.sign(np.sum(areas * outwards, axis=1))[:, None]
    volume = np.sum(areas * (corners.mean(axis=1) - corners[0, 0])) / dim

    edges = corners - np.roll(corners, 1, axis=1)
    along = edges / np.linalg.norm(edges, axis=2, keepdims=True)
    cosines = -np.sum(along * np.roll(along, -1, axis=1), axis=2)
    angles = np.arccos(cosines) if dim == 3 else np.ones(nodes.shape)
    normals = _normals_at_corners(nodes, areas, angles)
    turns = normals - np.roll(normals, 1, axis=1)
    # For each kind of facet, the mean height is a third of the sum of those around it.
    heights = np.sum(turns * edges, axis=(1, 2)) / 8 / 3
    return float(np.abs(heights) @ np.linalg.norm(areas, axis=1) / volume)


def _surface(mesh: Mesh) -> tuple[NDArray[np.int64], Vector, Vector]:
    """Return each outer facet's nodes, their places, and a vector that points out. Collective."""
    dim = mesh.topology.dim
    connect_facets(mesh)
    mesh.topology.create_entity_permutations()
    facets = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    nodes = dolfinx.mesh.entities_to_geometry(mesh, dim - 1, facets)
    nodes = nodes[:, _AROUND[nodes.shape[1]]]
    corners = mesh.geometry.x[nodes]
    links = mesh.topology.connectivity(dim - 1, dim)
    centres = dolfinx.mesh.compute_midpoints(mesh, dim, links.array[links.offsets[facets]])
    numbers = mesh.geometry.input_global_indices[nodes]
    return (
        np.concatenate(mesh.comm.allgather(numbers)),
        np.concatenate(mesh.comm.allgather(corners)),
        np.concatenate(mesh.comm.allgather(corners.mean(axis=1) - centres)),
    )


def _normals_at_corners(nodes: NDArray[np.int64], areas: Vector, angles: Vector) -> Vector:
    """Return the mean normal at each facet's corners, weighted by angles, and within creases."""
    facets = np.repeat(np.arange(len(nodes)), nodes.shape[1])
    at_node = scipy.sparse.csr_array((np.ones(nodes.size), (np.arange(nodes.size), nodes.ravel())))
    corner, other = (at_node @ at_node.T).nonzero()
    flat = (areas / np.linalg.norm(areas, axis=1, keepdims=True))[facets]
    is_smooth = np.sum(flat[corner] * flat[other], axis=1) > np.cos(_CREASE)
    sums = np.zeros_like(flat)
    np.add.at(sums, corner[is_smooth], (angles.reshape(-1, 1) * flat)[other[is_smooth]])
    return np.reshape(sums / np.linalg.norm(sums, axis=1, keepdims=True), (*nodes.shape, 3))
