"""The size of each row of a system, so that tolerances compare like with like.

A system's rows and unknowns may all have different units: a penalty term, the ones of a Dirichlet
condition, a pressure beside a velocity. The *backward error* of x in Ax = b,

    ω = maxᵢ |b − Ax|ᵢ / (Σ_f |A|ᵢ_f ‖x_f‖∞ + |b|ᵢ),

does not depend on any of them. Here f runs over the scalar fields of the space, and |A|ᵢ_f is the
size of row i in the columns of f. It is the measure of Oettli and Prager, with each entry of x
replaced by the largest of its field (Higham, *Accuracy and Stability of Numerical Algorithms*, 7).
"""

from functools import cached_property

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray

from inverse_fem.core.errors import SolveError
from inverse_fem.core.parallel import largest, total
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.solvers.matrices import Matrix, owned_size

SYMMETRIC = 1e-12
"""Rounding in the assembly leaves less asymmetry than this, relative to the diagonal."""

AT_REST = 1e-6
"""A field counts as at least this share of the size at which it would balance its equations.

Without such a floor, the rounding errors of a fluid at rest would set the scale of its velocity.
"""

TINY = np.finfo(float).tiny
"""A divisor is raised to this least positive number, so that 0/0 gives 0."""


class Fields:
    """This class says which scalar field each owned row of a system belongs to.

    Args:
        matrix: The system's matrix.
        space: The function space of its rows. Without one, all rows belong to one field.

    Attributes:
        count: The number of fields.
        labels: The index of each row's field.
        probes: Two rows of repeatable random numbers, of either sign and of size near 1.
    """

    def __init__(self, matrix: Matrix, space: fem.FunctionSpace | None = None) -> None:
        self.comm = matrix.comm
        size = matrix.mat.getLocalSize()[0]
        parts = [] if space is None else scalar_parts(space)
        self.count = max(len(parts), 1)
        self.labels = np.zeros(size, dtype=np.intp)
        for label, part in enumerate(parts[1:], start=1):
            self.labels[owned_dofs(part, space)] = label

        uniform = np.random.default_rng(self.comm.rank).uniform(-1, 1, (2, size))
        self.probes = uniform + np.copysign(0.5, uniform)

    def sizes(self, x: Vector) -> Vector:
        """Return ‖x_f‖∞ for each field f. Collective."""
        magnitudes = np.abs(x)
        if self.count == 1:
            return largest(self.comm, [magnitudes.max(initial=0.0)])
        local = [magnitudes.max(initial=0.0, where=self.labels == f) for f in range(self.count)]
        return largest(self.comm, local)


