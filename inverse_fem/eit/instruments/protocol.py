"""Which currents are driven, which voltages are read, and in what order."""

import re
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from inverse_fem import InputError
from inverse_fem.core.errors import suggestion
from inverse_fem.core.spaces import Vector

MAX_ELECTRODES = 64
"""A protocol has at most this many electrodes."""
MAX_READINGS = 6000
"""A frame has at most this many readings."""

# Measured currents do not sum to zero exactly; this share of their size is let pass.
_IMBALANCE = 0.02
# A trigonometric weight that is 0 to this many decimals is on a node of its wave.
_NODE_DECIMALS = 12

type Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Protocol:
    """A protocol lists the readings of one frame. Make one with `named` or `complete`.

    Args:
        currents: The current into each electrode (rows) for each injection (columns).
        measurements: The weight of each electrode's potential (rows) in each voltage (columns).
        injection: For each reading, its column of ``currents``.
        reading: For each reading, its column of ``measurements``.

    Example:
        ```python
        protocol = ifem.Protocol.named(16, "adjacent", "adjacent").undriven()
        assert protocol.size == 208
        ```
    """

    currents: Vector
    measurements: Vector
    injection: NDArray[np.intp]
    reading: NDArray[np.intp]

    @classmethod
    def complete(cls, currents: ArrayLike, measurements: ArrayLike) -> "Protocol":
        """Make the protocol that takes every measurement during every injection.

        Args:
            currents: The current into each electrode (rows) for each injection (columns).
            measurements: The weight of each electrode (rows) in each voltage (columns).

        Returns:
            All readings of the first injection, then those of the second, and so on.
        """
        drives = _checked("current", currents)
        meters = _checked("measurement", measurements)
        if len(drives) != len(meters):
            raise InputError(
                f"the currents have {len(drives)} rows and the measurements {len(meters)}; "
                "both need one for each electrode"
            )
        count = drives.shape[1] * meters.shape[1]
        if count > MAX_READINGS:
            raise InputError(f"{count} readings a frame are beyond the limit of {MAX_READINGS}")
        injection, reading = np.divmod(np.arange(count), meters.shape[1])
        return cls(drives, meters, injection, reading)

    @classmethod
    def named(
        cls,
        electrodes: int,
        currents: str = "adjacent",
        measurements: str = "adjacent",
        *,
        rings: int = 1,
        amplitude: float = 1.0,
    ) -> "Protocol":
        """Make a protocol from the names of its patterns.

        Args:
            electrodes: The number of electrodes in all rings.
            currents: ``adjacent``, ``opposite``, ``skip-N`` or ``trigonometric``.
            measurements: One of the same names.
            rings: The number of rings. Every pattern stays within one ring.
            amplitude: The current in amperes.

        Returns:
            The complete protocol of those patterns.
        """
        drives = pattern(currents, electrodes, rings)
        meters = pattern(measurements, electrodes, rings)
        return cls.complete(amplitude * drives, meters)

    @property
    def electrodes(self) -> int:
        """Return the number of electrodes."""
        return len(self.currents)

    @property
    def size(self) -> int:
        """Return the number of readings."""
        return len(self.injection)

    @property
    def drives(self) -> Vector:
        """Return the currents of each reading, as rows."""
        return self.currents.T[self.injection]

    @property
    def meters(self) -> Vector:
        """Return the weights of each reading, as rows."""
        return self.measurements.T[self.reading]

    def select(self, readings: Mask | NDArray[np.intp]) -> "Protocol":
        """Keep some of the readings, or put all in another order.

        Args:
            readings: A mask of the readings to keep, or their indices in the new order.

        Returns:
            A protocol with the same patterns and those readings.
        """
        return replace(self, injection=self.injection[readings], reading=self.reading[readings])

    def driven(self) -> Mask:
        """Return a mask of the readings on an electrode that carries current."""
        return np.asarray(np.any((self.drives != 0) & (self.meters != 0), axis=1))

    def near_driven(self) -> Mask:
        """Return a mask of the readings on or next to an electrode that carries current."""
        carrying = self.drives != 0
        near = carrying | np.roll(carrying, 1, axis=1) | np.roll(carrying, -1, axis=1)
        return np.asarray(np.any(near & (self.meters != 0), axis=1))

    def undriven(self) -> "Protocol":
        """Return the protocol without the readings on electrodes that carry current."""
        return self.select(~self.driven())

    def from_source(self) -> "Protocol":
        """Return the protocol with each injection's readings going round from its source."""
        source = self.currents.argmax(axis=0)[self.injection]
        place = (self.reading - source) % self.measurements.shape[1]
        return self.select(np.lexsort((place, self.injection)))

    def from_first(self) -> "Protocol":
        """Return the protocol with each injection's readings in the measurements' order."""
        return self.select(np.lexsort((self.reading, self.injection)))

    def positions(self) -> NDArray[np.intp]:
        """Return where each reading stands in the complete protocol."""
        return self.injection * self.measurements.shape[1] + self.reading

    def involves(self) -> Mask:
        """Return a mask of the electrodes (columns) that each reading (rows) drives or reads."""
        return np.asarray((self.drives != 0) | (self.meters != 0))

    def voltages(self, resistance: Vector) -> Vector:
        """Predict what an ideal instrument reads.

        Args:
            resistance: The body's matrix from the electrodes' currents to their potentials.

        Returns:
            One frame of voltages.
        """
        table = self.currents.T @ resistance @ self.measurements
        return np.asarray(table[self.injection, self.reading])


