"""The absorbing layer: where it is in a mesh, and how far it shifts each point."""

from dataclasses import dataclass

import dolfinx
import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError, require_range
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.domains.tagged import Indices, TaggedMesh
from inverse_fem.fem.reciprocity.quadrature import Complex

_DECAY = 4.0
"""A wave that crosses the layer straight falls by e to this power, and as much on its way back."""

_LENGTHENING = 0.5
"""The shift has this real part for each imaginary one, to damp the fields that do not travel."""

_LEAST_GROWTH = 1.5
"""The slope of the shift grows at least by e to this power across the layer."""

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
    """

    centre: Vector
    reach: Vector
    thickness: float
    is_round: bool = False

    def holds(self, points: Vector) -> NDArray[np.bool_]:
        """Return whether each point is in the layer, and not just on its inner border."""
        return np.asarray(self._depths(points)[0].any(axis=-1))

    def shift(self, points: Vector, wavenumber: complex) -> Complex:
        """Return the complex vector that is added to each point."""
        depths, outwards = self._depths(points)
        rate = growth(wavenumber, float(self.reach.min()))
        profile = np.expm1(rate * depths) / np.expm1(rate)
        return np.asarray((_LENGTHENING + 1j) * _DECAY / abs(wavenumber) * profile * outwards)

    def _depths(self, points: Vector) -> tuple[Vector, Vector]:
        """Return the share of the layer that each point has crossed, and the way out, by axis."""
        offsets = points - self.centre
        distances = np.abs(offsets)
        if self.is_round:
            distances = np.linalg.norm(offsets, axis=-1, keepdims=True)
        depths = (distances - self.reach) / self.thickness
        return np.where(depths > _ROUNDING, depths, 0.0), offsets / np.fmax(distances, self.reach)


def growth(wavenumber: complex, reach: float) -> float:
    """Return the logarithm of the factor by which the shift's slope grows across a layer.

    Around a region that is small beside the wavelength, the field first falls on the scale of that
    region, so the shift must begin gently.
    """
    return _LEAST_GROWTH + float(np.log1p(1 / (abs(wavenumber) * reach)))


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
