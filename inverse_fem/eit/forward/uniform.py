"""The uniform body that every frame is compared with."""

import numpy as np
from scipy import linalg

from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.forward.electrodes import ElectrodeSolver

# In radii: the layer under the electrodes, and the distance over which the water varies.
_SKIN, _RIPPLE = 0.06, 0.4


class UniformBody:
    """R for σ = 1, and how random variations of log σ would change it. Collective.

    Each attribute but the first has columns B such that BBᵀ is the covariance of the packed R.

    Attributes:
        resistance: R.
        rough: For unit white noise everywhere.
        skin: For unit white noise just under the electrodes, which stands in for errors of
            their places and sizes.
        smooth: For a slowly varying field with unit variance.
    """

    def __init__(self, solver: ElectrodeSolver) -> None:
        body = solver.body
        fields = solver.solve(np.ones(body.cells.size))
        self.resistance = fields.resistance
        count = body.electrodes * (body.electrodes + 1) // 2
        waves = np.random.default_rng(0).normal(0, 1 / _RIPPLE, (body.dim, 60))
        skin, inner = np.zeros((2, count, count))
        smooth = np.zeros((count, 2 * waves.shape[1]))
        under = body.depths < _SKIN
        for cells, slopes in fields.by_cell():
            phases = body.midpoints[cells] @ waves
            smooth += slopes @ np.hstack([np.cos(phases), np.sin(phases)])
            slopes /= np.sqrt(body.shares[cells])
            for covariance, part in (
                (skin, slopes[:, under[cells]]),
                (inner, slopes[:, ~under[cells]]),
            ):
                covariance += part @ part.T
        self.skin = _root(total(body.comm, skin))
        self.rough = _root(total(body.comm, skin + inner))
        self.smooth = total(body.comm, smooth) / np.sqrt(waves.shape[1])


def _root(covariance: Vector) -> Vector:
    values, vectors = linalg.eigh(covariance)
    keep = values > 1e-13 * values[-1]
    return np.asarray(vectors[:, keep] * np.sqrt(values[keep]))
