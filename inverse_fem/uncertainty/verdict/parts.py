"""Ways to split the readings into parts, and what each part alone would give for the numbers."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from inverse_fem.core.measure import with_unit
from inverse_fem.core.spaces import Vector
from inverse_fem.noise.series import Indices, Series
from inverse_fem.uncertainty.verdict.residuals import Readings, orthonormal, unit_columns

_MOST_PARTS = 8
"""More sensors, experiments or times than this are pooled with their neighbours."""

_LONG = 12
"""A series of this many readings can show an offset by itself."""

_HALVES = {
    "time": ("the first half of the record", "the second half"),
    "space": ("one half of the places", "the other half"),
    "order": ("the first half of the readings", "the second half"),
}
"""These are the names of the two halves along each axis."""


@dataclass(frozen=True, eq=False)
class Split:
    """A split puts each reading into one of a few parts.

    Attributes:
        parts: The number of each reading's part.
        names: What a message calls each part.
    """

    parts: Indices
    names: tuple[str, ...]

    def apart(self, columns: Vector) -> Vector:
        """Return a copy of the columns for each part, which is zero outside that part."""
        masks = self.parts[:, None] == np.arange(len(self.names))
        return (masks[:, :, None] * columns[:, None, :]).reshape(len(columns), -1)


def splits(readings: Readings) -> Iterator[Split]:
    """Yield the splits into halves, and by sensor or time, by experiment and by kind of data."""
    yield _halves(readings)
    for name_of in (partial(_place, readings), partial(_experiment, readings), _quantity):
        split = _split_by(readings, name_of)
        if len(split.names) > 1:
            yield split


def by_series(readings: Readings) -> Split:
    """Return the split in which each series is a part, or a few neighbouring ones are."""
    return _split_by(readings, _namer(readings))


def farthest_off(readings: Readings, values: Vector) -> Split | None:
    """Return the split of the long series whose values have the surest mean, from the rest.

    It is None unless there are so many series that ``by_series`` pools them.
    """
    long = [series for series in readings.series if len(series.readings) >= _LONG]
    if len(readings.series) <= _MOST_PARTS or not long:
        return None
    worst = max(long, key=lambda one: values[one.readings].sum() ** 2 / len(one.readings))
    parts = np.ones(len(values), dtype=np.intp)
    parts[worst.readings] = 0
    return Split(parts, (_namer(readings)(worst) or "one series", "the rest"))


def _namer(readings: Readings) -> Callable[[Series], str]:
    """Return the function that names a series by all that tells it from the others."""
    several_kinds = len({_quantity(series) for series in readings.series}) > 1

    def name_of(series: Series) -> str:
        quantity = _quantity(series) if several_kinds else ""
        words = (quantity, _place(readings, series), _experiment(readings, series))
        return " of ".join(word for word in words if word)

    return name_of


def _halves(readings: Readings) -> Split:
    in_second_half = []
    for series in readings.series:
        along = series.places[:, np.ptp(series.places, axis=0).argmax()]
        in_second_half.append(along > np.median(along))
    parts = np.concatenate(in_second_half).astype(np.intp)
    return Split(parts, _HALVES[main_axis(readings)])


def main_axis(readings: Readings) -> str:
    """Return what the longest series runs along."""
    return max(readings.series, key=lambda series: len(series.readings)).axis


def _split_by(readings: Readings, name_of: Callable[[Series], str]) -> Split:
    numbers: dict[str, int] = {}
    of_series = [numbers.setdefault(name_of(series), len(numbers)) for series in readings.series]
    names = [name or "the rest" for name in numbers]
    pool_size = math.ceil(len(names) / _MOST_PARTS)
    pooled = names[::pool_size]
    if pool_size > 1:
        pooled = [f"{name} with its neighbours" for name in pooled]
    return Split(readings.for_each(of_series) // pool_size, tuple(pooled))


def _place(readings: Readings, series: Series) -> str:
    """Return the name of a series' sensor, or of its time if it runs along space."""
    labels = series.labels
    units = readings.units
    if name := readings.given_name("sensor", series):
        return f"the sensor {name}"
    if series.axis == "order" and "x" in labels:
        return f"column {labels['x']:.0f} of the data"
    if series.axis == "order" and "time" in labels:
        return f"row {labels['time']:.0f} of the data"
    coordinates = [f"{name} = {labels[name]:.6g}" for name in "xyz" if name in labels]
    if coordinates:
        return with_unit(f"the sensor at {', '.join(coordinates)}", units.get("length"))
    if "sensor" in labels:
        return f"sensor {labels['sensor']:.0f}"
    if "time" in labels:
        return with_unit(f"the time {labels['time']:.6g}", units.get("time"))
    return ""


def _experiment(readings: Readings, series: Series) -> str:
    if name := readings.given_name("experiment", series):
        return f"the experiment {name}"
    number = series.labels.get("experiment")
    return "" if number is None else f"experiment {number:.0f}"


_PARTS: dict[float, str] = {1: "the real part", 2: "the imaginary part"}
"""These words stand for the label "part" of complex readings."""


def _quantity(series: Series) -> str:
    component = series.labels.get("component")
    part = _PARTS.get(series.labels.get("part", 0), "")
    kind = "" if series.kind == "parameter" else series.kind  # A lone kind has no name of its own.
    words = (part, "" if component is None else f"component {component:.0f}", kind)
    return " of ".join(word for word in words if word)


def changes_by_part(readings: Readings, split: Split) -> tuple[Vector, Vector]:
    """Return how a fit of each part alone would change z, to first order.

    Returns:
        The changes and their variances under unit noise, with a row for each part and a column
        for each free number. Both are NaN where a part does not determine a number.
    """
    lengths = np.linalg.norm(readings.sensitivities, axis=0)
    columns = unit_columns(readings.sensitivities)
    changes = np.full((len(split.names), len(lengths)), np.nan)
    variances = changes.copy()
    for part in range(len(split.names)):
        rows = split.parts == part
        basis = orthonormal(columns[rows])
        reduced = basis.T @ columns[rows]
        inverse = np.linalg.pinv(reduced)
        determined = np.isclose(np.diag(inverse @ reduced), 1.0)
        gain = inverse[determined] / lengths[determined, None]
        changes[part, determined] = gain @ (basis.T @ readings.residuals[rows])
        variances[part, determined] = np.sum(gain**2, axis=1)
    return changes, variances
