"""What a chart shows, apart from how it is drawn.

A chart is plain data, so a test can read it, and one rank can hand it to another to draw.
``figure`` draws it with Matplotlib, and ``zoomable`` describes it to a browser. Every string is
shown as it is.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.spaces import Vector

PALETTE = ("#1f6fb4", "#e07b00", "#2a9447", "#8a55b8", "#17a2b2", "#8c564b", "#d45fb0", "#8f9212")
"""Series that stand side by side take these colours in turn."""

INK = "#1f2933"
"""This is the colour of marks that belong to no series, such as a lone fitted curve."""

GREY = "#7b8794"
"""This is the colour of guides, which should not draw the eye."""

GRID = "#eceff2"
"""This is the colour of the lines behind the marks."""

RED = "#d11a1a"
"""This colour is kept for readings that were set aside."""

type Style = Literal["line", "dashed", "bar", "dots", "rings", "crosses"]


@dataclass(frozen=True)
class Series:
    """A series shows points, joined or not. NaN breaks a line. The legend lists its label."""

    x: Vector
    y: Vector
    style: Style = "line"
    colour: str = PALETTE[0]
    label: str = ""


@dataclass(frozen=True)
class Band:
    """A band shades the area between two curves."""

    x: Vector
    low: Vector
    high: Vector
    colour: str = PALETTE[0]
    label: str = ""


@dataclass(frozen=True)
class Level:
    """A level is a dashed horizontal line across the panel."""

    y: float
    label: str = ""


@dataclass(frozen=True)
class Image:
    """An image shows rows of values from the bottom up, and leaves NaN blank.

    ``box`` holds its left, right, bottom and top.
    """

    values: Vector
    box: Sequence[float]


@dataclass(frozen=True)
class Spots:
    """Spots are places in a plane, coloured by their values."""

    x: Vector
    y: Vector
    values: Vector


@dataclass(frozen=True)
class Cells:
    """Cells are polygons in a plane, coloured by their values. NaN leaves one blank.

    Attributes:
        polygons: The corners of each cell in their order round it, as rows of x and y.
        strengths: If given, how much of its colour each cell keeps, from 0 for white to 1.
    """

    polygons: Sequence[Vector] | Vector
    values: Vector
    strengths: Vector | None = None


type Mark = Series | Band | Level | Image | Spots | Cells


@dataclass(frozen=True)
class Axis:
    """An axis is the scale of one direction of a panel, or of its colours.

    Attributes:
        limits: The ends of the axis. By default it spans the marks.
        names: If given, the ticks are at 0, 1, 2, ... and bear these names.
        whole: Whether ticks fall on whole numbers only.
        signed: Whether zero is the middle, as for residuals.
        dates: Whether the values are seconds since 1970, to be shown as dates. Only a horizontal
            axis can have them.
        downward: Whether the values grow downwards, as depths do. Only a map's vertical axis can.
        spectral: Whether the colours run from blue through green and yellow to red.
    """

    label: str = ""
    logarithmic: bool = False
    limits: tuple[float, float] | None = None
    names: Sequence[str] = ()
    whole: bool = False
    signed: bool = False
    dates: bool = False
    downward: bool = False
    spectral: bool = False


@dataclass(frozen=True)
class Panel:
    """A panel is a pair of axes with its marks.

    Attributes:
        colours: If given, the panel is a map: it is true to scale, and has a colour bar.
        height: The height of the plotting area, in pixels.
        exaggeration: If given, the map may take the chart's whole width, and its vertical scale
            is exactly this many times its horizontal one, however long it is.
    """

    title: str
    x: Axis
    y: Axis
    marks: list[Mark] = field(default_factory=list)
    colours: Axis | None = None
    height: int = 240
    exaggeration: float | None = None


type Chart = list[list[Panel]]
"""A chart is a list of rows of panels. The panels of a row share its width equally."""


def in_rows(panels: Sequence[Panel], columns: int) -> Chart:
    """Arrange the panels in reading order, with ``columns`` of them in a row."""
    return [list(panels[start : start + columns]) for start in range(0, len(panels), columns)]


def with_unit(name: str, unit: str | None) -> str:
    """Return a label such as "time (s)", or the name alone if there is no unit."""
    return f"{name} ({unit})" if unit else name


def as_dates(seconds: Vector) -> NDArray[np.datetime64]:
    """Return the dates that the values on an axis of dates stand for, to the millisecond."""
    return np.round(1000 * np.asarray(seconds)).astype("datetime64[ms]")


def span(*arrays: Vector) -> tuple[float, float]:
    """Return the least and the greatest finite value, or (0, 1) if there is none."""
    values = np.concatenate([np.ravel(array) for array in arrays] or [np.zeros(0)])
    values = values[np.isfinite(values)]
    return (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)


def crowds_near_zero(places: Vector) -> bool:
    """Return whether times or distances are so graded that they need a logarithmic axis.

    They do if they cover two decades, and a linear axis would put half of them in its first
    eighth.
    """
    distinct = np.unique(places[np.isfinite(places)])
    positive = distinct[distinct > 0]
    if len(positive) < 4 or distinct[0] < 0:
        return False
    covers_two_decades = positive[-1] >= 100 * positive[0]
    is_crowded = np.median(positive) < positive[-1] / 8
    return bool(covers_two_decades and is_crowded)
