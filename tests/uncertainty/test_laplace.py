"""The Laplace approximation against the dense posterior."""

import numpy as np
import pytest

import inverse_fem as ifem
from inverse_fem.uncertainty import laplace as module
from tests.problems import COMM, dense, grid

NOISE = 2e-4


@pytest.fixture(scope="module")
def model():
    return ifem.elliptic_model(
        ifem.box_mesh(COMM, [8, 8]), "source", observe=ifem.PointSensors(grid(5))
    )


def dense_deviation(model, prior, present=slice(None)):
    space = model.parameter_space
    jacobian = dense(model.linearize(model.initial).apply, space.size)[present] / NOISE
    precision = jacobian.T @ jacobian + dense(prior.metric(space).apply, space.size)
    return np.sqrt(np.diag(np.linalg.inv(precision)))


@pytest.mark.parametrize("prior", [ifem.Matern(0.4), ifem.H1(), ifem.L2(50.0)], ids=repr)
def test_the_map_and_the_samples_match_the_dense_posterior(model, prior):
    posterior = ifem.laplace(model, 3.0, noise_std=NOISE, prior=prior)
    expected = dense_deviation(model, prior)
    assert posterior.eigenvalues[0] > 100  # the data matters
    np.testing.assert_allclose(posterior.standard_deviation().x.array, expected, rtol=0.005)
    samples = np.array([posterior.sample(seed).x.array.copy() for seed in range(600)])
    np.testing.assert_allclose(samples.std(axis=0), expected, rtol=0.15)
    assert np.all(np.abs(samples.mean(axis=0) - 3) < 0.2 * expected)


def test_missing_readings_and_the_sampled_map(model, monkeypatch):
    monkeypatch.setattr(module, "EXACT_VARIANCE_LIMIT", 0)
    data = np.where(np.arange(25) < 15, np.nan, 0.0)
    posterior = ifem.laplace(model, 0.0, noise_std=NOISE, prior=ifem.Matern(), data=data)
    expected = dense_deviation(model, ifem.Matern(), slice(15, None))
    np.testing.assert_allclose(posterior.standard_deviation(4000).x.array, expected, rtol=0.05)


def test_the_matern_prior_has_its_deviation():
    model = ifem.elliptic_model(ifem.box_mesh(COMM, [30, 30], [5.0, 5.0]), "source")
    posterior = ifem.laplace(model, 0.0, noise_std=1e9, prior=ifem.Matern(2.0, deviation=7.0))
    assert np.median(posterior.standard_deviation().x.array) == pytest.approx(7, rel=0.1)


def test_a_singular_prior_is_refused(model):
    with pytest.raises(ifem.InputError, match="must be definite"):
        ifem.laplace(model, 0.0, noise_std=NOISE, prior=ifem.Seminorm())
