"""The values that the user's functions and constants had when a model was solved."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from inverse_fem.core.spaces import Vector
from inverse_fem.fem.forms import Input, values_of


class Snapshot:
    """Copies the present values of some functions and constants, with their ghosts.

    Args:
        inputs: The functions and constants.
        earlier: Another snapshot of them. Values that have not changed share its memory.

    Attributes:
        copies: The values of each input.
    """

    def __init__(self, inputs: Sequence[Input], earlier: "Snapshot | None" = None) -> None:
        self.inputs = inputs
        self.copies: list[Vector] = []
        for index, item in enumerate(inputs):
            values = values_of(item)
            if earlier is not None and np.array_equal(values, earlier.copies[index]):
                self.copies.append(earlier.copies[index])
            else:
                self.copies.append(np.array(values))

    def restore(self) -> None:
        """Give the functions and constants these values."""
        for item, values in zip(self.inputs, self.copies, strict=True):
            values_of(item)[...] = values

    @contextmanager
    def applied(self) -> Iterator[None]:
        """Give them these values for a block, and afterwards those that they had before it."""
        present = Snapshot(self.inputs, self)
        self.restore()
        try:
            yield
        finally:
            present.restore()
