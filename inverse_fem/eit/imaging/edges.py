"""Edges of any shape, starting from those of the star-shaped inclusions.

The insulators fill the places where a level function φ is positive, and the conductors have a
function of their own. Its prior is a Matérn field about the shapes on which the search's better
sets of inclusions agree. An edge may move by about `_MOVE`, and may dent, pinch off or open a hole.

The posterior is taken as normal, with mean μ and variance v, so a place is filled with probability
Φ(μ/√v). Each step linearises the model over that spread and not at one shape, and then updates μ
and v (posterior linearisation; García-Fernández et al., IEEE Trans. Signal Process. 63, 2015). So
an edge that the data cannot see stays soft, and does not grow a shape out of the noise.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, ndimage
from scipy.special import ndtr, ndtri

from inverse_fem.core.parallel import largest, total
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.body import Body
from inverse_fem.eit.bodies.raster import PIXELS, pixel_centres
from inverse_fem.eit.imaging.inclusions import PARAMETERS, Inclusions
from inverse_fem.eit.imaging.search import ROUGH, Candidate, Search, most_probable_noise

# In radii: the prior's deviation of an edge, and the length along which it moves as one.
_MOVE, _LENGTH = 0.05, 0.16
# The prior mean of φ is held between these, in deviations. Nothing appears beyond the lower.
_OUTSIDE, _INSIDE = -3.5, 1.5
# A place counts as filled from this probability on. It is above one half since a solid shape acts
# like a larger one with dents, which the data can seldom rule out.
_SURE = 0.6
# White noise on log σ along the edges, and as a share of what the linearisation leaves out.
_RAGGED, _UNRESOLVED = 0.03, 0.3
# A patch with less than this share of the largest inclusion that it touches is a crumb.
_CRUMB = 0.2
# In pixels: the blur that rounds off the corners where the edges of different sets cross.
_BLUR = 2.0

_STEPS, _RELAXATION, _FIRST_SPREAD = 8, 0.7, 0.3
_SMOOTHNESS, _WAVES, _BOX, _COARSE = 3.5, 24, 1.35, 64


class _Phase:
    """The level function of one sign, on the owned cells that it may fill.

    Attributes:
        weights: Of the prior's modes, in deviations.
        known: Rows whose squares sum to what the data has taken off the modes' covariance.
    """

    def __init__(self, body: Body, inclusions: Inclusions, sign: float, agreement: Vector) -> None:
        self.sign = sign
        self._own = inclusions.without(np.flatnonzero(inclusions.signs != sign).tolist())
        self._prior = _prior_mean(agreement)

        mean = _sampled(self._prior, body.midpoints)
        self.cells = np.flatnonzero(mean > 0.999 * _OUTSIDE)
        points = body.midpoints[self.cells]
        self._mean, self.modes = mean[self.cells], _modes(points)
        self._contrast = -np.expm1(-np.abs(self.log_conductivities(points)))
        self._blur = body.shares[self.cells] / (2 * _MOVE) ** 2
        self._variance = np.full(len(points), _FIRST_SPREAD**2)
        self.weights, self.known = np.zeros(self.modes.shape[1]), self.modes[:0]

    def log_conductivities(self, points: Vector) -> Vector:
        """That of the nearest inclusion of this sign."""
        return self._own.log_conductivities[self._own.depths(points).argmax(axis=0)]

    def filled(self, weights: Vector) -> Vector:
        """The expected share of each cell."""
        return np.asarray(ndtr(self._standardised(weights)))

    def linearized(self) -> tuple[Vector, Vector, Vector]:
        """log σ, its slope by φ, and the variance of the white noise that stands for the rest.

        A sharp edge makes a cell a layered medium, as in ``Inclusions.on_cells``. A doubtful one
        makes it more like a mixture of disks, which has twice the effect.
        """
        z, spread = self._standardised(self.weights), self._variance + self._blur
        filled, density = ndtr(z), np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        doubt, part = self._variance / spread, self._contrast * filled
        logarithm = self.sign * (doubt / 2 * np.log1p(part) - np.log1p(-part))
        by_share = self.sign * self._contrast * (doubt / 2 / (1 + part) + 1 / (1 - part))

        scatter = by_share**2 * doubt * np.maximum(filled * (1 - filled) - density**2, 0)
        grain = np.minimum(9 * self._variance, 4) * _MOVE**2
        noise = _UNRESOLVED**2 * scatter * grain + _RAGGED**2 * np.exp(-z * z / 2)
        return logarithm, by_share * density / np.sqrt(spread), noise

    def learn(self, known: Vector) -> None:
        """Move the variance towards that of a new posterior."""
        self.known = known
        self._variance **= 1 - _RELAXATION
        self._variance *= self._posterior_variance(self.modes) ** _RELAXATION

    def certainty(self) -> Vector:
        """μ/√v on the pixels."""
        axis = (2 * np.arange(_COARSE) + 1) / _COARSE - 1
        modes = _modes(np.column_stack([np.tile(axis, _COARSE), -axis.repeat(_COARSE)]))
        shift, variance = (
            _sampled(each.reshape(_COARSE, -1), pixel_centres()).reshape(PIXELS, PIXELS)
            for each in (modes @ self.weights, self._posterior_variance(modes))
        )
        return np.where(self._prior > _OUTSIDE, (self._prior + shift) / np.sqrt(variance), _OUTSIDE)

    def _standardised(self, weights: Vector) -> Vector:
        return np.asarray(
            (self._mean + self.modes @ weights) / np.sqrt(self._variance + self._blur)
        )

    def _posterior_variance(self, modes: Vector) -> Vector:
        left = np.sum(modes**2, axis=1) - np.sum((modes @ self.known.T) ** 2, axis=1)
        return np.asarray(np.maximum(left, 1e-5))


class Edges:
    """The objects of the best candidate that the others agree on, with free edges. Collective."""

    def __init__(self, search: Search, best: Candidate) -> None:
        self._search, self._body, inclusions = search, search.solver.body, best.inclusions
        self._phases = [
            _Phase(self._body, inclusions, sign, search.agreement(sign))
            for sign in np.unique(inclusions.signs)
        ]
        # The contrasts stay as they are, but count as uncertain.
        water = best.by_cell * ROUGH / np.sqrt(self._body.shares)
        contrasts = best.jacobian[:, 3::PARAMETERS]
        self._errors = total(self._body.comm, water @ water.T) + contrasts @ contrasts.T
        self._noise_factor = best.noise_factor
        for step in range(_STEPS if self._phases else 0):
            self._step(caution=1 + 30 * 0.35**step)

        before = inclusions.at(pixel_centres()).reshape(PIXELS, PIXELS)
        self._margins = [
            _without_crumbs(p.certainty() - ndtri(_SURE), p.sign * before > 0) for p in self._phases
        ]

    def at(self, points: Vector) -> Vector:
        """log σ at scaled points, with sharp edges."""
        margins = [np.zeros(len(points)), *(_sampled(each, points) for each in self._margins)]
        values = [margins[0], *(phase.log_conductivities(points) for phase in self._phases)]
        return np.choose(np.argmax(margins, axis=0), values)

    def _step(self, caution: float) -> None:
        """One update, in which the errors' variance counts ``caution`` times."""
        residual, jacobian, errors = self._linearized()
        weights = np.array([phase.weights for phase in self._phases])
        innovation, spread = residual + jacobian @ weights.ravel(), jacobian @ jacobian.T
        if caution < 2:
            variances, basis = np.linalg.eigh(spread + errors)
            self._noise_factor = most_probable_noise(innovation @ basis, variances)[0]
        noise = errors + self._noise_factor**2 * np.eye(len(errors))
        root = linalg.cholesky(spread + caution * noise, lower=True)
        known = linalg.solve_triangular(root, jacobian, lower=True)
        goals = (linalg.solve_triangular(root, innovation, lower=True) @ known).reshape(
            weights.shape
        )

        # No cell's share changes by much more than a half in one step.
        changes = [
            p.filled(goal) - p.filled(p.weights)
            for p, goal in zip(self._phases, goals, strict=True)
        ]
        change = float(largest(self._body.comm, np.abs(np.concatenate(changes)).max(initial=0.5)))
        for phase, goal, rows in zip(
            self._phases, goals, np.hsplit(known, len(goals)), strict=True
        ):
            phase.weights = phase.weights + _RELAXATION * 0.5 / change * (goal - phase.weights)
            phase.learn(rows)

    def _linearized(self) -> tuple[Vector, Vector, Vector]:
        """The residual, its derivative by all weights, and the covariance of the model's errors."""
        body, logarithm = self._body, np.zeros(self._body.cells.size)
        parts = [phase.linearized() for phase in self._phases]
        for phase, (own, _, _) in zip(self._phases, parts, strict=True):
            logarithm[phase.cells] += own
        fields = self._search.solver.solve(np.exp(logarithm))
        data, rows = self._search.readout.at(fields.resistance)

        columns, errors = [], np.zeros_like(self._errors)
        for phase, (_, slope, noise) in zip(self._phases, parts, strict=True):
            by_cell = fields.sensitivity(rows, cells=phase.cells) * np.exp(logarithm[phase.cells])
            columns.append((by_cell * slope) @ phase.modes)
            white = by_cell * np.sqrt(noise / body.shares[phase.cells])
            errors += white @ white.T
        jacobian = total(body.comm, np.hstack(columns))
        return self._search.data - data, jacobian, self._errors + total(body.comm, errors)


