"""The chart of how each fitted number moves the readings, and so which readings determine it."""

import numpy as np

from inverse_fem.core.estimates import Estimates
from inverse_fem.core.spaces import Vector
from inverse_fem.report.charts import (
    PALETTE,
    Axis,
    Chart,
    Level,
    Mark,
    Panel,
    Series,
    Style,
    in_rows,
    with_unit,
)
from inverse_fem.report.complex_chart import change_panels, sweep_of
from inverse_fem.report.fit import Fit, Rows
from inverse_fem.report.fit_chart import in_order, map_panel, omissions, with_gaps
from inverse_fem.report.fit_view import View, even_choice, view_of

_RISE = 0.01
"""The chart shows what a rise of each number by this share of its size does."""

_MOST_LINES = 2 * len(PALETTE)
"""A panel has a whole and a dashed line of each colour, at most."""

type _Curve = tuple[str, Rows]
"""A curve is a label and the readings that it joins."""


def sensitivity_chart(fit: Fit, estimates: Estimates) -> tuple[Chart, str]:
    """Return panels for each number that the fit has sensitivities of, and what they leave out."""
    of_complex, _ = fit.by_kind()
    sweep = None if of_complex is None else sweep_of(of_complex)
    if of_complex is None or sweep is None:
        panels, notes = _real_panels(fit, estimates)
    else:
        panels = []
        notes = [sweep.left_out]
        for name, derivative in of_complex.sensitivities.items():
            rise, title = _rise(fit, estimates, name)
            panels += change_panels(of_complex, sweep, title, rise * derivative)

    if len(fit.sensitivities) < len(estimates.names):
        notes.append(
            f"It shows the first {len(fit.sensitivities)} of {len(estimates.names)} numbers."
        )
    return in_rows(panels, 2), " ".join(filter(None, notes))


def _real_panels(fit: Fit, estimates: Estimates) -> tuple[list[Panel], list[str]]:
    """Return the panels of real readings, or of parts of complex ones, and what they leave out."""
    view = view_of(fit)
    curves, fewer_curves = even_choice(_curves(fit, view), _MOST_LINES, "curves")
    by_quantity: dict[str, list[_Curve]] = {}
    for label, rows in curves:
        by_quantity.setdefault(fit.quantity(rows[0]), []).append((label, rows))

    panels = []
    for name, derivative in fit.sensitivities.items():
        rise, title = _rise(fit, estimates, name)
        changes = rise * derivative
        if view.along is not None:
            panels += [_lines(fit, view, alike, title, changes) for alike in by_quantity.values()]
            continue
        for label, rows in view.groups:
            colours = Axis(with_unit("change", fit.unit(rows[0])), signed=True)
            panels.append(map_panel(fit, rows, f"{title}, {label}".strip(", "), changes, colours))
    return panels, [omissions(fit, view), fewer_curves]


def _rise(fit: Fit, estimates: Estimates, name: str) -> tuple[float, str]:
    """Return the rise of a number that is shown, and a title that states it.

    A share of a number that may as well be zero says nothing, nor does one of a temperature
    in °C. Such a number rises by its deviation.
    """
    index = estimates.names.index(name)
    size = abs(float(estimates.values[index]))
    deviation = float(estimates.std[index])
    measure = estimates.with_measures(fit.legend.measures).measures[name]
    if measure.has_true_zero and size > 0 and not size < deviation < np.inf:
        return _RISE * size, f"{name} rises by {_RISE:.0%}"
    rise = deviation if 0 < deviation < np.inf else 1.0
    return rise, f"{name} rises by {measure.difference(rise):.3g} {measure.shown}".strip()


def _curves(fit: Fit, view: View) -> list[_Curve]:
    """Return a curve for each group of the view in each experiment."""
    return [
        (", ".join(filter(None, [title, fit.experiment(readings[0])])), readings)
        for title, rows in view.groups
        for readings in fit.by_experiment(rows)
    ]


def _lines(fit: Fit, view: View, curves: list[_Curve], title: str, changes: Vector) -> Panel:
    """Return the panel of the changes in the readings of one quantity."""
    assert view.along is not None
    styles: tuple[Style, Style] = ("line", "dashed") if view.style == "line" else ("dots", "rings")
    marks: list[Mark] = [Level(0.0)]
    for index, (label, readings) in enumerate(curves):
        rows = in_order(readings, view.places, changes)
        x, y = with_gaps(view.places[rows], changes[rows])
        turn, colour = divmod(index, len(PALETTE))
        style = styles[turn] if len(rows) > 1 else "dots"
        marks.append(Series(x, y, style, PALETTE[colour], label))
    up = Axis(f"change of {fit.axis_label(curves[0][1][0])}")
    return Panel(title, view.along, up, marks, height=190)
