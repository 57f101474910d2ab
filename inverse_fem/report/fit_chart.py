"""The chart of measured against fitted readings: curves over time or space, or maps."""

import numpy as np

from inverse_fem.core.spaces import Vector
from inverse_fem.report.charts import (
    GREY,
    INK,
    PALETTE,
    RED,
    Axis,
    Chart,
    Level,
    Mark,
    Panel,
    Series,
    Spots,
    Style,
    span,
    with_unit,
)
from inverse_fem.report.charts.thinning import MOST_POINTS, extremes
from inverse_fem.report.charts.zoomable import LONG
from inverse_fem.report.complex_chart import cloud_chart, sweep_chart, sweep_of
from inverse_fem.report.fit import Fit, Rows
from inverse_fem.report.fit_view import View, view_of

_THINNED = "Long series are thinned, and keep their extremes; fitted.csv has every reading."

_GAP_IN_STEPS = 20
"""A gap in the readings is over this many times as long as the steps before and after it."""

_GAP_IN_SPAN = 0.02
"""A gap also covers over this share of the series, which no step of a thinned series does."""


def fit_chart(fit: Fit) -> tuple[Chart, str]:
    """Return the chart that suits the readings, and a sentence on what it leaves out."""
    of_complex, of_real = fit.by_kind()
    if of_complex is None:
        return _real_chart(fit)
    sweep = sweep_of(of_complex)
    if sweep is not None:
        chart = sweep_chart(of_complex, sweep)
        left_out = f"Rings are measured, and lines fitted. {sweep.left_out}".strip()
    elif view_of(fit).along is None:
        return _real_chart(fit)
    else:
        chart, left_out = cloud_chart(of_complex)
    if of_real is None:
        return chart, left_out
    others, others_left_out = _real_chart(of_real)
    return chart + others, f"{left_out} {others_left_out}".strip()


def _real_chart(fit: Fit) -> tuple[Chart, str]:
    """Return the chart of real readings, or of the parts of complex ones."""
    view = view_of(fit)
    if view.along is None:
        chart = [_maps(fit, rows, title) for title, rows in view.groups]
    else:
        chart = [_curves(fit, view, rows, title) for title, rows in view.groups]
    return chart, omissions(fit, view)


def omissions(fit: Fit, view: View) -> str:
    """Say which readings a chart of this view does not show."""
    series = [part for _, rows in view.groups for part in fit.by_experiment(rows)]
    is_thinned = any(len(rows) > MOST_POINTS for rows in series)
    return f"{view.left_out} {_THINNED}".strip() if is_thinned else view.left_out


def in_order(rows: Rows, places: Vector, *curves: Vector) -> Rows:
    """Return the rows in the order of their places, thinned to the curves' extremes if many."""
    rows = rows[np.argsort(places[rows], kind="stable")]
    return rows[extremes(*(curve[rows] for curve in curves))]


def with_gaps(places: Vector, values: Vector) -> tuple[Vector, Vector]:
    """Return a curve with NaN in each gap of the readings, where the model's value is not known."""
    steps = np.diff(places)
    neighbours = np.maximum(steps[:-2], steps[2:])
    inner = steps[1:-1]
    is_gap = (inner > _GAP_IN_STEPS * neighbours) & (inner > _GAP_IN_SPAN * steps.sum())
    ends = np.flatnonzero(is_gap & (neighbours > 0)) + 2
    return np.insert(places, ends, places[ends]), np.insert(values, ends, np.nan)


def map_panel(fit: Fit, rows: Rows, title: str, values: Vector, colours: Axis) -> Panel:
    """Return a map of some readings' values. Of very many it shows a choice, with the extremes."""
    if len(rows) > MOST_POINTS:
        ends = rows[[values[rows].argmin(), values[rows].argmax()]]
        chosen = np.random.default_rng(0).choice(rows, MOST_POINTS - len(ends), replace=False)
        rows = np.concatenate([chosen, ends])
    length = fit.legend.units.get("length")
    x = Axis(with_unit("x", length))
    y = Axis(with_unit("y", length))
    spots = Spots(fit.labels["x"][rows], fit.labels["y"][rows], values[rows])
    return Panel(title, x, y, [spots], colours, height=200)


def _curves(fit: Fit, view: View, rows: Rows, title: str) -> list[Panel]:
    """Return a panel of the readings and one of their residuals, in a colour per experiment."""
    assert view.along is not None
    value_marks: list[Mark] = []
    residual_marks: list[Mark] = [Level(0.0)]
    places = view.places
    residuals = fit.residuals
    for index, readings in enumerate(fit.by_experiment(rows)):
        used = in_order(readings[fit.is_used[readings]], places, fit.measured, residuals)
        modelled = in_order(readings, places, fit.fitted)
        x, y = with_gaps(places[modelled], fit.fitted[modelled])

        colour = PALETTE[index % len(PALETTE)]
        name = fit.experiment(readings[0]) if index < len(PALETTE) else ""
        is_only_experiment = index == 0 and not name
        measured_label = "measured" if is_only_experiment else name
        fitted_label = "fitted" if is_only_experiment else ""
        measured_style: Style = "dots" if len(readings) > LONG else "rings"
        fitted_colour = colour if name else INK
        value_marks += [
            Series(places[used], fit.measured[used], measured_style, colour, measured_label),
            Series(x, y, view.style, fitted_colour, fitted_label),
        ]
        residual_marks.append(Series(places[used], residuals[used], "dots", colour))

    if fit.is_unfitted is not None and fit.is_unfitted[rows].any():
        unfitted = in_order(rows[fit.is_unfitted[rows]], places, fit.measured)
        marks = Series(places[unfitted], fit.measured[unfitted], "dots", GREY, "not fitted")
        value_marks.insert(0, marks)
    if fit.is_outlier[rows].any():
        value_marks.append(_outlier_marks(fit, rows, places))
    values = Axis(fit.axis_label(rows[0]))
    differences = Axis(with_unit("residual", fit.unit(rows[0])), signed=True)
    return [
        Panel(title, view.along, values, value_marks, height=190),
        Panel("measured − fitted", view.along, differences, residual_marks, height=190),
    ]


def _outlier_marks(fit: Fit, rows: Rows, places: Vector) -> Series:
    """Return crosses for the outliers, moved to the edge so that they squeeze nothing else."""
    outliers = in_order(rows[fit.is_outlier[rows]], places, fit.measured)
    used = rows[~fit.is_outlier[rows]]
    low, high = span(fit.measured[used], fit.fitted[rows])
    values = fit.measured[outliers].clip(low, high)
    return Series(places[outliers], values, "crosses", RED, "set aside")


def _maps(fit: Fit, rows: Rows, title: str) -> list[Panel]:
    """Return maps of the measured values, the fitted values and the residuals."""
    if fit.is_used[rows].any():
        rows = rows[fit.is_used[rows]]
    limits = span(fit.measured[rows], fit.fitted[rows])
    common_scale = Axis(fit.axis_label(rows[0]), limits=limits)
    differences = Axis(with_unit("residual", fit.unit(rows[0])), signed=True)
    measured_title = f"measured, {title}" if title else "measured"
    return [
        map_panel(fit, rows, measured_title, fit.measured, common_scale),
        map_panel(fit, rows, "fitted", fit.fitted, common_scale),
        map_panel(fit, rows, "measured − fitted", fit.residuals, differences),
    ]
