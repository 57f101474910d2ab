"""The triangles under a line: small at the electrodes, and larger with the distance from them.

Vertices are first set along the surface, the known borders and the outline of the image. The
centre of every Delaunay triangle's circle that is too large is then added, until none is left.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.spatial import Delaunay, KDTree

from inverse_fem.core.errors import InputError
from inverse_fem.ert.ground.meshed import Floats, Integers, signed_volumes
from inverse_fem.ert.ground.regions import Region
from inverse_fem.ert.ground.relief import Height, profile_height
from inverse_fem.ert.ground.simplices import Simplices, edge_keys
from inverse_fem.ert.ground.site import Site
from inverse_fem.ert.ground.zoning import Zoning

_SURFACE_SIZE = 0.5
"""An edge at an electrode on the surface is this share of the gap to the next electrode."""

_BURIED_SIZE = 1.0
"""An edge at a buried electrode is this share of the gap to the next electrode."""

_GROWTH = 0.3
"""In the image, edges grow by this share of their distance from the electrodes."""

_PADDING_GROWTH = 0.6
"""Outside the image, edges grow by this further share of their distance from it."""

_PADDING = 20.0
"""The mesh reaches this many times the survey's size beyond it."""

_LARGEST_CIRCLE = 0.75
"""A triangle is too large if its circle's radius is over this share of the wanted edge."""

_STRAIGHT = 0.01
"""A bend in a border is left out if it is under this share of the wanted edge."""

_CROWDED = 0.45
"""A vertex is left out if another is nearer than this share of the wanted edge."""


def triangulate(site: Site, zoning: Zoning, fineness: float) -> Simplices:
    """Return triangles with a vertex at every electrode, and edges along the surface."""
    sizes = _Sizes(site, fineness)
    reach = _PADDING * site.size
    left = site.electrodes[:, 0].min() - reach
    right = site.electrodes[:, 0].max() + reach
    surface = _surface(site, sizes, left, right)
    bottom = min(surface[:, 1].min(), site.electrodes[:, 1].min()) - reach
    walls = np.array([surface[0], [left, bottom], [right, bottom], surface[-1]])
    fixed = np.vstack([surface, _sampled(walls, sizes)[1:-1], site.electrodes[site.buried]])
    fixed = np.vstack([surface, np.unique(fixed[len(surface) :], axis=0)])

    room = _Room(profile_height(surface), left, right, bottom, sizes)
    for border in _borders(site, zoning, surface[:, 0], bottom):
        seeds = _sampled(_simplified(border, sizes), sizes)
        seeds = seeds[room.holds(seeds)]
        clear = KDTree(fixed).query(seeds)[0] > _CROWDED * sizes(seeds)
        fixed = np.vstack([fixed, _thinned(seeds[clear], _CROWDED * sizes(seeds[clear]))])
    points = _filled(fixed, room)
    return _under_surface(points, len(surface), room)


class _Sizes:
    """This gives the length that edges should have at any points."""

    def __init__(self, site: Site, fineness: float) -> None:
        self.site = site
        self._fineness = fineness
        self._at_electrodes = site.gaps * np.where(site.buried, _BURIED_SIZE, _SURFACE_SIZE)
        self._tree = KDTree(site.electrodes)

    def __call__(self, points: Floats) -> Floats:
        count = min(4, self._tree.n)
        distances, nearest = self._tree.query(points, np.arange(1, count + 1))
        start = self._at_electrodes[nearest]
        graded = start + _GROWTH * np.maximum(distances - start, 0)
        padding = _PADDING_GROWTH * np.minimum(self.site.beyond_image(points), distances[:, 0])
        return np.asarray((graded.min(axis=1) + padding) / self._fineness)


@dataclass(frozen=True)
class _Room:
    """This is the ground that is to be meshed."""

    height: Height
    left: float
    right: float
    bottom: float
    sizes: _Sizes

    def holds(self, points: Floats) -> np.ndarray:
        """Return whether each point is in the ground, and clear of its boundary."""
        x, z = points.T
        depth = self.height(points) - z
        room = np.min([depth, x - self.left, self.right - x, z - self.bottom], axis=0)
        return np.asarray(room > 0.3 * self.sizes(points))


