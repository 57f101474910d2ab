"""Seeded scenes of foam and plastic cylinders, measured with the errors of a real chamber.

The set-ups are those of the Institut Fresnel's measurements of 2001 and 2005. At each frequency
the readings miss the series by 4 to 20%, from a random mixture of the causes in `ERRORS`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.random import Generator

from benchmarks.scattering.series import Complexes, Cylinder, Scatterer, permittivity

FREQUENCIES = (2e9, 4e9, 6e9)
"""These are in Hz."""

REACH = 0.078
"""The targets lie within this distance of the origin, in m."""

_WHITE_NOISE = 0.01
"""The independent noise is this share of the scattered field."""


@dataclass(frozen=True)
class Chamber:
    """A chamber has a column of sources, and a row of receivers for each."""

    sources: Complexes
    receivers: Complexes

    @classmethod
    def of(cls, sources: int, receivers: int, radii: tuple[float, float]) -> "Chamber":
        """Return sources on a circle, with receivers from 60° to 300° past each on another."""
        directions = np.exp(2j * np.pi * np.arange(sources) / sources)[:, None]
        arc = np.exp(1j * np.radians(np.linspace(60, 300, receivers)))
        return cls(radii[0] * directions, radii[1] * directions * arc)

    @property
    def bearings(self) -> np.ndarray:
        """Return the angle of each receiver from the direction straight ahead of its source."""
        return np.angle(-self.receivers / self.sources)


@dataclass(frozen=True)
class Scene:
    """A scene holds the truth and its readings, by frequency, source and receiver."""

    name: str
    cylinders: list[Cylinder]
    chamber: Chamber
    readings: Complexes

    def write(self, path: Path) -> None:
        """Write the table that the problem ``scattering`` reads."""
        frequencies = np.array(FREQUENCIES)[:, None, None]
        sources = self.chamber.sources
        receivers = self.chamber.receivers
        columns = [sources.real, sources.imag, receivers.real, receivers.imag, frequencies]
        columns += [self.readings.real, self.readings.imag]
        rows = np.stack(np.broadcast_arrays(*columns), axis=-1).reshape(-1, len(columns))
        header = "source_x,source_y,x,y,frequency,real,imag"
        np.savetxt(path, rows, fmt="%.9g", delimiter=",", header=header, comments="")

    def error(self, image: Callable[[Complexes], np.ndarray]) -> float:
        """Return ‖ε − truth‖/‖truth − 1‖ on a 1 mm grid, for a function that gives ε at points."""
        # The offset keeps the points off the edges of cells, where an image has two values.
        line = np.arange(-78, 79) * 1e-3 + 1e-7
        points = (line[:, None] + 1j * (line + 1e-7)).ravel()
        points = points[np.abs(points) <= REACH]
        truth = permittivity(self.cylinders, points)
        return float(np.linalg.norm(image(points) - truth) / np.linalg.norm(truth - 1))


def make_scene(seed: int) -> Scene:
    """Return the scene of a seed. Consecutive seeds go through all targets in all chambers."""
    random = np.random.default_rng(seed)
    name = list(TARGETS)[seed % len(TARGETS)]
    turn = np.exp(2j * np.pi * random.random())
    cylinders = [
        Cylinder(turn * cylinder.centre, cylinder.radius, cylinder.permittivity)
        for cylinder in TARGETS[name](random)
    ]
    chamber = CHAMBERS[seed % len(CHAMBERS)]
    readings = [_measure(Scatterer(cylinders, f), chamber, random) for f in FREQUENCIES]
    sources, receivers = chamber.receivers.shape
    return Scene(f"{name}, {sources} × {receivers}", cylinders, chamber, np.array(readings))


def _measure(scatterer: Scatterer, chamber: Chamber, random: Generator) -> Complexes:
    exact = scatterer.field(chamber.sources, chamber.receivers)
    size = np.linalg.norm(exact)

    def as_share(error: Complexes) -> Complexes:
        """Return what no gain explains of an error, with the norm of the exact field."""
        error = error - exact * np.vdot(exact, error) / size**2
        return np.asarray(error * size / np.linalg.norm(error))

    shares = random.dirichlet(np.ones(len(ERRORS)))
    mixture = sum(
        np.sqrt(share) * as_share(cause(scatterer, chamber, exact, random))
        for share, cause in zip(shares, ERRORS, strict=True)
    )
    error = random.uniform(0.04, 0.2) * as_share(mixture)
    error += _WHITE_NOISE * as_share(_normal(random, exact.shape))
    gain = random.uniform(0.83, 0.99) * np.exp(1j * random.normal(0, 0.12))
    return np.asarray(gain * (exact + error))


def _normal(random: Generator, shape: tuple[int, ...]) -> Complexes:
    return random.normal(size=shape) + 1j * random.normal(size=shape)


def _smooth(random: Generator, angles: np.ndarray, orders: float) -> Complexes:
    """Return a random function of the angle for each row, with about so many waves in a turn."""
    numbers = np.arange(-3 * int(orders) - 3, 3 * int(orders) + 4)
    amplitudes = _normal(random, (len(angles), 1, len(numbers)))
    amplitudes *= np.exp(-0.5 * (numbers / orders) ** 2)
    return np.asarray(np.sum(amplitudes * np.exp(1j * numbers * angles[..., None]), axis=-1))


def _horns(
    scatterer: Scatterer, chamber: Chamber, exact: Complexes, random: Generator
) -> Complexes:
    """Both horns have an aperture, aim a little aside, and have their phase centres behind."""

    def horn(places: Complexes) -> list[tuple[Complexes, complex]]:
        outward = places / np.abs(places)
        behind = random.normal(0.04, 0.04)
        width = random.uniform(0.02, 0.06)
        squint = random.normal(0, 0.05)
        return [
            (
                places + outward * (behind + 1j * side * width),
                weight * np.exp(1j * scatterer.wavenumber * side * width * squint),
            )
            for side, weight in ((-1, 0.5), (0, 1.0), (1, 0.5))
        ]

    receiving = horn(chamber.receivers)
    field = sum(
        strength * sensitivity * scatterer.field(sources, receivers)
        for sources, strength in horn(chamber.sources)
        for receivers, sensitivity in receiving
    )
    return np.asarray(field * np.vdot(exact, exact) / np.vdot(exact, field) - exact)


def _places(
    scatterer: Scatterer, chamber: Chamber, exact: Complexes, random: Generator
) -> Complexes:
    """The turntable misses each angle and wobbles, and the receivers' rail is turned and bent."""
    column = chamber.sources.shape
    turns = np.exp(1j * np.radians(random.normal(0, 0.5, column)))
    sources = turns * chamber.sources * (1 + random.normal(0, 3e-4, column))
    bend = 3e-4 * _smooth(random, chamber.bearings[:1], 1.5).real
    receivers = turns * chamber.receivers * (1 + bend) * np.exp(1j * np.radians(random.normal()))
    return scatterer.field(sources, receivers) - exact


