"""A vector expression at some of the mesh's nodes, with its derivatives.

Unlike sensors, nodes are fixed in the reference cell and known to the rank that owns them. So the
form compiler evaluates there, and nothing is located or gathered.
"""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem, la
from numpy.typing import NDArray
from scipy import sparse
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_coefficients, extract_type

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.forms import Expression, compile_expression, inputs_of
from inverse_fem.fem.maps import LinearMap
from inverse_fem.fem.solvers.matrices import owned_size


class NodalValues:
    """Evaluates an expression as the owned entries of a vector field. Every member is collective.

    Args:
        expression: A continuous vector.
        space: The Lagrange space of the field.
        nodes: The owned nodes at which to evaluate. The field is zero at the others.

    Attributes:
        inputs: The functions and constants in the expression.
    """

    def __init__(
        self, expression: Expression, space: fem.FunctionSpace, nodes: NDArray[np.intp]
    ) -> None:
        # The compiler needs a mesh, which numbers alone do not name.
        if not ufl.domain.extract_domains(expression):
            expression += fem.Constant(space.mesh, np.zeros(expression.ufl_shape))
        self._expression = expand_derivatives(expression)
        _require_continuous(self._expression)
        self.inputs = inputs_of(self._expression)
        if any(getattr(item, "timed", False) for item in self.inputs):
            raise InputError("a geometry cannot depend on the time")
        self._space = space
        self._compiled: dict[fem.Function | None, fem.Expression] = {}

        # Each node is read in the first cell that has it.
        by_cell = space.dofmap.list
        _, first = np.unique(by_cell, return_index=True)
        cells, self._corners = np.divmod(first[nodes], by_cell.shape[1])
        self._cells = cells.astype(np.int32)
        block = space.dofmap.bs
        self._entries = (nodes[:, None] * block + np.arange(block)).ravel()

    def __call__(self) -> Vector:
        """Return the field, for the present values of the inputs."""
        field = np.zeros(owned_size(self._space))
        field[self._entries] = self._evaluate(None).ravel()
        return field

    def slope(self, function: fem.Function) -> LinearMap:
        """Return the field's derivative by one of the inputs, at their present values."""
        dofmap = function.function_space.dofmap
        dofs = dofmap.list[self._cells][:, :, None] * dofmap.bs + np.arange(dofmap.bs)
        count = dofs.shape[1] * dofmap.bs
        columns = dofs.reshape(len(dofs), count).repeat(self._space.dofmap.bs, axis=0)
        slopes = self._evaluate(function).ravel()
        slopes[~np.isfinite(slopes)] = 0.0  # A root has no slope at 0.
        matrix = sparse.csr_array(
            (slopes, (self._entries.repeat(count), columns.ravel())),
            shape=(owned_size(self._space), len(function.x.array)),
        )
        return WithGhosts(matrix, function.function_space)

    def is_affine_in(self, functions: list[fem.Function]) -> bool:
        """Return whether no derivative by these functions depends on one of them."""
        if extract_type(self._expression, ufl.classes.Condition):
            return False
        slopes = [self._derivative(function) for function in functions]
        return all(set(functions).isdisjoint(extract_coefficients(slope)) for slope in slopes)

    def _derivative(self, function: fem.Function) -> Expression:
        direction = ufl.TestFunction(function.function_space)
        return expand_derivatives(ufl.derivative(self._expression, function, direction))

    def _evaluate(self, by: fem.Function | None) -> Vector:
        """Return the values at each node, or their derivatives by a function's entries."""
        if by not in self._compiled:
            expression = self._expression if by is None else self._derivative(by)
            if isinstance(expression, ufl.classes.Zero):
                raise InputError("the geometry jumps with an unknown, and has no derivative by it")
            self._compiled[by] = compile_expression(expression, self._space)
        values = self._compiled[by].eval(self._space.mesh, self._cells)
        return np.asarray(values[np.arange(len(self._cells)), self._corners])


class WithGhosts(LinearMap):
    """This matrix has a column for each entry of a function that a rank holds, ghosts included."""

    def __init__(self, matrix: sparse.csr_array, space: fem.FunctionSpace) -> None:
        self._matrix = matrix
        self._size = owned_size(space)
        self._work = la.vector(space.dofmap.index_map, space.dofmap.index_map_bs)

    def __matmul__(self, x: Vector) -> Vector:
        images = np.zeros((len(x), self._matrix.shape[0]))
        for row, image in zip(x, images, strict=True):
            self._work.array[: self._size] = row
            self._work.scatter_forward()
            image[:] = self._matrix @ self._work.array
        return images

    def transposed(self, y: Vector) -> Vector:
        images = np.zeros((len(y), self._size))
        for row, image in zip(y @ self._matrix, images, strict=True):
            self._work.array[:] = row
            self._work.scatter_reverse(la.InsertMode.add)
            image[:] = self._work.array[: self._size]
        return images


def as_vector(value: Any, dimension: int, name: str) -> Expression:
    """Return a user's UFL vector, or list of components. In 1D a scalar will do."""
    try:
        is_list = isinstance(value, list | tuple | np.ndarray)
        vector = ufl.as_vector(list(value)) if is_list else ufl.as_ufl(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be made of numbers and UFL, not {value!r}") from None
    if dimension == 1 and not vector.ufl_shape:
        return ufl.as_vector([vector])
    if vector.ufl_shape != (dimension,):
        raise InputError(f"{name} needs {dimension} components, not the shape {vector.ufl_shape}")
    return vector


def _require_continuous(expression: Expression) -> None:
    """Refuse an expression that the cells around a node would give different values."""
    elements = [function.ufl_element() for function in extract_coefficients(expression)]
    geometric = extract_type(expression, ufl.classes.GeometricQuantity)
    if (
        not all(element.is_real or element in ufl.H1 for element in elements)
        or not all(isinstance(item, ufl.classes.SpatialCoordinate) for item in geometric)
        or extract_type(expression, ufl.classes.Grad)
    ):
        raise InputError(
            "a geometry must be continuous from cell to cell; write it with x, numbers and "
            "Lagrange fields, and without values by region, normals or gradients of fields"
        )
