"""The key ``noise.std``, which may list a standard deviation for each component of a vector."""

from collections.abc import Mapping

import numpy as np

from inverse_fem.core.spaces import Vector
from inverse_fem.io.settings import Settings


def lists_components(noise: Settings) -> bool:
    """Return whether ``std`` is a list."""
    return isinstance(noise.value("std", None), list)


def std_by_component(
    noise: Settings, labels: Mapping[str, Vector], count: int | None = None
) -> Vector | float:
    """Return the deviation that ``std`` gives each of some readings; NaN if it is not stated.

    Args:
        noise: The table ``[noise]``.
        labels: Where and when the readings are, with their "component" from 1 if they have one.
        count: The number of components, if these readings may not have them all.
    """
    if not lists_components(noise):
        return noise.number("std", np.nan, "difference")
    sizes = np.array([noise.as_number("std", entry, "difference") for entry in noise.value("std")])
    if not (sizes > 0).all():
        raise noise.error("std", "must be positive")
    components = labels.get("component", np.ones(1)).astype(int)
    needed = count or components.max(initial=1)
    if len(sizes) < needed or len(sizes) > (count or len(sizes)):
        raise noise.error(
            "std", f"lists {len(sizes)} values, but readings have {needed} component(s)"
        )
    return np.asarray(sizes[components - 1])
