"""This chooses the readings to fit: by the table ``[fit]``, and by whether the mesh holds them."""

import datetime
import warnings
import zoneinfo

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.parallel import anywhere, together, total
from inverse_fem.core.spaces import Vector
from inverse_fem.io.settings import Settings
from inverse_fem.io.tables.clocks.formats import is_clock
from inverse_fem.io.tables.readings.readings import TOLERANCE
from inverse_fem.report.data_labels import data_labels
from inverse_fem.study.data.paths import has_table
from inverse_fem.study.setup import Setup, formula

_ROUNDING = 1e-12
"""A reading is at an end of the window if their times differ by this share, as units may make."""

_LABELS = {"x": "x", "y": "y", "z": "z", "t": "time"}
"""These are the variables of ``fit.where``, each with its label in the data."""


def outside_the_fit(setup: Setup, model: ForwardModel) -> NDArray[np.bool_] | None:
    """Return which of this rank's entries ``[fit]`` leaves out, if the file has it. Collective."""
    table = setup.settings.table("fit")
    if not table.keys():
        return None
    labels = data_labels(model)
    is_kept = np.ones(model.data_space.size, dtype=bool)
    for key, sign in (("start", 1.0), ("end", -1.0)):
        limit = _time(setup, table, key)
        if limit is None:
            continue
        if "time" not in labels:
            raise table.error(key, "needs readings that have times")
        is_kept &= sign * (labels["time"] - limit) >= -_ROUNDING * abs(limit)

    variables = {name: labels[label] for name, label in _LABELS.items() if label in labels}
    condition = formula(table, "where", variables="".join(variables))
    if condition is not None:
        with together(model.data_space.comm):
            if any(np.isnan(variables[name]).any() for name in condition.names):
                raise table.error(
                    "where", "asks for positions, but a sensor over a region has none"
                )
            is_kept &= condition.numpy(**variables) != 0
    return ~is_kept


def split_off(
    setup: Setup, model: ForwardModel, values: Vector, is_outside: NDArray[np.bool_]
) -> tuple[Vector, Vector]:
    """Return the readings to fit and the others, each with NaN for the rest. Collective."""
    comm = model.data_space.comm
    is_present = ~np.isnan(values)
    if not anywhere(comm, (is_present & ~is_outside).any()):
        raise InputError(f"{setup.settings.source}: [fit] leaves no reading to fit")
    count = int(total(comm, np.count_nonzero(is_present & is_outside)))
    setup.notes.append(f"{count:,} readings lie outside [fit]; they are shown, and not fitted")
    return np.where(is_outside, np.nan, values), np.where(is_outside, values, np.nan)


def _time(setup: Setup, table: Settings, key: str) -> float | None:
    """Return a time on the problem's axis, from a number, a quantity, a constant or a date."""
    value = table.value(key, None)
    is_text_of_clock = isinstance(value, str) and is_clock(value)
    if not (is_text_of_clock or isinstance(value, datetime.date | datetime.time)):
        return table.number(key, None, like="time")

    calendar = setup.files.calendar()
    if calendar is None:
        raise table.error(key, "is a clock time, but the readings have no dates with one start")
    try:
        moment = datetime.datetime.fromisoformat(str(value).strip())
    except ValueError:
        raise table.error(key, 'must be a date written like "2024-05-31 14:30"') from None

    zone = setup.settings.text("data.timezone", None)
    if moment.tzinfo is None and zone is not None:
        moment = moment.replace(tzinfo=zoneinfo.ZoneInfo(zone))
    if moment.tzinfo is not None:
        if not calendar.zone:
            raise table.error(key, "states a zone, but the readings do not; set data.timezone")
        offset = calendar.zone.removeprefix("UTC") or "Z"
        moment = moment.astimezone(datetime.datetime.strptime(offset, "%z").tzinfo)
    seconds = moment.replace(tzinfo=datetime.UTC).timestamp()
    return round(seconds - calendar.origin, 6) / calendar.unit


def warn_of_early_end(setup: Setup) -> None:
    """Warn that ``time.end`` does not cut the readings short, where the user may think so."""
    settings = setup.settings
    readings = setup.readings
    if readings is None or "time" not in readings.labels or not has_table(settings, "time"):
        return
    end = settings.number("time.end", None, like="time")
    if end is None or "fit.end" in settings:
        return
    times = readings.labels["time"]
    last = times.max()
    if end < last - TOLERANCE * np.ptp(times):
        warnings.warn(
            f"time.end is {end:g}, but it is ignored beside data, and all readings up to {last:g} "
            "are fitted; to fit only the earlier ones, set fit.end",
            stacklevel=2,
        )


def skips_outside(setup: Setup) -> bool:
    """Return whether points beyond the mesh are left out, and not refused."""
    return setup.settings.table("observe").choice("outside") == "skip"


def leave_out_beyond_the_mesh(setup: Setup) -> None:
    """Drop the readings whose places the mesh does not hold, if the file asks. Collective."""
    if not skips_outside(setup):
        return
    from inverse_fem.fem.domains.points import are_inside
    from inverse_fem.study import geometry

    table = setup.settings.table("observe")
    if "sensors" in table or setup.settings.table("sensors").keys():
        raise table.error("outside", "is for the points in a data file, not for listed sensors")
    readings = setup.readings
    if readings is None or not readings.has_positions:
        return
    mesh = geometry.domain(setup).mesh
    axes = "xyz"[: mesh.geometry.dim]
    if not set(axes) <= readings.labels.keys():
        return  # The observation names the missing coordinate.

    places = np.column_stack([readings.labels[axis] for axis in axes])
    points, point_of_reading = np.unique(places, axis=0, return_inverse=True)
    is_inside = are_inside(mesh, points, table.number("tolerance"))
    count = np.count_nonzero(~is_inside)
    finding = f"{count:,} of {len(points):,} points lie outside the mesh"
    advice = "check the units and the origin of both"
    if count == len(points):
        raise InputError(f"{readings.path}: {finding}; {advice}")
    if 2 * count > len(points):
        warnings.warn(f"{readings.path}: {finding}; {advice}", stacklevel=2)
    if count:
        readings.sources[0].notes.append(f"{finding}, and are left out")
        setup.readings = readings.select(is_inside[point_of_reading])
