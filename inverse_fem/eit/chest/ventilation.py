"""A recording of a chest, from its frames to its curve, breaths and tidal image."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.raster import COARSE
from inverse_fem.eit.chest.breaths import Breath, find_breaths, tidal_figures
from inverse_fem.eit.chest.difference import DifferenceImager
from inverse_fem.eit.recordings.recording import FRAMES_AT_ONCE, Recording

_IN_STEP = 0.3
"""In breathing, the global curve varies by at least this share of what the pixels do."""


@dataclass(frozen=True, eq=False)
class Ventilation:
    """What a recording shows of the breathing.

    Attributes:
        frames: Where each frame stands in the files, from 0.
        curve: Each frame's mean rise of log impedance over the body; NaN for a lost frame.
        rate: Frames a second in the files, if it is known.
        breaths: With frames that count along ``curve``.
        tidal: The mean rise of log impedance in a breath, on 256 × 256 pixels; None without one.
        in_step: Whether the pixels rise and fall together, as those of lungs do.
    """

    frames: np.ndarray
    curve: Vector
    rate: float | None
    breaths: list[Breath]
    tidal: Vector | None
    in_step: bool

    @property
    def times(self) -> Vector:
        """Of the frames, in seconds; without a rate, their numbers."""
        return np.asarray(self.frames / (self.rate or 1.0))

    def figures(self) -> dict[str, Any]:
        """The number and rate of the breaths, and the figures of the tidal image."""
        figures: dict[str, Any] = {"breath_count": len(self.breaths)}
        if self.rate and len(self.breaths) > 1:
            ends = self.times[[breath.end for breath in self.breaths]]
            figures["breaths_a_minute"] = float(60 / np.median(np.diff(ends)))
        return figures | ({} if self.tidal is None else tidal_figures(self.tidal))


def ventilation(
    imager: DifferenceImager,
    recording: Recording,
    store: Callable[[Vector], object] = lambda _: None,
) -> Ventilation:
    """Image a recording batch by batch. ``store`` gets each batch's coarse images of log σ."""
    onto, inside = imager.raster.coarse()
    curves, swings, middle = [], [], None
    for frames in recording.batches():
        images = imager(frames, onto)
        store(np.where(inside, images, np.nan).reshape(-1, COARSE, COARSE))
        pixels = images[:, inside]
        middle = np.nanmean(pixels, axis=0) if middle is None else middle
        curves.append(-pixels.mean(axis=1))
        swings.append(np.abs(pixels - middle).mean(axis=1))
    curve = np.concatenate(curves)
    swing = np.nanmean(np.abs(curve - np.nanmean(curves[0])))
    in_step = bool(swing > _IN_STEP * np.nanmean(np.concatenate(swings)))

    stride = float(np.median(np.abs(np.diff(recording.indices)))) or 1.0
    breaths = find_breaths(curve, recording.rate and recording.rate / stride)
    rise = np.zeros(imager.body.nodes.size)
    for first in range(0, len(breaths), FRAMES_AT_ONCE):
        starts, ends = np.transpose(breaths[first : first + FRAMES_AT_ONCE])
        rise += np.sum(imager(recording.take(starts)) - imager(recording.take(ends)), axis=0)
    tidal = imager.raster(rise / len(breaths)) if breaths else None
    return Ventilation(recording.indices, curve, recording.rate, breaths, tidal, in_step)
