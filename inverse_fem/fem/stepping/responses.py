"""The whole Jacobian of a model whose derivatives are the same in every step, from one sweep.

A reading at step n then depends on the load of step k through n − k alone. So one adjoint sweep
for each sensor gives that sensor's rows at all times, where J and Jᵀ would each need a sweep.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.derivatives.stage import Derivatives, Stage
from inverse_fem.fem.solvers.matrices import owned_size
from inverse_fem.fem.unknowns.binding import Changes, Gradients
from inverse_fem.fem.unknowns.coefficients import Coefficient, TimedCoefficient

BUDGET = (160e6, 1e9)
"""The least and the most bytes on each rank for the rows."""

_BYTES_PER_UNKNOWN = 5_000
"""Between those, the rows may take about what the state's factors and trajectory do."""

_SWEPT_ENTRIES = 600_000
"""The sensors are swept in groups whose adjoints have about so many entries."""


class Responses:
    """The rows of one experiment, by observed step and sensor. Every method is collective.

    Args:
        start: The derivatives of the initial state.
        step: Those of every step, assembled.
        sensors: The number of readings of each observer.
        observed: The steps that are read.
    """

    def __init__(
        self,
        start: Derivatives,
        step: Derivatives,
        coefficients: Sequence[Coefficient],
        sensors: Sequence[int],
        observed: NDArray[np.intp],
    ) -> None:
        self._coefficients, self._observed, self._comm = coefficients, observed, step.equation.comm
        self._count, self._last = sum(sensors), int(observed[-1])
        self._rows: dict[int, Vector] = {}
        self._kernels: dict[int, Vector] = {}
        for index in {index for index, _ in (*start.boundary, *step.couplings)}:
            if coefficients[index].timed:
                self._kernels[index] = np.zeros((self._last + 1, self._count))
            else:
                size = owned_size(coefficients[index].function_space)
                self._rows[index] = np.zeros((len(observed), self._count, size))

        width = max(
            _SWEPT_ENTRIES * self._comm.size // int(total(self._comm, step.equation.size)), 1
        )
        ends = np.cumsum([0, *sensors])
        for sensitivity, first, count in zip(step.sensitivities, ends, sensors, strict=False):
            assert sensitivity.state is not None
            for group in np.array_split(np.arange(count), -(-count // width)):
                loads = sensitivity.state.transposed(1.0 * (group[:, None] == np.arange(count)))
                self._sweep(start, step, loads, slice(first + group[0], first + group[-1] + 1))
        self._spectra = {
            index: np.fft.rfft(total(self._comm, kernel), 2 * self._last, axis=0)
            for index, kernel in self._kernels.items()
        }

    @staticmethod
    def suit(
        start: Derivatives, step: Derivatives, coefficients: Sequence[Coefficient], rows: int
    ) -> bool:
        """Whether the model has no further terms, and so many rows fit in memory. Collective."""
        direct = any(each.coefficients or each.state is None for each in step.sensitivities)
        if direct or step.boundary or any(coefficients[index].timed for index, _ in start.boundary):
            return False
        size = sum(owned_size(each.function_space) for each in coefficients if not each.timed)
        comm = step.equation.comm
        unknowns, size = total(comm, np.array([step.equation.size, size])) / comm.size
        return bool(8 * rows * size <= np.clip(_BYTES_PER_UNKNOWN * unknowns, *BUDGET))

    def apply(self, changes: Changes) -> Vector:
        """The change of the readings, by direction, observed step and sensor."""
        image: Vector = np.zeros((changes.count, len(self._observed) * self._count))
        for index, rows in self._rows.items():
            image += changes.of(index, 0) @ rows.reshape(image.shape[1], rows.shape[2]).T
        image = total(self._comm, image).reshape(changes.count, -1, self._count)

        for index, spectrum in self._spectra.items():
            history = total(
                self._comm, self._schedule(index, changes.shared[index]) @ changes.shared[index].T
            )
            product = np.fft.rfft(history.T, 2 * self._last)[:, :, None] * spectrum
            image += np.fft.irfft(product, axis=1)[:, self._observed - 1] * self._after_start
        return image

    def transpose(self, duals: Vector, into: Gradients) -> None:
        """The transpose of ``apply``."""
        flat = duals.reshape(len(duals), -1)
        for index, rows in self._rows.items():
            into.add(index, 0, flat @ rows.reshape(flat.shape[1], rows.shape[2]))

        for index, spectrum in self._spectra.items():
            series = np.zeros((len(duals), 2 * self._last, self._count))
            series[:, self._observed - 1] = duals * self._after_start
            product = (np.fft.rfft(series, axis=1) * spectrum.conj()).sum(axis=2)
            history = np.fft.irfft(product)[:, : self._last]
            into.shared[index] += history @ self._schedule(index, into.shared[index])

    @property
    def _after_start(self) -> Vector:
        return (self._observed > 0)[:, None].astype(float)

    def _schedule(self, index: int, shared: Vector) -> Vector:
        """From a curve's entries to its value in each step after the start."""
        coefficient = self._coefficients[index]
        assert isinstance(coefficient, TimedCoefficient)
        return coefficient.schedule(shared.shape[1])[1 : self._last + 1]  # type: ignore[no-any-return]

    def _sweep(self, start: Derivatives, step: Derivatives, loads: Vector, sensors: slice) -> None:
        assert step.memory is not None
        stage = Stage([step], 0, accuracy=1e-12)
        row_of = {int(lag): row for row, lag in enumerate(self._observed)}
        sums = {index: np.zeros_like(rows[0, sensors]) for index, rows in self._rows.items()}
        for lag in range(self._last + 1):
            if lag in row_of:
                for index, summed in sums.items():
                    self._rows[index][row_of[lag], sensors] = summed
                for index, each in start.boundary:
                    self._rows[index][row_of[lag], sensors] += each.transposed(loads)
            if lag == self._last:
                return

            (adjoints,) = stage.solve([-loads], transpose=True)
            for index, each in step.couplings:
                if index in sums:
                    sums[index] += each.transposed(adjoints)
                else:
                    self._kernels[index][lag, sensors] = each.transposed(adjoints).sum(axis=1)
            loads = step.memory.transposed(adjoints)
