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

_GRAZING = 1e-10
"""A facet whose plane passes an electrode within this share of their distance carries nothing."""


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

    def primary(self) -> Vector:
        """Return the part 1/Ωr, with a row for each source. It is 0 at the source itself."""
        distances = np.linalg.norm(self._electrodes[:, None] - self._electrodes, axis=2)
        distances[distances == 0] = np.inf
        return np.asarray(1 / (self._angles[:, None] * distances))

    def secondary(self, wavenumber: float, fields: Vector) -> Vector:
        """Return one wave's term in the rest, given the electrodes' fields as columns."""
        on_surface = self._sampling @ fields
        potentials = np.zeros((len(self._electrodes), len(self._electrodes)))
        for start in range(0, len(potentials), _ELECTRODES_AT_ONCE):
            sources = slice(start, start + _ELECTRODES_AT_ONCE)
            rays = self._points - self._electrodes[sources, None]
            distances = np.linalg.norm(rays, axis=2)
            outward = np.einsum("epa,pa->ep", rays, self._normals) / distances
            if np.all(np.abs(outward) <= _GRAZING * np.linalg.norm(self._normals, axis=1)):
                continue
            if rays.shape[2] == 3:
                slopes = distances**-2
            else:  # A wave of the field 1/r is 2K₀(kr).
                slopes = 2 * wavenumber * special.k1(wavenumber * distances)
            potentials[sources] = (slopes * outward) @ on_surface / self._angles[sources, None]
        return potentials
