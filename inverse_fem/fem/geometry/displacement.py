"""The coefficients that follow from a map: the nodes' displacement, and the sizes of regions."""

from collections.abc import Callable, Sequence

import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse

from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.forms import Input, compile_form, differentiate, inputs_of
from inverse_fem.fem.geometry.nodal import NodalValues, WithGhosts
from inverse_fem.fem.geometry.quality import require_positive_radii, require_unfolded
from inverse_fem.fem.maps import Identity, LinearMap
from inverse_fem.fem.solvers.matrices import FormVector, assign, owned, owned_size
from inverse_fem.fem.spaces import real_space
from inverse_fem.fem.unknowns.coefficients import Coefficient

_TRIAL_VALUE = 2.0
"""Before the unknowns have values, a move is tried with some within 1 of this one."""


class Derived(Coefficient):
    """This coefficient is any smooth function of others. Every method is collective.

    Attributes:
        inputs: The functions and constants that it is computed from.
    """

    def __init__(self, space: fem.FunctionSpace, inputs: Sequence[Input]) -> None:
        super().__init__(space)
        self.inputs = inputs

    def compute(self) -> None:
        """Take the values and the derivative that belong to the present inputs."""
        raise NotImplementedError

    def tangent(self, change_of: Callable[[Coefficient], Vector], count: int) -> Vector:
        """Return its change in so many directions, given the rows of each input's change."""
        raise NotImplementedError

    def adjoint(self, duals: Vector) -> list[tuple[Coefficient, Vector]]:
        """Apply the transpose of ``tangent``, and return each input with its dual rows."""
        raise NotImplementedError


class Displacement(Derived):
    """This is how far each node moves: some values at nodes, extended to all the others.

    Args:
        space: The space of the mesh's coordinates.
        parts: The prescribed displacements, on nodes that do not overlap.
        extension: The map from their sum to the displacement of all nodes.

    Attributes:
        has_an_axis: Whether x is a radius, which must not become negative.
    """

    has_an_axis = False

    def __init__(
        self,
        space: fem.FunctionSpace,
        parts: Sequence[NodalValues],
        extension: LinearMap | None = None,
    ) -> None:
        super().__init__(space, [item for part in parts for item in part.inputs])
        self._parts = [
            (part, [item for item in part.inputs if isinstance(item, Coefficient)])
            for part in parts
        ]
        self._extension = extension or Identity()
        self._slopes: list[tuple[Coefficient, LinearMap]] = []
        self._checks: list[Callable[[], None]] = []
        self.is_affine = all(part.is_affine_in(sources) for part, sources in self._parts)

    def require(self, check: Callable[[], None]) -> None:
        """Call a function after each move, and now for a trial value of the unknowns. Collective.

        The function raises if the move is one that the model must not make.
        """
        self._checks.append(check)
        sources = [source for _, sources in self._parts for source in sources]
        for number, source in enumerate(sources):
            source.x.array[:] = np.cos(number + 1) + _TRIAL_VALUE
        self._extend()
        check()

    def copy_as_function(self) -> fem.Function:
        """Return a plain function with the present values."""
        function = fem.Function(self.function_space, name="displacement")
        function.x.array[:] = self.x.array
        return function

    def _extend(self) -> None:
        prescribed = np.sum([part() for part, _ in self._parts], axis=0)
        is_finite = np.isfinite(prescribed)
        extended = self._extension @ np.where(is_finite, prescribed, 0.0)[None]
        assign(self, np.where(is_finite, extended[0], np.nan))

    def compute(self) -> None:
        self._extend()
        require_unfolded(self)
        if self.has_an_axis:
            require_positive_radii(self)
        for check in self._checks:
            check()
        self._slopes = [
            (source, part.slope(source)) for part, sources in self._parts for source in sources
        ]

    def tangent(self, change_of: Callable[[Coefficient], Vector], count: int) -> Vector:
        change = np.zeros((count, owned_size(self.function_space)))
        for source, slope in self._slopes:
            change += slope @ change_of(source)
        return self._extension @ change

    def adjoint(self, duals: Vector) -> list[tuple[Coefficient, Vector]]:
        at_prescribed = self._extension.transposed(duals)
        return [(source, slope.transposed(at_prescribed)) for source, slope in self._slopes]


class VertexMoves(Derived):
    """This is, in each cell, a matrix whose rows are the displacements of the cell's vertices."""

    def __init__(self, displacement: Displacement) -> None:
        nodes = displacement.function_space
        shape = (nodes.mesh.ufl_cell().num_vertices, nodes.dofmap.bs)
        space = fem.functionspace(nodes.mesh, ("DG", 0, shape))
        super().__init__(space, [displacement])
        self._displacement = displacement

        cells = np.argsort(space.dofmap.list[:, 0])[: space.dofmap.index_map.size_local]
        vertices = nodes.dofmap.list[cells, : shape[0]]
        entries = (vertices[:, :, None] * shape[1] + np.arange(shape[1])).ravel()
        identity = sparse.eye_array(len(displacement.x.array), format="csr")
        self._selection = WithGhosts(identity[entries], nodes)

    def compute(self) -> None:
        assign(self, (self._selection @ owned(self._displacement)[None])[0])

    def tangent(self, change_of: Callable[[Coefficient], Vector], count: int) -> Vector:
        return self._selection @ change_of(self._displacement)

    def adjoint(self, duals: Vector) -> list[tuple[Coefficient, Vector]]:
        return [(self._displacement, self._selection.transposed(duals))]


class MovedSize(Derived):
    """This number is an integral that a displacement changes, such as the area of a boundary."""

    is_affine = False

    def __init__(self, form: ufl.Form, displacement: Displacement) -> None:
        mesh = displacement.function_space.mesh
        super().__init__(real_space(mesh), inputs_of(form))
        self._comm = mesh.comm
        self._displacement = displacement
        self._compiled = compile_form(form)
        slope = differentiate(form, displacement)
        self._assemble_slope = None if slope is None else FormVector(slope)
        self._slope = np.zeros(owned_size(displacement.function_space))

    def compute(self) -> None:
        self.x.array[:] = total(self._comm, fem.assemble_scalar(self._compiled))
        if self._assemble_slope is not None:
            self._slope = self._assemble_slope()

    def tangent(self, change_of: Callable[[Coefficient], Vector], count: int) -> Vector:
        changes = total(self._comm, change_of(self._displacement) @ self._slope)
        return np.asarray(changes[:, None][:, : owned_size(self.function_space)])

    def adjoint(self, duals: Vector) -> list[tuple[Coefficient, Vector]]:
        weights = total(self._comm, duals.sum(axis=1))
        return [(self._displacement, np.outer(weights, self._slope))]
