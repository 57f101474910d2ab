"""A velocity and several states in the built-in models, against closed forms."""

import numpy as np
import pytest
import ufl
from mpi4py import MPI
from scipy.linalg import expm
from scipy.special import erfc, erfcx

import inverse_fem as ifem

COMM = MPI.COMM_WORLD
PECLETS = [0.1, 1, 3, 10, 100]
"""These are the cell Péclet numbers |v|h/k."""


def numbers(domain, *names):
    return {name: ifem.ScalarSpace(domain.mesh) for name in names}


def layer(x, rate):
    """The solution of rate · u′ = u″ that rises from 0 at x = 0 to 1 at x = 1."""
    return np.exp(rate * (x - 1)) * np.expm1(-rate * x) / np.expm1(-rate)


def layer_model(degree, length=1.0):
    line = ifem.box_mesh(COMM, [20], [length])
    x = np.linspace(0, 1, 20 * degree + 1)
    return x, ifem.elliptic_model(
        line,
        numbers(line, "v", "k"),
        velocity=lambda m: m.v,
        conductivity=lambda m: m.k,
        boundary=[ifem.Dirichlet("left", 0.0), ifem.Dirichlet("right", 1.0)],
        degree=degree,
        observe=ifem.PointSensors(length * x[:, None]),
    )


@pytest.mark.ranks
@pytest.mark.parametrize(("degree", "tolerance"), [(1, 0.004), (2, 0.08)])
def test_a_layer_at_the_outlet_does_not_oscillate(degree, tolerance):
    x, model = layer_model(degree)
    for peclet in PECLETS:
        found = model({"v": 3.0, "k": 3 * 0.05 / peclet})
        exact = layer(x, 20 * peclet)
        assert np.diff(found).min() > -1e-5
        assert found == pytest.approx(exact, abs=tolerance)
        assert found[:-5] == pytest.approx(exact[:-5], abs=0.001)


def test_the_stabilisation_does_not_depend_on_units_or_direction():
    _, model = layer_model(1)
    _, tiny = layer_model(1, length=1e-7)
    expected = model({"v": 3.0, "k": 0.02})
    assert tiny({"v": 3e-16, "k": 0.02e-23}) == pytest.approx(expected, abs=1e-12)
    assert 1 - model({"v": -3.0, "k": 0.02})[::-1] == pytest.approx(expected, abs=1e-12)


@pytest.mark.ranks
@pytest.mark.parametrize("velocity", [0.0, -0.3, 40.0])
def test_derivatives_hold_from_rest_to_a_fast_flow(velocity):
    _, model = layer_model(2)
    model({"v": 0.0, "k": 0.1})  # its matrix is symmetric, which the next one must not be taken for
    assert ifem.taylor_test(model, {"v": velocity, "k": 0.1}).passed
    assert ifem.adjoint_test(model, {"v": velocity, "k": 0.1}).passed


@pytest.mark.parametrize("cell", ["simplex", "tensor"])
def test_a_flow_along_flat_cells_does_not_oscillate(cell):
    strip = ifem.box_mesh(COMM, [4, 20], [0.02, 1.0], cell)
    y = np.linspace(0, 1, 21)
    model = ifem.elliptic_model(
        strip,
        ifem.ScalarSpace(strip.mesh),
        velocity=[0.0, 2.0],
        conductivity=lambda m: m,
        boundary=[ifem.Dirichlet("bottom", 0.0), ifem.Dirichlet("top", 1.0)],
        observe=ifem.PointSensors(np.column_stack([np.full(21, 0.01), y])),
    )
    for peclet in PECLETS:
        assert model(2 * 0.05 / peclet) == pytest.approx(layer(y, 20 * peclet), abs=0.02)


@pytest.mark.ranks
def test_a_cloud_drifts_across_the_mesh_and_spreads():
    square = ifem.box_mesh(COMM, [16, 16])
    velocity = np.array([0.8, 0.6])
    points = np.random.default_rng(0).uniform(0.2, 0.8, (30, 2))

    def cloud(x, t, k, exp):
        variance = 0.015 + 2 * k * t
        squares = sum((x[i] - 0.35 - velocity[i] * t) ** 2 for i in range(2))
        return 0.015 / variance * exp(-squares / (2 * variance))

    model = ifem.heat_model(
        square,
        ifem.ScalarSpace(square.mesh),
        capacity=2.0,
        velocity=list(2 * velocity),
        conductivity=lambda m: 2 * m,
        initial_state=lambda x: cloud(x, 0, 0, ufl.exp),
        boundary=[ifem.Dirichlet("all", lambda x, t, m: cloud(x, t, m, ufl.exp))],
        degree=2,
        times=0.3 * np.linspace(0, 1, 41) ** 2,
        observe_at=[0.3],
        observe=ifem.PointSensors(points),
    )
    for peclet in [0.1, 3, 100]:
        k = 1 / 16 / peclet
        exact = cloud(points.T, 0.3, k, np.exp)
        assert model(k)[0] == pytest.approx(exact, abs=0.005 * exact.max())


