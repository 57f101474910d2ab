"""The noise's line of the budget, against the covariance that the noise truly has."""

import numpy as np
import pytest
import scipy
from mpi4py import MPI

import inverse_fem as ifem
from inverse_fem.core.spaces import ProductSpace
from inverse_fem.methods.driver import fit
from inverse_fem.methods.task import Task
from inverse_fem.uncertainty.budget.contribution import Contribution
from inverse_fem.uncertainty.budget.noise import noise_contributions

pytestmark = pytest.mark.filterwarnings("ignore::inverse_fem.ModelErrorWarning")

TRUTH = np.array([3.0, -0.7])


def linear(matrix, labels=None):
    def transpose(x, dual):
        return dual @ matrix

    return ifem.ArrayModel(
        lambda x: matrix @ x, lambda x, h: matrix @ h, transpose, 2, len(matrix), labels=labels
    )


def decay(times):
    scaled = times / times.max()
    return np.column_stack([np.exp(-2 * scaled), scaled])


def autoregressive(link, count, seed):
    steps = np.random.default_rng(seed).normal(size=count + 200)
    return scipy.signal.lfilter([np.sqrt(1 - link**2)], [1, -link], steps)[200:]


def half_widths(result):
    return (result.estimates.high - result.estimates.low) / 2


def true_half_widths(matrix, covariance):
    gain = np.linalg.pinv(matrix)
    return 1.96 * np.sqrt(np.diag(gain @ covariance @ gain.T))


def median_ratio(matrix, labels, covariance, fits=7):
    """The half widths over those from the true covariance."""
    noises = np.linalg.cholesky(covariance) @ np.random.default_rng(3).normal(
        size=(len(matrix), fits)
    )
    model = linear(matrix, labels)
    widths = [half_widths(ifem.solve(model, matrix @ TRUTH + noise)) for noise in noises.T]
    return np.median(widths, axis=0) / true_half_widths(matrix, covariance)


def test_white_noise_mostly_keeps_the_classical_limits():
    matrix = decay(np.arange(80.0))
    model = linear(matrix)
    same = 0
    for seed in range(40):
        data = matrix @ TRUTH + 0.01 * autoregressive(0.0, 80, seed)
        classical = ifem.solve(model, data, budget=False)
        same += np.allclose(half_widths(ifem.solve(model, data)), half_widths(classical), rtol=1e-9)
    assert same >= 35


@pytest.mark.parametrize("link", [-0.5, 0.3, 0.9])
def test_a_long_series_gets_the_limits_of_its_spectrum(link):
    matrix = decay(np.arange(30_000.0))
    result = ifem.solve(linear(matrix), matrix @ TRUTH + 0.02 * autoregressive(link, 30_000, 0))
    classical = 1.96 * 0.02 * np.sqrt(np.diag(np.linalg.inv(matrix.T @ matrix)))
    expected = classical * np.sqrt((1 + link) / (1 - link))
    assert half_widths(result) == pytest.approx(expected, rel=0.2)
    assert f"lag-1 correlation {link:.1f}"[:-1] in result.estimates.budget["noise"].detail


def test_shuffled_uneven_times_are_followed():
    times = np.random.default_rng(0).uniform(0, 5e4, 300)
    covariance = 1e-4 * np.exp(-np.abs(times - times[:, None]) / 700)
    assert median_ratio(decay(times), {"time": times}, covariance) == pytest.approx(1.1, abs=0.3)


@pytest.mark.parametrize("case", ["sizes", "shared"])
def test_sensors_may_differ_or_share_their_errors(case):
    times = np.tile(np.arange(150.0), 4)
    sensors = np.repeat(np.arange(4), 150)
    matrix = decay(times) * np.where(sensors == 0, 1.3, 1.0)[:, None]
    covariance = np.eye(600) + 4 * np.equal.outer(times, times)
    if case == "sizes":
        matrix[:150] *= 4
        covariance = np.diag(np.where(sensors == 0, 25.0, 1.0))
    labels = {"time": times, "sensor": sensors}
    assert median_ratio(matrix, labels, 1e-4 * covariance) == pytest.approx(1, abs=0.15)


