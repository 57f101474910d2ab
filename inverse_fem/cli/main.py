"""The argument parser, and the way that errors reach the user.

Nothing heavy is imported until a command runs, so that ``--help`` answers at once.
"""

import argparse
import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from contextlib import nullcontext
from importlib import import_module
from pathlib import Path
from typing import IO, Any, NoReturn

from mpi4py import MPI

from inverse_fem import __version__, _startup
from inverse_fem.cli import collector
from inverse_fem.core.errors import InputError, SolveError
from inverse_fem.core.shortcuts import no_shortcuts

_EXIT_STATUS = "Exit status: 0 converged, 1 not converged (results are still written), 2 bad input."


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")

    def _print_message(self, message: str, file: IO[str] | Any = None) -> None:
        if MPI.COMM_WORLD.rank == 0:
            super()._print_message(message, file)


def build_parser() -> argparse.ArgumentParser:
    """Each command sets ``handler``, the module and function that run it."""
    parser = _Parser(
        prog="inverse-fem",
        description="Reconstruct the coefficient or source of a PDE from noisy measurements.",
        epilog=_EXIT_STATUS,
    )
    parser.add_argument("--version", action="version", version=f"inverse-fem {__version__}")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")

    def command(
        name: str, handler: str, purpose: str, *, problem: bool = True, solves: bool = True
    ) -> Any:
        sub = commands.add_parser(name, help=purpose, description=purpose.capitalize() + ".")
        sub.set_defaults(handler=handler, no_shortcuts=False)
        if solves:
            sub.add_argument(
                "--no-shortcuts",
                action="store_true",
                help="compute everything in the plainest way: far slower, to check a result",
            )
        if problem:
            sub.add_argument("problem", metavar="PROBLEM", help="a TOML file or a shipped name")
            sub.add_argument(
                "--set",
                action="append",
                default=[],
                metavar="KEY=VALUE",
                help="replace a key of the problem file, such as mesh.cells=64",
            )
        return sub

    def output(sub: Any, default: str) -> None:
        sub.add_argument("--out", type=Path, metavar="DIR", help=f"by default results/{default}")
        sub.add_argument(
            "--overwrite", action="store_true", help="discard earlier results, not move them aside"
        )

    run = command("run", "commands.run", "solve a problem")
    output(run, "NAME")
    run.add_argument("--resume", action="store_true", help="continue from the checkpoint in DIR")
    run.add_argument("--quiet", action="store_true", help="print only the outcome")
    run.add_argument(
        "--check-mesh", action="store_true", help="test the fit on a finer mesh, with finer steps"
    )
    eit = command("eit", "eit.run", "image a tank from electrode data", problem=False)
    import_module("inverse_fem.cli.eit").add_arguments(eit)
    command("check", "commands.check", "test a model's tangent and adjoint")
    command(
        "list",
        "commands.list_names",
        "name the shipped problems and the methods",
        problem=False,
        solves=False,
    )
    init = command(
        "init",
        "commands.init",
        "write a commented problem to start from",
        problem=False,
        solves=False,
    )
    init.add_argument("folder", nargs="?", type=Path, default=Path(), metavar="DIR")
    init.add_argument(
        "--template",
        choices=("python", "heat", "elliptic"),
        default="python",
        help="your own weak form (the default), or a built-in model with no Python",
    )
    output(
        command("simulate", "commands.simulate", "write a problem's data as a table"), "NAME-data"
    )
    compare = command("compare", "commands.compare", "run several methods on one problem")
    compare.add_argument(
        "--methods",
        nargs="+",
        metavar="NAME[:KEY=VALUE,...]",
        help="by default the problem's own, range-relaxed, geometric and gauss-newton",
    )
    output(compare, "NAME-compare")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    try:
        arguments = build_parser().parse_args(argv)
        if argv is None and arguments.handler == "commands.run":
            collector.pause()
        module, function = arguments.handler.split(".")
        switch = no_shortcuts() if arguments.no_shortcuts else nullcontext()
        with switch, warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return int(getattr(import_module(f"inverse_fem.cli.{module}"), function)(arguments))
    except InputError as error:
        return _complain(error, 2)
    except SolveError as error:
        return _complain(f"the model cannot be solved: {error}", 2)
    except KeyboardInterrupt:
        return _leave_alone("interrupted", 130)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _leave_alone("the output was closed", 1)
    except OSError as error:
        return _leave_alone(str(error), 2)
    except ModuleNotFoundError as error:
        return _complain(_startup.explain(error), 2)
    except Exception:
        if MPI.COMM_WORLD.size == 1:
            raise
        return _leave_alone(traceback.format_exc(), 1)


def _show_warning(message: object, *_: object, **__: object) -> None:
    """Once, and without the line of our source that raised it."""
    if MPI.COMM_WORLD.rank == 0:
        print(f"inverse-fem: warning: {message}", file=sys.stderr, flush=True)


def _complain(message: object, status: int) -> int:
    """For errors that every rank has."""
    if os.environ.get("INVERSE_FEM_TRACEBACK"):
        traceback.print_exc()
    if MPI.COMM_WORLD.rank == 0:
        print("inverse-fem: error:", *str(message).split(), file=sys.stderr)
    return status


def _leave_alone(message: str, status: int) -> int:
    """For errors that other ranks may know nothing of: they would wait for ever."""
    print(f"inverse-fem: error: {message}", file=sys.stderr, flush=True)
    if MPI.COMM_WORLD.size > 1:
        MPI.COMM_WORLD.Abort(status)
    return status


if __name__ == "__main__":
    sys.exit(main())
