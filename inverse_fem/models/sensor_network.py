"""A one-layer network that predicts one gas sensor from the others (Leitão et al., §3.2)."""

import numpy as np

from inverse_fem.core.errors import InputError, require_count, require_range
from inverse_fem.core.model import ForwardModel, Linearization
from inverse_fem.core.spaces import ArraySpace, Space, Vector

_INPUTS = [0, *range(2, 15)]
"""Sensors 1 and 3 to 15 predict sensor 16. Sensor 2 is known to be unreliable."""

_SENSORS = 16
"""A recording has this many sensors, of which the last is predicted."""


class _MeanSquares(Space):
    """This space's inner product is the mean of products, so α does not depend on the rows."""

    def gram(self, x: Vector) -> Vector:
        return x / self.size

    def riesz(self, dual: Vector) -> Vector:
        return dual * self.size

    def diagonal(self) -> Vector:
        return np.full(self.size, 1 / self.size)


class SensorNetworkModel(ForwardModel):
    """F(W, b)ᵢ = σ(W·zᵢ + b) for the rows zᵢ of ``inputs``; the parameter is W followed by b.

    σ has slope 1 between ±``threshold`` and ``slope`` beyond. At the kinks the right derivative
    stands in.
    """

    def __init__(self, inputs: Vector, slope: float = 2 / 3, threshold: float = 8.0) -> None:
        require_range("slope", slope)
        require_range("threshold", threshold)
        if inputs.ndim != 2:
            raise InputError(f"inputs needs one row for each sample, not the shape {inputs.shape}")
        super().__init__(ArraySpace(inputs.shape[1] + 1), _MeanSquares((len(inputs),)))
        self.inputs = inputs
        self.slope = slope
        self.threshold = threshold

    def linearize(self, parameter: Vector) -> Linearization:
        return _NetworkLinearization(self, parameter)

    def performance(self, parameter: Vector, targets: Vector) -> float:
        """Return one minus the mean relative error of the predictions."""
        predictions = self.linearize(parameter).value
        return float(1 - np.mean(np.abs(predictions / targets - 1)))


class _NetworkLinearization(Linearization):
    model: SensorNetworkModel

    def __init__(self, model: SensorNetworkModel, parameter: Vector) -> None:
        model.counts.forward += 1
        signal = model.inputs @ parameter[:-1] + parameter[-1]
        clipped = np.clip(signal, -model.threshold, model.threshold)
        super().__init__(model, clipped + model.slope * (signal - clipped))
        self._saturated = (signal >= model.threshold) | (signal < -model.threshold)

    def _through_activation(self, values: Vector) -> Vector:
        return np.where(self._saturated, self.model.slope * values, values)

    def apply(self, direction: Vector) -> Vector:
        self.model.counts.tangent += 1
        return self._through_activation(self.model.inputs @ direction[:-1] + direction[-1])

    def transpose(self, dual: Vector) -> Vector:
        self.model.counts.adjoint += 1
        dual = self._through_activation(dual)
        return np.append(dual @ self.model.inputs, dual.sum())


def inputs_and_targets(readings: Vector) -> tuple[Vector, Vector]:
    """Split rows of 16 readings, and scale them so that the longest input has length 1."""
    inputs = np.take(readings, _INPUTS, axis=1)
    scale = np.sqrt(np.einsum("ij,ij->i", inputs, inputs).max())
    if not scale > 0:
        raise InputError("the sensor readings are all zero")
    inputs /= scale
    return inputs, readings[:, _SENSORS - 1] / scale


def simulate_readings(rows: int, seed: int) -> Vector:
    """Generate a stand-in for a recording of 16 metal-oxide sensors. It is not measured data.

    Two gases change their concentration in steps. Each sensor follows its own power law of the
    two with its own lag, and has noise.
    """
    require_count("rows", rows, 100)
    require_count("the seed", seed, 0)
    random = np.random.default_rng(seed)
    hold = rows // 100
    levels = random.random((2, rows // hold + 1))
    readings = np.empty((rows, _SENSORS))
    for sensor in range(_SENSORS):
        response = _sensor_response(random, levels, hold)[:rows]
        readings[:, sensor] = response + random.normal(0, 10, rows)
    return readings


def _sensor_response(random: np.random.Generator, levels: Vector, hold: int) -> Vector:
    """Return a random sensor's response to two gases, whose levels last ``hold`` rows each."""
    baseline = random.uniform(300, 900)
    gains = random.uniform(500, 3000, 2)
    power = random.uniform(0.5, 1)
    steady = baseline + gains @ levels**power

    # After each step of the levels, the gap to the steady response decays exponentially.
    lag = np.exp(-1 / (hold * random.uniform(0.05, 0.3)))
    decay = lag ** np.arange(1, hold + 1)
    gaps = [0.0]
    for jump in np.diff(steady):
        gaps.append(gaps[-1] * decay[-1] - jump)
    return np.asarray(steady[:, None] + np.outer(gaps, decay)).ravel()
