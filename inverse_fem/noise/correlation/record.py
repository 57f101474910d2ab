"""The residuals of some series, with all that must follow them when they are averaged or mixed."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from inverse_fem.core.spaces import Vector
from inverse_fem.noise.series import Indices
from inverse_fem.noise.whitening import Mask

_LEAST_BLOCKS = 200
"""Averaging leaves at least this many blocks in all."""

_LEAST_BLOCKS_IN_A_SERIES = 32
"""Averaging leaves at least this many blocks in the typical series."""

_MOST_PATCHES = 200
"""A cloud of points is averaged to this many patches, since their covariance is dense."""

_LOST_BY_AVERAGING = 0.02
"""Averaging a series may lose this share of the square of a direction in which the fit moves."""

_NEGLIGIBLE = 1e-6
"""A direction of length 1 is not looked at in readings that hold less of its square than this."""

_MOST_WEIGHED = 4096
"""The likelihood is taken from at most this many blocks."""

_STRETCHES = 8
"""If there are more, it is taken from this many stretches."""

_NEARLY_COMPLETE = 0.8
"""Series count as simultaneous if they fill this share of the table of all their times."""


@dataclass(frozen=True, eq=False)
class Record:
    """Weighted readings, series after series. Each array has a row for each reading.

    Attributes:
        series: The number of its series.
        places: Its coordinates along the series.
        columns: The directions in which the model may move it, and last its residual.
        gain: The change of each fitted number for a unit error in it.
    """

    series: Indices
    places: Vector
    columns: Vector
    gain: Vector

    def __len__(self) -> int:
        return len(self.series)

    @property
    def is_cloud(self) -> bool:
        """Whether the readings have more than one coordinate."""
        return self.places.shape[1] > 1

    @cached_property
    def starts(self) -> Indices:
        """The first row of each series."""
        return np.flatnonzero(np.diff(self.series, prepend=-1))

    @cached_property
    def counts(self) -> Indices:
        """The number of readings in each series."""
        return np.diff(self.starts, append=len(self))

    def only(self, rows: Mask | Indices) -> "Record":
        """Return some of the readings."""
        return Record(self.series[rows], self.places[rows], self.columns[rows], self.gain[rows])

    def averaged(self, size: int) -> "Record":
        """Return the sum of each block of neighbours, scaled so that white noise keeps its size."""
        if size == 1:
            return self
        positions = np.arange(len(self)) - np.repeat(self.starts, self.counts)
        firsts = np.flatnonzero(positions % size == 0)
        counts = np.diff(firsts, append=len(self))[:, None]
        return Record(
            series=self.series[firsts],
            places=np.add.reduceat(self.places, firsts) / counts,
            columns=np.add.reduceat(self.columns, firsts) / np.sqrt(counts),
            gain=np.add.reduceat(self.gain, firsts) / np.sqrt(counts),
        )

    def block_size(self, fitted: int) -> int:
        """Return how many neighbours to average, if the first so many columns are fitted.

        The numbers feel only the noise that is as slow as those columns. Averaging saves time, and
        keeps the fast part, which most readings tell of, from deciding the shape of the slow part.
        """
        size = 1
        if self.is_cloud:
            while self.counts.max() > _MOST_PATCHES * size:
                size *= 2
            return size

        largest = min(len(self) / _LEAST_BLOCKS, np.median(self.counts) / _LEAST_BLOCKS_IN_A_SERIES)
        squares = np.sum(self.columns[:, :fitted] ** 2, axis=0)
        blocks = self
        while 2 * size <= largest:
            blocks = blocks.averaged(2)
            lost = squares - np.sum(blocks.columns[:, :fitted] ** 2, axis=0)
            if np.any(lost > _LOST_BY_AVERAGING * squares + _NEGLIGIBLE):
                break
            size *= 2
        return size

    def excerpt(self) -> "Record":
        """Return stretches from all over a long record, or the whole of a short one."""
        if len(self) <= _MOST_WEIGHED:
            return self
        length = _MOST_WEIGHED // _STRETCHES
        firsts = np.linspace(0, len(self) - length, _STRETCHES).astype(np.intp)
        return self.only((firsts[:, None] + np.arange(length)).ravel())

    def in_modes(self) -> "Record | None":
        """Return the cosine modes across the series, or None unless these are simultaneous.

        The first mode is what all series share. A missing reading gets the mean of the others.
        """
        count = len(self.starts)
        if self.is_cloud or count < 2:
            return None
        times, slots = np.unique(self.places[:, 0], return_inverse=True)
        rows = np.repeat(np.arange(count), self.counts)
        has_repeats = np.any((np.diff(slots) == 0) & (np.diff(rows) == 0))
        if has_repeats or len(self) < _NEARLY_COMPLETE * count * len(times):
            return None

        columns = np.full((count, len(times), self.columns.shape[1]), np.nan)
        columns[rows, slots] = self.columns
        columns = np.where(np.isnan(columns), np.nanmean(columns, axis=0), columns)
        gain = np.zeros((count, len(times), self.gain.shape[1]))
        gain[rows, slots] = self.gain
        return replace(
            self,
            series=self.series[self.starts].repeat(len(times)),
            places=np.tile(times, count)[:, None],
            columns=np.concatenate(scipy.fft.dct(columns, axis=0, norm="ortho")),
            gain=np.concatenate(scipy.fft.dct(gain, axis=0, norm="ortho")),
        )
