"""A point source that keeps its place in space, and so moves through a mesh that moves."""

from collections.abc import Callable

import numpy as np
import ufl

from inverse_fem.core.spaces import Vector
from inverse_fem.fem.geometry.displacement import Derived
from inverse_fem.fem.maps import LinearMap
from inverse_fem.fem.places import MovingPoints
from inverse_fem.fem.solvers.matrices import owned_size
from inverse_fem.fem.spaces import real_space
from inverse_fem.fem.unknowns.coefficients import Coefficient


class PlacesInMesh(Derived):
    """These are the points of the given mesh that a geometry moves to some places in space."""

    is_affine = False

    def __init__(self, moving: MovingPoints) -> None:
        self._shape = moving.places.ufl_shape
        super().__init__(real_space(moving.mesh, (int(np.prod(self._shape)),)), moving.inputs)
        self._moving = moving
        self._drifts: list[tuple[Coefficient, LinearMap]] = []

    def rows(self) -> list[list[ufl.core.expr.Expr]]:
        """Return the coordinates of each point."""
        entries = np.arange(len(self)).reshape(self._shape).tolist()
        return [[self[entry] for entry in row] for row in entries]

    def compute(self) -> None:
        self._moving.follow()
        self.x.array[:] = self._moving.points.coordinates.ravel()
        sources = [item for item in self.inputs if isinstance(item, Coefficient)]
        self._drifts = [(source, self._moving.drift(source)) for source in sources]

    def tangent(self, change_of: Callable[[Coefficient], Vector], count: int) -> Vector:
        change = np.sum([drift @ change_of(source) for source, drift in self._drifts], axis=0)
        return np.asarray(change[:, : owned_size(self.function_space)])

    def adjoint(self, duals: Vector) -> list[tuple[Coefficient, Vector]]:
        whole = np.hstack(self._moving.mesh.comm.allgather(duals))
        return [(source, drift.transposed(whole)) for source, drift in self._drifts]
