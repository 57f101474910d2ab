"""The formats that meshio parses: Salome's MED, VTK's VTU and Abaqus's input files."""

import re
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from inverse_fem.io.meshes.blocks import NO_REGION, Block, MeshFile, region_numbers
from inverse_fem.io.meshes.sets import with_sets

_KINDS = {
    "vertex": "point",
    "line": "interval",
    "quad": "quadrilateral",
    "tetra": "tetrahedron",
    "wedge": "prism",
}
"""These are our names for the kinds of element that meshio calls otherwise."""

_ABAQUS_FLAT = ("CPS", "CPE", "CAX", "DC2D", "DCAX")
"""Abaqus names a flat element by its physics: plane, axisymmetric, thermal and so on."""
_ABAQUS_NODES = {
    _ABAQUS_FLAT: {3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8"},
    ("C3D", "DC3D"): {4: "tetra", 8: "hexahedron", 10: "tetra10", 20: "hexahedron20"},
}
"""The prefix of an Abaqus element and its number of nodes tell meshio's name for it."""

_ABAQUS_VARIANTS = ("", "R", "H", "I", "M", "T", "P", "E", "RH", "RT")
"""These suffixes choose a formulation, and leave the shape as it is."""


def read_vtu(file: Path) -> MeshFile:
    """Read a VTU file. Its regions are the only whole-number value on its cells."""
    import meshio

    mesh = meshio.vtu.read(file)
    lengths = [len(block) for block in mesh.cells]
    values = {name: np.concatenate(parts) for name, parts in mesh.cell_data.items()}
    tags = region_numbers(file, values, sum(lengths))
    pieces = np.split(tags, np.cumsum(lengths)[:-1])
    blocks = [
        block._replace(tags=piece) for block, piece in zip(_blocks(mesh), pieces, strict=True)
    ]
    return MeshFile(_points(mesh), blocks)


def read_med(file: Path) -> MeshFile:
    """Read a MED file. Its regions are the groups that each element's family lists."""
    import meshio

    mesh = meshio.med.read(file)
    families = mesh.cell_data.get("cell_tags", [])
    cell_sets = {
        name: [np.flatnonzero(np.isin(in_block, numbers)) for in_block in families]
        for name, numbers in _groups(mesh.cell_tags, families).items()
    }
    point_families = mesh.point_data.get("point_tags", np.zeros(0))
    node_sets = {
        name: np.flatnonzero(np.isin(point_families, numbers))
        for name, numbers in _groups(mesh.point_tags, []).items()
    }
    return with_sets(_points(mesh), list(_blocks(mesh)), cell_sets, node_sets)


def _groups(listed: dict[int, list[str]], families: list[Any]) -> dict[str, list[int]]:
    """Return the families of each group. A family in no group forms one, named by its number."""
    groups: dict[str, list[int]] = {}
    used = {int(number) for in_block in families for number in np.unique(in_block)} - {0}
    for number in sorted(used | listed.keys(), key=abs):
        for name in listed.get(number) or [str(abs(number))]:
            groups.setdefault(name, []).append(number)
    return groups


def read_abaqus(file: Path) -> MeshFile:
    """Read an Abaqus file. Its regions are its element sets, and the boundary in each node set."""
    import meshio

    _teach_meshio_the_abaqus_elements()
    if len(re.findall(rb"(?im)^\*node\s*(?:,|$)", file.read_bytes())) > 1:
        raise ValueError("it lists nodes more than once; export the parts as one orphan mesh")
    mesh = meshio.abaqus.read(file)
    return with_sets(_points(mesh), list(_blocks(mesh)), mesh.cell_sets, mesh.point_sets)


def _teach_meshio_the_abaqus_elements() -> None:
    """Add the element types that meshio's table lacks, since it refuses a file with one."""
    from meshio.abaqus._abaqus import abaqus_to_meshio_type

    for prefixes, types in _ABAQUS_NODES.items():
        for prefix, nodes, variant in product(prefixes, types, _ABAQUS_VARIANTS):
            abaqus_to_meshio_type.setdefault(f"{prefix}{nodes}{variant}", types[nodes])


def _points(mesh: Any) -> NDArray[np.float64]:
    return np.asarray(mesh.points, dtype=np.float64)


def _blocks(mesh: Any) -> Iterator[Block]:
    for block in mesh.cells:
        name = block.type.rstrip("0123456789")
        nodes = np.asarray(block.data, dtype=np.int64)
        yield Block(_KINDS.get(name, name), nodes, np.full(len(nodes), NO_REGION))
