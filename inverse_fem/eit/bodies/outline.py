"""Flat bodies of any shape, from an outline and electrode places, without a mesh generator."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import CubicSpline
from scipy.spatial import Delaunay, KDTree

from inverse_fem import InputError
from inverse_fem.core.errors import require_count
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.body import Body
from inverse_fem.eit.bodies.tank import (
    GROWTH,
    RIM_SPACING,
    ROW_HEIGHT,
    USUAL_CELL,
    Simplices,
    electrode_edges,
    require_cell_size,
    require_gaps,
    rim_nodes,
)
from inverse_fem.fem.domains.tagged import mesh_from_arrays

THORAX_ASPECT = 0.75
"""An adult chest's depth is this share of its width."""

# Our drawing of the right half of the picture, from the breastbone to the spine: flat in front,
# widest behind the middle, and with a groove between the muscles of the back.
_HALF_THORAX = [
    (0.0, 0.97),
    (0.25, 0.99),
    (0.52, 0.91),
    (0.76, 0.68),
    (0.93, 0.32),
    (1.0, -0.1),
    (0.95, -0.48),
    (0.78, -0.79),
    (0.52, -0.96),
    (0.24, -1.0),
    (0.0, -0.97),
]
# The chest's smooth outline is sampled at this many points.
_THORAX_POINTS = 120

# An electrode may be drawn this many radii from the outline. More means other units.
_FARTHEST_ELECTRODE = 0.15
# Electrodes that are closer than this share of the perimeter touch.
_LEAST_GAP = 1e-4
# A turn of the outline by more than this many degrees is a corner, which the mesh keeps.
_CORNER = 20.0
# An outline with more points than this is thinned out.
_MOST_POINTS = 2000
# Lengths below this many radii, and areas below this share of the whole, are rounding errors.
_ROUNDING = 1e-9
# An outline must enclose this many square radii.
_LEAST_AREA = 1e-3
# Nodes keep this many spacings apart: closer ones make slivers, and farther ones leave holes.
_LEAST_NODE_DISTANCE = 0.65
# A triangle of fewer square radii than this is flat but for rounding.
_FLAT_TRIANGLE = 1e-12
# The triangles must fill the outline's area to within this share of it.
_AREA_TOLERANCE = 1e-8

type Plane = NDArray[np.complex128]
"""Points of the plane are held as x + iy."""


def thorax(width: float = 0.32, aspect: float = THORAX_ASPECT) -> Vector:
    """Return a chest seen from the feet: its front is up, and its left is on the right."""
    half = np.array(_HALF_THORAX)
    loop = np.vstack([half, half[-2::-1] * [-1, 1]])
    curve = CubicSpline(np.linspace(0, 1, len(loop)), loop, bc_type="periodic")
    points = curve(np.arange(_THORAX_POINTS) / _THORAX_POINTS)
    points -= (points.min(axis=0) + points.max(axis=0)) / 2
    return np.asarray(points / np.ptp(points, axis=0) * [width, aspect * width])


