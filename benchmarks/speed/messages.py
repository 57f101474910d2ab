"""The MPI calls of one step on 2, 4 and 8 ranks, beside the cost model of docs/speed.md."""

import ctypes
import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import inverse_fem as ifem
from benchmarks.process import measure
from benchmarks.report import Table
from benchmarks.speed.runs import CUBE


def predicted(krylov: int) -> int:
    """Reductions: 3k + 3 solves of 15 iterations with three each, and the driver's own."""
    return (3 * krylov + 3) * 15 * 3 + 10 * krylov + 20


def second_step(library: str) -> dict[str, int]:
    """On each rank of a process that has the library preloaded."""
    counters = [ctypes.c_long.in_dll(ctypes.CDLL(library), n) for n in ("reductions", "messages")]
    seen = []
    problem = ifem.load_problem(CUBE, {"mesh.cells": 30, "stop.rule": "steps", "stop.steps": 2})
    result = problem.solve(callback=lambda _: seen.append([each.value for each in counters]))
    reductions, messages = (after - before for before, after in zip(*seen[1:], strict=True))
    return {
        "Krylov iterations": result.history[2].krylov_iterations,
        "reductions": reductions,
        "messages, busiest rank": max(problem.model.comm.allgather(messages)),
    }


def tables() -> list[Table]:
    """Counts need no core for each rank."""
    table = Table(
        "One step for a conductivity on 30³ hexahedra, with multigrid",
        "Broadcasts and gathers count as reductions, and messages are those sent or received.",
    )
    with tempfile.TemporaryDirectory() as folder:
        library, source = Path(folder, "count.so"), Path(__file__).with_name("count_calls.c")
        mpi = re.search(r"/\S*/libmpi\.so\S*", Path("/proc/self/maps").read_text())[0]
        flags = ["-std=c11", "-shared", "-fPIC", f"-Wl,-rpath,{Path(mpi).parent}"]
        subprocess.run(["cc", *flags, "-o", library, source, mpi], check=True)
        command = ["env", f"LD_PRELOAD={library}", sys.executable, "-m", __name__, library]
        for ranks in (2, 4, 8):
            row = {"ranks": ranks} | json.loads(measure(command, ranks).output.splitlines()[0])
            row["reductions over predicted"] = row["reductions"] / predicted(
                row["Krylov iterations"]
            )
            table.add(row, {"reductions over predicted": (0.5, 2)})
    return [table]


if __name__ == "__main__":
    print(json.dumps(second_step(sys.argv[1])) + "\n", end="", flush=True)
