"""The tables of a device file that say where the body and its electrodes are."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from mpi4py import MPI

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.body import Body
from inverse_fem.eit.bodies.outline import THORAX_ASPECT, Outline, thorax
from inverse_fem.eit.bodies.tank import Tank
from inverse_fem.eit.instruments.protocol import MAX_ELECTRODES
from inverse_fem.fem.domains.tagged import Region
from inverse_fem.io.arrays import read_array
from inverse_fem.io.meshes import read_mesh
from inverse_fem.io.settings import Settings

_DIRECTIONS = ("counter-clockwise", "counterclockwise", "anticlockwise", "clockwise")
# In degrees from +x, on a chest that is seen from the feet.
_SIDES = {"front": 90.0, "back": 270.0, "left": 0.0, "right": 180.0}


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


def tank(settings: Settings, metres: float) -> Tank:
    """From ``[tank]`` and ``[electrodes]``."""
    table, electrodes = settings.table("tank"), settings.table("electrodes")
    if (radius := positive(table, "radius", metres)) is None:
        radius = table.number("radius")  # complains, and names a misspelt key

    if "angles" in electrodes:
        angles = numbers(electrodes, "angles", electrodes.integer("count", None))
    else:
        count, first, clockwise = _even_ring(electrodes)
        angles = first + (-360 if clockwise else 360) * np.arange(count) / count
    if "width_degrees" in electrodes:
        widths = numbers(electrodes, "width_degrees", len(angles))
    else:
        widths = np.degrees(metres * numbers(electrodes, "width", len(angles)) / radius)

    height = positive(table, "height", metres)
    rings, electrode_height = np.zeros(0), 0.0
    if "rings" in electrodes:
        rings = metres * numbers(electrodes, "rings")
        electrode_height = metres * electrodes.number("height")
        table.number("height")  # required now
    try:
        disk = Tank(radius, tuple(angles.tolist()), tuple(widths.tolist()), height)
        return replace(disk, rings=tuple(rings.tolist()), electrode_height=electrode_height)
    except InputError as error:
        raise settings.error("electrodes:", str(error)) from None


def outline(settings: Settings, metres: float) -> Outline:
    """From ``[outline]`` and ``[electrodes]``."""
    table, electrodes = settings.table("outline"), settings.table("electrodes")
    width = positive(table, "width", metres)
    if table.value("points") == "thorax":
        points, scale = thorax(aspect=positive(table, "aspect", 1.0) or THORAX_ASPECT), 1.0
    else:
        points, scale = _points(table, "points"), metres
    if width is not None:
        scale = width / (np.ptp(points[:, 0]) or 1.0)

    sizes = metres * numbers(electrodes, "width", None) if "width" in electrodes else None
    places = _points(electrodes, "places") if "places" in electrodes else None
    if places is not None and electrodes.integer("count", len(places)) != len(places):
        raise electrodes.error("places", f"has {len(places)} rows, which is not the count")
    ring = _even_ring(electrodes) if places is None else None
    try:
        if ring is not None:
            return Outline.even(scale * points, ring[0], sizes, first=ring[1], clockwise=ring[2])
        unit = metres if table.value("points") == "thorax" else scale
        return Outline.through(scale * points, unit * np.asarray(places), sizes)
    except InputError as error:
        raise settings.error("outline:", str(error)) from None


def mesh_file(table: Settings, metres: float) -> MeshFile:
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
    scale = metres * (positive(table, "scale", 1.0) or 1.0)
    return MeshFile(table.path("file"), tuple(given), scale, table.number("rotation", 0.0))


def _even_ring(electrodes: Settings) -> tuple[int, float, bool]:
    """The number of electrodes, the angle of the first, and whether they run clockwise."""
    if not 3 <= (count := electrodes.integer("count")) <= MAX_ELECTRODES:
        raise electrodes.error("count", f"must be from 3 to {MAX_ELECTRODES}, not {count}")
    if isinstance(electrodes.value("first", None), str):
        first = _SIDES[electrodes.choice("first", _SIDES)]
    else:
        first = electrodes.number("first", 90.0)
    return count, first, electrodes.choice("direction", _DIRECTIONS, None) == "clockwise"


def _points(table: Settings, key: str) -> Vector:
    """Rows of x and y: a list, a file, or a table with ``file`` and ``variable``."""
    if (points := array_in_file(table, key, (-1, 2))) is not None:
        return points
    rows = table.value(key)
    are_pairs = isinstance(rows, list) and all(isinstance(r, list) and len(r) == 2 for r in rows)
    if not are_pairs or not rows or not all(type(x) in (int, float) for row in rows for x in row):
        raise table.error(key, "must be a file, or a list of points like [[0, 1], [1, 0], …]")
    return np.array(rows, dtype=float)


def array_in_file(table: Settings, key: str, shape: tuple[int, int]) -> Vector | None:
    """The array in the file that a key names, if it names one."""
    given = table.value(key)
    if isinstance(given, dict):
        source = table.table(key)
        return read_array(source.path("file"), shape, source.text("variable", None))
    if isinstance(given, str) and Path(given).suffix:
        return read_array(table.path(key), shape)
    return None


def positive(table: Settings, key: str, unit: float) -> float | None:
    """An optional positive number, times its unit."""
    if (value := table.number(key, None)) is not None and value <= 0:
        raise table.error(key, f"must be positive, not {value:g}")
    return None if value is None else unit * value


def numbers(table: Settings, key: str, count: int | None = None) -> Vector:
    """A list of numbers; with ``count``, one number stands for that many."""
    value = table.value(key)
    items = value if isinstance(value, list) else [value] * (count or 1)
    if not items or not all(type(item) in (int, float) and abs(item) < 1e100 for item in items):
        raise table.error(key, "must be a number or a list of numbers")
    if count is not None and len(items) != count:
        raise table.error(key, f"has {len(items)} values for {count} electrodes")
    return np.array(items, dtype=float)
