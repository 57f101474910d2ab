"""The information criteria of Akaike and of Schwarz, by which fits of one data set are compared.

AIC = −2 ln L + 2k and BIC = −2 ln L + k ln n, for n readings. L is the Gaussian likelihood at the
fit, with all its constants. k counts the numbers that were free, and each deviation of the noise
that was estimated.
"""

import numpy as np

from inverse_fem.core.parallel import anywhere, total
from inverse_fem.core.result import Result
from inverse_fem.core.spaces import Vector
from inverse_fem.methods.response import Response
from inverse_fem.noise import Misfit


def with_criteria(result: Result, response: Response) -> Result:
    """Return the result with ``aic`` and ``bic``, if it maximises a likelihood. Collective."""
    assert result.assumptions is not None
    if not result.converged or result.assumptions.prior is not None:
        return result
    misfit = response.misfit
    comm = misfit.data_space.comm
    residuals = misfit.weigh(np.where(misfit.present, misfit.data - result.fitted, 0.0))
    if not _is_sum_of_squares(misfit, residuals):
        return result

    count = misfit.count
    free = int(np.sum(response.lower < response.upper)) + misfit.spent_on_gains
    kinds = list(misfit.kinds().values())
    counts = total(comm, [kind.sum() for kind in kinds])
    squares = total(comm, [np.sum(residuals[kind] ** 2) for kind in kinds])[counts > 0]
    counts = counts[counts > 0]
    if result.noise_level:
        variances = np.full(len(counts), (result.noise_level / misfit.unit_noise_level()) ** 2)
        estimated = 0
    elif count > free and squares.all():
        variances = squares / counts
        estimated = len(counts)
    else:
        return result

    deviance = np.sum(squares / variances + counts * np.log(2 * np.pi * variances))
    deviance += 2 * _log_volume(misfit)
    return result.replacing(
        aic=float(deviance + 2 * (free + estimated)),
        bic=float(deviance + np.log(count) * (free + estimated)),
    )


def _is_sum_of_squares(misfit: Misfit, residuals: Vector) -> bool:
    """Return whether the fit's norm counts all readings alike, as a field's does not."""
    space = misfit.data_space
    weighted = space.gram(residuals)
    factor = misfit.unit_noise_level() ** 2 / misfit.count
    return not anywhere(space.comm, not np.allclose(weighted, factor * residuals, atol=0))


def _log_volume(misfit: Misfit) -> float:
    """Return −ln det W, for the whitening W of the readings that are present. Collective."""
    logarithms = np.log(misfit.deviations[misfit.present]).sum()
    logarithms += misfit.whitening.log_determinant()
    return float(total(misfit.data_space.comm, logarithms))
