"""Dates, profiles, thinned series, sensitivities and budgets are drawn where they belong."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from pytest import approx

import inverse_fem as ifem
from inverse_fem.core.estimates import BudgetLine, Estimates
from inverse_fem.core.measure import Measure
from inverse_fem.report.budget_chart import budget_chart
from inverse_fem.report.charts import Axis, Panel, Series, as_dates
from inverse_fem.report.charts.figure import as_figure
from inverse_fem.report.charts.thinning import MOST_POINTS
from inverse_fem.report.fit_chart import fit_chart
from inverse_fem.report.legend import Legend
from inverse_fem.report.sensitivity import sensitivity_chart
from tests.report.test_fit_charts import fit_of, points


def estimates_of(values, deviations, **more):
    values = np.array(values, float)
    deviations = np.array(deviations, float)
    names = ("a", "b")[: len(values)]
    return Estimates(names, values, np.diag(deviations**2), values - 3, values + 5, **more)


@pytest.mark.parametrize(
    ("suffix", "settings", "label"),
    [
        ("", [], "date"),
        ("", ['data.start="2021-07-03 18:00"', "time.start=2"], "date"),
        ("", ['data.start="-3 h"', 'data.timezone="Europe/Berlin"'], "date (UTC+02:00)"),
        ("-05:00", ['data.start="-3 h"'], "date (UTC-05:00)"),
    ],
)
def test_dated_readings_are_drawn_at_what_the_clock_showed(tmp_path, suffix, settings, label):
    dates = ["2021-07-03T22:15:00", "2021-07-04T01:00:30", "2021-07-05T12:00:00"]
    file = tmp_path / "log.csv"
    file.write_text("date,h30\n" + "".join(f"{date}{suffix},-1\n" for date in dates))
    problem = ifem.load_problem("korendijk", [f"data.file={file}", *settings])
    times = problem.model.labels()["time"][~np.isnan(problem.data)]
    ((curves, _),) = fit_chart(fit_of(problem.legend, time=times, sensor=[1, 1, 1]))[0]
    assert curves.x == Axis(label, dates=True)
    np.testing.assert_array_equal(as_dates(curves.marks[0].x), np.array(dates, "datetime64[ms]"))


@pytest.mark.parametrize(
    ("ends", "form"),
    [
        (("2016-06-27T12:45", "2016-07-30"), "%d %b %Y"),
        (("2016-06-27T12:45", "2016-06-27T19:00"), "%H:%M %d %b %Y"),
        (("2010-03-01", "2030-01-01"), "%Y"),
    ],
)
def test_each_tick_on_an_axis_of_dates_says_its_date(ends, form):
    seconds = np.array(ends, "datetime64[s]").astype(float)
    panel = Panel("", Axis(dates=True), Axis(), [Series(seconds, np.ones(2))])
    labels = as_figure([[panel]]).axes[0].get_xticklabels()
    assert 4 <= len(labels) <= 10
    lower = []
    for label in labels:
        upper, *stated = label.get_text().split("\n")
        lower = stated or lower
        date = datetime.strptime(" ".join([upper, *lower]), form).replace(tzinfo=UTC)
        assert date.timestamp() == label.get_position()[0]


def test_sensors_on_a_line_give_a_profile_for_each_time():
    legend = Legend(units={"length": "cm", "time": "h", "value": "K"})
    fit = fit_of(legend, time=[4, 4, 4, 8, 8, 8], x=[1, 1.1, 1.4] * 2, z=[9, 7, 1] * 2, y=[5] * 6)
    _, (late, residuals) = fit_chart(fit)[0]
    assert (late.title, late.x.label, late.y.label) == ("time 8 h", "z (cm)", "temperature (K)")
    assert points(late, label="measured") == [[1, 7, 9], [60, 50, 40]]
    assert residuals.y.label == "residual (K)"
    assert fit_chart(fit_of(x=[1, 2, 3], y=[1, 2, 4]))[0][0][0].x.label == "reading"


def test_a_very_long_series_keeps_its_spikes_and_says_that_it_is_thinned():
    times = np.arange(5.0 * MOST_POINTS + 7)
    fitted = 1000 * np.sin(times / 50)
    measured = fitted.copy()
    measured[[12_345, 77_777]] += [0.5, -0.25]
    fit = replace(fit_of(time=times, sensor=0 * times + 1), measured=measured, fitted=fitted)
    ((curves, residuals),), note = fit_chart(fit)
    x, y = np.array(points(residuals, style="dots"))
    assert len(x) <= MOST_POINTS
    assert x[y != 0].tolist() == [12_345, 77_777]
    assert (x[0], x[-1]) == (0, times[-1])
    assert curves.marks[1].y.max() == fitted.max()
    assert "thinned" in note


def test_the_fitted_line_is_broken_where_the_logger_was_off():
    def fitted_values(times):
        ((curves, _),) = fit_chart(fit_of(time=times, sensor=np.ones(len(times))))[0]
        return points(curves, label="fitted")[1]

    np.testing.assert_array_equal(fitted_values([1, 2, 3, 24, 25]), [9, 18, 27, np.nan, 36, 45])
    assert fitted_values([1, 2, 3, 22, 23]) == [9, 18, 27, 36, 45]


def test_a_sensitivity_is_the_change_for_a_stated_rise_in_each_sensor():
    measures = {"b": Measure("m", "mm", factor=1000)}
    legend = Legend(sensors=["near", "far"], units={"value": "Pa"}, measures=measures)
    derivatives = {"a": np.array([1.0, 2, 3, 4]), "b": np.array([8.0, 6, 4, 2])}
    fit = fit_of(legend, time=[7, 7, 2, 2], sensor=[1, 2, 1, 2])
    fit = replace(fit, sensitivities=derivatives)
    ((first, second),), note = sensitivity_chart(fit, estimates_of([-200, 0.1], [1, 0.5]))
    assert (first.title, first.y.label, note) == ("a rises by 1%", "change of reading (Pa)", "")
    assert points(first, label="far") == [[2, 7], [8, 4]]
    assert second.title == "b rises by 500 mm"
    assert points(second, label="near") == [[2, 7], [2, 4]]


def test_the_budget_has_a_bar_for_the_limits_and_for_each_source_in_the_shown_unit():
    budget = {
        "noise": BudgetLine(np.array([1.0]), np.zeros(1)),
        "mesh": BudgetLine(np.array([0.5]), np.array([2.0])),
        "steps": BudgetLine(np.zeros(1), np.zeros(1), checked=False),
    }
    legend = Legend(measures={"a": Measure("cm", "mm", factor=10)})
    ((panel,),) = budget_chart(estimates_of([20], [1], budget=budget), legend, np.array([21.0]))
    bars = {panel.y.names[bar.y[0]]: bar.x.tolist() for bar in panel.marks if bar.style == "bar"}
    assert bars == {
        "95% limits": [170, 250],
        "noise": approx([180.4, 219.6]),
        "mesh": approx([190.2, 229.8]),
    }
    assert panel.y.names[0] == "steps: not checked"
    assert panel.x.label == "a (mm)"
    assert points(panel, label="truth")[0] == [210, 210]
