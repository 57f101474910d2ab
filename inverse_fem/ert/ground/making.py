"""The making of the ground's meshes for a survey.

A coarse mesh covers the image and the padding around it, and is cut along the known borders. Its
cells in the image are the parameter cells. The forward mesh is the coarse one, refined further at
the electrodes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from mpi4py import MPI
from scipy.spatial import ConvexHull, KDTree

from inverse_fem.core.errors import InputError, require_range
from inverse_fem.ert.ground.electrodes import refined_at, with_vertices_at
from inverse_fem.ert.ground.given import MeshSource, given_mesh
from inverse_fem.ert.ground.line import triangulate
from inverse_fem.ert.ground.meshed import FAR, Floats, Ground, Integers, Zone
from inverse_fem.ert.ground.regions import Layer, Region, as_layers, as_regions
from inverse_fem.ert.ground.simplices import Mask, Simplices
from inverse_fem.ert.ground.site import Site, site_of, water_doubts
from inverse_fem.ert.ground.volume import Lattice, unfolded
from inverse_fem.ert.ground.zoning import Placing, Zoning
from inverse_fem.ert.quality.layout import layout_of
from inverse_fem.ert.survey import Survey
from inverse_fem.fem.domains.tagged import TaggedMesh, mesh_from_arrays

_AT_SURFACE = {2: 0.35, 3: 0.9}
"""In each dimension, a forward cell at a surface electrode is at most this many gaps long."""

_AT_IRREGULAR = 0.4
"""In 3D, the cells off a regular grid are lopsided, and at most this many gaps long."""

_OFF_GRID = 0.02
"""An electrode is off the grid if its vertex had to move by this share of a gap."""

_AT_BURIED = {2: 0.8, 3: 1.2}
"""In each dimension, a forward cell at a buried electrode is at most this many gaps long."""

_GROWTH = {2: 1.5, 3: 1.4}
"""In each dimension, a forward cell may be this many times its distance from the electrodes."""

_THIN_LAYER = 0.5
"""A top layer of fewer gaps than this gets forward cells that are smaller in proportion."""

_SMALLEST_SHARE = {2: 0.5, 3: 0.7}
"""In each dimension, those cells keep at least this share of their usual size."""


@dataclass(frozen=True, eq=False)
class _Draft:
    """This is the coarse mesh in the coordinates in which it was built, before any cut.

    Attributes:
        mesh: The cells of the image and of the padding.
        place: The function from its points to those of the ground.
        in_image: Whether each cell is in the image.
        electrodes: The electrodes in its coordinates.
        gaps: The distance from each electrode to the next, in its coordinates.
        buried: Whether each electrode is below its surface.
        named: Whether each cell is in each of the named regions of the user's mesh.
        notes: What the user should know.
    """

    mesh: Simplices
    place: Placing
    in_image: Mask
    electrodes: Floats
    gaps: Floats
    buried: Mask
    named: dict[str, Mask] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @property
    def is_irregular(self) -> Mask:
        """Return whether each electrode, or one within two gaps of it, is off the mesh's grid."""
        off_grid = KDTree(self.mesh.points).query(self.electrodes)[0] > _OFF_GRID * self.gaps
        distances = KDTree(self.electrodes[off_grid]).query(self.electrodes)[0]
        return np.asarray(distances < 2 * self.gaps)


