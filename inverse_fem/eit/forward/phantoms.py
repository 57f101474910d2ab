"""Seeded test objects, and the frames that an imperfect instrument measures of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.raster import CONDUCTIVE, PIXELS, RESISTIVE, Labels, pixel_centres
from inverse_fem.eit.bodies.tank import Tank
from inverse_fem.eit.forward.electrodes import ElectrodeSolver
from inverse_fem.eit.instruments.protocol import Mask, Protocol

KINDS = ("disk", "disk", "ellipse", "rectangle", "polygon", "cross", "angle")


@dataclass(frozen=True)
class Target:
    """An object in the unit disk.

    Attributes:
        kind: One of ``KINDS``.
        size: The radius of the disk with the same area.
        conductivity: Relative to the background.
        turn: In radians.
        aspect: The short side over the long one, of an ellipse or a rectangle.
        corners: Of a polygon.
    """

    kind: str
    centre: tuple[float, float]
    size: float
    conductivity: float
    turn: float = 0.0
    aspect: float = 0.6
    corners: int = 3

    def covers(self, points: Vector) -> Mask:
        """Which points, given as rows, lie in the object."""
        z = (points[:, :2] - self.centre) @ [1, 1j] * np.exp(-1j * self.turn) / self.size
        x, y, squeeze = np.abs(z.real), np.abs(z.imag), np.sqrt(self.aspect)
        if self.kind == "ellipse":
            gauge = np.hypot(x * squeeze, y / squeeze)
        elif self.kind == "rectangle":
            gauge = np.maximum(x * squeeze, y / squeeze) / np.sqrt(np.pi / 4)
        elif self.kind == "polygon":
            normals = np.exp(2j * np.pi * np.arange(self.corners) / self.corners)
            inradius = np.sqrt(np.pi / (self.corners * np.tan(np.pi / self.corners)))
            gauge = np.outer(z, normals).real.max(axis=1) / inradius
        elif self.kind == "cross":
            gauge = np.hypot(np.maximum(x, y), np.minimum(x, y) / 0.3) / 1.43
        elif self.kind == "angle":
            gauge = np.where(np.minimum(z.real, z.imag) > -0.1, np.inf, np.maximum(x, y) / 1.06)
        else:
            gauge = np.abs(z)
        return np.asarray(gauge < 1)


def random_phantom(seed: int) -> tuple[Target, ...]:
    """One to four insulators and conductors of varied shape and size, anywhere in the tank."""
    random, pixels = np.random.default_rng(seed), pixel_centres()
    count = random.choice([1, 2, 3, 4], p=[0.15, 0.4, 0.3, 0.15])
    taken = np.hypot(*pixels.T) > 0.92
    targets: list[Target] = []
    while len(targets) < count:
        target = Target(
            kind=KINDS[random.integers(len(KINDS))],
            centre=(random.uniform(-0.75, 0.75), random.uniform(-0.75, 0.75)),
            size=random.uniform(0.13, 0.34),
            conductivity=1e-3 if random.random() < 0.5 else 15 * 20 ** random.random(),
            turn=random.uniform(0, 2 * np.pi),
            aspect=random.uniform(0.4, 1),
            corners=int(random.integers(3, 6)),
        )
        if not np.any(target.covers(pixels) & taken):
            targets.append(target)
            for shift in 0.08 * np.exp(0.25j * np.pi * np.arange(8)):
                taken |= target.covers(pixels + np.array([shift.real, shift.imag]))
    return tuple(targets)


def phantom_conductivity(targets: Sequence[Target], points: Vector) -> Vector:
    """The relative conductivity at points of the unit disk."""
    values = np.ones(len(points))
    for target in targets:
        values[target.covers(points)] = target.conductivity
    return values


def phantom_labels(targets: Sequence[Target]) -> Labels:
    """The true segmentation."""
    values = phantom_conductivity(targets, pixel_centres()).reshape(PIXELS, PIXELS)
    return np.asarray(RESISTIVE * (values < 1) + CONDUCTIVE * (values > 1), dtype=np.uint8)


class SimulatedRig:
    """A tank and an instrument with seeded faults of the sizes seen in real ones.

    The mesh is finer than a reconstruction's. Electrodes are misplaced and too wide, and have
    unequal contacts, gains and stray conductances. The current sources are unequal and the sink
    is grounded. From frame to frame the water, contacts, currents and gains drift.
    Every rank that makes one holds it whole.
    """

    def __init__(self, tank: Tank, protocol: Protocol, seed: int = 0, noise: float = 5e-4) -> None:
        random, count = np.random.default_rng([seed, 1]), tank.electrodes
        self._protocol, self._noise = protocol, noise
        widths = np.array(tank.widths)
        tank = replace(
            tank,
            angles=tuple(tank.angles + 0.02 * widths * random.normal(size=len(widths))),
            widths=tuple(widths * (1.15 + 0.04 * random.normal(size=len(widths)))),
        )
        self._contacts = 1e-3 * tank.radius * random.lognormal(0, 0.5, count)
        self._solver = ElectrodeSolver(tank.body(MPI.COMM_SELF, 0.02), self._contacts)
        self._gains = random.normal(1, 0.008, count)
        self._sources = random.normal(1, 0.025, count)
        self._strays = random.exponential(0.0015, count)

    def measure(self, targets: Sequence[Target], seed: int) -> Vector:
        """A frame of the objects in water of about 1 S; of water alone if there are none."""
        random, protocol = np.random.default_rng([seed, 2]), self._protocol
        count, points = protocol.electrodes, self._solver.body.midpoints
        self._solver.set_contact_impedance(self._contacts * random.lognormal(0, 0.1, count))
        ripple = 0.004 * np.sin(points @ random.normal(0, 3, 2) + random.uniform(0, 2 * np.pi))
        water = random.uniform(0.96, 1.04) * np.exp(ripple)
        resistance = self._solver.solve(water * phantom_conductivity(targets, points)).resistance
        network = np.linalg.inv(resistance + 1 / count) - 1 / count + np.diag(self._strays)
        sources = self._sources + random.normal(0, 3e-4, count)
        potentials = []
        for currents in protocol.currents.T:
            to_ground = np.diag(80.0 * (np.arange(count) == currents.argmin()))
            driven = np.where(to_ground.any(axis=0), 0, currents) * sources[currents.argmax()]
            potentials.append(np.linalg.solve(network + to_ground, driven))
        table = (potentials * random.normal(self._gains, 1e-4)) @ protocol.measurements
        frame = table[protocol.injection, protocol.reading]
        return np.asarray(random.normal(frame, self._noise * np.sqrt(np.mean(frame**2))))


def challenge_protocol() -> Protocol:
    """The injections of the Kuopio Tomography Challenge 2023, with unit currents."""
    unit, odd = np.eye(32), range(0, 32, 2)
    pairs = [(source, (source + 2) % 32) for source in odd]
    pairs += [(source, sink) for sink in range(0, 32, 8) for source in odd if source != sink]
    currents = np.column_stack([unit[source] - unit[sink] for source, sink in pairs])
    return Protocol.complete(currents, unit[:, :-1] - unit[:, 1:])


def at_level(protocol: Protocol, frame: Vector, level: int) -> Vector:
    """A frame with NaN for the readings that the challenge withholds at a level from 1 to 7."""
    return np.where(protocol.involves()[:, : 2 * (level - 1)].any(axis=1), np.nan, frame)
