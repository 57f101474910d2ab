"""Collective helpers that keep all ranks on the same path, also when one of them fails."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, cast

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike, NDArray

from inverse_fem.core.failures import raise_reported, report_of, waiting_with
from inverse_fem.core.interruption import asking_among


def total(comm: MPI.Comm, local: ArrayLike) -> NDArray[np.float64]:
    """Return the sum over ranks of a number or an array. Collective."""
    summed = np.array(local, dtype=np.float64, order="C")
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, summed)
    return summed


def largest(comm: MPI.Comm, local: ArrayLike) -> NDArray[np.float64]:
    """Return the maximum over ranks of a number or an array. NaN counts as infinity. Collective."""
    values = np.array(np.fmin(local, np.inf), dtype=np.float64, order="C")
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, values, MPI.MAX)
    return values


def anywhere(comm: MPI.Comm, condition: bool | np.bool_) -> bool:
    """Return whether the condition holds on at least one rank. Collective."""
    if comm.size == 1:
        return bool(condition)
    return bool(total(comm, float(condition)) > 0)


def exchange(
    comm: MPI.Comm, sent: Sequence[NDArray[Any]], shapes: Sequence[tuple[int, ...]]
) -> list[NDArray[Any]]:
    """Send one array to each rank, and get one of a known shape from each. Collective.

    What a rank sends to itself is not copied.
    """
    moved = [array[:0] if rank == comm.rank else array for rank, array in enumerate(sent)]
    counts = [0 if rank == comm.rank else math.prod(shape) for rank, shape in enumerate(shapes)]
    packed = np.concatenate(moved, axis=None)
    received = np.empty(sum(counts), packed.dtype)
    comm.Alltoallv((packed, [array.size for array in moved]), (received, counts))
    pieces = zip(np.split(received, np.cumsum(counts)[:-1]), shapes, strict=True)
    return [
        sent[rank] if rank == comm.rank else piece.reshape(shape)
        for rank, (piece, shape) in enumerate(pieces)
    ]


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank if the block raises on any. The block itself must not communicate."""
    failure: Exception | None = None
    try:
        with asking_among(None):
            yield
    except Exception as error:
        failure = error
    with waiting_with(failure):
        has_failed = anywhere(comm, failure is not None)
    if has_failed:
        raise_reported(failure, comm.allgather(report_of(failure)))


def stretch(comm: MPI.Comm, count: int) -> range:
    """Return this rank's share of ``count`` jobs, as consecutive indices."""
    start = count * comm.rank // comm.size
    stop = count * (comm.rank + 1) // comm.size
    return range(start, stop)


def share_out[T](comm: MPI.Comm, count: int, task: Callable[[range], Sequence[T]]) -> list[T]:
    """Do ``count`` independent jobs, and return all their outcomes on every rank. Collective.

    Each rank calls ``task`` once, with its own stretch of the jobs, which may be empty.
    """
    if comm.size == 1:
        return list(task(range(count)))
    with together(comm):
        outcomes = list(task(stretch(comm, count)))
    return [outcome for part in comm.allgather(outcomes) for outcome in part]


def deal_out[S, T](comm: MPI.Comm, jobs: Sequence[S], task: Callable[[S], T]) -> list[T]:
    """Share out rank 0's jobs, and return all their outcomes on every rank. Collective.

    The other ranks' ``jobs`` are not read.
    """
    if comm.size > 1:
        jobs = comm.bcast(jobs if comm.rank == 0 else None)
    return share_out(comm, len(jobs), lambda share: [task(jobs[index]) for index in share])


def on_root[T](comm: MPI.Comm, task: Callable[[], T]) -> T:
    """Run a task on rank 0 and give every rank its result, or its error. Collective."""
    outcome = None
    with together(comm):
        if comm.rank == 0:
            outcome = task()
    if comm.size > 1:
        outcome = comm.bcast(outcome)
    return cast(T, outcome)
