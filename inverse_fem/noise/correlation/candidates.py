"""The shapes that the correlation of the noise may have, and their products with a record."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike

from inverse_fem.core.spaces import Vector
from inverse_fem.noise.chain import ChainFactor
from inverse_fem.noise.correlation.record import Record
from inverse_fem.noise.series import Indices

_SHORTEST = 0.6
"""The shortest correlation length, in typical distances between neighbours."""

_LONGEST = 1.0
"""The longest, in extents of a series. The residuals cannot tell longer ones from it."""

_LENGTH_RATIO = 1.7
"""Each length is at most this many times the one before."""

_MOST_LENGTHS = 16
"""No more lengths than this are tried."""

_NO_WHITE = 1e-6
"""Autoregressive noise has this share of white noise, so that readings at one time may differ."""

_WHITE_BESIDE_SLOW = np.array([0.02, 0.08, 0.25, 0.5, 0.75, 0.92])
"""These shares of the variance may be white beside a slow process."""

_WHITE_BESIDE_WALK = np.array([0.002, 0.006, 0.02, 0.06, 0.15, 0.35, 0.6])
"""These shares may be white beside a random walk, at the end of the series."""

_CHANCES = {"autoregressive": 0.28, "slow": 0.65, "walk": 0.05, "alternating": 0.02}
"""The prior probability of each family. It and the weights within each were tuned for limits that
hold 95% on simulated noise of the first three families, with 20 to 300 readings."""

_USUAL_MEMORY = 0.07
"""Noise without a white part seldom has a length above this share of the extent."""

_USUAL_SLOW_MEMORY = 0.2
"""A slow process seldom has a length above this share. The random walk stands for longer ones."""

_ALTERNATIONS = (-0.3, -0.5, -0.7, -0.9)
"""The negative correlations of neighbours that are tried."""

_MOST_AT_ONCE = 200_000
"""Candidates are factored together, up to this many numbers at a time."""


@dataclass(frozen=True, eq=False)
class Candidates:
    """Correlation matrices R = wI + (1 − w)K, with Kᵢⱼ = exp(−distance/length). The first is I.

    Attributes:
        white: The share w of each.
        lengths: Its correlation length; NaN if it has none. With an infinite one, K is the
            covariance of a random walk from the start of the series, and reaches 1 at its end.
        alternations: For one without a length, the correlation of neighbours, which is at most 0.
        prior: Its probability. The first has 1, and so have all others together.
        spacing: The typical distance between neighbours.
        extent: The largest extent of a series.
    """

    white: Vector
    lengths: Vector
    alternations: Vector
    prior: Vector
    spacing: float
    extent: float

    @classmethod
    def suited_to(cls, record: Record) -> "Candidates":
        """Return candidates from the spacing of the readings to the extent of their series."""
        spacing, extent = _spacing_and_extent(record)
        ratio = max(_LONGEST * extent / (_SHORTEST * spacing), _LENGTH_RATIO)
        count = min(int(np.ceil(np.log(ratio) / np.log(_LENGTH_RATIO))) + 1, _MOST_LENGTHS)
        lengths = _SHORTEST * spacing * np.geomspace(1, ratio, count)

        of_lengths = lengths**-0.2 / (1 + (lengths / (_USUAL_MEMORY * extent)) ** 2)
        slow = _WHITE_BESIDE_SLOW
        of_slow = slow / (1 + (lengths[:, None] / (_USUAL_SLOW_MEMORY * extent)) ** 2)
        walk = _WHITE_BESIDE_WALK
        families = [
            _family(1.0, 1.0, white=0.0),
            _family(_CHANCES["autoregressive"], of_lengths, white=_NO_WHITE, length=lengths),
            _family(_CHANCES["slow"], of_slow, white=slow, length=lengths[:, None]),
        ]
        if not record.is_cloud:
            families.append(_family(_CHANCES["walk"], walk**0.4, white=walk, length=np.inf))
            families.append(_family(_CHANCES["alternating"], 1.0, alternation=_ALTERNATIONS))
        white, lengths, alternations, prior = np.hstack(families)
        prior[1:] /= prior[1:].sum()
        return cls(white, lengths, alternations, prior, spacing, extent)

    def whitened_products(self, record: Record) -> tuple[Vector, Vector]:
        """Return CᵀR⁻¹C for the record's columns C, and log det R, for every candidate."""
        count = len(self.white)
        width = record.columns.shape[1]
        products = np.zeros((count, width, width))
        log_determinants = np.zeros(count)
        if record.is_cloud:
            for chosen, variances, vectors, rows in self._spectra(record, np.arange(count)):
                rotated = vectors.T @ record.columns[rows]
                products[chosen] += (rotated.T / variances[:, None, :]) @ rotated
                log_determinants[chosen] += np.log(variances).sum(axis=1)
            return products, log_determinants

        for chosen, factor in self._chains(record, np.arange(count)):
            whitened = factor.solve(np.tile(record.columns.T, len(chosen)).T)
            products[chosen] = _products(whitened, len(chosen))
            logarithms = np.log(factor.innovations).reshape(len(chosen), -1)
            log_determinants[chosen] = 2 * logarithms.sum(axis=1)
        return products, log_determinants

    def covariances(self, record: Record, wanted: Indices) -> Vector:
        """Return GᵀRG for the record's gain G, for some of the candidates."""
        width = record.gain.shape[1]
        covariances = np.zeros((len(self.white), width, width))
        if record.is_cloud:
            for chosen, variances, vectors, rows in self._spectra(record, wanted):
                rotated = vectors.T @ record.gain[rows]
                covariances[chosen] += (rotated.T * variances[:, None, :]) @ rotated
        else:
            for chosen, factor in self._chains(record, wanted):
                coloured = factor.multiply(np.tile(record.gain.T, len(chosen)).T, "T")
                covariances[chosen] = _products(coloured, len(chosen))
        return covariances[wanted]

    def _chains(self, record: Record, wanted: Indices) -> Iterator[tuple[Indices, ChainFactor]]:
        """Yield some candidates, and one factor for as many copies of the record in a row."""
        gaps = np.abs(np.diff(record.places[:, 0], prepend=0.0))
        firsts = record.places[record.starts, 0].repeat(record.counts)
        walked = (record.places[:, 0] - firsts + self.spacing) / self.extent
        walk_links = np.sqrt(np.roll(walked, 1) / walked)
        at_once = max(_MOST_AT_ONCE // record.columns.size, 1)
        for first in range(0, len(wanted), at_once):
            chosen = wanted[first : first + at_once]
            lengths = self.lengths[chosen, None]
            decays = np.exp(-gaps / lengths)
            links = np.where(np.isnan(lengths), self.alternations[chosen, None], decays)
            is_walk = np.isinf(lengths[:, 0])
            links[is_walk] = walk_links
            links[:, record.starts] = 0.0
            white = self.white[chosen, None].repeat(len(record), axis=1)
            correlated = 1 - white
            correlated[is_walk] *= walked
            yield chosen, ChainFactor.of(links.ravel(), white.ravel(), correlated.ravel())

    def _spectra(
        self, record: Record, wanted: Indices
    ) -> Iterator[tuple[Indices, Vector, Vector, slice]]:
        """Yield the candidates of one length, and their eigenpairs for the rows of one series."""
        lengths = np.nan_to_num(self.lengths[wanted])
        for length in np.unique(lengths):
            chosen = wanted[lengths == length]
            white = self.white[chosen, None]
            last_places = np.zeros(0)
            for start, count in zip(record.starts, record.counts, strict=True):
                rows = slice(start, start + count)
                places = record.places[rows]
                if not np.array_equal(places, last_places):
                    distances = scipy.spatial.distance.cdist(places, places)
                    kernel = np.exp(-distances / length) if length else np.eye(count)
                    values, vectors = np.linalg.eigh(kernel)
                    last_places = places
                yield chosen, white + (1 - white) * np.maximum(values, 0.0), vectors, rows


def _family(
    chance: float,
    weights: ArrayLike,
    white: ArrayLike = 0.0,
    length: ArrayLike = np.nan,
    alternation: ArrayLike = 0.0,
) -> Vector:
    """Return a row for each attribute of some candidates, whose priors add up to the chance."""
    rows = np.reshape(np.broadcast_arrays(white, length, alternation, weights), (4, -1))
    rows[-1] *= chance / rows[-1].sum()
    return rows


def _products(stacked: Vector, count: int) -> Vector:
    """Return AᵀA for each of so many matrices A that stand one below the other."""
    transposed = stacked.T.reshape(stacked.shape[1], count, -1).transpose(1, 0, 2)
    return np.asarray(transposed @ transposed.transpose(0, 2, 1))


def _spacing_and_extent(record: Record) -> tuple[float, float]:
    """Return the typical distance between neighbours, and the largest extent of a series."""
    highest = np.maximum.reduceat(record.places, record.starts)
    lowest = np.minimum.reduceat(record.places, record.starts)
    extent = np.linalg.norm(highest - lowest, axis=1).max()
    gaps = np.linalg.norm(np.diff(record.places, axis=0), axis=1)
    gaps = gaps[(np.diff(record.series) == 0) & (gaps > 0)]
    if not len(gaps):
        return 1.0, 1.0
    return float(np.median(gaps)), float(extent)
