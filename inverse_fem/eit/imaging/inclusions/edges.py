"""Edges of any shape, starting from those of the star-shaped inclusions.

The insulators fill the places where a level function φ is positive, and the conductors have a
function of their own. Its prior is a Matérn field about the shapes on which the search's better
sets of inclusions agree. So an edge may move a little, and may dent, pinch off or open a hole.

The posterior is taken as normal, with mean μ and variance v, so a place is filled with probability
Φ(μ/√v). Each step linearises the model over that spread and not at one shape, and then updates μ
and v (posterior linearisation; García-Fernández et al., IEEE Trans. Signal Process. 63, 2015). So
an edge that the data cannot see stays soft, and does not grow a shape out of the noise. That update
minimises nothing, which is why it does not run through ``solve``.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.special import ndtr, ndtri

from inverse_fem import CorrelatedNoise, NoiseModel
from inverse_fem.core.parallel import largest, total
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.body import Body
from inverse_fem.eit.bodies.raster import PIXELS, pixel_centres
from inverse_fem.eit.imaging.inclusions.candidate import Candidate, most_probable_noise
from inverse_fem.eit.imaging.inclusions.search import Search
from inverse_fem.eit.imaging.inclusions.settings import EDGES, EVIDENCE
from inverse_fem.eit.imaging.inclusions.shapes import CONTRAST, PARAMETERS, Inclusions

_ABOVE_OUTSIDE = 0.999 * EDGES.outside
"""A mean of φ above this is higher than the least one by more than rounding."""


class Edges:
    """These are the objects of the best candidate that the vote upholds, with free edges.

    Making them is collective.
    """

    def __init__(self, search: Search, best: Candidate) -> None:
        self._search = search
        self._body = search.solver.body
        self._phases = [
            _Phase(self._body, best.inclusions, sign, search.agreement(sign))
            for sign in np.unique(best.inclusions.signs)
        ]
        # The contrasts stay as they are, but count as uncertain.
        water = best.by_cell * EVIDENCE.water_noise / np.sqrt(self._body.shares)
        contrasts = best.jacobian[:, CONTRAST::PARAMETERS]
        self._fixed_errors = total(self._body.comm, water @ water.T) + contrasts @ contrasts.T
        self._noise_factor = best.noise_factor
        if self._phases:
            for step in range(EDGES.steps):
                self._step(caution=1 + EDGES.first_caution * EDGES.caution_decay**step)

        stars = best.inclusions.at(pixel_centres()).reshape(PIXELS, PIXELS)
        # A margin is positive on the pixels that its phase fills.
        self._margins = [
            _without_crumbs(phase.certainty() - ndtri(EDGES.sure), phase.sign * stars > 0)
            for phase in self._phases
        ]

    def at(self, points: Vector) -> Vector:
        """Return log σ at scaled points, with sharp edges."""
        background = np.zeros(len(points))
        margins = [background, *(_sampled(margin, points) for margin in self._margins)]
        values = [background, *(phase.log_conductivities(points) for phase in self._phases)]
        return np.choose(np.argmax(margins, axis=0), values)

    def _step(self, caution: float) -> None:
        """Update the posterior once, with the variance of the errors counted ``caution`` times."""
        residual, jacobian, errors = self._linearized()
        weights = np.array([phase.weights for phase in self._phases])
        innovation = residual + jacobian @ weights.ravel()
        from_prior = jacobian @ jacobian.T
        if caution < EDGES.trusting_caution:
            variances, basis = np.linalg.eigh(from_prior + errors)
            self._noise_factor, _ = most_probable_noise(innovation @ basis, variances)
        covariance = errors + self._noise_factor**2 * np.eye(len(errors))

        # With W whitening the innovation y, the weights have the mean (WJ)ᵀWy and the
        # covariance I − (WJ)ᵀWJ.
        scatter = NoiseModel({"innovation": CorrelatedNoise(from_prior + caution * covariance)})
        whitened_jacobian = scatter.whiten(jacobian)
        goals = (scatter.whiten(innovation) @ whitened_jacobian).reshape(weights.shape)

        share = self._step_length(goals)
        by_phase = np.hsplit(whitened_jacobian, len(goals))
        for phase, goal, columns in zip(self._phases, goals, by_phase, strict=True):
            phase.weights = phase.weights + share * (goal - phase.weights)
            phase.learn(columns)

    def _step_length(self, goals: Vector) -> float:
        """Return the share of the way to these weights that one update may go."""
        changes = [
            phase.filled(goal) - phase.filled(phase.weights)
            for phase, goal in zip(self._phases, goals, strict=True)
        ]
        # With this floor, small changes get the whole relaxation, and larger ones less.
        local = np.abs(np.concatenate(changes)).max(initial=EDGES.largest_change)
        return EDGES.relaxation * EDGES.largest_change / float(largest(self._body.comm, local))

    def _linearized(self) -> tuple[Vector, Vector, Vector]:
        """Return the residual, the Jacobian by all weights, and the covariance of model errors."""
        body = self._body
        media = [phase.linearized() for phase in self._phases]
        logarithm = np.zeros(body.cells.size)
        for phase, medium in zip(self._phases, media, strict=True):
            logarithm[phase.cells] += medium.logarithm
        fields = self._search.solver.solve(np.exp(logarithm))
        predicted, rows = self._search.readout.at(fields.resistance)

        columns = []
        errors = np.zeros_like(self._fixed_errors)
        for phase, medium in zip(self._phases, media, strict=True):
            by_cell = fields.sensitivity(rows, cells=phase.cells) * np.exp(logarithm[phase.cells])
            columns.append((by_cell * medium.slope) @ phase.modes)
            cell_errors = by_cell * np.sqrt(medium.variance / body.shares[phase.cells])
            errors += cell_errors @ cell_errors.T
        residual = self._search.data - predicted
        jacobian = total(body.comm, np.hstack(columns))
        return residual, jacobian, self._fixed_errors + total(body.comm, errors)


class _Medium(NamedTuple):
    """This is a phase on its cells, linearised over the spread of its level function.

    Attributes:
        logarithm: The effective log σ.
        slope: Its derivative by φ.
        variance: The variance of the white noise that stands for the rest.
    """

    logarithm: Vector
    slope: Vector
    variance: Vector


class _Phase:
    """A phase is the level function of one sign, on the owned cells that it may fill.

    Attributes:
        sign: +1 for the conductors, and −1 for the insulators.
        cells: The cells that it may fill.
        modes: The prior's modes (columns) on those cells.
        weights: The posterior mean of each mode's weight, in deviations.
        whitened_jacobian: WJ by these weights, whose posterior covariance is I − (WJ)ᵀWJ.
    """

    def __init__(self, body: Body, inclusions: Inclusions, sign: float, agreement: Vector) -> None:
        self.sign = sign
        self._inclusions = inclusions.without(np.flatnonzero(inclusions.signs != sign).tolist())
        self._pixel_mean = _prior_mean(agreement)

        mean = _sampled(self._pixel_mean, body.midpoints)
        self.cells = np.flatnonzero(mean > _ABOVE_OUTSIDE)
        points = body.midpoints[self.cells]
        self._cell_mean = mean[self.cells]
        self.modes = _modes(points)
        self._contrast = -np.expm1(-np.abs(self.log_conductivities(points)))
        # A cell's own width blurs an edge as a variance of φ would.
        self._cell_variance = body.shares[self.cells] / (2 * EDGES.move) ** 2
        self._variance = np.full(len(points), EDGES.first_spread**2)
        self.weights = np.zeros(self.modes.shape[1])
        self.whitened_jacobian = self.modes[:0]

    def log_conductivities(self, points: Vector) -> Vector:
        """Return log σ of the inclusion of this sign that is nearest to each point."""
        nearest = self._inclusions.depths(points).argmax(axis=0)
        return self._inclusions.log_conductivities[nearest]

    def filled(self, weights: Vector) -> Vector:
        """Return the expected share of each cell that is filled, for these weights."""
        return np.asarray(ndtr(self._standardised(weights)))

    def linearized(self) -> _Medium:
        """Return the medium at the present posterior.

        A sharp edge makes a cell a layered medium, as in ``Inclusions.on_cells``. A doubtful one
        makes it more like a mixture of disks, which has twice the effect.
        """
        z = self._standardised(self.weights)
        whole_variance = self._variance + self._cell_variance
        doubt = self._variance / whole_variance
        filled = ndtr(z)
        bell = np.exp(-z * z / 2)
        density = bell / np.sqrt(2 * np.pi)

        strength = self._contrast * filled
        logarithm = self.sign * (doubt / 2 * np.log1p(strength) - np.log1p(-strength))
        by_filled = self.sign * self._contrast * (doubt / 2 / (1 + strength) + 1 / (1 - strength))
        slope = by_filled * density / np.sqrt(whole_variance)

        # Of the variance of a step in φ, the slope accounts only for the squared density.
        scatter = by_filled**2 * doubt * np.maximum(filled * (1 - filled) - density**2, 0)
        grain = np.minimum(EDGES.grain_growth * self._variance, EDGES.largest_grain) * EDGES.move**2
        variance = EDGES.unresolved**2 * scatter * grain + EDGES.edge_noise**2 * bell
        return _Medium(logarithm, slope, variance)

    def learn(self, whitened_jacobian: Vector) -> None:
        """Move the variance towards that of a new posterior."""
        self.whitened_jacobian = whitened_jacobian
        self._variance **= 1 - EDGES.relaxation
        self._variance *= self._posterior_variance(self.modes) ** EDGES.relaxation

    def certainty(self) -> Vector:
        """Return μ/√v on the pixels."""
        side = EDGES.coarse_pixels
        axis = (2 * np.arange(side) + 1) / side - 1
        modes = _modes(np.column_stack([np.tile(axis, side), -axis.repeat(side)]))

        def on_pixels(coarse: Vector) -> Vector:
            return _sampled(coarse.reshape(side, side), pixel_centres()).reshape(PIXELS, PIXELS)

        mean = self._pixel_mean + on_pixels(modes @ self.weights)
        deviation = np.sqrt(on_pixels(self._posterior_variance(modes)))
        return np.where(self._pixel_mean > EDGES.outside, mean / deviation, EDGES.outside)

    def _standardised(self, weights: Vector) -> Vector:
        """Return μ/√v on the cells, with their own width counted in v."""
        mean = self._cell_mean + self.modes @ weights
        return np.asarray(mean / np.sqrt(self._variance + self._cell_variance))

    def _posterior_variance(self, modes: Vector) -> Vector:
        explained = np.sum((modes @ self.whitened_jacobian.T) ** 2, axis=1)
        variance = np.sum(modes**2, axis=1) - explained
        return np.asarray(np.maximum(variance, EDGES.least_variance))


def _prior_mean(agreement: Vector) -> Vector:
    """Return the signed distance to the edge of what most sets fill, in deviations of an edge."""
    inside = ndimage.gaussian_filter(agreement.reshape(PIXELS, PIXELS), EDGES.blur) > 0.5
    if not inside.any():
        return np.full(inside.shape, EDGES.outside)
    in_pixels = ndimage.distance_transform_edt(inside) - ndimage.distance_transform_edt(~inside)
    in_radii = in_pixels * 2 / PIXELS
    return np.asarray(np.clip(in_radii / EDGES.move, EDGES.outside, EDGES.inside))


def _without_crumbs(margin: Vector, stars: NDArray[np.bool]) -> Vector:
    """Make the margin negative on each patch that is too small a part of a star-shaped object."""
    patches, count = ndimage.label(margin > 0)
    objects, _ = ndimage.label(stars)
    areas = np.bincount(objects.ravel())
    for number in range(1, count + 1):
        patch = patches == number
        touched = np.unique(objects[patch & stars])
        if not len(touched) or patch.sum() < EDGES.crumb * areas[touched].max():
            margin[patch] = -1.0
    return margin


def _sampled(image: Vector, points: Vector) -> Vector:
    """Interpolate an image of [−1, 1]², whose row 0 is at the top."""
    places = np.array([1 - points[:, 1], 1 + points[:, 0]]) * len(image) / 2 - 0.5
    return np.asarray(ndimage.map_coordinates(image, places, order=1, mode="nearest"))


def _modes(points: Vector) -> Vector:
    """Return columns whose sum, with standard normal weights, is a Matérn field of unit variance.

    Unlike the prior ``Matern``, which is a precision on a mesh, these few hundred modes give the
    variance at any point for the price of a product.
    """
    x_orders, y_orders, sizes = _spectrum()
    first_phases = (points[:, :, None] + EDGES.box) * np.pi / (2 * EDGES.box)
    waves = np.sin(first_phases * np.arange(1, EDGES.waves + 1))
    return np.asarray(waves[:, 0, x_orders] * waves[:, 1, y_orders] * sizes)


@cache
def _spectrum() -> tuple[NDArray[np.intp], NDArray[np.intp], Vector]:
    """Return the indices of each mode's sine waves along x and along y, and the mode's size."""
    orders = np.hypot(*np.mgrid[1 : EDGES.waves + 1, 1 : EDGES.waves + 1])
    x_orders, y_orders = np.nonzero(orders <= EDGES.waves)
    wavenumbers = orders[x_orders, y_orders] * np.pi / (2 * EDGES.box)
    nu = EDGES.smoothness
    kappa_squared = 2 * nu / EDGES.length**2
    density = 4 * np.pi * nu / kappa_squared * (1 + wavenumbers**2 / kappa_squared) ** -(nu + 1)
    return x_orders, y_orders, np.sqrt(density) / EDGES.box