def make_ground(
    survey: Survey,
    *,
    mesh: MeshSource | None = None,
    layers: Layer | Sequence[Layer] | None = None,
    regions: Region | str | Sequence[Region | str] | None = None,
    depth: float | None = None,
    fineness: float = 1.0,
) -> Ground:
    """Make the meshes of the ground under a survey. Every rank makes the same ones.

    Args:
        survey: Its electrodes and ground points give the relief, and its spreads the depth.
        mesh: The user's own mesh, as a file or on ``MPI.COMM_SELF``: triangles in x and height for
            a line, or else tetrahedra. It must include the padding. Its cells near the
            electrodes become those of the image, and it is refined at the electrodes.
        layers: The base of each known layer, as a depth below the ground or as points on it.
            The mesh follows these, and the image need not be smooth across them.
        regions: Known regions, each as a `Region` or its text.
        depth: The depth of the image in m. The default is what the widest spreads see.
        fineness: The factor by which cells are smaller than the default ones.

    Returns:
        The forward mesh, the parameter cells and their zones.

    Raises:
        InputError: The mesh does not fit the survey, or a layer or region is not in the ground.
    """
    require_range("fineness", fineness)
    if depth is not None:
        require_range("depth", depth)
    layout = layout_of(survey)
    bases = as_layers(layers, layout.points.shape[1])
    known = as_regions(regions)
    water = [region.water for region in known if region.water is not None]
    deepest_layer = max((base for base in bases if isinstance(base, float)), default=0.0)
    site = site_of(survey, layout, water, depth, deepest_layer)
    zoning = Zoning(site, bases, known)
    draft = _draft(site, zoning, mesh, fineness)

    coarse = Simplices.of(draft.mesh.points, draft.mesh.cells)
    coarse, vertices = with_vertices_at(coarse, draft.electrodes, draft.buried)
    coarse = zoning.cut(coarse, draft.place)
    coarse = unfolded(coarse, draft.place)
    points = draft.place(coarse.points)
    centres = draft.place(coarse.centres)
    named = {name: inside[coarse.parents] for name, inside in draft.named.items()}
    zone_of_coarse = zoning.zone_of(centres, named)
    zones, zone_of_coarse = _present(zoning, zone_of_coarse)
    leaders = _leaders(centres, draft.in_image[coarse.parents], zone_of_coarse, site)
    imaged = np.unique(leaders)
    image = _tagged(points, coarse.cells[imaged]).mesh
    imaged = imaged[image.topology.original_cell_index]
    parameter_of_coarse = np.zeros(len(leaders), dtype=np.int64)
    parameter_of_coarse[imaged] = np.arange(len(imaged))

    fine = _forward_cells(coarse, vertices, draft, zoning, fineness)
    fine = fine.moved_with(coarse, points)
    domain = _tagged(fine.points, fine.cells, _far_facets(fine))
    coarse_of_cell = fine.parents[domain.mesh.topology.original_cell_index]

    electrodes = np.zeros_like(layout.points)
    electrodes[~layout.remote] = fine.points[vertices]
    electrodes[layout.remote] = _far_corners(fine, int(layout.remote.sum()))
    doubts = layout.doubts
    if survey.buried is None and not water and not draft.buried.any():
        doubts += water_doubts(site)
    return Ground(
        domain=domain,
        electrodes=electrodes,
        parameter_mesh=image,
        parameter_of_cell=parameter_of_coarse[leaders][coarse_of_cell],
        surface=_imaged_surface(site),
        height=site.height,
        zones=zones,
        zone_of_cell=zone_of_coarse[imaged],
        layout=layout,
        notes=draft.notes,
        doubts=doubts,
    )


def _draft(site: Site, zoning: Zoning, source: MeshSource | None, fineness: float) -> _Draft:
    names = [str(region.name) for region in zoning.regions if not region.has_limits]
    if source is not None:
        given = given_mesh(source, site, names)
        in_image = site.beyond_image(given.cells.centres) == 0
        return _Draft(
            mesh=given.cells,
            place=np.asarray,
            in_image=in_image,
            electrodes=site.electrodes,
            gaps=site.gaps,
            buried=given.buried,
            named=given.named,
            notes=given.notes,
        )
    if names:
        raise InputError(f"the region '{names[0]}' has no limits, and no mesh is given to name it")
    if site.dim == 2:
        mesh = triangulate(site, zoning, fineness)
        in_image = site.beyond_image(mesh.centres) == 0
        return _Draft(mesh, np.asarray, in_image, site.electrodes, site.gaps, site.buried)
    lattice = Lattice(site, zoning.depths)
    mesh = lattice.tetrahedra(fineness)
    in_image = lattice.in_image(mesh.centres)
    gaps = site.gaps / site.spacing
    notes = lattice.notes_on_relief(mesh)
    return _Draft(mesh, lattice.place, in_image, lattice.electrodes, gaps, site.buried, notes=notes)


