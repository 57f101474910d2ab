"""Exodus II meshes, with their blocks, side sets and node sets.

meshio's reader needs the netCDF library and drops the blocks' numbers and the side sets.
"""

from pathlib import Path
from typing import Any

import numpy as np

from inverse_fem.fem.domains.arrays import CELL_SHAPES
from inverse_fem.io.meshes.blocks import MeshFile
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


def read_exodus(file: Path) -> MeshFile:
    """A file of either kind of netCDF: the classic one, or that on HDF5."""
    import h5py
    from scipy.io import netcdf_file

    if h5py.is_hdf5(file):
        with h5py.File(file, "r") as store:
            return _mesh(store, lambda name: store[name].attrs["elem_type"])
    with netcdf_file(file, mmap=False) as classic:
        return _mesh(classic.variables, lambda name: classic.variables[name].elem_type)


def _mesh(variables: Any, type_of: Any) -> MeshFile:
    axes = [variables[f"coord{axis}"][:] for axis in "xyz" if f"coord{axis}" in variables]
    content = MeshFile(np.array(axes or variables["coord"][:], dtype=np.float64).T, [])
    for index, number, name in _listed(variables, "eb", "connect"):
        word = type_of(f"connect{index}")
        word = word.decode() if isinstance(word, bytes) else str(word)
        nodes = np.array(variables[f"connect{index}"][:], dtype=np.int64) - 1
        add_region(content, name, number, _KINDS.get(word[:3].upper(), word), nodes)

    blocks, side_sets = [*content.blocks], _listed(variables, "ss", "elem_ss")
    starts = np.cumsum([0, *(len(block.nodes) for block in blocks)])
    for index, number, name in side_sets:
        elements, sides = (variables[f"{part}_ss{index}"][:] - 1 for part in ("elem", "side"))
        for block, start, end in zip(blocks, starts, starts[1:], strict=False):
            own = (elements >= start) & (elements < end)
            if block.kind in SIDES and own.any():
                corners = np.array(SIDES[block.kind])[sides[own]]
                facets = np.take_along_axis(block.nodes[elements[own] - start], corners, axis=1)
                add_region(content, name, number, CELL_SHAPES[block.kind].facet, facets)

    node_sets = {
        name or f"nodeset{number}": variables[f"node_ns{index}"][:] - 1
        for index, number, name in _listed(variables, "ns", "node_ns")
    }
    add_node_sets(content, node_sets, 1 + max((number for _, number, _ in side_sets), default=0))
    return content


def _listed(variables: Any, kind: str, stem: str) -> list[tuple[int, int, str]]:
    """The position from 1, the number and the name of each block or set that is not empty."""
    indices = sorted(int(key[len(stem) :]) for key in variables if key.rstrip("0123456789") == stem)
    numbers = variables[f"{kind}_prop1"][:] if f"{kind}_prop1" in variables else []
    names = variables[f"{kind}_names"][:] if f"{kind}_names" in variables else []
    if len(set(np.asarray(numbers).tolist())) < len(indices) or np.any(np.asarray(numbers) < 0):
        numbers = range(1, max(indices, default=0) + 1)
    words = [row.tobytes().partition(b"\0")[0].decode(errors="replace").strip() for row in names]
    return [(i, int(numbers[i - 1]), words[i - 1] if words else "") for i in indices]
