"""Experiments share a matrix exactly where they have the same one."""

import numpy as np
import pytest
import ufl
from dolfinx import fem

import inverse_fem as ifem
from tests.problems import COMM, dirichlet

pytestmark = pytest.mark.ranks

TIMES = np.array([0.0, 0.5, 1.0, 1.5, 2.0])
SENSOR = ifem.PointSensors([[0.3]])


@pytest.fixture(scope="module")
def domain():
    return ifem.box_mesh(COMM, [4])


@pytest.fixture(scope="module")
def space(domain):
    return fem.functionspace(domain.mesh, ("Lagrange", 1))


def assert_matches(model, truth, at=0.7):
    """Hold the value, the tangent and the adjoint to a function that takes complex numbers."""
    exact = np.ravel(truth(at + 1e-30j))
    slope = exact.imag / 1e-30
    dual = np.cos(np.arange(len(exact)))
    numbers = model.parameter_space
    point = model.linearize(numbers.vector(at))
    np.testing.assert_allclose(point.value, exact.real, rtol=1e-11)
    np.testing.assert_allclose(point.apply(numbers.vector(1.0)), slope, rtol=1e-10, atol=1e-14)
    assert numbers.present(point.transpose(dual)) == pytest.approx(dual @ slope, rel=1e-10)


def backward_euler(rate, source, start=1.0):
    """Solve u′ + rate(t, u_prev)·u = source."""
    values = [start]
    for t in TIMES[1:]:
        values.append((values[-1] + 0.5 * source) / (1 + 0.5 * rate(t, values[-1])))
    return values[1:]


def steady(space, cases):
    def residual(u, m, v, case):
        return (m * case[0] * u - case[1]) * v * ufl.dx

    numbers = ifem.ScalarSpace(space.mesh)
    return ifem.StationaryModel(residual, space, numbers, observe=SENSOR, experiments=cases)


def in_time(space, cases, **options):
    def step(u, before, m, v, t, dt, case):
        return ((u - before) / dt + m * case[0] * u - case[1]) * v * ufl.dx

    numbers = ifem.ScalarSpace(space.mesh)
    options |= {"times": TIMES, "initial_state": 1.0, "observe": SENSOR, "experiments": cases}
    return ifem.TransientModel(step, space, numbers, **options)


@pytest.mark.parametrize("make", [steady, in_time])
@pytest.mark.parametrize("separate_constants", [False, True])
def test_three_frequencies_with_eight_sources_take_three_factorisations(
    space, make, separate_constants
):
    values = [(rate, float(source)) for source in range(1, 9) for rate in (0.5, 2.0, 8.0)]
    values = [values[index] for index in np.random.default_rng(1).permutation(24)]
    rates = {rate: fem.Constant(space.mesh, rate) for rate, _ in values}
    cases = [
        (
            fem.Constant(space.mesh, rate) if separate_constants else rates[rate],
            fem.Constant(space.mesh, source),
        )
        for rate, source in values
    ]

    def truth(m):
        if make is steady:
            return [source / (m * rate) for rate, source in values]
        return [backward_euler(lambda *_, k=k: m * k, source) for k, source in values]

    model = make(space, cases)
    assert_matches(model, truth)
    assert model.counts.factorizations == 3


@pytest.mark.parametrize("make", [steady, in_time])
@pytest.mark.parametrize("changed", [0, 1])
def test_equal_constants_that_later_differ_end_the_sharing(space, make, changed):
    source = fem.Constant(space.mesh, 3.0)
    rates = [fem.Constant(space.mesh, 2.0), fem.Constant(space.mesh, 2.0)]
    model = make(space, [(rate, source) for rate in rates])

    def truth(m):
        values = [float(rate.value) for rate in rates]
        if make is steady:
            return [3 / (m * rate) for rate in values]
        return [backward_euler(lambda *_, k=k: m * k, 3.0) for k in values]

    assert_matches(model, truth)
    rates[changed].value = 5.0
    assert_matches(model, truth)


def test_a_lagged_coefficient_gives_each_experiment_its_own_derivative(space):
    def step(u, before, m, v, t, dt, source):
        return ((u - before) / dt + m * before * u - source) * v * ufl.dx

    model = ifem.TransientModel(
        step,
        space,
        ifem.ScalarSpace(space.mesh),
        times=TIMES,
        initial_state=1.0,
        observe=SENSOR,
        experiments=[fem.Constant(space.mesh, source) for source in (1.0, 5.0)],
    )
    assert_matches(
        model, lambda m: [backward_euler(lambda _, u: m * u, source) for source in (1.0, 5.0)]
    )


def test_a_coefficient_from_on_step_gives_each_experiment_its_own_derivative(space):
    rate = fem.Constant(space.mesh, 1.0)
    source = fem.Constant(space.mesh, 3.0)

    def on_step(t, case):
        rate.value = 1 + case[2] * t

    model = in_time(space, [(rate, source, ramp) for ramp in (0.0, 5.0)], on_step=on_step)
    assert_matches(
        model,
        lambda m: [backward_euler(lambda t, _, k=k: m * (1 + k * t), 3.0) for k in (0.0, 5.0)],
    )


def test_experiments_that_fix_the_same_nodes_share_and_others_do_not(domain, space):
    def residual(u, k, v, case):
        return (k * u.dx(0) * v.dx(0) - 2 * v) * ufl.dx

    cases = [("left", 1.0), ("right", 1.0), ("left", -4.0), ("right", 3.0)]
    model = ifem.StationaryModel(
        residual,
        space,
        ifem.ScalarSpace(domain.mesh),
        bcs=lambda case: dirichlet(domain, space, *case),
        observe=ifem.PointSensors([[0.25]]),
        experiments=cases,
    )
    rise = {"left": 1 - 0.75**2, "right": 1 - 0.25**2}
    assert_matches(model, lambda k: [value + rise[end] / k for end, value in cases])
    assert model.counts.factorizations == 2
