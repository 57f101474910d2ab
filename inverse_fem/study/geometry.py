"""The tables ``[mesh]``, ``[observe]`` and ``[time]``."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.domains.points import OutsideMeshError, diameter, extent, locate
from inverse_fem.fem.domains.tagged import TaggedMesh, box_mesh
from inverse_fem.fem.observations import Boundary, Observation, PointSensors, WholeField
from inverse_fem.io.meshes import read_mesh
from inverse_fem.io.settings import Settings
from inverse_fem.study.data.sensors import Sensors
from inverse_fem.study.setup import Setup

MAX_CELLS_PER_RANK = 20_000_000
MAX_TIME_STEPS = 1_000_000
MAX_SENSORS = 100_000


def domain(setup: Setup) -> TaggedMesh:
    """The mesh: a file, or a box."""
    table = setup.settings.table("mesh")
    path, scale = table.path("file", None), table.number("scale", 1.0)
    cells = _whole_numbers(table, "cells", 32)
    size = _numbers(table, "size", 1.0)
    dimension = table.integer("dimension", max(len(cells), len(size), 2))
    cell_type = table.choice("cell_type", ("simplex", "tensor"), "simplex")
    spacing = table.choice("spacing", ("uniform", "chebyshev"), "uniform")
    if not scale > 0:
        raise table.error("scale", "must be positive")
    if path is not None:
        if setup.refinement > 1:
            raise table.error("file", "cannot be refined; set simulation.refine = 1")
        for key in ("cells", "size", "cell_type", "spacing"):
            if key in table:
                setup.notes.append(f"mesh.{key} is for a box, and has no effect beside mesh.file")
        tagged = read_mesh(path, setup.comm, table.path("facets", None))
        tagged.mesh.geometry.x[:] *= scale
        return tagged
    if dimension not in (1, 2, 3) or {len(cells), len(size)} - {1, dimension}:
        raise table.error("dimension", "must be 1, 2 or 3, and fit the lists mesh.cells and size")
    counts = [setup.refinement * n for n in cells * (dimension // len(cells))]
    number = np.prod(counts, dtype=float) * (
        [1, 2, 6][dimension - 1] if cell_type == "simplex" else 1
    )
    if number > MAX_CELLS_PER_RANK * setup.comm.size:
        limit = f"the limit is {MAX_CELLS_PER_RANK:,} on each rank"
        raise table.error("cells", f"makes {number:.3g} cells; {limit}")
    lengths = [scale * length for length in size * (dimension // len(size))]
    return box_mesh(setup.comm, counts, lengths, cell_type, spacing)


def observation(setup: Setup, domain: TaggedMesh, bcs: Any = ()) -> Observation:
    """What is measured. By default: at the sensors that the data names, or else everywhere."""
    if setup.observe is not None:
        return setup.observe
    table, readings = setup.settings.table("observe"), setup.readings
    path, grid = table.path("sensors", None), _whole_numbers(table, "grid", None)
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


def time_grid(setup: Setup) -> tuple[Vector, Vector]:
    """The times of all steps, and those observed. The steps always land on the observed times."""
    table, readings = setup.settings.table("time"), setup.readings
    start, end = table.number("start", 0.0), table.number("end", None)
    steps = table.integer("steps", 50)
    if not 1 <= steps <= MAX_TIME_STEPS:
        raise table.error("steps", f"must be between 1 and {MAX_TIME_STEPS:,}, not {steps}")
    listed = isinstance(table.value("observe", None), list)
    wanted = _numbers(table, "observe", None) if listed else _whole_numbers(table, "observe", steps)
    if readings is not None and "time" in readings.labels:
        observed = readings.times(start)
    elif listed:
        observed = np.unique(wanted)
    elif end is None or end <= start:
        raise table.error("end", "must be given, and be later than the start")
    elif wanted[0] > MAX_TIME_STEPS:
        raise table.error("observe", f"is above the limit of {MAX_TIME_STEPS:,}")
    else:
        observed = np.linspace(start, end, int(wanted[0]) + 1)[1:]
    if observed[0] < start or observed[-1] <= start:
        raise table.error("start", f"must lie before the observed times, {observed[0]:g} first")
    marks = np.unique(np.append(start, observed))
    counts = np.ceil(np.diff(marks) * steps / (marks[-1] - start) - 1e-3).clip(1).astype(int)
    pieces = zip(marks[:-1], marks[1:], setup.refinement * counts, strict=True)
    times = [np.linspace(a, b, n + 1)[1:] for a, b, n in pieces]
    return np.concatenate([[start], *times]), observed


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


def _numbers(table: Settings, key: str, default: float | None) -> list[float]:
    """A number or a list of them, as a list."""
    value = table.value(key, default)
    values = [] if value is None else value if isinstance(value, list) else [value]
    if value == [] or not all(type(v) in (int, float) and np.isfinite(v) for v in values):
        raise table.error(key, f"must be a number or a list of numbers, not {value!r}")
    return values


def _whole_numbers(table: Settings, key: str, default: int | None) -> list[int]:
    values = _numbers(table, key, default)
    if any(value < 1 or value != int(value) for value in values):
        raise table.error(key, f"must be whole and at least 1, not {table.value(key)!r}")
    return [int(value) for value in values]
