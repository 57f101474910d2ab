"""The MPI calls of one step on 2, 4 and 8 ranks, beside the cost model of docs/speed.md."""

import tempfile
from dataclasses import replace
from pathlib import Path

from benchmarks.report import Table
from benchmarks.speed.runs import Stopwatch

# A multigrid solve takes about 15 iterations, with three reductions each.
REDUCTIONS_A_SOLVE = 45


def predicted_reductions(krylov: int) -> int:
    """Return the reductions of a step with so many Krylov iterations: the solves', and others."""
    return (3 * krylov + 3) * REDUCTIONS_A_SOLVE + 10 * krylov + 20


def tables(stopwatch: Stopwatch) -> list[Table]:
    """Count the calls. Counts need no core for each rank, and no second build."""
    table = Table("One step on 30³ cells, with multigrid")
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, "count_calls.so")
        stopwatch.build.task("messages", "compile", library)
        counting = replace(stopwatch.build, preload=library)
        for ranks in (2, 4, 8):
            counts = counting.task("messages", "count", library, ranks=ranks).result
            table.add(
                {
                    "ranks": ranks,
                    "Krylov iterations": counts["krylov_iterations"],
                    "reductions": counts["reductions"],
                    "predicted": predicted_reductions(counts["krylov_iterations"]),
                    "messages, busiest rank": counts["messages"],
                }
            )
    return [table]
