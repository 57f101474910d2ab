"""Complex readings belong to a time factor, exp(±iωt). Under the other one they are conjugate."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from inverse_fem.core.errors import ModelErrorWarning
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.parallel import anywhere
from inverse_fem.core.result import Result
from inverse_fem.core.spaces import Vector
from inverse_fem.core.status import Status
from inverse_fem.io.tables.readings.readings import Readings
from inverse_fem.noise.polar import PolarNoise
from inverse_fem.study.setup import Setup
from inverse_fem.uncertainty.solving import solve

_UNKNOWN_SIGN = (
    "{path} gives phase lags, but the model does not say which time factor it has, so exp(+iωt) "
    "is taken; give the model a time_sign of 1 or -1, or state data.conjugate"
)


_UNEXPLAINED = 0.5
"""The conjugate readings are tried if the residual exceeds this share of the imaginary parts."""

_FAR_BETTER = 0.6
"""They fit far better if they leave less than this share of the residual."""

_NOT_FOR_A_TRIAL = ("callback", "resume", "notify", "finer", "inputs")
"""The fit of the conjugate readings goes without these arguments of ``solve``."""

_OTHER_CONVENTION = (
    "the conjugate readings fit far better, with a misfit of {better:.3g}% against {present:.3g}%, "
    "so they may belong to the other time factor, or give a lag as a phase; "
    "if so, set data.conjugate = {remedy}"
)


def conjugated(model: ForwardModel, data: Vector) -> Vector:
    """Return the complex conjugate of a vector of data."""
    return np.where(model.data_space.imaginary_entries(), -data, data)


def states_conjugate(setup: Setup, model: ForwardModel) -> bool:
    """Return the key ``data.conjugate``, and refuse it beside real readings. Collective."""
    table = setup.settings.table("data")
    is_stated = bool(table.boolean("conjugate", False))
    space = model.data_space
    if is_stated and not anywhere(space.comm, space.imaginary_entries().any()):
        raise table.error("conjugate", "needs a model whose readings are complex")
    return is_stated


def in_the_models_convention(
    setup: Setup, readings: Readings, model: ForwardModel, data: Vector
) -> Vector:
    """Return matched readings as they are under the model's time factor. Collective."""
    is_other = readings.has_lags and model.time_sign == -1
    if readings.has_lags and model.time_sign is None and "data.conjugate" not in setup.settings:
        warnings.warn(_UNKNOWN_SIGN.format(path=readings.path), stacklevel=2)
    if states_conjugate(setup, model):
        setup.notes.append("The readings are conjugated, as data.conjugate asks")
        is_other = not is_other
    return conjugated(model, data) if is_other else data


def doubting_the_convention(setup: Setup, result: Result, arguments: dict[str, Any]) -> Result:
    """Fit the conjugate readings if a fit is poor, and warn if they fit far better. Collective.

    Args:
        setup: The problem.
        result: Its fit.
        arguments: The arguments of ``solve`` that gave that.
    """
    model = result.model
    space = model.data_space
    is_imaginary = space.imaginary_entries()
    if result.status is Status.INTERRUPTED or not anywhere(space.comm, is_imaginary.any()):
        return result
    data = space.vector(arguments["data"], "the data")

    def norm(values: Vector) -> float:
        return space.norm(np.nan_to_num(values))

    residual = norm(data - result.fitted)
    if residual <= _UNEXPLAINED * norm(data * is_imaginary):
        return result

    other_data = conjugated(model, data)
    trial = {key: value for key, value in arguments.items() if key not in _NOT_FOR_A_TRIAL}
    trial["data"] = other_data
    trial["budget"] = False
    if isinstance(trial["noise_std"], PolarNoise):
        trial["noise_std"] = replace(trial["noise_std"], readings=other_data)
    with warnings.catch_warnings(action="ignore"):
        other_residual = norm(other_data - solve(model, **trial).fitted)
    if other_residual >= _FAR_BETTER * residual:
        return result

    doubt = _OTHER_CONVENTION.format(
        better=100 * other_residual / norm(data),
        present=100 * residual / norm(data),
        remedy="false" if states_conjugate(setup, model) else "true",
    )
    warnings.warn(doubt, ModelErrorWarning, stacklevel=4)
    return result.doubting(doubt)
