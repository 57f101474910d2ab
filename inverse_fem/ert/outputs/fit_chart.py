"""The picture of the readings beside their fit."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.spaces import Vector
from inverse_fem.ert.inversion import Section
from inverse_fem.ert.outputs.section_chart import colour_limits
from inverse_fem.ert.quality import layout_of
from inverse_fem.ert.survey import REMOTE
from inverse_fem.report.charts import (
    GREY,
    INK,
    PALETTE,
    RED,
    Axis,
    Cells,
    Chart,
    Level,
    Mark,
    Panel,
    Series,
    Style,
)

_SIGNS = np.array([1, -1, -1, 1])
"""A reading adds the potentials AM, AN, BM and BN with these signs."""

_ROW_GAP = 1.02
"""A pseudodepth that exceeds the one before it by this factor starts a row."""

_ROW_SPAN = 1.1
"""So does one that exceeds the first of its row by this factor."""

_UNEVEN = 0.25
"""A gap within this share of a multiple of the spacing counts as that multiple."""

_SHAPE = 5.0
"""A pseudosection is this many times as wide as it is high."""


def fit_chart(section: Section) -> Chart:
    """Return pseudosections for a line on the surface, and otherwise plots of all the readings."""
    return _pseudosections(section) if has_pseudosection(section) else _comparison(section)


def has_pseudosection(section: Section) -> bool:
    """Return whether the electrodes lie in a line on the surface."""
    layout = layout_of(section.survey)
    return layout.is_line and not layout.buried.any()


def pseudodepths(electrodes: Vector, quadrupoles: NDArray[np.int64]) -> Vector:
    """Return the depth above which uniform ground gives half of each reading.

    This is the median depth of investigation of Edwards, Geophysics 42 (1977). Of the potential
    1/r between two poles, the ground below the depth z gives 1/√(r² + 4z²).
    """
    sources = quadrupoles[:, [0, 0, 1, 1]]
    receivers = quadrupoles[:, [2, 3, 2, 3]]
    is_near = (sources != REMOTE) & (receivers != REMOTE)
    distances = np.linalg.norm(electrodes[sources] - electrodes[receivers], axis=2)
    longest = np.where(is_near, distances, 0).max(axis=1)
    distances[~is_near] = np.inf

    def from_below(depths: Vector) -> Vector:
        return np.asarray(1 / np.hypot(distances, 2 * depths[:, None]) @ _SIGNS)

    shallow = np.zeros(len(quadrupoles))
    deep = 2 * longest
    half = from_below(shallow) / 2
    for _ in range(30):
        middle = (shallow + deep) / 2
        is_too_deep = np.abs(from_below(middle)) < np.abs(half)
        deep = np.where(is_too_deep, middle, deep)
        shallow = np.where(is_too_deep, shallow, middle)
    return deep


def _pseudosections(section: Section) -> Chart:
    """Return the measured and the fitted pseudosection on one scale, and their difference."""
    layout = layout_of(section.survey)
    electrodes = layout.points
    misfits = 100 * section.residuals
    shown = np.flatnonzero(np.isfinite(misfits))
    shown = shown[np.argsort(np.abs(misfits[shown]))]  # Of two in one place, the worse is on top.
    quadrupoles = section.survey.quadrupoles[shown]
    quadrupoles = np.where(layout.remote[quadrupoles], REMOTE, quadrupoles)
    places = _midpoints(electrodes[:, 0], quadrupoles)
    depths = pseudodepths(_straightened(electrodes, layout.spacing), quadrupoles)
    boxes = _boxes(places, depths, layout.spacing)

    left = min(layout.distances[~layout.remote].min(), boxes[..., 0].min())
    right = max(layout.distances[~layout.remote].max(), boxes[..., 0].max())
    bottom = 1.03 * boxes[..., 1].max()
    x = Axis("distance (m)", limits=(left, right))
    y = Axis("pseudodepth (m)", limits=(0, bottom), downward=True)

    def panel(title: str, values: Vector, colours: Axis, *more: Mark) -> Panel:
        marks = [Cells(boxes, values[shown]), *more]
        return Panel(title, x, y, marks, colours, exaggeration=(right - left) / bottom / _SHAPE)

    limits = colour_limits([section.measured[section.used], section.fitted[section.used]])
    resistivities = Axis("ρₐ (Ω m)", logarithmic=True, limits=limits, spectral=True)
    largest = np.quantile(np.abs(misfits[section.used]), 0.99)
    percentages = Axis("misfit (%)", limits=(-largest, largest), signed=True)
    misfits[section.outliers] = np.nan
    aside = section.outliers[shown]
    crosses = [Series(places[aside], depths[aside], "crosses", INK, "set aside as outliers")]
    return [
        [panel("measured apparent resistivity", section.measured, resistivities)],
        [panel("fitted apparent resistivity", section.fitted, resistivities)],
        [panel("ln(measured / fitted)", misfits, percentages, *(crosses if aside.any() else ()))],
    ]


def _straightened(electrodes: Vector, spacing: float) -> Vector:
    """Return the line laid out flat, with even gaps, so that relief does not scatter the rows."""
    order = np.argsort(electrodes[:, 0])
    gaps = np.linalg.norm(np.diff(electrodes[order], axis=0), axis=1)
    even = spacing * np.round(gaps / spacing)
    gaps = np.where(np.abs(gaps - even) < _UNEVEN * even, even, gaps)
    flat = np.zeros_like(electrodes)
    flat[order[1:], 0] = np.cumsum(gaps)
    return flat


def _midpoints(distances: Vector, quadrupoles: NDArray[np.int64]) -> Vector:
    """Return the place halfway between each reading's current pair and its potential pair."""
    places = np.where(quadrupoles == REMOTE, np.nan, distances[quadrupoles])
    return np.asarray(np.nanmean(places.reshape(-1, 2, 2), axis=2).mean(axis=1))


