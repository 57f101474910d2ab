"""Noise of complex readings that is stated for their amplitudes and their phases.

A reading is F(1 + a)·exp(iφ), with Gaussian a and φ of the variances α and s. Its mean is
F·exp(−s/2). Divided by that factor it has the mean F, the variance |F|²((1 + α) cosh s − 1) along
F, and |F|²(1 + α) sinh s across it. So its two parts are correlated, and the factor of the
covariance has one entry below its diagonal for each reading.
"""

from dataclasses import dataclass

import numpy as np

from inverse_fem.core.complex import ComplexSpace, completed, holds_complex
from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Space, Vector, VectorLike
from inverse_fem.noise.chain import ChainFactor
from inverse_fem.noise.sources import NoiseSource, require_whole_readings
from inverse_fem.noise.whitening import Mask


@dataclass(frozen=True, eq=False)
class PolarNoise(NoiseSource):
    """Independent errors of amplitudes and phases. It takes the keywords of ``NoiseSource``.

    With this noise, ``solve`` fits twice: the second time with the errors relative to the first
    fit's values, since measured ones would favour the readings that came out low.

    Args:
        readings: The complex values that the errors are relative to, such as the data.
        amplitude: The deviation of each amplitude as a share of it, or one share for all.
        phase: The deviation of each phase in degrees, or one for all.

    Example:
        ```python
        noise = ifem.PolarNoise(np.array([3 + 4j, 2j]), amplitude=0.02, phase=0.5)
        print(ifem.NoiseModel({"lock-in": noise}).covariance(4))
        ```
    """

    readings: VectorLike
    amplitude: VectorLike
    phase: VectorLike

    def shrinkage(self, space: Space) -> Vector:
        """Return the factor by which the errors of the phase shorten each entry on average.

        Args:
            space: The space of all readings.
        """
        return np.exp(-(self._deviations(space)[1] ** 2) / 2)

    def add_to(self, total_covariance: Vector, space: Space, present: Mask) -> None:
        variances, couplings = self._bands(space, present)
        rows = np.arange(len(variances))
        total_covariance[rows, rows] += variances
        total_covariance[rows[1:], rows[:-1]] += couplings
        total_covariance[rows[:-1], rows[1:]] += couplings

    def _split(self, space: Space, present: Mask, white: Vector) -> tuple[Vector, ChainFactor]:
        """Return the deviations and the factor of the correlation, with white noise added."""
        variances, couplings = self._bands(space, present)
        std = np.sqrt(variances + white[present] ** 2)
        if not np.all(std > 0):
            raise InputError("a reading of 0 has no phase and no relative error; mark it with NaN")
        correlations = couplings / (std[1:] * std[:-1])
        innovations = np.sqrt(1 - np.append(0.0, correlations) ** 2)
        deviations = np.full(len(present), np.nan)
        deviations[present] = std
        return deviations, ChainFactor(np.zeros_like(correlations), correlations, innovations)

    def _bands(self, space: Space, present: Mask) -> tuple[Vector, Vector]:
        """Return the variance of each present entry, and its covariance with the next one."""
        require_whole_readings(space)
        if not space.imaginary_entries().any() and holds_complex(self.readings):
            space = ComplexSpace(Space((space.size // 2,)))  # A noise model knows only a size.
        is_imaginary = space.imaginary_entries()
        if not is_imaginary.any() or space.size != len(present):
            raise InputError(
                "noise of amplitudes and phases needs a complex value for each reading"
            )
        x = space.vector(self.readings, "the readings of the noise")
        shares, angles = self._deviations(space)
        is_complex = is_imaginary | np.roll(is_imaginary, -1)
        if not (np.all(shares[present] > 0) and np.all(angles[present & is_complex] > 0)):
            raise InputError("the deviations of amplitudes and phases must be positive")
        along = shares**2 * np.cosh(angles**2) + 2 * np.sinh(angles**2 / 2) ** 2
        across = (1 + shares**2) * np.sinh(angles**2)

        imag = np.flatnonzero(is_imaginary)
        other_part = np.zeros(space.size)
        other_part[imag] = x[imag - 1]
        other_part[imag - 1] = x[imag]
        variances = (along * x**2 + across * other_part**2)[present]
        if not np.isfinite(variances).all():
            raise InputError("noise of amplitudes and phases needs both parts of each reading")
        with_previous = is_imaginary & np.roll(present, 1)
        couplings = np.where(with_previous, (along - across) * x * other_part, 0.0)
        return variances, couplings[present][1:]

    def _deviations(self, space: Space) -> tuple[Vector, Vector]:
        """Return each entry's share of the amplitude, and its radians; none for a real reading."""
        shares = completed(space, self.amplitude, "the deviation of the amplitude")
        degrees = completed(space, self.phase, "the deviation of the phase")
        is_imaginary = space.imaginary_entries()
        degrees[~(is_imaginary | np.roll(is_imaginary, -1))] = 0.0
        return self.factor * shares, self.factor * np.radians(degrees)
