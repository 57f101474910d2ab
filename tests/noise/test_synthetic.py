"""Noise that is added to exact data."""

import numpy as np
import pytest
from scipy import stats

import inverse_fem as ifem
from tests.problems import linear_model


@pytest.mark.parametrize(("distribution", "kurtosis"), [("normal", 0.0), ("uniform", -1.2)])
def test_added_noise_has_its_norm_and_its_distribution(distribution, kurtosis):
    weights = np.linspace(1, 3, 4000)
    model = linear_model(np.ones((4000, 1)), data=ifem.ArraySpace(4000, weights))
    data, delta = ifem.add_noise(model, 5.0, relative=0.02, distribution=distribution)
    assert delta == pytest.approx(0.1 * np.sqrt(weights.sum()))
    assert np.sqrt(weights @ (data - 5) ** 2) == pytest.approx(delta)
    assert data.mean() == pytest.approx(5, abs=0.01)
    assert stats.kurtosis(data) == pytest.approx(kurtosis, abs=0.3)
    same, _ = ifem.add_noise(model, 5.0, norm=delta, distribution=distribution)
    np.testing.assert_allclose(same, data)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either as"),
        ({"relative": 0.1, "norm": 0.1}, "either as"),
        ({"norm": -1}, "at least 0"),
        ({"norm": 1, "distribution": "cauchy"}, "'normal' or 'uniform'"),
        ({"norm": 1, "seed": -1}, "seed must be a whole number"),
    ],
)
def test_noise_that_is_not_well_stated_is_refused(options, message):
    with pytest.raises(ifem.InputError, match=message):
        ifem.add_noise(linear_model(np.eye(2)), 1.0, **options)
