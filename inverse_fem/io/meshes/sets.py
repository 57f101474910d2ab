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
"""These are the corners of each side of an element, in Exodus's order of the sides."""


def with_sets(
    points: NDArray[np.float64],
    blocks: list[Block],
    cell_sets: Mapping[str, Sequence[Any]],
    node_sets: Mapping[str, Any],
) -> MeshFile:
    """Return the mesh with a region for each set, numbered from 1 in the order given.

    Args:
        points: The coordinates of the nodes.
        blocks: All elements.
        cell_sets: For each name, the members in each block.
        node_sets: For each name, some nodes. Its region is the boundary that they span.
    """
    content = MeshFile(points, [*blocks])
    for number, (name, members) in enumerate(cell_sets.items(), 1):
        for block, indices in zip(blocks, members, strict=False):
            if indices is not None:
                add_region(content, name, number, block.kind, block.nodes[np.asarray(indices, int)])
    add_node_sets(content, node_sets, len(cell_sets) + 1)
    return content


def add_region(
    content: MeshFile, name: str, number: int, kind: str, nodes: NDArray[np.int64]
) -> None:
    """Put the elements with these nodes in a region. The name may be empty."""
    if not len(nodes):
        return
    content.blocks.append(Block(kind, nodes, np.full(len(nodes), number)))
    if name and kind in CELL_SHAPES:
        content.names.setdefault(CELL_SHAPES[kind].dim, {})[name] = number


def add_node_sets(content: MeshFile, node_sets: Mapping[str, Any], first: int) -> None:
    """Add a region, numbered from ``first``, for the outer facets within each set of nodes.

    A set is skipped if a region of facets has its name already.
    """
    kinds = {block.kind for block in content.blocks} & SIDES.keys()
    if not kinds or not node_sets:
        return
    cell_type = max(kinds, key=lambda kind: CELL_SHAPES[kind].dim)
    shape = CELL_SHAPES[cell_type]
    outer = outer_facets(content, cell_type)
    taken = content.names.get(shape.dim - 1, {})
    for number, (name, nodes) in enumerate(node_sets.items(), first):
        if name not in taken:
            within = outer[np.isin(outer, nodes).all(axis=1)]
            add_region(content, name, number, shape.facet, within)


def outer_facets(content: MeshFile, cell_type: str) -> NDArray[np.int64]:
    """Return the corners of the facets that belong to only one cell."""
    corner_count = len(CELL_SHAPES[cell_type].order)
    listed = [block.nodes[:, :corner_count] for block in content.blocks if block.kind == cell_type]
    cells = np.unique(np.vstack(listed), axis=0)  # a cell is listed once for each of its regions
    sides = np.array(SIDES[cell_type])
    facets = cells[:, sides].reshape(-1, sides.shape[1])
    _, first, counts = np.unique(np.sort(facets), axis=0, return_index=True, return_counts=True)
    return facets[first[counts == 1]]


def unordered(facets: NDArray[np.int64]) -> set[frozenset[int]]:
    """Return facets in a form that compares equal whatever the order of their corners."""
    return set(map(frozenset, facets.tolist()))
