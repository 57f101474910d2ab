"""The refinement of a mesh at the electrodes, and the moves that put a vertex on each."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from inverse_fem.core.errors import InputError
from inverse_fem.ert.ground.meshed import Floats, Integers, signed_volumes
from inverse_fem.ert.ground.simplices import Mask, Simplices

_LEAST_VOLUME = 0.35
"""A move of a vertex must leave every cell this share of its volume."""

_ATTEMPTS = 30
"""The cells around an electrode are bisected at most this often to make room for a move."""


def refined_at(mesh: Simplices, vertices: Integers, diameters: Floats, growth: float) -> Simplices:
    """Return the mesh with cells of given diameters at some vertices, which grow from there."""
    tree = KDTree(mesh.points[vertices])
    while True:
        distances, nearest = tree.query(mesh.centres)
        distances[np.isin(mesh.cells, vertices).any(axis=1)] = 0
        too_large = mesh.diameters > np.maximum(diameters[nearest], growth * distances)
        if not too_large.any():
            return mesh
        mesh = mesh.bisected(too_large)


def with_vertices_at(
    mesh: Simplices, electrodes: Floats, buried: Mask
) -> tuple[Simplices, Integers]:
    """Return the mesh with its nearest vertex moved to each electrode, and those vertices.

    A vertex of the boundary goes to an electrode on the surface, and an inner one to a buried
    electrode. Where that would squash a cell, the mesh is refined first.
    """
    for _ in range(_ATTEMPTS):
        outer = np.zeros(len(mesh.points), dtype=bool)
        outer[mesh.boundary()[0]] = True
        used = np.bincount(mesh.cells.ravel(), minlength=len(outer)) > 0
        vertices = np.zeros(len(electrodes), dtype=np.int64)
        for chosen, allowed in ((buried, used & ~outer), (~buried, outer)):
            candidates = np.flatnonzero(allowed if allowed.any() else used)
            vertices[chosen] = candidates[
                KDTree(mesh.points[candidates]).query(electrodes[chosen])[1]
            ]

        moved = mesh.points.copy()
        moved[vertices] = electrodes
        around = mesh.cells[np.isin(mesh.cells, vertices).any(axis=1)]
        shares = signed_volumes(moved[around]) / signed_volumes(mesh.points[around])
        shared = vertices[(moved[vertices] != electrodes).any(axis=1)]
        failed = np.isin(vertices, around[shares < _LEAST_VOLUME]) | np.isin(vertices, shared)
        if not failed.any():
            return replace(mesh, points=moved), vertices
        distances = KDTree(electrodes[failed]).query(mesh.centres)[0]
        mesh = mesh.bisected(distances < 0.6 * mesh.diameters)
    raise InputError(
        f"the mesh cannot take a vertex at electrode {np.flatnonzero(failed)[0] + 1}; check that "
        "it is in the ground, and not all but at the place of another"
    )
