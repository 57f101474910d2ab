"""Where and when each entry of a model's data is measured, and which entries fit worst."""

from typing import Any

import numpy as np

from inverse_fem.core.complex import ComplexSpace
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.spaces import Vector
from inverse_fem.noise import Misfit
from inverse_fem.noise.model import NoiseLike

_MOST_SEARCHED = 1_000_000
"""More readings than this are not gathered to search for outliers."""

_FAR = 10
"""A reading is named if its residual is this many times the median one."""

_MOST_NAMED = 3
"""At most this many readings are named."""


def outliers(
    model: ForwardModel, data: Vector, fitted: Vector, noise: NoiseLike | None = None
) -> list[str]:
    """Describe the few sensor readings that are fitted far worse than most. Collective."""
    if is_field(model) or model.data_space.dimension > _MOST_SEARCHED:
        return []
    sizes = np.abs(data - fitted) / Misfit(model, data, noise).deviations
    readings = {"measured": data, "fitted": fitted, "size": sizes}
    columns = gathered(model, data_labels(model) | readings)
    sizes = columns.pop("size")
    far = np.flatnonzero(sizes > _FAR * np.nanmedian(sizes))
    worst_first = far[np.argsort(-sizes[far])]
    return [
        ", ".join(f"{name} {column[index]:.4g}" for name, column in columns.items())
        for index in worst_first[:_MOST_NAMED]
    ]


def sensor_places(model: ForwardModel) -> Vector | None:
    """Return the distinct positions of point sensors on a 2D mesh, as rows. Collective."""
    if is_field(model) or not hasattr(model, "labels"):
        return None
    labels = data_labels(model)
    if "y" not in labels or "z" in labels:
        return None
    return np.unique(np.column_stack([labels["x"], labels["y"]]), axis=0)


def data_labels(model: ForwardModel) -> dict[str, Any]:
    """Return columns that say where and when each entry of the data is measured.

    A model without a mesh gets one column, which numbers the entries from 1.
    """
    if hasattr(model, "labels"):
        return dict(model.labels())
    space = model.data_space
    if isinstance(space, ComplexSpace):
        return {"sensor": space.keys // 2 + 1, "part": space.keys % 2 + 1}
    return {"sensor": space.keys + 1}


def is_field(model: ForwardModel) -> bool:
    """Return whether the data consists of functions on the mesh, and not of readings."""
    space: Any = model.data_space
    while hasattr(space, "base") and not hasattr(space, "function_space"):
        space = space.base
    return hasattr(space, "function_space")


def gathered(model: ForwardModel, columns: dict[str, Any]) -> dict[str, Vector]:
    """Join each column, given for this rank's entries of the data, over all ranks. Collective."""
    comm = model.data_space.comm
    return {
        name: np.concatenate(comm.allgather(column)).astype(float)
        for name, column in columns.items()
    }
