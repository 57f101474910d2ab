"""Measured against fitted readings: curves in time for each sensor, or maps in space."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.result import Result
from inverse_fem.core.spaces import Vector
from inverse_fem.report.charts import (
    INK,
    PALETTE,
    RED,
    Axis,
    Chart,
    Level,
    Mark,
    Panel,
    Series,
    Spots,
    Style,
    crowds_near_zero,
    span,
    with_unit,
)
from inverse_fem.report.data_labels import data_labels, gathered
from inverse_fem.report.legend import Legend

MOST_READINGS, MOST_OF_A_FIELD = 2_000_000, 100_000
"""More readings than these are not gathered on one rank."""

_MOST_SENSORS, _MOST_MAPS = 12, 4
"""The rows of a chart of curves, and of one of maps."""

_SENSORS_PER_TIME = 20
"""With more sensors than this for each time, maps say more than curves."""

_MOST_POINTS = 20_000
"""A panel shows an even choice of so many readings."""

_CROWDED = 300
"""Beyond so many readings in a curve, they are dots, which hide the fit less than rings."""

type Rows = NDArray[np.intp]


@dataclass(frozen=True)
class Fit:
    """All readings that are present, whole on every rank.

    Attributes:
        labels: Where and when each was measured.
        wild: Whether it was set aside.
    """

    measured: Vector
    fitted: Vector
    wild: NDArray[np.bool_]
    labels: dict[str, Vector]
    legend: Legend

    @classmethod
    def of(cls, result: Result, data: Vector, legend: Legend) -> "Fit | None":
        """None if there are too many. Collective."""
        model = result.model
        is_field = model.data_space.samples_a_function
        if model.data_space.dimension > (MOST_OF_A_FIELD if is_field else MOST_READINGS):
            return None
        wild = np.zeros(len(data)) if result.set_aside is None else result.set_aside
        own = {"measured": data, "fitted": result.fitted, "wild": wild}
        columns = gathered(model, data_labels(model) | own)
        present = ~np.isnan(columns["measured"])
        measured, fitted, wild = (columns.pop(name)[present] for name in own)
        return cls(measured, fitted, wild > 0, {n: c[present] for n, c in columns.items()}, legend)

    def groups(self, *names: str) -> Iterator[Rows]:
        """The readings that agree in those of these labels that there are."""
        keys = [np.nan_to_num(self.labels[name]) for name in names if name in self.labels]
        order = np.lexsort([np.arange(len(self.measured)), *keys[::-1]])
        changes = np.diff(np.reshape(keys, (len(keys), len(order)))[:, order]).any(axis=0)
        yield from np.split(order, np.flatnonzero(changes) + 1)

    def sensors(self) -> list[Rows]:
        """The readings of each sensor, and of each of its components."""
        place = ("sensor",) if "sensor" in self.labels else ("z", "y", "x")
        return list(self.groups(*place, "component"))

    def name(self, row: int) -> str:
        """That of a reading's sensor."""
        labels, number = self.labels, self._number(row)
        if number is not None and number < len(self.legend.sensors):
            name = self.legend.sensors[number]
        elif "x" in labels and np.isfinite(labels["x"][row]):
            name = ", ".join(
                f"{axis} = {labels[axis][row]:.4g}" for axis in "xyz" if axis in labels
            )
        else:
            name = f"sensor {(number or 0) + 1}"
        several = "component" in labels and np.ptp(labels["component"]) > 0
        return f"{name}, component {labels['component'][row]:.0f}" if several else name

    def quantity(self, row: int) -> str:
        """What a reading measures, with its unit."""
        number, legend = self._number(row), self.legend
        quantity, unit = (
            each[number] if number is not None and number < len(each) else ""
            for each in (legend.quantities, legend.sensor_units)
        )
        return with_unit(quantity or "reading", unit or legend.units.get("value"))

    def experiment(self, row: int) -> str:
        """The name of a reading's experiment; empty if there is only one."""
        if "experiment" not in self.labels:
            return ""
        number, names = int(self.labels["experiment"][row]), self.legend.experiments
        return names[number - 1] if names else f"experiment {number}"

    def describe(self, row: int) -> str:
        """Where and when a reading was taken."""
        parts = [self.experiment(row), self.name(row)]
        if "time" in self.labels:
            parts.append(f"time {self.labels['time'][row]:.6g} {self.legend.units.get('time', '')}")
        return ", ".join(filter(None, parts)).strip()

    def chart(self) -> tuple[Chart, str]:
        """The chart, and a sentence on what it leaves out."""
        labels, is_one_kind = self.labels, len(set(self.legend.quantities)) <= 1
        is_flat = "y" in labels and "z" not in labels and is_one_kind
        sensors = self.sensors() if "time" in labels or is_flat else []
        if "time" in labels and len(sensors) <= _SENSORS_PER_TIME * len(np.unique(labels["time"])):
            return self._over_time(sensors)

        if is_flat and len(sensors) > _MOST_SENSORS:
            groups = list(self.groups("time", "experiment", "component"))
            note = f"It shows the last {_MOST_MAPS} of {len(groups)} maps."
            maps = [self._maps(rows) for rows in groups[-_MOST_MAPS:]]
            return maps, note if len(maps) < len(groups) else ""

        if "x" in labels and "y" not in labels and "time" not in labels and is_one_kind:
            along = Axis(with_unit("x", self.legend.units.get("length")))
            components = self.groups("component")
            return [self._curves(rows, labels["x"], along, "") for rows in components], ""
        return self._by_number(is_one_kind), ""

    def _over_time(self, sensors: list[Rows]) -> tuple[Chart, str]:
        times = self.labels["time"]
        along = Axis(with_unit("time", self.legend.units.get("time")), crowds_near_zero(times))
        chosen = np.unique(np.linspace(0, len(sensors) - 1, _MOST_SENSORS).round().astype(int))
        rows = [self._curves(sensors[i], times, along, self.name(sensors[i][0])) for i in chosen]
        note = f"It shows {len(chosen)} of {len(sensors)} sensors."
        return rows, note if len(chosen) < len(sensors) else ""

    def _by_number(self, is_one_kind: bool) -> Chart:
        """A row for each kind of reading, against their places in the data."""
        count, along = len(self.measured), Axis("reading", whole=True)
        numbers = np.arange(1.0, count + 1)
        kinds = np.array([""] * count if is_one_kind else [*map(self.quantity, range(count))])
        groups = [np.flatnonzero(kinds == kind) for kind in dict.fromkeys(kinds)]
        return [self._curves(rows, numbers, along, "", False) for rows in groups]

    def _number(self, row: int) -> int | None:
        """A reading's sensor, from 0. Named sensors without numbers are in the data's order."""
        if "sensor" in self.labels:
            return int(self.labels["sensor"][row]) - 1
        if len(self.legend.places) == 0:
            return None
        place = [self.labels[axis][row] for axis in "xyz" if axis in self.labels]
        return int(np.abs(self.legend.places - place).sum(axis=1).argmin())

    def _curves(
        self, rows: Rows, places: Vector, along: Axis, title: str, joined: bool = True
    ) -> list[Panel]:
        above: list[Mark] = []
        below: list[Mark] = [Level(0.0)]
        experiments = self.labels.get("experiment", np.ones(len(places)))[rows]
        for index, experiment in enumerate(np.unique(experiments)):
            own = _thinned(rows[experiments == experiment])
            own = own[np.argsort(places[own], kind="stable")]
            tame, colour = own[~self.wild[own]], PALETTE[index % len(PALETTE)]
            label = self.experiment(own[0]) * (index < len(PALETTE))
            style: Style = "dots" if len(own) > _CROWDED else "rings"
            above.append(
                Series(
                    places[tame],
                    self.measured[tame],
                    style,
                    colour,
                    label or "measured" * (not index),
                )
            )  # type: ignore[arg-type]
            above.append(
                Series(
                    places[own],
                    self.fitted[own],
                    "line" if joined else "dots",
                    colour if label else INK,
                    "" if label or index else "fitted",
                )
            )
            below.append(Series(places[tame], (self.measured - self.fitted)[tame], "dots", colour))

        tame, wild = rows[~self.wild[rows]], rows[self.wild[rows]]
        low, high = span(self.measured[tame], self.fitted[rows])
        if len(wild):  # at the edge, so that they do not squeeze the others
            above.append(
                Series(
                    places[wild], self.measured[wild].clip(low, high), "crosses", RED, "set aside"
                )
            )
        quantity = Axis(self.quantity(rows[0]))
        return [
            Panel(title, along, quantity, above, height=190),
            Panel("measured − fitted", along, Axis(signed=True), below, height=190),
        ]

    def _maps(self, rows: Rows) -> list[Panel]:
        rows = _thinned(rows[~self.wild[rows]] if not self.wild[rows].all() else rows)
        labels, first = self.labels, rows[0]
        parts = [self.experiment(first)]
        parts += [
            f"{key} {labels[key][first]:.4g}" for key in ("time", "component") if key in labels
        ]
        x, y = (Axis(with_unit(axis, self.legend.units.get("length"))) for axis in "xy")
        shared = Axis(
            self.legend.units.get("value", ""), limits=span(self.measured[rows], self.fitted[rows])
        )
        views = {
            ", ".join(filter(None, ["measured", *parts])): (self.measured, shared),
            "fitted": (self.fitted, shared),
            "measured − fitted": (self.measured - self.fitted, Axis(signed=True)),
        }
        return [
            Panel(
                title,
                x,
                y,
                [Spots(labels["x"][rows], labels["y"][rows], values[rows])],
                colours,
                200,
            )
            for title, (values, colours) in views.items()
        ]


def _thinned(rows: Rows) -> Rows:
    if len(rows) <= _MOST_POINTS:
        return rows
    return np.sort(np.random.default_rng(0).choice(rows, _MOST_POINTS, replace=False))
