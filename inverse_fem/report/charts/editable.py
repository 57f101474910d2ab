"""A chart as a Matplotlib figure, which a user can show in a notebook, change and save."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from inverse_fem.report.charts import GREY, Band, Chart, Image, Level, Mark, Panel, Series, Spots
from inverse_fem.report.charts.scales import scale_of
from inverse_fem.report.page import as_png

_PANEL_INCHES = 4.4
_FRAME_INCHES = 0.9
"""What a panel's title and lower axis add to its height."""

_STYLES: dict[str, dict[str, Any]] = {
    "line": {},
    "dashed": {"linestyle": "--"},
    "dots": {"linestyle": "", "marker": "o", "markersize": 4},
    "rings": {"linestyle": "", "marker": "o", "markersize": 4, "markerfacecolor": "white"},
    "crosses": {"linestyle": "", "marker": "x"},
}


class _Figure(Figure):  # type: ignore[misc]
    """Shows itself in a notebook, with or without pyplot."""

    def _repr_png_(self) -> bytes:
        return as_png(self)


def as_figure(chart: Chart) -> Figure:
    """The chart, with one subfigure for each row."""
    heights = [max(panel.height for panel in row) / 100 + _FRAME_INCHES for row in chart]
    figure = _Figure((_PANEL_INCHES * max(map(len, chart)), sum(heights)), layout="constrained")
    strips = figure.subfigures(len(chart), squeeze=False, height_ratios=heights)[:, 0]
    for row, strip in zip(chart, strips, strict=True):
        for panel, axes in zip(row, strip.subplots(1, len(row), squeeze=False)[0], strict=True):
            _draw_panel(axes, panel)
    return figure


def _draw_panel(axes: Any, panel: Panel) -> None:
    axes.set_title(_literal(panel.title))
    for direction in ("x", "y"):
        scale, ruler = scale_of(panel, direction), getattr(axes, f"{direction}axis")
        axis = scale.axis
        axes.set(**{f"{direction}scale": "log" if axis.logarithmic else "linear"})
        if axis.names:
            ruler.set_ticks(np.arange(len(axis.names)), map(_literal, axis.names))
        elif axis.whole and not axis.logarithmic:
            ruler.set_major_locator(MaxNLocator(5, integer=True))
        ruler.set_label_text(_literal(axis.label))
        axes.set(**{f"{direction}lim": (scale.low, scale.high)})

    shading = {}
    if panel.colours:
        scale = scale_of(panel, "colours")
        norm = (LogNorm if scale.axis.logarithmic else Normalize)(scale.low, scale.high)
        shading = {"norm": norm, "cmap": "RdBu_r" if scale.axis.signed else "viridis"}

    for mark in panel.marks:
        artist = _draw_mark(axes, mark, shading)
        if panel.colours and isinstance(mark, Image | Spots):
            axes.figure.colorbar(artist, ax=axes, shrink=0.85, label=_literal(panel.colours.label))

    if axes.get_legend_handles_labels()[0]:
        axes.legend()


def _draw_mark(axes: Any, mark: Mark, shading: dict[str, Any]) -> Any:
    match mark:
        case Image():
            return axes.imshow(mark.values, extent=mark.box, origin="lower", **shading)
        case Spots():
            return axes.scatter(mark.x, mark.y, c=mark.values, **shading)
        case Level():
            return axes.axhline(mark.y, color=GREY, linestyle="--", label=_literal(mark.label))
        case Band():
            look = {"color": mark.colour, "alpha": 0.22, "label": _literal(mark.label)}
            return axes.fill_between(mark.x, mark.low, mark.high, linewidth=0, **look)
        case Series():
            look = {"color": mark.colour, "label": _literal(mark.label)}
            return axes.plot(mark.x, mark.y, **look, **_STYLES[mark.style])


def _literal(text: str) -> str:
    """Matplotlib reads $...$ as a formula, and leaves a label with a leading _ out of a legend."""
    escaped = text.replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped
