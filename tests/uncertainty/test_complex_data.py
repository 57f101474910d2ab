"""Noise, limits and predictions for complex readings, against dense complex algebra."""

import numpy as np
import pytest

import inverse_fem as ifem
from inverse_fem.core.complex import ComplexSpace
from inverse_fem.noise.series import find_series
from tests.study.array_models import Oscillating

TIMES = np.linspace(0.0, 3.0, 60)
MATRIX = np.column_stack([np.exp(2j * TIMES), TIMES * (1 - 0.5j)])
TRUTH = np.array([2 - 1j, 0.5 + 3j])


def linear(matrix=MATRIX, gain=1.0):
    return ifem.ArrayModel(
        lambda x: gain * matrix @ x,
        lambda x, h: gain * matrix @ h,
        lambda x, d: d @ (gain * matrix).conj(),
        ComplexSpace(ifem.ArraySpace(2)),
        ComplexSpace(ifem.ArraySpace(len(matrix))),
        labels={"time": TIMES[: len(matrix)]},
    )


def noise(seed):
    return np.random.default_rng(seed).normal(size=2 * len(TIMES)).view(complex)


def on_parts(matrix):
    return np.kron(matrix.real, np.eye(2)) + np.kron(matrix.imag, [[0, -1], [1, 0]])


def test_a_real_deviation_weighs_both_parts_and_a_missing_reading_neither():
    std = 0.1 + 0.1 * TIMES
    data = MATRIX @ TRUTH + std * noise(0)
    data[7] = np.nan
    result = ifem.solve(linear(), data, noise_std=std)

    kept = np.arange(len(TIMES)) != 7
    weighted = (MATRIX / std[:, None])[kept]
    covariance = np.linalg.inv(weighted.conj().T @ weighted)
    best = covariance @ weighted.conj().T @ (data / std)[kept]
    assert result.parameter == pytest.approx(best)
    assert result.estimates.covariance == pytest.approx(on_parts(covariance), abs=1e-10)

    row = np.array([[3 + 1j, -2j]])
    prediction = ifem.predict(result, linear(row))
    deviation = np.sqrt((row @ covariance @ row.conj().T).real.item())
    assert prediction.mean == pytest.approx((row @ best).item())
    assert prediction.std == pytest.approx(deviation * (1 + 1j))


def test_a_prior_with_a_real_deviation_holds_for_both_parts():
    data = MATRIX @ TRUTH + 2 * noise(1)
    mean = TRUTH + np.array([0.3 - 0.4j, 0.1j])
    prior = ifem.Gaussian(mean=mean, deviation=[0.5, 0.2])
    result = ifem.solve(linear(), data, noise_std=2.0, method=ifem.MAP(prior))

    precision = np.diag([4.0, 25.0])
    covariance = np.linalg.inv(MATRIX.conj().T @ MATRIX / 4 + precision)
    best = covariance @ (MATRIX.conj().T @ data / 4 + precision @ mean)
    assert result.parameter == pytest.approx(best, rel=1e-6)
    deviations = np.sqrt(np.diag(covariance).real) * (1 + 1j)
    assert ifem.laplace(result).standard_deviation() == pytest.approx(deviations, rel=1e-6)


def test_stated_correlations_run_along_each_part_by_itself():
    drift = np.exp(-np.abs(TIMES - TIMES[:, None]) / 0.5) * 0.2**2
    direction = 0.05 * MATRIX @ TRUTH
    sources = {
        "drift": ifem.SerialNoise(0.2, length=0.5, at=TIMES),
        "gain": ifem.DirectionalNoise(direction),
    }
    data = MATRIX @ TRUTH + np.linalg.cholesky(drift) @ noise(2)
    result = ifem.solve(linear(), data, noise_std=ifem.NoiseModel(sources), budget=False)

    whole = np.kron(drift, np.eye(2)) + np.outer(direction.view(float), direction.view(float))
    jacobian = on_parts(MATRIX)
    expected = np.linalg.inv(jacobian.T @ np.linalg.solve(whole, jacobian))
    assert result.estimates.covariance == pytest.approx(expected, abs=1e-10)


def test_a_complex_input_errs_in_each_part():
    gain = np.array(2 + 0j)
    model = linear(gain=gain)
    inputs = {"gain": ifem.Uncertain(gain, 0.02)}
    data = model(TRUTH) + 1e-3 * noise(3)
    result = ifem.solve(model, data, noise_std=1e-3, inputs=inputs)
    expected = 0.01 * np.abs(TRUTH).repeat(2)
    assert result.estimates.budget["gain"].std == pytest.approx(expected, rel=1e-2)


