"""A nonlinear solve gives the solution from an awkward start, and after any other solve."""

import warnings

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem

import inverse_fem as ifem
from tests.problems import COMM, dirichlet

pytestmark = pytest.mark.ranks


def shelf(cells, exponent, speed, length, guess, stress=0.1, weight=0.0):
    """Return the speed at the free end of a power-law bar, whose other end moves at ``speed``."""
    domain = ifem.box_mesh(COMM, [cells], [length])
    space = fem.functionspace(domain.mesh, ("Lagrange", 1))
    values = ((1 / exponent - 1) / 2, (1e-18 * speed / length) ** 2, stress, weight / length)
    power, floor, pull, load = (fem.Constant(domain.mesh, each) for each in values)

    def residual(u, hardness, v):
        viscosity = hardness * (u.dx(0) ** 2 + floor) ** power
        return ((viscosity * u.dx(0) - pull) * v.dx(0) - load * v) * ufl.dx

    model = ifem.StationaryModel(
        residual,
        space,
        ifem.ScalarSpace(domain.mesh),
        bcs=dirichlet(domain, space, "left", speed),
        state_guess=guess,
        observe=ifem.PointSensors([[length]]),
    )
    return model((0.02 * speed / length) ** (-1 / exponent))[0]


@pytest.mark.parametrize("exponent", [3, 5])
@pytest.mark.parametrize(("speed", "length"), [(1e3, 2e4), (3e-5, 0.1)])
@pytest.mark.parametrize("start", ["level", "zero", "half solved"])
def test_a_power_law_leaves_a_start_without_strain(exponent, speed, length, start):
    guess = {
        "level": speed,
        "zero": 0.0,
        "half solved": lambda x: speed * (1 + 0.02 * np.minimum(x[0] / length, 0.5)),
    }[start]
    end = shelf(40, exponent, speed, length, guess, stress=1.0)
    assert end / speed == pytest.approx(1.02, rel=1e-8)


def test_a_power_law_under_its_weight_leaves_a_start_without_strain():
    end = shelf(400, 3, 1e3, 2e4, 1e3, stress=0.0, weight=1.0)
    assert end - 1e3 == pytest.approx(20 / 4, rel=1e-4)


def test_a_power_law_without_a_load_stays_without_strain():
    assert shelf(40, 3, 1e3, 2e4, 1e3, stress=1e-9) == pytest.approx(1e3, rel=1e-12)


def test_a_field_that_vanishes_keeps_no_trace_of_the_last_solve():
    mesh = ifem.box_mesh(COMM, [4]).mesh
    element = basix.ufl.element("P", "interval", 1)
    space = fem.functionspace(mesh, basix.ufl.mixed_element([element, element]))

    def residual(w, m, v):
        vanishing = w[1] + w[1] ** 2 * w[1] + ufl.max_value(w[1], 0) - m
        return ((w[0] - 5) * v[0] + vanishing * v[1]) * ufl.dx

    numbers = ifem.ScalarSpace(mesh)
    sensor = ifem.PointSensors([[0.3]], component=1)
    model = ifem.StationaryModel(residual, space, numbers, observe=sensor)
    for before in (3.0, -2.0, 0.4, -0.1):
        model(before)
        point = model.linearize(numbers.vector(0.0))
        assert point.value[0] == 0
        assert point.apply(numbers.vector(1.0))[0] == pytest.approx(1)


def test_a_solution_that_depends_on_the_last_solve_gets_a_warning():
    mesh = ifem.box_mesh(COMM, [4]).mesh
    model = ifem.StationaryModel(
        lambda u, m, v: (u**3 - 7 * u - m) * v * ufl.dx,
        fem.functionspace(mesh, ("Lagrange", 1)),
        ifem.ScalarSpace(mesh),
        state_guess=-0.9,
        observe=ifem.PointSensors([[0.3]]),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert [model(m)[0] for m in (6.0, 0.0, 6.0)] == pytest.approx([-1, 0, -1])
        assert model(-90.0)[0] == pytest.approx(-5)
    with pytest.warns(UserWarning, match="several solutions"):
        assert model(6.0)[0] == pytest.approx(-2)
    with pytest.warns(UserWarning, match="several solutions"):
        np.testing.assert_allclose(model.state(6.0).x.array, -2)
    with ifem.no_shortcuts():
        assert model(6.0)[0] == pytest.approx(-1)
