"""The driver's side of ``ForwardModel.prepare_fit``: from a task to a plan, and back."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from inverse_fem.core.interruption import stop_if_asked
from inverse_fem.core.plan import Plan
from inverse_fem.core.result import Result
from inverse_fem.methods.choice import automatic
from inverse_fem.methods.constraints import Constraints
from inverse_fem.methods.continuation import continued
from inverse_fem.methods.driver import fit
from inverse_fem.methods.starts import CentredPrior, Starts
from inverse_fem.methods.task import Task
from inverse_fem.noise.gains import Gains


def prepared(
    task: Task,
    starts: Starts | None,
    finer: Any,
    gains: str | Sequence[str] | None,
    continuation: bool,
) -> tuple[Task, Plan]:
    """Return the task as its model wants it fitted, and the plan that says so. Collective.

    The arguments after the task are those of ``solve``.
    """

    def trial_fit(plan: Plan, steps: int | None = None) -> Result:
        stop_if_asked()
        trial = _following(task, plan)
        if steps is not None:
            method = replace(trial.method or automatic(), max_iterations=steps)
            trial = replace(trial, method=method)
        quiet = replace(trial, truth=None, callback=None, resume=None, interrupt=None, robust=None)
        return fit(quiet).result

    given = Plan(
        model=task.model,
        data=task.data,
        noise_level=task.noise_level,
        noise_std=task.noise_std,
        method=task.method,
        stop=task.stop,
        initial=task.initial,
        bounds=task.bounds,
        starts=starts,
        finer=finer,
        is_resumed=task.resume is not None,
    )
    plan = task.model.prepare_fit(given, trial_fit)
    if gains:
        task = replace(task, gains=Gains.by(plan.model, gains))
    if continuation:
        plan = continued(plan, trial_fit)
    return _following(task, plan), plan


def _following(task: Task, plan: Plan) -> Task:
    """Return the task with the plan's arguments. A prior keeps the user's guess as its mean."""
    method = plan.method
    if method is not None and method.algorithm.likelihood and plan.initial is not task.initial:
        guess = task.model.initial
        if task.initial is not None:
            guess = task.model.parameter_space.vector(task.initial, "the initial guess")
        guess = Constraints(task.model, task.bounds, guess, None).start
        method = replace(method, penalty=CentredPrior(method.penalty, guess))
    return replace(
        task,
        model=plan.model,
        data=plan.data,
        noise_level=plan.noise_level,
        noise_std=plan.noise_std,
        size_is_unknown=plan.size_is_unknown,
        method=method,
        stop=plan.stop,
        initial=plan.initial,
        bounds=plan.bounds,
    )
