"""Finite element spaces as Hilbert spaces."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.la.petsc import create_vector
from dolfinx.mesh import Mesh
from mpi4py import MPI
from numpy.typing import NDArray
from petsc4py import PETSc

from inverse_fem.core.errors import InputError
from inverse_fem.core.parallel import together, total
from inverse_fem.core.spaces import ProductSpace, Space, Vector
from inverse_fem.fem.forms import compile_expression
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
        self._dofs: slice | NDArray[np.intp] = slice(None)
        keep = np.ones(self._whole_size, dtype=bool)
        if measure is not None:
            diagonal = self._whole_mass().diagonal()
            keep = diagonal > 1e-22 * space.mesh.comm.allreduce(diagonal.max(initial=0), MPI.MAX)
        keep[fixed_dofs(space, bcs)] = False
        super().__init__((int(keep.sum()),), space.mesh.comm)
        if total(self.comm, (~keep).sum()):
            self._dofs = np.flatnonzero(keep)
        if not self.dimension:
            raise InputError("the region has no degrees of freedom; is its tag right?")

    def select(self, values: NDArray[Any]) -> NDArray[Any]:
        """This space's entries among those of all owned degrees of freedom."""
        return values[self._dofs]

    def expand(self, x: Vector) -> Vector:
        """The transpose of ``select``."""
        if isinstance(self._dofs, slice):
            return x
        values = np.zeros(self._whole_size)
        values[self._dofs] = x
        return values

    def restrict(self, matrix: Matrix) -> Matrix:
        """The rows and columns of a matrix on the function space that this space keeps."""
        if isinstance(self._dofs, slice):
            return matrix
        indices = (self._dofs + matrix.mat.getOwnershipRange()[0]).astype(PETSc.IntType)
        kept = PETSc.IS().createGeneral(indices, comm=self.comm)
        return Matrix(matrix.mat.createSubMatrix(kept, kept))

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
        """Each degree of freedom's first place in the cells, taken in the mesh file's order."""
        dofmap, topology = self.function_space.dofmap, self.mesh.topology
        dofs = dofmap.list[: topology.index_map(topology.dim).size_local]
        cells = np.asarray(topology.original_cell_index[: len(dofs)], dtype=float)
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

    def vector(self, value: Any, name: str = "the value") -> Vector:
        """Also from a DOLFINx function, a UFL expression, or a callable of the coordinates."""
        if isinstance(value, fem.Function) and value.function_space == self.function_space:
            return np.array(self.select(owned(value)))
        if not callable(value):
            return super().vector(value, name)
        function = fem.Function(self.function_space)
        if isinstance(value, ufl.core.expr.Expr):
            if value.ufl_shape != function.ufl_shape:
                raise InputError(f"{name} has shape {value.ufl_shape}, not {function.ufl_shape}")
            if any(d != self.mesh.ufl_domain() for d in ufl.domain.extract_domains(value)):
                raise InputError(f"{name} lives on another mesh than the model")
            value = compile_expression(value, self.function_space)
        with together(self.comm):
            try:
                function.interpolate(value)
            except (TypeError, RuntimeError) as error:
                form = "one array x of shape (3, points), and give an array of values"
                raise InputError(f"{name} must be a function that takes {form}") from error
        return np.array(self.select(owned(function)))

    def function(self, x: Vector) -> fem.Function:
        """A new DOLFINx function with these entries. Collective."""
        function = fem.Function(self.function_space)
        assign(function, self.expand(x))
        return function

    def wrap(self, x: Vector) -> Any:
        return self.function(x)


class ScalarSpace(FieldSpace):
    """One unknown number, which is a constant function in the weak form."""

    def __init__(self, mesh: Mesh) -> None:
        super().__init__(fem.functionspace(mesh, basix.ufl.real_element(mesh.basix_cell(), ())))

    def wrap(self, x: Vector) -> float:
        return float(total(self.comm, x.sum()))


type UnknownSpaces = fem.FunctionSpace | FieldSpace | Mapping[str, fem.FunctionSpace | FieldSpace]


def as_field(space: fem.FunctionSpace | FieldSpace) -> FieldSpace:
    """The space itself, or L² on it."""
    return space if isinstance(space, FieldSpace) else FieldSpace(space)


class Unknowns:
    """The functions that stand for the parameter in a weak form.

    Attributes:
        space: The parameter space.
        symbol: The m that a residual receives: a function, or a named tuple of them.
    """

    def __init__(self, spaces: UnknownSpaces, mesh: Mesh) -> None:
        named = spaces if isinstance(spaces, Mapping) else {"parameter": spaces}
        self.names = list(named)
        self.fields = [as_field(space) for space in named.values()]
        if any(field.mesh is not mesh for field in self.fields):
            raise InputError("the unknowns and the state must live on the same mesh")
        self.functions = [fem.Function(field.function_space) for field in self.fields]
        self.space: Space
        if isinstance(spaces, Mapping):
            self.space = ProductSpace(dict(zip(self.names, self.fields, strict=True)))
            self.symbol = self.space.named(*self.functions)
        else:
            self.space, self.symbol = self.fields[0], self.functions[0]
        self._ends = np.cumsum([field.size for field in self.fields])[:-1]

    def expand(self, x: Vector) -> list[Vector]:
        """For each unknown, the values of all owned degrees of freedom."""
        return [f.expand(p) for f, p in zip(self.fields, np.split(x, self._ends), strict=True)]

    def zeros(self) -> list[Vector]:
        """What ``expand`` makes of zero."""
        return self.expand(np.zeros(self.space.size))

    def select(self, values: Sequence[Vector]) -> Vector:
        """The transpose of ``expand``."""
        return np.concatenate([f.select(v) for f, v in zip(self.fields, values, strict=True)])

    def assign(self, x: Vector) -> None:
        """Put a parameter into the weak form. Collective."""
        for function, values in zip(self.functions, self.expand(x), strict=True):
            assign(function, values)