def third_kind(x, t, v, k):
    """The response of a long column to a feed of 1 (Lindstrom and others, 1967)."""
    ahead = (x - v * t) / np.sqrt(4 * k * t)
    behind = (x + v * t) / np.sqrt(4 * k * t)
    rest = np.sqrt(v**2 * t / (np.pi * k)) - (1 + v * (x + v * t) / k) * erfcx(behind) / 2
    return erfc(ahead) / 2 + np.exp(-(ahead**2)) * rest


@pytest.mark.parametrize(("peclet", "cells"), [(0.1, 20), (1, 20), (10, 40), (100, 400)])
def test_a_fed_front_follows_the_closed_form(peclet, cells):
    length = 3.0 if peclet > 1 else 30.0
    column = ifem.box_mesh(COMM, [cells], [length])
    k = 2 * length / cells / peclet
    end = min(length / 4, (length / 8) ** 2 / k)
    x = np.linspace(0, length * 0.7, 400)
    times = np.linspace(0, end, 3 * cells + 1)
    model = ifem.heat_model(
        column,
        ifem.ScalarSpace(column.mesh),
        velocity=2.0,
        conductivity=lambda m: m,
        boundary=[ifem.Inflow("all", 1.0)],
        degree=2,
        times=times,
        jumps=[0],
        observe_at=[end],
        observe=ifem.PointSensors(x[:, None]),
    )
    found = model(k)[0]
    assert found == pytest.approx(third_kind(x, end, 2.0, k), abs=0.02)
    assert found.min() > -0.002
    assert found.max() < 1.002


def test_the_stabilisation_keeps_a_solution_that_the_elements_hold():
    """Here u = x² on an axisymmetric body, with a conductivity that varies and a reaction."""
    ring = ifem.box_mesh(COMM, [3], [2.0], origin=[1.0])
    x = np.linspace(1, 3, 9)
    model = ifem.elliptic_model(
        ring,
        ifem.ScalarSpace(ring.mesh),
        axisymmetric=True,
        velocity=lambda x, m: m / x[0],
        conductivity=lambda x: 0.1 * x[0],
        reaction=0.7,
        source=lambda x, m: 2 * m - 0.6 * x[0] + 0.7 * x[0] ** 2,
        boundary=[ifem.Dirichlet("all", lambda x: x[0] ** 2)],
        degree=2,
        observe=ifem.PointSensors(x[:, None]),
    )
    assert model(5.0) == pytest.approx(x**2, rel=1e-10)


@pytest.mark.ranks
def test_immobile_states_of_unlike_sizes_react_as_their_ordinary_equations_say():
    line = ifem.box_mesh(COMM, [2])
    states = {
        "parent": ifem.Species(
            conductivity=0.0, capacity=2.0, reaction=lambda m: m, initial_state=3
        ),
        "daughter": ifem.Species(
            conductivity=0.0, reaction=0.4, source=lambda u, m: 1e20 * m * u[0], initial_state=1e20
        ),
    }
    model = ifem.heat_model(
        line,
        ifem.ScalarSpace(line.mesh),
        states=states,
        times=np.linspace(0, 1, 51),
        observe_at=[1.0],
        observe=ifem.PointSensors([[0.3]]),
    )
    exact = expm(np.array([[-0.75, 0], [1.5, -0.4]])) @ [3, 1]
    assert model(1.5).ravel() == pytest.approx(exact * [1, 1e20], rel=1e-4)


@pytest.mark.ranks
def test_nonlinear_sorption_keeps_the_mass_that_is_fed_and_has_exact_derivatives():
    column = ifem.box_mesh(COMM, [16], [4.0])

    def uptake(u, m):
        return m.rate * u[0] * (2 - u[1]) - 0.5 * u[1]

    water = ifem.Species(
        capacity=0.4,
        velocity=lambda m: m.v,
        conductivity=lambda m: m.k,
        source=lambda u, m: -uptake(u, m),
        boundary=[ifem.Inflow("left", 1.5), ifem.Outflow("right")],
    )
    model = ifem.heat_model(
        column,
        numbers(column, "v", "k", "rate"),
        states={"water": water, "sorbed": ifem.Species(conductivity=0.0, source=uptake)},
        times=np.linspace(0, 0.5, 6),
        observe=ifem.Integrals(lambda u: [0.4 * u[0] * ufl.dx, u[1] * ufl.dx]),
    )
    point = {"v": 0.7, "k": 0.02, "rate": 3.0}
    masses = model(point)
    assert masses.sum(axis=1) == pytest.approx(0.7 * 1.5 * model.times[1:], rel=1e-6)
    assert masses[-1, 1] > masses[-1, 0]
    assert ifem.taylor_test(model, point).passed
    assert ifem.adjoint_test(model, point).passed


STILL = ifem.Species(conductivity=1.0)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"velocity": 2.0}, "one component for each axis"),
        ({"velocity": [1.0, 2.0, 3.0]}, "one component for each axis"),
        ({"boundary": [ifem.Inflow("left", 1.0)]}, "needs a velocity"),
        ({"states": {"a": STILL}, "source": 2.0}, "source belongs in each Species"),
        ({"states": {}}, "a Species for each name"),
        ({"states": {"a": STILL, "b": STILL}}, "unknowns' spaces"),
    ],
)
def test_wrong_terms_are_refused(terms, message):
    with pytest.raises(ifem.InputError, match=message):
        ifem.elliptic_model(ifem.box_mesh(COMM, [2, 2]), **terms)
