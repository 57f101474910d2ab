"""The share of time in compiled kernels, the time to ``--help``, and threads under mpirun."""

import cProfile
import pstats
import sys
import time
from pathlib import Path

import inverse_fem as ifem
from benchmarks.process import measure
from benchmarks.report import Table
from benchmarks.speed.runs import CUBE

# The profiler cannot see into petsc4py and DOLFINx, so their time falls to these thin callers.
_KERNEL_CALLERS = {
    "matrices.py": ("_call", "combine", "set_diagonal"),
    "ksp.py": ("factorize", "_solve_block"),
    "subspace.py": ("orthonormalize", "solution"),  # BLAS products with the bases
}
_THREADS = (
    "import inverse_fem, scipy.linalg, threadpoolctl as t;"
    "print(max(pool['num_threads'] for pool in t.threadpool_info()))"
)


def _is_kernel(file: str, function: str) -> bool:
    in_library = any(part in file for part in ("dolfinx/fem/petsc", "dolfinx/fem/assemble"))
    compiled = any(word in function for word in ("petsc4py", "fft", "linalg"))
    return (
        in_library
        or (file == "~" and compiled)
        or function in _KERNEL_CALLERS.get(Path(file).name, ())
    )


def _kernel_share(problem: object, overrides: dict[str, object]) -> float:
    loaded, profile = ifem.load_problem(problem, overrides), cProfile.Profile()
    began = time.perf_counter()
    profile.runcall(loaded.solve)
    seconds = time.perf_counter() - began
    entries = pstats.Stats(profile).stats.items()
    return (
        sum(own for (file, _, name), (_, _, own, *_) in entries if _is_kernel(file, name)) / seconds
    )


def tables() -> list[Table]:
    """Three small tables."""
    kernels = Table(
        "Time in kernels",
        "The share of `solve` inside PETSc, BLAS, sine transforms and assembly, by cProfile.",
    )
    for name, problem, overrides in (
        ("nonsmooth, 512²", "nonsmooth", {}),
        ("elliptic, 512²", "elliptic", {"mesh.cells": 512, "method.name": "range-relaxed"}),
        ("conductivity, 71³", CUBE, {"mesh.cells": 71}),
    ):
        kernels.add(
            {"problem": name, "share": _kernel_share(problem, overrides)}, {"share": (0.75, 1)}
        )
    program = Path(sys.executable).with_name("inverse-fem")
    seconds = sorted(measure([program, "--help"]).seconds for _ in range(9))[4]
    threads = measure([sys.executable, "-c", _THREADS], 2, pin_threads=False).output
    start = Table("Start-up")
    start.add(
        {
            "`--help`, median seconds": seconds,
            "BLAS threads a rank": int(max(threads.replace("\n", ""))),
        },
        {"`--help`, median seconds": (0, 0.3), "BLAS threads a rank": (1, 1)},
    )
    return [kernels, start]
