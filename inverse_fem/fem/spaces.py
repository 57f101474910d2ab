"""Finite element spaces as Hilbert spaces."""

import hashlib
import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary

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
from inverse_fem.core.parallel import anywhere, together, total
from inverse_fem.core.shortcuts import shortcuts_allowed
from inverse_fem.core.spaces import Space, Vector
from inverse_fem.fem.domains.points import cell_order
from inverse_fem.fem.forms import (
    Expression,
    compile_expression,
    components,
    inputs_of,
    require_real,
    reshaped,
)
from inverse_fem.fem.solvers.linear import LinearSolver
from inverse_fem.fem.solvers.matrices import (
    Matrix,
    assemble_matrix,
    assign,
    fixed_dofs,
    owned,
    owned_size,
)

_OUTSIDE_THE_REGION = 1e-22
"""A degree of freedom with less than this share of the largest mass is not in the region."""

_MASSES_IN_USE: WeakValueDictionary[tuple[Mesh, str, bytes], Matrix] = WeakValueDictionary()
"""These mass matrices may be shared, for as long as some space holds them."""


class FieldSpace(Space):
    """Gives a DOLFINx function space an inner product, by default that of L². Collective.

    Wherever a model takes a function space for an unknown, it takes one of these too.

    Args:
        space: The function space.
        measure: Where to integrate. With a part of the boundary or of the mesh, the space keeps
            only the degrees of freedom that live there.
        weight: A positive UFL expression under the integral.
        bcs: The functions vanish where these conditions hold.
        nodal: Use the Euclidean product of the coefficients in place of an integral.

    Example:
        ```python
        from dolfinx import fem

        mesh = ifem.box_mesh(MPI.COMM_WORLD, [4]).mesh
        space = ifem.FieldSpace(fem.functionspace(mesh, ("Lagrange", 1)))
        ramp = space.vector(lambda x: x[0])
        assert np.isclose(space.norm(ramp) ** 2, 1 / 3)
        ```
    """

    def __init__(
        self,
        space: fem.FunctionSpace,
        *,
        measure: ufl.Measure | None = None,
        weight: Expression | float = 1.0,
        bcs: Sequence[fem.DirichletBC] = (),
        nodal: bool = False,
    ) -> None:
        if not isinstance(space, fem.FunctionSpace):
            raise InputError(f"expected a DOLFINx function space, not a {type(space).__name__}")
        self.function_space = space
        self.mesh = space.mesh
        self.measure = (ufl.dx if measure is None else measure)(domain=space.mesh)
        self.weight = weight
        self.nodal = nodal
        self.samples_a_function = not space.ufl_element().is_real
        self._whole_size = owned_size(space)
        self.dofs: slice | NDArray[np.intp] = slice(None)
        keep = np.ones(self._whole_size, dtype=bool)
        if measure is not None:
            diagonal = self._whole_mass().diagonal()
            largest = space.mesh.comm.allreduce(diagonal.max(initial=0), MPI.MAX)
            keep = diagonal > _OUTSIDE_THE_REGION * largest
        keep[fixed_dofs(space, bcs)] = False
        super().__init__((int(keep.sum()),), space.mesh.comm)
        if total(self.comm, (~keep).sum()):
            self.dofs = np.flatnonzero(keep)
        if not self.dimension:
            raise InputError("the region has no degrees of freedom; is its tag right?")

    def select(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return this space's entries among the ``values`` of all owned degrees of freedom."""
        return values[self.dofs]

    def expand(self, x: Vector) -> Vector:
        """Apply the transpose of ``select`` to a vector ``x``, or to each of its rows."""
        if isinstance(self.dofs, slice):
            return x
        values = np.zeros((*x.shape[:-1], self._whole_size))
        values.T[self.dofs] = x.T
        return values

    def restrict(self, matrix: Matrix) -> Matrix:
        """Return the rows and columns that this space keeps of a ``matrix``. Collective."""
        if isinstance(self.dofs, slice):
            return matrix
        indices = (self.dofs + matrix.mat.getOwnershipRange()[0]).astype(PETSc.IntType)
        kept = PETSc.IS().createGeneral(indices, comm=self.comm)
        return Matrix(matrix.mat.createSubMatrix(kept, kept), self.dofs)

    def _whole_mass(self) -> Matrix:
        u = ufl.TrialFunction(self.function_space)
        v = ufl.TestFunction(self.function_space)
        form = self.weight * ufl.inner(u, v) * self.measure
        if inputs_of(form) or self.measure.subdomain_data() is not None or not shortcuts_allowed():
            return assemble_matrix(form)
        return _shared_mass(form, self.function_space)

    @cached_property
    def mass(self) -> Matrix:
        """Return the mass matrix. Collective on first use."""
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
        """Return each degree of freedom's first place in the cells, taken in ``cell_order``."""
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
        """Return the coordinates of each entry, as rows."""
        space = self.function_space
        nodes = space.tabulate_dof_coordinates()[: space.dofmap.index_map.size_local]
        return self.select(nodes[:, : self.mesh.geometry.dim].repeat(space.dofmap.bs, axis=0))

    @cached_property
    def components(self) -> NDArray[np.int64]:
        """Return the component of a vector field that each entry belongs to."""
        return self.select(np.arange(self._whole_size) % self.function_space.dofmap.bs)

    def entries(self, value: Any, name: str) -> Vector:
        """Convert a user's value to this rank's entries. Collective.

        Args:
            value: A number, an array, a DOLFINx function, a UFL expression, or a callable of the
                coordinates.
            name: What to call the value in an error.

        Returns:
            A new array.
        """
        space = self.function_space
        if isinstance(value, fem.Function) and value.function_space == space:
            return np.array(self.select(owned(value)))
        if callable(value):
            return np.array(self.select(owned(interpolated(value, space, name))))
        if space.ufl_element().is_real and np.size(value) == self.dimension:
            value = np.ravel(value)[: self.size]  # every rank may give the whole of a tensor
        return super().entries(value, name)

    def function(self, x: Vector) -> fem.Function:
        """Return a new DOLFINx function with the entries ``x``. Collective."""
        function = fem.Function(self.function_space)
        assign(function, self.expand(x))
        return function

    def present(self, values: Vector) -> Any:
        return self.function(values)


class ScalarSpace(FieldSpace):
    """Holds one unknown number, which is a constant function in the weak form. Collective.

    Args:
        mesh: The model's mesh.
    """

    def __init__(self, mesh: Mesh) -> None:
        super().__init__(real_space(mesh))

    def present(self, values: Vector) -> float:
        return float(total(self.comm, values.sum()))


def _shared_mass(form: ufl.Form, space: fem.FunctionSpace) -> Matrix:
    """Return the matrix of a form that depends on the mesh alone. Collective.

    A matrix that is still in use is returned again if its form, its mesh, the positions of the
    nodes and the numbering of the degrees of freedom are all the same.
    """
    mesh = space.mesh
    digest = hashlib.sha256(mesh.geometry.x)
    digest.update(np.ascontiguousarray(space.dofmap.list))
    key = (mesh, form.signature(), digest.digest())
    matrix = _MASSES_IN_USE.get(key)
    if anywhere(mesh.comm, matrix is None):
        matrix = assemble_matrix(form)
        _MASSES_IN_USE[key] = matrix
    assert matrix is not None
    return matrix


def real_space(mesh: Mesh, shape: tuple[int, ...] = ()) -> fem.FunctionSpace:
    """Return the space of functions that are constant over the mesh."""
    return fem.functionspace(mesh, basix.ufl.real_element(mesh.basix_cell(), shape))


def interpolated(value: Any, space: fem.FunctionSpace, name: str) -> fem.Function:
    """Interpolate a UFL expression, or a callable of the coordinates. Collective."""
    function = fem.Function(space)
    is_ufl = isinstance(value, ufl.core.expr.Expr)
    if is_ufl:
        _require_fitting_expression(value, function, name)

    if space.ufl_element().is_mixed:
        _interpolate_by_parts(value, function, name)
    elif not is_ufl:
        _interpolate(value, function, name)
    elif ufl.domain.extract_domains(value):
        _interpolate(compile_expression(value, space), function, name)
    else:  # numbers alone cannot be compiled
        numbers = [component(()) for component in components(value)]
        function.interpolate(lambda x: np.outer(numbers, np.ones(x.shape[1])))
    return function


def _require_fitting_expression(value: Expression, function: fem.Function, name: str) -> None:
    require_real(value)
    if value.ufl_shape != function.ufl_shape:
        raise InputError(f"{name} has shape {value.ufl_shape}, not {function.ufl_shape}")
    model_domain = function.function_space.mesh.ufl_domain()
    if any(domain != model_domain for domain in ufl.domain.extract_domains(value)):
        raise InputError(f"{name} lives on another mesh than the model")


def _interpolate_by_parts(value: Any, function: fem.Function, name: str) -> None:
    space = function.function_space
    first_component = 0
    for index in range(space.num_sub_spaces):
        part, dofs = space.sub(index).collapse()
        piece = _components_of(value, first_component, part.value_shape)
        function.x.array[np.ravel(dofs)] = interpolated(piece, part, name).x.array
        first_component += int(np.prod(part.value_shape))


def _interpolate(value: Any, function: fem.Function, name: str) -> None:
    """Interpolate with DOLFINx, and turn its complaints into errors on every rank."""
    complex_is_an_error = warnings.catch_warnings(action="error", category=ComplexWarning)
    with together(function.function_space.mesh.comm), complex_is_an_error:
        try:
            function.interpolate(value)
        except ComplexWarning:
            raise InputError(f"{name} is complex, and only real values are supported") from None
        except (TypeError, RuntimeError, IndexError, ValueError) as error:
            raise InputError(
                f"{name} must be a function that takes one array x of shape (3, points), and give "
                "an array of values"
            ) from error


def _components_of(value: Any, first: int, shape: tuple[int, ...]) -> Any:
    """Return the part of a mixed value that starts at a component and has a shape."""
    indices = first + np.arange(int(np.prod(shape))).reshape(shape)
    if isinstance(value, ufl.core.expr.Expr):
        return reshaped([value[int(index)] for index in indices.flat], shape)
    return lambda x: np.asarray(value(x))[indices.ravel()]


def mesh_fineness(space: fem.FunctionSpace) -> float:
    """Return about how many nodes a space has along each axis."""
    dimension = space.mesh.topology.dim
    cells = space.mesh.topology.index_map(dimension).size_global
    return float(max(space.ufl_element().embedded_superdegree, 1) * cells ** (1 / dimension))
