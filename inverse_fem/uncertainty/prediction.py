"""What a posterior says of things that were not measured."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy

from inverse_fem.core.complex import ComplexSpace
from inverse_fem.core.errors import (
    ModelErrorWarning,
    SolveError,
    require_count,
    require_kind,
    require_range,
)
from inverse_fem.core.estimates import CONFIDENCE, BudgetLine
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.result import Result
from inverse_fem.core.spaces import Vector
from inverse_fem.noise.student import quantiles
from inverse_fem.uncertainty.budget.contribution import budget_of
from inverse_fem.uncertainty.budget.mesh import prediction_error
from inverse_fem.uncertainty.budget.propagation import Spread, Target, spread_of
from inverse_fem.uncertainty.forecast import Forecast, reader
from inverse_fem.uncertainty.laplace import Posterior, laplace
from inverse_fem.uncertainty.sampling.samples import Samples

_DRAWS = 400
"""By default, a prediction from draws takes this many."""

_MOST_ADJOINTS = 500
"""For more readings than this, a solve for each of some draws is cheaper than one for each."""


@dataclass(frozen=True)
class Prediction:
    """What a posterior says of some readings.

    Each figure is an array in the shape of the readings, or a number if there is only one. For
    complex readings it is complex, and each of its parts belongs to that part of the readings.

    Attributes:
        mean: The expected readings.
        std: Their classical standard deviations.
        low: The lower limit of the interval. After a fit of a few numbers, it comes from the
            ``budget``. It does not include the noise of a new measurement.
        high: The upper limit.
        model: The model that was evaluated, whose ``labels()`` say where and when.
        budget: What each source of error adds to the limits, by its name.
        notes: What the limits lack, one sentence each.
    """

    mean: Any
    std: Any
    low: Any
    high: Any
    model: ForwardModel
    budget: Mapping[str, BudgetLine] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


def predict(
    posterior: Posterior | Samples | Result,
    what: Any,
    *,
    probability: float = CONFIDENCE,
    draws: int | None = None,
    **changes: Any,
) -> Prediction:
    """Return the mean and the interval of an observation under a posterior. Collective.

    Args:
        posterior: What ``laplace`` or ``sample`` returned, or the result of least squares or
            ``MAP``.
        what: An observation; a function ``(u, m)`` that returns scalar forms; or another model
            with the same unknowns, in ``Log`` or not.
        probability: The probability between ``low`` and ``high``.
        draws: Solve the model for so many draws. By default a Gaussian posterior goes through the
            linearised model, and samples give up to 400.
        changes: Arguments of the model to replace, such as ``observe_at`` or ``times``.

    Returns:
        The mean, the deviation and the limits of each reading.

    Raises:
        SolveError: The model fails, or gives values that are not finite, for one of the draws.

    Example:
        ```python
        def line(times):
            A = np.column_stack([np.ones(len(times)), times])
            return ifem.ArrayModel(
                lambda x: A @ x, lambda x, h: A @ h, lambda x, d: d @ A, 2, len(times)
            )


        result = ifem.solve(line([0, 1, 2]), [1.0, 3.1, 4.9], noise_std=0.1)
        later = ifem.predict(result, line([5]))
        print(later.low, later.high)
        ```
    """
    require_kind("the posterior", posterior, Posterior | Samples | Result, "the result of solve")
    require_range("the probability", probability, 0, 1)
    if draws is not None:
        require_count("draws", draws, 2)
    if isinstance(posterior, Result):
        posterior = laplace(posterior)
    model = reader(posterior.model, what, changes)
    forecast = Forecast(posterior.model.parameter_space, model, posterior.branch)

    lines: dict[str, BudgetLine] = {}
    notes = posterior.notes if isinstance(posterior, Samples) else ()
    if isinstance(posterior, Posterior) and posterior.fit is not None:
        figures, spread = _figures_with_budget(
            posterior, forecast, what, changes, probability, draws
        )
        lines = spread.lines
        notes = tuple(spread.doubts)
        for doubt in notes:
            warnings.warn(doubt, ModelErrorWarning, stacklevel=2)
    elif isinstance(posterior, Posterior) and draws is None and _is_cheap(posterior, model):
        figures = _figures_by_linearising(posterior, forecast, probability)
    else:
        figures = _figures_from_draws(posterior, forecast, probability, draws or _DRAWS)

    mean, std, low, high = (_presented(model, figure) for figure in figures)
    budget = {
        name: replace(line, std=_presented(model, line.std), shift=_presented(model, line.shift))
        for name, line in lines.items()
    }
    return Prediction(mean, std, low, high, model, budget, notes)


def _presented(model: ForwardModel, figure: Vector) -> Any:
    """Return a figure in the shape of the readings, or as a number if there is only one."""
    space = model.data_space
    if isinstance(space, ComplexSpace) and space.dimension == space.size == 2:
        return complex(*figure)
    return float(figure[0]) if space.dimension == space.size == 1 else space.present(figure)


def _figures_with_budget(
    posterior: Posterior,
    forecast: Forecast,
    what: Any,
    changes: dict[str, Any],
    probability: float,
    draws: int | None,
) -> tuple[list[Vector], Spread]:
    """Return the mean, the deviation and the two limits, and the errors behind those limits."""
    fit = posterior.fit
    budget = None if fit is None else budget_of(fit)
    assert fit is not None and budget is not None
    if draws is None:
        mean, responses, _ = forecast.responses(posterior)
    else:
        mean, responses = forecast.differences(posterior)

    # The duals read the posterior's coordinates from a change of the numbers.
    numbers = budget.response.numbers
    duals = np.array([numbers.gather(dual) for dual in posterior.precision.duals])
    is_of_the_fitted_model = forecast.model is not what
    target = Target(
        model=forecast.model,
        x=forecast.translated(posterior.centre),
        slopes=duals.reshape(-1, len(numbers)).T @ responses,
        mesh_error=prediction_error(fit, what, changes, mean) if is_of_the_fitted_model else None,
        change_at=lambda x: forecast.linearize(x).value - mean,
    )
    spread = spread_of(budget, target, probability)
    deviation = np.linalg.norm(responses, axis=0)
    if draws is not None:
        return _widened_draws(posterior, forecast, probability, draws, deviation, spread), spread
    down, up = spread.errors.reach(spread.below, spread.above)
    return [mean, deviation, mean + down, mean + up], spread


def _widened_draws(
    posterior: Posterior,
    forecast: Forecast,
    probability: float,
    draws: int,
    deviation: Vector,
    spread: Spread,
) -> list[Vector]:
    """Return the figures of some draws, with limits as much wider as the budget's are.

    ``deviation`` is that of the linearised readings. Where it is 0 the draws show nothing of the
    budget, whose own reach is then added to theirs.
    """
    values = _evaluated(posterior, forecast, draws)
    tails = [(1 - probability) / 2, 0.5, (1 + probability) / 2]
    low, median, high = np.quantile(values, tails, axis=0)
    errors = spread.errors
    half_width = errors.half_width
    gaussian = deviation * scipy.special.ndtri(tails[-1])
    ratio = np.divide(half_width, gaussian, out=np.ones_like(gaussian), where=gaussian > 0)
    added = np.where(gaussian > 0, 0.0, half_width)
    down, up = errors.reach(ratio * (median - low) + added, ratio * (high - median) + added)
    return [values.mean(axis=0), values.std(axis=0, ddof=1), median + down, median + up]


def _figures_by_linearising(
    posterior: Posterior, forecast: Forecast, probability: float
) -> list[Vector]:
    """Return the mean, the deviation and the two limits of the linearised readings."""
    mean, variance, from_noise = _linearised(posterior, forecast)
    deviation = np.sqrt(variance)
    reach = deviation * quantiles(probability, posterior.freedom, variance, from_noise)
    return [mean, deviation, mean - reach, mean + reach]


def _figures_from_draws(
    posterior: Posterior | Samples, forecast: Forecast, probability: float, draws: int
) -> list[Vector]:
    """Return the mean, the deviation and the two limits of the readings for some draws."""
    values = _evaluated(posterior, forecast, draws)
    limits = np.quantile(values, [(1 - probability) / 2, (1 + probability) / 2], axis=0)
    if isinstance(posterior, Posterior) and np.isfinite(posterior.freedom):
        median = np.median(values, axis=0)
        limits = median + (limits - median) * _widening(posterior, forecast, probability)
    return [values.mean(axis=0), values.std(axis=0, ddof=1), *limits]


def _is_cheap(posterior: Posterior, model: ForwardModel) -> bool:
    """Return whether the linearised readings take no more solves than some draws."""
    return posterior.precision.field is None or model.data_space.dimension <= _MOST_ADJOINTS


def _linearised(posterior: Posterior, forecast: Forecast) -> tuple[Vector, Vector, Vector]:
    """Return the readings, their variance, and the part of it that the noise causes."""
    value, responses, gradients = forecast.responses(posterior)
    variance = np.sum(responses**2, axis=0)
    field = posterior.precision.field
    if field is not None and gradients is not None:
        data = forecast.model.data_space
        variance += field.remaining_variance(gradients)[data.offset : data.offset + data.size]
    return value, variance, posterior.precision.from_noise(responses)


def _widening(posterior: Posterior, forecast: Forecast, probability: float) -> Vector:
    """Return Student's quantile over the Gaussian one, since draws take the noise as known."""
    # Without the gradients, all of the variance is put down to the noise.
    variance = np.ones(1)
    from_noise = np.ones(1)
    if _is_cheap(posterior, forecast.model):
        _, variance, from_noise = _linearised(posterior, forecast)
    student = quantiles(probability, posterior.freedom, variance, from_noise)
    return student / quantiles(probability, np.inf, variance, from_noise)


def _evaluated(posterior: Posterior | Samples, forecast: Forecast, draws: int) -> Vector:
    """Return the readings for each draw, as rows."""
    if isinstance(posterior, Samples):
        kept = np.concatenate(posterior.vectors)
        evenly_spaced = np.unique(np.linspace(0, len(kept) - 1, draws).astype(int))
        vectors = iter(kept[evenly_spaced])
    else:
        vectors = (posterior.draw(seed) for seed in range(draws))
    try:
        return np.array([forecast.linearize(x).value for x in vectors])
    except SolveError as error:
        raise SolveError(
            f"for a draw of the posterior, {error}; use Log(...) or bounds, or sample"
        ) from error
