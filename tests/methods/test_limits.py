"""The deviations and 95% limits of least squares, against dense algebra and SciPy's quantiles."""

import numpy as np
import pytest
from scipy import stats

import inverse_fem as ifem
from inverse_fem.core.spaces import ProductSpace
from tests.problems import linear_model

PLACES = np.linspace(0.2, 3.0, 9)
LINE = np.column_stack([40 * PLACES, np.full(9, 0.3)])
DATA = LINE @ [0.05, -7.0] + np.random.default_rng(0).normal(0, 0.04, 9)


def textbook(matrix, data):
    """The least-squares solution, (AᵀA)⁻¹ and the residuals' deviation."""
    values, (squares,), *_ = np.linalg.lstsq(matrix, data)
    return values, np.linalg.inv(matrix.T @ matrix), np.sqrt(squares / (len(data) - len(values)))


def assert_limits(estimates, values, covariance, quantile):
    reach = quantile * np.sqrt(np.diag(covariance))
    np.testing.assert_allclose(estimates.values, values, rtol=1e-9)
    np.testing.assert_allclose(estimates.covariance, covariance, rtol=1e-8)
    np.testing.assert_allclose(estimates.high - values, reach, rtol=1e-7)
    np.testing.assert_allclose(values - estimates.low, reach, rtol=1e-7)


def with_kinds(**matrices):
    kinds = ProductSpace({name: ifem.ArraySpace(len(rows)) for name, rows in matrices.items()})
    return linear_model(np.vstack(list(matrices.values())), data=kinds)


@pytest.mark.parametrize("missing", [[], [1, 6]])
def test_limits_from_estimated_noise_are_students(missing):
    kept = np.delete(np.arange(9), missing)
    values, inverse, noise = textbook(LINE[kept], DATA[kept])
    data = DATA.copy()
    data[missing] = np.nan
    result = ifem.solve(linear_model(LINE), data)
    assert_limits(result.estimates, values, noise**2 * inverse, stats.t.ppf(0.975, len(kept) - 2))
    np.testing.assert_allclose(result.noise_std, 0 * data + noise)
    assert result.notes == ()


def test_limits_from_stated_deviations_are_the_normal_ones():
    deviations = np.linspace(0.03, 0.06, 9)
    values, inverse, _ = textbook(LINE / deviations[:, None], DATA / deviations)
    result = ifem.solve(linear_model(LINE), DATA, noise_std=deviations)
    assert_limits(result.estimates, values, inverse, stats.norm.ppf(0.975))
    np.testing.assert_allclose(result.noise_std, deviations)


def test_a_noise_level_is_shared_equally_among_the_readings():
    values, inverse, _ = textbook(LINE, DATA)
    result = ifem.solve(linear_model(LINE), DATA, noise_level=0.12)
    assert_limits(result.estimates, values, 0.04**2 * inverse, stats.norm.ppf(0.975))


def test_correlated_noise_gives_generalised_least_squares():
    deviations = np.linspace(0.03, 0.06, 9)
    covariance = np.outer(deviations, deviations) * np.exp(-np.abs(PLACES[:, None] - PLACES) * 3)
    kept = np.arange(9) != 4
    whiten = np.linalg.inv(np.linalg.cholesky(covariance[np.ix_(kept, kept)]))
    values, inverse, _ = textbook(whiten @ LINE[kept], whiten @ DATA[kept])
    data = np.where(kept, DATA, np.nan)
    result = ifem.solve(linear_model(LINE), data, noise_std=ifem.CorrelatedNoise(covariance))
    assert_limits(result.estimates, values, inverse, stats.norm.ppf(0.975))


def test_a_weighted_norm_gives_the_sandwich_covariance():
    weights = np.linspace(0.5, 4.0, 9)
    influence = np.linalg.solve(LINE.T * weights @ LINE, LINE.T * weights)
    residual = DATA - LINE @ influence @ DATA
    variance = weights @ residual**2 / np.trace(weights[:, None] * (np.eye(9) - LINE @ influence))
    result = ifem.solve(linear_model(LINE, data=ifem.ArraySpace(9, weights)), DATA)
    covariance = variance * influence @ influence.T
    assert_limits(result.estimates, influence @ DATA, covariance, stats.t.ppf(0.975, 7))


def test_a_fixed_number_has_no_variance_and_takes_no_freedom():
    (slope,), inverse, noise = textbook(LINE[:, :1], DATA + 7 * 0.3)
    result = ifem.solve(linear_model(LINE), DATA, bounds=([-9, -7], [9, -7]))
    covariance = np.diag([noise**2 * inverse[0, 0], 0.0])
    assert_limits(result.estimates, [slope, -7], covariance, stats.t.ppf(0.975, 8))
    assert result.notes == ()


def test_the_limits_of_a_logarithm_are_those_of_the_logarithm():
    space = ifem.ArraySpace(2)
    space.logarithmic = True
    logarithms, inverse, noise = textbook(LINE, DATA)
    estimates = ifem.solve(linear_model(LINE, space), DATA).estimates
    std = noise * np.sqrt(np.diag(inverse))
    reach = stats.t.ppf(0.975, 7) * std
    np.testing.assert_allclose(estimates.std, np.exp(logarithms) * std)
    np.testing.assert_allclose(estimates.low, np.exp(logarithms - reach))
    np.testing.assert_allclose(estimates.high, np.exp(logarithms + reach))


