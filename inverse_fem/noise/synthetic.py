"""Seeded noise that does not depend on the number of ranks."""

from typing import Any, Literal

from inverse_fem.core.errors import InputError, require_range
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.spaces import Vector


def add_noise(
    model: ForwardModel,
    exact: Any,
    *,
    relative: float | None = None,
    norm: float | None = None,
    seed: int = 0,
    distribution: Literal["normal", "uniform"] = "normal",
) -> tuple[Vector, float]:
    """Noisy data, and the noise norm δ to pass to ``solve``. Collective.

    Give either δ itself as ``norm``, or δ/‖exact‖ as ``relative``.
    """
    space = model.data_space
    data = space.vector(exact, "the data")
    if relative is not None and norm is None:
        require_range("the relative noise level", relative, closed=True)
        norm = relative * space.norm(data)
    elif norm is None or relative is not None:
        raise InputError("give the noise either as 'relative' or as 'norm'")
    require_range("the noise norm", norm, closed=True)
    if distribution not in ("normal", "uniform"):
        raise InputError(f"the noise must be 'normal' or 'uniform', not {distribution!r}")
    noise = space.random(seed) if distribution == "normal" else space.uniform(seed) - 0.5
    return (data + noise * (norm / space.norm(noise))).reshape(space.shape), norm
