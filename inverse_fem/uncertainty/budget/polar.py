"""Residuals under polar noise, as errors of amplitudes and of phases.

Such noise ties the two parts of each reading together, and says nothing of its neighbours. An
amplitude or a phase may drift, so the budget seeks correlation along each of those two.
"""

from dataclasses import dataclass

import numpy as np

from inverse_fem.core.spaces import Vector
from inverse_fem.noise import Misfit, NoiseLike
from inverse_fem.noise.model import as_noise_model
from inverse_fem.noise.polar import PolarNoise
from inverse_fem.noise.series import Indices
from inverse_fem.noise.sources import IndependentNoise


def ties_only_parts(noise_std: NoiseLike | None) -> bool:
    """Return whether some noise is polar, and takes the readings for independent of each other."""
    noise = as_noise_model(noise_std)
    sources = [] if noise is None else noise.sources.values()
    others = [source for source in sources if not isinstance(source, IndependentNoise)]
    return bool(others) and all(isinstance(source, PolarNoise) for source in others)


@dataclass(frozen=True, eq=False)
class PolarAxes:
    """These are the directions along and across each fitted reading, after the whitening W.

    Attributes:
        misfit: The misfit, whose W acts on each reading's two parts by themselves.
        fitted: The fitted readings.
    """

    misfit: Misfit
    fitted: Vector

    def weigh(self, data: Vector) -> Vector:
        """Return Wy along and across each reading, for a vector or for each column of a matrix."""
        return self._turned(self.misfit.weigh(data).T).T

    def per_weighted_reading(self, gain: Vector) -> Vector:
        """Return the gain of what ``weigh`` gives, from that of the plain readings.

        That is the gain times W⁻¹, which is triangular for each reading, and then turned.
        """
        imag = self._imaginary_entries()
        is_imaginary = self.misfit.model.data_space.imaginary_entries()
        of_real = self.misfit.weigh(np.where(is_imaginary, 0.0, 1.0))
        of_imag = self.misfit.weigh(np.where(is_imaginary, 1.0, 0.0))
        diagonal = np.where(is_imaginary, of_imag, of_real)
        diagonal[diagonal == 0] = np.inf  # A missing reading has no effect.

        whitened = gain / diagonal
        whitened[:, imag - 1] -= whitened[:, imag] * of_real[imag] / diagonal[imag - 1]
        return self._turned(whitened)

    def _turned(self, rows: Vector) -> Vector:
        """Turn each whole reading's two entries, so that the fitted one would be real."""
        present = self.misfit.present
        imag = self._imaginary_entries()
        imag = imag[present[imag] & present[imag - 1]]
        along = self.misfit.weigh(self.fitted)
        angles = np.arctan2(along[imag], along[imag - 1])
        values = (rows[..., imag - 1] + 1j * rows[..., imag]) * np.exp(-1j * angles)
        turned = rows.copy()
        turned[..., imag - 1] = values.real
        turned[..., imag] = values.imag
        return turned

    def _imaginary_entries(self) -> Indices:
        return np.flatnonzero(self.misfit.model.data_space.imaginary_entries())
