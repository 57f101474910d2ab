"""What a posterior takes over from the result of a fit."""

from typing import Any

import numpy as np

from inverse_fem.core.errors import InputError
from inverse_fem.core.result import Assumptions, Result
from inverse_fem.noise import CorrelatedNoise, Misfit


def assumptions_of(result: Result) -> Assumptions:
    """Return what the fit took as given."""
    if result.assumptions is None:
        raise InputError("a posterior needs a result that solve has returned")
    return result.assumptions


def noise_of(result: Result) -> Any:
    """Return the stated or estimated noise with its correlation, as a ``noise_std``."""
    if result.noise_std is None:
        raise InputError("this fit neither was told its noise nor estimated it; give noise_std")
    given = assumptions_of(result)
    if not isinstance(given.noise, CorrelatedNoise):
        return result.noise_std

    # A noise_level beside the covariance has scaled all deviations alike.
    stated = Misfit(result.model, given.data, given.noise).deviations
    factor = np.nanmedian(result.noise_std / stated)
    return CorrelatedNoise(np.multiply(given.noise.covariance, factor**2))
