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
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse
from scipy.spatial import KDTree

from inverse_fem.core.errors import InputError, require_range
from inverse_fem.core.model import SolveCounts
from inverse_fem.core.result import Record, Result, State
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.body import Body
from inverse_fem.eit.bodies.raster import Raster
from inverse_fem.eit.forward.electrodes import ElectrodeSolver, Readout, reading_rows
from inverse_fem.eit.forward.model import NodalModel
from inverse_fem.eit.imaging.baseline import own_gains, require_comparable
from inverse_fem.eit.imaging.contacts import best_scale
from inverse_fem.eit.imaging.reconstruction import Reconstruction, present
from inverse_fem.eit.instruments.protocol import Mask, Protocol
from inverse_fem.noise import CorrelatedNoise, NoiseModel

_DEPTH_POWER = 0.3
"""The prior's deviation is the sensitivity to this power, inverted, so that depth shows."""

_BLUR = 0.155
"""The deviation of B, in radii."""

_SKIN = 0.08
"""In radii: changes this close to an electrode stand in for its movement."""

_USUAL = {"movement": 0.1, "noise": 0.03, "scaled noise": 0.03, "gains": 0.03}
"""Each error's usual size, as a share of the change."""

_SPREAD = 2.0
"""The deviation of the logarithm of a size."""

_BAD = 5.0
"""A reading is bad if the others predict it this many times worse than is usual."""

_TYPICAL = 0.9
"""The quantile of the examples' size that stands for them: a deep breath, but no mishap."""

_NEEDED = 20.0
"""What an image must gain in −2 log evidence for any patch to be labelled."""

_FAINT = 0.2
"""Patches weaker than this share of the typical change's peak are not labelled."""

_UNEXPLAINED, _LARGE_CHANGE = 0.8, 0.02
"""An image fails if it leaves that share of a change that is this share of the reference."""

_MOST_PATTERNS_OF_GAPS = 16

_BLUR_BLOCKS = 8
"""B is made in so many parts, since a list of all its pairs takes five times its memory."""


@dataclass(frozen=True)
class _Errors:
    """One choice of G, with the covariances of the image's part and of e that suit it."""

    gains: Vector
    signal: Vector
    noise: Vector
    variance: float
    cost: float


