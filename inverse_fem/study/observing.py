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
from inverse_fem.fem.domains.points import OutsideMeshError, are_inside, extent, locate_points
from inverse_fem.fem.domains.tagged import Region, TaggedMesh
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
from inverse_fem.io.tables.readings.plane import lay_flat
from inverse_fem.io.tables.readings.sensors import Sensors
from inverse_fem.models.terms import Arguments, Body
from inverse_fem.study.data.selection import skips_outside
from inverse_fem.study.setup import Setup, for_each_axis, numbers, origin, whole_numbers

MAX_SENSORS = 100_000
"""A problem may have this many sensors."""


@dataclass(frozen=True)
class Quantities:
    """What a kind of model lets its sensors measure.

    Attributes:
        body: The body, which weighs integrals over regions.
        parse: The function that makes a term of a formula and of its place in the file.
        states: The names of the states, if they have any.
        unknown_place: The function that returns the terms of the position under a table's key,
            or None if no unknown has a part in it.
    """

    body: Body
    parse: Callable[[Any, str], Any]
    states: Sequence[str] = ()
    unknown_place: Callable[[Settings, str], Any] = lambda table, key: None

    def require_one_state(self, source: str) -> None:
        """Refuse a reading of "the state" where there are several."""
        if len(self.states) > 1:
            choices = " or ".join(f'"{name}"' for name in self.states)
            raise InputError(f"{source} must name the state that is read: quantity = {choices}")

    def expression(self, text: Any, source: str) -> Callable[..., Any]:
        """Return a formula as the function that an observation takes."""
        term = self.parse(text, source)
        return lambda u, m, t, experiment, frequency: self.body.evaluate(
            term, Arguments(t, u, m, experiment, frequency), "quantity"
        )


def observation(
    setup: Setup, domain: TaggedMesh, bcs: Any = (), quantities: Quantities | None = None
) -> Observe:
    """Return what is measured: by default at the sensors that the data names, or everywhere."""
    if setup.observe is not None:
        return setup.observe
    table = setup.settings.table("observe")
    listed = setup.settings.table("sensors")
    readings = setup.readings
    is_elastic = setup.settings.table("model").text("kind", "").lower() == "elasticity"
    if readings is not None and is_elastic and domain.mesh.geometry.dim == 2:
        lay_flat(readings)
    path = table.path("sensors", None)
    grid = whole_numbers(table, "grid", None)
    has_sensors = path or grid or listed.keys() or (readings is not None and readings.has_positions)
    kind = table.choice("kind", default="sensors" if has_sensors else "field")
    component = table.integer("component", None)
    tolerance = table.number("tolerance")
    if kind in ("field", "boundary"):
        return _field_observation(setup, domain, kind, component, bcs, quantities)
    if table.value("region", None) is not None:
        raise table.error("region", "needs observe.kind = 'field' or 'boundary'")

    quantity = table.value("quantity", None)
    riding = table.boolean("riding", None)
    if listed.keys() and not path:
        sensors = listed_sensors(setup, listed, domain, quantities)
        return _by_kind(sensors, domain, tolerance, quantities)
    placed = _placed(setup, domain, kind, grid, tolerance)
    if placed.quantities is None:
        expression = _expression(quantities, quantity, origin(table, "quantity"))
        return PointSensors(placed.points, component, tolerance, expression, riding)
    setup.legend.quantities = placed.quantities
    sensors = [
        Sensor(str(placed.path), text, point, component=component, riding=riding)
        for point, text in zip(placed.points, placed.quantities, strict=True)
    ]
    return _by_kind(sensors, domain, tolerance, quantities)


def _field_observation(
    setup: Setup,
    domain: TaggedMesh,
    kind: str,
    component: int | None,
    bcs: Any,
    quantities: Quantities | None,
) -> Observation:
    """Return the observation of the state in a region of cells or of the boundary."""
    table = setup.settings.table("observe")
    quantity = table.value("quantity", None)
    states = () if quantities is None else quantities.states
    if quantity in states:
        if component is not None:
            raise table.error("component", "and observe.quantity are both set; give one")
        component = states.index(quantity) if len(states) > 1 else None
    elif quantity is not None:
        raise table.error("quantity", "needs sensors; a field is that of the state itself")
    elif quantities is not None and component is None:
        quantities.require_one_state(origin(table, "quantity"))
    region = table.value("region", None)
    riding = table.boolean("riding", False)
    if kind == "boundary":
        part = domain.ds(domain.tag(region or "all", domain.dim - 1))
        return Boundary(part, component, riding=riding)
    setup.observed_by_default = "kind" not in table
    measure = None if region is None else domain.dx(domain.tag(region, domain.dim))
    return WholeField(component, measure, bcs, riding=riding)


