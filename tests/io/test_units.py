"""Quantities reach a problem's units, by factors worked out here by hand."""

import subprocess
import sys

import pytest
from hypothesis import given, strategies as st

from inverse_fem.core.errors import InputError
from inverse_fem.io.settings import Settings
from inverse_fem.io.units import Units, UnitWarning
from inverse_fem.io.units.spelling import usual_unit

DAYS = {"time": "day", "length": "m"}
MILLIMETRES = {"length": "mm", "pressure": "MPa"}
MINUTES = {"time": "min", "energy": "J"}


@pytest.mark.parametrize(
    ("stated", "text", "number", "unit"),
    [
        (DAYS, "788 m^3/day", 788, "m^3/day"),
        (DAYS, "2 l/s", 172.8, "m^3/day"),
        (DAYS, "1 gpm", 3.785411784e-3 * 1440, "m^3/day"),
        (DAYS, "90min", 1 / 16, "day"),
        (DAYS, "2.5e-5 1/cm", 2.5e-3, "1/m"),
        (DAYS, "3 cm s⁻¹", 2592, "m/day"),
        (DAYS, "5 %", 0.05, "1"),
        ({}, "0.19 W/mK", 0.19, "W/mK"),
        ({}, "2 kW/m²K", 2000, None),
        ({}, "1 kJ/kg °C", 1000, None),
        ({}, "1 W/(m degF)", 1.8, None),
        ({}, "3 kPa", 3000, "Pa"),
        ({}, "2 Mg", 2000, "kg"),
        ({}, "20 °C", 20, "°C"),
        ({"temperature": "K"}, "20 Deg C", 293.15, "K"),
        ({"temperature": "°C"}, "212 degF", 100, "°C"),
        (MILLIMETRES, "200 GPa", 2e5, "MPa"),
        (MILLIMETRES, "2 kN", 2000, "N"),
        (MILLIMETRES, "7850 kg/m3", 7.85e-9, None),
        (MINUTES, "800 W/m^2", 48000, "J/(min m^2)"),
    ],
)
def test_quantities(stated, text, number, unit):
    units = Units(stated)
    assert units.quantity(text) == pytest.approx(number, rel=1e-12)
    if unit and " " in text:
        assert units.unit_of(text.split(" ", 1)[1]) == unit


def test_a_difference_of_temperatures_has_no_offset():
    settings = Settings({"units": {"temperature": "K"}, "noise": {"std": "0.9 °F"}})
    assert settings.number("noise.std", like="difference") == pytest.approx(0.5)


def test_formulas_stay_text_among_quantities():
    values = ["2 mm", "2 if x < 1 else 3", "1/t", "2e3", "2 * k", 4, {"clay": "1 km"}]
    settings = Settings({"units": {}, "model": {"source": values}})
    assert settings.table("model").quantity("source") == [0.002, *values[1:6], {"clay": 1000}]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"end": "2 min"}, r"end is '2 min', which needs a table \[units\]"),
        ({"end": "2 mm", "units": {}}, "end is in mm, which is no unit of time"),
        ({"end": "2 blinks", "units": {}}, "end has the unit 'blinks', which is not known"),
        ({"end": "2 s^9^9^9", "units": {}}, "end has the unit .* not understood"),
        ({"end": "1e308 day", "units": {}}, "end must be a finite number"),
        ({"end": "2 s", "units": {"time": "m"}}, "units.time is in m, which is no unit of time"),
        ({"end": "2 s", "units": {"tme": "s"}}, "units.tme is not a known key; did you mean"),
        (
            {"end": "2 s", "units": {"length": "mm", "force": "N", "pressure": "Pa"}},
            "units contradicts itself",
        ),
    ],
)
def test_faults_name_their_key(values, message):
    with pytest.raises(InputError, match=rf"^p\.toml: {message}"):
        Settings(values, "p.toml").number("end", like="time")


def test_temperatures_on_two_scales_need_a_stated_one():
    units = Units(DAYS)
    units.quantity("20 °C")
    with pytest.raises(InputError, match="is in K, and other temperatures in °C"):
        units.quantity("300 K")


def test_an_unexpected_unit_of_power_is_announced():
    with pytest.warns(UnitWarning, match=r"kg/min\^3"):
        assert Units({"time": "min"}).quantity("1 W/m^2") == 60**3


@pytest.mark.parametrize("text", ["panel", "5 mm", "1", "a", "top left", "Ave.", "S/N: 2093", ""])
def test_other_words_in_a_heading_are_no_units(text):
    assert usual_unit(text) is None


@given(st.lists(st.sampled_from([*"m/s^2-1( )*.°C%", "kg", "e9"]), max_size=9).map("".join))
def test_any_text_gives_a_number_or_one_line(text):
    try:
        assert isinstance(Units({"energy": "J"}).quantity("1 " + text), float)
    except InputError as error:
        assert "\n" not in str(error)


def test_pint_is_not_started_while_nothing_needs_converting():
    program = (
        "import sys; from inverse_fem.io.units import Units;"
        "units = Units({'time': 's', 'length': 'm', 'temperature': 'degC'});"
        "[units.quantity(each) for each in ('2 sec', '3 W/(m K)', '20 °C')];"
        "sys.exit('pint' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
