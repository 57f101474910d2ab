"""Round tanks in two and three dimensions, meshed without a mesh generator."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray
from scipy.spatial import Delaunay

from inverse_fem.core.errors import InputError, require_count, require_range
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.body import Body
from inverse_fem.fem.domains.tagged import mesh_from_arrays

GROWTH = 1.3
"""How much coarser each row of nodes is than the one outside it."""
RIM_SPACING = 0.62
"""The distance of the boundary nodes, in cell sizes: the fields vary fastest there."""
ROW_HEIGHT = 0.87
"""Of equilateral triangles, in sides."""

# Cell sizes in radii, by dimension. The finest still fits in a laptop's memory.
_USUAL = {2: 0.04, 3: 0.14}
_FINEST = {2: 0.004, 3: 0.03}
# In degrees: the narrowest electrode, and the narrowest gap between two.
_NARROWEST = 0.05

type Simplices = NDArray[np.intp]


@dataclass(frozen=True)
class Tank:
    """A disk with electrodes on its rim or, with ``rings``, a cylinder with rings of them.

    Attributes:
        radius: In metres, like all lengths.
        angles: The centre of each electrode of a ring, in degrees counter-clockwise from +x.
        widths: The angle that each covers, in degrees.
        height: Of the water. A disk needs it only to state its conductivity in S/m.
        rings: The height of each ring's centre. Electrodes are numbered ring by ring.
        electrode_height: Of the electrodes in a ring.
    """

    radius: float
    angles: tuple[float, ...]
    widths: tuple[float, ...]
    height: float | None = None
    rings: tuple[float, ...] = ()
    electrode_height: float = 0.0

    @classmethod
    def even(
        cls,
        radius: float,
        count: int,
        width: float,
        *,
        first: float = 90.0,
        clockwise: bool = False,
        **cylinder: Any,
    ) -> "Tank":
        """Equal electrodes at equal distances, the first at the top unless stated."""
        require_count("the number of electrodes", count, 3)
        step = -360 / count if clockwise else 360 / count
        angles = tuple(first + step * index for index in range(count))
        return cls(radius, angles, (width,) * count, **cylinder)

    def __post_init__(self) -> None:
        require_range("the tank's radius", self.radius)
        if len(self.angles) != len(self.widths) or len(self.angles) < 3:
            raise InputError("a tank needs at least 3 electrodes, each with an angle and a width")
        for width in self.widths:
            require_range("an electrode's width in degrees", width, _NARROWEST, 360, closed=True)
        centres = np.mod(self.angles, 360)
        order = np.argsort(centres)
        halves = np.array(self.widths)[order] / 2
        gaps = np.diff(centres[order], append=centres.min() + 360) - halves - np.roll(halves, -1)
        for index in np.flatnonzero(~(gaps >= _NARROWEST))[:1]:
            first, second = order[index] + 1, np.roll(order, -1)[index] + 1
            raise InputError(f"electrodes {first} and {second} touch or overlap")
        if self.height is not None or self.rings:
            require_range("the tank's height", self.height)
        if self.rings:
            require_range("the electrodes' height", self.electrode_height)
            gaps = np.diff(self._levels())[::2]
            if np.any(gaps < -1e-9 * self.radius) or np.any(gaps[1:-1] <= 1e-9 * self.radius):
                raise InputError("the rings of electrodes overlap, or reach out of the water")

    @property
    def electrodes(self) -> int:
        """The number of electrodes in all rings."""
        return len(self.angles) * max(len(self.rings), 1)

    def body(self, comm: MPI.Comm = MPI.COMM_WORLD, cell_size: float | None = None) -> Body:
        """A mesh that is finer at the rim. ``cell_size`` is in radii. Collective."""
        dim = 3 if self.rings else 2
        size = _USUAL[dim] if cell_size is None else cell_size
        require_range("the cell size, in radii,", size, _FINEST[dim], 0.5, closed=True)
        points, cells, edges, tags = self._disk(size)
        if self.rings:
            points, cells, edges, tags = self._extrude(points, cells, edges, tags, size)
        kind = "tetrahedron" if self.rings else "triangle"
        tagged = mesh_from_arrays(comm, points, cells, kind, facets=edges, facet_tags=tags + 1)
        return Body(tagged, range(1, self.electrodes + 1))

    def _disk(self, size: float) -> tuple[Vector, Simplices, Simplices, Simplices]:
        """Points, triangles, the edges under electrodes, and the electrode of each edge."""
        starts = np.radians(np.mod(np.array(self.angles) - np.array(self.widths) / 2, 360))
        rim, owners = rim_nodes(starts, np.radians(self.widths), 2 * np.pi, RIM_SPACING * size)

        layers, radius, spacing = [np.exp(1j * rim)], 1.0, 2 * np.pi / len(rim)
        count = len(self.angles)
        while True:
            spacing = min(GROWTH * spacing, size)
            radius -= ROW_HEIGHT * spacing
            if radius < 0.6 * spacing:
                break
            nodes = round(2 * np.pi * radius / spacing)
            if radius > 0.7 and nodes > 2 * count:  # every electrode then sees the same mesh
                nodes = count * round(nodes / count)
            turns = (np.arange(nodes) + 0.5 * (len(layers) % 2) + 0.01) / nodes
            layers.append(radius * np.exp(1j * (np.radians(self.angles[0]) + 2 * np.pi * turns)))
        plane = np.concatenate([*layers, [0]])
        points = np.column_stack([plane.real, plane.imag])
        starts = np.flatnonzero(owners >= 0)
        edges = np.column_stack([starts, (starts + 1) % len(rim)])
        return self.radius * points, Delaunay(points).simplices, edges, owners[starts]

    def _levels(self) -> Vector:
        """The floor, the lower and upper edge of each ring, and the surface."""
        edges = np.sort(self.rings)[:, None] + np.array([-0.5, 0.5]) * self.electrode_height
        return np.concatenate([[0.0], edges.ravel(), [self.height or 0.0]])

    def _extrude(
        self, points: Vector, triangles: Simplices, edges: Simplices, tags: Simplices, size: float
    ) -> tuple[Vector, Simplices, Simplices, Simplices]:
        """Prisms cut by the order of their vertex numbers, so that neighbours agree."""
        marks = self._levels()
        marks = marks[np.diff(marks, prepend=-np.inf) > 1e-9 * self.radius]
        heights, _ = _subdivide(marks, size * self.radius, 1)
        count = len(points)

        def stack(base: Simplices, layers: Simplices) -> Simplices:
            base = np.sort(base, axis=1)
            prisms = np.hstack([base, base + count]) + count * layers[:, None, None]
            width = base.shape[1]
            return np.vstack([np.vstack(prisms[..., i : i + width + 1]) for i in range(width)])

        facets, owners = [], []
        middles = (heights[1:] + heights[:-1]) / 2
        for ring, level in enumerate(self.rings):
            layers = np.flatnonzero(np.abs(middles - level) < self.electrode_height / 2)
            facets.append(stack(edges, layers))
            owners.append(np.tile(tags + ring * len(self.angles), 2 * len(layers)))
        solid = np.column_stack([np.tile(points, (len(heights), 1)), heights.repeat(count)])
        cells = stack(triangles, np.arange(len(middles)))
        return solid, cells, np.vstack(facets), np.concatenate(owners)


def rim_nodes(
    starts: Vector, widths: Vector, perimeter: float, spacing: float
) -> tuple[Vector, Simplices]:
    """How far along a closed rim its nodes are, and the electrode that follows each, or −1."""
    starts = starts % perimeter
    order = np.argsort(starts)
    marks = np.append(np.column_stack([starts, starts + widths])[order], starts.min() + perimeter)
    owners = np.column_stack([order, np.full(len(order), -1)]).ravel()
    nodes, counts = _subdivide(marks, spacing, np.where(owners >= 0, 2, 1))
    return nodes[:-1], np.repeat(owners, counts)


def _subdivide(marks: Vector, spacing: float, least: Any) -> tuple[Vector, Simplices]:
    """Nodes that include the marks, and the number of pieces between each two marks."""
    counts = np.maximum(np.ceil(np.diff(marks) / spacing - 0.05).astype(int), least)
    places = np.append(0, np.cumsum(counts))
    return np.interp(np.arange(places[-1] + 1), places, marks), counts
