"""Finite element spaces as Hilbert spaces."""

import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.la.petsc import create_vector
from dolfinx.mesh import Mesh
from mpi4py import MPI
from numpy.exceptions import ComplexWarning
from numpy.typing import NDArray
from petsc4py import PETSc

from inverse_fem.core.errors import InputError
from inverse_fem.core.parallel import together, total
from inverse_fem.core.spaces import Space, Vector
from inverse_fem.fem.domains.points import cell_order
from inverse_fem.fem.forms import compile_expression, components, require_real, reshaped
from inverse_fem.fem.solvers.linear import LinearSolver
from inverse_fem.fem.solvers.matrices import (
    Matrix,
    assemble_matrix,
    assign,
    fixed_dofs,
    owned,
    owned_size,
)


class FieldSpace(Space):
    """A DOLFINx function space with an inner product, by default that of L².

    Wherever a model takes a function space for an unknown, it takes one of these too.

    Args:
        space: The function space.
        measure: Where to integrate. With a part of the boundary or of the mesh, the space keeps
            only the degrees of freedom that live there.
        weight: A positive UFL expression under the integral.
        bcs: The functions vanish where these conditions hold.
        nodal: Use the Euclidean product of the coefficients in place of an integral.
    """

    def __init__(
        self,
        space: fem.FunctionSpace,
        *,
        measure: ufl.Measure | None = None,
        weight: Any = 1.0,
        bcs: Sequence[fem.DirichletBC] = (),
        nodal: bool = False,
    ) -> None:
        if not isinstance(space, fem.FunctionSpace):
            raise InputError(f"expected a DOLFINx function space, not a {type(space).__name__}")
        self.function_space, self.mesh = space, space.mesh
        self.measure = (ufl.dx if measure is None else measure)(domain=space.mesh)
        self.weight, self.nodal = weight, nodal
        self.samples_a_function = not space.ufl_element().is_real
        self._whole_size = owned_size(space)
        self.dofs: slice | NDArray[np.intp] = slice(None)
        keep = np.ones(self._whole_size, dtype=bool)
        if measure is not None:
            diagonal = self._whole_mass().diagonal()
            keep = diagonal > 1e-22 * space.mesh.comm.allreduce(diagonal.max(initial=0), MPI.MAX)
        keep[fixed_dofs(space, bcs)] = False
        super().__init__((int(keep.sum()),), space.mesh.comm)
        if total(self.comm, (~keep).sum()):
            self.dofs = np.flatnonzero(keep)
        if not self.dimension:
            raise InputError("the region has no degrees of freedom; is its tag right?")

    def select(self, values: NDArray[Any]) -> NDArray[Any]:
        """This space's entries among those of all owned degrees of freedom."""
        return values[self.dofs]

    def expand(self, x: Vector) -> Vector:
        """The transpose of ``select``, for a vector or for each row."""
        if isinstance(self.dofs, slice):
            return x
        values = np.zeros((*x.shape[:-1], self._whole_size))
        values.T[self.dofs] = x.T
        return values

    def restrict(self, matrix: Matrix) -> Matrix:
        """The rows and columns of a matrix on the function space that this space keeps."""
        if isinstance(self.dofs, slice):
            return matrix
        indices = (self.dofs + matrix.mat.getOwnershipRange()[0]).astype(PETSc.IntType)
        kept = PETSc.IS().createGeneral(indices, comm=self.comm)
        return Matrix(matrix.mat.createSubMatrix(kept, kept), self.dofs)

    def _whole_mass(self) -> Matrix:
        u, v = ufl.TrialFunction(self.function_space), ufl.TestFunction(self.function_space)
        return assemble_matrix(self.weight * ufl.inner(u, v) * self.measure)

    @cached_property
    def mass(self) -> Matrix:
        """The mass matrix. Collective on first use."""
        return self.restrict(self._whole_mass())

    @cached_property
    def _mass_solver(self) -> LinearSolver:
        jacobi = {"ksp_type": "cg", "pc_type": "jacobi"}
        return LinearSolver(self.mass, self.function_space, "mass", defaults=jacobi)

    def gram(self, x: Vector) -> Vector:
        return x if self.nodal else self.mass @ x

    def riesz(self, dual: Vector) -> Vector:
        return dual if self.nodal else self._mass_solver.solve(dual, accuracy=1e-13)

    def rough_riesz(self, dual: Vector, accuracy: float = 1e-7) -> Vector:
        return dual if self.nodal else self._mass_solver.solve(dual, accuracy=accuracy)

    def diagonal(self) -> Vector:
        return super().diagonal() if self.nodal else self.mass.diagonal()

    @cached_property
    def keys(self) -> NDArray[np.int64]:
        """Each degree of freedom's first place in the cells, taken in ``cell_order``."""
        dofmap = self.function_space.dofmap
        cells = cell_order(self.mesh).astype(float)
        dofs = dofmap.list[: len(cells)]
        places = cells[:, None] * dofs.shape[1] + np.arange(dofs.shape[1])
        first = create_vector([(dofmap.index_map, 1)])
        with first.localForm() as local:  # negated, since PETSc's ghost update has only a maximum
            local.set(-np.inf)
            np.maximum.at(local.array_w, dofs.ravel(), -places.ravel())
        first.ghostUpdate(PETSc.InsertMode.MAX, PETSc.ScatterMode.REVERSE)
        block = dofmap.index_map_bs
        keys = (-first.array_r).astype(np.int64)[:, None] * block + np.arange(block)
        first.destroy()
        return self.select(keys.ravel())

    @cached_property
    def points(self) -> Vector:
        """The coordinates of each entry, as rows."""
        space = self.function_space
        nodes = space.tabulate_dof_coordinates()[: space.dofmap.index_map.size_local]
        return self.select(nodes[:, : self.mesh.geometry.dim].repeat(space.dofmap.bs, axis=0))

    @cached_property
    def components(self) -> NDArray[np.int64]:
        """Which component of a vector field each entry belongs to."""
        return self.select(np.arange(self._whole_size) % self.function_space.dofmap.bs)

    def entries(self, value: Any, name: str) -> Vector:
        """Also of a DOLFINx function, a UFL expression, or a callable of the coordinates."""
        space = self.function_space
        if isinstance(value, fem.Function) and value.function_space == space:
            return np.array(self.select(owned(value)))
        if callable(value):
            return np.array(self.select(owned(interpolated(value, space, name))))
        if space.ufl_element().is_real and np.size(value) == self.dimension:
            value = np.ravel(value)[: self.size]  # every rank may give the whole of a tensor
        return super().entries(value, name)

    def function(self, x: Vector) -> fem.Function:
        """A new DOLFINx function with these entries. Collective."""
        function = fem.Function(self.function_space)
        assign(function, self.expand(x))
        return function

    def present(self, values: Vector) -> Any:
        return self.function(values)


