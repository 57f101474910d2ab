"""Newton's method with a line search and load stepping, in any units.

The line search and the test for convergence both weigh each row by the size of its terms
(``scales``). docs/solvers.md says why this is not PETSc's SNES.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.errors import SolveError
from inverse_fem.core.parallel import anywhere, total
from inverse_fem.core.shortcuts import shortcuts_allowed
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.solvers.direct import SingularError
from inverse_fem.fem.solvers.linear import LinearSolver
from inverse_fem.fem.solvers.null_space import BorderedSolver

NEWTON_STEPS = 50
STEPS_FOR_A_PART = 12
"""For a part of the load. If that takes more, a smaller part is quicker."""

SMALL_UPDATE = 1e-9
"""An update of this relative size is the last one. The error after it is near rounding."""

NOISY_UPDATE = 1e-5
ROUNDING = 2e-15
"""An ill-conditioned system's updates never get small. One up to ``NOISY_UPDATE`` is the last,
if the residual is as small as rounding in its rows allows."""

VANISHING = 1e-6
"""The state counts as at least this share of the guess, or a solution of 0 is never reached."""

ROUGH, ACCURATE = 1e-2, 1e-6
"""The range of tolerances for the linear solves."""

HALVINGS = 30
"""A start at 0 K under radiation overshoots by many orders of magnitude."""

SMALLEST_PART = 1e-3
"""Of the load. Where a smaller one would be needed, the solutions most likely end."""

DIFFERENCE_STEP = 1e-6
"""The share of a change of boundary values by which their effect on the residual is measured."""

ROUGH_START = 1e-6
"""Where a matrix is singular, the guess is tried again with random changes of this share."""

OVERSTATED = 0.01
"""The matrix is not trusted if it overstates a row's response to a nudge by this share of the
response that the row's terms allow."""

RETURNING = 100
"""From a nudged solution, the update is at most this multiple of the nudge or of the noise."""


