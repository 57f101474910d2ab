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
"""The tolerance of an iterative solve that only preconditions a step."""

ACCURATE = 1e-11
"""That of one whose outcome is reported: a variance, or a sample."""

NULL_TOLERANCE = 1e-10
"""R annihilates x if Rx is this small beside diag(R)·x, which is what rounding leaves."""

_KEY_MIXER = np.uint64(0xD6E8FEB86659FD93)
"""A large odd factor, so that different pairs of keys give different numbers."""


class SparseMetric(Metric):
    """R as an assembled matrix. Collective.

    Args:
        definite: A nearby definite matrix to solve with, if R is singular.
        polynomials: Those that R annihilates, taken in each component, are its null space.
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
        least = space.pair(self.apply(smooth), smooth) / space.pair(space.mass @ smooth, smooth)
        return _GraphLaplacian(space, self._matrix, least * space.mass.diagonal())

    def _annihilates(self, x: Vector) -> bool:
        image, scale = self._matrix @ x, self._matrix.diagonal() * x
        return self.space.pair(image, image) < NULL_TOLERANCE**2 * self.space.pair(scale, scale)


class LaggedMetric(SparseMetric):
    """A penalty that is not quadratic, by weights that lag one step behind. Collective.

    Args:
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
    """A matrix L near R, for which noise with covariance L is easy to draw. Collective.

    L = Σ wᵢⱼ(eᵢ − eⱼ)(eᵢ − eⱼ)ᵀ + diag(d), where the wᵢⱼ are the sizes of R's negative couplings
    and d its row sums, but at least ``floor``. One normal number for each coupling and each
    entry gives the noise. They are drawn by the entries' keys, so the ranks need not talk, and
    their number does not matter. L⁻¹R stays well conditioned under refinement for any element.
    """

    def __init__(self, space: FieldSpace, matrix: Matrix, floor: Vector) -> None:
        starts, columns, values = matrix.mat.getValuesCSR()
        rows = np.repeat(np.arange(space.size), np.diff(starts))
        own = np.maximum(np.bincount(rows, values, space.size), floor)
        coupled = values < 0
        rows, columns, weights = rows[coupled], columns[coupled], -values[coupled]

        entries = np.arange(space.size)
        diagonal = own + np.bincount(rows, weights, space.size)
        rows, columns = np.append(rows, entries), np.append(columns, space.offset + entries)
        laplacian = sparse.csr_array(
            (np.append(-weights, diagonal), (rows, columns)), shape=(space.size, space.dimension)
        )
        self._solver = LinearSolver(distribute(laplacian, space), space.function_space, "penalty")

        here, there = space.keys[rows], np.concatenate(space.comm.allgather(space.keys))[columns]
        low, high = (side(here, there).astype(np.uint64) for side in (np.minimum, np.maximum))
        self._terms = Space((len(rows),))
        self._terms.keys = (low * _KEY_MIXER + high).astype(np.int64)
        self._roots = np.where(here <= there, 1, -1) * np.sqrt(np.append(weights, own))
        self._rows, self._size = rows, space.size

    def noise(self, seed: int) -> Vector:
        """A dual vector from N(0, L)."""
        terms = self._roots * self._terms.random(seed)
        return np.bincount(self._rows, terms, self._size).astype(float)

    def solve(self, dual: Vector) -> Vector:
        """L⁻¹d. Collective."""
        return self._solver.solve(dual, accuracy=ACCURATE)


def distribute(rows: sparse.csr_array, space: FieldSpace) -> Matrix:
    """The square matrix of which each rank gives its own rows. Collective."""
    rows.sort_indices()
    csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
    sizes = (space.size, space.dimension)
    return Matrix(PETSc.Mat().createAIJ((sizes, sizes), csr=csr, comm=space.comm), space.dofs)
