"""A prior on one unknown needs none on the others: dense algebra with zeros in R is the truth."""

import numpy as np
import pytest

import inverse_fem as ifem
from inverse_fem.core.spaces import ArraySpace, ProductSpace
from tests.uncertainty.linear_problems import Profile

NOISE = 0.05


def linear(matrix, **parts):
    return ifem.ArrayModel(
        lambda x: matrix @ x,
        lambda x, h: matrix @ h,
        lambda x, d: d @ matrix,
        ProductSpace(parts),
        len(matrix),
    )


def problem(known, unit):
    """Return a model whose last two numbers have no prior, its data, and the exact posterior."""
    random = np.random.default_rng(3)
    count = known.size
    matrix = random.normal(size=(14, count + 2))
    data = matrix @ random.normal(size=count + 2) + random.normal(0, NOISE, 14)
    precision = np.diag([0.1**-2] * count + [0.0, 0.0])
    covariance = np.linalg.inv(matrix.T @ matrix / NOISE**2 + precision)
    mean = covariance @ (matrix.T @ data / NOISE**2 + precision @ np.full(count + 2, 0.4))
    units = np.array([1.0] * count + [unit, 1 / unit])
    model = linear(matrix / units, known=known, free=ArraySpace(2))
    method = ifem.MAP({"known": ifem.Gaussian(0.4, 0.1)})
    result = ifem.solve(model, data, noise_std=NOISE, method=method, budget=False)
    return result, mean * units, np.sqrt(np.diag(covariance)) * units


@pytest.mark.parametrize("unit", [1.0, 1e9])
@pytest.mark.parametrize("known", [ArraySpace(1), Profile(20)], ids=["number", "field"])
def test_map_and_laplace_give_the_exact_posterior(known, unit):
    result, mean, deviation = problem(known, unit)
    assert result.converged
    assert np.abs((result.vector - mean) / deviation).max() < 1e-5
    posterior = ifem.laplace(result, cutoff=1e-9)
    assert posterior.deviations() == pytest.approx(deviation, rel=1e-6, abs=0)
    assert np.isinf(posterior.eigenvalues).sum() == 2
    if result.estimates is not None:
        assert result.estimates.std == pytest.approx(deviation, rel=1e-9, abs=0)


@pytest.mark.parametrize("known", [ArraySpace(1), Profile(20)], ids=["number", "field"])
def test_chains_draw_from_that_posterior(known):
    result, mean, deviation = problem(known, 1e3)
    samples = ifem.sample(result, draws=400, chains=2, warmup=50, sampler="pcn")
    assert np.abs((samples.means - mean) / deviation).max() < 0.3
    assert samples.deviations() == pytest.approx(deviation, rel=0.2)


@pytest.mark.parametrize("column", [[0.0, 0.0, 0.0, 0.0], [2.0, 2.0, 2.0, 2.0]])
def test_a_number_that_nothing_determines_has_no_limits(column):
    matrix = np.column_stack([np.arange(4.0), np.ones(4), column])
    model = linear(matrix, a=ArraySpace(1), b=ArraySpace(1), c=ArraySpace(1))
    method = ifem.MAP({"a": ifem.Gaussian(1.0, 0.1)})
    result = ifem.solve(model, [1.0, 2.05, 2.95, 4.0], noise_std=0.1, method=method)
    assert result.converged
    assert list(np.isinf(result.estimates.std)) == [False, any(column), True]
    assert np.isfinite(result.estimates.high[0])
    assert any("do not determine c" in note for note in result.notes)
    with pytest.raises(ifem.InputError, match="do not determine the unknowns without a prior"):
        ifem.laplace(result)


def test_a_field_cannot_go_without_a_prior():
    model = linear(np.eye(4), field=Profile(3), level=ArraySpace(1))
    with pytest.raises(ifem.InputError, match="leaves out the unknown 'field'"):
        ifem.solve(model, np.ones(4), noise_std=0.1, method=ifem.MAP({"level": ifem.Gaussian()}))
