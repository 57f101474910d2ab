"""The keys of a problem file reach the built-in models: simulated data against closed forms."""

import numpy as np
import pytest
from scipy.optimize import brentq

import inverse_fem as ifem
from inverse_fem.eit.bodies.tank import Tank
from inverse_fem.eit.forward.model import ElectrodeModel
from inverse_fem.eit.instruments.protocol import Protocol
from inverse_fem.study.mesh_check import check_mesh

SIGMA = 5.670374419e-8
PIPE = """
mesh = { dimension = 1, origin = "20 mm", size = "30 mm", cells = 20 }
unknowns.k = { start = "2 W/(m K)", truth = "2 W/(m K)" }
sensors.skin = "50 mm"
[model]
kind = "elliptic"
conductivity = "k"
axisymmetric = true
degree = 2
boundary = [
    { region = "left", kind = "dirichlet", value = "900 K" },
    { region = "right", kind = "radiation", value = "25 degC", emissivity = 0.8 },
]
"""


def skin_of_the_pipe():
    def imbalance(skin):
        conducted = 2 * (900 - skin) / np.log(50 / 20)
        return conducted - 0.05 * 0.8 * SIGMA * (skin**4 - 298.15**4)

    return brentq(imbalance, 300, 900)


@pytest.mark.parametrize(
    ("units", "scale", "zero"),
    [
        ('temperature = "K"', 1, 0),
        ('temperature = "degC"', 1, -273.15),
        ('temperature = "degF"', 1.8, -459.67),
        ('temperature = "degC", length = "mm", time = "h", energy = "kJ"', 1, -273.15),
    ],
)
def test_a_pipe_radiates_alike_in_all_units(problem, units, scale, zero):
    loaded = problem(f"units = {{ {units} }}" + PIPE)
    assert loaded.data == pytest.approx([scale * skin_of_the_pipe() + zero], rel=1e-6)


def test_without_units_radiation_takes_its_absolute_zero(problem):
    numbers = {"20 mm": 0.02, "30 mm": 0.03, "50 mm": 0.05, "2 W/(m K)": 2, "900 K": 626.85}
    keys = PIPE.replace('"25 degC"', "25, absolute_zero = -273.15")
    for quantity, number in numbers.items():
        keys = keys.replace(f'"{quantity}"', str(number))
    assert problem(keys).data == pytest.approx([skin_of_the_pipe() - 273.15], rel=1e-6)


PLATE = """
mesh = { size = [2, 0.5], cells = 2 }
unknowns.k = { start = 1, truth = 2 }
[model]
kind = "elliptic"
conductivity = ["k", 7]
thickness = 0.2
boundary = [{ region = "all", kind = "dirichlet", value = "3 * x - 4 * y" }]
[sensors]
state = [1.5, 0.25]
mean = { over = "all" }
loss = { over = "left", quantity = "outflow", total = true }
mixed = { at = [0.3, 0.1], quantity = "u_x + 10 * u_y + 100 * flux_x + 1000 * flux_y + flux / 8" }
corner = [2, 0]
"""


def test_each_sensor_reads_its_quantity(problem):
    loaded = problem(PLATE)
    by_sensor = loaded.data[np.argsort(loaded.model.labels()["sensor"])]
    mixed = 3 - 10 * 4 - 100 * 6 + 1000 * 28 + np.hypot(6, 28) / 8
    assert by_sensor == pytest.approx([3.5, 2, 6 * 0.5 * 0.2, mixed, 6])


TANK = """
mesh = { dimension = 1, size = 2, cells = 2 }
time = { start = 1, end = 3, steps = 4, observe = 2, sudden_start = false }
unknowns.c = { start = 1, truth = 3 }
constants = { base = 2, pumped = "base * gain" }
experiments = { slow.gain = 1, fast.gain = 4 }
series.ramp = { times = [1, 3], values = [0, 8] }
observe.quantity = "drawdown"
sensors.middle = 1
[model]
kind = "heat"
capacity = "c"
conductivity = 1e9
thickness = 0.5
initial_state = 10
sources = [{ at = "gain / 4", rate = "-pumped" }]
boundary = [
    { region = "left", kind = "capacity", value = 7, total = true },
    { region = "right", kind = "flux", value = "ramp", total = true },
]
"""


