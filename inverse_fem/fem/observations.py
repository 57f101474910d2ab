"""What is measured of a state.

Sensor and electrode data is small, and every rank holds all of it. Field and boundary data is
spread over the ranks like the mesh.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from inverse_fem.core.errors import InputError, require_range
from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import ArraySpace, Space, Vector
from inverse_fem.fem.domains.points import diameter, evaluation_matrix, scalar_parts
from inverse_fem.fem.solvers.matrices import FormVector, owned_size
from inverse_fem.fem.spaces import FieldSpace


class Observer(ABC):
    """A linear map from a state's owned entries to data."""

    space: Space

    @abstractmethod
    def apply(self, state: Vector) -> Vector:
        """Cu. Collective."""

    @abstractmethod
    def transpose(self, dual: Vector) -> Vector:
        """Cᵀd, as a new array. Collective."""

    def labels(self) -> dict[str, NDArray[np.generic]]:
        """Columns that say where each entry of the data was measured."""
        return {"sensor": np.arange(1, self.space.size + 1)}


class Observation(ABC):
    """Says what is measured, for any state space."""

    @abstractmethod
    def bind(self, space: fem.FunctionSpace) -> Observer:
        """The observer for states in this space. Collective."""


@dataclass(frozen=True, eq=False)
class WholeField(Observation):
    """The state everywhere, in the L² norm.

    Attributes:
        component: Measure only this subspace of a vector or mixed state.
        measure: Measure only on this part of the mesh, such as ``dx(2)``.
        bcs: Leave out the nodes that these conditions fix.
        nodal: Use the Euclidean norm of the nodal values.
    """

    component: int | None = None
    measure: ufl.Measure | None = None
    bcs: Sequence[fem.DirichletBC] = ()
    nodal: bool = False

    def bind(self, space: fem.FunctionSpace) -> Observer:
        part, dofs = _collapse(space, self.component)
        field = FieldSpace(part, measure=self.measure, bcs=self.bcs, nodal=self.nodal)
        return _FieldObserver(field, field.select(dofs), owned_size(space))


@dataclass(frozen=True, eq=False)
class Boundary(Observation):
    """The state on the boundary, in the L² norm there.

    Attributes:
        measure: The part of the boundary, such as ``ds(1)``.
        component: Measure only this subspace of a vector or mixed state.
        zero_mean: Subtract the mean, for a potential that is known up to a constant.
    """

    measure: ufl.Measure = ufl.ds
    component: int | None = None
    zero_mean: bool = False

    def bind(self, space: fem.FunctionSpace) -> Observer:
        part, dofs = _collapse(space, self.component)
        if self.zero_mean and part.value_shape:
            raise InputError("zero_mean needs a scalar state, or one component")
        field = FieldSpace(part, measure=self.measure)
        return _FieldObserver(field, field.select(dofs), owned_size(space), self.zero_mean)


@dataclass(frozen=True, eq=False)
class PointSensors(Observation):
    """The state at points: data of shape (points,) or (points, components).

    Attributes:
        points: One row of coordinates for each sensor, the same on every rank.
        component: Measure only this subspace of a vector or mixed state.
        tolerance: How far outside the mesh a sensor may lie, as a share of the mesh's size.
    """

    points: ArrayLike
    component: int | None = None
    tolerance: float = 1e-4

    def bind(self, space: fem.FunctionSpace) -> Observer:
        require_range("tolerance", self.tolerance)
        points = _coordinates(self.points, space.mesh.geometry.dim)
        parts = scalar_parts(_subspace(space, self.component))
        matrix = evaluation_matrix(space, parts, points, self.tolerance * diameter(space.mesh))
        shape = (len(points), len(parts)) if len(parts) > 1 else (len(points),)
        return _MatrixObserver(matrix, shape, space, points)


