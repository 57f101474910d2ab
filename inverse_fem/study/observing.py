"""The tables ``[observe]`` and ``[sensors]``: what is measured, and where."""

import itertools
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import ufl

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.domains.points import OutsideMeshError, extent, locate_points
from inverse_fem.fem.domains.tagged import TaggedMesh
from inverse_fem.fem.observations import (
    Boundary,
    Integrals,
    Observation,
    PointSensors,
    Symbols,
    WholeField,
)
from inverse_fem.fem.observations.observers import Observer
from inverse_fem.fem.specification import Observe
from inverse_fem.io.settings import Settings
from inverse_fem.io.tables.readings.sensors import Sensors
from inverse_fem.models.terms import Arguments, Body
from inverse_fem.study.setup import Setup, numbers, origin, whole_numbers

MAX_SENSORS = 100_000


@dataclass(frozen=True)
class Quantities:
    """What a kind of model lets its sensors measure.

    Attributes:
        parse: From a formula and where it stands, to a term.
    """

    body: Body
    parse: Callable[[Any, str], Any]

    def expression(self, text: Any, source: str) -> Callable[..., Any]:
        """A formula as the function that an observation takes."""
        term = self.parse(text, source)
        return lambda u, m, t, experiment: self.body.evaluate(
            term, Arguments(t, u, m, experiment), "quantity"
        )


def observation(
    setup: Setup, domain: TaggedMesh, bcs: Any = (), quantities: Quantities | None = None
) -> Observe:
    """What is measured. By default: at the sensors that the data names, or else everywhere."""
    if setup.observe is not None:
        return setup.observe
    table, readings = setup.settings.table("observe"), setup.readings
    path, grid = table.path("sensors", None), whole_numbers(table, "grid", None)
    listed = setup.settings.table("sensors")
    located = readings is not None and readings.has_positions
    default = "sensors" if path or grid or located or listed.keys() else "field"
    kind = table.choice("kind", ("field", "boundary", "sensors", "nodes"), default)
    component, tolerance = table.integer("component", None), table.number("tolerance", 1e-4)
    region, quantity = table.value("region", None), table.value("quantity", None)
    if kind in ("field", "boundary") and quantity is not None:
        raise table.error("quantity", "needs sensors; a field is that of the state itself")
    if kind == "field":
        setup.observed_by_default = "kind" not in table
        measure = None if region is None else domain.dx(domain.tag(region, domain.dim))
        return WholeField(component, measure, bcs)
    if kind == "boundary":
        return Boundary(domain.ds(domain.tag(region or "all", domain.dim - 1)), component)
    if region is not None:
        raise table.error("region", "needs observe.kind = 'field' or 'boundary'")

    if listed.keys() and not path:
        return _by_kind(listed_sensors(setup, listed, domain), domain, table, quantities)
    sensors = _placed(setup, domain, kind, grid, tolerance)
    if sensors.quantities is None:
        expression = _expression(quantities, quantity, origin(table, "quantity"))
        return PointSensors(sensors.points, component, tolerance, expression)
    setup.legend.quantities = sensors.quantities
    each = zip(sensors.points, sensors.quantities, strict=True)
    own = [Sensor(str(sensors.path), text, point) for point, text in each]
    return _by_kind(own, domain, table, quantities)


@dataclass(frozen=True)
class Sensor:
    """One of several that may differ in what they measure.

    Attributes:
        source: Where it is stated, for messages.
        over: The region whose mean it reads, or whose ``total``, if it has no ``point``.
    """

    source: str
    quantity: Any
    point: Vector | None = None
    over: Any = None
    total: bool = False


def listed_sensors(setup: Setup, listed: Settings, domain: TaggedMesh) -> list[Sensor]:
    """Those of ``[sensors]``. A bare value is a position."""
    if len(listed.keys()) > MAX_SENSORS:
        raise listed.error("", f"has more than the limit of {MAX_SENSORS:,} sensors")
    shared = setup.settings.table("observe").value("quantity", None)
    sensors = [read_sensor(listed, name, domain, shared) for name in listed.keys()]  # noqa: SIM118
    setup.legend.sensors = listed.keys()
    setup.legend.quantities = [str(sensor.quantity or "") for sensor in sensors]
    return sensors


def read_sensor(listed: Settings, name: str, domain: TaggedMesh, quantity: Any = None) -> Sensor:
    """One entry of a table of sensors. ``quantity`` is the default."""
    table, key = (
        (listed.table(name), "at") if isinstance(listed.value(name), dict) else (listed, name)
    )
    if key == "at":
        quantity = table.value("quantity", quantity)
        if "over" in table:
            over, total = table.value("over"), table.boolean("total", False)
            return Sensor(origin(listed, name), quantity, None, over, total)

    point = np.array(numbers(table, key, table.value(key), like="length"), dtype=float)
    if len(point) != domain.mesh.geometry.dim:
        raise table.error(key, f"needs {domain.mesh.geometry.dim} coordinate(s)")
    return Sensor(origin(listed, name), quantity, point)


def observation_of(
    sensors: Sequence[Sensor], domain: TaggedMesh, quantities: Quantities | None, tolerance: float
) -> Observation:
    """That of sensors which measure the same quantity in the same way. Collective."""
    first = sensors[0]
    expression = _expression(quantities, first.quantity, first.source)
    if first.point is not None:
        points = np.array([sensor.point for sensor in sensors])
        try:
            locate_points(domain.mesh, points, tolerance)
        except OutsideMeshError as error:
            raise InputError(f"{sensors[error.index].source} {error.complaint}") from None
        return PointSensors(points, None, tolerance, expression)

    body = Body(domain) if quantities is None else quantities.body
    measures = [_measure(domain, sensor) for sensor in sensors]

    def forms(u: Any, m: Any, t: Any, experiment: Any) -> list[ufl.Form]:
        at = Arguments(t, u, m, experiment)
        value = body.weight(at) * (u if expression is None else expression(u, m, t, experiment))
        if value.ufl_shape:
            raise InputError(f"{first.source} is over a region, and needs a scalar quantity")
        return [value / (1 if first.total else body.size(each, at)) * each for each in measures]

    return Integrals(forms)


