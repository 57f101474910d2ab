"""How a command stops when Ctrl-C or SIGTERM comes.

Within `catching_signals`, either signal raises ``KeyboardInterrupt`` at once. Work that has
something to keep runs within `deferring_signals`. There the first signal is only noted, and each
long loop asks for it at a point that all ranks pass together: with `is_asked_to_stop` if it ends
by itself, or with `stop_if_asked` if its caller decides what to keep.

Outside `catching_signals`, as in a user's script, nothing here has any effect.
"""

import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from mpi4py import MPI

_REPEATED_SIGNAL_SECONDS = 1.0
"""A signal that follows the first one sooner than this is a launcher's repetition of it."""


class InterruptedWorkError(Exception):
    """A signal has ended a piece of work. It is raised on all ranks that shared the work."""


@dataclass
class _Signals:
    """This is what the process knows of signals.

    Attributes:
        are_caught: Whether our handler has them.
        are_deferred: Whether the first one is only noted.
        first_time: When the first one came, or None.
        ranks: The ranks that ask for it together, or None where they may not communicate.
    """

    are_caught: bool = False
    are_deferred: bool = False
    first_time: float | None = None
    ranks: MPI.Comm | None = None


_signals = _Signals()


@contextmanager
def catching_signals() -> Iterator[None]:
    """Handle Ctrl-C and SIGTERM within the block. Only the main thread can."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    numbers = (signal.SIGINT, signal.SIGTERM)
    handlers = {number: signal.signal(number, _note) for number in numbers}
    # PETSc would take the signals when it loads, and report them as a crash.
    options = os.environ.get("PETSC_OPTIONS")
    os.environ["PETSC_OPTIONS"] = f"{options or ''} -no_signal_handler"
    _signals.are_caught = True
    try:
        yield
    finally:
        _signals.are_caught = False
        _signals.first_time = None
        if options is None:
            del os.environ["PETSC_OPTIONS"]
        else:
            os.environ["PETSC_OPTIONS"] = options
        for number, handler in handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


@contextmanager
def deferring_signals(comm: MPI.Comm) -> Iterator[None]:
    """Only note the first signal within the block, where these ranks ask for it together."""
    were_deferred = _signals.are_deferred
    _signals.are_deferred = True
    try:
        with asking_among(comm):
            yield
    finally:
        _signals.are_deferred = were_deferred


@contextmanager
def asking_among(comm: MPI.Comm | None) -> Iterator[None]:
    """Name the ranks that go in step within the block. With None, no loop in it stops."""
    previous = _signals.ranks
    _signals.ranks = comm
    try:
        yield
    finally:
        _signals.ranks = previous


def is_asked_to_stop() -> bool:
    """Return whether a deferred signal has come to any of the ranks that go in step. Collective."""
    comm = _signals.ranks
    if comm is None or not (_signals.are_caught and _signals.are_deferred):
        return False
    has_come = _signals.first_time is not None
    return has_come if comm.size == 1 else bool(comm.allreduce(has_come, MPI.LOR))


def stop_if_asked() -> None:
    """Raise `InterruptedWorkError` if a deferred signal has come. Collective."""
    if is_asked_to_stop():
        raise InterruptedWorkError("interrupted")


def _note(*_: object) -> None:
    if _signals.first_time is not None:
        if time.monotonic() - _signals.first_time > _REPEATED_SIGNAL_SECONDS:
            raise KeyboardInterrupt
        return
    _signals.first_time = time.monotonic()
    if not _signals.are_deferred:
        raise KeyboardInterrupt
    if MPI.COMM_WORLD.rank == 0:
        with suppress(OSError):  # print is not safe inside a handler
            os.write(2, b"Stopping after this step; interrupt again to stop at once\n")