@dataclass(frozen=True, eq=False)
class Electrodes(Observation):
    """The mean of a scalar state over each of several patches, or combinations of those means.

    Attributes:
        measures: One for each patch, such as ``[ds(1), ds(2)]``.
        patterns: A matrix with a row for each patch and a column for each measurement.
    """

    measures: Sequence[ufl.Measure]
    patterns: ArrayLike | None = None

    def bind(self, space: fem.FunctionSpace) -> Observer:
        if space.value_shape:
            raise InputError("electrodes measure a scalar state")
        rows = []
        for number, measure in enumerate(self.measures, start=1):
            row = FormVector(ufl.TestFunction(space) * measure)()
            area = total(space.mesh.comm, row.sum())
            if area <= 0:
                raise InputError(f"electrode {number} has no area; is its tag right?")
            rows.append(sparse.csr_array(row[None] / area))
        matrix = sparse.vstack(rows, format="csr")
        if self.patterns is not None:
            patterns = np.asarray(self.patterns, dtype=float)
            if patterns.ndim != 2 or len(patterns) != len(rows):
                raise InputError(f"patterns has shape {patterns.shape}; it needs {len(rows)} rows")
            matrix = sparse.csr_array(patterns.T) @ matrix
        return _MatrixObserver(matrix, (matrix.shape[0],), space, None)


class _FieldObserver(Observer):
    space: FieldSpace

    def __init__(
        self, space: FieldSpace, dofs: NDArray[np.intp], state_size: int, zero_mean: bool = False
    ) -> None:
        self.space, self._dofs, self._state_size = space, dofs, state_size
        self._mean: Vector | None = None
        if zero_mean:
            weights = space.gram(np.ones(space.size))
            self._mean = weights / total(space.comm, weights.sum())

    def apply(self, state: Vector) -> Vector:
        values = state[self._dofs]
        return values if self._mean is None else values - self.space.pair(self._mean, values)

    def transpose(self, dual: Vector) -> Vector:
        if self._mean is not None:
            dual = dual - self._mean * total(self.space.comm, dual.sum())
        state = np.zeros(self._state_size)
        state[self._dofs] = dual
        return state

    def labels(self) -> dict[str, NDArray[np.generic]]:
        if self.space.function_space.ufl_element().is_mixed:
            raise InputError("a table cannot hold a whole mixed state; observe one component")
        labels = dict(zip("xyz", self.space.points.T, strict=False))
        if self.space.function_space.dofmap.bs > 1:
            labels["component"] = self.space.components + 1
        return labels


class _MatrixObserver(Observer):
    def __init__(
        self,
        matrix: sparse.csr_array,
        shape: tuple[int, ...],
        state_space: fem.FunctionSpace,
        points: Vector | None,
    ) -> None:
        self.space = ArraySpace(shape)
        self._matrix, self._transposed = matrix, matrix.T
        self._comm, self._points = state_space.mesh.comm, points

    def apply(self, state: Vector) -> Vector:
        return total(self._comm, self._matrix @ state)

    def transpose(self, dual: Vector) -> Vector:
        return np.asarray(self._transposed @ dual)

    def labels(self) -> dict[str, NDArray[np.generic]]:
        if self._points is None:
            return super().labels()
        count = self.space.size // len(self._points)
        labels = dict(zip("xyz", self._points.repeat(count, axis=0).T, strict=False))
        if count > 1:
            labels["component"] = np.arange(self.space.size) % count + 1
        return labels


def _subspace(space: fem.FunctionSpace, component: int | None) -> fem.FunctionSpace:
    if component is None:
        return space
    if component not in range(space.num_sub_spaces):
        parts = space.num_sub_spaces or "no"
        raise InputError(f"no component {component}: the state has {parts} parts, counted from 0")
    return space.sub(component)


def _collapse(
    space: fem.FunctionSpace, component: int | None
) -> tuple[fem.FunctionSpace, NDArray[np.intp]]:
    """A component as a space of its own, and the place of its owned entries in the state."""
    if component is None:
        return space, np.arange(owned_size(space))
    part, dofs = _subspace(space, component).collapse()
    return part, np.ravel(dofs)[: owned_size(part)]


def _coordinates(points: ArrayLike, dimension: int) -> Vector:
    try:
        array = np.asarray(points, dtype=float)
    except (TypeError, ValueError):
        raise InputError("sensor positions must be a table of numbers") from None
    if array.ndim == 1 and (dimension == 1 or len(array) == dimension):
        array = array.reshape(-1, dimension)
    if array.ndim == 2 and array.shape[1] == 3 and not array[:, dimension:].any():
        array = array[:, :dimension]
    if array.ndim != 2 or array.shape[1] != dimension or not len(array):
        raise InputError(f"sensor positions have shape {array.shape}; expected (n, {dimension})")
    if not np.isfinite(array).all():
        bad = np.flatnonzero(~np.isfinite(array).all(axis=1))[0]
        raise InputError(f"sensor {bad + 1} has a coordinate that is not a number")
    return np.ascontiguousarray(array)
