"""The charts of complex readings: amplitude and phase over the frequency or along the receivers."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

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
    span,
    with_unit,
)
from inverse_fem.report.charts.thinning import MOST_POINTS
from inverse_fem.report.fit import SOURCE_LABELS, Fit, Rows
from inverse_fem.report.fit_view import even_choice, line_of

_MOST_ROWS = 6
"""A chart has at most this many rows of panels."""

_MOST_SOURCES = 3
"""A panel shows at most this many sources along their receivers."""

_WIDE_RANGE = 30
"""Amplitudes that differ by more than this factor get a logarithmic axis."""

_ROUND = 0.02
"""Receivers lie on a circle if their radii differ by less than this share."""

_FEWEST_ON_A_CIRCLE = 6
"""Fewer receivers than this may lie on a circle by chance."""

_HEIGHT = 180
"""Each panel is this many pixels high."""

type Curve = tuple[str, Rows]
"""A curve has a label, and its readings in their order along the axis."""


@dataclass(frozen=True)
class Group:
    """A group of readings fills one row of panels, which shows some of its curves."""

    title: str
    rows: Rows
    curves: list[Curve]


@dataclass(frozen=True)
class Sweep:
    """A sweep lays complex readings out as curves.

    Attributes:
        groups: The readings of each row of panels.
        places: Where each reading lies along the axis.
        along: That axis.
        left_out: Sentences on the readings that are on no curve.
    """

    groups: list[Group]
    places: Vector
    along: Axis
    left_out: str


def sweep_of(fit: Fit) -> Sweep | None:
    """Return the curves of a fit of complex values, or None if its receivers form a cloud."""
    frequencies = np.unique(fit.labels.get("frequency", 0.0))
    receivers = max(map(len, fit.groups("frequency", "experiment", *SOURCE_LABELS, "component")))
    path = _path_of_receivers(fit) if receivers > 1 else None
    is_few = receivers <= len(PALETTE)
    if len(frequencies) > 1 and (len(frequencies) >= receivers or (path is None and is_few)):
        return _over_the_frequency(fit)
    return None if path is None else _along_the_receivers(fit, *path)


def sweep_chart(fit: Fit, sweep: Sweep) -> Chart:
    """Return a row for each group, with the amplitudes, the phases and the residuals' moduli."""
    return [_row(fit, sweep, group) for group in sweep.groups]


def change_panels(fit: Fit, sweep: Sweep, title: str, changes: NDArray[Any]) -> list[Panel]:
    """Return the panels of what small changes of the fitted values do to amplitude and phase."""
    curves = [
        (", ".join(filter(None, [group.title, label])), rows)
        for group in sweep.groups
        for label, rows in group.curves
    ]
    curves, _ = even_choice(curves, len(PALETTE), "curves")
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = np.where(fit.fitted == 0, np.nan, changes / fit.fitted)
    panels = []
    for name, values in (
        ("amplitude (%)", 100 * shares.real),
        ("phase (°)", np.degrees(shares.imag)),
    ):
        marks: list[Mark] = [Level(0.0)]
        for (label, rows), colour in zip(curves, PALETTE, strict=False):
            style: Any = "line" if len(rows) > 1 else "dots"
            marks.append(Series(sweep.places[rows], values[rows], style, colour, label))
        panels.append(Panel(title, sweep.along, Axis(f"change of {name}"), marks, height=_HEIGHT))
    return panels


def cloud_chart(fit: Fit) -> tuple[Chart, str]:
    """Return each part as measured against its fitted value, with a row for each frequency."""
    groups = [part for rows in fit.groups("frequency") for part in fit.by_quantity(rows)]
    groups, left_out = even_choice(groups, _MOST_ROWS, "frequencies")
    chart = []
    for rows in groups:
        if len(rows) > MOST_POINTS:
            rows = np.random.default_rng(0).choice(rows, MOST_POINTS, replace=False)
            left_out = left_out or "It shows a choice of the readings; fitted.csv has all."
        chart.append([_against_fitted(fit, rows, name) for name in ("real", "imag")])
    return chart, left_out


def _against_fitted(fit: Fit, rows: Rows, part: str) -> Panel:
    measured = getattr(fit.measured, part)
    fitted = getattr(fit.fitted, part)
    ends = np.array(span(fitted[rows]))
    used = rows[fit.is_used[rows]]
    marks: list[Mark] = [
        Series(fitted[used], measured[used], "dots"),
        Series(ends, ends, "line", INK),
    ]
    marks += _unused_marks(fit, rows, fitted, measured)
    name = "real part" if part == "real" else "imaginary part"
    title = ", ".join(filter(None, [fit.frequency(rows[0]), name]))
    unit = fit.unit(rows[0])
    return Panel(title, Axis(with_unit("fitted", unit)), Axis(with_unit("measured", unit)), marks)