@dataclass(frozen=True, eq=False)
class Outline:
    """An outline is a polygon with electrodes on it. Make one with `even` or `through`.

    Attributes:
        corners: The corners, counter-clockwise and not closed, in metres like all lengths.
        places: The distance of each electrode's centre from the first corner, along the outline.
        widths: The width of each electrode, along the outline.
    """

    corners: Plane
    places: Vector
    widths: Vector

    @classmethod
    def even(
        cls,
        points: ArrayLike,
        count: int,
        width: ArrayLike | None = None,
        *,
        first: float = 90.0,
        clockwise: bool = False,
    ) -> "Outline":
        """Place electrodes at equal distances along an outline, as on a belt.

        Args:
            points: The outline as rows (x, y), either way round.
            count: The number of electrodes.
            width: One width for all electrodes or one for each; by default a third of their step.
            first: Where electrode 1 is seen from the centre, in degrees from +x.
            clockwise: The direction in which the electrodes are numbered.
        """
        require_count("the number of electrodes", count, 3)
        corners = _polygon(points)
        step = _distances(corners)[-1] / count * (-1 if clockwise else 1)
        places = _ray_exit(corners, first) + step * np.arange(count)
        return cls._with_widths(corners, places, width)

    @classmethod
    def through(
        cls, points: ArrayLike, electrodes: ArrayLike, width: ArrayLike | None = None
    ) -> "Outline":
        """Put electrodes where the outline comes nearest to some places, given as rows (x, y)."""
        corners = _polygon(points)
        places, gaps = _nearest(corners, _plane("the electrodes' places", electrodes))
        radius = _radius(corners)
        if gaps.max() > _FARTHEST_ELECTRODE * radius:
            raise InputError(
                f"electrode {gaps.argmax() + 1} is {gaps.max() / radius:.2g} radii from "
                "the outline; do the two have the same units and origin?"
            )
        return cls._with_widths(corners, places, width)

    @classmethod
    def _with_widths(cls, corners: Plane, places: Vector, width: ArrayLike | None) -> "Outline":
        perimeter = _distances(corners)[-1]
        places = places % perimeter
        order = np.argsort(places)
        steps = np.diff(places[order], append=places.min() + perimeter)
        widths = np.ravel(steps.min() / 3 if width is None else width).astype(float)
        all_positive = width is None or np.all(widths > 0)
        if len(widths) not in (1, len(places)) or not all_positive:
            raise InputError(f"the electrodes need one positive width, or {len(places)}")

        widths = np.resize(widths, len(places))
        gaps = steps - (widths[order] + np.roll(widths[order], -1)) / 2
        require_gaps(order, gaps > _LEAST_GAP * perimeter)
        return cls(corners, places, widths)

    @property
    def electrodes(self) -> int:
        """Return the number of electrodes."""
        return len(self.places)

    def body(self, comm: MPI.Comm = MPI.COMM_WORLD, cell_size: float | None = None) -> Body:
        """Return a mesh that is finer at the rim. ``cell_size`` is in half-widths. Collective."""
        size = USUAL_CELL[2] if cell_size is None else cell_size
        require_cell_size(size, dim=2)
        size *= _radius(self.corners)

        rim, owners = self._rim(RIM_SPACING * size)
        nodes = np.concatenate([rim, _interior(rim, size)])
        triangles = _triangles(nodes, len(rim))
        edges, electrode_of = electrode_edges(owners)
        tagged = mesh_from_arrays(
            comm, _rows(nodes), triangles, "triangle", facets=edges, facet_tags=electrode_of + 1
        )
        return Body(tagged, range(1, self.electrodes + 1))

    def _rim(self, spacing: float) -> tuple[Plane, Simplices]:
        """Return the boundary nodes, and the electrode that follows each, or −1."""
        distances = _distances(self.corners)
        perimeter = distances[-1]
        along, owners = rim_nodes(self.places - self.widths / 2, self.widths, perimeter, spacing)

        # Each corner draws the nearest node to itself, unless that node ends an electrode.
        sides = np.roll(self.corners, -1) - self.corners
        turns = np.abs(np.angle(sides / np.roll(sides, 1), deg=True))
        free = owners == np.roll(owners, 1)
        for corner in distances[:-1][turns > _CORNER]:
            offsets = (corner - along + perimeter / 2) % perimeter - perimeter / 2
            nearest = np.abs(offsets).argmin()
            if free[nearest]:
                along[nearest] += offsets[nearest]
        return _points_at(self.corners, along), owners


def _plane(name: str, points: ArrayLike) -> Plane:
    """Check rows (x, y), and return them as x + iy."""
    array = np.asarray(points, dtype=float)
    if array.ndim != 2 or array.shape[1] != 2 or len(array) < 3 or not np.isfinite(array).all():
        raise InputError(f"{name} must be three or more rows of x and y")
    return np.asarray(array[:, 0] + 1j * array[:, 1])


def _polygon(points: ArrayLike) -> Plane:
    """Check an outline, and return its corners counter-clockwise and without repeats."""
    corners = _plane("the outline", points)
    steps = np.abs(corners - np.roll(corners, 1))
    corners = corners[steps > _ROUNDING * _radius(corners)]
    stride = len(corners) // _MOST_POINTS + 1
    corners = corners[::stride]
    sides = np.roll(corners, -1) - corners
    area = np.sum(_cross(corners - corners[:1], sides)) / 2

    # Two sides cross if each has one end of the other on its left, and one on its right.
    to_starts = _cross(sides[:, None], corners - corners[:, None])
    to_ends = np.roll(to_starts, -1, axis=1)
    straddles = to_starts * to_ends < -((_ROUNDING * area) ** 2)
    if np.any(straddles & straddles.T):
        raise InputError("the outline crosses itself; give its points in their order round it")
    if len(corners) < 3 or abs(area) < _LEAST_AREA * _radius(corners) ** 2:
        raise InputError("the outline encloses no area")
    return corners if area > 0 else corners[::-1]


def _rows(points: Plane) -> Vector:
    """Return points as rows (x, y)."""
    return np.column_stack([points.real, points.imag])


def _cross(first: Plane, second: Plane) -> Vector:
    return np.asarray((first.conj() * second).imag)


def _radius(corners: Plane) -> float:
    """Return half of the bounding box's longer side."""
    return float(max(np.ptp(corners.real), np.ptp(corners.imag)) / 2)


