"""A stated unit must suit its use, and each sensor's unit holds for every kind of file."""

import warnings

import numpy as np
import pytest
from scipy.io import savemat

from inverse_fem.core.errors import InputError
from inverse_fem.io.units import UnitWarning

ROD = """
units = { time = "s", length = "m", temperature = "degC" }
mesh = { dimension = 1, cells = 4 }
time = { steps = 2, end = 20 }
noise.std = 0.1
sensors = { a.at = 0.25, b.at = 0.75 }
unknowns.k = { start = "2 W/mK", truth = 2 }
[constants]
rho = "2000 kg/m3"
cp = "0.8 kJ/kgC"
T0 = "20 degC"
[model]
kind = "heat"
conductivity = "k"
capacity = "rho * cp"
initial_state = "T0"
"""
PLATE = """
units = { length = "mm", force = "N" }
mesh.cells = 1
noise.std = 0.1
sensors.a = { at = [1, 1], quantity = "u_x" }
unknowns.E = { start = "70 GPa", truth = 7e4 }
[model]
kind = "elasticity"
young = "E"
thickness = "20 mil"
boundary = [
    { kind = "dirichlet", region = "left" },
    { kind = "traction", region = "right", value = ["LOAD", 0], total = true },
]
"""


def boundary(kind, value, more=""):
    return f'model.boundary=[{{kind="{kind}", region="left", value="{value}"{more}}}]'


def reading(name):
    """Return the rod's problem with a file of readings."""
    return f'data.file = "{name}"' + ROD.replace(", end = 20", "")


@pytest.fixture
def quiet(problem):
    """``quiet`` is ``problem``, but a warning about units is an error."""
    with warnings.catch_warnings(action="error", category=UnitWarning):
        yield problem


@pytest.mark.parametrize(
    "changes",
    [
        [boundary("flux", "3 W/m2")],
        [boundary("flux", "3 W", ", total=true")],
        [boundary("flux", "3 W", ", total=true"), "model.thickness=2 cm2"],
        [boundary("robin", "300 K", ', transfer="5 W/m2K"')],
        ["model.source=3 W/m3", "model.reaction=1 W/m3K", "noise.std=0.1 K"],
        ["model.conductivity=k * (1 + u)", "model.source=sin(pi * x) * t"],
        ["model.capacity=1", "unknowns.k.start=1 mm2/s", "model.source=1 K/min"],
        ["constants.cp=800", "model.source=5 W/m3"],
        ["constants.T1=300 K", "model.initial_state=(T0 + T1) / 2"],
    ],
)
def test_units_that_agree_and_bare_numbers_pass(quiet, changes):
    assert quiet(ROD, None, *changes).data.size == 4


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (["constants.rho=2000 kg/m2"], r"model.capacity .* of m: constants.rho in kg/m2"),
        (["unknowns.k.start=2 W/m2K"], r"model.capacity .*unknowns.k.start in W/m2K"),
        (["unknowns.k.upper=2 m/s"], "unknowns.k.upper"),
        ([boundary("flux", "3 W")], r"boundary\[1\].value .* of m\^2"),
        ([boundary("flux", "3 W/m", ", total=true"), "model.thickness=2 cm2"], "value"),
        ([boundary("flux", "3 J", ", total=true")], "value"),
        ([boundary("dirichlet", "3 kPa")], "in kPa; constants.T0 in degC"),
        ([boundary("robin", "3 degC", ', transfer="5 W/mK"')], "transfer"),
        (["model.source=3 W/m2"], "model.source"),
        (["model.initial_state=T0 + rho"], "model.initial_state"),
        (["model.thickness=3 ms"], "model.thickness"),
        (["noise.std=2 mm"], "noise.std"),
        (['series.air={values=[1, 2], times=["0 m", "30 m"]}'], "series.air.times"),
    ],
)
def test_a_unit_that_does_not_suit_its_use_is_refused(problem, changes, message):
    with pytest.raises(InputError, match=message):
        problem(ROD, None, *changes)


def test_a_transmissivity_is_a_conductivity(quiet):
    aquifer = ["unknowns.k.start=400 m2/d", "model.capacity=1e-4", "constants.T0=10 m"]
    well = 'model.sources=[{at=0.5, rate="-2 ML/d"}]'
    assert quiet(ROD, None, *aquifer, well, "model.source=200 mm/a").data.size == 4


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (["constants.tau=5 m", "model.initial_state=T0 * exp(-t / tau)"], "constants.tau in m"),
        (["constants.A=9 degF", boundary("dirichlet", "T0 + A * sin(t)")], "T0 and A for temp"),
    ],
)
def test_a_formula_that_may_be_wrong_gets_a_warning(problem, changes, message):
    with pytest.warns(UnitWarning, match=message):
        problem(ROD, None, *changes)


