"""Pictures of reconstructions: one frame of a tank, or an animation of any sequence."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from PIL import Image, ImageDraw

from inverse_fem.core.atomic import replacing
from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.body import Body
from inverse_fem.eit.bodies.raster import PIXELS
from inverse_fem.eit.imaging.reconstruction import Reconstruction
from inverse_fem.eit.instruments.protocol import Mask
from inverse_fem.report.field_samples import Plane, pictures

LABEL_COLOURS = ListedColormap(["#eeeeee", "#2166ac", "#b2182b"])
"""These are the colours of the background, and of resistive and conductive objects."""

_LEAST_SPAN = 0.1
"""A picture's colours reach at least this far to either side of the background, in log σ."""

_LEAST_ANIMATED_SPAN = 1e-3
"""An animation's colours reach at least this far."""

_MOST_ANIMATED_FRAMES = 200
"""An animation shows at most so many frames."""

_SHADES = 254
"""An animation's palette has so many shades of the colour scale, and then white and black."""

_WHITE = _SHADES
_BLACK = _SHADES + 1


class _View(NamedTuple):
    """A view is a titled image of σ in a plane, with row 0 at the top."""

    title: str
    plane: Plane
    image: Vector


def plot_image(body: Body, found: Reconstruction, depth: float | None, used: Mask) -> Figure:
    """Return a figure of the conductivity and its labels, or of cuts through a 3D body.

    Collective.

    Args:
        body: The body that was imaged.
        found: Its image.
        depth: The depth of a 2D body's water, if it is known.
        used: A mask of the electrodes that gave readings. The others are drawn hollow.
    """
    scale = 1 / (depth or 1.0) if body.dim == 2 else 1.0
    unit = "conductivity (S/m)" if depth or body.dim == 3 else "conductivity × depth (S)"
    views = _views(body, found, scale)
    electrodes = total(body.comm, body.footprints @ body.nodes.points) / body.areas[:, None]

    count = len(views) if found.labels is None else len(views) + 1
    figure = Figure((3.9 * count + 1.1, 4.1), layout="constrained")
    row = list(figure.subplots(1, count))
    _draw_views(figure, row[: len(views)], views, scale * found.background, unit)
    if found.labels is not None and found.image is not None:
        labels = np.where(np.isnan(found.image), np.nan, found.labels)
        box = views[0].plane.box
        row[-1].imshow(labels, extent=box, cmap=LABEL_COLOURS, vmin=0, vmax=2, interpolation="none")
        row[-1].set_title("resistive (blue), conductive (red)")
        for axes in row:
            _draw_electrodes(axes, body, electrodes, used)
    return figure


def _views(body: Body, found: Reconstruction, scale: float) -> list[_View]:
    """Return the images of a 2D body, or cuts through a 3D one's first finding. Collective."""
    if found.image is None or found.free_image is None:
        through = np.array(found.findings[0].centre) if found.findings else None
        return [
            _View(caption.lstrip(", "), plane, found.background * np.exp(image[::-1]))
            for caption, plane, (image,) in pictures(body.nodes, [found.result.vector], through)
        ]
    square = Plane("xy", _square(body, 1.0))
    views = [_View("free image", square, scale * found.free_image)]
    if found.prior == "inclusions":
        views.append(_View("fitted inclusions", square, scale * found.image))
    return views


def _square(body: Body, radii: float) -> list[float]:
    """Return the left, right, bottom and top of a square that reaches so far from the centre."""
    x, y = body.centre
    reach = radii * body.radius
    return [x - reach, x + reach, y - reach, y + reach]