def _distances(corners: Plane) -> Vector:
    """Return the distance along the outline from the first corner to each, and back to it."""
    return np.append(0.0, np.cumsum(np.abs(np.roll(corners, -1) - corners)))


def _points_at(corners: Plane, along: Vector) -> Plane:
    """Return the points at some distances along the outline."""
    distances = _distances(corners)
    closed = np.append(corners, corners[0])
    return np.asarray(np.interp(along % distances[-1], distances, closed))


def _nearest(corners: Plane, points: Plane) -> tuple[Vector, Vector]:
    """Return how far along the outline it comes nearest to each point, and how near."""
    sides = np.roll(corners, -1) - corners
    shares = ((points[:, None] - corners) / sides).real.clip(0, 1)
    gaps = np.abs(corners + shares * sides - points[:, None])
    side = gaps.argmin(axis=1)
    within = shares[np.arange(len(points)), side] * np.abs(sides[side])
    return _distances(corners)[side] + within, gaps.min(axis=1)


def _ray_exit(corners: Plane, degrees: float) -> float:
    """Return how far along the outline a ray from its bounding box's centre last leaves it."""
    low = complex(corners.real.min(), corners.imag.min())
    high = complex(corners.real.max(), corners.imag.max())
    # The outline is turned so that the ray runs along the positive real axis.
    starts = (corners - (low + high) / 2) * np.exp(-1j * np.radians(degrees))
    ends = np.roll(starts, -1)
    sides = ends - starts
    crossing = np.flatnonzero((starts.imag <= 0) != (ends.imag <= 0))
    shares = -starts.imag[crossing] / sides.imag[crossing]
    reaches = (starts[crossing] + shares * sides[crossing]).real
    last = reaches.argmax()
    side = crossing[last]
    return float(_distances(corners)[side] + shares[last] * abs(sides)[side])


def _inside(rim: Plane, points: Plane) -> NDArray[np.bool_]:
    from matplotlib.path import Path

    return Path(_rows(rim)).contains_points(_rows(points))


def _interior(rim: Plane, size: float) -> Plane:
    """Return rows of nodes that follow the rim and grow coarser, then a lattice within them."""
    perimeter = _distances(rim)[-1]
    spacing = perimeter / len(rim)
    depth = 0.0
    nodes = rim
    while spacing < size:
        spacing = min(GROWTH * spacing, size)
        depth += ROW_HEIGHT * spacing
        along = np.linspace(0, perimeter, round(perimeter / spacing), endpoint=False) + depth
        tangents = _points_at(rim, along + spacing) - _points_at(rim, along - spacing)
        row = _points_at(rim, along) + 1j * depth * tangents / np.abs(tangents)
        nodes = np.append(nodes, _apart(rim, nodes, row, spacing))

    x = np.arange(rim.real.min(), rim.real.max(), size)
    y = np.arange(rim.imag.min(), rim.imag.max(), ROW_HEIGHT * size)
    stagger = size / 2 * (np.arange(len(y)) % 2)
    lattice = x + (stagger + 1j * y)[:, None]
    lattice_nodes = _apart(rim, nodes, lattice.ravel(), size)
    return np.append(nodes[len(rim) :], lattice_nodes)


def _apart(rim: Plane, nodes: Plane, candidates: Plane, spacing: float) -> Plane:
    """Return the candidates inside the rim that crowd neither the nodes nor earlier candidates."""
    least = _LEAST_NODE_DISTANCE * spacing
    candidates = candidates[_inside(rim, candidates)]
    places = _rows(candidates)
    distances, _ = KDTree(_rows(nodes)).query(places)
    keep = distances > least
    for earlier, later in sorted(KDTree(places).query_pairs(least)):
        keep[later] &= ~keep[earlier]
    return np.asarray(candidates[keep])


def _triangles(nodes: Plane, rim_count: int) -> Simplices:
    """Return the Delaunay triangles within the rim, whose nodes come first."""
    rim = nodes[:rim_count]
    scaled = (nodes - rim.mean()) / _radius(rim)
    triangles = Delaunay(_rows(scaled)).simplices
    first, second, third = scaled[triangles].T
    areas = np.abs(_cross(second - first, third - first)) / 2
    # Nodes along a straight side can make triangles that are flat but for rounding.
    keep = _inside(rim, nodes[triangles].mean(axis=1)) & (areas > _FLAT_TRIANGLE)

    enclosed = np.sum(_cross(scaled[:rim_count], np.roll(scaled[:rim_count], -1))) / 2
    if not np.isclose(areas[keep].sum(), enclosed, rtol=_AREA_TOLERANCE):
        raise InputError("the outline has a slit or a neck too fine for the mesh; lower cell_size")
    return np.asarray(triangles[keep])
