"""The entry point of the command line, and the way that errors reach the user.

Nothing heavy is imported until a command runs, so that ``--help`` answers at once.
"""

import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from contextlib import nullcontext

from mpi4py import MPI

from inverse_fem import _startup
from inverse_fem.cli.arguments import build_parser
from inverse_fem.cli.console import warn
from inverse_fem.core.errors import InputError
from inverse_fem.core.failures import end_the_job, ending_together, explained
from inverse_fem.core.interruption import catching_signals
from inverse_fem.core.shortcuts import no_shortcuts


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    try:
        arguments = build_parser().parse_args(argv)
        switch = no_shortcuts() if arguments.no_shortcuts else nullcontext()
        with catching_signals(), ending_together(MPI.COMM_WORLD), switch, warnings.catch_warnings():
            warnings.showwarning = _show_warning
            try:
                return int(arguments.handler(arguments))
            except ModuleNotFoundError as error:
                raise InputError(_startup.explain(error)) from error
    except (Exception, KeyboardInterrupt) as error:
        ending = explained(error)
        if ending is not None:
            return _complain(*ending)
        if MPI.COMM_WORLD.size > 1:
            end_the_job(error)
        raise


def _show_warning(message: object, *_: object, **__: object) -> None:
    """Print a warning once, and without the line of our source that raised it."""
    warn(str(message))


def _complain(message: str, status: int) -> int:
    """Print an error that every rank has, in one line, and return the exit status."""
    try:
        sys.stdout.flush()
    except OSError:
        # Python flushes the output at exit, which must not fail a second time.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    if os.environ.get("INVERSE_FEM_TRACEBACK"):
        traceback.print_exc()
    if MPI.COMM_WORLD.rank == 0:
        print("inverse-fem: error:", *message.split(), file=sys.stderr)
    return status


if __name__ == "__main__":
    sys.exit(main())
