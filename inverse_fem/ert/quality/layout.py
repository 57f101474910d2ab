"""Whether a survey is a line or covers an area, and where its electrodes stand in it."""

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError
from inverse_fem.ert.quality.burial import find_burial
from inverse_fem.ert.survey import Survey

type Points = NDArray[np.float64]
type Mask = NDArray[np.bool_]

_STRAIGHT = 0.02
"""A line is straight if no electrode is beside it by more than this share of the spacing."""

_JITTER = 0.25
"""An electrode of a line may be beside its neighbour by this share of the spacing."""

_TURN = 0.5
"""An electrode may also be beside its neighbour by this share of their distance along the line."""

_BEND = 0.05
"""No electrode of a line is further beside it than this share of its length."""

_ALONG_X = 0.995
"""Distances are counted like x if the cosine between the line and the x axis is above this."""

_MAP_COORDINATE = 9000.0
"""A coordinate above this many metres is a map's, since no ground is so high."""

_STEEPEST_RELIEF = 0.93
"""Values of y that change faster than this with x are not heights. An L has a slope of 1."""

_STEEPEST_LINE = 0.47
"""A nearly straight line at a larger slope than this, 25°, runs across the map and not uphill."""

_MOST_REMOTE = 4
"""At most this many electrodes can be remote ones."""

_FAR_BESIDE = 10.0
"""A lone electrode beside a line is a remote one only if it is this many spacings from it."""

_FAR_SHARE = 0.25
"""A remote electrode must also be this share of the line's length from it."""


@dataclass(frozen=True, eq=False)
class Layout:
    """This says where the electrodes stand, in the coordinates of the survey's mesh.

    Attributes:
        is_line: Whether all electrodes are in one vertical plane, or nearly so.
        points: A row for each electrode, in m. On a line it is the distance along the line and
            the height. In 3D it is x, y and the height.
        positions: A row of x, y and height for each electrode, before any projection.
        depths: The depth of each electrode below the surface, in m.
        surface: The known points of the surface, in the coordinates of ``points``. On a line they
            are sorted, and no two are at the same distance.
        remote: Whether each electrode is so far from the others that it needs no place in the
            mesh. The survey that ``screen`` returns has no such electrode.
        spacing: The median distance from an electrode to its nearest neighbour, in m.
        origin: The x and y on the map at which the distance along a line is 0.
        direction: The unit vector on the map along which that distance grows.
        notes: What was assumed.
        doubts: What may have been misunderstood, with the way to settle it.
    """

    is_line: bool
    points: Points
    positions: Points
    depths: NDArray[np.float64]
    surface: Points
    remote: Mask
    spacing: float
    origin: NDArray[np.float64]
    direction: NDArray[np.float64]
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()

    @property
    def buried(self) -> Mask:
        """Whether each electrode is below the surface."""
        return self.depths > 0

    @property
    def distances(self) -> NDArray[np.float64]:
        """The distance of each electrode along a line, or its x in 3D."""
        return self.points[:, 0]

    @property
    def heights(self) -> NDArray[np.float64]:
        """The height of each electrode."""
        return self.points[:, -1]

    def on_map(self, distances: NDArray[np.float64]) -> Points:
        """Return a row of x and y on the map for each of some distances along a line."""
        return self.origin + np.outer(distances, self.direction)


def layout_of(survey: Survey) -> Layout:
    """Return the layout of a survey's electrodes. The readings play no part in it."""
    if len(np.unique(survey.electrodes, axis=0)) < 2:
        raise InputError(f"{survey.name}: all electrodes are at one place; give their positions")
    notes: list[str] = []
    doubts: list[str] = []
    spacing = _spacing(survey.electrodes)
    remote = _remote(survey.electrodes, spacing)
    positions = survey.electrodes
    ground = np.zeros((0, 3)) if survey.ground is None else survey.ground
    stated = None if survey.buried is None else survey.buried[~remote]

    if _has_height_in_y(positions[~remote], stated, spacing):
        if _is_line(positions[~remote, :2], spacing):
            notes.append("every z is 0, so y is taken as the height")
        else:
            doubts.append(
                "every z is 0, so y is taken as the height; if it is a coordinate on the map, "
                "give the electrodes a z other than 0"
            )
        positions = positions[:, [0, 2, 1]]
        ground = ground if ground[:, 2].any() else ground[:, [0, 2, 1]]
    near = positions[~remote]

    is_line = _is_line(near[:, :2], spacing)
    origin = np.zeros(2)
    direction = np.array([1.0, 0.0])
    points = positions
    if is_line:
        origin, direction = _axis(near[:, :2], spacing)
        points = _projected(positions, origin, direction)
        ground = _projected(ground, origin, direction)
        notes += _line_notes(near, direction, spacing)
    elif not near[:, 2].any() and near[:, 1].max() <= 0:
        doubts.append(
            "the electrodes are taken to cover an area of flat ground; if their negative y are "
            "depths in boreholes, give them as z"
        )

    burial = find_burial(points[~remote], ground, stated, spacing)
    depths = np.zeros(len(points))
    depths[~remote] = burial.depths
    return Layout(
        is_line=is_line,
        points=points,
        positions=positions,
        depths=depths,
        surface=burial.surface,
        remote=remote,
        spacing=spacing,
        origin=origin,
        direction=direction,
        notes=(*notes, *burial.notes),
        doubts=(*doubts, *burial.doubts),
    )


