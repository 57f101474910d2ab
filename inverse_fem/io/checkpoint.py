"""Checkpoints: one NPZ file, replaced atomically, that any number of ranks can continue from.

``header`` is JSON. ``history`` has one row for each record. Writing rank p has stored the keys of
its entries as ``keys.p``, and its part of vector i as ``vector.i.p``. The ranks write at once, and
read in pieces, so none ever holds a whole field.

The header's ``vectors`` has the index i of each iterate. The method's state is stored field by
field: numbers under ``memory``, and the indices of parameter vectors under ``memory_vectors``.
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
from numpy.lib.npyio import NpzFile

from inverse_fem.core.errors import InputError
from inverse_fem.core.method_state import StoredState
from inverse_fem.core.model import ForwardModel, SolveCounts
from inverse_fem.core.parallel import anywhere, together
from inverse_fem.core.result import Record, State
from inverse_fem.core.spaces import Vector
from inverse_fem.io.shared_npz import pieces, write_npz

FORMAT_VERSION = 1
"""A file with a higher version is refused."""

_SYNC_EVERY = 5.0
"""A write waits for the disk only after this many seconds, since that outlasts a small step."""

_COLUMNS = [field.name for field in fields(Record) if field.name != "residual_range"]
"""These fields of a record have one column each in the history."""

_RANGE_COLUMNS = ["range_low", "range_high"]
"""These two columns follow them, for ``residual_range``."""

_WHOLE_NUMBERS = ("iteration", "krylov_iterations", "pde_solves")
"""These columns are read back as integers."""


class Checkpoint:
    """As a callback of ``solve``, this saves each state. ``load`` gives it back for ``resume``.

    Args:
        path: The file.
        model: The model that is solved.
        label: Any JSON value that identifies the run. Loading insists on the same one.
        comm: The ranks that share the file; by default the model's.

    Example:
        ```python
        import tempfile

        A = np.vander(np.arange(5.0), 2)
        line = ifem.ArrayModel(lambda x: A @ x, lambda x, h: A @ h, lambda x, d: d @ A, 2, 5)
        with tempfile.TemporaryDirectory() as folder:
            checkpoint = ifem.Checkpoint(f"{folder}/run.npz", line)
            ifem.solve(line, [1, 3, 5, 7, 8], callback=checkpoint, resume=checkpoint.load())
        ```
    """

    def __init__(
        self, path: str | Path, model: ForwardModel, label: Any = None, comm: MPI.Comm | None = None
    ) -> None:
        self.path = Path(path)
        self._model = model
        self._comm = model.comm if comm is None else comm
        self._label = json.loads(json.dumps(label, default=str))
        self._rows = np.zeros((0, len(_COLUMNS) + len(_RANGE_COLUMNS)))
        self._last_record: Record | None = None
        self._synced = -np.inf

    def __call__(self, state: State) -> None:
        """Save ``state`` in place of the one that the file holds. Collective."""
        space = self._model.parameter_space
        iterates = {"parameter": state.parameter, "iterate": state.iterate, "point": state.point}
        iterates |= {str(iteration): x for iteration, x in state.kept.items()}
        numbers, vectors = self._split(state.memory)
        store = _VectorStore()
        header = {
            "format_version": FORMAT_VERSION,
            "label": self._label,
            "parts": space.comm.size,
            "dimension": space.dimension,
            "vectors": {name: store.add(x) for name, x in iterates.items()},
            "counts": asdict(state.counts),
            "memory": numbers,
            "memory_vectors": {name: list(map(store.add, xs)) for name, xs in vectors.items()},
            "columns": [*_COLUMNS, *_RANGE_COLUMNS],
        }

        arrays: dict[str, Any] = {}
        if self._comm.rank == 0:
            arrays["header"] = json.dumps(header)
            arrays["history"] = self._history(state)
        keys = space.keys
        holds_a_part = space.comm.size > 1 and self._model.copies.rank == 0
        if self._comm.rank == 0 or holds_a_part:
            arrays[f"keys.{space.comm.rank}"] = keys
            for index, x in enumerate(store.vectors):
                arrays[f"vector.{index}.{space.comm.rank}"] = x

        sync = self._comm.bcast(time.monotonic() - self._synced > _SYNC_EVERY)
        write_npz(self.path, arrays, self._comm, sync)
        if sync:
            self._synced = time.monotonic()

    def load(self) -> State | None:
        """Read the file. Collective.

        Returns:
            The saved state, or None if there is no file.

        Raises:
            InputError: The file is damaged, or belongs to another run.
        """
        if not self._comm.bcast(self.path.exists()):
            return None
        # These may be collective, so no rank must have failed before it asks for them.
        keys = self._model.parameter_space.keys
        dimension = self._model.parameter_space.dimension
        with together(self._comm):
            try:
                with np.load(self.path, allow_pickle=False) as file:
                    return self._read(file, keys, dimension)
            except InputError:
                raise
            except (OSError, ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile):
                raise InputError(f"{self.path} is damaged, or is no checkpoint") from None

    def _split(self, memory: StoredState) -> tuple[StoredState, StoredState]:
        """Return the fields of a method's state that hold numbers, and those that hold vectors."""
        space = self._model.parameter_space
        numbers = {}
        vectors = {}
        for name in memory:
            items = memory[name]
            if not any(isinstance(item, np.ndarray) for item in items):
                numbers[name] = items
                continue
            shape = space.keys.shape
            if anywhere(space.comm, any(np.shape(item) != shape for item in items)):
                raise InputError(
                    f"'{name}' in the method's state holds an array that is no parameter vector; "
                    "keep other numbers in a tuple"
                )
            vectors[name] = items
        return numbers, vectors

    def _history(self, state: State) -> Vector:
        """Return the history as rows. Only records that are new since the last call are read."""
        known = len(self._rows)
        has_grown = 0 < known <= len(state.history)
        if not has_grown or state.history[known - 1] is not self._last_record:
            known = 0
        new_rows = np.array([_row(record) for record in state.history[known:]], dtype=float)
        self._rows = np.vstack([self._rows[:known], new_rows.reshape(-1, self._rows.shape[1])])
        self._last_record = state.history[-1]
        return self._rows

    def _read(self, file: NpzFile, keys: np.ndarray, dimension: int) -> State:
        assert file.zip is not None
        header = json.loads(str(file["header"]))
        if header["format_version"] > FORMAT_VERSION:
            raise InputError(f"{self.path} was written by a newer release of inverse_fem")
        difference = _first_difference(header["label"], self._label)
        if difference:
            raise InputError(f"{self.path} belongs to another run: {difference}")

        # Earlier releases stored no vectors in a method's state, and the first stored no state.
        memory = header.get("memory", {})
        memory_vectors = header.get("memory_vectors", {})
        indices = set(header["vectors"].values()).union(*memory_vectors.values())
        vectors = [np.empty(len(keys)) for _ in range(max(indices) + 1)]
        filled = 0
        # With the partition that wrote the file, a rank's own part is all that it reads.
        for part in np.roll(range(header["parts"]), -self._model.parameter_space.comm.rank):
            if filled < len(keys):
                filled += _fill(vectors, keys, file.zip, int(part))
        if header["dimension"] != dimension or filled != len(keys):
            raise InputError(f"{self.path} belongs to another mesh or parameter space")

        for name, places in memory_vectors.items():
            memory[name] = [vectors[index] for index in places]
        iterates = {name: vectors[index] for name, index in header["vectors"].items()}
        return State(
            parameter=iterates.pop("parameter"),
            iterate=iterates.pop("iterate"),
            point=iterates.pop("point"),
            history=tuple(_record(header["columns"], row) for row in file["history"].tolist()),
            counts=SolveCounts(**header["counts"]),
            kept={int(iteration): x for iteration, x in iterates.items()},
            memory=memory,
        )