@dataclass(frozen=True)
class Sensor:
    """A sensor, which may measure another quantity than the others do.

    Attributes:
        source: Where it is stated, for messages.
        quantity: The formula that it reads, or None for the state.
        point: Its position, unless it reads a region. One that is unknown is a list of terms.
        over: The region whose mean it reads.
        total: Whether it reads the total over that region, and not the mean.
        component: The component of the state that it reads, unless it has a quantity.
        riding: Whether it moves with the mesh, if that is stated.
    """

    source: str
    quantity: Any
    point: Vector | list[Any] | None = None
    over: Region | None = None
    total: bool = False
    component: int | None = None
    riding: bool | None = None


def listed_sensors(
    setup: Setup, listed: Settings, domain: TaggedMesh, quantities: Quantities | None = None
) -> list[Sensor]:
    """Return the sensors of the table ``[sensors]``, and put them in the legend."""
    if len(listed.keys()) > MAX_SENSORS:
        raise listed.error("", f"has more than the limit of {MAX_SENSORS:,} sensors")
    sensors = [read_sensor(listed, name, domain, quantities) for name in listed]
    setup.legend.sensors = listed.keys()
    setup.legend.quantities = [str(sensor.quantity or "") for sensor in sensors]
    return sensors


def read_sensor(
    listed: Settings, name: str, domain: TaggedMesh, quantities: Quantities | None = None
) -> Sensor:
    """Return one entry of a table of sensors. ``[observe]`` has the default for what it reads."""
    source = origin(listed, name)
    quantity = listed.top.value("observe.quantity", None)
    component = listed.top.integer("observe.component", None)
    riding = listed.top.boolean("observe.riding", None)
    if not isinstance(listed.value(name), dict):
        point = _position(listed, name, domain, quantities)
        return Sensor(source, quantity, point, component=component, riding=riding)
    table = listed.table(name)
    quantity = table.value("quantity", quantity)
    if "over" in table:
        return Sensor(
            source, quantity, None, table.value("over"), table.boolean("total"), component
        )
    point = _position(table, "at", domain, quantities)
    riding = table.boolean("riding", riding)
    return Sensor(source, quantity, point, component=component, riding=riding)


def _position(
    table: Settings, key: str, domain: TaggedMesh, quantities: Quantities | None
) -> Vector | list[Any]:
    terms = None if quantities is None else quantities.unknown_place(table, key)
    point = terms or np.array(numbers(table, key, like="length"), dtype=float)
    if len(point) != domain.mesh.geometry.dim:
        raise table.error(key, f"needs {domain.mesh.geometry.dim} coordinate(s)")
    return point


def observation_of(
    sensors: Sequence[Sensor], domain: TaggedMesh, quantities: Quantities | None, tolerance: float
) -> Observation:
    """Return the observation by sensors that measure one quantity in one way. Collective."""
    first = sensors[0]
    expression = _expression(quantities, first.quantity, first.source)
    component = first.component if expression is None else None
    body = Body(domain) if quantities is None else quantities.body
    if first.point is not None:
        riding = [sensor.riding for sensor in sensors]
        return PointSensors(
            _places(sensors, body, tolerance), component, tolerance, expression, riding
        )

    measures = [_measure(domain, sensor) for sensor in sensors]

    def forms(u: Any, m: Any, t: Any, experiment: Any, frequency: Any) -> list[ufl.Form]:
        at = Arguments(t, u, m, experiment, frequency)
        quantity = u if expression is None else expression(u, m, t, experiment, frequency)
        if component is not None:
            quantity = _component_of(u, component, first.source)
        value = body.weight(at) * quantity
        if value.ufl_shape:
            raise InputError(f"{first.source} is over a region, and needs a scalar quantity")
        if first.total:
            return [value * measure for measure in measures]
        return [value / body.size(measure, at) * measure for measure in measures]

    return Integrals(forms)


def _places(sensors: Sequence[Sensor], body: Body, tolerance: float) -> Any:
    """Return the sensors' points, as a function of m if some are unknown. Collective."""
    known = [sensor for sensor in sensors if isinstance(sensor.point, np.ndarray)]
    points = np.array([sensor.point for sensor in known]).reshape(-1, body.mesh.geometry.dim)
    try:
        locate_points(body.mesh, points, tolerance)
    except OutsideMeshError as error:
        raise InputError(f"{known[error.index].source} {error.complaint}") from None
    if len(known) == len(sensors):
        return points

    def places(m: Any, t: Any, experiment: Any) -> list[list[Any]]:
        at = Arguments(t, None, m, experiment)
        rows: list[Any] = [sensor.point for sensor in sensors]
        return [[body.call(term, at, "sensor's position") for term in row] for row in rows]

    return places


