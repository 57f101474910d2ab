"""`Readings` holds what a problem's data files say, before it meets a model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.io.sources import Source
from inverse_fem.io.tables.readings.sensors import Sensors
from inverse_fem.io.tables.roles.columns import Indices
from inverse_fem.io.tables.roles.names import Names, nearest_name
from inverse_fem.io.tables.roles.recognition import AXES

TOLERANCE = 1e-4
"""Two coordinates or times match if they differ by no more than this share of their range."""

_SAME_TIME = 1e-7
"""Times that differ by less than this share of the whole span differ by rounding alone."""

type ArrayReader = Callable[[Sequence[int], Indices, type], NDArray[Any]]
"""Given the shape that a plain array must have, this returns some entries, as float or complex."""


@dataclass
class Readings:
    """The readings are the content of a problem's data files, in the problem's units.

    The arrays have one entry for each reading. A *plain array* is a file of values alone, which
    can be read only once the model has given its shape.

    Attributes:
        paths: The files.
        values: The measured values, with NaN for a gap. It is None for a plain array.
        deviations: Their standard deviations, if the files give any.
        rows: The row of each reading in its file.
        files: The file of each reading, as an index into ``paths``, if there are several.
        labels: Where and when: "time", "x", "y", "z" and, from 1, "experiment" and "component".
            Complex readings may have "frequency", "source_x", "source_y" and "source_z". Each is
            two entries, with the "part" 1 for the real and 2 for the imaginary one. A plain
            array has at most its distinct times or frequencies.
        sensor: The sensor of each reading, as an index into ``names``, if the files say.
        names: The names of the sensors.
        quantity: What each reading measures, as an index into ``quantities``, if a table of
            places holds several kinds.
        quantities: The names of those kinds.
        units: The units of "time", "length" and "value", as far as they are known.
        sensor_units: The unit for each of ``names``, or "" if it is not known.
        sources: The record of what was taken from each file.
        are_sensors_known: Whether ``names`` are the model's sensors, in its order.
        averaged: Whether readings at one place and time give their mean, and are not refused.
        has_lags: Whether the files give phase lags. The values are then those of the time factor
            exp(+iωt), and are turned to the model's when they are matched.
        has_polar_deviations: Whether the deviations of a reading's two entries are those along
            it and across it, from its amplitude's and its phase's.
        array: The reader of a plain array.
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
    has_lags: bool = False
    has_polar_deviations: bool = False
    array: ArrayReader | None = None

    @property
    def path(self) -> Path:
        """This is the first file."""
        return self.paths[0]

    @property
    def has_positions(self) -> bool:
        """This is true if the rows have coordinates."""
        return "x" in self.labels

    @property
    def is_complex(self) -> bool:
        """This is true if the rows hold complex readings."""
        return "part" in self.labels

    def frequencies(self) -> Vector:
        """Return the distinct frequencies in rising order; none if the files give none."""
        frequencies = np.unique(self.labels.get("frequency", np.zeros(0)))
        is_higher = np.diff(frequencies, prepend=-np.inf) > _SAME_TIME * frequencies
        return frequencies[is_higher]

    def as_complex(self) -> tuple[dict[str, Vector], NDArray[np.complex128]]:
        """Return the labels and the value of each complex reading, with NaN for a gap."""
        assert self.values is not None
        is_real = self.labels["part"] == 1
        labels = {name: column[is_real] for name, column in self.labels.items() if name != "part"}
        return labels, self.values[is_real] + 1j * self.values[~is_real]

    def sensors(self) -> Sensors:
        """Return the distinct positions, in an order that does not depend on that of the rows.

        A position counts once for each quantity that is measured there.
        """
        places = self._places()
        first = _first_at_each_place(places)
        quantities = None
        if self.quantity is not None:
            quantities = [self.quantities[index] for index in self.quantity[first]]
        return Sensors(self.path, places[first, :-1], self.rows[first], quantities=quantities)

    def times(self, start: float) -> Vector:
        """Return the distinct times. Those that differ by rounding alone are one."""
        remedy = "set time.start, or leave such rows out with data.start"
        why = f"the time is before the start, {start:g}; {remedy}"
        self.refuse(self.labels["time"] < start, why)
        times = np.unique(self.labels["time"])
        is_later = np.diff(times) > _SAME_TIME * (times[-1] - start)
        return times[np.append(True, is_later)]

    def place(self, sensors: Sensors) -> None:
        """Number the readings' sensors as these, and give coordinates to rows that lack them."""
        names = sensors.names or [str(number + 1) for number in range(len(sensors.points))]
        if self.has_positions:
            if self.quantity is not None and sensors.names is None:
                self._number_by_place(names)
        elif self.sensor is not None:
            self._number_by_name(self.sensor, sensors, Names(names))

    def select(self, kept: NDArray[np.bool_]) -> "Readings":
        """Return the readings where ``kept`` is true."""
        return replace(
            self,
            values=_select(self.values, kept),
            deviations=_select(self.deviations, kept),
            rows=self.rows[kept],
            files=_select(self.files, kept),
            labels={role: column[kept] for role, column in self.labels.items()},
            sensor=_select(self.sensor, kept),
            quantity=_select(self.quantity, kept),
        )

    def error(self, index: int | np.integer, why: str) -> InputError:
        """Return an error to raise about one reading."""
        return InputError(f"{self.file_of(index)}, row {self.rows[index]}: {why}")

    def refuse(self, is_wrong: NDArray[np.bool_], why: str) -> None:
        """Raise an error about the first wrong reading, if there is one."""
        if is_wrong.any():
            raise self.error(is_wrong.argmax(), why)

    def file_of(self, index: int | np.integer) -> Path:
        """Return the file that a reading is from."""
        return self.path if self.files is None else self.paths[self.files[index]]

    def _places(self) -> Vector:
        """Return each reading's coordinates, and a last one that sets the quantities far apart."""
        points = np.column_stack([self.labels[axis] for axis in AXES if axis in self.labels])
        if self.quantity is None:
            return np.column_stack([points, np.zeros(len(points))])
        size = np.ptp(points, axis=0).max() or 1.0
        return np.column_stack([points, self.quantity * size])

    def _number_by_place(self, names: list[str]) -> None:
        """Give each reading the number that its place and quantity have in `sensors`."""
        from scipy.spatial import KDTree

        places = self._places()
        _, nearest = KDTree(places[_first_at_each_place(places)]).query(places)
        self.sensor = np.asarray(nearest)
        self.names = list(names)
        self.sensor_units = [""] * len(names)
        self.are_sensors_known = True

    def _number_by_name(self, old_sensor: Indices, sensors: Sensors, known: Names) -> None:
        """Give each reading the number and the coordinates of the sensor that it names."""
        numbers = {name: number for number, name in enumerate(known.names)}
        new_numbers = [numbers.get(known.exact(name) or "", -1) for name in self.names]
        new_sensor = np.array(new_numbers)[old_sensor]
        is_unknown = new_sensor < 0
        if is_unknown.any():
            name = self.names[old_sensor[is_unknown.argmax()]]
            advice = nearest_name(name, known.names) if sensors.names else "they are numbered"
            self.refuse(is_unknown, f"{sensors.path.name} has no sensor {name!r}; {advice}")

        units = dict(zip(new_numbers, self.sensor_units, strict=False))
        self.sensor = new_sensor
        self.names = known.names
        self.sensor_units = [units.get(number, "") for number in range(len(known))]
        self.are_sensors_known = True
        for axis, coordinates in zip(AXES, sensors.points.T, strict=False):
            self.labels[axis] = coordinates[new_sensor]


def _select[T: np.generic](array: NDArray[T] | None, kept: NDArray[np.bool_]) -> NDArray[T] | None:
    return None if array is None else array[kept]


def _first_at_each_place(places: Vector) -> Indices:
    """Return the first reading at each place. Places that match within `TOLERANCE` are one."""
    from scipy.spatial import KDTree

    order = np.lexsort(places.T)
    is_new = np.diff(places[order], axis=0).any(axis=1)
    first = order[np.append(True, is_new)]
    size = np.ptp(places[:, :-1], axis=0).max()
    pairs = KDTree(places[first]).query_pairs(TOLERANCE * size, p=np.inf, output_type="ndarray")
    return np.delete(first, pairs[:, 1])
