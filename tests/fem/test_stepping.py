"""The clock, the theta scheme, the kept states and the kept derivatives, against recurrences."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from mpi4py import MPI

import inverse_fem as ifem
from inverse_fem.fem.stepping import responses, storage
from inverse_fem.fem.stepping.clock import Clock, clock_of
from inverse_fem.fem.stepping.trajectory import Trajectory
from tests.fem.test_shared_matrices import SENSOR, assert_matches

UNEVEN = np.array([1.0, 1.5, 2.0, 4.0, 4.25, 5.0])


@pytest.fixture(scope="module")
def space():
    return fem.functionspace(ifem.box_mesh(MPI.COMM_SELF, [4]).mesh, ("Lagrange", 1))


@pytest.mark.parametrize("steps", [1, 3, 4, 7, 8, 50])
@pytest.mark.parametrize("capacity", [4, 8, 20])
def test_a_trajectory_gives_every_transition_both_ways_in_bounded_memory(steps, capacity):
    alive = set()
    most = []

    class State(int):
        def __del__(self):
            alive.discard(id(self))

    def advance(step, state):
        after = State(2 * state + step)
        alive.add(id(after))
        most.append(len(alive))
        return after

    states = [5]
    for step in range(1, steps + 1):
        states.append(2 * states[-1] + step)
    expected = [(step, states[max(step - 1, 0)], states[step]) for step in range(steps + 1)]

    trajectory = Trajectory(advance, 5, steps, capacity)
    assert [tuple(map(int, each)) for each in trajectory.forwards(True)] == expected
    assert [tuple(map(int, each)) for each in trajectory.backwards()] == expected[:0:-1]
    assert (len(most) == steps) == (steps < capacity)
    assert max(most) <= capacity + np.log2(steps)
    assert len(most) <= steps * (2 if capacity == 20 else 5)


def test_readings_between_steps_are_interpolated_and_near_ones_are_moved(space):
    clock = Clock(space.mesh, UNEVEN, (), None)
    at, weights = clock.interpolation([2.5, 1.0, 4.0002, 4.0005])
    np.testing.assert_array_equal(at, [2.5, 1.0, 4.0, 4.0005])
    expected = np.zeros((4, 6))
    expected[0, 2:4] = [0.75, 0.25]
    expected[1, 0] = 1
    expected[2, 3] = 1
    expected[3, 3:5] = [0.998, 0.002]
    np.testing.assert_allclose(weights.toarray(), expected)
    np.testing.assert_array_equal(clock.interpolation([4.0001, 4.0002])[0], [4.0001, 4.0002])


@pytest.mark.parametrize(
    ("times", "wanted", "message"),
    [
        (UNEVEN, [2.0, 5.01], "has 5.01, which is not among the times, 1 to 5"),
        (UNEVEN, [0.99, 2.0], "has 0.99"),
        (UNEVEN, [2.0, 2.0], "distinct"),
        (UNEVEN, [1.0], "one after the start"),
        ([0.0], None, "at least two"),
        ([0.0, 1.0, 1.0], None, "increasing"),
        ([0.0, np.inf], None, "increasing"),
    ],
)
def test_bad_times_are_refused(space, times, wanted, message):
    with pytest.raises(ifem.InputError, match=message):
        Clock(space.mesh, times, (), None).interpolation(wanted)


def test_only_steps_that_differ_by_rounding_are_made_equal(space):
    times = 1e-6 * np.cumsum([0, 1, 1 + 1e-11, 1 + 1e-7])
    durations = Clock(space.mesh, times, (), None).dt.values
    assert durations[0] == durations[1] == durations[2] < durations[3]


def test_curves_are_read_just_inside_each_step(space):
    clock = Clock(space.mesh, UNEVEN, (), None)
    ends = clock.times_in_steps(clock.t)[1:]
    starts = clock.times_in_steps(clock.t - clock.dt)[1:]
    assert np.all((UNEVEN[1:] - 1e-10 < ends) & (ends < UNEVEN[1:]))
    assert np.all((UNEVEN[:-1] < starts) & (starts < UNEVEN[:-1] + 1e-10))
    middles = clock.times_in_steps(clock.t - clock.dt / 2)[1:]
    np.testing.assert_array_equal(middles, (UNEVEN[1:] + UNEVEN[:-1]) / 2)
    assert clock_of(2 * clock.t) is clock
    assert clock_of(clock.t * ufl.SpatialCoordinate(space.mesh)[0]) is None
    assert clock_of(clock.t * fem.Constant(space.mesh, 2.0)) is None


@pytest.mark.parametrize(
    ("jumps", "thetas"),
    [
        ([1.0], [1, 1, 0.7, 0.7, 0.7]),
        ([2.0], [0.7, 0.7, 1, 1, 0.7]),
        ([1.7], [0.7, 1, 1, 0.7, 0.7]),
    ],
)
@pytest.mark.parametrize("budget", [0.0, 1e9])
def test_the_theta_scheme_is_its_recurrence(space, monkeypatch, jumps, thetas, budget):
    """3u′ + mtu = 4 until t = 2, and 0 after."""
    monkeypatch.setattr(storage, "BUDGET", budget)

    def spatial(u, m, v, t):
        return (m * t * u - ufl.conditional(t < 2, 4, 0)) * v * ufl.dx

    model = ifem.TransientModel(
        ifem.theta_scheme(spatial, 0.7, capacity=3),
        space,
        ifem.ScalarSpace(space.mesh),
        times=UNEVEN,
        jumps=jumps,
        initial_state=2.0,
        observe=SENSOR,
    )

    def truth(m):
        values = [2.0]
        for start, end, theta in zip(UNEVEN, UNEVEN[1:], thetas, strict=False):
            storing = 3 / (end - start)
            explicit = (1 - theta) * (4 * (start < 2) - m * start * values[-1])
            source = 4 * (end < 2 or [end] == jumps == [2.0])
            load = storing * values[-1] + explicit + theta * source
            values.append(load / (storing + theta * m * end))
        return values[1:]

    assert_matches(model, truth)
    assert model.counts.factorizations == (10 if budget else 14)


@pytest.mark.parametrize("theta", [-0.1, 1.1])
def test_a_theta_outside_the_step_is_refused(theta):
    with pytest.raises(ifem.InputError, match="between 0 and 1"):
        ifem.theta_scheme(lambda u, m, v, t: None, theta)


def test_kept_responses_are_the_jacobian_of_a_linear_model(space, monkeypatch):
    """The unknowns are the start, a steady source and a flux in time."""
    made = []
    build = responses.Responses.__init__
    monkeypatch.setattr(responses.Responses, "__init__", lambda *given: made.append(build(*given)))
    monkeypatch.setattr(responses, "_SWEPT_ENTRIES", 10)

    def step(u, before, m, v, t, dt):
        transport = 0.1 * u.dx(0) * v.dx(0) + 0.4 * u.dx(0) * v
        return (((u - before) / dt - m.source) * v + transport) * ufl.dx - m.flux(t) * v * ufl.ds

    model = ifem.TransientModel(
        step,
        space,
        {"start": space, "source": space, "flux": ifem.CurveSpace(space.mesh, [0.0, 0.4, 1.2])},
        times=np.linspace(0, 1.2, 7),
        initial_state_from=lambda m: 2 * m.start,
        observe={"many": ifem.PointSensors([[0.1], [0.6], [0.9]]), "one": SENSOR},
        observe_at=[0.0, 0.5, 1.2],
    )
    units = np.eye(model.parameter_space.size)
    columns = np.array([model.linearize(unit).value for unit in units])
    point = model.linearize(units[0])
    np.testing.assert_allclose(point.apply_many(units), columns, atol=1e-12)
    np.testing.assert_allclose(point.transpose_many(np.eye(12)), columns.T, atol=1e-12)
    model.linearize(units[1]).apply_many(units)
    assert len(made) == 1


@pytest.mark.parametrize("end", [np.nextafter(0.3, 0), 0.3, np.nextafter(0.3, 1)])
def test_a_jump_lands_on_a_step_despite_rounding(space, end):
    clock = Clock(space.mesh, [0, 0.1, 0.2, end, 0.4, 0.5, 0.6], [0.3], None)
    assert list(clock.t.values < 0.3) == [True] * 4 + [False] * 3
    assert clock.t.values[3] == pytest.approx(0.3, rel=1e-14)
    assert list(clock.implicitness(0.5).values[1:]) == [0.5, 0.5, 0.5, 1, 1, 0.5]


def test_going_to_a_step_keeps_what_the_user_has_set_since_the_last_solve(space):
    source = fem.Constant(space.mesh, 0.0)
    gain = fem.Constant(space.mesh, 2.0)

    def on_step(t):
        source.value = 3 * t

    def residual(u, previous, m, v, t, dt):
        return ((u - previous) / dt + m * u - gain * source) * v * ufl.dx

    unknown = ifem.ScalarSpace(space.mesh)
    model = ifem.TransientModel(residual, space, unknown, times=UNEVEN, on_step=on_step)
    model(1.0)
    gain.value = 7.0
    model.go_to(3, 0)
    assert gain.value == 7
    assert source.value == 12


def test_a_jump_at_no_time_is_refused(space):
    with pytest.raises(ifem.InputError, match="one of them is NaN"):
        Clock(space.mesh, [0, 1, 2], [np.nan], None)
