"""XDMF meshes, as DOLFINx writes them (a grid for each set of tags) or meshio (one grid)."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError
from inverse_fem.core.parallel import stretch, together
from inverse_fem.core.slabs import distinct
from inverse_fem.io.files import checked_file, reading, require_size
from inverse_fem.io.meshes.blocks import (
    MAX_MESH_BYTES,
    Block,
    MeshFile,
    like_records,
    region_numbers,
)
from inverse_fem.io.text import read_text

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
"""XDMF's name for an element leads to its code in a mixed list, its kind and its count of nodes."""

_CODES = {code: (kind, nodes) for code, kind, nodes in _ELEMENTS.values()}
"""A code in a mixed list leads to the kind and the count of nodes."""


class _Grid(NamedTuple):
    """A grid has runs of elements of one kind each, and named arrays of values on them."""

    name: str
    runs: list[tuple[str, NDArray[np.int64]]]
    values: dict[str, NDArray[Any]]


def can_share(file: Path) -> bool:
    """Return whether each rank can read a stretch: all arrays are in HDF5, and no list is mixed."""
    try:
        root = _parsed(file)
    except (InputError, ElementTree.ParseError):
        return False
    in_hdf = [item.get("Format", "").upper() == "HDF" for item in root.iter("DataItem")]
    kinds = [_kind_of(topology) for topology in root.iter("Topology")]
    return all(in_hdf) and "mixed" not in kinds


def read_xdmf(file: Path, comm: MPI.Comm = MPI.COMM_SELF) -> MeshFile:
    """Read the points, elements and tags, or this rank's stretch of each. Collective."""
    with together(comm), reading(file, "a mesh"):
        grids = _parsed(file).findall("Domain/Grid[Topology]")
        geometries = [geometry for grid in grids for geometry in grid.iterfind("Geometry")]
        if len(geometries) != 1:
            raise InputError(f"{file}: holds {len(geometries)} meshes, but exactly one is needed")
        (geometry,) = geometries
        axes = geometry.get("GeometryType") or geometry.get("Type", "XYZ")
        points = _data(file, geometry, comm, len(axes)).astype(np.float64).reshape(-1, len(axes))
        contents = [_grid(file, grid, comm) for grid in grids]

    sets = []
    for name, runs, values in contents:
        ends = np.cumsum([0, *(len(rows) for _, rows in runs)])
        all_tags = region_numbers(file, values, int(ends[-1]), comm)
        for (kind, nodes), tags in zip(runs, np.split(all_tags, ends[1:-1]), strict=False):
            sets.append((name, Block(kind, nodes, tags)))
    _require_distinct_numbers(file, sets, comm)
    return MeshFile(points, [block for _, block in sets])


def _parsed(file: Path) -> Element:
    """Parse the XML without its declaration, whose encoding the decoded text does not have."""
    text = read_text(file, MAX_MESH_BYTES)
    return ElementTree.fromstring(re.sub(r"^\s*<\?xml.*?\?>", "", text))


def _kind_of(topology: Element) -> str:
    return (topology.get("TopologyType") or topology.get("Type", "")).lower()


def _require_distinct_numbers(file: Path, sets: list[tuple[str, Block]], comm: MPI.Comm) -> None:
    """Refuse two sets of tags that use one number for elements of one kind."""
    owners: dict[tuple[str, int], str] = {}
    for name, block in sets:
        for tag in distinct(comm, block.tags[block.tags >= 0]).tolist():
            other = owners.setdefault((block.kind, tag), name)
            if other != name:
                raise InputError(
                    f"{file}: the tags '{other}' and '{name}' both have a region {tag}; keep one "
                    "set, or number them apart"
                )


def _grid(file: Path, grid: Element, comm: MPI.Comm) -> _Grid:
    (topology,) = grid.iterfind("Topology")
    name = _kind_of(topology)
    if name == "mixed":
        runs = list(_mixed_runs(_data(file, topology, comm).astype(np.int64).ravel()))
    elif name in _ELEMENTS:
        _, kind, nodes = _ELEMENTS[name]
        nodes = int(topology.get("NodesPerElement", nodes))
        runs = [(kind, _data(file, topology, comm, nodes).astype(np.int64).reshape(-1, nodes))]
    else:
        raise ValueError(f"elements of type '{name}' are not supported")
    attributes = grid.iterfind("Attribute[@Center='Cell']")
    values = {attribute.get("Name", ""): _data(file, attribute, comm) for attribute in attributes}
    return _Grid(grid.get("Name", ""), runs, values)


def _mixed_runs(flat: NDArray[np.int64]) -> Iterator[tuple[str, NDArray[np.int64]]]:
    """Yield the runs of like elements in a mixed list.

    A record is a code and the nodes. Points and lines have a count of nodes in between.
    """
    while len(flat):
        code = int(flat[0])
        if code not in _CODES:
            raise ValueError(f"elements of type {code} are not supported")
        kind, nodes = _CODES[code]
        prefix_length = 2 if code <= 2 else 1
        records = like_records(flat, prefix_length + nodes, keys=[0])
        yield kind, records[:, -nodes:]
        flat = flat[records.size :]


def _data(file: Path, parent: Element, comm: MPI.Comm, width: int = 1) -> NDArray[Any]:
    """Return this rank's stretch of an element's records, which have ``width`` numbers each."""
    item = parent.find("DataItem")
    if item is None:
        raise ValueError(f"its {parent.tag} has no data")
    storage = item.get("Format", "XML").upper()
    content = (item.text or "").strip()
    if storage == "HDF":
        return _hdf_data(file, content, comm, width)
    if storage != "XML":
        raise ValueError(f"data in the format '{storage}' is not supported; use HDF or XML")

    values = np.fromstring(content, sep=" ")
    dimensions = item.get("Dimensions", str(values.size)).split()
    if values.size != math.prod(int(length) for length in dimensions):
        raise ValueError(f"its {parent.tag} does not have the stated number of values")
    return values


def _hdf_data(file: Path, address: str, comm: MPI.Comm, width: int) -> NDArray[Any]:
    """Return this rank's stretch of the records at an address such as ``mesh.h5:/points``."""
    import h5py

    name, _, location = address.rpartition(":")
    heavy = checked_file(file.parent / name, MAX_MESH_BYTES * comm.size)
    with h5py.File(heavy, "r") as store:
        array = store[location]
        require_size(heavy, array.nbytes, MAX_MESH_BYTES * comm.size)
        # In a flat array, a record spans several rows.
        rows_per_record = max(width * len(array) // max(array.size, 1), 1)
        records = stretch(comm, math.ceil(len(array) / rows_per_record))
        return np.asarray(array[records.start * rows_per_record : records.stop * rows_per_record])
