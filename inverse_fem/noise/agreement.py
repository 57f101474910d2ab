"""Input that every rank holds whole must be the same on all, or their paths would part."""

import numpy as np

from inverse_fem.core.errors import InputError
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.parallel import anywhere
from inverse_fem.core.spaces import Space, Vector

_ROUNDING = 1e-11
"""Ranks that compute the same values, in another order, may differ by this share."""


def agreed(model: ForwardModel, space: Space, values: Vector, name: str) -> Vector:
    """Return rank 0's values, and refuse them if another rank's differ. Collective.

    Values of a space that is spread over the ranks are returned as they are.
    """
    for comm in (model.comm, model.copies):
        if comm.size == 1 or space.comm.size > 1:
            continue
        on_root = comm.bcast(values)
        largest = np.abs(on_root[np.isfinite(on_root)]).max(initial=0.0)
        same = np.allclose(values, on_root, rtol=0, atol=_ROUNDING * largest, equal_nan=True)
        if anywhere(comm, not same):
            raise InputError(
                f"{name} differs between the ranks, but each must hold the same values; "
                "give random numbers one seed, or broadcast them from rank 0"
            )
        values = on_root
    return values
