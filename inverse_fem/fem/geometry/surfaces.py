"""The surfaces of a mesh: which of them move, and how the others keep their shape.

A surface is the boundary, a tagged region of facets, or the border between two regions of cells.
One that does not move stays. But if it is flat and meets a moving one, its nodes slide in its
plane. Surfaces have far fewer nodes than the mesh, so every rank holds them all.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, fields

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.domains.points import diameter
from inverse_fem.fem.domains.tagged import Region, TaggedMesh, connect_facets

type Mask = NDArray[np.bool_]

_FLAT = 1e-5
"""Facets whose planes differ by less than this angle are in one. It allows for rounded files."""

_ACROSS = 0.5
"""A plane crosses a moving boundary if it holds more than this share of the squared normal."""


@dataclass(frozen=True)
class Facets:
    """These are the facets of all surfaces, with a row for each.

    Attributes:
        nodes: The global numbers of its nodes.
        points: Their coordinates.
        regions: Whether it is in each region of facets, and on the border of each region of cells.
        movers: Whether it belongs to each moving boundary.
        outwards: A vector that points out of the body or the moving region; 0 if none does.
    """

    nodes: NDArray[np.int64]
    points: Vector
    regions: Mask
    movers: Mask
    outwards: Vector


class Surfaces:
    """Finds what some moving boundaries ask of each owned node. Collective.

    Args:
        domain: The mesh with its regions.
        space: The space of the mesh's coordinates.
        moving: The regions of each moving boundary.

    Attributes:
        moving: For each moving boundary, whether a node is on it.
        staying: Whether a node is on a surface that neither moves nor slides.
        freedom: For each node, the projection on the directions in which it may follow.
    """

    def __init__(
        self, domain: TaggedMesh, space: fem.FunctionSpace, moving: Sequence[Sequence[Region]]
    ) -> None:
        self._facets = facets = gathered_facets(domain, space, moving)
        self._first, self._end = space.dofmap.index_map.local_range
        self._normals, is_flat = _normals_of(facets.points)

        moving_nodes = [np.unique(facets.nodes[chosen]) for chosen in facets.movers.T]
        all_moving = np.concatenate(moving_nodes)
        if len(np.unique(all_moving)) < len(all_moving):
            raise InputError(
                "two moving boundaries touch; list their regions in one, or give the geometry as "
                "a formula of the place"
            )
        kept = ~facets.movers.any(axis=1)
        touching = kept & is_flat & np.isin(facets.nodes, all_moving).any(axis=1)
        sliding = kept & is_flat & self._in_planes_of(touching, diameter(domain.mesh))

        self.moving = [self._count(chosen) > 0 for chosen in facets.movers.T]
        is_prescribed = np.any(self.moving, axis=0)
        self.staying = (self._count(kept & ~sliding) > 0) & ~is_prescribed
        self._along_planes = self._along(sliding)
        is_held = self.staying | is_prescribed | self._on_borders_in_planes(sliding)
        self.freedom = np.where(is_held[:, None, None], 0.0, self._along_planes)

    def normals(self, index: int) -> Vector:
        """Return a moving boundary's outward normal at each node, and 0 at the other nodes.

        Where the boundary meets a flat surface, the normal is turned into that surface.
        """
        facets = self._facets
        chosen = facets.movers[:, index]
        signs = np.sign(np.einsum("fi,fi->f", self._normals, facets.outwards))
        if not signs[chosen].all():
            raise InputError(
                "facets inside the body have no outward normal; move the region of cells that "
                "they enclose, or give the displacement as a vector"
            )
        # These weights give the exact normal of a circle, however its nodes are spaced.
        lengths = np.linalg.norm(np.ptp(facets.points, axis=1), axis=1)
        weights = signs / np.where(lengths > 0, lengths, 1.0)
        normals = self._sum(chosen, weights[:, None] * self._normals)
        normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), np.finfo(float).tiny)

        turned = np.einsum("nij,nj->ni", self._along_planes, normals)
        shares = np.sum(turned**2, axis=1, keepdims=True)
        return np.where(shares > _ACROSS, turned / np.maximum(shares, _ACROSS), normals)

    def _sum(self, chosen: Mask, values: Vector) -> Vector:
        """Add up, for each owned node, the values of the chosen facets around it."""
        nodes = self._facets.nodes
        is_owned = (nodes >= self._first) & (nodes < self._end)
        facet, corner = np.nonzero(chosen[:, None] & is_owned)
        sums = np.zeros((self._end - self._first, *values.shape[1:]))
        np.add.at(sums, nodes[facet, corner] - self._first, values[facet])
        return sums

    def _count(self, chosen: Mask) -> Vector:
        return self._sum(chosen, np.ones(len(chosen)))

    def _in_planes_of(self, chosen: Mask, size: float) -> Mask:
        """Return whether each facet lies in the plane of a chosen one."""
        points = self._facets.points
        found = np.zeros(len(chosen), dtype=bool)
        for facet in np.flatnonzero(chosen):
            if not found[facet]:
                heights = (points - points[facet, 0]) @ self._normals[facet]
                found |= np.abs(heights).max(axis=1) <= _FLAT * size
        return found

    def _along(self, chosen: Mask) -> Vector:
        """Return each node's projection on the directions that all chosen facets around it hold."""
        across = self._sum(chosen, np.einsum("fi,fj->fij", self._normals, self._normals))
        sizes, directions = np.linalg.eigh(across)
        is_along = sizes <= _FLAT * sizes[:, -1:]
        return np.asarray(np.einsum("nik,nk,njk->nij", directions, is_along, directions))

    def _on_borders_in_planes(self, chosen: Mask) -> Mask:
        """Return whether more kinds of chosen facets meet at a node than planes do.

        Such a node ends a region within a plane, as at the rim of a heater, and must not slide.
        """
        kinds = np.unique(self._facets.regions, axis=0, return_inverse=True)[1].ravel()
        meeting = sum(self._count(chosen & (kinds == kind)) > 0 for kind in set(kinds[chosen]))
        free_directions = np.trace(self._along_planes, axis1=1, axis2=2).round()
        return np.asarray(meeting > self._normals.shape[1] - free_directions)