class _VectorStore:
    """This lists the vectors to write. One that has several names is listed once."""

    def __init__(self) -> None:
        self.vectors: list[Vector] = []
        self._indices: dict[int, int] = {}

    def add(self, vector: Vector) -> int:
        """Return the vector's index in the list."""
        if id(vector) not in self._indices:
            self._indices[id(vector)] = len(self.vectors)
            self.vectors.append(vector)
        return self._indices[id(vector)]


def _fill(vectors: list[Vector], keys: np.ndarray, archive: zipfile.ZipFile, part: int) -> int:
    """Copy the entries with these keys that a part has, and return their number."""
    order = np.argsort(keys)
    rising = keys[order]
    matches = []
    for stored in pieces(archive, f"keys.{part}"):
        places = np.searchsorted(rising, stored).clip(max=len(keys) - 1)
        in_piece = np.flatnonzero(rising[places] == stored)
        in_vector = order[places[in_piece]]
        matches.append((in_vector, in_piece))
    count = sum(len(in_vector) for in_vector, _ in matches)
    if count == 0:
        return 0

    for index, vector in enumerate(vectors):
        values = pieces(archive, f"vector.{index}.{part}")
        for (in_vector, in_piece), piece in zip(matches, values, strict=True):
            vector[in_vector] = piece[in_piece]
    return count


def _row(record: Record) -> list[float | None]:
    ends = record.residual_range or (None, None)
    return [*(getattr(record, name) for name in _COLUMNS), *ends]


def _record(columns: list[str], row: list[float]) -> Record:
    """Return the record of a row, in which NaN stands for None."""
    values: dict[str, Any] = {}
    for name, value in zip(columns, row, strict=True):
        if not np.isnan(value):
            values[name] = int(value) if name in _WHOLE_NUMBERS else value
    if "range_low" in values:
        values["residual_range"] = (values.pop("range_low"), values.pop("range_high"))
    return Record(**values)


def _first_difference(then: Any, now: Any, name: str = "") -> str:
    """Describe the first difference of two labels, or return "". Numbers may differ by rounding."""
    if isinstance(then, dict | None) and isinstance(now, dict | None):
        then = then or {}
        now = now or {}
        for key in sorted(then.keys() | now.keys()):
            difference = _first_difference(then.get(key), now.get(key), f"{name}.{key}")
            if difference:
                return difference
        return ""

    is_close = isinstance(then, float) and isinstance(now, float) and math.isclose(then, now)
    if is_close or then == now:
        return ""
    return f"{name[1:] or 'the label'} was {then!r}, and is now {now!r}"
