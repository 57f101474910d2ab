"""The Markov steps against their closed forms, and what the chains take over from a fit."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import inverse_fem as ifem
from inverse_fem.core.spaces import ArraySpace
from inverse_fem.uncertainty.sampling import kernels
from inverse_fem.uncertainty.sampling.chain import Chain, Plan, Progress
from inverse_fem.uncertainty.sampling.samples import Samples
from inverse_fem.uncertainty.sampling.start import reference, target_of
from tests.problems import linear_model

pytestmark = pytest.mark.filterwarnings("ignore:the chains have not mixed")

LINE = np.column_stack([np.ones(5), np.arange(5.0)])
READINGS = np.array([1.02, 2.95, 5.11, 6.98, 8.93])
PRIOR = ifem.Gaussian([0.5, 1.0], [0.2, 3.0])
PRECISION = LINE.T @ LINE / 0.1**2 + np.diag([0.2**-2, 3.0**-2])
MODE = np.linalg.solve(PRECISION, READINGS @ LINE / 0.1**2 + [0.5 / 0.2**2, 1 / 3.0**2])
OFFSET = np.array([0.05, -0.01])
NOISE = np.array([-0.03, 0.04])


def energy(offset):
    return offset @ PRECISION @ offset / 2


@pytest.fixture
def plan():
    fit = ifem.solve(linear_model(LINE), READINGS, noise_std=0.1, method=ifem.MAP(PRIOR))
    target, mode = target_of(fit)
    precision, watched = reference(target, mode)
    return Plan(target, kernels.KERNELS["adaptive"], mode.z, precision, 0, 0, 10, watched, 8)


def move(plan, size, centre=MODE, noise=NOISE):
    return kernels.Move(plan.target, centre, plan.precision, size, noise, 0.25, 10)


def test_a_random_walk_has_the_odds_of_the_densities(plan):
    there, log_odds = kernels.random_walk(plan.target.at(MODE + OFFSET), move(plan, 0.7))
    np.testing.assert_allclose(there.z, MODE + OFFSET + 0.7 * NOISE)
    assert log_odds == pytest.approx(energy(OFFSET) - energy(OFFSET + 0.7 * NOISE))


@pytest.mark.parametrize(
    ("step", "angle"), [(kernels.pcn, 0.7), (kernels.hamiltonian, 0.4 * np.pi)]
)
def test_a_turn_about_the_exact_gaussian_is_always_accepted(plan, step, angle):
    size = 0.7 if step is kernels.pcn else 0.5  # three leaps then cover the whole path
    there, log_odds = step(plan.target.at(MODE + OFFSET), move(plan, size))
    np.testing.assert_allclose(there.z, MODE + np.cos(angle) * OFFSET + np.sin(angle) * NOISE)
    assert log_odds == pytest.approx(0, abs=1e-8)


def test_a_hamiltonian_path_about_a_wrong_centre_errs_in_the_second_order(plan):
    errors = []
    for size in (0.08, 0.04):
        wrong = replace(move(plan, size, MODE + 0.05), leaps=100, jitter=0.5)
        there, log_odds = kernels.hamiltonian(plan.target.at(MODE + OFFSET), wrong)
        exact = MODE + NOISE  # a quarter turn
        errors.append([np.linalg.norm(there.z - exact), abs(log_odds)])
    np.testing.assert_allclose(np.divide(*errors), 4, rtol=0.01)


def test_unknown_noise_gives_a_linear_fit_the_density_of_student():
    result = ifem.solve(linear_model(LINE), READINGS)
    target, _ = target_of(result)
    law = stats.multivariate_t(result.vector, result.covariance, df=3)
    here, there = (target.at(result.vector + offset) for offset in (OFFSET, NOISE))
    expected = law.logpdf(there.z) - law.logpdf(here.z)
    assert here.potential - there.potential == pytest.approx(expected)
    rises = [target.at(here.z + 1e-8 * unit).potential - here.potential for unit in np.eye(2)]
    np.testing.assert_allclose(here.descent, -np.array(rises) / 1e-8, rtol=1e-4)


def test_a_chain_thins_what_it_keeps_and_takes_its_moments_from_all_draws(plan):
    chain = Chain(plan, 0, None)
    for _ in range(21):
        chain.advance()
    draws = np.array(chain.progress.trace)[:, 1:]
    np.testing.assert_array_equal(chain.progress.kept, draws[3::4])
    np.testing.assert_allclose(chain.progress.mean, draws.mean(axis=0))
    np.testing.assert_allclose(chain.progress.squares, 21 * draws.var(axis=0))


def test_the_warm_up_mends_a_gaussian_that_is_far_too_narrow(plan):
    numbers = plan.target.at(MODE).numbers
    narrow = type(plan.precision)(numbers, 1e-3 * np.diag(np.diag(plan.precision.matrix)))
    chain = Chain(replace(plan, precision=narrow, warmup=600), 0, None)
    for _ in range(900):
        chain.advance()
    assert chain.progress.accepted / 300 == pytest.approx(0.3, abs=0.1)
    ratios = np.linalg.eigvals(PRECISION @ chain.progress.covariance)
    assert np.all((ratios > 0.4) & (ratios < 2.5))


def samples_of(draws):
    chains = []
    for own in draws:
        mean = own.mean(axis=0)
        squares = len(own) * own.var(axis=0)
        chain = Progress(own[-1], mean, np.zeros(0), 1.0, mean, squares, step=len(own))
        chains.append(replace(chain, accepted=0.4 * len(own), trace=list(own), kept=list(own)))
    return Samples(linear_model(LINE), chains, "adaptive", 0)


def test_samples_pool_their_chains_and_tell_whether_these_agree():
    draws = np.random.default_rng(0).normal([3, -1], [2, 0.1], (3, 200, 2))
    samples = samples_of(draws)
    pooled = np.vstack(draws)
    np.testing.assert_allclose(samples.mean(), pooled.mean(axis=0))
    np.testing.assert_allclose(samples.standard_deviation(), pooled.std(axis=0, ddof=1))
    np.testing.assert_allclose(samples.interval(0.8), np.quantile(pooled, [0.1, 0.9], axis=0))
    np.testing.assert_allclose(samples.estimates.covariance, np.cov(pooled.T))
    assert samples.acceptance == pytest.approx(0.4)
    assert samples.mixed
    assert samples_of(draws[:1]).mixed
    assert not samples_of(draws[:, :15]).mixed
    draws[0, :, 1] += 0.1
    assert "have not mixed" in samples_of(draws).verdict()


@pytest.mark.parametrize("sampler", list(kernels.KERNELS))
@pytest.mark.parametrize("prior", [None, ifem.LogNormal(1.0, 30.0)])
def test_a_fixed_number_stays_and_the_other_moves(sampler, prior):
    samples = ifem.sample(
        linear_model(LINE),
        READINGS,
        noise_std=0.2,
        prior=prior,
        initial=1.0,
        bounds=([1.1, 0.1], [1.1, 10]),
        sampler=sampler,
        draws=300,
        chains=1,
    )
    assert np.all(samples.vectors[..., 0] == 1.1)
    assert samples.standard_deviation()[1] == pytest.approx(0.2 / np.sqrt(30), rel=0.25)


def test_a_result_gives_the_draws_of_its_arguments():
    noise = ifem.CorrelatedNoise(0.01 * 0.7 ** np.abs(LINE[:, 1:] - LINE[:, 1]))
    data = np.where(np.arange(5) == 2, np.nan, READINGS)
    given = {"noise_std": noise, "bounds": (None, [1.0, 5.0]), "initial": [0.9, 2.0]}
    model = linear_model(LINE)
    prior = ifem.Gaussian(deviation=0.5)
    expected = ifem.sample(model, data, prior=prior, draws=8, **given).vectors
    with_prior = ifem.sample(ifem.solve(model, data, method=ifem.MAP(prior), **given), draws=8)
    without = ifem.sample(ifem.solve(model, data, **given), prior=prior, draws=8)
    np.testing.assert_allclose([with_prior.vectors, without.vectors], [expected] * 2)


def test_without_a_prior_a_logarithm_is_uniform():
    space = ArraySpace(1)
    space.logarithmic = True
    model = linear_model(np.zeros((1, 1)), space)
    samples = ifem.sample(model, [0.0], noise_std=1.0, initial=1.0, bounds=(0.01, 100), draws=300)
    assert np.mean(samples.values < 1) == pytest.approx(0.5, abs=0.12)
    assert "note: the prior is uniform in the logarithm of parameter" in repr(samples)


@pytest.mark.parametrize(("noise_std", "warns"), [(0.01, True), (0.1, False), (None, False)])
def test_a_misfit_far_above_the_stated_noise_is_a_warning(noise_std, warns):
    with warnings.catch_warnings(record=True, action="always") as caught:
        samples = ifem.sample(linear_model(LINE), READINGS, noise_std=noise_std, draws=8)
    assert any(warning.category is ifem.ModelErrorWarning for warning in caught) == warns
    assert ("far above the stated noise" in repr(samples)) == warns
