"""What a posterior says of things that were not measured."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from inverse_fem.core.errors import InputError, SolveError, require_count, require_range
from inverse_fem.core.estimates import CONFIDENCE
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.numbers import Numbers
from inverse_fem.core.parallel import total
from inverse_fem.core.result import Result
from inverse_fem.core.spaces import Vector
from inverse_fem.methods.most_probable.density import are_few
from inverse_fem.uncertainty.laplace import Posterior, of_estimates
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
        posterior: From ``laplace`` or ``sample``, or the result of a fit of a few numbers.
        what: An observation; a function ``(u, m)`` that returns scalar forms; or another model
            with the same parameter.
        draws: Solve the model for so many draws. By default a Gaussian posterior goes through the
            linearised model, and samples give up to 400.
        changes: Arguments of the model to replace, such as ``observe_at`` or ``times``.
    """
    require_range("the probability", probability, 0, 1)
    if draws is not None:
        require_count("draws", draws, 2)
    posterior = of_estimates(posterior) if isinstance(posterior, Result) else posterior
    model = reader(posterior.model, what, changes)
    is_cheap = are_few(model.parameter_space) or model.data_space.dimension <= _MOST_ADJOINTS

    if isinstance(posterior, Posterior) and draws is None and is_cheap:
        mean, deviation = _linearised(posterior, model)
        reach = scipy.special.ndtri((1 + probability) / 2) * deviation
        columns = [mean, deviation, mean - reach, mean + reach]
    else:
        values = _evaluated(posterior, model, draws or _DRAWS)
        limits = np.quantile(values, [(1 - probability) / 2, (1 + probability) / 2], axis=0)
        columns = [values.mean(axis=0), values.std(axis=0, ddof=1), *limits]

    space = model.data_space
    is_one = space.dimension == space.size == 1
    middle, std, low, high = (float(each[0]) if is_one else space.present(each) for each in columns)
    return Prediction(middle, std, low, high, model)


def reader(model: ForwardModel, what: Any, changes: dict[str, Any]) -> ForwardModel:
    """The model that gives ``what`` for this model's parameter. Collective."""
    if isinstance(what, ForwardModel):
        if what.parameter_space.dimension != model.parameter_space.dimension:
            raise InputError("the two models must have the same parameter")
        return what
    if not hasattr(model, "observing"):
        raise InputError("a model without a weak form needs a second model to predict with")
    other: ForwardModel = model.observing(what, **changes)
    return other


def rows_of(posterior: Posterior, model: ForwardModel) -> tuple[Vector, Vector]:
    """The readings at the centre, and the gradient of each of all ranks' readings. Collective."""
    space, linearization = model.data_space, model.linearize(posterior.centre)
    units = np.eye(space.dimension, space.size, -space.offset)
    slopes = posterior.prior.slopes(posterior.centre)
    return linearization.value, slopes * linearization.transpose_many(units)


def _linearised(posterior: Posterior, model: ForwardModel) -> tuple[Vector, Vector]:
    space, data = model.parameter_space, model.data_space
    if not are_few(space):
        value, rows = rows_of(posterior, model)
        variance = total(space.comm, np.sum(rows * posterior.precision.covariance(rows), axis=1))
        return value, np.sqrt(np.maximum(variance[data.offset : data.offset + data.size], 0.0))

    numbers, linearization = Numbers(space), model.linearize(posterior.centre)
    units = numbers.scatter(np.eye(len(numbers)))
    covariance = np.array([numbers.gather(row) for row in posterior.precision.covariance(units)])
    columns = linearization.apply_many(units * posterior.prior.slopes(posterior.centre))
    variance = np.sum(columns * (covariance @ columns), axis=0)
    return linearization.value, np.sqrt(np.maximum(variance, 0.0))


def _evaluated(posterior: Posterior | Samples, model: ForwardModel, draws: int) -> Vector:
    """The readings for each draw, as rows."""
    if isinstance(posterior, Samples):
        kept = np.vstack([*posterior.vectors])
        vectors = iter(kept[np.unique(np.linspace(0, len(kept) - 1, draws).astype(int))])
    else:
        vectors = (posterior.draw(seed) for seed in range(draws))
    try:
        return np.array([model.linearize(x).value for x in vectors])
    except SolveError as error:
        raise SolveError(
            f"for a draw of the posterior, {error}; use Log(...), or sample"
        ) from error
