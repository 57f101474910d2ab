"""The entries of a small parameter as one list of named numbers, whole on every rank."""

import numpy as np

from inverse_fem.core.parallel import total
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
        places = []
        for name, part, _ in named_parts(space, np.zeros(space.size)):
            keys = np.concatenate(part.comm.allgather(part.keys))
            order = np.argsort(keys)
            places.append(len(self.names) + np.searchsorted(keys[order], part.keys))

            labels = [
                label for own in part.comm.allgather(part.entry_names()) for label in own or ()
            ]
            if labels:
                self.names += [f"{name}[{labels[index]}]" for index in order]
            elif len(keys) == 1:
                self.names.append(name)
            else:
                self.names += [f"{name}[{index}]" for index in range(len(keys))]
        self._places = np.concatenate(places)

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
