"""A model's results follow the user's functions and constants, and not the calls before."""

import numpy as np
import pytest
import ufl
from dolfinx import fem

import inverse_fem as ifem
from tests.fem.test_shared_matrices import SENSOR, TIMES, assert_matches, backward_euler
from tests.problems import COMM

pytestmark = pytest.mark.ranks


@pytest.fixture(scope="module")
def space():
    return fem.functionspace(ifem.box_mesh(COMM, [4]).mesh, ("Lagrange", 1))


def uniform(space, kind, value):
    """Return a constant or a uniform function, and the array of its values."""
    item = fem.Constant(space.mesh, value) if kind == "constant" else fem.Function(space)
    values = item.value if kind == "constant" else item.x.array
    values[...] = value
    return item, values


def decay(space, rate, **options):
    """u′ + m·rate·u = 3."""
    source = fem.Constant(space.mesh, 3.0)

    def step(u, before, m, v, t, dt, *_):
        return ((u - before) / dt + m * rate * u - source) * v * ufl.dx

    options = {"times": TIMES, "initial_state": 1.0, "observe": SENSOR} | options
    return ifem.TransientModel(step, space, ifem.ScalarSpace(space.mesh), **options)


HABITS = {
    "a switch": (lambda t, now: 7.0 if t > 1.2 else now, lambda t: 7.0 if t > 1.2 else 2.0),
    "one event": (lambda t, now: 7.0 if t == 1.0 else now, lambda t: 7.0 if t >= 1 else 2.0),
    "a ramp that ends": (lambda t, now: t if t < 1.2 else now, lambda t: min(t, 1.0)),
    "a running sum": (lambda t, now: now + 0.5, lambda t: 2 + t),
}


@pytest.mark.parametrize("kind", ["constant", "function"])
@pytest.mark.parametrize("habit", HABITS)
def test_what_on_step_sets_lasts_in_its_experiment_and_no_longer(space, kind, habit):
    update, history = HABITS[habit]
    rate, values = uniform(space, kind, 2.0)

    def on_step(t, acts):
        if acts:
            values[...] = update(t, values)

    def truth(m):
        acted = backward_euler(lambda t, _: m * history(t), 3.0)
        return [acted, backward_euler(lambda *_: 2 * m, 3.0), acted]

    model = decay(space, rate, on_step=on_step, experiments=[True, False, True], max_states=4)
    assert_matches(model, truth)
    assert_matches(model, truth)
    assert np.all(values == 2.0)


def test_on_step_is_called_once_for_each_step_and_not_for_a_start_that_reads_nothing(space):
    rate, values = uniform(space, "function", 2.0)
    calls = []

    def on_step(t):
        calls.append(t)
        values[...] = 1 / t

    decay(space, rate, on_step=on_step)(0.7)
    assert calls == [0.5, 1.0, 1.5, 2.0]


def test_an_on_step_that_cannot_be_repeated_is_refused(space):
    rate, values = uniform(space, "function", 2.0)
    counter = iter(range(1, 100))
    model = decay(space, rate, on_step=lambda t: values.fill(next(counter)))
    point = model.linearize(model.parameter_space.vector(0.7))
    with pytest.raises(ifem.InputError, match=r"other values for t = 2 when the step was repeated"):
        point.transpose(np.ones(4))


@pytest.mark.parametrize("way", ["initial_state", "initial_state_from"])
def test_the_start_has_what_on_step_sets_for_its_time(space, way):
    rate, values = uniform(space, "constant", -9.0)

    def on_step(t, offset):
        values[...] = offset + t

    start = 2 * rate if way == "initial_state" else lambda m, offset: m * rate
    model = decay(space, rate, on_step=on_step, experiments=[1.0, 4.0], **{way: start})

    def truth(m):
        factor = 2 if way == "initial_state" else m
        return [backward_euler(lambda t, _, k=k: m * (k + t), 3.0, factor * k) for k in (1.0, 4.0)]

    assert_matches(model, truth)
    assert_matches(model, truth)


@pytest.mark.parametrize("source", ["on_step", "time"])
def test_a_reading_of_the_start_has_the_gain_of_its_time(space, source):
    gain, values = uniform(space, "constant", -9.0)
    expression = (lambda u, m: gain * u) if source == "on_step" else (lambda u, m, t: (2 + t) * u)
    model = decay(
        space,
        fem.Constant(space.mesh, 0.0),
        times=[0.0, 0.5],
        observe_at=[0.0, 0.5],
        on_step=(lambda t: values.fill(2 + t)) if source == "on_step" else None,
        observe=ifem.PointSensors([[0.3]], expression=expression),
        initial_state_from=lambda m: 5 * m,
    )
    assert_matches(model, lambda m: [2 * 5 * m, 2.5 * (5 * m + 1.5)])


def test_a_boundary_value_that_on_step_switches_starts_each_solve_afresh(space):
    wall, values = uniform(space, "function", 1.0)
    everywhere = np.arange(len(values), dtype=np.int32)
    model = decay(
        space,
        fem.Constant(space.mesh, 2.0),
        bcs=[fem.dirichletbc(wall, everywhere)],
        on_step=lambda t: t > 1.2 and values.fill(6.0),
    )
    for _ in range(2):
        np.testing.assert_allclose(model(0.7).ravel(), [1, 1, 6, 6])


@pytest.mark.parametrize("kind", ["constant", "function"])
def test_a_changed_initial_state_reaches_the_model_and_its_other_observations(space, kind):
    start, values = uniform(space, kind, 1.0)
    model = decay(space, fem.Constant(space.mesh, 2.0), initial_state=start)
    model(0.7)
    values[...] = 4.0
    for reader in (model, model.observing(SENSOR)):
        assert_matches(reader, lambda m: backward_euler(lambda *_: 2 * m, 3.0, 4.0))


def test_an_initial_state_from_python_is_read_once_for_all_observations(space):
    level = [1.0]
    model = decay(space, fem.Constant(space.mesh, 2.0), initial_state=lambda x: level[0] + 0 * x[0])
    level[0] = 4.0
    for reader in (model, model.observing(SENSOR)):
        assert_matches(reader, lambda m: backward_euler(lambda *_: 2 * m, 3.0, 1.0))


@pytest.mark.parametrize("is_steady", [True, False])
def test_a_linearisation_keeps_the_constants_of_its_solve(space, is_steady):
    rate, values = uniform(space, "constant", 2.0)
    numbers = ifem.ScalarSpace(space.mesh)
    source = fem.Constant(space.mesh, 3.0)

    def residual(u, m, v):
        return (m * rate * u - source) * v * ufl.dx

    if is_steady:
        model = ifem.StationaryModel(residual, space, numbers, observe=SENSOR)
        slope = -3 / (2 * 0.7**2)
    else:
        model = decay(space, rate)
        slope = np.imag(backward_euler(lambda *_: 2 * (0.7 + 1e-30j), 3.0)) / 1e-30
    point = model.linearize(numbers.vector(0.7))
    values[...] = 11.0
    source.value = -1.0
    np.testing.assert_allclose(point.apply(numbers.vector(1.0)), slope, rtol=1e-10)
    if is_steady:
        curvature = point.hessian(np.ones(1), lambda image: 0 * image)(numbers.vector(1.0))
        assert numbers.present(curvature) == pytest.approx(3 / 0.7**3)
    assert values == 11.0