class ScalarSpace(FieldSpace):
    """One unknown number, which is a constant function in the weak form."""

    def __init__(self, mesh: Mesh) -> None:
        super().__init__(real_space(mesh))

    def present(self, values: Vector) -> float:
        return float(total(self.comm, values.sum()))


def real_space(mesh: Mesh, shape: tuple[int, ...] = ()) -> fem.FunctionSpace:
    """The space of functions that are constant over the mesh."""
    return fem.functionspace(mesh, basix.ufl.real_element(mesh.basix_cell(), shape))


def interpolated(value: Any, space: fem.FunctionSpace, name: str) -> fem.Function:
    """A function from a UFL expression, or from a callable of the coordinates. Collective."""
    function = fem.Function(space)
    is_ufl = isinstance(value, ufl.core.expr.Expr)
    if is_ufl:
        require_real(value)
    if is_ufl and value.ufl_shape != function.ufl_shape:
        raise InputError(f"{name} has shape {value.ufl_shape}, not {function.ufl_shape}")
    if is_ufl and any(d != space.mesh.ufl_domain() for d in ufl.domain.extract_domains(value)):
        raise InputError(f"{name} lives on another mesh than the model")

    if space.ufl_element().is_mixed:
        first = 0
        for index in range(space.num_sub_spaces):
            part, dofs = space.sub(index).collapse()
            piece = _components_of(value, first, part.value_shape)
            function.x.array[np.ravel(dofs)] = interpolated(piece, part, name).x.array
            first += int(np.prod(part.value_shape))
        return function

    if is_ufl and not ufl.domain.extract_domains(value):  # numbers alone cannot be compiled
        function.interpolate(
            lambda x: np.outer([each(()) for each in components(value)], x[0] ** 0)
        )
        return function
    value = compile_expression(value, space) if is_ufl else value
    complex_is_an_error = warnings.catch_warnings(action="error", category=ComplexWarning)
    with together(space.mesh.comm), complex_is_an_error:
        try:
            function.interpolate(value)
        except ComplexWarning:
            raise InputError(f"{name} is complex, and only real values are supported") from None
        except (TypeError, RuntimeError, IndexError, ValueError) as error:
            form = "one array x of shape (3, points), and give an array of values"
            raise InputError(f"{name} must be a function that takes {form}") from error
    return function


def _components_of(value: Any, first: int, shape: tuple[int, ...]) -> Any:
    """The part of a mixed value that starts at a component, and has a shape."""
    indices = first + np.arange(int(np.prod(shape))).reshape(shape)
    if isinstance(value, ufl.core.expr.Expr):
        return reshaped([value[int(index)] for index in indices.flat], shape)
    return lambda x: np.asarray(value(x))[indices.ravel()]
