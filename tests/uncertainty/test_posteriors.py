"""The MAP point, Laplace, samples, predictions and sensor choice, against independent truth."""

import itertools

import inverse_fem as ifem  # isort: skip
import numpy as np
import pytest
import ufl
from mpi4py import MPI

from inverse_fem.uncertainty.sampling.samples import MixingWarning
from tests.problems import COMM, coefficient, dense, grid, laplace, linear_model, square

NOISE = 0.1


@pytest.fixture(scope="module")
def numbers():
    """A linear model of five numbers, its data and prior, and the exact mean and covariance."""
    random = np.random.default_rng(0)
    matrix = random.normal(size=(12, 5)) * [1e-3, 1, 1, 1e3, 0.01]
    mean, deviation = np.array([10, 1, 0, 0, -1.0]), np.array([300, 2, 0.1, 1e-3, 1])
    data = matrix @ random.normal(mean, deviation) + random.normal(0, NOISE, 12)
    covariance = np.linalg.inv(matrix.T @ matrix / NOISE**2 + np.diag(deviation**-2))
    exact = covariance @ (data @ matrix / NOISE**2 + mean / deviation**2)
    return linear_model(matrix), data, ifem.Gaussian(mean, deviation), exact, covariance


def source_model(cells=10):
    _, space, bcs = square(cells)
    return ifem.StationaryModel(
        lambda u, m, v: laplace(u, v) - m * v * ufl.dx,
        space,
        space,
        bcs=bcs,
        observe=ifem.PointSensors(grid(4)),
    )


@pytest.fixture(scope="module")
def field():
    """The same for an unknown source on a mesh."""
    model, prior, noise = source_model(), ifem.Matern(0.4, 2.0), 2e-3
    space = model.parameter_space
    matrix = dense(model.linearize(model.initial).apply, space.size)
    metric = prior.metric(space)
    data = matrix @ metric.sample(3) + np.random.default_rng(1).normal(0, noise, len(matrix))
    covariance = np.linalg.inv(matrix.T @ matrix / noise**2 + dense(metric.apply, space.size))
    exact = covariance @ matrix.T @ data / noise**2
    return model, data, prior, noise, exact, covariance


def test_map_and_laplace_of_numbers_equal_dense_algebra(numbers):
    model, data, prior, exact, covariance = numbers
    result = ifem.solve(model, data, noise_std=NOISE, method=ifem.MAP(prior))
    spread = np.sqrt(np.diag(covariance))
    assert result.converged
    np.testing.assert_allclose((result.vector - exact) / spread, 0, atol=1e-6)
    np.testing.assert_allclose(result.covariance, covariance, rtol=1e-6)
    posterior = ifem.laplace(model, result.parameter, noise_std=NOISE, prior=prior)
    np.testing.assert_allclose(posterior.standard_deviation(), spread, rtol=1e-6)


def test_map_and_laplace_of_a_field_equal_dense_algebra(field):
    model, data, prior, noise, exact, covariance = field
    result = ifem.solve(model, data, noise_std=noise, method=ifem.MAP(prior))
    assert result.converged
    assert np.linalg.norm(result.vector - exact) <= 1e-6 * np.linalg.norm(exact)
    posterior = ifem.laplace(model, result.parameter, noise_std=noise, prior=prior)
    np.testing.assert_allclose(posterior.deviations(), np.sqrt(np.diag(covariance)), rtol=0.02)


def assert_moments(samples, mean, spread):
    """Within four and a half Monte Carlo errors."""
    error = 4.5 / np.sqrt(samples.effective_size)
    assert samples.mixed
    np.testing.assert_allclose((samples.means - mean) / spread, 0, atol=error)
    np.testing.assert_allclose(samples.deviations(), spread, rtol=error)


@pytest.mark.parametrize(
    ("sampler", "draws"), [("adaptive", 2000), ("pcn", 500), ("hamiltonian", 500)]
)
def test_samples_of_numbers_equal_dense_algebra(numbers, sampler, draws):
    model, data, prior, exact, covariance = numbers
    samples = ifem.sample(model, data, noise_std=NOISE, prior=prior, draws=draws, sampler=sampler)
    assert_moments(samples, exact, np.sqrt(np.diag(covariance)))


@pytest.mark.parametrize("sampler", ["pcn", "hamiltonian"])
def test_samples_of_a_field_equal_dense_algebra(field, sampler):
    model, data, prior, noise, exact, covariance = field
    samples = ifem.sample(model, data, noise_std=noise, prior=prior, draws=300, sampler=sampler)
    assert samples.acceptance > 0.9
    assert_moments(samples, exact, np.sqrt(np.diag(covariance)))


def decay(times):
    def jacobian(x):
        return np.exp(-x[1] * times)[:, None] * np.column_stack([times**0, -x[0] * times])

    return ifem.ArrayModel(
        lambda x: x[0] * np.exp(-x[1] * times),
        lambda x, h: jacobian(x) @ h,
        lambda x, d: d @ jacobian(x),
        2,
        len(times),
    )


