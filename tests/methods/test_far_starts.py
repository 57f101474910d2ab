"""From a distant start no number leaps to where it has no effect, and a failure has its cause."""

from dataclasses import replace

import numpy as np
import pytest

import inverse_fem as ifem
from benchmarks.far_starts import AQUIFER, STUDIES, compare
from tests.problems import linear_model

TIMES = np.linspace(0.1, 2, 30)
NOISE = np.random.default_rng(0).normal(0, 0.01, 30)


def model_of(forward, jacobian, count):
    return ifem.ArrayModel(
        forward, lambda x, h: jacobian(x) @ h, lambda x, d: d @ jacobian(x), count, 30
    )


def path_of(model, data, **options):
    states = []
    result = ifem.solve(model, data, callback=states.append, budget=False, **options)
    return np.array([state.parameter for state in states]), result


@pytest.mark.parametrize("study", STUDIES, ids=lambda study: study.name)
def test_the_answer_is_reached_as_often_as_by_scipy(study):
    counts = compare(study, 6)
    assert counts["Ours"] >= max(counts["SciPy"], 1)
    assert counts["Falsely converged"] == 0


@pytest.mark.parametrize("units", [(1, 1, 1), (1e-9, 1e7, 1e3)])
@pytest.mark.parametrize("has_prior", [False, True])
def test_a_resistance_does_not_jump_through_zero(units, has_prior):
    study = replace(AQUIFER, formula=lambda x: AQUIFER.formula(x / units))
    start = np.array([1500, 300, 0.004]) * units
    method = ifem.MAP(ifem.Gaussian(deviation=1e4 * start)) if has_prior else None
    path, result = path_of(
        study.model(), AQUIFER.data(), initial=start, method=method, noise_std=AQUIFER.noise
    )
    assert result.converged
    assert (path > 0).all()
    np.testing.assert_allclose(result.vector / units, AQUIFER.truth, rtol=0.05)


def test_a_rate_that_must_change_its_sign_does():
    def jacobian(x):
        return np.exp(x[1] * TIMES)[:, None] * np.column_stack([TIMES**0, x[0] * TIMES])

    model = model_of(lambda x: x[0] * np.exp(x[1] * TIMES), jacobian, 2)
    _, result = path_of(model, model([2.0, 0.8]), initial=[1.0, -3.0])
    np.testing.assert_allclose(result.vector, [2, 0.8])


def needless_resistance():
    """Return a + t/c², and readings whose falling trend no finite c explains."""

    def jacobian(x):
        return np.column_stack([TIMES**0, -2 * TIMES / x[1] ** 3])

    return model_of(lambda x: x[0] + TIMES / x[1] ** 2, jacobian, 2), 3 - 0.02 * TIMES + NOISE


def test_a_number_whose_best_value_is_infinite_is_named():
    model, data = needless_resistance()
    _, result = path_of(model, data, initial=[1.0, 2.0])
    assert result.status is ifem.Status.RAN_OFF
    assert not result.converged
    assert result.reason.startswith("parameter[1] ran off to")
    assert result.vector[0] == pytest.approx(data.mean(), abs=1e-4)


def test_a_second_attempt_resumes_from_a_checkpoint(tmp_path):
    model, data = needless_resistance()
    states = []
    whole = ifem.solve(model, data, initial=[1.0, 2.0], callback=states.append)
    checkpoint = ifem.Checkpoint(tmp_path / "run.npz", model)
    checkpoint([state for state in states if state.memory.first_end][1])
    resumed = ifem.solve(model, data, initial=[1.0, 2.0], resume=checkpoint.load())
    assert resumed.iterations == whole.iterations
    np.testing.assert_array_equal(resumed.vector, whole.vector)


def test_the_derivative_is_blamed_only_with_proof():
    line = np.column_stack([TIMES, TIMES**0])
    data = line @ [3.0, 0.7] + NOISE
    wrong = model_of(linear_model(line), lambda x: line * [1, -1], 2)
    result = ifem.solve(wrong, data, initial=1.0)
    assert result.status is ifem.Status.WRONG_DERIVATIVE
    assert "by parameter[1] disagrees" in result.reason

    kink = model_of(lambda x: -abs(x - 1) * TIMES, lambda x: -TIMES[:, None], 1)
    result = ifem.solve(kink, data, initial=1.0)
    assert result.status is ifem.Status.STALLED_OFF_THE_MINIMUM
    assert "derivative" not in result.reason
