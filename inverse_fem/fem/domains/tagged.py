"""Distributed meshes with named regions: from arrays, or a generated box."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from numbers import Integral
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI
from numpy.typing import ArrayLike, NDArray

from inverse_fem.core.errors import InputError, require_count, require_range, suggestion
from inverse_fem.core.parallel import together
from inverse_fem.fem.domains.arrays import CELL_SHAPES, Entities, MeshArrays, tidy_mesh

MAX_BOX_CELLS = 2_000_000_000

type Region = str | int
type Indices = NDArray[np.int32]

_SIDES = ("left", "right", "bottom", "top", "front", "back")
_BOX_CELLS = {"simplex": ("triangle", "tetrahedron"), "tensor": ("quadrilateral", "hexahedron")}


@dataclass(frozen=True, eq=False)
class TaggedMesh:
    """A mesh whose regions of cells and of facets have numbers and, perhaps, names.

    A region is given by its number or its name; ``"all"`` is the whole domain or the whole
    boundary. Regions may overlap. They are located on first use, so treat every member but
    `tag` as collective. An unknown region raises on every rank.

    Attributes:
        mesh: The DOLFINx mesh.
        numbers: For each dimension, the numbers of its regions, in order.
        names: For each dimension, the number of each named region.
    """

    mesh: Any
    numbers: Mapping[int, Sequence[int]]
    names: Mapping[int, Mapping[str, int]]
    _members: Callable[[int], Mapping[int, Indices]] = field(repr=False)

    @property
    def dim(self) -> int:
        """The dimension of the cells; that of the facets is one less."""
        return int(self.mesh.topology.dim)

    def tag(self, region: Region, dim: int) -> int | str:
        """What `dx` or `ds` takes to integrate over a region: its number, or ``"everywhere"``."""
        names, numbers = self.names.get(dim, {}), self.numbers.get(dim, ())
        kind = "cell region" if dim == self.dim else "boundary region"
        if isinstance(region, str):
            if region in names:
                return names[region]
            alike = [number for name, number in names.items() if _plain(name) == _plain(region)]
            if len(alike) == 1:
                return alike[0]
            if _plain(region) == "all":
                return "everywhere"
            if not region.strip().isdecimal():
                advice = suggestion(region, ["all", *(names or map(str, numbers))])
                raise InputError(f"the mesh has no {kind} '{region}'; {advice}")
        elif isinstance(region, bool) or not isinstance(region, Integral):
            raise InputError(f"a {kind} is a name or a whole number, not {region!r}")
        if int(region) not in numbers:
            listed = ", ".join(map(str, numbers)) or "none"
            raise InputError(f"the mesh has no {kind} {region}; it has {listed}")
        return int(region)

    def cells(self, region: Region = "all") -> Indices:
        """The sorted local indices of a region's cells, ghosts included."""
        tag = self.tag(region, self.dim)
        if isinstance(tag, int):
            return self._members(self.dim)[tag]
        cells = self.mesh.topology.index_map(self.dim)
        return np.arange(cells.size_local + cells.num_ghosts, dtype=np.int32)

    def facets(self, region: Region = "all") -> Indices:
        """The sorted local indices of a region's facets: all owned ones, and perhaps ghosts."""
        tag = self.tag(region, self.dim - 1)
        if isinstance(tag, int):
            return self._members(self.dim - 1)[tag]
        _connect_facets(self.mesh)
        return np.asarray(dolfinx.mesh.exterior_facet_indices(self.mesh.topology))

    @cached_property
    def cell_tags(self) -> Any:
        """DOLFINx ``MeshTags``, or ``None``. Where regions overlap, the lowest number stands."""
        return self._mesh_tags(self.dim, "cell_tags")

    @cached_property
    def facet_tags(self) -> Any:
        """Like `cell_tags`, for the facets."""
        return self._mesh_tags(self.dim - 1, "facet_tags")

    @cached_property
    def dx(self) -> Any:
        """The cell measure; ``dx(tag)`` covers the whole of a region, overlaps included."""
        regions = [(tag, self._owned(self.dim, each)) for tag, each in self._regions(self.dim)]
        return ufl.Measure("dx", self.mesh, subdomain_data=regions or None)

    @cached_property
    def ds(self) -> Any:
        """The boundary measure; ``ds(tag)`` covers the part of a region on the boundary."""
        _connect_facets(self.mesh)
        topology, kind = self.mesh.topology, dolfinx.fem.IntegralType.exterior_facet
        exterior = dolfinx.mesh.exterior_facet_indices(topology)
        regions = [
            (
                tag,
                dolfinx.fem.compute_integration_domains(
                    kind, topology, np.intersect1d(each, exterior)
                ),
            )
            for tag, each in self._regions(self.dim - 1)
        ]
        return ufl.Measure("ds", self.mesh, subdomain_data=regions or None)

    def _regions(self, dim: int) -> list[tuple[int, Indices]]:
        return [(tag, self._members(dim)[tag]) for tag in self.numbers[dim]]

    def _owned(self, dim: int, entities: Indices) -> Indices:
        return entities[entities < self.mesh.topology.index_map(dim).size_local]

    def _mesh_tags(self, dim: int, name: str) -> Any:
        if not (regions := self._regions(dim)):
            return None
        values = np.concatenate([np.full(len(each), tag, np.int32) for tag, each in regions])
        entities, first = np.unique(
            np.concatenate([each for _, each in regions]), return_index=True
        )
        tags = dolfinx.mesh.meshtags(self.mesh, dim, entities, values[first])
        tags.name = name
        return tags


