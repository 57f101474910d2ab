"""Seeded noise that does not depend on the number of ranks."""

from typing import Literal

from inverse_fem.core.errors import InputError, require_range
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.spaces import Vector, VectorLike


def add_noise(
    model: ForwardModel,
    exact: VectorLike,
    *,
    relative: float | None = None,
    norm: float | None = None,
    seed: int = 0,
    distribution: Literal["normal", "uniform"] = "normal",
) -> tuple[Vector, float]:
    """Add independent noise of a given norm to exact data. Collective.

    Args:
        model: The model whose data space measures the noise.
        exact: The data without noise.
        relative: The norm of the noise over that of the data. Give either this or ``norm``.
        norm: The norm δ of the noise.
        seed: The same seed gives the same noise, on any number of ranks.
        distribution: The law of each reading's noise, "normal" or "uniform".

    Returns:
        The noisy data, and the δ to pass to ``solve`` as ``noise_level``.

    Example:
        ```python
        model = ifem.ArrayModel(lambda x: 2 * x, lambda x, h: 2 * h, lambda x, d: 2 * d, 5, 5)
        data, delta = ifem.add_noise(model, model(np.ones(5)), relative=0.01)
        ```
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
    noisy = data + noise * (norm / space.norm(noise))
    return space.array(noisy), norm
