"""Solving with factors, which are checked for singularity and for accuracy."""

import numpy as np

from inverse_fem.core.errors import SolveError
from inverse_fem.core.model import SolveCounts
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.solvers.factors import Factors
from inverse_fem.fem.solvers.scales import TINY, Scales

STABLE = 1e-13
"""A stable factorisation leaves at most this backward error, given rough sizes of the rows."""

TRUSTED = 1e-12
"""Factors need no refinement if they leave no more than this for the worst kind of solution."""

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
            so every solution is checked. Other factors are checked when they are made, and every
            solution is checked only if they were inexact then.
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

        self._check_condition()
        self._refines = self._pivoting or self._error_of_factors() > TRUSTED

    def solve(self, rhs: Vector, transpose: bool, accuracy: float) -> Vector:
        """Return A⁻¹b or A⁻ᵀb to rounding, for one b or for one in each row. Collective."""
        solution = self.factors.solve(rhs, transpose)
        if self._refines:
            self._refine(np.atleast_2d(solution), np.atleast_2d(rhs), transpose)
        return solution

    def _error_of_factors(self) -> float:
        """Return the backward error for a solution that is of one size throughout each field.

        An indefinite matrix may have a small pivot anywhere. It spoils a solution in proportion
        to the entries there, so a solution that is small there would hide it.
        """
        rhs = self._scales.matrix @ self._scales.fields.probes[1]
        solution = self.factors.solve(rhs, transpose=False)
        return self._scales.backward_error(solution, rhs, transpose=False)[0]

    def _check_condition(self) -> None:
        """Estimate the condition number by the power method on A⁻¹|A|, which no scaling changes.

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

    def _refine(self, solutions: Vector, loads: Vector, transpose: bool) -> None:
        """Improve rows of solutions in place, until their backward errors are those of rounding."""
        pending = np.arange(len(loads))
        for refinements in range(REFINEMENTS + 1):
            checks = [
                self._scales.backward_error(solutions[row], loads[row], transpose)
                for row in pending
            ]
            errors = np.array([error for error, _ in checks])
            is_inexact = errors > STABLE
            if not is_inexact.any():
                return
            if refinements == REFINEMENTS or not np.isfinite(errors).all():
                break
            pending = pending[is_inexact]
            residuals = np.array([residual for _, residual in checks])[is_inexact]
            solutions[pending] += self.factors.solve(residuals, transpose)
        if errors.max() > ACCEPTABLE:
            raise SolveError(f"the linear solver left a backward error of {errors.max():.1e}")
