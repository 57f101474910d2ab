"""The noise model against dense algebra."""

import numpy as np
import pytest
from scipy import optimize, sparse

import inverse_fem as ifem
from tests.problems import linear_model

SIZE = 7
PLACES = np.arange(SIZE)
STD = 0.1 + 0.05 * PLACES
SLOW = 0.3 * 0.6 ** np.abs(PLACES - PLACES[:, None])
GAINS = np.column_stack([np.sin(PLACES), 0.1 * PLACES])
CONTACTS = np.eye(SIZE, 3, k=-1) - 2 * np.eye(SIZE, 3, k=-3)
COVARIANCE = (
    4 * np.diag(STD**2) + 0.25 * SLOW + 9 * GAINS @ GAINS.T + 0.04 * CONTACTS @ CONTACTS.T + 0.49
)
VALUES = np.cos(3.0 * PLACES) + 0.2


def mixed():
    return ifem.NoiseModel(
        {
            "white": ifem.IndependentNoise(STD, factor=2.0),
            "slow": ifem.CorrelatedNoise(SLOW, factor=0.5),
            "gains": ifem.DirectionalNoise(GAINS, factor=3.0),
            "contacts": ifem.DirectionalNoise(sparse.csr_array(CONTACTS), factor=0.2),
            "offset": ifem.DirectionalNoise(np.full(SIZE, 0.7)),
        }
    )


def line():
    matrix = np.column_stack([np.ones(SIZE), PLACES])
    return linear_model(matrix), matrix


def test_the_covariance_is_the_sum_of_the_sources():
    np.testing.assert_allclose(mixed().covariance(SIZE), COVARIANCE)


def test_whitening_inverts_the_covariance_of_the_readings_that_are_present():
    noise = mixed()
    root = noise.whiten(np.eye(SIZE))
    np.testing.assert_allclose(root @ COVARIANCE @ root.T, np.eye(SIZE), atol=1e-12)
    np.testing.assert_allclose(noise.whiten(VALUES), root @ VALUES)
    np.testing.assert_allclose(noise.precision(GAINS), np.linalg.solve(COVARIANCE, GAINS))

    kept = PLACES != 2
    expected = np.zeros(SIZE)
    expected[kept] = np.linalg.solve(COVARIANCE[np.ix_(kept, kept)], VALUES[kept])
    np.testing.assert_allclose(noise.precision(np.where(kept, VALUES, np.nan)), expected)


def test_independent_sources_add_in_squares():
    noise = ifem.NoiseModel({"a": ifem.IndependentNoise(STD), "b": ifem.IndependentNoise(0.3)})
    np.testing.assert_allclose(noise.whiten(VALUES), VALUES / np.sqrt(STD**2 + 0.09))
    normal = ifem.ArraySpace(SIZE).random(4)
    np.testing.assert_allclose(noise.sample(SIZE, 4), np.sqrt(STD**2 + 0.09) * normal)


def test_a_draw_is_the_root_of_the_covariance_times_normal_numbers():
    expected = np.linalg.cholesky(COVARIANCE) @ ifem.ArraySpace(SIZE).random(3)
    np.testing.assert_allclose(mixed().sample(SIZE, seed=3), expected)


@pytest.mark.ranks
@pytest.mark.parametrize(
    ("noise", "covariance"),
    [(mixed(), COVARIANCE), (ifem.IndependentNoise(STD, factor=2.0), np.diag(4 * STD**2))],
)
@pytest.mark.filterwarnings("ignore::inverse_fem.ModelErrorWarning")
def test_a_fit_and_its_posterior_use_the_model(noise, covariance):
    model, matrix = line()
    weighted = np.linalg.solve(covariance, matrix).T
    result = ifem.solve(model, VALUES, noise_std=noise)
    np.testing.assert_allclose(result.covariance, np.linalg.inv(weighted @ matrix), 1e-6)
    np.testing.assert_allclose(result.vector, result.covariance @ weighted @ VALUES, 1e-6)

    posterior = ifem.laplace(result, prior=ifem.Gaussian(0.0, 0.5))
    expected = np.linalg.inv(weighted @ matrix + 4 * np.eye(2))
    np.testing.assert_allclose(posterior.deviations() ** 2, np.diag(expected), 1e-6)


