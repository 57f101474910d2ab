"""Devices, as TOML files describe them. Each file in ``devices/`` is a built-in one."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from inverse_fem.core.errors import InputError, suggestion
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.body import Body
from inverse_fem.eit.bodies.outline import Outline
from inverse_fem.eit.bodies.tank import Tank
from inverse_fem.eit.imaging.imager import CONTRASTS
from inverse_fem.eit.instruments import geometry
from inverse_fem.eit.instruments.geometry import MeshFile, array_in_file, positive
from inverse_fem.eit.instruments.protocol import MAX_ELECTRODES, pattern
from inverse_fem.io.files import PathLike
from inverse_fem.io.settings import Settings
from inverse_fem.io.text import read_toml

QUANTITIES = ("real", "in-phase", "magnitude", "imaginary")
SUBJECTS = ("auto", "tank", "chest")
STORES = ("full", "compact")

_BUILT_IN = Path(__file__).with_name("devices")
_LENGTHS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6}
_ORDERS = ("electrode", "source", "pyeit", "pyeit-rotated")
_COMPLEX_PARTS = ("none", "alternating", "interleaved", "halves")
_SHAPES = ("tank", "outline", "mesh")

# The keys of a base that are lengths, and those of its keys that a file's own key replaces.
_LENGTH_KEYS = {
    "tank": ("radius", "height"),
    "outline": ("width", "depth"),
    "electrodes": ("width",),
}
_REPLACES = {
    "width": ("width_degrees",),
    "width_degrees": ("width",),
    "angles": ("direction", "first"),
    "places": ("direction", "first"),
    "points": ("aspect", "width"),
}
# The width of an electrode when a chest device is put on a disc; 64 of them still fit.
_USUAL_DEGREES = 4.0
# Until a file tells how many electrodes there are.
_FROM_FILE, _USUAL_COUNT = "from-file", 16


@dataclass(frozen=True, eq=False)
class Device:
    """A body with electrodes, and how plain tables and arrays hold its frames.

    Attributes:
        depth: Of a 2D body, in metres, if it is known.
        currents: In the file's unit; None if the data files hold the patterns.
        measurements: Likewise. The identity stands for voltages against ground.
        from_source: Whether each injection's readings start at its source electrode.
        amperes: The file's unit of current.
        volts: The file's unit of voltage, with the sign of its readings.
        noise: In volts, if it is known.
        description: What the TOML file said.
        subject: ``tank``, ``chest``, or ``auto`` to tell from the data.
        complex_parts: How a real array holds complex readings; None to tell from the data.
        quantity: What is imaged of complex readings; None to tell from the data.
        frame_rate: Frames a second, for files that do not say.
        store: How a sequence is written; None to go by the files' format.
        path: Of the TOML file.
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

    def body(self, comm: MPI.Comm = MPI.COMM_WORLD) -> Body:
        """The mesh with its electrodes. Collective."""
        if isinstance(self.geometry, MeshFile):
            return self.geometry.body(comm)
        return self.geometry.body(comm, self.cell_size)

    @property
    def counts_from_file(self) -> bool:
        """Whether the number of electrodes is left to the data files."""
        return bool(self.description.get("electrodes", {}).get("count") == _FROM_FILE)

    def with_electrodes(self, count: int, source: Path) -> "Device":
        """This device for a file with so many electrodes."""
        if self.counts_from_file:
            return describe(self.name, _with_count(self.description, count), self.path)
        if count != self.electrodes:
            raise InputError(
                f"{source}: is from {count} electrodes, but the device has {self.electrodes}; "
                "is it the right device?"
            )
        return self


def built_in_names() -> list[str]:
    """The names of the built-in devices."""
    return sorted(path.stem for path in _BUILT_IN.glob("*.toml"))


def read_device(source: PathLike) -> Device:
    """A built-in device, such as ``kit4`` or ``draeger``, or one that a TOML file describes."""
    name, path = str(source).casefold(), Path(source)
    if name in built_in_names():
        return describe(name, read_toml(_BUILT_IN / f"{name}.toml"))
    if not path.suffix and not path.is_file():
        raise InputError(f"there is no device '{source}'; {suggestion(name, built_in_names())}")
    return describe(path.stem, read_toml(path), path)