def _component_of(state: Any, component: int, source: str) -> Any:
    parts = ufl.split(state)
    if not 0 <= component < len(parts):
        raise InputError(f"{source}: observe.component must be from 0 to {len(parts) - 1}")
    return parts[component]


def _measure(domain: TaggedMesh, sensor: Sensor) -> ufl.Measure:
    """Return the measure of the sensor's region: of cells, or else of the boundary."""
    assert sensor.over is not None
    with suppress(InputError):
        return domain.dx(domain.tag(sensor.over, domain.dim))
    try:
        return domain.ds(domain.tag(sensor.over, domain.dim - 1))
    except InputError as error:
        raise InputError(
            f"{sensor.source}: no region of cells has that name, and {error}"
        ) from None


def _expression(quantities: Quantities | None, text: Any, source: str) -> Any:
    has_named_states = quantities is not None and bool(quantities.states)
    if quantities is not None and text is None:
        quantities.require_one_state(source)
    if text is None or (text == "u" and not has_named_states):
        return None
    if quantities is None:
        raise InputError(f"{source}: this kind of model has no quantities but its state")
    return quantities.expression(text, source)


def _by_kind(
    sensors: list[Sensor], domain: TaggedMesh, tolerance: float, quantities: Quantities | None
) -> Observe:
    """Return one observation for each quantity, so that each can have a noise level of its own."""
    kinds: dict[tuple[str, bool, bool], list[int]] = {}
    for index, sensor in enumerate(sensors):
        kind = (str(sensor.quantity or "u"), sensor.point is None, sensor.total)
        kinds.setdefault(kind, []).append(index)

    observations: dict[str, Observation] = {}
    for number, ((text, _, _), members) in enumerate(kinds.items(), start=1):
        name = f"kind_{number}_" + re.sub(r"\W", "_", text, flags=re.ASCII)
        alike = [sensors[index] for index in members]
        unnumbered = observation_of(alike, domain, quantities, tolerance)
        observations[name] = _Numbered(unnumbered, np.array(members) + 1)
    return observations if len(observations) > 1 else observations.popitem()[1]


@dataclass(frozen=True, eq=False)
class _Numbered(Observation):
    """An observation whose labels give each sensor its number among all of the problem's."""

    inner: Observation
    numbers: Vector

    @property
    def by_experiment(self) -> bool:
        return self.inner.by_experiment

    @property
    def sensors(self) -> PointSensors | None:
        return self.inner.sensors

    def bind(self, symbols: Symbols) -> Observer:
        observer = self.inner.bind(symbols)
        observer.numbers = self.numbers.repeat(observer.space.size // len(self.numbers))
        return observer


def _placed(
    setup: Setup, domain: TaggedMesh, kind: str, grid: list[int], tolerance: float
) -> Sensors:
    """Return the sensors of a file, of the readings' rows, of the mesh's nodes, or of a grid."""
    table = setup.settings.table("observe")
    readings = setup.readings
    mesh = domain.mesh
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
        with_x_fastest = np.unique(nodes[:, ::-1], axis=0)[:, ::-1]
        sensors = _unnamed(with_x_fastest)
    elif grid:
        points = grid_points(table, "grid", grid, *extent(mesh))
        if skips_outside(setup):
            points = points[are_inside(mesh, points, tolerance)]
        sensors = _unnamed(points)
    else:
        raise table.error("kind", "is 'sensors', which needs observe.sensors or observe.grid")
    if readings is not None:
        readings.place(sensors)
    return sensors


def _unnamed(points: Vector) -> Sensors:
    return Sensors(Path("[observe]"), points, np.zeros(0, np.int64))


def _inside(sensors: Sensors, domain: TaggedMesh, tolerance: float) -> Vector:
    """Return the sensors' positions, and refuse any that the mesh does not hold."""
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
    """Return evenly spaced points strictly inside a box, with x running fastest."""
    counts = for_each_axis(table, key, counts, len(low))
    if np.prod(counts, dtype=float) > MAX_SENSORS:
        raise table.error(key, f"makes more than the limit of {MAX_SENSORS:,} sensors")
    axes = [
        np.linspace(first, last, count + 2)[1:-1]
        for first, last, count in zip(low, high, counts, strict=True)
    ]
    return np.array(list(itertools.product(*axes[::-1])))[:, ::-1]