def test_an_outlier_in_a_complex_reading_is_left_out():
    data = MATRIX @ TRUTH + 0.01 * noise(4)
    clean = data.copy()
    clean[20] = np.nan
    data[20] += 3 - 2j
    result = ifem.solve(linear(), data, robust=ifem.Huber(), budget=False)
    assert result.parameter == pytest.approx(ifem.solve(linear(), clean, budget=False).parameter)


def test_each_part_is_a_series_of_its_own():
    series = find_series(linear(), np.ones(2 * len(TIMES), dtype=bool))
    assert [one.labels["part"] for one in series] == [1, 2]
    assert series[1].readings.tolist() == list(range(1, 2 * len(TIMES), 2))
    assert series[1].places[:, 0] == pytest.approx(TIMES)

    unlabelled = linear()
    del unlabelled.labels
    _, imaginary = find_series(unlabelled, np.ones(2 * len(TIMES), dtype=bool))
    assert imaginary.readings.tolist() == series[1].readings.tolist()


def test_real_data_are_refused_for_complex_readings():
    with pytest.raises(ifem.InputError, match="the data are real"):
        ifem.solve(linear(), np.abs(MATRIX @ TRUTH))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::inverse_fem.ModelErrorWarning")
@pytest.mark.parametrize("lag_one", [0.0, 0.6])
def test_the_limits_of_both_parts_hold_95_times_in_100(lag_one):
    steps = np.arange(len(TIMES))
    factor = np.linalg.cholesky(lag_one ** np.abs(steps - steps[:, None]))
    truth = TRUTH.view(float)
    held = []
    for seed in range(150):
        estimates = ifem.solve(linear(), MATRIX @ TRUTH + 0.1 * factor @ noise(seed)).estimates
        held.append((estimates.low < truth) & (truth < estimates.high))
    assert 0.92 < np.mean(held) < 0.98


@pytest.mark.parametrize("stated", [{}, {"noise_std": 0.05}, {"budget": False}])
def test_readings_of_the_other_time_factor_are_doubted(stated):
    data = MATRIX @ TRUTH + 0.05 * noise(2)
    assert not ifem.solve(linear(), data, **stated).doubts
    with pytest.warns(ifem.ModelErrorWarning):
        result = ifem.solve(linear(), data.conj(), **stated)
    assert "conjugate readings fit far better" in result.doubts[-1]
    assert result.explains_data is False
    assert "part of parameter" not in " ".join(result.doubts)


def test_noise_that_swamps_the_imaginary_parts_costs_no_second_fit():
    fits = []

    class Counting(ifem.ArrayModel):
        def prepare_fit(self, plan, fit):
            fits.append(plan)
            return plan

    data_space = ComplexSpace(ifem.ArraySpace(len(TIMES)))
    slope = TIMES + 0j
    model = Counting(
        lambda x: x * slope, lambda x, h: h * slope, lambda x, d: [(d @ slope).real], 1, data_space
    )
    ifem.solve(model, TIMES + 0.1 * noise(3), noise_std=0.1)
    assert len(fits) == 1


def test_a_field_is_doubted_too():
    places = np.linspace(0.0, 3.0, 200)
    kernel = np.exp(-(1 + 1j) * np.abs(TIMES[:, None] - places)) / len(places)
    model = ifem.ArrayModel(
        lambda x: kernel @ x,
        lambda x, h: kernel @ h,
        lambda x, d: (d @ kernel.conj()).real,
        len(places),
        ComplexSpace(ifem.ArraySpace(len(TIMES))),
    )
    data = kernel @ (2 + np.sin(places)) + 1e-3 * noise(4)
    assert not ifem.solve(model, data).doubts
    with pytest.warns(ifem.ModelErrorWarning, match="conjugate readings fit far better"):
        ifem.solve(model, data.conj())


@pytest.mark.filterwarnings("ignore:the residuals are not independent")
def test_drifting_amplitudes_and_phases_widen_the_limits_as_in_a_fit_of_logarithms():
    model = Oscillating({"frequency": np.ones(60), "x": 0.1 + TIMES})
    errors = noise(5)
    for index in range(1, len(errors)):
        errors[index] = 0.7 * errors[index - 1] + 0.71 * errors[index]
    data = model(1.7) * np.exp(0.003 * errors.real + 0.001j * errors.imag)
    data[11] = np.nan
    polar = ifem.PolarNoise(data, 0.003, np.degrees(0.001))
    found = ifem.solve(model, data, noise_std=polar, initial=1.69).estimates
    expected = ifem.solve(
        ifem.LogData(model), np.log(data), noise_std=0.003 + 0.001j, initial=1.69
    ).estimates
    assert found.high - found.low > 1.5 * (2 * 1.96 * found.std)
    assert found.high - found.low == pytest.approx(expected.high - expected.low, rel=0.02)
