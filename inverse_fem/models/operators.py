"""Models without a mesh, from Hubmer and Ramlau: a diagonal operator and auto-convolution."""

import numpy as np

from inverse_fem.core.arrays import ArrayModel
from inverse_fem.core.errors import require_count
from inverse_fem.core.spaces import Space, Vector


def diagonal_model(size: int = 200, quadratic: int = 100) -> ArrayModel:
    """Build the model F(x)ₙ = xₙ²/n for the first ``quadratic`` entries, and xₙ/n for the rest."""
    require_count("size", size)
    require_count("quadratic", quadratic, 0)
    n = np.arange(1, size + 1)

    def forward(x: Vector) -> Vector:
        return np.where(n <= quadratic, x**2, x) / n

    def tangent(x: Vector, direction: Vector) -> Vector:
        return np.where(n <= quadratic, 2 * x, 1) * direction / n

    # A diagonal derivative is its own transpose.
    return ArrayModel(forward, tangent, tangent, size, size, initial=1.0)


class _PeriodicHats(Space):
    """This space holds continuous piecewise linear functions of period 1, with the L² norm."""

    samples_a_function = True

    def __init__(self, cells: int) -> None:
        super().__init__((cells,))
        # The mass matrix of an even grid is circulant, and these are its eigenvalues.
        self.symbol = (2 + np.cos(2 * np.pi * np.fft.rfftfreq(cells))) / (3 * cells)

    def gram(self, x: Vector) -> Vector:
        return np.fft.irfft(np.fft.rfft(x) * self.symbol, self.size)

    def riesz(self, dual: Vector) -> Vector:
        return np.fft.irfft(np.fft.rfft(dual) / self.symbol, self.size)

    def diagonal(self) -> Vector:
        return np.full(self.size, 2 / (3 * self.size))


class AutoconvolutionModel(ArrayModel):
    """F(x)(s) = ∫₀¹ x(s − t)x(t) dt at the nodes s = i/cells, for a periodic, piecewise linear x.

    The integral is exact: two hat functions convolve to the entries of the mass matrix.
    """

    def __init__(self, cells: int = 32) -> None:
        require_count("cells", cells, 3)
        space = _PeriodicHats(cells)

        def convolve(first: Vector, second: Vector) -> Vector:
            return np.fft.irfft(np.fft.rfft(first) * np.fft.rfft(second) * space.symbol, cells)

        super().__init__(
            lambda x: convolve(x, x),
            lambda x, direction: 2 * convolve(x, direction),
            lambda x, dual: 2 * convolve(np.roll(x[::-1], 1), dual),
            space,
            space,
            initial=1.0,
        )

    def relative_error(self, parameter: Vector, truth: Vector) -> float:
        """Return the error up to the sign of each Fourier mode, which F cannot see."""
        modes = np.fft.rfft(parameter)
        true_modes = np.fft.rfft(truth)
        signs = np.where((modes * true_modes.conj()).real < 0, -1, 1)
        return super().relative_error(np.fft.irfft(signs * modes, len(truth)), truth)
