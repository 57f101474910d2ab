"""Readings as sparse sums of the transfers between pairs of poles."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.reciprocity.products import Pairs


class Transfers:
    """Reading r is ``sources[r] @ G @ sensors[r]``, for a symmetric matrix G between the poles.

    Attributes:
        count: The number of readings.
        pairs: The pairs of poles that some reading uses.
        matrix: The matrix from G at those pairs to the readings.
    """

    def __init__(
        self, sources: ArrayLike | sparse.sparray, sensors: ArrayLike | sparse.sparray, poles: int
    ) -> None:
        drives = sparse.csr_array(sources, dtype=float)
        meters = sparse.csr_array(sensors, dtype=float)
        if drives.shape != meters.shape or drives.shape[1:] != (poles,):
            raise InputError(
                f"sources and sensors need a row for each reading and a column for each of "
                f"{poles} poles; their shapes are {drives.shape} and {meters.shape}"
            )
        self.count = drives.shape[0]
        self._poles = poles

        # Each source of a reading meets each sensor of that reading.
        by_source = drives.tocoo()
        terms = meters[by_source.row].tocoo()
        if terms.nnz == 0:
            raise InputError("no reading has both a source and a sensor")
        ends = np.sort([by_source.col[terms.row], terms.col], axis=0).astype(np.intp)
        keys, columns = np.unique(ends[0] * poles + ends[1], return_inverse=True)
        self.pairs = Pairs(*np.divmod(keys, poles))
        weights = by_source.data[terms.row] * terms.data
        places = (by_source.row[terms.row], columns)
        self.matrix = sparse.csr_array((weights, places), shape=(self.count, len(keys)))

    def readings(self, transfers: Vector) -> Vector:
        """Return the readings for a matrix G."""
        return np.asarray(self.matrix @ transfers[self.pairs.first, self.pairs.second])

    def transposed(self, dual: Vector) -> Vector:
        """Apply the transpose of `readings`."""
        weights = np.zeros((self._poles, self._poles))
        weights[self.pairs.first, self.pairs.second] = dual @ self.matrix
        return weights
