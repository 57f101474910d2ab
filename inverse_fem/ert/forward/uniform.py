"""The potentials of uniform ground, free of the mesh's error at the electrodes.

Near an electrode the potential is 1/Ωr, where Ω is the solid angle of the ground there. That
field leaves some current through the surface, and the rest of the potential is what puts it
back. By reciprocity the rest is, at electrode j, an integral of that current times the field uⱼ,
which the model has solved for anyway. On flat ground it vanishes for electrodes at the surface.
"""

import numpy as np
from dolfinx import fem
from scipy import special

from inverse_fem.core.spaces import Vector
from inverse_fem.ert.forward.boundary import Facets, solid_angles

_ELECTRODES_AT_ONCE = 32
"""The currents through the surface are held for this many electrodes at a time."""

_FLAT = 1e-12
"""Heights below this share of the surface's extent are rounding errors."""


class UniformGround:
    """This gives the potential at each electrode for 1 A into each, in ground of 1 Ω m."""

    def __init__(
        self, space: fem.FunctionSpace, electrodes: Vector, far: Facets, surface: Facets
    ) -> None:
        self._electrodes = electrodes
        self._angles = solid_angles(far, electrodes) + solid_angles(surface, electrodes)
        points, self._sampling = surface.quadrature(space)
        self._points = points.reshape(-1, points.shape[2])
        self._normals = surface.normals.repeat(points.shape[1], axis=0)
        self._is_flat = self._lies_in_one_plane(surface)

    def _lies_in_one_plane(self, surface: Facets) -> bool:
        """Return whether the surface is a plane that holds all electrodes."""
        offsets = np.vstack([self._points, self._electrodes]) - self._electrodes[0]
        normal = surface.normals.sum(axis=0)
        heights = offsets @ normal / np.linalg.norm(normal)
        return bool(np.abs(heights).max() <= _FLAT * np.abs(offsets).max())

    def primary(self) -> Vector:
        """Return the part 1/Ωr, with a row for each source. It is 0 at the source itself."""
        distances = np.linalg.norm(self._electrodes[:, None] - self._electrodes, axis=2)
        distances[distances == 0] = np.inf
        return np.asarray(1 / (self._angles[:, None] * distances))

    def secondary(self, wavenumber: float, fields: Vector) -> Vector:
        """Return one wave's term in the rest, given the electrodes' fields as columns."""
        potentials = np.zeros((len(self._electrodes), len(self._electrodes)))
        if self._is_flat:
            return potentials
        on_surface = self._sampling @ fields
        for start in range(0, len(potentials), _ELECTRODES_AT_ONCE):
            sources = slice(start, start + _ELECTRODES_AT_ONCE)
            rays = self._points - self._electrodes[sources, None]
            distances = np.linalg.norm(rays, axis=2)
            outward = np.einsum("epa,pa->ep", rays, self._normals) / distances
            if rays.shape[2] == 3:
                slopes = distances**-2
            else:  # A wave of the field 1/r is 2K₀(kr).
                slopes = 2 * wavenumber * special.k1(wavenumber * distances)
            potentials[sources] = (slopes * outward) @ on_surface / self._angles[sources, None]
        return potentials
