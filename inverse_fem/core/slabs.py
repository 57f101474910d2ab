"""Long arrays of which each rank holds one stretch, in the order of the ranks.

Every function is collective, and costs nothing but local work on one rank.
"""

from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

type Array = NDArray[Any]

_SAMPLES = 64
"""Each rank shows about this many of its rows, so that all can agree how to share out a sort."""


def starts(comm: MPI.Comm, count: int) -> Array:
    """Return where each rank's stretch of ``count`` entries begins, and then the whole length."""
    return np.cumsum([0, *comm.allgather(count)])


def distinct(comm: MPI.Comm, values: Array) -> Array:
    """Return the sorted values that occur on any rank. They must be few."""
    return np.unique(np.concatenate(comm.allgather(np.unique(values))))


class Delivery:
    """A delivery sends each row to the rank given for it, and brings back an answer to each."""

    def __init__(self, comm: MPI.Comm, ranks: Array) -> None:
        self._comm = comm
        if comm.size > 1:
            self._order = np.argsort(ranks, kind="stable")
            self._sent = np.bincount(ranks, minlength=comm.size)
            self._received = np.array(comm.alltoall(self._sent.tolist()))

    @classmethod
    def to_holders(cls, comm: MPI.Comm, bounds: Array, indices: Array) -> "Delivery":
        """Return a delivery to the ranks that hold the indices, by ``bounds`` from `starts`."""
        return cls(comm, np.searchsorted(bounds, indices, "right") - 1)

    def send(self, rows: Array) -> Array:
        """Send the rows, and return those that arrive here, in the order of their senders."""
        return rows if self._comm.size == 1 else self._exchange(rows[self._order], self._sent)

    def answer(self, rows: Array) -> Array:
        """Send back a row for each one received, and return the answer to each one sent."""
        if self._comm.size == 1:
            return rows
        answers = self._exchange(rows, self._received)
        answers[self._order] = answers.copy()
        return answers

    def _exchange(self, rows: Array, counts: Array) -> Array:
        return np.concatenate(self._comm.alltoall(np.split(rows, np.cumsum(counts)[:-1])))


def joined(comm: MPI.Comm, arrays: list[Array]) -> Array:
    """Return this rank's stretch of the concatenation of several distributed arrays."""
    if comm.size == 1 or len(arrays) == 1:
        return np.concatenate(arrays)
    old_bounds = [starts(comm, len(array)) for array in arrays]
    whole_length = sum(bounds[-1] for bounds in old_bounds)
    new_bounds = np.arange(comm.size + 1) * whole_length // comm.size

    pieces = []
    array_start = 0
    for array, bounds in zip(arrays, old_bounds, strict=True):
        places = array_start + bounds[comm.rank] + np.arange(len(array))
        pieces.append(Delivery.to_holders(comm, new_bounds, places).send(array))
        array_start += bounds[-1]
    return np.concatenate(pieces)


def sorted_places(comm: MPI.Comm, keys: Array) -> Array:
    """Return the place of each row among all ranks' rows, sorted by the last column first."""
    delivery = Delivery(comm, _sorting_ranks(comm, keys))
    received = delivery.send(keys)
    first_place = starts(comm, len(received))[comm.rank]
    places = np.empty(len(received), np.intp)
    places[np.lexsort(received.T)] = first_place + np.arange(len(received))
    return delivery.answer(places)


def _sorting_ranks(comm: MPI.Comm, keys: Array) -> Array:
    """Return the rank that sorts each row, as in sample sort: lower ranks get lower keys."""
    ranks = np.zeros(len(keys), np.intp)
    if comm.size == 1:
        return ranks
    stride = 1 + len(keys) // _SAMPLES
    samples = np.concatenate(comm.allgather(keys[::stride]))
    samples = samples[np.lexsort(samples.T)]
    splitters = samples[np.arange(1, comm.size) * len(samples) // comm.size]

    # A row's rank is the number of splitters that sort before it.
    order = np.lexsort(np.vstack([splitters, keys]).T)
    is_splitter = order < len(splitters)
    rows = order[~is_splitter] - len(splitters)
    ranks[rows] = np.cumsum(is_splitter)[~is_splitter]
    return ranks
