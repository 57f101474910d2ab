"""The table ``[observe]``: what is measured, and where."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.domains.points import OutsideMeshError, diameter, extent, locate
from inverse_fem.fem.domains.tagged import TaggedMesh
from inverse_fem.fem.observations import Boundary, Observation, PointSensors, WholeField
from inverse_fem.io.settings import Settings
from inverse_fem.study.data.sensors import Sensors
from inverse_fem.study.setup import Setup, whole_numbers

MAX_SENSORS = 100_000


def observation(setup: Setup, domain: TaggedMesh, bcs: Any = ()) -> Observation:
    """What is measured. By default: at the sensors that the data names, or else everywhere."""
    if setup.observe is not None:
        return setup.observe
    table, readings = setup.settings.table("observe"), setup.readings
    path, grid = table.path("sensors", None), whole_numbers(table, "grid", None)
    located = readings is not None and readings.has_positions
    default = "sensors" if path or grid or located else "field"
    kind = table.choice("kind", ("field", "boundary", "sensors", "nodes"), default)
    component, tolerance = table.integer("component", None), table.number("tolerance", 1e-4)
    region = table.value("region", None)
    if kind == "field":
        setup.observed_by_default = "kind" not in table
        measure = None if region is None else domain.dx(domain.tag(region, domain.dim))
        return WholeField(component, measure, bcs)
    if kind == "boundary":
        return Boundary(domain.ds(domain.tag(region or "all", domain.dim - 1)), component)
    if region is not None:
        raise table.error("region", "needs observe.kind = 'field' or 'boundary'")
    mesh, sensors = domain.mesh, setup.files.sensors()
    if sensors is None and readings is not None and located:
        sensors = readings.sensors()
    if sensors is not None:
        points = _inside(sensors, domain, tolerance)
        setup.legend.sensors = list(sensors.names or [])
    elif kind == "nodes":
        nodes = np.concatenate(setup.comm.allgather(mesh.geometry.x[:, : mesh.geometry.dim]))
        points = np.unique(nodes[:, ::-1], axis=0)[:, ::-1]
    elif grid:
        points = _grid(table, grid, *extent(mesh))
    else:
        raise table.error("kind", "is 'sensors', which needs observe.sensors or observe.grid")
    if len(points) > MAX_SENSORS:
        raise InputError(f"{len(points):,} sensors are more than the limit of {MAX_SENSORS:,}")
    if readings is not None:
        readings.place(sensors or Sensors(Path("[observe]"), points, np.zeros(0, np.int64)))
    return PointSensors(points, component, tolerance)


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
        locate(domain.mesh, points, tolerance * diameter(domain.mesh))
    except OutsideMeshError as error:
        row = sensors.rows[error.index]
        raise InputError(f"{sensors.path}, row {row}: the sensor {error.complaint}") from None
    return points


def _grid(table: Settings, counts: list[int], low: Vector, high: Vector) -> Vector:
    """Evenly spaced points strictly inside a box, x running fastest."""
    if len(counts) not in (1, len(low)):
        raise table.error("grid", f"needs 1 or {len(low)} numbers")
    counts = counts * (len(low) // len(counts))
    if np.prod(counts, dtype=float) > MAX_SENSORS:
        raise table.error("grid", f"makes more than the limit of {MAX_SENSORS:,} sensors")
    axes = [np.linspace(a, b, n + 2)[1:-1] for a, b, n in zip(low, high, counts, strict=True)]
    return np.array(list(itertools.product(*axes[::-1])))[:, ::-1]
