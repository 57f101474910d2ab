"""Round tanks in two and three dimensions, meshed without a mesh generator."""

from dataclasses import dataclass
from typing import TypedDict, Unpack

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import Delaunay

from inverse_fem import InputError
from inverse_fem.core.errors import require_count, require_range
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.body import Body
from inverse_fem.fem.domains.tagged import mesh_from_arrays

GROWTH = 1.3
"""Each row of nodes is this many times as coarse as the one outside it."""
RIM_SPACING = 0.62
"""Boundary nodes are this many cell sizes apart, because the fields vary fastest there."""
ROW_HEIGHT = 0.87
"""An equilateral triangle is this many sides high."""
COARSEST_CELL = 0.5
"""No cell size above this many radii is accepted."""
USUAL_CELL = {2: 0.04, 3: 0.14}
"""This is the default cell size in radii, for each dimension."""
FINEST_CELL = {2: 0.004, 3: 0.03}
"""This is the smallest cell size in radii whose mesh fits in a laptop's memory, by dimension."""

# No electrode, and no gap between two, may be narrower than this many degrees.
_NARROWEST = 0.05
# Edges of electrodes in different rings share a node if they are closer than this many degrees.
_SAME_ANGLE = 0.01
# Heights that differ by less than this many radii are the same.
_SAME_HEIGHT = 1e-9
# The innermost circle of nodes is at least this many node spacings from the centre.
_INNERMOST_CIRCLE = 0.6
# Beyond this many radii from the centre, the mesh repeats from one electrode to the next.
_PERIODIC_BEYOND = 0.7
# Every circle of nodes is turned by this share of its spacing, to avoid ties in the triangulation.
_TIE_BREAKING_TURN = 0.01
# A stretch may exceed a whole number of spacings by this share of one before it gets another node.
_SPACING_SLACK = 0.05

type Simplices = NDArray[np.intp]


class _Cylinder(TypedDict, total=False):
    """These fields of a `Tank` describe its third dimension."""

    height: float | None
    rings: tuple[float, ...]
    electrode_height: float
    offsets: tuple[float, ...]
    numbers: tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class _MeshArrays:
    """These arrays describe a mesh, the facets under its electrodes, and the electrode of each."""

    points: Vector
    cells: Simplices
    facets: Simplices
    electrode_of: Simplices