def test_the_loads_and_the_modulus_of_a_solid_are_checked(problem):
    assert problem(PLATE.replace("LOAD", "2 kip")).data.size == 1
    with pytest.raises(InputError, match=r"boundary\[2\].value .* in lb"):
        problem(PLATE.replace("LOAD", "2000 lb"))
    with pytest.raises(InputError, match="in kg/m3"):
        problem(PLATE.replace("LOAD", "2 kN").replace("70 GPa", "7850 kg/m3"))


def test_readings_and_series_must_suit_what_they_stand_for(problem):
    files = {"d.csv": "time (s),a (degC),b (kPa)|10,1,2|20,3,4"}
    with pytest.raises(InputError, match=r"sensors.b .* in Pa; constants.T0 in degC"):
        problem(reading("d.csv"), files)
    files = {"d.csv": "time (s),a (degC),b (W/m2),q (W)|10,1,2,5|20,3,4,5"}
    flux = ["sensors.b.quantity=flux_x", "series.q.column=q"]
    problem(reading("d.csv"), files, *flux, boundary("flux", "q", ", total=true"))
    with pytest.raises(InputError, match=r"series\.q in W"):
        problem(reading("d.csv"), files, *flux, boundary("flux", "q"))


@pytest.mark.parametrize("name", ["d.npy", "d.csv", "kelvin.csv"])
def test_a_sensors_unit_holds_where_the_file_names_no_sensors(problem, tmp_path, name):
    np.save(tmp_path / "d.npy", [[300.0, 212.0], [310.0, 32.0]])
    rows = "|10,0.25,300,0.9|10,0.75,212,0.9|20,0.25,310,0.9|20,0.75,32,0.9"
    files = {"d.csv": f"time,x,value,std{rows}", "kelvin.csv": f"time,x,value (K),std{rows}"}
    units = ["sensors.a.unit=K", "sensors.b.unit=degF"]
    loaded = problem(reading(name), files, "time.observe=[10, 20]", *units)
    np.testing.assert_allclose(loaded.data.ravel(), [26.85, 100, 36.85, 0], atol=1e-10)
    if name != "d.npy":
        np.testing.assert_allclose(np.ravel(loaded.noise_std), [0.9, 0.5, 0.9, 0.5])


@pytest.mark.parametrize("name", ["d.npz", "d.mat"])
def test_an_array_has_the_unit_of_its_name(problem, tmp_path, name):
    arrays = {"time_min": [1.0, 2.0], "Probes": [[212.0, 32.0], [50.0, 68.0]]}
    np.savez(tmp_path / "d.npz", **arrays)
    savemat(tmp_path / "d.mat", arrays)
    loaded = problem(reading(name), {}, "data.units.Probes=F")
    np.testing.assert_allclose(loaded.data.ravel(), [100, 0, 10, 20], atol=1e-10)
    np.testing.assert_allclose(np.unique(loaded.model.labels()["time"]), [60, 120])
    with pytest.raises(InputError, match="has no 'Probs'"):
        problem(reading(name), {}, "data.units.Probs=F")


UNITS = 'units.temperature = "degC"|sensors.a = { at = 0.5, column = 2 }'


@pytest.mark.parametrize(
    ("heading", "value"),
    [
        ("Load (kgf)", 98.0665),
        ("Load (lbs)", 44.48222),
        ("Flow [ML/d]", 1e4 / 86400),
        ("Q_m3_h", 10 / 3600),
        ("Q_gpm", 6.30902e-4),
        ("Rate GJ/h", 1e10 / 3600),
        ("Viscosity (cSt)", 1e-5),
        ("well_ft", 3.048),
        ("Level_ft_avg", 3.048),
        ("Water level <feet>", 3.048),
        ("TempF", -110 / 9),
        ("水位（cm）", 0.1),
        ("probe【mm】", 0.01),
        ("Temperature rise (K)", 10),
        ("ΔT [°F]", 50 / 9),
        ("dT_K", 10),
        ("T (top)", 10),
        ("Probe (B)", 10),
        ("T (30 cm)", 10),
        ("T_min", 10),
    ],
)
def test_a_headings_unit_is_converted_without_a_warning(read, heading, value):
    with warnings.catch_warnings(action="error"):
        readings = read(f"time (s),{heading}|1,10|2,10", UNITS)
    np.testing.assert_allclose(readings.values, value, rtol=1e-5)


@pytest.mark.parametrize(
    "heading", ["Level (rod)", "Q (1000 m3/d)", "e (x10^-6)", "Pressure (m)", "c (meq/l)", "p (K)"]
)
def test_what_may_be_a_unit_is_announced(read, heading):
    with pytest.warns(UnitWarning, match="left as they are|taken for a temperature"):
        read(f"time (s),{heading}|1,10|2,10", UNITS)


def test_a_temperature_that_may_be_in_rankine_is_announced(read):
    with pytest.warns(UnitWarning, match="R may mean degrees Rankine"):
        read("time (s),Temp (R)|1,530|2,531", UNITS)


