"""The charts and tables of a fit show the readings that they claim to show."""

import numpy as np
import pytest

import inverse_fem as ifem
from inverse_fem.report.convergence import convergence_chart
from inverse_fem.report.data_labels import outliers
from inverse_fem.report.fit import Fit
from inverse_fem.report.fit_chart import fit_chart
from inverse_fem.report.legend import Legend
from inverse_fem.report.page import Page, as_text
from inverse_fem.report.pairs import pairs_chart
from inverse_fem.report.result_page import add_residuals, add_verdict
from tests.problems import blur, linear_model


def fit_of(legend=None, aside=(), **labels):
    """Readings 10, 20, 30, ... that the fit misses by 1, 2, 3, ..."""
    columns = {name: np.array(column, float) for name, column in labels.items()}
    numbers = np.arange(1.0, len(next(iter(columns.values()))) + 1)
    is_aside = np.isin(np.arange(len(numbers)), aside)
    return Fit(10 * numbers, 9 * numbers, is_aside, columns, legend or Legend())


def points(panel, **look):
    """The coordinates of the panel's one series that looks so."""
    (mark,) = (
        mark
        for mark in panel.marks
        if all(getattr(mark, name, None) == value for name, value in look.items())
    )
    return [mark.x.tolist(), mark.y.tolist()]


def test_each_sensor_gets_its_readings_in_time_with_their_residuals():
    legend = Legend(
        sensors=["near", "far"],
        quantities=["head", "flow"],
        sensor_units=["", "l/s"],
        units={"time": "min", "value": "m"},
    )
    fit = fit_of(legend, aside=[5], time=[7, 7, 2, 2, 9, 9], sensor=[1, 2] * 3)
    (near, near_residuals), (far, far_residuals) = fit_chart(fit)[0]
    assert [near.title, near.x.label, near.y.label] == ["near", "time (min)", "head (m)"]
    assert [far.title, far.y.label] == ["far", "flow (l/s)"]
    assert points(near, label="measured", style="rings") == [[2, 7, 9], [30, 10, 50]]
    assert points(near, label="fitted", style="line") == [[2, 7, 9], [27, 9, 45]]
    assert points(near_residuals, style="dots") == [[2, 7, 9], [3, 1, 5]]
    assert points(far_residuals, style="dots") == [[2, 7], [4, 2]]
    assert points(far, label="set aside") == [[9], [54]]
    assert fit.describe(5) == "far, time 9 min"


def test_experiments_share_a_panel_under_their_names():
    legend = Legend(experiments=["weak", "strong"])
    fit = fit_of(legend, experiment=[1, 1, 2, 2], x=[3, 1, 3, 1])
    ((curves, _),) = fit_chart(fit)[0]
    assert points(curves, label="weak") == [[1, 3], [20, 10]]
    assert points(curves, label="strong") == [[1, 3], [40, 30]]
    assert [mark.label for mark in curves.marks] == ["weak", "", "strong", ""]
    assert fit.describe(2) == "strong, x = 3"


def test_a_sensor_is_named_by_its_place_or_its_number():
    legend = Legend(sensors=["a", "b"], places=np.array([[5.0, 1.0], [-5.0, 1.0]]))
    placed = fit_of(legend, x=[-5, -5, 5], y=[1, 1, 1], component=[1, 2, 1])
    assert [placed.name(row) for row in (1, 2)] == ["b, component 2", "a, component 1"]
    assert fit_of(sensor=[1, 4], component=[1, 1]).name(1) == "sensor 4"
    assert fit_of(sensor=[1], experiment=[3]).describe(0) == "experiment 3, sensor 1"


def test_of_many_sensors_an_even_choice_is_shown_and_the_caption_says_so():
    chart, note = fit_chart(fit_of(time=[1] * 23 + [2] * 23, sensor=[*range(1, 24)] * 2))
    assert [row[0].title for row in chart] == [f"sensor {number}" for number in range(1, 24, 2)]
    assert note == "It shows 12 of 23 sensors."
    assert fit_chart(fit_of(time=[1, 2], sensor=[1, 1]))[1] == ""


def test_many_sensors_in_a_plane_give_maps_of_the_last_times():
    x, y, time = np.meshgrid(range(11), range(10), range(1, 6), indexing="ij")
    fit = fit_of(aside=[4], x=x.ravel(), y=y.ravel(), time=time.ravel())
    chart, note = fit_chart(fit)
    assert note == "It shows the last 4 of 5 maps."
    assert chart[-1][0].title == "measured, time 5"
    numbers = np.arange(10, 551, 5)
    for panel, factor in zip(chart[-1], (10, 9, 1), strict=True):
        np.testing.assert_array_equal(panel.marks[0].values, factor * numbers)
    np.testing.assert_array_equal(chart[-1][0].marks[0].y[:3], [1, 2, 3])
    assert chart[-1][1].colours.limits == (90, 5500)


