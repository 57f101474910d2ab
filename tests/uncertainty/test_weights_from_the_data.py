"""The verdict on fits whose deviations are computed from the measured values."""

import numpy as np
import pytest

from tests.uncertainty.curves import linear_model
from tests.uncertainty.test_verdict import judged, wave, white

TIMES = np.linspace(0.0, 3.0, 60)
MATRIX = np.column_stack([np.exp(-TIMES), np.exp(-3 * TIMES)])
EXACT = MATRIX @ [3e4, 2e4]
ONE_SENSOR = {"time": TIMES}
TWO_SENSORS = {"time": TIMES, "x": np.resize([1.0, 2.0], 60)}

RULES = {
    "a share": (lambda y: 0.01 * y, ONE_SENSOR),
    "a share and a floor": (lambda y: 0.02 * y + 1.0, ONE_SENSOR),
    "a rounded share": (lambda y: np.round(0.02 * y), ONE_SENSOR),
    "a share for each sensor": (lambda y: np.resize([0.01, 0.02], 60) * y, TWO_SENSORS),
}


@pytest.mark.parametrize("rule", RULES)
def test_clean_fits_seldom_warn(rule):
    deviations_of, labels = RULES[rule]
    model = linear_model(MATRIX, labels)
    alarms = 0
    for seed in range(20):
        data = EXACT + deviations_of(EXACT) * white(60, seed)
        alarms += bool(judged(model, data, noise_std=deviations_of(data)).doubts)
    assert alarms <= 3  # At a rate of 2.5%, more come once in 700 trials.


def test_deviations_from_the_true_values_are_left_as_they_are():
    model = linear_model(MATRIX, ONE_SENSOR)
    data = EXACT * (1 + 0.15 * white(60))
    assert not judged(model, data, noise_std=0.15 * EXACT).doubts


def test_a_wrong_model_is_still_found():
    data = EXACT * (1 + 0.01 * white(60) + 0.02 * wave(60))
    result = judged(linear_model(MATRIX, ONE_SENSOR), data, noise_std=0.01 * data)
    assert "residuals" in " ".join(result.doubts)


def test_weights_that_move_the_fit_are_doubted_with_the_size_of_the_shift():
    model = linear_model(MATRIX[:, :1], ONE_SENSOR)
    data = 3e4 * MATRIX[:, 0] * (1 + 0.12 * white(60, seed=1))
    result = judged(model, data, noise_std=0.12 * data)
    ratios = data / MATRIX[:, 0]
    shift = (ratios.mean() - result.vector[0]) / scatter_of_mean(ratios)
    (doubt,) = result.doubts
    stated = float(doubt.split("moves the fit by ")[1].split()[0])
    assert stated == pytest.approx(shift, rel=0.2)


def scatter_of_mean(values):
    return values.std(ddof=1) / np.sqrt(len(values))