class DifferenceImager:
    """Images changes from a reference, each by one matrix product. The body is on one rank.

    Args:
        body: A 2D mesh with its electrodes. Its shape need only be roughly right.
        protocol: The readings.
        reference: The frame that the others are compared with.
        examples: Some frames, as rows, from which the errors are learnt.
        smoothing: The least error of each reading, over what the image's prior moves it by.

    Attributes:
        comparison: ``ratios`` or ``differences``, whichever suits the examples.
        bad_readings: Those that get next to no weight.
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
        self.body, self._reference = body, np.asarray(reference, dtype=float)
        changes = np.atleast_2d(np.asarray(examples, dtype=float)) - self._reference
        self._used = used = ~np.isnan(changes).all(axis=0)
        if used.sum() < protocol.electrodes:
            raise InputError("the frames and the reference have too few readings in common")
        changes, reference = np.nan_to_num(changes[:, used]), self._reference[used]

        modelled, self._spread, movement = self._linearize(protocol.select(used), reference)
        kernel = self._spread @ self._spread.T
        by_size = np.argsort(np.median(np.abs(changes), axis=1))
        typical = changes[by_size[int(_TYPICAL * len(changes))]]
        if not typical.any():
            typical = np.finfo(float).eps * reference
        choices = {"differences": np.ones(len(typical)), "ratios": own_gains(modelled, reference)}
        fitted = {name: _fit(typical, gains, kernel, movement) for name, gains in choices.items()}
        self.comparison = min(fitted, key=lambda name: fitted[name].cost)
        errors = fitted[self.comparison]

        # A wrong shape spoils each reading in proportion to how much any image moves it.
        weights = np.sqrt(np.diag(kernel) * np.mean(np.diag(kernel)))
        floor = smoothing**2 * errors.variance * errors.gains**2 * weights
        covariance = errors.signal + errors.noise + np.diag(floor)
        self._covariance, bad = _without_bad_readings(covariance, changes)
        self._factors = errors.variance * errors.gains
        self.bad_readings: Mask = np.zeros(protocol.size, dtype=bool)
        self.bad_readings[used] = bad
        self._maps: dict[bytes, Vector] = {}
        without = _fit(typical, errors.gains, kernel, movement, with_image=False)
        self._judge(typical, errors, without.cost, ~bad / (errors.gains * np.sqrt(weights)))

    def _linearize(self, protocol: Protocol, reference: Vector) -> tuple[Vector, Vector, Vector]:
        """The uniform body's frame, JW^½, and the covariance of the electrodes' movement."""
        body = self.body
        solver = ElectrodeSolver(body, 0.01 * body.radius)
        fields = solver.solve(np.ones(body.cells.size))
        rows = reading_rows(protocol.meters, protocol.drives)
        self._model = NodalModel(solver, Readout(rows))
        uniform = protocol.voltages(fields.resistance)
        # Medians, since the gains of single readings may be anything.
        self._resistivity = float(np.median(np.abs(reference)) / np.median(np.abs(uniform)))
        if best_scale(uniform, reference) <= 0:
            raise InputError("the reference's sign does not fit the device")

        white = self._resistivity * fields.sensitivity(rows) / np.sqrt(body.shares)
        sensitivity = np.linalg.norm(white, axis=0) / np.sqrt(body.shares)
        deviations = (sensitivity / np.median(sensitivity)) ** -_DEPTH_POWER
        skin = white[:, body.depths < _SKIN]
        white *= deviations
        self._to_nodes = _blur(body) @ sparse.diags_array(deviations / np.sqrt(body.shares))
        return self._resistivity * uniform, white, skin @ skin.T

    def _judge(
        self, typical: Vector, errors: _Errors, cost_without: float, weights: Vector
    ) -> None:
        """Set how much is unexplained, with these weights, and which patches are labelled."""
        inverse = linalg.pinvh(errors.signal + errors.noise)
        explained = errors.signal @ (inverse @ typical)
        parts = typical, typical - explained, self._reference[self._used]
        size, left, whole = (np.linalg.norm(weights * each) for each in parts)
        self.unexplained = float(left / size)
        self.fits = bool(self.unexplained < _UNEXPLAINED or size < _LARGE_CHANGE * whole)

        peak = np.abs(typical @ self._map(np.ones(len(typical), dtype=bool))).max()
        needed = cost_without - errors.cost > _NEEDED
        self._least = _FAINT * float(np.tanh(peak / 2)) if needed else np.inf

    @cached_property
    def raster(self) -> Raster:
        """The body's pixels."""
        return Raster(self.body)

    def __call__(self, frames: ArrayLike, onto: sparse.csr_array | None = None) -> Vector:
        """log(σ/σ of the reference) on the nodes for each row of frames; NaN for an empty one.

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
        """One frame with its images and labels. The residuals are in deviations of the errors."""
        began, frame = time.perf_counter(), np.asarray(frame, dtype=float)
        require_comparable(self._reference, frame, self.body.electrodes)
        (nodal,) = self(frame)
        change = np.nan_to_num((frame - self._reference)[self._used])
        size = float(np.linalg.norm(change / np.sqrt(np.diag(self._covariance))))
        step = Record(1, self.unexplained * size, seconds=time.perf_counter() - began)
        state = State(nodal, nodal, nodal, (Record(0, size), step), SolveCounts())
        if callback is not None:
            callback(state)

        result = Result(self._model, nodal, self.fits, self.verdict, 1, None, state)
        figures = {"readings_used": int(np.sum(~np.isnan(frame + self._reference)))}
        pixels = self.raster(nodal)
        return present(self.body, result, 1 / self._resistivity, figures, pixels, least=self._least)

    @property
    def verdict(self) -> str:
        """Whether the images can be trusted, in words."""
        if self.fits:
            return f"the change is imaged from {self.comparison}"
        return f"no image fits: {self.unexplained:.0%} of the change is left unexplained"

    def _map(self, kept: Mask) -> Vector:
        """The matrix from the changes of these readings to the nodes."""
        if (key := kept.tobytes()) not in self._maps:
            if len(self._maps) >= _MOST_PATTERNS_OF_GAPS:
                del self._maps[next(iter(self._maps))]
            covariance = self._covariance[np.ix_(kept, kept)]
            self._maps[key] = linalg.solve(covariance, self._blurred[kept], assume_a="pos")
        return self._maps[key]

    @cached_property
    def _blurred(self) -> Vector:
        """G J W Bᵀ."""
        return np.asarray(self._factors[:, None] * (self._spread @ self._to_nodes.T))


def _fit(
    change: Vector, gains: Vector, kernel: Vector, movement: Vector, with_image: bool = True
) -> _Errors:
    """The sizes of the errors, and of an image with this ``kernel``, for one choice of G."""
    outer, power = np.outer(gains, gains), change @ change
    shapes = {
        "movement": outer * movement,
        "noise": np.eye(len(change)),
        "scaled noise": np.diag(gains**2),
        "gains": np.diag(gains**2 * np.diag(kernel)),
    }
    usual = {k: _USUAL[k] ** 2 * power / np.trace(shape) * shape for k, shape in shapes.items()}
    sources = {
        name: CorrelatedNoise(covariance, spread=_SPREAD) for name, covariance in usual.items()
    }
    variance, signal = 0.0, np.zeros_like(outer)
    if with_image:
        variance, signal = power / np.trace(outer * kernel), outer * kernel
        sources["image"] = CorrelatedNoise(variance * signal, spread=_SPREAD)

    sizes = NoiseModel(sources).estimate(change)
    variance *= sizes.factors.get("image", 0.0) ** 2
    noise = np.sum([sizes.factors[name] ** 2 * each for name, each in usual.items()], axis=0)
    return _Errors(gains, variance * signal, noise, variance, sizes.cost)


def _without_bad_readings(covariance: Vector, changes: Vector) -> tuple[Vector, Mask]:
    """The covariance with room for readings that the others cannot predict, and which they are.

    With P = C⁻¹, a reading misses its prediction by (Py)ᵢ/Pᵢᵢ, whose variance is 1/Pᵢᵢ. A bad
    reading spoils its neighbours' predictions too, so they are taken out worst first.
    """
    covariance, precision = covariance.copy(), linalg.inv(covariance)
    pulls, bad = changes @ precision, np.zeros(len(covariance), dtype=bool)
    for _ in range(len(bad) // 4):
        scores = np.sqrt(np.mean(pulls**2, axis=0) / np.diag(precision))
        worst = int(np.where(bad, 0, scores).argmax())
        if not scores[worst] > _BAD * max(np.median(scores), 1 / _BAD):
            break
        room = _BAD**2 * scores[worst] ** 2 / precision[worst, worst] + covariance[worst, worst]
        covariance[worst, worst] += room
        column = precision[worst] / (1 / room + precision[worst, worst])
        pulls -= np.outer(pulls[:, worst], column)
        precision -= np.outer(precision[worst], column)
        bad[worst] = True
    return covariance, bad


def _blur(body: Body) -> sparse.csr_array:
    """From values on the cells to their Gaussian means around each node."""
    cells, width = KDTree(body.midpoints), max(_BLUR, float(np.sqrt(body.shares.max())) / 2)
    blocks = []
    for points in np.array_split(body.scaled(body.nodes.points), _BLUR_BLOCKS):
        near = KDTree(points).sparse_distance_matrix(cells, 3 * width, output_type="ndarray")
        weights = np.exp(-0.5 * (near["v"] / width) ** 2) * body.shares[near["j"]]
        weights /= np.bincount(near["i"], weights)[near["i"]]
        places = near["i"].astype(np.int32), near["j"].astype(np.int32)
        blocks.append(sparse.csr_array((weights, places), (len(points), cells.n)))
    return sparse.vstack(blocks, format="csr")
