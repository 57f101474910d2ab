"""Which frequency, source and receiver each reading has."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.domains.points import as_coordinates
from inverse_fem.fem.forms import as_numbers
from inverse_fem.fem.reciprocity.products import Indices

_ROUNDING = 1e-13
"""Places that differ by less than this share of the largest coordinate are taken for one."""


@dataclass(frozen=True)
class Sweep:
    """A sweep is all readings at one frequency.

    Attributes:
        frequency: That frequency.
        rows: Where the readings stand among all.
        sources: The distinct places of their sources, or the directions of their plane waves.
        receivers: The distinct places of their receivers.
        source_of: Which of those sources each reading has.
        receiver_of: Which of those receivers each reading has.
        is_plane: Whether the sources are plane waves.
    """

    frequency: float
    rows: Indices
    sources: Vector
    receivers: Vector
    source_of: Indices
    receiver_of: Indices
    is_plane: bool


class ReadingTable:
    """This table has a row for each reading. `helmholtz_model` describes the arguments.

    Attributes:
        shape: How the readings are arranged for the user.
        excitation: The frequencies, and the sources or the directions, by those names. If the
            readings are paired, it has each of them once, in the order of the readings.
        sweeps: The readings of each frequency, from the lowest to the highest.
        experiments: The sweep and its source for each experiment, in the order of the readings.
    """

    def __init__(
        self,
        dimension: int,
        frequencies: ArrayLike,
        sources: ArrayLike | None,
        directions: ArrayLike | None,
        receivers: ArrayLike,
        paired: bool,
    ) -> None:
        self._is_plane = sources is None
        columns = [
            _checked_frequencies(frequencies),
            _checked_sources(sources, directions, dimension),
            as_coordinates(receivers, dimension, "the receivers"),
        ]
        lengths = tuple(map(len, columns))
        if paired and len(set(lengths) - {1}) > 1:
            raise InputError(
                "paired frequencies, sources and receivers need a row for each reading, or one "
                f"for all; they have {lengths[0]}, {lengths[1]} and {lengths[2]}"
            )
        self.shape = (max(lengths),) if paired else lengths
        if paired:
            indices = [np.arange(max(lengths)) % length for length in lengths]
        else:
            indices = [grid.ravel() for grid in np.indices(lengths)]
        names = ("frequencies", "directions" if self._is_plane else "sources")
        self.excitation: dict[str, Any] = {
            name: _without_repeats(column) if paired else column
            for name, column in zip(names, columns, strict=False)
        }
        self._frequencies = columns[0][indices[0]]
        self._sources = columns[1][indices[1]]
        self._receivers = columns[2][indices[2]]
        self.sweeps = [self._sweep(frequency) for frequency in np.unique(columns[0])]

        pairs = np.empty((len(self._frequencies), 2), dtype=np.intp)
        for index, sweep in enumerate(self.sweeps):
            pairs[sweep.rows, 0] = index
            pairs[sweep.rows, 1] = sweep.source_of
        distinct, first, inverse = np.unique(pairs, axis=0, return_index=True, return_inverse=True)
        self.experiments = distinct[np.argsort(first)]
        self._experiment_of = np.argsort(np.argsort(first))[inverse]

    def labels(self) -> dict[str, NDArray[Any]]:
        """Return columns that describe the real and the imaginary part of each reading."""
        prefix = "direction" if self._is_plane else "source"
        columns = {"experiment": self._experiment_of + 1, "frequency": self._frequencies}
        for axis, column in zip("xyz", self._sources.T, strict=False):
            columns[f"{prefix}_{axis}"] = column
        columns.update(zip("xyz", self._receivers.T, strict=False))
        labels = {name: column.repeat(2) for name, column in columns.items()}
        return labels | {"part": np.tile([1, 2], len(self._frequencies))}

    def _sweep(self, frequency: float) -> Sweep:
        rows = np.flatnonzero(self._frequencies == frequency)
        sources, source_of = _distinct(self._sources[rows])
        receivers, receiver_of = _distinct(self._receivers[rows])
        return Sweep(
            frequency=float(frequency),
            rows=rows,
            sources=sources,
            receivers=receivers,
            source_of=source_of,
            receiver_of=receiver_of,
            is_plane=self._is_plane,
        )


def _distinct(places: Vector) -> tuple[Vector, Indices]:
    """Return the places that differ by more than rounding, and which of them each row is."""
    unit = _ROUNDING * np.abs(places).max() or 1.0
    steps = np.rint(places / unit).astype(np.int64)
    _, first, inverse = np.unique(steps, axis=0, return_index=True, return_inverse=True)
    return places[first], inverse


def _without_repeats(rows: Vector) -> Vector:
    """Return the distinct rows, in the order in which they first come."""
    _, firsts = np.unique(_distinct(rows)[1], return_index=True)
    return rows[np.sort(firsts)]


def _checked_frequencies(given: ArrayLike) -> Vector:
    frequencies = np.atleast_1d(as_numbers(given, "the frequencies"))
    are_valid = np.isfinite(frequencies) & (frequencies > 0)
    if frequencies.ndim > 1 or not frequencies.size or not are_valid.all():
        raise InputError("the frequencies must be a positive number, or a list of such numbers")
    return frequencies


def _checked_sources(
    sources: ArrayLike | None, directions: ArrayLike | None, dimension: int
) -> Vector:
    """Return the places of the sources, or else the directions as unit vectors."""
    if directions is None and sources is not None:
        return as_coordinates(sources, dimension, "the sources")
    if directions is None or sources is not None:
        raise InputError("give either the places of sources, or the directions of plane waves")
    vectors = as_coordinates(directions, dimension, "the directions")
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    if not lengths.all():
        raise InputError("the direction of a plane wave must not be zero")
    return np.asarray(vectors / lengths)
