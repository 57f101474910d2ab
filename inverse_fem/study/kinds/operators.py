"""The kinds that need no mesh."""

import numpy as np

from inverse_fem.core.parallel import together
from inverse_fem.core.result import Result
from inverse_fem.io.gas_sensors import read_gas_sensors
from inverse_fem.models.operators import AutoconvolutionModel, diagonal_model
from inverse_fem.models.sensor_network import (
    SensorNetworkModel,
    inputs_and_targets,
    simulate_readings,
)
from inverse_fem.study.setup import Case, Setup

MAX_ENTRIES = 20_000_000
"""The most unknowns, or rows of a generated recording."""


def diagonal(setup: Setup) -> Case:
    """The diagonal operator."""
    size = _size(setup, "model", "size", 200)
    return Case(diagonal_model(size, setup.model.integer("quadratic", 100)))


def autoconvolution(setup: Setup) -> Case:
    """Periodic auto-convolution."""
    return Case(AutoconvolutionModel(_size(setup, "mesh", "cells", 32)))


def sensor_network(setup: Setup) -> Case:
    """Train on the first rows of a recording, and test on those that follow."""
    path = setup.settings.table("data").path("file", None)
    seed = setup.settings.table("noise").integer("seed", 0)
    rows = _size(setup, "model", "rows", 0)
    share = setup.model.number("test_share", 1 / 41)
    if not 0 < share < 1:
        raise setup.model.error("test_share", f"must be between 0 and 1, not {share}")
    with together(setup.comm):
        inputs, targets = inputs_and_targets(
            read_gas_sensors(path, rows or None) if path else stand_in(setup)
        )
    training = len(targets) - max(round(share * len(targets)), 1)
    if training < 1:
        raise setup.model.error("test_share", "leaves no rows to train on")
    model, test = SensorNetworkModel(inputs[:training]), SensorNetworkModel(inputs[training:])
    model.initial = 2 * model.parameter_space.uniform(seed) - 1

    def report(result: Result) -> dict[str, float]:
        return {"test_performance": test.performance(result.vector, targets[training:])}

    return Case(model, data=np.array(targets[:training]), report=report)


def stand_in(setup: Setup) -> np.ndarray:
    """The generated recording that is used without ``data.file``."""
    rows = _size(setup, "model", "rows", 0) or 205_000
    return simulate_readings(rows, setup.settings.table("noise").integer("seed", 0))


def _size(setup: Setup, table: str, key: str, default: int) -> int:
    size = setup.settings.table(table).integer(key, default)
    if not 0 <= size <= MAX_ENTRIES:
        raise setup.settings.table(table).error(key, f"must be positive, up to {MAX_ENTRIES:,}")
    return size
