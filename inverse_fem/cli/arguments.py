"""The commands, with their arguments and their help."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, NoReturn

from mpi4py import MPI

from inverse_fem import __version__
from inverse_fem.cli import commands, eit, ert
from inverse_fem.core.errors import InputError

type Handler = Callable[[argparse.Namespace], int]
"""A handler runs a command with its arguments, and returns the exit status."""

_EXIT_STATUS = "Exit status: 0 converged, 1 not converged (results are still written), 2 bad input."


class _Parser(argparse.ArgumentParser):
    """A parser that raises its errors, and prints its help on one rank."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")

    def _print_message(self, message: str, file: IO[str] | Any = None) -> None:
        if MPI.COMM_WORLD.rank == 0:
            super()._print_message(message, file)


def build_parser() -> argparse.ArgumentParser:
    """Return the parser. The parsed arguments hold the chosen command's ``handler``."""
    parser = _Parser(
        prog="inverse-fem",
        description="Reconstruct the coefficient or source of a PDE from noisy measurements.",
        epilog=_EXIT_STATUS,
    )
    parser.add_argument("--version", action="version", version=f"inverse-fem {__version__}")
    choices = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")

    def add_command(name: str, handler: Handler, purpose: str) -> argparse.ArgumentParser:
        command = choices.add_parser(name, help=purpose, description=purpose.capitalize() + ".")
        command.set_defaults(handler=handler, no_shortcuts=False)
        return command

    run = add_command("run", commands.run, "solve a problem")
    _add_problem(run)
    _add_output(run, "NAME")
    run.add_argument("--resume", action="store_true", help="continue from the checkpoint in DIR")
    run.add_argument("--quiet", action="store_true", help="print only the outcome")
    run.add_argument(
        "--check-mesh", action="store_true", help="test the fit on a finer mesh, with finer steps"
    )
    run.add_argument(
        "--refine-mesh",
        action="store_true",
        help="refine the mesh and the steps, and refit, until they no longer matter",
    )

    imaging = add_command("eit", eit.run, "image a tank from electrode data")
    _add_shortcut_switch(imaging)
    eit.add_arguments(imaging)

    ground = add_command("ert", ert.run, "image the ground from a geoelectrical survey")
    ert.add_arguments(ground)
    _add_output(ground, "NAME")
    _add_shortcut_switch(ground)

    check = add_command("check", commands.check, "test a model's tangent and adjoint")
    _add_problem(check)

    add_command("list", commands.list_names, "name the shipped problems and the methods")

    init = add_command("init", commands.init, "write a commented problem to start from")
    init.add_argument("folder", nargs="?", type=Path, default=Path(), metavar="DIR")
    init.add_argument(
        "--template",
        choices=("python", "heat", "elliptic"),
        default="python",
        help="your own weak form (the default), or a built-in model with no Python",
    )

    simulate = add_command("simulate", commands.simulate, "write a problem's data as a table")
    _add_problem(simulate)
    _add_output(simulate, "NAME-data")

    compare = add_command("compare", commands.compare, "run several methods on one problem")
    _add_problem(compare)
    compare.add_argument(
        "--methods",
        nargs="+",
        metavar="NAME[:KEY=VALUE,...]",
        help="by default the problem's own, range-relaxed, geometric and gauss-newton",
    )
    _add_output(compare, "NAME-compare")
    return parser


def _add_shortcut_switch(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--no-shortcuts",
        action="store_true",
        help="compute everything in the plainest way: far slower, to check a result",
    )


def _add_problem(command: argparse.ArgumentParser) -> None:
    """Add the arguments of a command that solves the model of a problem file."""
    _add_shortcut_switch(command)
    command.add_argument("problem", metavar="PROBLEM", help="a TOML file or a shipped name")
    command.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="replace a key of the problem file, such as mesh.cells=64",
    )


def _add_output(command: argparse.ArgumentParser, default_folder: str) -> None:
    """Add the arguments of a command that writes a result folder."""
    command.add_argument(
        "--out", type=Path, metavar="DIR", help=f"by default results/{default_folder}"
    )
    command.add_argument(
        "--overwrite", action="store_true", help="discard earlier results, not move them aside"
    )
