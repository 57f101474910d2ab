"""What a problem's data and unknowns are called, and their units."""

from dataclasses import dataclass, field

import numpy as np

from inverse_fem.core.measure import Measure
from inverse_fem.core.spaces import Vector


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
    """

    sensors: list[str] = field(default_factory=list)
    places: Vector = field(default_factory=lambda: np.zeros((0, 0)))
    quantities: list[str] = field(default_factory=list)
    sensor_units: list[str] = field(default_factory=list)
    experiments: list[str] = field(default_factory=list)
    arguments: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    measures: dict[str, Measure] = field(default_factory=dict)

    def measure(self, unknown: str) -> Measure:
        """Return an unknown's measure. One that is not listed is shown as it is, with no unit."""
        return self.measures.get(unknown, Measure())