def test_a_cloud_of_points_is_correlated_in_space():
    points = np.random.default_rng(0).uniform(0, 1, (500, 2))
    covariance = 1e-4 * np.exp(-scipy.spatial.distance.cdist(points, points) / 0.06)
    labels = {"x": points[:, 0], "y": points[:, 1]}
    ratio = median_ratio(decay(points[:, 0]), labels, covariance, fits=5)
    # The classical limits have a ratio of 0.3. Patches look smoother than points, which widens.
    assert np.all((ratio > 0.9) & (ratio < 1.8))


@pytest.mark.parametrize(("true", "believed"), [(0.8, True), (1.2, True), (5.0, False)])
def test_a_stated_size_holds_unless_it_is_plainly_refuted(true, believed):
    matrix = decay(np.arange(100.0))
    data = matrix @ TRUTH + 0.01 * true * autoregressive(0.0, 100, 1)
    result = ifem.solve(linear(matrix), data, noise_std=0.01)
    expected = true_half_widths(matrix, 1e-4 * np.eye(100))
    if not believed:
        expected = half_widths(ifem.solve(linear(matrix), data, budget=False))
    assert half_widths(result) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("std", [None, 0.02])
def test_a_stated_correlation_gives_generalised_least_squares(std):
    times = np.cumsum(np.random.default_rng(0).uniform(1, 3, 60))
    matrix = decay(times)
    data = matrix @ TRUTH + 0.02 * autoregressive(0.8, 60, 2)
    result = ifem.solve(linear(matrix, {"time": times}), data, noise_std=std, correlation=9.0)

    precision = np.linalg.inv(np.exp(-np.abs(times - times[:, None]) / 9))
    covariance = np.linalg.inv(matrix.T @ precision @ matrix)
    values = covariance @ matrix.T @ precision @ data
    residual = data - matrix @ values
    reach = scipy.stats.t.ppf(0.975, 58) * np.sqrt(residual @ precision @ residual / 58)
    if std:
        reach = scipy.stats.norm.ppf(0.975) * std
    assert result.estimates.values == pytest.approx(values, rel=1e-6)
    assert half_widths(result) == pytest.approx(reach * np.sqrt(np.diag(covariance)), rel=1e-5)


@pytest.mark.parametrize("correlation", [9.0, "estimate"])
def test_each_kind_of_data_is_correlated_along_its_own_times(correlation):
    times = np.append(np.arange(70.0), 3 * np.arange(40.0))
    is_flow = np.arange(110) >= 70
    matrix = np.random.default_rng(0).normal(size=(110, 2))
    kinds = ProductSpace({"head": ifem.ArraySpace(70), "flow": ifem.ArraySpace(40)})
    model = ifem.ArrayModel(
        lambda x: matrix @ x, lambda x, h: matrix @ h, lambda x, d: d @ matrix, 2, kinds
    )
    model.labels = lambda: {"time": times}
    std = np.where(is_flow, 0.05, 0.02)
    covariance = np.exp(-np.abs(times - times[:, None]) / 9) * np.equal.outer(is_flow, is_flow)
    covariance *= np.outer(std, std)
    data = matrix @ TRUTH + np.linalg.cholesky(covariance) @ autoregressive(0.0, 110, 5)
    found = ifem.solve(model, data, noise_std=std, correlation=correlation).estimates

    precision = np.linalg.inv(covariance)
    best = np.linalg.inv(matrix.T @ precision @ matrix)
    tolerance = 0.3 if correlation == "estimate" else 1e-6
    assert found.std == pytest.approx(np.sqrt(np.diag(best)), rel=tolerance)
    miss = found.values - best @ matrix.T @ precision @ data
    assert np.all(np.abs(miss) < 2 * tolerance * found.std)

    data[5] = np.nan
    unstated = ifem.solve(model, data, correlation=correlation)
    assert unstated.noise_std[-1] / unstated.noise_std[0] == pytest.approx(2.5, rel=0.3)
    assert unstated.estimates.std == pytest.approx(found.std, rel=0.3)
    assert ifem.laplace(unstated).deviations() == pytest.approx(unstated.estimates.std, rel=0.05)


