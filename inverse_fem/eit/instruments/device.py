"""Devices, as TOML files describe them. Each file in ``devices/`` is a built-in one."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from inverse_fem.core.errors import InputError, suggestion
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.body import Body
from inverse_fem.eit.bodies.outline import Outline
from inverse_fem.eit.bodies.tank import Tank
from inverse_fem.eit.instruments import geometry
from inverse_fem.eit.instruments.geometry import (
    MeshFile,
    array_in_file,
    optional_positive,
    positive,
)
from inverse_fem.eit.instruments.protocol import MAX_ELECTRODES, pattern
from inverse_fem.eit.instruments.schema import (
    AMPERES,
    METRES,
    VOLTS,
    DeviceFile,
)
from inverse_fem.io.files import PathLike
from inverse_fem.io.settings import Settings
from inverse_fem.io.text import read_toml

_BUILT_IN = Path(__file__).with_name("devices")
_SHAPES = ("tank", "outline", "mesh")

_LENGTH_KEYS = {
    "tank": ("radius", "height"),
    "outline": ("width", "depth"),
    "electrodes": ("width",),
}
"""These keys of a base are in metres, and are converted to the file's unit of length."""

_REPLACES = {
    "width": ("width_degrees",),
    "width_degrees": ("width",),
    "angles": ("direction", "first"),
    "places": ("direction", "first"),
    "points": ("aspect", "width"),
}
"""A file that gives one of these keys drops the listed keys of its base."""

_USUAL_DEGREES = 4.0
"""An electrode is this wide when a chest device is put on a disc, so that 64 still fit."""

_FROM_FILE = "from-file"
"""This count of electrodes leaves their number to the data files."""

_USUAL_COUNT = 16
"""Such a device has this many electrodes until a data file tells their number."""


@dataclass(frozen=True, eq=False)
class Device:
    """A body with electrodes, and how plain tables and arrays hold its frames.

    Attributes:
        name: The name of the built-in device, or of the file.
        geometry: The body's shape, with its electrodes.
        electrodes: The number of electrodes.
        rings: The number of rings that named patterns stay in; 1 if the numbers run across rings.
        cell_size: The size of the mesh's cells, in radii, if the file states it.
        depth: The depth of a 2D body in metres, if it is known.
        currents: The patterns in the file's unit, or None if the data files hold them.
        measurements: The patterns, or None likewise. The identity means voltages against ground.
        from_source: Whether each injection's readings start at its source electrode.
        amperes: The file's unit of current.
        volts: The file's unit of voltage, with the sign of its readings.
        contrast: ``high`` if the objects are insulators or metals, else ``unknown``.
        noise: The standard deviation of a reading in volts, if it is known.
        description: The content of the TOML file.
        subject: ``tank``, ``chest``, or ``auto`` to tell from the data.
        complex_parts: How a real array holds complex readings; None to tell from the data.
        quantity: What is imaged of complex readings; None to tell from the data.
        frame_rate: The number of frames in a second, for files that do not say.
        store: How a sequence is written; None to go by the files' format.
        path: The path of the TOML file.
        ignore: The readings that are junk: ``none``, ``driven`` or ``near-driven``.
    """

    name: str
    geometry: Tank | Outline | MeshFile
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
    subject: str = "auto"
    complex_parts: str | None = None
    quantity: str | None = None
    frame_rate: float | None = None
    store: str | None = None
    path: Path | None = None
    ignore: str = "none"

    def body(self, comm: MPI.Comm = MPI.COMM_WORLD) -> Body:
        """Make or read the mesh. Collective.

        Args:
            comm: The ranks that split the mesh.

        Returns:
            The mesh with its electrodes.
        """
        if isinstance(self.geometry, MeshFile):
            return self.geometry.body(comm)
        return self.geometry.body(comm, self.cell_size)

    @property
    def counts_from_file(self) -> bool:
        """Whether the number of electrodes is left to the data files."""
        return bool(self.description.get("electrodes", {}).get("count") == _FROM_FILE)

    def with_electrodes(self, count: int, source: Path) -> "Device":
        """Fit the device to a data file, or refuse a file that is from another device.

        Args:
            count: The number of electrodes that the file has.
            source: The file, for the message.

        Returns:
            This device, with that many electrodes.
        """
        if self.counts_from_file:
            return describe(self.name, _with_count(self.description, count), self.path)
        if count != self.electrodes:
            raise InputError(
                f"{source}: is from {count} electrodes, but the device has {self.electrodes}; "
                "is it the right device?"
            )
        return self


