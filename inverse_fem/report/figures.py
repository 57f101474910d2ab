"""The charts of a result, as Matplotlib figures that a user can change.

The functions are collective, and return a figure on rank 0 and None on the others.
"""

from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure

from inverse_fem.core.result import Result
from inverse_fem.report.charts import Chart
from inverse_fem.report.charts.figure import as_figure
from inverse_fem.report.convergence import convergence_chart
from inverse_fem.report.data_labels import sensor_places
from inverse_fem.report.fit import Fit
from inverse_fem.report.legend import Legend
from inverse_fem.report.unknowns import unknowns_chart


def plot_reconstruction(result: Result, truth: Any = None) -> Figure | None:
    """Each unknown, beside its truth if that is given.

    A 2D field shows its sensors as dots, and a 3D field is cut through its middle.
    """
    space = result.model.parameter_space
    vectors = {"reconstruction": space.physical(result.vector)}
    if truth is not None:
        vectors["truth"] = space.physical(space.vector(truth, "the truth"))
    return _figure(result, unknowns_chart(space, vectors, Legend(), sensor_places(result.model)))


def plot_convergence(results: Result | Mapping[str, Result]) -> Figure | None:
    """Residual, damping and, if known, error by iteration; for one result or several by name."""
    named = {"": results} if isinstance(results, Result) else results
    return _figure(next(iter(named.values())), convergence_chart(named))


def plot_fit(result: Result, data: Any) -> Figure | None:
    """Measured against fitted readings, and what is left. None for millions of readings."""
    fit = Fit.of(result, result.model.data_space.vector(data, "the data"), Legend())
    return None if fit is None else _figure(result, fit.chart()[0])


def _figure(result: Result, chart: Chart) -> Figure | None:
    return as_figure(chart) if result.model.comm.rank == 0 else None
