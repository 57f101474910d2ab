"""The two lists that are paired: the measured peaks, and the computed spectrum."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.numbers import Numbers
from inverse_fem.core.spaces import Vector

type Indices = NDArray[np.intp]

STRAY = -1
"""A peak that belongs to no mode has this in the place of a mode's index."""

_SAME_FREQUENCY = 1e-3
"""A mesh that lacks the body's symmetry splits a repeated frequency by up to this share."""

_SAME_SLOPES = 0.02
"""The derivatives of a repeated frequency then differ by up to this share."""

_MOSTLY = 0.8
"""A list runs downwards if more than this share of its steps do."""

_CLOSE = 0.015
"""The tangent is exact enough for changes that move the frequencies by less than this share."""


@dataclass(frozen=True, eq=False)
class Peaks:
    """These are the measured frequencies, lowest first, without the blanks of their list.

    Attributes:
        frequencies: The readings.
        rows: Where each stands in the user's list.
        marks: How many modes the user says are missing between each and the one below it.
    """

    frequencies: Vector
    rows: Indices
    marks: Indices

    @classmethod
    def of(cls, readings: Vector, numbers: Indices) -> "Peaks":
        """Sort a list in which NaN or 0 marks a gap. So does a skip in its modes' ``numbers``."""
        if np.any(readings < 0) or np.isinf(readings).any():
            raise InputError("frequencies must be positive and finite; mark a gap with NaN or 0")
        listed = np.flatnonzero(readings > 0)
        if not len(listed):
            raise InputError("every frequency is missing (NaN or 0)")
        rows = listed[np.argsort(readings[listed], kind="stable")]
        counts_rows = np.array_equal(numbers, np.arange(1, len(numbers) + 1))
        falls = np.sum(np.diff(readings[listed]) < 0) > _MOSTLY * (len(listed) - 1)
        if counts_rows and falls:
            numbers = numbers[::-1]
        marks = np.diff(np.sort(numbers[listed]), prepend=0) - 1
        return cls(readings[rows], rows, np.maximum(marks, 0))

    def __len__(self) -> int:
        return len(self.frequencies)

    def marks_below(self, is_paired: NDArray[np.bool_]) -> Indices:
        """Return the marks between each of some peaks and the one of them below it."""
        return np.diff(np.cumsum(self.marks)[is_paired], prepend=0)

    @property
    def in_order(self) -> Indices:
        """Return the index of each peak's mode if only the marked modes are missing."""
        return np.cumsum(self.marks + 1) - 1


@dataclass(frozen=True, eq=False)
class Spectrum:
    """This holds the squared frequencies at one parameter, and their derivatives.

    A squared frequency is a Rayleigh quotient, which is linear in a stiffness. So it follows its
    tangent far better than the frequency does.

    Attributes:
        x: The parameter's entries, whole on every rank.
        squares: The squared frequencies, lowest first.
        slopes: Their derivatives, with a row for each mode and a column for each entry.
    """

    x: Vector
    squares: Vector
    slopes: Vector

    @classmethod
    def at(cls, model: ForwardModel, x: Vector) -> "Spectrum":
        """Solve a model whose data are its lowest frequencies. Collective."""
        entries = Numbers(model.parameter_space)
        modes = Numbers(model.data_space)
        linearization = model.linearize(entries.scatter(x))
        frequencies = modes.gather(linearization.value)
        tangents = linearization.apply_many(entries.scatter(np.eye(len(x))))
        slopes = np.column_stack([modes.gather(tangent) for tangent in tangents])
        return cls(x, frequencies**2, 2 * frequencies[:, None] * slopes)

    @property
    def frequencies(self) -> Vector:
        """Return the frequencies."""
        return np.sqrt(self.squares)

    def near(self, x: Vector) -> Vector:
        """Return the frequencies at a nearby parameter, lowest first."""
        return np.sqrt(np.sort(self.squares + self.slopes @ (x - self.x)))

    def order_at(self, x: Vector) -> Indices:
        """Return these modes in the order that they have at a nearby parameter."""
        return np.argsort(self.squares + self.slopes @ (x - self.x), kind="stable")

    def are_close(self, first: Vector, second: Vector) -> bool:
        """Return whether the tangent at one parameter holds as far as the other."""
        return bool(np.linalg.norm(self.leverage * (first - second)) < _CLOSE)

    def are_alike(self, first: Indices, second: Indices) -> bool:
        """Return whether two pairings differ at most among modes that are equal by symmetry."""
        families = np.append(self.families, STRAY)
        return np.array_equal(families[first], families[second])

    @property
    def families(self) -> Indices:
        """Return a number for each mode, which it shares with those that repeat it."""
        return np.cumsum(~self.is_repeat)

    @cached_property
    def leverage(self) -> Vector:
        """Return by what share of themselves the frequencies change with each entry, typically."""
        return np.sqrt(np.mean((self.slopes / self.squares[:, None]) ** 2, axis=0)) / 2

    @cached_property
    def is_repeat(self) -> NDArray[np.bool_]:
        """Return which modes repeat the one below by symmetry, and not by accident."""
        slopes = self.slopes / np.where(self.leverage > 0, self.leverage, 1.0)
        is_near = np.diff(self.frequencies) <= _SAME_FREQUENCY * self.frequencies[1:]
        differences = np.linalg.norm(np.diff(slopes, axis=0), axis=1)
        stays_near = differences <= _SAME_SLOPES * np.linalg.norm(slopes[1:], axis=1)
        return np.concatenate([[False], is_near & stays_near])
