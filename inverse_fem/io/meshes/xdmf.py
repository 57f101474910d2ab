"""XDMF meshes, as DOLFINx writes them (a grid for each set of tags) or meshio (one grid)."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError
from inverse_fem.io.files import checked_file, require_size
from inverse_fem.io.meshes.blocks import (
    MAX_MESH_BYTES,
    Block,
    MeshFile,
    like_records,
    region_numbers,
)
from inverse_fem.io.text import read_text

# XDMF's name for each element, with its code in a mixed list, its kind and its count of nodes.
_ELEMENTS = {
    "polyvertex": (1, "point", 1),
    "polyline": (2, "interval", 2),
    "triangle": (4, "triangle", 3),
    "quadrilateral": (5, "quadrilateral", 4),
    "tetrahedron": (6, "tetrahedron", 4),
    "pyramid": (7, "pyramid", 5),
    "wedge": (8, "prism", 6),
    "hexahedron": (9, "hexahedron", 8),
    "edge_3": (34, "interval", 3),
    "quadrilateral_9": (35, "quadrilateral", 9),
    "triangle_6": (36, "triangle", 6),
    "quadrilateral_8": (37, "quadrilateral", 8),
    "tetrahedron_10": (38, "tetrahedron", 10),
    "hexahedron_20": (48, "hexahedron", 20),
    "hexahedron_27": (50, "hexahedron", 27),
}
_CODES = {code: (kind, nodes) for code, kind, nodes in _ELEMENTS.values()}


def read_xdmf(file: Path) -> MeshFile:
    """The points, elements and tags of a file. A damaged one raises `ValueError`."""
    text = re.sub(r"^\s*<\?xml.*?\?>", "", read_text(file, MAX_MESH_BYTES))
    root = ElementTree.fromstring(text)
    grids = [grid for grid in root.iterfind("Domain/Grid") if grid.find("Topology") is not None]
    geometries = [geometry for grid in grids for geometry in grid.iterfind("Geometry")]
    if len(geometries) != 1:
        raise InputError(f"{file}: holds {len(geometries)} meshes, but exactly one is needed")
    points = _data(file, geometries[0]).astype(np.float64)
    layout = geometries[0].get("GeometryType") or geometries[0].get("Type", "XYZ")
    sets = [(grid.get("Name", ""), block) for grid in grids for block in _blocks(file, grid)]
    _require_own_numbers(file, sets)
    return MeshFile(points.reshape(-1, len(layout)), [block for _, block in sets])


def _require_own_numbers(file: Path, sets: list[tuple[str, Block]]) -> None:
    """Refuse two sets of tags that use one number for elements of one kind."""
    owners: dict[tuple[str, int], str] = {}
    for name, block in sets:
        for tag in np.unique(block.tags[block.tags >= 0]).tolist():
            if (other := owners.setdefault((block.kind, tag), name)) != name:
                raise InputError(
                    f"{file}: the tags '{other}' and '{name}' both have a region {tag}; keep one "
                    "set, or number them apart"
                )


def _blocks(file: Path, grid: Element) -> Iterator[Block]:
    (topology,) = grid.iterfind("Topology")
    name = (topology.get("TopologyType") or topology.get("Type", "")).lower()
    flat = _data(file, topology).astype(np.int64).ravel()
    if name == "mixed":
        runs = list(_mixed_runs(flat))
    elif name in _ELEMENTS:
        _, kind, nodes = _ELEMENTS[name]
        runs = [(kind, flat.reshape(-1, int(topology.get("NodesPerElement", nodes))))]
    else:
        raise ValueError(f"elements of type '{name}' are not supported")
    ends = np.cumsum([0, *(len(rows) for _, rows in runs)])
    attributes = grid.iterfind("Attribute[@Center='Cell']")
    values = {each.get("Name", ""): _data(file, each) for each in attributes}
    tags = region_numbers(file, values, int(ends[-1]))
    for (kind, rows), start in zip(runs, ends, strict=False):
        yield Block(kind, rows, tags[start : start + len(rows)])


def _mixed_runs(flat: NDArray[np.int64]) -> Iterator[tuple[str, NDArray[np.int64]]]:
    """A record is a code and the nodes; points and lines have a count of nodes in between."""
    while len(flat):
        if (code := int(flat[0])) not in _CODES:
            raise ValueError(f"elements of type {code} are not supported")
        kind, nodes = _CODES[code]
        records = like_records(flat, (2 if code <= 2 else 1) + nodes, keys=[0])
        yield kind, records[:, -nodes:]
        flat = flat[records.size :]


def _data(file: Path, parent: Element) -> NDArray[Any]:
    item = parent.find("DataItem")
    if item is None:
        raise ValueError(f"its {parent.tag} has no data")
    storage, content = item.get("Format", "XML").upper(), (item.text or "").strip()
    if storage == "XML":
        values = np.fromstring(content, sep=" ")
        if values.size != math.prod(map(int, item.get("Dimensions", str(values.size)).split())):
            raise ValueError(f"its {parent.tag} does not have the stated number of values")
        return values
    if storage != "HDF":
        raise ValueError(f"data in the format '{storage}' is not supported; use HDF or XML")
    import h5py

    name, _, location = content.rpartition(":")
    heavy = checked_file(file.parent / name, MAX_MESH_BYTES)
    with h5py.File(heavy, "r") as store:
        require_size(heavy, store[location].nbytes, MAX_MESH_BYTES)
        return np.asarray(store[location])
