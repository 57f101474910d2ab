"""Seeded test objects, and the frames that an imperfect instrument measures of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI
from scipy import ndimage

from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.raster import CONDUCTIVE, PIXELS, RESISTIVE, Labels, pixel_centres
from inverse_fem.eit.bodies.tank import Tank
from inverse_fem.eit.forward.electrodes import ElectrodeSolver, short_electrodes
from inverse_fem.eit.instruments.protocol import Mask, Protocol

KINDS = ("disk", "disk", "ellipse", "rectangle", "polygon", "cross", "angle")
"""A random phantom draws its shapes from these, so disks are twice as likely as the others."""
CROWDED_KINDS = (*KINDS, "crescent", "tee", "horseshoe")
"""A crowded phantom draws its shapes from these."""

# No object reaches beyond this many radii from the centre.
_REACH = 0.92
# The objects of a random phantom keep this many radii apart.
_CLEARANCE = 0.08
# An object of a crowded phantom is close to another if the gap is below this many radii.
_CLOSE = 0.06
# The rig's cells are this many radii wide, which is half of a reconstruction's.
_CELL_SIZE = 0.02
# The rig's sink electrode has this conductance to ground, in siemens.
_SINK_CONDUCTANCE = 80.0


@dataclass(frozen=True)
class Target:
    """A target is an object in the unit disk.

    Attributes:
        kind: One of ``CROWDED_KINDS``.
        centre: Its place (x, y).
        size: The radius of the disk with the same area.
        conductivity: Its conductivity over the background's.
        turn: Its rotation in radians.
        aspect: The short side over the long one, of an ellipse or a rectangle.
        corners: The number of a polygon's corners.
    """

    kind: str
    centre: tuple[float, float]
    size: float
    conductivity: float
    turn: float = 0.0
    aspect: float = 0.6
    corners: int = 3

    def covers(self, points: Vector) -> Mask:
        """Return a mask of the points, given as rows, that lie in the object."""
        offsets = (points[:, :2] - self.centre) @ [1, 1j]
        z = offsets * np.exp(-1j * self.turn) / self.size
        x = np.abs(z.real)
        y = np.abs(z.imag)
        squeeze = np.sqrt(self.aspect)
        # The gauge is below 1 inside the shape. Its last divisor gives the shape the area π.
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
        elif self.kind == "crescent":
            gauge = np.where(np.abs(z - 0.75) < 0.85, np.inf, np.abs(z) / 1.22)
        elif self.kind == "tee":
            gauge = np.where((z.real < 0.35) & (y > 0.4), np.inf, np.maximum(x, y) / 1.15)
        elif self.kind == "horseshoe":
            gauge = np.where((z.real > -0.3) & (y < 0.4), np.inf, np.maximum(x, y) / 1.03)
        else:
            gauge = np.abs(z)
        return np.asarray(gauge < 1)


def _random_target(random: np.random.Generator, kinds: Sequence[str]) -> Target:
    """Draw an insulator or a metal."""
    return Target(
        kind=kinds[int(random.integers(len(kinds)))],
        centre=(random.uniform(-0.75, 0.75), random.uniform(-0.75, 0.75)),
        size=random.uniform(0.13, 0.34),
        conductivity=1e-3 if random.random() < 0.5 else 15 * 20 ** random.random(),
        turn=random.uniform(0, 2 * np.pi),
        aspect=random.uniform(0.4, 1),
        corners=int(random.integers(3, 6)),
    )


def random_phantom(seed: int) -> tuple[Target, ...]:
    """Draw one to four insulators and conductors of varied shape and size, anywhere in the tank."""
    random = np.random.default_rng(seed)
    pixels = pixel_centres()
    count = random.choice([1, 2, 3, 4], p=[0.15, 0.4, 0.3, 0.15])
    taken = np.hypot(*pixels.T) > _REACH
    targets: list[Target] = []
    while len(targets) < count:
        target = _random_target(random, KINDS)
        if not np.any(target.covers(pixels) & taken):
            targets.append(target)
            for shift in _CLEARANCE * np.exp(0.25j * np.pi * np.arange(8)):
                taken |= target.covers(pixels + np.array([shift.real, shift.imag]))
    return tuple(targets)


def crowded_phantom(seed: int) -> tuple[Target, ...]:
    """Draw two to five objects, half of them not convex, of which most nearly touch another.

    The second, and two in three of the later ones, lie within 0.06 radii of an earlier one.
    """
    random = np.random.default_rng([seed, 3])
    pixels = pixel_centres()
    count = random.choice([2, 3, 4, 5], p=[0.2, 0.35, 0.3, 0.15])
    outside = np.hypot(*pixels.T) > _REACH
    taken = np.zeros(len(pixels), dtype=bool)
    distance = np.ones(len(pixels))
    targets: list[Target] = []
    while len(targets) < count:
        close = len(targets) == 1 or (len(targets) > 1 and random.random() < 2 / 3)
        while True:
            target = _random_target(random, CROWDED_KINDS)
            near = np.flatnonzero(np.abs(pixels - target.centre).max(axis=1) < 2 * target.size)
            covered = near[target.covers(pixels[near])]
            gap = distance[covered].min()
            if gap > 0 and (gap < _CLOSE or not close) and not outside[covered].any():
                break
        targets.append(target)
        taken[covered] = True
        distance = ndimage.distance_transform_edt(~taken.reshape(PIXELS, -1)).ravel() * 2 / PIXELS
    return tuple(targets)


def phantom_conductivity(targets: Sequence[Target], points: Vector) -> Vector:
    """Return the relative conductivity at points of the unit disk."""
    values = np.ones(len(points))
    for target in targets:
        values[target.covers(points)] = target.conductivity
    return values


def phantom_labels(targets: Sequence[Target]) -> Labels:
    """Return the true segmentation."""
    values = phantom_conductivity(targets, pixel_centres()).reshape(PIXELS, PIXELS)
    return np.asarray(RESISTIVE * (values < 1) + CONDUCTIVE * (values > 1), dtype=np.uint8)


@dataclass(frozen=True)
class Flaws:
    """A rig may have these faults beyond the usual ones.

    All but the first two, and the compression, are the sizes of random errors.

    Attributes:
        depth: The water's depth, in radii.
        cover: The share of that depth that the electrodes cover.
        oval: The wall's distance from a circle, in radii.
        misplacement: The error of each electrode's place, in degrees.
        reading_gain: The error of each reading's gain.
        offset: The offset of each reading, as a share of the readings' root mean square.
        crosstalk: The share of a neighbouring channel's potential that each channel picks up.
        compression: The share that a reading of five times the root mean square loses.
        fouling: The change in the logarithm of two electrodes' contact impedances, in each frame.
        gradient: The change in the water's log σ over one radius, in each frame.
    """

    depth: float = 1.0
    cover: float = 1.0
    oval: float = 0.0
    misplacement: float = 0.0
    reading_gain: float = 0.0
    offset: float = 0.0
    crosstalk: float = 0.0
    compression: float = 0.0
    fouling: float = 0.0
    gradient: float = 0.0

    @classmethod
    def random(cls, seed: int) -> "Flaws":
        """Draw some of every flaw, from nothing up to what a poor laboratory tank has."""
        random = np.random.default_rng([seed, 4])
        worst = {
            "oval": 0.02,
            "misplacement": 0.7,
            "reading_gain": 0.02,
            "offset": 0.005,
            "crosstalk": 0.005,
            "compression": 0.02,
            "fouling": 2.0,
            "gradient": 0.02,
        }
        sizes = {flaw: size * random.random() for flaw, size in worst.items()}
        depth = random.uniform(0.4, 1.2)
        cover = min(random.uniform(0.4, 1.3), 1)
        return cls(depth, cover, **sizes)


class SimulatedRig:
    """A rig is a tank and an instrument, with seeded faults of the sizes seen in real ones.

    The mesh is finer than a reconstruction's. Electrodes are misplaced and too wide, and have
    unequal contacts, gains and stray conductances. The current sources are unequal and the sink
    is grounded. From frame to frame the water, contacts, currents and gains drift. ``flaws`` adds
    more. Every rank that makes one holds it whole.
    """

    def __init__(
        self,
        tank: Tank,
        protocol: Protocol,
        seed: int = 0,
        noise: float = 5e-4,
        flaws: Flaws | None = None,
    ) -> None:
        random = np.random.default_rng([seed, 1])
        count = tank.electrodes
        flaws = flaws or Flaws()
        self._protocol = protocol
        self._noise = noise
        self._flaws = flaws
        widths = np.array(tank.widths)
        angles = tank.angles + 0.02 * widths * random.normal(size=len(widths))
        widths = widths * (1.15 + 0.04 * random.normal(size=len(widths)))
        self._contacts = 1e-3 * tank.radius * random.lognormal(0, 0.5, count)
        self.gains = random.normal(1, 0.008, count)
        self.sources = random.normal(1, 0.025, count)
        self._strays = random.exponential(0.0015, count)

        self._reading_gains = random.lognormal(0, flaws.reading_gain, protocol.size)
        self._offsets = flaws.offset * random.normal(1, 1, protocol.size)
        leaks = flaws.crosstalk * random.normal(size=count)
        self._channels = np.eye(count) + np.roll(np.diag(leaks), 1, axis=0)

        # The conformal map z + εz³ takes the meshed disk to the oval, and leaves R as it is.
        oval = flaws.oval * np.exp(2j * np.pi * random.random())
        angles += flaws.misplacement * random.normal(size=len(angles))
        angles -= np.degrees((oval * np.exp(2j * np.radians(angles))).imag)
        true_tank = replace(tank, angles=tuple(angles), widths=tuple(widths))
        body = true_tank.body(MPI.COMM_SELF, _CELL_SIZE)
        disk = body.midpoints @ [1, 1j]
        self._points = (disk + oval * disk**3).view(float).reshape(-1, 2)

        self._solver = ElectrodeSolver(body, self._contacts)
        if flaws.cover < 1:
            depth = flaws.depth * tank.radius
            self._solver.waves = short_electrodes(depth, flaws.cover * depth, count=4)

    def measure(self, targets: Sequence[Target], seed: int) -> Vector:
        """Return a frame of the objects in water of about 1 S, or of water alone without any."""
        random = np.random.default_rng([seed, 2])
        protocol = self._protocol
        count = protocol.electrodes
        resistance = self._resistance(targets, random, np.random.default_rng([seed, 5]))

        network = np.linalg.inv(resistance + 1 / count) - 1 / count + np.diag(self._strays)
        sources = self.sources + random.normal(0, 3e-4, count)
        potentials = []
        for currents in protocol.currents.T:
            to_ground = np.diag(_SINK_CONDUCTANCE * (np.arange(count) == currents.argmin()))
            driven = np.where(to_ground.any(axis=0), 0, currents) * sources[currents.argmax()]
            potentials.append(np.linalg.solve(network + to_ground, driven))

        channels = (potentials * random.normal(self.gains, 1e-4)) @ self._channels
        frame = (channels @ protocol.measurements)[protocol.injection, protocol.reading]
        size = np.sqrt(np.mean(frame**2))
        frame = frame / (1 + self._flaws.compression * np.abs(frame) / (5 * size))
        frame = frame * self._reading_gains + size * self._offsets
        return np.asarray(random.normal(frame, self._noise * size))

    def _resistance(
        self, targets: Sequence[Target], usual: np.random.Generator, further: np.random.Generator
    ) -> Vector:
        """Return R of one frame. The usual drifts and the further flaws have separate seeds."""
        flaws = self._flaws
        points = self._points
        contacts = self._contacts * usual.lognormal(0, 0.1, len(self._contacts))
        fouled = further.choice(len(contacts), 2, replace=False)
        contacts[fouled] *= further.lognormal(0, flaws.fouling, 2)
        self._solver.set_contact_impedance(contacts)

        ripple = 0.004 * np.sin(points @ usual.normal(0, 3, 2) + usual.uniform(0, 2 * np.pi))
        slope = points @ further.normal(0, flaws.gradient / np.sqrt(2), 2)
        water = usual.uniform(0.96, 1.04) * np.exp(ripple + slope)
        return self._solver.solve(water * phantom_conductivity(targets, points)).resistance


def challenge_protocol() -> Protocol:
    """Return the protocol of the Kuopio Tomography Challenge 2023, with unit currents."""
    unit = np.eye(32)
    odd = range(0, 32, 2)  # electrodes 1, 3, 5 and so on
    pairs = [(source, (source + 2) % 32) for source in odd]
    pairs += [(source, sink) for sink in range(0, 32, 8) for source in odd if source != sink]
    currents = np.column_stack([unit[source] - unit[sink] for source, sink in pairs])
    return Protocol.complete(currents, unit[:, :-1] - unit[:, 1:])


def at_level(protocol: Protocol, frame: Vector, level: int) -> Vector:
    """Return a frame with NaN for what the challenge withholds at a level from 1 to 7."""
    removed_electrodes = 2 * (level - 1)
    withheld = protocol.involves()[:, :removed_electrodes].any(axis=1)
    return np.where(withheld, np.nan, frame)
