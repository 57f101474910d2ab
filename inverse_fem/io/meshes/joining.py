"""Which points of a mesh that comes in pieces are one and the same."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree


def first_at_same_place(points: NDArray[np.float64], tolerance: float) -> NDArray[np.int64]:
    """Return for each point the first that lies within ``tolerance`` times the size of them all."""
    if not len(points):
        return np.empty(0, np.int64)
    reach = tolerance * np.ptp(points, axis=0).max()
    return first_linked(len(points), KDTree(points).query_pairs(reach, output_type="ndarray"))


def first_linked(count: int, pairs: NDArray[np.int64]) -> NDArray[np.int64]:
    """Return for each of ``count`` points the first to which a chain of pairs links it."""
    graph = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(count, count))
    _, labels = connected_components(graph, directed=False)
    _, first = np.unique(labels, return_index=True)
    return np.asarray(first[labels], np.int64)
