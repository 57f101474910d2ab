"""What a problem's data and unknowns are called, and their units."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from inverse_fem.core.measure import Measure
from inverse_fem.core.spaces import Vector
from inverse_fem.io.tables.clocks.calendar import Calendar
from inverse_fem.io.units.spelling import parse_unit
from inverse_fem.report.charts import Axis, as_dates, with_unit

_SHORTEST_DATED = 3600.0
"""A record of fewer seconds than this is drawn against its time, even if it has dates."""

_HERTZ = {"kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "THz": 1e12}
"""High frequencies are shown in these units."""


@dataclass
class Legend:
    """A legend has the names and units by which a problem is shown. All are the user's text.

    Attributes:
        sensors: The name of each sensor, in the order of the model's data; empty if unnamed.
        places: The position of each sensor, if the model's data does not number them.
        quantities: What each sensor measures, such as "drawdown"; empty if it is the state.
        sensor_units: The unit of each sensor's readings; empty if they all have ``units["value"]``.
        experiments: The name of each experiment; empty if unnamed.
        arguments: For each unknown that is a curve, "time" or "state".
        units: The units of "time", "length", and "value" (the readings), as far as they are known.
        measures: The unit of each unknown by its name, and the one in which it is shown.
        calendar: The date of each time, if the readings came with dates.
    """

    sensors: list[str] = field(default_factory=list)
    places: Vector = field(default_factory=lambda: np.zeros((0, 0)))
    quantities: list[str] = field(default_factory=list)
    sensor_units: list[str] = field(default_factory=list)
    experiments: list[str] = field(default_factory=list)
    arguments: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    measures: dict[str, Measure] = field(default_factory=dict)
    calendar: Calendar | None = None

    def measure(self, unknown: str) -> Measure:
        """Return an unknown's measure. One that is not listed is shown as it is, with no unit."""
        return self.measures.get(unknown, Measure())

    def name_of(self, what: str, labels: Mapping[str, float]) -> str:
        """Return the name of the "sensor" or the "experiment" of a reading, if it has one."""
        names = self.sensors if what == "sensor" else self.experiments
        place = [labels[axis] for axis in "xyz" if axis in labels]
        if what in labels:
            index = int(labels[what]) - 1
        elif what == "sensor" and place and len(self.places):
            index = int(np.linalg.norm(self.places - place, axis=1).argmin())
        else:
            return ""
        return names[index] if index < len(names) else ""

    def time_axis(self, times: Vector, logarithmic: bool = False) -> tuple[Axis, Vector]:
        """Return an axis of time and the places of times on it. A long, linear one shows dates."""
        calendar = self.calendar
        if calendar is None or logarithmic or np.ptp(times) * calendar.unit < _SHORTEST_DATED:
            return Axis(with_unit("time", self.units.get("time")), logarithmic), times
        return Axis(with_unit("date", calendar.zone), dates=True), calendar.seconds(times)

    def frequency_unit(self, frequency: float) -> tuple[float, str]:
        """Return the size and the name of a unit that suits a frequency. The name may be empty."""
        time = self.units.get("time", "")
        if time != "s":
            return 1.0, f"1/{time}" if time else ""
        suitable = [(size, name) for name, size in _HERTZ.items() if frequency >= size]
        return max(suitable, default=(1.0, "Hz"))

    def moment(self, time: float) -> str:
        """Return a time with its unit, or else its date."""
        if self.calendar is None:
            return f"time {time:.6g} {self.units.get('time', '')}".strip()
        date = as_dates(self.calendar.seconds(np.array(time)))
        return str(date).replace("T", " ").removesuffix(".000")


def quantity_in(unit: str | None, otherwise: str) -> str:
    """Return an axis label for a quantity without a name. Only a temperature's unit names it."""
    parsed = parse_unit(unit) if unit else None
    is_temperature = parsed is not None and parsed.dimension == "temperature"
    return with_unit("temperature" if is_temperature else otherwise, unit)
