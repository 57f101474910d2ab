"""The order in which the unknowns of a sparse matrix are eliminated, from its graph alone.

Nested dissection is quick to find, and the better order on most meshes. Its separators follow
distances in the graph, so it is poor where a few long cells are short cuts past many small ones.
Minimum degree does not mind those, and is tried where the dissection leaves too much work.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from inverse_fem.fem.solvers.frontal.library import Tree, addresses, kernels

type Indices = NDArray[np.int32]

USUAL_WORK = 1.7
"""A dissection is kept if its work is below this multiple of (rows · median row length)^1.5.

A square grid has about 1. Up to this multiple, factorising takes less time than MUMPS needs for
the easiest mesh of that size.
"""


class Ordering:
    """An ordering is an order of elimination, and the tree of fronts that follows from it.

    Args:
        graph: A symmetric pattern.
        kept: So many of the first unknowns are not eliminated.
        inner: The other unknowns, in the order that ``arrange`` starts from.
        arrange: The kernel ``dissect`` or ``find_supernodes``.

    Attributes:
        place: The place of each unknown in the order. The kept ones come last.
        tree: The tree for the kernels, which is valid while this object lives.
        largest: The number of unknowns in the largest front.
        fill: The number of entries that one triangular factor stores.
        work: The sum of the squared heights of its columns, which counts a factorisation's flops.
    """

    def __init__(
        self, graph: sparse.csr_array, kept: int, inner: Indices, arrange: Callable[..., int]
    ) -> None:
        count = graph.shape[0]
        starts = np.asarray(graph.indptr, np.int32)
        neighbours = np.asarray(graph.indices, np.int32)
        self._order = np.concatenate([inner, np.arange(kept)], dtype=np.int32)
        first = np.zeros(count + 2, np.int32)
        children = np.zeros(count + 1, np.int32)
        nodes = arrange(count, kept, starts, neighbours, self._order, first, children)
        if not nodes:
            raise MemoryError("no memory is left to order a matrix")
        self._first = first[: nodes + 1].copy()
        self._children = children[:nodes].copy()
        self.place = np.empty_like(self._order)
        self.place[self._order] = np.arange(count)

        sizes = self._find_fronts(starts, neighbours)
        self.largest = int(sizes.max())
        heights = sizes[:-1]
        pivots = np.diff(self._first)[:-1]
        self.fill = int(heights @ pivots)
        self.work = float((heights**3.0 - (heights - pivots) ** 3.0).sum() / 3)

    def _find_fronts(self, starts: Indices, neighbours: Indices) -> NDArray[np.int64]:
        """Complete the tree, and return the size of each front."""
        nodes = len(self._children)
        self._starts = np.zeros(nodes + 1, np.int64)
        waiting = np.empty(nodes, np.int32)
        room = 4 * len(self._order) + 1
        found = False
        while not found:
            room *= 2
            self._fronts = np.empty(room, np.int32)
            seen = np.full_like(self._order, -1)
            arrays = (self._order, self._first, self._children, self._starts, self._fronts)
            self.tree = Tree(nodes, *addresses(*arrays))
            found = kernels().find_fronts(
                self.tree, starts, neighbours, self.place, seen, waiting, room
            )
        return np.diff(self._starts)


def choose_ordering(matrix: sparse.csr_array, kept: int) -> Ordering:
    """Return a good order for all but the first ``kept`` unknowns of a square matrix."""
    stored = np.ones(len(matrix.indices), bool)
    pattern = sparse.csr_array((stored, matrix.indices, matrix.indptr), matrix.shape)
    graph = pattern + pattern.T
    dissection = by_dissection(graph, kept)
    if kept == graph.shape[0]:
        return dissection
    entries = graph.shape[0] * np.median(np.diff(graph.indptr))
    if dissection.work <= USUAL_WORK * entries**1.5:
        return dissection
    return min(dissection, by_minimum_degree(graph, kept), key=lambda ordering: ordering.work)


def by_dissection(graph: sparse.csr_array, kept: int) -> Ordering:
    """Return the nested dissection of a symmetric pattern."""
    inner = np.arange(kept, graph.shape[0], dtype=np.int32)
    return Ordering(graph, kept, inner, kernels().dissect)


def by_minimum_degree(graph: sparse.csr_array, kept: int) -> Ordering:
    """Return SuperLU's multiple minimum degree order of a symmetric pattern.

    SciPy gives that order only with factors. So it gets a nearly diagonal matrix of this pattern,
    and is asked for incomplete factors that drop all else.
    """
    from scipy.sparse.linalg import spilu

    count = graph.shape[0]
    nearly_diagonal = sparse.csc_array(1e-12 * graph + sparse.eye_array(count))
    factors = spilu(
        nearly_diagonal,
        drop_tol=0.5,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        relax=1,
        panel_size=1,
        options={"SymmetricMode": True},
    )
    order = np.argsort(factors.perm_c).astype(np.int32)
    return Ordering(graph, kept, order[order >= kept], kernels().find_supernodes)
