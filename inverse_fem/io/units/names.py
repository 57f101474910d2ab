"""The names of units: how each is spelled, and which spellings have two meanings.

Pint reads nearly any short word as some unit: ``mD`` as the millidebye, ``cp`` as the cup and
``ppt`` as the picopint. So a symbol counts only if it is listed here, or is SI's.
"""

import re

# By dimension: Pint's name, then its spellings. A spelling in lower case stands for any case,
# unless it has one letter, another unit is spelled exactly so, or it is in TWO_MEANINGS.
_USUAL = {
    "time": {
        "s": "s sec secs second seconds sek sekunden secondes segundos",
        "ms": "ms msec millis millisecond milliseconds",
        "us": "us μs usec microseconds",
        "ns": "ns",
        "min": "min mins minute minutes minuten minutos",
        "hour": "h hr hrs hour hours stunden heures horas",
        "day": "d day days tage jours",
        "week": "week weeks",
        "year": "yr yrs year years jahre",
    },
    "length": {
        "m": "m meter meters metre metres masl mbgl mbgs mamsl mbtoc mh2o",
        "km": "km",
        "dm": "dm",
        "cm": "cm centimeter centimeters centimetre centimetres cmh2o",
        "mm": "mm millimeter millimeters millimetre millimetres mmh2o",
        "um": "um μm micron microns",
        "nm": "nm",
        "foot": "ft foot feet",
        "inch": "in inch inches",
        "thou": "mil mils thou",
    },
    "temperature": {
        "K": "K kelvin kelvins °k degk",
        "degC": "C °c degc celsius °celsius centigrade degree_celsius oC",
        "degF": "F °f degf fahrenheit °fahrenheit degree_fahrenheit oF",
        "degR": "°r degr rankine degree_rankine",
        "mK": "mK",
        "delta_K": "delta_k",
        "delta_degC": "delta_degc",
        "delta_degF": "delta_degf",
        "delta_degR": "delta_degr",
    },
    "mass": {
        "kg": "kg",
        "g": "g",
        "mg": "mg",
        "ug": "ug μg mcg",
        "ng": "ng",
        "tonne": "tonne tonnes",
        "lb": "lb lbs lbm",
    },
    "current": {"A": "A amp amps", "mA": "mA", "uA": "uA μA"},
    "amount": {"mol": "mol", "mmol": "mmol", "umol": "umol μmol"},
    "force": {
        "N": "N newton newtons",
        "mN": "mN",
        "daN": "daN",
        "kN": "kn",
        "MN": "MN",
        "lbf": "lbf",
        "kip": "kip kips",
        "kgf": "kgf",
    },
    "pressure": {
        "Pa": "pa",
        "hPa": "hpa",
        "kPa": "kpa kpaa",
        "MPa": "MPa Mpa MPA",
        "GPa": "gpa",
        "bar": "bar bars bara",
        "dbar": "dbar",
        "cbar": "cbar",
        "mbar": "mbar mbars mbara millibar millibars",
        "psi": "psi psia psid",
        "ksi": "ksi",
        "psf": "psf",
        "ksf": "ksf",
        "atm": "atm",
        "torr": "torr",
        "mmHg": "mmhg",
        "inHg": "inhg",
        "inH2O": "inh2o inwc",
        "psig": "psig",
        "barg": "barg",
        "kPag": "kpag",
    },
    "energy": {
        "J": "J",
        "kJ": "kj",
        "MJ": "MJ",
        "Wh": "wh",
        "kWh": "kwh",
        "kcal": "kcal",
        "Btu": "btu",
    },
    "power": {"W": "W watt watts", "mW": "mW", "kW": "kw", "MW": "MW"},
    "voltage": {"V": "V volt volts vdc", "mV": "mv", "uV": "uv μv", "kV": "kv"},
    "volume": {
        "liter": "l L liter liters litre litres ltr",
        "ml": "ml",
        "megaliter": "Ml megalitre megalitres",
        "gallon": "gal gals gallon gallons usgal",
        "imperial_gallon": "impgal ukgal",
        "oil_barrel": "bbl bbls stb barrel barrels",
        "cubic_foot": "scf",
        "thousand_cubic_feet": "mcf mscf",
        "million_cubic_feet": "mmcf mmscf",
    },
    "flow": {
        "gallon_per_minute": "gpm usgpm",
        "imperial_gallon_per_minute": "igpm",
        "gallon_per_hour": "gph",
        "gallon_per_day": "gpd",
        "million_gallons_per_day": "mgd",
        "cubic_foot_per_second": "cfs cusec cusecs",
        "cubic_foot_per_minute": "cfm",
        "cubic_meter_per_second": "cumec cumecs",
        "liter_per_second": "lps",
        "liter_per_minute": "lpm",
        "liter_per_hour": "lph",
        "barrel_per_day": "bpd bopd bwpd",
    },
    "permeability": {"darcy": "darcy darcys darcies", "millidarcy": "mD millidarcy millidarcies"},
    "viscosity": {"centipoise": "cP"},
    "concentration": {"millimolar": "mM", "micromolar": "uM μM", "nanomolar": "nM"},
    "resistance": {"ohm": "Ω ohm ohms", "kiloohm": "kΩ kohm"},
    "conductance": {
        "S": "S mho mhos",
        "dS": "dS",
        "mS": "mS mmho mmhos",
        "uS": "uS μS umho umhos μmho μmhos",
    },
    "frequency": {"Hz": "hz", "kHz": "khz"},
    "ratio": {
        "percent": "% percent",
        "permille": "‰ permille mε millistrain mstrain",
        "ppm": "ppm με ue microstrain microstrains μstrain ustrain",
        "ppb": "ppb",
    },
    "pixels": {"pixel": "px pixel pixels"},
}

