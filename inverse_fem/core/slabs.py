"""Long arrays of which each rank holds one stretch, in the order of the ranks.

Every function is collective, and costs nothing but local work on one rank.
"""

from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

type Array = NDArray[Any]

_SAMPLES = 64
"""Of each rank's rows, from which the ranks agree how to share out a sort."""


def starts(comm: MPI.Comm, count: int) -> Array:
    """Where each rank's stretch begins, and then the whole length."""
    return np.cumsum([0, *comm.allgather(count)])


def distinct(comm: MPI.Comm, values: Array) -> Array:
    """The sorted values that occur on any rank. They must be few."""
    return np.unique(np.concatenate(comm.allgather(np.unique(values))))


class Delivery:
    """Sends rows to the ranks given for them, and brings back an answer to each."""

    def __init__(self, comm: MPI.Comm, ranks: Array) -> None:
        self._comm = comm
        if comm.size > 1:
            self._order = np.argsort(ranks, kind="stable")
            counts = np.bincount(ranks, minlength=comm.size)
            self._sent, self._received = counts, np.array(comm.alltoall(counts.tolist()))

    @classmethod
    def to_holders(cls, comm: MPI.Comm, bounds: Array, indices: Array) -> "Delivery":
        """To the ranks whose stretches, from ``starts``, hold these indices."""
        return cls(comm, np.searchsorted(bounds, indices, "right") - 1)

    def send(self, rows: Array) -> Array:
        """Those for this rank, in the order of their senders."""
        return rows if self._comm.size == 1 else self._exchange(rows[self._order], self._sent)

    def answer(self, rows: Array) -> Array:
        """From a row for each one received, that for each one sent."""
        if self._comm.size == 1:
            return rows
        answers = self._exchange(rows, self._received)
        answers[self._order] = answers.copy()
        return answers

    def _exchange(self, rows: Array, counts: Array) -> Array:
        return np.concatenate(self._comm.alltoall(np.split(rows, np.cumsum(counts)[:-1])))


def joined(comm: MPI.Comm, arrays: list[Array]) -> Array:
    """This rank's stretch of several arrays, one after another."""
    if comm.size == 1 or len(arrays) == 1:
        return np.concatenate(arrays)
    bounds = [starts(comm, len(each)) for each in arrays]
    ends = np.cumsum([each[-1] for each in bounds])
    shares = np.arange(comm.size + 1) * ends[-1] // comm.size
    pieces = []
    for array, own, end in zip(arrays, bounds, ends, strict=True):
        places = end - own[-1] + own[comm.rank] + np.arange(len(array))
        pieces.append(Delivery.to_holders(comm, shares, places).send(array))
    return np.concatenate(pieces)


def sorted_places(comm: MPI.Comm, keys: Array) -> Array:
    """The place of each row among all ranks' rows, sorted by the last column first."""
    ranks = np.zeros(len(keys), np.intp)
    if comm.size > 1:
        some = np.concatenate(comm.allgather(keys[:: 1 + len(keys) // _SAMPLES]))
        limits = some[np.lexsort(some.T)][np.arange(1, comm.size) * len(some) // comm.size]
        order = np.lexsort(np.vstack([limits, keys]).T)
        is_limit = order < len(limits)
        ranks[order[~is_limit] - len(limits)] = np.cumsum(is_limit)[~is_limit]

    delivery = Delivery(comm, ranks)
    received = delivery.send(keys)
    places = np.empty(len(received), np.intp)
    places[np.lexsort(received.T)] = starts(comm, len(received))[comm.rank] + np.arange(len(places))
    return delivery.answer(places)
