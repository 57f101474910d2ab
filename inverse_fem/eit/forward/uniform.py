"""The uniform body that every frame is compared with."""

import numpy as np
from scipy import linalg

from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.body import Body
from inverse_fem.eit.forward.electrodes import ElectrodeSolver, pack
from inverse_fem.fem.reciprocity.waves import Wave

# The skin is the layer under the electrodes, and is this many radii thick.
_SKIN = 0.06
# The water's conductivity varies over this many radii.
_RIPPLE_LENGTH = 0.4
# This many random plane waves make up a slowly varying field.
_RIPPLE_COUNT = 60
# Variances below this share of the largest are rounding errors.
_ROUNDING = 1e-13

# These vertical waves are tried, in inverse radii. The first is that of a ring of electrodes
# in water three radii deep; the last fades within a tenth of a radius from the wall.
WAVENUMBERS = (2.2, 2.7, 3.3, 4.1, 5.2, 7.0, 10.0)


class UniformBody:
    """This holds R for σ = 1, and how random variations of log σ would change it. Collective.

    Each attribute but the first has columns B such that BBᵀ is the covariance of the packed R.

    Attributes:
        resistance: The resistance matrix R.
        rough: The columns for unit white noise everywhere.
        skin: The columns for unit white noise just under the electrodes, which stands in for
            errors of their places and sizes.
        smooth: The columns for a slowly varying field with unit variance.
        contacts: One such matrix for each electrode, for changes of order 1 at it alone: of its
            own resistance, and of log σ just under it.
    """

    def __init__(self, solver: ElectrodeSolver) -> None:
        body = solver.body
        fields = solver.solve(np.ones(body.cells.size))
        self.resistance: Vector = fields.resistance

        count = body.electrodes * (body.electrodes + 1) // 2
        under = body.depths < _SKIN
        ripples = ripple_fields(body)
        patches = _patches(body, under)
        skin = np.zeros((count, count))
        inner = np.zeros((count, count))
        smooth = np.zeros((count, ripples.shape[1]))
        local = np.zeros((count, patches.shape[1]))
        for cells, slopes in fields.by_cell():
            in_skin = under[cells]
            smooth += slopes @ ripples[cells]
            local += slopes[:, in_skin] @ patches[cells[in_skin]]
            # The mean of white noise over a cell shrinks with the root of its volume.
            slopes /= np.sqrt(body.shares[cells])
            outer = slopes[:, in_skin]
            deeper = slopes[:, ~in_skin]
            skin += outer @ outer.T
            inner += deeper @ deeper.T

        self.skin: Vector = _root(total(body.comm, skin))
        self.rough: Vector = _root(total(body.comm, skin + inner))
        self.smooth: Vector = total(body.comm, smooth)
        by_patch = total(body.comm, local).reshape(count, body.electrodes, -1).transpose(1, 0, 2)
        by_resistance = series(self.resistance).T[:, :, None]
        self.contacts: Vector = np.concatenate([by_resistance, by_patch], axis=2)


def series(resistance: Vector) -> Vector:
    """Return the change of the packed R if an electrode (columns) had twice its resistance."""
    unit = np.eye(len(resistance))
    mean_resistance = np.trace(resistance) / len(unit)
    diagonal_entries = pack(unit[:, None] * unit).T
    return np.asarray(mean_resistance * diagonal_entries)


def vertical_waves(solver: ElectrodeSolver) -> Vector:
    """Return the packed R of each of `WAVENUMBERS` (columns) for σ = 1; none in 3D. Collective."""
    body = solver.body
    water = np.ones(body.cells.size)
    wavenumbers = WAVENUMBERS if body.dim == 2 else ()
    waves = [Wave(wavenumber / body.radius, 1.0) for wavenumber in wavenumbers]
    columns = [pack(solver.solve(water, [wave]).resistance) for wave in waves]
    packed_size = body.electrodes * (body.electrodes + 1) // 2
    return np.reshape(columns, (len(waves), packed_size)).T


def ripple_fields(body: Body) -> Vector:
    """Return columns on the owned cells whose randomly weighted sum varies slowly, by about 1."""
    directions = np.random.default_rng(0).normal(0, 1 / _RIPPLE_LENGTH, (body.dim, _RIPPLE_COUNT))
    phases = body.midpoints @ directions
    return np.asarray(np.hstack([np.cos(phases), np.sin(phases)]) / np.sqrt(_RIPPLE_COUNT))


def _patches(body: Body, under: np.ndarray) -> Vector:
    """Return for each electrode the columns 1, each coordinate and distance², on its skin."""
    moments = total(body.comm, body.footprints @ body.nodes.points)
    centres = body.scaled(moments / body.areas[:, None])
    scaled_areas = body.areas / body.radius ** (body.dim - 1)
    widths = scaled_areas ** (1 / (body.dim - 1))
    reach = _SKIN + widths / 2
    cells = np.flatnonzero(under)
    offsets = body.midpoints[cells, None] - centres
    owners = np.linalg.norm(offsets, axis=2).argmin(axis=1)
    offsets = offsets[np.arange(len(cells)), owners] / reach[owners, None]

    patches = np.zeros((body.cells.size, body.electrodes, body.dim + 2))
    patches[cells, owners] = np.column_stack([np.ones(len(cells)), offsets, (offsets**2).sum(1)])
    return patches.reshape(body.cells.size, body.electrodes * (body.dim + 2))


def _root(covariance: Vector) -> Vector:
    """Return columns B with BBᵀ = ``covariance``, without those that are rounding errors."""
    values, vectors = linalg.eigh(covariance, driver="evd")
    keep = values > _ROUNDING * values[-1]
    return np.asarray(vectors[:, keep] * np.sqrt(values[keep]))