# These spellings are also ordinary words or labels, so they never show that a text is a unit.
_RARE = {
    "week": "wk",
    "month": "month months",
    "year": "a",
    "kiloyear": "ka kyr",
    "megayear": "Ma Myr",
    "gigayear": "Ga Gyr",
    "yard": "yd",
    "mile": "mi",
    "angstrom": "Å",
    "hectare": "ha",
    "acre": "ac acre acres",
    "cubic_centimeter": "cc",
    "cubic_foot": "cf",
    "gigaliter": "GL",
    "kilogallon": "kgal",
    "megagallon": "Mgal",
    "kiloforce_pound": "klbf",
    "mile_per_hour": "mph",
    "kilometer_per_hour": "kph",
    "tonne": "t",
    "ounce": "oz",
    "kgf": "kp",
    "force_gram": "gf",
    "force_ounce": "ozf",
    "force_metric_ton": "tf",
    "dyne": "dyn",
    "mbar": "mb",
    "erg": "erg",
    "million_Btu": "mmbtu",
    "horsepower": "hp",
    "darcy": "D",
    "millidarcy": "md",
    "poise": "P",
    "centipoise": "cp",
    "stokes": "St",
    "centistokes": "cst",
    "radian": "rad rads",
    "milliradian": "mrad",
    "microradian": "urad μrad",
    "degree": "° deg",
    "revolutions_per_minute": "rpm",
    "strain": "ε strain",
}

DEFINITIONS = (
    "delta_K = kelvin",
    "delta_degR = 5 / 9 * kelvin",
    "psf = force_pound / foot ** 2",
    "ksf = 1000 * psf",
    "psig = psi",
    "barg = bar",
    "kPag = kilopascal",
    "million_Btu = 1e6 * Btu",
    "thousand_cubic_feet = 1e3 * foot ** 3",
    "million_cubic_feet = 1e6 * foot ** 3",
    "gallon_per_minute = gallon / minute",
    "imperial_gallon_per_minute = imperial_gallon / minute",
    "gallon_per_hour = gallon / hour",
    "gallon_per_day = gallon / day",
    "million_gallons_per_day = 1e6 * gallon / day",
    "cubic_foot_per_second = foot ** 3 / second",
    "cubic_foot_per_minute = foot ** 3 / minute",
    "cubic_meter_per_second = meter ** 3 / second",
    "liter_per_second = liter / second",
    "liter_per_minute = liter / minute",
    "liter_per_hour = liter / hour",
    "barrel_per_day = oil_barrel / day",
    "ppb = 1e-9",
    "strain = 1",
)
"""Pint lacks these units."""

TWO_MEANINGS = {
    spelling: meanings
    for spellings, meanings in {
        "ML": "megalitres (Ml) or millilitres (ml)",
        "MG": "a million gallons (1e6 gal) or milligrams (mg)",
        "mgal MGAL": "a million gallons (1e6 gal) or milligals (1e-5 m/s^2)",
        "Mm": "millimetres (mm) or a million metres; a million cubic metres are 1e6 m^3",
        "NM": "nanometres (nm) or newton metres (N m)",
        "M": "metres (m) or moles a litre (mol/l)",
        "MS Ms": "milliseconds (ms) or millisiemens (mS)",
        "MD": "millidarcies (mD) or metre days (m d)",
        "MA ma": "milliamperes (mA) or a million years (Myr)",
        "mpa": "megapascals (MPa) or millipascals (mPa)",
        "mw Mw": "megawatts (MW) or milliwatts (mW)",
        "mC": "metre degrees (m K) or thousandths of a degree (mK)",
        "H": "hours (h) or henries (henry)",
        "T": "tonnes (tonne) or teslas (tesla)",
        "R": "degrees Rankine (degR) or the gas constant",
        "ton tons Ton Tons TON": "1000 kg (tonne), 2000 lb (short_ton) or a force (tf)",
        "ppt": "parts in a thousand (permille) or in a trillion (1e-12)",
        "pcf": "a density (lb/ft^3) or a unit weight (lbf/ft^3)",
        "cms": "cubic metres a second (m^3/s) or centimetres (cm)",
        "Mbbl mbbl Mstb MSTB": "a thousand barrels (1e3 bbl) or a million (1e6 bbl)",
        "MBtu MBTU mBtu": "a thousand Btu (1e3 Btu) or a million (MMBtu)",
        "Cal": "calories (cal) or kilocalories (kcal)",
    }.items()
    for spelling in spellings.split()
}
"""Each of these spellings is refused, with its meanings."""

