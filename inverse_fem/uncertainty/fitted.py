"""What a posterior takes over from the result of a fit."""

import numpy as np

from inverse_fem.core.errors import InputError
from inverse_fem.core.result import Assumptions, Result
from inverse_fem.noise import Misfit, NoiseLike
from inverse_fem.noise.model import as_noise_model
from inverse_fem.noise.sources import CorrelatedNoise

_ALIKE = 1.05
"""Deviations whose scales differ by less than this factor count as scaled alike."""


def assumptions_of(result: Result) -> Assumptions:
    """Return what the fit took as given."""
    if result.assumptions is None:
        raise InputError("a posterior needs a result that solve has returned")
    return result.assumptions


def noise_of(result: Result) -> NoiseLike:
    """Return the stated or estimated noise with its correlation, as a ``noise_std``."""
    if result.noise_std is None:
        raise InputError("this fit neither was told its noise nor estimated it; give noise_std")
    given = assumptions_of(result)
    noise = as_noise_model(given.noise)
    if noise is None:
        return result.noise_std
    stated = Misfit(result.model, given.data, noise)
    if stated.whitening.cholesky is None:
        return result.noise_std

    scales = result.noise_std / stated.deviations
    if np.nanmax(scales) > _ALIKE * np.nanmin(scales):  # Each kind of data has a size of its own.
        covariance = noise.covariance(len(scales)) * np.outer(scales, scales)
        is_present = np.outer(stated.present, stated.present)
        return CorrelatedNoise(np.where(is_present, covariance, np.eye(len(scales))))
    scale = float(np.nanmedian(scales))
    return noise.with_factors({name: scale * factor for name, factor in noise.factors.items()})
