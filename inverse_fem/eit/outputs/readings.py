"""The columns of ``fitted.csv`` for one frame."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.spaces import Vector
from inverse_fem.eit.instruments.protocol import Mask, Protocol
from inverse_fem.eit.recordings.recording import Recording


def reading_columns(
    recording: Recording, index: int, fitted: Vector, used: Mask
) -> dict[str, NDArray[Any]]:
    """Return a row for each reading that a frame has.

    Args:
        recording: The frames, with the readings of any dropped electrodes.
        index: The frame's place among them.
        fitted: The model's value of each reading, or NaN.
        used: A mask of the readings that the image is made from.
    """
    measured = recording.frame(index)
    columns: dict[str, NDArray[Any]] = {"frame": np.full(len(measured), recording.indices[index])}
    columns |= _electrodes(recording.protocol)
    if recording.reference is not None:
        columns["reference"] = recording.reference
    columns["measured"] = measured
    columns["fitted"] = fitted
    columns["residual"] = measured - fitted
    columns["used"] = used
    return {name: column[~np.isnan(measured)] for name, column in columns.items()}


def _electrodes(protocol: Protocol) -> dict[str, NDArray[np.intp]]:
    """Return the patterns and the electrodes of each reading, counted from 1."""
    return {
        "injection": protocol.injection + 1,
        "measurement": protocol.reading + 1,
        "source": _only(protocol.drives > 0),
        "sink": _only(protocol.drives < 0),
        "plus": _only(protocol.meters > 0),
        "minus": _only(protocol.meters < 0),
    }


def _only(electrodes: Mask) -> NDArray[np.intp]:
    """Return the number of the one electrode in each row, or 0 where there are several."""
    return np.where(electrodes.sum(axis=1) == 1, electrodes.argmax(axis=1) + 1, 0)
