"""Flat bodies of any shape, from an outline and electrode places, without a mesh generator."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import CubicSpline
from scipy.spatial import Delaunay, KDTree

from inverse_fem.core.errors import InputError, require_count, require_range
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.body import Body
from inverse_fem.eit.bodies.tank import GROWTH, RIM_SPACING, ROW_HEIGHT, Simplices, rim_nodes
from inverse_fem.fem.domains.tagged import mesh_from_arrays

THORAX_ASPECT = 0.75
"""An adult chest's depth over its width."""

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
_THORAX_POINTS = 120

# In radii: how far from the outline an electrode may be drawn. More means other units.
_FARTHEST_ELECTRODE = 0.15
# A share of the perimeter: electrodes closer than this touch.
_LEAST_GAP = 1e-4
# A turn of the outline by more than this many degrees is a corner, which the mesh keeps.
_CORNER = 20.0
_MOST_POINTS = 2000

type Plane = NDArray[np.complex128]
"""Points as x + iy."""


def thorax(width: float = 0.32, aspect: float = THORAX_ASPECT) -> Vector:
    """A chest seen from the feet: the front at the top, the subject's left on the right."""
    half = np.array(_HALF_THORAX)
    loop = np.vstack([half, half[-2::-1] * [-1, 1]])
    curve = CubicSpline(np.linspace(0, 1, len(loop)), loop, bc_type="periodic")
    points = curve(np.arange(_THORAX_POINTS) / _THORAX_POINTS)
    points -= (points.min(axis=0) + points.max(axis=0)) / 2
    return np.asarray(points / np.ptp(points, axis=0) * [width, aspect * width])


