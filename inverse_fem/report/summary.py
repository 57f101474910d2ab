"""The content of ``result.json``."""

import json
import math
import platform
import sys
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from inverse_fem.core.atomic import replacing
from inverse_fem.core.parallel import on_root
from inverse_fem.core.result import Result

FORMAT_VERSION = 1


def summarize(result: Result, settings: Mapping[str, Any], **extra: Any) -> dict[str, Any]:
    """The content of ``result.json``; ``extra`` adds to it, or replaces entries."""
    summary = {
        "format_version": FORMAT_VERSION,
        "converged": result.converged,
        "reason": result.reason,
        "iterations": result.iterations,
        "residual": result.residual,
        "noise_norm": result.noise_level,
        "method": result.method,
        "notes": result.notes,
    }
    if result.estimates is not None:
        summary |= result.estimates.summary()
    if result.relative_error is not None:
        summary |= {
            "relative_error": result.relative_error,
            "initial_error": result.history[0].error,
        }
    return summary | {
        "pde_solves": result.counts.pde_solves,
        "solve_counts": asdict(result.counts),
        "seconds": result.seconds,
        "ranks": MPI.COMM_WORLD.size,
        **extra,
        "settings": settings,
        "versions": versions(),
        "history": [vars(record) for record in result.history],
    }


def write_json(path: Path, content: Any, comm: MPI.Comm) -> None:
    """Write strict JSON atomically; values that are not finite become null. Collective."""

    def write() -> None:
        with replacing(path) as scratch:
            scratch.write_text(json.dumps(_plain(content), indent=1) + "\n", encoding="utf-8")

    on_root(comm, write)


def versions() -> dict[str, str]:
    """Those of the packages that this run has used."""
    names = ("inverse_fem", "dolfinx", "ufl", "petsc4py", "mpi4py", "numpy", "scipy")
    used = {name: getattr(sys.modules.get(name), "__version__", None) for name in names}
    return {"python": platform.python_version()} | {k: v for k, v in used.items() if v}


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int | None) else str(value)
