"""A finer copy of any mesh, with its regions.

Each edge is cut into equal parts. A quadrilateral or hexahedron becomes a lattice of smaller ones,
and a simplex is cut by Freudenthal's rule (Annals of Mathematics 43, 1942). DOLFINx's own
refinement only halves, and does not tell which quadrilateral or hexahedron a new one came from.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import dolfinx
import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError, require_count
from inverse_fem.core.parallel import together
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.domains.arrays import CELL_SHAPES, CellShape
from inverse_fem.fem.domains.curving import Curving
from inverse_fem.fem.domains.tagged import TaggedMesh, mesh_from_arrays

type Rows = NDArray[np.int64]


def refined(domain: TaggedMesh, factor: int, curved: Sequence[str | int] = ()) -> TaggedMesh:
    """Return the mesh with each edge cut into ``factor`` parts. Collective.

    Args:
        domain: The mesh with its regions.
        factor: The number of parts.
        curved: Regions of cells, or "all", whose borders follow the smooth surface through their
            points. Flat faces, corners and creases stay as they are.
    """
    require_count("the refinement", factor)
    mesh = domain.mesh
    dim = domain.dim
    cell_type = mesh.topology.cell_type.name
    cell_regions = domain.numbers.get(dim, ())
    facet_regions = domain.numbers.get(dim - 1, ())

    geometry = mesh.geometry
    points = mesh.comm.gather((geometry.input_global_indices, geometry.x[:, : geometry.dim]))
    regions: list[str | int] = ["all", *cell_regions]
    cells = [_corners(mesh, dim, domain.cells(tag)) for tag in regions]
    facets = [_corners(mesh, dim - 1, domain.facets(tag)) for tag in facet_regions]

    new_points = new_cells = cell_tags = new_facets = facet_tags = None
    shape = CELL_SHAPES[cell_type]
    with together(mesh.comm):
        if mesh.comm.rank == 0:
            old_points = _in_order(points)
            lattice = _Lattice(old_points, cells[0], shape, factor)
            new_cells, cell_tags = lattice.cut(cells, (-1, *cell_regions), cell_type)
            new_facets, facet_tags = lattice.cut(facets, facet_regions, shape.facet)
            new_points = lattice.points
            if curved and dim == geometry.dim > 1:
                enclosed = [cells[regions.index(tag)] for tag in curved]
                curving = Curving(old_points, enclosed, cell_type)
                new_points = lattice.points + curving.moves(lattice.cells, lattice.shares)
                _require_unfolded(lattice.points, new_points, new_cells, shape)
    return mesh_from_arrays(
        mesh.comm,
        new_points,
        new_cells,
        cell_type,
        cell_tags=cell_tags,
        facets=new_facets,
        facet_tags=facet_tags,
        names=domain.names,
    )


def _in_order(points: Sequence[tuple[Rows, Vector]]) -> Vector:
    """Return the coordinates of all points, given each rank's with their numbers."""
    indices = np.concatenate([numbers for numbers, _ in points])
    coordinates = np.concatenate([x for _, x in points])
    ordered = np.empty((indices.max() + 1, coordinates.shape[1]))
    ordered[indices] = coordinates
    return ordered


def _require_unfolded(straight: Vector, bent: Vector, cells: Any, shape: CellShape) -> None:
    """Refuse a curving that turns a cell, with its points in Gmsh's order, inside out."""
    neighbours = [1, 2, 3] if shape.is_simplex else [1, 3, 4]
    before, after = (
        np.linalg.det(points[cells[:, neighbours[: shape.dim]]] - points[cells[:, :1]])
        for points in (straight, bent)
    )
    folded = cells[np.sign(before) != np.sign(after)]
    if len(folded):
        place = ", ".join(f"{value:.4g}" for value in straight[folded[0]].mean(axis=0))
        raise InputError(
            f"the cells near ({place}) are too thin to follow the curve of their surface when "
            "they are refined; mesh that surface more finely"
        )


