"""A shortcut: the whole Jacobian from one sweep, if the derivatives are the same in every step.

A reading at step n then depends on the load of step k through the lag n − k alone. So one adjoint
sweep for each sensor gives that sensor's rows at all times, where J and Jᵀ would each need a sweep.

A coefficient that is constant in time gets dense rows of J. One that follows a curve in time gets
an impulse response, and J is the convolution with that, which is done by FFT.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.derivatives.stage import Derivatives, Stage
from inverse_fem.fem.solvers.matrices import owned_size
from inverse_fem.fem.stepping.readings import ReadingTimes
from inverse_fem.fem.unknowns.binding import Changes, Gradients
from inverse_fem.fem.unknowns.coefficients import Coefficient, TimedCoefficient

_SMALLEST_BUDGET = 160e6
"""The rows may always take this many bytes on each rank."""

_LARGEST_BUDGET = 1e9
"""The rows may never take more bytes on each rank than this."""

_ACCURACY = 1e-12
"""The adjoints are solved to this accuracy, since the rows serve every later product."""

_BYTES_PER_UNKNOWN = 5_000
"""Between those, the rows may take about what the state's factors and trajectory do."""

_SWEPT_ENTRIES = 600_000
"""The sensors are swept in groups whose adjoints have about so many entries."""


