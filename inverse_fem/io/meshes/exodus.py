"""Exodus II meshes, with their blocks, side sets and node sets.

meshio's reader needs the netCDF library and drops the blocks' numbers and the side sets.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from inverse_fem.fem.domains.arrays import CELL_SHAPES
from inverse_fem.io.meshes.blocks import Block, MeshFile
from inverse_fem.io.meshes.sets import SIDES, add_node_sets, add_region, outer_facets, unordered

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

_FACES = 2
"""A shell has this many faces, which come before its edges among its sides."""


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
    words = []
    for block in _groups(variables, "eb", "connect"):
        key = f"connect{block.position}"
        word = element_type(key)
        word = word.decode() if isinstance(word, bytes) else str(word)
        word = word.strip().upper()
        nodes = np.array(variables[key][:], dtype=np.int64) - 1
        if len(nodes):
            words.append(word)
        kind = _kind(word, nodes.shape[1], points.shape[1])
        add_region(content, block.name, block.number, kind, nodes)

    side_sets = _groups(variables, "ss", "elem_ss")
    block_count = len(content.blocks)
    _add_side_sets(content, words, variables, side_sets)
    _require_distinct_numbers(content.blocks[:block_count], content.blocks[block_count:])

    node_sets = {}
    for node_set in _groups(variables, "ns", "node_ns"):
        name = node_set.name or f"nodeset{node_set.number}"
        node_sets[name] = variables[f"node_ns{node_set.position}"][:] - 1
    last_number = max((side_set.number for side_set in side_sets), default=0)
    add_node_sets(content, node_sets, _free_numbers(content, last_number + 1, len(node_sets)))
    return content


def _free_numbers(content: MeshFile, first: int, count: int) -> int:
    """Return the first of ``count`` numbers in a row, from ``first`` on, that no facet has."""
    blocks = [block for block in content.blocks if block.kind in CELL_SHAPES]
    dim = max((CELL_SHAPES[block.kind].dim for block in blocks), default=0)
    taken = [int(block.tags[0]) for block in blocks if CELL_SHAPES[block.kind].dim == dim - 1]
    if any(first <= number < first + count for number in taken):
        return max(taken) + 1
    return first


def _kind(word: str, node_count: int, axis_count: int) -> str:
    """Return the kind of an element. A shell may be a line or a triangle too."""
    if word.startswith("SHELL") and node_count == 2:
        return "interval"
    if word.startswith("SHELL") and node_count in (3, 6, 7):
        return "interval" if axis_count == 2 and node_count == 3 else "triangle"
    return _KINDS.get(word[:3], word)


def _add_side_sets(
    content: MeshFile, words: list[str], variables: Any, side_sets: list[_Group]
) -> None:
    """Add the facets of the side sets, which number the elements through all blocks in turn.

    ``words`` has the element type of each block.
    """
    blocks = list(content.blocks)
    if not side_sets or not blocks or any(block.kind not in SIDES for block in blocks):
        return
    listed = [
        np.column_stack([variables[f"{stem}_ss{group.position}"][:] for stem in ("elem", "side")])
        for group in side_sets
    ]
    owners = np.repeat(np.arange(len(listed)), [len(pairs) for pairs in listed])
    elements, sides = np.vstack(listed).astype(np.int64).T - 1
    starts = np.cumsum([0, *(len(block.nodes) for block in blocks)])
    if np.any((elements < 0) | (elements >= starts[-1])):
        raise ValueError("a side set refers to an element that it does not have")
    dim = max(CELL_SHAPES[block.kind].dim for block in blocks)
    block_of = np.searchsorted(starts, elements, side="right") - 1

    for index, (block, word) in enumerate(zip(blocks, words, strict=True)):
        in_block = block_of == index
        shape = CELL_SHAPES[block.kind]
        nodes = block.nodes[elements[in_block] - starts[index], : len(shape.order)]
        edges = sides[in_block]
        is_face = np.zeros(len(edges), dtype=bool)
        of_this_type = np.isin(block_of, np.flatnonzero(np.array(words) == word))
        if len(edges) and _has_faces(content, block, word, sides[of_this_type], nodes):
            is_face = (edges >= 0) & (edges < _FACES)
            edges = edges - _FACES
        if np.any(~is_face & ((edges < 0) | (edges >= len(SIDES[block.kind])))):
            raise ValueError(f"a side set refers to a side that {word} elements do not have")
        for position, group in enumerate(side_sets):
            in_set = owners[in_block] == position
            corners = np.array(SIDES[block.kind])[edges[in_set & ~is_face]]
            facets = np.take_along_axis(nodes[in_set & ~is_face], corners, axis=1)
            add_region(content, group.name, group.number, shape.facet, facets)
            if shape.dim < dim:  # a shell on a solid is a facet itself
                add_region(content, group.name, group.number, block.kind, nodes[in_set & is_face])


def _has_faces(
    content: MeshFile, block: Block, word: str, sides: NDArray[np.int64], nodes: NDArray[np.int64]
) -> bool:
    """Return whether a block's first two sides are its faces, so that its edges start at the third.

    That holds for shells. With three coordinates, Cubit numbers plain triangles so too, and other
    programs do not. The ``sides`` in use, from 0, and the ``nodes`` of their elements tell which.
    """
    if "SHELL" in word:
        return True
    if CELL_SHAPES[block.kind].dim != 2 or content.points.shape[1] < 3:
        return False
    if sides.max() >= len(SIDES[block.kind]):
        return True
    if block.kind != "triangle" or sides.min() < _FACES:
        return False
    # Only side 3 is in use: the first edge of a shell, or the last of a plane triangle.
    outer = unordered(outer_facets(content, block.kind))
    fits_shell = unordered(nodes[:, [0, 1]]) <= outer
    fits_plane = unordered(nodes[:, [2, 0]]) <= outer
    if fits_shell == fits_plane:
        raise ValueError(
            f"side 3 of its {word} elements may be a shell's first edge or a plane element's last;"
            " export it with two coordinates, or as TRISHELL"
        )
    return fits_shell


def _require_distinct_numbers(blocks: list[Block], side_sets: list[Block]) -> None:
    """Refuse a block of facets and a different side set that would become one region."""
    for block in blocks:
        number = block.tags[0]
        rivals = [
            sides for sides in side_sets if (sides.kind, sides.tags[0]) == (block.kind, number)
        ]
        if not rivals:
            continue
        facets = np.vstack([sides.nodes for sides in rivals])
        if unordered(facets) != unordered(block.nodes[:, : facets.shape[1]]):
            raise ValueError(f"a block of facets and a side set both have the number {number}")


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
