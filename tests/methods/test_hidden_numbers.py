"""An amplitude next to zero hides a rate, and must be fitted as one of zero is."""

import numpy as np
import pytest
from scipy import optimize

import inverse_fem as ifem

TIMES = np.linspace(0, 5, 20)


def decay(x):
    return x[0] * np.exp(-x[1] * TIMES)


def jacobian(x):
    return np.column_stack([np.exp(-x[1] * TIMES), -TIMES * decay(x)])


@pytest.mark.parametrize("amplitude", [0.0, 1e-9, 1e-16, -1e-16, 1e-20, 1e-100])
@pytest.mark.parametrize("rate", [1.0, 1e-20])
def test_a_decay_is_fitted_from_an_amplitude_next_to_zero(amplitude, rate):
    model = ifem.ArrayModel(
        decay, lambda x, h: jacobian(x) @ h, lambda x, d: d @ jacobian(x), 2, len(TIMES)
    )
    data = decay([3.0, 0.7]) + np.random.default_rng(0).normal(0, 0.01, len(TIMES))
    expected = optimize.least_squares(lambda x: decay(x) - data, [3.0, 0.7], jacobian).x

    result = ifem.solve(model, data, initial=[amplitude, rate])

    assert result.converged
    assert result.iterations < 12
    assert result.vector == pytest.approx(expected, rel=1e-6)
