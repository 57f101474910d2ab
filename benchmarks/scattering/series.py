"""The exact field that circular cylinders scatter, as a series of cylindrical waves.

The field solves Δu + k²εu = −δ(x − source), with the time factor exp(−iωt). Around each cylinder
it is a sum of regular waves Jₙ(kr)e^{inθ} and outgoing waves Hₙ(kr)e^{inθ}. Graf's addition theorem
moves such waves from one centre to another, and u and ∂u/∂r are continuous on each rim.
Points in the plane are complex numbers.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

type Complexes = NDArray[np.complex128]

LIGHT = 299_792_458.0
"""This is the speed of light, in m/s."""

_SPARE_ORDERS = 12
"""A series goes this many orders beyond kr."""


@dataclass(frozen=True)
class Cylinder:
    """A cylinder may touch another, or lie wholly inside it."""

    centre: complex
    radius: float
    permittivity: float

    def holds(self, other: "Cylinder") -> bool:
        """Return whether another cylinder lies inside this one."""
        return other.radius < self.radius and abs(other.centre - self.centre) < self.radius


def permittivity(cylinders: Sequence[Cylinder], points: Complexes) -> NDArray[np.float64]:
    """Return ε at some points."""
    values = np.ones(points.shape)
    for cylinder in sorted(cylinders, key=lambda cylinder: -cylinder.radius):
        values[np.abs(points - cylinder.centre) < cylinder.radius] = cylinder.permittivity
    return values


class Scatterer:
    """A scatterer gives the field of some cylinders at one frequency, outside all of them."""

    def __init__(self, cylinders: Sequence[Cylinder], frequency: float) -> None:
        self.wavenumber = 2 * np.pi * frequency / LIGHT
        reach = max(abs(cylinder.centre) + cylinder.radius for cylinder in cylinders)
        highest = int(self.wavenumber * reach) + _SPARE_ORDERS
        self._orders = np.arange(-highest, highest + 1)
        self._transition = self._find_transition(cylinders)

    def field(self, sources: Complexes, receivers: Complexes) -> Complexes:
        """Return the scattered field of each line source at its receiver. The arrays broadcast."""
        incident = 0.25j * self._outgoing(sources.conj())
        return np.asarray(np.sum((incident @ self._transition.T) * self._outgoing(receivers), -1))

    def _outgoing(self, points: Complexes) -> Complexes:
        """Return Hₙ(kr)e^{inθ} for each point and order."""
        radii, index = np.unique(np.abs(points).round(13), return_inverse=True)
        hankel = special.hankel1(self._orders, self.wavenumber * radii[:, None])
        turns = np.exp(1j * self._orders * np.angle(points)[..., None])
        return np.asarray(hankel[index.reshape(points.shape)] * turns)

    def _moved(self, radial: Callable, wavenumber: float, shift: complex) -> Complexes:
        """Return Graf's matrix from the waves at one centre to those at a shifted centre."""
        steps = self._orders[None, :] - self._orders[:, None]
        return np.asarray(
            radial(steps, wavenumber * abs(shift)) * np.exp(1j * steps * np.angle(shift))
        )

    def _on_rim(self, is_outgoing: bool, wavenumber: float, radius: float) -> Complexes:
        """Return the matrix from the amplitudes of waves to the modes of u and of r∂u/∂r."""
        value, slope = (special.hankel1, special.h1vp) if is_outgoing else (special.jv, special.jvp)
        phase = wavenumber * radius
        values = np.diag(value(self._orders, phase))
        slopes = np.diag(phase * slope(self._orders, phase))
        return np.vstack([values, slopes]).astype(complex)

    def _find_transition(self, cylinders: Sequence[Cylinder]) -> Complexes:
        """Return the matrix from regular to outgoing waves around the origin.

        Each cylinder has the unknown amplitudes of its outgoing waves, and then of its inner ones.
        """
        size = len(self._orders)
        count = len(cylinders)
        hosts = [_host(cylinder, cylinders) for cylinder in cylinders]
        inner = [self.wavenumber * np.sqrt(cylinder.permittivity) for cylinder in cylinders]
        jumps = np.zeros((count, 2 * size, count, 2, size), complex)
        loads = np.zeros((count, 2 * size, size), complex)
        radiation = np.zeros((size, count, 2, size), complex)

        for row, cylinder in enumerate(cylinders):
            outer = self.wavenumber if hosts[row] is None else inner[hosts[row]]
            arriving = self._on_rim(False, outer, cylinder.radius)
            jumps[row, :, row, 0] = self._on_rim(True, outer, cylinder.radius)
            jumps[row, :, row, 1] = -self._on_rim(False, inner[row], cylinder.radius)
            if hosts[row] is None:
                loads[row] = -arriving @ self._moved(special.jv, outer, cylinder.centre)
                radiation[:, row, 0] = self._moved(special.jv, outer, -cylinder.centre)

            for column, other in enumerate(cylinders):
                shift = cylinder.centre - other.centre
                if column == hosts[row]:
                    jumps[row, :, column, 1] = arriving @ self._moved(special.jv, outer, shift)
                elif hosts[column] == row:
                    leaving = self._on_rim(True, inner[row], cylinder.radius)
                    jumps[row, :, column, 0] = -leaving @ self._moved(special.jv, inner[row], shift)
                elif hosts[column] == hosts[row] and column != row:
                    jumps[row, :, column, 0] = arriving @ self._moved(special.hankel1, outer, shift)

        # In units of each wave's size on its own rim, the equations are well conditioned.
        units = np.array([np.abs(jumps[row, :, row]).max(axis=0) for row in range(count)])
        matrix = (jumps / units).reshape(2 * size * count, -1)
        amplitudes = np.linalg.solve(matrix, loads.reshape(-1, size))
        return np.asarray((radiation / units).reshape(size, -1) @ amplitudes)


def _host(cylinder: Cylinder, cylinders: Sequence[Cylinder]) -> int | None:
    """Return the number of the smallest cylinder around one, or None if it stands in air."""
    around = [index for index, other in enumerate(cylinders) if other.holds(cylinder)]
    return min(around, key=lambda index: cylinders[index].radius, default=None)
