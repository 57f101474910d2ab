"""Inexact Newton steps on the posterior's potential U, with a line search.

The first steps take the noise to be larger than it is, so that the prior settles what the data
cannot see before the data bends the valley. Steps use the Gauss–Newton Hessian, and the whole one
where that forecasts badly near the minimum. Each is solved only as far as it is of use.
Numbers get the exact Gauss–Newton step. The test for the minimum is ‖∇U‖ in the prior's
covariance, which bounds the distance from it in posterior standard deviations.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from inverse_fem.core.errors import require_range
from inverse_fem.core.parallel import anywhere, largest
from inverse_fem.core.spaces import Operator, Vector
from inverse_fem.core.status import Status
from inverse_fem.methods.algebra.dense import solve_in_box
from inverse_fem.methods.constraints import LEAST_SHARE
from inverse_fem.methods.most_probable.bounded import bounded_step
from inverse_fem.methods.most_probable.density import Density
from inverse_fem.methods.most_probable.errors import findings_of
from inverse_fem.methods.most_probable.local import SAME_NOISE, LocalDensity
from inverse_fem.methods.most_probable.state import NewtonState
from inverse_fem.methods.protocol.algorithm import Findings
from inverse_fem.methods.protocol.minimiser import Minimiser
from inverse_fem.methods.protocol.situation import Situation
from inverse_fem.methods.protocol.step import Objective, Step
from inverse_fem.methods.reach import Reach
from inverse_fem.methods.stopping import Verdict
from inverse_fem.noise import Point
from inverse_fem.noise.scatter import scatter_under_prior

_EXACT = 1e-7
"""This share of ``tolerance`` is asked for where it costs little: few numbers, or linearity."""

_QUADRATIC = 1e-7
"""A step that gains what was foreseen, to this share, shows that the model is linear."""

_TELLING_GAIN = 0.3
"""Only a step that takes this share off U can show linearity, since any short step looks linear."""

_MARGIN = 0.01
"""A solve with H finds too small a distance, so it must find this share of the tolerance."""

_ROUNDING = 1e-13
"""A gain below this share of U cannot be told from rounding."""

_FORCING = 0.03
"""A step at the true noise is solved to this relative error."""

_ROUGH_FORCING = 0.07
"""A step on the way to the true noise is solved to this relative error."""

_FIRST_TEMPER = 0.1
"""σ² starts at this share of the mean squared residual."""

_COOLING = 5.0
"""σ² falls by this factor in each step, down to its true value."""

_NEAR_THE_MINIMUM = 1e-4
"""A step that takes less than this share off U is near the minimum."""

_MISSED_FORECAST = 0.3
"""Near the minimum, a step that misses its forecast by this share shows that curvature matters."""


@dataclass(frozen=True)
class InexactNewton(Minimiser[NewtonState]):
    """Minimise U = ½‖r‖² + ½‖x − μ‖²_R.

    Attributes:
        tolerance: The run stops once the minimum is nearer than this many posterior standard
            deviations, all directions together. A linear model, or a few numbers, go on to
            rounding.
        newton: Whether to use the model's second derivatives near the minimum, if it has them.
    """

    tolerance: float = 0.1
    newton: bool = True
    likelihood: ClassVar[bool] = True

    def __post_init__(self) -> None:
        require_range("tolerance", self.tolerance)

    def start(self) -> NewtonState:
        return NewtonState()

    def step(self, at: Situation[NewtonState]) -> Step:
        local = at.once_per_point(LocalDensity)
        way_down = self._way_off_a_saddle(local)
        if way_down is not None:
            return _StepOffASaddle(way_down, damping=1.0, local=local)
        if local.is_dense:
            return _DenseStep(local.past_the_bounds(local.dense_step), damping=1.0, local=local)
        return self._step_by_conjugate_gradients(LocalDensity(at, _temper(at, local)))

    def judge_minimum(self, at: Situation[NewtonState], stalled: bool) -> Verdict | None:
        local = at.once_per_point(LocalDensity)
        if at.iteration == 0 and not stalled and local.distance > 0:
            return None  # only a step shows whether the model is linear
        if self._way_off_a_saddle(local) is not None:
            return None

        is_near = local.distance <= (self.tolerance if stalled else self._goal(local))
        if stalled and not is_near and not local.is_dense:
            # Rounding leaves a gradient in stiff directions, so measure the step in its place.
            step = local.solved(local.descent, local.restrict, self._negligible)
            is_near = local.space.pair(local.descent, step) <= self._negligible**2
        return Verdict.of(Status.MOST_PROBABLE) if is_near else None

    def find_errors(self, at: Situation[NewtonState]) -> Findings:
        return findings_of(at.once_per_point(LocalDensity))

    def report(self, at: Situation[NewtonState]) -> Findings:
        return replace(super().report(at), prior=at.metric)

    def revised_noise(self, at: Situation[NewtonState]) -> list[float] | None:
        """Estimate the noise of each kind of data anew; return None once it has settled."""
        local = at.once_per_point(LocalDensity)
        if local.workspace.noise_revised_at == at.iteration and not local.is_dense:
            return None  # a field's γ takes solves, so once in each step is enough
        local.workspace.noise_revised_at = at.iteration

        is_first = at.state.noise is None
        found = scatter_under_prior(at.point, 0.0 if is_first else local.determined)
        has_settled = not is_first and np.all(np.abs(found / local.noise - 1) <= SAME_NOISE)
        return None if has_settled else list(found)

    def _step_by_conjugate_gradients(self, local: LocalDensity) -> Step:
        """Return a Newton step of many entries, solved only as far as it is of use."""
        local.workspace.follow_noise(local.noise**2)
        goal = self._goal(local) / 2
        forcing = _forcing(local)
        wants_curvature = self.newton and local.at.state.needs_curvature
        hessian = (local.whole_hessian() if wants_curvature else None) or local.gauss_newton
        iterations = []

        def is_accurate(residual: Vector, share: float) -> bool:
            return share <= max(forcing**2, _ROUNDING**2) or local.prior_norm(residual) <= goal

        def solve(rhs: Vector, restrict: Operator) -> Vector:
            solution, count = local.workspace.solver.solve(hessian, rhs, restrict, is_accurate)
            iterations.append(count)
            if local.space.pair(rhs, solution) <= self._negligible**2 and not local.is_linear:
                # Under a vague prior, a small share of the residual may hold most of the step.
                return local.solved(rhs, restrict, goal)
            return solution

        free = local.restrict(np.ones(local.space.size))
        step = bounded_step(local.space, hessian, local.descent, free, local.room, solve)
        step = local.past_the_bounds(step)
        return _NewtonStep(step, damping=1.0, krylov_iterations=sum(iterations), local=local)

    def _way_off_a_saddle(self, local: LocalDensity) -> Vector | None:
        """Return the step off a saddle. One search serves all the last steps to a minimum."""
        workspace = local.workspace
        if local.distance > self.tolerance:
            workspace.is_no_saddle = False
            return None
        if not workspace.is_no_saddle:
            workspace.is_no_saddle = local.way_down is None
        return None if workspace.is_no_saddle else local.way_down

    @property
    def _negligible(self) -> float:
        return _MARGIN * self.tolerance

    def _goal(self, local: LocalDensity) -> float:
        """Return how near the minimum a run should come, in posterior standard deviations."""
        return self.tolerance * (_EXACT if local.is_dense or local.is_linear else 1.0)


def _forcing(local: LocalDensity) -> float:
    """Return the relative error to which a step is solved."""
    if local.is_linear:
        return 0.0
    return _FORCING if local.temper == 1 else _ROUGH_FORCING


def _temper(at: Situation[NewtonState], local: LocalDensity) -> float:
    """Return the factor on σ² for this step. It falls to 1, and waits after a shortened step."""
    if local.is_linear:
        return 1.0
    if at.state.temper is None:
        squared_misfit = (at.point.norm / local.noise) ** 2
        return max(_FIRST_TEMPER * squared_misfit / at.point.misfit.count, 1.0)
    cooling = _COOLING if at.history[-1].step_length == 1 else 1.0
    return max(at.state.temper / cooling, 1.0)


@dataclass(frozen=True, kw_only=True)
class _NewtonStep(Step):
    """The direction of this step is a change of z. No logarithm changes by more than log 10."""

    local: LocalDensity

    def move(self, length: float) -> Vector | None:
        local = self.local
        comm = local.space.comm
        promised = length * local.space.pair(local.descent, self.direction)
        # A whole step is worth a trial even without gain, if it confirms linearity or cools.
        must_gain = length < 1 or not (local.is_linear or local.temper > 1)
        if must_gain and promised <= _ROUNDING * local.potential:
            return None

        logarithms = local.prior.logarithmic | local.space.holds_logarithms()
        longest = float(largest(comm, np.abs(self.direction[logarithms]).max(initial=0)))
        share = length / max(-longest / np.log(LEAST_SHARE), 1.0)
        moved = local.z + share * self.direction
        if local.temper == 1 and not anywhere(comm, np.any(moved != local.z)):
            return None
        return local.prior.parameter(moved) - local.point.x

    def objective(self, at: Situation, trial: Point) -> Objective:
        local = self.local
        after = Density(local.prior, trial, local.noise)
        promised = local.space.pair(local.descent, after.z - local.z)
        return Objective(2 * local.potential, 2 * after.potential, 2 * promised)

    def state_after(self, at: Situation[NewtonState], length: float, trial: Point) -> NewtonState:
        before, after, promised = self.objective(at, trial)
        gain = before - after
        forecast = promised / 2  # a quadratic gains half of what its slope promises
        miss = abs(gain - forecast)

        is_telling = at.state.is_linear or gain > _TELLING_GAIN * before
        is_near = gain < _NEAR_THE_MINIMUM * before and self.local.temper == 1
        has_missed = length < 1 or miss > _MISSED_FORECAST * forecast
        return replace(
            at.state,
            is_linear=bool(miss <= _QUADRATIC * promised and is_telling),
            temper=self.local.temper,
            needs_curvature=bool(is_near and (has_missed or at.state.needs_curvature)),
        )


@dataclass(frozen=True, kw_only=True)
class _DenseStep(_NewtonStep):
    """This step of a few numbers takes none beyond its reach, where a vague prior would let it."""

    def corrected(self, trial: Point) -> Point:
        local = self.local
        gather = local.numbers.gather
        step = gather(local.prior.latent(trial.x) - local.z)
        slopes = gather(local.prior.slopes(local.point.x))
        reaches = Reach(local.point, self._moved, slopes).along(step, trial)
        if np.isinf(reaches).all():
            return trial

        longest = np.minimum(reaches, np.abs(step))
        lower = np.maximum(gather(local.room[0]), -longest)[local.movable]
        upper = np.minimum(gather(local.room[1]), longest)[local.movable]
        target = gather(local.descent) @ local.factor
        step[local.movable] = solve_in_box(local.root, target, lower, upper)
        return self._moved(step)

    def _moved(self, step: Vector) -> Point:
        """Return the point that a change of z leads to. The change is whole on every rank."""
        local = self.local
        x = local.prior.parameter(local.z + local.past_the_bounds(local.numbers.scatter(step)))
        return Point(local.point.misfit, local.at.constraints.project(x, local.point.x))


@dataclass(frozen=True, kw_only=True)
class _StepOffASaddle(_NewtonStep):
    """This step is known to lower U, though the gradient promises nothing."""

    def move(self, length: float) -> Vector | None:
        local = self.local
        if length < 1:
            return None
        return local.prior.parameter(local.z + self.direction) - local.point.x

    def state_after(self, at: Situation[NewtonState], length: float, trial: Point) -> NewtonState:
        return replace(at.state, is_linear=False)
