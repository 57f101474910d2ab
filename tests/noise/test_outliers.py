"""Robust fits set outliers aside, and keep clean readings: few, rounded, or correlated."""

import numpy as np
import pytest
from scipy import stats

import inverse_fem as ifem
from inverse_fem.core.spaces import ProductSpace, Space
from inverse_fem.noise import Misfit, Point
from tests.problems import COMM, linear_model

BOTH = pytest.mark.parametrize("robust", [ifem.Huber(), ifem.StudentT()], ids=["huber", "student"])
TIMES = np.linspace(0, 10, 100)
PULSE = np.exp(-((TIMES - 6) ** 2) / 0.5)


def line(count):
    return np.column_stack([np.linspace(0, 3, count), np.ones(count)])


def set_aside(model, data, robust=None, **options):
    result = ifem.solve(model, data, robust=robust or ifem.Huber(), **options)
    return np.flatnonzero(result.set_aside).tolist()


def test_the_weights_are_those_of_the_two_misfits():
    sizes = np.array([0.0, 1.0, 3.0, 12.0])
    np.testing.assert_allclose(ifem.Huber(1.5).weights(sizes), [1, 1, 0.5, 0.125])
    np.testing.assert_allclose(ifem.StudentT(3.0).weights(sizes), [1, 3 / 4, 3 / 12, 3 / 147])


@BOTH
def test_few_clean_readings_seldom_lose_one(robust):
    matrix = line(9)
    model = linear_model(matrix)

    def fit(misfit, _):
        return np.linalg.lstsq(misfit.weights[:, None] * matrix, misfit.weigh(misfit.data))[0]

    random = np.random.default_rng(0)
    alarms = 0
    for _ in range(150):
        start = Point(Misfit(model, random.normal(matrix @ [1, 2], 0.05)), np.zeros(2))
        alarms += robust.wild_readings(start, 0.0, fit).any()
    assert alarms <= 5


@pytest.mark.parametrize("share", [0.97, 1.03])
@pytest.mark.parametrize(("count", "noise_std"), [(9, None), (20, None), (300, None), (9, 0.08)])
def test_an_outlier_is_a_reading_outside_the_others_prediction_interval(count, noise_std, share):
    matrix = line(count)
    data = matrix @ [1, 2] + 0.05 * stats.norm.ppf(
        (0.1 + 0.618 * np.arange(count)) % 1 * 0.98 + 0.01
    )
    others = np.arange(count) != 2
    values, (squares,), *_ = np.linalg.lstsq(matrix[others], data[others])
    leverage = matrix[2] @ np.linalg.solve(matrix[others].T @ matrix[others], matrix[2])
    limit = max(4, stats.t.isf(max(0.005 / count, stats.norm.sf(4)), count - 3))
    reach = 4 * noise_std if noise_std else limit * np.sqrt(squares / (count - 3))
    data[2] = matrix[2] @ values - share * reach * np.sqrt(1 + leverage)
    found = set_aside(linear_model(matrix), data, noise_std=noise_std)
    assert found == ([2] if share > 1 else [])


@BOTH
def test_two_outliers_among_ten_readings_leave_the_fit_of_the_rest(robust):
    matrix = line(11)
    data = np.random.default_rng(1).normal(matrix @ [1, 2], 0.05)
    data[[1, 3, 6]] += [np.nan, 1e9, -2]
    result = ifem.solve(linear_model(matrix), data, robust=robust)
    assert np.flatnonzero(result.set_aside).tolist() == [3, 6]
    assert result.notes == ("2 outliers were set aside",)
    data[[3, 6]] = np.nan
    plain = ifem.solve(linear_model(matrix), data)
    np.testing.assert_allclose(result.vector, plain.vector)
    np.testing.assert_allclose(result.covariance, plain.covariance)


def test_the_noise_level_shrinks_with_the_readings_that_are_set_aside():
    data = np.random.default_rng(1).normal(2, 0.05, 16)
    data[3] = 9
    result = ifem.solve(linear_model(line(16)), data, noise_level=0.2, robust=ifem.Huber())
    assert result.converged
    assert result.noise_level == pytest.approx(0.05 * np.sqrt(15))


def pulse_readings(kind):
    noise = np.random.default_rng(0).normal(size=100)
    return {
        "rounded": np.round(5 * PULSE + 0.03 * noise, 1),
        "rounded above a level": np.round(20 + 5 * PULSE + 0.02 * noise, 1),
        "noisy in proportion": 5 * PULSE * (1 + 0.02 * noise),
        "exact": 5 * PULSE,
    }[kind]


