"""Disks from which a search for inclusions can start."""

import numpy as np
from scipy import ndimage
from scipy.cluster.vq import kmeans2
from scipy.spatial.distance import cdist

from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.raster import PIXELS, pixel_centres
from inverse_fem.eit.imaging.inclusions import PARAMETERS, Inclusions, ShapePrior

MAX_INCLUSIONS = 8

_PIXEL_AREA = (2 / PIXELS) ** 2
# In radii: the disks that tile a patch, and the least that is worth a disk.
_TILE, _LEAST_TILE = 0.2, 0.07
# Disks start this much smaller than their share of a patch, so that they do not touch.
_SHRUNK = 0.8


def seeds(contrast: Vector, prior: ShapePrior, least: float) -> Inclusions:
    """A disk for each separate peak beyond ``least`` in an image of (σ − 1)/(σ + 1)."""
    found, pixels = [], pixel_centres()
    for sign in (-1.0, 1.0):
        image = sign * np.nan_to_num(contrast)
        peaks = np.flatnonzero((image == ndimage.maximum_filter(image, 9)) & (image > least))
        seen = np.zeros(image.size, dtype=bool)
        for peak in peaks[np.argsort(-image.flat[peaks])]:
            if seen[peak]:
                continue
            patches = ndimage.label(image > 0.65 * image.flat[peak])[0].ravel()
            patch = patches == patches[peak]
            # A weak and wide image of an inclusion has the same integral as a sharp one.
            strength = np.tanh(np.logaddexp(0, prior.contrast[0]) / 2)
            area = 1.3 * image.ravel()[patch].sum() / strength * _PIXEL_AREA
            if area > 0.004 and not np.any(seen & patch):
                disk = prior.disk(pixels[patch].mean(axis=0), np.sqrt(area / np.pi))
                found.append((disk, sign))
            seen |= patch
    return _largest(found)


def tiles(image: Vector, prior: ShapePrior) -> Inclusions:
    """Disks of the usual size that share out each patch of one sign in an image."""
    found, pixels = [], pixel_centres()
    for sign in (-1.0, 1.0):
        patches, count = ndimage.label(sign * image.reshape(PIXELS, PIXELS) > 0)
        for number in range(1, count + 1):
            inside = pixels[patches.ravel() == number]
            radius = np.sqrt(len(inside) * _PIXEL_AREA / np.pi)
            if radius < _LEAST_TILE:
                continue
            for part in _clusters(inside, max(1, round((radius / _TILE) ** 2 + 0.25))):
                size = _SHRUNK * radius * np.sqrt(len(part) / len(inside))
                found.append((prior.disk(part.mean(axis=0), max(size, _LEAST_TILE)), sign))
    return _largest(found)


def _clusters(points: Vector, count: int) -> list[Vector]:
    """By k-means, from the points that lie furthest apart."""
    centres = points.mean(axis=0, keepdims=True)
    for index in range(count):
        furthest = points[cdist(points, centres).min(axis=1).argmax()]
        centres = np.vstack([centres[:index], furthest])
    nearest = kmeans2(points, centres, minit="matrix")[1]
    return [points[nearest == index] for index in np.unique(nearest)]


def _largest(found: list[tuple[Vector, float]]) -> Inclusions:
    found = sorted(found, key=lambda each: -each[0][2])[:MAX_INCLUSIONS]
    rows = np.array([row for row, _ in found]).reshape(-1, PARAMETERS)
    return Inclusions(rows, np.array([sign for _, sign in found]))
