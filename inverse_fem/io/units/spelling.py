"""Units as laboratories spell them: ``Deg C``, ``W/m²K``, ``m3/h``, ``Minuten``.

Pint knows what a unit is worth, but it takes almost any word for one, and reads ``C`` as the
coulomb and ``W/mK`` as watts per millikelvin. So the spelling is settled here first. That needs no
Pint, which takes a third of a second to start.
"""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, replace

from inverse_fem.io.units.names import (
    DIMENSIONS,
    PHRASES_WITH_TWO_MEANINGS,
    TWO_MEANINGS,
    is_listed,
    is_usual,
    name_of,
)

TEMPERATURE_SCALES = ("K", "degC", "degF", "degR")
"""A conversion between these units shifts the zero too."""

_SI = {
    *("s", "m", "kg", "K", "degC", "delta_K", "delta_degC", "A", "mol"),
    *("N", "Pa", "J", "W", "V", "ohm", "S", "Hz"),
}
"""These are the SI units without a prefix."""

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
"""This pattern matches a decimal number."""

_MAX_LENGTH = 60
"""A longer text is not a unit."""

_DIFFERENCE = re.compile(
    r"rise|diff|differen(ce|tial|z)|delta_?t?\d*|[δ∆]\w*|dt(emp)?\d*|anomaly|excess|increase"
    r"|decrease|change|drop|amplitude|swing|\w*(differenz|erhöhung|anstieg|änderung)"
)
"""A word that matches this says that a temperature is a difference of two."""

_FACTOR = re.compile(r"((?:[^\W\d]|[°%‰])+(?:2[oO])?)(?:\^?([-+]?\d(?:\.\d+)?))?")
"""This pattern matches a unit's name and its exponent, as in ``m^2`` or ``s-1``."""

_WATER = r"(?:h2o|w\.?c\.?|ws|(?:of )?water)"
"""After a length, this pattern marks the height of a column of water."""

_DATUM = r"(?:a\.?m?\.?s\.?l\.?|b\.?g\.?[ls]\.?|msl|btoc|nap|aod|ahd|nhn|navd ?88|ngvd ?29)"
"""After a length, this pattern names the level from which it is measured."""

_PER_DEGREE = r"(?:[cm]?m|ft|in)(?:\^?[23])?|k?g|lbm?|mol"
"""These units are written against a degree that follows them, as in ``J/kgK``."""

_REWRITES: list[tuple[str, str | Callable[[re.Match[str]], str]]] = [
    (r"(?i)\b(?:deg(?:rees?)?|grad)[\s._]*(celsius|fahrenheit|[cfkr])\b", r"°\1"),
    (r"[Â¬]?[°˚∘\ufffd]\s*", "°"),  # also as a wrong code page garbles it
    (r"^[*?]([CF])$", r"°\1"),
    (r"^(?:[Δ∆]|delta[ _])\s*°?K$", "delta_K"),
    (r"^(?:[Δ∆]|delta[ _])\s*°?([CFR])$", r"delta_deg\1"),
    (rf"(?i)\b([cm]?m|ft|feet|met(?:er|re)s?) ?(?:{_WATER}|{_DATUM})$", r"\1"),
    (rf"(?i)\bin(?:ch|ches)?\.? ?{_WATER}$", "inH2O"),
    (r"(?i)\b(mm|in)\.? ?(?:of )?hg\b", r"\1Hg"),
    (r"(?i)\b(psi|bar|kpa) ?(?:\(([ag])\)|(?:(a)bs|(g)auge)\b)", r"\1\2\3\4"),
    (r"(?i)\b(psi|bar) ([ag])$", r"\1\2"),
    (r"(?i)\b(us|uk|imp)\.? (gal|gpm)", r"\1\2"),
    (r"(?i)\bmicro[ -]strain", "microstrain"),
    (r"\*\*", "^"),
    (r"\^[({]([-+]?[\d.]+)[)}]", r"^\1"),
    (r"^(?:[x×*] ?)?10(?:\^([-+]?\d+)|(-\d+))", r"1e\1\2"),
    (r"(?i)\b(?:square |sq\.? ?)([a-z]+)", r"\1^2"),
    (r"(?i)\b(?:cubic |cu\.? |cu(?=ft))([a-z]+)", r"\1^3"),
    (r"[ _]per[ _]", "/"),
    (r"(?<=\w)-(?=[^\W\d]|°)", " "),  # Btu/hr-ft-F
    # Products that are written as one word.
    (r"\b([mkM]?[WJN]|kg|g|mg)((?:[cm]?m|kg|[lL])\^?-\d)", r"\1 \2"),  # Wm-2
    (r"\b([cm]?m)((?:d|day|h|yr)\^?-1)", r"\1 \2"),  # md-1
    (r"(?<=[a-zA-Z]\d)(?=[a-zA-NP-Z°])(?<!H2)(?<!h2)|(?<=-\d)(?=[a-zA-Z°])", " "),  # m2K, m-1K-1
    (rf"(/[^/]*?|\b(?=\w+-1))(?<![a-zA-Z])({_PER_DEGREE})(°?[KkCF]|o[CF])\b", r"\1\2 \3"),  # W/mK
    (r"^(K|°C)(c?m)(?=/W)", r"\1 \2"),
    (r"\b([kM]?N)(m|mm|s)\b", r"\1 \2"),
    (r"\b(m?Pa)s\b", r"\1 s"),
    (r"(?i)(Ω|\bohm)(c?m)\b", r"\1 \2"),
    # Symbols that their neighbours settle.
    (r"(/.*[ (*·.]|/)°?k\b", r"\1K"),
    (r"/[ay]\b", "/yr"),
    (r"^C(?=\s*/\s*mol|[ *·]mol\^?-1)", "A s"),  # Faraday's constant
    (r"(?<=[^1])/([DHS])$", lambda found: f"/{found[1].lower()}"),
    (r"\bML(?=\s*/\s*(?i:d|day|week|month|yr|year)\b)", "Ml"),
    (r"\bMG(?=/(?:L|KG)\b)", "mg"),
    (r"(?i)^([uμm])s(?=/cm$)", lambda found: f"{found[1].lower()}S"),
    (r"^MS(?=/m$)", "megasiemens"),
    (r"(?i)^(kg(?=/[cm]m\^?2$)|lb(?=s?/(?:in|ft)\^?2$))s?", r"\1f"),
    (r"(?i)^(?:(ft|in) lbs?|lbs? (ft|in))(?=$|/)", r"lbf \1\2"),
    (r"(?i)^(?:in oz|oz in)(?=$|/)", "ozf in"),
]
"""These substitutions, in this order, bring a unit to a plain spelling."""