def test_a_well_mixed_tank_keeps_its_balance_in_each_experiment(problem):
    """It holds 3 · 2 · 0.5 + 7 = 10, gains 2 s² in the time s, and loses 2 · gain · s."""
    loaded = problem(TANK)
    labels = loaded.model.labels()
    elapsed = labels["time"] - 1
    gain = np.where(labels["experiment"] == 1, 1, 4)
    assert sorted(elapsed) == [1, 1, 2, 2]
    assert loaded.data == pytest.approx((2 * gain * elapsed - 2 * elapsed**2) / 10, abs=1e-4)


BAR = """
mesh = { size = [2, 0.5], cells = 2 }
unknowns.E = { start = 1, truth = 70 }
sensors = { axis = [0, 0.4], inside = [1.5, 0.2] }
observe.quantity = '''
    von_mises + 3 * stress_xx + 5 * stress_yy + 7 * stress_zz + 11 * stress_xy
    + 70 * (13 * strain_xx + 17 * strain_yy + 19 * strain_zz + 23 * u_x + 29 * u_y)'''
[model]
kind = "elasticity"
young = "E"
poisson = 0.2
degree = 1
boundary = [
    { region = "left", kind = "dirichlet", value = [0, "free"] },
    { region = "bottom", kind = "dirichlet", value = ["free", 0] },
    { region = "right", kind = "traction", value = -3 },
    { region = "top", kind = "traction", value = [0, 8], total = true },
]
"""


@pytest.mark.parametrize(
    ("changes", "stress"),
    [
        (["model.axisymmetric=true"], [-3, 8 / (4 * np.pi), -3]),
        pytest.param(
            ["model.plane=strain", "model.thickness=0.5"], [-3, 8, 0.2 * 5], marks=pytest.mark.slow
        ),
        pytest.param([], [-3, 4, 0], marks=pytest.mark.slow),
    ],
    ids=["axisymmetric", "plane-strain", "plane-stress"],
)
def test_the_stresses_and_strains_of_a_bar(problem, changes, stress):
    stress = np.array(stress)
    strain = (1.2 * stress - 0.2 * stress.sum()) / 70
    von_mises = np.sqrt(np.sum((stress - np.roll(stress, 1)) ** 2) / 2)
    displacements = np.array([[0, 0.4], [1.5, 0.2]]) * strain[:2]
    expected = von_mises + stress @ [3, 5, 7]
    expected += 70 * (strain @ [13, 17, 19] + displacements @ [23, 29])
    assert problem(BAR, {}, *changes).data == pytest.approx(expected)


ROD = """
model = { kind = "elliptic", unknown = "source" }
mesh = { dimension = 1, cells = 4 }
parameter.truth = 8
noise.std = 0.5
sensors = { A = { at = 0.25, std = 0.1 }, "=B" = 0.5 }
"""


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        (None, [0.1, 0.5]),
        ("A,B|1,2", [0.1, 0.5]),
        ("1|2", [0.1, 0.5]),
        ("x,value|0.5,2|0.25,1|0.5,3", [0.1, 0.5 / np.sqrt(2)]),
    ],
    ids=["simulated", "by-name", "array", "by-place"],
)
def test_a_sensors_deviation_holds_for_each_layout(problem, table, expected):
    keys = ROD if table is None else ROD + 'data = { file = "d.csv", repeats = "mean" }'
    assert problem(keys, {"d.csv": table or ""}).noise_std == pytest.approx(expected)


def test_a_simulated_file_names_its_sensors(write, tmp_path):
    write({"problem.toml": ROD})
    file, overrides = ifem.simulate_problem(tmp_path, out=tmp_path / "out")
    assert [row.split(",")[0] for row in file.read_text().split()] == ["sensor", "A", "'=B"]
    assert list(ifem.load_problem(tmp_path, overrides).data) == list(
        ifem.load_problem(tmp_path).data
    )


def test_a_simulated_field_is_written_in_order_and_read_back(write, tmp_path):
    write({"problem.toml": ROD.partition("noise")[0] + "simulation.refine = 2"})
    file, overrides = ifem.simulate_problem(tmp_path, out=tmp_path / "out")
    x, values = np.loadtxt(file, delimiter=",", skiprows=1).T
    assert x == pytest.approx([0, 0.25, 0.5, 0.75, 1])
    assert values == pytest.approx(4 * x * (1 - x))

    loaded = ifem.load_problem(tmp_path, overrides)
    assert loaded.data == pytest.approx(loaded.model(8.0))
    assert loaded.model.data_space.norm(np.ones(5)) == pytest.approx(1)


