"""A flow and several named states in a problem file."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import special

import inverse_fem as ifem
from inverse_fem.study.statement.problem import statement_of

STEADY = """
mesh = { dimension = 1, size = 2, cells = 20 }
unknowns.rate = { start = 3, truth = 1.5 }
noise.std = 0.01
[model]
kind = "elliptic"
degree = 2
[model.states.u]
velocity = 2
conductivity = 0.1
reaction = "rate"
boundary = [
    { region = "left", kind = "inflow", value = 5 },
    { region = "right", kind = "outflow" },
]
[model.states.held]
conductivity = 0
source = "rate * u - 4 * held"
"""

SENSORS = """
[sensors]
a = { at = 0.6, quantity = "u" }
b = { at = 0.6, quantity = "held" }
c = { at = 0.6, quantity = "u_flux_x" }
"""

PULSE = """
mesh = { dimension = 1, size = 4, cells = 80 }
time = { end = 1, steps = 20, observe = 1, jumps = [0.1] }
unknowns.D = { start = 0.05, truth = 0.05 }
noise.std = 0.01
[sensors]
mass = { over = "all", total = true }
first = { over = "all", total = true, quantity = "x * u" }
second = { over = "all", total = true, quantity = "x^2 * u" }
[model]
kind = "heat"
degree = 2
velocity = 1
conductivity = "D / 10"
initial_state = "exp(-(x - 1.5)^2 / 0.08)"
"""


def decayed(x):
    """The state u of STEADY at the rate 3, and its flux, far from the outlet."""
    slope = (2 - np.sqrt(4 + 4 * 0.1 * 3)) / 0.2
    flux = 2 * 5 * np.exp(slope * x)
    return flux / (2 - 0.1 * slope), flux


def readings(loaded):
    return loaded.model.linearize(loaded.model.parameter_space.vector({"rate": 3.0})).value


@pytest.mark.ranks
def test_sensors_read_the_state_that_they_name(problem):
    u, flux = decayed(0.6)
    assert readings(problem(STEADY + SENSORS)) == pytest.approx([u, 0.75 * u, flux], rel=1e-3)


def test_a_field_is_that_of_the_state_that_it_names(problem):
    mobile = readings(problem(STEADY, None, "observe.quantity=u"))
    held = readings(problem(STEADY, None, "observe.quantity=held"))
    assert mobile.max() == pytest.approx(decayed(0)[0], rel=1e-3)
    assert held == pytest.approx(0.75 * mobile)


def test_the_damped_steps_hardly_spread_a_moving_cloud(problem):
    model = problem(PULSE).model
    mass, first, second = model.linearize(model.initial).value
    variance = second / mass - (first / mass) ** 2
    assert variance - 0.04 == pytest.approx(2 * 0.005, rel=0.08)


def test_the_page_states_each_equation_and_its_conditions(problem):
    fit = SimpleNamespace(method="least-squares", noise_std=None)
    statement = statement_of(problem(STEADY + SENSORS), fit)
    assert statement.equations == ["v[u]·∇u − ∇·(k[u] ∇u) + q[u] u = 0", "0 = f[held]"]
    assert [condition.equation for condition in statement.conditions] == [
        "k[u] ∂u/∂n = max(−v[u]·n, 0) (g₁[u] − u)",
        "k[u] ∂u/∂n = 0",
    ]
    symbols = {symbol.name: list(symbol.unknowns) for symbol in statement.symbols}
    assert symbols["f[held]"] == ["rate"]


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("sensors.a=0.5", "must name the state that is read"),
        ("observe.kind=field", "must name the state that is read"),
        ("model.velocity=1", "belongs to a state"),
        ("constants.held=1", r"is a name in \[constants\] too"),
        ("model.states.x.conductivity=1", "has a meaning in formulas"),
        ("model.states.other.source=1", "conductivity"),
    ],
)
def test_a_mistake_is_named(problem, setting, message):
    with pytest.raises(ifem.InputError, match=message):
        problem(STEADY, None, setting)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "file", "expected", "shares"),
    [
        ("salt-column", "columns/fig7-3a.csv", [2.4996, 0.1304], [0.002, 0.03]),
        ("tritium-column", "columns/fig7-9a.csv", [15.55, 0.822, 0.872], [0.03, 0.01, 0.05]),
        ("streambed", "streambed/point34_temperature_traité.csv", [7.591e-7, 6.91e-7], 0.03),
    ],
)
def test_a_shipped_study_gives_the_independent_fit(shared_data, name, file, expected, shares):
    settings = {"data.file": str(shared_data / file), "check.enabled": False}
    result = ifem.load_problem(name, settings).solve(budget=False)
    assert result.converged
    assert (np.abs(result.estimates.values / expected - 1) < shares).all()


def test_a_state_may_have_a_name_that_python_reserves(problem):
    keys = STEADY + SENSORS
    assert problem(keys.replace("held", "global")).data == pytest.approx(problem(keys).data)


@pytest.mark.slow
def test_a_front_that_is_narrower_than_a_cell_gets_a_warning(problem):
    times = np.linspace(0.02, 1, 50)
    front = special.erfc((0.5 - times) / np.sqrt(4e-4 * times)) / 2
    rows = "".join(f"|{time},{value}" for time, value in zip(times, front, strict=True))
    keys = """
    mesh = { dimension = 1, cells = 20 }
    time.steps = 100
    data.file = "d.csv"
    sensors.P = 0.5
    unknowns = { v = 0.9, D = 1e-3 }
    [model]
    kind = "heat"
    velocity = "v"
    conductivity = "D"
    boundary = [{ region = "left", kind = "inflow", value = 1 }]
    """
    with pytest.warns(ifem.ModelErrorWarning):
        result = problem(keys, {"d.csv": "time,P" + rows}).solve()
    assert any("the mesh is too coarse" in doubt for doubt in result.doubts)
