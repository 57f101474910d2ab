"""Checkpoints: one NPZ file, replaced atomically, that any number of ranks can continue from.

``header`` is JSON. ``history`` has one row for each record. Writing rank p has stored the keys of
its entries as ``keys.p``, and its part of vector i as ``vector.i.p``. The ranks write at once, and
read in pieces, so none ever holds a whole field.
"""

import json
import math
import time
import zipfile
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from inverse_fem.core.errors import InputError
from inverse_fem.core.model import ForwardModel, SolveCounts
from inverse_fem.core.parallel import together
from inverse_fem.core.result import Record, State
from inverse_fem.core.spaces import Vector
from inverse_fem.io.shared_npz import pieces, write_npz

FORMAT_VERSION = 1
_SYNC_EVERY = 5.0
"""Seconds. Waiting for the disk after every step would take longer than a small step."""

_COLUMNS = [field.name for field in fields(Record) if field.name != "residual_range"]
_WHOLE = ("iteration", "krylov_iterations", "pde_solves")


class Checkpoint:
    """A callback for ``solve`` that saves each state; ``load`` gives it back for ``resume``.

    Args:
        path: The file.
        label: Any JSON value that identifies the run. Loading insists on the same one.
        comm: The ranks that share the file; by default the model's.
    """

    def __init__(
        self, path: str | Path, model: ForwardModel, label: Any = None, comm: MPI.Comm | None = None
    ) -> None:
        self.path, self._model = Path(path), model
        self._comm = model.comm if comm is None else comm
        self._label = json.loads(json.dumps(label, default=str))
        self._rows = np.zeros((0, len(_COLUMNS) + 2))
        self._last: Record | None = None
        self._synced = -np.inf

    def __call__(self, state: State) -> None:
        """Save a state. Collective."""
        space = self._model.parameter_space
        named = {"parameter": state.parameter, "iterate": state.iterate, "point": state.point}
        named |= {str(iteration): x for iteration, x in state.kept.items()}
        vectors = list({id(x): x for x in named.values()}.values())
        place = {id(x): index for index, x in enumerate(vectors)}
        header = {
            "format_version": FORMAT_VERSION,
            "label": self._label,
            "parts": space.comm.size,
            "dimension": space.dimension,
            "vectors": {name: place[id(x)] for name, x in named.items()},
            "counts": asdict(state.counts),
            "memory": dict(state.memory),
            "columns": [*_COLUMNS, "range_low", "range_high"],
        }
        own: dict[str, Any] = {"keys": space.keys} | {
            f"vector.{i}": x for i, x in enumerate(vectors)
        }
        is_writer = self._comm.rank == 0 or (space.comm.size > 1 and self._model.copies.rank == 0)
        arrays = {f"{name}.{space.comm.rank}": each for name, each in own.items() if is_writer}
        if self._comm.rank == 0:
            arrays = {"header": json.dumps(header), "history": self._history(state), **arrays}
        sync = self._comm.bcast(time.monotonic() - self._synced > _SYNC_EVERY)
        write_npz(self.path, arrays, self._comm, sync)
        if sync:
            self._synced = time.monotonic()

    def load(self) -> State | None:
        """The saved state; None if there is no file. Collective."""
        space = self._model.parameter_space
        if not self._comm.bcast(self.path.exists()):
            return None
        keys, dimension = space.keys, space.dimension
        with together(self._comm):
            try:
                with np.load(self.path, allow_pickle=False) as file:
                    return self._read(file, keys, dimension)
            except InputError:
                raise
            except (OSError, ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile):
                raise InputError(f"{self.path} is damaged, or is no checkpoint") from None

    def _history(self, state: State) -> Vector:
        known = len(self._rows)
        if not 0 < known <= len(state.history) or state.history[known - 1] is not self._last:
            known = 0
        new = [
            [*(getattr(r, name) for name in _COLUMNS), *(r.residual_range or (None, None))]
            for r in state.history[known:]
        ]
        rows = np.array(new, dtype=float).reshape(-1, self._rows.shape[1])
        self._rows, self._last = np.vstack([self._rows[:known], rows]), state.history[-1]
        return self._rows

    def _read(self, file: Any, keys: np.ndarray, dimension: int) -> State:
        header = json.loads(str(file["header"]))
        if header["format_version"] > FORMAT_VERSION:
            raise InputError(f"{self.path} was written by a newer release of inverse_fem")
        if difference := _first_difference(header["label"], self._label):
            raise InputError(f"{self.path} belongs to another run: {difference}")
        vectors = [np.empty(len(keys)) for _ in range(max(header["vectors"].values()) + 1)]
        filled = 0
        # With the partition that wrote the file, a rank's own part is all that it reads.
        for part in np.roll(range(header["parts"]), -self._model.parameter_space.comm.rank):
            if filled < len(keys):
                filled += _fill(vectors, keys, file.zip, int(part))
        if header["dimension"] != dimension or filled != len(keys):
            raise InputError(f"{self.path} belongs to another mesh or parameter space")
        named = {name: vectors[index] for name, index in header["vectors"].items()}
        return State(
            named.pop("parameter"),
            named.pop("iterate"),
            named.pop("point"),
            tuple(
                _record(dict(zip(header["columns"], row, strict=True)))
                for row in file["history"].tolist()
            ),
            SolveCounts(**header["counts"]),
            {int(iteration): x for iteration, x in named.items()},
            header.get("memory", {}),
        )


def _fill(vectors: list[Vector], keys: np.ndarray, archive: zipfile.ZipFile, part: int) -> int:
    """Copy the entries with these keys that a part has, and count them."""
    order = np.argsort(keys)
    rising, matches = keys[order], []
    for stored in pieces(archive, f"keys.{part}"):
        places = np.searchsorted(rising, stored).clip(max=len(keys) - 1)
        theirs = np.flatnonzero(rising[places] == stored)
        matches.append((order[places[theirs]], theirs))
    count = sum(len(ours) for ours, _ in matches)
    for index, vector in enumerate(vectors if count else []):
        values = pieces(archive, f"vector.{index}.{part}")
        for (ours, theirs), piece in zip(matches, values, strict=True):
            vector[ours] = piece[theirs]
    return count


def _record(row: dict[str, Any]) -> Record:
    values: dict[str, Any]
    values = {name: int(v) if name in _WHOLE else v for name, v in row.items() if not np.isnan(v)}
    if "range_low" in values:
        values["residual_range"] = (values.pop("range_low"), values.pop("range_high"))
    return Record(**values)


def _first_difference(then: Any, now: Any, name: str = "") -> str:
    """In words; empty if there is none. Numbers may differ by rounding."""
    if isinstance(then, dict | None) and isinstance(now, dict | None):
        then, now = then or {}, now or {}
        keys = sorted(then.keys() | now.keys())
        found = (_first_difference(then.get(key), now.get(key), f"{name}.{key}") for key in keys)
        return next(filter(None, found), "")
    close = isinstance(then, float) and isinstance(now, float) and math.isclose(then, now)
    return (
        ""
        if close or then == now
        else f"{name[1:] or 'the label'} was {then!r}, and is now {now!r}"
    )
