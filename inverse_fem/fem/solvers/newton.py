"""Newton's method with a line search and load stepping, in any units.

The line search and the test for convergence both weigh each row by the size of its terms, as
``scales`` describes. docs/solvers.md says why this is not PETSc's SNES.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from inverse_fem.core.errors import SolveError
from inverse_fem.core.parallel import anywhere, total
from inverse_fem.core.shortcuts import shortcuts_allowed
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.solvers.direct import SingularError
from inverse_fem.fem.solvers.linear import FULL_ACCURACY, LinearSolver
from inverse_fem.fem.solvers.null_space import BorderedSolver

NEWTON_STEPS = 50
"""A solve for the whole load may take this many steps."""

STEPS_FOR_AN_INCREMENT = 12
"""An increment of the load may take this many steps. Beyond them, a smaller one is quicker."""

FIRST_INCREMENT = 0.25
"""Load stepping starts with this share of the load."""

SMALLEST_INCREMENT = 1e-3
"""Where a smaller share of the load would be needed, the solutions most likely end."""

SMALL_UPDATE = 1e-9
"""An update of this relative size is the last one. The error after it is near rounding."""

NOISY_UPDATE = 1e-5
"""An update up to this relative size is also the last one, if the residual is only rounding.

The updates of an ill-conditioned system never get as small as ``SMALL_UPDATE``.
"""

ROUNDING = 2e-15
"""Rounding leaves a residual of this share of the terms in its row."""

VANISHING = 1e-6
"""The state counts as at least this share of the guess, or a solution of 0 is never reached."""

LOOSEST_TOLERANCE = 1e-2
"""The linear solve for an update that is expected to be the last has this relative tolerance."""

TIGHTEST_TOLERANCE = 1e-6
"""The linear solve for an update that may be large has this relative tolerance."""

HALVINGS = 30
"""The line search tries this many lengths, since a start at 0 K under radiation overshoots far."""

DIFFERENCE_STEP = 1e-6
"""The effect of new boundary values on the residual is measured with this share of their jump."""

PERTURBED_START = 1e-6
"""Where a matrix is singular, the guess is tried again with random changes of this share."""

OVERSTATED = 0.01
"""The matrix is not trusted if it overstates a row's response to a nudge by this share.

