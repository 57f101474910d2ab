"""The data of a problem, measured or simulated, in the layout of its model."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.model import ForwardModel
from inverse_fem.core.spaces import Vector
from inverse_fem.io.tables.readings.readings import Readings
from inverse_fem.noise.polar import PolarNoise
from inverse_fem.study.data.components import lists_components
from inverse_fem.study.data.conventions import in_the_models_convention
from inverse_fem.study.data.matching import match
from inverse_fem.study.data.polar_noise import from_deviations
from inverse_fem.study.data.selection import (
    split_off,
)
from inverse_fem.study.data.sensor_units import convert_by_sensor
from inverse_fem.study.data.simulation import Noise, describe, exact_data
from inverse_fem.study.setup import Case, Setup


@dataclass(frozen=True)
class Data:
    """The readings in the model's layout, with the noise of each and the norm δ of all."""

    values: Vector
    noise_std: Vector | float | PolarNoise | None
    noise_norm: float | None
    is_from_model: bool = False
    exact: Vector | None = None
    unfitted: Vector | None = None


def read_data(
    setup: Setup,
    case: Case,
    truth: Vector | None,
    noise: Noise,
    readings: Readings | None,
    refinement: int,
) -> Data:
    """Return the data that the kind has read, or else the readings, or else a simulation.

    A simulation uses a mesh and steps that are ``refinement`` times finer. Collective.
    """
    if case.data is not None:
        if lists_components(setup.settings.table("noise")):
            noise.std = noise.by_sensor(setup, case.model)
        return Data(case.data, noise.std, noise.of_measured(case.model, case.data))
    if readings is not None:
        return _measured(setup, case.model, noise, readings)

    std_by_sensor = noise.by_sensor(setup, case.model)
    if std_by_sensor is not None:
        noise.std = std_by_sensor
    exact = exact_data(setup, case, truth, refinement)
    values, noise_norm = noise.add_to(case.model, exact)
    is_from_model = case.exact_data is None and refinement <= min(setup.factors)
    std = PolarNoise(values, **noise.polar) if noise.polar else noise.std
    return Data(values, std, noise_norm, is_from_model, exact)


def within_the_fit(
    setup: Setup, model: ForwardModel, noise: Noise, data: Data, is_outside: NDArray[np.bool_]
) -> Data:
    """Return the data without what ``[fit]`` leaves out, and with the δ of the rest. Collective."""
    values, unfitted = split_off(setup, model, data.values, is_outside)
    if data.noise_norm is None:
        noise_norm = None
    elif data.exact is None:
        noise_norm = noise.of_measured(model, values)
    else:
        noise_norm = model.data_space.norm(np.nan_to_num(values - data.exact))
    return replace(data, values=values, noise_norm=noise_norm, unfitted=unfitted)


def _measured(setup: Setup, model: ForwardModel, noise: Noise, readings: Readings) -> Data:
    std_by_sensor = noise.by_sensor(setup, model) if readings.deviations is None else None
    values, listed_std = match(readings, model, std_by_sensor)
    convert_by_sensor(setup, readings, model, values, listed_std)
    values = in_the_models_convention(setup, readings, model, values)
    if listed_std is None and noise.polar:
        data = Data(values, PolarNoise(values, **noise.polar), noise_norm=None)
    elif listed_std is not None and readings.has_polar_deviations:
        data = Data(values, from_deviations(model, values, listed_std), noise_norm=None)
    elif listed_std is None:
        data = Data(values, noise.std, noise.of_measured(model, values))
    else:
        data = Data(values, listed_std, noise_norm=None)

    setup.notes += describe(readings, model, values)
    setup.legend.units |= readings.units
    setup.legend.calendar = setup.files.calendar()
    if len(readings.sensor_units) == len(setup.legend.sensors):
        setup.legend.sensor_units = readings.sensor_units
    return data
