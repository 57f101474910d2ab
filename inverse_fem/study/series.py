"""The table ``[series]``: measured or listed values over time, by name."""

import numpy as np

from inverse_fem.fem.unknowns.curves import Curve
from inverse_fem.io.settings import Settings
from inverse_fem.study.setup import Setup, blaming, formula, numbers
from inverse_fem.study.times import time_grid


def read_series(setup: Setup, series: Settings, name: str) -> Curve:
    """A column of a file, or listed knots and values, or else the formula ``otherwise``."""
    table = series.table(name)
    stand_in = formula(table, "otherwise", variables="t")
    if "values" in table:
        knots = numbers(table, "times" if "knots" not in table else "knots", None)
        with blaming(table):
            return Curve(np.array(knots), np.array(numbers(table, "values", None)))

    times = time_grid(setup).times
    if (measured := setup.files.series(table)) is not None:
        measured.require(times[0], times[-1])
        return Curve(measured.times, measured.values)
    if stand_in is None:
        raise table.error("", "needs a file, a list of values, or a formula under 'otherwise'")
    return Curve(times, stand_in.numpy(t=times))
