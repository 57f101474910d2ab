"""The table ``[time]``: the steps, and when the state is observed."""

from typing import NamedTuple

import numpy as np

from inverse_fem.core.spaces import Vector
from inverse_fem.fem.domains.grading import division_counts, graded_nodes
from inverse_fem.io.settings import Settings
from inverse_fem.study.setup import STEPS, Setup, numbers, whole_numbers

MAX_TIME_STEPS = 1_000_000
"""A problem with more steps is refused before any is taken."""

_SAME_TIME = 1e-13
"""A reading whose time is a jump's to this share differs by rounding, and gets no step."""


class TimeGrid(NamedTuple):
    """The start and the end of each step, the times observed, and those of sudden changes."""

    times: Vector
    observed: Vector
    jumps: Vector


def time_grid(setup: Setup) -> TimeGrid:
    """Return the steps, refined as the setup asks. Their grading starts anew at each jump."""
    setup.refinable.add(STEPS)
    table = setup.settings.table("time")
    start = table.number("start", like="time")
    steps = table.integer("steps")
    if not 1 <= steps <= MAX_TIME_STEPS:
        raise table.error("steps", f"must be between 1 and {MAX_TIME_STEPS:,}, not {steps}")
    grading = table.number("grading")
    if not grading > 0:
        raise table.error("grading", f"must be positive, not {grading:g}")

    observed = _observed(setup, table, start, steps, grading)
    jumps = np.unique(numbers(table, "jumps", None, like="time"))
    rounding = _SAME_TIME * max(abs(start), abs(observed[-1]))
    jumps = jumps[(start < jumps) & (jumps < observed[-1] - rounding)]
    is_at_jump = np.searchsorted(jumps, observed - rounding) < np.searchsorted(
        jumps, observed + rounding
    )

    # The jumps divide the time into periods. Steps must land on each mark within a period.
    period_ends = np.concatenate([[start], jumps, observed[-1:]])
    marks = np.union1d(period_ends, [] if table.boolean("interpolate") else observed[~is_at_jump])
    later_marks = np.split(marks[1:], np.searchsorted(marks, jumps))
    periods = [
        np.append(first, later) for first, later in zip(period_ends, later_marks, strict=False)
    ]

    # A graded period needs its steps however short it is; even steps are shared out by length.
    shares = np.diff(period_ends) / np.ptp(period_ends) if grading == 1 else np.ones(len(periods))
    counts = [
        division_counts(period, steps * float(share), grading)
        for period, share in zip(periods, shares, strict=True)
    ]
    _require_within_limit(setup, table, max(steps, len(marks) - 1))

    step_ends = [
        graded_nodes(period, setup.factors.steps * count, grading)[1:]
        for period, count in zip(periods, counts, strict=True)
    ]
    times = np.concatenate([[start], *step_ends])
    if not (np.diff(times) > 0).all():
        raise table.error("grading", "makes steps too short to tell their ends apart")
    return TimeGrid(times, observed, jumps)


def _observed(setup: Setup, table: Settings, start: float, steps: int, grading: float) -> Vector:
    """Return the times of the readings, or else those listed, or else a number of them."""
    end = table.number("end", None, like="time")
    readings = setup.readings
    listed = isinstance(table.value("observe", None), list)
    if listed:
        wanted = numbers(table, "observe", like="time")
    else:
        wanted = list(whole_numbers(table, "observe", steps))

    if readings is not None and "time" in readings.labels:
        observed = readings.times(start)
    elif listed:
        observed = np.unique(wanted)
    elif end is None or end <= start:
        raise table.error("end", "must be given, and be later than the start")
    elif wanted[0] > MAX_TIME_STEPS:
        raise table.error("observe", f"is above the limit of {MAX_TIME_STEPS:,}")
    else:
        observed = graded_nodes([start, end], int(wanted[0]), grading)[1:]

    if observed[0] < start or observed[-1] <= start:
        raise table.error("start", f"must lie before the observed times, {observed[0]:g} first")
    return observed


def _require_within_limit(setup: Setup, table: Settings, count: int) -> None:
    limit = f"the limit is {MAX_TIME_STEPS:,}"
    factor = setup.factors.steps
    if count <= MAX_TIME_STEPS < count * factor:
        owner, key = setup.refinement_key
        raise owner.error(key, f"makes {count * factor:,} time steps; {limit}")
    if count > MAX_TIME_STEPS:
        remedy = "set time.interpolate = true, so that they need not land on each reading"
        raise table.error("steps", f"come to {count:,}, and {limit}; {remedy}")
