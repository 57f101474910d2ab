"""``inverse-fem ert``: its arguments and what it prints. The work is in ``ert.job``."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path

from inverse_fem.cli.console import say

_LARGEST_FRACTION = 0.3
"""A larger error without a percent sign is more likely a percentage than a fraction."""


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the command's arguments, but for those of the result folder."""
    add = parser.add_argument
    add("files", nargs="+", type=Path, metavar="FILE", help="a survey; several are a time series")
    add("--electrodes", type=Path, metavar="TABLE", help="a table of the electrodes' x, y and z")
    add("--spacing", type=float, metavar="M", help="the true gap, if the instrument was told 1 m")
    add(
        "--reciprocal",
        type=Path,
        action="append",
        metavar="FILE",
        help="a second file with the reciprocal readings; give one for each survey of a series",
    )
    add("--error", type=_relative_error, metavar="N%", help="the readings' error, such as 3%%")
    add("--hold-out", type=int, metavar="N", help="leave out every Nth reading, to test the image")
    add("--blocky", action="store_true", help="prefer sharp borders to a smooth image")
    add("--depth", type=float, metavar="M", help="how deep to image; by default as the data sees")
    add("--mesh", type=Path, metavar="FILE", help="your own mesh of triangles or tetrahedra")
    add(
        "--layer",
        action="append",
        dest="layers",
        metavar="DEPTH",
        help="the base of a known layer, as a depth or as points like '0,-3;50,-5'; repeatable",
    )
    add(
        "--region",
        action="append",
        dest="regions",
        metavar="TEXT",
        help="a known region, like 'x=10..20 depth=..3 resistivity=30'; repeatable",
    )
    add("--quiet", action="store_true", help="print only warnings and the outcome")


def run(arguments: Namespace) -> int:
    """Image the surveys, and return the exit status."""
    from inverse_fem.ert.job import run_ert

    done = run_ert(
        arguments.files,
        electrodes=arguments.electrodes,
        spacing=arguments.spacing,
        reciprocal=arguments.reciprocal,
        error=arguments.error,
        hold_out=arguments.hold_out,
        blocky=arguments.blocky,
        depth=arguments.depth,
        mesh=arguments.mesh,
        layers=arguments.layers,
        regions=arguments.regions,
        out=arguments.out,
        overwrite=arguments.overwrite,
        notify=(lambda _: None) if arguments.quiet else say,
    )
    converged = done.summary["converged"]
    if arguments.quiet:
        say(f"{'converged' if converged else 'not converged':<15}{done.summary['reason']}")
    say(f"Results are in {done.folder}; open report.html")
    return 0 if converged else 1


def _relative_error(text: str) -> float:
    """Return the fraction that "3%" or "0.03" stands for."""
    try:
        number = float(text.removesuffix("%"))
    except ValueError:
        raise ArgumentTypeError(f"'{text}' is no error like 3% or 0.03") from None
    if text.endswith("%"):
        return number / 100
    if number >= _LARGEST_FRACTION:
        raise ArgumentTypeError(f"write {text}% or {100 * number:g}%, whichever you mean")
    return number
