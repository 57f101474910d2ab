"""What a mesh must fit: the electrodes, the surface, and the part of the ground that is imaged."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from inverse_fem.core.errors import InputError
from inverse_fem.ert.ground.meshed import Floats
from inverse_fem.ert.ground.relief import Height, continued_profile, profile_height, surface_height
from inverse_fem.ert.ground.simplices import Mask
from inverse_fem.ert.quality.layout import Layout
from inverse_fem.ert.survey import REMOTE, Survey

_DEPTH_SEEN = (0.35, 0.55, 1.0)
"""With no, one or two remote electrodes, a reading sees to this share of its spread.

That is 1.2 to 1.8 times its median depth of investigation (Edwards, 1977).
"""

_MARGIN = 2.0
"""The image reaches at least this many gaps beyond the outer electrodes."""

_BOREHOLE_MARGIN = 0.25
"""The image reaches this share of the deepest electrode's depth beside and below the boreholes."""

_SAME_PLACE = 1e-3
"""Electrodes that are closer than this share of the spacing share one vertex."""


@dataclass(frozen=True, eq=False)
class Site:
    """A site is the geometry of a survey, in the coordinates of its mesh.

    Attributes:
        electrodes: The points of the electrodes, without remote ones.
        buried: Whether each of those is below the surface, in the ground or under water.
        surface: Points of the surface, which is the water level where that is above the ground.
        height: The height of that surface.
        bed: The height of the ground, also under water.
        spacing: The median distance between neighbouring electrodes.
        image_depth: The depth below the ground to which the image reaches.
    """

    electrodes: Floats
    buried: Mask
    surface: Floats
    height: Height
    bed: Height
    spacing: float
    image_depth: float

    @property
    def dim(self) -> int:
        """Return 2 for a line, and otherwise 3."""
        return int(self.electrodes.shape[1])

    @cached_property
    def size(self) -> float:
        """Return the diagonal of the box around the electrodes, or the image's depth if larger."""
        return max(float(np.linalg.norm(np.ptp(self.electrodes, axis=0))), self.image_depth)

    @cached_property
    def gaps(self) -> Floats:
        """Return each electrode's distance to the next, but at most three times the median."""
        distinct = np.unique(self.electrodes, axis=0)
        distances = KDTree(distinct).query(self.electrodes, k=2)[0][:, 1]
        return np.asarray(np.minimum(distances, 3 * self.spacing))

    @cached_property
    def margin(self) -> float:
        """Return how far the image reaches beyond the outer electrodes."""
        deepest = self.depth_of(self.electrodes).max()
        return float(max(_MARGIN * self.spacing, _BOREHOLE_MARGIN * deepest))

    @cached_property
    def image_corners(self) -> Floats:
        """Return the lowest and the highest horizontal coordinates of the image, as two rows."""
        places = self.electrodes[:, :-1]
        return np.array([places.min(axis=0) - self.margin, places.max(axis=0) + self.margin])

    def depth_of(self, points: Floats) -> Floats:
        """Return the depth of points below the ground."""
        return self.bed(points[:, :-1]) - points[:, -1]

    def beyond_image(self, points: Floats) -> Floats:
        """Return about how far each point is outside the image; it is 0 within."""
        low, high = self.image_corners
        aside = np.maximum(low - points[:, :-1], points[:, :-1] - high)
        below = self.depth_of(points) - self.image_depth
        return np.asarray(np.linalg.norm(np.column_stack([aside, below]).clip(min=0), axis=1))


def site_of(
    survey: Survey, layout: Layout, water: list[float], depth: float | None, deepest_layer: float
) -> Site:
    """Return the site of a survey, given any water levels and the image's depth."""
    if len(water) > 1:
        raise InputError("only one region may have a water level")
    electrodes = _merged(layout.points[~layout.remote], _SAME_PLACE * layout.spacing)
    buried = layout.buried[~layout.remote]
    known = np.unique(np.vstack([layout.surface, electrodes[~buried]]), axis=0)
    if layout.is_line:
        surface = continued_profile(known)
        bed = profile_height(surface)
    else:
        surface = known
        bed = surface_height(known)

    if depth is None:
        deepest = float((bed(electrodes[:, :-1]) - electrodes[:, -1]).max())
        depth = max(_depth_seen(survey, layout), (1 + _BOREHOLE_MARGIN) * deepest)
        depth = max(depth, deepest + _MARGIN * layout.spacing)
        depth = max(depth, min(1.3 * deepest_layer, 3 * depth))
    if not water:
        return Site(electrodes, buried, surface, bed, bed, layout.spacing, depth)

    level = water[0]
    if layout.is_line:
        surface = _with_shores(surface, level)
    surface = np.column_stack([surface[:, :-1], np.maximum(surface[:, -1], level)])
    buried = buried | (electrodes[:, -1] < level)

    def height(places: Floats) -> Floats:
        return np.maximum(bed(places), level)

    return Site(electrodes, buried, surface, height, bed, layout.spacing, depth)


def water_doubts(site: Site) -> tuple[str, ...]:
    """Return a doubt if the electrodes' heights look like depths below a water level of 0."""
    heights = site.electrodes[np.argsort(site.electrodes[:, 0]), -1]
    is_basin = heights[0] == heights[-1] == heights.max() == 0 and heights.min() < 0
    if not (is_basin or heights.max() < 0):
        return ()
    doubt = (
        "the heights look like depths under water or soil; the electrodes are taken to stand on "
        "dry ground, unless a region 'water=0' is given or a table marks them as buried"
    )
    return (doubt,)


def _merged(points: Floats, distance: float) -> Floats:
    """Return the points, each moved to the first of those within a distance of it."""
    neighbours = KDTree(points).query_ball_point(points, distance)
    return points[[min(near) for near in neighbours]]


def _depth_seen(survey: Survey, layout: Layout) -> float:
    """Return the depth that the widest spreads see."""
    numbers = survey.quadrupoles
    remote = (numbers == REMOTE) | layout.remote[numbers]
    places = layout.points[numbers][:, :, :-1]
    distances = np.linalg.norm(places[:, :, None] - places[:, None], axis=3)
    distances[remote[:, :, None] | remote[:, None]] = 0
    shares = np.array(_DEPTH_SEEN)[np.minimum(remote.sum(axis=1), 2)]
    return float((shares * distances.max(axis=(1, 2))).max(initial=0))


def _with_shores(profile: Floats, level: float) -> Floats:
    """Return the profile with a point wherever it crosses the water level."""
    above = profile[:, 1] - level
    crossed = np.flatnonzero(above[:-1] * above[1:] < 0)
    share = above[crossed] / (above[crossed] - above[crossed + 1])
    x = profile[crossed, 0] + share * (profile[crossed + 1, 0] - profile[crossed, 0])
    return np.insert(profile, crossed + 1, np.column_stack([x, np.full(len(x), level)]), axis=0)