def _row(fit: Fit, sweep: Sweep, group: Group) -> list[Panel]:
    places = sweep.places
    sizes = np.abs(fit.residuals)
    amplitudes: list[Series] = []
    phases: list[Series] = []
    shown = np.concatenate([rows for _, rows in group.curves])
    others = np.setdiff1d(group.rows[fit.is_used[group.rows]], shown)
    others = others[:: len(others) // MOST_POINTS + 1]
    residuals: list[Mark] = []
    if len(others):
        residuals.append(Series(places[others], sizes[others], "dots", GREY, "the other readings"))

    for (label, rows), colour in zip(group.curves, PALETTE, strict=False):
        moduli = (np.abs(fit.measured[rows]), np.abs(fit.fitted[rows]))
        amplitudes += _curve_marks(fit, rows, places, moduli, colour, label)
        phases += _curve_marks(fit, rows, places, _phases(fit, rows), colour, label)
        used = rows[fit.is_used[rows]]
        residuals.append(Series(places[used], sizes[used], "dots", colour))

    unit = fit.unit(group.rows[0])
    low, high = span(np.abs(fit.measured[shown]), np.abs(fit.fitted[shown]))
    is_wide = 0 < _WIDE_RANGE * low < high
    amplitude = Axis(with_unit("amplitude", unit), logarithmic=is_wide)
    difference = Axis(with_unit("|measured − fitted|", unit))
    unlabelled: list[Mark] = [replace(mark, label="") for mark in phases]
    return [
        Panel(group.title, sweep.along, amplitude, [*amplitudes], height=_HEIGHT),
        Panel("", sweep.along, Axis("phase (°)"), unlabelled, height=_HEIGHT),
        Panel("", sweep.along, difference, [Level(0.0), *residuals], height=_HEIGHT),
    ]


def _phases(fit: Fit, rows: Rows) -> tuple[Vector, Vector]:
    """Return a curve's measured and fitted phases in degrees, without jumps of whole turns.

    The strongest reading is within half a turn of 0, and each measured one of its fitted one.
    """
    fitted = fit.fitted[rows]
    unwrapped = np.unwrap(np.angle(fitted, deg=True), period=360)
    unwrapped -= 360 * np.round(unwrapped[np.abs(fitted).argmax()] / 360)
    return unwrapped + np.angle(fit.measured[rows] * fitted.conj(), deg=True), unwrapped


def _curve_marks(
    fit: Fit, rows: Rows, places: Vector, values: tuple[Vector, Vector], colour: str, label: str
) -> list[Series]:
    """Return rings for the measured and a line for the fitted values of one curve."""
    measured, fitted = values
    x = places[rows]
    is_used = fit.is_used[rows]
    everywhere = np.zeros(len(places))
    everywhere[rows] = measured
    line = Series(x, fitted, "line" if len(x) > 1 else "dots", colour)
    if not label:
        line = replace(line, colour=INK, label="fitted")
    rings = Series(x[is_used], measured[is_used], "rings", colour, label or "measured")
    return [rings, line, *_unused_marks(fit, rows, places, everywhere)]


def _unused_marks(fit: Fit, rows: Rows, x: Vector, y: Vector) -> list[Series]:
    """Return the marks of the readings that were set aside, or lie outside what was fitted."""
    outliers = rows[fit.is_outlier[rows]]
    unfitted = rows[~fit.is_used[rows] & ~fit.is_outlier[rows]]
    marks = [
        Series(x[outliers], y[outliers], "crosses", RED, "set aside"),
        Series(x[unfitted], y[unfitted], "dots", GREY, "not fitted"),
    ]
    return [mark for mark in marks if len(mark.x)]


def _over_the_frequency(fit: Fit) -> Sweep:
    """Return a curve for each sensor, and a group for each source, component and quantity."""
    frequencies = fit.labels["frequency"]
    scale, unit = fit.legend.frequency_unit(frequencies.max())
    place = ("sensor",) if "sensor" in fit.labels else ("z", "y", "x")
    groups = []
    notes = []
    numbered = replace(fit, labels=fit.labels | {"repeat": fit.repeats.astype(float)})
    for rows in _alike(numbered, *SOURCE_LABELS, "repeat", "component"):
        sensors, note = even_choice(_split(fit, rows, *place), len(PALETTE), "sensors")
        curves = [(fit.place(curve[0]), _sorted(curve, frequencies)) for curve in sensors]
        groups.append(Group(_title(fit, rows[0], fit.source(rows[0])), rows, curves))
        notes.append(note)
    groups, note = even_choice(groups, _MOST_ROWS, "sources and components")
    is_wide = bool(frequencies.max() >= _WIDE_RANGE * frequencies.min() > 0)
    along = Axis(with_unit("frequency", unit), logarithmic=is_wide)
    return Sweep(groups, frequencies / scale, along, f"{note} {max(notes)}".strip())


def _along_the_receivers(fit: Fit, along: Axis, places: Vector) -> Sweep:
    """Return a curve for each experiment. With several sources, each frequency is a group."""
    by_frequency = list(fit.groups("frequency"))
    experiment = ("frequency", *SOURCE_LABELS, "experiment")
    has_sources = len(list(fit.groups(*experiment))) > len(by_frequency)
    most, noun = (_MOST_SOURCES, "sources") if has_sources else (len(PALETTE), "frequencies")
    label_of = fit.source if has_sources else fit.frequency
    groups = []
    notes = []
    for rows in _alike(fit, *(["frequency"] if has_sources else []), "component"):
        every = _split(fit, rows, "frequency", "experiment", *SOURCE_LABELS)
        chosen = _spread_sources(fit, every) if has_sources else even_choice(every, most, noun)[0]
        if len(chosen) < len(every):
            notes.append(f"It shows {most} of {len(every):,} {noun}.")
        curves = [(label_of(curve[0]), _sorted(curve, places)) for curve in chosen]
        title = _title(fit, rows[0], fit.frequency(rows[0]) if has_sources else "")
        groups.append(Group(title, rows, curves))
    groups, note = even_choice(groups, _MOST_ROWS, "frequencies and components")
    return Sweep(groups, places, along, f"{note} {max(notes, default='')}".strip())


def _spread_sources(fit: Fit, experiments: list[Rows]) -> list[Rows]:
    """Return a few experiments whose sources are evenly spread round the middle of all."""
    if len(experiments) <= _MOST_SOURCES:
        return experiments
    order = np.arange(len(experiments))
    if "source_y" in fit.labels:
        firsts = [rows[0] for rows in experiments]
        sources = fit.labels["source_x"][firsts] + 1j * fit.labels["source_y"][firsts]
        order = np.argsort(_degrees(sources - sources.mean()), kind="stable")
    return [
        experiments[order[index * len(order) // _MOST_SOURCES]] for index in range(_MOST_SOURCES)
    ]


def _degrees(directions: NDArray[Any]) -> Vector:
    """Return angles from 0 to 360. One that rounding has put just below 0 is 0."""
    return np.asarray(np.round(np.angle(directions, deg=True), 6) % 360)


def _path_of_receivers(fit: Fit) -> tuple[Axis, Vector] | None:
    """Return the axis of receivers on a line or a circle, or of a few, and each reading's place."""
    line = line_of(fit)
    if line is not None:
        return Axis(with_unit(line[0], fit.legend.units.get("length"))), line[1]
    angles = _angles(fit)
    if angles is not None:
        return angles
    if "x" not in fit.labels and "sensor" in fit.labels:
        return Axis("sensor", whole=True), fit.labels["sensor"]
    return None


def _angles(fit: Fit) -> tuple[Axis, Vector] | None:
    """Return the angles of receivers on a circle, which count from their source if it is known."""
    labels = fit.labels
    if "y" not in labels or np.ptp(labels.get("z", 0.0)) > 0:
        return None
    places = labels["x"] + 1j * labels["y"]
    distinct = np.unique(places)
    if len(distinct) < _FEWEST_ON_A_CIRCLE or not np.isfinite(distinct).all():
        return None

    # On a circle about c, |z|² is linear in z.
    size = np.abs(distinct - distinct.mean()).max()
    scaled = (distinct - distinct.mean()) / size
    matrix = np.column_stack([2 * scaled.real, 2 * scaled.imag, np.ones(len(scaled))])
    x, y, _ = np.linalg.lstsq(matrix, np.abs(scaled) ** 2)[0]
    centre = distinct.mean() + size * complex(x, y)
    radii = np.abs(distinct - centre)
    if np.ptp(radii) > _ROUND * size:
        return None

    sources = labels.get("source_x", np.nan) + 1j * labels.get("source_y", np.nan) - centre
    if np.all(np.abs(sources) > _ROUND * size):
        return Axis("angle past the source (°)"), _degrees((places - centre) / sources)
    return Axis("angle (°)"), _degrees(places - centre)


def _alike(fit: Fit, *names: str) -> list[Rows]:
    """Return the groups of readings that agree in these labels, and measure one quantity."""
    return [part for rows in fit.groups(*names) for part in fit.by_quantity(rows)]


def _split(fit: Fit, rows: Rows, *names: str) -> list[Rows]:
    return list(fit.groups(*names, among=rows))


def _sorted(rows: Rows, places: Vector) -> Rows:
    """Return a curve's readings in their order, and of very many an even choice."""
    rows = rows[np.argsort(places[rows], kind="stable")]
    return rows[:: len(rows) // MOST_POINTS + 1]


def _title(fit: Fit, row: int, excitation: str) -> str:
    parts = [excitation]
    if len(set(fit.legend.quantities)) > 1:
        parts.append(fit.quantity(row))
    if np.ptp(fit.labels.get("component", 0.0)) > 0:
        parts.append(f"component {fit.labels['component'][row]:.0f}")
    return ", ".join(filter(None, parts))
