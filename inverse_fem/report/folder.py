"""The output folder: ``result.json``, and the fields for ParaView."""

import json
import math
import platform
import shutil
import sys
from collections.abc import Mapping
from dataclasses import asdict
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from inverse_fem.core.errors import InputError
from inverse_fem.core.parallel import on_root
from inverse_fem.core.result import Result
from inverse_fem.core.spaces import Space, Vector, named_parts
from inverse_fem.io.atomic import replacing

FORMAT_VERSION = 1

OUTPUTS = (
    "result.json",
    "checkpoint.npz",
    "reconstruction.*",
    "convergence.png",
    "fit.png",
    "uncertainty.png",
)
"""Patterns for the files that a run writes."""


def prepare_folder(
    folder: Path, comm: MPI.Comm, *, overwrite: bool = False, outputs: tuple[str, ...] = OUTPUTS
) -> Path | None:
    """Make the folder, and clear it of earlier outputs. Collective.

    They move to a subfolder ``earlier-N``, which is returned, unless ``overwrite`` discards them.
    Other files are left alone.
    """

    def prepare() -> Path | None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the output folder {folder}: {error.strerror}") from None
        earlier = sorted({path for pattern in outputs for path in folder.glob(pattern)})
        if overwrite or not earlier:
            for path in earlier:
                shutil.rmtree(path) if path.is_dir() else path.unlink()
            return None
        aside = next(p for n in count(1) if not (p := folder / f"earlier-{n}").exists())
        aside.mkdir()
        for path in earlier:
            path.rename(aside / path.name)
        return aside

    return on_root(comm, prepare)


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