def describe(name: str, values: dict[str, Any], path: Path | None = None) -> Device:
    """The device for the tables of a description."""
    values = _with_base(values, path)
    if Settings(values, path).value("electrodes.count", None) == _FROM_FILE:
        return replace(describe(name, _with_count(values, _USUAL_COUNT), path), description=values)

    settings = Settings(values, path)
    units, protocol = settings.table("units"), settings.table("protocol")
    metres = _LENGTHS[units.choice("length", _LENGTHS, "m")]
    amperes, volts = _unit(units, "current", "A"), _unit(units, "voltage", "V")
    shape, count, rings, cell_size, depth = _geometry(settings, metres)
    if not 3 <= count <= MAX_ELECTRODES:
        raise settings.error("electrodes", f"number {count}; the limits are 3 and {MAX_ELECTRODES}")

    order = protocol.choice("order", _ORDERS, "electrode")
    if (sign := protocol.integer("sign", 1)) not in (1, -1):
        raise protocol.error("sign", f"must be 1 or -1, not {sign}")
    if order.startswith("pyeit"):
        sign = -sign
    currents = _patterns(protocol, "currents", count, rings)
    amplitude = positive(protocol, "amplitude", 1.0) or 1.0
    is_thorax = settings.value("outline.points", None) == "thorax"

    device = Device(
        name=name,
        geometry=shape,
        electrodes=count,
        rings=rings,
        cell_size=cell_size,
        depth=depth,
        currents=None if currents is None else amplitude * currents,
        measurements=_patterns(protocol, "measurements", count, rings),
        from_source=order in ("source", "pyeit-rotated"),
        amperes=amperes,
        volts=sign * volts * (positive(protocol, "scale", 1.0) or 1.0),
        contrast=settings.choice("contrast", CONTRASTS, "unknown"),
        noise=positive(settings, "noise", volts),
        description=values,
        subject=settings.choice("subject", SUBJECTS, "chest" if is_thorax else "auto"),
        complex_parts=protocol.choice("complex", _COMPLEX_PARTS, None),
        quantity=protocol.choice("quantity", QUANTITIES, None),
        frame_rate=positive(protocol, "frame_rate", 1.0),
        store=settings.choice("store", STORES, "compact" if "outline" in values else None),
        path=path,
    )
    settings.finish()
    return device


def _geometry(
    settings: Settings, metres: float
) -> tuple[Tank | Outline | MeshFile, int, int, float | None, float | None]:
    """The body, its number of electrodes and of rings, its cell size and its depth."""
    if "mesh" in settings:
        table = settings.table("mesh")
        mesh = geometry.mesh_file(table, metres)
        count, rings = len(mesh.regions), table.integer("rings", 1)
        if rings < 1 or count % rings:
            raise table.error("rings", f"must divide the number of electrodes, {count}")
        return mesh, count, rings, None, positive(table, "depth", metres)

    if "outline" in settings:
        table, outline = settings.table("outline"), geometry.outline(settings, metres)
        size = table.number("cell_size", None)
        return outline, outline.electrodes, 1, size, positive(table, "depth", metres)

    tank = geometry.tank(settings, metres)
    size = settings.number("tank.cell_size", None)
    return tank, tank.electrodes, len(tank.rings) or 1, size, tank.height


def _with_count(values: dict[str, Any], count: int) -> dict[str, Any]:
    return values | {"electrodes": values["electrodes"] | {"count": count}}


def _with_base(values: dict[str, Any], path: Path | None) -> dict[str, Any]:
    """A file's keys over those of its built-in ``base``, without those that its own replace."""
    settings = Settings(values, path)
    if (name := settings.choice("base", built_in_names(), None)) is None:
        return values
    merged = _with_base(read_toml(_BUILT_IN / f"{name}.toml"), None)

    metres = _LENGTHS[settings.table("units").choice("length", _LENGTHS, "m")]
    for table, keys in _LENGTH_KEYS.items():
        for key in set(keys) & merged.get(table, {}).keys():
            merged[table][key] /= metres
    for shape in _SHAPES:
        if shape in values and shape not in merged:
            _reshape(merged, shape)

    for key, value in values.items():
        if isinstance(value, dict) and isinstance(merged.get(key), dict):
            replaced = {rival for given in value for rival in _REPLACES.get(given, ())}
            value = {k: v for k, v in merged[key].items() if k not in replaced} | value
        merged[key] = value
    del merged["base"]
    return merged


def _reshape(base: dict[str, Any], shape: str) -> None:
    """Clear a base of its own body, to make way for one of another kind. Its depth stays."""
    former = base.pop("tank", None) or base.pop("outline", {})
    depth = former.get("height") or former.get("depth")
    base[shape] = {"height" if shape == "tank" else "depth": depth} if depth else {}
    if shape == "mesh":
        base.pop("electrodes", None)
    elif shape == "outline":
        base["electrodes"].pop("width_degrees", None)
    else:
        base["electrodes"].setdefault("width_degrees", _USUAL_DEGREES)


def _unit(units: Settings, key: str, symbol: str) -> float:
    known = {prefix + symbol: factor for prefix, factor in _PREFIXES.items()}
    return known[units.choice(key, known, symbol)]


def _patterns(table: Settings, key: str, count: int, rings: int) -> Vector | None:
    """A name, a list of names, a list of electrode pairs, a list of patterns, or a file."""
    given = table.value(key, None)
    if given is None:
        return None
    if (matrix := array_in_file(table, key, (count, -1))) is not None:
        return matrix
    if key == "measurements" and given == "ground":
        return np.eye(count)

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