@dataclass(frozen=True)
class Tank:
    """A tank is a disk with electrodes on its rim, or a cylinder with ``rings`` of them.

    Args:
        radius: The radius in metres, which is the unit of all lengths.
        angles: The centre of each electrode of a ring, in degrees counter-clockwise from +x.
        widths: The angle that each electrode covers, in degrees.
        height: The water's height. A disk needs it only to state its conductivity in S/m.
        rings: The height of each ring's centre.
        electrode_height: The height of the electrodes in a ring.
        offsets: For staggered rings, the degrees that each ring adds to ``angles``.
        numbers: For each ring, the number from 1 of the electrode at each angle. By default the
            electrodes are numbered ring by ring.

    Example:
        ```python
        tank = ifem.Tank.even(radius=0.1, count=16, width=10)
        print(tank.electrodes, tank.angles[:2])
        ```
    """

    radius: float
    angles: tuple[float, ...]
    widths: tuple[float, ...]
    height: float | None = None
    rings: tuple[float, ...] = ()
    electrode_height: float = 0.0
    offsets: tuple[float, ...] = ()
    numbers: tuple[tuple[int, ...], ...] = ()

    @classmethod
    def even(
        cls,
        radius: float,
        count: int,
        width: float,
        *,
        first: float = 90.0,
        clockwise: bool = False,
        **cylinder: Unpack[_Cylinder],
    ) -> "Tank":
        """Make a tank with equal electrodes at equal distances.

        Args:
            radius: The radius in metres.
            count: The number of electrodes in a ring.
            width: The angle that each electrode covers, in degrees.
            first: The angle of electrode 1, in degrees from +x. By default it is at the top.
            clockwise: Whether the electrodes are numbered clockwise.
            cylinder: The keywords of `Tank` from ``height`` on.

        Returns:
            The tank, whose `body` is its mesh.
        """
        require_count("the number of electrodes", count, 3)
        step = -360 / count if clockwise else 360 / count
        angles = tuple(first + step * index for index in range(count))
        return cls(radius, angles, (width,) * count, **cylinder)

    def __post_init__(self) -> None:
        require_range("the tank's radius", self.radius)
        self._check_electrodes()
        if self.height is not None or self.rings:
            require_range("the tank's height", self.height)
        if self.rings:
            self._check_rings()
        self._check_offsets_and_numbers()

    def _check_electrodes(self) -> None:
        if len(self.angles) != len(self.widths) or len(self.angles) < 3:
            raise InputError("a tank needs at least 3 electrodes, each with an angle and a width")
        for width in self.widths:
            require_range("an electrode's width in degrees", width, _NARROWEST, 360, closed=True)
        centres = np.mod(self.angles, 360)
        order = np.argsort(centres)
        halves = np.array(self.widths)[order] / 2
        steps = np.diff(centres[order], append=centres.min() + 360)
        gaps = steps - halves - np.roll(halves, -1)
        require_gaps(order, gaps >= _NARROWEST)

    def _check_rings(self) -> None:
        require_range("the electrodes' height", self.electrode_height)
        # A ring may touch the floor or the surface, but not another ring.
        gaps = np.diff(self._levels())[::2]
        rounding = _SAME_HEIGHT * self.radius
        if np.any(gaps < -rounding) or np.any(gaps[1:-1] <= rounding):
            raise InputError("the rings of electrodes overlap, or reach out of the water")

    def _check_offsets_and_numbers(self) -> None:
        rings = len(self.rings)
        if self.offsets and (len(self.offsets) != rings or not np.isfinite(self.offsets).all()):
            raise InputError(f"the offsets must be one angle for each of the {rings} rings")
        if not self.numbers:
            return
        has_shape = [len(row) for row in self.numbers] == [len(self.angles)] * rings
        listed = sorted(number for row in self.numbers for number in row)
        if not has_shape or listed != list(range(1, self.electrodes + 1)):
            raise InputError(
                f"the numbering must have a row for each ring, and each number from 1 to "
                f"{self.electrodes} once"
            )

    @property
    def electrodes(self) -> int:
        """Return the number of electrodes in all rings."""
        return len(self.angles) * max(len(self.rings), 1)

    def body(self, comm: MPI.Comm = MPI.COMM_WORLD, cell_size: float | None = None) -> Body:
        """Mesh the tank, with finer cells at the rim. Collective.

        Args:
            comm: The ranks that share the mesh.
            cell_size: The size of the inner cells in radii; by default 0.04, or 0.14 in 3D.

        Returns:
            The mesh with its electrodes.
        """
        dim = 3 if self.rings else 2
        size = USUAL_CELL[dim] if cell_size is None else cell_size
        require_cell_size(size, dim)
        rim = self._rim(size)
        mesh = self._disk(rim, size)
        if self.rings:
            mesh = self._extrude(mesh, rim, size)
        kind = "tetrahedron" if self.rings else "triangle"
        tags = mesh.electrode_of + 1
        tagged = mesh_from_arrays(
            comm, mesh.points, mesh.cells, kind, facets=mesh.facets, facet_tags=tags
        )
        return Body(tagged, range(1, self.electrodes + 1))

    def _disk(self, rim: Vector, size: float) -> _MeshArrays:
        """Triangulate the tank's cross-section."""
        nodes = np.concatenate([np.exp(1j * rim), *self._inner_circles(len(rim), size), [0]])
        points = np.column_stack([nodes.real, nodes.imag])
        edges, electrode_of = self._edges_of_ring(rim, 0)
        return _MeshArrays(self.radius * points, Delaunay(points).simplices, edges, electrode_of)

    def _rim(self, size: float) -> Vector:
        """Return the angles of the rim's nodes in radians, with one at every electrode's edge."""
        widths = np.array(self.widths)
        first_edges = np.array(self.angles) - widths / 2
        spacing = RIM_SPACING * size
        if not any(self.offsets):
            starts = np.radians(np.mod(first_edges, 360))
            rim, _ = rim_nodes(starts, np.radians(widths), 2 * np.pi, spacing)
            return rim

        # Seen from above, the electrodes of staggered rings may overlap.
        edges = np.add.outer(self.offsets, [first_edges, first_edges + widths])
        marks = np.sort(np.mod(edges, 360), axis=None)
        marks = marks[np.diff(marks, append=marks[0] + 360) > _SAME_ANGLE]
        marks = np.append(marks, marks[0] + 360)
        least_pieces = np.where(np.diff(marks) > widths.min() / 2, 2, 1)
        nodes, _ = _subdivide(np.radians(marks), spacing, least_pieces)
        return nodes[:-1]

    def _edges_of_ring(self, rim: Vector, ring: int) -> tuple[Simplices, Simplices]:
        """Return the rim's edges under a ring's electrodes, and the electrode of each, from 0."""
        count = len(self.angles)
        middles = np.degrees(rim + np.diff(rim, append=rim[0] + 2 * np.pi) / 2)
        centres = np.add(self.angles, self.offsets[ring] if self.offsets else 0.0)
        distances = np.abs((middles[:, None] - centres + 180) % 360 - 180)
        is_under = distances < np.array(self.widths) / 2
        electrodes = ring * count + np.arange(count)
        if self.numbers:
            electrodes = np.array(self.numbers[ring]) - 1
        owners = np.where(is_under.any(axis=1), electrodes[is_under.argmax(axis=1)], -1)
        return electrode_edges(owners)

    def _inner_circles(self, rim_count: int, size: float) -> list[NDArray[np.complex128]]:
        """Return circles of nodes x + iy in the unit disk, which grow coarser from the rim in."""
        electrodes = len(self.angles)
        circles: list[NDArray[np.complex128]] = []
        radius = 1.0
        spacing = 2 * np.pi / rim_count
        while True:
            spacing = min(GROWTH * spacing, size)
            radius -= ROW_HEIGHT * spacing
            if radius < _INNERMOST_CIRCLE * spacing:
                return circles
            count = round(2 * np.pi * radius / spacing)
            if radius > _PERIODIC_BEYOND and count > 2 * electrodes:
                count = electrodes * round(count / electrodes)
            stagger = 0.5 if len(circles) % 2 == 0 else 0.0
            turns = (np.arange(count) + stagger + _TIE_BREAKING_TURN) / count
            angles = np.radians(self.angles[0]) + 2 * np.pi * turns
            circles.append(radius * np.exp(1j * angles))

    def _levels(self) -> Vector:
        """Return the heights of the floor, the two edges of each ring, and the surface."""
        edges = np.sort(self.rings)[:, None] + np.array([-0.5, 0.5]) * self.electrode_height
        return np.concatenate([[0.0], edges.ravel(), [self.height or 0.0]])

    def _extrude(self, disk: _MeshArrays, rim: Vector, size: float) -> _MeshArrays:
        """Stack layers of tetrahedra on a disk, with layer borders at the edges of the rings."""
        levels = self._levels()
        distinct = np.diff(levels, prepend=-np.inf) > _SAME_HEIGHT * self.radius
        heights, _ = _subdivide(levels[distinct], size * self.radius, 1)
        middles = (heights[1:] + heights[:-1]) / 2
        per_level = len(disk.points)

        facets = []
        owners = []
        for ring, level in enumerate(self.rings):
            layers = np.flatnonzero(np.abs(middles - level) < self.electrode_height / 2)
            edges, electrode_of = self._edges_of_ring(rim, ring)
            facets.append(_cut_prisms(edges, layers, per_level))
            owners.append(np.tile(electrode_of, 2 * len(layers)))  # an edge gives two triangles

        across = np.tile(disk.points, (len(heights), 1))
        points = np.column_stack([across, heights.repeat(per_level)])
        cells = _cut_prisms(disk.cells, np.arange(len(middles)), per_level)
        return _MeshArrays(points, cells, np.vstack(facets), np.concatenate(owners))


