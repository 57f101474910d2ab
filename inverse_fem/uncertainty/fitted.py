"""What a posterior takes over from the result of a fit."""

import numpy as np

from inverse_fem.core.errors import InputError
from inverse_fem.core.result import Assumptions, Result
from inverse_fem.noise import Misfit, NoiseLike
from inverse_fem.noise.model import as_noise_model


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

    # A noise_level beside the covariance has scaled all deviations alike.
    scale = float(np.nanmedian(result.noise_std / stated.deviations))
    return noise.with_factors({name: scale * factor for name, factor in noise.factors.items()})