def _draw_views(
    figure: Figure, row: list[Axes], views: list[_View], background: float, unit: str
) -> None:
    """Draw the views on one logarithmic scale, which is centred on the background."""
    spans = [np.nanmax(np.abs(np.log(view.image / background))) for view in views]
    factor = np.exp(max(_LEAST_SPAN, *spans))
    for axes, view in zip(row, views, strict=True):
        left, right, bottom, top = view.plane.box
        norm = LogNorm(background / factor, background * factor)
        shown = axes.imshow(view.image, extent=(left, right, bottom, top), cmap="RdBu_r", norm=norm)
        axes.set(title=view.title, xlabel=view.plane.axes[0], ylabel=view.plane.axes[1])
    bar = figure.colorbar(shown, ax=row, label=unit, shrink=0.8)
    ticks = background * factor ** np.linspace(-1, 1, 5)
    bar.set_ticks(ticks, labels=[f"{tick:.3g}" for tick in ticks])
    bar.minorticks_off()


def _draw_electrodes(axes: Axes, body: Body, places: Vector, used: Mask) -> None:
    """Draw every electrode. Number the first two, and one at each quarter of the ring."""
    colours = np.where(used, "black", "white")
    x, y = places.T
    axes.scatter(x, y, s=14, c=colours, edgecolors="black", linewidths=0.6, clip_on=False)
    quarters = range(0, body.electrodes, max(body.electrodes // 4, 1))
    for index in sorted({0, 1, *quarters}):
        outside = body.centre + 1.1 * (places[index] - body.centre)
        axes.text(outside[0], outside[1], str(index + 1), ha="center", va="center", fontsize=8)
    left, right, bottom, top = _square(body, 1.17)
    axes.set(xlim=(left, right), ylim=(bottom, top))
    axes.set_axis_off()


class Animation:
    """An animation is a GIF file of evenly chosen frames, on one logarithmic scale for all."""

    def __init__(self, count: int) -> None:
        self._stride = math.ceil(count / _MOST_ANIMATED_FRAMES)
        self._changes: dict[int, Vector] = {}
        self._frames_seen = 0
        self._frames_imaged = 0

    def add(self, change: Vector) -> None:
        """Take the next frame's log(σ/background), on any square of pixels that divides 256."""
        self._frames_seen += 1
        if np.isfinite(change).any():
            if self._frames_imaged % self._stride == 0:
                self._changes[self._frames_seen] = change.astype(np.float32)
            self._frames_imaged += 1

    def save(self, path: Path) -> None:
        """Write the file, if any frame has an image."""
        if not self._changes:
            return
        spans = [np.nanmax(np.abs(change)) for change in self._changes.values()]
        span = max(_LEAST_ANIMATED_SPAN, *spans)
        colours = colormaps["RdBu_r"](np.linspace(0, 1, _SHADES), bytes=True)[:, :3]
        palette = [*colours.ravel().tolist(), 255, 255, 255, 0, 0, 0]
        first, *later = (
            _animation_frame(number, change, span, palette)
            for number, change in self._changes.items()
        )
        with replacing(path, sync=False) as scratch:
            first.save(scratch, save_all=True, append_images=later, duration=100, loop=0)


def _animation_frame(number: int, change: Vector, span: float, palette: list[int]) -> Image.Image:
    """Return one numbered frame, above a colour bar from −``span`` to ``span`` in log σ."""
    nearest_shades = (_SHADES - 1) / 2 * (1 + change / span) + 0.5
    shades = np.nan_to_num(nearest_shades, nan=_WHITE).astype(np.uint8)
    zoom = PIXELS // len(shades)
    bar = np.full((30, PIXELS), _WHITE, np.uint8)
    bar[6:14, 1 : 1 + _SHADES] = np.arange(_SHADES)
    frame = Image.fromarray(np.vstack([shades.repeat(zoom, 0).repeat(zoom, 1), bar]))
    frame.putpalette(palette)

    draw = ImageDraw.Draw(frame)
    draw.text((4, 2), str(number), fill=_BLACK)
    # Pillow's anchors align a text by its left end, its middle or its right end.
    ticks = [("la", 2, -span), ("ma", PIXELS // 2, 0.0), ("ra", PIXELS - 2, span)]
    for anchor, x, logarithm in ticks:
        draw.text((x, PIXELS + 16), f"{np.exp(logarithm):.3g} x", fill=_BLACK, anchor=anchor)
    return frame
