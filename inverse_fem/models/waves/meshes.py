"""The mesh and the degree of the waves: a grid for each frequency, or else the user's mesh."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from inverse_fem.core.errors import InputError
from inverse_fem.core.parallel import largest
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.domains.boxes import box_mesh
from inverse_fem.fem.domains.tagged import TaggedMesh, connect_facets
from inverse_fem.fem.reciprocity.products import Indices
from inverse_fem.fem.reciprocity.quadrature import WeightedMass
from inverse_fem.models.conditions import Dirichlet, Flux
from inverse_fem.models.waves.contrast import Contrast
from inverse_fem.models.waves.layer import Layer, layer_of
from inverse_fem.models.waves.surroundings import Surroundings, cell_sizes

GRID_DEGREE = {2: 4, 3: 3}
"""A grid's elements have this degree by default, in each dimension."""

_LEAST_DEGREE = {2: 3, 3: 2}
"""The elements on a user's mesh have at least this degree by default, in each dimension."""

_HIGHEST_DEGREE = {2: 5, 3: 3}
"""They have at most this degree by default."""

_WAVENUMBER_ERROR = 4e-4
"""Cells are so small that the discrete wavenumber is off by this share in the densest medium."""

_PHASE_ERROR = 0.02
"""They are also so small that a wave's phase is off by this many radians across the domain."""

_LEAST_CELLS = 4
"""A grid has at least this many cells along the domain's longest side."""

_ROUNDING = 1e-9
"""A count of cells is not rounded up for less than this."""

_MOST_NODES = {2: 2_000_000, 3: 150_000}
"""A grid with more nodes than this is refused, since its factors would fill the memory."""


@dataclass(frozen=True)
class Discretisation:
    """This is how the waves of one frequency or several are discretised.

    Attributes:
        surroundings: Their elements and forms.
        layer: The absorbing layer of their mesh.
        layer_nodes: How many nodes lie across that layer.
        mass: Their products at the contrast's points.
        cells: The cell that holds each of those points.
        in_layer: Whether each of those points is in a cell of the layer, and so does not count.
        dofs: The degrees of freedom in the cells that scatter.
    """

    surroundings: Surroundings
    layer: Layer
    layer_nodes: float
    mass: WeightedMass | None
    cells: Indices
    in_layer: np.ndarray
    dofs: Indices


def longest_cell(wavenumber: float, degree: int, width: float) -> float:
    """Return the size of cells that carry a wave across a width.

    The error of the discrete wavenumber is Ainsworth's (SIAM J. Numer. Anal. 42, 2004).
    """
    error = min(_WAVENUMBER_ERROR, _PHASE_ERROR / (wavenumber * width))
    factor = (math.factorial(degree) / math.factorial(2 * degree)) ** 2 / (4 * degree + 2)
    return float((error / factor) ** (0.5 / degree) / wavenumber)


def grid_cell(wavenumber: float, degree: int, width: float) -> float:
    """Return the size of the cells of a grid that is so wide."""
    return min(longest_cell(wavenumber, degree, width), width / _LEAST_CELLS)


def on_grid(
    box: Vector,
    contrast: Contrast,
    wavenumber: complex,
    degree: int,
    refinement: float,
    size: float,
) -> Discretisation:
    """Return a discretisation on a grid, which each rank holds whole.

    Args:
        box: The lowest and the highest corner of the domain.
        contrast: The medium's contrast.
        wavenumber: The background's wavenumber.
        degree: The degree of the elements.
        refinement: How many times finer than by default the grid is.
        size: The size of its cells before they are refined.
    """
    widths = box[1] - box[0]
    counts = np.ceil(refinement * np.ceil(widths / size - _ROUNDING)).astype(int)
    size = widths.max() / counts.max()
    extent = counts * size  # The cells are square, so the grid may be wider than the domain.

    # A finer grid also absorbs more, so that a comparison with it shows the layer's echo.
    layer = Layer(box.mean(axis=0), extent / 2, size, strength=math.sqrt(refinement))
    layer_cells = 1
    while degree * layer_cells < refinement * layer.needed_nodes(wavenumber):
        layer_cells += 1
        layer = replace(layer, thickness=layer_cells * size)

    counts += 2 * layer_cells
    _require_room(math.prod((degree * counts + 1).tolist()), len(counts))
    lengths = counts * size
    corner = layer.centre - lengths / 2
    grid = box_mesh(MPI.COMM_SELF, counts.tolist(), lengths, "tensor", origin=corner)
    surroundings = Surroundings(grid, degree, ())
    cells, places = _located(grid, corner, size, counts, contrast.points)
    mass = _mass(surroundings, cells, places)
    in_layer = np.zeros(len(cells), dtype=bool)
    dofs = np.unique(mass.dofs)
    return Discretisation(surroundings, layer, degree * layer_cells, mass, cells, in_layer, dofs)


