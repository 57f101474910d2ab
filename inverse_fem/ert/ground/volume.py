"""The tetrahedra under a survey in 3D.

They are built on a lattice, whose coordinates are two horizontal ones and minus the depth. A few
large cubes are cut into six tetrahedra each, which are bisected until they are small enough. The
lattice is turned to the rows of electrodes and stretched, so that a regular grid of electrodes and
the known layers lie on its planes. It is then draped over the relief.
"""

from dataclasses import dataclass
from itertools import permutations, product

import numpy as np
from scipy.spatial import KDTree

from inverse_fem.core.errors import InputError
from inverse_fem.ert.ground.meshed import Floats, signed_volumes
from inverse_fem.ert.ground.relief import surface_height
from inverse_fem.ert.ground.simplices import Mask, Simplices
from inverse_fem.ert.ground.site import Site
from inverse_fem.ert.ground.zoning import Placing

_FLATTENING = 0.7
"""Under electrodes on the surface, the lattice's cubes are this share as high as they are wide."""

_LARGEST_DIAMETER = 1.75
"""At the electrodes, a cell is at most this many gaps long, as in a cube with the side of a gap."""

_GROWTH = 0.7
"""In the image, diameters grow by this share of their distance from the electrodes."""

_PADDING_GROWTH = 0.9
"""Outside the image, diameters grow by this further share of their distance from it."""

_PADDING = 6.0
"""The mesh reaches at least this many times the survey's size from its middle."""

_MISSED_RELIEF = 0.1
"""The user is told if the mesh misses a ground point by this share of the electrodes' spacing."""

_LEAST_STRETCH = 0.05
"""A cell is squashed if draping leaves it less than this share of what it leaves most cells."""

_ATTEMPTS = 40
"""Squashed cells are bisected at most this often."""

_MOST_CELLS = 500_000
"""They are not bisected in a mesh of more cells than this."""


@dataclass(frozen=True)
class _Axis:
    """An axis is stretched evenly between marks, and has a fixed step beyond them."""

    marks: Floats
    indices: Floats
    step: float

    @classmethod
    def through(cls, values: Floats, step: float) -> "_Axis":
        """Return an axis with whole indices at the rows that values form, if they form rows."""
        values = np.sort(values)
        rows = np.split(values, np.flatnonzero(np.diff(values) > 0.3 * step) + 1)
        if max(np.ptp(row) for row in rows) > 0.6 * step:
            rows = [values[-1:]]
        marks = np.array([np.median(row) for row in rows])
        counts = np.maximum(np.round(np.diff(marks) / step), 1)
        return cls(marks, np.append(0, np.cumsum(counts)) - counts.sum(), step)

    def value(self, indices: Floats) -> Floats:
        beyond = indices - indices.clip(self.indices[0], self.indices[-1])
        return np.asarray(np.interp(indices, self.indices, self.marks) + self.step * beyond)

    def index(self, values: Floats) -> Floats:
        beyond = values - values.clip(self.marks[0], self.marks[-1])
        return np.asarray(np.interp(values, self.marks, self.indices) + beyond / self.step)


