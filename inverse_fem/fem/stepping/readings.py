"""The times at which a model is observed, and the steps that they lie between."""

import numpy as np
from scipy import sparse

from inverse_fem.core.spaces import Vector

_TIME_AXIS = 2
"""A block of readings is indexed by direction, experiment, time and sensor."""


class ReadingTimes:
    """Interpolates readings linearly, from the ends of steps to the times that are observed.

    Args:
        times: The times that are observed.
        weights: The weight of each step's end, with a row for each of those times.

    Attributes:
        steps: The steps whose readings are needed, in order.
        last_step: The last of them.
        row_of_step: The place of each of them along a block's time axis.
        weights: The weights of those steps alone.
    """

    def __init__(self, times: Vector, weights: sparse.csr_array) -> None:
        self.times = times
        self.steps = np.unique(weights.indices).astype(np.intp)
        self.last_step = int(self.steps[-1])
        self.row_of_step = {int(step): row for row, step in enumerate(self.steps)}
        self.weights = weights[:, self.steps]

    @property
    def include_the_start(self) -> bool:
        """Return whether the initial state is read."""
        return 0 in self.row_of_step

    def interpolate(self, blocks: list[Vector], transpose: bool = False) -> list[Vector]:
        """Turn blocks by step into blocks by observed time, or apply the transpose of that."""
        weights = self.weights.T if transpose else self.weights
        results = []
        for block in blocks:
            time_first = np.moveaxis(block, _TIME_AXIS, 0)
            product = weights @ time_first.reshape(len(time_first), -1)
            product = product.reshape(len(product), *time_first.shape[1:])
            results.append(np.moveaxis(product, 0, _TIME_AXIS))
        return results
