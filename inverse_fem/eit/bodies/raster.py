"""Fields on a 2D body as images, and the challenge's score for a segmented one."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.body import Body
from inverse_fem.fem.solvers.matrices import assign

PIXELS = 256
COARSE = 64
"""The side of the images that a long recording is stored in."""

BACKGROUND, RESISTIVE, CONDUCTIVE = 0, 1, 2

type Labels = NDArray[np.uint8]


def pixel_centres() -> Vector:
    """The pixels of [−1, 1]² as rows (x, y), row by row from the top left."""
    axis = (2 * np.arange(PIXELS) + 1) / PIXELS - 1
    return np.column_stack([np.tile(axis, PIXELS), -axis.repeat(PIXELS)])


class Raster:
    """Samples nodal functions on the pixels of a body's bounding square. Collective.

    Attributes:
        inside: Which pixels have their centre in the body.
    """

    def __init__(self, body: Body) -> None:
        self._body = body
        self._function = body.nodes.function(np.zeros(body.nodes.size))
        space = body.nodes.function_space
        dofs = space.dofmap.list[: body.cells.size]
        corners = body.scaled(space.tabulate_dof_coordinates()[:, :2])[dofs]
        pixels, cells, weights = _cover((corners * [1, -1] + 1) * PIXELS / 2 - 0.5)
        # A pixel on an edge is found in both cells, which agree there.
        hits = total(body.comm, np.bincount(pixels, minlength=PIXELS**2))
        self.inside = (hits > 0).reshape(PIXELS, PIXELS)
        self._matrix = sparse.csr_array(
            ((weights / hits[pixels, None]).ravel(), (pixels.repeat(3), dofs[cells].ravel())),
            shape=(PIXELS**2, len(self._function.x.array)),
        )

    def __call__(self, nodal: Vector) -> Vector:
        """The image on every rank, with NaN outside the body. Collective."""
        assign(self._function, nodal)
        image = total(self._body.comm, self._matrix @ self._function.x.array)
        return np.where(self.inside, image.reshape(PIXELS, PIXELS), np.nan)

    def coarse(self) -> tuple[sparse.csr_array, NDArray[np.bool_]]:
        """The matrix from the nodes of an unsplit body to `COARSE` pixels, and those inside."""
        rows, columns = np.divmod(np.flatnonzero(self.inside), PIXELS)
        blocks = rows * COARSE // PIXELS * COARSE + columns * COARSE // PIXELS
        counts = np.bincount(blocks, minlength=COARSE**2)
        entries = 1 / counts[blocks], (blocks, np.flatnonzero(self.inside))
        return sparse.csr_array(entries, (COARSE**2, PIXELS**2)) @ self._matrix, counts > 0


def coarsened(image: Vector) -> Vector:
    """An image on `COARSE` pixels, each the mean of the finite ones that it covers."""
    blocks = image.reshape(COARSE, PIXELS // COARSE, COARSE, -1)
    counts = np.isfinite(blocks).sum(axis=(1, 3))
    return np.asarray(np.nansum(blocks, axis=(1, 3)) / np.where(counts, counts, np.nan))


def _cover(corners: Vector) -> tuple[NDArray[np.intp], NDArray[np.intp], Vector]:
    """The pixels in triangles given as (column, row), with triangle and barycentric weights."""
    low = np.ceil(corners.min(axis=1) - 1e-9).clip(0, PIXELS).astype(int)
    spans = np.floor(corners.max(axis=1) + 1e-9).clip(-1, PIXELS - 1).astype(int) + 1 - low
    counts = spans.prod(axis=1)
    cells = np.repeat(np.arange(len(corners)), counts)
    within = np.arange(len(cells)) - (np.cumsum(counts) - counts)[cells]
    places = low[cells] + np.column_stack(np.divmod(within, spans[cells, 1]))
    to_weights = np.linalg.inv(np.concatenate([corners, np.ones((len(corners), 3, 1))], axis=2))
    weights = np.einsum("pa,pac->pc", places, to_weights[cells, :2]) + to_weights[cells, 2]
    keep = weights.min(axis=1, initial=1) >= -1e-9
    return (places @ [1, PIXELS])[keep], cells[keep], weights[keep]


def score(truth: Labels, labels: Labels) -> float:
    """The Kuopio Tomography Challenge's score: the mean SSIM of the two inclusion masks."""
    distance = np.abs(np.subtract.outer(np.arange(PIXELS), np.arange(PIXELS)))
    window = np.exp(-0.5 * (distance / 80) ** 2) * (distance <= 160)
    window /= window.sum(axis=1, keepdims=True)
    similarities = []
    for label in (RESISTIVE, CONDUCTIVE):
        masks = truth == label, labels == label
        a, b, both = (window @ mask @ window.T for mask in (*masks, masks[0] & masks[1]))
        means = (2 * a * b + 1e-4) / (a**2 + b**2 + 1e-4)
        spreads = (2 * (both - a * b) + 9e-4) / (a - a**2 + b - b**2 + 9e-4)
        similarities.append(np.mean(means * spreads))
    return float(np.mean(similarities))
