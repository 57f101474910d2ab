"""Two ranks against one, as whole processes."""

from pathlib import Path

from benchmarks.report import Table
from benchmarks.speed.runs import CUBE, Stopwatch, solving

# This problem file has a conductivity that eight experiments probe.
EXPERIMENTS = Path(__file__).with_name("experiments.toml")
# Each way to share the work has a problem, followed by its settings.
PROBLEMS = {
    "a uniform grid, 511² cells": ("nonsmooth", "mesh.cells=511"),
    "a 2D mesh, 192² cells": ("groundwater", "mesh.cells=192"),
    "a 3D mesh, 40³ cells": (CUBE, "mesh.cells=40"),
    "eight experiments, 150² cells": (EXPERIMENTS, "mesh.cells=150"),
    "four Markov chains": ("aristoff-bangerth", "uncertainty.draws=60"),
}


def tables(stopwatch: Stopwatch) -> list[Table]:
    """Time each problem on one rank and on two."""
    table = Table("Whole runs")
    for name, problem in PROBLEMS.items():
        jobs = {
            f"{name}, one rank": solving(*problem),
            f"{name}, two ranks": solving(*problem, ranks=2),
        }
        one, two = stopwatch.fastest(jobs, rounds=2)
        table.add(
            {
                "the ranks share": name,
                "seconds, one": one.seconds,
                "seconds, two": two.seconds,
                "speed-up": one.seconds / two.seconds,
            }
        )
    return [table]
