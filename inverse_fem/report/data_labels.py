"""Where and when each entry of a model's data is measured, and which entries fit worst."""

from typing import Any

import numpy as np

from inverse_fem.core.model import ForwardModel
from inverse_fem.core.spaces import Vector


def outliers(
    model: ForwardModel, data: Vector, fitted: Vector, deviations: Any = None
) -> list[str]:
    """Up to three sensor readings that are fitted far worse than most, in words. Collective."""
    if is_field(model) or model.data_space.dimension > 1_000_000:
        return []
    sizes = np.abs(data - fitted) / (1.0 if deviations is None else deviations)
    own = {"measured": data, "fitted": fitted, "size": sizes}
    columns = gathered(model, data_labels(model) | own)
    sizes = columns.pop("size")
    far = np.flatnonzero(sizes > 10 * np.nanmedian(sizes))
    return [
        ", ".join(f"{name} {column[index]:.4g}" for name, column in columns.items())
        for index in far[np.argsort(-sizes[far])[:3]]
    ]


def sensor_places(model: ForwardModel) -> Vector | None:
    """The distinct positions of point sensors on a 2D mesh, as rows. Collective."""
    if is_field(model) or not hasattr(model, "labels"):
        return None
    labels = data_labels(model)
    if "y" not in labels or "z" in labels:
        return None
    return np.unique(np.column_stack([labels["x"], labels["y"]]), axis=0)


def data_labels(model: ForwardModel) -> dict[str, Any]:
    """Where and when each entry of the data is measured; without a mesh, just its number."""
    if hasattr(model, "labels"):
        return dict(model.labels())
    return {"sensor": model.data_space.keys + 1}


def is_field(model: ForwardModel) -> bool:
    """Whether the data is a function on the mesh, or several, and not a list of readings."""
    return hasattr(getattr(model.data_space, "base", model.data_space), "function_space")


def gathered(model: ForwardModel, columns: dict[str, Any]) -> dict[str, Vector]:
    """Columns over this rank's data entries, joined over all ranks. Collective."""
    comm = model.data_space.comm
    return {name: np.concatenate(comm.allgather(c)).astype(float) for name, c in columns.items()}
