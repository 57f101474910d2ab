"""Observations that are bound to a model's functions: their values, and their derivatives."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray
from scipy import sparse

from inverse_fem.core.errors import InputError
from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import ArraySpace, Space, Vector
from inverse_fem.fem.forms import Input, compile_form, differentiate, inputs_of
from inverse_fem.fem.maps import Gathering, LinearMap, Watch
from inverse_fem.fem.pointwise import PointValues
from inverse_fem.fem.solvers.matrices import FormVector, owned, owned_size
from inverse_fem.fem.spaces import FieldSpace

type Labels = dict[str, NDArray[Any]]


class Observer(ABC):
    """Reads data off the state and the unknown, as the model's functions hold them now.

    Attributes:
        inputs: The functions and constants that it reads.
        linear: Whether it is known to be linear in the state.
        numbers: The sensor of each entry, if the caller numbers them in a way of its own.
    """

    space: Space
    inputs: Sequence[Input]
    linear = False
    numbers: Vector | None = None

    @abstractmethod
    def read(self) -> Vector:
        """Return the data. Collective."""

    @abstractmethod
    def derivative(self, function: fem.Function) -> LinearMap | None:
        """Return the data's derivative by a function, or None if it vanishes. Collective.

        The derivative is not yet refreshed.
        """

    def labels(self) -> Labels:
        """Return columns that say where each entry of the data is measured."""
        return {"sensor": np.arange(1, self.space.size + 1)}


class LinearObserver(Observer):
    """Reads Cu, for a matrix C that never changes."""

    linear = True

    def __init__(self, state: fem.Function, matrix: LinearMap, space: Space) -> None:
        self.space = space
        self.inputs = [state]
        self._state = state
        self._matrix = matrix

    def read(self) -> Vector:
        return self._matrix @ owned(self._state)

    def derivative(self, function: fem.Function) -> LinearMap | None:
        return self._matrix if function is self._state else None


class FieldObserver(LinearObserver):
    """Reads some entries of the state, as a field."""

    space: FieldSpace

    def __init__(
        self,
        state: fem.Function,
        space: FieldSpace,
        dofs: NDArray[np.intp],
        zero_mean: bool = False,
    ) -> None:
        selection = _Selection(space, dofs, owned_size(state.function_space), zero_mean)
        super().__init__(state, selection, space)

    def labels(self) -> Labels:
        if self.space.function_space.ufl_element().is_mixed:
            raise InputError("a table cannot hold a whole mixed state; observe one component")
        labels = dict(zip("xyz", self.space.points.T, strict=False))
        if self.space.function_space.dofmap.bs > 1:
            labels["component"] = self.space.components + 1
        return labels


class _Selection(LinearMap):
    """Picks some entries of the state, and perhaps subtracts their mean."""

    def __init__(
        self, space: FieldSpace, dofs: NDArray[np.intp], size: int, zero_mean: bool
    ) -> None:
        self._comm = space.comm
        self._dofs = dofs
        self._size = size
        self._mean: Vector | None = None
        if zero_mean:
            weights = space.gram(np.ones(space.size))
            self._mean = weights / total(space.comm, weights.sum())

    def __matmul__(self, x: Vector) -> Vector:
        values = x.take(self._dofs, axis=-1)
        if self._mean is not None:
            values -= total(self._comm, values @ self._mean)[..., None]
        return values

    def transposed(self, y: Vector) -> Vector:
        if self._mean is not None:
            y = y - self._mean * total(self._comm, y.sum(axis=-1))[..., None]
        state = np.zeros((*y.shape[:-1], self._size))
        state.T[self._dofs] = y.T
        return state


class AtPoints(Observer):
    """Provides the space and the labels of readings at points."""

    def place(self, points: Vector, components: int) -> None:
        """Say where the readings are, and how many each point has."""
        self._points = points
        self._components = components
        self.space = ArraySpace((len(points), components) if components > 1 else len(points))

    def labels(self) -> Labels:
        labels = dict(zip("xyz", self._points.repeat(self._components, axis=0).T, strict=False))
        if self._components > 1:
            labels["component"] = np.arange(self.space.size) % self._components + 1
        return labels


class StateAtPoints(AtPoints, LinearObserver):
    """Reads the state itself at points."""

    def __init__(self, state: fem.Function, matrix: Gathering, points: Vector) -> None:
        self.place(points, matrix.matrix.shape[0] // len(points))
        super().__init__(state, matrix, self.space)


class ExpressionAtPoints(AtPoints):
    """Reads any expression at points."""

    def __init__(self, values: PointValues, points: Vector) -> None:
        self.place(points, values.shape[1])
        self._values = values
        self.inputs = inputs_of(values.expression)

    def read(self) -> Vector:
        return self._values()

    def derivative(self, function: fem.Function) -> LinearMap | None:
        return self._values.derivative(function)


class FormObserver(Observer):
    """Reads scalar forms, combined by a matrix of factors that has a column for each."""

    def __init__(self, forms: Sequence[ufl.Form], factors: Vector) -> None:
        self.space = ArraySpace(len(factors))
        self.inputs = [item for form in forms for item in inputs_of(form)]
        self._forms = forms
        self._factors = factors
        self._compiled = [compile_form(form) for form in forms]

    def read(self) -> Vector:
        values = [fem.assemble_scalar(form) for form in self._compiled]
        return self._factors @ total(self._compiled[0].mesh.comm, values)

    def derivative(self, function: fem.Function) -> LinearMap | None:
        forms = [differentiate(form, function) for form in self._forms]
        if all(form is None for form in forms):
            return None
        return _FormRows(forms, self._factors, function.function_space)


class _FormRows(Gathering):
    """This matrix has combinations of assembled linear forms as its rows."""

    def __init__(self, forms: list[ufl.Form | None], factors: Vector, space: fem.FunctionSpace):
        super().__init__(sparse.csr_array((len(factors), owned_size(space))), space.mesh.comm)
        self.inputs = [item for form in forms if form is not None for item in inputs_of(form)]
        self._rows = [None if form is None else FormVector(form) for form in forms]
        self._factors = factors
        self._watch = Watch(self.inputs, self._comm)

    def copy(self) -> "_FormRows":
        other = super().copy()
        other._watch = Watch(self.inputs, self._comm)  # noqa: SLF001  (a copy of self)
        return other

    def entries(self) -> float:
        return float(np.prod(self.matrix.shape))

    def refresh(self) -> None:
        if not self._watch.changed():
            return
        rows = []
        for assemble in self._rows:
            row = np.zeros(self.matrix.shape[1]) if assemble is None else assemble()
            rows.append(sparse.csr_array(row[None]))
        combined = sparse.csr_array(self._factors) @ sparse.vstack(rows, format="csr")
        super().__init__(combined, self._comm)
        self.version += 1
