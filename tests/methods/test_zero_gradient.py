"""A run whose derivative sees nothing ends at once, and says so."""

import numpy as np
import pytest

import inverse_fem as ifem

SIZE = 150


def thresholded():
    return ifem.ArrayModel(
        lambda x: 1.0 + (x > 0), lambda x, h: 0 * h, lambda x, d: 0 * d, SIZE, SIZE
    )


@pytest.mark.parametrize("noise_level", [None, 0.0, 0.01])
@pytest.mark.parametrize("method", [None, ifem.RangeRelaxedLM(), ifem.Landweber()])
def test_a_zero_gradient_ends_the_run(method, noise_level):
    data = 1.0 + np.arange(SIZE) % 2
    result = ifem.solve(thresholded(), data, noise_level=noise_level, method=method, initial=-1.0)
    assert not result.converged
    assert result.iterations <= 1
    assert "the derivative sees nothing" in result.reason


def test_a_start_that_fits_is_converged_whatever_its_gradient():
    assert ifem.solve(thresholded(), np.full(SIZE, 1.001), noise_level=0.1, initial=-1.0).converged
