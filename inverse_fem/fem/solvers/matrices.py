"""PETSc matrices and assembled vectors, as they act on NumPy arrays of owned entries."""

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

type Operation = Callable[[PETSc.Vec, PETSc.Vec], object]
"""A PETSc operation reads its first vector, and writes its result into the second."""


def owned_size(space: fem.FunctionSpace) -> int:
    """Return the number of degrees of freedom that this rank owns."""
    return int(space.dofmap.index_map.size_local * space.dofmap.index_map_bs)


def owned(function: fem.Function) -> Vector:
    """Return a view of the owned entries of a function."""
    return np.asarray(function.x.array[: owned_size(function.function_space)])


def assign(function: fem.Function, values: Vector) -> None:
    """Set the owned entries of a function, and update its ghosts. Collective."""
    function.x.array[: len(values)] = values
    function.x.scatter_forward()


def fixed_dofs(space: fem.FunctionSpace, bcs: Sequence[fem.DirichletBC]) -> NDArray[np.intp]:
    """Return the owned degrees of freedom that Dirichlet conditions fix."""
    by_condition = [bc.dof_indices()[0] for bc in bcs]
    dofs = np.concatenate([np.zeros(0, np.intp), *by_condition])
    return np.unique(dofs[dofs < owned_size(space)])


class Matrix(LinearMap):
    """This linear map is a PETSc matrix.

    Args:
        mat: The PETSc matrix.
        dofs: The owned entries of a function space that its rows stand for.
    """

    def __init__(self, mat: PETSc.Mat, dofs: slice | NDArray[np.intp] = slice(None)) -> None:
        self.mat = mat
        self.dofs = dofs
        self.comm = mat.comm.tompi4py()
        self._right, self._left = mat.createVecs()

    @property
    def size(self) -> int:
        """Return the number of rows on all ranks together."""
        return int(self.mat.getSize()[0])

    def covers(self, space: fem.FunctionSpace) -> bool:
        """Return whether the matrix has a row for every degree of freedom of a space."""
        dofmap = space.dofmap
        return bool(self.size == dofmap.index_map.size_global * dofmap.index_map_bs)

    def __matmul__(self, x: Vector) -> Vector:
        return _apply(self.mat.mult, x, self._right, self._left)

    def transposed(self, y: Vector) -> Vector:
        return _apply(self.mat.multTranspose, y, self._left, self._right)

    def times(self, x: Vector, transpose: bool) -> Vector:
        """Return Ax or Aᵀx. Collective."""
        return self.transposed(x) if transpose else self @ x

    def apply_operation(self, operation: Operation, x: Vector) -> Vector:
        """Apply a PETSc operation with this square matrix, such as a solve, to x. Collective."""
        return _apply(operation, x, self._left, self._right)

    def diagonal(self) -> Vector:
        """Return the owned entries of the diagonal."""
        self.mat.getDiagonal(self._left)
        return np.array(self._left.array_r)

    def set_diagonal(self, values: Vector) -> None:
        """Replace the diagonal."""
        self._left.array_w[:] = values
        self.mat.setDiagonal(self._left)
        self.version += 1

    def entries(self) -> float:
        return float(self.mat.getInfo(PETSc.Mat.InfoType.LOCAL)["nz_allocated"])


def _apply(operation: Operation, values: Vector, source: PETSc.Vec, target: PETSc.Vec) -> Vector:
    """Return the result of an operation on an array, or on each of its rows.

    The two PETSc vectors borrow the memory of the arrays, so nothing is copied.
    """
    results = np.empty((*values.shape[:-1], target.getLocalSize()))
    pairs = zip(values, results, strict=True) if values.ndim > 1 else [(values, results)]
    for row, result in pairs:
        source.placeArray(row)
        target.placeArray(result)
        try:
            operation(source, target)
        finally:
            source.resetArray()
            target.resetArray()
    return results


class FormMatrix(Matrix):
    """This matrix of a bilinear form is assembled only when something in the form has changed.

    Args:
        form: The bilinear form.
        bcs: Dirichlet conditions, whose rows and columns become those of the identity.
        like: Another matrix of the same form, whose compiled form this one shares.
    """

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
        if self.version > 0:
            self.mat.zeroEntries()
        petsc.assemble_matrix(self.mat, self.compiled, bcs=self._bcs)
        self.mat.assemble()
        self.version += 1


def assemble_matrix(form: Form) -> Matrix:
    """Return the matrix of a bilinear form, for the present values in the form. Collective."""
    mat = petsc.assemble_matrix(compile_form(form))
    mat.assemble()
    return Matrix(mat)


def combine(
    a: float, first: Matrix, b: float, second: Matrix, into: Matrix | None = None
) -> Matrix:
    """Return a·first + b·second. Collective.

    An earlier result for the same two matrices may be given as ``into``, to be overwritten.
    """
    if into is None:
        mat = first.mat.copy()
        mat.scale(a)
        mat.axpy(b, second.mat)
        return Matrix(mat, first.dofs)
    within_pattern = PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN
    into.mat.zeroEntries()
    into.mat.axpy(a, first.mat, within_pattern)
    into.mat.axpy(b, second.mat, within_pattern)
    into.version += 1
    return into


class FormVector:
    """This vector of a linear form is assembled on every call."""

    def __init__(self, form: Form) -> None:
        self.compiled = compile_form(form)
        space = form.arguments()[0].ufl_function_space()
        self._size = owned_size(space)
        self._work = fem.create_vector(space)

    def __call__(self) -> Vector:
        """Return the owned entries, for the present values in the form. Collective."""
        self._work.array[:] = 0.0
        fem.assemble_vector(self._work.array, self.compiled)
        self._work.scatter_reverse(InsertMode.add)
        return np.array(self._work.array[: self._size])


class WatchedVector(FormVector):
    """This vector of a linear form is assembled only when something in the form has changed."""

    def __init__(self, form: Form) -> None:
        super().__init__(form)
        self._watch = Watch(inputs_of(form), self.compiled.mesh.comm)

    def __call__(self) -> Vector:
        """Return the owned entries, which the caller must not change. Collective."""
        if self._watch.changed():
            self._entries = super().__call__()
        return self._entries