@dataclass(frozen=True)
class Unit:
    """A unit is a multiple of a product of powers.

    Attributes:
        text: The unit as it was written.
        powers: Pint's name of each factor, with its exponent.
        multiple: A number in front, as in ``0.05 mm`` for the size of a pixel.
        is_usual: Whether every factor is spelled so that it could be nothing but a unit.
        doubt: The two meanings of a spelling that has them. Such a unit cannot be converted.
    """

    text: str
    powers: tuple[tuple[str, float], ...]
    multiple: float = 1.0
    is_usual: bool = True
    doubt: str = ""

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
        return DIMENSIONS.get(self.name or "")

    @property
    def is_si(self) -> bool:
        """Return whether it is made of SI units without prefixes, or the degree Celsius."""
        return self.multiple == 1 and all(name in _SI for name, _ in self.powers)

    @property
    def is_listed(self) -> bool:
        """Return whether it is a unit for certain, though perhaps a rare or an ambiguous one."""
        return bool(self.doubt) or all(is_listed(name) for name, _ in self.powers)

    @property
    def is_water_column(self) -> bool:
        """Return whether it is a height of water, which may stand for a pressure."""
        return self.dimension == "length" and bool(re.search(rf"(?i){_WATER}$", self.text))

    def as_difference(self) -> "Unit":
        """Return the unit of a difference of two such values. That of temperatures has no zero."""
        if self.name not in TEMPERATURE_SCALES:
            return self
        return replace(self, powers=((f"delta_{self.name}", 1.0),))

    def called(self, name: str) -> "Unit":
        """Return the unit of values with this name or heading, such as ``Temperature rise``."""
        spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", name)
        words = re.findall(r"[^\W_]+|∆", spaced.casefold())
        is_difference = any(map(_DIFFERENCE.fullmatch, words)) and "phase" not in words
        return self.as_difference() if is_difference else self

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
    return unit if unit.is_usual and not unit.doubt else None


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
    spellings = []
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
            powers.append((name_of(factor[1]), -power if is_divisor else power))
            spellings.append(factor[1])
    doubt = _two_meanings(plain, spellings)
    return Unit(text.strip(), tuple(powers), multiple, all(map(is_usual, spellings)), doubt)


def _plain_spelling(text: str) -> str:
    """Return the text with one spelling for degrees, exponents and division."""
    plain = unicodedata.normalize("NFKC", text.replace("º", "°").replace("˚", "°"))
    plain = plain.replace("−", "-").strip()
    for pattern, replacement in _REWRITES:
        plain = re.sub(pattern, replacement, plain)
    return plain


def _two_meanings(plain: str, spellings: list[str]) -> str:
    """Return the part of a unit that has two meanings, with both; or "" if there is none."""
    for pattern, meanings in PHRASES_WITH_TWO_MEANINGS.items():
        found = re.search(pattern, plain)
        if found:
            return f"{found[0]} may mean {meanings}"
    for spelling in spellings:
        if spelling in TWO_MEANINGS:
            return f"{spelling} may mean {TWO_MEANINGS[spelling]}"
    return ""
