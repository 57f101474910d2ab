"""Complex states in time, against the recurrence of the scheme."""

from itertools import pairwise

import numpy as np
import pytest
import ufl
from dolfinx import fem
from mpi4py import MPI

import inverse_fem as ifem

TIMES = np.linspace(0, 1, 6)


@pytest.fixture(scope="module")
def space():
    return fem.functionspace(ifem.box_mesh(MPI.COMM_WORLD, [3]).mesh, ("Lagrange", 1))


def crank_nicolson(rate, start, source):
    """Step u′ + rate·u = source(t), and return the value after each step."""
    half = TIMES[1] / 2
    values = [start]
    for before, after in pairwise(TIMES):
        load = half * (source(before) + source(after))
        values.append(((1 - half * rate) * values[-1] + load) / (1 + half * rate))
    return np.array(values[1:])[:, None]


@pytest.mark.ranks
def test_a_complex_source_that_on_step_sets_is_read_at_both_ends_of_a_step(space):
    source = fem.Constant(space.mesh, 0j)

    def on_step(t):
        source.value = np.exp(2j * t)

    model = ifem.TransientModel(
        ifem.theta_scheme(lambda u, m, v, t: ufl.inner(1j * m * u - source, v) * ufl.dx),
        space,
        ifem.ScalarSpace(space.mesh),
        times=TIMES,
        initial_state=1 - 2j,
        on_step=on_step,
        observe=ifem.PointSensors([[0.4]]),
    )
    expected = crank_nicolson(3j, 1 - 2j, lambda t: np.exp(2j * t))
    assert model(3.0) == pytest.approx(expected)
    assert model.state(3.0).x.array == pytest.approx(expected[-1, 0])
    assert model.observing(ifem.PointSensors([[0.9]]))(3.0) == pytest.approx(expected)
    assert ifem.taylor_test(model, 3.0).passed
    assert ifem.adjoint_test(model, 3.0).passed


@pytest.mark.slow
@pytest.mark.ranks
def test_a_real_equation_starts_from_a_complex_unknown(space):
    model = ifem.TransientModel(
        ifem.theta_scheme(lambda u, m, v, t: 2 * u * v * ufl.dx),
        space,
        ifem.Complex(ifem.ScalarSpace(space.mesh)),
        times=TIMES,
        initial_state_from=lambda m: m**2,
        observe=ifem.PointSensors([[0.4]]),
    )
    assert model(1 + 2j) == pytest.approx(crank_nicolson(2, (1 + 2j) ** 2, lambda t: 0))
    assert ifem.taylor_test(model, 1 + 2j).passed
    assert ifem.adjoint_test(model, 1 + 2j).passed
