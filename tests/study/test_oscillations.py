"""Problem files with a frequency: how it is stated, and that units and readings agree with it."""

import numpy as np
import pytest

import inverse_fem as ifem
from inverse_fem.io.units import UnitWarning
from inverse_fem.study.statement.problem import statement_of

ROD = """
units = { time = "min", length = "mm", power = "W", temperature = "degC" }
mesh = { dimension = 1, size = 40, cells = 60 }
sensors = { a = 11, b = 23 }
noise.std = 1e-9
unknowns.k = { start = "5 W/(m K)", truth = "17 W/(m K)" }
[model]
kind = "heat"
degree = 2
conductivity = "k"
capacity = "2.4 MJ/(m^3 K)"
boundary = [{ region = "left", kind = "dirichlet", value = "2 K" }]
"""
BAR = """
units = { length = "mm", force = "N", time = "s" }
mesh = { size = [60, 20], cells = [32, 8] }
noise.std = 1e-12
sensors.end = { at = [60, 13], quantity = "u_x" }
sensors.foot = { at = [17, 7], quantity = "stress_xx" }
unknowns.G = { start = "4 kPa", truth = "4.5 kPa" }
constants = { viscosity = "3 Pa s", stroke = "0.1 mm" }
[model]
kind = "elasticity"
frequency = ["20 Hz", "35 Hz"]
density = "1.05 g/cm^3"
shear = "G"
loss = "2 * pi * frequency * viscosity"
poisson = 0
boundary = [{ region = "left", kind = "dirichlet", value = ["stroke * exp(i * pi / 3)", 0] }]
"""


def wave(hertz):
    """Return the amplitudes at the rod's sensors, for an amplitude of 1 at its end."""
    decay = np.sqrt(2j * np.pi * hertz * 2.4e6 / 17)
    return np.cosh(decay * np.array([0.029, 0.017])) / np.cosh(decay * 0.04)


def readings(loaded):
    return loaded.model(loaded.truth)


@pytest.mark.parametrize(
    "keys",
    [
        'frequency = ["0.02 Hz", "5 mHz"]',
        "frequency = [1.2, 0.3]",
        'frequency = ["1.2 rpm", "0.0314159265 rad/s"]',
        'period = ["50 s", "slow"]|[constants]|slow = "200 s"',
        'frequency = "f"|[experiments]|fast.f = "1.2 rpm"|slow.f = "0.005 Hz"',
        '[experiments]|fast.period = "50 s"|slow.period = "200 s"',
        "frequency = { slow = 0.3, fast = [1.2] }|[experiments]|fast = {}|slow = {}",
    ],
)
def test_every_way_to_state_frequencies_gives_the_same_waves(problem, keys):
    expected = [2 * wave(0.02), 2 * wave(0.005)]
    np.testing.assert_allclose(readings(problem(ROD + keys)), expected, rtol=2e-5)


@pytest.mark.ranks
def test_a_table_of_amplitudes_and_lags_brings_each_experiment_its_periods(problem):
    rows = ["experiment,period (s),sensor,amplitude (K),phase lag (deg)"]
    for name, drive, period in [("weak", 1, 50), ("strong", 3j, 200), ("weak", 1, 90)]:
        for sensor, value in zip("ab", drive * wave(1 / period), strict=True):
            rows.append(f"{name},{period},{sensor},{abs(value)},{-np.angle(value, deg=True)}")
    keys = 'data.file = "d.csv"' + ROD.replace('"2 K"', '"drive"').replace("1e-9", "1e-4")
    keys += '[experiments]|weak.drive = 1|strong.drive = "3 * i"'
    loaded = problem(keys, {"d.csv": "|".join(rows)})
    labels = loaded.model.labels()
    np.testing.assert_allclose(60 / labels["frequency"][::4], [90, 50, 200])
    np.testing.assert_array_equal(labels["experiment"][::4], [1, 1, 2])
    np.testing.assert_allclose(loaded.solve().vector, loaded.truth, rtol=1e-4)


