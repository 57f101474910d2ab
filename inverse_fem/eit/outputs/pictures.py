"""Pictures of reconstructions: one frame of a tank, or an animation of any sequence."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from PIL import Image, ImageDraw

from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.body import Body
from inverse_fem.eit.bodies.raster import PIXELS
from inverse_fem.eit.imaging.reconstruction import Reconstruction
from inverse_fem.eit.instruments.protocol import Mask
from inverse_fem.report.field_samples import Plane, pictures

LABEL_COLOURS = ListedColormap(["#eeeeee", "#2166ac", "#b2182b"])

_MOST_ANIMATED_FRAMES = 200


def plot_image(body: Body, found: Reconstruction, depth: float | None, used: Mask) -> Figure:
    """The conductivity and its labels, or cuts through a 3D body. Collective.

    ``used`` tells which electrodes gave readings; the others are drawn hollow.
    """
    scale = 1 / (depth or 1.0) if body.dim == 2 else 1.0
    unit = "conductivity (S/m)" if depth or body.dim == 3 else "conductivity × depth (S)"
    panels: list[tuple[str, Plane, Vector]]
    if found.image is None or found.free_image is None:
        through = np.array(found.findings[0].centre) if found.findings else None
        panels = [
            (caption.lstrip(", "), plane, found.background * np.exp(image[::-1]))
            for caption, plane, (image,) in pictures(body.nodes, [found.result.vector], through)
        ]
    else:
        square = Plane("xy", [*(body.centre[:, None] + body.radius * np.array([-1, 1])).ravel()])
        panels = [("free image", square, scale * found.free_image)]
        if found.prior == "inclusions":
            panels.append(("fitted inclusions", square, scale * found.image))
    places = total(body.comm, body.footprints @ body.nodes.points) / body.areas[:, None]
    background = scale * found.background
    spread = np.exp(max(0.1, *(np.nanmax(np.abs(np.log(p[2] / background))) for p in panels)))
    count = len(panels) + (found.labels is not None)
    figure = Figure((3.9 * count + 1.1, 4.1), layout="constrained")
    row = figure.subplots(1, count)
    for axes, (title, plane, image) in zip(row, panels, strict=False):
        norm = LogNorm(background / spread, background * spread)
        shown = axes.imshow(image, extent=plane.box, cmap="RdBu_r", norm=norm)
        axes.set(title=title, xlabel=plane.axes[0], ylabel=plane.axes[1])
    bar = figure.colorbar(shown, ax=list(row[: len(panels)]), label=unit, shrink=0.8)
    ticks = background * spread ** np.linspace(-1, 1, 5)
    bar.set_ticks(ticks, labels=[f"{tick:.3g}" for tick in ticks])
    bar.minorticks_off()
    if found.labels is not None and found.image is not None:
        labels = np.where(np.isnan(found.image), np.nan, found.labels)
        row[-1].imshow(
            labels, extent=plane.box, cmap=LABEL_COLOURS, vmin=0, vmax=2, interpolation="none"
        )
        row[-1].set_title("resistive (blue), conductive (red)")
        for axes in row:
            _draw_electrodes(axes, body, places, used)
    return figure


def _draw_electrodes(axes: Any, body: Body, places: Vector, used: Mask) -> None:
    colours = np.where(used, "black", "white")
    axes.scatter(*places.T, 14, c=colours, edgecolors="black", linewidths=0.6, clip_on=False)
    for index in sorted({0, 1, *range(0, body.electrodes, max(body.electrodes // 4, 1))}):
        outside = body.centre + 1.1 * (places[index] - body.centre)
        axes.text(*outside, str(index + 1), ha="center", va="center", fontsize=8)
    (left, right), (bottom, top) = body.centre[:, None] + 1.17 * body.radius * np.array([-1, 1])
    axes.set(xlim=(left, right), ylim=(bottom, top))
    axes.set_axis_off()


class Animation:
    """A GIF file of evenly chosen frames, on one logarithmic scale for all."""

    def __init__(self, path: Path, count: int) -> None:
        self._path, self._stride = path, -(-count // _MOST_ANIMATED_FRAMES)
        self._changes: dict[int, Vector] = {}
        self._seen = self._imaged = 0

    def add(self, change: Vector) -> None:
        """The next frame's log(σ/background), on any square of pixels that divides 256."""
        self._seen += 1
        if np.isfinite(change).any():
            if self._imaged % self._stride == 0:
                self._changes[self._seen] = change.astype(np.float32)
            self._imaged += 1

    def save(self) -> None:
        """Write the file, if any frame has an image."""
        if not self._changes:
            return
        spread = max(1e-3, *(np.nanmax(np.abs(change)) for change in self._changes.values()))
        colours = colormaps["RdBu_r"](np.linspace(0, 1, 254), bytes=True)[:, :3]
        bar = np.full((30, PIXELS), 254, np.uint8)
        bar[6:14, 1:255] = np.arange(254)
        ticks = {"la": (2, np.exp(-spread)), "ma": (128, 1.0), "ra": (254, np.exp(spread))}
        frames = []
        for number, change in self._changes.items():
            shades = np.nan_to_num(126.5 * (1 + change / spread) + 0.5, nan=254).astype(np.uint8)
            zoom = PIXELS // len(shades)
            frames.append(Image.fromarray(np.vstack([shades.repeat(zoom, 0).repeat(zoom, 1), bar])))
            frames[-1].putpalette([*colours.ravel().tolist(), 255, 255, 255, 0, 0, 0])
            draw = ImageDraw.Draw(frames[-1])
            draw.text((4, 2), str(number), fill=255)
            for anchor, (x, ratio) in ticks.items():
                draw.text((x, PIXELS + 16), f"{ratio:.3g} x", fill=255, anchor=anchor)
        frames[0].save(self._path, save_all=True, append_images=frames[1:], duration=100, loop=0)