class Responses:
    """Holds one experiment's rows of J, by observed step and sensor. Every method is collective.

    Args:
        start: The derivatives of the initial state.
        step: The derivatives of every step, assembled.
        coefficients: The coefficients of the unknowns.
        sensor_counts: The number of readings of each observer.
        readings: The steps that are read.
    """

    def __init__(
        self,
        start: Derivatives,
        step: Derivatives,
        coefficients: Sequence[Coefficient],
        sensor_counts: Sequence[int],
        readings: ReadingTimes,
    ) -> None:
        self._coefficients = coefficients
        self._readings = readings
        self._comm = step.equation.comm
        self._sensor_count = sum(sensor_counts)
        self._fft_length = 2 * readings.last_step  # the padding keeps the ends apart
        self._is_after_start = (readings.steps > 0)[:, None].astype(float)

        # Both are looked up by the index of a coefficient.
        self._rows: dict[int, Vector] = {}
        self._impulse_responses: dict[int, Vector] = {}
        for index in {index for index, _ in (*start.boundary, *step.couplings)}:
            if coefficients[index].timed:
                lags = readings.last_step + 1
                self._impulse_responses[index] = np.zeros((lags, self._sensor_count))
            else:
                size = owned_size(coefficients[index].function_space)
                self._rows[index] = np.zeros((len(readings.steps), self._sensor_count, size))

        self._sweep_all_sensors(start, step, sensor_counts)
        self._spectra = {
            index: np.fft.rfft(total(self._comm, response), self._fft_length, axis=0)
            for index, response in self._impulse_responses.items()
        }

    @staticmethod
    def suit(
        start: Derivatives, step: Derivatives, coefficients: Sequence[Coefficient], rows: int
    ) -> bool:
        """Return whether responses cover all terms, and so many rows fit in memory. Collective."""
        reads_only_the_state = all(
            sensitivity.state is not None and not sensitivity.coefficients
            for sensitivity in step.sensitivities
        )
        start_follows_a_curve = any(coefficients[index].timed for index, _ in start.boundary)
        if not reads_only_the_state or step.boundary or start_follows_a_curve:
            return False

        steady = [coefficient for coefficient in coefficients if not coefficient.timed]
        columns = sum(owned_size(coefficient.function_space) for coefficient in steady)
        comm = step.equation.comm
        state_size, mean_columns = total(comm, np.array([step.equation.size, columns])) / comm.size
        budget = np.clip(_BYTES_PER_UNKNOWN * state_size, _SMALLEST_BUDGET, _LARGEST_BUDGET)
        return bool(8 * rows * mean_columns <= budget)

    def apply(self, changes: Changes) -> Vector:
        """Return the change of the readings, by direction, observed step and sensor."""
        steps = self._readings.steps
        reading_count = len(steps) * self._sensor_count
        image: Vector = np.zeros((changes.count, reading_count))
        for index, rows in self._rows.items():
            jacobian = rows.reshape(reading_count, rows.shape[2])
            image += changes.of(index, 0) @ jacobian.T
        image = total(self._comm, image).reshape(changes.count, -1, self._sensor_count)

        for index, spectrum in self._spectra.items():
            at_knots = changes.shared[index]
            history = total(self._comm, self._schedule(index, at_knots) @ at_knots.T)
            product = np.fft.rfft(history.T, self._fft_length)[:, :, None] * spectrum
            convolution = np.fft.irfft(product, axis=1)  # its entry 0 belongs to step 1
            image += convolution[:, steps - 1] * self._is_after_start
        return image

    def transpose(self, duals: Vector, into: Gradients) -> None:
        """Apply the transpose of ``apply``, and add the result to the gradients."""
        flat_duals = duals.reshape(len(duals), -1)
        for index, rows in self._rows.items():
            jacobian = rows.reshape(flat_duals.shape[1], rows.shape[2])
            into.add(index, 0, flat_duals @ jacobian)

        for index, spectrum in self._spectra.items():
            series = np.zeros((len(duals), self._fft_length, self._sensor_count))
            # Step 0 wraps round to the padding at the end, where its entry is zero.
            series[:, self._readings.steps - 1] = duals * self._is_after_start
            product = (np.fft.rfft(series, axis=1) * spectrum.conj()).sum(axis=2)
            history = np.fft.irfft(product)[:, : self._readings.last_step]
            into.shared[index] += history @ self._schedule(index, into.shared[index])

    def _schedule(self, index: int, at_knots: Vector) -> sparse.csr_array:
        """Return the matrix from a curve's values at its knots to those in each step from 1."""
        coefficient = self._coefficients[index]
        assert isinstance(coefficient, TimedCoefficient)
        knot_count = at_knots.shape[1]
        return coefficient.schedule(knot_count)[1 : self._readings.last_step + 1]

    def _sweep_all_sensors(
        self, start: Derivatives, step: Derivatives, sensor_counts: Sequence[int]
    ) -> None:
        state_size = int(total(self._comm, step.equation.size))
        group_size = max(_SWEPT_ENTRIES * self._comm.size // state_size, 1)
        offset = 0
        for sensitivity, count in zip(step.sensitivities, sensor_counts, strict=True):
            assert sensitivity.state is not None
            sensors = np.arange(count)
            for group in np.array_split(sensors, math.ceil(count / group_size)):
                unit_readings = (group[:, None] == sensors).astype(float)
                loads = sensitivity.state.transposed(unit_readings)
                self._sweep(start, step, loads, slice(offset + group[0], offset + group[-1] + 1))
            offset += count

    def _sweep(self, start: Derivatives, step: Derivatives, loads: Vector, sensors: slice) -> None:
        """Follow some sensors' adjoints back in time. Lag n completes the rows of step n."""
        assert step.previous is not None
        stage = Stage([step], 0, accuracy=_ACCURACY)
        sums = {index: np.zeros_like(rows[0, sensors]) for index, rows in self._rows.items()}
        for lag in range(self._readings.last_step + 1):
            row = self._readings.row_of_step.get(lag)
            if row is not None:
                for index, summed in sums.items():
                    self._rows[index][row, sensors] = summed
                for index, of_start in start.boundary:
                    self._rows[index][row, sensors] += of_start.transposed(loads)
            if lag == self._readings.last_step:
                return

            (adjoints,) = stage.solve([-loads], transpose=True)
            for index, coupling in step.couplings:
                gradients = coupling.transposed(adjoints)
                if index in sums:
                    sums[index] += gradients
                else:
                    self._impulse_responses[index][lag, sensors] = gradients.sum(axis=1)
            loads = step.previous.transposed(adjoints)
