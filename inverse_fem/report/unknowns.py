"""The chart of a parameter: maps of fields, lines of curves, and dots of numbers."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from inverse_fem.core.numbers import Numbers
from inverse_fem.core.spaces import Space, Vector
from inverse_fem.report.charts import (
    INK,
    PALETTE,
    Axis,
    Band,
    Chart,
    Image,
    Mark,
    Panel,
    Series,
    Style,
    in_rows,
    span,
    with_unit,
)
from inverse_fem.report.complex_unknowns import real_parts, with_units_of_parts
from inverse_fem.report.field_files import as_field
from inverse_fem.report.legend import Legend, quantity_in
from inverse_fem.report.shape import is_on_a_boundary

_MOST_SENSOR_MARKS = 300
"""More sensors than this would hide a map, and are not marked."""

_LINE_STYLES: tuple[Style, ...] = ("line", "dashed", "dashed")
"""The labelled curves of a panel take these styles in turn."""

_POINT_STYLES: tuple[Style, ...] = ("dots", "rings", "rings")
"""The labelled values of a number take these styles in turn."""

_MOST_NAMED = 12
"""Up to this many numbers of one unknown get their names on the axis."""

_WIDE_RANGE = 50
"""Positive values that differ by more than this factor get a logarithmic scale."""


def unknowns_chart(
    space: Space,
    vectors: Mapping[str, Vector],
    legend: Legend,
    sensors: Vector | None = None,
    limits: Sequence[Vector] = (),
    are_deviations: bool = False,
    lone_numbers: bool = True,
    displacement: Any = None,
) -> Chart:
    """Return a chart of each unknown, with its several values on a common scale. Collective.

    Args:
        space: The parameter space.
        vectors: The values to show, by labels such as "reconstruction" and "truth".
        legend: The units of the unknowns and of the axes.
        sensors: Places to mark on the first map of a plane.
        limits: The lower and the upper end of an interval around the first of the ``vectors``.
        are_deviations: Whether the vectors are differences, which a unit's offset leaves alone.
        lone_numbers: Whether an unknown that is one number gets a panel.
        displacement: How far a geometry moves the mesh. Maps of fields then show the moved body.
    """
    maps: Chart = []
    others: list[Panel] = []
    labels = list(vectors)
    split_vectors = [real_parts(space, x) for x in (*vectors.values(), *limits)]
    legend = with_units_of_parts(legend)
    for parts in zip(*split_vectors, strict=True):
        name, part, _ = parts[0]
        measure = legend.measure(name)
        as_shown = measure.difference if are_deviations else measure.value
        pieces = [as_shown(piece) for _, _, piece in parts]
        if hasattr(part, "knots"):
            others.append(_curve(name, part, pieces, labels, legend))
            continue

        is_field = part.samples_a_function and hasattr(part, "function_space")
        if not is_field and (lone_numbers or part.dimension > 1):
            title = with_unit(name, measure.shown)
            others.append(_entries(title, part, pieces, labels))
        if is_field or hasattr(part, "regions"):
            maps += _field(name, part, pieces, labels, legend, sensors, displacement)
    return maps + in_rows(others, 3 if len(others) > 2 else 2)


def _lines(where: Vector, curves: list[Vector], labels: list[str]) -> list[Mark]:
    """Return a line for each labelled curve. Two further curves are the ends of a band."""
    marks: list[Mark] = []
    if len(curves) > len(labels):
        marks.append(Band(where, curves[-2], curves[-1], label="95% interval"))
    for label, curve, style, colour in zip(labels, curves, _LINE_STYLES, PALETTE, strict=False):
        marks.append(Series(where, curve, style, colour, label))
    return marks


def _curve(name: str, space: Any, pieces: list[Vector], labels: list[str], legend: Legend) -> Panel:
    """Return the panel of an unknown curve."""
    curves = [space.present(piece).values for piece in pieces]
    argument = legend.arguments.get(name, "knot")
    if argument == "time":
        along, places = legend.time_axis(space.knots)
    else:
        along = Axis(quantity_in(legend.units.get("value"), argument))
        places = space.knots
    marks = _lines(places, curves, labels)
    if not space.samples_a_function:
        marks.append(Series(places, curves[0], "dots"))
    return Panel(name, along, Axis(with_unit(name, legend.measure(name).shown)), marks)


def _entries(title: str, space: Space, pieces: list[Vector], labels: list[str]) -> Panel:
    """Return the panel of an unknown's numbers: named dots if they are few, or else lines."""
    numbers = Numbers(space)
    values = [numbers.gather(piece) for piece in pieces]
    if len(numbers) > _MOST_NAMED:
        places = np.arange(1.0, len(numbers) + 1)
        return Panel(title, Axis("entry", whole=True), Axis(title), _lines(places, values, labels))

    places = np.arange(len(numbers), dtype=float)
    marks: list[Mark] = []
    limits = values[len(labels) :]
    heading = title
    if np.isinf(limits).any():
        sides = np.array(["lower", "upper"])[np.isinf(limits).any(axis=1)]
        heading += f": no {' or '.join(sides)} limit"
        limits = [np.where(np.isinf(limit), values[0], limit) for limit in limits]
        values = [*values[: len(labels)], *limits]
    if limits:
        gaps = np.full(len(places), np.nan)  # they break the line into a bar for each number
        bars = np.column_stack([*limits, gaps]).ravel()
        marks.append(Series(places.repeat(3), bars))
    for index, (label, style) in enumerate(zip(labels, _POINT_STYLES, strict=False)):
        side_by_side = places + 0.15 * index
        marks.append(Series(side_by_side, values[index], style, PALETTE[index], label))
    names = [name.removeprefix("parameter").strip("[]") for name in numbers.names]
    along = Axis(names=names, limits=(-0.5, len(names) - 0.35))
    return Panel(heading, along, Axis(title, logarithmic=_is_wide(*values)), marks, height=180)


