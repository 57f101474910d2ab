"""The methods' Krylov iterations. Everything here is collective.

They are written by hand because they work in the inner products of our spaces, on vectors that are
spread over the ranks, and because their callers use the subspace and not just the solution.

| Iteration | It finds | For |
| --- | --- | --- |
| ``golub_kahan`` | A damped step, with α chosen on the way | Levenberg–Marquardt |
| ``LearningSolver`` | A Newton step, by conjugate gradients | MAP of a field |
| ``lowest_curvature`` | The lowest eigenpair, by Lanczos steps | MAP at a saddle |
| ``block_lanczos`` | The subspace of the large eigenvalues | Laplace's posterior of a field |
| ``largest_eigenvalue`` | ‖J‖², by the power method | Landweber's step size |
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from inverse_fem.core.metric import Metric
from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Operator, Space, Vector
from inverse_fem.methods.algebra.basis import Basis
from inverse_fem.methods.subspace import Subspace

_POWER_ITERATIONS = 30
"""The power method takes at most this many iterations."""

_POWER_TOLERANCE = 0.002
"""The power method ends once its estimate grows by less than this share."""

_LANCZOS_STEPS = 8
"""The search for the lowest curvature takes at most this many products with the Hessian."""

_LANCZOS_BREAKDOWN = 1e-3
"""A smaller new part of a Lanczos vector is the error of a Hessian made from differences."""

_MOST_PAIRS = 150
"""Conjugate gradients keep this many of their latest directions for the preconditioner."""

_MOST_ITERATIONS = 500
"""One solve by conjugate gradients takes at most this many iterations."""

_LOST_SLOPE = 0.1
"""A direction that keeps less than this share of its exact slope consists of rounding errors."""


class Solution(NamedTuple):
    """This is the step s for a damping α on a subspace, with its residual r − Js."""

    damping: float
    step: Vector
    linear_residual: Vector


def golub_kahan(
    problem: Subspace,
    choose_damping: Callable[[], float],
    next_direction: Callable[[Solution], Vector | None],
    most_directions: int,
) -> Solution:
    """Grow a subspace, and return the last solution on it.

    Args:
        problem: The linearised problem. It is extended in place.
        choose_damping: Returns α for the subspace as it stands.
        next_direction: Returns the preconditioned gradient at a solution, or None to end there.
        most_directions: The subspace grows to at most this dimension.
    """
    while True:
        damping = choose_damping()
        solution = Solution(damping, *problem.solution(damping))
        if problem.dimension >= most_directions:
            return solution
        direction = next_direction(solution)
        if direction is None or not problem.extend(direction):
            return solution


def largest_eigenvalue(space: Space, hessian: Operator, covariance: Operator) -> float:
    """Estimate the largest λ with Hv = λRv from below, given products with H and with R⁻¹."""
    dual = space.uniform(0)
    estimate = 0.0
    for _ in range(_POWER_ITERATIONS):
        vector = covariance(dual)
        vector = vector / np.sqrt(space.pair(dual, vector))
        dual = hessian(vector)

        previous = estimate
        estimate = space.pair(dual, vector)
        if estimate - previous <= _POWER_TOLERANCE * estimate:
            break
    return estimate


def lowest_curvature(
    space: Space, hessian: Operator, precision: Operator, covariance: Operator, unit: Vector
) -> tuple[float, Vector]:
    """Estimate the lowest λ with Hv = λPv from above, and return it with its v.

    Args:
        space: The space of v.
        hessian: Multiplies by H, which may be indefinite.
        precision: Multiplies by the definite P.
        covariance: Multiplies by P⁻¹.
        unit: The first direction, of norm 1 in P.
    """
    basis = Basis(space, precision)
    products = []
    for _ in range(_LANCZOS_STEPS):
        basis.append(unit)
        products.append(hessian(unit))
        unit, coordinates = basis.orthonormalize(covariance(products[-1]))
        if coordinates[-1] < _LANCZOS_BREAKDOWN:
            break

    projected = total(space.comm, np.array(products) @ basis.rows.T)
    values, vectors = np.linalg.eigh((projected + projected.T) / 2)
    return float(values[0]), vectors[:, 0] @ basis.rows


class Projection(NamedTuple):
    """This is an operator H on a subspace.

    Attributes:
        basis: The subspace's basis V, as rows.
        triangle: A matrix whose lower triangle is that of VHVᵀ.
        is_complete: Whether the search ended by itself, and not at its largest dimension.
    """

    basis: Vector
    triangle: Vector
    is_complete: bool


def block_lanczos(
    precision: Metric, hessian: Operator, probes: Iterator[Vector], cutoff: float, most: int
) -> Projection:
    """Return H on a subspace that holds the v with Hv = λRv and λ above about ``cutoff``.

    A Krylov space holds a repeated eigenvalue only as often as its block is wide. So when it has
    nothing more to give, fresh random vectors go in, until those find nothing either.

    Args:
        precision: R, in which the basis is orthonormal.
        hessian: Multiplies each row of a block by H.
        probes: Yields blocks of random dual vectors in the range of H, as rows.
        cutoff: A block on which all λ are below this is not followed further.
        most: The subspace grows to at most this dimension.
    """
    space = precision.space
    basis = Basis(space, precision.apply)
    triangle = np.zeros((0, 0))
    nothing = np.zeros((0, space.size))
    block = nothing
    probes_found_nothing = False
    while len(basis.rows) < most:
        if not len(block):
            if probes_found_nothing:
                break
            block = next(probes)
            probes_found_nothing = True

        known = len(basis.rows)
        for vector in precision.covariance(block[: most - known]):
            unit, coordinates = basis.orthonormalize(vector)
            if coordinates[-1] > 0:
                basis.append(unit)
        block = nothing
        if len(basis.rows) == known:
            continue

        products = hessian(basis.rows[known:])
        triangle = np.pad(triangle, (0, len(products)))
        triangle[known:] = total(space.comm, products @ basis.rows.T)
        if np.linalg.eigvalsh(triangle[known:, known:])[-1] >= cutoff:
            block = products
            probes_found_nothing = False
    return Projection(basis.rows, triangle, is_complete=not len(block))


class _Pair(NamedTuple):
    """A direction s comes with its image Hs and its curvature sᵀHs."""

    direction: Vector
    image: Vector
    curvature: float


class LearningSolver:
    """Conjugate gradients solve Hs = g for one H after another, and learn a preconditioner.

    Each iteration gives a pair (s, Hs). The pairs update the first guess of H⁻¹ by BFGS (Morales
    and Nocedal, 2000), so directions that the data informs are found once, and not in every step.
    """

    def __init__(self, space: Space, first_guess: Operator) -> None:
        self._space = space
        self._first_guess = first_guess
        self._pairs: list[_Pair] = []

    def reweigh(self, factor: float, precision: Operator) -> None:
        """Follow a change of H from M + R to factor · M + R, where ``precision`` applies R."""
        if factor == 1:
            return
        pairs = []
        for old in self._pairs:
            image = factor * old.image + (1 - factor) * precision(old.direction)
            curvature = self._space.pair(image, old.direction)
            if curvature > 0:
                pairs.append(_Pair(old.direction, image, curvature))
        self._pairs = pairs

    def precondition(self, dual: Vector) -> Vector:
        """Return about H⁻¹d, by the two-loop recursion."""
        pair = self._space.pair
        shares = []
        for direction, image, curvature in reversed(self._pairs):
            shares.append(pair(dual, direction) / curvature)
            dual = dual - shares[-1] * image

        vector = self._first_guess(dual)
        for direction, image, curvature in self._pairs:
            vector += (shares.pop() - pair(image, vector) / curvature) * direction
        return vector

    def solve(
        self,
        hessian: Operator,
        rhs: Vector,
        restrict: Operator,
        is_accurate: Callable[[Vector, float], bool],
    ) -> tuple[Vector, int]:
        """Return the solution and the number of iterations. Negative curvature ends them early.

        Args:
            hessian: Multiplies by H.
            rhs: g.
            restrict: Sets the entries that must not move to zero.
            is_accurate: Gets the residual, and its squared preconditioned norm as a share of the
                first one.
        """
        pair = self._space.pair
        learnt: list[_Pair] = []
        solution = 0 * rhs
        residual = restrict(rhs)
        direction = restrict(self.precondition(residual))
        first_size = pair(residual, direction)
        size = first_size
        while size > 0 and len(learnt) < _MOST_ITERATIONS:
            slope = pair(residual, direction)
            if slope < _LOST_SLOPE * size:
                break
            image = restrict(hessian(direction))
            curvature = pair(image, direction)
            if not curvature > 0:
                solution = solution if learnt else direction
                break
            learnt.append(_Pair(direction, image, curvature))
            solution = solution + slope / curvature * direction
            residual = residual - slope / curvature * image

            preconditioned = restrict(self.precondition(residual))
            size = pair(residual, preconditioned)
            if is_accurate(residual, size / first_size):
                break
            direction = self._conjugated(preconditioned, learnt)
        self._pairs = (self._pairs + learnt)[-_MOST_PAIRS:]
        return solution, len(learnt)

    def _conjugated(self, vector: Vector, earlier: list[_Pair]) -> Vector:
        """Make a vector conjugate to all earlier directions; rounding spoils a short recurrence."""
        for direction, image, curvature in earlier:
            vector = vector - self._space.pair(image, vector) / curvature * direction
        return vector
