"""Printing once, however many ranks there are."""

import signal
import sys
from contextlib import suppress

from mpi4py import MPI


def say(*words: object) -> None:
    """Print once, however many ranks there are."""
    if MPI.COMM_WORLD.rank == 0:
        with suppress(ValueError):  # only the main thread may
            signal.signal(signal.SIGPIPE, signal.SIG_IGN)  # PETSc takes a closed pipe for a crash
        print(*words, flush=True)


def warn(message: str) -> None:
    """Print a warning once."""
    if MPI.COMM_WORLD.rank == 0:
        print(f"inverse-fem: warning: {message}", file=sys.stderr, flush=True)
