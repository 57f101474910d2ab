"""Distributed meshes with named regions."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx.mesh import Mesh, MeshTags
from mpi4py import MPI
from numpy.typing import ArrayLike, NDArray

from inverse_fem.core.errors import InputError, suggestion
from inverse_fem.core.parallel import anywhere, together
from inverse_fem.fem.domains.arrays import CELL_SHAPES, Entities, MeshArrays, tidy_mesh

type Region = str | int
type Indices = NDArray[np.int32]
type Partitioner = Callable[..., object]
"""DOLFINx calls a partitioner to learn which ranks get each cell."""


@dataclass(frozen=True, eq=False)
class TaggedMesh:
    """A tagged mesh has regions of cells and of facets, with numbers and, perhaps, names.

    A region is given by its number or its name; ``"all"`` is the whole domain or the whole
    boundary. Regions may overlap. They are located on first use, so treat every member but
    `tag` as collective. An unknown region raises on every rank.

    Attributes:
        mesh: The DOLFINx mesh.
        numbers: For each dimension, the numbers of its regions, in order.
        names: For each dimension, the number of each named region.
    """

    mesh: Mesh
    numbers: Mapping[int, Sequence[int]]
    names: Mapping[int, Mapping[str, int]]
    _members: Callable[[int], Mapping[int, Indices]] = field(repr=False)

    @property
    def dim(self) -> int:
        """Return the dimension of the cells; that of the facets is one less."""
        return int(self.mesh.topology.dim)

    def tag(self, region: Region, dim: int) -> int | str:
        """Return what `dx` or `ds` takes for a region: its number, or ``"everywhere"``."""
        names = self.names.get(dim, {})
        numbers = self.numbers.get(dim, ())
        kind = "cell region" if dim == self.dim else "boundary region"
        if isinstance(region, str):
            if region in names:
                return names[region]
            alike = [number for name, number in names.items() if _plain(name) == _plain(region)]
            if len(alike) == 1:
                return alike[0]
            if _plain(region) == "all":
                return "everywhere"
            if not region.strip().removeprefix("-").isdecimal():
                advice = suggestion(region, ["all", *(names or map(str, numbers))])
                raise InputError(f"the mesh has no {kind} '{region}'; {advice}")
        elif isinstance(region, bool) or not isinstance(region, Integral):
            raise InputError(f"a {kind} is a name or a whole number, not {region!r}")
        if int(region) not in numbers:
            listed = ", ".join(map(str, numbers)) or "none"
            raise InputError(f"the mesh has no {kind} {region}; it has {listed}")
        return int(region)

    def cells(self, region: Region = "all") -> Indices:
        """Return the sorted local indices of a region's cells, ghosts included."""
        tag = self.tag(region, self.dim)
        if isinstance(tag, int):
            return self._members(self.dim)[tag]
        cells = self.mesh.topology.index_map(self.dim)
        return np.arange(cells.size_local + cells.num_ghosts, dtype=np.int32)

    def facets(self, region: Region = "all") -> Indices:
        """Return the sorted local indices of a region's facets: all owned, and perhaps ghosts."""
        tag = self.tag(region, self.dim - 1)
        if isinstance(tag, int):
            return self._members(self.dim - 1)[tag]
        connect_facets(self.mesh)
        return np.asarray(dolfinx.mesh.exterior_facet_indices(self.mesh.topology))

    def with_regions(
        self, dim: int, regions: Mapping[str, Callable[[NDArray[np.float64]], ArrayLike]]
    ) -> "TaggedMesh":
        """Return the same mesh with more regions of cells, or of facets on the boundary.

        Each function takes midpoints x of shape (3, n), and says which of them are in its region.
        """
        candidates = self.cells() if dim == self.dim else self.facets()
        midpoints = dolfinx.mesh.compute_midpoints(self.mesh, dim, candidates).T
        names = dict(self.names.get(dim, {}))
        members = dict(self._regions(dim))
        for name, holds in regions.items():
            if _plain(name) in map(_plain, ["all", *names]):
                raise InputError(f"the mesh has a region '{name}' already")
            with together(self.mesh.comm):
                inside = np.broadcast_to(holds(midpoints), len(candidates))
                chosen = candidates[inside != 0]
            if not anywhere(self.mesh.comm, len(chosen) > 0):
                raise InputError(f"the region '{name}' holds no midpoint of a cell or facet")
            names[name] = max([0, *members]) + 1
            members[names[name]] = chosen

        return TaggedMesh(
            self.mesh,
            {**self.numbers, dim: tuple(members)},
            {**self.names, dim: names},
            lambda wanted_dim: members if wanted_dim == dim else self._members(wanted_dim),
        )

    @cached_property
    def cell_tags(self) -> MeshTags | None:
        """Return the cells' tags, if any. Where regions overlap, the lowest number stands."""
        return self._mesh_tags(self.dim, "cell_tags")

    @cached_property
    def facet_tags(self) -> MeshTags | None:
        """Return the facets' tags, if any. Where regions overlap, the lowest number stands."""
        return self._mesh_tags(self.dim - 1, "facet_tags")

    @cached_property
    def dx(self) -> ufl.Measure:
        """Return the cell measure; ``dx(tag)`` covers the whole of a region, overlaps included."""
        regions = [(tag, self._owned(self.dim, cells)) for tag, cells in self._regions(self.dim)]
        return ufl.Measure("dx", self.mesh, subdomain_data=regions or None)

    @cached_property
    def ds(self) -> ufl.Measure:
        """Return the boundary measure; ``ds(tag)`` covers the part of a region on the boundary."""
        connect_facets(self.mesh)
        topology = self.mesh.topology
        kind = dolfinx.fem.IntegralType.exterior_facet
        exterior = dolfinx.mesh.exterior_facet_indices(topology)
        regions = []
        for tag, facets in self._regions(self.dim - 1):
            on_boundary = np.intersect1d(facets, exterior)
            domain = dolfinx.fem.compute_integration_domains(kind, topology, on_boundary)
            regions.append((tag, domain))
        return ufl.Measure("ds", self.mesh, subdomain_data=regions or None)

    def _regions(self, dim: int) -> list[tuple[int, Indices]]:
        return [(tag, self._members(dim)[tag]) for tag in self.numbers[dim]]

    def _owned(self, dim: int, entities: Indices) -> Indices:
        return entities[entities < self.mesh.topology.index_map(dim).size_local]

    def _mesh_tags(self, dim: int, name: str) -> MeshTags | None:
        regions = self._regions(dim)
        if not regions:
            return None
        values = np.concatenate([np.full(len(members), tag, np.int32) for tag, members in regions])
        with_repeats = np.concatenate([members for _, members in regions])
        entities, first = np.unique(with_repeats, return_index=True)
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
    whole = None
    outline = None
    with together(comm):
        if comm.rank == 0:
            if points is None or cells is None:
                raise InputError("rank 0 must give the points and the cells")
            whole = tidy_mesh(
                MPI.COMM_SELF, points, cells, cell_type, cell_tags, facets, facet_tags
            )
            plain_names = {dim: dict(numbers) for dim, numbers in (names or {}).items()}
            outline = (_emptied(whole), plain_names)
    empty, all_names = comm.bcast(outline)
    return distributed(comm, whole or empty, all_names)