def ignored_readings(protocol: Protocol, word: str) -> Mask:
    """Return a mask of the readings that a value of the key ``protocol.ignore`` stands for."""
    if word == "none":
        return np.zeros(protocol.size, dtype=bool)
    return protocol.driven() if word == "driven" else protocol.near_driven()


def pattern(name: str, electrodes: int, rings: int = 1) -> Vector:
    """Return the patterns of a name as columns, within one ring after another.

    The names are ``adjacent``, ``opposite``, ``skip-N`` and ``trigonometric``.
    A pair has +1 on electrode j and −1 on electrode j + N + 1; ``adjacent`` is ``skip-0``.
    """
    count = electrodes // rings
    word = re.sub(r"[\s_-]+", "", name.casefold())
    skips = {"adjacent": 0, "opposite": count // 2 - 1}
    if word == "trigonometric":
        phases = np.outer(2 * np.pi * np.arange(count) / count, np.arange(1, count // 2 + 1))
        block = np.hstack([np.cos(phases), np.sin(phases)])[:, : count - 1]
        block = block * (block.round(_NODE_DECIMALS) != 0)  # no current flows at a node
    elif word in skips or re.fullmatch(r"skip\d{1,6}", word):
        skip = skips[word] if word in skips else int(word.removeprefix("skip"))
        if not 0 <= skip < count - 1:
            raise InputError(f"the pattern '{name}' needs more than {count} electrodes in a ring")
        block = np.eye(count) - np.roll(np.eye(count), skip + 1, axis=0)
    else:
        advice = suggestion(name, [*skips, "skip-2", "trigonometric"])
        raise InputError(f"there is no pattern '{name}'; {advice}")
    return np.kron(np.eye(rings), block)


def ground_measurements(currents: Vector) -> Vector:
    """Return the differences that free voltages against ground of each injection's offset.

    If every electrode is driven, each is taken against the mean of all. Otherwise they are pairs,
    so that a driven or a dead electrode spoils only two. The pairs are as far apart as the driven
    ones if such steps reach all electrodes, for then the other pairs still link all the rest.
    """
    count = len(currents)
    if np.count_nonzero(currents) > currents.size / 2:
        return np.eye(count) - 1 / count
    steps = np.unique((currents.argmin(axis=0) - currents.argmax(axis=0)) % count)
    reaches_all = len(steps) == 1 and np.gcd(steps[0], count) == 1
    step = steps[0] if reaches_all else 1
    return np.eye(count) - np.roll(np.eye(count), step, axis=0)


def differences[T: np.inexact](potentials: NDArray[T], measurements: Vector) -> NDArray[T]:
    """Return frames from potentials indexed by (frame,) injection and electrode. NaN stays."""
    missing = np.isnan(potentials)
    readings = np.where(missing, 0, potentials) @ measurements
    readings[missing @ (measurements != 0)] = np.nan
    return np.asarray(readings.reshape(*potentials.shape[:-2], -1))


def _checked(kind: str, matrix: ArrayLike) -> Vector:
    """Return patterns as columns of floats, if all are finite, balanced and not zero."""
    columns = np.array(matrix, dtype=np.float64)
    if columns.ndim != 2 or not columns.size or not np.isfinite(columns).all():
        raise InputError(f"the {kind} patterns must be a matrix of finite numbers")
    if not 3 <= len(columns) <= MAX_ELECTRODES:
        raise InputError(
            f"the {kind} patterns have {len(columns)} rows; "
            f"they need one for each of 3 to {MAX_ELECTRODES} electrodes"
        )
    sizes = np.abs(columns).sum(axis=0)
    empty = np.flatnonzero(sizes == 0)
    if empty.size:
        raise InputError(f"{kind} pattern {empty[0] + 1} is zero on every electrode")
    sums = columns.sum(axis=0)
    unbalanced = np.flatnonzero(np.abs(sums) > _IMBALANCE * sizes)
    if unbalanced.size:
        index = unbalanced[0]
        raise InputError(
            f"{kind} pattern {index + 1} sums to {sums[index]:.3g}, not 0; "
            "rows are electrodes and columns are patterns"
        )
    return columns
