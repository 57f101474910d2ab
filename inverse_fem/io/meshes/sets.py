"""Named sets of elements and of nodes, turned into numbered regions."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from inverse_fem.fem.domains.arrays import CELL_SHAPES
from inverse_fem.io.meshes.blocks import Block, MeshFile

SIDES = {
    "interval": [[0], [1]],
    "triangle": [[0, 1], [1, 2], [2, 0]],
    "quadrilateral": [[0, 1], [1, 2], [2, 3], [3, 0]],
    "tetrahedron": [[0, 1, 3], [1, 2, 3], [0, 3, 2], [0, 2, 1]],
    "hexahedron": [
        [0, 1, 5, 4],
        [1, 2, 6, 5],
        [2, 3, 7, 6],
        [0, 4, 7, 3],
        [0, 3, 2, 1],
        [4, 5, 6, 7],
    ],
}
"""The corners of each side of an element, in the order in which Exodus numbers the sides."""


def with_sets(
    points: NDArray[np.float64],
    blocks: list[Block],
    cell_sets: Mapping[str, Sequence[Any]],
    node_sets: Mapping[str, Any],
) -> MeshFile:
    """The mesh with a region for each set, numbered from 1 in the order given.

    Args:
        cell_sets: For each name, the members in each block.
        node_sets: For each name, some nodes. Its region is the boundary that they span.
    """
    content = MeshFile(points, [*blocks])
    for number, (name, members) in enumerate(cell_sets.items(), 1):
        for block, own in zip(blocks, members, strict=False):
            if own is not None:
                add_region(content, name, number, block.kind, block.nodes[np.asarray(own, int)])
    add_node_sets(content, node_sets, len(cell_sets) + 1)
    return content


def add_region(content: MeshFile, name: str, number: int, kind: str, nodes: Any) -> None:
    """Put these elements in a region."""
    if len(nodes):
        content.blocks.append(Block(kind, nodes, np.full(len(nodes), number)))
    if len(nodes) and name and kind in CELL_SHAPES:
        content.names.setdefault(CELL_SHAPES[kind].dim, {})[name] = number


def add_node_sets(content: MeshFile, node_sets: Mapping[str, Any], first: int) -> None:
    """A region for the outer facets within each set, unless elements have that name."""
    kinds = {block.kind for block in content.blocks} & SIDES.keys()
    if not kinds or not node_sets:
        return
    kind = max(kinds, key=lambda each: CELL_SHAPES[each].dim)
    corners = len(CELL_SHAPES[kind].order)
    cells = np.vstack([block.nodes[:, :corners] for block in content.blocks if block.kind == kind])
    sides = np.unique(cells, axis=0)[:, SIDES[kind]].reshape(-1, len(SIDES[kind][0]))
    _, once, counts = np.unique(np.sort(sides), axis=0, return_index=True, return_counts=True)
    outer = sides[once[counts == 1]]

    taken = content.names.get(CELL_SHAPES[kind].dim - 1, {})
    for number, (name, nodes) in enumerate(node_sets.items(), first):
        if name not in taken:
            within = outer[np.isin(outer, nodes).all(axis=1)]
            add_region(content, name, number, CELL_SHAPES[kind].facet, within)
