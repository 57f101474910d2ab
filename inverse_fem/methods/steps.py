"""What a step is, and the two that regularise: damped Gauss–Newton by Krylov, and the gradient."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from inverse_fem.core.errors import require_count, require_range
from inverse_fem.core.estimates import Estimates
from inverse_fem.core.metric import Metric
from inverse_fem.core.parallel import anywhere
from inverse_fem.core.result import History, Memory
from inverse_fem.core.spaces import Vector
from inverse_fem.methods.constraints import Constraints
from inverse_fem.methods.damping import DampingRule
from inverse_fem.methods.stopping import Verdict
from inverse_fem.methods.subspace import Subspace
from inverse_fem.noise import Point

_SHORTEST_STEP = 1e-4
"""A direction along which not even this share of the step helps is given up."""

_BEST_ACCURACY = 1e-12
"""No linear solver is asked for a smaller relative error."""

_TANGENT_ACCURACY = 1e-4
"""Products with J are this much more accurate than the step, since their errors add up."""

_RIESZ_ACCURACY = 0.01
"""Solves with R have this share of the squared tolerance, which the stopping test works with."""

_SQUARED_ROUNDING = 1e-28
"""A share of the objective that is lost in rounding."""

_STEP_SIZE_MARGIN = 0.9
"""Landweber's theory needs ω‖J‖² < 1, and the power method estimates ‖J‖ from below."""

_POWER_ITERATIONS = 30
_POWER_TOLERANCE = 0.002


@dataclass(frozen=True)
class Situation:
    """What a step starts from.

    Attributes:
        noise_level: δ, or 0 if it is unknown.
        anchor: d = x₀ − x if the penalty acts on the whole of x − x₀, else None.
        memory: What earlier steps left for this one; see ``Step.memory``.
        workspace: Lasts for the run, and is not saved: for what only makes later steps cheaper.
    """

    point: Point
    metric: Metric
    history: History
    noise_level: float
    constraints: Constraints
    anchor: Vector | None = None
    memory: Memory = field(default_factory=dict)
    workspace: dict[str, Any] = field(default_factory=dict)
    _derived: dict[Any, Any] = field(default_factory=dict, init=False)

    @cached_property
    def free(self) -> Vector | None:
        """0 for entries that a bound holds, else 1; None if none is held. Collective."""
        return self.constraints.free(self.point)

    def restrict(self, vector: Vector) -> Vector:
        """The vector without the entries that bounds hold."""
        return vector if self.free is None else self.free * vector

    def derived[T](self, build: Callable[["Situation"], T]) -> T:
        """``build(self)``, made once: the stopping test and the step often need the same."""
        if build not in self._derived:
            self._derived[build] = build(self)
        built: T = self._derived[build]
        return built


class Objective(NamedTuple):
    """Twice the objective before and after a move, and the fall that its slope promises."""

    before: float
    after: float
    promised: float


@dataclass(frozen=True)
class Step:
    """A direction s, and the facts about it that go into the history."""

    direction: Vector
    damping: float
    linear_residual: float | None = None
    residual_range: tuple[float, float] | None = None
    krylov_iterations: int = 0

    def move(self, length: float) -> Vector | None:
        """The change of x for a share t of the step: here ts. None if it is not worth a trial."""
        return length * self.direction if length >= _SHORTEST_STEP else None

    def corrected(self, trial: Point) -> Point:
        """The trial point, or a better one that its residual shows the way to. Collective."""
        return trial

    def objective(self, at: Situation, trial: Point) -> Objective:
        """Here of ‖r‖², plus α‖x − x₀‖²_R if the penalty is anchored. Collective."""
        pair = at.point.parameter_space.pair
        move = trial.x - at.point.x
        before = at.point.norm**2
        after = trial.norm**2
        promised = 2 * pair(at.point.descent, move)
        if at.anchor is not None:
            pull = self.damping * at.metric.apply(at.anchor)
            penalty = pair(pull, at.anchor)
            relief = 2 * pair(pull, move)
            before += penalty
            after += penalty - relief + self.damping * pair(at.metric.apply(move), move)
            promised += relief
        return Objective(before, after, promised)

    def memory(self, length: float, trial: Point) -> Memory:
        """What the next step should know, once this share has led to the trial point."""
        return {}


class StepRule(ABC):
    """Makes steps by itself, where a damping rule leaves that to ``Krylov``."""

    @abstractmethod
    def step(self, at: Situation) -> Step:
        """The next step. Collective."""


@dataclass(frozen=True)
class Findings:
    """What a method can tell of the point where it ended.

    Attributes:
        estimates: The entries with their errors, if they are few.
        noise: The deviation of a weighted reading, as stated or as estimated.
        remarks: One sentence each.
        freedom: The degrees of freedom of ``noise``; infinite if it was stated.
    """

    estimates: Estimates | None = None
    noise: float | None = None
    remarks: tuple[str, ...] = ()
    freedom: float = np.inf


