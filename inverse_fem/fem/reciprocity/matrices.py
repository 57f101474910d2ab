"""The matrix of a form, kept as the sum of the parts that each parameter scales.

The form is assembled once on the discontinuous copy of its space, where cells share no entries.
After that a new coefficient needs no assembly, and no derivative needs a form of its own.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc
from scipy import sparse

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.forms import compile_form
from inverse_fem.fem.reciprocity.products import FieldProducts, Indices
from inverse_fem.fem.solvers.matrices import Matrix, fixed_dofs, owned_size

type WaveForm = Callable[[ufl.Argument, ufl.Argument, float], ufl.Form]
"""This function makes a bilinear form of the trial function, the test function and a wavenumber."""

_ASYMMETRY = 1e-10
"""A symmetric form's cell matrices differ from their transposes by less than this share."""

_VALUES_IN_A_BATCH = 150_000
"""A batch of this many values of the fields stays in the processor's cache."""


@dataclass(frozen=True)
class _Batch:
    """A batch is some parameters whose parts have the same number of rows.

    Attributes:
        parameters: Their indices.
        rows: Their rows, among those of all parts.
    """

    parameters: Indices
    rows: slice


class SplitMatrix:
    """This matrix is Σₚ σₚAₚ, where Aₚ is a form's matrix over the cells of parameter p.

    Args:
        space: A scalar Lagrange space on one rank.
        parameter_of_cell: The parameter that each cell takes its coefficient from.
        bcs: Conditions whose rows and columns become those of the identity.

    Attributes:
        matrix: The sum, with the entries that were set last.
    """

    def __init__(
        self, space: fem.FunctionSpace, parameter_of_cell: Indices, bcs: Sequence[fem.DirichletBC]
    ) -> None:
        element = space.ufl_element()
        broken = basix.ufl.element(
            "Lagrange",
            element.cell_type,
            element.degree,
            element.lagrange_variant,
            discontinuous=True,
        )
        self._broken = fem.functionspace(space.mesh, broken)
        self._size = owned_size(space)
        self._number_rows(space.dofmap.list, parameter_of_cell)
        self._make_matrix(fixed_dofs(space, bcs))

    def _number_rows(self, cell_dofs: Indices, parameter_of_cell: Indices) -> None:
        """Give each part a row for each of its degrees of freedom, with small parts first."""
        size = self._size
        keys = parameter_of_cell[:, None].astype(np.int64) * size + cell_dofs
        keys, cell_rows = np.unique(keys, return_inverse=True)
        parameters, dofs = np.divmod(keys, size)
        self._heights = np.bincount(parameters)
        order = np.argsort(self._heights[parameters], kind="stable")
        self._row_parameters = parameters[order]
        self._row_dofs = dofs[order]
        cell_rows = np.argsort(order)[cell_rows].reshape(cell_dofs.shape)

        entries = cell_rows[:, :, None] * size + cell_dofs[:, None, :]
        entries, self._entry_in_parts = np.unique(entries.ravel(), return_inverse=True)
        self._starts = np.searchsorted(entries, size * np.arange(len(keys) + 1)).astype(np.int32)
        self._columns = (entries % size).astype(np.int32)

    def _make_matrix(self, fixed: Indices) -> None:
        """Find where the entries of the parts go in their sum, and make room for that."""
        size = self._size
        entries = self._row_dofs.repeat(np.diff(self._starts)) * size + self._columns
        entries, self._entry_in_sum = np.unique(entries, return_inverse=True)
        rows, columns = np.divmod(entries, size)
        self._eliminated = np.flatnonzero(np.isin(rows, fixed) | np.isin(columns, fixed))
        self._is_diagonal = rows[self._eliminated] == columns[self._eliminated]
        starts = np.searchsorted(rows, np.arange(size + 1))
        self._pattern = (starts.astype(PETSc.IntType), columns.astype(PETSc.IntType))
        mat = PETSc.Mat().createAIJ((size, size), csr=self._pattern, comm=PETSc.COMM_SELF)
        self.matrix = Matrix(mat)

    def assemble(self, form: WaveForm, wavenumber: float) -> Vector:
        """Return the entries of the parts of a form, for a coefficient of 1."""
        bilinear = form(ufl.TrialFunction(self._broken), ufl.TestFunction(self._broken), wavenumber)
        if not isinstance(bilinear, ufl.Form) or len(bilinear.arguments()) != 2:
            raise InputError("the form must be bilinear in the trial and the test function")
        if bilinear.integrals_by_type("interior_facet"):
            raise InputError("the form may have integrals over cells and the boundary, but no dS")
        assembled = fem.assemble_matrix(compile_form(bilinear))

        # A row holds the entries of its own cell, by rising column; or none, off the integrals.
        dofs = self._broken.dofmap.list
        ranks = dofs.argsort(axis=1).argsort(axis=1)
        rows = np.zeros((dofs.size, dofs.shape[1]))
        rows[np.diff(assembled.indptr) > 0] = assembled.data.reshape(-1, dofs.shape[1])
        blocks = rows[dofs[:, :, None], ranks[:, None, :]]
        asymmetry = np.abs(blocks - blocks.transpose(0, 2, 1)).max(axis=(1, 2))
        if np.any(asymmetry > _ASYMMETRY * np.abs(blocks).max(axis=(1, 2))):
            raise InputError("the form is not symmetric, so reciprocity does not hold")
        return np.bincount(self._entry_in_parts, blocks.ravel())

    def summed(self, parts: Vector, coefficient: Vector | None = None) -> Vector:
        """Return the entries of the sum of parts, each times its coefficient if that is given."""
        if coefficient is not None:
            parts = parts * coefficient[self._row_parameters].repeat(np.diff(self._starts))
        return np.bincount(self._entry_in_sum, parts)

    def set_entries(self, entries: Vector) -> None:
        """Give `matrix` these entries, which are changed where the conditions hold."""
        entries[self._eliminated] *= self._is_diagonal
        self.matrix.mat.setValuesCSR(*self._pattern, entries)
        self.matrix.mat.assemble()
        self.matrix.version += 1

    def products(
        self,
        waves: Sequence[tuple[Vector, Vector]],
        share: tuple[float, float],
        among: Indices | None = None,
    ) -> Iterator[tuple[Indices, FieldProducts]]:
        """Yield parameters in batches, with the products uᵢᵀAₚuⱼ summed over some waves.

        Args:
            waves: For each wave, the entries of its parts, and its fields as columns.
            share: The stretch of the parameters to take, as fractions of their work.
            among: If given, these consecutive parameters are the only ones to take.
        """
        field_count = waves[0][1].shape[1]
        most_rows = _VALUES_IN_A_BATCH // (len(waves) * field_count)
        for batch in self._batches(most_rows, share, among):
            count = len(batch.parameters)
            dofs = self._row_dofs[batch.rows].reshape(count, -1)
            starts = self._starts[batch.rows.start : batch.rows.stop + 1]
            entries = slice(starts[0], starts[-1])
            layout = (self._columns[entries], starts - starts[0])
            rows = sparse.csr_array((waves[0][0][entries], *layout), (dofs.size, self._size))

            left = np.empty((count, len(waves), dofs.shape[1], field_count))
            right = np.empty_like(left)
            for index, (parts, fields) in enumerate(waves):
                rows.data = parts[entries]
                left[:, index] = fields[dofs]
                right[:, index] = (rows @ fields).reshape(count, -1, field_count)
            sides = [side.reshape(count, -1, field_count) for side in (left, right)]
            yield batch.parameters, FieldProducts(*(side.transpose(1, 2, 0) for side in sides))

    def _batches(
        self, most_rows: int, share: tuple[float, float], among: Indices | None
    ) -> Iterator[_Batch]:
        """Yield the parameters of a share, in batches of about ``most_rows`` rows at most."""
        firsts = np.flatnonzero(np.diff(self._row_parameters, prepend=-1))
        fractions = firsts / len(self._row_parameters)
        firsts = firsts[(fractions >= share[0]) & (fractions < share[1])]
        if among is not None:
            firsts = firsts[np.isin(self._row_parameters[firsts], among)]
        heights = self._heights[self._row_parameters[firsts]]
        for height in np.unique(heights):
            alike = firsts[heights == height]
            step = max(most_rows // height, 1)
            for start in range(0, len(alike), step):
                chosen = alike[start : start + step]
                yield _Batch(self._row_parameters[chosen], slice(chosen[0], chosen[-1] + height))
