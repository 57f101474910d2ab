"""The built-in models against closed-form solutions."""

import inverse_fem as ifem  # isort: skip
import numpy as np
import pytest
import ufl
from hypothesis import given, strategies as st
from scipy.integrate import quad

from inverse_fem.fem.stepping.trajectory import Trajectory
from inverse_fem.models.operators import AutoconvolutionModel, diagonal_model
from inverse_fem.models.sensor_network import (
    SensorNetworkModel,
    inputs_and_targets,
    simulate_readings,
)
from tests.problems import COMM, assert_derivatives

pi = np.pi


def assert_order(errors, order):
    assert np.log2(errors[-2] / errors[-1]) > order - 0.25, errors


def distance(model, parameter, solution):
    """The L² error of the last state; ``solution`` is a function of UFL's x."""
    from dolfinx import fem

    gap = model.state(parameter) - solution(ufl.SpatialCoordinate(model.mesh))
    return np.sqrt(fem.assemble_scalar(fem.form(gap**2 * ufl.dx(degree=8))))


def wave(x):
    return ufl.sin(pi * x[0]) * ufl.sin(pi * x[1])


@pytest.mark.parametrize("degree", [1, 2])
def test_the_elliptic_model_converges(degree):
    def source(x, t):
        return (2 * pi**2 + 1 + x[0]) * wave(x)

    models = [
        ifem.elliptic_model(ifem.box_mesh(COMM, [n, n]), source=source, degree=degree)
        for n in (8, 16)
    ]
    assert_order([distance(model, lambda x: 1 + x[0], wave) for model in models], degree + 1)


@pytest.mark.parametrize(("theta", "order"), [(0.5, 2), (1.0, 1)])
def test_the_theta_scheme_converges_in_time(theta, order):
    errors = []
    for steps in (8, 16):
        model = ifem.heat_model(
            ifem.box_mesh(COMM, [16]),
            "reaction",
            times=np.linspace(0, 0.2, steps + 1),
            capacity=2.0,
            initial_state=lambda x, t: ufl.cos(pi * x[0]),
            theta=theta,
            degree=3,
        )
        errors.append(
            distance(model, 3.0, lambda x: np.exp(-0.1 * (pi**2 + 3)) * ufl.cos(pi * x[0]))
        )
    assert_order(errors, order)


@pytest.mark.parametrize("unknown", ["conductivity", "orthotropic", "reaction"])
def test_the_heat_models_converge_to_a_manufactured_solution(unknown):
    def solution(x, t):
        return ufl.exp(-t) * (wave(x) + x[0] + 2 * x[1])

    fields = {"k11": lambda x, t=0: 1 + x[0], "k22": lambda x, t=0: 2 - x[1]}
    truth = fields if unknown == "orthotropic" else fields["k11"]
    exact = ifem.Manufactured(solution, truth)
    boundary = [ifem.Dirichlet("left", exact), ifem.Flux("right", exact)]
    boundary += [ifem.Robin(side, exact, 2.0) for side in ("top", "bottom")]
    errors = []
    for n in (8, 16):
        model = ifem.heat_model(
            ifem.box_mesh(COMM, [n, n], cell_type="tensor"),
            unknown,
            times=np.linspace(0, 0.5, 2 * n + 1),
            source=exact,
            initial_state=exact,
            boundary=boundary,
        )
        errors.append(distance(model, truth, lambda x: solution(x, 0.5)))
    assert_order(errors, 2)


def test_continuum_eit_converges():
    """The current cos 2πx into the top gives cos 2πx · cosh 2πy / (2πγ sinh 2π)."""
    errors = []
    for n in (8, 16):
        domain = ifem.box_mesh(COMM, [n, n])
        current = ufl.cos(2 * pi * ufl.SpatialCoordinate(domain.mesh)[0])
        model = ifem.continuum_eit_model(domain, [("top", current)], weighted=False)
        space = model.data_space.base
        x, y = space.points.T
        exact = np.cos(2 * pi * x) * np.cosh(2 * pi * y) / (2 * pi * 3 * np.sinh(2 * pi))
        errors.append(space.norm(model(3.0)[0] - exact + 2 * (1 / (2 * pi) ** 2 / 3) / 4))
    assert_order(errors, 3)


def test_the_weights_of_continuum_eit_are_the_column_norms():
    domain = ifem.box_mesh(COMM, [4, 4])
    x = ufl.SpatialCoordinate(domain.mesh)
    model = ifem.continuum_eit_model(
        domain, [("top", ufl.cos(2 * pi * x[0])), ("left", x[1] - 0.5)]
    )
    linearization = model.linearize(model.initial)
    norms = [model.data_space.norm(linearization.apply(unit)) for unit in np.eye(32)]
    np.testing.assert_allclose(model.parameter_space.diagonal(), norms, rtol=1e-9)
    with pytest.raises(ifem.InputError, match="current 1 does not integrate to zero"):
        ifem.continuum_eit_model(domain, [("top", x[0])])


def test_the_nonsmooth_model_converges():
    def source(x):
        state = np.sin(2 * pi * x[0]) * np.sin(pi * x[1])
        return 5 * pi**2 * state + np.maximum(state, 0)

    def state(x):
        return ufl.sin(2 * pi * x[0]) * ufl.sin(pi * x[1])

    models = [ifem.nonsmooth_model(ifem.box_mesh(COMM, [n, n])) for n in (64, 128)]
    assert_order([distance(model, source, state) for model in models], 2)