class Minimiser(StepRule):
    """A rule that goes to the minimum of a fixed objective, and can tell when it is there.

    Attributes:
        likelihood: Whether the misfit must be the plain sum of squares; see ``Misfit``.
    """

    likelihood: ClassVar[bool] = False

    @abstractmethod
    def verdict(self, at: Situation, stalled: bool) -> Verdict | None:
        """Whether this point is the minimum, judged without the history. Collective.

        ``stalled`` says that no step lowers the objective. Rounding then excuses a small gradient.
        """

    @abstractmethod
    def revised_noise(self, at: Situation) -> list[float] | None:
        """The deviation of each kind's weighted readings, where the noise is not stated.

        None if the present weights should stay. Collective.
        """

    @abstractmethod
    def findings(self, at: Situation) -> Findings:
        """What to report of this point. Collective."""


@dataclass(frozen=True)
class Krylov:
    """Solves (J*J + αR)s = J*r + αRd with products by J and J* alone.

    Attributes:
        tolerance: The relative error of s in the norm of J*J + αR. With 0, every step takes
            ``max_iterations``, and equals that many steps of conjugate gradients.
        max_iterations: Each keeps one parameter vector and one data vector.
        precondition: Whether to use the model's own preconditioner, if it has one.
    """

    tolerance: float = 0.02
    max_iterations: int = 200
    precondition: bool = True

    def __post_init__(self) -> None:
        require_range("the Krylov tolerance", self.tolerance, 0, 1, closed=True)
        require_count("the Krylov max_iterations", self.max_iterations)

    def step(self, rule: DampingRule, at: Situation) -> Step:
        """Grow the subspace until the step for the rule's α is accurate. Collective."""
        point, metric, space = at.point, at.metric, at.point.parameter_space
        _ = at.free  # while the adjoint is still exact: a rough one could misjudge a sign
        null_space = [
            n for n in metric.null_space if not anywhere(space.comm, (at.restrict(n) != n).any())
        ]
        point.linearization.accuracy = max(_TANGENT_ACCURACY * self.tolerance, _BEST_ACCURACY)
        metric.accuracy = max(_RIESZ_ACCURACY * self.tolerance**2, _BEST_ACCURACY)
        pull = None if at.anchor is None else metric.apply(at.anchor)

        problem = Subspace(point, metric, null_space, pull)
        damping = rule.choose(problem, at.history, at.noise_level)
        step, linear_residual = problem.solution(damping)
        while problem.dimension < self.max_iterations:
            moved = problem.dimension or null_space
            descent = point.pull_back(linear_residual) if moved else point.descent
            offset = step if at.anchor is None else step - at.anchor
            resistance = metric.apply(offset)
            descent = at.restrict(descent - damping * resistance)
            direction = at.restrict(self._precondition(at, problem, damping, descent))

            if problem.dimension:
                # gᵀPg bounds what further iterations can take off the objective.
                remaining = problem.linear_residual(damping) ** 2
                remaining += damping * space.pair(resistance, offset)
                gained = space.pair(point.descent + (0 if pull is None else damping * pull), step)
                enough = self.tolerance**2 * min(remaining, gained) + _SQUARED_ROUNDING * remaining
                if space.pair(descent, direction) <= enough:
                    break

            if not problem.extend(direction):
                break
            damping = rule.choose(problem, at.history, at.noise_level)
            step, linear_residual = problem.solution(damping)

        wanted = rule.residual_range(point.norm, at.noise_level)
        return Step(step, damping, problem.linear_residual(damping), wanted, problem.dimension)

    def _precondition(
        self, at: Situation, problem: Subspace, damping: float, descent: Vector
    ) -> Vector:
        # Before the first direction, a rule that searches has no α to precondition for.
        if self.precondition and problem.dimension:
            own = at.point.preconditioner(damping, at.metric)
            if own is not None:
                return own(descent)
        return at.metric.solve(descent) / damping


@dataclass(frozen=True)
class GradientStep(StepRule):
    """s = ωR⁻¹J*r. Without ``step_size`` (ω), it is 0.9/‖J‖² by the power method."""

    step_size: float | None = None

    def __post_init__(self) -> None:
        if self.step_size is not None:
            require_range("step_size", self.step_size)

    def step(self, at: Situation) -> Step:
        """One adjoint solve, once ω is known. Collective."""
        last = at.history[-1]
        if self.step_size is not None:
            size = self.step_size
        elif last.damping is not None:
            size = last.step_length / last.damping
        else:
            size = _STEP_SIZE_MARGIN / _squared_norm(at.point, at.metric)

        gradient = at.metric.solve(at.restrict(at.point.descent))
        return Step(size * at.restrict(gradient), 1 / size)


def _squared_norm(point: Point, metric: Metric) -> float:
    """‖J‖² in the norm of R, by the power method."""
    space = point.parameter_space
    dual = space.uniform(0)
    estimate = 0.0
    for _ in range(_POWER_ITERATIONS):
        vector = metric.solve(dual)
        vector = vector / np.sqrt(space.pair(dual, vector))
        dual = point.pull_back(point.apply(vector))

        previous = estimate
        estimate = space.pair(dual, vector)
        if estimate - previous <= _POWER_TOLERANCE * estimate:
            break
    return estimate or 1.0