def distributed(
    comm: MPI.Comm, arrays: MeshArrays, names: Mapping[int, Mapping[str, int]]
) -> TaggedMesh:
    """Return the mesh of which each rank holds a stretch, perhaps an empty one. Collective."""
    partitioner = cell_partitioner()
    mesh = plain_mesh(comm, arrays.cell_type, arrays.points, arrays.cells.vertices, partitioner)
    dim = CELL_SHAPES[arrays.cell_type].dim
    members = {dim: _distribute(mesh, dim, arrays.cells)}
    members[dim - 1] = _distribute(mesh, dim - 1, arrays.facets)
    present = {}
    numbers = {}
    for entity_dim, regions in members.items():
        named = names.get(entity_dim, {})
        present[entity_dim] = {name: tag for name, tag in named.items() if tag in regions}
        numbers[entity_dim] = tuple(regions)
    return TaggedMesh(mesh, numbers, present, members.__getitem__)


def cell_partitioner() -> Partitioner:
    """Return the function that shares a mesh's cells among the ranks.

    It uses SCOTCH wherever DOLFINx has it. The default of conda-forge's build is ParMETIS, which
    fails on one rank alone if that rank has no cells, and whose licence limits commercial use.
    """
    graph = dolfinx.graph
    method = getattr(graph, "partitioner_scotch", graph.partitioner)
    return dolfinx.mesh.create_cell_partitioner(
        method(), dolfinx.mesh.GhostMode.shared_facet, max_facet_to_cell_links=2
    )


def plain_mesh(
    comm: MPI.Comm,
    shape: str,
    points: NDArray[np.float64],
    cells: NDArray[np.int64],
    partitioner: Partitioner,
) -> Mesh:
    """Do what ``dolfinx.mesh.create_mesh`` does for straight cells, in half the time. Collective.

    That function's binding first tries to read each cell as a block of a mixed mesh. Given one
    such block, it succeeds at once.
    """
    element = basix.ufl.element("Lagrange", shape, 1, shape=points.shape[1:])
    geometry = dolfinx.fem.coordinate_element(element.basix_element)
    made = dolfinx.cpp.mesh.create_mesh(
        comm,
        [np.ravel(cells).astype(np.int64, copy=False)],
        [geometry._cpp_object],  # noqa: SLF001  (the binding takes no wrapper)
        np.ascontiguousarray(points, np.float64),
        partitioner if comm.size > 1 else None,
        2,  # at most two cells share a facet
    )
    return Mesh(made, ufl.Mesh(element))


def _emptied(arrays: MeshArrays) -> MeshArrays:
    """Return what the other ranks need: the widths of the arrays, and the classes of regions."""

    def empty(entities: Entities) -> Entities:
        return Entities(entities.vertices[:0], entities.labels[:0], entities.classes)

    points = arrays.points[:0]
    return MeshArrays(arrays.cell_type, points, empty(arrays.cells), empty(arrays.facets))


def _distribute(mesh: Mesh, dim: int, entities: Entities) -> dict[int, Indices]:
    """Return the local entities of each region, in order of number. Collective."""
    classes_of: dict[int, list[int]] = {}
    for label, tags in enumerate(entities.classes):
        for tag in tags:
            classes_of.setdefault(tag, []).append(label)
    if not classes_of:
        return {}
    if dim < mesh.topology.dim:
        connect_facets(mesh)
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


def connect_facets(mesh: Mesh) -> None:
    """Make the facets, and their links with the cells. Collective."""
    dim = mesh.topology.dim
    mesh.topology.create_connectivity(dim - 1, dim)
    mesh.topology.create_connectivity(dim, dim - 1)


def _plain(name: str) -> str:
    """Return a name without its case, blanks, hyphens and underscores."""
    return re.sub(r"[\s_-]+", "", name.casefold())