def mesh_from_arrays(
    comm: MPI.Comm,
    points: ArrayLike | None,
    cells: ArrayLike | None,
    cell_type: str,
    *,
    cell_tags: ArrayLike | None = None,
    facets: ArrayLike | None = None,
    facet_tags: ArrayLike | None = None,
    names: Mapping[int, Mapping[str, int]] | None = None,
) -> TaggedMesh:
    """Distribute a mesh that rank 0 holds; the other ranks' arguments are ignored. Collective.

    Unused points are dropped, and so is a constant last coordinate beyond the cells' dimension.
    An entity that is listed several times belongs to each of its regions.

    Args:
        comm: The ranks that share the mesh.
        points: Coordinates, one row per point.
        cells: Indices into ``points``, in the order of Gmsh and VTK: around a quadrilateral, and
            around the bottom and then the top of a hexahedron.
        cell_type: ``interval``, ``triangle``, ``quadrilateral``, ``tetrahedron`` or ``hexahedron``.
        cell_tags: The region number of each cell; negative for none.
        facets: Indices into ``points`` of the facets that have a region.
        facet_tags: The region number of each of those.
        names: For each dimension, the number of each named region: ``{1: {"inlet": 3}}``.
    """
    whole = outline = None
    with together(comm):
        if comm.rank == 0:
            if points is None or cells is None:
                raise InputError("rank 0 must give the points and the cells")
            whole = tidy_mesh(points, cells, cell_type, cell_tags, facets, facet_tags)
            outline = _emptied(whole), {dim: dict(each) for dim, each in (names or {}).items()}
    empty, all_names = comm.bcast(outline)
    arrays: MeshArrays = whole or empty

    element = basix.ufl.element("Lagrange", arrays.cell_type, 1, shape=arrays.points.shape[1:])
    partitioner = dolfinx.mesh.create_cell_partitioner(dolfinx.mesh.GhostMode.shared_facet, 2)
    mesh = dolfinx.mesh.create_mesh(
        comm, arrays.cells.vertices, element, arrays.points, partitioner if comm.size > 1 else None
    )
    dim = CELL_SHAPES[arrays.cell_type].dim
    members = {dim: _distribute(mesh, dim, arrays.cells)}
    members[dim - 1] = _distribute(mesh, dim - 1, arrays.facets)
    present = {
        each: {name: tag for name, tag in all_names.get(each, {}).items() if tag in regions}
        for each, regions in members.items()
    }
    numbers = {each: tuple(regions) for each, regions in members.items()}
    return TaggedMesh(mesh, numbers, present, members.__getitem__)


