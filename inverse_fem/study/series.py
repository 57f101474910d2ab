"""The table ``[series]``: measured or listed values over time, by name."""

import numpy as np

from inverse_fem.fem.unknowns.curves import Curve
from inverse_fem.io.settings import Settings
from inverse_fem.study.setup import Setup, blaming, formula, numbers
from inverse_fem.study.times import time_grid


def read_series(setup: Setup, series: Settings, name: str) -> Curve:
    """Return the curve of listed values, of a file's column, or of the formula ``otherwise``."""
    curve = _stated_curve(setup, series.table(name))
    error = setup.series_errors.get(name)
    return curve if error is None else Curve(curve.knots, error.applied_to(curve.values))


def _stated_curve(setup: Setup, table: Settings) -> Curve:
    stand_in = formula(table, "otherwise", variables="t")
    if "values" in table:
        knots = numbers(table, "knots" if "knots" in table else "times", None)
        values = numbers(table, "values")
        with blaming(table):
            return Curve(np.array(knots), np.array(values))

    times = time_grid(setup).times
    measured = setup.files.series(table)
    if measured is not None:
        measured.require(times[0], times[-1])
        return Curve(measured.times, measured.values)
    if stand_in is None:
        raise table.error("", "needs a file, a list of values, or a formula under 'otherwise'")
    return Curve(times, stand_in.numpy(t=times))
