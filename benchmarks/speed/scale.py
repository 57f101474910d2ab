"""Whole runs on one rank, from the demo to a million unknowns."""

from benchmarks.report import Table
from benchmarks.speed.runs import CUBE, Run, Stopwatch, solving

# This setting gives the shipped elliptic problem the default method.
DEFAULT_METHOD = "method.name=range-relaxed"


def tables(stopwatch: Stopwatch) -> list[Table]:
    """Time the demo, then a 2D and a 3D problem at two sizes, ten times apart."""
    short = {
        "the demo, `eit-tank`": solving("eit-tank"),
        "2D, 161² cells": solving("elliptic", "mesh.cells=161", DEFAULT_METHOD),
        "2D, 512² cells": solving("elliptic", "mesh.cells=512", DEFAULT_METHOD),
    }
    long = {
        "3D, 46³ cells": solving(CUBE, "mesh.cells=46"),
        "3D, 100³ cells, a million unknowns": solving(CUBE, "mesh.cells=100"),
    }
    stopwatch.warm_up(solving(CUBE, "mesh.cells=8", "noise.level=0.1"))
    table = Table("Whole runs on one rank")
    for jobs, rounds in ((short, 3), (long, 1)):
        for name, run in zip(jobs, stopwatch.fastest(jobs, rounds), strict=True):
            table.add(_row(name, run))
    return [table]


def _row(name: str, run: Run) -> dict[str, object]:
    steps = run.result["history"][1:]
    return {
        "problem": name,
        "seconds": run.seconds,
        "MB": run.megabytes,
        "steps": len(steps),
        "Krylov iterations": sum(step["krylov_iterations"] for step in steps),
    }
