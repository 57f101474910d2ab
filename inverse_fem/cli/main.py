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
from inverse_fem.core.errors import InputError, SolveError
from inverse_fem.core.shortcuts import no_shortcuts


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    try:
        arguments = build_parser().parse_args(argv)
        switch = no_shortcuts() if arguments.no_shortcuts else nullcontext()
        with switch, warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return int(arguments.handler(arguments))
    except InputError as error:
        return _complain(error, 2)
    except SolveError as error:
        return _complain(f"the model cannot be solved: {error}", 2)
    except KeyboardInterrupt:
        return _abort("interrupted", 130)
    except BrokenPipeError:
        # Python flushes the output at exit, which must not fail a second time.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _abort("the output was closed", 1)
    except OSError as error:
        return _abort(str(error), 2)
    except ModuleNotFoundError as error:
        return _complain(_startup.explain(error), 2)
    except Exception:
        if MPI.COMM_WORLD.size == 1:
            raise
        return _abort(traceback.format_exc(), 1)


def _show_warning(message: object, *_: object, **__: object) -> None:
    """Print a warning once, and without the line of our source that raised it."""
    warn(str(message))


def _complain(message: object, status: int) -> int:
    """Print an error that every rank has, in one line, and return the exit status."""
    if os.environ.get("INVERSE_FEM_TRACEBACK"):
        traceback.print_exc()
    if MPI.COMM_WORLD.rank == 0:
        print("inverse-fem: error:", *str(message).split(), file=sys.stderr)
    return status


def _abort(message: str, status: int) -> int:
    """Print an error that only this rank may have, and end the others so that none waits."""
    print(f"inverse-fem: error: {message}", file=sys.stderr, flush=True)
    if MPI.COMM_WORLD.size > 1:
        MPI.COMM_WORLD.Abort(status)
    return status


if __name__ == "__main__":
    sys.exit(main())
