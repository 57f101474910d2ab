"""What Laplace's posterior, predictions and problem files take over from a fit."""

import shutil

import numpy as np
import pytest
from scipy import linalg, stats

import inverse_fem as ifem
from inverse_fem.core.spaces import ArraySpace, ProductSpace
from inverse_fem.study import posterior as study_posterior
from tests.commands import outcome, run
from tests.conftest import ROOT
from tests.problems import dense, linear_model
from tests.uncertainty.linear_problems import Profile, exponential

LINE = np.column_stack([np.ones(5), np.arange(5.0)])
READINGS = np.array([1.02, 2.95, 5.11, 6.98, 8.93])


@pytest.mark.parametrize("sizes", [{"field": 7, "numbers": 2}, {"field": 9}, {"numbers": 9}])
def test_the_precision_the_covariance_and_the_draws_are_those_of_one_gaussian(sizes):
    kinds = {"field": Profile, "numbers": ArraySpace}
    space = ProductSpace({name: kinds[name](size) for name, size in sizes.items()})
    matrix = np.random.default_rng(0).normal(size=(4, 9))
    deviations = np.linspace(0.5, 3, 9)
    prior = ifem.Gaussian(0.0, deviations, correlation=exponential(9, 3.0))  # it ties all entries
    free = np.arange(9) != 2
    bounds = (np.where(free, -np.inf, 0.0), np.where(free, np.inf, 0.0))
    model = linear_model(matrix, space)
    result = ifem.solve(model, np.ones(4), noise_std=0.5, method=ifem.MAP(prior), bounds=bounds)
    posterior = ifem.laplace(result)

    pairs = np.ix_(free, free)
    of_prior = np.linalg.inv(exponential(9, 3.0) * np.outer(deviations, deviations))[pairs]
    of_data = (matrix.T @ matrix)[pairs] / 0.25
    np.testing.assert_allclose(dense(posterior.precision.apply, 9)[pairs], of_data + of_prior)
    covariance = dense(posterior.precision.solve, 9)
    np.testing.assert_allclose(covariance[pairs], np.linalg.inv(of_data + of_prior))
    expected = linalg.eigvalsh(of_data, of_prior)[::-1]
    np.testing.assert_allclose(posterior.eigenvalues[:4], expected[:4])

    draws = np.array([posterior.draw(seed) for seed in range(800)]) - result.vector
    whitened = draws[:, free] @ np.linalg.cholesky(of_data + of_prior)
    np.testing.assert_allclose(whitened.T @ whitened / 800, np.eye(8), atol=0.17)
    assert not draws[:, 2].any()


def test_a_noise_level_scales_correlated_noise_in_the_posterior_too():
    noise = ifem.CorrelatedNoise(exponential(5, 2.0).tolist())
    method = ifem.MAP(ifem.Gaussian(0.0, 1e3))
    result = ifem.solve(
        linear_model(LINE), READINGS, noise_std=noise, noise_level=0.2 * np.sqrt(5), method=method
    )
    covariance = 0.04 * np.linalg.inv(LINE.T @ np.linalg.solve(exponential(5, 2.0), LINE))
    np.testing.assert_allclose(ifem.laplace(result).deviations() ** 2, np.diag(covariance), 1e-6)


def test_further_arguments_replace_those_of_the_fit():
    result = ifem.solve(linear_model(LINE), READINGS)
    data = [np.nan, np.nan, 0, 0, 0]
    posterior = ifem.laplace(result, [0, 1], noise_std=2.0, prior=ifem.Gaussian(), data=data)
    spread = np.sqrt(np.diag(np.linalg.inv(LINE[2:].T @ LINE[2:] / 4 + np.eye(2))))
    np.testing.assert_allclose(posterior.interval(0.8)[1], [0, 1] + stats.norm.ppf(0.9) * spread)
    with pytest.raises(ifem.InputError, match="without a prior"):
        ifem.laplace(result, noise_std=2.0)
    with pytest.raises(ifem.InputError, match="noise_std and prior"):
        ifem.laplace(result.model, [0, 1], prior=ifem.Gaussian())


def test_limits_from_draws_follow_student_too():
    result = ifem.solve(linear_model(LINE), READINGS)
    found = ifem.predict(result, linear_model(np.array([[0.0, 1.0]])), draws=1000, probability=0.9)
    expected = 2 * stats.t.ppf(0.95, 3) * stats.linregress(np.arange(5), READINGS).stderr
    assert found.high - found.low == pytest.approx(expected, rel=0.08)


@pytest.mark.filterwarnings("ignore:invalid value")
def test_a_draw_that_gives_no_number_is_an_error_unless_bounds_keep_it_away():
    identity = linear_model(np.eye(1))
    root = ifem.ArrayModel(np.sqrt, None, None, 1, 1)
    with pytest.raises(ifem.SolveError, match=r"for a draw of the posterior, .* not finite"):
        ifem.predict(ifem.solve(identity, [1.0], noise_std=1.0), root, draws=50)
    bounded = ifem.solve(identity, [1.0], noise_std=1.0, bounds=(0.25, None))
    assert ifem.predict(bounded, root, draws=50).low == 0.5


def test_a_prior_too_vague_for_rounding_is_a_warning():
    with pytest.warns(UserWarning, match="so vague"):
        ifem.laplace(linear_model(LINE[3:4]), 0.0, noise_std=1.0, prior=ifem.Gaussian(0.0, 1e20))


def test_a_run_that_ends_while_sampling_does_not_say_converged(tmp_path, monkeypatch):
    for name in ("wall.toml", "wall.csv"):
        shutil.copy(ROOT / "tests" / "stored" / "46958e0" / name, tmp_path)
    while_sampling = {}

    def sample(*arguments, **options):
        while_sampling.update(outcome(tmp_path / "out"))
        return ifem.sample(*arguments, **options)

    monkeypatch.setattr(study_posterior, "sample", sample)
    fixed = "unknowns.h={start=2,lower=2,upper=2,prior={mean=1,deviation=3}}"
    settings = ["unknowns.k.prior={median=20,deviation=1}", fixed, "uncertainty.warmup=0"]
    finished = run(tmp_path / "wall.toml", tmp_path / "out", *settings, "uncertainty.draws=8")
    assert not while_sampling["converged"]
    assert while_sampling["unfinished"] == ["posterior", "mesh check"]
    assert finished["converged"]
    assert "unfinished" not in finished
    assert finished["estimates"]["h"]["std"] == finished["posterior"]["estimates"]["h"]["std"] == 0