@pytest.mark.parametrize("first_guess", [1.0, 30.0])
def test_the_sizes_of_sources_minimise_the_stated_cost(first_guess):
    random = np.random.default_rng(2)
    places = np.arange(60)
    smooth = np.exp(-np.abs(places[:, None] - places) / 8)
    known = np.full((60, 60), 0.5)
    vector = np.linalg.cholesky(9 * smooth + 0.25 * np.eye(60)) @ random.normal(size=60)

    def cost(logarithms):
        white, slow = np.exp(logarithms)
        covariance = white * np.eye(60) + slow * smooth + known
        prior = np.sum((logarithms / [2 * 1.5, 2 * 0.4]) ** 2)
        misfit = vector @ np.linalg.solve(covariance, vector)
        return misfit + np.linalg.slogdet(covariance)[1] + prior

    sources = {
        "white": ifem.IndependentNoise(1.0, factor=first_guess, spread=1.5),
        "slow": ifem.CorrelatedNoise(smooth, spread=0.4),
        "known": ifem.CorrelatedNoise(known / 4, factor=2.0),
    }
    estimated = ifem.NoiseModel(sources).estimate(vector)
    found = 2 * np.log([estimated.factors["white"], estimated.factors["slow"]])
    assert estimated.cost == pytest.approx(cost(found))
    assert estimated.cost < optimize.minimize(cost, [0, 0]).fun + 0.3
    assert estimated.factors["known"] == 2


@pytest.mark.parametrize(("deviation", "factor"), [(100.0, 3.0), (0.001, 0.2)])
def test_a_sources_size_stays_within_its_limits(deviation, factor):
    white = ifem.IndependentNoise(1.0, spread=2.0, least=0.2, most=3.0)
    estimated = ifem.NoiseModel({"white": white}).estimate(np.full(20, deviation))
    assert estimated.factors["white"] == pytest.approx(factor)
    np.testing.assert_allclose(estimated.precision(np.eye(20)), np.eye(20) / factor**2)


def test_an_estimate_leaves_out_missing_readings():
    kept = PLACES % 3 > 0
    covariance = COVARIANCE[np.ix_(kept, kept)]
    misfit = VALUES[kept] @ np.linalg.solve(covariance, VALUES[kept])
    estimated = mixed().estimate(np.where(kept, VALUES, np.nan))
    assert estimated.cost == pytest.approx(misfit + np.linalg.slogdet(covariance)[1])


@pytest.mark.parametrize(("distance", "expected"), [(3.9, []), (4.1, [3])])
@pytest.mark.parametrize("pattern", [1.0, [0.2, -1.4]])
def test_an_outlier_is_judged_by_what_the_others_predict(distance, expected, pattern):
    places = np.arange(15)
    covariance = 4 * 0.95 ** np.abs(places - places[:, None])
    spike = (places == 3) * distance / np.sqrt(np.linalg.inv(covariance)[3, 3])
    residuals = np.multiply.outer(spike, pattern)
    noise = ifem.NoiseModel({"slow": ifem.CorrelatedNoise(covariance)})
    assert np.flatnonzero(noise.outliers(residuals)).tolist() == expected


def test_the_limit_for_outliers_widens_with_the_typical_residual():
    noise = ifem.NoiseModel({"white": ifem.IndependentNoise(0.5)})
    residuals = np.array([3.0, -3.0, 3.0, np.nan, -3.0, 17.5, 18.0, 3.0])
    assert np.flatnonzero(noise.outliers(residuals)).tolist() == [6]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ifem.NoiseModel({}), "at least one source"),
        (lambda: ifem.NoiseModel({"white": 0.1}), "source 'white' must be"),
        (lambda: mixed().with_factors({"whit": 1.0}), "did you mean 'white'"),
        (lambda: mixed().whiten(np.ones(3)), "a row for each of 3 readings"),
        (lambda: mixed().whiten(np.full(SIZE, np.inf)), "infinite"),
        (lambda: mixed().whiten(np.full(SIZE, np.nan)), "every residual is missing"),
        (lambda: mixed().estimate(GAINS), "must be a vector"),
        (lambda: ifem.IndependentNoise(1.0, least=2.0, most=1.0), "not below least"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ifem.InputError, match=message):
        call()


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (ifem.IndependentNoise(1.0, spread=1.0), "not known yet"),
        (ifem.IndependentNoise(-1.0), "not negative"),
        (ifem.IndependentNoise(0.0), "positive"),
        (ifem.DirectionalNoise(np.ones(SIZE)), "positive definite"),
        (ifem.DirectionalNoise(np.full(SIZE, np.nan)), "must be finite"),
        (ifem.CorrelatedNoise(np.tril(SLOW)), "symmetric"),
    ],
)
def test_noise_that_cannot_weigh_the_readings_is_refused(source, message):
    with pytest.raises(ifem.InputError, match=message):
        ifem.solve(line()[0], VALUES, noise_std=source)
    with pytest.raises(ifem.InputError, match=message):
        ifem.NoiseModel({"only": source}).whiten(VALUES)


def test_one_number_is_no_covariance_of_several_readings():
    sources = {"white": ifem.IndependentNoise(STD), "slow": ifem.CorrelatedNoise(0.01)}
    with pytest.raises(ifem.InputError, match=r"one number.*\(7, 7\)"):
        ifem.NoiseModel(sources).whiten(VALUES)
