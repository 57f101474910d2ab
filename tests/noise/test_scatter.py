"""The noise that the residuals of a fit show, and how it compares with the stated one."""

import numpy as np
import pytest
from scipy import stats

import inverse_fem as ifem
from inverse_fem.noise import Misfit, Point
from inverse_fem.noise.scatter import measure_scatter, misfit_remarks, scatter_under_prior
from inverse_fem.noise.student import quantiles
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


def off_by(residuals, data=5.0):
    """A fit of one number that leaves these residuals."""
    model = linear_model(np.ones((len(residuals), 1)))
    return Point(Misfit(model, data + np.array(residuals)), np.array([data]))


@pytest.mark.parametrize(("determined", "freedom"), [(0.5, 2.5), (2.6, 1.0)])
def test_under_a_prior_the_determined_directions_take_their_freedom(determined, freedom):
    found = scatter_under_prior(off_by([3.0, np.nan, -4.0, 0.0]), determined)
    np.testing.assert_allclose(found, [5 / np.sqrt(freedom)])


def test_under_a_prior_exact_data_still_has_some_noise():
    np.testing.assert_allclose(scatter_under_prior(off_by([0.0] * 4), 0.0), [5e-8])


@pytest.mark.parametrize(("count", "limit"), [(9, 2.0), (100, 1.5)])
def test_under_a_prior_few_readings_may_be_further_above_the_noise(count, limit):
    point = off_by([0.3] * count)
    assert not misfit_remarks(point, 0.3 / (0.99 * limit))
    assert "far above" in misfit_remarks(point, 0.3 / (1.01 * limit))[0]


def test_limits_widen_only_for_the_share_of_a_variance_that_the_noise_causes():
    found = quantiles(0.9, 3.0, np.full(3, 4.0), np.array([4.0, 2.0, 0.0]))
    expected = [stats.t.ppf(0.95, 3), stats.t.ppf(0.95, 12), stats.norm.ppf(0.95)]
    np.testing.assert_allclose(found, expected)
