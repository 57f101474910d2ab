"""What ``Uncertain`` adds to the budget, against closed forms."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from mpi4py import MPI
from scipy.special import exp1

import inverse_fem as ifem
from inverse_fem.uncertainty.budget import inputs as budget_inputs
from tests.uncertainty.linear_problems import Profile

TIMES = np.arange(1.0, 6.0)


def ramp(factors, check=lambda: None):
    """Return y = x · factors · t, which reads the array in each call."""

    def forward(x):
        check()
        return x * factors * TIMES

    return ifem.ArrayModel(
        forward, lambda x, h: h * factors * TIMES, lambda x, d: d @ (factors * TIMES), 1, 5
    )


def line_of(model, truth, source):
    result = ifem.solve(model, model(truth), noise_std=1e-3, inputs={"input": source})
    return result.estimates.budget["input"].std


def test_an_array_has_a_scale_an_offset_and_errors_of_its_entries():
    factors = np.array([2.0, 3.0, 0.1, 5.0, 7.0])
    stated = factors.copy()
    gain = factors * TIMES / np.sum((factors * TIMES) ** 2)
    deviations = np.array([0.1, 0.0, 0.3, 0.2, 0.0])
    for source, expected in [
        (ifem.Uncertain(factors, relative=0.03), 4 * 0.03),
        (ifem.Uncertain(factors, offset=0.2), 4 * 0.2 * gain @ TIMES),
        (ifem.Uncertain(factors, deviations), 4 * np.linalg.norm(gain * TIMES * deviations)),
    ]:
        assert line_of(ramp(factors), 4.0, source) == pytest.approx(expected)
    assert np.array_equal(factors, stated)


@pytest.mark.slow
def test_the_limits_hold_the_truth_with_an_uncertain_pumping_rate():
    times = np.geomspace(0.01, 1.5, 20)
    rate = np.array(6000.0)

    def drawdown(x, pumped):
        return pumped / (4 * np.pi * x[0]) * exp1(900 * x[1] / (4 * x[0] * times))

    def jacobian(x):
        decay = rate / (4 * np.pi * x[0]) * np.exp(-900 * x[1] / (4 * x[0] * times))
        return np.column_stack([(decay - drawdown(x, rate)) / x[0], -decay / x[1]])

    truth = np.array([4000.0, 0.06])
    model = ifem.ArrayModel(
        lambda x: drawdown(x, rate),
        lambda x, h: jacobian(x) @ h,
        lambda x, d: d @ jacobian(x),
        2,
        20,
        initial=truth,
        positive=True,
    )
    random = np.random.default_rng(0)
    inputs = {"Q": ifem.Uncertain(rate, relative=0.03)}
    held = []
    for _ in range(200):
        data = drawdown(truth, random.normal(6000, 180)) + random.normal(0, 0.003, 20)
        found = ifem.solve(model, data, inputs=inputs).estimates
        held.append((found.low < truth) & (truth < found.high))
    assert np.all(np.abs(np.mean(held, axis=0) - 0.945) <= 0.035)


@pytest.mark.parametrize("sides", [(1,), (-1,), (1, -1)])
def test_a_model_that_fails_beside_the_stated_value_keeps_its_fit(sides):
    factors = np.full(5, 2.0)

    def check():
        if np.sign(factors[0] - 2) in sides:
            raise ifem.SolveError("out of range")

    source = ifem.Uncertain(factors, relative=0.03)
    model = ramp(factors, check)
    if len(sides) == 1:
        assert source.effects(model, np.array([4.0]))[0] == pytest.approx(0.24 * TIMES)
    else:
        with pytest.warns(ifem.ModelErrorWarning, match="uncertainty of Q: .* out of range"):
            result = ifem.solve(model, 8 * TIMES, inputs={"Q": source})
        assert result.vector == pytest.approx(4.0)
    assert np.all(factors == 2)


def test_an_interruption_leaves_the_array_as_it_was():
    factors = np.full(5, 0.1)

    def check():
        if factors[0] != 0.1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        line_of(ramp(factors, check), 4.0, ifem.Uncertain(factors, offset=0.7))
    assert np.all(factors == 0.1)


def test_an_input_that_the_model_does_not_read_is_reported():
    with pytest.warns(ifem.ModelErrorWarning, match="do not change with the uncertain input"):
        line_of(ramp(np.ones(5)), 4.0, ifem.Uncertain(np.ones(5), offset=0.1))


def test_a_field_says_that_it_leaves_the_inputs_out():
    rate = np.array(2.0)
    model = ifem.ArrayModel(
        lambda x: rate * x, lambda x, h: rate * h, lambda x, d: rate * d, Profile(3), 3
    )
    inputs = {"Q": ifem.Uncertain(rate, 0.1)}
    with pytest.warns(ifem.ModelErrorWarning, match="uncertainty of Q: only a fit of a few"):
        ifem.solve(model, [1, 2, 1], noise_std=0.1, method=ifem.MAP(ifem.Gaussian()), inputs=inputs)


@pytest.mark.parametrize(
    ("make", "complaint"),
    [
        (lambda: ifem.Uncertain(2.0, 0.1), "not a float"),
        (lambda: ifem.Uncertain(np.array([1, 2]), 0.1), "must hold floats"),
        (lambda: ifem.Uncertain(np.ones(2)), "needs a deviation"),
        (lambda: ifem.Uncertain(np.ones(2), -1), "at least 0"),
        (lambda: ifem.Uncertain(np.ones(2), [1, 2, 3]), "has the shape"),
        (lambda: ifem.Uncertain(np.ones(2), relative=3), "less than 1"),
        (lambda: ifem.Uncertain(ifem.Curve([0, 1], [1, 2]), 0.1), "errs as a whole"),
        (lambda: ifem.Uncertain(ifem.PointSensors([[0.5]]), relative=0.1), "no relative error"),
        (lambda: line_of(ramp(np.ones(5)), 1.0, 0.03), "something like Uncertain"),
    ],
)
def test_a_wrong_input_is_refused(make, complaint):
    with pytest.raises(ifem.InputError, match=complaint):
        make()


def plate(observe):
    """Return a model whose state is u = m (2x + 3y) + f, with f = 5, and its two inputs."""
    mesh = ifem.box_mesh(MPI.COMM_WORLD, [3, 3]).mesh
    space = fem.functionspace(mesh, ("Lagrange", 1))
    x = ufl.SpatialCoordinate(mesh)
    capacity = fem.Constant(mesh, 1.0)
    level = fem.Function(space)
    level.x.array[:] = 5.0

    def residual(u, m, v):
        return (capacity * u - m * (2 * x[0] + 3 * x[1]) - level) * v * ufl.dx

    model = ifem.StationaryModel(residual, space, ifem.ScalarSpace(mesh), observe=observe)
    return model, capacity, level


@pytest.mark.ranks
def test_a_constant_in_the_matrix_and_a_function_in_the_load():
    model, capacity, level = plate(ifem.PointSensors([[0.5, 0.0], [0.2, 0.7]]))
    x = model.parameter_space.vector(4.0)
    kept = model.linearize(x)
    effects = ifem.Uncertain(capacity, 0.1).effects(model, x)
    assert effects[0] == pytest.approx(np.array([9, 15]) * (1 / 1.1 - 1 / 0.9) / 2)
    effects = ifem.Uncertain(level, relative=0.02, offset=0.3).effects(model, x)
    assert effects == pytest.approx(np.array([[0.1, 0.1], [0.3, 0.3]]))
    assert kept.apply(np.ones_like(x)) == pytest.approx([1.0, 2.5])
    assert model(4.0) == pytest.approx([9.0, 15.0])


@pytest.mark.ranks
@pytest.mark.parametrize("most_entries", [0, 10**6])
@pytest.mark.parametrize("beside_a_field", [False, True])
def test_sensors_inside_and_on_the_boundary(beside_a_field, most_entries, monkeypatch):
    monkeypatch.setattr(budget_inputs, "_MOST_DENSE_ENTRIES", most_entries)
    points = np.array([[0.5, 0.0], [0.2, 0.7], [1.0, 1.0]])
    sensors = ifem.PointSensors(points)
    observe = {"field": ifem.WholeField(), "points": sensors} if beside_a_field else sensors
    model, _, _ = plate(observe)
    deviations = np.array([[0.01, 0.02], [0.0, 0.05], [0.03, 0.0]])
    inputs = {"places": ifem.Uncertain(sensors, deviations, offset=[0.004, 0.0])}
    noise = {"field": 1e6, "points": 1.0} if beside_a_field else 1.0
    data = model.linearize(model.parameter_space.vector(4.0)).value
    result = ifem.solve(model, data, noise_std=noise, inputs=inputs)

    slopes = points @ [2, 3]
    gain = slopes / (slopes @ slopes)
    separate = np.linalg.norm(gain[:, None] * deviations * [8, 12])
    expected = np.hypot(separate, gain.sum() * 0.004 * 8)
    assert result.estimates.budget["places"].std == pytest.approx(expected, rel=1e-6)


@pytest.mark.ranks
def test_a_curve_and_a_sensor_over_time_in_two_experiments():
    mesh = ifem.box_mesh(MPI.COMM_WORLD, [4]).mesh
    power = ifem.Curve([0, 2], [1, 5])
    sensors = ifem.PointSensors([0.3, 0.9])
    (position,) = ufl.SpatialCoordinate(mesh)

    def residual(u, previous, m, v, t, dt, factor):
        return (u - previous - dt * m * factor * power(t) * position) * v * ufl.dx

    model = ifem.TransientModel(
        residual,
        fem.functionspace(mesh, ("Lagrange", 1)),
        ifem.ScalarSpace(mesh),
        times=[0, 1, 2],
        observe=sensors,
        experiments=[fem.Constant(mesh, 1.0), fem.Constant(mesh, 7.0)],
    )
    x = model.parameter_space.vector(2.0)

    def readings(heat, places):
        return np.einsum("e,t,s->ets", [2, 14], heat, places).ravel()

    scale, offset = ifem.Uncertain(power, relative=0.1, offset=0.5).effects(model, x)
    assert scale == pytest.approx(readings([0.3, 0.8], [0.3, 0.9]))
    assert offset == pytest.approx(readings([0.5, 1.0], [0.3, 0.9]))
    assert list(power.values) == [1, 5]
    first, second = ifem.Uncertain(sensors, [0.01, 0.2]).effects(model, x).toarray()
    assert first == pytest.approx(readings([3, 8], [0.01, 0]))
    assert second == pytest.approx(readings([3, 8], [0, 0.2]))


def test_a_total_flux_follows_an_uncertain_thickness():
    domain = ifem.box_mesh(MPI.COMM_WORLD, [4])
    thickness = fem.Constant(domain.mesh, 2.0)
    model = ifem.elliptic_model(
        domain,
        {"k": ifem.ScalarSpace(domain.mesh)},
        conductivity=lambda m: m.k,
        thickness=thickness,
        boundary=[ifem.Flux("left", 6.0, total=True), ifem.Dirichlet("right", 0.0)],
        observe=ifem.PointSensors([[0.0]]),
    )
    effects = ifem.Uncertain(thickness, 0.1).effects(model, model.parameter_space.vector(3.0))
    assert effects[0] == pytest.approx(2 * (1 / 2.1 - 1 / 1.9) / 2)
