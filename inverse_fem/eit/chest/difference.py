"""Difference images of a body that no uniform model fits, such as a chest.

A frame's change from the reference is y = GJx + e. Here x is the change of log σ, J the Jacobian
of the uniform body, and G holds each reading's gain: 1 for plain differences, or the reference
over the model for ratios. The image is the mean of x given y, blurred:

    x̂ = B W JᵀG (G J W JᵀG + N)⁻¹ y.

W is a white prior that grows with depth, B a Gaussian blur, and N the covariance of e: noise,
moving electrodes and bad readings. GREIT has the same form (Adler et al., Physiol. Meas. 30,
2009). The evidence of a typical change chooses G and the sizes in N.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse
from scipy.spatial import KDTree

from inverse_fem import (
    CorrelatedNoise,
    IndependentNoise,
    InputError,
    NoiseModel,
    NoiseSource,
    Result,
    State,
)
from inverse_fem.core.errors import require_range
from inverse_fem.core.model import SolveCounts
from inverse_fem.core.result import Record
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.body import Body
from inverse_fem.eit.bodies.raster import Raster
from inverse_fem.eit.chest.settings import DIFFERENCE
from inverse_fem.eit.forward.electrodes import ElectrodeSolver, Readout, reading_rows
from inverse_fem.eit.forward.model import NodalModel
from inverse_fem.eit.imaging.baseline import own_gains, require_comparable
from inverse_fem.eit.imaging.contacts import best_scale
from inverse_fem.eit.imaging.reconstruction import Reconstruction, build_reconstruction, whole_frame
from inverse_fem.eit.instruments.protocol import Mask, Protocol

_MOST_MAPS = 16
"""A map is kept for at most so many patterns of missing readings."""

_BLUR_BLOCKS = 8
"""B is made in so many parts, since a list of all its pairs takes five times its memory."""


@dataclass(frozen=True)
class _Errors:
    """This is one choice of G, with the sizes of the image and the errors that suit it.

    Attributes:
        gains: The diagonal of G.
        signal: The covariance of GJx.
        noise: The covariance of e.
        variance: The factor on W.
        cost: −2 log evidence of the typical change.
    """

    gains: Vector
    signal: Vector
    noise: Vector
    variance: float
    cost: float


class DifferenceImager:
    """This imager maps each change from a reference by one matrix product, on one rank.

    Args:
        body: A 2D mesh with its electrodes. Its shape need only be roughly right.
        protocol: The readings.
        reference: The frame that the others are compared with.
        examples: Some frames, as rows, from which the errors are learnt.
        smoothing: The least error of each reading, over what the image's prior moves it by.

    Attributes:
        comparison: ``ratios`` or ``differences``, whichever suits the examples.
        bad_readings: A mask of the readings that get next to no weight.
        unexplained: The share of the typical change that its image leaves.
        fits: False if the typical change is large, and no image explains it.
    """

    def __init__(
        self,
        body: Body,
        protocol: Protocol,
        reference: ArrayLike,
        examples: ArrayLike,
        smoothing: float = 0.5,
    ) -> None:
        if body.dim != 2 or body.comm.size > 1:
            raise InputError("difference images of a chest need a 2D body on one rank")
        require_range("smoothing", smoothing)
        self.body = body
        self._reference = np.asarray(reference, dtype=float)
        changes = np.atleast_2d(np.asarray(examples, dtype=float)) - self._reference
        self._used = ~np.isnan(changes).all(axis=0)
        if self._used.sum() < protocol.electrodes:
            raise InputError("the frames and the reference have too few readings in common")
        changes = np.nan_to_num(changes[:, self._used])
        reference = self._reference[self._used]

        uniform = _Uniform(body, protocol.select(self._used), reference)
        self._model = uniform.model
        self._resistivity = uniform.resistivity
        typical = _typical(changes, reference)
        gains = {
            "differences": np.ones(len(typical)),
            "ratios": own_gains(uniform.frame, reference),
        }
        fitted = {name: _fit(typical, gains[name], uniform) for name in gains}
        self.comparison = min(fitted, key=lambda name: fitted[name].cost)
        errors = fitted[self.comparison]

        # A wrong shape spoils each reading in proportion to how much any image moves it.
        exposures = np.sqrt(np.diag(uniform.kernel) * np.mean(np.diag(uniform.kernel)))
        floor = smoothing**2 * errors.variance * errors.gains**2 * exposures
        covariance = errors.signal + errors.noise + np.diag(floor)
        covariance, is_bad = _without_bad_readings(covariance, changes)
        self._signal = errors.signal
        self._deviations = np.sqrt(np.diag(covariance))
        self._scatter = NoiseModel({"image and errors": CorrelatedNoise(covariance)})
        self.bad_readings: Mask = np.zeros(protocol.size, dtype=bool)
        self.bad_readings[self._used] = is_bad

        # This is GJWBᵀ, the covariance of the change with the blurred image.
        self._with_image = (errors.variance * errors.gains)[:, None] * uniform.blurred()
        self._maps: dict[bytes, Vector] = {}
        self._judge(typical, errors, weights=~is_bad / (errors.gains * np.sqrt(exposures)))
        self._least_contrast = self._label_threshold(typical, errors, uniform)

    def _judge(self, typical: Vector, errors: _Errors, weights: Vector) -> None:
        """Set ``unexplained`` and ``fits``, with these weights on the readings."""
        explained = errors.signal @ (linalg.pinvh(errors.signal + errors.noise) @ typical)
        change_size = np.linalg.norm(weights * typical)
        reference_size = np.linalg.norm(weights * self._reference[self._used])
        self.unexplained = float(np.linalg.norm(weights * (typical - explained)) / change_size)
        is_small = change_size < DIFFERENCE.large_change * reference_size
        self.fits = bool(self.unexplained < DIFFERENCE.unexplained or is_small)

    def _label_threshold(self, typical: Vector, errors: _Errors, uniform: "_Uniform") -> float:
        """Return the weakest (σ − 1)/(σ + 1) that is labelled; ∞ if errors explain the change."""
        errors_alone = _fit(typical, errors.gains, uniform, with_image=False)
        if errors_alone.cost - errors.cost <= DIFFERENCE.needed:
            return np.inf
        image = typical @ self._map(np.ones(len(typical), dtype=bool))
        return DIFFERENCE.faint * float(np.tanh(np.abs(image).max() / 2))

    @cached_property
    def raster(self) -> Raster:
        """Return the body's pixels."""
        return Raster(self.body)

    def __call__(self, frames: ArrayLike, onto: sparse.csr_array | None = None) -> Vector:
        """Return log(σ/σ of the reference) on the nodes for each row; NaN for an empty frame.

        With ``onto``, a matrix from the nodes to some pixels, the images are on those.
        """
        changes = (np.atleast_2d(frames) - self._reference)[:, self._used]
        usable = ~np.isnan(changes)
        patterns = np.array([hash(row.tobytes()) for row in usable])
        size = self.body.nodes.size if onto is None else onto.shape[0]
        images = np.full((len(changes), size), np.nan)
        for pattern in np.unique(patterns):
            rows = np.flatnonzero(patterns == pattern)
            kept = usable[rows[0]]
            if kept.sum() >= self.body.electrodes:
                matrix = self._map(kept) if onto is None else self._map(kept) @ onto.T
                images[rows] = changes[rows][:, kept] @ matrix
        return images

    def reconstruct(
        self, frame: ArrayLike, callback: Callable[[State], object] | None = None
    ) -> Reconstruction:
        """Image one frame, and label it. The residuals are in deviations of the errors."""
        began = time.perf_counter()
        frame = np.asarray(frame, dtype=float)
        require_comparable(self._reference, frame, self.body.electrodes)
        (nodal,) = self(frame)
        change = np.nan_to_num((frame - self._reference)[self._used])
        size = float(np.linalg.norm(change / self._deviations))
        step = Record(1, self.unexplained * size, seconds=time.perf_counter() - began)
        state = State(nodal, nodal, nodal, (Record(0, size), step), SolveCounts())
        if callback is not None:
            callback(state)

        result = Result(
            model=self._model,
            vector=nodal,
            converged=self.fits,
            reason=self.verdict,
            iterations=1,
            noise_level=None,
            state=state,
        )
        is_used = ~np.isnan(frame + self._reference)
        figures: dict[str, float] = {"readings_used": int(is_used.sum())}
        background = 1 / self._resistivity
        pixels = self.raster(nodal)
        found = build_reconstruction(
            self.body, result, background, figures, pixels, least=self._least_contrast
        )
        return replace(found, fitted=partial(self.fitted, frame.copy()))

    def fitted(self, frame: Vector) -> Vector:
        """Return the reference plus GJx for the mean x, before the blur; NaN if it lacks one."""
        change = (frame - self._reference)[self._used]
        kept = ~np.isnan(change)
        explained = self._signal[:, kept] @ self._scatter.precision(change)[kept]
        return self._reference + whole_frame(self._used, np.where(kept, explained, np.nan))

    @property
    def verdict(self) -> str:
        """Return in words whether the images can be trusted."""
        if self.fits:
            return f"the change is imaged from {self.comparison}"
        return f"no image fits: {self.unexplained:.0%} of the change is left unexplained"

    def _map(self, kept: Mask) -> Vector:
        """Return the matrix from the changes of these readings to the nodes, and keep it."""
        key = kept.tobytes()
        if key not in self._maps:
            if len(self._maps) >= _MOST_MAPS:
                oldest = next(iter(self._maps))
                del self._maps[oldest]
            with_gaps = np.where(kept[:, None], self._with_image, np.nan)
            self._maps[key] = self._scatter.precision(with_gaps)[kept]
        return self._maps[key]


