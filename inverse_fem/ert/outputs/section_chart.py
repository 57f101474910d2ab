"""The pictures of the ground: a section under a line, or slices and cuts in 3D."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from inverse_fem.core.spaces import Vector
from inverse_fem.ert.ground import Ground
from inverse_fem.ert.inversion import Section
from inverse_fem.ert.outputs.cuts import cut
from inverse_fem.report.charts import INK, Axis, Cells, Chart, Mark, Panel, Series, Style, in_rows

_CLEAR_SHARE = 0.95
"""The best seen cells that hold this share of all sensitivity keep their full colour."""

_FADING_DECADES = 1.0
"""The colour fades over this many decades of coverage below theirs."""

_FAINTEST = 0.12
"""A cell that no reading sees keeps this much of its colour."""

_TAIL = 0.005
"""This share of the clearly seen ground may lie beyond each end of the colour scale."""

_LEAST_CONTRAST = 1.5
"""A logarithmic scale spans at least this factor, so that uniform ground looks uniform."""

_MOST_ELONGATED = 10
"""A section that is longer than this many times its height is exaggerated, and says so."""

_SLICE_DEPTHS = (0.07, 0.2, 0.35, 0.52, 0.72, 0.95)
"""Slices lie at these shares of the depth to which the ground is clearly seen."""

_CUT_PLACES = (0.25, 0.5, 0.75)
"""Vertical cuts lie at these shares of the way across the electrodes."""

_SECTION_HEIGHT = 420
"""A section is at most this many pixels high."""


def strengths_of(section: Section) -> Vector:
    """Return how much of its colour each cell keeps: all of it where the readings see well."""
    coverage = section.coverage
    order = np.argsort(-coverage)
    seen = np.cumsum((coverage * section.ground.volumes)[order])
    clear = coverage[order][np.searchsorted(seen, _CLEAR_SHARE * seen[-1])]
    decades = np.log10(np.maximum(coverage / clear, 10 ** (-2 * _FADING_DECADES)))
    decades = _smoothed(section.ground, decades)
    return np.asarray(np.clip(1 + decades / _FADING_DECADES, _FAINTEST, 1))


def _smoothed(ground: Ground, values: Vector) -> Vector:
    """Return each cell's mean over the cells at its corners, so that the fading has no teeth."""
    corners = ground.parameter_mesh.geometry.dofmaps[0]
    sums = np.bincount(corners.ravel(), np.repeat(values, corners.shape[1]))
    return np.asarray((sums[corners] / np.bincount(corners.ravel())[corners]).mean(axis=1))


def colour_limits(
    values: Sequence[Vector], strengths: Vector | None = None, *, logarithmic: bool = True
) -> tuple[float, float]:
    """Return the ends of one scale for several images, without their rare or unseen extremes."""
    shown = np.concatenate([row if strengths is None else row[strengths > 0.5] for row in values])
    shown = shown[np.isfinite(shown)]
    low, high = np.quantile(shown, [_TAIL, 1 - _TAIL]) if len(shown) else (1.0, 1.0)
    if logarithmic:
        widening = max(np.sqrt(_LEAST_CONTRAST * low / high), 1)
        return float(low / widening), float(high * widening)
    return float(low), float(high)


def ground_chart(section: Section, values: Vector, title: str, colours: Axis) -> Chart:
    """Return a chart of one value for each cell, with the relief and the electrodes."""
    picture = _Picture(section.ground, values, strengths_of(section), colours)
    if section.ground.dim == 2:
        return [[picture.section(title)]]
    return in_rows(picture.slices(title) + picture.cuts(), 2)


@dataclass(frozen=True)
class _Picture:
    """A picture makes the panels that show values in the ground."""

    ground: Ground
    values: Vector
    strengths: Vector
    colours: Axis

    def section(self, title: str) -> Panel:
        """Return the section under a line."""
        ground = self.ground
        cells = Cells(ground.polygons, self.values, self.strengths)
        marks: list[Mark] = [cells, _in_ink(ground.surface, "line")]
        marks.append(_in_ink(ground.electrodes, "rings"))
        return self._upright(title, "distance (m)", ground.polygons, marks)

    def slices(self, title: str) -> list[Panel]:
        """Return maps at several depths below the surface."""
        ground = self.ground
        corners = ground.polygons.reshape(-1, 3)
        depths = (ground.height(corners[:, :2]) - corners[:, 2]).reshape(-1, 4)
        reach = np.quantile(ground.depths[self.strengths > 0.5], 0.98)
        x = Axis("x (m)", limits=_ends(corners[:, 0]))
        y = Axis("y (m)", limits=_ends(corners[:, 1]))
        electrodes = _in_ink(ground.electrodes, "dots")

        panels: list[Panel] = []
        for share in _SLICE_DEPTHS:
            depth = float(f"{share * reach:.2g}")
            marks: list[Mark] = [self._cut_cells(depths - depth, [0, 1]), electrodes]
            heading = f"{depth:g} m deep" if panels else f"{depth:g} m deep: {title}"
            panels.append(Panel(heading, x, y, marks, self.colours, exaggeration=1))
        return panels

    def cuts(self) -> list[Panel]:
        """Return vertical cuts along x and along y, in turn."""
        corners = self.ground.polygons
        panels = []
        for share in _CUT_PLACES:
            for along, across in ((0, 1), (1, 0)):
                low, high = _ends(self.ground.electrodes[:, across])
                digits = 1 - int(np.floor(np.log10(np.ptp(corners[..., across]) / 2)))
                place = round(low + share * (high - low), digits)
                cells = self._cut_cells(corners[..., across] - place, [along, 2])
                title = f"cut at {'xy'[across]} = {place:.10g} m"
                outline = corners[..., [along, 2]]
                panels.append(self._upright(title, f"{'xy'[along]} (m)", outline, [cells]))
        return panels

    def _cut_cells(self, levels: Vector, axes: list[int]) -> Cells:
        polygons, cells = cut(self.ground.polygons, levels)
        return Cells(polygons[..., axes], self.values[cells], self.strengths[cells])

    def _upright(self, title: str, along: str, corners: Vector, marks: list[Mark]) -> Panel:
        """Return a vertical panel that holds the corners, with a little sky above them."""
        left, right = _ends(corners[..., 0])
        bottom, top = _ends(corners[..., 1])
        top += 0.06 * (top - bottom)
        exaggeration = int(np.ceil((right - left) / (top - bottom) / _MOST_ELONGATED))
        if exaggeration > 1:
            title += f" (heights × {exaggeration})"
        x = Axis(along, limits=(left, right))
        y = Axis("height (m)", limits=(bottom, top))
        return Panel(title, x, y, marks, self.colours, _SECTION_HEIGHT, exaggeration)


def _in_ink(points: Vector, style: Style) -> Series:
    return Series(points[:, 0], points[:, 1], style, INK)


def _ends(values: Vector) -> tuple[float, float]:
    return float(values.min()), float(values.max())