class _Lattice:
    """A lattice holds the new points, each known by its whole weights on the old points.

    Attributes:
        points: Their coordinates.
        cells: The corners of an old cell that holds each.
        shares: The weights of those corners, which add up to 1.
    """

    def __init__(self, old_points: Vector, cells: Rows, shape: CellShape, factor: int) -> None:
        self._factor = factor
        self._whole_weight = factor**shape.dim
        # The same weights on the same old points give the same sum of these, from any cell.
        self._codes = np.random.default_rng(0).integers(
            2**64, size=len(old_points), dtype=np.uint64
        )

        weights, _ = _pattern(shape, factor)
        self._keys, first = np.unique(self._keys_in(cells, weights), return_index=True)
        cell, place = np.divmod(first, len(weights))
        self.cells = cells[cell]
        self.shares = weights[place] / weights[0].sum()
        self.points = np.einsum("pc,pcx->px", self.shares, old_points[self.cells])

    def cut(
        self, regions: list[Rows], tags: Sequence[int], kind: str
    ) -> tuple[Rows | None, Rows | None]:
        """Return the parts of each region's cells or facets in Gmsh's order, and their tags."""
        if not regions:
            return None, None
        shape = CELL_SHAPES[kind]
        weights, parts = _pattern(shape, self._factor)
        places = np.searchsorted(self._keys, self._keys_in(np.vstack(regions), weights))
        corners = places[:, parts].reshape(-1, parts.shape[1])
        repeats = [len(region) * len(parts) for region in regions]
        return corners[:, np.argsort(shape.order)], np.repeat(tags, repeats)

    def _keys_in(self, entities: Rows, weights: Rows) -> NDArray[np.uint64]:
        """Return the key of every new point (columns) in each cell or facet (rows)."""
        scaled = weights * (self._whole_weight // weights[0].sum())
        return np.asarray(self._codes[entities] @ scaled.T.astype(np.uint64))


def _pattern(shape: CellShape, factor: int) -> tuple[Rows, Rows]:
    """Return, for one cell, its corners' weights in each new point, and each part's points."""
    dim = shape.dim
    if dim == 0:
        return np.ones((1, 1), dtype=np.int64), np.zeros((1, 1), dtype=np.int64)

    origins = np.array(list(itertools.product(range(factor), repeat=dim)))
    simplex = shape.is_simplex
    if simplex:
        # The simplex is factor ≥ x₁ ≥ x₂ ≥ … ≥ 0, and each part a path across a unit cube.
        steps = np.eye(dim, dtype=int)[list(itertools.permutations(range(dim)))]
        paths = np.pad(steps.cumsum(axis=1), [(0, 0), (1, 0), (0, 0)])
        parts = (origins[:, None, None] + paths).reshape(-1, dim + 1, dim)
        parts = parts[(np.diff(parts, axis=2) <= 0).all(axis=(1, 2))]
    else:
        # The bits of a corner's number are its coordinates in the unit cube.
        corners = (np.arange(2**dim)[:, None] >> np.arange(dim)) & 1
        parts = origins[:, None] + corners

    points, places = np.unique(parts.reshape(-1, dim), axis=0, return_inverse=True)
    if simplex:
        weights = -np.diff(points, axis=1, prepend=factor, append=0)
    else:
        weights = np.where(corners, points[:, None], factor - points[:, None]).prod(axis=2)
    return weights, places.reshape(len(parts), -1)


def _corners(mesh: Mesh, dim: int, entities: NDArray[np.int32]) -> Rows:
    """Return the entities' points, by their numbers in the mesh's input, on rank 0. Collective."""
    mesh.topology.create_connectivity(dim, mesh.topology.dim)
    mesh.topology.create_connectivity(mesh.topology.dim, dim)
    owned = entities[entities < mesh.topology.index_map(dim).size_local]
    local_points = dolfinx.mesh.entities_to_geometry(mesh, dim, owned)
    rows = mesh.geometry.input_global_indices[local_points]
    rows = np.vstack(mesh.comm.gather(rows) or [rows])

    # Sorting makes the order the same for any number of ranks.
    if rows.shape[1] == dim + 1:
        rows = np.sort(rows, axis=1)
    return np.asarray(rows[np.lexsort(np.sort(rows, axis=1).T[::-1])])