def _normals_of(points: Vector) -> tuple[Vector, Mask]:
    """Return a unit normal of each facet, of either sign, and whether the facet is flat."""
    offsets = points - points.mean(axis=1, keepdims=True)
    spreads, directions = np.linalg.eigh(np.einsum("fni,fnj->fij", offsets, offsets))
    return directions[:, :, 0], spreads[:, 0] <= _FLAT**2 * spreads[:, -1]


def gathered_facets(
    domain: TaggedMesh, space: fem.FunctionSpace, moving: Sequence[Sequence[Region]]
) -> Facets:
    """Return the facets of all surfaces, on every rank."""
    mesh = domain.mesh
    dim = domain.dim
    connect_facets(mesh)
    cells_of = mesh.topology.connectivity(dim - 1, dim)
    owned = np.arange(mesh.topology.index_map(dim - 1).size_local)
    first_cells = cells_of.array[cells_of.offsets[owned]]
    last_cells = cells_of.array[cells_of.offsets[owned + 1] - 1]
    is_outer = np.isin(owned, domain.facets())

    def sides(region: Region) -> Vector:
        """Return 1 where only a facet's first cell is in a region, and −1 where only its last."""
        inside = np.isin([first_cells, last_cells], domain.cells(region)).astype(float)
        return np.asarray(inside[0] - inside[1])

    regions = [is_outer]
    regions += [np.isin(owned, domain.facets(tag)) for tag in domain.numbers.get(dim - 1, ())]
    regions += [sides(tag) != 0 for tag in domain.numbers.get(dim, ())]

    signs = is_outer.astype(float)
    movers = np.zeros((len(owned), len(moving)), dtype=bool)
    for index, listed in enumerate(moving):
        for region in listed:
            if names_cells(domain, region):
                movers[:, index] |= sides(region) != 0
                signs += sides(region)
            else:
                movers[:, index] |= np.isin(owned, domain.facets(region))

    chosen = np.flatnonzero(np.any(regions, axis=0))
    cells = first_cells[chosen]
    facets_of = mesh.topology.connectivity(dim, dim - 1)
    closures = np.array(space.element.basix_element.entity_closure_dofs[dim - 1])
    positions = (facets_of.array.reshape(-1, len(closures))[cells] == chosen[:, None]).argmax(1)
    cell_points = mesh.geometry.x[mesh.geometry.dofmaps[0][cells], :dim]
    rows = np.arange(len(cells))[:, None]
    nodes = space.dofmap.list[cells][rows, closures[positions]]
    points = cell_points[rows, closures[positions]]
    local = Facets(
        nodes=space.dofmap.index_map.local_to_global(nodes.ravel()).reshape(nodes.shape),
        points=points,
        regions=np.transpose(regions)[chosen],
        movers=movers[chosen],
        outwards=signs[chosen, None] * (points.mean(axis=1) - cell_points.mean(axis=1)),
    )
    by_rank = mesh.comm.allgather(local)
    names = [field.name for field in fields(Facets)]
    facets = Facets(*(np.concatenate([getattr(part, name) for part in by_rank]) for name in names))
    if not facets.movers.any(axis=0).all():
        raise InputError("a region of cells that moves needs a border with another region")
    return facets


def names_cells(domain: TaggedMesh, region: Region) -> bool:
    """Return whether the mesh has a region of cells by this name, and none of facets."""
    with suppress(InputError):
        domain.tag(region, domain.dim - 1)
        return False
    with suppress(InputError):
        domain.tag(region, domain.dim)
        return True
    return False
