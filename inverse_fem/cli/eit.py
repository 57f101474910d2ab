"""``inverse-fem eit``: its arguments and what it prints. The work is in ``eit.job``."""

from argparse import SUPPRESS, ArgumentParser, Namespace
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from inverse_fem.cli.console import say, warn


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the command's arguments."""
    add = parser.add_argument
    add("data", nargs="+", type=Path, metavar="DATA", help="an instrument's files, MAT, CSV or NPY")
    add("--reference", metavar="REF", help="a file, a variable of DATA, frames like 0:10, or mean")
    add("--device", metavar="DEVICE", help="a built-in one or a TOML file, if DATA does not tell")
    add("--out", type=Path, metavar="DIR", help="by default results/NAME, after the data file")
    add("--overwrite", action="store_true", help="discard earlier results, not move them aside")
    add(
        "--resume", action="store_true", help="go on with a recording from the frames that are done"
    )
    add(
        "--prior",
        choices=("auto", "inclusions", "pixels"),
        default="auto",
        help="uniform objects, any compact change, or (the default) objects if they fit the data",
    )
    add("--linear", action="store_true", help="one fast linearised step a frame; needs REF")
    add("--drop", metavar="N,N|dead", help="ignore these electrodes, or those that look dead")
    add("--variable", metavar="NAME", help="the voltages' name in a MAT or NPZ file")
    add("--frames", metavar="N|A:B", help="image only these frames, counted from 0")
    add(
        "--quantity",
        choices=("real", "in-phase", "magnitude", "imaginary"),
        help="what is imaged of complex readings",
    )
    add("--frequency", type=float, metavar="HZ", help="the one to read from a sweep")
    add("--subject", choices=("auto", "tank", "chest"), help="by default as the device says")
    add("--store", choices=("full", "compact"), help="how the images of a sequence are written")
    add("--quiet", action="store_true", help="print only warnings and the outcome")
    # Abbreviations that users' scripts may hold, and that the longer list has made ambiguous.
    add("--q", "--qu", action="store_true", dest="quiet", help=SUPPRESS)
    add("--r", "--re", dest="reference", help=SUPPRESS)


def run(arguments: Namespace) -> int:
    """Image the frames, and return the exit status."""
    from inverse_fem.cli.progress import ProgressTable
    from inverse_fem.eit.job import image_files
    from inverse_fem.eit.options import Options

    done = image_files(
        **{field.name: getattr(arguments, field.name) for field in fields(Options)},
        callback=None if arguments.quiet else ProgressTable(),
        notify=say,
        warn=warn,
    )
    summary = done.summary
    if done.found is None:
        say(f"{summary['reason'].capitalize()}, in {summary['seconds']:.1f} s")
        for name, value in summary.get("ventilation", {}).items():
            say(f"{name.replace('_', ' '):<23}{value:.3g}")
    else:
        # The remarks have been printed as warnings.
        say(replace(done.found.result, remarks=()))
        unit = summary["conductivity_unit"]
        say(f"{'background':<15}{summary['background_conductivity']:.4g} {unit}")
        for inclusion in summary["inclusions"]:
            say(_described(inclusion))
        if not summary["inclusions"]:
            say(f"{'inclusions':<15}none")
    say(f"Results are in {done.folder}; open report.html")
    return 0 if summary["converged"] else 1


def _described(inclusion: dict[str, Any]) -> str:
    """Return the terminal's line for one of the summary's inclusions."""
    kind = "conductive" if inclusion["contrast"] > 1 else "resistive"
    centre = ", ".join(f"{coordinate:.3f}" for coordinate in inclusion["centre"])
    size = f"radius {inclusion['radius']:.3f} m, {inclusion['contrast']:.3g} × the background"
    line = f"{kind:<15}at ({centre}) m, {size}"
    if inclusion["confidence"] is not None:
        line += f", confidence {inclusion['confidence']:.0f}"
    return line
