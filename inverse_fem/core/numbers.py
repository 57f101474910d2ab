"""The entries of a small parameter as one list of named numbers, whole on every rank."""

from typing import Any

import numpy as np
from mpi4py import MPI

from inverse_fem.core.parallel import together, total
from inverse_fem.core.spaces import Space, Vector, named_parts


class Numbers:
    """A space's entries in their declared order: unknown by unknown, and by key within each.

    The order does not depend on the number of ranks, or on which rank owns an entry. Making one
    is collective.

    Attributes:
        names: One for each entry: ``k`` for a lone number, else ``k[clay]`` or ``k[0]``.
    """

    def __init__(self, space: Space) -> None:
        self.space = space
        self.names: list[str] = []
        for name, part, _ in named_parts(space, np.zeros(space.size)):
            keys = np.concatenate(part.comm.allgather(part.keys))
            order = np.argsort(keys)

            labels = [
                label for own in part.comm.allgather(part.entry_names()) for label in own or ()
            ]
            if labels:
                self.names += [f"{name}[{labels[index]}]" for index in order]
            elif len(keys) == 1:
                self.names.append(name)
            else:
                self.names += [f"{name}[{index}]" for index in range(len(keys))]
        self._places = space.declared_places

    def __len__(self) -> int:
        return len(self.names)

    def gather(self, x: Vector) -> Vector:
        """All entries of a vector. Collective."""
        whole = np.zeros(len(self))
        whole[self._places] = x
        return total(self.space.comm, whole)

    def scatter(self, whole: Vector) -> Vector:
        """This rank's entries of a whole vector, or of each row of an array of them."""
        return whole[..., self._places]


class RootSpace(Space):
    """An array that rank 0 owns, so that it can stand beside fields in a product of spaces.

    Users give and get the whole array, on every rank.
    """

    def __init__(self, shape: tuple[int, ...], comm: MPI.Comm) -> None:
        super().__init__(shape if comm.rank == 0 else (0,), comm)
        self._whole = Space(shape)

    def entries(self, value: Any, name: str) -> Vector:
        with together(self.comm):
            is_own_part = isinstance(value, np.ndarray) and value.size == self.size == 0
            values = np.zeros(0) if is_own_part else self._whole.entries(value, name)
        return values[: self.size]

    def present(self, values: Vector) -> Any:
        return self._whole.present(self.comm.bcast(values))
