"""The measured and the fitted readings of a run, with where and when each was taken."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import zip_longest
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.result import Result
from inverse_fem.core.spaces import Vector
from inverse_fem.report.charts import with_unit
from inverse_fem.report.data_labels import data_labels
from inverse_fem.report.legend import Legend, quantity_in
from inverse_fem.uncertainty.budget.contribution import budget_of

MOST_READINGS = 2_000_000
"""More readings of sensors than this are not gathered on one rank."""

MOST_OF_A_FIELD = 100_000
"""More values of a measured field than this are not gathered on one rank."""

MOST_SENSITIVITIES = 8
"""A fit keeps the sensitivities of at most this many numbers."""

_ROUNDING = 1e-9
"""A coordinate this small beside a point's others is shown as 0."""

SOURCE_LABELS = ("source_x", "source_y", "source_z")
"""These labels give the place of a reading's source."""

type Rows = NDArray[np.intp]
"""Rows are indices into the readings of a `Fit`."""


@dataclass(frozen=True)
class Fit:
    """A fit holds readings that are not missing: all of them, or those of one rank.

    Attributes:
        measured: The value of each reading.
        fitted: The model's value for each reading.
        is_outlier: Whether each reading was set aside.
        labels: Columns such as "time" and "x" that say where and when each reading was taken.
        legend: The names and units to show.
        sensitivities: The derivative of each fitted reading by each number, by the number's name.
        is_unfitted: Whether each reading lies outside what was fitted; None if none does.
    """

    measured: Vector
    fitted: Vector
    is_outlier: NDArray[np.bool_]
    labels: dict[str, Vector]
    legend: Legend
    sensitivities: dict[str, Vector] = field(default_factory=dict)
    is_unfitted: NDArray[np.bool_] | None = None

    @classmethod
    def of(cls, result: Result, data: Vector, legend: Legend) -> "Fit | None":
        """Gather the readings of a result, or return None if there are too many. Collective."""
        return cls.of_this_rank(result, data, legend).whole(result.model)

    @classmethod
    def of_this_rank(
        cls, result: Result, data: Vector, legend: Legend, unfitted: Vector | None = None
    ) -> "Fit":
        """Return only this rank's readings. ``unfitted`` fills gaps in the data. Collective."""
        try:
            labels = data_labels(result.model)
        except InputError:  # The entries of a whole mixed state have no places.
            labels = {"entry": result.model.data_space.keys + 1}
        set_aside = np.zeros(len(data), bool) if result.set_aside is None else result.set_aside
        labels = {name: np.asarray(column, float) for name, column in labels.items()}
        is_unfitted = None
        if unfitted is not None:
            is_unfitted = ~np.isnan(unfitted)
            data = np.where(is_unfitted, unfitted, data)
        sensitivities = _sensitivities(result)
        fit = cls(data, result.fitted, set_aside, labels, legend, sensitivities, is_unfitted)
        present = ~np.isnan(data)
        return fit._with_columns(lambda column: column[present])

    def whole(self, model: ForwardModel) -> "Fit | None":
        """Join the readings of all ranks, or return None if there are too many. Collective."""
        space = model.data_space
        if space.dimension > (MOST_OF_A_FIELD if space.samples_a_function else MOST_READINGS):
            return None
        if space.comm.size == 1:
            return self
        return self._with_columns(lambda column: np.concatenate(space.comm.allgather(column)))

    def _with_columns(self, change: Callable[[NDArray[Any]], NDArray[Any]]) -> "Fit":
        return Fit(
            measured=change(self.measured),
            fitted=change(self.fitted),
            is_outlier=change(self.is_outlier),
            labels={name: change(column) for name, column in self.labels.items()},
            legend=self.legend,
            sensitivities={name: change(row) for name, row in self.sensitivities.items()},
            is_unfitted=None if self.is_unfitted is None else change(self.is_unfitted),
        )

    def by_kind(self) -> tuple["Fit | None", "Fit | None"]:
        """Return a fit with one complex value for each complex reading, and one of the others."""
        if "part" not in self.labels:
            return None, self
        columns = [np.nan_to_num(column) for name, column in self.labels.items() if name != "part"]
        is_as_before = ~np.diff(columns).any(axis=0) if columns else True
        imag = np.flatnonzero((np.diff(self.labels["part"]) == 1) & is_as_before) + 1
        is_real = np.ones(len(self.measured), dtype=bool)
        is_real[imag] = False
        is_real[imag - 1] = False

        def joined(column: NDArray[Any]) -> NDArray[Any]:
            if column.dtype == bool:
                return np.asarray(column[imag - 1] | column[imag])
            return np.asarray(column[imag - 1] + 1j * column[imag])

        labels = {name: column[imag] for name, column in self.labels.items() if name != "part"}
        of_complex = replace(self._with_columns(joined), labels=labels)
        of_real = self._with_columns(lambda column: column[is_real])
        return of_complex if len(imag) else None, of_real if is_real.any() else None

    @cached_property
    def is_used(self) -> NDArray[np.bool_]:
        """Return whether each reading has had a say in the result."""
        if self.is_unfitted is None:
            return ~self.is_outlier
        return ~(self.is_outlier | self.is_unfitted)

    @property
    def residuals(self) -> Vector:
        """Return the measured minus the fitted value of each reading."""
        return self.measured - self.fitted

    def groups(self, *names: str, among: Rows | None = None) -> Iterator[Rows]:
        """Yield the groups of readings that agree in these labels. Absent labels are ignored."""
        rows = np.arange(len(self.measured)) if among is None else among
        keys = [np.nan_to_num(self.labels[name][rows]) for name in names if name in self.labels]
        order = np.lexsort([rows, *reversed(keys)])
        sorted_keys = np.reshape(keys, (len(keys), len(rows)))[:, order]
        ends_a_group = np.diff(sorted_keys).any(axis=0)
        yield from np.split(rows[order], np.flatnonzero(ends_a_group) + 1)

    def sensors(self) -> list[Rows]:
        """Return the readings of each sensor, with a group for each of its components and parts."""
        place = ("sensor",) if "sensor" in self.labels else ("z", "y", "x")
        return list(self.groups(*place, "component", "part"))

    def by_experiment(self, rows: Rows) -> list[Rows]:
        """Split some readings into those of each experiment."""
        if "experiment" not in self.labels:
            return [rows]
        experiments = self.labels["experiment"][rows]
        return [rows[experiments == experiment] for experiment in np.unique(experiments)]

    def by_quantity(self, rows: Rows) -> list[Rows]:
        """Split some readings into those that can share an axis, having one quantity and unit."""
        kinds = set(zip_longest(self.legend.quantities, self.legend.sensor_units))
        if len(kinds) <= 1 or self.sensor_numbers is None:
            return [rows]
        numbers = self.sensor_numbers[rows]
        _, firsts, sensors = np.unique(numbers, return_index=True, return_inverse=True)
        quantities = [self.quantity(row) for row in rows[firsts]]
        return [
            rows[np.equal(quantities, quantity)[sensors]] for quantity in dict.fromkeys(quantities)
        ]

    def name(self, row: int) -> str:
        """Return a reading's `place`, with its component and its part if there are several."""
        name = self.place(row)
        if "component" in self.labels and np.ptp(self.labels["component"]) > 0:
            name += f", component {self.labels['component'][row]:.0f}"
        return ", ".join(filter(None, [name, self.part(row)]))

    def place(self, row: int) -> str:
        """Return the name of a reading's sensor, or else its position or its number."""
        labels = self.labels
        number = self._sensor_number(row)
        if number is not None and number < len(self.legend.sensors):
            return self.legend.sensors[number]
        if "mode" in labels:
            return f"{'near ' if self.is_outlier[row] else ''}mode {labels['mode'][row]:.0f}"
        if "x" in labels and np.isfinite(labels["x"][row]):
            return ", ".join(
                f"{axis} = {labels[axis][row]:.4g}" for axis in "xyz" if axis in labels
            )
        return f"sensor {(number or 0) + 1}"

    def part(self, row: int) -> str:
        """Return which part of a complex reading this is. It is empty among real readings."""
        if "part" not in self.labels or np.ptp(self.labels["part"]) == 0:
            return ""
        return "real part" if self.labels["part"][row] == 1 else "imaginary part"

    def frequency(self, row: int) -> str:
        """Return a reading's frequency with its unit. It is empty if there is none."""
        frequency = self.labels["frequency"][row] if "frequency" in self.labels else np.nan
        if np.isnan(frequency):
            return ""
        size, unit = self.legend.frequency_unit(frequency)
        return f"{frequency / size:.4g} {unit}" if unit else f"f = {frequency:.4g}"

    def source(self, row: int) -> str:
        """Return what sets a reading's experiment apart from others of its frequency, or ""."""
        place = np.array([self.labels[name][row] for name in SOURCE_LABELS if name in self.labels])
        if len(place) and np.isfinite(place).all():
            place[np.abs(place) < _ROUNDING * np.abs(place).max()] = 0.0
            return f"source at {', '.join(f'{coordinate:.3g}' for coordinate in place)}"
        if not self.repeats.any():
            return ""
        number = int(self.labels["experiment"][row])
        names = self.legend.experiments
        if names and len(names) == self.labels["experiment"].max():
            return names[number - 1]
        return _entry(names, self.repeats[row]) or f"experiment {self.repeats[row] + 1}"

    @cached_property
    def repeats(self) -> Rows:
        """Number, from 0, the experiments that have one frequency and one source."""
        numbers = np.zeros(len(self.measured), np.intp)
        if "experiment" in self.labels:
            for rows in self.groups("frequency", *SOURCE_LABELS):
                numbers[rows] = np.unique(self.labels["experiment"][rows], return_inverse=True)[1]
        return numbers

    def quantity(self, row: int) -> str:
        """Return what a reading measures, with its unit."""
        quantity = _entry(self.legend.quantities, self._sensor_number(row))
        unit = self.unit(row)
        return with_unit(quantity, unit) if quantity else quantity_in(unit, "reading")

    def axis_label(self, row: int) -> str:
        """Return the label of a reading's axis. A formula gives way to its sensor's name."""
        quantity = _entry(self.legend.quantities, self._sensor_number(row))
        if not quantity or quantity.isidentifier():
            return self.quantity(row)
        name = _entry(self.legend.sensors, self._sensor_number(row))
        if name and self.legend.quantities.count(quantity) == 1:
            return with_unit(name, self.unit(row))
        return quantity_in(self.unit(row), "reading")

    def unit(self, row: int) -> str:
        """Return the unit of a reading. It is empty if it is not known."""
        unit = _entry(self.legend.sensor_units, self._sensor_number(row))
        return unit or self.legend.units.get("value", "")

    def experiment(self, row: int) -> str:
        """Return the name of a reading's experiment. It is empty if there is only one."""
        if self.frequency(row):
            return ", ".join(filter(None, [self.frequency(row), self.source(row)]))
        if "experiment" not in self.labels:
            return ""
        number = int(self.labels["experiment"][row])
        names = self.legend.experiments
        return names[number - 1] if names else f"experiment {number}"

    def describe(self, row: int) -> str:
        """Say where and when a reading was taken."""
        parts = [self.experiment(row), self.name(row)]
        if "time" in self.labels:
            parts.append(self.legend.moment(self.labels["time"][row]))
        return ", ".join(filter(None, parts)).strip()

    @cached_property
    def sensor_numbers(self) -> Rows | None:
        """Return the index of each reading's sensor in the legend, or None if it is not known."""
        if "sensor" in self.labels:
            return self.labels["sensor"].astype(np.intp) - 1
        if len(self.legend.places) == 0:
            return None
        places = np.column_stack([self.labels[axis] for axis in "xyz" if axis in self.labels])
        _, nearest = scipy.spatial.KDTree(self.legend.places).query(places)
        return np.asarray(nearest)

    def _sensor_number(self, row: int) -> int | None:
        return None if self.sensor_numbers is None else int(self.sensor_numbers[row])


def _sensitivities(result: Result) -> dict[str, Vector]:
    """Return the derivatives of this rank's readings by each of the first numbers. Collective."""
    budget = budget_of(result)
    if budget is None:
        return {}
    response = budget.response
    names = response.numbers.names[:MOST_SENSITIVITIES]
    with np.errstate(divide="ignore", invalid="ignore"):
        rows = response.sensitivities[: len(names)] / response.slopes()[: len(names), None]
    return dict(zip(names, rows, strict=True))


def _entry(texts: Sequence[str], index: int | None) -> str:
    """Return the text at an index, or an empty one if there is none."""
    if index is None or index >= len(texts):
        return ""
    return texts[index]
