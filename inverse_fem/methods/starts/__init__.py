"""A fit of a few numbers from several starts, and the rival minima that they lead to.

The model's copies share out the starts. The fit from the best one is then repeated on all ranks,
and only that run calls the callback, so a checkpoint holds one ordinary run.
"""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from mpi4py import MPI

from inverse_fem.core.errors import InputError, SolveError, require_count
from inverse_fem.core.interruption import InterruptedWorkError, asking_among
from inverse_fem.core.metric import Metric, Penalty
from inverse_fem.core.model import copied_over
from inverse_fem.core.numbers import are_few
from inverse_fem.core.parallel import deal_out
from inverse_fem.core.result import State
from inverse_fem.core.spaces import Space, Vector, VectorLike
from inverse_fem.core.status import Status
from inverse_fem.methods.choice import automatic, choose
from inverse_fem.methods.constraints import Constraints
from inverse_fem.methods.driver import Outcome, fit
from inverse_fem.methods.most_probable.density import GaussianPrior
from inverse_fem.methods.penalties import bind
from inverse_fem.methods.protocol.minimiser import Minimiser
from inverse_fem.methods.starts.minima import End, best_of, end_of, with_rivals
from inverse_fem.methods.starts.spread import spread_starts
from inverse_fem.methods.stopping import Progress, Verdict
from inverse_fem.methods.task import Task
from inverse_fem.noise import Misfit, Point
from inverse_fem.noise.kinds import weigh_data

type Starts = int | Sequence[VectorLike]
"""Starts are given by their number, or one by one."""

_SAME_RUN = 1e-6
"""A state belongs to a start if their first residuals agree to this share."""


def fit_from(task: Task, starts: Starts | None) -> Outcome:
    """Fit a task from each start, and return the best outcome with its rivals. Collective."""
    if starts is None:
        return fit(task)
    search, misfit, points = _plan(task, starts)
    ends, interruption = _search(search, misfit, points)
    best = best_of(ends)
    if best is None:
        return fit(replace(task, initial=points[0]))  # this raises the first start's error

    # Only a task without a method is held to its noise level.
    final = task if task.level_to_reach else replace(task, method=search.method)
    final = replace(final, initial=points[best.index])
    if interruption is not None:
        if task.callback is not None and task.resume is None:
            task.callback(best.first_state)
        outcome = fit(replace(final, resume=best.last_state))
        result = outcome.result.replacing(
            converged=False, reason=interruption.reason, status=interruption.status
        )
        return replace(outcome, result=result)

    if task.resume is not None and not _continues(task.resume, best):
        final = replace(final, resume=None)
    outcome = fit(final)
    return replace(outcome, result=with_rivals(outcome.result, best, ends))


def _plan(task: Task, starts: Starts) -> tuple[Task, Misfit, list[Vector]]:
    """Return the task of the search with its method settled, its misfit, and the starts."""
    model = task.model
    space = model.parameter_space
    if not are_few(space):
        raise InputError("several starts are for a few numbers, and this unknown is a field")
    method = task.method or automatic()
    likelihood = method.algorithm.likelihood
    misfit, level = weigh_data(
        model, task.data, task.noise_level, task.noise_std, likelihood, task.gains
    )
    if task.size_is_unknown:
        level = None
    initial = model.initial
    if task.initial is not None:
        initial = space.vector(task.initial, "the initial guess")
    constraints = Constraints(model, task.bounds, initial, method.radius)

    if isinstance(starts, Sequence | np.ndarray):
        given = [space.vector(start, "a start") for start in starts]
        if not given:
            raise InputError("starts must be a number, or a list with at least one start")
        points = [Constraints(model, task.bounds, x, None).start for x in given]
    else:
        require_count("starts", starts)
        points = spread_starts(Point(misfit, constraints.start), constraints, starts)

    first = Point(misfit, points[0])
    method = choose(method, task.stop, first, constraints, level is not None).method
    if not isinstance(method.algorithm, Minimiser):
        raise InputError(
            f"several starts need a method that seeks a minimum, and {method.name} stops early; "
            "use least squares or MAP"
        )
    if likelihood:
        method = replace(method, penalty=CentredPrior(method.penalty, constraints.start))
    return replace(task, method=method, callback=None, resume=None), misfit, points


@dataclass(frozen=True, eq=False)
class CentredPrior:
    """This prior keeps the initial guess as its mean, wherever a fit starts, unless it has one."""

    prior: Penalty | Mapping[str, Penalty]
    guess: Vector

    def metric(self, space: Space) -> Metric:
        metric = copy.copy(bind(self.prior, space))
        metric.mean = GaussianPrior(space, metric, self.guess).mean
        return metric


def _search(
    task: Task, misfit: Misfit, points: list[Vector]
) -> tuple[list[End | None], Verdict | None]:
    """Return the end of each fit, or None where the model fails, and what interrupted the search.

    The rule that interrupts may be collective, so all ranks ask it together, between the fits.
    """
    copies = task.model.copies
    ends: list[End | None] = []
    while len(ends) < len(points):
        indices = range(len(ends), min(len(ends) + copies.size, len(points)))
        try:
            with copied_over(task.model, MPI.COMM_SELF):
                ends += deal_out(copies, indices, partial(_end_from, task, misfit, points))
        except InterruptedWorkError:
            if best_of(ends) is None:
                raise
            return ends, Verdict.of(Status.INTERRUPTED)
        best = best_of(ends)
        if task.interrupt is not None and best is not None and len(ends) < len(points):
            progress = Progress(best.first_state.history, task.noise_level, lambda: math.inf)
            verdict = task.interrupt.check(progress)
            if verdict is not None and not verdict.converged:
                return ends, verdict
    return ends, None


def _end_from(task: Task, misfit: Misfit, points: list[Vector], index: int) -> End | None:
    states: list[State] = []
    quiet = replace(task, initial=points[index], interrupt=None, callback=states.append)
    try:
        with np.errstate(all="ignore"), asking_among(task.model.comm):
            outcome = fit(quiet)
    except (SolveError, OverflowError):
        return None
    return end_of(index, outcome, misfit, states[0])


def _continues(state: State, end: End) -> bool:
    """Return whether a state is of the run from this start, and not from an interrupted search."""
    first_residual = end.last_state.history[0].residual
    return math.isclose(state.history[0].residual, first_residual, rel_tol=_SAME_RUN)
