"""The search for a pattern in the residuals, and whether correlated noise could have made it."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from inverse_fem.core.spaces import Vector
from inverse_fem.noise.series import Indices
from inverse_fem.uncertainty.verdict.chances import Memory, Shapes, likeness
from inverse_fem.uncertainty.verdict.parts import Split, by_series, farthest_off, splits
from inverse_fem.uncertainty.verdict.residuals import Readings, Residuals

_FALSE_ALARMS = 0.025
"""All tests together find a pattern in at most this share of the fits to independent noise."""

_BLAMED = 0.005
"""The model is blamed for a shape if correlated noise seems to make it this seldom."""

_HARMLESS = 0.05
"""A correlation below this changes the limits by under 5%, however certain it is."""

_MOST_BENDS = 4
"""A trend is a polynomial of at most this degree along each series."""

_FREEDOM_PER_SHAPE = 4
"""A trend has at most one shape for this many degrees of freedom."""

_MOST_SHAPES = 120
"""A split is not tested if its parts have more numbers than this in all."""

_FEW_SWINGS = 12
"""A series must be this many correlation lengths long for its pattern to pass as noise."""


@dataclass(frozen=True, kw_only=True)
class Pattern:
    """This is what the residuals show beyond independent noise.

    Attributes:
        is_noise: Whether correlated noise could have left all of it.
        along: The correlation of neighbours in a series, if it is beyond chance.
        across: The same for readings of neighbouring series at one time or place.
        has_trend: Whether the series bend beyond chance.
        offsets: The series, if their means differ beyond chance and make much of the pattern.
        disagreeing: The splits whose parts give different numbers.
    """

    is_noise: bool
    along: float | None
    across: float | None
    has_trend: bool
    offsets: Split | None
    disagreeing: list[Split]


def find_pattern(readings: Readings, residuals: Residuals) -> Pattern | None:
    """Return the pattern in the residuals, or None if they look like independent noise."""
    series = by_series(readings)
    candidates: dict[object, Vector] = {"trend": _trends(readings, residuals, series)}
    if len(series.names) > 1:
        candidates["offsets"] = series.apart(1 / residuals.scatters[:, None])
    lone = farthest_off(readings, residuals.values)
    if lone is not None:
        candidates["lone"] = ((lone.parts == 0) / residuals.scatters)[:, None]
    for split in splits(readings):
        if len(split.names) * len(readings.free) <= _MOST_SHAPES:
            candidates[split] = split.apart(residuals.sensitivities)
    shapes = {key: Shapes.of(residuals, columns) for key, columns in candidates.items()}
    shapes = {key: shape for key, shape in shapes.items() if shape.can_be_tested}
    across = _simultaneous(readings)
    pairs = {"along": _neighbours(readings), "across": across}
    pairs = {name: pair for name, pair in pairs.items() if len(pair[0])}

    # Each test gets an equal share of the false alarms (Bonferroni).
    level = _FALSE_ALARMS / max(len(shapes) + len(pairs), 1)
    # The lone series was picked among all, so each of them had that chance.
    picks = dict.fromkeys(shapes, 1) | {"lone": len(readings.series)}
    found = {key: shape for key, shape in shapes.items() if picks[key] * shape.chance() < level}
    correlations = {}
    for name, pair in pairs.items():
        correlation, chance = likeness(residuals, *pair)
        if chance < level and correlation > _HARMLESS:
            correlations[name] = correlation
    if not found and not correlations:
        return None

    memory = Memory.of(residuals.values, readings.series)
    is_slow = "along" in correlations and _swings(memory) < _FEW_SWINGS
    is_uncorrelated = not correlations and memory.neighbours < _HARMLESS
    stands_out = any(
        picks[key] * shape.chance_if_correlated(readings.series, across) < _BLAMED / len(shapes)
        for key, shape in found.items()
    )
    offsets = [
        split
        for key, split in (("lone", lone), ("offsets", series))
        if key in found and found[key].share > memory.neighbours / 4
    ]
    return Pattern(
        is_noise=not (is_slow or is_uncorrelated or stands_out),
        along=correlations.get("along"),
        across=correlations.get("across"),
        has_trend="trend" in found,
        offsets=offsets[0] if offsets else None,
        disagreeing=[key for key in found if isinstance(key, Split)],
    )


def _swings(memory: Memory) -> float:
    """Return how many correlation lengths the readings span.

    A few slow swings do not average out, and no data can tell them from a wrong model. Several
    series show more swings, but theirs need not be independent, so they count by their root.
    """
    count = sum(len(series.readings) for series in memory.series)
    return float(count / memory.length / np.sqrt(len(memory.series)))


def _trends(readings: Readings, residuals: Residuals, split: Split) -> Vector:
    """Return polynomials in the rank of a reading in its series, for each part of the split."""
    ranks = [np.linspace(-1, 1, len(series.readings)) for series in readings.series]
    affordable = residuals.freedom // (_FREEDOM_PER_SHAPE * len(split.names))
    degree = min(max(affordable, 1), _MOST_BENDS)
    polynomials = np.polynomial.legendre.legvander(np.concatenate(ranks), degree)
    return split.apart(np.asarray(polynomials, dtype=np.float64))


def _neighbours(readings: Readings) -> tuple[Indices, Indices]:
    """Return the pairs of readings that follow each other in a series."""
    first = np.concatenate([series.readings[:-1] for series in readings.series])
    return first, first + 1


def _simultaneous(readings: Readings) -> tuple[Indices, Indices]:
    """Return the pairs that consecutive series of one experiment read at the same time or place."""
    first = [np.zeros(0, dtype=np.intp)]
    second = [np.zeros(0, dtype=np.intp)]
    for one, other in pairwise(readings.series):
        if one.kind != other.kind or one.labels.get("experiment") != other.labels.get("experiment"):
            continue
        if np.array_equal(one.places, other.places):
            first.append(one.readings)
            second.append(other.readings)
        elif one.places.shape[1] == other.places.shape[1] == 1:
            _, in_one, in_other = np.intersect1d(one.places, other.places, return_indices=True)
            first.append(one.readings[in_one])
            second.append(other.readings[in_other])
    return np.concatenate(first), np.concatenate(second)
