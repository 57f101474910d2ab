"""The weighted residual of a model against measurements."""

import copy
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.parallel import anywhere, total
from inverse_fem.core.spaces import ProductSpace, Space, Vector, part_masks
from inverse_fem.noise.agreement import agreed
from inverse_fem.noise.sources import CorrelatedNoise


class Misfit:
    """x ↦ W(y − F(x)), where W whitens the noise and drops missing readings. Collective.

    Args:
        noise_std: Each reading's deviation, one for all, one for each kind of data, or a
            ``CorrelatedNoise``.
        likelihood: Measure the residual by its plain sum of squares, and not in the norm of the
            model's data space. Half of that sum is the negative log-likelihood.

    Attributes:
        data: y, with 0 for missing readings.
        present: Which readings are not missing.
        data_space: The space whose norm measures the residual.
        weights: One over each reading's deviation, and 0 if it is missing; None if all are 1.
    """

    def __init__(
        self, model: ForwardModel, data: Any, noise_std: Any = None, *, likelihood: bool = False
    ) -> None:
        self.model = model
        space = model.data_space
        self.data = agreed(model, space, space.vector(data, "the data"), "the data")
        self.present = present = ~np.isnan(self.data)
        if anywhere(space.comm, np.isinf(self.data).any()):
            raise InputError("the data has an infinite value; mark missing readings with NaN")
        if not anywhere(space.comm, present.any()):
            raise InputError("every reading is missing (NaN)")
        self.data[~present] = 0.0

        self._correlation_factor: Vector | None = None
        if isinstance(noise_std, CorrelatedNoise):
            noise_std, self._correlation_factor = noise_std.split(space, present)
            likelihood = True
        self.weights = self._weights(noise_std)

        self.data_space = space
        if likelihood:
            self.data_space = Space(space.shape, space.comm)
        elif isinstance(space, ProductSpace) and noise_std is not None:
            self.data_space = _EqualReadings(space)

    def _weights(self, noise_std: Any) -> Vector | None:
        space, present = self.model.data_space, self.present
        if noise_std is None:
            return present.astype(float) if anywhere(space.comm, ~present.all()) else None

        deviation = agreed(self.model, space, space.vector(noise_std, "noise_std"), "noise_std")
        usable = (deviation[present] > 0) & np.isfinite(deviation[present])
        if anywhere(space.comm, ~usable.all()):
            raise InputError("noise_std must be positive and finite for every reading")
        return 1 / np.where(present, deviation, np.inf)

    @property
    def count(self) -> int:
        """The number of readings that are present, on all ranks together. Collective."""
        return int(total(self.data_space.comm, self.present.sum()))

    @property
    def deviations(self) -> Vector:
        """What each residual is divided by; NaN for missing readings."""
        weights = 1.0 if self.weights is None else self.weights
        return 1 / np.where(self.present, weights, np.nan)

    def unit_noise_level(self) -> float:
        """The expected norm of noise with deviation 1 on the readings that are present."""
        space = self.data_space
        return float(np.sqrt(total(space.comm, space.diagonal()[self.present].sum())))

    def readings(self, without: NDArray[np.bool_] | None = None) -> Vector:
        """y with NaN for the missing readings, and for those in ``without``."""
        kept = self.present if without is None else self.present & ~without
        return np.where(kept, self.data, np.nan)

    def of(self, model: ForwardModel) -> "Misfit":
        """The same misfit, of another model with the same data space."""
        other = copy.copy(self)
        other.model = model
        return other

    def correlation(self) -> Vector | None:
        """Return the correlation matrix of the readings that are present, or None for none."""
        factor = self._correlation_factor
        return None if factor is None else factor @ factor.T

    def without_correlation(self) -> "Misfit":
        """Return the misfit of independent readings with the same deviations."""
        other = copy.copy(self)
        other._correlation_factor = None  # noqa: SLF001
        return other

    def reweighted(self, factors: Vector | float) -> "Misfit":
        """The same misfit, with each reading's weight multiplied by a positive factor."""
        other = copy.copy(self)
        other.weights = factors * (
            np.ones(len(self.data)) if self.weights is None else self.weights
        )
        return other

    def weigh(self, data: Vector) -> Vector:
        """Wy."""
        if self.weights is None:
            return data
        return self._decorrelate(self.weights * np.where(self.present, data, 0.0), "N")

    def weigh_transposed(self, residual: Vector) -> Vector:
        """Wᵀr."""
        if self.weights is None:
            return residual
        return self.weights * self._decorrelate(residual, "T")

    def precision(self, data: Vector) -> Vector:
        """WᵀWy, which is Γ⁻¹y for the noise covariance Γ."""
        return self.weigh_transposed(self.weigh(data))

    def _decorrelate(self, values: Vector, transposition: str) -> Vector:
        if self._correlation_factor is None:
            return values
        whitened = np.zeros(len(values))
        whitened[self.present] = scipy.linalg.solve_triangular(
            self._correlation_factor,
            values[self.present],
            trans=transposition,
            lower=True,
            check_finite=False,
        )
        return whitened


class _EqualReadings(Space):
    """Kinds of data, each with its norm scaled so that a reading counts 1 on average.

    The L² norm of a field carries a power of the length unit, and that of sensors does not.
    """

    def __init__(self, kinds: ProductSpace) -> None:
        super().__init__(kinds.shape, kinds.comm)
        self._kinds = kinds
        self._factors = np.ones(kinds.size)
        diagonal = kinds.diagonal()
        for kind in part_masks(kinds).values():
            count, trace = total(kinds.comm, [kind.sum(), diagonal[kind].sum()])
            self._factors[kind] = count / trace

    def gram(self, x: Vector) -> Vector:
        return self._factors * self._kinds.gram(x)

    def riesz(self, dual: Vector) -> Vector:
        return self._kinds.riesz(dual / self._factors)

    def diagonal(self) -> Vector:
        return self._factors * self._kinds.diagonal()
