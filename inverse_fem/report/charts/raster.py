"""A chart as a PNG file: the layout of its panels, with their axes, legends and colour bars.

All lengths are in pixels.
"""

import io
from dataclasses import replace
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image as Bitmap, ImageDraw, ImageFont

from inverse_fem.report.charts import GREY, INK, Axis, Band, Chart, Level, Panel, Series
from inverse_fem.report.charts.marks import Area
from inverse_fem.report.charts.scales import Scale, scale_of

WIDTH = 980

_WIDEST_MAP = 490
_LINE = 18
"""The height of a line of text."""

_GAP = 6
_SWATCH = 20
_BAR = 12
_TICK_TEXT, _LABEL_TEXT, _TITLE_TEXT = 11, 12, 13

_TICK_SPACING = 38
"""The least distance between ticks, beside the room that their labels take."""

_MOST_ELONGATED = 5
"""A map that is longer than this many times its width is stretched, or it would show nothing."""

type _Entry = Series | Band | Level


def render(chart: Chart) -> bytes:
    """The chart as the bytes of a PNG file."""
    rows = [[_Layout(panel) for panel in row] for row in chart]
    columns = max(map(len, rows))
    only_maps = all(panel.colours for row in chart for panel in row)
    width = min(WIDTH, _WIDEST_MAP * columns) if only_maps else WIDTH

    # Rows of equal length line up. A short last row keeps the others' cells.
    cells = [width // len(row) for row in rows]
    if len(rows) > 2 and len(rows[-1]) < len(rows[-2]) == len(rows[0]):
        cells[-1] = cells[-2]
    for row, cell in zip(rows, cells, strict=True):
        alike = [other for other, size in zip(rows, cells, strict=True) if size == cell]
        left = max(layout.left for other in alike for layout in other)
        for layout in row:
            layout.fit(cell, left)

    headers = [max(layout.header for layout in row) for row in rows]
    bodies = [max(layout.body for layout in row) for row in rows]
    bitmap = Bitmap.new("RGB", (width, sum(headers) + sum(bodies) + _GAP), "white")
    top = 0
    for row, cell, header, body in zip(rows, cells, headers, bodies, strict=True):
        for column, layout in enumerate(row):
            layout.draw(bitmap, column * cell, top + header)
        top += header + body

    buffer = io.BytesIO()
    bitmap.save(buffer, "png", compress_level=1)
    return buffer.getvalue()


class _Layout:
    """Where the parts of one panel go.

    Attributes:
        left: The room for the vertical axis.
        header: The height above the plotting area, once `fit` is called.
        body: The height from there down, likewise.
    """

    def __init__(self, panel: Panel) -> None:
        self._panel = panel
        self._x, self._y = scale_of(panel, "x"), scale_of(panel, "y")
        self._colours = scale_of(panel, "colours") if panel.colours else None
        self.left = _room_beside(self._y, panel.height) + _GAP

    def fit(self, cell: int, left: int) -> None:
        """Size the parts for a cell of that width, with that much room for the vertical axis."""
        panel, self.left = self._panel, left
        width, height = cell - left - 2 * _GAP, panel.height
        self._text_width = width

        if self._colours:
            width -= _GAP + _BAR + _room_beside(self._colours, height)
            shape = (self._x.high - self._x.low) / (self._y.high - self._y.low)
            shape = min(max(shape, 1 / _MOST_ELONGATED), _MOST_ELONGATED)
            height = round(min(height, width / shape))
            width = round(height * shape)
        self._size = max(width, _LINE), max(height, _LINE)

        self._legend = _wrapped(_entries(panel), self._text_width)
        self.header = _GAP + _LINE * (bool(panel.title) + len(self._legend)) + _GAP // 2
        self.body = self._size[1] + _GAP + _LINE * (1 + bool(panel.x.label))

    def draw(self, bitmap: Bitmap.Image, cell_left: int, top: int) -> None:
        """Draw the panel with its plotting area's upper edge at ``top``."""
        pen, panel, (width, height) = ImageDraw.Draw(bitmap), self._panel, self._size
        left, bottom = cell_left + self.left, top + height
        across = {round(share * width): text for share, text in _ticks_across(self._x, width)}
        down = _ticks_down(self._y, height)

        area = Area(self._size, self._x, self._y, self._colours, self._marker_radius())
        area.grid(list(across), list(down))
        for mark in panel.marks:
            area.paint(mark)
        bitmap.paste(area.finished(), (left, top))
        pen.rectangle((left - 1, top - 1, left + width, bottom), outline=GREY)

        for offset, text in across.items():
            pen.line((left + offset, bottom, left + offset, bottom + 3), GREY)
            middle = min(left + offset, bitmap.width - _width(text, _TICK_TEXT) / 2 - 1)
            _write(pen, (middle, bottom + _GAP), text, _TICK_TEXT, "mt")
        label = _shortened(panel.x.label, _LABEL_TEXT, self._text_width)
        _write(pen, (left + width / 2, bottom + _LINE + 3), label, _LABEL_TEXT, "ma")

        for offset, text in down.items():
            pen.line((left - 4, top + offset, left - 1, top + offset), GREY)
            _write(pen, (left - _GAP, top + offset), text, _TICK_TEXT, "rm")
        _write_upwards(bitmap, panel.y.label, left - _room_beside(self._y, height), top, height)

        self._draw_header(bitmap, left, top - self.header + _GAP)
        if self._colours:
            _draw_colour_bar(bitmap, self._colours, left + width + _GAP, top, height)

    def _marker_radius(self) -> float:
        """The smaller, the less of the area there is for each marker."""
        marks = [mark for mark in self._panel.marks if isinstance(mark, Series)]
        count = sum(len(mark.x) for mark in marks if mark.style in ("dots", "rings"))
        room = self._size[0] * self._size[1] / max(count, 1)
        return float(np.clip(np.log10(room) - 0.7, 1.0, 3.5))

    def _draw_header(self, bitmap: Bitmap.Image, left: int, top: int) -> None:
        pen = ImageDraw.Draw(bitmap)
        if self._panel.title:
            size = _TITLE_TEXT if self._text_width > WIDTH / 5 else _TICK_TEXT
            _write(pen, (left, top), _shortened(self._panel.title, size, self._text_width), size)
            top += _LINE

        for line in self._legend:
            start = left
            for entry in line:
                bitmap.paste(_swatch(entry), (start, top + 2))
                label = _shortened(entry.label, _TICK_TEXT, self._text_width - _SWATCH - _GAP)
                _write(pen, (start + _SWATCH + 3, top + 1), label, _TICK_TEXT)
                start += _entry_width(entry)
            top += _LINE


def _draw_colour_bar(bitmap: Bitmap.Image, scale: Scale, left: int, top: int, height: int) -> None:
    spaced = np.geomspace if scale.axis.logarithmic else np.linspace
    shades = scale.colours(spaced(scale.high, scale.low, height)[:, None].repeat(_BAR, axis=1))
    bitmap.paste(Bitmap.fromarray(shades), (left, top))

    pen = ImageDraw.Draw(bitmap)
    for offset, text in _ticks_down(scale, height).items():
        pen.line((left + _BAR, top + offset, left + _BAR + 2, top + offset), GREY)
        _write(pen, (left + _BAR + 5, top + offset), text, _TICK_TEXT, "lm")
    label_left = left + _BAR + _room_beside(scale, height) - _LINE + 2
    _write_upwards(bitmap, scale.axis.label, label_left, top, height)


def _ticks_across(scale: Scale, width: int) -> list[tuple[float, str]]:
    """Each tick's share of a horizontal axis, and its label; as many as do not touch."""
    ticks = scale.ticks(width // _TICK_SPACING)
    widest = max((_width(text, _TICK_TEXT) for _, text in ticks), default=0)
    ticks = scale.ticks(int(width / (widest + _TICK_SPACING / 2 + width / 30)))
    return [(float(scale.share(value)), text) for value, text in ticks]


def _ticks_down(scale: Scale, height: int) -> dict[int, str]:
    """The label at each tick's distance from the top of a vertical axis."""
    return {
        round((height - 1) * (1 - float(scale.share(value)))): _shortened(text, _TICK_TEXT, 150)
        for value, text in scale.ticks(max(height // _TICK_SPACING + 1, 3))
    }


def _room_beside(scale: Scale, height: int) -> int:
    """The width of a vertical axis's ticks and label."""
    widest = max(
        (_width(text, _TICK_TEXT) for text in _ticks_down(scale, height).values()), default=0
    )
    return round(widest) + _GAP + (_LINE + 2 if scale.axis.label else 0)


def _entries(panel: Panel) -> list[_Entry]:
    """The marks that the legend lists: the first with each label."""
    labelled: dict[str, _Entry] = {}
    for mark in panel.marks:
        if isinstance(mark, Series | Band | Level) and mark.label:
            labelled.setdefault(mark.label, mark)
    return list(labelled.values())


def _entry_width(entry: _Entry) -> int:
    return _SWATCH + round(_width(entry.label, _TICK_TEXT)) + 2 * _GAP


def _wrapped(entries: list[_Entry], width: int) -> list[list[_Entry]]:
    lines: list[list[_Entry]] = []
    for entry in entries:
        if not lines or sum(map(_entry_width, [*lines[-1], entry])) > width:
            lines.append([])
        lines[-1].append(entry)
    return lines


def _swatch(entry: _Entry) -> Bitmap.Image:
    """A small sample of a mark."""
    unit = Scale(Axis(), 0.0, 1.0)
    area = Area((_SWATCH, 12), unit, unit, None, marker_radius=3)
    ends, middle = np.array([0.0, 1.0]), np.full(2, 0.5)
    if isinstance(entry, Level):
        area.paint(Level(0.5))
    elif isinstance(entry, Band):
        area.paint(replace(entry, x=ends, low=np.zeros(2), high=np.ones(2)))
    else:
        area.paint(
            replace(entry, x=ends if entry.style in ("line", "dashed") else middle, y=middle)
        )
    return area.finished()


@cache
def _font(size: int) -> Any:
    """DejaVu Sans, which has Greek and the signs of units, from Matplotlib or from the system."""
    package = find_spec("matplotlib")
    folder = Path(package.origin).parent if package and package.origin else Path()
    try:
        file = folder / "mpl-data" / "fonts" / "ttf" / "DejaVuSans.ttf"
        return ImageFont.truetype(file, size, layout_engine=ImageFont.Layout.BASIC)
    except OSError:
        return ImageFont.load_default(size)


@cache
def _width(text: str, size: int) -> float:
    return float(_font(size).getlength(text))


def _shortened(text: str, size: int, width: float) -> str:
    """The text on one line, with its middle left out if it is wider than that."""
    text = shown = " ".join(text.split())
    kept = min(len(text) // 2, WIDTH)
    while kept and _width(shown, size) > width:
        shown = f"{text[:kept]}…{text[-kept:]}"
        kept = kept * 9 // 10
    return shown


def _write(pen: Any, place: tuple[float, float], text: str, size: int, anchor: str = "la") -> None:
    if text:
        pen.text((round(place[0]), round(place[1])), text, INK, _font(size), anchor)


def _write_upwards(bitmap: Bitmap.Image, text: str, left: int, top: int, height: int) -> None:
    """An axis's label, centred on the axis. It may reach a little beyond each end."""
    if text:
        length = height + 2 * _LINE
        strip = Bitmap.new("L", (length, _LINE))
        label = _shortened(text, _LABEL_TEXT, length)
        ImageDraw.Draw(strip).text((length // 2, 0), label, 255, _font(_LABEL_TEXT), "ma")
        bitmap.paste(INK, (left, top - _LINE), strip.transpose(Bitmap.Transpose.ROTATE_90))
