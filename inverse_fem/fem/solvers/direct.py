"""Solving by factors that have been checked, and by those of an earlier matrix."""

import numpy as np

from inverse_fem.core.errors import SolveError
from inverse_fem.core.model import SolveCounts
from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.solvers.factors import Factors
from inverse_fem.fem.solvers.scales import TINY, Scales

STABLE = 1e-13
"""The backward error of a stable factorisation, with room for the rough sizes of the rows."""

ACCEPTABLE = 1e-10
"""A larger backward error, after refinement, is a failure."""

REFINEMENTS = 4
"""Each gains as many digits as the factors have, so more would not help."""

WELL_CONDITIONED = 1e8
"""Below this first estimate of the condition number, a second one is not worth a solve."""

SINGULAR = 1e14
"""From this condition number on, rounding alone changes the solution by a percent or more."""

CORRECTIONS = 10
"""If old factors need more iterations than this, the matrix has changed too much."""


class SingularError(SolveError):
    """A matrix has no inverse, to working precision."""

    def __init__(self) -> None:
        super().__init__(
            "the matrix is singular; is a boundary condition missing, or a coefficient zero? "
            "If the state is fixed only up to some functions, give them as null_space"
        )


class DirectSolver:
    """Back-substitution, with iterative refinement where the factors need it.

    Args:
        pivoting: Whether the factors pivot. Their accuracy then depends on the right-hand side,
            so each solution is checked. Other factors are checked once, when they are made.
    """

    def __init__(self, factors: Factors, counts: SolveCounts, pivoting: bool) -> None:
        self.factors, self._counts, self._pivoting = factors, counts, pivoting

    def update(self, scales: Scales) -> None:
        """Factorise, and refuse a singular matrix. Collective.

        The condition number comes from the power method on A⁻¹|A|, which no scaling changes.
        """
        self._scales = scales
        self._counts.factorizations += 1
        self.factors.factorize()

        fields = scales.fields
        shape, sizes = np.abs(fields.probes[0]), np.ones(fields.count)
        for estimate in range(3):
            rhs = shape * scales.weights(sizes)
            try:
                solution = self.factors.solve(rhs, False)
            except SolveError as error:
                raise SingularError from error
            grown = fields.sizes(solution)
            condition = (grown / sizes).max()
            if not np.isfinite(condition) or (estimate == 2 and condition >= SINGULAR):
                raise SingularError
            if condition < WELL_CONDITIONED:
                break
            sizes = np.maximum(grown / grown.max(), TINY)
            shape = solution / np.maximum(grown, TINY)[fields.labels]
        self._refines = self._pivoting or scales.backward_error(solution, rhs, False)[0] > STABLE

    def solve(self, rhs: Vector, transpose: bool, accuracy: float) -> Vector:
        """A⁻¹b or A⁻ᵀb to rounding, for one b or for one in each row. Collective."""
        solution = self.factors.solve(rhs, transpose)
        if self._refines:
            for x, b in zip(np.atleast_2d(solution), np.atleast_2d(rhs), strict=True):
                self._refine(x, b, transpose)
        return solution

    def _refine(self, solution: Vector, rhs: Vector, transpose: bool) -> None:
        error, residual = self._scales.backward_error(solution, rhs, transpose)
        for _ in range(REFINEMENTS):
            if not STABLE < error < np.inf:
                break
            solution += self.factors.solve(residual, transpose)
            error, residual = self._scales.backward_error(solution, rhs, transpose)
        if error > ACCEPTABLE:
            raise SolveError(f"the linear solver left a backward error of {error:.1e}")


def solves_per_factorization(size: int) -> float:
    """About how many back-substitutions cost as much as factorising a 2D matrix."""
    return float(np.sqrt(size) / 8)


class OldFactors:
    """A direct solver whose factors outlive the matrix that they were made for.

    They precondition the changed matrix, until the extra iterations have cost as much as new
    factors would.
    """

    def __init__(self, solver: DirectSolver) -> None:
        self._solver = solver
        self._scales: Scales | None = None
        self._credit: float | None = None
        """The iterations that the old factors may still take; None if they are up to date."""
        self._solves_blocks = False

    def update(self, scales: Scales) -> None:
        """Follow a change of the matrix. Collective."""
        first, self._scales = self._scales is None, scales
        if first or self._solves_blocks:  # they would soon need new factors anyway
            self._credit = None
            self._solver.update(scales)
        else:
            self._credit = solves_per_factorization(scales.matrix.mat.getSize()[0])

    def solve(self, rhs: Vector, transpose: bool, accuracy: float) -> Vector:
        """As ``DirectSolver.solve``, with a backward error of at most ``accuracy``."""
        assert self._scales is not None
        rows = np.atleast_2d(rhs)
        self._solves_blocks |= len(rows) > 1
        # Old factors take several iterations for each of the rows, and gain nothing from a block.
        if self._credit is not None and self._credit > CORRECTIONS * (len(rows) - 1):
            solutions = []
            for row in rows:
                if (solution := self._iterate(self._scales, row, transpose, accuracy)) is None:
                    break
                solutions.append(solution)
            else:
                return np.reshape(solutions, rhs.shape)

        if self._credit is not None:
            self._solver.update(self._scales)
            self._credit = None
        return self._solver.solve(rhs, transpose, accuracy)

    def _iterate(
        self, scales: Scales, rhs: Vector, transpose: bool, accuracy: float
    ) -> Vector | None:
        """Generalised conjugate residuals on the row-scaled system; None if that is too slow."""
        assert self._credit is not None
        comm, factors = scales.matrix.comm, self._solver.factors
        direction = factors.solve(rhs, transpose)
        sizes = scales.fields.sizes(direction)
        if not sizes.any():
            return direction
        weights = np.maximum(scales.weights(sizes, transpose), TINY)

        solution, residual = np.zeros_like(rhs), rhs / weights
        target = accuracy**2 * total(comm, residual @ residual)
        earlier: list[tuple[Vector, Vector]] = []
        for _ in range(CORRECTIONS):
            image = scales.matrix.times(direction, transpose) / weights
            for old_direction, old_image in earlier:
                overlap = total(comm, old_image @ image)
                direction -= overlap * old_direction
                image -= overlap * old_image
            length = np.sqrt(total(comm, image @ image))
            if not 0 < length < np.inf:
                return None
            direction, image = direction / length, image / length
            earlier.append((direction, image))

            share = total(comm, image @ residual)
            solution += share * direction
            residual -= share * image
            if total(comm, residual @ residual) <= target:
                error, _ = scales.backward_error(solution, rhs, transpose)
                return solution if error <= max(accuracy, STABLE) else None
            direction = factors.solve(residual * weights, transpose)
            self._credit -= 1
        return None
