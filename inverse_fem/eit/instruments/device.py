"""Devices: the built-in ones, and descriptions in TOML."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from inverse_fem.core.errors import InputError, suggestion
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.body import Body
from inverse_fem.eit.bodies.tank import Tank
from inverse_fem.eit.imaging.imager import CONTRASTS
from inverse_fem.eit.instruments.protocol import MAX_ELECTRODES, pattern
from inverse_fem.fem.domains.tagged import Region
from inverse_fem.io.arrays import read_array
from inverse_fem.io.files import PathLike
from inverse_fem.io.meshes import read_mesh
from inverse_fem.io.settings import Settings
from inverse_fem.io.text import read_toml

_LENGTHS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6}

BUILT_IN: dict[str, dict[str, Any]] = {
    "ktc2023": {
        "contrast": "high",
        "units": {"current": "mA"},
        "tank": {"radius": 0.115},
        "electrodes": {"count": 32, "width_degrees": 5.625},
    },
    "kit4": {
        "contrast": "high",
        "units": {"current": "mA"},
        "tank": {"radius": 0.14, "height": 0.07},
        "electrodes": {"count": 16, "width": 0.025, "direction": "clockwise"},
    },
}


@dataclass(frozen=True)
class MeshFile:
    """A user's mesh: its electrodes in order, and how to scale it and turn it about the z axis."""

    path: Path
    regions: tuple[Region, ...]
    scale: float = 1.0
    rotation: float = 0.0

    def body(self, comm: MPI.Comm) -> Body:
        """Read the mesh. Collective."""
        tagged = read_mesh(self.path, comm)
        x = tagged.mesh.geometry.x
        plane = (x[:, 0] + 1j * x[:, 1]) * np.exp(1j * np.radians(self.rotation))
        x[:] = self.scale * np.column_stack([plane.real, plane.imag, x[:, 2]])
        try:
            return Body(tagged, self.regions)
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None


@dataclass(frozen=True, eq=False)
class Device:
    """A tank or a mesh, and how its frames are written down.

    Attributes:
        depth: Of a 2D body, in metres, if it is known.
        currents: In the file's unit; None if the data files hold the patterns.
        measurements: Likewise.
        from_source: Whether each injection's readings start at its source electrode.
        amperes: The file's unit of current.
        volts: The file's unit of voltage, with the sign of its readings.
        noise: In volts, if it is known.
        description: What the TOML file said.
    """

    name: str
    geometry: Tank | MeshFile
    electrodes: int
    rings: int
    cell_size: float | None
    depth: float | None
    currents: Vector | None
    measurements: Vector | None
    from_source: bool
    amperes: float
    volts: float
    contrast: str
    noise: float | None
    description: dict[str, Any]

    def body(self, comm: MPI.Comm = MPI.COMM_WORLD) -> Body:
        """The mesh with its electrodes. Collective."""
        if isinstance(self.geometry, Tank):
            return self.geometry.body(comm, self.cell_size)
        return self.geometry.body(comm)


def read_device(source: PathLike) -> Device:
    """``ktc2023``, ``kit4``, or the device that a TOML file describes."""
    name, path = str(source).casefold(), Path(source)
    if name in BUILT_IN:
        return describe(name, BUILT_IN[name])
    if not path.suffix and not path.exists():
        raise InputError(f"there is no device '{source}'; {suggestion(name, BUILT_IN)}")
    return describe(path.stem, read_toml(path), path)


def describe(name: str, values: dict[str, Any], path: Path | None = None) -> Device:
    """The device for the tables of a description."""
    if base := Settings(values, path).choice("base", BUILT_IN, None):
        values = _merged(BUILT_IN[base], values, path)
    settings = Settings(values, path)
    settings.value("base", None)
    units, protocol = settings.table("units"), settings.table("protocol")
    metres = _LENGTHS[units.choice("length", _LENGTHS, "m")]
    amperes, volts = _unit(units, "current", "A"), _unit(units, "voltage", "V")
    geometry: Tank | MeshFile
    if "mesh" in settings:
        table = settings.table("mesh")
        geometry, size = _mesh_file(table, metres), None
        count, rings = len(geometry.regions), table.integer("rings", 1)
        if rings < 1 or count % rings:
            raise table.error("rings", f"must divide the number of electrodes, {count}")
        depth = _length(table, "depth", metres)
    else:
        geometry, size = _tank(settings, metres), settings.number("tank.cell_size", None)
        count, rings, depth = geometry.electrodes, len(geometry.rings) or 1, geometry.height
    if not 3 <= count <= MAX_ELECTRODES:
        raise settings.error("electrodes", f"number {count}; the limits are 3 and {MAX_ELECTRODES}")
    order = protocol.choice("order", ("electrode", "source", "pyeit", "pyeit-rotated"), "electrode")
    if (sign := protocol.integer("sign", 1)) not in (1, -1):
        raise protocol.error("sign", f"must be 1 or -1, not {sign}")
    currents = _patterns(protocol, "currents", count, rings)
    amplitude = _length(protocol, "amplitude", 1.0) or 1.0
    device = Device(
        name,
        geometry,
        count,
        rings,
        size,
        depth,
        None if currents is None else amplitude * currents,
        _patterns(protocol, "measurements", count, rings),
        order in ("source", "pyeit-rotated"),
        amperes,
        volts * sign * (-1 if order.startswith("pyeit") else 1),
        settings.choice("contrast", CONTRASTS, "unknown"),
        _length(settings, "noise", volts),
        values,
    )
    settings.finish()
    return device


