"""The pair plot of draws of a few numbers."""

from collections.abc import Sequence

import numpy as np

from inverse_fem.core.spaces import Vector
from inverse_fem.report.charts import Axis, Band, Chart, Mark, Panel, Series, in_rows

MOST_NUMBERS = 4
"""The chart shows at most this many of the numbers."""

_MOST_DOTS = 1500
"""The draws are thinned to about this many dots."""

_BINS = 30
"""A histogram has this many bins."""


def pairs_chart(names: Sequence[str], draws: Vector) -> Chart:
    """Return a histogram of each number and a scatter plot of each pair. A draw is a row."""
    shown = range(min(len(names), MOST_NUMBERS))
    dots = draws[:: max(len(draws) // _MOST_DOTS, 1)]
    panels = []
    for index in shown:
        density, edges = np.histogram(draws[:, index], _BINS, density=True)
        x = edges.repeat(2)[1:-1]
        y = density.repeat(2)
        marks: list[Mark] = [Band(x, np.zeros_like(y), y), Series(x, y)]
        panels.append(Panel("", Axis(names[index]), Axis("density"), marks, height=170))
    for row in shown:
        for column in range(row):
            cloud = Series(dots[:, column], dots[:, row], "dots")
            panels.append(Panel("", Axis(names[column]), Axis(names[row]), [cloud], height=170))
    return in_rows(panels, 3)
