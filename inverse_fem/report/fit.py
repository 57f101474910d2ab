"""The measured and the fitted readings of a run, with where and when each was taken."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.result import Result
from inverse_fem.core.spaces import Vector
from inverse_fem.report.charts import with_unit
from inverse_fem.report.data_labels import data_labels, gathered
from inverse_fem.report.legend import Legend

MOST_READINGS = 2_000_000
"""More readings of sensors than this are not gathered on one rank."""

MOST_OF_A_FIELD = 100_000
"""More values of a measured field than this are not gathered on one rank."""

type Rows = NDArray[np.intp]
"""Rows are indices into the readings of a `Fit`."""


@dataclass(frozen=True)
class Fit:
    """A fit holds all readings that are not missing, whole on every rank.

    Attributes:
        measured: The value of each reading.
        fitted: The model's value for each reading.
        is_outlier: Whether each reading was set aside.
        labels: Columns such as "time" and "x" that say where and when each reading was taken.
        legend: The names and units to show.
    """

    measured: Vector
    fitted: Vector
    is_outlier: NDArray[np.bool_]
    labels: dict[str, Vector]
    legend: Legend

    @classmethod
    def of(cls, result: Result, data: Vector, legend: Legend) -> "Fit | None":
        """Gather the readings of a result, or return None if there are too many. Collective."""
        model = result.model
        limit = MOST_OF_A_FIELD if model.data_space.samples_a_function else MOST_READINGS
        if model.data_space.dimension > limit:
            return None

        set_aside = np.zeros(len(data)) if result.set_aside is None else result.set_aside
        readings = {"measured": data, "fitted": result.fitted, "set_aside": set_aside}
        columns = gathered(model, data_labels(model) | readings)
        present = ~np.isnan(columns["measured"])
        columns = {name: column[present] for name, column in columns.items()}
        return cls(
            measured=columns["measured"],
            fitted=columns["fitted"],
            is_outlier=columns["set_aside"] > 0,
            labels={name: column for name, column in columns.items() if name not in readings},
            legend=legend,
        )

    @property
    def residuals(self) -> Vector:
        """Return the measured minus the fitted value of each reading."""
        return self.measured - self.fitted

    def groups(self, *names: str) -> Iterator[Rows]:
        """Yield the groups of readings that agree in these labels. Absent labels are ignored."""
        count = len(self.measured)
        keys = [np.nan_to_num(self.labels[name]) for name in names if name in self.labels]
        order = np.lexsort([np.arange(count), *reversed(keys)])
        sorted_keys = np.reshape(keys, (len(keys), count))[:, order]
        ends_a_group = np.diff(sorted_keys).any(axis=0)
        yield from np.split(order, np.flatnonzero(ends_a_group) + 1)

    def sensors(self) -> list[Rows]:
        """Return the readings of each sensor, with a group for each of its components."""
        place = ("sensor",) if "sensor" in self.labels else ("z", "y", "x")
        return list(self.groups(*place, "component"))

    def name(self, row: int) -> str:
        """Return the name of a reading's sensor, or else its position or its number."""
        labels = self.labels
        number = self._sensor_number(row)
        if number is not None and number < len(self.legend.sensors):
            name = self.legend.sensors[number]
        elif "x" in labels and np.isfinite(labels["x"][row]):
            axes = [axis for axis in "xyz" if axis in labels]
            name = ", ".join(f"{axis} = {labels[axis][row]:.4g}" for axis in axes)
        else:
            name = f"sensor {(number or 0) + 1}"

        if "component" in labels and np.ptp(labels["component"]) > 0:
            name += f", component {labels['component'][row]:.0f}"
        return name

    def quantity(self, row: int) -> str:
        """Return what a reading measures, with its unit."""
        number = self._sensor_number(row)
        quantity = _entry(self.legend.quantities, number) or "reading"
        unit = _entry(self.legend.sensor_units, number) or self.legend.units.get("value")
        return with_unit(quantity, unit)

    def experiment(self, row: int) -> str:
        """Return the name of a reading's experiment. It is empty if there is only one."""
        if "experiment" not in self.labels:
            return ""
        number = int(self.labels["experiment"][row])
        names = self.legend.experiments
        return names[number - 1] if names else f"experiment {number}"

    def describe(self, row: int) -> str:
        """Say where and when a reading was taken."""
        parts = [self.experiment(row), self.name(row)]
        if "time" in self.labels:
            unit = self.legend.units.get("time", "")
            parts.append(f"time {self.labels['time'][row]:.6g} {unit}")
        return ", ".join(filter(None, parts)).strip()

    def _sensor_number(self, row: int) -> int | None:
        """Return the index of a reading's sensor in the legend, or None if it is not known."""
        if "sensor" in self.labels:
            return int(self.labels["sensor"][row]) - 1
        if len(self.legend.places) == 0:
            return None
        place = [self.labels[axis][row] for axis in "xyz" if axis in self.labels]
        distances = np.abs(self.legend.places - place).sum(axis=1)
        return int(distances.argmin())


def _entry(texts: Sequence[str], index: int | None) -> str:
    """Return the text at an index, or an empty one if there is none."""
    if index is None or index >= len(texts):
        return ""
    return texts[index]