def test_the_mesh_check_gives_the_move_of_a_prediction_in_its_deviations(problem):
    """With cells of length h, the mean of the state is f (1 − h²)/12."""
    loaded = problem("""
        model = { kind = "elliptic", source = "f" }
        mesh = { dimension = 1, cells = 2 }
        unknowns.f = { start = 1, truth = 8 }
        sensors.middle = 0.5
        noise.std = 0.01
        predict.mean.over = "all"
    """)
    result = loaded.solve()
    found = check_mesh(loaded, result, 2, {"mean": {"std": [0.2]}}).summary["mesh_check"]
    move = result.vector[0] * (1 / 4 - 1 / 16) / 12
    assert found["predictions"] == pytest.approx({"mean": move / 0.2})
    assert found["change_in_noise"] == pytest.approx(0, abs=1e-9)
    assert not found["fine_enough"]


def test_a_prediction_that_is_zero_by_symmetry_is_fine_enough(problem):
    loaded = problem("""
        model = { kind = "elliptic", source = "f" }
        mesh = { dimension = 1, cells = 14 }
        unknowns.f = { start = 1, truth = 8 }
        sensors.middle = 0.5
        noise.std = 0.01
        predict.net = { over = "all", quantity = "(x - 0.5) * u" }
    """)
    found = check_mesh(loaded, loaded.solve(), 2, {"net": {"std": [1e-25]}}).summary["mesh_check"]
    assert found["predictions"] == {"net": 0}
    assert found["fine_enough"]


def test_the_nonsmooth_example_solves_its_equation():
    loaded = ifem.load_problem("nonsmooth", ["mesh.cells=64", "model.beta=0.125", "noise.level=0"])
    model = loaded.model
    x, y = model.parameter_space.points.T
    state = np.minimum((x - 0.125) * (x - 0.875), 0) ** 2 * np.sin(2 * np.pi * y)
    assert loaded.data == pytest.approx(state)

    beta = 8.5 / 64  # the source jumps there, which nodal values show best between two nodes
    loaded = ifem.load_problem(
        "nonsmooth", ["mesh.cells=64", f"model.beta={beta}", "noise.level=0"]
    )
    assert loaded.model(loaded.truth) == pytest.approx(loaded.data, abs=1.5e-4)
    bump = 20 * np.sin(np.pi * x) * np.sin(2 * np.pi * y)
    assert loaded.model.initial == pytest.approx(loaded.truth - bump)


@pytest.mark.slow
def test_the_square_of_continuum_eit_has_the_potentials_of_its_currents(problem):
    keys = """
        model = { kind = "eit-square", data_cells = 24, weighted = false }
        mesh.cells = 12
        parameter.truth = 3
    """
    loaded = problem(keys)
    x, y = loaded.model.data_space.base.points.T
    expected = []
    for along, across in [(x, 1 - y), (y, x), (x, y), (y, 1 - x)]:
        for wave in (2 * np.pi, 4 * np.pi):
            potential = np.cos(wave * along) * np.cosh(wave * across) / (wave * np.sinh(wave))
            expected.append((potential - 1 / (2 * wave**2)) / 3)
    assert loaded.data == pytest.approx(np.ravel(expected), abs=1e-4)


def test_the_tank_has_the_stated_electrodes_and_simulates_on_another_mesh(problem):
    keys = """
        model = { kind = "eit-tank", electrodes = 6, coverage = 0.3, contact = 0.02 }
        mesh.cells = 8
        parameter.truth = 2
    """
    loaded = problem(keys)
    tank = Tank.even(1.0, 6, 18.0)
    protocol = Protocol.named(6, "adjacent", "adjacent")
    coarse, fine = (
        ElectrodeModel(tank.body(loaded.model.comm, size), protocol, 0.02)
        for size in (0.25, 0.25 / 1.7)
    )
    assert loaded.data == pytest.approx(np.ravel(coarse(1.0) + fine(2.0) - fine(1.0)))


def test_the_sensor_network_is_tested_on_the_rows_after_its_training(problem):
    loaded = problem('model = { kind = "sensor-network", rows = 200, test_share = 0.25 }')
    assert loaded.model.inputs.shape == (150, 14)
    assert -1 < loaded.model.initial.min() < 0 < loaded.model.initial.max() < 1
    assert loaded.model.initial.max() > 0.5
