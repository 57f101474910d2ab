"""Noise that neighbouring readings share, along time or in space."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike

from inverse_fem.core.complex import completed
from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Space, Vector, VectorLike
from inverse_fem.noise.chain import ChainFactor
from inverse_fem.noise.series import Series
from inverse_fem.noise.sources import IndependentNoise, NoiseSource, require_whole_readings
from inverse_fem.noise.whitening import Mask


@dataclass(frozen=True, eq=False)
class SerialNoise(NoiseSource):
    """Noise whose correlation is exp(−distance/length). It takes the keywords of ``NoiseSource``.

    At even times this is autoregressive noise of order 1. Along one axis, alone or beside
    ``IndependentNoise``, it needs no dense matrix, and so suits millions of readings.

    Args:
        std: The usual deviation of each reading, one for all, or one for each kind of data.
        length: The correlation time or length. It may be given for each reading, if it is the
            same within a series. With 0 the readings are independent.
        at: The time or position of each reading, or a row of coordinates for each.
        series: A number for each reading, such as its sensor's. Readings with different numbers
            are independent. By default all are one series. The two parts of complex readings are
            always independent.

    Example:
        ```python
        times = np.array([0.0, 1.0, 1.5, 4.0])
        noise = ifem.NoiseModel({"drift": ifem.SerialNoise(0.1, length=2.0, at=times)})
        print(noise.covariance(4))
        ```
    """

    std: VectorLike
    length: VectorLike
    at: ArrayLike
    series: VectorLike = 0

    def add_to(self, total_covariance: Vector, space: Space, present: Mask) -> None:
        std, lengths, places, series = self._read(space, present)
        for number in np.unique(series):
            rows = np.flatnonzero(series == number)
            correlation = np.eye(len(rows))
            if length := lengths[rows[0]]:
                distances = scipy.spatial.distance.cdist(places[rows], places[rows])
                correlation = np.exp(-distances / length)
            total_covariance[np.ix_(rows, rows)] += std[rows] * correlation * std[rows, None]

    def _split(
        self, space: Space, present: Mask, white: Vector
    ) -> tuple[Vector, ChainFactor] | None:
        """Return the deviations and the factor of the correlation, or None if that is dense.

        Args:
            space: The space of all readings.
            present: Which readings are not missing.
            white: The deviation of each reading's independent noise, which is added.
        """
        std, lengths, places, series = self._read(space, present)
        if places.shape[1] > 1 or not np.all(std > 0):
            return None

        order = np.lexsort((places[:, 0], series))
        gaps = np.diff(places[order, 0], prepend=0.0)
        is_linked = (np.diff(series[order], prepend=np.nan) == 0) & (lengths[order] > 0)
        links = np.zeros(len(order))
        links[is_linked] = np.exp(-gaps[is_linked] / lengths[order][is_linked])

        deviations = np.full(len(present), np.nan)
        deviations[present] = np.hypot(std, white[present])
        white_shares = (white / deviations)[present][order] ** 2
        shares = (std / deviations[present])[order] ** 2
        return deviations, ChainFactor.of(links, white_shares, shares, order)

    def _read(self, space: Space, present: Mask) -> tuple[Vector, Vector, Vector, Vector]:
        """Return the deviation, length, coordinates and series of each reading that is present."""
        require_whole_readings(space)
        std = IndependentNoise(self.std, factor=self.factor).deviations(space, present)[present]
        lengths = completed(space, self.length, "the correlation length")[present]
        series = completed(space, self.series, "the series of the noise")[present]
        places = np.asarray(self.at, dtype=float)
        is_imaginary = space.imaginary_entries()
        if places.ndim == 2 and 2 * len(places) == 2 * is_imaginary.sum() == space.size:
            places = places.repeat(2, axis=0)
        if places.ndim != 2 or len(places) != space.size:
            places = completed(space, places, "the noise's 'at'")[:, None]
        places = places[present]

        if not (np.isfinite(places).all() and np.isfinite(series).all()):
            raise InputError("the noise's 'at' and 'series' must be finite for every reading")
        if not np.all(np.isfinite(lengths) & (lengths >= 0)):
            raise InputError("the correlation length must be finite and not negative")
        _, firsts, numbers = np.unique(series, return_index=True, return_inverse=True)
        if np.any(lengths != lengths[firsts][numbers]):
            raise InputError("the correlation length must be the same within a series")
        if is_imaginary.any():
            series = 2.0 * numbers + is_imaginary[present]
        return std, lengths, places, series


def along_series(
    space: Space, series: Sequence[Series], std: Vector, lengths: Vector
) -> SerialNoise:
    """Return noise that is correlated within each series. Readings in none stay independent.

    Every rank holds all the readings, and ``std`` and ``lengths`` are vectors of their space.
    """
    places = np.zeros((len(std), max(one.places.shape[1] for one in series)))
    numbers = -1.0 - np.arange(len(std))
    for number, one in enumerate(series):
        places[one.readings, : one.places.shape[1]] = one.places
        numbers[one.readings] = number
    entries = space.declared_places
    return SerialNoise(std, lengths, places[entries], numbers[entries])
