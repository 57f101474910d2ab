"""``Evidence`` under smooth errors of the model and under bounds, on a linear blur."""

import numpy as np
import pytest
import scipy

import inverse_fem as ifem

PLACES = np.linspace(0, 1, 60)
TIMES = np.linspace(0, 1, 150)
TRUTH = 2 * np.exp(-(((PLACES - 0.4) / 0.12) ** 2))
BLUR = np.exp(-(((TIMES[:, None] - PLACES) / 0.05) ** 2)) / 5
L = np.vstack([np.diff(np.eye(len(PLACES)), axis=0), 0.1 * np.eye(len(PLACES))])
SIZES = np.repeat([0.05, 0.2], 4)


def repeated(count=8):
    """Return a model whose experiments see the same blur. The later half has another frequency."""
    matrix = np.tile(BLUR, (count, 1))
    model = ifem.ArrayModel(
        lambda x: matrix @ x, lambda x, h: matrix @ h, lambda x, d: d @ matrix, 60, len(matrix)
    )
    experiments = np.arange(count).repeat(len(TIMES))
    model.labels = lambda: {"experiment": experiments + 1, "frequency": 1.0 + (experiments > 3)}
    return model


def smooth_errors(seed):
    errors = np.random.default_rng(seed).normal(size=(8, len(TIMES)))
    errors = scipy.ndimage.gaussian_filter1d(errors, 4)
    errors /= np.linalg.norm(errors, axis=1, keepdims=True)
    return (SIZES[:, None] * errors).ravel() * np.linalg.norm(BLUR @ TRUTH)


def fit(data, model=None, bounds=None, **settings):
    method = ifem.Evidence(penalty=ifem.MatrixPenalty(L), **settings)
    return ifem.solve(model or repeated(), data, method=method, bounds=bounds)


@pytest.mark.parametrize("seed", range(3))
def test_smooth_errors_are_not_fitted_and_each_frequency_has_its_weight(seed):
    data = repeated()(TRUTH) + smooth_errors(seed)
    result = fit(data, model_error=True, tolerance=0.02)
    assert result.converged
    assert not result.doubts
    assert np.linalg.norm(result.vector - TRUTH) < np.linalg.norm(fit(data).vector - TRUTH)

    squares = ((data - result.fitted) ** 2).reshape(2, -1)
    deviations = np.sqrt(squares.mean(axis=1))
    assert result.noise_std == pytest.approx(deviations.repeat(squares.shape[1]))
    weights = squares.mean() / result.noise_std**2
    matrix = np.tile(BLUR, (8, 1))
    normal = matrix.T * weights @ matrix + result.history[-1].damping * L.T @ L
    expected = np.linalg.solve(normal, matrix.T @ (weights * data))
    assert result.vector == pytest.approx(expected, abs=3e-3)
    shares = np.sqrt(squares.sum(axis=1) / (data**2).reshape(2, -1).sum(axis=1))
    assert f"by {shares[0]:.1%}, {shares[1]:.1%} from the lowest" in result.remarks[0]


def test_a_fit_of_exact_readings_ends():
    result = fit(repeated()(TRUTH), model_error=True)
    assert result.converged
    assert result.iterations <= 3
    assert result.vector == pytest.approx(TRUTH, abs=0.02)


def test_a_large_misfit_is_doubted():
    data = repeated()(TRUTH) + 3 * smooth_errors(0)
    with pytest.warns(ifem.ModelErrorWarning, match="misses up to 5.% of them"):
        assert fit(data, model_error=True).explains_data is False


def test_too_few_experiments_are_refused():
    with pytest.raises(ifem.InputError, match="at least 4 experiments"):
        fit(repeated(3)(TRUTH), repeated(3), model_error=True)


def test_a_fit_against_a_bound_reaches_the_bounded_minimum():
    box = 2.0 * (abs(PLACES - 0.4) < 0.1)
    data = BLUR @ box + np.random.default_rng(1).normal(0, 0.002, len(TIMES))
    result = fit(data, repeated(1), bounds=(0, None), tolerance=0.1)
    assert result.converged
    assert result.iterations <= 5  # Steps that are only cut off at the bound need 7.
    matrix = np.vstack([BLUR, np.sqrt(result.history[-1].damping) * L])
    expected, _ = scipy.optimize.nnls(matrix, np.pad(data, (0, len(L))))
    assert result.vector == pytest.approx(expected, abs=0.05)
