"""The plan of one step: the weights of the penalty and of the readings, and the step for them.

With γ degrees of freedom in the fit of m readings, the evidence of a linear model is largest at

    σ² = Σ w(r − Js)² / (m − γ)    and    α = σ²γ / ‖x + s − x₀‖²_R

(MacKay, Bayesian interpolation, Neural Computation 4, 1992). The plan iterates these two with the
robust weights w, all on the linearised model, so they cost no further solve of the model.

The few readings that see a small anomaly lie as far off as outliers do. So the weights begin at the
scale of all residuals, and tighten to that of the noise (graduated non-convexity; Blake and
Zisserman, 1987). What the model can explain is fitted on the way, and the rest is weighed down.
"""

from dataclasses import dataclass

import numpy as np

from inverse_fem.core.errors import InputError
from inverse_fem.core.parallel import anywhere, total
from inverse_fem.core.spaces import Vector
from inverse_fem.methods.evidence.model_error import ModelError, allowance
from inverse_fem.methods.evidence.projection import Projected, Projection
from inverse_fem.methods.protocol.situation import Situation
from inverse_fem.noise.outliers import median_scale
from inverse_fem.noise.robust import Robust

_BOLDEST = 0.2
"""A step takes the noise for at least this share of the misfit, as the model is not linear."""

_LEAST_FIRST_DAMPING = 1e-8
"""The search for the first α starts at no less than this share of ‖J‖²."""

_MOST_DAMPING = 1e2
"""With α at this multiple of ‖J‖², the data has no say in the answer."""

_LEAST_DAMPING = 1e-13
"""Below this share of ‖J‖², α is lost in rounding."""

_LARGEST_RATIO = 10.0
"""One update changes α by at most this factor, so that the weights can follow."""

_TIGHTENING = 0.6
"""Each update lowers the scale of the robust weights by this factor, until it is the noise."""

_SETTLED = 0.03
"""α has settled if an update changes its logarithm by less, and the weights by less on average."""

_STEP_ERROR = 0.5
"""The error of a step may be this share of the run's tolerance."""

_LONG_STEP_ERROR = 0.1
"""The error of a step may also be this share of the step itself."""

_FREEDOM_ERROR = 0.3
"""The bound on the error of γ may be this share of γ. The error is a small part of its bound."""

_TANGENT_ACCURACY = 2e-6
"""Products with J may have this relative error, as in the steps of Levenberg–Marquardt."""

_MOST_DIRECTIONS = 2000
"""The subspace grows no further than this. The next step then goes on from its solution."""

_BLOCKED = 0.5
"""An entry is blocked if a bound leaves it less than this share of its step."""

_LOST = 0.5
"""If the bounds cost a step this share of its gain, it is planned again without blocked entries."""

_MOST_RESTRICTIONS = 3
"""A step is planned again at most this often."""

_MOST_UPDATES = 40
"""α and the weights are updated at most this often in a step."""


@dataclass(frozen=True)
class Settings:
    """These are the arguments of ``Evidence``, which describes them."""

    robust: Robust | None
    least_noise: float
    tolerance: float
    model_error: bool


@dataclass(frozen=True)
class Plan:
    """A plan is a step, with the objective that it lowers.

    Attributes:
        solution: The step, with its α.
        weights: Each reading's robust weight w.
        noise: The deviation of a whitened reading, as the step's residuals show it.
        distance: A bound on the step to the linearised minimum, as a share of the answer's error.
        problem: The subspace of the solution.
    """

    solution: Projected
    weights: Vector
    noise: float
    distance: float
    problem: Projection


def make_plan(at: Situation, settings: Settings) -> Plan:
    """Return the plan of the step from this point. Collective."""
    if len(at.metric.null_space):
        raise InputError("Evidence needs a definite penalty, as H1 is; a seminorm is not")
    point = at.point
    offset = point.x - at.centre
    at.metric.update(offset)
    damping = at.history[-1].damping
    if settings.model_error:
        descent = point.pull_back(at.once_per_run(ModelError).weights(point) * point.residual)
    else:
        descent = point.descent
    descent = descent - (damping or 0.0) * at.metric.apply(offset)
    free = at.constraints.free(point, descent)
    if free is None:
        free = np.ones(len(offset))

    point.linearization.accuracy = _TANGENT_ACCURACY
    plan = _plan_for(at, settings, free, damping, None)
    for _ in range(_MOST_RESTRICTIONS):
        step = plan.solution.step
        feasible = np.clip(step, at.constraints.lower - point.x, at.constraints.upper - point.x)
        is_blocked = np.abs(feasible) < _BLOCKED * np.abs(step)
        if not anywhere(point.parameter_space.comm, is_blocked.any()):
            break
        if plan.problem.cost_of(step - feasible, plan.solution) < _LOST * plan.solution.gain:
            break
        free = free * ~is_blocked
        plan = _plan_for(at, settings, free, plan.solution.damping, plan)
    return plan


