"""What a chart shows, apart from how it is drawn.

A chart is plain data, so a test can read it, and one rank can hand it to another to draw.
``figure`` draws it with Matplotlib. Every string is shown as it is.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from inverse_fem.core.spaces import Vector

PALETTE = ("#1f6fb4", "#e07b00", "#2a9447", "#8a55b8", "#17a2b2", "#8c564b", "#d45fb0", "#8f9212")
"""For series side by side. Red is kept for readings that were set aside."""

INK, GREY, RED = "#1f2933", "#7b8794", "#d11a1a"

type Style = Literal["line", "dashed", "dots", "rings", "crosses"]


@dataclass(frozen=True)
class Series:
    """Points, joined or not. NaN breaks a line. With a label, the legend lists it."""

    x: Vector
    y: Vector
    style: Style = "line"
    colour: str = PALETTE[0]
    label: str = ""


@dataclass(frozen=True)
class Band:
    """The area between two curves."""

    x: Vector
    low: Vector
    high: Vector
    colour: str = PALETTE[0]
    label: str = ""


@dataclass(frozen=True)
class Level:
    """A dashed line across the panel."""

    y: float
    label: str = ""


@dataclass(frozen=True)
class Image:
    """Rows of values from the bottom up, over ``box``: left, right, bottom, top. NaN is blank."""

    values: Vector
    box: Sequence[float]


@dataclass(frozen=True)
class Spots:
    """Places in a plane, coloured by their values."""

    x: Vector
    y: Vector
    values: Vector


type Mark = Series | Band | Level | Image | Spots


@dataclass(frozen=True)
class Axis:
    """A direction of a panel, or its colours.

    Attributes:
        limits: By default those of the marks.
        names: Ticks at 0, 1, 2, ... that bear these names.
        whole: Whether ticks fall on whole numbers only.
        signed: Whether zero is the middle, as for residuals.
    """

    label: str = ""
    logarithmic: bool = False
    limits: tuple[float, float] | None = None
    names: Sequence[str] = ()
    whole: bool = False
    signed: bool = False


@dataclass(frozen=True)
class Panel:
    """One pair of axes. With ``colours`` it is a map: true to scale, and with a colour bar.

    Attributes:
        height: That of the plotting area, in pixels.
    """

    title: str
    x: Axis
    y: Axis
    marks: list[Mark] = field(default_factory=list)
    colours: Axis | None = None
    height: int = 240


type Chart = list[list[Panel]]
"""Rows of panels. The panels of a row share its width equally."""


def in_rows(panels: Sequence[Panel], columns: int) -> Chart:
    """The panels in reading order, so many to a row."""
    return [list(panels[start : start + columns]) for start in range(0, len(panels), columns)]


def with_unit(name: str, unit: str | None) -> str:
    """An axis's label or a table's heading."""
    return f"{name} ({unit})" if unit else name


def span(*arrays: Vector) -> tuple[float, float]:
    """The least and greatest finite value; (0, 1) if there is none."""
    values = np.concatenate([np.ravel(array) for array in arrays] or [np.zeros(0)])
    values = values[np.isfinite(values)]
    return (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)


def crowds_near_zero(places: Vector) -> bool:
    """Whether times or distances are so graded that they need a logarithmic axis.

    They do if they cover two decades, and a linear axis would put half of them in its first
    eighth.
    """
    distinct = np.unique(places[np.isfinite(places)])
    positive = distinct[distinct > 0]
    if len(positive) < 4 or distinct[0] < 0:
        return False
    return bool(positive[-1] >= 100 * positive[0] and np.median(positive) < positive[-1] / 8)