def built_in_names() -> list[str]:
    """Return the names of the built-in devices."""
    return sorted(path.stem for path in _BUILT_IN.glob("*.toml"))


def read_device(source: PathLike) -> Device:
    """Read the description of an EIT device.

    Args:
        source: The name of a built-in device, such as ``kit4`` or ``draeger``, or a TOML file.

    Returns:
        The device. Its mesh is made only when `Device.body` asks for it.
    """
    name = str(source).casefold()
    if name in built_in_names():
        return describe(name, read_toml(_BUILT_IN / f"{name}.toml"))
    path = Path(source)
    if not path.suffix and not path.is_file():
        raise InputError(f"there is no device '{source}'; {suggestion(name, built_in_names())}")
    return describe(path.stem, read_toml(path), path)


def device_settings(values: dict[str, Any], path: Path | None = None) -> Settings:
    """Return a device file's content over that of its base, once the schema has accepted it."""
    settings = Settings(_with_base(values, path), path, schema=DeviceFile)
    settings.validate()
    return settings


def describe(name: str, values: dict[str, Any], path: Path | None = None) -> Device:
    """Return the device that the content of a file describes."""
    values = _with_base(values, path)
    settings = device_settings(values, path)
    if settings.value("electrodes.count", None) == _FROM_FILE:
        device = describe(name, _with_count(values, _USUAL_COUNT), path)
        return replace(device, description=values)

    metres = METRES[settings.choice("units.length")]
    amperes = AMPERES[settings.choice("units.current")]
    volts = VOLTS[settings.choice("units.voltage")]
    layout = _layout(settings, metres)
    if not 3 <= layout.electrodes <= MAX_ELECTRODES:
        why = f"number {layout.electrodes}; the limits are 3 and {MAX_ELECTRODES}"
        raise settings.error("electrodes", why)

    protocol = settings.table("protocol")
    currents = _patterns(protocol, "currents", layout.electrodes, layout.rings)
    amplitude = positive(protocol, "amplitude")
    is_thorax = settings.value("outline.points", None) == "thorax"
    device = Device(
        name=name,
        geometry=layout.shape,
        electrodes=layout.electrodes,
        rings=layout.rings,
        cell_size=layout.cell_size,
        depth=layout.depth,
        currents=None if currents is None else amplitude * currents,
        measurements=_patterns(protocol, "measurements", layout.electrodes, layout.rings),
        from_source=protocol.choice("order") in ("source", "pyeit-rotated"),
        amperes=amperes,
        volts=_sign(protocol) * volts * positive(protocol, "scale"),
        contrast=settings.choice("contrast"),
        noise=optional_positive(settings, "noise", volts),
        description=values,
        subject=settings.choice("subject", default="chest" if is_thorax else "auto"),
        complex_parts=protocol.choice("complex", default=None),
        quantity=protocol.choice("quantity", default=None),
        frame_rate=optional_positive(protocol, "frame_rate"),
        store=settings.choice("store", default="compact" if "outline" in values else None),
        path=path,
        ignore=protocol.choice("ignore"),
    )
    settings.finish()
    return device


def _sign(protocol: Settings) -> int:
    """Return the sign of the readings. pyEIT subtracts voltages the other way round."""
    sign = protocol.integer("sign")
    if sign not in (1, -1):
        raise protocol.error("sign", f"must be 1 or -1, not {sign}")
    return -sign if protocol.choice("order").startswith("pyeit") else sign