def _cut_prisms(base: Simplices, layers: Simplices, per_level: int) -> Simplices:
    """Return the simplices that fill the prisms over some edges or triangles, in some layers.

    The cuts follow the order of the vertex numbers, so that neighbouring prisms agree.
    """
    base = np.sort(base, axis=1)
    prisms = np.hstack([base, base + per_level]) + per_level * layers[:, None, None]
    corners = base.shape[1]
    pieces = [np.vstack(prisms[..., first : first + corners + 1]) for first in range(corners)]
    return np.vstack(pieces)


def require_cell_size(size: float, dim: int) -> None:
    """Refuse a cell size, in radii, that is too fine or too coarse."""
    require_range("the cell size, in radii,", size, FINEST_CELL[dim], COARSEST_CELL, closed=True)


def require_gaps(order: Simplices, wide_enough: NDArray[np.bool_]) -> None:
    """Refuse electrodes, given in their order round the rim, unless a gap follows every one."""
    if not wide_enough.all():
        index = np.flatnonzero(~wide_enough)[0]
        first = order[index] + 1
        second = np.roll(order, -1)[index] + 1
        raise InputError(f"electrodes {first} and {second} touch or overlap")


def electrode_edges(owners: Simplices) -> tuple[Simplices, Simplices]:
    """Return the rim's edges under electrodes and the electrode of each, from `rim_nodes`."""
    starts = np.flatnonzero(owners >= 0)
    ends = (starts + 1) % len(owners)
    return np.column_stack([starts, ends]), owners[starts]


def rim_nodes(
    starts: Vector, widths: Vector, perimeter: float, spacing: float
) -> tuple[Vector, Simplices]:
    """Place nodes on a closed rim, with one at both ends of every electrode.

    Returns:
        How far along the rim each node is, and the electrode that follows it, or −1 for a gap.
    """
    starts = starts % perimeter
    order = np.argsort(starts)
    ends = np.column_stack([starts, starts + widths])[order]
    marks = np.append(ends, starts.min() + perimeter)
    owners = np.column_stack([order, np.full(len(order), -1)]).ravel()
    least_pieces = np.where(owners >= 0, 2, 1)
    nodes, counts = _subdivide(marks, spacing, least_pieces)
    return nodes[:-1], np.repeat(owners, counts)


def _subdivide(marks: Vector, spacing: float, least: ArrayLike) -> tuple[Vector, Simplices]:
    """Return nodes that include the marks, and the number of pieces between each two marks."""
    needed = np.ceil(np.diff(marks) / spacing - _SPACING_SLACK).astype(int)
    counts = np.maximum(needed, least)
    places = np.append(0, np.cumsum(counts))
    return np.interp(np.arange(places[-1] + 1), places, marks), counts
