"""What a problem's data files say, before it meets a model: one entry for each reading."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError, suggestion
from inverse_fem.core.spaces import Vector
from inverse_fem.io.sources import Source
from inverse_fem.study.data.names import Names
from inverse_fem.study.data.sensors import Sensors

TOLERANCE = 1e-4
"""How far apart two coordinates or times may be and still match, as a share of their range."""

_SAME_TIME = 1e-7  # of the whole span: times that differ by rounding alone

type Indices = NDArray[np.intp]


@dataclass
class Readings:
    """The content of a problem's data files, in the problem's units.

    Attributes:
        paths: The files.
        values: None for a plain array, which ``array`` reads once its shape is known.
        rows: The row of each reading, in the file ``paths[files]``.
        labels: Where and when: "time", "x", "y", "z" and, from 1, "experiment" and "component".
            For a plain array, only its distinct times, if it has them.
        sensor: The sensor of each reading, as an index into ``names``, if the files say.
        quantity: What each reading measures, as an index into ``quantities``, if a table of
            places holds several kinds.
        units: Of "time", "length" and "value", as far as they are known.
        sensor_units: For each of ``names``; "" if it is not known.
        are_sensors_known: Whether ``names`` are the model's sensors, in its order.
        averaged: Whether readings at one place and time give their mean, and are not refused.
        array: Gives these entries of the flattened plain array, for the shape that it must have.
    """

    paths: list[Path]
    values: Vector | None = None
    deviations: Vector | None = None
    rows: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))
    files: NDArray[np.int16] | None = None
    labels: dict[str, Vector] = field(default_factory=dict)
    sensor: Indices | None = None
    names: list[str] = field(default_factory=list)
    quantity: Indices | None = None
    quantities: list[str] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)
    sensor_units: list[str] = field(default_factory=list)
    sources: list[Source] = field(default_factory=list)
    are_sensors_known: bool = False
    averaged: bool = False
    array: Callable[[Sequence[int], Indices], Vector] | None = None

    @property
    def path(self) -> Path:
        """The first file."""
        return self.paths[0]

    @property
    def has_positions(self) -> bool:
        """Whether the rows have coordinates."""
        return "x" in self.labels

    def sensors(self) -> Sensors:
        """The distinct positions, in an order that does not depend on that of the rows.

        A position counts once for each quantity that is measured there.
        """
        points, first, _ = self._distinct_places()
        kinds = (
            None if self.quantity is None else [self.quantities[k] for k in self.quantity[first]]
        )
        return Sensors(self.path, points, self.rows[first], quantities=kinds)

    def times(self, start: float) -> Vector:
        """The distinct times. Those that differ by rounding alone are one."""
        for early in np.flatnonzero(self.labels["time"] < start)[:1]:
            remedy = "set time.start, or leave such rows out with data.start"
            raise self.error(early, f"the time is before the start, {start:g}; {remedy}")
        times = np.unique(self.labels["time"])
        return times[np.append(True, np.diff(times) > _SAME_TIME * (times[-1] - start))]

    def place(self, sensors: Sensors) -> None:
        """Give coordinates to rows that name their sensor, and number the sensors as these."""
        known = Names(sensors.names or [str(number + 1) for number in range(len(sensors.points))])
        if self.has_positions:
            if self.quantity is not None and sensors.names is None:
                self.sensor, self.names = self._distinct_places()[2], known.names
                self.sensor_units, self.are_sensors_known = [""] * len(known), True
            return
        if self.sensor is None:
            return

        numbers = {name: number for number, name in enumerate(known.names)}
        renumbered = np.array([numbers.get(known.exact(name) or "", -1) for name in self.names])
        for lost in np.flatnonzero(renumbered[self.sensor] < 0)[:1]:
            name = self.names[self.sensor[lost]]
            advice = nearest_name(name, known.names) if sensors.names else "they are numbered"
            raise self.error(lost, f"{sensors.path.name} has no sensor {name!r}; {advice}")
        units = dict(zip(renumbered.tolist(), self.sensor_units, strict=False))
        self.sensor, self.names = renumbered[self.sensor], known.names
        self.are_sensors_known = True
        self.sensor_units = [units.get(number, "") for number in range(len(known))]
        self.labels |= {
            axis: x[self.sensor] for axis, x in zip("xyz", sensors.points.T, strict=False)
        }

    def select(self, kept: NDArray[np.bool_]) -> "Readings":
        """Some of the readings."""
        arrays = {name: getattr(self, name) for name in _BY_READING}
        chosen: dict[str, Any] = {n: None if a is None else a[kept] for n, a in arrays.items()}
        return replace(self, labels={n: each[kept] for n, each in self.labels.items()}, **chosen)

    def error(self, index: int | np.integer[Any], why: str) -> InputError:
        """An error to raise about one reading."""
        return InputError(f"{self.file_of(index)}, row {self.rows[index]}: {why}")

    def file_of(self, index: int | np.integer[Any]) -> Path:
        """The file that a reading is from."""
        return self.path if self.files is None else self.paths[self.files[index]]

    def _distinct_places(self) -> tuple[Vector, Indices, Indices]:
        """The places, the first reading at each, and the place of each reading."""
        from scipy.spatial import KDTree

        points = np.column_stack([self.labels[axis] for axis in "xyz" if axis in self.labels])
        size = np.ptp(points, axis=0).max()
        kinds = np.zeros(len(points)) if self.quantity is None else self.quantity * (size or 1.0)
        keys = np.column_stack([points, kinds])
        order = np.lexsort(keys.T)
        first = order[np.append(True, np.diff(keys[order], axis=0).any(axis=1))]
        twins = KDTree(keys[first]).query_pairs(TOLERANCE * size, p=np.inf, output_type="ndarray")
        first = np.delete(first, twins[:, 1])
        is_needed = self.quantity is not None
        which = KDTree(keys[first]).query(keys)[1] if is_needed else np.zeros(0, np.intp)
        return points[first], first, np.asarray(which)


_BY_READING = ("values", "deviations", "rows", "files", "sensor", "quantity")


def nearest_name(name: str, known: Sequence[str]) -> str:
    """The tail of a message about a name that is not known."""
    advice = suggestion(name, [each.lower() for each in known[:30]])
    spelled = next((each for each in known if advice == f"did you mean '{each.lower()}'?"), None)
    return f"did you mean {spelled!r}?" if spelled else f"choose from {', '.join(known[:30])}"


def joined(parts: Sequence[Readings], names: Sequence[str]) -> Readings:
    """The readings of several columns or files as one. ``names`` come first among the sensors."""
    first = parts[0]
    for part in parts:
        ours, theirs = _contents(first), _contents(part)
        for lacking in sorted(ours ^ theirs)[:1]:
            has, lacks = (first, part) if lacking in ours else (part, first)
            raise InputError(
                f"{has.path} gives the {lacking} of its readings, but {lacks.path} not"
            )

    paths = list(dict.fromkeys(part.path for part in parts))
    whole = Readings(paths, sources=list({id(s): s for p in parts for s in p.sources}.values()))
    whole.values = np.concatenate([part.values for part in parts])
    whole.rows = np.concatenate([part.rows for part in parts])
    whole.labels = {
        key: np.concatenate([part.labels[key] for part in parts]) for key in first.labels
    }
    if len(paths) > 1:
        numbers = np.array([paths.index(part.path) for part in parts], np.int16)
        whole.files = numbers.repeat([len(part.rows) for part in parts])
    if any(part.deviations is not None for part in parts):
        whole.deviations = np.concatenate(
            [np.full(len(p.rows), np.nan) if p.deviations is None else p.deviations for p in parts]
        )
    if all(part.sensor is not None for part in parts):
        whole.names, whole.sensor = _merged([(p.names, p.sensor) for p in parts], names)
        units = {n: u for p in parts for n, u in zip(p.names, p.sensor_units, strict=True) if u}
        whole.sensor_units = [units.get(name, "") for name in whole.names]
    if first.quantity is not None:
        whole.quantities, whole.quantity = _merged([(p.quantities, p.quantity) for p in parts], [])
    for key in ("time", "length", "value"):
        if len(stated := {part.units.get(key, "") for part in parts} - {""}) == 1:
            whole.units[key] = stated.pop()
    return whole


def _contents(part: Readings) -> set[str]:
    is_named = part.sensor is not None and not part.has_positions
    return {*part.labels, *["sensor"] * is_named, *["quantity"] * (part.quantity is not None)}


def _merged(
    parts: Sequence[tuple[list[str], Any]], first: Sequence[str]
) -> tuple[list[str], Indices]:
    """One list of names for several, and their indices into it."""
    names = list(dict.fromkeys([*first, *(name for own, _ in parts for name in own)]))
    numbers = {name: number for number, name in enumerate(names)}
    return names, np.concatenate(
        [np.array([numbers[n] for n in own])[which] for own, which in parts]
    )
