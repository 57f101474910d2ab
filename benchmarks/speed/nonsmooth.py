"""The non-smooth problem, against our rewrite of its paper's approach."""

from benchmarks.report import Table
from benchmarks.speed.runs import Run, Stopwatch, running, solving

# The mesh has this many cells a side, and so 512 nodes.
CELLS = 511
# The noise has this L² norm.
NOISE = 1.06e-4


def tables(stopwatch: Stopwatch) -> list[Table]:
    """Time both codes as whole processes on one rank."""
    settings = (f"mesh.cells={CELLS}", f"noise.norm={NOISE}")
    baseline = stopwatch.peer(running("nonsmooth_baseline", CELLS, NOISE))
    (ours,) = stopwatch.fastest({"the non-smooth problem": solving("nonsmooth", *settings)})
    table = Table(f"{CELLS}² cells, δ = {NOISE:g}, one rank")
    table.add(_row("baseline", baseline, baseline))
    table.add(_row("inverse_fem", ours, baseline))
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