The share is of the largest response that the row's terms allow.
"""

RETURNING = 100
"""From a nudged solution, the update is at most this multiple of the nudge or the last update."""


@dataclass(frozen=True)
class Newton:
    """This method solves R(u) = 0, where some entries of u are fixed. All of it is collective.

    Under load stepping it solves R(u) = offset, where the offset is the load still to come.

    Attributes:
        residual: A function that makes u the state and returns R(u), with 0 in the fixed entries.
        solver: The solver for ∂R/∂u. Refreshing its matrix brings that to the state.
        fixed: The owned entries that Dirichlet conditions fix.
    """

    residual: Callable[[Vector], Vector]
    solver: LinearSolver
    fixed: NDArray[np.intp]

    def solve(self, guess: Vector, boundary_values: Vector) -> Vector:
        """Return the solution, from a guess u₀ that need not have the boundary values.

        Where Newton's method fails, the load is applied in increments. That is the homotopy
        R(u) = (1 − λ)R(u₀), in which the boundary values move along with λ from 0 to 1.
        """
        jump = np.zeros_like(guess)
        jump[self.fixed] = boundary_values - guess[self.fixed]
        with np.errstate(all="ignore"):
            try:
                return self._solve_from(guess, jump)
            except SingularError:
                # The matrix may be singular only at this guess, as for a power law at no strain.
                sizes = self.solver.fields.sizes(guess + jump)
                perturbed = guess + self._perturbation(PERTURBED_START * sizes)
                return self._solve_from(perturbed, jump)

    def update(self, state: Vector, residual: Vector, accuracy: float = FULL_ACCURACY) -> Vector:
        """Return what a Newton step subtracts from the state, without refreshing the matrix."""
        update = self.solver.solve(residual, accuracy=accuracy)
        method = self.solver.method
        if isinstance(method, BorderedSolver):
            update += method.excess(state)
        update[..., self.fixed] = 0.0
        return update

    @property
    def _comm(self) -> MPI.Comm:
        return self.solver.matrix.comm

    def _solve_from(self, guess: Vector, jump: Vector) -> Vector:
        """Try the whole load at once, then load stepping, then the guess with the jump added.

        Args:
            guess: The first state.
            jump: What the guess lacks of the boundary values. It is 0 in the free entries.
        """
        has_jump = anywhere(self._comm, jump.any())
        try:
            start = self._predict(guess, jump, 0.0) if has_jump else guess
            return self._iterate(start, 0.0, NEWTON_STEPS)
        except SolveError:
            solution = self._step_the_load(guess, jump)
            if solution is not None:
                return solution
            if has_jump:  # The guess may make sense only with the new boundary values.
                return self._iterate(guess + jump, 0.0, NEWTON_STEPS)
            raise

    def _perturbation(self, sizes: Vector) -> Vector:
        """Return a repeatable random change of the free entries, with a size for each field."""
        fields = self.solver.fields
        change = sizes[fields.labels] * fields.probes[0]
        change[self.fixed] = 0.0
        return np.asarray(change)

    def _step_the_load(self, guess: Vector, jump: Vector) -> Vector | None:
        """Return the solution by load stepping, or None if the increments get too small."""
        first_residual = self.residual(guess)
        state = guess
        reached = 0.0
        increment = FIRST_INCREMENT
        while increment >= SMALLEST_INCREMENT:
            goal = min(reached + increment, 1.0)
            offset = (1 - goal) * first_residual
            try:
                start = self._predict(state, (goal - reached) * jump, offset)
                state = self._iterate(start, offset, STEPS_FOR_AN_INCREMENT)
            except SolveError:
                increment /= 4
                continue
            if goal == 1:
                state[self.fixed] = guess[self.fixed] + jump[self.fixed]
                return state
            reached = goal
            increment *= 1.5
        return None

    def _predict(self, state: Vector, jump: Vector, offset: Vector | float) -> Vector:
        """Take a whole Newton step that carries a jump of the boundary values into the interior."""
        nudged_residual = self.residual(state + DIFFERENCE_STEP * jump)
        residual = self.residual(state)
        self.solver.matrix.refresh()
        effect_of_jump = (nudged_residual - residual) / DIFFERENCE_STEP
        update = self.update(state, residual - offset + effect_of_jump, TIGHTEST_TOLERANCE)
        return state + jump - update

    def _iterate(self, state: Vector, offset: Vector | float, steps: int) -> Vector:
        """Return the solution of R(u) = offset, from a state that has the boundary values."""
        residual = self.residual(state) - offset
        if anywhere(self._comm, not np.isfinite(residual).all()):
            raise SolveError("the residual is not finite for this parameter")

        least_sizes = None
        expected_change = np.inf
        for _ in range(steps):
            if not anywhere(self._comm, residual.any()):
                return state
            # The last matrix is good enough to confirm that the next update is small.
            is_confirming = expected_change <= SMALL_UPDATE and shortcuts_allowed()
            if not is_confirming:
                self.solver.matrix.refresh()
            update = self.update(state, residual, _linear_tolerance(expected_change))

            scales = self.solver.scales
            sizes = scales.fields.sizes(np.maximum(np.abs(state), np.abs(state - update)))
            if least_sizes is None:
                least_sizes = VANISHING * sizes
            sizes = np.maximum(sizes, least_sizes)
            weights = scales.weights(sizes)
            change = scales.relative_size(update, weights)

            if self._is_last_update(change, residual, weights):
                restart = self._restart(state, residual, offset, sizes, change)
                if restart is None:
                    return state - update
                state, residual = restart
                expected_change = np.inf
            elif is_confirming:
                expected_change = change
            else:
                state, residual, ratio = self._line_search(state, residual, update, offset, weights)
                expected_change = max(change * ratio, ROUNDING)
        raise SolveError(f"Newton's method did not converge in {steps} steps")

    def _is_last_update(self, change: float, residual: Vector, weights: Vector) -> bool:
        """Return whether an update of this relative size is small, or is only rounding."""
        if change <= SMALL_UPDATE:
            return True
        return change <= NOISY_UPDATE and self.solver.scales.worst(residual, weights) <= ROUNDING

    def _restart(
        self, state: Vector, residual: Vector, offset: Vector | float, sizes: Vector, change: float
    ) -> tuple[Vector, Vector] | None:
        """Return a nearby state and its residual, or None if a small update has meant a solution.

        The update is also small where the matrix is nearly infinite, as for a power law at no
        strain. The residual then hardly responds to a nudge, and the update from there is large.

        Args:
            state: The state at which the update was small.
            residual: Its residual, less the offset.
            offset: The load that is still to come.
            sizes: The sizes of the state's fields.
            change: The relative size of the update.
        """
        scales = self.solver.scales
        weights = scales.weights(sizes)
        nudge = self._perturbation(SMALL_UPDATE * sizes)
        nudged = state + nudge
        nudged_residual = self.residual(nudged) - offset
        predicted_response = np.abs(scales.matrix @ nudge)
        response = np.abs(nudged_residual - residual)
        is_overstated = predicted_response - response > OVERSTATED * SMALL_UPDATE * weights
        if not anywhere(self._comm, is_overstated.any()):
            return None

        try:
            self.solver.matrix.refresh()
            update = self.update(nudged, nudged_residual, TIGHTEST_TOLERANCE)
        except SolveError:  # The nudge has left the states that the equation allows.
            return None
        scales = self.solver.scales
        distance = scales.relative_size(update, scales.weights(sizes))
        if np.isfinite(distance) and distance > RETURNING * max(SMALL_UPDATE, change):
            return nudged, nudged_residual
        return None

    def _line_search(
        self,
        state: Vector,
        residual: Vector,
        update: Vector,
        offset: Vector | float,
        weights: Vector,
    ) -> tuple[Vector, Vector, float]:
        """Halve the update until the weighted norm of the residual falls.

        Returns:
            The new state, its residual, and the ratio of the new norm to the old one.
        """
        weights = np.where(weights > 0, weights, np.inf)
        method = self.solver.method

        def weighted_norm(values: Vector) -> float:
            if isinstance(method, BorderedSolver):
                values = values - method.null_space.imbalance(values)
            scaled = values / weights
            return float(np.sqrt(total(self._comm, scaled @ scaled)))

        before = weighted_norm(residual)
        for halvings in range(HALVINGS):
            trial = state - update * 0.5**halvings
            trial_residual = self.residual(trial) - offset
            after = weighted_norm(trial_residual)
            if after < before or after <= ROUNDING:
                ratio = after / before if before else 0.0
                return trial, trial_residual, ratio
        raise SolveError(
            "Newton's method stalled; there may be no solution, or it needs a better state_guess"
        )


def _linear_tolerance(expected_change: float) -> float:
    """Return the relative tolerance for an update that is expected to have this relative size.

    The error of the linear solve should be far below ``SMALL_UPDATE``, if the limits allow it.
    """
    wanted = SMALL_UPDATE * LOOSEST_TOLERANCE**2 / expected_change
    return min(max(wanted, TIGHTEST_TOLERANCE), LOOSEST_TOLERANCE)
