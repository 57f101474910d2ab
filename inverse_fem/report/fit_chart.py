"""The chart of measured against fitted readings: curves for each sensor, or maps in space."""

import numpy as np

from inverse_fem.core.spaces import Vector
from inverse_fem.report.charts import (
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
    crowds_near_zero,
    span,
    with_unit,
)
from inverse_fem.report.fit import Fit, Rows

_MOST_SENSORS = 12
"""A chart of curves has a row for at most this many sensors."""

_MOST_MAPS = 4
"""A chart of maps has at most this many rows."""

_SENSORS_PER_TIME = 20
"""With more sensors than this for each time, maps say more than curves."""

_MOST_POINTS = 20_000
"""A panel shows a random choice of at most this many readings."""

_CROWDED = 300
"""A curve of more readings than this has dots, which hide the fit less than rings do."""


def fit_chart(fit: Fit) -> tuple[Chart, str]:
    """Return the chart that suits the readings, and a sentence on what it leaves out."""
    labels = fit.labels
    has_time = "time" in labels
    is_one_quantity = len(set(fit.legend.quantities)) <= 1
    is_in_a_plane = is_one_quantity and "y" in labels and "z" not in labels
    is_on_a_line = is_one_quantity and "x" in labels and "y" not in labels
    sensors = fit.sensors() if has_time or is_in_a_plane else []

    if has_time and len(sensors) <= _SENSORS_PER_TIME * len(np.unique(labels["time"])):
        return _over_time(fit, sensors)
    if is_in_a_plane and len(sensors) > _MOST_SENSORS:
        return _over_the_plane(fit)
    if is_on_a_line and not has_time:
        return _along_the_line(fit), ""
    return _by_number(fit, is_one_quantity), ""


def _over_time(fit: Fit, sensors: list[Rows]) -> tuple[Chart, str]:
    """Return a row of curves for each of an even choice of the sensors."""
    times = fit.labels["time"]
    label = with_unit("time", fit.legend.units.get("time"))
    along = Axis(label, logarithmic=crowds_near_zero(times))
    indices = np.linspace(0, len(sensors) - 1, _MOST_SENSORS).round().astype(int)
    shown = [sensors[index] for index in np.unique(indices)]
    chart = [_curves(fit, rows, times, along, title=fit.name(rows[0])) for rows in shown]
    if len(shown) < len(sensors):
        return chart, f"It shows {len(shown)} of {len(sensors)} sensors."
    return chart, ""


def _over_the_plane(fit: Fit) -> tuple[Chart, str]:
    """Return a row of maps for each of the last times, experiments and components."""
    groups = list(fit.groups("time", "experiment", "component"))
    chart = [_maps(fit, rows) for rows in groups[-_MOST_MAPS:]]
    if len(chart) < len(groups):
        return chart, f"It shows the last {_MOST_MAPS} of {len(groups)} maps."
    return chart, ""


def _along_the_line(fit: Fit) -> Chart:
    """Return a row of curves along x for each component."""
    along = Axis(with_unit("x", fit.legend.units.get("length")))
    return [_curves(fit, rows, fit.labels["x"], along) for rows in fit.groups("component")]


def _by_number(fit: Fit, is_one_quantity: bool) -> Chart:
    """Return a row for each quantity, with the readings in the order of the data."""
    count = len(fit.measured)
    if is_one_quantity:
        quantities = np.full(count, "")
    else:
        quantities = np.array([fit.quantity(row) for row in range(count)])
    groups = [np.flatnonzero(quantities == quantity) for quantity in dict.fromkeys(quantities)]
    numbers = np.arange(1.0, count + 1)
    along = Axis("reading", whole=True)
    return [_curves(fit, rows, numbers, along, fitted_style="dots") for rows in groups]


def _curves(
    fit: Fit,
    rows: Rows,
    places: Vector,
    along: Axis,
    *,
    title: str = "",
    fitted_style: Style = "line",
) -> list[Panel]:
    """Return a panel of the readings and one of their residuals, in a colour per experiment."""
    value_marks: list[Mark] = []
    residual_marks: list[Mark] = [Level(0.0)]
    residuals = fit.residuals
    experiments = fit.labels.get("experiment", np.ones(len(places)))[rows]
    for index, experiment in enumerate(np.unique(experiments)):
        shown = _thinned(rows[experiments == experiment])
        shown = shown[np.argsort(places[shown], kind="stable")]
        used = shown[~fit.is_outlier[shown]]

        colour = PALETTE[index % len(PALETTE)]
        name = fit.experiment(shown[0]) if index < len(PALETTE) else ""
        is_only_experiment = index == 0 and not name
        measured_label = "measured" if is_only_experiment else name
        fitted_label = "fitted" if is_only_experiment else ""
        measured_style: Style = "dots" if len(shown) > _CROWDED else "rings"
        fitted_colour = colour if name else INK
        value_marks += [
            Series(places[used], fit.measured[used], measured_style, colour, measured_label),
            Series(places[shown], fit.fitted[shown], fitted_style, fitted_colour, fitted_label),
        ]
        residual_marks.append(Series(places[used], residuals[used], "dots", colour))

    if fit.is_outlier[rows].any():
        value_marks.append(_outlier_marks(fit, rows, places))
    return [
        Panel(title, along, Axis(fit.quantity(rows[0])), value_marks, height=190),
        Panel("measured − fitted", along, Axis(signed=True), residual_marks, height=190),
    ]


def _outlier_marks(fit: Fit, rows: Rows, places: Vector) -> Series:
    """Return crosses for the outliers, moved to the edge so that they squeeze nothing else."""
    outliers = rows[fit.is_outlier[rows]]
    used = rows[~fit.is_outlier[rows]]
    low, high = span(fit.measured[used], fit.fitted[rows])
    values = fit.measured[outliers].clip(low, high)
    return Series(places[outliers], values, "crosses", RED, "set aside")


def _maps(fit: Fit, rows: Rows) -> list[Panel]:
    """Return maps of the measured values, the fitted values and the residuals."""
    if not fit.is_outlier[rows].all():
        rows = rows[~fit.is_outlier[rows]]
    rows = _thinned(rows)
    labels = fit.labels
    units = fit.legend.units

    title_parts = ["measured", fit.experiment(rows[0])]
    for key in ("time", "component"):
        if key in labels:
            title_parts.append(f"{key} {labels[key][rows[0]]:.4g}")

    def panel(title: str, values: Vector, colours: Axis) -> Panel:
        x = Axis(with_unit("x", units.get("length")))
        y = Axis(with_unit("y", units.get("length")))
        spots = Spots(labels["x"][rows], labels["y"][rows], values[rows])
        return Panel(title, x, y, [spots], colours, height=200)

    common_scale = Axis(units.get("value", ""), limits=span(fit.measured[rows], fit.fitted[rows]))
    return [
        panel(", ".join(filter(None, title_parts)), fit.measured, common_scale),
        panel("fitted", fit.fitted, common_scale),
        panel("measured − fitted", fit.residuals, Axis(signed=True)),
    ]


def _thinned(rows: Rows) -> Rows:
    """Return as many of the rows as a panel can show. The choice is the same in every run."""
    if len(rows) <= _MOST_POINTS:
        return rows
    return np.sort(np.random.default_rng(0).choice(rows, _MOST_POINTS, replace=False))
