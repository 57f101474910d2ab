"""Sensors that move through the mesh, since their places or the mesh follow the unknown.

Such a reading f(X) changes with what f is made of, and by ∇f·δX as the point X drifts.
"""

import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse

from inverse_fem.core.spaces import Vector
from inverse_fem.fem.forms import Expression, components, inputs_of, involves
from inverse_fem.fem.maps import Gathering, LinearMap
from inverse_fem.fem.observations.observers import AtPoints, Labels
from inverse_fem.fem.places import MovingPoints, block_diagonal
from inverse_fem.fem.pointwise import PointValues
from inverse_fem.fem.solvers.matrices import owned_size


class MovingSensors(AtPoints):
    """Reads an expression at moving points.

    Args:
        expression: The expression, on the mesh as it is given.
        moving: The points.
        labels: The coordinates of the points, with NaN for those that are unknown.
    """

    def __init__(self, expression: Expression, moving: MovingPoints, labels: Vector) -> None:
        readings = ufl.as_vector(components(expression))
        self.place(labels, len(readings))
        self.inputs = [*inputs_of(expression), *moving.inputs]
        self._moving = moving
        # The last term tells UFL of the mesh, should the readings be numbers.
        x = ufl.SpatialCoordinate(moving.mesh)
        gradient = ufl.grad(ufl.as_vector([*readings, x[0]]))
        self._expression = ufl.as_vector([*readings, *components(gradient)[: -len(x)]])
        self._values: PointValues | None = None

    def read(self) -> Vector:
        return self._by_point()[:, : self._components].ravel()

    def labels(self) -> Labels:
        """Return the coordinates; or the numbers of the sensors, if some place is unknown."""
        labels = super().labels()
        if np.isfinite(self._points).all():
            return labels
        numbers = np.arange(1, len(self._points) + 1).repeat(self._components)
        return {"sensor": numbers} | {name: labels[name] for name in labels.keys() - set("xyz")}

    def derivative(self, function: fem.Function) -> LinearMap | None:
        return _Slope(self, function) if involves(self.inputs, [function]) else None

    def slope(self, function: fem.Function) -> sparse.csr_array:
        """Return the derivative by a function's owned entries, as things are now. Collective."""
        count = self._components
        gradients = self._by_point()[:, count:].reshape(len(self._points), count, -1)
        matrix = sparse.csr_array((self.space.size, owned_size(function.function_space)))
        if involves(self._moving.inputs, [function]):
            finite = np.where(np.isfinite(gradients), gradients, 0.0)
            matrix += block_diagonal(finite) @ self._moving.drift(function).matrix

        assert self._values is not None
        slopes = self._values.slopes()[:, :count]
        for source, leaf, columns in self._values.functions:
            if source is function:
                matrix += block_diagonal(slopes[..., columns]) @ leaf.matrix
        return matrix

    def _by_point(self) -> Vector:
        """Return the readings and their gradients, with a row for each point."""
        has_moved = self._moving.follow()
        if self._values is None:
            self._values = PointValues(self._expression, self._moving.points)
        elif has_moved:
            self._values.move_to(self._moving.points)
        return self._values().reshape(self._values.shape)


class _Slope(Gathering):
    """This is the derivative of moving sensors' readings by one function."""

    def __init__(self, sensors: MovingSensors, function: fem.Function) -> None:
        space = function.function_space
        super().__init__(sparse.csr_array((sensors.space.size, owned_size(space))), space.mesh.comm)
        self.inputs = sensors.inputs
        self._sensors = sensors
        self._function = function

    def refresh(self) -> None:
        super().__init__(self._sensors.slope(self._function), self._comm)
        self.version += 1

    def entries(self) -> float:
        return float(self._sensors.space.size * _ENTRIES_OF_A_READING)


_ENTRIES_OF_A_READING = 30
"""A reading depends on about so many entries of a function: those of one cell."""
