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
from inverse_fem.core.parallel import anywhere, together
from inverse_fem.fem.domains.arrays import CELL_SHAPES, Entities, MeshArrays, tidy_mesh
from inverse_fem.fem.domains.grading import division_counts, graded_nodes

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

    def with_regions(self, dim: int, regions: Mapping[str, Callable[[Any], Any]]) -> "TaggedMesh":
        """The same mesh with more regions of cells, or of facets on the boundary.

        Each function takes midpoints x of shape (3, n), and says which of them are in its region.
        """
        candidates = self.cells() if dim == self.dim else self.facets()
        midpoints = dolfinx.mesh.compute_midpoints(self.mesh, dim, candidates).T
        names, members = dict(self.names.get(dim, {})), dict(self._regions(dim))
        for name, holds in regions.items():
            if _plain(name) in map(_plain, ["all", *names]):
                raise InputError(f"the mesh has a region '{name}' already")
            with together(self.mesh.comm):
                chosen = candidates[np.broadcast_to(holds(midpoints), len(candidates)) != 0]
            if not anywhere(self.mesh.comm, len(chosen) > 0):
                raise InputError(f"the region '{name}' holds no midpoint of a cell or facet")
            names[name] = max([0, *members]) + 1
            members[names[name]] = chosen

        return TaggedMesh(
            self.mesh,
            {**self.numbers, dim: tuple(members)},
            {**self.names, dim: names},
            lambda each: members if each == dim else self._members(each),
        )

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
            whole = tidy_mesh(
                MPI.COMM_SELF, points, cells, cell_type, cell_tags, facets, facet_tags
            )
            outline = _emptied(whole), {dim: dict(each) for dim, each in (names or {}).items()}
    empty, all_names = comm.bcast(outline)
    return distributed(comm, whole or empty, all_names)


def distributed(
    comm: MPI.Comm, arrays: MeshArrays, names: Mapping[int, Mapping[str, int]]
) -> TaggedMesh:
    """The mesh of which each rank holds a stretch, perhaps an empty one. Collective."""
    element = basix.ufl.element("Lagrange", arrays.cell_type, 1, shape=arrays.points.shape[1:])
    partitioner = dolfinx.mesh.create_cell_partitioner(dolfinx.mesh.GhostMode.shared_facet, 2)
    mesh = dolfinx.mesh.create_mesh(
        comm, arrays.cells.vertices, element, arrays.points, partitioner if comm.size > 1 else None
    )
    dim = CELL_SHAPES[arrays.cell_type].dim
    members = {dim: _distribute(mesh, dim, arrays.cells)}
    members[dim - 1] = _distribute(mesh, dim - 1, arrays.facets)
    present = {
        each: {name: tag for name, tag in names.get(each, {}).items() if tag in regions}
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
    *,
    origin: float | Sequence[float] = 0.0,
    grading: float | Sequence[float] = 1.0,
    layers: Mapping[str, float] | None = None,
) -> TaggedMesh:
    """An interval, a rectangle or a box. Collective.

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
    """
    dim = len(cells_per_side)
    lengths = [1.0] * dim if size is None else list(size)
    _check_box(cells_per_side, lengths, cell_type, spacing)
    stretches = [[length] for length in lengths]
    if layers:
        stretches[-1] = list(layers.values())
    corner, ratios = _for_each_axis("origin", origin, dim), _for_each_axis("grading", grading, dim)
    axes = [
        _axis_nodes(start, pieces, int(count), ratio, spacing)
        for start, pieces, count, ratio in zip(
            corner, stretches, cells_per_side, ratios, strict=True
        )
    ]

    domain = _grid_mesh(comm, axes, cell_type)
    if not layers:
        return domain
    levels = corner[-1] + np.cumsum([0.0, *layers.values()])

    def layer(index: int) -> Callable[[Any], Any]:
        return lambda x: (levels[index] < x[dim - 1]) & (x[dim - 1] < levels[index + 1])

    return domain.with_regions(dim, {name: layer(index) for index, name in enumerate(layers)})


def _grid_mesh(comm: MPI.Comm, axes: Sequence[Any], cell_type: str) -> TaggedMesh:
    """The box with the given nodes along each axis."""
    dim, counts = len(axes), [len(nodes) - 1 for nodes in axes]
    if dim == 1:
        mesh = dolfinx.mesh.create_interval(comm, counts[0], [0.0, 1.0])
    else:
        create = dolfinx.mesh.create_rectangle if dim == 2 else dolfinx.mesh.create_box
        kind = dolfinx.mesh.CellType[_BOX_CELLS[cell_type][dim - 2]]
        mesh = create(comm, [np.zeros(dim), np.ones(dim)], counts, kind)

    # Sides are known by their points, not by coordinates, so that the mesh may be moved.
    on_side = []
    for axis, nodes in enumerate(axes):
        index = np.rint(mesh.geometry.x[:, axis] * counts[axis]).astype(int)
        mesh.geometry.x[:, axis] = nodes[index]
        on_side += [index == 0, index == counts[axis]]

    @cache
    def sides(_facet_dim: int) -> dict[int, Indices]:
        _connect_facets(mesh)
        facets = dolfinx.mesh.exterior_facet_indices(mesh.topology)
        points = dolfinx.mesh.entities_to_geometry(mesh, dim - 1, facets)
        return {tag: facets[on[points].all(axis=1)] for tag, on in enumerate(on_side, start=1)}

    names = {name: index + 1 for index, name in enumerate(_SIDES[: 2 * dim])}
    numbers = {dim: (), dim - 1: tuple(names.values())}
    return TaggedMesh(mesh, numbers, {dim: {}, dim - 1: names}, sides)


def _axis_nodes(
    start: float, stretches: Sequence[float], count: int, grading: float, spacing: str
) -> Any:
    require_range("the origin of the box", start, -math.inf)
    require_range("the grading", grading)
    for length in stretches:
        require_range("the thickness of a layer", length)
    if spacing == "chebyshev":
        if grading != 1 or len(stretches) > 1:
            raise InputError("a box with Chebyshev spacing cannot have grading or layers")
        return start + stretches[0] * (1 - np.cos(np.pi * np.linspace(0, 1, count + 1))) / 2

    marks = start + np.cumsum([0.0, *stretches])
    nodes = graded_nodes(marks, division_counts(marks, count, grading), grading)
    if not (np.diff(nodes) > 0).all():
        raise InputError("the box has cells too small to tell their corners apart")
    return nodes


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
