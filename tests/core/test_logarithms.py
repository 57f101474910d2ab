"""Data in logarithms."""

import numpy as np
import pytest

import inverse_fem as ifem

A = np.array([[1.0, 2.0], [30.0, -4.0], [0.01, 0.05]])
MODEL = ifem.ArrayModel(lambda x: A @ x, lambda x, h: A @ h, lambda x, d: d @ A, 2, 3)


@pytest.mark.parametrize("x", [[1.0, 2.0], [0.1, 2.0]])
def test_the_derivative_equals_differences_above_and_below_the_floor(x):
    model = ifem.LogData(MODEL, floor=0.02)
    differences = np.array([(model(x + h) - model(x - h)) / 2e-6 for h in 1e-6 * np.eye(2)])
    linearization = model.linearize(np.array(x))
    assert linearization.apply_many(np.eye(2)) == pytest.approx(differences, rel=1e-6)
    assert linearization.transpose_many(np.eye(3)) == pytest.approx(differences.T, rel=1e-6)
    assert linearization.apply(np.array([0.0, 1.0])) == pytest.approx(differences[1], rel=1e-6)
    assert linearization.transpose(np.eye(3)[1]) == pytest.approx(differences[:, 1], rel=1e-6)


def test_the_values_are_logarithms_that_go_on_along_the_tangent():
    values = ifem.LogData(MODEL, floor=0.1)([0.1, 2.0])
    assert values == pytest.approx([np.log(4.1), np.log(0.1) - 51, np.log(0.101)])


def test_without_a_floor_a_negative_reading_fails():
    with pytest.raises(ifem.SolveError, match="not positive"):
        ifem.LogData(MODEL)([0.1, 2.0])
    with pytest.raises(ifem.InputError, match="floor"):
        ifem.LogData(MODEL, floor=-1.0)
