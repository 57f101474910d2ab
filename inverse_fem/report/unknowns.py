"""The chart of a parameter: maps of fields, lines of curves, and dots of numbers."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from inverse_fem.core.numbers import Numbers
from inverse_fem.core.spaces import Space, Vector, named_parts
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
    in_rows,
    span,
    with_unit,
)
from inverse_fem.report.field_files import as_field
from inverse_fem.report.legend import Legend

_MOST_SENSOR_MARKS = 300
_MOST_NAMED = 12
"""Up to so many numbers of one unknown get their names on the axis."""

_WIDE_RANGE = 50
"""Positive values that differ by more than this factor get a logarithmic scale."""


def unknowns_chart(
    space: Space,
    vectors: Mapping[str, Vector],
    legend: Legend,
    sensors: Vector | None = None,
    limits: Sequence[Vector] = (),
) -> Chart:
    """Each unknown, with the named values on a common scale. Collective.

    Args:
        sensors: Places to mark on the first map of a plane.
        limits: The lower and the upper end of an interval around the first values.
    """
    maps: Chart = []
    others: list[Panel] = []
    for parts in zip(*(named_parts(space, x) for x in (*vectors.values(), *limits)), strict=True):
        name, part, _ = parts[0]
        pieces = [piece for _, _, piece in parts]
        title = with_unit(name, legend.units.get(name))
        if hasattr(part, "knots"):
            others.append(_curve(name, part, pieces, list(vectors), legend))
            continue
        if not part.samples_a_function or not hasattr(part, "function_space"):
            others.append(_entries(title, part, pieces, list(vectors)))
        if hasattr(part, "regions") or (
            part.samples_a_function and hasattr(part, "function_space")
        ):
            maps += _field(name, part, pieces, list(vectors), legend, sensors)
    return maps + in_rows(others, 3 if len(others) > 2 else 2)


def _lines(where: Vector, curves: list[Vector], labels: list[str]) -> list[Mark]:
    """The curves beyond the labelled ones are the ends of an interval."""
    marks: list[Mark] = []
    if curves[len(labels) :]:
        marks.append(Band(where, curves[-2], curves[-1], label="95% interval"))
    styles: list[Any] = ["line", "dashed", "dashed"]
    for label, curve, style, colour in zip(labels, curves, styles, PALETTE, strict=False):
        marks.append(Series(where, curve, style, colour, label))
    return marks


def _curve(name: str, space: Any, pieces: list[Vector], labels: list[str], legend: Legend) -> Panel:
    curves = [space.present(piece).values for piece in pieces]
    argument = legend.arguments.get(name, "knot")
    unit = legend.units.get("time" if argument == "time" else "value")
    marks = _lines(space.knots, curves, labels)
    marks += [] if space.samples_a_function else [Series(space.knots, curves[0], "dots")]
    return Panel(name, Axis(with_unit(argument, unit)), Axis(legend.units.get(name, "")), marks)


def _entries(title: str, space: Space, pieces: list[Vector], labels: list[str]) -> Panel:
    numbers = Numbers(space)
    values = [numbers.gather(piece) for piece in pieces]
    if len(numbers) > _MOST_NAMED:
        places = np.arange(1.0, len(numbers) + 1)
        return Panel(title, Axis("entry", whole=True), Axis(), _lines(places, values, labels))

    places, marks = np.arange(len(numbers), dtype=float), list[Mark]()
    if ends := values[len(labels) :]:
        gaps = np.full(len(places), np.nan)
        marks.append(Series(places.repeat(3), np.column_stack([*ends, gaps]).ravel()))
    styles: list[Any] = ["dots", "rings", "rings"]
    for index, (label, each, style) in enumerate(zip(labels, values, styles, strict=False)):
        marks.append(Series(places + 0.15 * index, each, style, PALETTE[index], label))
    names = [name.removeprefix("parameter").strip("[]") for name in numbers.names]
    along = Axis(names=names, limits=(-0.5, len(names) - 0.35))
    return Panel(title, along, Axis(logarithmic=_is_wide(*values)), marks, height=180)


def _field(
    name: str, part: Any, pieces: list[Vector], labels: list[str], legend: Legend, sensors: Any
) -> Chart:
    from inverse_fem.report.field_samples import pictures

    fields = [as_field(part, piece) for piece in pieces]
    length, unit = legend.units.get("length"), legend.units.get(name, "")
    rows: Chart = []
    for view, where, shown in pictures(fields[0][0], [values for _, values in fields]):
        caption = (name + view).removeprefix("parameter").removeprefix(", ")
        if np.ndim(shown[0]) == 1:
            along = Axis(length or "") if "along" in view else Axis()
            rows.append([Panel(caption, along, Axis(unit), _lines(where, shown, labels))])
            continue

        shown = shown[: len(labels)]
        colours = Axis(unit, part.logarithmic and _is_wide(*shown), span(*shown))
        x, y = (Axis(with_unit(axis, length)) for axis in where.axes)
        titles = [f"{caption}: {label}" if caption else label for label in labels]
        row = [
            Panel(title, x, y, [Image(image, where.box)], colours, 300)
            for title, image in zip(titles, shown, strict=True)
        ]
        if sensors is not None and len(sensors) <= _MOST_SENSOR_MARKS:
            row[0].marks.append(Series(sensors[:, 0], sensors[:, 1], "rings", INK))
        rows.append(row)
    return rows


def _is_wide(*arrays: Vector) -> bool:
    low, high = span(*arrays)
    return low > 0 and high > _WIDE_RANGE * low
