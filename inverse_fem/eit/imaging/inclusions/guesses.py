"""Disks from which a search for inclusions can start."""

import numpy as np
from scipy import ndimage
from scipy.cluster.vq import kmeans2
from scipy.spatial.distance import cdist

from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.raster import PIXELS, pixel_centres
from inverse_fem.eit.imaging.inclusions.settings import GUESSES
from inverse_fem.eit.imaging.inclusions.shapes import (
    LOG_RADIUS,
    PARAMETERS,
    Inclusions,
    ShapePrior,
)

_PIXEL_AREA = (2 / PIXELS) ** 2
"""This is the area of a pixel, in squared radii."""


def seeds(contrast: Vector, prior: ShapePrior, least: float) -> Inclusions:
    """Return a disk for each separate peak beyond ``least`` in an image of (σ − 1)/(σ + 1)."""
    pixels = pixel_centres()
    usual_contrast = np.tanh(np.logaddexp(0, prior.contrast[0]) / 2)
    disks = []
    for sign in (-1.0, 1.0):
        image = sign * np.nan_to_num(contrast)
        is_peak = image == ndimage.maximum_filter(image, GUESSES.peak_window)
        peaks = np.flatnonzero(is_peak & (image > least))
        taken = np.zeros(image.size, dtype=bool)
        for peak in peaks[np.argsort(-image.flat[peaks])]:
            if taken[peak]:
                continue
            patches = ndimage.label(image > GUESSES.patch_level * image.flat[peak])[0].ravel()
            patch = patches == patches[peak]
            # A weak and wide image of an inclusion has the same integral as a sharp one.
            integral = GUESSES.beyond_patch * image.ravel()[patch].sum()
            area = integral / usual_contrast * _PIXEL_AREA
            if area > GUESSES.least_area and not np.any(taken & patch):
                disk = prior.disk(pixels[patch].mean(axis=0), np.sqrt(area / np.pi))
                disks.append((disk, sign))
            taken |= patch
    return _largest(disks)


def tiles(image: Vector, prior: ShapePrior) -> Inclusions:
    """Return disks of the usual size that share out each patch of one sign in an image."""
    pixels = pixel_centres()
    disks = []
    for sign in (-1.0, 1.0):
        patches, patch_count = ndimage.label(sign * image.reshape(PIXELS, PIXELS) > 0)
        for number in range(1, patch_count + 1):
            inside = pixels[patches.ravel() == number]
            radius = np.sqrt(len(inside) * _PIXEL_AREA / np.pi)
            if radius < GUESSES.least_tile_radius:
                continue
            tile_count = max(1, round((radius / GUESSES.tile_radius) ** 2 + GUESSES.extra_tiles))
            for part in _clusters(inside, tile_count):
                size = GUESSES.tile_shrinkage * radius * np.sqrt(len(part) / len(inside))
                disk = prior.disk(part.mean(axis=0), max(size, GUESSES.least_tile_radius))
                disks.append((disk, sign))
    return _largest(disks)


def _clusters(points: Vector, count: int) -> list[Vector]:
    """Divide points into clusters by k-means, starting from those that lie furthest apart."""
    centres = points.mean(axis=0, keepdims=True)
    for index in range(count):
        furthest = points[cdist(points, centres).min(axis=1).argmax()]
        # The first of these replaces the mean.
        centres = np.vstack([centres[:index], furthest])
    _, nearest = kmeans2(points, centres, minit="matrix")
    return [points[nearest == index] for index in np.unique(nearest)]


def _largest(disks: list[tuple[Vector, float]]) -> Inclusions:
    """Return as many of the largest disks as a set may have. Each is a row and a sign."""
    by_size = sorted(disks, key=lambda disk: -disk[0][LOG_RADIUS])
    kept = by_size[: GUESSES.most_inclusions]
    rows = np.array([row for row, _ in kept]).reshape(-1, PARAMETERS)
    return Inclusions(rows, np.array([sign for _, sign in kept]))
