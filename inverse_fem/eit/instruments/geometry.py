"""The tables of a device file that say where the body and its electrodes are."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.body import Body
from inverse_fem.eit.bodies.outline import THORAX_ASPECT, Outline, thorax
from inverse_fem.eit.bodies.tank import Tank
from inverse_fem.eit.instruments.numbering import ring_numbers
from inverse_fem.eit.instruments.protocol import MAX_ELECTRODES
from inverse_fem.fem.domains.tagged import Region
from inverse_fem.io.arrays import read_array
from inverse_fem.io.meshes import read_mesh
from inverse_fem.io.settings import Settings

_SIDES = {"front": 90.0, "back": 270.0, "left": 0.0, "right": 180.0}
"""The angle of each side in degrees from +x, on a chest that is seen from the feet."""

_RANGE = re.compile(r"(.*)\{(\d{1,6})\.\.(\d{1,6})\}(.*)")
"""A range of names such as ``Electrode{1..16}``: a prefix, two numbers and a suffix."""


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


class _EvenRing(NamedTuple):
    """Evenly spaced electrodes. The first one's angle is in degrees."""

    electrodes: int
    first: float
    clockwise: bool


def tank(settings: Settings, metres: float) -> Tank:
    """Return the tank of the tables ``[tank]`` and ``[electrodes]``."""
    table = settings.table("tank")
    electrodes = settings.table("electrodes")
    radius = positive(table, "radius", metres)
    angles = _angles(electrodes)
    if "width_degrees" in electrodes:
        widths = numbers(electrodes, "width_degrees", len(angles))
    else:
        widths = np.degrees(metres * numbers(electrodes, "width", len(angles)) / radius)

    height = optional_positive(table, "height", metres)
    with _blaming(settings, "electrodes"):
        disk = Tank(radius, tuple(angles.tolist()), tuple(widths.tolist()), height)
    if "rings" not in electrodes:
        for key in ("offsets", "numbering"):
            if key in electrodes:
                raise electrodes.error(key, "needs 'rings', the height of each ring")
        return disk

    rings = metres * numbers(electrodes, "rings")
    electrode_height = metres * electrodes.number("height")
    table.require("height")
    offsets = numbers(electrodes, "offsets") if "offsets" in electrodes else np.zeros(0)
    numbering = ring_numbers(electrodes, angles, offsets, len(rings))
    with _blaming(settings, "electrodes"):
        return replace(
            disk,
            rings=tuple(rings.tolist()),
            electrode_height=electrode_height,
            offsets=tuple(offsets.tolist()),
            numbers=numbering,
        )


def _angles(electrodes: Settings) -> Vector:
    if "angles" in electrodes:
        return numbers(electrodes, "angles", electrodes.integer("count", None))
    ring = _even_ring(electrodes)
    full_turn = -360 if ring.clockwise else 360
    return ring.first + full_turn * np.arange(ring.electrodes) / ring.electrodes


def outline(settings: Settings, metres: float) -> Outline:
    """Return the body of the tables ``[outline]`` and ``[electrodes]``."""
    table = settings.table("outline")
    electrodes = settings.table("electrodes")
    is_thorax = table.value("points") == "thorax"
    if is_thorax:
        points = thorax(aspect=optional_positive(table, "aspect") or THORAX_ASPECT)
        scale = 1.0
    else:
        points = _points(table, "points")
        scale = metres
    width = optional_positive(table, "width", metres)
    if width is not None:
        scale = width / (np.ptp(points[:, 0]) or 1.0)

    widths = metres * numbers(electrodes, "width") if "width" in electrodes else None
    if "places" in electrodes:
        # Places are written like the user's points, and so scale with them.
        places = (metres if is_thorax else scale) * _places(electrodes)
        with _blaming(settings, "outline"):
            return Outline.through(scale * points, places, widths)
    ring = _even_ring(electrodes)
    with _blaming(settings, "outline"):
        return Outline.even(
            scale * points, ring.electrodes, widths, first=ring.first, clockwise=ring.clockwise
        )