def _rows(depths: Vector) -> NDArray[np.intp]:
    """Return each reading's row, from 0. Nearly equal depths share one."""
    distinct = np.unique(depths)
    tops = [distinct[0]]
    for above, depth in pairwise(distinct):
        if depth > _ROW_GAP * above or depth > _ROW_SPAN * tops[-1]:
            tops.append(depth)
    return np.searchsorted(tops, depths, side="right") - 1


def _boxes(places: Vector, depths: Vector, gap: float) -> Vector:
    """Return a rectangle for each reading, so that those of a regular survey close up."""
    rows = _rows(depths)
    levels = np.bincount(rows, depths) / np.bincount(rows)
    steps = np.diff(levels) if len(levels) > 1 else levels
    edges = np.r_[levels[0] - steps[0] / 2, (levels[1:] + levels[:-1]) / 2]
    edges = np.r_[edges, levels[-1] + steps[-1] / 2].clip(0)

    widths = np.full(len(levels), gap)
    for row in range(len(levels)):
        gaps = np.diff(np.sort(places[rows == row]))
        gaps = gaps[gaps > gap / 4]
        if len(gaps):
            widths[row] = np.clip(np.median(gaps), gap, 4 * gap)

    x = places[:, None] + widths[rows, None] * np.array([-0.5, 0.5, 0.5, -0.5])
    y = edges[rows[:, None] + np.array([0, 0, 1, 1])]
    return np.stack([x, y], axis=2)


def _comparison(section: Section) -> Chart:
    """Return the fitted against the measured readings, and the misfit in the file's order."""
    misfits = 100 * section.residuals
    groups: list[tuple[NDArray[np.bool_], Style, str, str]] = [
        (section.used, "dots", PALETTE[0], "fitted"),
        (section.held_out, "dots", PALETTE[1], "held out"),
        (section.outliers, "crosses", RED, "set aside"),
    ]
    ends = np.array([section.fitted[section.used].min(), section.fitted[section.used].max()])
    pairs: list[Mark] = [Series(ends, ends, "line", GREY)]
    in_order: list[Mark] = [Level(0)]
    for members, style, colour, label in groups:
        shown = members & np.isfinite(misfits)
        if shown.any():
            pairs.append(
                Series(section.measured[shown], section.fitted[shown], style, colour, label)
            )
            numbers = (section.survey.index[shown] + 1).astype(np.float64)
            in_order.append(Series(numbers, misfits[shown], style, colour))

    measured = Axis("measured (Ω m)", logarithmic=True)
    fitted = Axis("fitted (Ω m)", logarithmic=True)
    reading = Axis("reading", whole=True)
    percentages = Axis("misfit (%)", signed=True)
    return [
        [
            Panel("apparent resistivity", measured, fitted, pairs, height=340),
            Panel("ln(measured / fitted)", reading, percentages, in_order, height=340),
        ]
    ]
