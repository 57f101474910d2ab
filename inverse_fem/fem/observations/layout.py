"""Where each reading stands in the data vector: by kind, then experiment, time and place."""

from collections.abc import Mapping, Sequence

import numpy as np
from mpi4py import MPI

from inverse_fem.core.numbers import RootSpace
from inverse_fem.core.spaces import ProductSpace, Space, StackedSpace, Vector
from inverse_fem.fem.observations.observers import Labels, Observer


class DataLayout:
    """The data space of some observers, repeated along the axes "experiment" and "time".

    Models work on *blocks*: an array for each kind of observer, indexed by direction, experiment,
    time and the observer's own entry. Every member is collective.

    Args:
        names: Those of the kinds; None for a lone observer.
        axes: The values along each axis that the data has.
    """

    def __init__(
        self,
        observers: Sequence[Observer],
        names: Sequence[str] | None,
        axes: Mapping[str, Vector],
        comm: MPI.Comm,
    ) -> None:
        self._observers, self._axes, self._comm = observers, axes, comm
        self._counts = [len(axes.get(name, [0])) for name in ("experiment", "time")]
        counts = [len(values) for values in axes.values()]
        parts = [StackedSpace(o.space, *counts) if counts else o.space for o in observers]

        # Beside a field, the readings that every rank holds must count only once.
        spread = [part.comm.size > 1 for part in parts]
        self._on_root = [any(spread) and not each for each in spread]
        self._parts = [
            _held_by_root(part, comm) if on_root else part
            for part, on_root in zip(parts, self._on_root, strict=True)
        ]
        self.space: Space = self._parts[0]
        if names is not None:
            self.space = ProductSpace(dict(zip(names, self._parts, strict=True)))

    def zeros(self, directions: int, times: int | None = None) -> list[Vector]:
        """Blocks of zeros, perhaps for another number of times."""
        experiments, own_times = self._counts
        return [
            np.zeros((directions, experiments, times or own_times, observer.space.size))
            for observer in self._observers
        ]

    def pack(self, blocks: Sequence[Vector]) -> Vector:
        """One data vector for each direction, as rows."""
        rows = [
            block.reshape(len(block), int(np.prod(block.shape[1:])))[:, : part.size]
            for block, part in zip(blocks, self._parts, strict=True)
        ]
        return rows[0] if len(rows) == 1 else np.hstack(rows)

    def unpack(self, rows: Vector) -> list[Vector]:
        """The transpose of ``pack``."""
        pieces = np.hsplit(rows, np.cumsum([part.size for part in self._parts])[:-1])
        return [
            (self._comm.bcast(piece) if on_root else piece).reshape(
                len(rows), *self._counts, observer.space.size
            )
            for piece, on_root, observer in zip(pieces, self._on_root, self._observers, strict=True)
        ]

    def labels(self) -> Labels:
        """Columns that say where and when each entry is measured; NaN where one does not apply."""
        tables = [self._labels_of(observer) for observer in self._observers]
        if len(tables) == 1:
            return tables[0]
        names = dict.fromkeys(name for table in tables for name in table)
        return {
            name: np.concatenate(
                [
                    table.get(name, np.full(part.size, 1.0 if name == "component" else np.nan))[
                        : part.size
                    ]
                    for table, part in zip(tables, self._parts, strict=True)
                ]
            )
            for name in names
        }

    def _labels_of(self, observer: Observer) -> Labels:
        *along, entries = np.meshgrid(
            *self._axes.values(), np.arange(observer.space.size), indexing="ij"
        )
        labels = {name: values.ravel() for name, values in zip(self._axes, along, strict=True)}
        own = observer.labels() | ({} if observer.numbers is None else {"sensor": observer.numbers})
        return labels | {
            name: np.take(column, entries.ravel().astype(int)) for name, column in own.items()
        }


def _held_by_root(space: Space, comm: MPI.Comm) -> RootSpace:
    """Return a space's entries on rank 0 alone, under the keys that they have on a single rank."""
    held = RootSpace(space.shape, comm)
    held.keys = space.keys[: held.size]
    return held
