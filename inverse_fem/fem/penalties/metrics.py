"""Metrics whose R is a sparse matrix."""

import itertools
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc
from scipy import sparse

from inverse_fem.core.metric import Metric, lanczos_sample
from inverse_fem.core.spaces import Space, Vector
from inverse_fem.fem.solvers.linear import LinearSolver
from inverse_fem.fem.solvers.matrices import FormMatrix, Matrix, assign
from inverse_fem.fem.spaces import FieldSpace

ROUGH = 1e-6
"""An iterative solve that only preconditions a step stops at this relative residual."""

ACCURATE = 1e-11
"""A solve whose outcome is reported, as a variance or a sample, stops at this relative residual."""

NULL_TOLERANCE = 1e-10
"""R annihilates x if Rx is this small beside diag(R)·x, which is what rounding leaves."""

_KEY_MIXER = np.uint64(0xD6E8FEB86659FD93)
"""This large odd factor makes different pairs of keys give different numbers."""


class SparseMetric(Metric):
    """This metric holds R as an assembled matrix. Collective.

    Args:
        space: The space of the field.
        matrix: R.
        definite: A nearby definite matrix to solve with, if R is singular.
        polynomials: Those of them that R annihilates, in any one component, span its null space.
    """

    space: FieldSpace
    accuracy_of_solves = ROUGH

    def __init__(
        self,
        space: FieldSpace,
        matrix: Matrix,
        definite: Matrix | None = None,
        polynomials: Sequence[Vector] = (),
    ) -> None:
        super().__init__(space)
        self._matrix = matrix
        self._solver = LinearSolver(definite or matrix, space.function_space, "penalty")
        components = range(space.function_space.dofmap.bs)
        candidates = (
            polynomial * (space.components == component)
            for polynomial, component in itertools.product(polynomials, components)
        )
        self.null_space = [x for x in candidates if self._annihilates(x)]

    def apply(self, x: Vector) -> Vector:
        return self._matrix @ x

    def solve(self, dual: Vector) -> Vector:
        return self._solver.solve(dual, accuracy=self.accuracy_of_solves)

    def covariance(self, duals: Vector) -> Vector:
        return self._solver.solve(duals, accuracy=ACCURATE)

    def sample(self, seed: int) -> Vector:
        return lanczos_sample(self, self._graph.noise(seed), self._graph.solve)

    @cached_property
    def _graph(self) -> "_GraphLaplacian":
        # The Rayleigh quotient of a smooth field estimates the least eigenvalue of R against M.
        space = self.space
        smooth = self.solve(space.mass @ np.ones(space.size))
        energy = space.pair(self.apply(smooth), smooth)
        least = energy / space.pair(space.mass @ smooth, smooth)
        return _GraphLaplacian(space, self._matrix, least * space.mass.diagonal())

    def _annihilates(self, x: Vector) -> bool:
        image = self._matrix @ x
        scale = self._matrix.diagonal() * x
        return self.space.pair(image, image) < NULL_TOLERANCE**2 * self.space.pair(scale, scale)


class LaggedMetric(SparseMetric):
    """This stands in for a penalty that is not quadratic, by weights that lag a step. Collective.

    Args:
        space: The space of the field.
        form: Gives the bilinear form, from the function that holds the last x − x₀.
        unit: Gives the unit in which that function holds x − x₀, from x − x₀. Collective.
    """

    def __init__(
        self,
        space: FieldSpace,
        form: Callable[[fem.Function], ufl.Form],
        unit: Callable[[Vector], float] = lambda offset: 1.0,
    ) -> None:
        self._unit = unit
        self._lagged = fem.Function(space.function_space)
        self._whole = FormMatrix(form(self._lagged))
        self._whole.refresh()
        super().__init__(space, space.restrict(self._whole))

    def update(self, offset: Vector) -> None:
        assign(self._lagged, self.space.expand(offset / self._unit(offset)))
        self._whole.refresh()
        if self._matrix is not self._whole:
            self.space.restrict(self._whole).mat.copy(self._matrix.mat)
            self._matrix.version += 1


class _GraphLaplacian:
    """This is a matrix L near R, for which noise with covariance L is easy to draw. Collective.

    L = Σ wᵢⱼ(eᵢ − eⱼ)(eᵢ − eⱼ)ᵀ + diag(d), where the wᵢⱼ are the sizes of R's negative couplings
    and d its row sums, but at least ``floor``. One normal number for each coupling and each
    entry gives the noise. They are drawn by the entries' keys, so the ranks need not talk, and
    their number does not matter. L⁻¹R stays well conditioned under refinement for any element.
    """

    def __init__(self, space: FieldSpace, matrix: Matrix, floor: Vector) -> None:
        starts, columns, values = matrix.mat.getValuesCSR()
        rows = np.repeat(np.arange(space.size), np.diff(starts))
        row_sums = np.maximum(np.bincount(rows, values, space.size), floor)
        coupled = values < 0
        rows = rows[coupled]
        columns = columns[coupled]
        weights = -values[coupled]

        # From here on, the couplings are followed by one term for each diagonal entry.
        entries = np.arange(space.size)
        diagonal = row_sums + np.bincount(rows, weights, space.size)
        rows = np.append(rows, entries)
        columns = np.append(columns, space.offset + entries)
        laplacian = sparse.csr_array(
            (np.append(-weights, diagonal), (rows, columns)), shape=(space.size, space.dimension)
        )
        self._solver = LinearSolver(distribute(laplacian, space), space.function_space, "penalty")

        # The two ends of a coupling draw the same normal number, with opposite signs.
        row_keys = space.keys[rows]
        column_keys = np.concatenate(space.comm.allgather(space.keys))[columns]
        low = np.minimum(row_keys, column_keys).astype(np.uint64)
        high = np.maximum(row_keys, column_keys).astype(np.uint64)
        self._terms = Space((len(rows),))
        self._terms.keys = (low * _KEY_MIXER + high).astype(np.int64)
        signs = np.where(row_keys <= column_keys, 1, -1)
        self._roots = signs * np.sqrt(np.append(weights, row_sums))
        self._rows = rows
        self._size = space.size

    def noise(self, seed: int) -> Vector:
        """Draw a dual vector from N(0, L)."""
        terms = self._roots * self._terms.random(seed)
        return np.bincount(self._rows, terms, self._size).astype(float)

    def solve(self, dual: Vector) -> Vector:
        """Return L⁻¹ times a dual vector. Collective."""
        return self._solver.solve(dual, accuracy=ACCURATE)


def distribute(rows: sparse.csr_array, space: FieldSpace) -> Matrix:
    """Return the square matrix of which each rank gives the rows that it owns. Collective."""
    rows.sort_indices()
    csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
    sizes = (space.size, space.dimension)
    mat = PETSc.Mat().createAIJ((sizes, sizes), csr=csr, comm=space.comm)
    return Matrix(mat, space.dofs)