def test_a_constant_named_frequency_leaves_a_problem_in_time_as_it_is(problem):
    keys = ROD.replace('"2 K"', '"sin(frequency * t)"')
    loaded = problem(keys + "[time]|end = 1|steps = 2|[experiments]|one.frequency = 3")
    assert "time" in loaded.model.labels()
    assert np.isrealobj(readings(loaded))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("frequency = 1|period = 1", "both set"),
        ("frequency = -1", "must be positive"),
        ("period = 0", "must be positive"),
        ("frequency = [1, 1]", "none twice"),
        ('frequency = "k"', "constants alone"),
        ('frequency = "data"', "a column of the readings"),
        ("frequency = { one = 1 }", "names of .experiments."),
        ('frequency = "5 s"', "model.frequency has a dimension"),
        ('period = "5 Hz"', "model.period has a dimension"),
        ('frequency = 1|reaction = "u"', "linear in the state"),
        ("frequency = 1|initial_state = 20", "initial_state has no effect"),
        ("frequency = 1|[time]|end = 5", "has no effect"),
    ],
)
def test_a_wrong_oscillation_is_refused(problem, keys, message):
    with pytest.raises(ifem.InputError, match=message):
        problem(ROD + keys)


def test_an_amplitude_that_is_shifted_like_a_temperature_gets_a_warning(problem):
    keys = ROD.replace('"2 K"', '"drive"') + 'frequency = 1|[constants]|drive = "4 degF"'
    with pytest.warns(UnitWarning, match="amplitude"):
        problem(keys)


@pytest.mark.slow
def test_a_viscous_bar_has_its_displacement_and_stress_at_each_frequency(problem):
    loaded = problem(BAR)
    angular = 2 * np.pi * np.array([20, 35])
    young = 2 * (4500 + 3j * angular)
    wavenumber = angular * np.sqrt(1050 / young)
    at_the_end = 1e-4 * np.exp(1j * np.pi / 3) / np.cos(wavenumber * 0.06)
    stress = young * at_the_end * wavenumber * np.sin(wavenumber * 0.043)
    found = readings(loaded).reshape(2, 2)
    np.testing.assert_allclose(found[0], 1e3 * at_the_end, rtol=1e-4)
    np.testing.assert_allclose(found[1], 1e-6 * stress, rtol=3e-3)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("g/cm^3", "g/cm^2", "model.density has a dimension"),
        ("2 * pi * frequency * viscosity", "frequency * stroke", "model.loss has a dimension"),
        ("0.1 mm", "0.1 N", "value has a dimension"),
        ("poisson = 0", "young = 5", "both set or sought"),
    ],
)
def test_a_vibration_with_a_wrong_term_is_refused(problem, old, new, message):
    with pytest.raises(ifem.InputError, match=message):
        problem(BAR.replace(old, new))


@pytest.mark.slow
def test_the_page_states_the_oscillation(problem):
    loaded = problem(ROD + "frequency = [1.2, 0.3]")
    statement = statement_of(loaded, loaded.solve())
    assert list(statement.equations) == ["c iωu − ∇·(k ∇u) = 0"]
    assert "2 frequencies from 0.3 to 1.2 1/min" in [symbol.value for symbol in statement.symbols]
    assert list(problem(BAR).case.describe().equations[:2]) == [
        "−∇·σ − ρ ω² u = 0",
        "σ = 2(G + iG″) (ε + ν/(1 − 2ν) tr(ε) I)",
    ]


def test_the_shipped_thermal_wave_finds_the_constants_of_brass():
    loaded = ifem.load_problem("thermal-wave")
    result = loaded.solve()
    assert result.converged
    np.testing.assert_allclose(result.vector, [110, 3.2e6, 12], rtol=0.08)
    np.testing.assert_allclose(result.vector[:2], [110, 3.2e6], rtol=0.01)


@pytest.mark.slow
def test_the_shipped_elastography_finds_the_inclusion():
    result = ifem.load_problem("elastography", {"noise.seed": 5}).solve()
    modulus = result.parameter.G
    values = modulus.x.array
    offsets = modulus.function_space.tabulate_dof_coordinates() - [0.024, 0.017, 0.016]
    distances = np.linalg.norm(offsets, axis=1)
    assert result.converged
    assert distances[values.argmax()] < 0.005
    assert values.max() == pytest.approx(9000, rel=0.35)
    assert np.median(values[distances > 0.014]) == pytest.approx(3000, rel=0.15)