class _Uniform:
    """This is the uniform body, linearised and scaled to the size of a reference.

    Attributes:
        model: The forward model of the readings.
        resistivity: 1/σ of the body.
        frame: Its readings.
        kernel: JWJᵀ, for a prior of the usual size.
        movement: The covariance of the readings if the electrodes move, up to a factor.
    """

    def __init__(self, body: Body, protocol: Protocol, reference: Vector) -> None:
        self._body = body
        solver = ElectrodeSolver(body, DIFFERENCE.contact * body.radius)
        fields = solver.solve(np.ones(body.cells.size))
        rows = reading_rows(protocol.meters, protocol.drives)
        self.model = NodalModel(solver, Readout(rows))
        unit_frame = protocol.voltages(fields.resistance)
        if best_scale(unit_frame, reference) <= 0:
            raise InputError("the reference's sign does not fit the device")
        # Medians are compared, since the gains of single readings may be anything.
        self.resistivity = float(np.median(np.abs(reference)) / np.median(np.abs(unit_frame)))
        self.frame = self.resistivity * unit_frame

        # Each column is the response to unit white noise on log σ in one cell.
        response = self.resistivity * fields.sensitivity(rows) / np.sqrt(body.shares)
        of_skin = response[:, body.depths < DIFFERENCE.skin]
        self.movement = of_skin @ of_skin.T
        sensitivity = np.linalg.norm(response, axis=0) / np.sqrt(body.shares)
        self._deviations = (sensitivity / np.median(sensitivity)) ** -DIFFERENCE.depth_power
        response *= self._deviations
        self._response = response
        self.kernel = response @ response.T

    def blurred(self) -> Vector:
        """Return JWBᵀ, for a prior of the usual size."""
        cell_deviations = self._deviations / np.sqrt(self._body.shares)
        to_nodes = _blur(self._body) @ sparse.diags_array(cell_deviations)
        return np.asarray(self._response @ to_nodes.T)


