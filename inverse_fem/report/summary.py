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

from inverse_fem.core.parallel import on_root
from inverse_fem.core.result import Result
from inverse_fem.core.spaces import Space, Vector, named_parts
from inverse_fem.io.atomic import replacing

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
    }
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


def write_fields(folder: Path, space: Space, vectors: Mapping[str, Vector], comm: MPI.Comm) -> None:
    """Write ``reconstruction.xdmf`` for unknowns on a mesh, else ``reconstruction.npz``.

    ``vectors`` maps a prefix for the unknowns' names to a vector of the space. Collective.
    """
    pieces = [
        (prefix + name, part, piece)
        for prefix, x in vectors.items()
        for name, part, piece in named_parts(space, x)
    ]
    if all(hasattr(part, "function_space") for _, part, _ in pieces):
        from inverse_fem.io.paraview import write_xdmf

        write_xdmf(folder / "reconstruction.xdmf", pieces)
        return
    arrays: dict[str, Any] = {}
    for name, part, piece in pieces:
        keys, values = (np.concatenate(part.comm.allgather(a)) for a in (part.keys, piece))
        arrays[name] = values[np.argsort(keys)].reshape(part.shape if part.comm.size == 1 else -1)
    on_root(comm, lambda: np.savez(folder / "reconstruction.npz", **arrays))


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
