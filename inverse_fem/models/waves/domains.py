"""Meshes of round regions about the origin, which need no mesh generator."""

import math

import numpy as np
from mpi4py import MPI

from inverse_fem.core.errors import InputError, require_range
from inverse_fem.fem.domains.tagged import TaggedMesh, mesh_from_arrays

_MOST_CELLS = 2_000_000
"""A mesh with more cells than this is refused."""

_LEAST_SIDES = 12
"""A hole has at least this many sides."""


def pixels(comm: MPI.Comm, radius: float, cell_size: float, dimension: int) -> TaggedMesh:
    """Return the square cells that cover a disc or a ball about the origin. Collective."""
    require_range("the domain's radius", radius)
    require_range("cell_size", cell_size)
    half_count = max(math.ceil(radius / cell_size * (1 - 1e-9)), 1)
    _require_room((2 * half_count) ** dimension)
    shape = (2 * half_count + 1,) * dimension
    nodes = np.indices(shape).reshape(dimension, -1).T
    origins = nodes[(nodes < 2 * half_count).all(axis=1)]
    nearest = np.abs(origins - half_count + 0.5) - 0.5
    origins = origins[np.linalg.norm(nearest, axis=1) < half_count]

    corners = [[0, 0], [1, 0], [1, 1], [0, 1]]
    if dimension == 3:
        corners = [[*corner, level] for level in (0, 1) for corner in corners]
    cells = np.ravel_multi_index(tuple((origins[:, None] + np.array(corners)).T), shape).T
    points = radius * (nodes / half_count - 1)
    return mesh_from_arrays(
        comm, points, cells, "hexahedron" if dimension == 3 else "quadrilateral"
    )


def annulus(comm: MPI.Comm, hole: float, radius: float, cell_size: float) -> TaggedMesh:
    """Return a disc of quadrilaterals with a hole, whose wall is the region "hole". Collective.

    The hole is a polygon with the area of a circle of the radius ``hole``. Its sides, and the steps
    outwards, are no longer than ``cell_size``.
    """
    require_range("the hole's radius", hole)
    require_range("cell_size", cell_size)
    sides = max(math.ceil(2 * np.pi * hole / cell_size), _LEAST_SIDES)
    angle = 2 * np.pi / sides
    inner = hole * math.sqrt(angle / math.sin(angle))
    if not radius > inner:
        raise InputError("the hole must be smaller than the disc")
    steps = math.ceil((radius - inner) / cell_size)
    _require_room(sides * steps)

    angles = angle * np.arange(sides)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    points = np.vstack([size * circle for size in np.linspace(inner, radius, steps + 1)])
    wall = np.column_stack([np.arange(sides), np.roll(np.arange(sides), -1)])
    innermost = np.hstack([wall, wall[:, ::-1] + sides])
    cells = np.vstack([innermost + sides * step for step in range(steps)])
    tags = np.ones(sides, dtype=int)
    return mesh_from_arrays(
        comm, points, cells, "quadrilateral", facets=wall, facet_tags=tags, names={1: {"hole": 1}}
    )


def _require_room(cells: int) -> None:
    if cells > _MOST_CELLS:
        raise InputError(
            f"the domain is too many wavelengths or cells wide: it needs {cells:.2g} cells, and "
            f"the limit is {_MOST_CELLS:,}; are all its numbers in the same units?"
        )
