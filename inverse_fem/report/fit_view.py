"""How readings are laid out in a chart: over time, along a line, on maps, or by their number."""

from dataclasses import dataclass

import numpy as np

from inverse_fem.core.spaces import Vector
from inverse_fem.report.charts import Axis, Style, crowds_near_zero, with_unit
from inverse_fem.report.fit import Fit, Rows

_MOST_CURVES = 12
"""A view of curves has at most this many groups of readings."""

_MOST_MAPS = 4
"""A view of maps has at most this many."""

_SENSORS_PER_TIME = 20
"""With more sensors than this for each time, maps say more than curves."""

_STRAIGHT = 1e-6
"""Places lie on a line if they stray from it by less than this share of its length."""


@dataclass(frozen=True)
class View:
    """A view is the layout that the charts of the fit and of the sensitivities share.

    Attributes:
        groups: The title and the readings of each curve or map. They measure one quantity.
        places: Where each reading of the fit lies along the axis.
        along: That axis, or None if the groups are maps.
        left_out: A sentence on the readings that are in no group.
        style: How the model's values are drawn. They are joined only along time or space.
    """

    groups: list[tuple[str, Rows]]
    places: Vector
    along: Axis | None
    left_out: str = ""
    style: Style = "line"


def view_of(fit: Fit) -> View:
    """Return the view that suits the readings."""
    labels = fit.labels
    times = len(np.unique(labels["time"])) if "time" in labels else 0
    sensors = fit.sensors()
    line = line_of(fit)
    if line is not None and len(np.unique(line[1])) > times:
        return _along_the_line(fit, *line)
    if times > 1 and len(sensors) <= _SENSORS_PER_TIME * times:
        return _over_time(fit, sensors)

    is_one_quantity = len(set(fit.legend.quantities)) <= 1
    if is_one_quantity and "y" in labels and "z" not in labels and len(sensors) > _MOST_CURVES:
        return _over_the_plane(fit)
    groups = [("", rows) for rows in fit.by_quantity(np.arange(len(fit.measured)))]
    if "mode" in labels:
        return View(groups, labels["mode"], Axis("mode", whole=True), style="dots")
    numbers = np.arange(1.0, len(fit.measured) + 1)
    return View(groups, numbers, Axis("reading", whole=True), style="dots")


def line_of(fit: Fit) -> tuple[str, Vector] | None:
    """Return the name and the values of the coordinate along a line that holds all readings."""
    axes = [axis for axis in "xyz" if axis in fit.labels]
    if not axes:
        return None
    points = np.column_stack([fit.labels[axis] for axis in axes])
    extents = np.ptp(points, axis=0)
    if not np.isfinite(extents).all() or (len(axes) > 1 and not extents.any()):
        return None
    longest = int(extents.argmax())
    places = points[:, longest]
    if len(axes) > 1:
        first = points[places.argmin()]
        direction = (points[places.argmax()] - first) / extents[longest]
        strays = points - first - np.outer(places - first[longest], direction)
        if np.abs(strays).max() > _STRAIGHT * extents[longest]:
            return None
    return axes[longest], places


def _along_the_line(fit: Fit, coordinate: str, places: Vector) -> View:
    """Return a profile for each time, component and quantity, or for an even choice of them."""
    profiles = [
        part for rows in fit.groups("time", "component", "part") for part in fit.by_quantity(rows)
    ]
    shown, left_out = even_choice(profiles, _MOST_CURVES, "profiles")
    along = Axis(with_unit(coordinate, fit.legend.units.get("length")))
    return View([(_instant(fit, rows[0]), rows) for rows in shown], places, along, left_out)


def _over_time(fit: Fit, sensors: list[Rows]) -> View:
    """Return a curve for each sensor, or for an even choice of them."""
    shown, left_out = even_choice(sensors, _MOST_CURVES, "sensors")
    groups = [(fit.name(rows[0]), rows) for rows in shown]
    along, places = fit.legend.time_axis(fit.labels["time"], crowds_near_zero(fit.labels["time"]))
    return View(groups, places, along, left_out)


def _over_the_plane(fit: Fit) -> View:
    """Return a map for each of the last times, experiments and components."""
    maps = list(fit.groups("time", "experiment", "component", "part"))
    groups = []
    for rows in maps[-_MOST_MAPS:]:
        parts = [fit.experiment(rows[0]), _instant(fit, rows[0])]
        groups.append((", ".join(filter(None, parts)), rows))
    left_out = ""
    if len(groups) < len(maps):
        left_out = f"It shows the last {_MOST_MAPS} of {len(maps)} maps."
    return View(groups, fit.labels["x"], None, left_out)


def _instant(fit: Fit, row: int) -> str:
    """Return the time and the component of a reading, as far as the readings have them."""
    parts = []
    if "time" in fit.labels:
        parts.append(fit.legend.moment(fit.labels["time"][row]))
    if "component" in fit.labels:
        parts.append(f"component {fit.labels['component'][row]:.0f}")
    return ", ".join(filter(None, [*parts, fit.part(row)]))


def even_choice[T](items: list[T], most: int, noun: str) -> tuple[list[T], str]:
    """Return at most so many of the items, evenly spread, and a sentence if that is not all."""
    if len(items) <= most:
        return items, ""
    indices = np.linspace(0, len(items) - 1, most).round().astype(int)
    return [items[index] for index in indices], f"It shows {most} of {len(items):,} {noun}."