@BOTH
@pytest.mark.parametrize(
    "kind", ["rounded", "rounded above a level", "noisy in proportion", "exact"]
)
def test_a_pulse_among_quiet_readings_is_kept_and_a_spike_is_not(kind, robust):
    columns = [PULSE, np.ones(100)] if "level" in kind else [PULSE]
    model = linear_model(np.column_stack(columns))
    data = pulse_readings(kind)
    assert set_aside(model, data, robust, initial=4.0) == []
    data[[10, 63]] += [1.5, -2]
    assert set_aside(model, data, robust, initial=4.0) == [10, 63]


@pytest.mark.parametrize("level", [0.0, 20.0])
def test_a_steady_logger_may_flicker_but_not_fail(level):
    model = linear_model(np.ones((20, 1)))
    data = np.full(20, level)
    data[[4, 9]] = -999
    assert set_aside(model, data) == [4, 9]
    data[[4, 9, 11]] = level + np.array([0.1, 0.1, 0.1 if level else -0.1])
    assert set_aside(model, data) == []


@BOTH
@pytest.mark.parametrize("spike", [0, 0.25, 100])
def test_under_correlated_noise_only_the_reading_that_jumps_is_set_aside(robust, spike):
    steps = np.arange(30)
    covariance = 0.1**2 * 0.97 ** np.abs(steps[:, None] - steps)
    data = np.random.default_rng(0).multivariate_normal(
        line(30) @ [1, 2], covariance, method="cholesky"
    )
    data[[3, 10]] += [np.nan, spike]
    noise = ifem.CorrelatedNoise(covariance)
    found = set_aside(linear_model(line(30)), data, robust, noise_std=noise)
    assert found == ([10] if spike else [])


def test_each_kind_of_data_is_judged_by_its_own_noise():
    sizes = {"fine": 15, "coarse": 15, "lone": 1}
    kinds = ProductSpace({name: ifem.ArraySpace(size) for name, size in sizes.items()})
    matrix = np.vstack([line(15), 100 * line(15), [[1, 1]]])
    noise = np.repeat([0.01, 30, 1], [15, 15, 1])
    data = np.random.default_rng(2).normal(matrix @ [1, 2], noise)
    data[[5, 22]] += [0.3, 900]
    assert set_aside(linear_model(matrix, data=kinds), data) == [5, 22]


@pytest.mark.ranks
def test_readings_that_are_spread_over_the_ranks_are_judged_together():
    data = np.random.default_rng(3).normal(line(14) @ [1, 2], 0.05)
    data[[1, 4, 12]] += [np.nan, 3, -2]
    mine = np.array_split(np.arange(14), COMM.size)[COMM.rank]
    model = linear_model(line(14)[mine], data=Space((len(mine),), COMM))
    found = set_aside(model, data[mine])
    assert np.concatenate(COMM.allgather(mine[found])).tolist() == [4, 12]


@pytest.mark.parametrize("deviations", [3.9, 4.1])
def test_a_correlated_reading_is_judged_by_the_shift_that_generalised_least_squares_gives_it(
    deviations,
):
    steps = np.arange(10)
    covariance = 0.3**2 * 0.9 ** np.abs(steps[:, None] - steps)
    shifted = np.column_stack([line(10), steps == 9])
    variance = np.linalg.inv(shifted.T @ np.linalg.solve(covariance, shifted))[2, 2]
    data = shifted @ [1, 2, deviations * np.sqrt(variance)]
    found = set_aside(linear_model(line(10)), data, noise_std=ifem.CorrelatedNoise(covariance))
    assert found == ([9] if deviations > 4 else [])


def test_setting_outliers_aside_leaves_the_stated_noise_of_each_reading_under_a_prior():
    times = np.linspace(0, 1, 40)
    matrix = np.column_stack([np.ones(40), times])
    model = ifem.ArrayModel(
        lambda x: matrix @ x, lambda x, h: matrix @ h, lambda x, d: d @ matrix, 2, 40
    )
    data = matrix @ [1, 2] + np.random.default_rng(0).normal(0, 0.1, 40)
    data[::5] += 50
    method = ifem.MAP(ifem.Gaussian(0.0, 100.0))
    result = ifem.solve(model, data, noise_level=0.1 * 40**0.5, method=method, robust=ifem.Huber())
    assert result.set_aside.sum() == 8
    np.testing.assert_allclose(result.noise_std[~result.set_aside], 0.1)
