"""Whether the model explains the data: patterns, false alarms, and what is allowed for."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
import scipy
from mpi4py import MPI

import inverse_fem as ifem
from inverse_fem.methods.driver import fit
from inverse_fem.methods.task import Task
from inverse_fem.noise.series import find_series
from inverse_fem.report.page import Page
from inverse_fem.report.result_page import add_verdict
from inverse_fem.report.summary import summarize
from inverse_fem.uncertainty.budget.contribution import Budget, Contribution
from inverse_fem.uncertainty.budget.finer import Finer
from inverse_fem.uncertainty.budget.mesh import MeshCheck, Remainder
from inverse_fem.uncertainty.verdict import judge
from inverse_fem.uncertainty.verdict.chances import Memory
from tests.uncertainty.curves import decays, linear_model

pytestmark = pytest.mark.filterwarnings("ignore::inverse_fem.ModelErrorWarning")

TRUTH = np.array([30.0, 20.0])


def white(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def fading(count, correlation, seed=0):
    innovations = np.sqrt(1 - correlation**2) * white(2 * count, seed)
    return scipy.signal.lfilter([1], [1, -correlation], innovations)[count:]


def wave(count):
    return np.cos(np.linspace(0, 3 * np.pi, count))


def judged(model, data, *, directions=None, offset=None, **arguments):
    """Return the verdict on a fit whose budget holds only the given error of the model."""
    outcome = fit(Task(model, data, **arguments))
    errors = ()
    if directions is not None:
        errors = (Contribution.of_model_error("input", outcome.response, directions, offset),)
    return judge(Budget(outcome.response, errors).kept_on(outcome.result))


def test_a_right_model_explains_white_noise():
    model, matrix = decays(80, sensors=2)
    with warnings.catch_warnings(action="error"):
        result = ifem.solve(model, matrix @ TRUTH + 0.3 * white(160))
    assert result.explains_data is True and result.doubts == ()
    assert "the model explains the data" in str(result)


def test_halves_that_disagree_are_named_with_their_values_everywhere():
    model, matrix = decays(200)
    data = matrix @ TRUTH + 0.05 * white(200) + np.linspace(0, 1, 200) ** 4
    with pytest.warns(ifem.ModelErrorWarning, match="does not explain the data") as caught:
        result = ifem.solve(model, data)

    assert result.converged and result.explains_data is False
    assert result.doubts == tuple(str(warning.message) for warning in caught)
    (doubt,) = result.doubts
    found = re.search(
        r"first half.* parameter\[(\d)\] = ([\d.]+), and the second half ([\d.]+\d)", doubt
    )
    halves = [np.linalg.lstsq(matrix[half], data[half])[0] for half in np.split(np.arange(200), 2)]
    expected = np.array(halves)[:, int(found[1])]
    np.testing.assert_allclose([float(found[2]), float(found[3])], expected, atol=0.051)

    assert str(result).count(doubt) == 1
    summary = summarize(result, {})
    assert summary["warnings"] == (doubt,) and summary["explains_data"] is False
    page = Page("fit")
    add_verdict(page, result)
    assert "Converged, but the model does not explain the data" in page.html()
    assert "verdict good" not in page.html() and doubt[1:] in page.html()


def test_a_sensor_that_is_off_is_named():
    model, matrix = decays(40, sensors=4)
    data = matrix @ TRUTH + 0.1 * white(160) - 0.5 * (np.arange(160) % 4 == 2)
    result = judged(model, data)
    mean = np.mean(result.fitted[2::4] - data[2::4])
    assert result.explains_data is False
    assert f"the sensor at x = 3 reads {mean:.2g} below the model" in result.doubts[0]


def test_experiments_that_disagree_are_named():
    # Their signs alternate, so that the disagreement leaves no smooth pattern.
    matrix = np.tile([1.0, -1.0], 40)[:, None]
    labels = {"experiment": np.repeat([1, 2], 40), "time": np.tile(np.arange(40.0), 2)}
    data = matrix[:, 0] * np.repeat([5.0, 6.0], 40) + 0.002 * white(80)
    result = judged(linear_model(matrix, labels), data)
    assert result.explains_data is False
    assert "experiment 1 gives about parameter = 5.00, and experiment 2 6.00" in result.doubts[0]


def test_correlated_noise_is_told_from_a_wrong_model():
    model, matrix = decays(600)
    result = judged(model, matrix @ TRUTH + fading(600, 0.6))
    residuals = result.assumptions.data - result.fitted
    correlation = np.corrcoef(residuals[1:], residuals[:-1])[0, 1]
    assert result.explains_data is None
    assert f"neighbours along time have a correlation of {correlation:.2f}" in result.doubts[0]
    assert "Correlated noise would look so" in result.doubts[0]


def test_noise_that_sensors_share_is_found():
    model, matrix = decays(100, sensors=3)
    result = judged(model, matrix @ TRUTH + np.repeat(white(100), 3) + 0.5 * white(300, seed=1))
    assert result.explains_data is None
    assert "simultaneous readings have a correlation of 0." in result.doubts[0]


def test_a_stated_correlation_is_allowed_for():
    model, matrix = decays(150)
    lags = np.arange(150)
    covariance = 0.9 ** np.abs(lags - lags[:, None])
    noise = ifem.DirectionalNoise(np.linalg.cholesky(covariance))
    data = matrix @ TRUTH + fading(150, 0.9)
    assert judged(model, data, noise_std=1.0).doubts
    assert judged(model, data, noise_std=noise).explains_data is True


def test_limits_under_too_short_a_stated_correlation_are_called_too_narrow():
    model, matrix = decays(400)
    data = matrix @ TRUTH + 0.1 * fading(400, 0.8)
    too_short = ifem.SerialNoise(0.1, length=0.5, at=np.arange(400.0))
    (doubt,) = ifem.solve(model, data, noise_std=too_short).doubts
    assert "The limits hold only the stated correlation" in doubt
    (doubt,) = ifem.solve(model, data, noise_std=0.1).doubts
    assert "the 95% limits allow for the correlation" in doubt


def test_an_estimated_correlation_does_not_hide_a_wrong_model():
    model, matrix = decays(300)
    noisy = matrix @ TRUTH + 0.1 * fading(300, 0.6)
    assert ifem.solve(model, noisy, correlation="estimate").explains_data is True
    bent = noisy + 0.3 * wave(300)
    assert ifem.solve(model, bent, correlation="estimate").explains_data is False


def test_a_model_error_is_allowed_for_as_far_as_its_size_goes():
    model, matrix = decays(100)
    data = matrix @ TRUTH + 0.1 * white(100) + wave(100)
    assert judged(model, data, directions=0.7 * wave(100)[None]).explains_data is True
    assert judged(model, data, directions=0.001 * wave(100)[None]).explains_data is False
    nothing = np.zeros((0, 100))
    assert judged(model, data, directions=nothing, offset=0.9 * wave(100)).explains_data is True


@pytest.mark.parametrize("noise_std", [None, 0.1])
@pytest.mark.parametrize(("size", "explains"), [(1.0, None), (0.001, True)])
def test_a_pattern_that_only_the_mesh_accounts_for_leaves_no_verdict(size, explains, noise_std):
    model, matrix = decays(100)
    error = size * wave(100)
    outcome = fit(Task(model, matrix @ TRUTH + 0.1 * white(100) + error, noise_std=noise_std))
    line = Contribution.of_model_error("mesh", outcome.response, 0.2 * error[None], error)
    result = Budget(outcome.response, (line,)).kept_on(outcome.result)
    check = MeshCheck(finer=Finer(), remainder=Remainder(0.3, 0.2), contribution=line)
    result = judge(result.replacing(assumptions=replace(result.assumptions, mesh_check=check)))
    assert result.explains_data is explains
    assert ("only the error of the mesh" in str(result)) == (explains is None)


def test_a_model_error_accounts_for_a_misfit_above_the_stated_noise():
    model, matrix = decays(100)
    data = matrix @ TRUTH + 0.1 * white(100) + wave(100)
    allowed = judged(model, data, noise_std=0.1, directions=wave(100)[None])
    assert allowed.explains_data is True and not allowed.doubts and not allowed.notes
    too_noisy = judged(model, data, noise_std=0.03, directions=wave(100)[None])
    assert too_noisy.explains_data is False
    assert str(too_noisy).count("far above the stated noise") == 1


def test_a_pattern_far_below_the_stated_noise_is_harmless():
    model, matrix = decays(100)
    data = matrix @ TRUTH + 0.01 * wave(100)
    assert judged(model, data, noise_std=0.1).explains_data is True
    assert judged(model, data, noise_std=0.01).explains_data is False


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_exact_and_rounded_data_get_no_warning(unit):
    model, matrix = decays(1000)
    exact = matrix @ TRUTH
    for data in (exact, exact + 1e-6 * wave(1000), np.round(exact)):
        result = judged(model, unit * data)
        assert result.explains_data is True and not result.doubts
    assert judged(model, unit * (exact + 0.01 * wave(1000))).explains_data is False
    assert judged(model, unit * np.round(exact + 2 * wave(1000))).explains_data is False


def test_a_bound_that_keeps_the_fit_from_the_data_is_no_excuse():
    model, matrix = decays(100)
    result = judged(model, matrix @ TRUTH + 0.1 * white(100), bounds=(None, 28.0))
    assert result.converged and result.explains_data is False


def test_a_prior_that_keeps_the_fit_from_the_data_is_blamed():
    model, matrix = decays(100)
    data = matrix @ TRUTH + 0.1 * white(100)
    for std, explains in ((10.0, True), (0.01, False)):
        method = ifem.MAP(ifem.Gaussian(deviation=std))
        result = judged(model, data, method=method, initial=[25.0, 25.0])
        assert result.explains_data is explains
    assert "under this prior" in result.doubts[0]


def test_there_is_no_verdict_where_none_is_sound():
    model, matrix = decays(100)
    data = matrix @ TRUTH + wave(100)
    stopped_early = ifem.solve(model, data, method=ifem.Landweber(), stop=ifem.FixedSteps(3))
    few_model, few_matrix = decays(4)
    too_few = ifem.solve(few_model, few_matrix @ TRUTH + white(4))
    for result in (stopped_early, too_few):
        assert result.explains_data is None and not result.doubts


def test_the_memory_multiplies_by_its_correlation_matrix():
    model, _ = decays(5, sensors=2)
    series = find_series(model, np.ones(10, dtype=bool))
    series = [
        type(one)(one.kind, one.axis, 5 * index + np.arange(5), one.places, one.labels)
        for index, one in enumerate(series)
    ]
    block = scipy.linalg.toeplitz([1, *(0.4 * 0.75 ** np.arange(4))])
    correlation = Memory(series, neighbours=0.4, length=4.0).correlate(np.eye(10))
    np.testing.assert_allclose(correlation, scipy.linalg.block_diag(block, block), atol=1e-14)


@pytest.mark.parametrize("fits", [120, pytest.param(1000, marks=pytest.mark.slow)])
def test_independent_noise_seldom_gets_a_warning(fits):
    model, matrix = decays(25, sensors=3)
    generator = np.random.default_rng(0)
    sizes = np.tile([0.1, 1.0, 3.0], 25)
    noises = sizes * generator.standard_t(3, size=(fits, 75))
    warned = sum(bool(judged(model, matrix @ TRUTH + noise).doubts) for noise in noises)
    assert warned <= fits / 20


def test_one_sensor_that_is_off_among_many_is_named():
    model, matrix = decays(30, sensors=40)
    noises = 0.1 * np.random.default_rng(0).normal(size=(40, 1200))
    assert sum(bool(judged(model, matrix @ TRUTH + noise).doubts) for noise in noises) <= 2
    result = judged(model, matrix @ TRUTH + noises[0] + 0.4 * (model.labels()["x"] == 17))
    assert result.explains_data is False
    assert re.search(r"the sensor at x = 17 reads 0.(3[6-9]|4[0-4]?) above", result.doubts[0])


@pytest.mark.ranks
def test_a_pattern_in_a_field_of_readings_is_found_along_space():
    domain = ifem.box_mesh(MPI.COMM_WORLD, [60])
    model = ifem.elliptic_model(
        domain,
        ifem.ScalarSpace(domain.mesh),
        conductivity=lambda m: m,
        source=1.0,
        boundary=[ifem.Dirichlet("left", 0.0), ifem.Dirichlet("right", 0.0)],
    )
    space = model.data_space
    x = model.labels()["x"]
    data = x * (1 - x) / 4 + 1e-4 * space.random(seed=0)
    assert ifem.solve(model, data, initial=1.0).explains_data is True

    result = ifem.solve(model, data + 0.003 * np.sin(2 * np.pi * x), initial=1.0)
    assert result.explains_data is False and "along space" in result.doubts[0]
    assert len(set(MPI.COMM_WORLD.allgather(result.doubts))) == 1
    assert result.aic is None


@pytest.mark.ranks
def test_a_sensor_that_is_off_is_found_beside_a_field_of_readings():
    domain = ifem.box_mesh(MPI.COMM_WORLD, [10])
    model = ifem.heat_model(
        domain,
        {"q": ifem.ScalarSpace(domain.mesh)},
        times=np.linspace(0, 1, 31),
        source=lambda m: m.q,
        boundary=[ifem.Dirichlet("right", 0.0)],
        observe={"field": ifem.WholeField(), "probes": ifem.PointSensors([0.85, 0.25, 0.55])},
    )
    space = model.data_space
    exact = model.linearize(model.parameter_space.vector({"q": 2.0})).value
    data = exact + 0.01 * space.random(seed=1)
    assert ifem.solve(model, data, noise_std=0.01).explains_data is True

    is_off = np.isclose(model.labels()["x"], 0.85)
    result = ifem.solve(model, data - 0.03 * is_off, noise_std=0.01)
    assert result.explains_data is False
    assert re.search(r"probes of the sensor at x = 0.85.* below", result.doubts[0])
    assert len(set(MPI.COMM_WORLD.allgather(result.doubts))) == 1