def _prior_mean(agreement: Vector) -> Vector:
    """Of φ, in deviations: the signed distance to the edge of what most sets fill."""
    inside = ndimage.gaussian_filter(agreement.reshape(PIXELS, PIXELS), _BLUR) > 0.5
    if not inside.any():
        return np.full(inside.shape, _OUTSIDE)
    distance = ndimage.distance_transform_edt(inside) - ndimage.distance_transform_edt(~inside)
    return np.asarray(np.clip(distance * 2 / PIXELS / _MOVE, _OUTSIDE, _INSIDE))


def _without_crumbs(margin: Vector, before: NDArray[np.bool]) -> Vector:
    """Negative also on the patches that are too small a part of an earlier object to be one."""
    (patches, count), (objects, _) = ndimage.label(margin > 0), ndimage.label(before)
    areas = np.bincount(objects.ravel())
    for number in range(1, count + 1):
        patch = patches == number
        touched = np.unique(objects[patch & before])
        if not len(touched) or patch.sum() < _CRUMB * areas[touched].max():
            margin[patch] = -1.0
    return margin


def _sampled(image: Vector, points: Vector) -> Vector:
    """An image of [−1, 1]², interpolated."""
    places = np.array([1 - points[:, 1], 1 + points[:, 0]]) * len(image) / 2 - 0.5
    return np.asarray(ndimage.map_coordinates(image, places, order=1, mode="nearest"))


def _modes(points: Vector) -> Vector:
    """Columns whose sum, with standard normal weights, is a Matérn field of unit variance."""
    across, up, sizes = _spectrum()
    waves = np.sin((points[:, :, None] + _BOX) * np.pi / (2 * _BOX) * np.arange(1, _WAVES + 1))
    return np.asarray(waves[:, 0, across] * waves[:, 1, up] * sizes)


@cache
def _spectrum() -> tuple[NDArray[np.intp], NDArray[np.intp], Vector]:
    """The indices of the sine waves in each mode, and its size."""
    orders = np.hypot(*np.mgrid[1 : _WAVES + 1, 1 : _WAVES + 1])
    across, up = np.nonzero(orders <= _WAVES)
    wavenumbers = orders[across, up] * np.pi / (2 * _BOX)
    knee = 2 * _SMOOTHNESS / _LENGTH**2
    density = 4 * np.pi * _SMOOTHNESS / knee * (1 + wavenumbers**2 / knee) ** -(_SMOOTHNESS + 1)
    return across, up, np.sqrt(density) / _BOX
