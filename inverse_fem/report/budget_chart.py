"""The chart of each fitted number's limits, beside what each source of error adds to them."""

import numpy as np

from inverse_fem.core.estimates import CONFIDENCE, Estimates
from inverse_fem.core.spaces import Vector
from inverse_fem.report.charts import (
    GREY,
    INK,
    PALETTE,
    Axis,
    Chart,
    Mark,
    Panel,
    Series,
    in_rows,
    with_unit,
)
from inverse_fem.report.legend import Legend

MOST_NUMBERS = 12
"""The chart has a panel for at most this many numbers."""

CAPTION = (
    "Each blue bar is one source of error, and reaches 1.96 deviations to each side. "
    "A shift whose sign is known lengthens it on that side."
)

_DEVIATIONS = 1.96
"""A source's bar reaches this many deviations to each side."""

_ROW_HEIGHT = 26
"""Each bar gets this many pixels."""


def budget_chart(estimates: Estimates, legend: Legend, truth: Vector | None = None) -> Chart:
    """Return a panel for each of the first numbers, with a bar for each line of its budget.

    Args:
        estimates: The numbers, with their limits and their budget.
        legend: Their units.
        truth: The true value of each number, if it is known.
    """
    measured = estimates.with_measures(legend.measures)
    shown = measured.as_shown()
    panels = []
    for index, name in enumerate(estimates.names[:MOST_NUMBERS]):
        true_value = None if truth is None else measured.measures[name].value(truth[index])
        panels.append(_panel(shown, index, true_value))
    return in_rows(panels, 2)


def _panel(estimates: Estimates, index: int, truth: float | None) -> Panel:
    name = estimates.names[index]
    value = float(estimates.values[index])
    bars = {f"{CONFIDENCE:.0%} limits": np.array([estimates.low[index], estimates.high[index]])}
    for source, line in estimates.budget.items():
        reach = _DEVIATIONS * line.std[index]
        shift = line.shift[index]
        bars[source] = value + np.array([min(shift, 0.0) - reach, max(shift, 0.0) + reach])

    unchecked = [source for source, line in estimates.budget.items() if not line.checked]
    marks: list[Mark] = []
    names = []
    for height, (source, ends) in enumerate(reversed(bars.items())):
        is_total = height == len(bars) - 1
        if source in unchecked:
            names.append(f"{source}: not checked")
        elif not np.isfinite(ends).all():
            names.append(f"{source}: unbounded")
        else:
            names.append(source)
            marks.append(Series(ends, np.full(2, height), "bar", INK if is_total else PALETTE[0]))

    heights = np.array([-1.0, len(bars)])
    marks.append(Series(np.full(2, value), heights, "line", GREY, "fitted"))
    if truth is not None:
        marks.append(Series(np.full(2, truth), heights, "dashed", PALETTE[1], "truth"))
    along = Axis(with_unit(name, estimates.shown_units()[index]))
    return Panel(name, along, Axis(names=names), marks, height=_ROW_HEIGHT * (len(bars) + 1))
