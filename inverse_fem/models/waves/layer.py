"""The absorbing layer: where it is in a mesh, and how far it shifts each point."""

import math
from dataclasses import dataclass, replace

import dolfinx
import numpy as np
import scipy
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError, require_range
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.domains.tagged import Indices, TaggedMesh
from inverse_fem.fem.reciprocity.quadrature import Complex

_DECAY = 4.0
"""A wave that crosses the layer straight falls by at least e to this power, each way."""

_GRAZING_DECAY = 4.0
"""A wave that runs from one end of a flat side to the other, by way of the layer, falls so much."""

_LENGTHENING = 0.5
"""The shift has this real part for each imaginary one, to damp the fields that do not travel."""

_LEAST_GROWTH = 1.5
"""The slope of the shift grows at least by e to this power across the layer."""

_NODES_PER_GROWTH = 3.0
"""At the least decay, a layer needs this many nodes across it for each such factor e."""

_SHARE = 0.4
"""By default the layer takes this share of the room between the walls and the outer boundary."""

_SHARE_WITHOUT_WALLS = 0.25
"""Without walls it takes this share of the way from the outer boundary to the centre."""

_ROUNDING = 1e-6
"""Places differ only by rounding if they are within this share of the layer's thickness."""

_ROUNDNESS = 0.05
"""A boundary is round if its distance from the centre varies by less than this share."""


@dataclass(frozen=True)
class Layer:
    """A layer lies around a box or a ball.

    Attributes:
        centre: The centre of that shape.
        reach: Its radius, or half its width along each axis.
        thickness: The thickness of the layer.
        is_round: Whether the shape is a ball.
        strength: A factor on the decay.
        scale: How many times larger a geometry has made the layer.
        rotation: The matrix by which a geometry has turned it, if any.
    """

    centre: Vector
    reach: Vector
    thickness: float
    is_round: bool = False
    strength: float = 1.0
    scale: float = 1.0
    rotation: Vector | None = None

    def moved(self, given: Vector, places: Vector) -> "Layer":
        """Return the layer that has grown and turned as its nodes have, from ``given`` places."""
        inside = self.holds(given)
        before = given[inside] - given[inside].mean(axis=0)
        after = places[inside] - places[inside].mean(axis=0)
        stretch = np.linalg.lstsq(before, after)[0].T
        scale = abs(np.linalg.det(stretch)) ** (1 / len(stretch))
        return replace(self, scale=float(scale), rotation=scipy.linalg.polar(stretch)[0])

    def holds(self, points: Vector) -> NDArray[np.bool_]:
        """Return whether each point is in the layer, and not just on its inner border."""
        return np.asarray(self._depths(points)[0].any(axis=-1))

    def shift(self, points: Vector, wavenumber: complex) -> Complex:
        """Return the complex vector that is added to each point of the mesh as it is given."""
        depths, outwards = self._depths(points)
        rate = self._growth(wavenumber)
        shifts = np.expm1(rate * depths) / np.expm1(rate) * outwards
        if self.rotation is not None:
            shifts = shifts @ self.rotation.T
        length = self.strength * self._decay(wavenumber) / abs(wavenumber)
        return np.asarray((_LENGTHENING + 1j) * length * shifts)

    def needed_nodes(self, wavenumber: complex) -> float:
        """Return how many nodes must lie across the layer, for it not to reflect."""
        return _NODES_PER_GROWTH * self._growth(wavenumber) * self._decay(wavenumber) / _DECAY

    def _growth(self, wavenumber: complex) -> float:
        """Return the logarithm of the factor by which the shift's slope grows across the layer.

        Around a region that is small beside the wavelength, the field first falls on the scale of
        that region, so the shift must begin gently.
        """
        return _LEAST_GROWTH + math.log1p(1 / (abs(wavenumber) * self.scale * self.reach.min()))

    def _decay(self, wavenumber: complex) -> float:
        """Return the logarithm D of the factor by which a wave falls as it crosses the layer.

        A wave that grazes a flat side loses less. With that side's length L and the thickness t
        in radians, its echo falls by e to the power 4D(t + lengthening·D)/L.
        """
        if self.is_round:
            return _DECAY
        radians = abs(wavenumber) * self.scale
        length = radians * 2 * self.reach.max()
        thickness = radians * self.thickness
        root = math.sqrt(thickness**2 + _LENGTHENING * _GRAZING_DECAY * length)
        return max(_DECAY, (root - thickness) / (2 * _LENGTHENING))

    def _depths(self, points: Vector) -> tuple[Vector, Vector]:
        """Return the share of the layer that each point has crossed, and the way out, by axis."""
        offsets = points - self.centre
        distances = np.abs(offsets)
        if self.is_round:
            distances = np.linalg.norm(offsets, axis=-1, keepdims=True)
        depths = (distances - self.reach) / self.thickness
        return np.where(depths > _ROUNDING, depths, 0.0), offsets / np.fmax(distances, self.reach)


def layer_of(domain: TaggedMesh, walls: Indices, thickness: float | None) -> Layer:
    """Return the outer part of a mesh as its layer. Collective.

    Args:
        domain: A mesh whose outer boundary is a box or a ball.
        walls: The facets on its holes.
        thickness: The layer's thickness, or None for the default.
    """
    outer = _corners(domain, np.setdiff1d(domain.facets(), walls))
    inner = _corners(domain, walls)
    if not len(outer):
        raise InputError("the outer boundary must be open, so list only the walls of holes")
    centre = (outer.min(axis=0) + outer.max(axis=0)) / 2
    half_widths = np.ptp(outer, axis=0) / 2
    radii = np.linalg.norm(outer - centre, axis=1)
    gaps = (half_widths - np.abs(outer - centre)).min(axis=1)
    is_round = bool(gaps.max() > _ROUNDING * half_widths.min())
    if is_round and np.ptp(radii) > _ROUNDNESS * radii.max():
        raise InputError(
            "beside the walls in 'boundary', the mesh's boundary must be one box along the axes, "
            "one circle or one sphere; does a hole lack its condition?"
        )

    extent = radii.min(keepdims=True) if is_round else half_widths
    offsets = inner - centre
    distances = np.linalg.norm(offsets, axis=1, keepdims=True) if is_round else np.abs(offsets)
    room = float((extent - distances.max(axis=0, initial=0.0)).min())
    if room <= _ROUNDING * extent.min():
        raise InputError("a wall reaches the outer boundary; only a closed body can scatter")
    if thickness is None:
        thickness = (_SHARE if len(inner) else _SHARE_WITHOUT_WALLS) * room
    require_range("the layer's thickness", thickness)
    if thickness >= room:
        raise InputError(f"the layer is {thickness:g} thick, and the mesh has room for {room:.3g}")
    return Layer(centre, extent - thickness, thickness, is_round)


def _corners(domain: TaggedMesh, facets: Indices) -> Vector:
    """Return the places of the nodes of all ranks' facets. Collective."""
    mesh = domain.mesh
    nodes = np.unique(dolfinx.mesh.entities_to_geometry(mesh, domain.dim - 1, facets))
    return np.concatenate(mesh.comm.allgather(mesh.geometry.x[nodes, : domain.dim]))