def _plan_for(
    at: Situation, settings: Settings, free: Vector, damping: float | None, last: Plan | None
) -> Plan:
    """Return the plan in which only some entries move, from an α and a plan for more of them."""
    point = at.point
    count = point.misfit.count
    scatter = _scatter(at, point.residual)
    least_noise = max(settings.least_noise, _BOLDEST * scatter)
    lenient = max(point.norm / np.sqrt(count), scatter, least_noise)
    weights = _weights(settings, point.residual, lenient)
    probes = None
    negligible = least_noise
    if settings.model_error:
        errors = at.once_per_run(ModelError)
        weights = errors.weights(point)
        probes = errors.probe(point, weights)[None]
        negligible = max(least_noise, errors.negligible(point))
    problem = Projection(point, at.metric, point.x - at.centre, free, weights, probes)
    if last is not None:
        problem.extend(free * last.problem.moves(last.solution))
    # The evidence may have a second maximum at a large α, where all structure passes for noise.
    damping = damping or max(problem.least_curvature(), _LEAST_FIRST_DAMPING * problem.scale)

    for update in range(1, _MOST_UPDATES + 1):
        solution, remaining = _solve_accurately(problem, damping, settings, count, negligible)
        noise = max(_noise(solution, count), least_noise)
        shrinkage = np.sqrt(_spare(solution, count) / count)
        scatter = _scatter(at, solution.residual) / shrinkage
        error = max(noise, negligible) * np.sqrt(max(solution.freedom, 1.0))
        distance = np.sqrt(max(solution.gain + remaining, 0.0)) / error if error else 0.0
        deviation = noise if settings.robust is None else max(scatter, least_noise)
        plan = Plan(solution, weights, deviation, float(distance), problem)

        is_strict = settings.robust is None or lenient <= deviation
        # Lenient weights let outliers into the noise, which would raise α and hide the anomaly.
        trusted_noise = noise if is_strict else np.sqrt(noise * min(noise, deviation))
        variance = trusted_noise**2
        if settings.model_error:
            variance *= allowance(solution.freedom / count)
        damping = _next_damping(solution, variance, problem.scale)
        lenient *= _TIGHTENING
        if settings.robust is not None:
            weights = _weights(settings, solution.residual, max(deviation, lenient))
        moved = total(point.data_space.comm, np.abs(weights - plan.weights).sum()) / count
        has_settled = max(abs(np.log(damping / solution.damping)), moved) < _SETTLED
        if (has_settled and is_strict) or update == _MOST_UPDATES:
            break
        if settings.robust is not None:
            problem.reweigh(weights)
    return plan


def _solve_accurately(
    problem: Projection, damping: float, settings: Settings, count: int, least_noise: float
) -> tuple[Projected, float]:
    """Grow the subspace for one α. Return the solution, and a bound on what is left to gain."""
    while True:
        solution = problem.solve(damping)
        block, bounds = problem.next_block(solution)
        freedom = max(solution.freedom, 1.0)
        squared_error = max(_noise(solution, count), least_noise) ** 2 * freedom
        allowed = (_STEP_ERROR * settings.tolerance) ** 2 * squared_error
        allowed += _LONG_STEP_ERROR**2 * solution.gain
        is_accurate = bounds[0] <= allowed and bounds[1:].mean() <= _FREEDOM_ERROR * freedom
        if is_accurate or problem.dimension >= _MOST_DIRECTIONS or not problem.extend(block):
            return solution, float(bounds[0])


def _spare(solution: Projected, count: int) -> float:
    """Return m − γ, the degrees of freedom that are left to tell the noise; at least 1."""
    return max(count - solution.freedom, 1.0)


def _noise(solution: Projected, count: int) -> float:
    return float(np.sqrt(solution.misfit / _spare(solution, count)))


def _next_damping(solution: Projected, variance: float, scale: float) -> float:
    wanted = variance * solution.freedom / solution.penalty if solution.penalty > 0 else np.inf
    near = np.clip(wanted, solution.damping / _LARGEST_RATIO, solution.damping * _LARGEST_RATIO)
    return float(np.clip(near, _LEAST_DAMPING * scale, _MOST_DAMPING * scale))


def _scatter(at: Situation, residual: Vector) -> float:
    """Return the deviation that the median residual implies. Collective."""
    parts = at.point.data_space.comm.allgather(residual[at.point.misfit.present])
    return median_scale(np.concatenate(parts))


def _weights(settings: Settings, residual: Vector, deviation: float) -> Vector:
    if settings.robust is None or deviation == 0:
        return np.ones(len(residual))
    return settings.robust.weights(np.abs(residual) / deviation)
