"""Inexact Newton steps on the posterior's potential U, with a line search.

The first steps take the noise to be larger than it is, so that the prior settles what the data
cannot see before the data bends the valley. Steps use the Gauss–Newton Hessian, and the whole one
where that forecasts badly near the minimum. Each is solved only as far as it is of use.
A few numbers get the exact Gauss–Newton step. The test for the minimum is ‖∇U‖ in the prior's
covariance, which bounds the distance from it in posterior standard deviations.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
import scipy

from inverse_fem.core.errors import require_range
from inverse_fem.core.estimates import CONFIDENCE
from inverse_fem.core.parallel import largest, total
from inverse_fem.core.result import Memory
from inverse_fem.core.spaces import Operator, Vector, part_masks
from inverse_fem.methods.constraints import LEAST_SHARE
from inverse_fem.methods.least_squares.errors import UNEXPLAINED, in_physical_units
from inverse_fem.methods.misfit import Point
from inverse_fem.methods.most_probable.conjugate import LearningSolver
from inverse_fem.methods.most_probable.density import Density, GaussianPrior, are_few, inverse_of
from inverse_fem.methods.steps import Findings, Minimiser, Objective, Situation, Step
from inverse_fem.methods.stopping import Verdict

_EXACT = 1e-7
"""The share of ``tolerance`` that is asked for where it costs little: few numbers, or linearity."""

_QUADRATIC = 1e-7
"""A step that gains what was foreseen, to this share, shows that the model is linear."""

_ROUNDING = 1e-13
"""A gain below this share of U cannot be told from rounding."""

_FORCING, _ROUGH_FORCING = 0.03, 0.07
"""The relative error of a step, at the true noise and on the way to it."""

_FIRST_TEMPER, _COOLING = 0.1, 5.0
"""σ² starts at this share of the mean squared residual, and falls by that factor in each step."""

_NEAR, _BENT = 1e-4, 0.3
"""If a step takes less than that off U, and misses its forecast by this, curvature matters."""

_SAME_NOISE = 0.01
_NOISE_PROBES = 3
_LEAST_NOISE = 1e-8
"""As a share of the data: below it, the residual is the error of the model's solvers."""

_FAR_FROM_STATED = 1.5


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
        local = at.derived(_Local)
        if local.few:
            return _NewtonStep(local.dense_step, 1.0, local=local)

        local = _Local(at, _temper(at, local))
        goal = self._goal(local) / 2
        known = at.workspace.get("variance", local.noise**2)
        local.solver.reweigh(known / local.noise**2, local.prior.precision)
        at.workspace["variance"] = local.noise**2

        forcing = 0.0 if local.linear else _FORCING if local.temper == 1 else _ROUGH_FORCING
        bent = self.newton and at.memory.get("bent", [0])[0]
        hessian = local.whole_hessian() if bent else None

        def enough(residual: Vector, share: float) -> bool:
            return share <= max(forcing**2, _ROUNDING**2) or local.prior_norm(residual) <= goal

        solution, iterations = local.solver.solve(
            hessian or local.gauss_newton, local.descent, local.restrict, enough
        )
        return _NewtonStep(solution, 1.0, krylov_iterations=iterations, local=local)

    def verdict(self, at: Situation, stalled: bool) -> Verdict | None:
        local = at.derived(_Local)
        if at.history[-1].iteration == 0 and not stalled and local.distance > 0:
            return None  # only a step shows whether the model is linear
        near = local.distance <= (self.tolerance if stalled else self._goal(local))
        if stalled and not (near or local.few):  # rounding leaves a gradient in stiff directions
            learnt = local.restrict(local.solver.precondition(local.restrict(local.descent)))
            near = local.space.pair(local.descent, learnt) <= _QUADRATIC * self.tolerance**2
        return Verdict(True, "the most probable parameter was reached") if near else None

    def revised_noise(self, at: Situation) -> list[float] | None:
        """σ² = ‖r‖²/(n − γ) for each kind, which maximises the evidence (MacKay, 1992).

        γ counts the directions that the data determines.
        """
        iteration, point = at.history[-1].iteration, at.point
        if at.workspace.get("revised") == iteration:
            return None
        at.workspace["revised"] = iteration

        local, norm = at.derived(_Local), point.data_space.norm
        kinds = [
            k & point.misfit.present for k in part_masks(point.misfit.model.data_space).values()
        ]
        counts = total(point.data_space.comm, [kind.sum() for kind in kinds])
        taken = local.determined(kinds) if "noise" in at.memory else 0.0
        data = point.misfit.weigh(point.misfit.data)
        sizes = [max(norm(k * point.residual), _LEAST_NOISE * norm(k * data)) or 1.0 for k in kinds]
        found = sizes / np.sqrt(np.maximum(counts - taken, 1.0))
        settled = "noise" in at.memory and np.all(np.abs(found / local.noise - 1) <= _SAME_NOISE)
        return None if settled else list(found)

    def findings(self, at: Situation) -> Findings:
        local, point = at.derived(_Local), at.point
        count = point.misfit.count
        ratio = point.norm / local.noise / np.sqrt(count)
        remarks = []
        if at.noise_level and ratio > max(_FAR_FROM_STATED, 1 + 3 / np.sqrt(count)):
            advice = "suspect model error, too narrow a prior, or more noise than stated"
            remarks.append(f"{UNEXPLAINED}, {ratio:.3g} times as large: {advice}")
        if not local.few:
            return Findings(None, local.noise, tuple(remarks))

        gather, prior = local.numbers.gather, local.prior
        covariance, quantile = (
            inverse_of(local.dense_hessian),
            float(scipy.special.ndtri((1 + CONFIDENCE) / 2)),
        )
        bounds = (gather(at.constraints.lower), gather(at.constraints.upper))
        estimates = in_physical_units(
            local.numbers,
            gather(point.x),
            covariance,
            quantile,
            bounds,
            gather(prior.logarithmic.astype(float)) > 0,
        )
        held = np.array(estimates.names)[gather(local.restrict(np.ones(point.x.size))) == 0]
        notes = tuple(f"{name} sits on a bound; the deviations ignore the bound" for name in held)
        return Findings(replace(estimates, notes=notes), local.noise, tuple(remarks))

    def _goal(self, local: "_Local") -> float:
        return self.tolerance * (_EXACT if local.few or local.linear else 1.0)


