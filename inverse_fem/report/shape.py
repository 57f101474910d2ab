"""The shape that a model's geometry gives its mesh: as a chart, and its profiles as a table."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from inverse_fem.core.errors import SolveError
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.spaces import Vector, named_parts
from inverse_fem.report.charts import (
    GREY,
    INK,
    PALETTE,
    Axis,
    Chart,
    Image,
    Panel,
    Series,
    span,
    with_unit,
)
from inverse_fem.report.legend import Legend

_MARGIN = 0.02
"""A map leaves this share of its longer side free around the body."""

_ROUNDING = 1e-14
"""A coordinate below this share of the largest is written as 0."""

_MOST_SENSOR_MARKS = 300
"""More sensors than this would hide the shape, and are not marked."""


def displacements(model: ForwardModel, values: Mapping[str, Vector]) -> dict[str, Any]:
    """Return how far each of some named parameters moves the mesh, if it does. Collective.

    ``values`` are physical ones. A parameter that folds the mesh, as a truth may, is left out.
    """
    moves = {}
    if _has_a_geometry(model):
        for name, vector in values.items():
            parameter = model.parameter_space.from_values(vector)
            with suppress(SolveError):
                moves[name] = model.displacement(parameter)  # type: ignore[attr-defined]
    return moves


def profile_names(model: ForwardModel) -> list[str]:
    """List the unknowns that are fields on a boundary, if the model has a geometry."""
    if not _has_a_geometry(model):
        return []
    parts = named_parts(model.parameter_space, model.initial)
    return [name for name, part, _ in parts if is_on_a_boundary(part)]


def _has_a_geometry(model: ForwardModel) -> bool:
    return hasattr(model, "displacement") and getattr(model, "geometry", None) is not None


def is_on_a_boundary(space: Any) -> bool:
    """Return whether an unknown is a field on a part of the boundary."""
    return hasattr(space, "measure") and space.measure.integral_type() != "cell"


def profile_columns(
    model: ForwardModel, vectors: Mapping[str, Vector], displacement: Any
) -> dict[str, Any]:
    """Return a table with a row for each point of each profile, on every rank. Collective.

    Args:
        model: The model.
        vectors: Physical values of its parameter, by the prefix of their column's name.
        displacement: How far the fit moves the mesh.
    """
    from inverse_fem.fem.pointwise import Points
    from inverse_fem.fem.solvers.matrices import owned

    tables = []
    names = profile_names(model)
    by_vector = [named_parts(model.parameter_space, vector) for vector in vectors.values()]
    for parts in zip(*by_vector, strict=True):
        name, space, _ = parts[0]
        if name not in names:
            continue
        profile: Any = space
        points = np.concatenate(space.comm.allgather(profile.points))
        points[np.abs(points) < _ROUNDING * np.abs(points).max()] = 0.0
        reading = Points(profile.mesh, points, _MARGIN).values(displacement.function_space)
        moved = points + (reading @ owned(displacement)).reshape(points.shape)
        moved[np.abs(moved) < _ROUNDING * np.abs(moved).max()] = 0.0

        table = {"name": np.full(len(points), name)}
        table |= dict(zip("xyz", points.T, strict=False))
        table |= dict(zip(("moved_x", "moved_y", "moved_z"), moved.T, strict=False))
        for prefix, (_, _, values) in zip(vectors, parts, strict=True):
            table[f"{prefix}value"] = np.concatenate(space.comm.allgather(values))
        order = np.lexsort(points.T[::-1])
        tables.append({heading: column[order] for heading, column in table.items()})
    return {heading: np.concatenate([table[heading] for table in tables]) for heading in tables[0]}


def shape_chart(
    model: ForwardModel, moves: Mapping[str, Any], legend: Legend, sensors: Vector | None
) -> Chart:
    """Return maps of the moved body, coloured by how far it has moved. Collective.

    A plane body has the outlines of the given mesh and of each shape. A solid one is cut twice
    through the node that the first of the ``moves`` takes farthest.
    """
    if not moves or next(iter(moves.values())).function_space.mesh.topology.dim == 1:
        return []
    farthest = _farthest_node(next(iter(moves.values())))
    views = [_views(displacement, farthest) for displacement in moves.values()]
    length = legend.units.get("length")
    rows: Chart = []
    for alike in zip(*views, strict=True):
        limits = span(*(image for _, _, (image,) in alike))
        colours = Axis(with_unit("moved by", length), limits=limits)
        row = []
        for label, (cut, plane, (image,)) in zip(moves, alike, strict=True):
            x, y = (Axis(with_unit(axis, length)) for axis in plane.axes)
            marks = [Image(image, plane.box)]
            row.append(Panel(f"shape{cut}: {label}", x, y, list(marks), colours, height=300))
        rows.append(row)
    if len(farthest) == 3:
        return rows
    return [[_with_outlines(rows[0][0], model, moves, sensors)]]


def _farthest_node(displacement: Any) -> Vector:
    """Return the middle of the way that the node with the largest displacement goes."""
    space = displacement.function_space
    moves = displacement.x.array.reshape(-1, space.dofmap.bs)
    middles = space.tabulate_dof_coordinates()[:, : space.dofmap.bs] + moves / 2
    distances = np.linalg.norm(moves, axis=1)
    local = (distances.max(), middles[distances.argmax()].tolist()) if len(moves) else (-1.0, [])
    return np.array(max(space.mesh.comm.allgather(local))[1])


def _views(displacement: Any, through: Vector) -> list[Any]:
    """Return images of the displacement's length on the moved mesh."""
    from dolfinx import fem

    from inverse_fem.fem.places import moved_by
    from inverse_fem.fem.spaces import FieldSpace
    from inverse_fem.report.field_samples import pictures

    vectors = displacement.function_space
    scalars = fem.functionspace(vectors.mesh, ("Lagrange", vectors.ufl_element().degree))
    distances = np.zeros(len(displacement.x.array) // vectors.dofmap.bs)
    moves = displacement.x.array.reshape(len(distances), vectors.dofmap.bs)
    distances[scalars.dofmap.list] = np.linalg.norm(moves, axis=1)[vectors.dofmap.list]
    space = FieldSpace(scalars)
    with moved_by(displacement):
        return pictures(space, [distances[: space.size]], through)


def _with_outlines(
    panel: Panel, model: Any, moves: Mapping[str, Any], sensors: Vector | None
) -> Panel:
    """Return a map of a plane body with the surfaces of the given mesh and of each shape."""
    from inverse_fem.fem.geometry.boundaries import surfaces_of
    from inverse_fem.fem.places import moved_by

    space = next(iter(moves.values())).function_space

    def outline() -> tuple[Vector, Vector]:
        ends = surfaces_of(model.geometry, space)[:, :2]
        x, y = np.pad(ends, [(0, 0), (0, 1), (0, 0)], constant_values=np.nan).reshape(-1, 2).T
        return x, y

    lines = [Series(*outline(), "line", GREY, "the given mesh")]
    for (label, displacement), colour in zip(moves.items(), PALETTE, strict=False):
        with moved_by(displacement):
            lines.append(Series(*outline(), "line", colour, label))
    # The first shape is drawn last, since all of them share the boundaries that stay.
    marks = [*panel.marks, lines[0], *lines[:0:-1]]
    if sensors is not None and len(sensors) <= _MOST_SENSOR_MARKS:
        marks.append(Series(sensors[:, 0], sensors[:, 1], "rings", INK))

    low, high = np.transpose([span(*(line.x for line in lines)), span(*(line.y for line in lines))])
    margin = _MARGIN * (high - low).max()
    x = Axis(panel.x.label, limits=(low[0] - margin, high[0] + margin))
    y = Axis(panel.y.label, limits=(low[1] - margin, high[1] + margin))
    return Panel("the shape", x, y, marks, panel.colours, height=300, exaggeration=1.0)
