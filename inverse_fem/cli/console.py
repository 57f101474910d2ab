"""Printing once, however many ranks there are."""

import signal
import sys
from contextlib import suppress

from mpi4py import MPI


def say(*words: object) -> None:
    """Print once, however many ranks there are."""
    if MPI.COMM_WORLD.rank == 0:
        # PETSc takes a closed pipe for a crash. Only the main thread may change a signal's handler.
        with suppress(ValueError):
            signal.signal(signal.SIGPIPE, signal.SIG_IGN)
        print(*words, flush=True)


def warn(message: str) -> None:
    """Print a warning once."""
    if MPI.COMM_WORLD.rank == 0:
        print(f"inverse-fem: warning: {message}", file=sys.stderr, flush=True)
