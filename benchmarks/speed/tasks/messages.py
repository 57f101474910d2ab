"""Count the MPI calls of one step, with a library that is loaded ahead of MPI.

``compile LIBRARY`` builds that library. ``count LIBRARY`` needs it in ``LD_PRELOAD``.
"""

import ctypes
import json
import re
import subprocess
import sys
from pathlib import Path

from mpi4py import MPI

import inverse_fem as ifem
from benchmarks.speed.runs import CUBE


def compile_counters(library: str) -> dict[str, str]:
    """Compile the counters against the MPI library that this process has loaded."""
    source = Path(__file__).with_name("count_calls.c")
    mpi = re.search(r"/\S*/libmpi\.so\S*", Path("/proc/self/maps").read_text())[0]
    flags = ["-std=c11", "-shared", "-fPIC", f"-Wl,-rpath,{Path(mpi).parent}"]
    subprocess.run(["cc", *flags, "-o", library, source, mpi], check=True)
    return {"mpi": mpi}


def count_second_step(library: str) -> dict[str, int]:
    """Return the counts for the second step, which has no set-up. This is collective."""
    counters = ctypes.CDLL(library)
    reductions = []
    messages = []

    def read_counters(_: object) -> None:
        reductions.append(ctypes.c_long.in_dll(counters, "reductions").value)
        messages.append(ctypes.c_long.in_dll(counters, "messages").value)

    problem = ifem.load_problem(CUBE, {"mesh.cells": 30, "stop.rule": "steps", "stop.steps": 2})
    result = problem.solve(callback=read_counters)
    return {
        "krylov_iterations": result.history[2].krylov_iterations,
        "reductions": reductions[2] - reductions[1],
        "messages": max(MPI.COMM_WORLD.allgather(messages[2] - messages[1])),
    }


if __name__ == "__main__":
    task = {"compile": compile_counters, "count": count_second_step}[sys.argv[1]]
    figures = task(sys.argv[2])
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(figures))
