"""The entries of a small parameter as one list of named numbers, whole on every rank."""

from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from inverse_fem.core.parallel import together, total
from inverse_fem.core.spaces import Space, Vector, named_parts

MOST_NUMBERS = 100
"""More entries than this are taken to sample a function, whatever their space says."""


def are_few(space: Space) -> bool:
    """Return whether the entries are "a few numbers", each reported by its name. Collective."""
    return not space.samples_a_function and space.dimension <= MOST_NUMBERS


def unit_rows(space: Space, chosen: NDArray[np.bool_]) -> Vector:
    """Return the unit vector of each chosen entry, in the order of their keys. Collective."""
    keys = np.sort(np.concatenate(space.comm.allgather(space.keys[chosen])))
    return np.asarray(keys[:, None] == space.keys, dtype=float)


class Numbers:
    """This lists a space's entries in their declared order: by unknown, and then by key.

    The order does not depend on the number of ranks, or on which rank owns an entry. Making one
    is collective.

    Attributes:
        names: The name of each entry: ``k`` for a lone number, else ``k[clay]`` or ``k[0]``.
    """

    def __init__(self, space: Space) -> None:
        self.space = space
        self.names: list[str] = []
        for name, part, _ in named_parts(space, np.zeros(space.size)):
            self.names += _entry_names(name, part)
        self._places = space.declared_places

    def __len__(self) -> int:
        return len(self.names)

    def gather(self, x: Vector) -> Vector:
        """Return all entries of a vector, on every rank. Collective."""
        whole = np.zeros(len(self))
        whole[self._places] = x
        return total(self.space.comm, whole)

    def scatter(self, whole: Vector) -> Vector:
        """Return this rank's entries of a whole vector, or of each row of an array of them."""
        return whole[..., self._places]


def _entry_names(name: str, space: Space) -> list[str]:
    """Return the names of all entries of one unknown, in the order of their keys. Collective."""
    keys = np.concatenate(space.comm.allgather(space.keys))
    labels_by_rank = space.comm.allgather(space.entry_names() or [])
    labels = [label for rank_labels in labels_by_rank for label in rank_labels]
    if labels:
        return [f"{name}[{labels[index]}]" for index in np.argsort(keys)]
    if len(keys) == 1:
        return [name]
    return [f"{name}[{index}]" for index in range(len(keys))]


class RootSpace(Space):
    """Rank 0 owns this space's array, so that it can stand beside fields in a product of spaces.

    Users give and get the whole array, on every rank.
    """

    def __init__(self, shape: tuple[int, ...], comm: MPI.Comm) -> None:
        super().__init__(shape if comm.rank == 0 else (0,), comm)
        self._whole = Space(shape)

    def entries(self, value: Any, name: str) -> Vector:
        with together(self.comm):
            is_empty_share = isinstance(value, np.ndarray) and value.size == self.size == 0
            values = np.zeros(0) if is_empty_share else self._whole.entries(value, name)
        return values[: self.size]

    def present(self, values: Vector) -> Any:
        return self._whole.present(self.comm.bcast(values))
