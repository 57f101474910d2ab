"""This tree against the released commit, on one rank."""

from functools import partial

from benchmarks.released import RELEASED, released_tree
from benchmarks.report import Table
from benchmarks.speed.runs import CUBE, ROUNDS, fastest, run

# The least speed-up that is aimed at, the problem and its settings.
CASES = {
    "advection-diffusion, 192²": (4.0, "advection-diffusion", "mesh.cells=192"),
    "heat-perfusion": (2.0, "heat-perfusion"),
    "elliptic": (2.0, "elliptic"),
    "nonsmooth, 511²": (0.9, "nonsmooth", "mesh.cells=511"),
    "nonsmooth, 512²": (0.9, "nonsmooth"),
    "groundwater, 192²": (0.9, "groundwater", "mesh.cells=192"),
    "conductivity, 40³": (0.9, CUBE, "mesh.cells=40"),
}


def tables() -> list[Table]:
    """Time, memory and error of whole processes."""
    table = Table(f"Against commit {RELEASED}", f"Whole processes, the best of {ROUNDS}.")
    for name, (aim, *problem) in CASES.items():
        tasks = partial(run, *problem, tree=released_tree()), partial(run, *problem)
        for task in tasks:
            task("mesh.cells=16")  # compiles the forms
        old, new = fastest(*tasks)
        row = {
            "problem": name,
            "seconds, released": old.seconds,
            "seconds": new.seconds,
            "speed-up": old.seconds / new.seconds,
            "memory ratio": new.megabytes / old.megabytes,
            "error ratio": new.result["relative_error"] / old.result["relative_error"],
        }
        table.add(row, {"speed-up": (aim, 1e9), "memory ratio": (0, 1.2), "error ratio": (0, 1.01)})
    return [table]
