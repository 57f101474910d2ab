"""Pictures and arrays of reconstructions: one frame, or a sequence."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx import fem, io
from matplotlib import colormaps
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from numpy.lib.format import open_memmap
from PIL import Image, ImageDraw

from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.body import Body
from inverse_fem.eit.bodies.raster import PIXELS, Labels
from inverse_fem.eit.imaging.reconstruction import Reconstruction
from inverse_fem.eit.instruments.protocol import Mask
from inverse_fem.fem.solvers.matrices import assign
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


class Series:
    """Writes a sequence frame by frame: a ParaView series and, in 2D, stacked images.

    The body must be whole on the calling rank. Use it as a context manager.
    """

    def __init__(self, folder: Path, body: Body, count: int) -> None:
        self._folder, self._count, self._written = folder, count, 0
        self._size, self._imaged = body.nodes.size, list[int]()
        self._function = fem.Function(body.nodes.function_space, name="conductivity")
        self._file = io.XDMFFile(body.comm, folder / "series.xdmf", "w")
        self._file.write_mesh(body.mesh)
        self._stacks: list[Any] = [
            open_memmap(folder / f"{name}.npy", "w+", kind, (count, PIXELS, PIXELS))
            for name, kind in [("image", np.float32), ("labels", np.uint8)]
            if body.dim == 2
        ]

    def add(
        self, nodal: Vector | None = None, image: Vector | None = None, labels: Labels | None = None
    ) -> None:
        """The next frame's conductivity on the nodes and, in 2D, on the pixels; by default NaN."""
        assign(self._function, np.full(self._size, np.nan) if nodal is None else nodal)
        if image is not None:
            self._imaged.append(self._written)
        self._file.write_function(self._function, self._written + 1)
        layers = (np.nan, 0) if image is None else (image, labels)
        for stack, picture in zip(self._stacks, layers, strict=False):
            stack[self._written] = picture
        self._written += 1

    def __enter__(self) -> "Series":
        return self

    def __exit__(self, *failure: object) -> None:
        self._file.close()
        for stack in self._stacks:
            stack.flush()
        if self._stacks and self._written == self._count:
            shown = self._imaged[:: -(-self._count // _MOST_ANIMATED_FRAMES)]
            _animate(self._folder / "animation.gif", shown, self._stacks[0])


def _animate(path: Path, indices: Iterable[int], images: Vector) -> None:
    """Each image over its median, on one logarithmic scale for all."""
    changes = {index: np.log(images[index] / np.nanmedian(images[index])) for index in indices}
    spread = max(1e-3, *(np.nanmax(np.abs(change)) for change in changes.values()))
    palette = [*colormaps["RdBu_r"](np.linspace(0, 1, 254), bytes=True)[:, :3].ravel().tolist()]
    bar = np.full((30, PIXELS), 254, np.uint8)
    bar[6:14, 1:255] = np.arange(254)
    ticks = {"la": (2, np.exp(-spread)), "ma": (128, 1.0), "ra": (254, np.exp(spread))}
    frames = []
    for index, change in changes.items():
        shades = np.nan_to_num(126.5 * (1 + change / spread) + 0.5, nan=254).astype(np.uint8)
        frames.append(Image.fromarray(np.vstack([shades, bar])))
        frames[-1].putpalette([*palette, 255, 255, 255, 0, 0, 0])
        draw = ImageDraw.Draw(frames[-1])
        draw.text((4, 2), str(index + 1), fill=255)
        for anchor, (x, ratio) in ticks.items():
            draw.text((x, PIXELS + 16), f"{ratio:.3g} x", fill=255, anchor=anchor)
    frames[0].save(path, save_all=True, append_images=frames[1:], duration=100, loop=0)
