"""Locating points in a distributed mesh.

Each point is pulled back to the reference cell of every cell near it, in coordinates relative to
that cell. So the outcome depends neither on the mesh's units nor on its distance from the origin,
and holds in curved cells.
"""

import itertools
import warnings
from contextlib import suppress
from dataclasses import dataclass

import basix
import numpy as np
from basix.finite_element import FiniteElement
from dolfinx.mesh import Mesh
from mpi4py import MPI
from numpy.typing import ArrayLike, NDArray

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.forms import as_numbers

INSIDE = 1e-9
"""A point this near a cell, as a share of the cell's size, is in it."""

ROUNDING = 16 * np.finfo(float).eps
"""Stored coordinates have this relative error, which counts far from the origin."""

BULGE = 0.5
"""A curved cell may reach this share of its size beyond its nodes."""

PULL_BACK_STEPS = 20
"""Newton's method needs about five in a cell that is not twisted."""

# This stands for the cell's number of a point that is in no cell.
_NOWHERE = np.iinfo(np.int64).max
# Up to this many pairs of a point and a box are compared in one array.
_FEW_PAIRS = 100_000

type Cells = NDArray[np.int32]


class OutsideMeshError(InputError):
    """A sensor is in no cell. ``index`` counts from 0."""

    def __init__(self, index: int, complaint: str) -> None:
        super().__init__(f"sensor {index + 1} {complaint}")
        self.index = index
        self.complaint = complaint


def extent(mesh: Mesh) -> tuple[Vector, Vector]:
    """Return the lowest and the highest corner of the mesh's bounding box. Collective."""
    points = mesh.geometry.x[:, : mesh.geometry.dim]
    corners = np.array([-points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)])
    mesh.comm.Allreduce(MPI.IN_PLACE, corners, MPI.MAX)
    return -corners[0], corners[1]


def diameter(mesh: Mesh) -> float:
    """Return the longest side of the mesh's bounding box. Collective."""
    low, high = extent(mesh)
    return float((high - low).max())


def cell_order(mesh: Mesh) -> NDArray[np.int64]:
    """Number the owned cells in a way that does not depend on the partition. Collective.

    The order is that of the mesh file. A submesh has none, and is sorted by the cells' centres.
    """
    count = mesh.topology.index_map(mesh.topology.dim).size_local
    with suppress(RuntimeError):
        return np.asarray(mesh.topology.original_cell_index[:count], dtype=np.int64)

    centres = mesh.geometry.x[mesh.geometry.dofmaps[0][:count]].mean(axis=1)
    everyone = mesh.comm.allgather(centres)
    places = np.argsort(np.lexsort(np.concatenate(everyone).T))
    first = sum(map(len, everyone[: mesh.comm.rank]))
    return places[first : first + count]


def pull_back(mesh: Mesh, points: Vector, cells: Cells) -> Vector:
    """Return the reference coordinates of each point in its cell, moved into it if outside."""
    element = mesh.ufl_domain().ufl_coordinate_element().basix_element
    nodes = mesh.geometry.x[mesh.geometry.dofmaps[0][cells], : mesh.geometry.dim]
    (corners,) = basix.topology(element.cell_type)[-1]
    return _nearest_on(element, corners, nodes - nodes[:, :1], points - nodes[:, 0])


def locate_points(mesh: Mesh, points: Vector, tolerance: float) -> tuple[Cells, Vector]:
    """Return the cell of each point, and its reference coordinates there. Collective.

    One rank takes each point; on the others its cell is −1. A point on a border goes to the first
    cell in the mesh file's order, so the cell is the same for any partition. A point outside goes
    to the nearest place in the mesh, if that is within ``tolerance`` times the mesh's size.
    """
    cells = np.full(len(points), -1, dtype=np.int32)
    reference = np.zeros((len(points), mesh.topology.dim))
    pending = np.arange(len(points))
    order = cell_order(mesh)
    for reach in (0.0, tolerance * diameter(mesh)):
        matches = _matches(mesh, points[pending], reach)
        chosen, found = _choose(mesh, matches, order[matches.cell], len(pending))
        located = pending[matches.point[chosen]]
        cells[located] = matches.cell[chosen]
        reference[located] = matches.reference[chosen]
        far_outside = np.any(matches.gap[chosen] > matches.size[chosen])
        if reach and mesh.comm.allreduce(far_outside):
            warnings.warn(
                "a sensor lies more than a cell's size outside the mesh, and reads the nearest "
                "place in it; check its position",
                stacklevel=2,
            )
        pending = pending[~found]
        if not len(pending):
            return cells, reference
    raise _outside(mesh, points, pending)


