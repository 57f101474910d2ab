"""Complex readings belong to a time factor, exp(±iωt). Under the other one they are conjugate."""

import warnings

from inverse_fem.core.complex import conjugated
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.parallel import anywhere
from inverse_fem.core.spaces import Vector
from inverse_fem.io.tables.readings.readings import Readings
from inverse_fem.study.setup import Setup

_UNKNOWN_SIGN = (
    "{path} gives phase lags, but the model does not say which time factor it has, so exp(+iωt) "
    "is taken; give the model a time_sign of 1 or -1, or state data.conjugate"
)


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
    return conjugated(model.data_space, data) if is_other else data