class Lattice:
    """The lattice has a unit of about one gap between electrodes, and is 0 at the surface."""

    def __init__(self, site: Site, layer_depths: list[float]) -> None:
        self.site = site
        self._origin = site.electrodes[0, :2]
        self._turn = _turn(site)
        plan = (site.electrodes[:, :2] - self._origin) @ self._turn
        below = site.electrodes[:, 2] - site.height(site.electrodes[:, :2])
        below[~site.buried] = 0
        levels = np.unique(np.concatenate([[0], below, np.negative(layer_depths)]))
        step = site.spacing * (1.0 if site.buried.mean() > 0.5 else _FLATTENING)
        vertical = _Axis.through(levels, step)
        vertical.marks[-1] = 0
        self._axes = [*(_Axis.through(values, site.spacing) for values in plan.T), vertical]
        coordinates = zip(self._axes, [*plan.T, below], strict=True)
        self.electrodes = np.column_stack([axis.index(values) for axis, values in coordinates])

        margin = np.ceil(site.margin / site.spacing - 0.01)
        self._low = np.round(self.electrodes.min(axis=0)) - margin
        self._high = np.round(self.electrodes.max(axis=0)) + margin
        water = np.max(site.height(site.electrodes[:, :2]) - site.bed(site.electrodes[:, :2]))
        self._low[2] = 2 * np.floor(vertical.index(np.array(-site.image_depth - water)) / 2 + 0.25)

    def place(self, points: Floats) -> Floats:
        """Return where points of the lattice are in the ground."""
        x, y, below = (
            axis.value(values) for axis, values in zip(self._axes, points.T, strict=True)
        )
        plan = self._origin + np.column_stack([x, y]) @ self._turn.T
        return np.column_stack([plan, self.site.height(plan) + below])

    def in_image(self, points: Floats) -> Mask:
        """Return whether points of the lattice are in the imaged part of the ground."""
        return np.asarray(self._beyond_image(points) == 0)

    def tetrahedra(self, fineness: float) -> Simplices:
        """Return the graded mesh, in the lattice's coordinates."""
        side = 2.0 ** np.ceil(np.log2(_PADDING * self.site.size / self.site.spacing))
        middle = np.append(self._low[:2] + 2 * ((self._high - self._low)[:2] // 4), 0)
        mesh = _four_cubes(middle, side)
        tree = KDTree(self.electrodes)
        at_electrodes = _LARGEST_DIAMETER * self.site.gaps / self.site.spacing
        at_electrodes = np.maximum(at_electrodes, _LARGEST_DIAMETER)
        while True:
            centres = mesh.centres
            distances, nearest = tree.query(centres)
            wanted = at_electrodes[nearest] + _GROWTH * np.maximum(distances - 1.5, 0)
            wanted += _PADDING_GROWTH * self._beyond_image(centres)
            too_large = mesh.diameters > wanted / fineness
            if not too_large.any():
                return mesh
            mesh = mesh.bisected(too_large)

    def notes_on_relief(self, mesh: Simplices) -> tuple[str, ...]:
        """Return a note if the surface has detail near the electrodes that a mesh leaves out."""
        site = self.site
        distances = KDTree(site.electrodes[:, :2]).query(site.surface[:, :2])[0]
        known = site.surface[(distances > 0) & (distances < site.margin)]
        if not len(known):
            return ()
        meshed = surface_height(self.place(mesh.points[mesh.points[:, 2] == 0]))
        missed = np.abs(meshed(known[:, :2]) - known[:, 2]).max()
        if missed < _MISSED_RELIEF * site.spacing:
            return ()
        return (
            f"the relief is finer than the mesh, which passes up to {missed:.2g} m from the "
            "ground points near the electrodes; a greater fineness follows it better",
        )

    def _beyond_image(self, points: Floats) -> Floats:
        outside = np.maximum(self._low - points, points - self._high)
        outside[:, 2] = self._low[2] - points[:, 2]
        return np.asarray(np.linalg.norm(outside.clip(min=0), axis=1))


def unfolded(mesh: Simplices, place: Placing) -> Simplices:
    """Return the mesh, refined wherever draping it over the relief would squash or fold a cell."""
    for _ in range(_ATTEMPTS):
        corners = place(mesh.points)[mesh.cells]
        stretches = signed_volumes(corners) / signed_volumes(mesh.points[mesh.cells])
        squashed = stretches < _LEAST_STRETCH * np.median(stretches)
        if not squashed.any():
            return mesh
        if len(mesh.cells) > _MOST_CELLS:
            break
        mesh = mesh.bisected(squashed)
    x, y = corners[squashed][0].mean(axis=0)[:2]
    raise InputError(
        f"the relief near ({x:.6g}, {y:.6g}) is too rough to be meshed; check the heights there, "
        "leave out thin layers, or give a mesh"
    )


def _turn(site: Site) -> Floats:
    """Return the horizontal axes, as columns, along which most neighbouring electrodes lie."""
    places = np.unique(site.electrodes[:, :2], axis=0)
    steps = places[KDTree(places).query(places, k=2)[1][:, 1]] - places
    agreement = np.exp(4j * np.arctan2(steps[:, 1], steps[:, 0])).mean()
    angle = np.angle(agreement) / 4 if abs(agreement) > 0.5 else 0.0
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def _four_cubes(middle: Floats, side: float) -> Simplices:
    """Return four cubes under a point, each of six tetrahedra around its diagonal from there."""
    corners = []
    for signs in product((-1, 1), (-1, 1), (-1,)):
        for order in permutations(range(3)):
            steps = np.diag(signs)[list(order)]
            corners.append(np.vstack([np.zeros(3), np.cumsum(steps, axis=0)]))
    points, cells = np.unique(np.vstack(corners), axis=0, return_inverse=True)
    return Simplices.of(middle + side * points, cells.reshape(-1, 4))