def _ripple(
    scatterer: Scatterer, chamber: Chamber, exact: Complexes, random: Generator
) -> Complexes:
    """Each source's readings have a factor that varies smoothly along the receivers."""
    return exact * _smooth(random, chamber.bearings, random.uniform(1, 5))


def _pattern(
    scatterer: Scatterer, chamber: Chamber, exact: Complexes, random: Generator
) -> Complexes:
    """All sources share such a factor, so that no number of sources averages it out."""
    return exact * _smooth(random, chamber.bearings[:1], random.uniform(1, 5))


def _drift(
    scatterer: Scatterer, chamber: Chamber, exact: Complexes, random: Generator
) -> Complexes:
    """The direct wave drifts before it is subtracted, and so a part of it is left."""
    distances = np.abs(chamber.receivers - chamber.sources)
    direct = np.exp(1j * scatterer.wavenumber * distances) / np.sqrt(distances)
    beam = np.exp(-((chamber.bearings / random.uniform(0.4, 1.0)) ** 2))
    drift = _normal(random, (1, 1)) + _normal(random, chamber.sources.shape)
    return np.asarray(drift * beam * direct)


def _echoes(
    scatterer: Scatterer, chamber: Chamber, exact: Complexes, random: Generator
) -> Complexes:
    """Supports near the target, and the walls, add stray fields."""
    stray = _smooth(random, chamber.bearings, random.uniform(3, 12))
    stray /= np.linalg.norm(stray)
    for _ in range(3):
        place = random.uniform(0.1, 0.3) * np.exp(2j * np.pi * random.random())
        path = np.abs(chamber.sources - place) + np.abs(chamber.receivers - place)
        stray += (
            _normal(random, (1, 1)) * np.exp(1j * scatterer.wavenumber * path) / exact.size**0.5 / 2
        )
    return stray


ERRORS = (_horns, _places, _ripple, _pattern, _drift, _echoes)
"""Each cause returns the shape of its error."""


def _foam(random: Generator) -> Cylinder:
    centre = complex(*random.uniform(-0.003, 0.003, 2))
    return Cylinder(centre, random.uniform(0.036, 0.04), random.uniform(1.35, 1.55))


def _rod(random: Generator, centre: complex = 0) -> Cylinder:
    return Cylinder(centre, random.uniform(0.015, 0.016), random.uniform(2.7, 3.3))


def _beside(random: Generator, foam: Cylinder) -> Cylinder:
    rod = _rod(random)
    return Cylinder(foam.centre + foam.radius + rod.radius, rod.radius, rod.permittivity)


def _rod_outside(random: Generator) -> list[Cylinder]:
    foam = _foam(random)
    return [foam, _beside(random, foam)]


def _rod_inside(random: Generator) -> list[Cylinder]:
    foam = _foam(random)
    return [foam, _rod(random, foam.centre + random.uniform(0.003, 0.018))]


def _rods_on_both_sides(random: Generator) -> list[Cylinder]:
    foam, rod = _rod_inside(random)
    return [foam, rod, _beside(random, foam)]


def _one_rod(random: Generator) -> list[Cylinder]:
    return [_rod(random, random.uniform(0.02, 0.055))]


def _two_rods(random: Generator) -> list[Cylinder]:
    opposite = -random.uniform(0.025, 0.055) * np.exp(1j * random.normal(0, 0.4))
    return [*_one_rod(random), _rod(random, opposite)]


TARGETS: dict[str, Callable[[Generator], list[Cylinder]]] = {
    "foam, rod outside": _rod_outside,
    "foam, rod inside": _rod_inside,
    "foam, two rods": _rods_on_both_sides,
    "one rod": _one_rod,
    "two rods": _two_rods,
}
"""Each target is drawn with its own sizes and materials, and is then turned."""

CHAMBERS = (
    Chamber.of(8, 241, (1.67, 1.67)),
    Chamber.of(36, 49, (0.72, 0.76)),
    Chamber.of(18, 241, (1.67, 1.67)),
    Chamber.of(36, 49, (0.72, 0.76)),
)
"""Half of the scenes have the set-up of 2001, and half that of 2005."""
