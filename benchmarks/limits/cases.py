"""Seeded fits whose truth and whose true errors are known.

The data comes from closed forms. The true errors of the estimates come from dense algebra at the
truth, with none of the toolkit's code.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from mpi4py import MPI
from scipy import special

import inverse_fem as ifem
from inverse_fem.core.spaces import Vector

type Readings = Callable[[Vector], Vector]


@dataclass(frozen=True)
class Trial:
    """One set of data, with the arguments of its fit.

    Attributes:
        model: The model to fit.
        data: The readings, with their errors.
        truth: The true numbers.
        true_error: The root mean square error of each least-squares estimate.
        arguments: Further arguments of ``solve``.
    """

    model: ifem.ForwardModel
    data: Vector
    truth: Vector
    true_error: Vector
    arguments: dict[str, Any] = field(default_factory=dict)


def _jacobian(readings: Readings, x: Vector) -> Vector:
    """Return the derivative by central differences, with a column for each number."""
    steps = 1e-6 * np.diag(np.abs(x))
    columns = [(readings(x + step) - readings(x - step)) / (2 * step.sum()) for step in steps]
    return np.transpose(columns)


def _model(readings: Readings, truth: Vector, labels: dict[str, Vector]) -> ifem.ArrayModel:
    """Return a model of positive numbers, which starts a third away from the truth."""
    return ifem.ArrayModel(
        forward=readings,
        tangent=lambda x, direction: _jacobian(readings, x) @ direction,
        transpose=lambda x, dual: dual @ _jacobian(readings, x),
        parameters=len(truth),
        data=len(readings(truth)),
        initial=1.3 * truth,
        positive=True,
        labels=labels,
    )


def _trial(
    readings: Readings,
    truth: Vector,
    labels: dict[str, Vector],
    covariance: Vector,
    rng: np.random.Generator,
) -> Trial:
    """Return a trial whose errors are Gaussian, with this covariance."""
    gain = np.linalg.pinv(_jacobian(readings, truth))
    errors = np.linalg.cholesky(covariance) @ rng.normal(size=len(covariance))
    true_error = np.sqrt(np.diag(gain @ covariance @ gain.T))
    return Trial(_model(readings, truth, labels), readings(truth) + errors, truth, true_error)


def _theis(labels: dict[str, Vector], rate: Vector, numbers: Vector) -> Vector:
    """Return the drawdown around a well, for a transmissivity and a storativity."""
    transmissivity, storativity = numbers
    argument = labels["x"] ** 2 * storativity / (4 * transmissivity * labels["time"])
    return rate / (4 * np.pi * transmissivity) * special.exp1(argument)


def _piezometers(times: Vector, distances: list[float]) -> dict[str, Vector]:
    """Return the labels of readings by each piezometer at each time."""
    return {
        "time": np.repeat(times, len(distances)),
        "x": np.tile(distances, len(times)),
        "sensor": np.tile(np.arange(len(distances)) + 1.0, len(times)),
    }


_AQUIFER = np.array([460.0, 2e-3])
"""The true transmissivity in m²/d, and the storativity."""

_RATE = 790.0
"""The true pumping rate in m³/d."""


def autoregressive(correlation: float, rng: np.random.Generator) -> Trial:
    """Two piezometers log a pumping test 150 times, each with AR(1) noise of its own."""
    count = 150
    labels = _piezometers(np.linspace(0.004, 0.6, count), [30.0, 90.0])
    lags = np.abs(np.arange(count) - np.arange(count)[:, None])
    covariance = 0.005**2 * np.kron(correlation**lags, np.eye(2))
    return _trial(partial(_theis, labels, np.array(_RATE)), _AQUIFER, labels, covariance, rng)


def drift(memory: float, rng: np.random.Generator) -> Trial:
    """A body cools, and a drifting thermometer reads it at 200 random times.

    The drift is as large as the white noise, and forgets itself in the share ``memory`` of the
    record. With an infinite memory it is a random walk, which ends three times as large.
    """
    times = np.sort(rng.uniform(0, 100, 200))
    slow = np.exp(-np.abs(times - times[:, None]) / (100 * memory))
    if np.isinf(memory):
        slow = 3**2 * np.minimum(times, times[:, None]) / 100
    covariance = 0.2**2 * (slow + np.eye(len(times)))

    def cooling(numbers: Vector) -> Vector:
        return numbers[0] * np.exp(-times / numbers[1])

    return _trial(cooling, np.array([60.0, 35.0]), {"time": times}, covariance, rng)


def five_readings(count: int, rng: np.random.Generator) -> Trial:
    """Five readings of a decay give its time; with a count of 2, its size too."""
    times = np.array([5.0, 15.0, 30.0, 50.0, 80.0])

    def decay(numbers: Vector) -> Vector:
        size = numbers[1] if count == 2 else 60.0
        return size * np.exp(-times / numbers[0])

    truth = np.array([35.0, 60.0])[:count]
    return _trial(decay, truth, {"time": times}, 0.5**2 * np.eye(5), rng)


def uncertain_rate(rng: np.random.Generator) -> Trial:
    """The pumping rate of a test is known to 3%."""
    labels = _piezometers(np.geomspace(0.003, 0.6, 25), [30.0, 60.0, 120.0])
    exact = partial(_theis, labels, np.array(_RATE))
    trial = _trial(exact, _AQUIFER, labels, 0.003**2 * np.eye(75), rng)

    # Both numbers are in proportion to the rate that the fit assumes.
    stated = np.array([_RATE * (1 + 0.03 * rng.normal())])
    return Trial(
        model=_model(partial(_theis, labels, stated), _AQUIFER, labels),
        data=trial.data,
        truth=_AQUIFER,
        true_error=np.hypot(trial.true_error, 0.03 * _AQUIFER),
        arguments={"inputs": {"rate": ifem.Uncertain(stated, 0.03 * _RATE)}},
    )


_THERMOCOUPLES = np.linspace(0.04, 0.96, 24)
"""These are the places of the readings along a fin of length 1."""


@cache
def _fin_model(cells: int) -> ifem.StationaryModel:
    """Return the model of a fin that a unit flux heats, with its conductivity and its loss."""
    domain = ifem.box_mesh(MPI.COMM_SELF, [cells])
    base = domain.ds(domain.tag("left", 0))

    def residual(u: fem.Function, m: Any, v: ufl.Argument) -> ufl.Form:
        return (m.k * u.dx(0) * v.dx(0) + m.h * u * v) * ufl.dx - v * base

    return ifem.StationaryModel(
        residual,
        fem.functionspace(domain.mesh, ("Lagrange", 1)),
        {name: ifem.ScalarSpace(domain.mesh) for name in ("k", "h")},
        observe=ifem.PointSensors(_THERMOCOUPLES[:, None]),
        positive=True,
    )


def _fin(numbers: Vector) -> Vector:
    """Return the exact temperatures of that fin."""
    conductivity, loss = numbers
    decay = np.sqrt(loss / conductivity)
    return np.cosh(decay * (1 - _THERMOCOUPLES)) / (conductivity * decay * np.sinh(decay))


def coarse_mesh(rng: np.random.Generator) -> Trial:
    """A fin of six linear cells is fitted. The mesh moves the estimates by up to 4 deviations."""
    truth = np.array([1.0, rng.uniform(4, 16)])
    noise = 0.004 * _fin(truth)[0]
    covariance = noise**2 * np.eye(len(_THERMOCOUPLES))
    trial = _trial(_fin, truth, {"x": _THERMOCOUPLES}, covariance, rng)

    model = _fin_model(6)
    bias = np.linalg.pinv(_jacobian(_fin, truth)) @ (_fin(truth) - np.ravel(model(truth)))
    arguments = {"initial": 1.3 * truth, "finer": [_fin_model(12), _fin_model(24)]}
    return Trial(model, trial.data, truth, np.hypot(trial.true_error, bias), arguments)


def skewed(rng: np.random.Generator) -> Trial:
    """A growth to a plateau is read for less than its time constant, so both numbers are skewed."""
    times = np.linspace(0.5, 8, 16)

    def growth(numbers: Vector) -> Vector:
        return numbers[0] * -np.expm1(-times / numbers[1])

    return _trial(growth, np.array([20.0, 10.0]), {"time": times}, 0.3**2 * np.eye(16), rng)


CASES: dict[str, Callable[[np.random.Generator], Trial]] = {
    "white noise": partial(autoregressive, 0.0),
    "AR(1) at 0.5": partial(autoregressive, 0.5),
    "AR(1) at 0.9": partial(autoregressive, 0.9),
    "drift over a thirtieth of the record": partial(drift, 1 / 30),
    "drift over a tenth of the record": partial(drift, 1 / 10),
    "drift as a random walk": partial(drift, np.inf),
    "five readings, one number": partial(five_readings, 1),
    "five readings, two numbers": partial(five_readings, 2),
    "a pumping rate known to 3%": uncertain_rate,
    "a coarse mesh": coarse_mesh,
    "a skewed fit of two numbers": skewed,
}
