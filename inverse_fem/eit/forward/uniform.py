"""The uniform body that every frame is compared with."""

import numpy as np
from scipy import linalg

from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.body import Body
from inverse_fem.eit.forward.electrodes import ElectrodeSolver, Wave, pack

# In radii: the layer under the electrodes, and the distance over which the water varies.
_SKIN, _RIPPLE = 0.06, 0.4
# This many random plane waves make up a slowly varying field.
_RIPPLES = 60
# Variances below this share of the largest are rounding errors.
_ROUNDING = 1e-13

# In inverse radii: the vertical waves that are tried. The first is that of a ring of electrodes
# in water three radii deep; the last fades within a tenth of a radius from the wall.
WAVENUMBERS = (2.2, 2.7, 3.3, 4.1, 5.2, 7.0, 10.0)


class UniformBody:
    """R for σ = 1, and how random variations of log σ would change it. Collective.

    Each attribute but the first has columns B such that BBᵀ is the covariance of the packed R.

    Attributes:
        resistance: R.
        rough: For unit white noise everywhere.
        skin: For unit white noise just under the electrodes, which stands in for errors of
            their places and sizes.
        smooth: For a slowly varying field with unit variance.
        contacts: One such matrix for each electrode, for changes of order 1 at it alone: of its
            own resistance, and of log σ just under it.
    """

    def __init__(self, solver: ElectrodeSolver) -> None:
        body = solver.body
        fields = solver.solve(np.ones(body.cells.size))
        self.resistance = fields.resistance

        count = body.electrodes * (body.electrodes + 1) // 2
        under = body.depths < _SKIN
        ripples, patches = ripple_fields(body), _patches(body, under)
        skin, inner = np.zeros((2, count, count))
        smooth = np.zeros((count, ripples.shape[1]))
        local = np.zeros((count, patches.shape[1]))
        for cells, slopes in fields.by_cell():
            smooth += slopes @ ripples[cells]
            local += slopes[:, under[cells]] @ patches[cells[under[cells]]]
            slopes /= np.sqrt(body.shares[cells])
            outer, deeper = slopes[:, under[cells]], slopes[:, ~under[cells]]
            skin += outer @ outer.T
            inner += deeper @ deeper.T

        self.skin = _root(total(body.comm, skin))
        self.rough = _root(total(body.comm, skin + inner))
        self.smooth = total(body.comm, smooth)
        own = total(body.comm, local).reshape(count, body.electrodes, -1).transpose(1, 0, 2)
        self.contacts = np.concatenate([series(self.resistance).T[:, :, None], own], axis=2)


def series(resistance: Vector) -> Vector:
    """The change of the packed R if an electrode (columns) had twice its own resistance."""
    unit = np.eye(len(resistance))
    return np.asarray(np.trace(resistance) / len(unit) * pack(unit[:, None] * unit).T)


def vertical_waves(solver: ElectrodeSolver) -> Vector:
    """The packed R of each of ``WAVENUMBERS`` (columns) for σ = 1; none in 3D. Collective."""
    body = solver.body
    water = np.ones(body.cells.size)
    waves = [Wave(wavenumber / body.radius, 1.0) for wavenumber in WAVENUMBERS if body.dim == 2]
    columns = [pack(solver.solve(water, [wave]).resistance) for wave in waves]
    return np.reshape(columns, (len(waves), body.electrodes * (body.electrodes + 1) // 2)).T


def ripple_fields(body: Body) -> Vector:
    """Columns on the owned cells whose sum, with random weights, varies slowly about 0 by 1."""
    directions = np.random.default_rng(0).normal(0, 1 / _RIPPLE, (body.dim, _RIPPLES))
    phases = body.midpoints @ directions
    return np.asarray(np.hstack([np.cos(phases), np.sin(phases)]) / np.sqrt(_RIPPLES))


def _patches(body: Body, under: np.ndarray) -> Vector:
    """For each electrode in turn: 1, each coordinate and the squared distance, on its skin."""
    centres = body.scaled(
        total(body.comm, body.footprints @ body.nodes.points) / body.areas[:, None]
    )
    reach = _SKIN + (body.areas / body.radius ** (body.dim - 1)) ** (1 / (body.dim - 1)) / 2
    cells = np.flatnonzero(under)
    offsets = body.midpoints[cells, None] - centres
    owners = np.linalg.norm(offsets, axis=2).argmin(axis=1)
    offsets = offsets[np.arange(len(cells)), owners] / reach[owners, None]

    patches = np.zeros((body.cells.size, body.electrodes, body.dim + 2))
    patches[cells, owners] = np.column_stack([np.ones(len(cells)), offsets, (offsets**2).sum(1)])
    return patches.reshape(body.cells.size, body.electrodes * (body.dim + 2))


def _root(covariance: Vector) -> Vector:
    values, vectors = linalg.eigh(covariance, driver="evd")
    keep = values > _ROUNDING * values[-1]
    return np.asarray(vectors[:, keep] * np.sqrt(values[keep]))