def are_inside(mesh: Mesh, points: Vector, tolerance: float = 0.0) -> NDArray[np.bool_]:
    """Return whether `locate_points` finds each point with this tolerance. Collective."""
    found = np.zeros(len(points), dtype=bool)
    order = cell_order(mesh)
    for reach in sorted({0.0, tolerance * diameter(mesh)}):
        pending = np.flatnonzero(~found)
        if len(pending):
            matches = _matches(mesh, points[pending], reach)
            _, found[pending] = _choose(mesh, matches, order[matches.cell], len(pending))
    return found


@dataclass(frozen=True)
class _Matches:
    """A match is a point and a cell, with the place in the cell that is nearest to the point.

    Attributes:
        gap: The distance from that place to the point; 0 inside the cell.
        size: The size of the cell.
    """

    point: NDArray[np.intp]
    cell: Cells
    reference: Vector
    gap: Vector
    size: Vector


def _matches(mesh: Mesh, points: Vector, reach: float) -> _Matches:
    """Match each point with all owned cells within ``reach`` of it."""
    element = mesh.ufl_domain().ufl_coordinate_element().basix_element
    slack = ROUNDING * np.abs(points).max(initial=0.0)
    point, cell = _candidates(mesh, points, reach + slack, curved=element.degree > 1)

    nodes = mesh.geometry.x[mesh.geometry.dofmaps[0][cell], : mesh.geometry.dim]
    targets = points[point] - nodes[:, 0]
    nodes = nodes - nodes[:, :1]
    size = np.abs(nodes).max(axis=(1, 2))

    # From outside, the nearest place may be on any face, edge or corner.
    topology = basix.topology(element.cell_type)
    entities = itertools.chain(*topology) if reach else topology[-1]
    places = [_nearest_on(element, corners, nodes, targets) for corners in entities]
    images = [push_forward(element, place, nodes)[0] for place in places]
    gaps = np.array([np.linalg.norm(image - targets, axis=1) for image in images])
    reference = np.array(places)[gaps.argmin(axis=0), np.arange(len(cell))]
    gap = gaps.min(axis=0)
    gap[gap <= INSIDE * size + slack] = 0.0

    near = gap <= reach
    return _Matches(point[near], cell[near], reference[near], gap[near], size[near])


