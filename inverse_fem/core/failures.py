"""How all ranks end when only some of them fail.

A rank that has failed cannot know whether the others will fail too, or wait for it in a collective
call. So it waits for them a short while. If they come, every rank raises the error. If they do
not, it prints the cause and has MPI end them.
"""

import errno
import os
import resource
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI

from inverse_fem.core.errors import InputError, SolveError
from inverse_fem.core.interruption import InterruptedWorkError

PATIENCE_SECONDS = 10.0
"""A rank that has failed waits this long for the others."""

_FORWARDING_SECONDS = 0.3
"""A launcher gets this long to pass a rank's last words on, before it is told to end the job."""

_PETSC_OUT_OF_MEMORY = 55
"""PETSc's errors have this code if an allocation has failed."""

_guarded: list[MPI.Comm] = []
"""These are the ranks of each `ending_together` that is open."""


def is_out_of_memory(error: BaseException) -> bool:
    """Return whether an error of Python, the system or PETSc means that memory has run out."""
    if isinstance(error, OSError):
        return error.errno == errno.ENOMEM
    if isinstance(error, ImportError):
        is_limited = resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY
        return is_limited and "failed to map segment" in str(error)
    return isinstance(error, MemoryError) or getattr(error, "ierr", 0) == _PETSC_OUT_OF_MEMORY


def explained(error: BaseException) -> tuple[str, int] | None:
    """Return a line that says why a command ends, and its exit status; or None for a bug."""
    if isinstance(error, KeyboardInterrupt | InterruptedWorkError):
        return "; ".join(["interrupted", *getattr(error, "__notes__", ())]), 130
    if is_out_of_memory(error):
        detail = f" ({error})" if isinstance(error, MemoryError) and str(error) else ""
        return f"there is too little memory{detail}; use fewer cells, time steps or readings", 2
    if isinstance(error, SolveError):
        return f"the model cannot be solved: {error}", 2
    if isinstance(error, BrokenPipeError):
        return "the output was closed", 1
    if isinstance(error, InputError | OSError):
        return str(error), 2
    return None


@contextmanager
def ending_together(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank if the block raises on any, or else end the job. Collective.

    Unlike that of `together`, the block may communicate.
    """
    if comm.size == 1:
        yield
        return
    private = comm.Dup()  # No call that another rank is waiting in can match one on this.
    _guarded.append(comm)
    failure: BaseException | None = None
    try:
        yield
    except BaseException as error:
        failure = error
    finally:
        _guarded.pop()
    with _ending_the_job_if_slow(failure):
        reports = private.allgather(report_of(failure))
    private.Free()
    raise_reported(failure, reports)


@contextmanager
def waiting_with(failure: BaseException | None) -> Iterator[None]:
    """Wait for other ranks in the block, but within `ending_together` not long after a failure.

    A failed solve and a signal are part of a run's ordinary course, so they wait without a limit.
    """
    is_fatal = _guarded and not isinstance(failure, SolveError | InterruptedWorkError)
    with _ending_the_job_if_slow(failure if is_fatal else None):
        yield


type Report = tuple[type[BaseException], str] | None
"""A rank tells the others what to raise, and with which message, or that it has not failed."""


def report_of(failure: BaseException | None) -> Report:
    """Return what the other ranks need to know of a failure."""
    if failure is None:
        return None
    if is_out_of_memory(failure):
        return MemoryError, str(failure)
    if isinstance(failure, InputError | OSError) and not isinstance(failure, BrokenPipeError):
        return InputError, str(failure)
    for kind in (SolveError, InterruptedWorkError, KeyboardInterrupt, BrokenPipeError):
        if isinstance(failure, kind):
            return kind, str(failure)
    return RuntimeError, str(failure)


def raise_reported(failure: BaseException | None, reports: list[Report]) -> None:
    """Raise this rank's own failure, or else the first that another rank has reported."""
    if failure is not None:
        raise failure
    for report in reports:
        if report is not None:
            kind, message = report
            raise kind(message)


def end_the_job(failure: BaseException) -> None:
    """Print a failure that the other ranks may not have, and have MPI end them all."""
    line, status = explained(failure) or ("".join(traceback.format_exception(failure)), 1)
    try:
        rank = MPI.COMM_WORLD.rank
        print(f"inverse-fem: error: on rank {rank}: {line}", file=sys.stderr, flush=True)
        time.sleep(_FORWARDING_SECONDS)
    finally:
        MPI.COMM_WORLD.Abort(status)
        os._exit(status)  # Some libraries return from Abort before the launcher has acted.


@contextmanager
def _ending_the_job_if_slow(failure: BaseException | None) -> Iterator[None]:
    if failure is None:
        yield
        return
    timer = threading.Timer(PATIENCE_SECONDS, end_the_job, [failure])
    timer.daemon = True
    try:
        timer.start()
    except RuntimeError:  # No memory is left for a thread.
        end_the_job(failure)
    try:
        yield
    finally:
        timer.cancel()