def _spacing(positions: Points) -> float:
    """Return the median distance from an electrode to its nearest neighbour."""
    distinct = np.unique(positions, axis=0)
    distances, _ = scipy.spatial.KDTree(distinct).query(distinct, k=2)
    return float(np.median(distances[:, 1]))


def _remote(positions: Points, spacing: float) -> Mask:
    """Return a mask of the few electrodes that stand far from all the others."""
    from_centre = np.linalg.norm(positions - np.median(positions, axis=0), axis=1)
    farthest_first = np.argsort(-from_centre)
    remote = np.zeros(len(positions), dtype=bool)
    for count in range(min(_MOST_REMOTE, len(positions) // 5), 0, -1):
        far = positions[farthest_first[:count]]
        rest = positions[farthest_first[count:]]
        gaps = scipy.spatial.distance.cdist(far, rest).min(axis=1)
        extent = float(np.linalg.norm(np.ptp(rest, axis=0)))
        is_far = gaps > extent
        if _is_line(rest[:, :2], spacing) and count <= 2:
            centre, direction = _best_line(rest[:, :2])
            beside = np.abs((far[:, :2] - centre) @ _normal(direction))
            is_far |= beside > max(_FAR_BESIDE * spacing, _FAR_SHARE * extent)
        if is_far.all():
            remote[farthest_first[:count]] = True
            break
    return remote


def _has_height_in_y(positions: Points, buried: Mask | None, spacing: float) -> bool:
    """Return whether the electrodes are a profile that has its heights in y, and 0 in z."""
    x, y, z = positions[np.argsort(positions[:, 0])].T
    if z.any() or np.abs(y).max() > _MAP_COORDINATE or np.ptp(y) == 0:
        return False
    if buried is not None and buried.any():
        return True

    _, direction = _best_line(positions[:, :2])
    if np.abs(_beside(positions[:, :2])).max() <= _STRAIGHT * spacing:
        return False
    is_steep = abs(direction[1]) > _STEEPEST_LINE * abs(direction[0])
    if is_steep and _is_line(positions[:, :2], spacing):
        return False
    return bool(np.all(np.abs(np.diff(y)) <= _STEEPEST_RELIEF * np.diff(x)))


def _best_line(places: Points) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the centre and the direction of the line that is nearest to places on the map."""
    centre = places.mean(axis=0)
    _, axes = np.linalg.eigh((places - centre).T @ (places - centre))
    return centre, axes[:, -1]


def _normal(direction: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.array([-direction[1], direction[0]])


def _beside(places: Points) -> NDArray[np.float64]:
    """Return how far each place is to the left of the line that is nearest to them all."""
    centre, direction = _best_line(places)
    return (places - centre) @ _normal(direction)


def _is_line(places: Points, spacing: float) -> bool:
    """Return whether places on the map follow one line, without a large bend or a step aside."""
    centre, direction = _best_line(places)
    along = (places - centre) @ direction
    order = np.argsort(along)
    beside = _beside(places)[order]
    is_bent = np.abs(beside).max() > max(_BEND * np.ptp(along), _JITTER * spacing)
    allowed = _JITTER * spacing + _TURN * np.diff(along[order])
    return not is_bent and bool(np.all(np.abs(np.diff(beside)) <= allowed))


def _axis(places: Points, spacing: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the origin and the direction from which distances along a line are counted.

    A line along x keeps its x. Any other starts from 0, at the end nearer its first electrode.
    """
    centre, direction = _best_line(places)
    if np.ptp(places[:, 1]) <= _STRAIGHT * spacing:
        direction = np.array([1.0, 0.0])
    if abs(direction[0]) > _ALONG_X and np.abs(places).max() < _MAP_COORDINATE:
        direction = direction * np.sign(direction[0])
        return centre - centre[0] * direction, direction
    if (places[0] - centre) @ direction > 0:
        direction = -direction
    return centre + np.min((places - centre) @ direction) * direction, direction


def _projected(
    positions: Points, origin: NDArray[np.float64], direction: NDArray[np.float64]
) -> Points:
    """Return a row of the distance along a line and the height for each position."""
    return np.column_stack([(positions[:, :2] - origin) @ direction, positions[:, 2]])


def _line_notes(positions: Points, direction: NDArray[np.float64], spacing: float) -> list[str]:
    """Return notes on a line that is crooked, or whose distances are not its x."""
    notes = []
    places = positions[:, :2]
    if direction[0] <= _ALONG_X or np.abs(places).max() >= _MAP_COORDINATE:
        x, y = places[np.argmin((places - places[0]) @ direction)]
        bearing = np.degrees(np.arctan2(direction[0], direction[1])) % 360
        note = (
            f"distances run along the line, which starts at ({x:.2f}, {y:.2f}) on the map and "
            f"has a bearing of {bearing:.0f}°"
        )
        if not positions[:, 2].any() and np.abs(places).max() < _MAP_COORDINATE:
            note += "; the ground is taken as flat, so if y is the height, give it as z"
        notes.append(note)
    offset = np.abs(_beside(places)).max()
    if offset > _STRAIGHT * spacing:
        notes.append(
            f"the line is crooked: electrodes up to {offset:.2g} m beside it are projected onto it"
        )
    return notes