def _surface(site: Site, sizes: _Sizes, left: float, right: float) -> Floats:
    """Return the vertices of the surface, among which are the electrodes on it."""
    ends = np.array([left, *site.image_corners[:, 0], right])
    known = site.surface[(left < site.surface[:, 0]) & (site.surface[:, 0] < right)]
    extra = np.column_stack([ends, site.height(ends[:, None])])
    electrodes = {tuple(point) for point in site.electrodes[~site.buried]}
    outline = np.vstack([known, extra])
    outline = outline[np.argsort(outline[:, 0], kind="stable")]
    outline = outline[np.append(True, np.diff(outline, axis=0).any(axis=1))]

    kept = np.array([tuple(point) in electrodes for point in outline])
    to_electrode = KDTree(site.electrodes).query(outline)[0]
    kept |= np.isin(outline[:, 0], ends) & (to_electrode > _CROWDED * sizes(outline))
    return _sampled(_simplified(outline, sizes, kept), sizes)


def _borders(site: Site, zoning: Zoning, places: Floats, bottom: float) -> Iterator[Floats]:
    """Yield the lines that edges should follow, the most important first."""
    bed = site.bed(places[:, None])
    for region in zoning.regions:
        if region.outline is not None:
            corners = np.asarray(region.outline)
            yield np.vstack([corners, corners[:1]])
        elif region.water is not None:
            yield np.column_stack([places, bed])
        elif region.ranges:
            yield _box(site, region, places, bottom)
    for base in zoning.bases:
        yield np.column_stack([places, base(places[:, None])])
    image = Region(x=tuple(site.image_corners[:, 0]), depth=(-np.inf, site.image_depth))
    yield _box(site, image, places, bottom)


def _box(site: Site, region: Region, places: Floats, bottom: float) -> Floats:
    """Return the closed outline of a region that has limits in x, height or depth."""
    unlimited = (-np.inf, np.inf)
    x = np.unique(np.clip(places, *(region.x or unlimited)))
    lowest, highest = region.z or unlimited
    least, greatest = region.depth or unlimited
    bed = site.bed(x[:, None])
    top = np.minimum(np.minimum(bed - least, highest), site.height(x[:, None]))
    base = np.minimum(np.maximum(bed - greatest, max(lowest, bottom)), top)
    outline = np.vstack([np.column_stack([x, top]), np.column_stack([x, base])[::-1]])
    return np.vstack([outline, outline[:1]])


def _simplified(line: Floats, sizes: _Sizes, kept: np.ndarray | None = None) -> Floats:
    """Return a line without its slight bends, after Douglas and Peucker (1973)."""
    kept = np.zeros(len(line), dtype=bool) if kept is None else kept.copy()
    kept[[0, -1]] = True
    slack = _STRAIGHT * np.minimum(sizes(line), 2 * sizes.site.spacing)
    marks = np.flatnonzero(kept)
    stretches = list(pairwise(marks))
    while stretches:
        first, last = stretches.pop()
        if last - first < 2:
            continue
        chord = line[last] - line[first]
        offsets = line[first:last] - line[first]
        shares = np.clip(offsets @ chord / (chord @ chord or 1.0), 0, 1)
        bends = np.linalg.norm(offsets - np.outer(shares, chord), axis=1) / slack[first:last]
        if bends.max() > 1:
            corner = first + bends.argmax()
            kept[corner] = True
            stretches += [(first, corner), (corner, last)]
    return line[kept]


