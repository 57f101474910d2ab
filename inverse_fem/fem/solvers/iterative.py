"""Solving by one of PETSc's preconditioned Krylov methods."""

import numpy as np

from inverse_fem.core.errors import SolveError
from inverse_fem.core.model import SolveCounts
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.solvers.direct import REFINEMENTS, STABLE
from inverse_fem.fem.solvers.ksp import Ksp
from inverse_fem.fem.solvers.scales import Scales

SLACK = 100
"""PETSc tests a mean over the rows, and the worst row may exceed that by this factor."""


class IterativeSolver:
    """This solver checks a KSP's solutions by their backward error, and refines them if need be.

    PETSc's test compares norms of whole vectors, in which a few stiff rows hide all the others.

    Args:
        ksp: The iteration and its preconditioner.
        counts: Where to count the set-ups of the preconditioner, as factorisations.
        keeps_tolerance: Whether the user has set the KSP's tolerance, which then stands.
    """

    def __init__(self, ksp: Ksp, counts: SolveCounts, keeps_tolerance: bool) -> None:
        self._ksp = ksp
        self._counts = counts
        self._keeps_tolerance = keeps_tolerance

    def update(self, scales: Scales) -> None:
        """Set up the preconditioner. Collective."""
        self._scales = scales
        self._counts.factorizations += 1
        self._ksp.factorize()

    def solve(self, rhs: Vector, transpose: bool, accuracy: float) -> Vector:
        """Return A⁻¹b or A⁻ᵀb to a relative accuracy, for one b or one in each row. Collective."""
        if rhs.ndim == 2:
            solutions = [self.solve(row, transpose, accuracy) for row in rhs]
            return np.array(solutions).reshape(rhs.shape)
        if self._keeps_tolerance:
            accuracy = self._ksp.petsc.getTolerances()[0]
        self._ksp.petsc.setTolerances(rtol=accuracy)

        solution = np.zeros_like(rhs)
        residual = rhs
        for _ in range(REFINEMENTS):
            solution += self._ksp.solve(residual, transpose)
            error, residual = self._scales.backward_error(solution, rhs, transpose)
            if error <= max(SLACK * accuracy, STABLE):
                return solution
        raise SolveError(f"the linear solver left a backward error of {error:.1e}")
