"""Conjugate gradients that learn a preconditioner from one Newton step for the next.

Each iteration gives a pair (s, Hs). The pairs update the prior's covariance by BFGS (Morales and
Nocedal, 2000), so directions that the data informs are found once, and not in every step.
"""

from collections.abc import Callable

from inverse_fem.core.spaces import Operator, Space, Vector

_MOST_PAIRS = 150
_MOST_ITERATIONS = 500

_LOST = 0.1
"""A direction that keeps less than this share of its exact slope consists of rounding errors."""


class LearningSolver:
    """Solves Hs = g for one H after another. Every method is collective."""

    def __init__(self, space: Space, first_guess: Operator) -> None:
        self._space, self._first_guess = space, first_guess
        self._pairs: list[tuple[Vector, Vector, float]] = []

    def reweigh(self, factor: float, precision: Operator) -> None:
        """Follow a change of H from M + R to factor · M + R."""
        if factor == 1:
            return
        images = [factor * image + (1 - factor) * precision(s) for s, image, _ in self._pairs]
        steps = [step for step, _, _ in self._pairs]
        pairs = [(s, y, self._space.pair(y, s)) for s, y in zip(steps, images, strict=True)]
        self._pairs = [each for each in pairs if each[2] > 0]

    def precondition(self, dual: Vector) -> Vector:
        """About H⁻¹d, by the two-loop recursion."""
        pair, shares = self._space.pair, []
        for step, image, curvature in reversed(self._pairs):
            shares.append(pair(dual, step) / curvature)
            dual = dual - shares[-1] * image
        vector = self._first_guess(dual)
        for (step, image, curvature), share in zip(self._pairs, reversed(shares), strict=True):
            vector += (share - pair(image, vector) / curvature) * step
        return vector

    def solve(
        self,
        hessian: Operator,
        rhs: Vector,
        restrict: Operator,
        enough: Callable[[Vector, float], bool],
    ) -> tuple[Vector, int]:
        """The solution, and the iterations. It ends early where the curvature is negative.

        ``enough`` gets the residual, and its squared preconditioned norm as a share of the first.
        """
        pair = self._space.pair
        learnt: list[tuple[Vector, Vector, float]] = []
        solution, residual = 0 * rhs, restrict(rhs)
        direction = restrict(self.precondition(residual))
        first = size = pair(residual, direction)
        while size > 0 and len(learnt) < _MOST_ITERATIONS:
            slope = pair(residual, direction)
            if slope < _LOST * size:
                break
            image = restrict(hessian(direction))
            curvature = pair(image, direction)
            if not curvature > 0:
                solution = solution if learnt else direction
                break
            learnt.append((direction, image, curvature))
            solution = solution + slope / curvature * direction
            residual = residual - slope / curvature * image

            preconditioned = restrict(self.precondition(residual))
            size = pair(residual, preconditioned)
            if enough(residual, size / first):
                break
            direction = preconditioned  # conjugate to all earlier ones, which rounding would spoil
            for step, its_image, its_curvature in learnt:
                direction = direction - pair(its_image, direction) / its_curvature * step
        self._pairs = (self._pairs + learnt)[-_MOST_PAIRS:]
        return solution, len(learnt)
