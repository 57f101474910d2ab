"""Describes a chart to Plotly's JavaScript library, which lets a page's reader zoom into it.

Only that library's file is taken from the package ``plotly``, which is never imported.
"""

import base64
import html
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from inverse_fem.core.spaces import Vector
from inverse_fem.report.charts import (
    GREY,
    GRID,
    INK,
    Axis,
    Band,
    Chart,
    Level,
    Panel,
    Series,
    as_dates,
)
from inverse_fem.report.charts.limits import Direction, limits_of

LONG = 300
"""A picture cannot show each point of a series that has more than this many."""

_MOST_MARKERS = 5000
"""A browser is slow to draw more markers than this, so a longer series becomes a thin line."""

_MARGINS = {"l": 70, "r": 15, "t": 52, "b": 48}
"""This many pixels lie left of, right of, above and below the plotting area."""

_CLEAR = "rgba(0, 0, 0, 0)"

_STYLES: dict[str, dict[str, Any]] = {
    "line": {"mode": "lines", "line": {"width": 1.5}},
    "dashed": {"mode": "lines", "line": {"width": 1.5, "dash": "dash"}},
    "bar": {"mode": "lines", "line": {"width": 12}},
    "dots": {"mode": "markers", "marker": {"size": 3.5}},
    "rings": {"mode": "markers", "marker": {"size": 6, "symbol": "circle-open"}},
    "crosses": {"mode": "markers", "marker": {"size": 7, "symbol": "x-thin-open"}},
}

type Description = dict[str, Any]
"""A description is a part of a Plotly figure, ready to be written as JSON."""


def needs_zoom(chart: Chart) -> bool:
    """Return whether a chart has a long series, and no map, which stays a picture."""
    panels = [panel for row in chart for panel in row]
    if any(panel.colours for panel in panels):
        return False
    marks = [mark for panel in panels for mark in panel.marks]
    return any(isinstance(mark, Series) and len(mark.x) > LONG for mark in marks)


def library() -> Path | None:
    """Return the file of Plotly's JavaScript library, or None if it is not installed."""
    package = find_spec("plotly")
    if package is None or package.origin is None:
        return None
    file = Path(package.origin).with_name("package_data") / "plotly.min.js"
    return file if file.is_file() else None


def as_plotly(chart: Chart) -> list[list[Description]]:
    """Return a figure for each panel, in rows. Those with the same ``link`` zoom together."""
    axes = [panel.x for row in chart for panel in row]
    return [[_figure(panel) | {"link": axes.index(panel.x)} for panel in row] for row in chart]


def _figure(panel: Panel) -> Description:
    traces = []
    levels = []
    for mark in panel.marks:
        if isinstance(mark, Series):
            traces.append(_series(mark, panel.x))
        elif isinstance(mark, Band):
            traces += _band(mark, panel.x)
        elif isinstance(mark, Level):
            across = {"type": "line", "xref": "paper", "x0": 0, "x1": 1}
            look = {"color": GREY, "width": 1, "dash": "dash"}
            levels.append(across | {"y0": float(mark.y), "y1": float(mark.y), "line": look})

    title = {"text": _literal(panel.title), "font": {"size": 14}, "pad": {"t": 6}}
    layout = {
        "title": title | {"xref": "paper", "x": 0, "y": 1, "yanchor": "top"},
        "height": panel.height + _MARGINS["t"] + _MARGINS["b"],
        "margin": _MARGINS,
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
        "xaxis": _axis(panel, "x"),
        "yaxis": _axis(panel, "y"),
        "shapes": levels,
        "showlegend": True,
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "bgcolor": _CLEAR},
        "hovermode": "x unified",
        "hoverlabel": {"namelength": -1, "bgcolor": "white"},
    }
    return {"data": traces, "layout": layout}


def _series(series: Series, along: Axis) -> Description:
    look = _STYLES[series.style]
    if series.style != "crosses" and "marker" in look and len(series.x) > _MOST_MARKERS:
        look = {"mode": "lines", "line": {"width": 0.7}}
    part = "marker" if "marker" in look else "line"
    return {
        "x": _abscissae(series.x, along),
        "y": _packed(series.y),
        "name": _literal(series.label),
        "showlegend": bool(series.label),
        "hoverinfo": "x+y+name" if series.label else "x+y",
        "mode": look["mode"],
        part: look[part] | {"color": series.colour},
    }


def _band(band: Band, along: Axis) -> list[Description]:
    """Return the two edges of a band. The second is filled down to the first."""
    edge = {
        "x": _abscissae(band.x, along),
        "name": _literal(band.label),
        "mode": "lines",
        "line": {"width": 0, "color": band.colour},
        "showlegend": False,
    }
    filled = {"fill": "tonexty", "fillcolor": band.colour + "38", "showlegend": bool(band.label)}
    return [edge | {"y": _packed(band.low)}, edge | filled | {"y": _packed(band.high)}]


def _axis(panel: Panel, direction: Direction) -> Description:
    axis: Axis = getattr(panel, direction)
    ends = np.array(limits_of(panel, direction))
    described = {
        "title": {"text": _literal(axis.label), "font": {"size": 12}, "standoff": 8},
        "type": "linear",
        "range": ends.tolist(),
        "hoverformat": ".7~g",
        "exponentformat": "e",
        "gridcolor": GRID,
        "linecolor": GREY,
        "mirror": True,
        "zeroline": False,
        "automargin": True,
    }
    if axis.names:
        names = [_literal(name) for name in axis.names]
        return described | {"tickvals": list(range(len(names))), "ticktext": names}
    if axis.dates:
        dated = {"type": "date", "range": _abscissae(ends, axis)}
        return described | dated | {"hoverformat": "%Y-%m-%d %H:%M:%S"}
    if axis.logarithmic:
        return described | {"type": "log", "range": np.log10(ends).tolist()}
    return described


def _abscissae(values: Vector, axis: Axis) -> Any:
    """Return packed numbers, or dates as text, which no browser moves to its own time zone."""
    if axis.dates:
        return np.datetime_as_string(as_dates(values)).tolist()
    return _packed(values)


def _packed(values: Vector) -> Description:
    """Return numbers in Plotly's binary form, which loses no digit and can hold NaN."""
    content = np.asarray(values, dtype="<f8").tobytes()
    return {"dtype": "f8", "bdata": base64.b64encode(content).decode()}


def _literal(text: str) -> str:
    """Return a user's text so that Plotly, which reads labels as HTML, shows it as it is."""
    return html.escape(" ".join(text.split()), quote=False)