@dataclass(frozen=True, eq=False)
class Outline:
    """A polygon with electrodes on it. Make one with `even` or `through`.

    Attributes:
        corners: Counter-clockwise and not closed, in metres like all lengths.
        places: The distance of each electrode's centre from the first corner, along the outline.
        widths: Of the electrodes, along the outline.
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
        """Electrodes at equal distances along an outline, as on a belt.

        Args:
            points: The outline as rows (x, y), either way round.
            count: The number of electrodes.
            width: One for all or one for each; by default a third of their distance.
            first: Where electrode 1 is seen from the centre, in degrees from +x.
            clockwise: The direction in which the electrodes are numbered.
        """
        require_count("the number of electrodes", count, 3)
        corners = _polygon(points)
        step = _distances(corners)[-1] / count * (-1 if clockwise else 1)
        places = _seen_at(corners, first) + step * np.arange(count)
        return cls._with_widths(corners, places, width)

    @classmethod
    def through(
        cls, points: ArrayLike, electrodes: ArrayLike, width: ArrayLike | None = None
    ) -> "Outline":
        """Electrodes where the outline comes nearest to some places, given as rows (x, y)."""
        corners = _polygon(points)
        places, gaps = _nearest(corners, _plane("the electrodes' places", electrodes))
        if gaps.max() > _FARTHEST_ELECTRODE * _radius(corners):
            raise InputError(
                f"electrode {gaps.argmax() + 1} is {gaps.max() / _radius(corners):.2g} radii from "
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
        if len(widths) not in (1, len(places)) or (width is not None and not np.all(widths > 0)):
            raise InputError(f"the electrodes need one positive width, or {len(places)}")

        widths = np.resize(widths, len(places))
        gaps = steps - (widths[order] + np.roll(widths[order], -1)) / 2
        for index in np.flatnonzero(~(gaps > _LEAST_GAP * perimeter))[:1]:
            first, second = order[index] + 1, np.roll(order, -1)[index] + 1
            raise InputError(f"electrodes {first} and {second} touch or overlap")
        return cls(corners, places, widths)

    @property
    def electrodes(self) -> int:
        """The number of electrodes."""
        return len(self.places)

    def body(self, comm: MPI.Comm = MPI.COMM_WORLD, cell_size: float | None = None) -> Body:
        """A mesh that is finer at the rim. ``cell_size`` is in half-widths. Collective."""
        size = 0.04 if cell_size is None else cell_size
        require_range("the cell size, in radii,", size, 0.004, 0.5, closed=True)
        size *= _radius(self.corners)

        rim, owners = self._rim(RIM_SPACING * size)
        nodes = np.concatenate([rim, _interior(rim, size)])
        points = np.column_stack([nodes.real, nodes.imag])
        triangles = _triangles(nodes, len(rim))
        starts = np.flatnonzero(owners >= 0)
        edges = np.column_stack([starts, (starts + 1) % len(rim)])
        tags = owners[starts] + 1
        tagged = mesh_from_arrays(
            comm, points, triangles, "triangle", facets=edges, facet_tags=tags
        )
        return Body(tagged, range(1, self.electrodes + 1))

    def _rim(self, spacing: float) -> tuple[Plane, Simplices]:
        """The boundary nodes, and the electrode that follows each, or −1."""
        distances = _distances(self.corners)
        perimeter = distances[-1]
        along, owners = rim_nodes(self.places - self.widths / 2, self.widths, perimeter, spacing)

        # Each corner draws the nearest node to itself, unless that node ends an electrode.
        sides = np.roll(self.corners, -1) - self.corners
        turns = np.abs(np.angle(sides / np.roll(sides, 1), deg=True))
        free = owners == np.roll(owners, 1)
        for corner in distances[:-1][turns > _CORNER]:
            offsets = (corner - along + perimeter / 2) % perimeter - perimeter / 2
            if free[nearest := np.abs(offsets).argmin()]:
                along[nearest] += offsets[nearest]
        return _points_at(self.corners, along), owners


def _plane(name: str, points: ArrayLike) -> Plane:
    array = np.asarray(points, dtype=float)
    if array.ndim != 2 or array.shape[1] != 2 or len(array) < 3 or not np.isfinite(array).all():
        raise InputError(f"{name} must be three or more rows of x and y")
    return np.asarray(array[:, 0] + 1j * array[:, 1])


def _polygon(points: ArrayLike) -> Plane:
    """Counter-clockwise corners without repeats, of an outline that does not cross itself."""
    corners = _plane("the outline", points)
    corners = corners[np.abs(corners - np.roll(corners, 1)) > 1e-9 * _radius(corners)]
    corners = corners[:: len(corners) // _MOST_POINTS + 1]
    sides = np.roll(corners, -1) - corners
    area = np.sum(_cross(corners - corners[:1], sides)) / 2

    # Two sides cross if each has the ends of the other on its two hands.
    to_starts = _cross(sides[:, None], corners - corners[:, None])
    straddles = to_starts * np.roll(to_starts, -1, axis=1) < -((1e-9 * area) ** 2)
    if np.any(straddles & straddles.T):
        raise InputError("the outline crosses itself; give its points in their order round it")
    if len(corners) < 3 or abs(area) < 1e-3 * _radius(corners) ** 2:
        raise InputError("the outline encloses no area")
    return corners if area > 0 else corners[::-1]


def _cross(first: Plane, second: Plane) -> Vector:
    return np.asarray((first.conj() * second).imag)


def _radius(corners: Plane) -> float:
    return float(max(np.ptp(corners.real), np.ptp(corners.imag)) / 2)


def _distances(corners: Plane) -> Vector:
    """Along the outline from the first corner to each, and back to the first."""
    return np.append(0.0, np.cumsum(np.abs(np.roll(corners, -1) - corners)))


def _points_at(corners: Plane, along: Vector) -> Plane:
    distances = _distances(corners)
    return np.asarray(np.interp(along % distances[-1], distances, np.append(corners, corners[0])))


def _nearest(corners: Plane, points: Plane) -> tuple[Vector, Vector]:
    """For each point, how far along the outline it is nearest, and how near."""
    sides = np.roll(corners, -1) - corners
    shares = ((points[:, None] - corners) / sides).real.clip(0, 1)
    gaps = np.abs(corners + shares * sides - points[:, None])
    side = gaps.argmin(axis=1)
    within = shares[np.arange(len(points)), side] * np.abs(sides[side])
    return _distances(corners)[side] + within, gaps.min(axis=1)


def _seen_at(corners: Plane, degrees: float) -> float:
    """How far along the outline a ray from the centre of its bounding box last leaves it."""
    low, high = (complex(end(corners.real), end(corners.imag)) for end in (np.min, np.max))
    starts = (corners - (low + high) / 2) * np.exp(-1j * np.radians(degrees))
    ends = np.roll(starts, -1)
    crossing = np.flatnonzero((starts.imag <= 0) != (ends.imag <= 0))
    shares = starts.imag[crossing] / (starts - ends).imag[crossing]
    reaches = (starts[crossing] + shares * (ends - starts)[crossing]).real
    side, share = crossing[reaches.argmax()], shares[reaches.argmax()]
    return float(_distances(corners)[side] + share * abs(ends - starts)[side])


def _inside(rim: Plane, points: Plane) -> NDArray[np.bool_]:
    from matplotlib.path import Path

    polygon = Path(np.column_stack([rim.real, rim.imag]))
    return polygon.contains_points(np.column_stack([points.real, points.imag]))


def _interior(rim: Plane, size: float) -> Plane:
    """Rows of nodes that follow the rim and grow coarser, then an even lattice within them."""
    perimeter = _distances(rim)[-1]
    spacing, depth, nodes = perimeter / len(rim), 0.0, rim
    while spacing < size:
        spacing = min(GROWTH * spacing, size)
        depth += ROW_HEIGHT * spacing
        along = np.linspace(0, perimeter, round(perimeter / spacing), endpoint=False) + depth
        tangents = _points_at(rim, along + spacing) - _points_at(rim, along - spacing)
        row = _points_at(rim, along) + 1j * depth * tangents / np.abs(tangents)
        nodes = np.append(nodes, _apart(rim, nodes, row, spacing))

    x = np.arange(rim.real.min(), rim.real.max(), size)
    y = np.arange(rim.imag.min(), rim.imag.max(), ROW_HEIGHT * size)
    lattice = x + (size / 2 * (np.arange(len(y)) % 2) + 1j * y)[:, None]
    return np.append(nodes[len(rim) :], _apart(rim, nodes, lattice.ravel(), size))


def _apart(rim: Plane, nodes: Plane, candidates: Plane, spacing: float) -> Plane:
    """The candidates inside the rim that crowd neither the nodes nor an earlier candidate."""
    least = 0.65 * spacing  # closer nodes make slivers, and farther ones leave holes
    candidates = candidates[_inside(rim, candidates)]
    places = np.column_stack([candidates.real, candidates.imag])
    keep = KDTree(np.column_stack([nodes.real, nodes.imag])).query(places)[0] > least
    for earlier, later in sorted(KDTree(places).query_pairs(least)):
        keep[later] &= ~keep[earlier]
    return np.asarray(candidates[keep])


def _triangles(nodes: Plane, rim_count: int) -> Simplices:
    """The Delaunay triangles within the rim, whose nodes come first."""
    rim = nodes[:rim_count]
    scaled = (nodes - rim.mean()) / _radius(rim)
    triangles = Delaunay(np.column_stack([scaled.real, scaled.imag])).simplices
    first, second, third = scaled[triangles].T
    areas = np.abs(_cross(second - first, third - first)) / 2
    # Nodes along a straight side can make triangles that are flat but for rounding.
    keep = _inside(rim, nodes[triangles].mean(axis=1)) & (areas > 1e-12)

    enclosed = np.sum(_cross(scaled[:rim_count], np.roll(scaled[:rim_count], -1))) / 2
    if not np.isclose(areas[keep].sum(), enclosed, rtol=1e-8):
        raise InputError("the outline has a slit or a neck too fine for the mesh; lower cell_size")
    return np.asarray(triangles[keep])