PHRASES_WITH_TWO_MEANINGS = {
    r"(?<![\w/])ms\^?-[12]": "metres and seconds (m/s) or milliseconds (1/ms)",
    r"^mK/W$": "metre kelvins (m K/W) or millikelvins (1e-3 K/W)",
    r"^([lL]|gal)/m$": "a flow in a minute (/min) or a volume in a metre (/metre)",
    r"\bMg/[lL]\b": "milligrams (mg/l) or tonnes (tonne/l)",
    r"\b[NS]m\^?3": "a volume of gas in a standard state, or a plain volume (m^3)",
    r"^C/(kg|m\^?[23])": "coulombs (A s) or degrees (degC)",
    r"(?i)^lbs?/(in|inch|ft|foot)\.?$": "a force (lbf/in, lbf/ft) or a mass (lbm/in, lbm/ft)",
    r"(?i)^oz/in(ch)?(\^?2)?\.?$": "a force (ozf/in, ozf/in^2) or a mass (ounce/in, ounce/in^2)",
    r"(?i)^kg/[cm]m$": "a force (kgf/cm, kgf/mm) or a mass (1000 g/cm, 1000 g/mm)",
    r"^F/m$": "farads (farad/m) or degrees (degF/m)",
}
"""So is a unit in which one of these patterns is found."""

DIMENSIONS = {name: dimension for dimension, units in _USUAL.items() for name in units}
"""Pint's name of each usual unit leads to its dimension."""

_USUAL_NAMES = {
    spelling: name
    for units in _USUAL.values()
    for name, spellings in units.items()
    for spelling in spellings.split()
}
"""Each usual spelling leads to Pint's name."""

_RARE_NAMES = {
    spelling: name for name, spellings in _RARE.items() for spelling in spellings.split()
}
"""So does each rare one."""

_SI_SYMBOL = re.compile(
    r"[pnuμmcdhkMG]?(m|g|s|N|Pa|J|W|V|A|Ω|[oO]hm|S|Hz|mol|l|L|bar|Bq|Ci|Wh|cal|eV|Btu)"
    r"|T(J|W|Wh|Pa|Hz|Bq)|[pnuμm][FHT]|[uμ]K"
)
"""This pattern matches the symbols that Pint reads as everybody does."""

_SHORTEST_WORD = 6
"""A name of this many letters is written out, and is no prefix before one of Pint's symbols."""


def name_of(spelling: str) -> str:
    """Return Pint's name for a spelling, or the spelling itself if it is not listed."""
    if spelling in TWO_MEANINGS:
        return spelling
    for variant in _variants(spelling):
        name = _USUAL_NAMES.get(variant) or _RARE_NAMES.get(variant)
        if name is not None:
            return name
    return spelling


def is_usual(spelling: str) -> bool:
    """Return whether a spelling is a unit wherever it stands."""
    is_listed = any(variant in _USUAL_NAMES for variant in _variants(spelling))
    return is_listed and spelling not in TWO_MEANINGS


def is_listed(name: str) -> bool:
    """Return whether a result of `name_of` is a unit for certain, and not just for Pint."""
    return name in DIMENSIONS or name in _RARE or _SI_SYMBOL.fullmatch(name) is not None


def is_safe(name: str, full_name: str) -> bool:
    """Return whether Pint is to be believed that a result of `name_of` has this full name."""
    is_written_out = len(name) >= _SHORTEST_WORD or full_name in (name, name.removesuffix("s"))
    return is_listed(name) or is_written_out or "_" in name


def _variants(spelling: str) -> tuple[str, ...]:
    """Return the spelling, and its lower case unless the case matters, as in Mg and mg."""
    has_mega = re.fullmatch(r"M[a-z]|MV", spelling)
    if len(spelling) == 1 or has_mega:
        return (spelling,)
    return spelling, spelling.lower()
