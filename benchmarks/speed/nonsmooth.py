"""The non-smooth problem, against our rewrite of its paper's approach."""

from benchmarks.report import Table
from benchmarks.speed.runs import Run, Stopwatch, running, solving

# The mesh has this many cells a side, and so 512 nodes.
CELLS = 511
# The noise has this L² norm.
NOISE = 1.06e-4


def tables(stopwatch: Stopwatch) -> list[Table]:
    """Time whole processes: the baseline once, and ours on one rank and on two."""
    settings = (f"mesh.cells={CELLS}", f"noise.norm={NOISE}")
    baseline = stopwatch.peer(running("nonsmooth_baseline", CELLS, NOISE))
    one, two = stopwatch.fastest(
        {
            "non-smooth, one rank": solving("nonsmooth", *settings),
            "non-smooth, two ranks": solving("nonsmooth", *settings, ranks=2),
        }
    )
    table = Table(f"{CELLS}² cells, δ = {NOISE:g}")
    table.add(_row("baseline", baseline, baseline))
    table.add(_row("inverse_fem, one rank", one, baseline))
    table.add(_row("inverse_fem, two ranks", two, baseline))
    return [table]


def _row(code: str, run: Run, baseline: Run) -> dict[str, object]:
    return {
        "code": code,
        "seconds": run.seconds,
        "MB": run.megabytes,
        "steps": run.result["iterations"],
        "error": run.result["relative_error"],
        "speed-up": baseline.seconds / run.seconds,
    }