def _sampled(line: Floats, sizes: _Sizes) -> Floats:
    """Return a line's corners, and points between them at about the wanted distances."""
    fine = line
    position = np.arange(len(line), dtype=float)
    while True:
        middles = (fine[1:] + fine[:-1]) / 2
        edges = np.linalg.norm(np.diff(fine, axis=0), axis=1) / sizes(middles)
        long = np.flatnonzero(edges > 0.5)
        if not len(long):
            break
        fine = np.insert(fine, long + 1, middles[long], axis=0)
        position = np.insert(position, long + 1, (position[long] + position[long + 1]) / 2)

    passed = np.append(0, np.cumsum(edges))
    at_corners = passed[position % 1 == 0]
    counts = np.maximum(np.ceil(np.diff(at_corners) - 0.35), 1).astype(int)
    steps = np.interp(np.arange(counts.sum() + 1), np.append(0, np.cumsum(counts)), at_corners)
    points = np.column_stack([np.interp(steps, passed, values) for values in fine.T])
    points[np.append(0, np.cumsum(counts))] = line
    return points


def _thinned(points: Floats, radii: Floats) -> Floats:
    """Return the points that are not within the radius of an earlier one that is kept."""
    kept = np.ones(len(points), dtype=bool)
    for index, neighbours in enumerate(KDTree(points).query_ball_point(points, radii)):
        if kept[index]:
            kept[[other for other in neighbours if other > index]] = False
    return points[kept]


def _filled(fixed: Floats, room: _Room) -> Floats:
    """Return the fixed points, followed by as many as make the triangles small enough."""
    points = fixed
    while True:
        corners = points[_triangles(points, room)]
        sides = corners[:, 1:] - corners[:, :1]
        to_centre = np.linalg.solve(2 * sides, (sides**2).sum(axis=2, keepdims=True))[:, :, 0]
        radii = np.linalg.norm(to_centre, axis=1)

        # A large circle gets its vertex near the triangle's shortest side, so cells grow in rows.
        lengths = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)
        shortest = lengths.argmin(axis=1)
        rows = np.arange(len(corners))
        feet = (corners[rows, shortest] + corners[rows, shortest - 1]) / 2
        inward = corners[:, 0] + to_centre - feet
        distances = np.maximum(np.linalg.norm(inward, axis=1), np.finfo(float).tiny)
        wanted = room.sizes(feet)
        new = feet + inward * (np.minimum(distances, 0.95 * wanted) / distances)[:, None]

        chosen = (radii > _LARGEST_CIRCLE * room.sizes(new)) & room.holds(new)
        chosen &= KDTree(points).query(new)[0] > _CROWDED * wanted
        if not chosen.any():
            return points
        new = new[chosen][np.argsort(wanted[chosen].astype(np.float32), kind="stable")]
        points = np.vstack([points, _thinned(new, 0.7 * room.sizes(new))])


def _triangles(points: Floats, room: _Room) -> Integers:
    """Return the Delaunay triangles that are in the ground."""
    # Four outer points keep the boundary off the hull, where rounding would leave flat triangles.
    width = room.right - room.left
    frame = 2 * width * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    cells = Delaunay(np.vstack([points - np.median(points, axis=0), frame])).simplices
    cells = cells[(cells < len(points)).all(axis=1)].astype(np.int64)
    corners = points[cells]
    centres = corners.mean(axis=1)
    flat = np.abs(signed_volumes(corners)) < 1e-9 * np.ptp(corners, axis=1).max(axis=1) ** 2
    return np.asarray(cells[(centres[:, 1] < room.height(centres)) & ~flat])


def _under_surface(points: Floats, count: int, room: _Room) -> Simplices:
    """Return the triangles, with the first ``count`` points joined by edges in their order."""
    for _ in range(12):
        mesh = Simplices.of(points, _triangles(points, room))
        wanted = np.column_stack([np.arange(count - 1), np.arange(1, count)])
        missing = np.flatnonzero(~np.isin(edge_keys(wanted), edge_keys(mesh.edges)))
        if not len(missing):
            return mesh
        place = points[missing[0]]
        points = np.insert(points, missing + 1, points[wanted[missing]].mean(axis=1), axis=0)
        count += len(missing)
    raise InputError(
        f"the surface cannot be meshed near x = {place[0]:.6g} m, height {place[1]:.6g} m; check "
        "the heights of the electrodes and ground points there, or give a mesh"
    )
