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
from inverse_fem.core.estimates import CONFIDENCE, Estimates
from inverse_fem.core.parallel import anywhere, largest, total
from inverse_fem.core.result import Memory
from inverse_fem.core.spaces import Operator, Vector, part_masks
from inverse_fem.methods.constraints import LEAST_SHARE
from inverse_fem.methods.least_squares.errors import in_physical_units
from inverse_fem.methods.most_probable.bounded import bounded_step
from inverse_fem.methods.most_probable.dense import LEAST_FREEDOM, quantiles
from inverse_fem.methods.most_probable.density import Density, are_few, misfit_remarks
from inverse_fem.methods.most_probable.local import SAME_NOISE, LocalDensity
from inverse_fem.methods.steps import Findings, Minimiser, Objective, Situation, Step
from inverse_fem.methods.stopping import Verdict
from inverse_fem.noise import Point

NOISE_UNKNOWN = "no readings are left over to estimate the noise from; state it to get deviations"
"""The note on a fit that can follow every reading."""

_EXACT = 1e-7
"""The share of ``tolerance`` that is asked for where it costs little: few numbers, or linearity."""

_QUADRATIC = 1e-7
"""A step that gains what was foreseen, to this share, shows that the model is linear."""

_MARGIN = 0.01
"""A solve with H finds too small a distance, so it must find this share of the tolerance."""

_ROUNDING = 1e-13
"""A gain below this share of U cannot be told from rounding."""

_FORCING, _ROUGH_FORCING = 0.03, 0.07
"""The relative error of a step, at the true noise and on the way to it."""

_FIRST_TEMPER, _COOLING = 0.1, 5.0
"""σ² starts at this share of the mean squared residual, and falls by that factor in each step."""

_NEAR, _BENT = 1e-4, 0.3
"""If a step takes less than that off U, and misses its forecast by this, curvature matters."""

_LEAST_NOISE = 1e-8
"""As a share of the data: below it, the residual is the error of the model's solvers."""


