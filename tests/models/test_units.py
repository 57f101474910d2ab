"""The same study in other units takes the same steps to the same answer."""

import inverse_fem as ifem  # isort: skip
import numpy as np
import pytest
import ufl
from dolfinx import fem
from hypothesis import given, settings, strategies as st

from tests.problems import COMM, bump, dirichlet, grid, laplace

# Each study takes the units of length, time, state and unknown, and returns its model, its truth
# in those units, and its start.


def plate(length, cells=8):
    return ifem.box_mesh(COMM, [cells, cells], size=[length] * 2)


def wells(length):
    return ifem.PointSensors(length * grid(5))


def hill(length, unit):
    return lambda x: unit * (1 + bump(x / length))


def conduction(length, _, state, unit, cells=8):
    model = ifem.elliptic_model(
        plate(length, cells),
        "conductivity",
        source=10 * unit * state / length**2,
        boundary=[ifem.Robin("left", state, 1e4 * unit / length), ifem.Dirichlet("right")],
        observe=wells(length),
    )
    return model, hill(length, unit), unit


def perfusion(length, time, state, unit):
    model = ifem.heat_model(
        plate(length),
        "reaction",
        times=time * np.linspace(0, 1, 7),
        capacity=unit * time,
        conductivity=0.05 * unit * length**2,
        initial_state=state,
        boundary=[ifem.Dirichlet("left", state)],
        observe=wells(length),
    )
    return model, hill(length, unit), unit


def stretching(length, _, state, unit):
    loads = [ifem.Dirichlet("left", [0.0, 0.0]), ifem.Traction("right", unit * state / length)]
    model = ifem.elasticity_model(plate(length, 4), boundary=loads, observe=wells(length))
    return model, hill(length, unit), unit


def growth(length, time, state, unit):
    space = fem.functionspace(plate(length).mesh, ("Lagrange", 1))

    def spatial(u, m, v, t):
        births = m / (unit * time) * u * (1 - u / state)
        return laplace(u, v, 0.05 * length**2 / time) - births * v * ufl.dx

    times = time * np.linspace(0, 1, 5)
    model = ifem.TransientModel(
        ifem.theta_scheme(spatial), space, space, times=times, initial_state=0.3 * state
    )
    return model, hill(length, unit), unit


def two_numbers(length, time, state, unit):
    """Each has a unit of its own."""
    domain = plate(length)
    space = fem.functionspace(domain.mesh, ("Lagrange", 1))

    def residual(u, m, v):
        sink = (m.rate * time * u**2 / state - 10 * state) / length**2
        return laplace(u, v, m.k / unit) + sink * v * ufl.dx

    unknowns = {name: ifem.ScalarSpace(domain.mesh) for name in ("k", "rate")}
    bcs = dirichlet(domain, space)
    model = ifem.StationaryModel(residual, space, unknowns, bcs=bcs, observe=wells(length))
    return model, {"k": 0.5 * unit, "rate": 20 / time}, {"k": 2 * unit, "rate": 3 / time}


def reconstruct(study, units, **options):
    """The answer over the start, entry by entry, and the steps."""
    model, truth, start = study(*units, **options)
    exact = model.linearize(model.parameter_space.vector(truth, "the truth")).value
    noise = 0.002 * np.abs(exact).max()
    data = exact + noise * np.random.default_rng(0).normal(size=exact.shape)
    result = ifem.solve(model, data, noise_std=noise, initial=start)
    assert result.converged
    return result.vector / model.parameter_space.vector(start, "the start"), result.iterations


def assert_same(study, exponents, **options):
    expected, steps = reconstruct(study, np.ones(4), **options)
    found, other_steps = reconstruct(study, (10.0 ** np.array(exponents)).tolist(), **options)
    assert steps > 1
    assert abs(steps - other_steps) <= 1
    assert np.linalg.norm(found - expected) <= 1e-5 * np.linalg.norm(expected)


@pytest.mark.parametrize("study", [conduction, perfusion, stretching, growth, two_numbers])
@settings(max_examples=3)
@given(exponents=st.lists(st.sampled_from([-6, 6, -2.5, 3.7]), min_size=4, max_size=4))
def test_units_change_neither_the_answer_nor_the_steps(study, exponents):
    assert_same(study, exponents)


def test_nor_do_they_with_32761_unknowns():
    assert_same(conduction, [-6, 0, 6, -6], cells=180)