def _forward_cells(
    coarse: Simplices, vertices: Integers, draft: _Draft, zoning: Zoning, fineness: float
) -> Simplices:
    """Return the coarse mesh, refined where the potentials change fast."""
    site = zoning.site
    top_layer = min(zoning.depths, default=np.inf) / site.spacing
    fineness /= np.clip(top_layer / _THIN_LAYER, _SMALLEST_SHARE[site.dim], 1.0)
    shares = np.full(len(vertices), _AT_SURFACE[site.dim])
    if site.dim == 3:
        shares[draft.is_irregular] = _AT_IRREGULAR
    shares[draft.buried] = _AT_BURIED[site.dim]
    mesh = Simplices.of(coarse.points, coarse.cells)
    diameters = shares * draft.gaps / fineness
    return refined_at(mesh, vertices, diameters, _GROWTH[site.dim] / fineness)


def _present(zoning: Zoning, zone_of_cell: Integers) -> tuple[tuple[Zone, ...], Integers]:
    """Return the zones that have cells, and each cell's index among them.

    Regions may cover a layer altogether, but a region or a base that marks off nothing is refused.
    """
    zones = zoning.zones
    present, indices = np.unique(zone_of_cell, return_inverse=True)
    first_checked = len(zoning.bases) + 1 if zoning.regions else 0
    for number in range(first_checked, len(zones)):
        if number not in present:
            raise InputError(
                f"'{zones[number].name}' holds no ground: it is above the surface, beyond the "
                "mesh or covered by another; z is a height, and depth counts down from the ground"
            )
    return tuple(zones[number] for number in present), indices


def _leaders(centres: Floats, in_image: Mask, zones: Integers, site: Site) -> Integers:
    """Return for each cell the nearest one of its zone in the image, which may be itself.

    Of a zone that lies outside the image, the cell nearest the electrodes joins the image.
    """
    leaders = np.arange(len(centres))
    # Layers go on beside the image, so a difference in depth counts for more than one in place.
    places = np.column_stack([centres[:, :-1], 3 * site.depth_of(centres)])
    for zone in np.unique(zones):
        members = np.flatnonzero(zones == zone)
        inside = members[in_image[members]]
        if not len(inside):
            inside = members[[KDTree(site.electrodes).query(centres[members])[0].argmin()]]
        leaders[members] = inside[KDTree(places[inside]).query(places[members])[1]]
    return leaders


def _far_facets(mesh: Simplices) -> Integers:
    """Return the facets of the sides and the bottom: on the convex hull, and not facing up."""
    facets, cells = mesh.boundary()
    points = mesh.points - mesh.points[facets[0, 0]]
    corners = points[facets]
    normals = np.linalg.svd(corners[:, 1:] - corners[:, :1])[2][:, -1]
    outward = corners[:, 0] - points[mesh.cells[cells]].mean(axis=1)
    normals *= np.sign((normals * outward).sum(axis=1, keepdims=True))

    outer = points[np.unique(facets)]
    hull = outer[ConvexHull(outer).vertices]
    ahead = (normals @ hull.T).max(axis=1) - (normals * corners[:, 0]).sum(axis=1)
    is_side = (ahead < 1e-3 * np.ptp(hull, axis=0).max()) & (normals[:, -1] < 0.01)
    return np.asarray(facets[is_side | (normals[:, -1] < -0.01)])


def _far_corners(mesh: Simplices, count: int) -> Floats:
    """Return vertices for remote electrodes, at the top of the mesh's two ends in turn."""
    ends = []
    for direction in (1, -1):
        reach = direction * mesh.points[:, 0]
        end = mesh.points[reach >= reach.max() - 1e-9 * np.ptp(reach)]
        ends.append(end[end[:, -1].argmax()])
    return np.array(ends)[np.arange(count) % 2]


def _imaged_surface(site: Site) -> Floats:
    """Return the known points of the surface; those of a line go from end to end of the image."""
    if site.dim == 3:
        return site.surface
    ends = np.column_stack([site.image_corners, site.height(site.image_corners)])
    within = (ends[0, 0] < site.surface[:, 0]) & (site.surface[:, 0] < ends[1, 0])
    return np.vstack([ends[0], site.surface[within], ends[1]])


def _tagged(points: Floats, cells: Integers, far: Integers | None = None) -> TaggedMesh:
    dim = points.shape[1]
    return mesh_from_arrays(
        MPI.COMM_SELF,
        points,
        cells,
        "triangle" if dim == 2 else "tetrahedron",
        facets=far,
        facet_tags=None if far is None else np.ones(len(far), dtype=np.int32),
        names={dim - 1: {FAR: 1}},
    )
