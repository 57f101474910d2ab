"""Generated meshes: intervals, rectangles and boxes."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache

import dolfinx
import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError, require_count, require_range, suggestion
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.domains.blocks import square_in_blocks
from inverse_fem.fem.domains.grading import division_counts, graded_nodes
from inverse_fem.fem.domains.tagged import Indices, TaggedMesh, cell_partitioner, connect_facets

MAX_BOX_CELLS = 2_000_000_000
"""A box has at most this many cells."""

# These are the names of the boundary regions 1 to 6.
_SIDES = ("left", "right", "bottom", "top", "front", "back")
# Each cell type means one shape in 2D, and another in 3D.
_BOX_CELLS = {"simplex": ("triangle", "tetrahedron"), "tensor": ("quadrilateral", "hexahedron")}


def box_mesh(
    comm: MPI.Comm,
    cells_per_side: Sequence[int],
    size: Sequence[float] | None = None,
    cell_type: str = "simplex",
    spacing: str = "uniform",
    *,
    origin: float | Sequence[float] = 0.0,
    grading: float | Sequence[float] = 1.0,
    layers: Mapping[str, float] | None = None,
) -> TaggedMesh:
    """Mesh an interval, a rectangle or a box. Collective.

    Its sides are the regions 1 to 6: left and right in x, bottom and top in y, front and back in
    z. The first of each pair has the lower coordinate.

    Args:
        comm: The ranks that share the mesh.
        cells_per_side: The divisions along each of one to three axes.
        size: The length along each axis; 1 by default.
        cell_type: ``simplex`` or ``tensor`` (quadrilaterals and hexahedra).
        spacing: ``uniform``, or ``chebyshev`` for nodes at (1 − cos(πi/n))/2 of each length.
        origin: The corner with the lowest coordinates.
        grading: About how many times longer the last cell is than the first, along each axis.
        layers: The name and thickness of each region along the last axis, from the origin on.
            They set that axis's length, and may add cells so that none straddles two layers.

    Returns:
        The DOLFINx ``mesh`` with its regions, and the measures ``dx`` and ``ds`` on them.

    Example:
        ```python
        domain = ifem.box_mesh(MPI.COMM_WORLD, [8, 4], size=[2.0, 1.0])
        left_facets = domain.facets("left")
        ```
    """
    dim = len(cells_per_side)
    lengths = [1.0] * dim if size is None else list(size)
    _check_box(cells_per_side, lengths, cell_type, spacing)
    stretches = [[length] for length in lengths]
    if layers:
        stretches[-1] = list(layers.values())
    corner = _for_each_axis("origin", origin, dim)
    ratios = _for_each_axis("grading", grading, dim)
    axes = [
        _axis_nodes(corner[axis], stretches[axis], int(count), ratios[axis], spacing)
        for axis, count in enumerate(cells_per_side)
    ]
    domain = _grid_mesh(comm, axes, cell_type)
    return _with_layers(domain, corner[-1], layers) if layers else domain


def _with_layers(domain: TaggedMesh, start: float, layers: Mapping[str, float]) -> TaggedMesh:
    """Return the mesh with a region of cells for each layer along its last axis."""
    dim = domain.dim
    levels = start + np.cumsum([0.0, *layers.values()])

    def layer(index: int) -> Callable[[Vector], NDArray[np.bool_]]:
        return lambda x: (levels[index] < x[dim - 1]) & (x[dim - 1] < levels[index + 1])

    return domain.with_regions(dim, {name: layer(index) for index, name in enumerate(layers)})


def _grid_mesh(comm: MPI.Comm, axes: Sequence[Vector], cell_type: str) -> TaggedMesh:
    """Return the box with the given nodes along each axis."""
    dim = len(axes)
    counts = [len(nodes) - 1 for nodes in axes]
    partitioner = cell_partitioner() if comm.size > 1 else None
    if dim == 1:
        mesh = dolfinx.mesh.create_interval(comm, counts[0], [0.0, 1.0], partitioner=partitioner)
    elif dim == 2 and 1 < comm.size <= max(counts):
        mesh = square_in_blocks(comm, counts, _BOX_CELLS[cell_type][0])
    else:
        create = dolfinx.mesh.create_rectangle if dim == 2 else dolfinx.mesh.create_box
        kind = dolfinx.mesh.CellType[_BOX_CELLS[cell_type][dim - 2]]
        mesh = create(comm, [np.zeros(dim), np.ones(dim)], counts, kind, partitioner=partitioner)

    # Sides are known by their points, not by coordinates, so that the mesh may be moved.
    on_side = []
    for axis, nodes in enumerate(axes):
        index = np.rint(mesh.geometry.x[:, axis] * counts[axis]).astype(int)
        mesh.geometry.x[:, axis] = nodes[index]
        on_side += [index == 0, index == counts[axis]]

    @cache
    def sides(_facet_dim: int) -> dict[int, Indices]:
        connect_facets(mesh)
        facets = dolfinx.mesh.exterior_facet_indices(mesh.topology)
        points = dolfinx.mesh.entities_to_geometry(mesh, dim - 1, facets)
        return {tag: facets[on[points].all(axis=1)] for tag, on in enumerate(on_side, start=1)}

    names = {name: index + 1 for index, name in enumerate(_SIDES[: 2 * dim])}
    numbers = {dim: (), dim - 1: tuple(names.values())}
    return TaggedMesh(mesh, numbers, {dim: {}, dim - 1: names}, sides)


def _axis_nodes(
    start: float, stretches: Sequence[float], count: int, grading: float, spacing: str
) -> Vector:
    """Return the nodes of one axis, which include both ends of every stretch."""
    require_range("the origin of the box", start, -math.inf)
    require_range("the grading", grading)
    for length in stretches:
        require_range("the thickness of a layer", length)
    if spacing == "chebyshev":
        if grading != 1 or len(stretches) > 1:
            raise InputError("a box with Chebyshev spacing cannot have grading or layers")
        return start + stretches[0] * (1 - np.cos(np.pi * np.linspace(0, 1, count + 1))) / 2

    marks = start + np.cumsum([0.0, *stretches])
    _require_distinct(marks)
    nodes = graded_nodes(marks, division_counts(marks, count, grading), grading)
    _require_distinct(nodes)
    return nodes


def _require_distinct(nodes: Vector) -> None:
    if not (np.diff(nodes) > 0).all():
        raise InputError("the box has cells too small to tell their corners apart")


def _for_each_axis(name: str, value: float | Sequence[float], dim: int) -> list[float]:
    if np.size(value) not in (1, dim):
        raise InputError(f"the {name} of a box needs 1 or {dim} numbers, not {np.size(value)}")
    return list(np.broadcast_to(value, dim).tolist())


def _check_box(
    counts: Sequence[int], lengths: Sequence[float], cell_type: str, spacing: str
) -> None:
    if not 1 <= len(counts) <= 3:
        raise InputError(f"a box has one, two or three dimensions, not {len(counts)}")
    if len(lengths) != len(counts):
        raise InputError(f"the size of a box needs {len(counts)} lengths, not {len(lengths)}")
    for count, length in zip(counts, lengths, strict=True):
        require_count("the number of cells per side", count)
        require_range("the size of the box", length)
    for word, known in [(cell_type, list(_BOX_CELLS)), (spacing, ["uniform", "chebyshev"])]:
        if word not in known:
            raise InputError(f"a box cannot be '{word}'; {suggestion(word, known)}")
    per_division = math.factorial(len(counts)) if cell_type == "simplex" else 1
    total = per_division * math.prod(map(int, counts))
    if total > MAX_BOX_CELLS:
        raise InputError(f"a box of {total:,} cells is beyond the limit of {MAX_BOX_CELLS:,}")
