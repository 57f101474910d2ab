"""The kinds that need no mesh."""

import numpy as np

from inverse_fem.core.parallel import together
from inverse_fem.core.result import Result
from inverse_fem.io.gas_sensors import read_gas_sensors
from inverse_fem.io.settings import Settings
from inverse_fem.models.operators import AutoconvolutionModel, diagonal_model
from inverse_fem.models.sensor_network import (
    SensorNetworkModel,
    inputs_and_targets,
    simulate_readings,
)
from inverse_fem.study.setup import Case, Setup
from inverse_fem.study.statement import benchmarks

MAX_ENTRIES = 20_000_000
"""A model may have this many unknowns, and a generated recording this many rows."""

_STAND_IN_ROWS = 205_000
"""A generated recording has this many rows, unless ``model.rows`` is set."""


def diagonal(setup: Setup) -> Case:
    """Return the diagonal operator."""
    size = _size(setup.model, "size")
    model = diagonal_model(size, setup.model.integer("quadratic"))
    return Case(model, describe=lambda: benchmarks.diagonal(setup.model))


def autoconvolution(setup: Setup) -> Case:
    """Return the periodic auto-convolution."""
    model = AutoconvolutionModel(_size(setup.settings.table("mesh"), "cells"))
    return Case(model, describe=benchmarks.autoconvolution)


def sensor_network(setup: Setup) -> Case:
    """Return a network that trains on the first rows of a recording, and is tested on the rest."""
    path = setup.settings.path("data.file", None)
    seed = setup.settings.integer("noise.seed")
    rows = _size(setup.model, "rows")
    share = setup.model.number("test_share")
    if not 0 < share < 1:
        raise setup.model.error("test_share", f"must be between 0 and 1, not {share}")
    with together(setup.comm):
        recording = read_gas_sensors(path, rows or None) if path else stand_in(setup)
        inputs, targets = inputs_and_targets(recording)

    test_rows = max(round(share * len(targets)), 1)
    training_rows = len(targets) - test_rows
    if training_rows < 1:
        raise setup.model.error("test_share", "leaves no rows to train on")
    model = SensorNetworkModel(inputs[:training_rows])
    model.initial = 2 * model.parameter_space.uniform(seed) - 1
    test = SensorNetworkModel(inputs[training_rows:])

    def report(result: Result) -> dict[str, float]:
        return {"test_performance": test.performance(result.vector, targets[training_rows:])}

    return Case(
        model,
        data=np.array(targets[:training_rows]),
        report=report,
        describe=lambda: benchmarks.sensor_network(model.slope, model.threshold),
    )


def stand_in(setup: Setup) -> np.ndarray:
    """Return the generated recording that is used without ``data.file``."""
    rows = _size(setup.model, "rows") or _STAND_IN_ROWS
    return simulate_readings(rows, setup.settings.integer("noise.seed"))


def _size(table: Settings, key: str) -> int:
    size = table.integer(key)
    if not 0 <= size <= MAX_ENTRIES:
        raise table.error(key, f"must be positive, up to {MAX_ENTRIES:,}")
    return size