@pytest.mark.parametrize("unit", ["lb/in", "lbs/ft", "oz/in2", "oz/sq in", "kg/mm"])
def test_a_weight_on_a_length_or_an_area_is_refused_with_both_meanings(read, unit):
    with pytest.raises(InputError, match=r"may mean a force .* or a mass"):
        read(f"time (s),q ({unit})|1,10|2,10", UNITS)


@pytest.mark.parametrize(("unit", "newtons"), [("ozf/in2", 430.92233), ("oz-in", 0.0070615518)])
def test_an_ounce_of_force_is_converted(read, unit, newtons):
    readings = read("time (s),q|1,1|2,1", f'units.time = "s"|data.units.value = "{unit}"')
    assert readings.values == pytest.approx(newtons)


@pytest.mark.parametrize(
    ("scale", "unit", "drop", "level"),
    [("degC", "K", 300, 26.85), ("K", "°C", 300, 573.15), ("K", "°F", 500 / 3, 422.03889)],
)
def test_a_drawdown_is_a_difference_of_temperatures(read, scale, unit, drop, level):
    keys = f'units.temperature = "{scale}"|sensors.a = {{ at = 0, quantity = "drawdown" }}'
    assert read(f"time,a ({unit})|1,300", keys).values == pytest.approx([drop])
    for text in (
        f"time,a ({unit}),b ({unit})|1,300,300",
        f"time,sensor,value ({unit})|1,a,300|1,b,300",
    ):
        assert read(text, f"{keys}|sensors.b.at = 1").values == pytest.approx([drop, level])
    shared = f'units.temperature = "{scale}"|observe.quantity = "drawdown"'
    assert read(f"x,value ({unit})|1,300", shared).values == pytest.approx([drop])


def test_a_shifted_formula_of_a_drawdown_is_announced(read):
    keys = 'units.temperature = "K"|sensors.a = { at = 0, quantity = "drawdown + c" }'
    with pytest.warns(UnitWarning, match="state their unit as delta_degC"):
        read("time,a (°C)|1,3", keys)


def test_a_row_of_units_may_hold_rare_ones(read):
    assert read("time,v|s,cSt|1,10|2,10", UNITS).values[0] == pytest.approx(1e-5)
    with pytest.warns(UnitWarning, match="'counts' in 'v' is not taken for a unit"):
        read("time,v|s,counts|1,10|2,10", UNITS)


def test_a_load_in_kilograms_is_announced(read):
    with pytest.warns(UnitWarning, match="is taken for a mass"):
        read("time (s),Load (kg)|1,10|2,10", UNITS)


def test_a_heading_with_two_meanings_is_refused_with_both(read):
    with pytest.raises(InputError, match=r"megalitres .* or millilitres"):
        read("time (s),Flow (ML/min)|1,10|2,10", UNITS)


@pytest.mark.filterwarnings("ignore:the misfit is far", "ignore:the model does not explain")
def test_the_verdict_gives_its_figures_with_their_units(problem):
    noise = np.random.default_rng(0).normal(0, 0.01, (40, 2))
    rows = [f"{t + 1},{20.5 + a},{20 + b}" for t, (a, b) in enumerate(noise)]
    files = {"d.csv": "|".join(["time (s),a (degC),b (degC)", *rows])}
    text = reading("d.csv").replace("unknowns.k = ", "unknowns.T0 = 19|#")
    text = text.replace('T0 = "20 degC"', "k = 2")
    result = problem(text, files, "noise.std=0.01", "check.enabled=false").solve()
    assert " the sensor b reads 0.25 degC below " in " ".join(map(str, result.doubts))


SPECIES = """
units = { time = "day", length = "m" }
mesh = { dimension = 1, cells = 4 }
time = { steps = 2, end = 20 }
noise.std = 0.1
sensors.a = { at = 0.25, quantity = "c" }
unknowns.v = { start = "2 m/d", truth = 2 }
constants.rate = "0.1 1/d"
model.kind = "heat"
[model.states.c]
conductivity = "1 cm2/min"
capacity = "30 %"
velocity = "v"
source = "rate * (s - c)"
boundary = [{ kind = "inflow", region = "left", value = "5 mg/l" }]
[model.states.s]
conductivity = 0
initial_state = "1 g/m3"
"""


@pytest.mark.parametrize(
    "change",
    ["unknowns.v.start=2 l/s", "constants.rate=1 m/d", "model.states.s.initial_state=1 ppm"],
)
def test_the_terms_of_several_states_and_their_velocity_are_checked(problem, change):
    assert problem(SPECIES).data.size == 2
    with pytest.raises(InputError, match="does not suit its use"):
        problem(SPECIES, None, change)


def test_a_constant_that_is_a_rise_is_not_shifted_where_a_number_stands(problem):
    loaded = problem(ROD, None, "constants.rise=10 K", "constants.step=rise", "noise.std=step")
    assert loaded.noise_std == pytest.approx(10)
    assert loaded.setup.settings.evaluate("T0 + rise") == pytest.approx(30)
