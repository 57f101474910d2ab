"""The two algorithms that regularise: Levenberg–Marquardt by Krylov, and the gradient step.

Both read all that they need of earlier steps from the history, so their state is the plain one.
"""

from dataclasses import dataclass
from functools import partial

from inverse_fem.core.errors import require_count, require_range
from inverse_fem.core.method_state import MethodState
from inverse_fem.core.parallel import anywhere
from inverse_fem.core.spaces import Vector
from inverse_fem.methods.algebra.krylov import Solution, golub_kahan, largest_eigenvalue
from inverse_fem.methods.damping import DampingRule
from inverse_fem.methods.protocol.regulariser import Regulariser
from inverse_fem.methods.protocol.situation import Situation
from inverse_fem.methods.protocol.step import Step
from inverse_fem.methods.subspace import Subspace

_BEST_ACCURACY = 1e-12
"""No linear solver is asked for a smaller relative error."""

_TANGENT_ACCURACY = 1e-4
"""Products with J are this much more accurate than the step, since their errors add up."""

_RIESZ_ACCURACY = 0.01
"""Solves with R have this share of the squared tolerance, which the stopping test works with."""

_SQUARED_ROUNDING = 1e-28
"""This share of the objective is lost in rounding."""

_STEP_SIZE_MARGIN = 0.9
"""Landweber's theory needs ω‖J‖² < 1, and the power method estimates ‖J‖ from below."""


@dataclass(frozen=True)
class Krylov:
    """Solve (J*J + αR)s = J*r + αRd with products by J and J* alone.

    Args:
        tolerance: The relative error of s in the norm of J*J + αR. With 0, every step takes
            ``max_iterations``, and equals that many steps of conjugate gradients.
        max_iterations: The most iterations in a step. Each keeps a parameter and a data vector.
        precondition: Whether to use the model's own preconditioner, if it has one.
    """

    tolerance: float = 0.02
    max_iterations: int = 200
    precondition: bool = True

    def __post_init__(self) -> None:
        require_range("the Krylov tolerance", self.tolerance, 0, 1, closed=True)
        require_count("the Krylov max_iterations", self.max_iterations)

    def step(self, rule: DampingRule, at: Situation) -> Step:
        """Grow a subspace until the step for the rule's α is accurate. Collective.

        Args:
            rule: Chooses α anew each time the subspace grows.
            at: Where the step starts.

        Returns:
            The step, with its α and its linearised residual.
        """
        # The bounds are asked while the adjoint is still exact: a rough one could misjudge a sign.
        null_space = _free_null_space(at)
        at.point.linearization.accuracy = max(_TANGENT_ACCURACY * self.tolerance, _BEST_ACCURACY)
        at.metric.accuracy = max(_RIESZ_ACCURACY * self.tolerance**2, _BEST_ACCURACY)
        pull = None if at.anchor is None else at.metric.apply(at.anchor)
        problem = Subspace(at.point, at.metric, null_space, pull)

        solution = golub_kahan(
            problem,
            partial(rule.choose, problem, at.history, at.noise_level),
            partial(self._next_direction, at, problem, pull, bool(null_space)),
            self.max_iterations,
        )
        return Step(
            direction=solution.step,
            damping=solution.damping,
            linear_residual=problem.linear_residual(solution.damping),
            residual_range=rule.residual_range(at.point.norm, at.noise_level),
            krylov_iterations=problem.dimension,
        )

    def _next_direction(
        self,
        at: Situation,
        problem: Subspace,
        pull: Vector | None,
        has_null_space: bool,
        solution: Solution,
    ) -> Vector | None:
        """Return the preconditioned gradient at a solution, or None if that is accurate enough."""
        point = at.point
        pair = point.parameter_space.pair
        damping, step, linear_residual = solution
        has_moved = problem.dimension > 0 or has_null_space
        misfit_descent = point.pull_back(linear_residual) if has_moved else point.descent
        offset = step if at.anchor is None else step - at.anchor
        resistance = at.metric.apply(offset)
        descent = at.restrict(misfit_descent - damping * resistance)
        direction = at.restrict(self._precondition(at, problem, damping, descent))
        if problem.dimension == 0:
            return direction

        # gᵀPg bounds what further iterations can take off the objective.
        remaining = problem.linear_residual(damping) ** 2 + damping * pair(resistance, offset)
        first_descent = point.descent if pull is None else point.descent + damping * pull
        gained = pair(first_descent, step)
        negligible = self.tolerance**2 * min(remaining, gained) + _SQUARED_ROUNDING * remaining
        return None if pair(descent, direction) <= negligible else direction

    def _precondition(
        self, at: Situation, problem: Subspace, damping: float, descent: Vector
    ) -> Vector:
        # Before the first direction, a rule that searches has no α to precondition for.
        if self.precondition and problem.dimension:
            preconditioner = at.point.preconditioner(damping, at.metric)
            if preconditioner is not None:
                return preconditioner(descent)
        return at.metric.solve(descent) / damping


def _free_null_space(at: Situation) -> list[Vector]:
    """Return the null vectors of R that move no entry which a bound holds. Collective."""
    if at.free is None:
        return list(at.metric.null_space)
    comm = at.point.parameter_space.comm
    held = at.free == 0
    return [vector for vector in at.metric.null_space if not anywhere(comm, vector[held].any())]


@dataclass(frozen=True)
class LevenbergMarquardt(Regulariser[MethodState]):
    """Take damped Gauss–Newton steps. ``Method`` makes this of its damping rule and its Krylov."""

    damping: DampingRule
    krylov: Krylov

    def start(self) -> MethodState:
        return MethodState()

    def step(self, at: Situation) -> Step:
        return self.krylov.step(self.damping, at)


@dataclass(frozen=True)
class GradientStep(Regulariser[MethodState]):
    """Take the steps s = ωR⁻¹J*r.

    Args:
        step_size: ω. By default it is 0.9/‖J‖², by the power method.
    """

    step_size: float | None = None

    def __post_init__(self) -> None:
        if self.step_size is not None:
            require_range("step_size", self.step_size)

    def start(self) -> MethodState:
        """Return the state before the first step, which holds nothing."""
        return MethodState()

    def step(self, at: Situation) -> Step:
        """Take one adjoint solve, once ω is known. Collective.

        Args:
            at: Where the step starts.

        Returns:
            The step, with 1/ω as its damping.
        """
        size = self._size(at)
        gradient = at.metric.solve(at.restrict(at.point.descent))
        return Step(size * at.restrict(gradient), 1 / size)

    def _size(self, at: Situation) -> float:
        """Return ω as it was given, as the last line search left it, or as first estimated."""
        if self.step_size is not None:
            return self.step_size
        last = at.history[-1]
        if last.damping is not None:
            return last.step_length / last.damping

        point = at.point
        squared_norm = largest_eigenvalue(
            point.parameter_space, lambda h: point.pull_back(point.apply(h)), at.metric.solve
        )
        return _STEP_SIZE_MARGIN / (squared_norm or 1.0)
