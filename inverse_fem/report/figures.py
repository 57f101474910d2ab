"""The charts of a result, as Matplotlib figures that a user can change.

The functions are collective, and return a figure on rank 0 and None on the others.
"""

from collections.abc import Mapping

from matplotlib.figure import Figure

from inverse_fem.core.result import Result
from inverse_fem.core.spaces import VectorLike
from inverse_fem.report.charts import Chart
from inverse_fem.report.charts.figure import as_figure
from inverse_fem.report.convergence import convergence_chart
from inverse_fem.report.data_labels import sensor_places
from inverse_fem.report.fit import Fit
from inverse_fem.report.fit_chart import fit_chart
from inverse_fem.report.legend import Legend
from inverse_fem.report.shape import displacements, shape_chart
from inverse_fem.report.unknowns import unknowns_chart


def plot_reconstruction(result: Result, truth: VectorLike | None = None) -> Figure | None:
    """Draw each unknown of a result. Collective.

    A 2D field shows its sensors as rings, and a 3D field is cut through its middle. A model
    with a geometry shows the shape that was found.

    Args:
        result: What `solve` returned.
        truth: The true parameter, if it is known. It is drawn beside the reconstruction.

    Returns:
        The figure on rank 0, and None on the other ranks.
    """
    space = result.model.parameter_space
    vectors = {"reconstruction": space.physical(result.vector)}
    if truth is not None:
        vectors["truth"] = space.physical(space.vector(truth, "the truth"))
    sensors = sensor_places(result.model)
    moves = displacements(result.model, vectors)
    moved = moves.get("reconstruction")
    chart = shape_chart(result.model, moves, Legend(), sensors)
    chart += unknowns_chart(space, vectors, Legend(), sensors, displacement=moved)
    return _figure(result, chart)


def plot_convergence(results: Result | Mapping[str, Result]) -> Figure | None:
    """Draw the residual, the damping and, if known, the error by iteration.

    Args:
        results: One result, or several by the names that the legend shows.

    Returns:
        The figure on rank 0, and None on the other ranks.
    """
    named = {"": results} if isinstance(results, Result) else results
    return _figure(next(iter(named.values())), convergence_chart(named))


def plot_fit(result: Result, data: VectorLike) -> Figure | None:
    """Draw the measured against the fitted readings, and the residuals. Collective.

    Args:
        result: What `solve` returned.
        data: The readings that were fitted.

    Returns:
        The figure on rank 0, and None on the other ranks. It is None everywhere for more than
        two million readings, or 100,000 values of a field.
    """
    measured = result.model.data_space.vector(data, "the data")
    fit = Fit.of(result, measured, Legend())
    if fit is None:
        return None
    chart, _ = fit_chart(fit)
    return _figure(result, chart)


def _figure(result: Result, chart: Chart) -> Figure | None:
    return as_figure(chart) if result.model.comm.rank == 0 else None
