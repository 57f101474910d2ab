"""Where each reading stands in the data vector: by kind, then experiment, time and place."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from mpi4py import MPI

from inverse_fem.core.numbers import RootSpace
from inverse_fem.core.spaces import ProductSpace, Space, StackedSpace, Vector
from inverse_fem.fem.complex.values import ComplexValues
from inverse_fem.fem.observations.experiments import labels_of
from inverse_fem.fem.observations.observers import Labels, Observer


class DataLayout:
    """Makes the data space of some observers, repeated along the axes "experiment" and "time".

    Models work on *blocks*: an array for each kind of observer, indexed by direction, experiment,
    time and the observer's own entry. Every member is collective.

    Args:
        observers: An observer for each kind of data.
        names: The names of the kinds; None for a lone observer.
        axes: The values along each axis that the data has.
        comm: The model's ranks.
        experiments: The user's experiments, whose keys or attributes may be labels.
    """

    def __init__(
        self,
        observers: Sequence[Observer],
        names: Sequence[str] | None,
        axes: Mapping[str, Vector],
        comm: MPI.Comm,
        experiments: Sequence[Any] | None = None,
    ) -> None:
        self._experiments = experiments or ()
        self._observers = observers
        self._axes = axes
        self._comm = comm
        self._experiment_count = len(axes["experiment"]) if "experiment" in axes else 1
        self._time_count = len(axes["time"]) if "time" in axes else 1
        spaces = [observer.space for observer in observers]
        parts = [space.base if isinstance(space, ComplexValues) else space for space in spaces]
        if axes:
            lengths = [len(values) for values in axes.values()]
            parts = [StackedSpace(part, *lengths) for part in parts]

        # Beside a field, the readings that every rank holds must count only once.
        has_a_field = any(part.comm.size > 1 for part in parts)
        self._on_root = [has_a_field and part.comm.size == 1 for part in parts]
        self._parts = [
            _held_by_root(part, comm) if on_root else part
            for part, on_root in zip(parts, self._on_root, strict=True)
        ]
        for kind, space in enumerate(spaces):
            if isinstance(space, ComplexValues):
                self._parts[kind] = ComplexValues(self._parts[kind])
        self.has_complex_readings = any(isinstance(space, ComplexValues) for space in spaces)
        self.space: Space = self._parts[0]
        if names is not None:
            self.space = ProductSpace(dict(zip(names, self._parts, strict=True)))

    def zeros(self, directions: int, times: int | None = None) -> list[Vector]:
        """Return blocks of zeros, perhaps for another number of times."""
        shape = (directions, self._experiment_count, times or self._time_count)
        return [np.zeros((*shape, observer.space.size)) for observer in self._observers]

    def pack(self, blocks: Sequence[Vector]) -> Vector:
        """Turn blocks into data vectors, with a row for each direction."""
        pieces = []
        for block, part in zip(blocks, self._parts, strict=True):
            rows = block.reshape(len(block), int(np.prod(block.shape[1:])))
            pieces.append(rows[:, : part.size])  # the other ranks drop what the root holds
        return pieces[0] if len(pieces) == 1 else np.hstack(pieces)

    def unpack(self, rows: Vector) -> list[Vector]:
        """Apply the transpose of ``pack``."""
        borders = np.cumsum([part.size for part in self._parts])[:-1]
        pieces = np.hsplit(rows, borders)
        shape = (len(rows), self._experiment_count, self._time_count)
        blocks = []
        for piece, on_root, observer in zip(pieces, self._on_root, self._observers, strict=True):
            entries = self._comm.bcast(piece) if on_root else piece
            blocks.append(entries.reshape(*shape, observer.space.size))
        return blocks

    def labels(self) -> Labels:
        """Return columns that say where and when each entry is measured, or else NaN."""
        tables = [self._labels_of(observer) for observer in self._observers]
        if len(tables) == 1:
            return tables[0]
        names = dict.fromkeys(name for table in tables for name in table)
        return {name: self._joined_column(name, tables) for name in names}

    def _joined_column(self, name: str, tables: list[Labels]) -> Vector:
        """Join one column of all kinds of data. A lone component or part has the number 1."""
        missing = 1.0 if name in ("component", "part") else np.nan
        pieces = [
            table[name][: part.size] if name in table else np.full(part.size, missing)
            for table, part in zip(tables, self._parts, strict=True)
        ]
        return np.concatenate(pieces)

    def _labels_of(self, observer: Observer) -> Labels:
        """Repeat an observer's labels along the axes, and add a column for each axis."""
        indices = np.arange(observer.space.size)
        *grids, entries = np.meshgrid(*self._axes.values(), indices, indexing="ij")
        labels = {name: grid.ravel() for name, grid in zip(self._axes, grids, strict=True)}
        if self._experiments:
            places = labels.pop("experiment").astype(np.intp) - 1
            of_experiments = labels_of(self._experiments)
            labels = {name: column[places] for name, column in of_experiments.items()} | labels

        columns = observer.labels()
        if observer.numbers is not None:
            columns = columns | {"sensor": observer.numbers}
        for name, column in columns.items():
            labels[name] = np.take(column, entries.ravel().astype(int))
        return labels


def _held_by_root(space: Space, comm: MPI.Comm) -> RootSpace:
    """Return a space's entries on rank 0 alone, under the keys that they have on a single rank."""
    held = RootSpace(space.shape, comm)
    held.keys = space.keys[: held.size]
    return held
