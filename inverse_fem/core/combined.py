"""Readings that are sums of another model's readings, also across its experiments."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from inverse_fem.core.complex import ComplexSpace, labels_of_parts
from inverse_fem.core.errors import InputError
from inverse_fem.core.model import ForwardModel, Linearization
from inverse_fem.core.spaces import ArraySpace, Operator, Vector
from inverse_fem.core.wrapping import DerivedModel

_PLACE = ("sensor", "x", "y", "z")
"""These labels say where a reading is taken."""


class CombinedData(DerivedModel[Linearization]):
    """This model's readings are a matrix times those of another. Collective.

    A row may mix sensors, times and experiments, as the difference between two experiments does.

    Args:
        model: A model whose readings every rank holds whole, such as those of point sensors.
        matrix: A dense or sparse matrix. Its columns follow ``model(m).ravel()``. For complex
            readings it may be complex.
        labels: Columns of numbers that say what each row is, by name. By default a row keeps
            each label on which all its terms agree. If rows mix places, ``sensor`` numbers them.

    Example:
        ```python
        A = np.array([[1.0], [10.0], [100.0]])
        model = ifem.ArrayModel(lambda x: A @ x, lambda x, h: A @ h, lambda x, d: d @ A, 1, 3)
        differences = ifem.CombinedData(model, [[-1, 1, 0], [0, -1, 1]])
        assert np.allclose(differences(2.0), [18.0, 180.0])
        ```
    """

    def __init__(
        self, model: ForwardModel, matrix: Any, labels: Mapping[str, ArrayLike] | None = None
    ) -> None:
        if model.data_space.comm.size > 1:
            raise InputError("only readings that every rank holds can be combined, and no field")
        readings = model.data_space.array(np.zeros(model.data_space.size))
        self._is_complex = np.iscomplexobj(readings)
        given = scipy.sparse.csr_array(matrix, copy=True)
        if np.iscomplexobj(given) and not self._is_complex:
            raise InputError("a complex matrix needs a model with complex readings")
        self.matrix = given.astype(readings.dtype)
        self.matrix.eliminate_zeros()
        if self.matrix.shape[1:] != (readings.size,):
            raise InputError(
                f"the matrix needs a column for each of {readings.size} readings; its "
                f"shape is {self.matrix.shape}"
            )
        if not np.isfinite(self.matrix.data).all() or not np.diff(self.matrix.indptr).all():
            raise InputError("each row of the matrix must be finite, and not all zero")
        count = self.matrix.shape[0]
        space = ArraySpace(count)
        super().__init__(model, ComplexSpace(space) if self._is_complex else space)
        self._real_matrix = _on_parts(self.matrix) if self._is_complex else self.matrix
        self._labels = {name: np.asarray(column) for name, column in (labels or {}).items()}
        for name, column in self._labels.items():
            if column.shape != (count,):
                raise InputError(f"the label '{name}' needs one value for each of {count} rows")

    def derive(self, plain: Linearization) -> Linearization:
        """Return the combined readings and their derivative.

        Args:
            plain: The other model's linearisation.
        """
        return _Combination(self, self._real_matrix, plain)

    def labels(self) -> dict[str, Any]:
        """Return columns that say where and when each reading is measured."""
        labels = self._labels_of_rows()
        return labels_of_parts(labels, self.data_space) if self._is_complex else labels

    def _labels_of_rows(self) -> dict[str, Any]:
        if self._labels:
            return dict(self._labels)
        starts = self.matrix.indptr[:-1]
        labels = {}
        plain: dict[str, Any] = getattr(self.model, "labels", dict)()
        for name, column in plain.items():
            of_readings = np.asarray(column)[:: 2 if self._is_complex else 1]
            of_terms = of_readings[self.matrix.indices]
            lowest = np.minimum.reduceat(of_terms, starts)
            if np.array_equal(lowest, np.maximum.reduceat(of_terms, starts), equal_nan=True):
                labels[name] = lowest
        if not plain or any(name in plain and name not in labels for name in _PLACE):
            # Some of a place's coordinates would pass for the whole of it.
            labels = {name: labels[name] for name in labels if name not in _PLACE}
            labels["sensor"] = np.arange(1, len(starts) + 1)
        return labels


def _on_parts(matrix: Any) -> Any:
    """Return the real matrix that does to a vector what a complex one does to its values."""
    same_part = scipy.sparse.kron(matrix.real, np.eye(2))
    other_part = scipy.sparse.kron(matrix.imag, [[0.0, -1.0], [1.0, 0.0]])
    return scipy.sparse.csr_array(same_part + other_part)


class _Combination(Linearization):
    def __init__(self, model: CombinedData, matrix: Any, plain: Linearization) -> None:
        super().__init__(model, matrix @ plain.value)
        self.plain = plain
        self.branch = plain.branch
        self._matrix = matrix

    def apply(self, direction: Vector) -> Vector:
        self.plain.accuracy = self.accuracy
        return np.asarray(self._matrix @ self.plain.apply(direction))

    def transpose(self, dual: Vector) -> Vector:
        self.plain.accuracy = self.accuracy
        return self.plain.transpose(dual @ self._matrix)

    def apply_many(self, directions: Vector) -> Vector:
        self.plain.accuracy = self.accuracy
        return np.asarray(self.plain.apply_many(directions) @ self._matrix.T)

    def transpose_many(self, duals: Vector) -> Vector:
        self.plain.accuracy = self.accuracy
        return self.plain.transpose_many(np.ascontiguousarray(duals @ self._matrix))

    def hessian(self, dual: Vector, weigh: Operator) -> Operator | None:
        matrix = self._matrix
        return self.plain.hessian(dual @ matrix, lambda data: weigh(matrix @ data) @ matrix)
