"""The size of each row of a system, so that tolerances compare like with like.

A system's rows and unknowns may each have units of their own: a penalty term, the ones of a
Dirichlet condition, a pressure beside a velocity. The *backward error* of x in Ax = b,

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
"""A field counts as at least this share of the size at which it would balance the other fields
in its own equations. Else the rounding errors of a fluid at rest would set its scale."""

TINY = np.finfo(float).tiny


class Fields:
    """Which scalar field each owned row of a system belongs to.

    Attributes:
        probes: Two rows of fixed random numbers, of either sign and of size near 1.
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
        """‖x_f‖∞ for each field. Collective."""
        magnitudes = np.abs(x)
        if self.count == 1:
            return largest(self.comm, [magnitudes.max(initial=0.0)])
        local = [magnitudes.max(initial=0.0, where=self.labels == f) for f in range(self.count)]
        return largest(self.comm, local)


class Scales:
    """The sizes of the rows of a matrix as it is now. Every member is collective.

    Args:
        symmetric: Whether the matrix is symmetric with a positive diagonal, if that is known.
    """

    def __init__(self, matrix: Matrix, fields: Fields, symmetric: bool | None = None) -> None:
        self.matrix, self.fields = matrix, fields
        self.diagonal = matrix.diagonal()
        failed = [not np.isfinite(self.diagonal).all(), not (self.diagonal > 0).all()]
        not_finite, not_positive = total(matrix.comm, failed)
        if not_finite:
            raise SolveError("the matrix has entries that are not finite")

        self.positive = not not_positive
        if symmetric is None:
            symmetric = self.positive and self._is_symmetric()
        self.symmetric = symmetric

    @cached_property
    def rows(self) -> Vector:
        """|A|ᵢ_f, with a column for each field, to within a small factor."""
        if self.symmetric and self.fields.count == 1:
            return self.diagonal[:, None]
        return self._estimate(transpose=False)

    @cached_property
    def columns(self) -> Vector:
        """The same for Aᵀ."""
        return self.rows if self.symmetric else self._estimate(transpose=True)

    def weights(self, sizes: Vector, transpose: bool = False) -> Vector:
        """Σ_f |A|ᵢ_f sizes_f: the size of the terms in each row, for fields of these sizes."""
        rows = self.columns if transpose else self.rows
        if self.fields.count == 1:
            return rows[:, 0] * sizes[0]
        own = np.take_along_axis(rows, self.fields.labels[:, None], axis=1)[:, 0]
        terms = rows @ sizes
        balancing = np.divide(terms, own, out=np.zeros_like(own), where=own > 0)
        sums = [
            np.bincount(self.fields.labels, each, self.fields.count)
            for each in (balancing, own > 0)
        ]
        summed, counted = total(self.matrix.comm, sums)
        return rows @ np.maximum(sizes, AT_REST * summed / np.maximum(counted, 1))

    def backward_error(self, x: Vector, rhs: Vector, transpose: bool) -> tuple[float, Vector]:
        """ω, which is infinite if x is not finite; and the residual b − Ax."""
        with np.errstate(all="ignore"):
            residual = rhs - self.matrix.times(x, transpose)
            weights = self.weights(self.fields.sizes(x), transpose) + np.abs(rhs)
            return self.worst(residual, weights), residual

    def relative_size(self, change: Vector, weights: Vector) -> float:
        """How large a change of the unknowns is beside fields that give these row weights."""
        sizes = self.fields.sizes(change)
        return self.worst(self.rows @ sizes, weights)

    def worst(self, values: Vector, weights: Vector) -> float:
        """maxᵢ |values|ᵢ / weightsᵢ, or infinity if one of them is not a number."""
        ratio = (np.abs(values) / np.maximum(weights, TINY)).max(initial=0.0)
        return float(largest(self.matrix.comm, ratio))

    def _estimate(self, transpose: bool) -> Vector:
        """From products with random vectors, since a copy of |A| would double the memory."""
        labels = self.fields.labels
        rows = np.zeros((len(labels), self.fields.count))
        rows[np.arange(len(labels)), labels] = np.abs(self.diagonal)
        for field, sizes in enumerate(rows.T):
            for probe in self.fields.probes * (labels == field):
                np.maximum(sizes, np.abs(self.matrix.times(probe, transpose)), out=sizes)
        return rows

    def _is_symmetric(self) -> bool:
        root = np.sqrt(self.diagonal)
        probe = self.fields.probes[0] / root
        return self.worst(self.matrix @ probe - self.matrix.transposed(probe), root) <= SYMMETRIC


def scalar_parts(space: fem.FunctionSpace) -> list[fem.FunctionSpace]:
    """The subspaces of a vector or mixed space that have none of their own, in order."""
    if not space.num_sub_spaces:
        return [space]
    return [part for i in range(space.num_sub_spaces) for part in scalar_parts(space.sub(i))]


def owned_dofs(part: fem.FunctionSpace, space: fem.FunctionSpace) -> NDArray[np.int32]:
    """The owned entries of a space that belong to one of its scalar parts, with repeats."""
    dofs = np.ravel(part.dofmap.list)
    return dofs[dofs < owned_size(space)]
