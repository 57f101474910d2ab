"""Divisions of an interval, in space or in time, that may grow from one end to the other."""

import numpy as np
from numpy.typing import ArrayLike

from inverse_fem.core.spaces import Vector

_SPARE = 1e-3
"""A stretch may be this share of a division too long before it gets one more."""


def division_counts(marks: ArrayLike, count: float, grading: float = 1.0) -> np.ndarray:
    """Return how many of about ``count`` divisions each stretch between marks gets, 1 or more."""
    shares = np.diff(_evened(np.asarray(marks, dtype=float), grading))
    return np.asarray(np.ceil(shares * count - _SPARE).clip(1).astype(int))


def graded_nodes(marks: ArrayLike, counts: ArrayLike, grading: float = 1.0) -> Vector:
    """Return nodes that include the increasing ``marks``, with ``counts`` divisions between them.

    Between the first mark a and the last mark b, they lie at a + (b − a)(gˢ − 1)/(g − 1), with s
    evenly spaced in each stretch. So the last division is about g times as long as the first, and
    twice the counts give the same nodes and one more between each two.
    """
    marks = np.asarray(marks, dtype=float)
    counts = np.broadcast_to(counts, len(marks) - 1)
    places = np.append(0, np.cumsum(counts))
    every = np.arange(places[-1] + 1)
    if grading == 1:
        return np.asarray(np.interp(every, places, marks))

    even = np.interp(every, places, _evened(marks, grading))
    nodes = marks[0] + np.ptp(marks) * np.expm1(even * np.log(grading)) / (grading - 1)
    nodes[places] = marks
    return np.asarray(nodes)


def _evened(marks: Vector, grading: float) -> Vector:
    """Return the s of `graded_nodes` for each mark, from 0 to 1."""
    shares = (marks - marks[0]) / np.ptp(marks)
    if grading == 1:
        return np.asarray(shares)
    return np.asarray(np.log1p(shares * (grading - 1)) / np.log(grading))
