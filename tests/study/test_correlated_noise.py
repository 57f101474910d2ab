"""A problem file states the correlation of its noise, or asks for an estimate."""

import numpy as np
import pytest
from mpi4py import MPI

import inverse_fem as ifem

PROBLEM = """
units = { length = "m", time = "s" }
mesh = { dimension = 1, cells = 8 }
time = { end = 3.0, steps = 150 }
unknowns.q = { start = 1.5, truth = 2.0 }
sensors.a = { at = 0.25 }
sensors.b = { at = 0.5 }
noise.std = 0.01

[model]
kind = "heat"
conductivity = 1.0
source = "q"
"""


def load(tmp_path, correlation):
    path = tmp_path / "rod.toml"
    path.write_text(PROBLEM)
    return ifem.load_problem(path, {"noise.correlation": correlation}, comm=MPI.COMM_SELF)


def test_a_stated_correlation_is_simulated_and_fitted_under(tmp_path):
    problem = load(tmp_path, "100 ms")
    assert problem.correlation == pytest.approx(0.1)
    slope = np.asarray(problem.model({"q": 1.0}))
    noise = problem.data.reshape(slope.shape) - 2 * slope
    assert np.sum(noise[1:] * noise[:-1]) / np.sum(noise**2) == pytest.approx(0.82, abs=0.1)

    times = problem.model.labels()["time"][::2]
    covariance = 1e-4 * np.exp(-np.abs(times - times[:, None]) / 0.1)
    information = np.sum(slope * np.linalg.solve(covariance, slope))
    assert problem.solve().estimates.std[0] == pytest.approx(information**-0.5, rel=1e-6)


def test_an_estimate_can_be_asked_for(tmp_path):
    assert load(tmp_path, "Estimate").correlation == "estimate"


@pytest.mark.parametrize("correlation", ["guess", 0])
def test_a_wrong_correlation_is_refused(tmp_path, correlation):
    with pytest.raises(ifem.InputError, match=r"noise\.correlation"):
        load(tmp_path, correlation)


@pytest.mark.filterwarnings("ignore::inverse_fem.ModelErrorWarning")
def test_each_sensor_is_fitted_under_its_own_estimated_noise(tmp_path):
    problem = load(tmp_path, "100 ms")
    exact = np.asarray(problem.model({"q": 2.0}))
    data = exact + (problem.data.reshape(exact.shape) - exact) * [1, 20]
    result = problem.solve(data=data, noise_std=None, correlation="estimate")
    assert result.noise_std.reshape(exact.shape) / [0.01, 0.2] == pytest.approx(1, abs=0.4)
