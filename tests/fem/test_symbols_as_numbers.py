"""The time and the state are symbols, which Python's own functions must not take for numbers."""

import math

import numpy as np
import pytest
import ufl
from dolfinx import fem
from mpi4py import MPI

import inverse_fem as ifem


def accumulated(rate, times=(0, 1, 3), **arguments):
    """Return u after each step of u' = m · rate(u, u_prev, t, dt), for m = 1."""
    mesh = ifem.box_mesh(MPI.COMM_WORLD, [2]).mesh

    def residual(u, previous, m, v, t, dt):
        return ((u - previous) / dt - m * rate(u, previous, t, dt)) * v * ufl.dx

    model = ifem.TransientModel(
        residual,
        fem.functionspace(mesh, ("Lagrange", 1)),
        ifem.ScalarSpace(mesh),
        times=times,
        observe=ifem.PointSensors([[0.5]]),
        **arguments,
    )
    return model(1.0).ravel()


@pytest.mark.parametrize(
    "rate",
    [
        lambda u, previous, t, dt: math.cos(t),
        lambda u, previous, t, dt: float(dt),
        lambda u, previous, t, dt: float(ifem.Curve([0, 3], [1, 4])(t)),
        lambda u, previous, t, dt: math.exp(u),
        lambda u, previous, t, dt: math.exp(previous),
    ],
)
def test_a_symbol_that_changes_is_no_number(rate):
    with pytest.raises(ifem.InputError, match="cannot be turned into"):
        accumulated(rate)


@pytest.mark.filterwarnings("ignore:Couldn't map")
def test_an_expression_of_the_time_is_no_number():
    with pytest.raises(TypeError, match="float"):
        accumulated(lambda u, previous, t, dt: math.exp(-2 * t))


def test_numpy_cannot_interpolate_at_the_time():
    with pytest.raises(ValueError, match=r"sequence|turned into") as caught:
        accumulated(lambda u, previous, t, dt: np.interp(t, [0, 3], [1, 4]))
    assert "Curve" in str(caught.value.__cause__ or caught.value)


def test_the_length_of_equal_steps_is_a_number():
    got = accumulated(lambda u, previous, t, dt: float(dt) / 2, times=[0, 2, 4])
    assert got == pytest.approx([2, 4])


def test_the_time_is_a_number_during_a_step():
    symbols = []
    seen = set()

    def rate(u, previous, t, dt):
        symbols.append(t)
        return 1.0

    accumulated(rate, on_step=lambda time: seen.add((time, float(symbols[0]))))
    assert seen == {(1, 1), (3, 3)}