class Scales:
    """This class holds the sizes of a matrix's rows, for its present values. All is collective.

    Args:
        matrix: A square matrix.
        fields: The fields of its rows.
        symmetric: Whether the matrix is symmetric. None has it tested.

    Attributes:
        diagonal: The owned entries of the diagonal.
        positive: Whether the whole diagonal is positive. The matrix may still be indefinite.
        hollow: Whether the diagonal has a zero, as that of a saddle point does.
        symmetric: Whether the matrix is symmetric. A hollow one is not tested, and counts as not.

    Raises:
        SolveError: If the diagonal is not finite.
    """

    def __init__(self, matrix: Matrix, fields: Fields, symmetric: bool | None = None) -> None:
        self.matrix = matrix
        self.fields = fields
        self.diagonal = matrix.diagonal()
        masks = (~np.isfinite(self.diagonal), self.diagonal < 0, self.diagonal == 0)
        not_finite, negative, zero = total(matrix.comm, [mask.any() for mask in masks])
        if not_finite > 0:
            raise SolveError("the matrix has entries that are not finite")

        self.hollow = bool(zero > 0)
        self.positive = not (self.hollow or negative > 0)
        if symmetric is None:
            symmetric = not self.hollow and self._is_symmetric()
        self.symmetric = symmetric

    @cached_property
    def rows(self) -> Vector:
        """Return |A|ᵢ_f to within a small factor, with a column for each field."""
        if self.symmetric and self.positive and self.fields.count == 1:
            return self.diagonal[:, None]
        return self._estimate_rows(transpose=False)

    @cached_property
    def columns(self) -> Vector:
        """Return the sizes of the rows of Aᵀ, in the same form as ``rows``."""
        return self.rows if self.symmetric else self._estimate_rows(transpose=True)

    def weights(self, sizes: Vector, transpose: bool = False) -> Vector:
        """Return Σ_f |A|ᵢ_f sizes_f, the size of each row's terms for fields of these sizes."""
        rows = self.columns if transpose else self.rows
        if self.fields.count == 1:
            return rows[:, 0] * sizes[0]
        return rows @ np.maximum(sizes, self._sizes_at_rest(rows, sizes))

    def backward_error(self, x: Vector, rhs: Vector, transpose: bool) -> tuple[float, Vector]:
        """Return ω and the residual b − Ax. If x is not finite, ω is infinite."""
        with np.errstate(all="ignore"):
            residual = rhs - self.matrix.times(x, transpose)
            weights = self.weights(self.fields.sizes(x), transpose) + np.abs(rhs)
            return self.worst(residual, weights), residual

    def relative_size(self, change: Vector, weights: Vector) -> float:
        """Return the size of a change of the unknowns, beside fields that give these weights."""
        sizes = self.fields.sizes(change)
        return self.worst(self.rows @ sizes, weights)

    def worst(self, values: Vector, weights: Vector) -> float:
        """Return maxᵢ |values|ᵢ / weightsᵢ, or infinity if one of those is not a number."""
        ratios = np.abs(values) / np.maximum(weights, TINY)
        return float(largest(self.matrix.comm, ratios.max(initial=0.0)))

    def _sizes_at_rest(self, rows: Vector, sizes: Vector) -> Vector:
        """Return the least size that each field counts as; see ``AT_REST``."""
        labels = self.fields.labels
        # A row is balanced if its field has the size of all its terms over that field's entries.
        entries = np.take_along_axis(rows, labels[:, None], axis=1)[:, 0]
        has_entries = entries > 0
        balancing = np.divide(rows @ sizes, entries, out=np.zeros_like(entries), where=has_entries)

        local_sums = np.bincount(labels, balancing, self.fields.count)
        local_counts = np.bincount(labels, has_entries, self.fields.count)
        sums, counts = total(self.matrix.comm, [local_sums, local_counts])
        return AT_REST * sums / np.maximum(counts, 1)

    def _estimate_rows(self, transpose: bool) -> Vector:
        """Estimate |A|ᵢ_f from products with random vectors, as |A| would double the memory."""
        labels = self.fields.labels
        rows = np.zeros((len(labels), self.fields.count))
        rows[np.arange(len(labels)), labels] = np.abs(self.diagonal)
        for field, estimates in enumerate(rows.T):
            probes_in_field = self.fields.probes * (labels == field)
            for probe in probes_in_field:
                image = self.matrix.times(probe, transpose)
                np.maximum(estimates, np.abs(image), out=estimates)
        return rows

    def _is_symmetric(self) -> bool:
        """Compare A and Aᵀ on a random vector, with the diagonal scaled to ±1."""
        root = np.sqrt(np.abs(self.diagonal))
        probe = self.fields.probes[0] / root
        difference = self.matrix @ probe - self.matrix.transposed(probe)
        return self.worst(difference, root) <= SYMMETRIC


def scalar_parts(space: fem.FunctionSpace) -> list[fem.FunctionSpace]:
    """Return the innermost subspaces of a vector or mixed space, or else the space itself."""
    if space.num_sub_spaces == 0 or space.ufl_element().is_real:
        return [space]
    parts = []
    for index in range(space.num_sub_spaces):
        parts += scalar_parts(space.sub(index))
    return parts


def owned_dofs(part: fem.FunctionSpace, space: fem.FunctionSpace) -> NDArray[np.int32]:
    """Return the owned entries of a space that belong to one of its scalar parts, with repeats."""
    dofs = np.ravel(part.dofmap.list)
    return dofs[dofs < owned_size(space)]
