"""Draws a chart as a Matplotlib figure, for a file, a page or a notebook.

The panels are placed by fixed margins. Matplotlib's own layout draws a figure several times over,
which takes longer than a small fit does. All lengths are in pixels.
"""

import io
import math
from datetime import UTC
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.dates import AutoDateLocator, num2date
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from inverse_fem.report.charts import (
    GREY,
    GRID,
    Axis,
    Band,
    Cells,
    Chart,
    Image,
    Level,
    Mark,
    Panel,
    Series,
    Spots,
    as_dates,
)
from inverse_fem.report.charts.limits import limits_of

_DOTS_PER_INCH = 100
_POINTS_PER_PIXEL = 72 / _DOTS_PER_INCH
_CHART_WIDTH = 980
_WIDEST_MAP = 490
_LEFT_MARGIN = 80
_RIGHT_MARGIN = 18
_BOTTOM_MARGIN = 56
_TITLE_HEIGHT = 28
_LEGEND_LINE_HEIGHT = 19
_COLOUR_BAR_WIDTH = 12
_COLOUR_BAR_MARGIN = 70
"""A map leaves this much room for its colour bar, with the bar's ticks and label."""

_FONT_POINTS = 8.5
_CHARACTER_WIDTH = 7
"""This is about the width of a letter in that font."""

_SWATCH_WIDTH = 40
"""An entry of a legend needs this much room beside its label."""

_TICK_SPACING = {"x": 75, "y": 40}

_FEWEST_DECADES = 0.75
"""A logarithmic axis that is shorter than this has too few round values, and gets even ticks."""

_MOST_ELONGATED = 5
"""A map that is longer than this many times its width is stretched, or it would show nothing."""

_WIDEST_NAMES = 210
"""The names on a vertical axis get at most this much room."""

_DATE_FORMATS = ("%Y", "%b\n%Y", "%d %b\n%Y", "%H:%M\n%d %b %Y", "%H:%M:%S\n%d %b %Y")
"""Ticks that are whole years, months, days or minutes, or none of these, are written so."""

_DATE_SPACING = 90

_SPECTRUM = ListedColormap(colormaps["turbo"].colors[16:-12])
"""This rainbow lacks its darkest ends, which look alike and would hide black marks."""

_STYLES: dict[str, dict[str, Any]] = {
    "line": {},
    "dashed": {"linestyle": "--"},
    "bar": {"linewidth": 9, "solid_capstyle": "butt"},
    "dots": {"linestyle": "", "marker": "o", "markeredgewidth": 0},
    "rings": {"linestyle": "", "marker": "o", "markerfacecolor": "white"},
    "crosses": {"linestyle": "", "marker": "x", "markeredgewidth": 1.3},
}


class _NotebookFigure(Figure):  # type: ignore[misc]
    """A figure that shows itself in a notebook, with or without pyplot."""

    def _repr_png_(self) -> bytes:
        return as_png(self)


def as_png(picture: Chart | Figure) -> bytes:
    """Return the bytes of a PNG file that shows a chart or a Matplotlib figure."""
    figure = as_figure(picture) if isinstance(picture, list) else picture
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi="figure", pil_kwargs={"compress_level": 2})
    return buffer.getvalue()


