"""Run the problem ``scattering`` and the baseline on seeded scenes, each as a whole process.

``python -m benchmarks.scattering`` takes the seeds 100 to 119, and ``--publish`` writes its table
into the manual. The settings of both were chosen on the seeds 0 to 9.
"""

import argparse
import json
import resource
import shutil
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import scipy

from benchmarks.process import measure
from benchmarks.report import Table, publish
from benchmarks.scattering import born
from benchmarks.scattering.scenes import Scene, make_scene
from benchmarks.scattering.series import Complexes

_MOST_TIME = 3.0
"""The product may take this many times the baseline's time, over all scenes."""


def cpu_seconds(command: list[object]) -> float:
    """Run a command, and return the processor time that it takes."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    measure(command)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def image_in(folder: Path) -> Callable[[Complexes], np.ndarray]:
    """Return the permittivity in a result folder, as a function of points."""
    with h5py.File(folder / "reconstruction.h5") as file:
        nodes = file["Mesh/mesh/geometry"][:]
        values = file["Function/permittivity/0"][:, 0]
    line, places = np.unique(nodes.round(9), return_inverse=True)
    grid = np.ones((len(line), len(line)))
    grid[tuple(places.reshape(nodes.shape).T)] = values
    between = scipy.interpolate.RegularGridInterpolator((line, line), grid)
    return lambda points: between((points.real, points.imag))


def compare(scene: Scene, folder: Path) -> dict[str, object]:
    """Return the errors and the times of both inversions of a scene."""
    table = folder / "measured.csv"
    scene.write(table)
    pixels = folder / "born.npy"
    born_seconds = cpu_seconds([sys.executable, born.__file__, table, pixels])

    out = folder / "result"
    program = shutil.which("inverse-fem", path=Path(sys.executable).parent) or "inverse-fem"
    arguments = ["--set", f"data.file={table}", "--out", out, "--overwrite"]
    seconds = cpu_seconds([program, "run", "scattering", *arguments])
    summary = json.loads((out / "result.json").read_text("utf-8"))
    return {
        "Scene": scene.name,
        "Error": scene.error(image_in(out)),
        "Baseline's error": scene.error(partial(born.image_of, np.load(pixels))),
        "Seconds": seconds,
        "Baseline's seconds": born_seconds,
        "Steps": summary["iterations"],
        "Warnings": len(summary["warnings"]),
    }


def main() -> int:
    """Run the comparison, and return 1 if the product misses its aims."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=100, help="the first seed")
    parser.add_argument("--count", type=int, default=20, help="the number of scenes")
    parser.add_argument("--publish", action="store_true", help="write docs/scattering.md")
    options = parser.parse_args()

    seeds = range(options.first, options.first + options.count)
    note = "Each has so many sources × receivers. Times are processor times of whole processes."
    table = Table(f"The scenes {seeds[0]} to {seeds[-1]}", note)
    with tempfile.TemporaryDirectory() as folder:
        for seed in seeds:
            table.add(compare(make_scene(seed), Path(folder)), {"Warnings": (0, 0)})

    means = {
        key: float(np.mean([row[key] for row in table.rows])) for key in list(table.rows[0])[1:]
    }
    table.add({"Scene": "**mean**", **means})
    table.require(means["Error"] < means["Baseline's error"], "the mean error is the higher one")
    ratio = means["Seconds"] / means["Baseline's seconds"]
    table.require(ratio <= _MOST_TIME, f"the runs take {ratio:.2f} times the baseline's time")
    if options.publish:
        publish("scattering", "scenes", [table])
    return int(bool(table.misses))


if __name__ == "__main__":
    sys.exit(main())