def _located(
    grid: TaggedMesh, corner: Vector, size: float, counts: Indices, points: Vector
) -> tuple[Indices, Vector]:
    """Return the cell of each point in a grid of squares, and its reference coordinates there."""

    def numbers(places: Vector) -> Indices:
        return np.ravel_multi_index(tuple(((places - corner) // size).astype(int).T), counts)

    vertices = grid.mesh.geometry.x[grid.mesh.geometry.dofmaps[0], : grid.dim]
    cells = np.argsort(numbers(vertices.mean(axis=1)))[numbers(points)]
    edges = vertices[:, 2 ** np.arange(grid.dim)] - vertices[:, :1]
    return cells, np.einsum("pax,px->pa", edges[cells], points - vertices[cells, 0]) / size**2


def degree_for(domain: TaggedMesh, wavenumber: float, width: float) -> int:
    """Return the lowest degree that resolves a wave on a mesh, within reason. Collective."""
    size = largest(domain.mesh.comm, cell_sizes(domain.mesh).max(initial=0.0))
    for degree in range(_LEAST_DEGREE[domain.dim], _HIGHEST_DEGREE[domain.dim]):
        if longest_cell(wavenumber, degree, width) >= size:
            return degree
    return _HIGHEST_DEGREE[domain.dim]


def on_domain(
    domain: TaggedMesh,
    contrast: Contrast,
    walls: Sequence[Dirichlet | Flux],
    degree: int,
    thickness: float | None,
) -> Discretisation:
    """Return a discretisation on the user's mesh, whose outer part is the layer. Collective.

    Args:
        domain: That mesh.
        contrast: The medium's contrast.
        walls: The conditions on its holes.
        degree: The degree of the elements.
        thickness: The layer's thickness, or None for the default.
    """
    mesh = domain.mesh
    connect_facets(mesh)
    by_wall = [domain.facets(wall.region) for wall in walls]
    facets = np.concatenate([np.zeros(0, np.int32), *by_wall])
    layer = layer_of(domain, facets, thickness)
    surroundings = Surroundings(domain, degree, walls)

    count = mesh.topology.index_map(domain.dim).size_local
    corners = mesh.geometry.x[mesh.geometry.dofmaps[0][:count], : domain.dim]
    in_layer = surroundings.gathered(layer.holds(corners).any(axis=1))
    cells_of_facets = mesh.topology.connectivity(domain.dim - 1, domain.dim)
    wall_cells = cells_of_facets.array[cells_of_facets.offsets[facets]]
    on_wall = surroundings.gathered(np.isin(np.arange(count), wall_cells))
    _check_walls(domain, by_wall, (on_wall & in_layer).any())
    layer_nodes = _nodes_across(layer, corners, surroundings)

    places = contrast.reference_points
    cells = np.arange(len(in_layer)).repeat(len(places))
    mass = None
    if len(places):
        mass = _mass(surroundings, cells, np.tile(places, (len(in_layer), 1)))
    scatters = on_wall if mass is None else ~in_layer
    dofs = np.unique(surroundings.cell_dofs[scatters])
    return Discretisation(surroundings, layer, layer_nodes, mass, cells, in_layer[cells], dofs)


def _mass(surroundings: Surroundings, cells: Indices, places: Vector) -> WeightedMass:
    shapes = surroundings.space.element.basix_element.tabulate(0, places)[0, :, :, 0]
    return WeightedMass(surroundings.cell_dofs, cells, shapes)


def _check_walls(domain: TaggedMesh, by_wall: list[np.ndarray], is_in_layer: np.bool_) -> None:
    """Refuse walls that are inside the mesh, that overlap, or that touch the layer. Collective."""
    facets = np.concatenate([np.zeros(0, np.int32), *by_wall])
    owned = facets[facets < domain.mesh.topology.index_map(domain.dim - 1).size_local]
    faults = [not np.isin(owned, domain.facets()).all(), len(np.unique(owned)) < len(owned)]
    is_inside, overlaps = largest(domain.mesh.comm, faults)
    if is_inside:
        raise InputError("a wall must be the boundary of a hole, with no cells behind it")
    if overlaps:
        raise InputError("a part of the boundary has two conditions")
    if is_in_layer:
        raise InputError("a cell on a wall reaches into the layer; make the mesh wider or finer")


def _nodes_across(layer: Layer, corners: Vector, surroundings: Surroundings) -> float:
    """Return about how many nodes lie across the layer, from the cells' corners. Collective."""
    absorbing = corners[layer.holds(corners).all(axis=1)] - layer.centre
    distances = np.linalg.norm(absorbing, axis=2)
    if not layer.is_round:
        distances = (np.abs(absorbing) - layer.reach).max(axis=2)
    depths = surroundings.gathered(np.ptp(distances, axis=1))
    depth = np.median(depths) if len(depths) else layer.thickness
    return float(surroundings.degree * layer.thickness / depth)


def _require_room(nodes: int, dimension: int) -> None:
    if nodes > _MOST_NODES[dimension]:
        raise InputError(
            f"the domain is too many wavelengths wide: it needs {nodes:.2g} nodes, and the limit "
            f"is {_MOST_NODES[dimension]:,}; are all its numbers in the same units?"
        )