def _typical(changes: Vector, reference: Vector) -> Vector:
    """Return the change that stands for all of these rows. It is never quite zero."""
    by_size = np.argsort(np.median(np.abs(changes), axis=1))
    typical: Vector = changes[by_size[int(DIFFERENCE.typical * len(changes))]]
    return typical if typical.any() else np.finfo(float).eps * reference


def _fit(change: Vector, gains: Vector, uniform: _Uniform, with_image: bool = True) -> _Errors:
    """Return the sizes of the errors and of the image that suit a change, for one choice of G."""
    change_size = np.linalg.norm(change)
    gain_products = np.outer(gains, gains)

    def independent(pattern: Vector) -> IndependentNoise:
        deviations = DIFFERENCE.noise * change_size / np.linalg.norm(pattern) * pattern
        return IndependentNoise(deviations, spread=DIFFERENCE.spread)

    movement = gain_products * uniform.movement
    movement *= (DIFFERENCE.movement * change_size) ** 2 / np.trace(movement)
    sources: dict[str, NoiseSource] = {
        "movement": CorrelatedNoise(movement, spread=DIFFERENCE.spread),
        "noise": independent(np.ones(len(change))),
        "scaled noise": independent(gains),
        "gains": independent(gains * np.sqrt(np.diag(uniform.kernel))),
    }
    signal = gain_products * uniform.kernel
    usual_variance = change_size**2 / np.trace(signal)
    if with_image:
        sources["image"] = CorrelatedNoise(usual_variance * signal, spread=DIFFERENCE.spread)

    estimate = NoiseModel(sources).estimate(change)
    variance = usual_variance * estimate.factors.get("image", 0.0) ** 2
    errors = estimate.with_factors({"image": 0.0}) if with_image else estimate
    noise = errors.covariance(len(change))
    return _Errors(gains, variance * signal, noise, variance, estimate.cost)


def _without_bad_readings(covariance: Vector, changes: Vector) -> tuple[Vector, Mask]:
    """Return the covariance with room for readings that the others cannot predict, and a mask."""
    scatter = NoiseModel({"image and errors": CorrelatedNoise(covariance)})
    # The covariance is generous, so a reading may be bad as soon as it is one deviation off.
    is_bad = scatter.outliers(DIFFERENCE.bad * changes.T, limit=DIFFERENCE.bad)
    room = DIFFERENCE.bad**2 * (np.mean(changes**2, axis=0) + np.diag(covariance))
    return covariance + np.diag(is_bad * room), is_bad


def _blur(body: Body) -> sparse.csr_array:
    """Return B, which maps values on the cells to their Gaussian means around each node."""
    cells = KDTree(body.midpoints)
    largest_cell = float(np.sqrt(body.shares.max()))
    width = max(DIFFERENCE.blur, largest_cell / 2)
    reach = DIFFERENCE.blur_reach * width
    blocks = []
    for points in np.array_split(body.scaled(body.nodes.points), _BLUR_BLOCKS):
        pairs = KDTree(points).sparse_distance_matrix(cells, reach, output_type="ndarray")
        rows = pairs["i"].astype(np.int32)
        columns = pairs["j"].astype(np.int32)
        weights = np.exp(-0.5 * (pairs["v"] / width) ** 2) * body.shares[columns]
        weights /= np.bincount(rows, weights)[rows]
        blocks.append(sparse.csr_array((weights, (rows, columns)), (len(points), cells.n)))
    return sparse.vstack(blocks, format="csr")
