"""The formats that meshio parses: Salome's MED, VTK's VTU and Abaqus's input files."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from inverse_fem.io.meshes.blocks import NO_REGION, Block, MeshFile, region_numbers
from inverse_fem.io.meshes.sets import with_sets

_KINDS = {
    "vertex": "point",
    "line": "interval",
    "quad": "quadrilateral",
    "tetra": "tetrahedron",
    "wedge": "prism",
}

# Abaqus names an element by its physics too: plane, axisymmetric, thermal, coupled and so on.
_ABAQUS_FLAT = ("CPS", "CPE", "CAX", "DC2D", "DCAX")
_ABAQUS_NODES = {
    _ABAQUS_FLAT: {3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8"},
    ("C3D", "DC3D"): {4: "tetra", 8: "hexahedron", 10: "tetra10", 20: "hexahedron20"},
}
_ABAQUS_VARIANTS = ("", "R", "H", "I", "M", "T", "P", "E", "RH", "RT")


def read_vtu(file: Path) -> MeshFile:
    """Its regions are the only whole-number value on its cells."""
    import meshio

    mesh = meshio.vtu.read(file)
    count = sum(len(block) for block in mesh.cells)
    values = {name: np.concatenate(parts) for name, parts in mesh.cell_data.items()}
    tags = region_numbers(file, values, count)
    pieces = np.split(tags, np.cumsum([len(block) for block in mesh.cells])[:-1])
    blocks = [block._replace(tags=own) for block, own in zip(_blocks(mesh), pieces, strict=True)]
    return MeshFile(_points(mesh), blocks)


def read_med(file: Path) -> MeshFile:
    """Its regions are its groups. MED gives each element a family, which lists its groups."""
    import meshio

    mesh = meshio.med.read(file)
    families = mesh.cell_data.get("cell_tags", [])
    cell_sets = {
        name: [np.flatnonzero(np.isin(own, numbers)) for own in families]
        for name, numbers in _groups(mesh.cell_tags, families).items()
    }
    own = mesh.point_data.get("point_tags", np.zeros(0))
    node_sets = {
        name: np.flatnonzero(np.isin(own, numbers))
        for name, numbers in _groups(mesh.point_tags, []).items()
    }
    return with_sets(_points(mesh), list(_blocks(mesh)), cell_sets, node_sets)


def _groups(listed: dict[int, list[str]], families: list[Any]) -> dict[str, list[int]]:
    """The families of each group. A family in no group is one by itself, named by its number."""
    groups: dict[str, list[int]] = {}
    used = {int(number) for own in families for number in np.unique(own)} - {0}
    for number in sorted(used | listed.keys(), key=abs):
        for name in listed.get(number) or [str(abs(number))]:
            groups.setdefault(name, []).append(number)
    return groups


def read_abaqus(file: Path) -> MeshFile:
    """Its regions are its sets of elements, and the boundary within each set of nodes."""
    import meshio
    from meshio.abaqus._abaqus import abaqus_to_meshio_type as known

    for prefixes, types in _ABAQUS_NODES.items():
        for nodes, name in types.items():
            for word in (f"{p}{nodes}{variant}" for p in prefixes for variant in _ABAQUS_VARIANTS):
                known.setdefault(word, name)
    if len(re.findall(rb"(?im)^\*node\s*(?:,|$)", file.read_bytes())) > 1:
        raise ValueError("it lists nodes more than once; export the parts as one orphan mesh")
    mesh = meshio.abaqus.read(file)
    return with_sets(_points(mesh), list(_blocks(mesh)), mesh.cell_sets, mesh.point_sets)


def _points(mesh: Any) -> Any:
    return np.asarray(mesh.points, dtype=np.float64)


def _blocks(mesh: Any) -> Iterator[Block]:
    for block in mesh.cells:
        name = block.type.rstrip("0123456789")
        nodes = np.asarray(block.data, dtype=np.int64)
        yield Block(_KINDS.get(name, name), nodes, np.full(len(nodes), NO_REGION))