@dataclass(frozen=True)
class Newton:
    """Solves R(u) = 0, where some entries of u are fixed. Every method is collective.

    Attributes:
        residual: Makes u the state, and gives R there, with 0 in the fixed entries.
        solver: For ∂R/∂u, whose matrix ``refresh`` brings to that state.
    """

    residual: Callable[[Vector], Vector]
    solver: LinearSolver
    fixed: NDArray[np.intp]

    def solve(self, guess: Vector, boundary_values: Vector) -> Vector:
        """The solution, from a guess u₀ that need not have the boundary values.

        Where Newton's method fails, the load is applied in parts. That is the homotopy
        R(u) = (1 − λ)R(u₀), in which the boundary values move along with λ from 0 to 1.
        """
        jump = np.zeros_like(guess)
        jump[self.fixed] = boundary_values - guess[self.fixed]
        with np.errstate(all="ignore"):
            try:
                return self._solve_from(guess, jump)
            except SingularError:  # perhaps only at this guess, as a power law is at no strain
                sizes = self.solver.fields.sizes(guess + jump)
                return self._solve_from(guess + self._roughness(ROUGH_START * sizes), jump)

    def _solve_from(self, guess: Vector, jump: Vector) -> Vector:
        moves = anywhere(self.solver.matrix.comm, jump.any())
        try:
            start = self._predict(guess, jump, 0.0) if moves else guess
            return self._iterate(start, 0.0, NEWTON_STEPS)
        except SolveError as error:
            solution = self._step_the_load(guess, jump)
            if solution is None and moves:  # the guess may make sense only with the jump
                return self._iterate(guess + jump, 0.0, NEWTON_STEPS)
            if solution is None:
                raise error
            return solution

    def _roughness(self, sizes: Vector) -> Vector:
        """Return a fixed random change of the free entries, with a size for each field."""
        fields = self.solver.fields
        change = sizes[fields.labels] * fields.probes[0]
        change[self.fixed] = 0.0
        return np.asarray(change)

    def _step_the_load(self, guess: Vector, jump: Vector) -> Vector | None:
        unloaded = self.residual(guess)
        state, reached, part = guess, 0.0, 0.25
        while part >= SMALLEST_PART:
            goal = min(reached + part, 1.0)
            offset = (1 - goal) * unloaded
            try:
                start = self._predict(state, (goal - reached) * jump, offset)
                state = self._iterate(start, offset, STEPS_FOR_A_PART)
            except SolveError:
                part /= 4
                continue
            if goal == 1:
                state[self.fixed] = (guess + jump)[self.fixed]
                return state
            reached, part = goal, 1.5 * part
        return None

    def _predict(self, state: Vector, jump: Vector, offset: Vector | float) -> Vector:
        """A whole Newton step that carries a jump of the boundary values into the interior."""
        nudged = self.residual(state + DIFFERENCE_STEP * jump)
        residual = self.residual(state)
        self.solver.matrix.refresh()
        rhs = residual - offset + (nudged - residual) / DIFFERENCE_STEP
        return state + jump - self.update(state, rhs, ACCURATE)

    def update(self, state: Vector, residual: Vector, accuracy: float = 1e-12) -> Vector:
        """What Newton's method takes off the state, with the matrix as it is."""
        update = self.solver.solve(residual, accuracy=accuracy)
        if isinstance(method := self.solver.method, BorderedSolver):
            update += method.excess(state)
        update[..., self.fixed] = 0.0
        return update

    def _iterate(self, state: Vector, offset: Vector | float, steps: int) -> Vector:
        residual = self.residual(state) - offset
        if anywhere(self.solver.matrix.comm, not np.isfinite(residual).all()):
            raise SolveError("the residual is not finite for this parameter")

        floor, expected = None, np.inf
        for _ in range(steps):
            if not anywhere(self.solver.matrix.comm, residual.any()):
                return state
            # The last matrix is good enough to confirm that the next update is small.
            confirming = expected <= SMALL_UPDATE and shortcuts_allowed()
            if not confirming:
                self.solver.matrix.refresh()
            accuracy = min(max(SMALL_UPDATE * ROUGH**2 / expected, ACCURATE), ROUGH)
            update = self.update(state, residual, accuracy)

            scales = self.solver.scales
            sizes = scales.fields.sizes(np.maximum(np.abs(state), np.abs(state - update)))
            floor = VANISHING * sizes if floor is None else floor
            sizes = np.maximum(sizes, floor)
            weights = scales.weights(sizes)
            change = scales.relative_size(update, weights)
            is_noise = change <= NOISY_UPDATE and scales.worst(residual, weights) <= ROUNDING
            if change <= SMALL_UPDATE or is_noise:
                restart = self._restart(state, residual, offset, sizes, change)
                if restart is None:
                    return state - update
                state, residual = restart
                expected = np.inf
                continue
            if confirming:
                expected = change
                continue

            state, residual, contraction = self._descend(state, residual, update, offset, weights)
            expected = max(change * contraction, ROUNDING)
        raise SolveError(f"Newton's method did not converge in {steps} steps")

    def _restart(
        self, state: Vector, residual: Vector, offset: Vector | float, sizes: Vector, change: float
    ) -> tuple[Vector, Vector] | None:
        """Return a nearby state and its residual, if a small update has not meant a solution.

        The update is also small where the matrix is nearly infinite, as for a power law at no
        strain. The residual then hardly responds to a nudge, and the update from there is large.

        Args:
            sizes: Those of the state's fields.
            change: The relative size of that update.
        """
        scales = self.solver.scales
        weights = scales.weights(sizes)
        nudge = self._roughness(SMALL_UPDATE * sizes)
        nudged = state + nudge
        nudged_residual = self.residual(nudged) - offset
        overstated = np.abs(scales.matrix @ nudge) - np.abs(nudged_residual - residual)
        if not anywhere(
            scales.matrix.comm, (overstated > OVERSTATED * SMALL_UPDATE * weights).any()
        ):
            return None

        try:
            self.solver.matrix.refresh()
            update = self.update(nudged, nudged_residual, ACCURATE)
        except SolveError:  # the nudge has left the states that the equation allows
            return None
        scales = self.solver.scales
        distance = scales.relative_size(update, scales.weights(sizes))
        is_far = RETURNING * max(SMALL_UPDATE, change) < distance < np.inf
        return (nudged, nudged_residual) if is_far else None

    def _descend(
        self,
        state: Vector,
        residual: Vector,
        update: Vector,
        offset: Vector | float,
        weights: Vector,
    ) -> tuple[Vector, Vector, float]:
        """Halve the update until the residual falls: the new state, its residual, and the fall."""
        weights = np.where(weights > 0, weights, np.inf)
        method = self.solver.method

        def merit(values: Vector) -> float:
            if isinstance(method, BorderedSolver):
                values = values - method.null_space.imbalance(values)
            scaled = values / weights
            return float(np.sqrt(total(self.solver.matrix.comm, scaled @ scaled)))

        before = merit(residual)
        for halvings in range(HALVINGS):
            trial = state - update * 0.5**halvings
            residual = self.residual(trial) - offset
            after = merit(residual)
            if after < before or after <= ROUNDING:
                return trial, residual, after / before if before else 0.0
        raise SolveError(
            "Newton's method stalled; there may be no solution, or it needs a better state_guess"
        )
