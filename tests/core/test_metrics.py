"""Metrics against their dense matrices: products, inverses, variances and draws."""

import numpy as np
import pytest
import scipy

import inverse_fem as ifem
from inverse_fem.core.metric import (
    BlockMetric,
    DiagonalMetric,
    Metric,
    covariance_factor,
)
from inverse_fem.core.spaces import ProductSpace
from tests.problems import dense

WEIGHTS = np.array([2.0, 0.5, 3.0, 7.0])
FACTOR = np.tril(np.random.default_rng(0).uniform(0.5, 2, (4, 4))) * [[1], [10], [0.1], [3]]
PRECISION = np.linalg.inv(FACTOR @ FACTOR.T)


class Rough(Metric):
    """A metric whose solves are right to only five digits."""

    def __init__(self, space, matrix):
        super().__init__(space)
        self.matrix = matrix

    def apply(self, x):
        return self.matrix @ x

    def solve(self, dual):
        return np.linalg.solve(self.matrix, dual) * (1 + 1e-5)


def blocks(*metrics):
    parts = {f"part{index}": metric.space for index, metric in enumerate(metrics)}
    return BlockMetric(ProductSpace(parts), metrics)


SPACE = ifem.ArraySpace(4, WEIGHTS)
DEVIATIONS = np.linalg.norm(FACTOR, axis=1)
CORRELATION = FACTOR @ FACTOR.T / np.outer(DEVIATIONS, DEVIATIONS)
DENSE = ifem.Gaussian(deviation=DEVIATIONS, correlation=CORRELATION).metric(SPACE)
CASES = {
    "gram": (Metric(SPACE), np.diag(WEIGHTS)),
    "scaled": (ifem.L2(3.0).metric(SPACE), np.diag(3 * WEIGHTS)),
    "diagonal": (DiagonalMetric(SPACE, WEIGHTS**2), np.diag(WEIGHTS**2)),
    "dense": (DENSE, PRECISION),
    "matrix": (ifem.MatrixPenalty(np.linalg.inv(FACTOR)).metric(SPACE), PRECISION),
    "rough": (Rough(SPACE, PRECISION), PRECISION),
    "blocks": (
        blocks(Metric(ifem.ArraySpace(1, 5.0)), DENSE),
        scipy.linalg.block_diag(5.0, PRECISION),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_a_metric_is_its_matrix(name):
    metric, matrix = CASES[name]
    size = len(matrix)
    inverse = np.linalg.inv(matrix)
    np.testing.assert_allclose(dense(metric.apply, size), matrix, rtol=1e-8)
    np.testing.assert_allclose(dense(metric.solve, size), inverse, rtol=2e-5)
    np.testing.assert_allclose(metric.covariance(np.eye(size)[1:]), inverse[1:], rtol=1e-8)
    np.testing.assert_allclose(metric.variance(), np.diag(inverse), rtol=1e-8)


@pytest.mark.parametrize("name", ["gram", "diagonal", "dense"])
def test_draws_are_a_root_of_the_covariance_times_white_noise(name):
    metric, matrix = CASES[name]
    white = np.array([SPACE.random(seed) for seed in range(4)])
    root = np.linalg.solve(white, [metric.sample(seed) for seed in range(4)])
    np.testing.assert_allclose(root.T @ root, np.linalg.inv(matrix), rtol=1e-7, atol=1e-12)


def test_a_draw_by_lanczos_stops_early_at_the_inverse_square_root():
    weights = np.linspace(1, 4, 80)
    space = ifem.ArraySpace(80, weights)
    matrix = 50 * (4 * np.eye(80) - np.eye(80, k=1) - np.eye(80, k=-1))
    values, vectors = scipy.linalg.eigh(matrix, np.diag(weights))
    expected = vectors / np.sqrt(values) @ vectors.T @ (np.sqrt(weights) * space.random(5))
    metric = Rough(space, matrix)
    products = []
    metric.apply = lambda x: products.append(x) or matrix @ x
    np.testing.assert_allclose(metric.sample(5), expected, atol=1e-7 * np.abs(expected).max())
    assert len(products) < 40


def test_the_variance_of_some_entries_spans_several_blocks_of_solves():
    weights = np.linspace(1, 4, 150)
    wanted = np.arange(150) % 7 > 0
    variance = Metric(ifem.ArraySpace(150, weights)).variance_where(wanted)
    np.testing.assert_allclose(variance, wanted / weights)


def test_an_indefinite_precision_cannot_be_sampled():
    with pytest.raises(ifem.SolveError, match="not definite"):
        Rough(SPACE, np.diag([1.0, -2, 3, 4])).sample(0)


def test_blocks_draw_independently_and_keep_their_means_and_null_vectors():
    pair = blocks(Metric(SPACE), Metric(SPACE))
    assert pair.mean is None
    assert len(set(np.concatenate([pair.sample(seed) for seed in range(4)]))) == 32

    first = Metric(ifem.ArraySpace(1))
    first.mean = np.array([3.0])
    first.logarithmic = np.array([True])
    both = blocks(first, ifem.MatrixPenalty([[1, -1]]).metric(ifem.ArraySpace(2)))
    np.testing.assert_array_equal(both.mean, [3, np.nan, np.nan])
    assert both.logarithmic.tolist() == [True, False, False]
    np.testing.assert_allclose(np.abs(both.null_space), [[0, 0.5**0.5, 0.5**0.5]])


def test_a_covariance_is_factorised_in_any_units():
    factor = FACTOR * [[1e-9], [1], [1e9], [1]]
    np.testing.assert_allclose(covariance_factor(factor @ factor.T, "it"), factor)


@pytest.mark.parametrize(
    "matrix", [[[1, 0.5], [0, 1]], [[1, 2], [2, 1]], [[1, 0], [0, 0]], [[1, 0], [0, np.inf]]]
)
def test_a_matrix_that_is_no_covariance_is_refused(matrix):
    matrix = np.array(matrix, dtype=float)
    with pytest.raises(ifem.InputError, match="symmetric and positive definite"):
        covariance_factor(matrix, "it")
    with pytest.raises(ifem.InputError, match="symmetric and positive definite"):
        ifem.CorrelatedNoise(matrix).split(ifem.ArraySpace(2), np.ones(2, dtype=bool))
