"""Each field's spellings of units are read as it means them, or are refused with both meanings."""

import warnings

import pytest

from inverse_fem.core.errors import InputError
from inverse_fem.io.settings import Settings
from inverse_fem.io.units import Units, UnitWarning, names
from inverse_fem.io.units.sizes import have_same_dimension, size_of
from inverse_fem.io.units.spelling import Unit, parse_unit

FOOT = 0.3048
INCH = 0.0254
GALLON = 231 * INCH**3
POUND = 0.45359237
GRAVITY = 9.80665
BTU = 1055.056
DAY = 86400
YEAR = 365.25 * DAY

MEANT = [
    ("ML/d|ML/day|Ml/d|megalitres per day", 1000 / DAY, "m^3/s"),
    ("mL/min|ml/min|cc/min", 1e-6 / 60, "m^3/s"),
    ("L/S|lps|l/sec", 1e-3, "m^3/s"),
    ("gpm|GPM|US gal/min", GALLON / 60, "m^3/s"),
    ("igpm|imp gal/min", 4.54609e-3 / 60, "m^3/s"),
    ("MGD|mgd", 1e6 * GALLON / DAY, "m^3/s"),
    ("cfs|cu ft/s|ft³/s|cubic feet per second", FOOT**3, "m^3/s"),
    ("bbl/d|STB/D|bpd|BOPD|barrels/day", 42 * GALLON / DAY, "m^3/s"),
    ("Mcf|MSCF", 1e3 * FOOT**3, "m^3"),
    ("MMscf", 1e6 * FOOT**3, "m^3"),
    ("acre-ft|ac-ft", 43560 * FOOT**3, "m^3"),
    ("gpd/ft", GALLON / DAY / FOOT, "m^2/s"),
    ("m2/d|m2d-1|m² d⁻¹|sq m/day", 1 / DAY, "m^2/s"),
    ("md-1|m/D", 1 / DAY, "m/s"),
    ("mm/a|mm/y|mm a-1|mm/yr", 1e-3 / YEAR, "m/s"),
    ("Ma|Myr", 1e6 * YEAR, "s"),
    ("mD|md|millidarcy", 9.869233e-16, "m^2"),
    ("D|darcy|Darcies", 9.869233e-13, "m^2"),
    ("cP|cp|mPas|mPa.s|mPa-s", 1e-3, "Pa s"),
    ("cSt", 1e-6, "m^2/s"),
    ("W/mC|W/m-K|W/m°C|W/mk|W/m.K|Wm-1K-1|W/(mK)|W/m/K|W/m deg C|W/moC", 1, "W/(m K)"),
    ("W/cmK|W/cm-C", 100, "W/(m K)"),
    ("W/m2K|W/m2C|W/m^2K|W/m2-K|Wm-2K-1|W/m²°C", 1, "W/(m^2 K)"),
    ("kJ/kgC|kJ/kg-K|J/gK|kJkg-1K-1", 1000, "J/(kg K)"),
    ("MJ/m3K", 1e6, "J/(m^3 K)"),
    ("Btu/hr-ft-F|BTU/(h ft °F)|Btu/hr ft°F|Btu/h-ft-degR", BTU / 3600 / FOOT * 1.8, "W/(m K)"),
    ("Btu-in/hr-ft2-F", BTU * INCH / 3600 / FOOT**2 * 1.8, "W/(m K)"),
    ("Btu/lbF", BTU / POUND * 1.8, "J/(kg K)"),
    ("cal/cm-s-C", 418.4, "W/(m K)"),
    ("m2K/W", 1, "m^2 K/W"),
    ("Km/W|K-m/W|m-K/W", 1, "m K/W"),
    ("mK/m|K/km|°C/km", 1e-3, "K/m"),
    ("Nm|N-m|N·m", 1, "J"),
    ("kNm", 1e3, "J"),
    ("Nmm", 1e-3, "J"),
    ("Nm-2", 1, "Pa"),
    ("ft-lb|lbf-ft", FOOT * POUND * GRAVITY, "J"),
    ("mil|mils|thou", INCH / 1000, "m"),
    ("kgf|kp", GRAVITY, "N"),
    ("kips", 1000 * POUND * GRAVITY, "N"),
    ("psia|PSI|lb/in2|lbs/sq in|psi (a)", POUND * GRAVITY / INCH**2, "Pa"),
    ("psf|lb/ft^2", POUND * GRAVITY / FOOT**2, "Pa"),
    ("lb/ft3", POUND / FOOT**3, "kg/m^3"),
    ("kg/cm2|kgf/cm²", GRAVITY * 1e4, "Pa"),
    ("mmHg|mm Hg", 133.3224, "Pa"),
    ("inHg|in. Hg", 3386.389, "Pa"),
    ("inH2O|in WC", INCH * 1000 * GRAVITY, "Pa"),
    ("mb|mbar|hPa", 100, "Pa"),
    ("ft H2O|ftH2O|ft bgs|feet of water", FOOT, "m"),
    ("t/m3|g/cc|Mg/m3", 1000, "kg/m^3"),
    ("mg/L|MG/L|mgL-1", 1e-3, "kg/m^3"),
    ("mM", 1, "mol/m^3"),
    ("µM|uM", 1e-3, "mol/m^3"),
    ("uS/cm|us/cm|µS/cm|umhos/cm", 1e-4, "S/m"),
    ("ms/cm|dS/m", 0.1, "S/m"),
    ("ohm-m|Ωm|ohmm", 1, "ohm m"),
    ("microstrain|µε|µm/m|ppm|micro-strain", 1e-6, "m/m"),
]


