"""The division of the ground into zones, and the cuts that make a mesh follow their borders."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from inverse_fem.core.errors import InputError
from inverse_fem.ert.ground.meshed import Floats, Integers, Zone
from inverse_fem.ert.ground.regions import Region
from inverse_fem.ert.ground.relief import Height, continued_profile, profile_height, surface_height
from inverse_fem.ert.ground.simplices import Mask, Simplices
from inverse_fem.ert.ground.site import Site

type Coordinate = Callable[[Floats], Floats]
type Placing = Callable[[Floats], Floats]
"""This takes the points in which a mesh is built to their places in the ground."""

_ON_BORDER = 0.02
"""A vertex is on a border within this share of the electrodes' spacing, or of a thinner zone."""


@dataclass(frozen=True)
class _Limit:
    """A coordinate of the points lies between two values."""

    coordinate: Coordinate
    low: float
    high: float


@dataclass(frozen=True)
class _Border:
    """A border is where a coordinate has one value, within the limits of others."""

    coordinate: Coordinate
    value: float
    limits: tuple[_Limit, ...] = ()


class Zoning:
    """This divides the ground into the layers, from the top down, and then the regions."""

    def __init__(self, site: Site, layers: list[float | Floats], regions: list[Region]) -> None:
        self.site = site
        self.regions = regions
        self.depths = [layer for layer in layers if isinstance(layer, float)]
        self.bases = [self._base(layer) for layer in layers]
        if site.dim == 2 and any(region.y for region in regions):
            raise InputError("a region under a line has no y; give its height as z, or its depth")

    @property
    def zones(self) -> tuple[Zone, ...]:
        """Return the zones, in the order in which `zone_of` numbers them."""
        layers = [Zone(f"layer {number + 1}") for number in range(len(self.bases) + 1)]
        regions = []
        for number, region in enumerate(self.regions, start=1):
            unnamed = f"region {number}" if region.water is None else "water"
            regions.append(Zone(region.name or unnamed, region.resistivity, region.uniform))
        return (*(layers if self.bases else [Zone("ground")]), *regions)

    def zone_of(self, points: Floats, named: dict[str, Mask]) -> Integers:
        """Return each point's zone, given which points are in each named region of a mesh."""
        zones = np.zeros(len(points), dtype=np.int64)
        for base in self.bases:
            zones += points[:, -1] < base(points[:, :-1])
        for zone, region in enumerate(self.regions, start=len(self.bases) + 1):
            inside = self._holds(region, points) if region.has_limits else named[str(region.name)]
            zones[inside] = zone
        return zones

    def cut(self, mesh: Simplices, place: Placing) -> Simplices:
        """Return the mesh with a vertex wherever an edge crossed a border."""
        thicknesses = np.diff(np.unique([0, *self.depths])).tolist()
        for region in self.regions:
            thicknesses += [high - low for low, high in region.ranges.values()]
        tolerance = _ON_BORDER * min([self.site.spacing, *thicknesses])
        for border in self._borders():
            mesh = _cut(mesh, place, border, tolerance)
        return mesh

    def _base(self, layer: float | Floats) -> Height:
        if isinstance(layer, float):
            return lambda places: self.site.bed(places) - layer
        if self.site.dim == 2:
            return profile_height(continued_profile(layer))
        return surface_height(layer)

    def _limits(self, region: Region) -> list[_Limit]:
        coordinates: dict[str, Coordinate] = {
            "x": lambda points: points[:, 0],
            "y": lambda points: points[:, 1],
            "z": lambda points: points[:, -1],
            "depth": partial(_depth, self.site.bed),
        }
        if region.water is not None:
            return [_Limit(coordinates["depth"], -np.inf, 0.0)]
        return [_Limit(coordinates[key], *limits) for key, limits in region.ranges.items()]

    def _holds(self, region: Region, points: Floats) -> Mask:
        inside = np.ones(len(points), dtype=bool)
        for limit in self._limits(region):
            values = limit.coordinate(points)
            inside &= (limit.low < values) & (values < limit.high)
        if region.water is not None:
            inside &= self.site.bed(points[:, :-1]) < region.water
        if region.outline is not None:
            inside &= _in_polygon(np.asarray(region.outline), points)
        return inside

    def _borders(self) -> Iterator[_Border]:
        for base in self.bases:
            yield _Border(partial(_depth, base), 0.0)
        for region in self.regions:
            limits = self._limits(region)
            around = []
            if region.outline is not None:
                corners = np.asarray(region.outline)
                yield from (_side(*ends, limits) for ends in _sides(corners))
                around = [_span(corners, axis) for axis in np.eye(2)]
            for limit in limits:
                others = (*around, *(other for other in limits if other is not limit))
                for value in filter(np.isfinite, (limit.low, limit.high)):
                    yield _Border(limit.coordinate, value, others)


def _cut(mesh: Simplices, place: Placing, border: _Border, tolerance: float) -> Simplices:
    points = place(mesh.points)
    near = np.ones(len(mesh.cells), dtype=bool)
    for limit in border.limits:
        values = limit.coordinate(points)[mesh.cells]
        near &= values.max(axis=1) > limit.low + tolerance
        near &= values.min(axis=1) < limit.high - tolerance
    marked = np.zeros(len(mesh.edges), dtype=bool)
    marked[mesh.cell_edges[near]] = True
    offsets = (border.coordinate(points) - border.value)[mesh.edges]
    marked &= (offsets.min(axis=1) < -tolerance) & (offsets.max(axis=1) > tolerance)

    # A border may bend, so the crossing is found by halving the edge.
    start, end = mesh.points[mesh.edges[marked]].transpose(1, 0, 2)
    start_is_above = offsets[marked, 0] > 0
    for _ in range(36):
        middle = (start + end) / 2
        like_start = (border.coordinate(place(middle)) > border.value) == start_is_above
        start = np.where(like_start[:, None], middle, start)
        end = np.where(like_start[:, None], end, middle)
    return mesh.split(marked, (start + end) / 2)


def _depth(height: Height, points: Floats) -> Floats:
    return height(points[:, :-1]) - points[:, -1]


def _sides(corners: Floats) -> list[tuple[Floats, Floats]]:
    ends = zip(corners, np.roll(corners, -1, axis=0), strict=True)
    return [(start, end) for start, end in ends if (start != end).any()]


def _span(corners: Floats, direction: Floats) -> _Limit:
    """Return the limits of some corners along a direction."""
    values = corners @ direction
    return _Limit(lambda points: points[:, :2] @ direction, values.min(), values.max())


def _side(start: Floats, end: Floats, limits: list[_Limit]) -> _Border:
    along = (end - start) / np.linalg.norm(end - start)
    across = _span(start[None], np.array([-along[1], along[0]]))
    return _Border(across.coordinate, across.low, (_span(np.array([start, end]), along), *limits))


def _in_polygon(corners: Floats, points: Floats) -> Mask:
    """Return whether a ray from each point crosses an odd number of the polygon's sides."""
    inside = np.zeros(len(points), dtype=bool)
    for start, end in _sides(corners):
        level = (start[1] > points[:, 1]) != (end[1] > points[:, 1])
        share = (points[level, 1] - start[1]) / (end[1] - start[1])
        inside[level] ^= points[level, 0] < start[0] + share * (end[0] - start[0])
    return inside