@pytest.mark.parametrize("prior", [None, ifem.LogNormal([1.0, 2.0], 0.7)])
def test_a_skewed_bounded_posterior_has_the_moments_of_quadrature(prior):
    times, data, noise = np.array([0.3, 1.0, 2.0]), np.array([0.7, 0.2, 0.15]), 0.2
    a, k = np.meshgrid(np.linspace(0.01, 2, 400), np.linspace(0.01, 6, 400))
    potential = np.sum((a[..., None] * np.exp(-k[..., None] * times) - data) ** 2, 2) / noise**2
    weights = np.exp(-potential / 2)
    if prior is not None:
        weights *= np.exp(-(np.log(a) ** 2 + np.log(k / 2) ** 2) / (2 * 0.7**2)) / (a * k)
    mean = np.array([np.average(each, weights=weights) for each in (a, k)])
    squares = np.array([np.average(each**2, weights=weights) for each in (a, k)])

    options = {"initial": [1.0, 1.0], "bounds": (0.01, [2, 6]), "draws": 2500}
    samples = ifem.sample(decay(times), data, noise_std=noise, prior=prior, **options)
    assert_moments(samples, mean, np.sqrt(squares - mean**2))


def test_chains_go_on_from_a_checkpoint_as_if_they_had_never_stopped(numbers, tmp_path):
    model, data, prior, *_ = numbers
    options = {"noise_std": NOISE, "prior": prior, "warmup": 50, "chains": 2, "seed": 5}
    with pytest.warns(MixingWarning, match="not mixed"):
        whole = ifem.sample(model, data, draws=60, **options)
        ifem.sample(model, data, draws=20, checkpoint=tmp_path, **options)
        resumed = ifem.sample(model, data, draws=60, checkpoint=tmp_path, **options)
    np.testing.assert_array_equal(resumed.vectors, whole.vectors)
    assert resumed.to_arviz().posterior["parameter"].shape == (2, 60, 5)
    with pytest.raises(ifem.InputError, match="other data"):
        ifem.sample(model, data + 1, draws=60, checkpoint=tmp_path, **options)


@pytest.mark.ranks
def test_chains_are_the_same_on_any_ranks(numbers):
    model, data, prior, *_ = numbers
    options = {"noise_std": NOISE, "prior": prior, "draws": 200, "sampler": "pcn", "chains": 3}
    shared, alone = (ifem.sample(model, data, comm=c, **options) for c in (COMM, MPI.COMM_SELF))
    np.testing.assert_allclose(shared.vectors, alone.vectors, rtol=1e-9)


def test_correlated_noise_equals_generalised_least_squares(numbers):
    model, *_ = numbers
    matrix = dense(model.linearize(model.initial).apply, 5)
    covariance = NOISE**2 * 0.8 ** np.abs(np.subtract.outer(np.arange(12), np.arange(12)))
    data = np.random.default_rng(3).multivariate_normal(matrix.sum(axis=1), covariance)
    result = ifem.solve(model, data, noise_std=ifem.CorrelatedNoise(covariance))
    weighted = np.linalg.solve(covariance, matrix)
    expected = np.linalg.inv(matrix.T @ weighted)
    np.testing.assert_allclose(result.vector, expected @ (data @ weighted), rtol=1e-6)
    np.testing.assert_allclose(result.covariance, expected, rtol=1e-6)


@pytest.mark.ranks
def test_map_estimates_the_noise_that_is_not_stated():
    model, truth = coefficient(10, observe=ifem.PointSensors(grid(15)))
    data = model(truth) + np.random.default_rng(2).normal(0, 0.004, 225)
    result = ifem.solve(model, data, method=ifem.MAP(ifem.Matern(0.5)))
    assert result.converged
    assert np.median(result.noise_std) == pytest.approx(0.004, rel=0.15)


def test_a_prediction_equals_dense_algebra(field):
    model, _, prior, noise, exact, covariance = field
    posterior = ifem.laplace(model, exact, noise_std=noise, prior=prior)

    def mean_state(u, m):
        return u * ufl.dx

    row = dense(model.observing(mean_state).linearize(exact).apply, len(exact))[0]
    found = ifem.predict(posterior, mean_state)
    spread = np.sqrt(row @ covariance @ row)
    assert (found.mean, found.std) == pytest.approx((row @ exact, spread), rel=0.01)
    assert found.high - found.low == pytest.approx(2 * 1.96 * spread, rel=0.01)
    drawn = ifem.predict(posterior, mean_state, draws=400)
    assert drawn.std == pytest.approx(spread, rel=0.15)


def test_chosen_sensors_beat_the_best_of_twenty_random_choices(field):
    model, _, prior, noise, exact, covariance = field
    places, space = grid(7), model.parameter_space
    posterior = ifem.laplace(model, exact, noise_std=noise, prior=prior)
    design = ifem.choose_sensors(posterior, ifem.PointSensors(places), 5, noise_std=noise / 10)

    rows = dense(model.observing(ifem.PointSensors(places)).linearize(exact).apply, len(exact))
    mass, precision = dense(space.gram, len(exact)), np.linalg.inv(covariance)

    def left(chosen):
        gain = rows[chosen].T @ rows[chosen] / (noise / 10) ** 2
        return np.trace(np.linalg.solve(precision + gain, mass)) / np.trace(covariance @ mass)

    random = np.random.default_rng(0)
    assert left(design.indices) < min(left(random.choice(49, 5, replace=False)) for _ in range(20))
    assert design.remaining[-1] == pytest.approx(left(design.indices), abs=0.03)
    assert all(a > b for a, b in itertools.pairwise(design.remaining))
