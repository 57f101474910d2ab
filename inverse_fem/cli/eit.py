"""``inverse-fem eit``: its arguments. The work is in ``imaging``, which loads only when needed."""

from argparse import ArgumentParser, Namespace
from pathlib import Path


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the command's arguments."""
    add = parser.add_argument
    add("data", nargs="+", type=Path, metavar="DATA", help="one or more frames: MAT, CSV or NPY")
    add("--reference", type=Path, metavar="REF", help="a frame of the background alone")
    add("--device", required=True, metavar="DEVICE", help="ktc2023, kit4, or a TOML file")
    add("--out", type=Path, metavar="DIR", help="by default results/NAME, after the data file")
    add("--overwrite", action="store_true", help="discard earlier results, not move them aside")
    add(
        "--prior",
        choices=("auto", "inclusions", "pixels"),
        default="auto",
        help="uniform objects, any compact change, or (the default) objects if they fit the data",
    )
    add("--linear", action="store_true", help="one fast linearised step a frame; needs REF")
    add("--drop", metavar="N,N|dead", help="ignore these electrodes, or those that look dead")
    add("--variable", metavar="NAME", help="the voltages' name in a MAT or NPZ file")
    add("--quiet", action="store_true", help="print only warnings and the outcome")


def run(arguments: Namespace) -> int:
    """Image the frames, and return the exit status."""
    from inverse_fem.cli.eit_job import Job

    return Job(arguments).run()
