"""The height of the ground, between the points where it is known and beyond them.

Between known points the ground is straight. Beyond the last it keeps its slope for as far as the
known ground bears that slope out, so that an even hillside has no kink at the end of the survey
and a level end stays level. Far away it is level.
"""

from collections.abc import Callable

import numpy as np
from scipy.spatial import ConvexHull, Delaunay, KDTree

from inverse_fem.ert.ground.meshed import Floats

type Height = Callable[[Floats], Floats]

_RAYS = 24
"""A surface in 3D is continued outwards in this many directions."""

_STEPS = 2.0 ** np.arange(-4, 3)
"""The ground is continued to points at these multiples of the known part's length."""

_NARROW = 1e-3
"""Points lie on a line if their width is under this share of their length."""


def continued_profile(known: Floats) -> Floats:
    """Return the rows of distance and height in order, with further ones beyond both ends."""
    known = known[np.argsort(known[:, 0], kind="stable")]
    if known[0, 0] == known[-1, 0]:
        return known[:1]
    mirror = np.array([-1.0, 1.0])
    length = np.ptp(known[:, 0])
    before = _beyond(known[::-1] * mirror, length)[::-1] * mirror
    return np.vstack([before, known, _beyond(known, length)])


def profile_height(profile: Floats) -> Height:
    """Return the height along ordered rows of distance and height; it is level beyond them."""
    return lambda places: np.interp(places[:, 0], profile[:, 0], profile[:, 1])


def surface_height(known: Floats) -> Height:
    """Return the height of the surface through rows of x, y and height."""
    if np.ptp(known[:, 2]) == 0:
        return lambda places: np.full(len(places), known[0, 2])
    centre = known[:, :2].mean(axis=0)
    plan = known[:, :2] - centre
    _, widths, axes = np.linalg.svd(plan, full_matrices=False)
    if widths[1] <= _NARROW * widths[0]:
        along = profile_height(continued_profile(np.column_stack([plan @ axes[0], known[:, 2]])))
        return lambda places: along((places - centre) @ axes[:1].T)

    inner = _Facets(plan, known[:, 2])
    angles = 2 * np.pi * np.arange(_RAYS) / _RAYS
    rays = np.column_stack([np.cos(angles), np.sin(angles)])
    rows = [np.column_stack([plan, known[:, 2]])]
    for ray, reach in zip(rays, inner.reach(rays), strict=True):
        distances = np.linspace(-inner.reach(-ray[None])[0], reach, 33)
        profile = np.column_stack([distances, inner.height(np.outer(distances, ray))])
        further = _beyond(profile, np.ptp(plan @ axes[0]))[1:]
        rows.append(np.column_stack([np.outer(further[:, 0], ray), further[:, 1]]))
    points = np.vstack(rows)
    whole = _Facets(points[:, :2], points[:, 2])
    return lambda places: whole.height(places - centre)


def _beyond(profile: Floats, length: float) -> Floats:
    """Return points that continue a profile beyond its last one, given the survey's length."""
    end, end_height = profile[-1]
    distances = length * _STEPS
    back = np.minimum(distances, end - profile[0, 0])
    slopes = (end_height - np.interp(end - back, profile[:, 0], profile[:, 1])) / back
    direction = np.sign(slopes[0])
    gentlest = direction * np.minimum.accumulate(np.maximum(direction * slopes, 0))
    rises = np.cumsum(gentlest * np.diff(distances, prepend=0))
    return np.column_stack([end + distances, end_height + rises])


class _Facets:
    """This is a surface of flat triangles about the origin, which is level along rays outside."""

    def __init__(self, plan: Floats, heights: Floats) -> None:
        self._triangles = Delaunay(plan)
        self._sides = ConvexHull(plan).equations
        self._nearest = KDTree(plan)
        self._heights = heights

    def reach(self, rays: Floats) -> Floats:
        """Return the multiple of each ray at which it leaves the triangles."""
        shares = (rays @ self._sides[:, :2].T / -self._sides[:, 2]).max(axis=1)
        return np.asarray(1 / np.maximum(shares, np.finfo(float).tiny))

    def height(self, places: Floats) -> Floats:
        places = places * np.minimum(1, (1 - 1e-9) * self.reach(places))[:, None]
        triangle = self._triangles.find_simplex(places)
        transform = self._triangles.transform[triangle]
        first = np.einsum("nij,nj->ni", transform[:, :2], places - transform[:, 2])
        weights = np.column_stack([first, 1 - first.sum(axis=1)])
        heights = (weights * self._heights[self._triangles.simplices[triangle]]).sum(axis=1)
        lost = (triangle < 0) | ~np.isfinite(heights)
        heights[lost] = self._heights[self._nearest.query(places[lost])[1]]
        return np.asarray(heights)