def _merged(base: dict[str, Any], values: dict[str, Any], path: Path | None) -> dict[str, Any]:
    """A file's keys over a built-in device's, without those that the file's own replace."""
    merged = {key: dict(each) if isinstance(each, dict) else each for key, each in base.items()}
    metres = _LENGTHS[Settings(values, path).table("units").choice("length", _LENGTHS, "m")]
    for table, key in [("tank", "radius"), ("tank", "height"), ("electrodes", "width")]:
        if key in merged[table]:
            merged[table][key] /= metres
    if "mesh" in values:
        tank, _ = merged.pop("tank"), merged.pop("electrodes")
        merged["mesh"] = {"depth": tank["height"]} if "height" in tank else {}
    for key, value in values.items():
        if isinstance(value, dict) and isinstance(merged.get(key), dict):
            rivals = {
                "width": ["width_degrees"],
                "width_degrees": ["width"],
                "angles": ["direction"],
            }
            for rival in (rival for given in value for rival in rivals.get(given, [])):
                merged[key].pop(rival, None)
            merged[key].update(value)
        else:
            merged[key] = value
    return merged


def _unit(units: Settings, key: str, symbol: str) -> float:
    known = {prefix + symbol: factor for prefix, factor in _PREFIXES.items()}
    return known[units.choice(key, known, symbol)]


def _length(table: Settings, key: str, unit: float) -> float | None:
    """An optional positive number, times its unit."""
    if (value := table.number(key, None)) is not None and value <= 0:
        raise table.error(key, f"must be positive, not {value:g}")
    return None if value is None else unit * value


def _numbers(table: Settings, key: str, count: int | None = None) -> Vector:
    """A list of numbers; with ``count``, one number stands for that many."""
    value = table.value(key)
    items = value if isinstance(value, list) else [value] * (count or 1)
    if not items or not all(type(item) in (int, float) and abs(item) < 1e100 for item in items):
        raise table.error(key, "must be a number or a list of numbers")
    if count is not None and len(items) != count:
        raise table.error(key, f"has {len(items)} values for {count} electrodes")
    return np.array(items, dtype=float)


def _tank(settings: Settings, metres: float) -> Tank:
    tank, electrodes = settings.table("tank"), settings.table("electrodes")
    if (radius := _length(tank, "radius", metres)) is None:
        radius = tank.number("radius")  # complains, and names a misspelt key
    if "angles" in electrodes:
        angles = _numbers(electrodes, "angles", electrodes.integer("count", None))
    else:
        if not 3 <= (count := electrodes.integer("count")) <= MAX_ELECTRODES:
            raise electrodes.error("count", f"must be from 3 to {MAX_ELECTRODES}, not {count}")
        ways = ("counter-clockwise", "counterclockwise", "anticlockwise", "clockwise")
        turn = -360 if electrodes.choice("direction", ways, ways[0]) == "clockwise" else 360
        angles = electrodes.number("first", 90.0) + turn * np.arange(count) / count
    if "width_degrees" in electrodes:
        widths = _numbers(electrodes, "width_degrees", len(angles))
    else:
        widths = np.degrees(metres * _numbers(electrodes, "width", len(angles)) / radius)
    height, rings, tall = _length(tank, "height", metres), np.zeros(0), 0.0
    if "rings" in electrodes:
        rings, tall = metres * _numbers(electrodes, "rings"), metres * electrodes.number("height")
        tank.number("height")
    try:
        disk = Tank(radius, tuple(angles.tolist()), tuple(widths.tolist()), height)
        return replace(disk, rings=tuple(rings.tolist()), electrode_height=tall)
    except InputError as error:
        raise settings.error("electrodes:", str(error)) from None


def _mesh_file(table: Settings, metres: float) -> MeshFile:
    """``electrodes`` is a list of regions, or a range such as ``"Electrode{1..16}"``."""
    given = table.value("electrodes")
    span = isinstance(given, str) and re.fullmatch(r"(.*)\{(\d{1,6})\.\.(\d{1,6})\}(.*)", given)
    if span:
        first, last = int(span[2]), int(span[3])
        step, digits = (1 if first <= last else -1), min(len(span[2]), len(span[3]))
        given = [f"{span[1]}{n:0{digits}}{span[4]}" for n in range(first, last + step, step)]
    if not isinstance(given, list) or not all(type(each) in (int, str) for each in given):
        raise table.error("electrodes", 'must be a list of regions, or like "Electrode{1..16}"')
    if len(set(given)) < len(given):
        raise table.error("electrodes", "names a region twice")
    scale = metres * (_length(table, "scale", 1.0) or 1.0)
    return MeshFile(table.path("file"), tuple(given), scale, table.number("rotation", 0.0))


def _patterns(table: Settings, key: str, count: int, rings: int) -> Vector | None:
    """A name, a list of names, a list of electrode pairs, a list of patterns, or a file."""
    given = table.value(key, None)
    if given is None:
        return None
    if isinstance(given, dict):
        source = table.table(key)
        return read_array(source.path("file"), (count, -1), source.text("variable", None))
    if isinstance(given, str) and Path(given).suffix:
        return read_array(table.path(key), (count, -1))
    items, unit = given if isinstance(given, list) else [given], np.eye(count)
    try:
        if items and all(isinstance(item, str) for item in items):
            return np.hstack([pattern(item, count, rings) for item in items])
        rows = np.array(items, dtype=float)
    except InputError as error:
        raise table.error(f"{key}:", str(error)) from None
    except (TypeError, ValueError):
        rows = np.zeros(0)
    if rows.shape[1:] == (count,):
        return rows.T
    if rows.shape[1:] == (2,) and np.isin(rows, np.arange(1, count + 1)).all():
        sources, sinks = rows.T.astype(int) - 1
        return np.asarray(unit[:, sources] - unit[:, sinks])
    raise table.error(
        key,
        f"must be a name, a file, pairs of electrodes from 1 to {count}, or rows of {count} values",
    )
