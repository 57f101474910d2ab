"""The doubt of a false minimum, which a fit would take for large noise if none is stated."""

import numpy as np

from inverse_fem.core.result import Result
from inverse_fem.core.spaces import Vector

_UNEXPLAINED = 0.5
"""A fit is doubted if it misses more than this share of the scattered field."""

_FALSE_MINIMUM = (
    "the fit misses {:.0%} of the scattered field; unless the noise is that large, this is a false "
    "minimum or the wrong model: try more starts, or lower frequencies with continuation"
)


def doubting_a_false_minimum(result: Result, data: Vector, direct: Vector) -> Result:
    """Return the result with a doubt if it explains too little of what was scattered. Collective.

    Args:
        result: A fit whose noise was not stated.
        data: Its readings, which are NaN where they are missing.
        direct: The part of each reading that no body has scattered.
    """
    method_has_warned = result.explains_data is False and result.estimates is None
    if not result.converged or method_has_warned:
        return result
    is_used = ~np.isnan(data)
    if result.set_aside is not None:
        is_used &= ~result.set_aside
    missed = np.linalg.norm((data - result.fitted)[is_used])
    scattered = np.linalg.norm((data - direct)[is_used])
    if not 0 < _UNEXPLAINED * scattered < missed:
        return result
    if result.explains_data:
        result = result.replacing(explains_data=None)
    return result.doubting(_FALSE_MINIMUM.format(missed / scattered))