def box_mesh(
    comm: MPI.Comm,
    cells_per_side: Sequence[int],
    size: Sequence[float] | None = None,
    cell_type: str = "simplex",
    spacing: str = "uniform",
) -> TaggedMesh:
    """An interval, a rectangle or a box with a corner at the origin. Collective.

    Its sides are the regions 1 to 6: left and right in x, bottom and top in y, front (z = 0)
    and back in z.

    Args:
        comm: The ranks that share the mesh.
        cells_per_side: The divisions along each of one to three axes.
        size: The length along each axis; 1 by default.
        cell_type: ``simplex`` or ``tensor`` (quadrilaterals and hexahedra).
        spacing: ``uniform``, or ``chebyshev`` for nodes at (1 − cos(πi/n))/2 of each length.
    """
    dim = len(cells_per_side)
    lengths = [1.0] * dim if size is None else list(size)
    _check_box(cells_per_side, lengths, cell_type, spacing)
    counts = [int(count) for count in cells_per_side]
    if dim == 1:
        mesh = dolfinx.mesh.create_interval(comm, counts[0], [0.0, 1.0])
    else:
        create = dolfinx.mesh.create_rectangle if dim == 2 else dolfinx.mesh.create_box
        kind = dolfinx.mesh.CellType[_BOX_CELLS[cell_type][dim - 2]]
        mesh = create(comm, [np.zeros(dim), np.ones(dim)], counts, kind)
    x = mesh.geometry.x[:, :dim]
    if spacing == "chebyshev":
        x[:] = (1 - np.cos(np.pi * x)) / 2
    x *= lengths

    def side(axis: int, end: int) -> Indices:
        # The tolerance is below the first spacing, uniform or Chebyshev.
        position, tolerance = end * lengths[axis], 0.25 * lengths[axis] / counts[axis] ** 2
        found = dolfinx.mesh.locate_entities_boundary(
            mesh, dim - 1, lambda x: np.abs(x[axis] - position) < tolerance
        )
        return np.sort(found)

    @cache
    def sides(_facet_dim: int) -> dict[int, Indices]:
        _connect_facets(mesh)
        return {index + 1: side(*divmod(index, 2)) for index in range(2 * dim)}

    names = {name: index + 1 for index, name in enumerate(_SIDES[: 2 * dim])}
    numbers = {dim: (), dim - 1: tuple(names.values())}
    return TaggedMesh(mesh, numbers, {dim: {}, dim - 1: names}, sides)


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
    if (total := per_division * math.prod(map(int, counts))) > MAX_BOX_CELLS:
        raise InputError(f"a box of {total:,} cells is beyond the limit of {MAX_BOX_CELLS:,}")


def _emptied(arrays: MeshArrays) -> MeshArrays:
    """What the other ranks need: the widths of the arrays, and the classes of regions."""
    cells, facets = (
        Entities(each.vertices[:0], each.labels[:0], each.classes)
        for each in (arrays.cells, arrays.facets)
    )
    return MeshArrays(arrays.cell_type, arrays.points[:0], cells, facets)


def _distribute(mesh: Any, dim: int, entities: Entities) -> dict[int, Indices]:
    """The local entities of each region, in order of number. Collective."""
    classes_of: dict[int, list[int]] = {}
    for label, tags in enumerate(entities.classes):
        for tag in tags:
            classes_of.setdefault(tag, []).append(label)
    if not classes_of:
        return {}
    if dim < mesh.topology.dim:
        _connect_facets(mesh)
    mesh.topology.create_connectivity(dim, mesh.topology.dim)
    vertices, labels = dolfinx.io.distribute_entity_data(
        mesh, dim, entities.vertices, entities.labels
    )
    local = dolfinx.mesh.meshtags_from_entities(
        mesh, dim, dolfinx.graph.adjacencylist(vertices.astype(np.int32)), labels
    )
    return {
        tag: local.indices[np.isin(local.values, classes_of[tag])] for tag in sorted(classes_of)
    }


def _connect_facets(mesh: Any) -> None:
    dim = mesh.topology.dim
    mesh.topology.create_connectivity(dim - 1, dim)
    mesh.topology.create_connectivity(dim, dim - 1)


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]+", "", name.casefold())