def test_an_axis_names_the_sensor_and_not_its_formula():
    formulas = ["F * flux + background", "2 * u", "2 * u"]
    legend = Legend(sensors=["exit", "a", "b"], quantities=formulas, units={"value": "A"})
    chart, _ = fit_chart(fit_of(legend, time=[1, 1, 1, 2, 2, 2], sensor=[1, 2, 3] * 2))
    assert [panel.y.label for panel, _ in chart] == ["exit (A)", "reading (A)", "reading (A)"]


def test_readings_of_different_kinds_do_not_share_an_axis():
    legend = Legend(sensors=["a", "b", "c"], quantities=["head", "flow", "head"])
    (heads, _), (flows, _) = fit_chart(fit_of(legend, sensor=[1, 2, 3], x=[5, 6, 7]))[0]
    assert (heads.y.label, flows.y.label) == ("head", "flow")
    assert points(heads, label="measured") == [[5, 7], [10, 30]]
    assert points(flows, label="fitted") == [[6], [18]]
    (heads, _), (flows, _) = fit_chart(fit_of(legend, sensor=[1, 2, 3]))[0]
    assert points(heads, label="measured") == [[1, 3], [10, 30]]
    assert points(flows, label="fitted", style="dots") == [[2], [18]]


def test_the_page_gives_each_sensors_residual_and_lists_what_was_set_aside():
    page = Page("fit")
    add_residuals(page, fit_of(aside=[1], time=[1, 2, 3], sensor=[1, 1, 1]))
    text = page.html()
    for shown in (f">{5**0.5:.4g}<", "set aside: 1. <", "sensor 1, time 2", ">20<", ">18<"):
        assert shown in text
    assert "<details" not in text


def test_a_missing_reading_is_left_out_of_the_fit():
    model = linear_model(np.array([[1.0], [2.0], [3.0]]))
    data = np.array([2.0, np.nan, 6.0])
    fit = Fit.of(ifem.solve(model, data, noise_std=0.1), data, Legend())
    np.testing.assert_allclose(fit.fitted, [2, 6])
    assert fit.labels["sensor"].tolist() == [1, 3]
    assert not fit.is_outlier.any()


def test_the_worst_readings_are_named_by_their_share_of_the_noise():
    model = linear_model(np.ones((7, 1)))
    fitted = np.full(7, 100.0)
    data = np.array([102, 98, 130, 102, -400, 102, 115.0])
    assert outliers(model, data, fitted) == [
        "sensor 5, measured -400, fitted 100",
        "sensor 3, measured 130, fitted 100",
    ]
    deviations = np.array([1, 1, 1, 1, 250, 1, 1.0])
    assert outliers(model, data, fitted, deviations) == ["sensor 3, measured 130, fitted 100"]


@pytest.fixture(scope="module")
def runs():
    model, truth = blur(20, 30)
    data, delta = ifem.add_noise(model, model(truth), relative=0.001)
    methods = {
        "fast": ifem.GeometricLM(max_iterations=2),
        "slow": ifem.Landweber(max_iterations=70),
    }
    return {
        name: ifem.solve(model, data, noise_level=delta, method=method, truth=truth)
        for name, method in methods.items()
    }


def test_the_history_is_drawn_with_a_ring_at_the_answer(runs):
    result = runs["fast"]
    ((residual, damping, error),) = convergence_chart({"fast": result})
    assert points(residual, style="dots") == [[0, 1, 2], [row.residual for row in result.history]]
    assert points(damping, style="line")[1][1:] == [row.damping for row in result.history[1:]]
    assert points(error, style="rings") == [[2], [result.relative_error]]
    assert residual.marks[-1].y == result.noise_level
    assert len(error.marks) == 3
    assert not residual.x.logarithmic


def test_runs_of_very_different_lengths_share_a_logarithmic_axis(runs):
    residual = convergence_chart(runs)[0][0]
    assert residual.x.logarithmic
    assert points(residual, label="slow")[0] == list(range(1, 72))
    assert points(residual, style="dots")[0] == [1, 2, 3]


def test_a_run_that_did_not_converge_says_so_first(runs):
    page = Page("run")
    add_verdict(page, runs["fast"].doubting("Mind the mesh"))
    text = page.html()
    assert text.index("Not converged") < text.index("The limit of 2") < text.index("Mind the mesh.")


def test_the_pair_plot_has_a_density_for_each_number_and_a_cloud_for_each_two():
    draws = np.random.default_rng(0).normal([0, 50], [1, 4], (3000, 2))
    ((_, second, cloud),) = pairs_chart(["a", "b"], draws)
    band = second.marks[0]
    assert np.trapezoid(band.high - band.low, band.x) == pytest.approx(1)
    assert (band.x[0], band.x[-1]) == (draws[:, 1].min(), draws[:, 1].max())
    assert (cloud.x.label, cloud.y.label) == ("a", "b")
    assert points(cloud, style="dots") == draws[::2].T.tolist()


@pytest.mark.parametrize(
    ("value", "text"),
    [(True, "yes"), (12345, "12,345"), (2 / 3, "0.6667"), (np.nan, "–"), (None, "–"), ("a", "a")],
)
def test_a_table_shows_values_as_a_person_reads_them(value, text):
    assert as_text(value) == text