class _Layout(NamedTuple):
    """A body, with the number of its electrodes and of the rings that they form."""

    shape: Tank | Outline | MeshFile
    electrodes: int
    rings: int
    cell_size: float | None
    depth: float | None


def _layout(settings: Settings, metres: float) -> _Layout:
    if "mesh" in settings:
        table = settings.table("mesh")
        mesh = geometry.mesh_file(table, metres)
        count = len(mesh.regions)
        rings = table.integer("rings")
        if rings < 1 or count % rings:
            raise table.error("rings", f"must divide the number of electrodes, {count}")
        depth = optional_positive(table, "depth", metres)
        return _Layout(mesh, count, rings, cell_size=None, depth=depth)

    if "outline" in settings:
        table = settings.table("outline")
        outline = geometry.outline(settings, metres)
        cell_size = table.number("cell_size", None)
        depth = optional_positive(table, "depth", metres)
        return _Layout(outline, outline.electrodes, rings=1, cell_size=cell_size, depth=depth)

    tank = geometry.tank(settings, metres)
    cell_size = settings.number("tank.cell_size", None)
    rings = 1 if tank.numbers else len(tank.rings) or 1
    return _Layout(tank, tank.electrodes, rings, cell_size, depth=tank.height)


def _with_count(values: dict[str, Any], count: int) -> dict[str, Any]:
    return values | {"electrodes": values["electrodes"] | {"count": count}}


def _with_base(values: dict[str, Any], path: Path | None) -> dict[str, Any]:
    """Return a file's keys over those of its built-in ``base``, if it names one."""
    settings = Settings(values, path, schema=DeviceFile)
    name = settings.choice("base", built_in_names(), None)
    if name is None:
        return values
    merged = _with_base(read_toml(_BUILT_IN / f"{name}.toml"), None)

    metres = METRES[settings.choice("units.length")]
    for table, keys in _LENGTH_KEYS.items():
        for key in set(keys) & merged.get(table, {}).keys():
            merged[table][key] /= metres
    for shape in _SHAPES:
        if shape in values and shape not in merged:
            _reshape(merged, shape)

    for key, value in values.items():
        if isinstance(value, dict) and isinstance(merged.get(key), dict):
            merged[key] = _merged_table(merged[key], value)
        else:
            merged[key] = value
    del merged["base"]
    return merged


def _merged_table(base: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    dropped = {rival for key in given for rival in _REPLACES.get(key, ())}
    kept = {key: value for key, value in base.items() if key not in dropped}
    return kept | given


def _reshape(base: dict[str, Any], shape: str) -> None:
    """Clear a base of its body, to make way for one of another kind. Its depth stays."""
    former = base.pop("tank", None) or base.pop("outline", {})
    depth = former.get("height") or former.get("depth")
    depth_key = "height" if shape == "tank" else "depth"
    base[shape] = {depth_key: depth} if depth else {}
    if shape == "mesh":
        base.pop("electrodes", None)
    elif shape == "outline":
        base["electrodes"].pop("width_degrees", None)
    else:
        base["electrodes"].setdefault("width_degrees", _USUAL_DEGREES)


def _patterns(table: Settings, key: str, count: int, rings: int) -> Vector | None:
    """Return a column for each pattern, from names, electrode pairs, rows of values or a file."""
    given = table.value(key, None)
    if given is None:
        return None
    matrix = array_in_file(table, key, (count, -1))
    if matrix is not None:
        return matrix
    identity = np.eye(count)
    if key == "measurements" and given == "ground":
        return identity

    items = given if isinstance(given, list) else [given]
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
        return np.asarray(identity[:, sources] - identity[:, sinks])
    raise table.error(
        key,
        f"must be a name, a file, pairs of electrodes from 1 to {count}, or rows of {count} values",
    )
