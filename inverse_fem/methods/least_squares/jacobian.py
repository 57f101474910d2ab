"""The dense Jacobian of a few numbers, reduced to a small problem that every rank holds."""

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError
from inverse_fem.core.numbers import Numbers
from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Vector
from inverse_fem.methods.algebra.basis import Basis
from inverse_fem.methods.algebra.dense import Spectrum
from inverse_fem.noise import Point

_MOST_COLUMNS = 1000
"""Beyond this, a tangent solve for each entry in every step is not what anyone wants."""


class Jacobian:
    """This is WJ = QR, with Q orthonormal in the data space. Making one is collective.

    Then ‖r − WJs‖² = ‖Qᵀr − Rs‖² + a constant. Only Q is spread over the ranks.

    Args:
        point: Where the model is linearised.
        ignored: A mask of the numbers whose columns are taken to be zero.

    Attributes:
        basis: The columns of Q, as rows.
        triangle: R.
        projection: Qᵀr.
        lengths: The norm of each column.
    """

    def __init__(self, point: Point, ignored: NDArray[np.bool_] | None = None) -> None:
        count = point.parameter_space.dimension
        if count > _MOST_COLUMNS:
            raise InputError(
                f"least squares is for a few numbers, and this unknown has {count:,}; "
                "leave out the method, or use MAP(prior)"
            )
        self._data_space = point.data_space
        self.numbers = Numbers(point.parameter_space)

        basis = Basis(self._data_space, self._data_space.gram)
        self.triangle = np.zeros((count, count))
        columns = point.sensitivities
        if ignored is not None:
            columns = np.where(ignored[:, None], 0.0, columns)
        for index, column in enumerate(columns):
            with np.errstate(over="ignore", invalid="ignore"):
                unit, coordinates = basis.orthonormalize(point.misfit.weigh(column))
            basis.append(unit)
            self.triangle[: index + 1, index] = coordinates
        self.basis = basis.rows
        self.projection = self.project(point.residual)
        self.lengths: Vector = np.linalg.norm(self.triangle, axis=0)

    def project(self, residual: Vector) -> Vector:
        """Return Qᵀr. Collective."""
        return total(self._data_space.comm, self.basis @ self._data_space.gram(residual))

    def spectrum(self, entries: NDArray[np.bool_] | None = None) -> Spectrum:
        """Return the spectrum of all columns, or with those outside ``entries`` set to zero."""
        return Spectrum(self.triangle if entries is None else self.triangle * entries)

    def gain(self, step: Vector) -> float:
        """Return ‖r‖² − ‖r − WJs‖²."""
        image = self.triangle @ step
        return float(image @ (2 * self.projection - image))
