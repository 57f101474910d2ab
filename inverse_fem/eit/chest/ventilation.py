"""A recording of a chest, from its frames to its curve, breaths and tidal image."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.raster import COARSE
from inverse_fem.eit.chest.breaths import Breath, find_breaths
from inverse_fem.eit.chest.difference import DifferenceImager
from inverse_fem.eit.chest.settings import LUNGS
from inverse_fem.eit.chest.tidal import tidal_figures
from inverse_fem.eit.recordings.recording import FRAMES_AT_ONCE, Recording


@dataclass(frozen=True, eq=False)
class Ventilation:
    """This is what a recording shows of the breathing.

    Attributes:
        frames: Where each frame stands in the files, from 0.
        curve: Each frame's mean rise of log impedance over the body; NaN for a lost frame.
        rate: Frames a second in the files, if it is known.
        breaths: The breaths, whose frames count along ``curve``.
        tidal: The mean rise of log impedance in a breath, on 256 × 256 pixels; None without one.
        is_like_lungs: Whether there are breaths, in which the image swells and fades in one place.
        doubts: A sentence for each reason to doubt the breaths.
    """

    frames: np.ndarray
    curve: Vector
    rate: float | None
    breaths: list[Breath]
    tidal: Vector | None
    is_like_lungs: bool
    doubts: list[str]

    @property
    def times(self) -> Vector:
        """Return the time of each frame in seconds; without a rate, its number."""
        return np.asarray(self.frames / (self.rate or 1.0))

    def figures(self) -> dict[str, float]:
        """Return the number and rate of the breaths, and the figures of the tidal image."""
        figures: dict[str, float] = {"breath_count": len(self.breaths)}
        if self.rate and len(self.breaths) > 1:
            ends = self.times[[breath.end for breath in self.breaths]]
            intervals = np.abs(np.diff(ends))
            # The median alone is a whole number of frames, which is too coarse for fast breaths.
            without_pauses = intervals[intervals < 2 * np.median(intervals)]
            figures["breaths_a_minute"] = float(60 / without_pauses.mean())
        if self.tidal is not None:
            figures |= tidal_figures(self.tidal)
        return figures


def coarse_images(
    imager: DifferenceImager, recording: Recording, start: int = 0
) -> Iterator[tuple[Vector, Vector]]:
    """Yield, for each batch of frames from ``start`` on, coarse images of log σ and the curve."""
    onto, inside = imager.raster.coarse()
    for first in range(start, recording.count, FRAMES_AT_ONCE):
        images = imager(recording.take(slice(first, first + FRAMES_AT_ONCE)), onto)
        squares = np.where(inside, images, np.nan).reshape(-1, COARSE, COARSE)
        yield squares, -images[:, inside].mean(axis=1)


def ventilation(imager: DifferenceImager, recording: Recording, curve: Vector) -> Ventilation:
    """Find the breaths in the whole curve that `coarse_images` gives, and image them."""
    onto, inside = imager.raster.coarse()
    stride = float(np.median(np.abs(np.diff(recording.indices)))) or 1.0
    count = find_breaths(curve, recording.rate / stride if recording.rate else None)
    breaths = count.breaths
    rise = np.zeros(imager.body.nodes.size)
    for first in range(0, len(breaths), FRAMES_AT_ONCE):
        starts, ends = np.transpose(breaths[first : first + FRAMES_AT_ONCE])
        rise += np.sum(imager(recording.take(starts)) - imager(recording.take(ends)), axis=0)

    cycles = [
        imager(recording.take(frames), onto)[:, inside] for frames in _some_cycles(breaths, curve)
    ]
    return Ventilation(
        frames=recording.indices,
        curve=curve,
        rate=recording.rate,
        breaths=breaths,
        tidal=imager.raster(rise / len(breaths)) if breaths else None,
        is_like_lungs=is_like_lungs(cycles),
        doubts=count.doubts,
    )


def _some_cycles(breaths: list[Breath], curve: Vector) -> list[np.ndarray]:
    """Return frames of some breaths, each from its start to as far beyond its peak."""
    cycles = []
    for start, end in breaths[:: len(breaths) // LUNGS.breaths_examined + 1]:
        last = min(2 * end - start, len(curve) - 1)
        frames = np.union1d(np.linspace(start, last, LUNGS.frames_examined).astype(int), end)
        cycles.append(frames[np.isfinite(curve[frames])])
    return cycles


def is_like_lungs(cycles: list[Vector]) -> bool:
    """Return whether, in most cycles, the image swells and fades in one place and with one sign.

    An object that moves also makes the global curve swing. But it leaves one place as it enters
    another, and its image does not come back when the curve does.

    Args:
        cycles: For each swing of the curve, the pixels (columns) of some of its frames (rows).
    """
    if not cycles:
        return False
    in_step = []
    in_place = []
    for images in cycles:
        changes = images - images.mean(axis=0)
        curve = changes.mean(axis=1)
        pattern = curve @ changes / (curve @ curve)
        in_step.append(pattern.mean() / np.abs(pattern).mean())
        in_place.append((curve @ curve) * (pattern @ pattern) / np.sum(changes**2))
    return bool(np.median(in_step) > LUNGS.in_step and np.median(in_place) > LUNGS.in_place)