@contextmanager
def _blaming(settings: Settings, table: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise settings.error(f"{table}:", str(error)) from None


def _places(electrodes: Settings) -> Vector:
    places = _points(electrodes, "places")
    if electrodes.integer("count", len(places)) != len(places):
        raise electrodes.error("places", f"has {len(places)} rows, which is not the count")
    return places


def mesh_file(table: Settings, metres: float) -> MeshFile:
    """Return the user's mesh of the table ``[mesh]``."""
    regions = table.value("electrodes")
    if isinstance(regions, str):
        regions = _names_in_range(regions)
    if not isinstance(regions, list) or not all(type(region) in (int, str) for region in regions):
        raise table.error("electrodes", 'must be a list of regions, or like "Electrode{1..16}"')
    if len(set(regions)) < len(regions):
        raise table.error("electrodes", "names a region twice")
    scale = positive(table, "scale", metres)
    return MeshFile(table.path("file"), tuple(regions), scale, table.number("rotation"))


def _names_in_range(text: str) -> list[str] | None:
    """Return the names that a text such as ``E{01..16}`` stands for, or None if it is no range."""
    found = _RANGE.fullmatch(text)
    if found is None:
        return None
    prefix, first, last, suffix = found.groups()
    step = 1 if int(first) <= int(last) else -1
    digits = min(len(first), len(last))
    return [f"{prefix}{n:0{digits}}{suffix}" for n in range(int(first), int(last) + step, step)]


def _even_ring(electrodes: Settings) -> _EvenRing:
    count = electrodes.integer("count")
    if not 3 <= count <= MAX_ELECTRODES:
        raise electrodes.error("count", f"must be from 3 to {MAX_ELECTRODES}, not {count}")
    if isinstance(electrodes.value("first"), str):
        first = _SIDES[electrodes.choice("first", _SIDES)]
    else:
        first = electrodes.number("first")
    return _EvenRing(count, first, clockwise=electrodes.choice("direction") == "clockwise")


def _points(table: Settings, key: str) -> Vector:
    """Return rows of x and y, from a list or from a file."""
    points = array_in_file(table, key, (-1, 2))
    if points is not None:
        return points
    rows = table.value(key)
    if not isinstance(rows, list) or not rows or not all(map(_is_point, rows)):
        raise table.error(key, "must be a file, or a list of points like [[0, 1], [1, 0], …]")
    return np.array(rows, dtype=float)


def _is_point(row: object) -> bool:
    return isinstance(row, list) and len(row) == 2 and all(type(x) in (int, float) for x in row)


def array_in_file(table: Settings, key: str, shape: tuple[int, int]) -> Vector | None:
    """Return the array in the file that a key names, or None if it names no file."""
    given = table.value(key)
    if isinstance(given, dict):
        source = table.table(key)
        return read_array(source.path("file"), shape, source.text("variable", None))
    if isinstance(given, str) and Path(given).suffix:
        return read_array(table.path(key), shape)
    return None


def positive(table: Settings, key: str, unit: float = 1.0) -> float:
    """Return a positive number, times its unit."""
    value = table.number(key)
    if value <= 0:
        raise table.error(key, f"must be positive, not {value:g}")
    return unit * value


def optional_positive(table: Settings, key: str, unit: float = 1.0) -> float | None:
    """Return a positive number, times its unit, or None if the key is absent."""
    return positive(table, key, unit) if key in table else None


def numbers(table: Settings, key: str, count: int | None = None) -> Vector:
    """Return a list of numbers. With ``count``, one number stands for that many."""
    value = table.value(key)
    items = value if isinstance(value, list) else [value] * (count or 1)
    if not items or not all(type(item) in (int, float) and abs(item) < 1e100 for item in items):
        raise table.error(key, "must be a number or a list of numbers")
    if count is not None and len(items) != count:
        raise table.error(key, f"has {len(items)} values for {count} electrodes")
    return np.array(items, dtype=float)
