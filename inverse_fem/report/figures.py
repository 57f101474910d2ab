"""Pictures of a reconstruction and of its convergence.

The functions are collective, and return a Matplotlib figure on rank 0 and None on the others.
"""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from inverse_fem.core.result import Result
from inverse_fem.core.spaces import Space, Vector, named_parts
from inverse_fem.report.data_labels import is_field, sensor_places

_MOST_MARKS = 300


class _Figure(Figure):  # type: ignore[misc]
    """Shows itself in a notebook, with or without pyplot."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def plot_reconstruction(result: Result, truth: Any = None) -> Figure | None:
    """Each unknown, beside its truth if that is given.

    A 2D field shows its sensors as dots, and a 3D field is cut through its middle.
    """
    space = result.model.parameter_space
    vectors = {"reconstruction": result.vector}
    if truth is not None:
        vectors["truth"] = space.vector(truth, "the truth")
    figure = plot_vectors(space, vectors, result.model.comm.rank == 0)
    sensors = sensor_places(result.model)
    if figure is not None and sensors is not None and len(sensors) <= _MOST_MARKS:
        for axes in figure.axes:
            if axes.images and axes.get_title().endswith("reconstruction"):
                axes.plot(*sensors.T, ".w", markersize=5, mec="k", mew=0.4)
    return figure


def plot_vectors(space: Space, vectors: Mapping[str, Vector], draw: bool) -> Figure | None:
    """One row of panels for each unknown, with the vectors on a common scale."""
    rows: list[tuple[str, Any, list[Vector]]] = []
    for parts in zip(*(named_parts(space, x) for x in vectors.values()), strict=True):
        name, part, _ = parts[0]
        pieces = [piece for _, _, piece in parts]
        if hasattr(part, "function_space"):
            from inverse_fem.report.field_samples import pictures

            rows += [(name + view, at, shown) for view, at, shown in pictures(part, pieces)]
        else:
            whole = [np.concatenate(part.comm.allgather(piece)) for piece in pieces]
            rows.append((name, np.arange(1, len(whole[0]) + 1), whole))
    if not draw:
        return None
    figure = _Figure((4.2 * len(vectors) + 1.2, 3.7 * len(rows)), layout="constrained")
    for (name, where, values), panel in zip(
        rows, np.ravel(figure.subfigures(len(rows))), strict=True
    ):
        prefix = "" if name == "parameter" else f"{name.removeprefix('parameter, ')}: "
        if np.ndim(values[0]) == 2:
            _images(panel, [prefix + label for label in vectors], where, values)
        else:
            _curves(panel, name, list(vectors), where, values)
    return figure


def plot_convergence(results: Result | Mapping[str, Result]) -> Figure | None:
    """Residual, damping and, if known, error by iteration; for one result or several by name."""
    named = {"": results} if isinstance(results, Result) else results
    first = next(iter(named.values()))
    if first.model.comm.rank:
        return None
    titles = {"residual": "residual", "damping": "damping α"}
    if first.relative_error is not None:
        titles["error"] = "relative error"
    figure = _Figure((4.0 * len(titles), 3.4), layout="constrained")
    panels = figure.subplots(1, len(titles))
    lengths = [len(result.history) for result in named.values()]
    for axes, (key, title) in zip(panels, titles.items(), strict=True):
        for label, result in named.items():
            values = np.array([getattr(record, key) or np.nan for record in result.history])
            (line,) = axes.plot(values, ".-" if len(values) < 60 else "-", label=label)
            axes.plot(result.iterations, values[result.iterations], "o", color=line.get_color())
            if np.any(values > 0):
                axes.set_yscale("log")
        axes.set(title=title, xlabel="iteration")
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        if max(lengths) > 20 * min(lengths):
            axes.set_xscale("symlog")
            axes.set_xlim(left=0)
    if first.noise_level:
        panels[0].axhline(first.noise_level, color="grey", linestyle="--", label="noise norm")
    if first.noise_level or len(named) > 1:
        panels[0].legend()
    return figure


def plot_fit(result: Result, data: Vector) -> Figure | None:
    """Measured against fitted readings, and what is left. None for data that is a field."""
    if is_field(result.model) or result.model.data_space.dimension > 50_000:
        return None
    fitted = result.model.linearize(result.vector).value
    figure = _Figure((9, 5), layout="constrained")
    above, below = figure.subplots(2, sharex=True)
    numbers = np.arange(1, len(data) + 1)
    above.plot(numbers, data, "o", markersize=3, fillstyle="none", label="measured")
    above.plot(numbers, fitted, ".", markersize=2, label="fitted")
    above.legend()
    below.axhline(0, color="grey", linewidth=0.8)
    below.plot(numbers, data - fitted, ".", markersize=3)
    below.set(
        xlabel="reading, by time or experiment and then by sensor", ylabel="measured − fitted"
    )
    return figure


def _images(panel: Any, titles: Sequence[str], plane: Any, images: Sequence[Vector]) -> None:
    known = np.concatenate([image[np.isfinite(image)] for image in images])
    low, high = (known.min(), known.max()) if len(known) else (0.0, 1.0)
    row = np.ravel(panel.subplots(1, len(images)))
    for axes, title, image in zip(row, titles, images, strict=True):
        shown = axes.imshow(image, extent=plane.box, origin="lower", vmin=low, vmax=high)
        axes.set(title=title, xlabel=plane.axes[0], ylabel=plane.axes[1])
    panel.colorbar(shown, ax=list(row), shrink=0.85)


def _curves(panel: Any, name: str, labels: list[str], where: Any, curves: Sequence[Vector]) -> None:
    axes = panel.subplots()
    axes.set_title(name)
    if len(where) == 1:
        axes.bar_label(axes.barh(labels, [curve[0] for curve in curves], 0.5), fmt="%.4g")
        axes.margins(x=0.2, y=0.8)
        return
    for label, curve, style in zip(labels, curves, ("-", "--"), strict=False):
        axes.plot(where, curve, style, label=label)
    axes.legend()
