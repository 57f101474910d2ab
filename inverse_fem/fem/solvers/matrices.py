"""PETSc matrices that act on NumPy arrays of owned entries."""

from collections.abc import Callable, Sequence

import numpy as np
from dolfinx import fem
from dolfinx.fem import petsc
from dolfinx.la import InsertMode
from numpy.typing import NDArray
from petsc4py import PETSc
from ufl import Form

from inverse_fem.core.spaces import Vector
from inverse_fem.fem.forms import compile_form, inputs_of
from inverse_fem.fem.maps import LinearMap, Watch


def owned_size(space: fem.FunctionSpace) -> int:
    """The number of degrees of freedom that this rank owns."""
    return int(space.dofmap.index_map.size_local * space.dofmap.index_map_bs)


def owned(function: fem.Function) -> Vector:
    """A view of the owned entries of a function."""
    return np.asarray(function.x.array[: owned_size(function.function_space)])


def assign(function: fem.Function, values: Vector) -> None:
    """Set the owned entries of a function, and update its ghosts. Collective."""
    function.x.array[: len(values)] = values
    function.x.scatter_forward()


def fixed_dofs(space: fem.FunctionSpace, bcs: Sequence[fem.DirichletBC]) -> NDArray[np.intp]:
    """The owned degrees of freedom that Dirichlet conditions fix."""
    dofs = np.concatenate([np.zeros(0, np.intp), *(bc.dof_indices()[0] for bc in bcs)])
    return np.unique(dofs[dofs < owned_size(space)])


class Matrix(LinearMap):
    """A PETSc matrix.

    Args:
        dofs: The owned entries of a function space that its rows stand for.
    """

    def __init__(self, mat: PETSc.Mat, dofs: slice | NDArray[np.intp] = slice(None)) -> None:
        self.mat, self.dofs = mat, dofs
        self.comm = mat.comm.tompi4py()
        self._right, self._left = mat.createVecs()

    def __matmul__(self, x: Vector) -> Vector:
        return _call(self.mat.mult, x, self._right, self._left)

    def transposed(self, y: Vector) -> Vector:
        return _call(self.mat.multTranspose, y, self._left, self._right)

    def times(self, x: Vector, transpose: bool) -> Vector:
        """Ax or Aᵀx."""
        return self.transposed(x) if transpose else self @ x

    def through(self, operation: Callable[[PETSc.Vec, PETSc.Vec], object], x: Vector) -> Vector:
        """What a PETSc operation with this square matrix, such as a solve, makes of x."""
        return _call(operation, x, self._left, self._right)

    def diagonal(self) -> Vector:
        """The owned entries of the diagonal."""
        self.mat.getDiagonal(self._left)
        return np.array(self._left.array_r)

    def set_diagonal(self, values: Vector) -> None:
        """Replace the diagonal."""
        self._left.array_w[:] = values
        self.mat.setDiagonal(self._left)
        self.version += 1

    def entries(self) -> float:
        return float(self.mat.getInfo(PETSc.Mat.InfoType.LOCAL)["nz_allocated"])


def _call(
    operation: Callable[[PETSc.Vec, PETSc.Vec], object],
    values: Vector,
    source: PETSc.Vec,
    target: PETSc.Vec,
) -> Vector:
    """Run an operation from one PETSc vector to another on the memory of an array, or its rows."""
    results = np.empty((*values.shape[:-1], target.getLocalSize()))
    for row, result in (
        zip(values, results, strict=True) if values.ndim > 1 else [(values, results)]
    ):
        source.placeArray(row)
        target.placeArray(result)
        try:
            operation(source, target)
        finally:
            source.resetArray()
            target.resetArray()
    return results


class FormMatrix(Matrix):
    """The matrix of a bilinear form, assembled only when something in the form has changed."""

    def __init__(
        self, form: Form, bcs: Sequence[fem.DirichletBC] = (), like: "FormMatrix | None" = None
    ) -> None:
        self.form = form
        self.compiled: fem.Form = like.compiled if like else compile_form(form)
        self._bcs = list(bcs)
        super().__init__(petsc.create_matrix(self.compiled))
        self.inputs = like.inputs if like else inputs_of(form)
        self._watch = Watch(self.inputs, self.comm)

    def copy(self) -> "FormMatrix":
        return FormMatrix(self.form, self._bcs, like=self)

    def refresh(self) -> None:
        if not self._watch.changed():
            return
        if self.version:
            self.mat.zeroEntries()
        petsc.assemble_matrix(self.mat, self.compiled, bcs=self._bcs)
        self.mat.assemble()
        self.version += 1


def assemble_matrix(form: Form) -> Matrix:
    """The matrix of a bilinear form as it is now. Collective."""
    mat = petsc.assemble_matrix(compile_form(form))
    mat.assemble()
    return Matrix(mat)


def combine(
    a: float, first: Matrix, b: float, second: Matrix, into: Matrix | None = None
) -> Matrix:
    """a·first + b·second; ``into`` may be an earlier result for the same two. Collective."""
    if into is None:
        mat = first.mat.copy()
        mat.scale(a)
        mat.axpy(b, second.mat)
        return Matrix(mat, first.dofs)
    into.mat.zeroEntries()
    for factor, term in ((a, first), (b, second)):
        into.mat.axpy(factor, term.mat, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
    into.version += 1
    return into


class FormVector:
    """Assembles a linear form again and again."""

    def __init__(self, form: Form) -> None:
        self.compiled = compile_form(form)
        self._size = owned_size(form.arguments()[0].ufl_function_space())
        self._work = fem.create_vector(form.arguments()[0].ufl_function_space())

    def __call__(self) -> Vector:
        """The owned entries, for the present values in the form. Collective."""
        self._work.array[:] = 0.0
        fem.assemble_vector(self._work.array, self.compiled)
        self._work.scatter_reverse(InsertMode.add)
        return np.array(self._work.array[: self._size])


class WatchedVector(FormVector):
    """A linear form that is assembled only when something in it has changed."""

    def __init__(self, form: Form) -> None:
        super().__init__(form)
        self._watch = Watch(inputs_of(form), self.compiled.mesh.comm)

    def __call__(self) -> Vector:
        """The owned entries, which must not be changed. Collective."""
        if self._watch.changed():
            self._entries = super().__call__()
        return self._entries
