"""Fields on a 2D body as images, and the challenge's score for a segmented one."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.body import Body
from inverse_fem.fem.solvers.matrices import assign

PIXELS = 256
"""An image has this many pixels along each side."""
COARSE = 64
"""A long recording is stored in images with this many pixels along each side."""

BACKGROUND = 0
"""This label marks a pixel without an inclusion."""
RESISTIVE = 1
"""This label marks an inclusion that conducts worse than the background."""
CONDUCTIVE = 2
"""This label marks an inclusion that conducts better than the background."""

# A pixel that misses a triangle by this little, in pixels or barycentric weight, is on its edge.
_ROUNDING = 1e-9

# The score's Gaussian window has this standard deviation, in pixels.
_WINDOW_WIDTH = 80
# The window is cut off at this distance, in pixels.
_WINDOW_REACH = 160
# SSIM's constant c₁ keeps the ratio of the means finite.
_SSIM_C1 = 1e-4
# SSIM's constant c₂ keeps the ratio of the variances finite.
_SSIM_C2 = 9e-4

type Labels = NDArray[np.uint8]


def pixel_centres() -> Vector:
    """Return the pixels of [−1, 1]² as rows (x, y), row by row from the top left."""
    axis = (2 * np.arange(PIXELS) + 1) / PIXELS - 1
    return np.column_stack([np.tile(axis, PIXELS), -axis.repeat(PIXELS)])


class Raster:
    """A raster samples nodal functions on the pixels of a body's bounding square. Collective.

    Attributes:
        inside: Which pixels have their centre in the body.
    """

    def __init__(self, body: Body) -> None:
        self._body = body
        self._function = body.nodes.function(np.zeros(body.nodes.size))
        space = body.nodes.function_space
        dofs = space.dofmap.list[: body.cells.size]
        corners = body.scaled(space.tabulate_dof_coordinates()[:, :2])[dofs]
        corners_in_pixels = (corners * [1, -1] + 1) * PIXELS / 2 - 0.5
        pixels, cells, weights = _covered_pixels(corners_in_pixels)
        # A pixel on an edge is found in both cells, which agree there.
        hits = total(body.comm, np.bincount(pixels, minlength=PIXELS**2))
        self.inside = (hits > 0).reshape(PIXELS, PIXELS)
        shares = weights / hits[pixels, None]
        self._matrix = sparse.csr_array(
            (shares.ravel(), (pixels.repeat(3), dofs[cells].ravel())),
            shape=(PIXELS**2, len(self._function.x.array)),
        )

    def __call__(self, nodal: Vector) -> Vector:
        """Return the image on every rank, with NaN outside the body. Collective."""
        assign(self._function, nodal)
        image = total(self._body.comm, self._matrix @ self._function.x.array)
        return np.where(self.inside, image.reshape(PIXELS, PIXELS), np.nan)

    def coarse(self) -> tuple[sparse.csr_array, NDArray[np.bool_]]:
        """Return the matrix from an unsplit body's nodes to `COARSE` pixels, and those inside."""
        pixels = np.flatnonzero(self.inside)
        rows, columns = np.divmod(pixels, PIXELS)
        coarse_rows = rows * COARSE // PIXELS
        coarse_columns = columns * COARSE // PIXELS
        blocks = coarse_rows * COARSE + coarse_columns
        counts = np.bincount(blocks, minlength=COARSE**2)
        means = sparse.csr_array((1 / counts[blocks], (blocks, pixels)), (COARSE**2, PIXELS**2))
        return means @ self._matrix, counts > 0


def coarsened(image: Vector) -> Vector:
    """Return an image on `COARSE` pixels, each the mean of the finite ones that it covers."""
    blocks = image.reshape(COARSE, PIXELS // COARSE, COARSE, -1)
    counts = np.isfinite(blocks).sum(axis=(1, 3))
    return np.asarray(np.nansum(blocks, axis=(1, 3)) / np.where(counts, counts, np.nan))


def _covered_pixels(corners: Vector) -> tuple[NDArray[np.intp], NDArray[np.intp], Vector]:
    """Find the pixels in triangles whose corners are given as (column, row).

    Returns:
        The index of each such pixel, its triangle, and its barycentric weights there.
    """
    # Every pixel in a triangle's bounding box is a candidate.
    low = np.ceil(corners.min(axis=1) - _ROUNDING).clip(0, PIXELS).astype(int)
    high = np.floor(corners.max(axis=1) + _ROUNDING).clip(-1, PIXELS - 1).astype(int)
    spans = high + 1 - low
    counts = spans.prod(axis=1)
    cells = np.repeat(np.arange(len(corners)), counts)
    first_of_box = np.cumsum(counts) - counts
    within_box = np.arange(len(cells)) - first_of_box[cells]
    places = low[cells] + np.column_stack(np.divmod(within_box, spans[cells, 1]))

    homogeneous = np.concatenate([corners, np.ones((len(corners), 3, 1))], axis=2)
    to_weights = np.linalg.inv(homogeneous)
    weights = np.einsum("pa,pac->pc", places, to_weights[cells, :2]) + to_weights[cells, 2]
    inside = weights.min(axis=1, initial=1) >= -_ROUNDING
    pixels = places @ [1, PIXELS]
    return pixels[inside], cells[inside], weights[inside]


def score(truth: Labels, labels: Labels) -> float:
    """Return the Kuopio Tomography Challenge's score: the mean SSIM of the two inclusion masks."""
    distance = np.abs(np.subtract.outer(np.arange(PIXELS), np.arange(PIXELS)))
    window = np.exp(-0.5 * (distance / _WINDOW_WIDTH) ** 2) * (distance <= _WINDOW_REACH)
    window /= window.sum(axis=1, keepdims=True)
    similarities = [
        _similarity(truth == label, labels == label, window) for label in (RESISTIVE, CONDUCTIVE)
    ]
    return float(np.mean(similarities))


def _similarity(first: NDArray[np.bool_], second: NDArray[np.bool_], window: Vector) -> float:
    """Return the SSIM of two masks. A mask is its own square, so its variance is m − m²."""
    a = window @ first @ window.T
    b = window @ second @ window.T
    covariance = window @ (first & second) @ window.T - a * b
    means = (2 * a * b + _SSIM_C1) / (a**2 + b**2 + _SSIM_C1)
    spreads = (2 * covariance + _SSIM_C2) / (a - a**2 + b - b**2 + _SSIM_C2)
    return float(np.mean(means * spreads))
