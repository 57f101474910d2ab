"""Exodus II meshes, with their blocks, side sets and node sets.

meshio's reader needs the netCDF library and drops the blocks' numbers and the side sets.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from inverse_fem.fem.domains.arrays import CELL_SHAPES
from inverse_fem.io.meshes.blocks import Block, MeshFile
from inverse_fem.io.meshes.sets import SIDES, add_node_sets, add_region

_KINDS = {
    "BAR": "interval",
    "BEA": "interval",
    "EDG": "interval",
    "TRU": "interval",
    "TRI": "triangle",
    "QUA": "quadrilateral",
    "SHE": "quadrilateral",
    "TET": "tetrahedron",
    "HEX": "hexahedron",
}
"""The first three letters of an Exodus element type tell its kind."""


class _Group(NamedTuple):
    """A group is a block or a set. Its position, from 1, ends the names of its variables."""

    position: int
    number: int
    name: str


def read_exodus(file: Path) -> MeshFile:
    """Read a file in either kind of netCDF: the classic one, or that on HDF5."""
    import h5py
    from scipy.io import netcdf_file

    if h5py.is_hdf5(file):
        with h5py.File(file, "r") as store:
            return _mesh(store, lambda name: store[name].attrs["elem_type"])
    with netcdf_file(file, mmap=False) as classic:
        return _mesh(classic.variables, lambda name: classic.variables[name].elem_type)


def _mesh(variables: Any, element_type: Callable[[str], bytes | str]) -> MeshFile:
    """Build the mesh from netCDF variables, which count nodes, elements and sides from 1."""
    axes = [variables[f"coord{axis}"][:] for axis in "xyz" if f"coord{axis}" in variables]
    points = np.array(axes or variables["coord"][:], dtype=np.float64).T
    content = MeshFile(points, [])
    for block in _groups(variables, "eb", "connect"):
        key = f"connect{block.position}"
        word = element_type(key)
        word = word.decode() if isinstance(word, bytes) else str(word)
        kind = _KINDS.get(word[:3].upper(), word)
        nodes = np.array(variables[key][:], dtype=np.int64) - 1
        add_region(content, block.name, block.number, kind, nodes)

    cell_blocks = list(content.blocks)
    side_sets = _groups(variables, "ss", "elem_ss")
    for side_set in side_sets:
        _add_side_set(content, cell_blocks, variables, side_set)

    node_sets = {}
    for node_set in _groups(variables, "ns", "node_ns"):
        name = node_set.name or f"nodeset{node_set.number}"
        node_sets[name] = variables[f"node_ns{node_set.position}"][:] - 1
    last_number = max((side_set.number for side_set in side_sets), default=0)
    add_node_sets(content, node_sets, last_number + 1)
    return content


def _add_side_set(content: MeshFile, blocks: list[Block], variables: Any, side_set: _Group) -> None:
    """Add the facets of a side set, which numbers the elements through all blocks in turn."""
    elements = variables[f"elem_ss{side_set.position}"][:] - 1
    sides = variables[f"side_ss{side_set.position}"][:] - 1
    start = 0
    for block in blocks:
        end = start + len(block.nodes)
        in_block = (elements >= start) & (elements < end)
        if block.kind in SIDES and in_block.any():
            corners = np.array(SIDES[block.kind])[sides[in_block]]
            nodes = block.nodes[elements[in_block] - start]
            facets = np.take_along_axis(nodes, corners, axis=1)
            facet_kind = CELL_SHAPES[block.kind].facet
            add_region(content, side_set.name, side_set.number, facet_kind, facets)
        start = end


def _groups(variables: Any, kind: str, stem: str) -> list[_Group]:
    """Return the blocks or sets that are not empty: those with a variable named after ``stem``."""
    keys = [key for key in variables if key.rstrip("0123456789") == stem]
    positions = sorted(int(key.removeprefix(stem)) for key in keys)

    numbers = np.asarray(variables[f"{kind}_prop1"][:] if f"{kind}_prop1" in variables else [])
    if len(np.unique(numbers)) < len(positions) or np.any(numbers < 0):
        numbers = np.arange(1, max(positions, default=0) + 1)

    rows = variables[f"{kind}_names"][:] if f"{kind}_names" in variables else []
    names = [row.tobytes().partition(b"\0")[0].decode(errors="replace").strip() for row in rows]
    return [
        _Group(position, int(numbers[position - 1]), names[position - 1] if names else "")
        for position in positions
    ]
