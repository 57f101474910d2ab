"""Temperatures, their differences and the names of units, against values worked out by hand."""

import warnings

import numpy as np
import pytest

from inverse_fem.core.errors import InputError
from inverse_fem.io.settings import Settings
from inverse_fem.io.units import Units, UnitWarning
from inverse_fem.io.units.spelling import parse_unit, usual_unit

BOILING = {"K": 373.15, "°C": 100.0, "°F": 212.0}
WARMING = {"K": 5.0, "°C": 5.0, "°F": 9.0}


@pytest.mark.parametrize("given", BOILING)
@pytest.mark.parametrize("scale", BOILING)
def test_a_temperature_gets_the_offset_of_its_scale_and_a_deviation_gets_none(given, scale):
    units = Units({"temperature": scale})
    assert units.convert(BOILING[given], given) == pytest.approx(BOILING[scale])
    deviations = units.convert(np.array([0, WARMING[given]]), given, like="difference")
    np.testing.assert_allclose(deviations, [0, WARMING[scale]])
    assert units.convert(WARMING[given], f"{given}/min") == pytest.approx(WARMING[scale] / 60)
    values = {"units": {"temperature": scale}, "std": [{"probe": f"{WARMING[given]} {given}"}]}
    (deviation,) = Settings(values).quantity("std", like="difference")
    assert deviation["probe"] == pytest.approx(WARMING[scale])


def test_tenths_of_a_degree_are_scaled_before_the_offset():
    units = Units({"temperature": "K"})
    assert units.convert(250, "0.1 °C") == pytest.approx(298.15)
    assert units.convert(250, "0.1 °C", like="difference") == pytest.approx(25)


def test_fahrenheit_without_a_stated_scale_stays_and_is_announced_once():
    units = Units({})
    assert units.name("temperature") is None
    with pytest.warns(UnitWarning, match="left as they are") as caught:
        assert [units.quantity("70 °F"), units.quantity("80 degF")] == [70, 80]
    assert len(caught) == 1 and units.name("temperature") == "°F"


@pytest.mark.parametrize(
    ("stated", "text", "count"),
    [
        ({"length": "mm"}, "1 kPa", 1),
        ({"time": "h"}, "1 kPa", 1),
        ({"length": "mm"}, "1 g/m^3", 0),
        ({"length": "mm"}, "1 m/s", 0),
        ({"length": "mm", "mass": "g"}, "1 kPa", 0),
        ({"current": "mA"}, "1 kPa", 0),
    ],
)
def test_only_an_unnamed_mechanical_unit_is_announced(stated, text, count):
    units = Units(stated)
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert units.quantity(text) == units.quantity(text)
    assert sum(warning.category is UnitWarning for warning in caught) == count


@pytest.mark.parametrize(
    ("stated", "key", "name"),
    [
        (None, "length", None),
        ({"time": "h"}, "time", "h"),
        ({"time": "h"}, "length", "m"),
        ({"length": "mm", "force": "N"}, "pressure", "N/mm^2"),
        ({"time": "min", "energy": "kJ"}, "power", "kJ/min"),
        ({"length": "mm", "mass": "tonne"}, "force", "N"),
    ],
)
def test_a_system_names_the_units_that_follow_from_it(stated, key, name):
    assert Units(stated).name(key) == name


def test_si_units_are_converted_when_the_system_is_another():
    assert Units({"length": "mm"}).convert(2, "m") == 2000
    assert Units({"length": "mm"}).convert(2, "s") == 2
    assert Units({"length": "mm"}).convert(40, "0.05 mm") == pytest.approx(2)
    assert Units({"length": "mm"}).convert(2, "m^2") == pytest.approx(2e6)
    assert Units().convert(2, "mm") == 2


@pytest.mark.parametrize("scale", ["mK", "2 K"])
def test_a_problem_has_one_of_three_scales_of_temperature(scale):
    with pytest.raises(InputError, match="temperature must be"):
        Units({"temperature": scale})


@pytest.mark.parametrize(
    ("text", "powers"),
    [
        ("W/m K", {"W": 1, "m": -1, "K": -1}),
        ("mK", {"mK": 1}),
        ("m**2 per Stunden", {"m": 2, "hour": -1}),
        ("1/s^0.5", {"s": -0.5}),
        ("kg·m^(−3)", {"kg": 1, "m": -3}),
        ("MM", {"mm": 1}),
        ("m a.s.l.", {"m": 1}),
        ("Â°F", {"degF": 1}),
    ],
)
def test_a_laboratorys_spelling_is_read_as_it_is_meant(text, powers):
    assert dict(usual_unit(text).powers) == powers


def test_a_capital_m_is_mega_and_an_ambiguous_quotient_is_no_unit():
    assert [parse_unit(text).name for text in ("Mm", "MV", "mv")] == ["Mm", "MV", "mV"]
    assert [parse_unit(text) for text in ("m/", "W/(m/K)", "(m s)^2", " ")] == [None] * 4
