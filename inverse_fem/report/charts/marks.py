"""Painting a panel's marks on its plotting area, with Pillow."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from PIL import Image as Bitmap, ImageDraw

from inverse_fem.core.spaces import Vector
from inverse_fem.report.charts import GREY, Band, Image, Level, Mark, Series, Spots
from inverse_fem.report.charts.scales import Scale

_ZOOM = 2
"""Pillow draws hard edges. Marks are painted this much larger, and averaged down."""

_DASH, _GAP = 6, 4
_GRID = "#eceff2"

_FAR = 3
"""A point further than this many panels away is drawn there, which Pillow's integers can hold."""


class Area:
    """The inside of a panel's frame. Lengths are in the finished picture's pixels."""

    def __init__(
        self, size: tuple[int, int], x: Scale, y: Scale, colours: Scale | None, marker_radius: float
    ) -> None:
        self._x, self._y, self._colours = x, y, colours
        self._radius = _ZOOM * marker_radius
        self._bitmap = Bitmap.new("RGB", (_ZOOM * size[0], _ZOOM * size[1]), "white")
        self._pen = ImageDraw.Draw(self._bitmap)

    def grid(self, columns: list[int], rows: list[int]) -> None:
        """Faint lines through these columns and rows of pixels."""
        width, height = self._bitmap.size
        for column in columns:
            self._pen.rectangle((_ZOOM * column, 0, _ZOOM * (column + 1) - 1, height), _GRID)
        for row in rows:
            self._pen.rectangle((0, _ZOOM * row, width, _ZOOM * (row + 1) - 1), _GRID)

    def paint(self, mark: Mark) -> None:
        """Add a mark on top of the earlier ones."""
        match mark:
            case Image():
                self._image(mark)
            case Spots():
                self._spots(mark)
            case Band():
                self._band(mark)
            case Level():
                ends = np.array([self._x.low, self._x.high])
                self._line(_dashes(self._points(ends, np.full(2, mark.y))), GREY, 1)
            case Series(style="line"):
                self._line(self._points(mark.x, mark.y), mark.colour, 1.5)
            case Series(style="dashed"):
                self._line(_dashes(self._points(mark.x, mark.y)), mark.colour, 1.5)
            case Series():
                self._markers(mark)

    def finished(self) -> Bitmap.Image:
        """The area at its true size."""
        return self._bitmap.reduce(_ZOOM)

    def _points(self, x: Vector, y: Vector) -> Vector:
        shares = np.column_stack([self._x.share(x), 1 - self._y.share(y)])
        return np.asarray(shares.clip(-_FAR, _FAR) * self._bitmap.size)

    def _line(self, points: Vector, colour: str, width: float) -> None:
        for piece in _unbroken(points):
            self._pen.line(piece.ravel().tolist(), colour, round(_ZOOM * width))

    def _markers(self, series: Series) -> None:
        points = self._points(series.x, series.y)
        radius = self._radius
        for x, y in points[_visible(points)].tolist():
            if series.style == "crosses":
                arm = 4 * _ZOOM
                self._pen.line((x - arm, y - arm, x + arm, y + arm), series.colour, _ZOOM + 1)
                self._pen.line((x - arm, y + arm, x + arm, y - arm), series.colour, _ZOOM + 1)
                continue
            box = (x - radius, y - radius, x + radius, y + radius)
            if series.style == "rings":
                self._pen.ellipse(box, "white", series.colour, _ZOOM)
            else:
                self._pen.ellipse(box, series.colour)

    def _band(self, band: Band) -> None:
        edges = self._points(band.x, band.low), self._points(band.x, band.high)[::-1]
        outline = np.concatenate(edges)
        outline = outline[np.isfinite(outline).all(axis=1)]
        if len(outline) > 2:
            ImageDraw.Draw(self._bitmap, "RGBA").polygon(
                outline.ravel().tolist(), band.colour + "38"
            )

    def _image(self, image: Image) -> None:
        assert self._colours is not None
        bitmap = Bitmap.fromarray(self._colours.colours(image.values[::-1]))
        self._bitmap.paste(bitmap.resize(self._bitmap.size, Bitmap.Resampling.NEAREST))

    def _spots(self, spots: Spots) -> None:
        """Discs; or, if there are many, squares so large that a grid of them closes up."""
        assert self._colours is not None
        points = self._points(spots.x, spots.y)
        shown = _visible(np.where(np.isfinite(spots.values)[:, None], points, np.nan))
        pitch = np.sqrt(np.prod(self._bitmap.size) / max(len(spots.x), 1))
        radius = np.clip(pitch / 2, _ZOOM, 6 * _ZOOM)
        crowded = radius < 6 * _ZOOM

        colours = map(tuple, self._colours.colours(spots.values[shown]).tolist())
        for (x, y), colour in zip(points[shown].tolist(), colours, strict=True):
            box = (x - radius, y - radius, x + radius, y + radius)
            if crowded:
                self._pen.rectangle(box, colour)
            else:
                self._pen.ellipse(box, colour, GREY)


def _visible(points: Vector) -> NDArray[np.intp]:
    """Which points to draw: the finite ones, and only one of those that share a pixel."""
    finite = np.flatnonzero(np.isfinite(points).all(axis=1))
    pixels = (points[finite] // _ZOOM).astype(np.int64)
    _, first = np.unique((pixels[:, 0] << 32) + pixels[:, 1], return_index=True)
    return finite[np.sort(first)]


def _unbroken(points: Vector) -> Iterator[Vector]:
    """The stretches of two or more finite points."""
    finite = np.concatenate([[False], np.isfinite(points).all(axis=1), [False]])
    for start, end in np.flatnonzero(np.diff(finite)).reshape(-1, 2):
        if end - start > 1:
            yield points[start:end]


def _dashes(points: Vector) -> Vector:
    """The same line with gaps of NaN, at even distances along it."""
    dashed = [np.empty((0, 2))]
    for piece in _unbroken(points):
        distance = np.concatenate([[0], np.hypot(*np.diff(piece, axis=0).T).cumsum()]) / _ZOOM
        starts = np.arange(0, distance[-1], _DASH + _GAP)
        stations = (starts[:, None] + [0, _DASH / 2, _DASH, np.nan]).ravel()
        dashed.append(np.column_stack([np.interp(stations, distance, part) for part in piece.T]))
    return np.concatenate(dashed)
