"""The whitened residual of a model against measurements."""

import copy
from dataclasses import replace

import numpy as np

from inverse_fem.core.complex import lacking_parts
from inverse_fem.core.errors import InputError
from inverse_fem.core.model import ForwardModel, Linearization
from inverse_fem.core.parallel import anywhere, total
from inverse_fem.core.spaces import ProductSpace, Space, Vector, VectorLike, part_masks
from inverse_fem.noise.agreement import agreed
from inverse_fem.noise.gains import CalibratedLinearization, Gains
from inverse_fem.noise.model import NoiseLike, split_noise
from inverse_fem.noise.whitening import Mask, Whitening


class Misfit:
    """The map x ↦ W(y − F(x)), where W whitens the noise and drops missing readings. Collective.

    Args:
        model: F.
        data: y, with NaN for missing readings.
        noise_std: Each reading's deviation, one for all, one for each kind of data, a source of
            noise, or a ``NoiseModel``.
        likelihood: Measure the residual by its plain sum of squares, and not in the norm of the
            model's data space. Half of that sum is the negative log-likelihood. Correlated noise
            is always measured so.
        gains: The groups of readings whose gains are fitted. F then stands for gF.

    Attributes:
        data: y, with 0 for missing readings.
        present: Which readings are not missing.
        data_space: The space whose norm measures the residual.
        whitening: W.
    """

    def __init__(
        self,
        model: ForwardModel,
        data: VectorLike,
        noise_std: NoiseLike | None = None,
        *,
        likelihood: bool = False,
        gains: Gains | None = None,
    ) -> None:
        self.gains = gains
        self.model = model
        space = model.data_space
        self.data = agreed(model, space, space.vector(data, "the data"), "the data")
        if anywhere(space.comm, lacking_parts(space, data, self.data).any()):
            raise InputError(
                "the model's readings are complex, and the data are real; give complex data, or "
                "observe a real expression such as abs(u)"
            )
        self.present: Mask = ~np.isnan(self.data)
        if anywhere(space.comm, np.isinf(self.data).any()):
            raise InputError("the data has an infinite value; mark missing readings with NaN")
        if not anywhere(space.comm, self.present.any()):
            raise InputError("every reading is missing (NaN)")
        self.data[~self.present] = 0.0

        self.whitening = _whitening(model, self.present, noise_std)
        self.data_space = space
        if likelihood or self.whitening.cholesky is not None:
            self.data_space = Space(space.shape, space.comm)
        elif isinstance(space, ProductSpace) and noise_std is not None:
            self.data_space = _EqualReadings(space)

    @property
    def count(self) -> int:
        """The number of readings that are present, on all ranks together. Collective."""
        return int(total(self.data_space.comm, self.present.sum()))

    @property
    def spent_on_gains(self) -> int:
        """The number of real numbers in the gains that these readings determine. Collective."""
        if self.gains is None:
            return 0
        present = self.gains.values(self.present.astype(float)) != 0
        counts = np.bincount(self.gains.members[present], minlength=len(self.gains.groups))
        groups = np.count_nonzero(total(self.data_space.comm, counts))
        return int(groups) * (2 if self.gains.is_complex else 1)

    def calibrated(self, plain: Linearization) -> Linearization:
        """Return a linearisation of the model with the gains that fit it, if any. Collective."""
        return plain if self.gains is None else CalibratedLinearization(self, plain)

    @property
    def weights(self) -> Vector | None:
        """One over each reading's deviation, and 0 if it is missing; None if all are 1."""
        return self.whitening.weights

    @property
    def deviations(self) -> Vector:
        """What each residual is divided by; NaN for missing readings."""
        weights = 1.0 if self.weights is None else self.weights
        return 1 / np.where(self.present, weights, np.nan)

    def kinds(self) -> dict[str, Mask]:
        """Return a mask of this rank's readings that are present, for each kind of data."""
        masks = part_masks(self.model.data_space)
        return {name: mask & self.present for name, mask in masks.items()}

    def unit_noise_level(self) -> float:
        """Return the expected norm of noise of deviation 1 on the readings present. Collective."""
        space = self.data_space
        return float(np.sqrt(total(space.comm, space.diagonal()[self.present].sum())))

    def readings(self, without: Mask | None = None) -> Vector:
        """Return y with NaN for the missing readings, and for those in ``without``."""
        kept = self.present if without is None else self.present & ~without
        return np.where(kept, self.data, np.nan)

    def of(self, model: ForwardModel) -> "Misfit":
        """Return the same misfit for another model with the same data space."""
        other = copy.copy(self)
        other.model = model
        return other

    def without_correlation(self) -> "Misfit":
        """Return the misfit of independent readings with the same deviations."""
        other = copy.copy(self)
        other.whitening = replace(self.whitening, cholesky=None)
        return other

    def reweighted(self, factors: Vector | float) -> "Misfit":
        """Return the same misfit with each reading's weight multiplied by a positive factor."""
        weights = np.ones(len(self.data)) if self.weights is None else self.weights
        other = copy.copy(self)
        other.whitening = replace(self.whitening, weights=factors * weights)
        return other

    def weigh(self, data: Vector) -> Vector:
        """Return Wy."""
        return self.whitening.apply(data)

    def weigh_transposed(self, residual: Vector) -> Vector:
        """Return Wᵀr."""
        return self.whitening.transpose(residual)

    def precision(self, data: Vector) -> Vector:
        """Return WᵀWy, which is Γ⁻¹y for the noise covariance Γ."""
        return self.weigh_transposed(self.weigh(data))


def _whitening(model: ForwardModel, present: Mask, noise_std: NoiseLike | None) -> Whitening:
    """Return W for a ``noise_std``. Without one, W only drops missing readings. Collective."""
    space = model.data_space
    if noise_std is None:
        some_are_missing = anywhere(space.comm, not present.all())
        return Whitening(present, present.astype(float) if some_are_missing else None)

    deviations, cholesky = split_noise(noise_std, space, present)
    deviations = agreed(model, space, deviations, "noise_std")
    usable = (deviations[present] > 0) & np.isfinite(deviations[present])
    if anywhere(space.comm, not usable.all()):
        raise InputError("noise_std must be positive and finite for every reading")
    return Whitening.of(present, deviations, cholesky)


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
