"""Kinds of data with different units, such as temperatures and fluxes, in one misfit.

Their squares cannot be added as they are. Each kind is divided by its noise, or else by the
scatter of its readings, and the fit is then the same in any units.
"""

from functools import partial

import numpy as np

from inverse_fem.core.errors import require_range
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import ProductSpace, Space, Vector, VectorLike, part_masks
from inverse_fem.noise.agreement import agreed
from inverse_fem.noise.gains import Gains
from inverse_fem.noise.misfit import Misfit
from inverse_fem.noise.model import NoiseLike

_LEAST_SCATTER = 1e-3
"""Readings that vary by less than this share of their size are not trusted more for that."""

_FEW_READINGS = 4
"""The scatter of fewer readings than this is a matter of chance."""


def has_kinds(model: ForwardModel) -> bool:
    """Return whether the data consists of several kinds."""
    return isinstance(model.data_space, ProductSpace) and len(model.data_space.parts) > 1


def weigh_data(
    model: ForwardModel,
    data: VectorLike,
    noise_level: float | None,
    noise_std: NoiseLike | None,
    likelihood: bool,
    gains: Gains | None = None,
) -> tuple[Misfit, float | None]:
    """Return the misfit for the arguments of ``solve``, and δ in its norm if known. Collective.

    The first row that fits says what the readings are divided by, and which δ is returned:

        Given                                       Divided by              δ
        noise_std                                   noise_std               given, or of unit noise
        δ > 0, and several kinds or a likelihood    each kind's part of δ   of unit noise
        several kinds                               each kind's scatter     as given: 0 or None
        anything else                               nothing                 as given

    One ``noise_level`` for several kinds is read as the same share of each kind's norm.
    """
    if noise_level is not None:
        require_range("noise_level", noise_level, closed=True)
        levels = agreed(model, Space((1,)), np.array([noise_level]), "noise_level")
        noise_level = float(levels[0])

    misfit_of = partial(Misfit, model, likelihood=likelihood, gains=gains)
    misfit = misfit_of(data, noise_std)
    if noise_std is not None:
        if noise_level is None:
            noise_level = misfit.unit_noise_level()
        return misfit, noise_level

    # Several kinds, or a likelihood, need a deviation for each reading in place of one norm.
    if noise_level and (likelihood or has_kinds(model)):
        deviations = _shares_of_noise(misfit, noise_level)
        misfit = misfit_of(misfit.readings(), deviations)
        return misfit, misfit.unit_noise_level()
    if has_kinds(model):
        misfit = misfit_of(misfit.readings(), _scatters(misfit))
    return misfit, noise_level


def relative_noise(noise: tuple[float, ...] | None) -> Vector:
    """Return each kind's deviation over their geometric mean; 1 if none has been estimated."""
    logarithms = np.log(noise or [1.0])
    return np.asarray(np.exp(logarithms - logarithms.mean()))


def under_noise(misfit: Misfit, noise: tuple[float, ...] | None) -> Misfit:
    """Return the misfit with weights that make these deviations of its kinds equal."""
    if noise is None or len(noise) == 1:
        return misfit
    factors = np.empty(len(misfit.data))
    kinds = part_masks(misfit.model.data_space).values()
    for kind, deviation in zip(kinds, relative_noise(noise), strict=True):
        factors[kind] = 1 / deviation
    return misfit.reweighted(factors)


def _shares_of_noise(misfit: Misfit, noise_level: float) -> Vector:
    """Return the deviations for which each kind's noise is δ/‖y‖ of its norm."""
    space = misfit.model.data_space
    whole = space.norm(misfit.data)
    diagonal = space.diagonal()
    deviations = np.empty(space.size)
    for kind in part_masks(space).values():
        share = space.norm(kind * misfit.data) / whole if whole else 0.0
        trace = total(space.comm, diagonal[kind & misfit.present].sum())
        deviations[kind] = (share or 1.0) * noise_level / np.sqrt(trace or 1.0)
    return deviations


def _scatters(misfit: Misfit) -> Vector:
    """Return for each reading the deviation of its kind's readings about their mean.

    Unlike their size, that is the same in kelvin as in degrees Celsius.
    """
    comm = misfit.data_space.comm
    scatters = np.empty(len(misfit.data))
    for kind in part_masks(misfit.model.data_space).values():
        readings = misfit.data[kind & misfit.present]
        sums = np.array([len(readings), readings.sum(), readings @ readings])
        count, summed, squares = total(comm, sums)
        size = np.sqrt(squares / max(count, 1))
        scatter = size
        if count >= _FEW_READINGS:
            variance = total(comm, np.sum((readings - summed / count) ** 2)) / count
            scatter = max(np.sqrt(variance), _LEAST_SCATTER * size)
        scatters[kind] = scatter or 1.0
    return scatters
