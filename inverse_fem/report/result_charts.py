"""The charts of a run's result, with the captions that its page gives them."""

from collections.abc import Mapping
from dataclasses import dataclass

from inverse_fem.core.numbers import Numbers
from inverse_fem.core.result import Result
from inverse_fem.core.spaces import Vector
from inverse_fem.report import budget_chart, resonances
from inverse_fem.report.charts import Chart
from inverse_fem.report.data_labels import sensor_places
from inverse_fem.report.fit import Fit
from inverse_fem.report.fit_chart import fit_chart
from inverse_fem.report.legend import Legend
from inverse_fem.report.page import Page
from inverse_fem.report.sensitivity import sensitivity_chart
from inverse_fem.report.shape import displacements, shape_chart
from inverse_fem.report.unknowns import unknowns_chart

_SENSITIVITY = (
    "How the fitted readings change with each number. Readings say most about a number where its "
    "curve is far from zero. Numbers whose curves have the same shape are hard to tell apart."
)


@dataclass(frozen=True)
class Captioned:
    """This is a chart with the sentences that stand below it."""

    chart: Chart
    caption: str

    def add_to(self, page: Page, picture: bytes) -> None:
        """Add the chart to a page, given the picture that has been drawn of it."""
        page.figure(picture, self.caption.strip(), chart=self.chart)


def result_charts(
    result: Result, values: Mapping[str, Vector], fit: Fit | None, legend: Legend
) -> dict[str, Captioned]:
    """Return a result's charts by the names of their files. Collective.

    Args:
        result: The result.
        values: The physical values of the "reconstruction" and, if it is known, the "truth".
        fit: Its readings, unless they are too many to draw.
        legend: The names and units to show.
    """
    charts = {
        "reconstruction.png": _reconstruction(result, values, legend),
    }
    if fit is None:
        return charts

    chart, left_out = fit_chart(fit)
    caption = f"Measured against fitted readings, and the residuals. {left_out}"
    charts["fit.png"] = Captioned(chart, caption)
    if result.pairing is not None:
        chart = resonances.resonance_chart(fit, result.pairing)
        charts["fit.png"] = Captioned(chart, resonances.CAPTION)
    if fit.sensitivities and result.estimates is not None:
        chart, left_out = sensitivity_chart(fit, result.estimates)
        charts["sensitivity.png"] = Captioned(chart, f"{_SENSITIVITY} {left_out}")
    return charts


def _reconstruction(result: Result, values: Mapping[str, Vector], legend: Legend) -> Captioned:
    """Return the chart of fields and curves, and below them that of a few numbers' budget."""
    space = result.model.parameter_space
    sensors = sensor_places(result.model)
    moves = displacements(result.model, values)
    moved = moves.get("reconstruction")
    chart = shape_chart(result.model, moves, legend, sensors)
    estimates = result.estimates
    if estimates is None:
        chart += unknowns_chart(space, values, legend, sensors, displacement=moved)
        return Captioned(chart, "The reconstruction.")

    numbers = Numbers(space)
    limits = [numbers.scatter(end) for end in (estimates.low, estimates.high)]
    is_cut = len(numbers) > budget_chart.MOST_NUMBERS
    chart += unknowns_chart(
        space, values, legend, sensors, limits, lone_numbers=is_cut, displacement=moved
    )
    truth = numbers.gather(values["truth"]) if "truth" in values else None
    chart += budget_chart.budget_chart(estimates, legend, truth)

    caption = "The fitted values and their limits."
    if estimates.budget:
        caption += f" {budget_chart.CAPTION}"
    if is_cut:
        caption += f" There are bars for the first {budget_chart.MOST_NUMBERS} numbers."
    return Captioned(chart, caption)
