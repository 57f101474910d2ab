"""A user's functions get what they name, and what cannot be a real number is refused."""

import inverse_fem as ifem  # isort: skip
import math

import numpy as np
import pytest
import ufl
from dolfinx import fem

from inverse_fem.fem.observations import Symbols
from tests.problems import COMM

pytestmark = pytest.mark.ranks


@pytest.fixture(scope="module")
def space():
    return fem.functionspace(ifem.box_mesh(COMM, [4], [2.0]).mesh, ("Lagrange", 1))


def stationary(space, residual, **options):
    return ifem.StationaryModel(residual, space, ifem.ScalarSpace(space.mesh), **options)


def thrice(temperature, load, v):
    return (temperature - 3 * load) * v * ufl.dx


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda m: m * ufl.dx, 10),
        (lambda load: load * ufl.dx, 10),
        (lambda m, u: m * ufl.dx, 10),
        (lambda load, temperature: temperature * ufl.dx, 30),
        (lambda temperature: temperature * ufl.dx, 30),
        (lambda anything: anything * ufl.dx, 30),
        (lambda first, second: second * ufl.dx, 10),
        (lambda m, t: m * ufl.dx, 10),
    ],
)
def test_an_observation_gets_what_it_names(space, function, expected):
    assert stationary(space, thrice).observing(function)(5.0) == pytest.approx([expected])


def test_a_state_that_the_residual_calls_m_stays_the_state(space):
    model = stationary(space, lambda m, u, v: thrice(m, u, v))
    assert model.observing(lambda m: m * ufl.dx)(5.0) == pytest.approx([30])
    assert model.observing(lambda u: u * ufl.dx)(5.0) == pytest.approx([10])


@pytest.mark.parametrize(
    "step",
    [
        lambda u, before, load, v, t, dt: thrice(u - before, load, v),
        ifem.theta_scheme(lambda u, load, v, t: thrice(u, load, v), theta=1),
    ],
)
def test_the_unknown_of_a_time_step_is_known_by_its_name(space, step):
    model = ifem.TransientModel(
        step,
        space,
        ifem.ScalarSpace(space.mesh),
        times=[0, 1],
        observe=ifem.Integrals(lambda load: load * ufl.dx),
    )
    assert model(5.0).ravel() == pytest.approx([10])


def test_one_of_several_unknowns_is_given_by_its_name(space):
    numbers = ifem.ScalarSpace(space.mesh)
    unknowns = {"rate": numbers, "load": numbers}
    model = ifem.StationaryModel(lambda u, m, v: thrice(u, m.rate * m.load, v), space, unknowns)
    u, m = model.symbols[:2]
    symbols = Symbols(u, m)
    assert symbols.give(lambda load: load) is m.load
    assert symbols.give(lambda load, rate: rate) is m.rate
    assert symbols.give(lambda u, load: load) is m


@pytest.mark.parametrize(
    "source",
    [
        lambda space, m: ifem.Curve([0, m], [1, 2])(0.5),
        lambda space, m: ifem.Curve([0, 1], [1, m])(0.5),
        lambda space, m: math.exp(m),
    ],
)
def test_an_unknown_is_refused_where_a_number_must_stand(space, source):
    with pytest.raises(ifem.InputError, match="unknown"):
        stationary(space, lambda u, m, v: (u - source(space, m)) * v * ufl.dx)


def test_complex_numbers_are_refused_where_only_real_ones_can_stand(space):
    with pytest.raises(ifem.InputError, match="marked with Complex"):
        ifem.FieldSpace(space).vector(1j * ufl.SpatialCoordinate(space.mesh)[0])
    with pytest.raises(ifem.InputError, match="complex"):
        ifem.FieldSpace(space).vector(lambda x: np.exp(1j * x[0]))
    with pytest.raises(ifem.InputError, match="complex"):
        ifem.Curve([0, 1], np.array([1, 1j]))