@pytest.mark.parametrize(("spellings", "size", "si_unit"), MEANT)
def test_a_spelling_is_worth_what_its_field_means(spellings, size, si_unit):
    for text in spellings.split("|"):
        assert Units({}).quantity(f"3 {text}") == pytest.approx(3 * size, rel=1e-5, abs=0), text
        assert have_same_dimension(parse_unit(text), parse_unit(si_unit)), text


@pytest.mark.parametrize(
    "text",
    [
        "mgal/d",
        "ML/min",
        "Mm3",
        "ton",
        "ppt",
        "pcf",
        "Mbbl",
        "mK/W",
        "ms-1",
        "l/m",
        "Nm3/h",
        "C/kg",
    ],
)
def test_a_spelling_with_two_meanings_is_refused_with_both(text):
    with pytest.raises(InputError, match=r"may mean .* or "):
        Units({}).quantity(f"3 {text}")


@pytest.mark.parametrize("text", ["k", "c", "u", "pt", "at", "fl", "slpm", "cd", "pc"])
def test_a_symbol_that_only_pint_knows_is_refused(text):
    with pytest.raises(InputError, match=r"not known|not understood"):
        Units({}).quantity(f"3 {text}")


def test_every_listed_unit_has_a_size():
    for name in {*names.DIMENSIONS, *names._RARE} - {"pixel"}:
        assert size_of(Unit(name, ((name, 1.0),))).size > 0


@pytest.mark.parametrize(
    ("name", "text", "celsius"),
    [
        ("rise", "10 K", 10),
        ("dT", "18 degF", 10),
        ("deltaT", "10 K", 10),
        ("daily_amplitude", "10 K", 10),
        ("A", "10 delta_K", 10),
        ("A", "18 Δ°F", 10),
        ("ambient", "300 K", 26.85),
        ("phase_change", "300 K", 26.85),
        ("ambient", "671.67 °R", 100),
    ],
)
def test_only_a_temperature_is_shifted_and_not_a_difference(name, text, celsius):
    settings = Settings({"units": {"temperature": "degC"}, "constants": {name: text}})
    with warnings.catch_warnings(action="error"):
        assert settings.table("constants").number(name) == pytest.approx(celsius)


def test_the_name_of_an_experiment_makes_no_difference_of_its_temperatures():
    units = Units({"temperature": "degC"})
    assert units.quantity("300 K", key="experiments.drop.T0") == pytest.approx(26.85)
    assert units.quantity("300 K", key="experiments.hot.drop") == 300


@pytest.mark.parametrize(
    ("stated", "text", "number", "message"),
    [
        ({"temperature": "degC"}, "10 K", -263.15, "a: 10 K is taken for a temperature of -263.15"),
        ({}, "2 barg", 2e5, "gauge pressure"),
        ({"pressure": "Pa"}, "2 mH2O", 2, 'taken for a head.*"9806.65 Pa"'),
    ],
)
def test_a_doubtful_zero_or_kind_is_announced(stated, text, number, message):
    with pytest.warns(UnitWarning, match=message):
        assert Settings({"units": stated, "a": text}).number("a") == pytest.approx(number)


@pytest.mark.parametrize("text", ["C/mol", "C / mol", "C mol-1"])
def test_faradays_constant_is_in_coulombs(text):
    units = Units({"time": "min", "current": "mA"})
    assert units.quantity(f"96485 {text}") == pytest.approx(96485 * 1000 / 60)
