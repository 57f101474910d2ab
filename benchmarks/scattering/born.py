"""A plain distorted Born inversion in NumPy: the baseline. ``python born.py TABLE IMAGE`` runs it.

The fields come from the volume integral equation on square pixels (Richmond, 1965). Each step
solves the damped linear problem by conjugate gradients (Chew and Wang, 1990), and keeps ε ≥ 1.
The frequencies join from the lowest on, each with a complex gain.
"""

import sys

import numpy as np
import scipy
from numpy.typing import NDArray

type Complexes = NDArray[np.complex128]
type Reals = NDArray[np.float64]

LIGHT = 299_792_458.0
"""This is the speed of light, in m/s."""

PIXEL = 0.004
"""This is the side of a pixel, in m."""

RADIUS = 0.08
"""The pixels cover the disk of this radius, in m."""

STEPS = (3, 2, 5)
"""So many steps are taken with one frequency, with two, and with more."""

DAMPING = 0.012
"""The damping is this share of the largest curvature. It was chosen on the seeds 0 to 4."""

_INNER_STEPS = 15
"""Conjugate gradients take so many steps."""


def pixel_centres(pixel: float = PIXEL, radius: float = RADIUS) -> Complexes:
    """Return the centres of the pixels in the disk, as complex numbers."""
    count = round(radius / pixel)
    line = (np.arange(-count, count) + 0.5) * pixel
    centres = (line[:, None] + 1j * line).ravel()
    return centres[np.abs(centres) < radius]


def _green(phases: Reals) -> Complexes:
    return np.asarray(0.25j * (scipy.special.j0(phases) + 1j * scipy.special.y0(phases)))


class Frequency:
    """This holds one frequency's readings, and its fields at the last contrast."""

    def __init__(self, rows: Reals, centres: Complexes, pixel: float = PIXEL) -> None:
        wavenumber = 2 * np.pi * rows[0, 4] / LIGHT
        places = np.round(rows[:, [0, 2]] + 1j * rows[:, [1, 3]], 7)
        sources, self._source = np.unique(places[:, 0], return_inverse=True)
        receivers, self._receiver = np.unique(places[:, 1], return_inverse=True)
        self._sources = len(sources)
        self.measured = rows[:, 5] + 1j * rows[:, 6]
        self.gain = 1.0

        # A pixel radiates as the disk of its area does.
        phase = wavenumber * pixel / np.sqrt(np.pi)
        self._strength = 2 * np.pi * phase * scipy.special.j1(phase)
        distances = np.abs(centres[:, None] - centres) + np.eye(len(centres))
        self._coupling = self._strength * _green(wavenumber * distances)
        np.fill_diagonal(self._coupling, 0.5j * np.pi * phase * scipy.special.hankel1(1, phase) - 1)
        antennas = np.concatenate([sources, receivers])
        self._incident = _green(wavenumber * np.abs(centres[:, None] - antennas))

    def solve(self, contrast: Reals) -> Complexes:
        """Find the total field of each antenna, and return the scattered field of each reading."""
        filled = np.flatnonzero(contrast)
        radiating = self._coupling[:, filled] * contrast[filled]
        inside = np.linalg.solve(np.eye(len(filled)) - radiating[filled], self._incident[filled])
        fields = self._incident + radiating @ inside
        self._of_sources, self._of_receivers = np.hsplit(fields, [self._sources])
        return self._readings(contrast, self._incident[:, self._sources :])

    def residual(self, contrast: Reals, fits_gain: bool) -> Complexes:
        """Return the residual at a contrast, as a share of the readings' norm."""
        modelled = self.solve(contrast)
        if fits_gain:
            self.gain = np.vdot(modelled, self.measured) / np.vdot(modelled, modelled)
        return np.asarray((self.measured - self.gain * modelled) / np.linalg.norm(self.measured))

    def apply(self, change: Reals) -> Complexes:
        """Return the derivative of the scaled readings along a change of the contrast."""
        scale = self.gain / np.linalg.norm(self.measured)
        return np.asarray(scale * self._readings(change, self._of_receivers))

    def transpose(self, residual: Complexes) -> Reals:
        """Return the transpose of `apply` at a residual."""
        pairs = np.zeros((self._of_receivers.shape[1], self._sources), complex)
        pairs[self._receiver, self._source] = residual.conj()
        scale = self._strength * self.gain / np.linalg.norm(self.measured)
        return np.asarray((scale * np.sum(self._of_receivers @ pairs * self._of_sources, 1)).real)

    def _readings(self, contrast: Reals, of_receivers: Complexes) -> Complexes:
        pairs = of_receivers.T @ (contrast[:, None] * self._of_sources)
        return np.asarray(self._strength * pairs[self._receiver, self._source])


def invert(table: Reals, damping: float = DAMPING, steps: tuple[int, ...] = STEPS) -> Reals:
    """Return ε on the pixels, from rows of source, receiver, frequency and complex reading."""
    centres = pixel_centres()
    frequencies = [Frequency(table[table[:, 4] == f], centres) for f in np.unique(table[:, 4])]
    contrast = np.zeros(len(centres))
    for count in range(1, len(frequencies) + 1):
        for _ in range(steps[min(count, len(steps)) - 1]):
            contrast = _step(frequencies[:count], contrast, damping, fits_gains=count > 1)
    return 1 + contrast


def _step(frequencies: list[Frequency], contrast: Reals, damping: float, fits_gains: bool) -> Reals:
    descent = sum(f.transpose(f.residual(contrast, fits_gains)) for f in frequencies)
    is_free = (contrast > 0) | (descent > 0)
    descent = is_free * descent

    def curvature(change: Reals) -> Reals:
        return np.asarray(is_free * sum(f.transpose(f.apply(change)) for f in frequencies))

    direction = descent
    for _ in range(3):
        direction = curvature(direction / np.linalg.norm(direction))
    shift = damping * np.linalg.norm(direction)
    shape = (len(contrast), len(contrast))
    normal = scipy.sparse.linalg.LinearOperator(
        shape, lambda x: curvature(x) + shift * x, dtype=float
    )
    change, _ = scipy.sparse.linalg.cg(normal, descent, rtol=0.01, maxiter=_INNER_STEPS)
    return np.maximum(contrast + change, 0.0)


def image_of(values: Reals, points: Complexes) -> Reals:
    """Return ε at some points, bilinearly between the pixels' centres."""
    count = round(RADIUS / PIXEL)
    line = (np.arange(-count, count) + 0.5) * PIXEL
    grid = np.ones((len(line), len(line)))
    grid[np.abs(line[:, None] + 1j * line) < RADIUS] = values
    between = scipy.interpolate.RegularGridInterpolator((line, line), grid, "linear", False, 1.0)
    return np.asarray(between((points.real, points.imag)))


if __name__ == "__main__":
    np.save(sys.argv[2], invert(np.loadtxt(sys.argv[1], delimiter=",", skiprows=1)))