@dataclass(frozen=True)
class InexactNewton(Minimiser):
    """Minimises ½‖r‖² + ½‖x − μ‖²_R.

    Attributes:
        tolerance: Stop once the minimum is nearer than this many posterior standard deviations,
            all directions together. A linear model, or a few numbers, go on to rounding.
        newton: Use the model's second derivatives near the minimum, if it has them.
    """

    tolerance: float = 0.1
    newton: bool = True
    likelihood: ClassVar[bool] = True

    def __post_init__(self) -> None:
        require_range("tolerance", self.tolerance)

    def step(self, at: Situation) -> Step:
        local = at.derived(LocalDensity)
        if (way_down := self._way_down(local)) is not None:
            return _StepOffASaddle(way_down, 1.0, local=local)
        if local.dense:
            return _NewtonStep(local.past_the_bounds(local.dense_step), 1.0, local=local)

        local = LocalDensity(at, _temper(at, local))
        goal = self._goal(local) / 2
        known = at.workspace.get("variance", local.noise**2)
        local.solver.reweigh(known / local.noise**2, local.prior.precision)
        at.workspace["variance"] = local.noise**2

        forcing = 0.0 if local.linear else _FORCING if local.temper == 1 else _ROUGH_FORCING
        bent = self.newton and at.memory.get("bent", [0])[0]
        hessian = (local.whole_hessian() if bent else None) or local.gauss_newton

        def enough(residual: Vector, share: float) -> bool:
            return share <= max(forcing**2, _ROUNDING**2) or local.prior_norm(residual) <= goal

        iterations = []

        def solve(rhs: Vector, restrict: Operator) -> Vector:
            solution, count = local.solver.solve(hessian, rhs, restrict, enough)
            iterations.append(count)
            if local.space.pair(rhs, solution) <= self._negligible**2 and not local.linear:
                # Under a vague prior, a small share of the residual may hold most of the step.
                return local.solved(rhs, restrict, goal)
            return solution

        free = local.restrict(np.ones(local.space.size))
        step = bounded_step(local.space, hessian, local.descent, free, local.room, solve)
        step = local.past_the_bounds(step)
        return _NewtonStep(step, 1.0, krylov_iterations=sum(iterations), local=local)

    def verdict(self, at: Situation, stalled: bool) -> Verdict | None:
        local = at.derived(LocalDensity)
        if at.history[-1].iteration == 0 and not stalled and local.distance > 0:
            return None  # only a step shows whether the model is linear
        if self._way_down(local) is not None:
            return None
        near = local.distance <= (self.tolerance if stalled else self._goal(local))
        if stalled and not (near or local.dense):  # rounding leaves a gradient in stiff directions
            step = local.solved(local.descent, local.restrict, self._negligible)
            near = local.space.pair(local.descent, step) <= self._negligible**2
        return Verdict(True, "the most probable parameter was reached") if near else None

    def revised_noise(self, at: Situation) -> list[float] | None:
        """σ² = ‖r‖²/(n − γ) for each kind, which maximises the evidence (MacKay, 1992).

        γ counts the directions that the data determines.
        """
        local = at.derived(LocalDensity)
        iteration = at.history[-1].iteration
        if at.workspace.get("revised") == iteration and not local.dense:  # γ takes solves
            return None
        at.workspace["revised"] = iteration

        point = at.point
        norm = point.data_space.norm
        kinds = local.kinds
        counts = total(point.data_space.comm, [kind.sum() for kind in kinds])
        taken = local.determined if "noise" in at.memory else 0.0
        data = point.misfit.weigh(point.misfit.data)
        sizes = [max(norm(k * point.residual), _LEAST_NOISE * norm(k * data)) or 1.0 for k in kinds]
        found = sizes / np.sqrt(np.maximum(counts - taken, 1.0))
        settled = "noise" in at.memory and np.all(np.abs(found / local.noise - 1) <= SAME_NOISE)
        return None if settled else list(found)

    def findings(self, at: Situation) -> Findings:
        local = at.derived(LocalDensity)
        counts = total(at.point.data_space.comm, [kind.sum() for kind in local.kinds])
        if at.noise_level:
            spare = np.full(len(counts), np.inf)
            remarks = misfit_remarks(at.point, local.noise)
        else:
            spare = np.where(counts > 0, counts - local.determined, np.inf)
            remarks = _unmeasured_noise(local, spare)

        freedom = float(spare.min() if spare.min() < LEAST_FREEDOM else spare[counts > 0].sum())
        estimates = None
        if are_few(local.space):
            estimates, of_numbers = _estimates(local, spare)
            freedom = min(freedom, float(of_numbers.min()))
        return Findings(estimates, local.noise, tuple(remarks), freedom)

    def _way_down(self, local: LocalDensity) -> Vector | None:
        """Return the step off a saddle. One search serves all the last steps to a minimum."""
        workspace = local.at.workspace
        if local.distance > self.tolerance:
            workspace["is_minimum"] = False
            return None
        if not workspace.get("is_minimum"):
            workspace["is_minimum"] = local.way_down is None
        return None if workspace["is_minimum"] else local.way_down

    @property
    def _negligible(self) -> float:
        return _MARGIN * self.tolerance

    def _goal(self, local: LocalDensity) -> float:
        return self.tolerance * (_EXACT if local.dense or local.linear else 1.0)


def _unmeasured_noise(local: LocalDensity, spare: Vector) -> list[str]:
    """Return a note on each kind of data that the fit can follow, reading by reading."""
    names = np.array(list(part_masks(local.point.misfit.model.data_space)))[spare < LEAST_FREEDOM]
    if len(spare) == 1:
        return [NOISE_UNKNOWN] if len(names) else []
    return [f"for {name}, {NOISE_UNKNOWN}" for name in names]


