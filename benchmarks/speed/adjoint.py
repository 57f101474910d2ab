"""The time to the discrepancy, against dolfinx-adjoint."""

from benchmarks.report import Table
from benchmarks.speed.runs import Stopwatch, running

# Each problem has its cells a side and its time steps.
PROBLEMS = {
    "steady, 128² cells": (128, 0),
    "steady, 256² cells": (256, 0),
    "20 time steps, 64² cells": (64, 20),
}


def tables(stopwatch: Stopwatch) -> list[Table]:
    """Time two steady problems and a time-dependent one."""
    table = Table("Time to the discrepancy")
    for name, size in PROBLEMS.items():
        peer = stopwatch.peer(running("adjoint_peer", *size))
        (ours,) = stopwatch.fastest({name: running("diffusion", *size)})
        table.add(
            {
                "problem": name,
                "seconds, peer": peer.seconds,
                "error, peer": peer.result["error"],
                "seconds, ours": ours.seconds,
                "error, ours": ours.result["error"],
                "speed-up": peer.seconds / ours.seconds,
            }
        )
    return [table]