def _choose(
    mesh: Mesh, matches: _Matches, order: NDArray[np.int64], count: int
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Return masks of the best matches on all ranks, and of the points with one. Collective."""
    least_gap = np.full(count, np.inf)
    np.minimum.at(least_gap, matches.point, matches.gap)
    mesh.comm.Allreduce(MPI.IN_PLACE, least_gap, MPI.MIN)

    nearest = matches.gap <= least_gap[matches.point] + INSIDE * matches.size
    first = np.full(count, _NOWHERE)
    np.minimum.at(first, matches.point[nearest], order[nearest])
    mesh.comm.Allreduce(MPI.IN_PLACE, first, MPI.MIN)
    return order == first[matches.point], first != _NOWHERE


def _candidates(
    mesh: Mesh, points: Vector, reach: float, curved: bool
) -> tuple[NDArray[np.intp], Cells]:
    """Pair each point with the owned cells whose bounding box, widened by ``reach``, holds it."""
    coordinates = mesh.geometry.x[:, : mesh.geometry.dim]
    owned_count = mesh.topology.index_map(mesh.topology.dim).size_local
    cell_nodes = mesh.geometry.dofmaps[0][:owned_count]
    cells = np.arange(len(cell_nodes), dtype=np.int32)
    if not curved:
        cells = _spanning_cells(coordinates, cell_nodes, points, reach + INSIDE * diameter(mesh))

    nodes = coordinates[cell_nodes[cells]]
    low = nodes.min(axis=1)
    high = nodes.max(axis=1)
    sizes = (high - low).max(axis=1, keepdims=True)
    margin = reach + (BULGE if curved else INSIDE) * sizes
    point, box = _points_in_boxes(points, low - margin, high + margin)
    return point, cells[box]


def _spanning_cells(coordinates: Vector, cell_nodes: Cells, points: Vector, reach: float) -> Cells:
    """Return the cells that span some point's coordinate on each axis, as a quick sieve."""
    cells = np.arange(len(cell_nodes), dtype=np.int32)
    for along, wanted in zip(coordinates.T, points.T, strict=True):
        marks = np.sort(wanted)
        below = np.searchsorted(marks, along - reach, side="left").astype(np.int32)
        up_to = np.searchsorted(marks, along + reach, side="right").astype(np.int32)
        corners = cell_nodes[cells].T
        first = np.minimum.reduce([below[corner] for corner in corners])
        last = np.maximum.reduce([up_to[corner] for corner in corners])
        cells = cells[first < last]
    return cells


def _points_in_boxes(
    points: Vector, low: Vector, high: Vector
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Pair each point with the boxes that hold it, by halving the points until few are left."""
    found = [(np.zeros(0, np.intp), np.zeros(0, np.intp))]
    groups = [(np.arange(len(points)), np.arange(len(low)))] if len(points) else []
    while groups:
        members, boxes = groups.pop()
        places = points[members]
        overlaps = (low[boxes] <= places.max(axis=0)) & (high[boxes] >= places.min(axis=0))
        boxes = boxes[overlaps.all(axis=1)]
        if len(members) > 1 and len(members) * len(boxes) > _FEW_PAIRS:
            widest_axis = np.ptp(places, axis=0).argmax()
            ordered = members[np.argsort(places[:, widest_axis])]
            groups += [(half, boxes) for half in np.array_split(ordered, 2)]
            continue
        inside = (low[boxes] <= places[:, None]) & (places[:, None] <= high[boxes])
        point, box = np.nonzero(inside.all(axis=2))
        found.append((members[point], boxes[box]))
    point, box = map(np.concatenate, zip(*found, strict=True))
    return point, box


def _nearest_on(
    element: FiniteElement, corners: list[int], nodes: Vector, targets: Vector
) -> Vector:
    """Return the reference points that map nearest to the targets, on the entity with ``corners``.

    Gauss–Newton steps find them in the entity's plane, and they are then moved into the cell.
    """
    vertices = basix.geometry(element.cell_type)
    centre = vertices[corners].mean(axis=0)
    _, lengths, directions = np.linalg.svd(vertices[corners] - centre)
    plane = directions[: np.count_nonzero(lengths > INSIDE)]

    reference = np.tile(centre, (len(targets), 1))
    can_move = len(plane) > 0 and len(targets) > 0
    for _ in range(PULL_BACK_STEPS if can_move else 0):
        images, jacobians = push_forward(element, reference, nodes)
        inverses = np.linalg.pinv(jacobians @ plane.T)
        step = np.einsum("pij,pj->pi", inverses, targets - images) @ plane
        reference = np.clip(reference + step, -1.0, 2.0)
        if np.abs(step).max() <= INSIDE:
            break

    reference = np.clip(reference, 0.0, 1.0)
    if len(vertices) == vertices.shape[1] + 1:  # a simplex
        reference /= np.maximum(reference.sum(axis=1, keepdims=True), 1.0)
    return reference


def push_forward(element: FiniteElement, reference: Vector, nodes: Vector) -> tuple[Vector, Vector]:
    """Return the image of each reference point in its cell, and the map's Jacobian there."""
    if not len(reference):
        return nodes[:, 0], np.zeros((0, nodes.shape[2], reference.shape[1]))
    shapes = element.tabulate(1, np.ascontiguousarray(reference))[..., 0]
    mapped = np.einsum("dpn,png->pgd", shapes, nodes)
    return mapped[..., 0], mapped[..., 1:]


def _outside(mesh: Mesh, points: Vector, lost: NDArray[np.intp]) -> OutsideMeshError:
    """Return the error for points that are in no cell, which names the first of them."""
    low, high = extent(mesh)
    # Map coordinates need more digits than the mesh's size has.
    sizes_from_origin = np.abs([low, high]).max() / (high - low).max()
    digits = 4 + int(np.log10(max(sizes_from_origin, 1.0)))
    box = " × ".join(f"[{a:.{digits}g}, {b:.{digits}g}]" for a, b in zip(low, high, strict=True))
    where = ", ".join(f"{coordinate:.{digits + 2}g}" for coordinate in points[lost[0]])
    others = f" (as are {len(lost) - 1} more)" if len(lost) > 1 else ""
    return OutsideMeshError(
        int(lost[0]), f"at ({where}) is outside the mesh{others}, which spans {box}"
    )


def as_coordinates(points: ArrayLike, dimension: int, name: str) -> Vector:
    """Check a user's points, and return a row for each."""
    array = as_numbers(points, name, "a table of numbers")
    if array.ndim == 1 and (dimension == 1 or len(array) == dimension):
        array = array.reshape(-1, dimension)
    if array.ndim == 2 and array.shape[1] == 3 and not array[:, dimension:].any():
        array = array[:, :dimension]
    if array.ndim != 2 or array.shape[1] != dimension or not len(array):
        raise InputError(f"{name}: the shape is {array.shape}; expected (n, {dimension})")
    if not np.isfinite(array).all():
        bad = np.flatnonzero(~np.isfinite(array).all(axis=1))[0]
        raise InputError(f"sensor {bad + 1} has a coordinate that is not a number")
    return np.ascontiguousarray(array)