def _temper(at: Situation, local: "_Local") -> float:
    """The factor on σ² for this step. It falls to 1, and waits after a step that was cut short."""
    if local.linear:
        return 1.0
    if "temper" not in at.memory:
        return max(_FIRST_TEMPER * (at.point.norm / local.noise) ** 2 / at.point.misfit.count, 1.0)
    cooling = _COOLING if at.history[-1].step_length == 1 else 1.0
    return max(at.memory["temper"][0] / cooling, 1.0)


class _Local(Density):
    """The density at a run's present point, within the run's bounds, with σ² times ``temper``."""

    def __init__(self, at: Situation, temper: float = 1.0) -> None:
        space = at.point.parameter_space
        if "prior" not in at.workspace:
            at.workspace["prior"] = GaussianPrior(space, at.metric, at.constraints.start)
            at.workspace["solver"] = LearningSolver(space, at.metric.solve)
        stated = at.noise_level / at.point.misfit.unit_noise_level()
        noise = stated or float(np.exp(np.mean(np.log(at.memory.get("noise", [1.0])))))
        super().__init__(at.workspace["prior"], at.point, noise * np.sqrt(temper))
        self.at, self.few, self.temper = at, are_few(space), temper
        self.solver: LearningSolver = at.workspace["solver"]
        self.linear = bool(at.memory.get("linear", [0])[0])

    @cached_property
    def _free(self) -> Vector | None:
        return self.at.constraints.free(self.point, self.descent)

    def restrict(self, vector: Vector) -> Vector:
        """The vector without the entries that bounds hold."""
        return vector if self._free is None else self._free * vector

    def prior_norm(self, dual: Vector) -> float:
        """That of a dual vector, in the prior's covariance."""
        return float(np.sqrt(max(self.space.pair(dual, self.at.metric.solve(dual)), 0.0)))

    @cached_property
    def distance(self) -> float:
        """From the minimum, in posterior standard deviations, or a bound on that."""
        if self.few:
            return float(np.sqrt(max(self.space.pair(self.descent, self.dense_step), 0.0)))
        return self.prior_norm(self.restrict(self.descent))

    @cached_property
    def dense_step(self) -> Vector:
        """The Gauss–Newton step of a few numbers."""
        numbers = self.numbers
        free = numbers.gather(self.restrict(np.ones(self.space.size))) > 0
        step = np.zeros(len(numbers))
        hessian, descent = self.dense_hessian[np.ix_(free, free)], numbers.gather(self.descent)
        step[free] = inverse_of(hessian) @ descent[free]
        return numbers.scatter(step)

    def gauss_newton(self, direction: Vector) -> Vector:
        """The Hessian without the model's second derivatives, times a direction."""
        return np.asarray(self.pull_back(self.images(direction[None]))[0]) + self.prior.precision(
            direction
        )

    def whole_hessian(self) -> Operator | None:
        """The same with them, if the model has them."""
        point, misfit = self.point, self.point.misfit
        product = point.linearization.hessian(
            -misfit.weigh_transposed(point.residual), misfit.precision
        )
        if product is None:
            return None
        bending = -point.descent * point.x * self.prior.logarithmic

        def hessian(direction: Vector) -> Vector:
            of_misfit = self.slopes * product(self.slopes * direction) + bending * direction
            return of_misfit / self.noise**2 + self.prior.precision(direction)

        return hessian

    def determined(self, kinds: list[np.ndarray]) -> Vector:
        """γ of each kind of data: the trace of WJH⁻¹JᵀWᵀ, for a field from a few probes."""
        space = self.point.data_space
        if self.few:
            leverages = np.sum(
                self.columns * (inverse_of(self.dense_hessian) @ self.columns), axis=0
            )
            return total(space.comm, [leverages[kind].sum() for kind in kinds])

        traces = np.zeros(len(kinds))
        for seed in range(_NOISE_PROBES):
            probe = np.sign(space.random(seed))
            step, _ = self.solver.solve(
                self.gauss_newton,
                self.pull_back(probe[None])[0],
                self.restrict,
                lambda _, share: share <= _SAME_NOISE**2,
            )
            products = probe * self.images(step[None])[0]
            traces += total(space.comm, [products[kind].sum() for kind in kinds])
        return traces / _NOISE_PROBES


@dataclass(frozen=True, kw_only=True)
class _NewtonStep(Step):
    """A step in z. No logarithm changes by more than that of ten."""

    local: _Local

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
        return prior.parameter(local.z + share * self.direction) - local.point.x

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
