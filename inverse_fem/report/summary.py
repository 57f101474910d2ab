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
from inverse_fem.core.pairing import pairing_summary
from inverse_fem.core.parallel import on_root
from inverse_fem.core.result import Result

FORMAT_VERSION = 1
"""A reader of ``result.json`` can tell its layout by this number."""


def summarize(result: Result, settings: Mapping[str, Any], **extra: Any) -> dict[str, Any]:
    """Return the content of ``result.json``. ``extra`` adds entries, or replaces them."""
    summary = {
        "format_version": FORMAT_VERSION,
        "converged": result.converged,
        "reason": result.reason,
        "explains_data": result.explains_data,
        "warnings": result.doubts,
        "iterations": result.iterations,
        "residual": result.residual,
        "noise_norm": result.noise_level,
        "method": result.method,
        "notes": result.notes,
    }
    if result.estimates is not None:
        summary |= result.estimates.summary()
    if result.aic is not None:
        summary |= {"aic": result.aic, "bic": result.bic}
    if result.gains:
        summary["gains"] = [
            {**gain.labels, "real": gain.factor.real, "imag": gain.factor.imag}
            for gain in result.gains
        ]
    if result.rivals:
        summary["rivals"] = [asdict(rival) for rival in result.rivals]
    if result.pairing is not None:
        summary |= pairing_summary(result.pairing)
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
    """Return the versions of Python and of the packages that this run has used."""
    found = {"python": platform.python_version()}
    for name in ("inverse_fem", "dolfinx", "ufl", "petsc4py", "mpi4py", "numpy", "scipy"):
        version = getattr(sys.modules.get(name), "__version__", None)
        if version:
            found[name] = version
    return found


def _plain(value: Any) -> Any:
    """Return a value in the types that strict JSON has."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int | None) else str(value)