def _estimates(local: LocalDensity, spare: Vector) -> tuple[Estimates, Vector]:
    """Return a few numbers with their errors, and the degrees of freedom of each one's noise.

    Those that are fixed have no errors. Collective.

    Args:
        local: The density at its maximum.
        spare: The degrees of freedom of the noise of each kind of data.
    """
    numbers = local.numbers
    lower = numbers.gather(local.at.constraints.lower)
    upper = numbers.gather(local.at.constraints.upper)
    x = numbers.gather(local.point.x)
    covariance = local.factor @ local.factor.T
    squares = (local.factor @ local.whitened_columns) ** 2
    by_kind = total(local.point.data_space.comm, squares @ np.transpose(local.kinds))
    from_noise = by_kind.sum(axis=1)
    shares = by_kind / np.where(from_noise > 0, from_noise, 1.0)[:, None]
    with np.errstate(divide="ignore"):  # Welch and Satterthwaite
        freedom = 1 / np.sum(shares**2 / np.maximum(spare, LEAST_FREEDOM), axis=1)
    reach = quantiles(CONFIDENCE, freedom, np.diag(covariance), from_noise)
    if spare.min() < LEAST_FREEDOM:
        covariance[np.ix_(local.movable, local.movable)] = np.nan

    relative = numbers.gather(local.prior.logarithmic.astype(float)) > 0
    estimates = in_physical_units(numbers, x, covariance, reach, (lower, upper), relative)
    on_bounds = np.array(estimates.names)[local.movable & ((x == lower) | (x == upper))]
    notes = [f"{name} sits on a bound; the deviations ignore the bound" for name in on_bounds]
    idle = np.array(estimates.names)[local.idle]
    notes += [f"the readings do not depend on {name} here; it keeps its prior" for name in idle]
    return replace(estimates, notes=tuple(notes)), freedom


def _temper(at: Situation, local: LocalDensity) -> float:
    """The factor on σ² for this step. It falls to 1, and waits after a step that was cut short."""
    if local.linear:
        return 1.0
    if "temper" not in at.memory:
        return max(_FIRST_TEMPER * (at.point.norm / local.noise) ** 2 / at.point.misfit.count, 1.0)
    cooling = _COOLING if at.history[-1].step_length == 1 else 1.0
    return max(at.memory["temper"][0] / cooling, 1.0)


@dataclass(frozen=True, kw_only=True)
class _NewtonStep(Step):
    """A step in z. No logarithm changes by more than that of ten."""

    local: LocalDensity

    def move(self, length: float) -> Vector | None:
        local, prior = self.local, self.local.prior
        promised = length * local.space.pair(local.descent, self.direction)
        is_hopeless = length < 1 or not (local.linear or local.temper > 1)
        if is_hopeless and promised <= _ROUNDING * local.potential:
            return None
        logarithms = prior.logarithmic | local.space.holds_logarithms()
        longest = float(
            largest(local.space.comm, np.abs(self.direction[logarithms]).max(initial=0))
        )
        share = length / max(-longest / np.log(LEAST_SHARE), 1.0)
        moved = local.z + share * self.direction
        if local.temper == 1 and not anywhere(local.space.comm, np.any(moved != local.z)):
            return None
        return prior.parameter(moved) - local.point.x

    def objective(self, at: Situation, trial: Point) -> Objective:
        local = self.local
        after = Density(local.prior, trial, local.noise)
        promised = local.space.pair(local.descent, after.z - local.z)
        return Objective(2 * local.potential, 2 * after.potential, 2 * promised)

    def memory(self, length: float, trial: Point) -> Memory:
        before, after, promised = self.objective(self.local.at, trial)
        linear = abs(before - after - promised / 2) <= _QUADRATIC * promised
        linear = linear and (self.local.linear or before - after > _BENT * before)
        small = before - after < _NEAR * before and self.local.temper == 1
        missed = length < 1 or abs(before - after - promised / 2) > _BENT * promised / 2
        bent = small and (missed or self.local.at.memory.get("bent", [0])[0])
        return {"linear": [float(linear)], "temper": [self.local.temper], "bent": [float(bent)]}


@dataclass(frozen=True, kw_only=True)
class _StepOffASaddle(_NewtonStep):
    """A step that is known to lower U, though the gradient promises nothing."""

    def move(self, length: float) -> Vector | None:
        local = self.local
        if length < 1:
            return None
        return local.prior.parameter(local.z + self.direction) - local.point.x

    def memory(self, length: float, trial: Point) -> Memory:
        return {"linear": [0.0]}
