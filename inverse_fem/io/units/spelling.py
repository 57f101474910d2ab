"""Units as laboratories spell them: ``Deg C``, ``W/m²K``, ``m3/h``, ``Minuten``.

Pint knows what a unit is worth, but it takes almost any word for one, and reads ``C`` as the
coulomb and ``W/mK`` as watts per millikelvin. So the spelling is settled here first. That needs no
Pint, which takes a third of a second to start.
"""

import re
import unicodedata
from dataclasses import dataclass

# By dimension: Pint's name, then its spellings. A spelling in lower case stands for any case,
# unless it has one letter or another unit is spelled exactly so.
_SPELLINGS = {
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
        "m": "m meter meters metre metres masl mbgl mh2o",
        "km": "km",
        "dm": "dm",
        "cm": "cm centimeters centimetres cmh2o",
        "mm": "mm millimeter millimeters millimetre millimetres mmh2o",
        "um": "um μm micron microns",
        "nm": "nm",
        "foot": "ft foot feet",
        "inch": "in inch inches",
    },
    "temperature": {
        "K": "K kelvin °k degk",
        "degC": "C °c degc celsius °celsius oC",
        "degF": "F °f degf fahrenheit °fahrenheit oF",
        "mK": "mK",
    },
    "mass": {"kg": "kg", "g": "g", "mg": "mg", "ug": "ug μg", "tonne": "tonne", "lb": "lb"},
    "current": {"A": "A amp amps", "mA": "mA", "uA": "uA μA"},
    "amount": {"mol": "mol", "mmol": "mmol", "umol": "umol μmol"},
    "force": {"N": "N", "mN": "mN", "kN": "kn", "MN": "MN", "lbf": "lbf"},
    "pressure": {
        "Pa": "pa",
        "hPa": "hpa",
        "kPa": "kpa",
        "MPa": "MPa Mpa",
        "GPa": "gpa",
        "bar": "bar",
        "mbar": "mbar",
        "psi": "psi",
        "ksi": "ksi",
        "atm": "atm",
    },
    "energy": {"J": "J", "kJ": "kj", "MJ": "MJ", "Wh": "wh", "kWh": "kwh"},
    "power": {"W": "W watt watts", "mW": "mW", "kW": "kw", "MW": "MW"},
    "voltage": {"V": "V volt volts vdc", "mV": "mv", "uV": "uv μv", "kV": "kv"},
    "volume": {"liter": "l L liter liters litre litres", "ml": "ml", "gallon": "gal"},
    "flow": {"gallon_per_minute": "gpm"},
    "resistance": {"ohm": "Ω ohm ohms", "kiloohm": "kΩ kohm"},
    "conductance": {"S": "S", "mS": "mS", "uS": "uS μS"},
    "frequency": {"Hz": "hz", "kHz": "khz"},
    "ratio": {"percent": "%", "ppm": "ppm με ue microstrain μstrain ustrain"},
    "pixels": {"pixel": "px pixel pixels"},
}

_NAMES = {
    spelling: name
    for units in _SPELLINGS.values()
    for name, spellings in units.items()
    for spelling in spellings.split()
}
"""Each spelling leads to Pint's name."""

_DIMENSIONS = {name: dimension for dimension, units in _SPELLINGS.items() for name in units}
"""Each of Pint's names leads to its dimension."""
_SI = {"s", "m", "kg", "K", "degC", "A", "mol", "N", "Pa", "J", "W", "V", "ohm", "S", "Hz"}
"""These are the SI units without a prefix."""

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
"""This pattern matches a decimal number."""

_MAX_LENGTH = 60
"""A longer text is not a unit."""
_FACTOR = re.compile(r"((?:[^\W\d]|[°%])+(?:2[oO])?)(?:\^?([-+]?\d(?:\.\d+)?))?")
"""This pattern matches a unit's name and its exponent, as in ``m^2`` or ``s-1``."""