@pytest.mark.parametrize("std", [None, 0.02])
def test_map_under_a_stated_correlation_has_the_gaussian_posterior(std):
    times = np.cumsum(np.random.default_rng(0).uniform(1, 3, 60))
    matrix = decay(times)
    data = matrix @ TRUTH + 0.02 * autoregressive(0.8, 60, 2)
    mean = np.array([3.02, -0.71])
    method = ifem.MAP(ifem.Gaussian(mean, 0.03))
    model = linear(matrix, {"time": times})
    result = ifem.solve(model, data, noise_std=std, correlation=9.0, method=method)

    size = std or result.noise_std[0]
    precision = np.linalg.inv(size**2 * np.exp(-np.abs(times - times[:, None]) / 9))
    covariance = np.linalg.inv(matrix.T @ precision @ matrix + np.eye(2) / 0.03**2)
    values = covariance @ (matrix.T @ precision @ data + mean / 0.03**2)
    assert size == pytest.approx(0.02, rel=0.2)
    assert result.estimates.values == pytest.approx(values, abs=1e-5)
    assert result.covariance == pytest.approx(covariance, rel=1e-4)
    reach = scipy.stats.norm.ppf(0.975) * np.sqrt(np.diag(covariance))
    assert half_widths(result) == pytest.approx(reach, rel=1e-4 if std else 0.03)
    assert (result.noise_level is None) == (std is None)


def test_a_fit_under_the_estimated_correlation_nears_that_under_the_true_one():
    times = np.arange(380.0)
    matrix = np.column_stack([np.ones(380), np.random.default_rng(0).normal(size=380)])
    data = matrix @ TRUTH + 0.02 * autoregressive(0.9, 380, 4)
    model = linear(matrix, {"time": times})
    best = ifem.solve(model, data, noise_std=0.02, correlation=-1 / np.log(0.9))
    result = ifem.solve(model, data, correlation="estimate")
    assert result.estimates.values == pytest.approx(
        best.estimates.values, abs=best.estimates.std[0]
    )
    assert half_widths(result)[1] == pytest.approx(half_widths(best)[1], rel=0.2)
    assert half_widths(result)[1] < half_widths(ifem.solve(model, data))[1] / 2


@pytest.mark.parametrize("correlation", ["estimated", -1.0])
def test_a_wrong_correlation_is_refused(correlation):
    with pytest.raises(ifem.InputError, match="correlation"):
        ifem.solve(linear(decay(np.arange(9.0))), np.ones(9), correlation=correlation)


@pytest.mark.ranks
def test_a_field_on_a_split_mesh_has_the_limits_of_a_whole_one():
    def limits(comm):
        domain = ifem.box_mesh(comm, [120])
        model = ifem.heat_model(
            domain,
            {"q": ifem.ScalarSpace(domain.mesh)},
            times=np.linspace(0, 1, 3),
            source=lambda m: m.q,
            boundary=[ifem.Dirichlet("right", 0.0)],
        )
        labels = model.labels()
        noise = 0.01 * np.sin(40 * labels["x"] + 5 * labels["time"])
        return ifem.solve(model, np.ravel(model({"q": 2.0})) + noise).estimates

    whole = limits(MPI.COMM_SELF)
    assert "correlation length" in whole.budget["noise"].detail
    assert limits(MPI.COMM_WORLD).high - 2 == pytest.approx(whole.high - 2, rel=1e-5)


@pytest.mark.parametrize("known", ["offset", "directions"])
def test_an_error_of_the_model_is_not_taken_for_noise(known):
    matrix = decay(np.arange(100.0))
    wave = 0.1 * np.sin(np.arange(100) / 5)
    clean = matrix @ TRUTH + 0.01 * autoregressive(0.0, 100, 1)
    outcome = fit(Task(linear(matrix), clean + wave))
    stated = {known: wave if known == "offset" else wave[None]}
    error = Contribution(name="mesh", covariance=np.zeros((2, 2)), **stated)
    (line,) = noise_contributions(outcome, [error])
    expected = ifem.solve(linear(matrix), clean, budget=False).estimates.covariance
    assert line.covariance == pytest.approx(expected, rel=0.03)
