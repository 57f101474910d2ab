"""``solve``: a fit, and then the budget of its errors."""

import warnings
from collections.abc import Callable, Mapping, Sequence

from inverse_fem.core.errors import ModelErrorWarning, require_kind
from inverse_fem.core.inputs import UncertainInput
from inverse_fem.core.interruption import InterruptedWorkError
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.result import Result, State, interrupted
from inverse_fem.core.spaces import VectorLike
from inverse_fem.methods.constraints import Bounds
from inverse_fem.methods.method import Method
from inverse_fem.methods.preparation import prepared
from inverse_fem.methods.starts import Starts, fit_from
from inverse_fem.methods.starts.minima import doubting_rivals
from inverse_fem.methods.stopping import StoppingRule
from inverse_fem.methods.task import Task
from inverse_fem.noise import NoiseLike
from inverse_fem.noise.robust import Robust
from inverse_fem.uncertainty.budget import assess
from inverse_fem.uncertainty.budget.finer import FinerLike, as_finer
from inverse_fem.uncertainty.conjugation import doubting_the_convention
from inverse_fem.uncertainty.correlated import Correlation, under_correlation
from inverse_fem.uncertainty.criteria import with_criteria
from inverse_fem.uncertainty.inputs import checked_inputs
from inverse_fem.uncertainty.polar import about_a_first_fit
from inverse_fem.uncertainty.verdict import judge

_NO_BUDGET = "the run was stopped before its budget of errors, so the limits hold only the noise"
"""A result has this doubt if a signal has left it with the classical limits."""


def solve(
    model: ForwardModel,
    data: VectorLike,
    *,
    noise_level: float | None = None,
    noise_std: NoiseLike | None = None,
    method: Method | None = None,
    stop: StoppingRule | None = None,
    initial: VectorLike | None = None,
    bounds: Bounds | None = None,
    truth: VectorLike | None = None,
    callback: Callable[[State], object] | None = None,
    resume: State | None = None,
    interrupt: StoppingRule | None = None,
    robust: Robust | None = None,
    correlation: Correlation = None,
    gains: str | Sequence[str] | None = None,
    continuation: bool = False,
    inputs: Mapping[str, UncertainInput] | None = None,
    finer: FinerLike = None,
    starts: Starts | None = None,
    budget: bool = True,
    notify: Callable[[str], object] | None = None,
) -> Result:
    """Find the parameter that explains the data. Collective.

    Args:
        model: The forward model F.
        data: The measurements y, with NaN for missing readings.
        noise_level: δ, the norm of the noise in the data space. It is absolute, not relative.
            With no ``method`` and no ``stop``, a fit that stays far above it is not converged.
        noise_std: The standard deviation of each reading, one for all, one for each kind of
            data, or a ``CorrelatedNoise``. Residuals are divided by it, and δ is then by default
            the expected norm of unit noise.
        method: By default ``LeastSquares()`` for a few numbers that the data can determine, and
            else ``RangeRelaxedLM(balanced=True)``.
        stop: By default the minimum, for a method that seeks one. For the others it is the
            discrepancy principle, or ``Plateau()`` if the noise is unknown.
        initial: x₀; by default the model's.
        bounds: (lower, upper), with None for an open side; or such a pair for each unknown.
        truth: If given, the history has the relative error of each iterate.
        callback: Called on every rank with the state, at the start and after each step.
        resume: A state of a run with the same arguments, to continue from.
        interrupt: A further rule that may end the run, such as a time limit. Unlike ``stop``, it
            replaces no default.
        robust: ``Huber()`` or ``StudentT()``, to find outliers and set them aside.
        correlation: The correlation time or length of the noise along each series, or
            "estimate". The fit then weighs the readings by it. Without it the fit takes them as
            independent, and only the limits allow for the correlation that the residuals show.
        gains: A label of the readings, such as "frequency", or several. The readings with equal
            labels share an unknown factor, which is complex if they are. With a field as the
            unknown, these factors must be near 1.
        continuation: Whether the fit finds its start from the lowest frequencies, an octave at a
            time. It is for waves, whose misfit has local minima.
        inputs: An ``Uncertain`` for each input that is not known exactly, by the name of its line
            in the budget. They widen the limits of a few numbers, and move no fitted value.
        finer: The same model on a finer mesh or with finer time steps, or a list of two ever
            finer ones. Their readings give the limits the error of the mesh.
        starts: For a few numbers, a list of starts, or how many to spread around the initial
            guess. The best fit is returned, with the other minima as its ``rivals``.
        budget: Whether the limits of a few numbers come from the budget of their errors. With
            False they are the classical ones, which saves time in a loop of many fits.
        notify: Called with a line of text when the fit has ended and the work on its limits begins.

    Returns:
        The reconstruction, with how the run ended and its history.

    Raises:
        InputError: An argument is wrong.
        SolveError: The model fails at the start. A later failure shortens the step, or ends
            the run with the last good iterate.

    Example:
        ```python
        A = np.vander(np.arange(5.0), 2)
        line = ifem.ArrayModel(lambda x: A @ x, lambda x, h: A @ h, lambda x, d: d @ A, 2, 5)
        print(ifem.solve(line, [1.0, 2.9, 5.1, 7.0, 8.9]))
        ```
    """
    require_kind("budget", budget, bool, "True")
    require_kind("continuation", continuation, bool, "True")
    inputs = checked_inputs(inputs)
    given = Task(
        model,
        data,
        noise_level=noise_level,
        noise_std=noise_std,
        method=method,
        stop=stop,
        initial=initial,
        bounds=bounds,
        truth=truth,
        callback=callback,
        resume=resume,
        interrupt=interrupt,
        robust=robust,
    )

    def trial_fit(trial: Task) -> Result:
        trial, trial_plan = prepared(trial, starts, None, gains, continuation)
        return fit_from(trial, trial_plan.starts).result

    task, plan = prepared(given, starts, finer, gains, continuation)
    finer = as_finer(task.model, plan.finer, plan.counterpart)
    task = about_a_first_fit(task, plan.starts)
    task = under_correlation(task, correlation, plan.starts)
    outcome = fit_from(task, plan.starts)
    result = outcome.result
    if budget:
        if notify is not None and outcome.response is not None and result.converged:
            notify("The fit has ended; finding its 95% limits")
        try:
            result = judge(assess(outcome, finer, inputs), task.correlation_is_estimated)
        except InterruptedWorkError:
            result = interrupted(result)
            if result.estimates is not None:
                result = result.doubting(_NO_BUDGET)
    if outcome.response is not None:
        result = with_criteria(result, outcome.response)
    result = doubting_rivals(plan.conclude(result))
    result = doubting_the_convention(result, given, trial_fit)
    for doubt in result.doubts:
        warnings.warn(doubt, ModelErrorWarning, stacklevel=2)
    return result