_REWRITES = [
    (r"(?i)\b(?:deg(?:rees?)?|grad)[\s._]*(celsius|fahrenheit|[cfk])\b", r"°\1"),
    (r"[Â¬]?[°˚∘\ufffd]\s*", "°"),  # also as a wrong code page garbles it
    (r"^[*?]([CF])$", r"°\1"),
    (r"(?i)\b([cm]?m|ft) ?(h2o|a\.?s\.?l\.?|b\.?g\.?l\.?|nap|aod|nhn)$", r"\1"),
    (r"\*\*", "^"),
    (r"\^[({]([-+]?[\d.]+)[)}]", r"^\1"),
    (r" per ", "/"),
    (r"(/\(?|\b(?=\w+-1))(m\^?[23]?|kg|mol)(K|°C)", r"\1\2 \3"),  # W/mK, J/kgK
]
"""These substitutions, in this order, bring a unit to a plain spelling."""


@dataclass(frozen=True)
class Unit:
    """A unit is a multiple of a product of powers.

    Attributes:
        text: The unit as it was written.
        powers: Pint's name of each factor, with its exponent.
        multiple: A number in front, as in ``0.05 mm`` for the size of a pixel.
    """

    text: str
    powers: tuple[tuple[str, float], ...]
    multiple: float = 1.0

    @property
    def name(self) -> str | None:
        """Return Pint's name, if this is one unit to the first power."""
        if len(self.powers) != 1:
            return None
        name, power = self.powers[0]
        return name if power == 1 else None

    @property
    def dimension(self) -> str | None:
        """Return a word such as ``"time"``, if this is one of the usual units."""
        return _DIMENSIONS.get(self.name or "")

    @property
    def is_si(self) -> bool:
        """Return whether it is made of SI units without prefixes, or the degree Celsius."""
        return self.multiple == 1 and all(name in _SI for name, _ in self.powers)

    def same_as(self, other: "Unit") -> bool:
        """Return whether the two differ in spelling alone."""
        return self.multiple == other.multiple and sorted(self.powers) == sorted(other.powers)


def usual_unit(text: str) -> Unit | None:
    """Return the unit that a piece of a heading spells, if it is made of the usual ones."""
    unit = parse_unit(text)
    if unit is None or not unit.powers or unit.multiple != 1:
        return None
    if re.match(r"\s*\d(?!\s*/)", text):  # "1/s" is a unit, but "1 m" is a quantity
        return None
    return unit if all(name in _DIMENSIONS for name, _ in unit.powers) else None


def parse_unit(text: str) -> Unit | None:
    """Split a unit into factors, or return None. Whether unusual names exist is for Pint to say.

    All that follows a slash is divided by, so ``W/m K`` is ``W/(m K)``.
    """
    if len(text) > _MAX_LENGTH:
        return None
    plain = _plain_spelling(text)
    has_nested_brackets = re.search(r"/\s*\([^)]*/|\)\s*[\^\d]", plain)
    if not plain or has_nested_brackets:
        return None

    multiple = 1.0
    leading_number = re.match(rf"({NUMBER})\s*\*?", plain)
    if leading_number:
        multiple = float(leading_number[1])
        plain = plain[leading_number.end() :]

    powers = []
    for position, part in enumerate(plain.split("/")):
        is_divisor = position > 0
        words = re.findall(r"(?:[^\s*·⋅×().]|(?<=\d)\.(?=\d))+", part)
        if is_divisor and not words:
            return None
        for word in words:
            if word == "1" and not is_divisor:
                continue
            factor = _FACTOR.fullmatch(word)
            if factor is None:
                return None
            power = float(factor[2] or 1)
            powers.append((_name(factor[1]), -power if is_divisor else power))
    return Unit(text.strip(), tuple(powers), multiple)


def _plain_spelling(text: str) -> str:
    """Return the text with one spelling for degrees, exponents and division."""
    plain = unicodedata.normalize("NFKC", text.replace("º", "°").replace("˚", "°"))
    plain = plain.replace("−", "-").strip()
    for pattern, replacement in _REWRITES:
        plain = re.sub(pattern, replacement, plain)
    return plain


def _name(spelling: str) -> str:
    """Return Pint's name for a spelling, or the spelling itself if it is not a usual one."""
    # In a short symbol the case of the first letter is a prefix's: Mm is not mm, nor Mg mg.
    has_mega = re.fullmatch(r"M[a-z]|MV", spelling)
    if spelling in _NAMES or len(spelling) == 1 or has_mega:
        return _NAMES.get(spelling, spelling)
    return _NAMES.get(spelling.lower(), spelling)
