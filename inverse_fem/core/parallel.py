"""Collective helpers that keep all ranks on the same path, also when one of them fails."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike, NDArray

from inverse_fem.core.errors import InputError, SolveError


def total(comm: MPI.Comm, local: ArrayLike) -> NDArray[np.float64]:
    """The sum over ranks of a number or an array. Collective."""
    summed = np.array(local, dtype=np.float64, order="C")
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, summed)
    return summed


def largest(comm: MPI.Comm, local: ArrayLike) -> NDArray[np.float64]:
    """The maximum over ranks of a number or an array; NaN counts as infinity. Collective."""
    values = np.array(np.fmin(local, np.inf), dtype=np.float64, order="C")
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, values, MPI.MAX)
    return values


def anywhere(comm: MPI.Comm, condition: bool | np.bool_) -> bool:
    """Whether the condition holds on at least one rank. Collective."""
    return bool(condition if comm.size == 1 else total(comm, float(condition)) > 0)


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
        yield
    except Exception as error:
        failure = error
    if not anywhere(comm, failure is not None):
        return
    report = failure and (_kind_for_other_ranks(failure), str(failure))
    kind, message = next(each for each in comm.allgather(report) if each)
    raise failure or kind(message)


def _kind_for_other_ranks(failure: Exception) -> type[Exception]:
    if isinstance(failure, InputError | OSError):
        return InputError
    return SolveError if isinstance(failure, SolveError) else RuntimeError


def stretch(comm: MPI.Comm, count: int) -> range:
    """This rank's share of so many jobs."""
    return range(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)


def share_out[T](comm: MPI.Comm, count: int, task: Callable[[range], Sequence[T]]) -> list[T]:
    """One outcome for each of ``count`` independent jobs, on every rank. Collective.

    Each rank calls ``task`` once, with its own stretch of the jobs, which may be empty.
    """
    if comm.size == 1:
        return list(task(range(count)))
    with together(comm):
        outcomes = list(task(stretch(comm, count)))
    return [outcome for part in comm.allgather(outcomes) for outcome in part]


def deal_out[S, T](comm: MPI.Comm, jobs: Sequence[S], task: Callable[[S], T]) -> list[T]:
    """The outcomes of rank 0's jobs, which all ranks help with. Collective.

    The other ranks' ``jobs`` are not read.
    """
    shared: Sequence[S] = comm.bcast(jobs if comm.rank == 0 else None) if comm.size > 1 else jobs
    return share_out(comm, len(shared), lambda mine: [task(shared[index]) for index in mine])


def on_root[T](comm: MPI.Comm, task: Callable[[], T]) -> T:
    """Run a task on rank 0 and give every rank its result, or its error. Collective."""
    outcome = None
    with together(comm):
        if comm.rank == 0:
            outcome = task()
    result: T = comm.bcast(outcome) if comm.size > 1 else outcome  # type: ignore[assignment]
    return result