@pytest.mark.parametrize(("side", "bounds"), [("lower", ([-9, -6], 9)), ("upper", (-9, [9, -8]))])
def test_a_number_on_a_bound_is_named_and_its_limit_is_the_bound(side, bounds):
    result = ifem.solve(linear_model(LINE), DATA, bounds=bounds)
    (note,) = result.notes
    assert note.startswith(f"parameter[1] sits on its {side} bound")
    limit = result.estimates.low if side == "lower" else result.estimates.high
    assert limit[1] == result.vector[1] == (-6 if side == "lower" else -8)


@pytest.mark.filterwarnings("ignore::inverse_fem.ModelErrorWarning")
def test_as_many_readings_as_numbers_leave_the_deviations_unknown():
    result = ifem.solve(linear_model(LINE[:2]), DATA[:2], method=ifem.LeastSquares())
    assert np.isnan(result.estimates.std).all()
    assert result.noise_std is None
    assert "no readings are left over" in result.notes[0]
    assert ifem.solve(linear_model(LINE[:2]), DATA[:2], noise_std=0.04).notes == ()


def test_numbers_that_are_hard_to_tell_apart_are_named():
    def notes(offset):
        matrix = np.column_stack([PLACES + offset, np.ones(9)])
        return ifem.solve(linear_model(matrix), DATA).notes

    assert notes(15) == ()
    assert "can hardly tell parameter[0] and parameter[1] apart" in notes(25)[0]


def test_a_run_that_is_cut_short_says_that_its_values_are_not_the_minimum():
    result = ifem.solve(linear_model(LINE), DATA, method=ifem.LeastSquares(max_iterations=0))
    assert not result.converged
    assert "these are not the values at the minimum" in result.notes


def test_each_kind_of_data_gives_its_number_its_own_noise_and_freedom():
    random = np.random.default_rng(2)
    data = {"head": random.normal(50, 0.01, 30), "flow": random.normal(2e-3, 1e-4, 5)}
    model = with_kinds(head=np.tile([1.0, 0], (30, 1)), flow=np.tile([0, 1.0], (5, 1)))
    result = ifem.solve(model, data)
    for index, readings in enumerate(data.values()):
        limits = stats.t.interval(0.95, len(readings) - 1, readings.mean(), stats.sem(readings))
        found = result.estimates.low[index], result.estimates.high[index]
        np.testing.assert_allclose(found, limits, rtol=1e-9)
    assert result.notes == ()


def test_a_sum_over_two_kinds_has_the_limits_of_welchs_test():
    random = np.random.default_rng(3)
    before = random.normal(5, 0.3, 12)
    after = random.normal(7, 0.25, 3)
    model = with_kinds(before=np.tile([1.0, 0], (12, 1)), after=np.ones((3, 2)))
    result = ifem.solve(model, {"before": before, "after": after})
    limits = stats.ttest_ind(after, before, equal_var=False).confidence_interval()
    np.testing.assert_allclose([result.estimates.low[1], result.estimates.high[1]], limits)
    (note,) = result.notes
    assert "the readings of after are too few" in note


def test_a_number_that_rests_on_one_reading_of_unknown_noise_has_no_deviation():
    head = np.column_stack([LINE, np.zeros(9)])
    model = with_kinds(head=head, flow=np.array([[1.0, 0, 2]]))
    data = {"head": DATA, "flow": [4.4]}
    result = ifem.solve(model, data)
    _, inverse, noise = textbook(LINE, DATA)
    np.testing.assert_allclose(result.estimates.std, [*noise * np.sqrt(np.diag(inverse)), np.inf])
    assert "flow" in result.notes[0]
    assert result.notes[1].endswith("no deviation can be given for parameter[2]")

    stated = ifem.solve(model, data, noise_std={"head": 0.04, "flow": 0.4})
    assert stated.estimates.std[2] == pytest.approx(0.2, rel=1e-4)
    assert stated.notes == ()


def test_kinds_of_unstated_noise_are_weighted_by_their_residuals():
    random = np.random.default_rng(4)
    fine = random.normal(3, 0.01, 20)
    coarse = random.normal(3000, 30, 15)
    model = with_kinds(fine=np.ones((20, 1)), coarse=np.full((15, 1), 1000.0))
    result = ifem.solve(model, {"fine": fine, "coarse": coarse})

    noise = result.noise_std[[0, -1]]
    precisions = np.array([20, 15e6]) / noise**2
    mean = precisions @ [fine.mean(), coarse.mean() / 1000] / precisions.sum()
    squares = [np.sum((fine - mean) ** 2), np.sum((coarse - 1000 * mean) ** 2)]
    freedom = [20, 15] - precisions / precisions.sum()
    assert result.vector[0] == pytest.approx(mean, rel=1e-7)
    np.testing.assert_allclose(noise, np.sqrt(squares / freedom), rtol=2e-3)
    assert result.estimates.std[0] == pytest.approx(precisions.sum() ** -0.5, rel=2e-3)