def _field(
    name: str,
    part: Space,
    pieces: list[Vector],
    labels: list[str],
    legend: Legend,
    sensors: Vector | None,
    displacement: Any,
) -> Chart:
    """Return a row of panels for each view of a field. Collective."""
    from inverse_fem.fem.places import moved_by
    from inverse_fem.report.field_samples import pictures

    is_moved = displacement is not None and not is_on_a_boundary(part)
    mesh = displacement.function_space.mesh if is_moved else None
    fields = [as_field(part, piece, mesh) for piece in pieces]
    field_space, _ = fields[0]
    with moved_by(displacement if is_moved else None):
        views = pictures(field_space, [values for _, values in fields])
    length = legend.units.get("length")
    quantity = with_unit(name, legend.measure(name).shown)
    rows: Chart = []
    for view, where, shown in views:
        caption = (name + view).removeprefix("parameter").lstrip("_, ")
        if np.ndim(shown[0]) == 1:
            along = Axis(with_unit(view[-1], length) if "along" in view else "angle (degrees)")
            rows.append([Panel(caption, along, Axis(quantity), _lines(where, shown, labels))])
            continue

        shown = shown[: len(labels)]
        logarithmic = part.logarithmic and _is_wide(*shown)
        colours = Axis(quantity, logarithmic=logarithmic, limits=span(*shown))
        x = Axis(with_unit(where.axes[0], length))
        y = Axis(with_unit(where.axes[1], length))
        titles = [f"{caption}: {label}" if caption else label for label in labels]
        row = [
            Panel(title, x, y, [Image(image, where.box)], colours, height=300)
            for title, image in zip(titles, shown, strict=True)
        ]
        if sensors is not None and len(sensors) <= _MOST_SENSOR_MARKS:
            near = _near_the_map(sensors, where.box)
            row[0].marks.append(Series(near[:, 0], near[:, 1], "rings", INK))
        rows.append(row)
    return rows


def _near_the_map(sensors: Vector, box: Sequence[float]) -> Vector:
    """Return the sensors within a map's size of its middle. Any farther off would shrink it."""
    ends = np.reshape(box, (2, 2))
    is_near = np.abs(sensors - ends.mean(axis=1)) <= np.ptp(ends, axis=1)
    return np.asarray(sensors[is_near.all(axis=1)])


def _is_wide(*arrays: Vector) -> bool:
    low, high = span(*arrays)
    return low > 0 and high > _WIDE_RANGE * low