def _measure(domain: TaggedMesh, sensor: Sensor) -> ufl.Measure:
    """That of a region of cells, or else of the boundary."""
    with suppress(InputError):
        return domain.dx(domain.tag(sensor.over, domain.dim))
    try:
        return domain.ds(domain.tag(sensor.over, domain.dim - 1))
    except InputError as error:
        raise InputError(
            f"{sensor.source}: no region of cells has that name, and {error}"
        ) from None


def _expression(quantities: Quantities | None, text: Any, source: str) -> Any:
    if text in (None, "u"):
        return None
    if quantities is None:
        raise InputError(f"{source}: this kind of model has no quantities but its state")
    return quantities.expression(text, source)


def _by_kind(
    sensors: list[Sensor], domain: TaggedMesh, table: Settings, quantities: Quantities | None
) -> Observe:
    """One observation for each quantity, so that each kind can have its own noise."""
    kinds: dict[tuple[str, bool, bool], list[int]] = {}
    for index, sensor in enumerate(sensors):
        key = (str(sensor.quantity or "u"), sensor.point is None, sensor.total)
        kinds.setdefault(key, []).append(index)

    observations: dict[str, Observation] = {}
    for (text, _, _), members in kinds.items():
        chosen, tolerance = [sensors[i] for i in members], table.number("tolerance", 1e-4)
        name = f"kind_{len(observations) + 1}_" + re.sub(r"\W", "_", text, flags=re.ASCII)
        own = observation_of(chosen, domain, quantities, tolerance)
        observations[name] = _Numbered(own, np.array(members) + 1)
    return observations if len(observations) > 1 else observations.popitem()[1]


@dataclass(frozen=True, eq=False)
class _Numbered(Observation):
    """An observation whose labels give each sensor its number among all of the problem's."""

    inner: Observation
    numbers: Vector

    @property
    def by_experiment(self) -> bool:
        return self.inner.by_experiment

    def bind(self, symbols: Symbols) -> Observer:
        observer = self.inner.bind(symbols)
        observer.numbers = self.numbers.repeat(observer.space.size // len(self.numbers))
        return observer


def _placed(
    setup: Setup, domain: TaggedMesh, kind: str, grid: list[int], tolerance: float
) -> Sensors:
    """Those of a file, of the readings' rows, of the mesh's nodes, or of a grid."""
    table, readings, mesh = setup.settings.table("observe"), setup.readings, domain.mesh
    sensors = setup.files.sensors()
    if sensors is None and readings is not None and readings.has_positions:
        sensors = readings.sensors()
    if sensors is not None:
        if len(sensors.points) > MAX_SENSORS:
            count = f"{len(sensors.points):,} sensors"
            raise InputError(f"{count} are more than the limit of {MAX_SENSORS:,}")
        sensors = replace(sensors, points=_inside(sensors, domain, tolerance))
        setup.legend.sensors = list(sensors.names or [])
        setup.legend.places = sensors.points[: len(setup.legend.sensors)]
    elif kind == "nodes":
        if mesh.geometry.index_map().size_global > MAX_SENSORS:
            raise table.error("kind", f"makes more than the limit of {MAX_SENSORS:,} sensors")
        nodes = np.concatenate(setup.comm.allgather(mesh.geometry.x[:, : mesh.geometry.dim]))
        sensors = _unnamed(np.unique(nodes[:, ::-1], axis=0)[:, ::-1])
    elif grid:
        sensors = _unnamed(grid_points(table, "grid", grid, *extent(mesh)))
    else:
        raise table.error("kind", "is 'sensors', which needs observe.sensors or observe.grid")
    if readings is not None:
        readings.place(sensors)
    return sensors


def _unnamed(points: Vector) -> Sensors:
    return Sensors(Path("[observe]"), points, np.zeros(0, np.int64))


def _inside(sensors: Sensors, domain: TaggedMesh, tolerance: float) -> Vector:
    """The positions, once it is known that the mesh holds them."""
    dimension = domain.mesh.geometry.dim
    if sensors.points.shape[1] < dimension or sensors.points[:, dimension:].any():
        wanted = ", ".join("xyz"[:dimension])
        raise InputError(
            f"{sensors.path}: a {dimension}D mesh needs the coordinates {wanted}, and no others"
        )
    points = np.ascontiguousarray(sensors.points[:, :dimension])
    try:
        locate_points(domain.mesh, points, tolerance)
    except OutsideMeshError as error:
        row = sensors.rows[error.index]
        raise InputError(f"{sensors.path}, row {row}: the sensor {error.complaint}") from None
    return points


def grid_points(table: Settings, key: str, counts: list[int], low: Vector, high: Vector) -> Vector:
    """Evenly spaced points strictly inside a box, x running fastest."""
    if len(counts) not in (1, len(low)):
        raise table.error(key, f"needs 1 or {len(low)} numbers")
    counts = counts * (len(low) // len(counts))
    if np.prod(counts, dtype=float) > MAX_SENSORS:
        raise table.error(key, f"makes more than the limit of {MAX_SENSORS:,} sensors")
    axes = [np.linspace(a, b, n + 2)[1:-1] for a, b, n in zip(low, high, counts, strict=True)]
    return np.array(list(itertools.product(*axes[::-1])))[:, ::-1]