def as_figure(chart: Chart) -> Figure:
    """Return a figure whose axes are, row by row, the panels and then their colour bars."""
    width = _CHART_WIDTH
    if all(panel.colours and not panel.exaggeration for row in chart for panel in row):
        width = min(width, _WIDEST_MAP * max(map(len, chart)))
    cell_widths = [width // len(row) for row in chart]
    if len(chart) > 2 and len(chart[-1]) < len(chart[-2]):
        cell_widths[-1] = cell_widths[-2]  # A short last row lines up with the others.

    rows = [
        [_PanelLayout(panel, cell_width) for panel in row]
        for row, cell_width in zip(chart, cell_widths, strict=True)
    ]
    headers = [max(layout.header for layout in row) for row in rows]
    bodies = [max(layout.height for layout in row) + _BOTTOM_MARGIN for row in rows]
    top = sum(headers) + sum(bodies)
    inches = (width / _DOTS_PER_INCH, top / _DOTS_PER_INCH)
    figure = _NotebookFigure(inches, dpi=_DOTS_PER_INCH, layout="none")

    for row, cell_width, header, body in zip(rows, cell_widths, headers, bodies, strict=True):
        top -= header
        drawn = [
            layout.draw(figure, column * cell_width + layout.left, top)
            for column, layout in enumerate(row)
        ]
        for layout, axes in zip(row, drawn, strict=True):
            layout.draw_colour_bar(axes)
        top -= body
    return figure


class _PanelLayout:
    """The sizes of one panel's parts, in a cell of a given width.

    Attributes:
        left: The room to the left of the plotting area.
        width: The width of the plotting area.
        height: The height of the plotting area.
        header: The height of the title and the legend above that area.
    """

    def __init__(self, panel: Panel, cell_width: int) -> None:
        self._panel = panel
        names_width = _CHARACTER_WIDTH * max(map(len, panel.y.names), default=0)
        self.left = max(_LEFT_MARGIN, min(names_width, _WIDEST_NAMES) + _RIGHT_MARGIN)
        self._text_width = cell_width - self.left - _RIGHT_MARGIN
        self.width: float = self._text_width
        self.height: float = panel.height
        if panel.colours:
            shape = np.ptp(limits_of(panel, "x")) / np.ptp(limits_of(panel, "y"))
            if panel.exaggeration:
                shape /= panel.exaggeration
            else:
                shape = np.clip(shape, 1 / _MOST_ELONGATED, _MOST_ELONGATED)
            self.height = min(self.height, (self.width - _COLOUR_BAR_MARGIN) / shape)
            self.width = self.height * shape

        labels = {getattr(mark, "label", "") for mark in panel.marks} - {""}
        widest = _SWATCH_WIDTH + _CHARACTER_WIDTH * max(map(len, labels), default=0)
        self._legend_columns = max(self._text_width // widest, 1)
        self._legend_height = _LEGEND_LINE_HEIGHT * math.ceil(len(labels) / self._legend_columns)
        self.header = _TITLE_HEIGHT + self._legend_height

    def draw(self, figure: Figure, left: float, top: float) -> Any:
        """Draw the panel with its upper left corner at the given place, and return its axes."""
        panel = self._panel
        bottom = top - self.height
        axes = _add_axes(figure, left, bottom, self.width, self.height)
        for direction, length in (("x", self.width), ("y", self.height)):
            axis: Axis = getattr(panel, direction)
            ends = limits_of(panel, direction)  # type: ignore[arg-type]
            axes.set(**{f"{direction}scale": "log" if axis.logarithmic else "linear"})
            axes.set(**{f"{direction}lim": ends[::-1] if axis.downward else ends})
            _label_axis(getattr(axes, f"{direction}axis"), axis, ends, length)
        if panel.colours is None:
            axes.grid(color=GRID)
            axes.set_axisbelow(True)

        shading = _shading(panel)
        artists = [self._draw_mark(axes, mark, shading) for mark in panel.marks]
        self._draw_header(axes, artists)
        return axes

    def draw_colour_bar(self, axes: Any) -> None:
        """Draw a map's colour bar beside its axes. Any other panel has none."""
        colours = self._panel.colours
        if colours is None:
            return
        left = axes.bbox.x1 + _COLOUR_BAR_WIDTH / 2
        bar = _add_axes(axes.figure, left, axes.bbox.y0, _COLOUR_BAR_WIDTH, self.height)
        axes.figure.colorbar(ScalarMappable(**_shading(self._panel)), cax=bar)
        _label_axis(bar.yaxis, colours, limits_of(self._panel, "colours"), self.height)

    def _draw_header(self, axes: Any, artists: list[Any]) -> None:
        """Write the title, and below it the legend, which lists the first mark with each label."""
        title = _literal(self._panel.title, self._text_width)
        above = 1 + self._legend_height / self.height
        axes.set_title(title, x=0, y=above, ha="left", pad=5, fontsize=_FONT_POINTS + 1)

        entries: dict[str, Any] = {}
        for mark, artist in zip(self._panel.marks, artists, strict=True):
            if label := getattr(mark, "label", ""):
                entries.setdefault(label, artist)
        if entries:
            axes.legend(
                entries.values(),
                [_literal(label, self._text_width - _SWATCH_WIDTH) for label in entries],
                loc="lower left",
                bbox_to_anchor=(0, 1),
                ncols=self._legend_columns,
                fontsize=_FONT_POINTS,
                frameon=False,
                borderpad=0,
                borderaxespad=0.2,
                columnspacing=1,
                handlelength=1.5,
                handletextpad=0.4,
            )

    def _draw_mark(self, axes: Any, mark: Mark, shading: dict[str, Any]) -> Any:
        match mark:
            case Image():
                placing = {"extent": mark.box, "origin": "lower", "aspect": "auto"}
                return axes.imshow(mark.values, interpolation="nearest", **placing, **shading)
            case Spots():
                return axes.scatter(mark.x, mark.y, c=mark.values, **self._spots(mark), **shading)
            case Cells():
                return axes.add_collection(_polygons(mark, shading), autolim=False)
            case Level():
                return axes.axhline(mark.y, color=GREY, linestyle="--", linewidth=0.8)
            case Band():
                look = {"color": mark.colour, "alpha": 0.22, "linewidth": 0}
                return axes.fill_between(mark.x, mark.low, mark.high, **look)
            case Series():
                look = {"color": mark.colour, "linewidth": 1.2, "markersize": self._marker_size()}
                return axes.plot(mark.x, mark.y, **look | _STYLES[mark.style])[0]

    def _marker_size(self) -> float:
        """Return a diameter in points, which is smaller the more markers share the area."""
        series = [mark for mark in self._panel.marks if isinstance(mark, Series)]
        count = sum(len(mark.x) for mark in series if mark.style in ("dots", "rings"))
        room = self.width * self.height / max(count, 1)
        return float(np.clip(1.4 * np.log10(room) - 1, 1.5, 5))

    def _spots(self, spots: Spots) -> dict[str, Any]:
        """Return the look of discs; or, for many spots, of squares that close up on a grid."""
        pitch = np.sqrt(self.width * self.height / max(len(spots.x), 1))
        side = _POINTS_PER_PIXEL * np.clip(pitch, 2, 12)
        if pitch < 12:
            return {"s": side**2, "marker": "s", "linewidths": 0}
        return {"s": side**2, "edgecolors": GREY, "linewidths": 0.4}


def _add_axes(figure: Figure, left: float, bottom: float, width: float, height: float) -> Any:
    """Add axes at a place that is given in pixels from the figure's lower left corner."""
    axes = figure.add_axes(np.array([left, bottom, width, height]) / np.tile(figure.bbox.size, 2))
    axes.tick_params(labelsize=_FONT_POINTS, color=GREY, length=2.5, pad=2)
    axes.spines[:].set_color(GREY)
    return axes


def _shading(panel: Panel) -> dict[str, Any]:
    """Return Matplotlib's arguments for the colours of a map."""
    if panel.colours is None:
        return {}
    norm = LogNorm if panel.colours.logarithmic else Normalize
    colours = _SPECTRUM if panel.colours.spectral else "viridis"
    if panel.colours.signed:
        colours = "RdBu_r"
    return {"norm": norm(*limits_of(panel, "colours")), "cmap": colours}


def _polygons(cells: Cells, shading: dict[str, Any]) -> PolyCollection:
    """Return the coloured cells. Transparency or smoothed edges would show the seams."""
    colours = ScalarMappable(**shading).to_rgba(np.ma.masked_invalid(cells.values))
    if cells.strengths is not None:
        colours[:, :3] = 1 - cells.strengths[:, None] * (1 - colours[:, :3])
    return PolyCollection(cells.polygons, facecolors=colours, linewidths=0, antialiaseds=False)


def _label_axis(ruler: Any, axis: Axis, ends: tuple[float, float], length: float) -> None:
    """Give one of Matplotlib's axes its label, and as many ticks as its length has room for."""
    ruler.set_label_text(_literal(axis.label, length + 2 * _TITLE_HEIGHT), fontsize=_FONT_POINTS)
    ruler.set_minor_locator(NullLocator())
    if axis.names:
        room = length / len(axis.names) if ruler.axis_name == "x" else _WIDEST_NAMES
        ruler.set_ticks(range(len(axis.names)), [_literal(name, room) for name in axis.names])
        return
    if axis.dates:
        ruler.set_ticks(*_date_ticks(ends, length))
        return

    count = max(int(length / _TICK_SPACING[ruler.axis_name]), 2)
    decades = math.log10(ends[1]) - math.log10(ends[0]) if axis.logarithmic else 0
    if decades > _FEWEST_DECADES:
        multiples = (1, 2, 5) if 3 * decades <= count + 1 else (1, 3) if decades < 2 else (1,)
        ruler.set_major_locator(LogLocator(subs=multiples, numticks=count + 2))
    else:
        ruler.set_major_locator(MaxNLocator(count + 1, steps=(1, 2, 5), integer=axis.whole))
    ruler.set_major_formatter(FuncFormatter(lambda value, _: _tick_label(value, ends, decades)))


def _date_ticks(ends: tuple[float, float], length: float) -> tuple[list[float], list[str]]:
    """Return round dates between the ends, in seconds, and a label for each."""
    most = max(int(length / _DATE_SPACING), 3)
    first, last = (date.replace(tzinfo=UTC) for date in as_dates(np.array(ends)).tolist())
    locator = AutoDateLocator(UTC, minticks=2, maxticks=4 * most)
    dates = [
        date for date in num2date(locator.tick_values(first, last), UTC) if first <= date <= last
    ]
    dates = dates[:: math.ceil(len(dates) / most) or 1]

    # The first label is whole, and a later one drops its second line if that has not changed.
    parts = [(date.month - 1, date.day - 1, date.hour + date.minute, date.second) for date in dates]
    finest = max((index + 1 for row in parts for index, part in enumerate(row) if part), default=0)
    has_fractions = any(date.microsecond for date in dates)
    labels = []
    previous = ""
    for date in dates:
        upper, _, lower = date.strftime(_DATE_FORMATS[-1 if has_fractions else finest]).partition(
            "\n"
        )
        if has_fractions:
            upper += f".{date.microsecond // 1000:03}"
        labels.append(upper if lower == previous else f"{upper}\n{lower}")
        previous = lower
    return [date.timestamp() for date in dates], labels


def _tick_label(value: float, ends: tuple[float, float], decades: float) -> str:
    """Return a tick's value in full, since an offset in a corner is easily overlooked."""
    if decades <= 1 and abs(value) < 1e-9 * (ends[1] - ends[0]):
        return "0"
    size = abs(value) if decades > 1 else max(map(abs, ends))
    rounded = float(f"{value:.12g}")
    if 1e-3 <= size < 1e6:
        text = np.format_float_positional(rounded, trim="-")
    else:
        text = np.format_float_scientific(rounded, trim="-", exp_digits=1).replace("+", "")
    return text.replace("-", "−")


def _literal(text: str, width: float) -> str:
    """Return a user's text on one line that fits the width, with no part read as a formula."""
    text = " ".join(text.split())
    most = max(int(width / _CHARACTER_WIDTH), 5)
    if len(text) > most:
        kept = (most - 1) // 2
        text = f"{text[:kept]}…{text[-kept:]}"
    return text.replace("$", r"\$")
