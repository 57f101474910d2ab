"""What a posterior says of things that were not measured."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from inverse_fem.core.errors import SolveError, require_count, require_kind, require_range
from inverse_fem.core.estimates import CONFIDENCE
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.result import Result
from inverse_fem.core.spaces import Vector
from inverse_fem.methods.most_probable.dense import quantiles
from inverse_fem.uncertainty.forecast import Forecast, reader
from inverse_fem.uncertainty.laplace import Posterior, laplace
from inverse_fem.uncertainty.sampling.samples import Samples

_DRAWS = 400

_MOST_ADJOINTS = 500
"""For more readings than this, a solve for each of some draws is cheaper than one for each."""


@dataclass(frozen=True)
class Prediction:
    """Each is an array in the shape of the readings, or a number if there is only one.

    Attributes:
        low: The lower limit of the interval. It does not include the noise of a new measurement.
        model: The one that was evaluated, whose ``labels()`` say where and when.
    """

    mean: Any
    std: Any
    low: Any
    high: Any
    model: ForwardModel


def predict(
    posterior: Posterior | Samples | Result,
    what: Any,
    *,
    probability: float = CONFIDENCE,
    draws: int | None = None,
    **changes: Any,
) -> Prediction:
    """The mean and the interval of an observation under a posterior. Collective.

    Args:
        posterior: From ``laplace`` or ``sample``, or the result of least squares or ``MAP``.
        what: An observation; a function ``(u, m)`` that returns scalar forms; or another model
            with the same unknowns, in ``Log`` or not.
        probability: That between ``low`` and ``high``.
        draws: Solve the model for so many draws. By default a Gaussian posterior goes through the
            linearised model, and samples give up to 400.
        changes: Arguments of the model to replace, such as ``observe_at`` or ``times``.

    Raises:
        SolveError: The model fails, or gives values that are not finite, for one of the draws.
    """
    require_kind("the posterior", posterior, Posterior | Samples | Result, "the result of solve")
    require_range("the probability", probability, 0, 1)
    if draws is not None:
        require_count("draws", draws, 2)
    posterior = laplace(posterior) if isinstance(posterior, Result) else posterior
    model = reader(posterior.model, what, changes)
    forecast = Forecast(posterior.model.parameter_space, model, posterior.branch)

    if isinstance(posterior, Posterior) and draws is None and _is_cheap(posterior, model):
        mean, variance, from_noise = _linearised(posterior, forecast)
        deviation = np.sqrt(variance)
        reach = deviation * quantiles(probability, posterior.freedom, variance, from_noise)
        columns = [mean, deviation, mean - reach, mean + reach]
    else:
        values = _evaluated(posterior, forecast, draws or _DRAWS)
        limits = np.quantile(values, [(1 - probability) / 2, (1 + probability) / 2], axis=0)
        if isinstance(posterior, Posterior) and np.isfinite(posterior.freedom):
            median = np.median(values, axis=0)
            limits = median + (limits - median) * _widening(posterior, forecast, probability)
        columns = [values.mean(axis=0), values.std(axis=0, ddof=1), *limits]

    space = model.data_space
    is_one = space.dimension == space.size == 1
    middle, std, low, high = (float(each[0]) if is_one else space.present(each) for each in columns)
    return Prediction(middle, std, low, high, model)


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
    variance = from_noise = np.ones(1)
    if _is_cheap(posterior, forecast.model):
        _, variance, from_noise = _linearised(posterior, forecast)
    student = quantiles(probability, posterior.freedom, variance, from_noise)
    return student / quantiles(probability, np.inf, variance, from_noise)


def _evaluated(posterior: Posterior | Samples, forecast: Forecast, draws: int) -> Vector:
    """The readings for each draw, as rows."""
    if isinstance(posterior, Samples):
        kept = np.vstack([*posterior.vectors])
        vectors = iter(kept[np.unique(np.linspace(0, len(kept) - 1, draws).astype(int))])
    else:
        vectors = (posterior.draw(seed) for seed in range(draws))
    try:
        return np.array([forecast.linearize(x).value for x in vectors])
    except SolveError as error:
        raise SolveError(
            f"for a draw of the posterior, {error}; use Log(...) or bounds, or sample"
        ) from error
