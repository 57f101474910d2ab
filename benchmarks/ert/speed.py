"""Time whole processes of ``inverse-fem ert`` beside pyGIMLi's, each with its defaults.

Both run on one thread, and the time is the processor's. Ours includes its pictures and files;
pyGIMLi's only reads and inverts. Our first run is not timed, since it compiles the forms.
"""

import argparse
import json
import os
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.report import Table, machine, publish
from benchmarks.speed.runs import CHECKOUT, COMMAND, Build, Run, Stopwatch

# These are the surveys' files, in the folder of measured data.
SURVEYS = {
    "bedrock": "ert/bedrock/bedrock.dat",
    "hillslope": "ert/hillslope/MuldaA-2008-05-09.data",
    "alert": "ert/alert/00.dat",
}
# pyGIMLi's time is at least 4 times ours, and our peak memory at most 1.5 times its.
# Its time counts only if it has fitted the readings.
BANDS = {"speed-up": (4.0, float("inf")), "memory ratio": (0.0, 1.5), "χ², pyGIMLi": (0.0, 5.0)}
# This program is pyGIMLi's side.
PEER_PROGRAM = Path(__file__).with_name("pygimli_peer.py")


def run_ours(file: Path, build: Build) -> Run:
    """Time ``inverse-fem ert`` from its start to its last picture."""
    with tempfile.TemporaryDirectory() as folder:
        process = build.execute(*COMMAND, "ert", file, "--out", folder)
    return Run(process.seconds, process.megabytes)


def run_peer(file: Path, build: Build) -> Run:
    """Time pyGIMLi from its start to the end of its inversion."""
    process = build.execute(PEER_PROGRAM, file)
    fit = next(line for line in process.output.splitlines() if line.startswith('{"cells"'))
    return Run(process.seconds, process.megabytes, json.loads(fit))


def compare(files: dict[str, Path], peer_python: Path) -> Table:
    """Return a row of times, peak memories and their ratios for each named file."""
    stopwatch = Stopwatch(Build(Path(sys.executable)))
    peer_stopwatch = Stopwatch(Build(peer_python))
    table = Table("Whole processes beside pyGIMLi", machine())
    for name, file in files.items():
        stopwatch.warm_up(partial(run_ours, file))
        (ours,) = stopwatch.fastest({name: partial(run_ours, file)})
        peer = peer_stopwatch.peer(partial(run_peer, file))
        row = {
            "survey": name,
            "pyGIMLi": peer.result["version"],
            "cells, pyGIMLi": peer.result["cells"],
            "χ², pyGIMLi": peer.result["chi2"],
            "seconds, pyGIMLi": peer.seconds,
            "seconds, ours": ours.seconds,
            "speed-up": peer.seconds / ours.seconds,
            "MB, pyGIMLi": peer.megabytes,
            "MB, ours": ours.megabytes,
            "memory ratio": ours.megabytes / peer.megabytes,
        }
        table.add(row, BANDS)
    return table


def main() -> int:
    """Print the table, and return 1 if a ratio is outside its band."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.ert.speed", description=__doc__)
    parser.add_argument(
        "--peer",
        type=Path,
        default=Path(sys.executable),
        metavar="PYTHON",
        help="an interpreter that has pyGIMLi, if this one does not",
    )
    parser.add_argument("--only", nargs="+", choices=SURVEYS, default=list(SURVEYS))
    parser.add_argument("--publish", action="store_true", help="write the table into the manual")
    arguments = parser.parse_args()

    data = Path(os.environ.get("INVERSE_FEM_DATA", CHECKOUT.parent / "shared" / "data")).resolve()
    files = {name: data / SURVEYS[name] for name in arguments.only}
    for file in files.values():
        if not file.is_file():
            parser.error(f"there is no {file}; set INVERSE_FEM_DATA")
    table = compare(files, arguments.peer.absolute())
    print(table.markdown())
    if arguments.publish:
        publish("ert", "speed", [table])
    return 1 if table.misses else 0


if __name__ == "__main__":
    sys.exit(main())
