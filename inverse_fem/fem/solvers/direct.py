"""Solving with factors, which are checked for singularity and for accuracy."""

import numpy as np

from inverse_fem.core.errors import SolveError
from inverse_fem.core.model import SolveCounts
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.solvers.factors import Factors
from inverse_fem.fem.solvers.scales import TINY, Scales

STABLE = 1e-13
"""A stable factorisation leaves at most this backward error, given rough sizes of the rows."""

ACCEPTABLE = 1e-10
"""A solve has failed if refinement leaves a larger backward error than this."""

REFINEMENTS = 4
"""A refinement gains as many digits as the factors have, so more than these would not help."""

POWER_ITERATIONS = 3
"""The estimate of the condition number takes at most this many solves."""

WELL_CONDITIONED = 1e8
"""An estimate of the condition number below this one is not worth another solve."""

SINGULAR = 1e14
"""From this condition number on, rounding alone changes the solution by a percent or more."""


class SingularError(SolveError):
    """A matrix has no inverse, to working precision."""

    def __init__(self) -> None:
        super().__init__(
            "the matrix is singular; is a boundary condition missing, or a coefficient zero? "
            "If the state is fixed only up to some functions, give them as null_space"
        )


class DirectSolver:
    """This solver back-substitutes, with iterative refinement where the factors need it.

    Args:
        factors: The factors of the matrix, which ``update`` computes.
        counts: Where to count factorisations.
        pivoting: Whether the factors pivot. Their accuracy then depends on the right-hand side,
            so every solution is checked. Other factors are checked once, when they are made.
    """

    def __init__(self, factors: Factors, counts: SolveCounts, pivoting: bool) -> None:
        self.factors = factors
        self._counts = counts
        self._pivoting = pivoting

    def update(self, scales: Scales) -> None:
        """Factorise the matrix, and refuse it if it is singular. Collective."""
        self._scales = scales
        self._counts.factorizations += 1
        self.factors.factorize()

        solution, rhs = self._check_condition()
        if self._pivoting:
            self._refines = True
        else:
            error, _ = scales.backward_error(solution, rhs, transpose=False)
            self._refines = error > STABLE

    def solve(self, rhs: Vector, transpose: bool, accuracy: float) -> Vector:
        """Return A⁻¹b or A⁻ᵀb to rounding, for one b or for one in each row. Collective."""
        solution = self.factors.solve(rhs, transpose)
        if self._refines:
            for x, b in zip(np.atleast_2d(solution), np.atleast_2d(rhs), strict=True):
                self._refine(x, b, transpose)
        return solution

    def _check_condition(self) -> tuple[Vector, Vector]:
        """Estimate the condition number by the power method on A⁻¹|A|, which no scaling changes.

        Returns:
            The last solution that this took, and its right-hand side.

        Raises:
            SingularError: If the condition number is too large.
        """
        fields = self._scales.fields
        # The iterate is kept as a size for each field, and a shape of size 1 within each field.
        sizes = np.ones(fields.count)
        shape = np.abs(fields.probes[0])
        for _ in range(POWER_ITERATIONS):
            rhs = shape * self._scales.weights(sizes)
            try:
                solution = self.factors.solve(rhs, transpose=False)
            except SolveError as error:
                raise SingularError from error
            new_sizes = fields.sizes(solution)
            condition = (new_sizes / sizes).max()
            if not np.isfinite(condition):
                raise SingularError
            if condition < WELL_CONDITIONED:
                break
            sizes = np.maximum(new_sizes / new_sizes.max(), TINY)
            shape = solution / np.maximum(new_sizes, TINY)[fields.labels]
        if condition >= SINGULAR:
            raise SingularError
        return solution, rhs

    def _refine(self, solution: Vector, rhs: Vector, transpose: bool) -> None:
        """Improve one solution in place, until its backward error is that of rounding."""
        error, residual = self._scales.backward_error(solution, rhs, transpose)
        for _ in range(REFINEMENTS):
            if error <= STABLE or not np.isfinite(error):
                break
            solution += self.factors.solve(residual, transpose)
            error, residual = self._scales.backward_error(solution, rhs, transpose)
        if error > ACCEPTABLE:
            raise SolveError(f"the linear solver left a backward error of {error:.1e}")
