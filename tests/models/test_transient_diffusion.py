"""Diffusion in time against closed forms: storage in the body and on its boundary, and wells."""

import inverse_fem as ifem  # isort: skip
import numpy as np
import pytest
from dolfinx import fem
from scipy.special import erfc, erfcx, exp1, factorial, kv

from tests.problems import COMM


def history(domain, points, times, observe_at, *, axisymmetric=False, held=(), **given):
    """The state at some times and points, with storage and an inflow on the left.

    Each number is a constant, even if it is zero, so that a geometry compiles one form.
    """

    def number(name, default=0.0):
        return fem.Constant(domain.mesh, float(given.pop(name, default)))

    conductivity = given.pop("conductivity")
    growth = number("growth")
    model = ifem.heat_model(
        domain,
        {"k": ifem.ScalarSpace(domain.mesh)},
        times=times,
        observe_at=observe_at,
        jumps=times[:1],
        conductivity=lambda m: m.k,
        capacity=number("capacity"),
        thickness=number("thickness"),
        initial_state=given.pop("initial_state", 0.0),
        source=lambda t: growth * t,
        boundary=[
            *held,
            ifem.Flux("left", number("inflow"), total=True),
            ifem.LumpedCapacity("left", number("storage"), total=True),
            ifem.LumpedCapacity("left", number("skin")),
        ],
        point_sources=[ifem.PointSource(domain_start(domain), number("rate"))],
        axisymmetric=axisymmetric,
        degree=2,
        observe=ifem.PointSensors(points),
    )
    assert not given
    return model({"k": conductivity}).reshape(len(observe_at), len(points))


def domain_start(domain):
    return [min(COMM.allgather(domain.mesh.geometry.x[:, 0].min(initial=np.inf)))]


X = np.array([0.0, 0.3, 0.8])
TIMES = np.linspace(0, 1, 41) ** 2
SEEN = TIMES[[20, 40], None]
DIFFUSIVITY = 1.5 / 4


def half_space(**terms):
    domain = ifem.box_mesh(COMM, [30], [6.0], grading=20)
    body = {"conductivity": 1.5, "capacity": 4, "thickness": 0.25}
    return history(domain, X, TIMES, SEEN.ravel(), **body, **terms)


def test_a_half_space_whose_surface_is_suddenly_held():
    found = half_space(initial_state=20.0, held=[ifem.Dirichlet("left", 70.0)])
    assert found == pytest.approx(20 + 50 * erfc(X / np.sqrt(4 * DIFFUSIVITY * SEEN)), abs=0.05)


@pytest.mark.ranks
@pytest.mark.parametrize("terms", [{"storage": 0.5}, {"skin": 2.0}], ids=["total", "by-area"])
def test_a_half_space_that_is_heated_through_a_metal_layer(terms):
    """The layer holds 2 for each area, and takes in a flux of 12."""
    depth = np.sqrt(DIFFUSIVITY * SEEN)
    scaled = X / (2 * depth)
    ratio = 4 / 2
    bare = 2 * depth * np.exp(-(scaled**2)) / np.sqrt(np.pi) - X * erfc(scaled)
    stored = (erfc(scaled) - np.exp(-(scaled**2)) * erfcx(scaled + ratio * depth)) / ratio
    assert half_space(inflow=3, **terms) == pytest.approx(12 / 1.5 * (bare - stored), abs=2e-3)


def test_a_source_that_grows_is_integrated_over_each_step():
    found = half_space(growth=6, initial_state=20.0)
    assert found == pytest.approx(20 + 3 * SEEN**2 / 4 + 0 * X, abs=1e-5)


TRANSMISSIVITY = 20 * 7
STORATIVITY = 3e-4 * 7
DAYS = np.append(0, np.geomspace(1e-6, 1, 121))


def drawdown(inner, radii, days, **terms):
    domain = ifem.box_mesh(COMM, [60], [3000.0], origin=inner, grading=1e4)
    aquifer = {"conductivity": 20, "capacity": 3e-4, "thickness": 7, "axisymmetric": True}
    return -history(domain, radii, DAYS, days, **aquifer, **terms)


def test_a_well_on_the_axis_gives_theis_drawdown():
    radii = np.array([10.0, 30.0])
    days = DAYS[[80, 100, 120], None]
    argument = radii**2 * STORATIVITY / (4 * TRANSMISSIVITY * days)
    expected = 500 / (4 * np.pi * TRANSMISSIVITY) * exp1(argument)
    assert drawdown(1e-3, radii, days.ravel(), rate=-500) == pytest.approx(expected, rel=2e-3)


def inverse_laplace(transform, time, half=6):
    """Return a function's value from its Laplace transform, by Stehfest's sum."""
    total = 0.0
    for i in range(1, 2 * half + 1):
        k = np.arange((i + 1) // 2, min(i, half) + 1)
        divisor = factorial([half - k, k, k - 1, i - k, 2 * k - i]).prod(axis=0)
        weight = (-1) ** (half + i) * np.sum(k**half * factorial(2 * k) / divisor)
        total += weight * transform(i * np.log(2) / time)
    return total * np.log(2) / time


def test_a_wide_well_gives_the_drawdown_of_papadopulos_and_cooper():
    radii = np.array([0.5, 5.0])
    days = DAYS[[60, 80, 120], None]
    casing = np.pi * 0.4**2

    def transform(p):
        decay = np.sqrt(p * STORATIVITY / TRANSMISSIVITY)
        screen = 2 * np.pi * TRANSMISSIVITY * 0.5 * decay * kv(1, 0.5 * decay)
        return 500 * kv(0, decay * radii) / (p * (screen + casing * p * kv(0, 0.5 * decay)))

    found = drawdown(0.5, radii, days.ravel(), inflow=-500, storage=casing)
    assert found == pytest.approx(inverse_laplace(transform, days), rel=3e-3)


def test_a_manufactured_solution_gives_no_capacity():
    layer = ifem.LumpedCapacity("left", ifem.Manufactured(lambda x, t: x[0] * t, 1.0))
    with pytest.raises(ifem.InputError, match="no value for a LumpedCapacity"):
        ifem.heat_model(ifem.box_mesh(COMM, [2]), times=[0, 1], boundary=[layer])
