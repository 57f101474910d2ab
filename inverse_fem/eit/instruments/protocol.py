"""Which currents are driven, which voltages are read, and in what order."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from inverse_fem.core.errors import InputError, suggestion
from inverse_fem.core.spaces import Vector

MAX_ELECTRODES = 64
MAX_READINGS = 6000

# Measured currents do not sum to zero exactly; this share of their size is let pass.
_IMBALANCE = 0.02

type Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Protocol:
    """The readings of one frame. Reading i is measurement ``reading[i]`` of ``injection[i]``.

    Attributes:
        currents: The current into each electrode (rows) for each injection (columns).
        measurements: The weight of each electrode's potential (rows) in each voltage (columns).
    """

    currents: Vector
    measurements: Vector
    injection: NDArray[np.intp]
    reading: NDArray[np.intp]

    @classmethod
    def complete(cls, currents: ArrayLike, measurements: ArrayLike) -> "Protocol":
        """Every measurement for the first injection, then for the second, and so on."""
        drives, meters = _checked("current", currents), _checked("measurement", measurements)
        if len(drives) != len(meters):
            raise InputError(
                f"the currents have {len(drives)} rows and the measurements {len(meters)}; "
                "both need one for each electrode"
            )
        if (count := drives.shape[1] * meters.shape[1]) > MAX_READINGS:
            raise InputError(f"{count} readings a frame are beyond the limit of {MAX_READINGS}")
        return cls(drives, meters, *np.divmod(np.arange(count), meters.shape[1]))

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
        """A complete protocol from names: adjacent, opposite, skip-N or trigonometric."""
        drives, meters = (pattern(name, electrodes, rings) for name in (currents, measurements))
        return cls.complete(amplitude * drives, meters)

    @property
    def electrodes(self) -> int:
        """The number of electrodes."""
        return len(self.currents)

    @property
    def size(self) -> int:
        """The number of readings."""
        return len(self.injection)

    @property
    def drives(self) -> Vector:
        """The currents of each reading, as rows."""
        return self.currents.T[self.injection]

    @property
    def meters(self) -> Vector:
        """The weights of each reading, as rows."""
        return self.measurements.T[self.reading]

    def select(self, readings: Mask | NDArray[np.intp]) -> "Protocol":
        """Some of the readings, or all in another order."""
        return replace(self, injection=self.injection[readings], reading=self.reading[readings])

    def driven(self) -> Mask:
        """Which readings involve an electrode that carries current."""
        return np.asarray(np.any((self.drives != 0) & (self.meters != 0), axis=1))

    def near_driven(self) -> Mask:
        """Which readings involve an electrode that carries current, or one next to it."""
        carrying = self.drives != 0
        near = carrying | np.roll(carrying, 1, axis=1) | np.roll(carrying, -1, axis=1)
        return np.asarray(np.any(near & (self.meters != 0), axis=1))

    def undriven(self) -> "Protocol":
        """Without the voltages on electrodes that carry current."""
        return self.select(~self.driven())

    def from_source(self) -> "Protocol":
        """Each injection's readings start at its source electrode, and go round from there."""
        source = self.currents.argmax(axis=0)[self.injection]
        place = (self.reading - source) % self.measurements.shape[1]
        return self.select(np.lexsort((place, self.injection)))

    def from_first(self) -> "Protocol":
        """Each injection's readings start at the first measurement."""
        return self.select(np.lexsort((self.reading, self.injection)))

    def positions(self) -> NDArray[np.intp]:
        """Where each reading stands in the complete protocol."""
        return self.injection * self.measurements.shape[1] + self.reading

    def involves(self) -> Mask:
        """For each reading (rows), which electrodes it drives or reads."""
        return np.asarray((self.drives != 0) | (self.meters != 0))

    def voltages(self, resistance: Vector) -> Vector:
        """The frame of an ideal instrument, if the potentials are ``resistance @ currents``."""
        table = self.currents.T @ resistance @ self.measurements
        return np.asarray(table[self.injection, self.reading])


def pattern(name: str, electrodes: int, rings: int = 1) -> Vector:
    """``adjacent``, ``opposite``, ``skip-N`` or ``trigonometric`` within each ring, as columns.

    A pair has +1 on electrode j and −1 on electrode j + N + 1; ``adjacent`` is ``skip-0``.
    """
    count = electrodes // rings
    word = re.sub(r"[\s_-]+", "", name.casefold())
    skips = {"adjacent": 0, "opposite": count // 2 - 1}
    if word == "trigonometric":
        phases = np.outer(2 * np.pi * np.arange(count) / count, np.arange(1, count // 2 + 1))
        block = np.hstack([np.cos(phases), np.sin(phases)])[:, : count - 1]
        block = block * (block.round(12) != 0)  # an electrode at a node carries no current
    elif word in skips or re.fullmatch(r"skip\d{1,6}", word):
        skip = skips[word] if word in skips else int(word[4:])
        if not 0 <= skip < count - 1:
            raise InputError(f"the pattern '{name}' needs more than {count} electrodes in a ring")
        block = np.eye(count) - np.roll(np.eye(count), skip + 1, axis=0)
    else:
        advice = suggestion(name, [*skips, "skip-2", "trigonometric"])
        raise InputError(f"there is no pattern '{name}'; {advice}")
    return np.kron(np.eye(rings), block)


def ground_measurements(currents: Vector) -> Vector:
    """The differences to take of voltages against ground, which hold an offset for each injection.

    If every electrode is driven, each is taken against the mean of all. Otherwise they are pairs,
    so that a driven or a dead electrode spoils only two. The pairs are as far apart as the driven
    ones if such steps reach all electrodes, for then the other pairs still link all the rest.
    """
    count = len(currents)
    if np.count_nonzero(currents) > currents.size / 2:
        return np.eye(count) - 1 / count
    steps = np.unique((currents.argmin(axis=0) - currents.argmax(axis=0)) % count)
    step = steps[0] if len(steps) == 1 and np.gcd(steps[0], count) == 1 else 1
    return np.eye(count) - np.roll(np.eye(count), step, axis=0)


def differences(potentials: NDArray[Any], measurements: Vector) -> NDArray[Any]:
    """Frames from potentials indexed by (frame,) injection and electrode. NaN stays missing."""
    missing = np.isnan(potentials)
    readings = np.where(missing, 0, potentials) @ measurements
    readings[missing @ (measurements != 0)] = np.nan
    return np.asarray(readings.reshape(*potentials.shape[:-2], -1))


def _checked(kind: str, matrix: ArrayLike) -> Vector:
    columns = np.array(matrix, dtype=np.float64)
    if columns.ndim != 2 or not columns.size or not np.isfinite(columns).all():
        raise InputError(f"the {kind} patterns must be a matrix of finite numbers")
    if not 3 <= len(columns) <= MAX_ELECTRODES:
        raise InputError(
            f"the {kind} patterns have {len(columns)} rows; "
            f"they need one for each of 3 to {MAX_ELECTRODES} electrodes"
        )
    sizes, sums = np.abs(columns).sum(axis=0), columns.sum(axis=0)
    for index in np.flatnonzero(sizes == 0)[:1]:
        raise InputError(f"{kind} pattern {index + 1} is zero on every electrode")
    for index in np.flatnonzero(np.abs(sums) > _IMBALANCE * sizes)[:1]:
        raise InputError(
            f"{kind} pattern {index + 1} sums to {sums[index]:.3g}, not 0; "
            "rows are electrodes and columns are patterns"
        )
    return columns