@pytest.mark.parametrize(
    "mesh", [{}, {"size": [1.0, 0.7]}, {"spacing": "chebyshev"}], ids=["square", "oblong", "graded"]
)
def test_the_tuned_nonsmooth_path_equals_the_derived_one(mesh):
    results = []
    for tuned in (True, False):
        model = ifem.nonsmooth_model(ifem.box_mesh(COMM, [12, 16], **mesh), tuned=tuned)
        data = model(lambda x: 30 * np.sin(7 * x[0]) * x[1])
        method = ifem.GeometricLM(damping=1e-5, ratio=0.1, krylov=ifem.Krylov(1e-7))
        results.append(ifem.solve(model, data, method=method, stop=ifem.FixedSteps(4)))
    assert model.relative_error(results[0].vector, results[1].vector) < 1e-5
    assert 3 * results[0].history[-1].krylov_iterations < results[1].history[-1].krylov_iterations


@pytest.mark.parametrize("tuned", [True, False])
def test_no_source_gives_exactly_no_state_whatever_was_solved_before(tuned):
    model = ifem.nonsmooth_model(ifem.box_mesh(COMM, [6, 6]), tuned=tuned)
    source = model.parameter_space.vector(lambda x: np.sin(2 * np.pi * x[0]))
    assert model.data_space.norm(model(source)) > 0
    assert not model(0 * source).any()


def test_the_diagonal_operator():
    model = diagonal_model(4, 2)
    assert model([2.0, 3, 4, 5]) == pytest.approx([4, 4.5, 4 / 3, 1.25])
    assert_derivatives(model)


def test_autoconvolution_is_the_exact_integral():
    model, nodes = AutoconvolutionModel(5), np.arange(5) / 5
    values = np.random.default_rng(0).normal(size=5)

    def x(t):
        return np.interp(t, nodes, values, period=1)

    expected = [quad(lambda t, s=s: x(s - t) * x(t), 0, 1, points=nodes[1:])[0] for s in nodes]
    assert model(values) == pytest.approx(expected)
    assert_derivatives(model, values)
    assert model.relative_error(2 * values.mean() - values, values) < 1e-14


def test_the_norm_of_autoconvolution_is_the_exact_integral():
    space = AutoconvolutionModel(5).parameter_space
    neighbours = np.roll(np.eye(5), 1, axis=0)
    mass = (4 * np.eye(5) + neighbours + neighbours.T) / 30
    values = np.array([1.0, -2, 0.5, 4, 3])
    assert space.gram(values) == pytest.approx(mass @ values)
    assert space.riesz(mass @ values) == pytest.approx(values)
    assert space.diagonal() == pytest.approx(np.diag(mass))


def test_the_sensor_network_measures_its_misfit_by_the_mean():
    model = SensorNetworkModel(np.array([[1.0], [2], [4], [5]]))
    values = np.array([1.0, -2, 0.5, 4])
    assert model.data_space.gram(values) == pytest.approx(values / 4)
    assert model.data_space.riesz(values) == pytest.approx(4 * values)
    assert model.data_space.diagonal() == pytest.approx([0.25] * 4)
    targets = np.array([2.0, 2, 4, 4])
    assert model.performance(np.array([1.0, 0]), targets) == pytest.approx(1 - (0.5 + 0.25) / 4)


def test_each_generated_gas_sensor_relaxes_from_one_level_to_the_next():
    readings = simulate_readings(20_000, seed=3)
    periods = readings.reshape(100, 200, 16)
    settled = periods[:, -20:].mean(axis=1)
    assert settled.min() > 300
    assert 3000 < settled.max() < 6900
    assert np.corrcoef(settled.T).min() > 0.3

    jumps = np.diff(settled, axis=0)[:, None]
    left = np.sum((settled[1:, None] - periods[1:]) * jumps, axis=0) / np.sum(jumps**2, axis=0)
    assert left[0] == pytest.approx(0.94, abs=0.06)
    lags = left.sum(axis=0)
    assert np.all((lags > 8) & (lags < 62))
    assert np.diff(periods[:, -20:], axis=1).std() == pytest.approx(10 * np.sqrt(2), rel=0.05)


def test_the_sensor_network():
    model = SensorNetworkModel(np.array([[1.0, 0], [0, 1], [-1, -1]]))
    assert model([2.0, 10, 1]) == pytest.approx([3, 8 + 3 * 2 / 3, -8 - 3 * 2 / 3])
    assert_derivatives(model, [2.0, 10, 1], affine=True)
    inputs, targets = inputs_and_targets(np.arange(1.0, 17)[None])
    assert inputs[0] / targets[0] * 16 == pytest.approx([1, *range(3, 16)])
    assert np.linalg.norm(inputs) == pytest.approx(1)


@given(st.integers(1, 300), st.integers(4, 40))
def test_a_trajectory_replays_every_step_in_bounded_memory(steps, capacity):
    class Counted(int):
        alive = most = 0

        def __init__(self, _):
            Counted.alive += 1
            Counted.most = max(Counted.most, Counted.alive)

        def __del__(self):
            Counted.alive -= 1

    trajectory = Trajectory(lambda n, u: Counted(3 * u + n), Counted(1), steps, capacity)
    forwards = [tuple(map(int, step)) for step in trajectory.forwards()]
    assert all(after == 3 * before + n for n, before, after in forwards)
    assert [tuple(map(int, step)) for step in trajectory.backwards()] == forwards[::-1]
    assert Counted.most <= capacity + np.log2(steps) + 4
