"""The noise that the residuals of a fit show, and how it compares with the stated one."""

import numpy as np
import pytest
from scipy import stats

import inverse_fem as ifem
from inverse_fem.noise import Misfit, Point
from inverse_fem.noise.scatter import measure_scatter
from tests.problems import linear_model


@pytest.mark.parametrize(
    ("count", "ratio", "word"),
    [
        (300, 1.55, "above"),
        (300, 1.45, None),
        (300, 1 / 1.45, None),
        (300, 1 / 1.55, "below"),
        (6, 1.02 * np.sqrt(stats.chi2.ppf(0.999, 5) / 5), "above"),
        (6, 0.98 * np.sqrt(stats.chi2.ppf(0.999, 5) / 5), None),
        (6, 1.02 * np.sqrt(stats.chi2.ppf(0.001, 5) / 5), None),
        (6, 0.98 * np.sqrt(stats.chi2.ppf(0.001, 5) / 5), "below"),
    ],
)
def test_a_misfit_is_noted_if_it_is_far_from_the_noise_and_not_by_chance(count, ratio, word):
    data = np.random.default_rng(1).normal(3, 0.2, count)
    result = ifem.solve(linear_model(np.ones((count, 1))), data, noise_std=data.std(ddof=1) / ratio)
    expected = [f"the misfit is far {word} the stated noise, {ratio:.3g}"] if word else []
    assert [note.split(" times")[0] for note in result.notes] == expected


@pytest.mark.parametrize("chosen", [np.arange(8) >= 0, np.arange(8) > 2])
def test_the_scatter_of_some_readings_allows_for_their_leverage(chosen):
    matrix = np.column_stack([np.ones(8), np.arange(8.0) ** 2])
    data = 3 * np.sin(np.arange(8.0))
    x = np.linalg.lstsq(matrix, data)[0]
    point = Point(Misfit(linear_model(matrix), data, 0.5), x)
    scatter = measure_scatter(point, np.linalg.qr(matrix)[0].T, chosen)

    freedom = np.sum(1 - np.diag(matrix @ np.linalg.pinv(matrix))[chosen])
    residuals = (data - matrix @ x)[chosen] / 0.5
    assert scatter.freedom == pytest.approx(freedom)
    assert scatter.deviation == pytest.approx(np.sqrt(residuals @ residuals / freedom))


def test_a_fit_that_follows_every_reading_shows_no_scatter():
    point = Point(Misfit(linear_model(np.eye(2)), [1.0, 2.0]), np.array([1.0, 2.0]))
    assert np.isnan(measure_scatter(point, np.eye(2)).deviation)
