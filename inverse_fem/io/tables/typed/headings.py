"""This reads what a heading says: a name, and perhaps a unit.

A unit may stand in brackets, in a row of its own, or at the end: ``x (mm)``, ``t / min``,
``Zeit in s``, ``time_ms``, ``K-Type, °C``. Short ones are also ordinary labels, as in
``Probe (C)``, ``T_in`` and ``head_30_m``, and count only where the rest of the heading agrees.
"""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from inverse_fem.io.tables.cells.content import is_number
from inverse_fem.io.units.spelling import Unit, parse_unit, usual_unit

QUANTITY_WORDS = {
    "time": r"t|times?|zeit|temps|tiempo|elapsed|duration|runtime|timestamp|epoch|unix|millis",
    "length": (
        r"[xyzruvw]|[ud][xyz]|pos|position|coord|coordinate|depth|distance|radius|height|head"
        r"|level|drawdown|elevation|disp|displacement|deflection|settlement|easting|northing"
    ),
    "temperature": r"(t|tc|tk|pt|rtd|p?temp)\d*|temperatur[ea]?s?\d*|température|thermocouple",
    "pressure": r"p\d*|pressure|druck|stress",
    "force": r"force|load|kraft",
    "voltage": r"voltage|potential|batt|battery",
}
"""These words show the dimension of what a column holds."""

_BRACKETS = re.compile(r"\([^)]*\)|\[[^\]]*\]|\{[^}]*\}")
"""This matches brackets of any kind, which are no part of a column's name."""

_BRACKETED = re.compile(r"\(((?:[^()]|\([^()]*\))*)\)|\[([^\]]*)\]|\{([^}]*)\}")
"""This captures what stands in brackets. Round ones may nest once, as in ``(W/(m K))``."""

_BEFORE_UNIT = re.compile(r"\s+in\s+|\s*[,/]\s*|[\s_]+|(?=°)")
"""One of these stands between a name and a unit at its end."""

_FINAL_LABEL = re.compile(r"(?:[\s_]|\()([A-Z]|out)\)?$")
"""This captures a last word that may tell sensors apart, as in ``Probe (B)`` and ``T (out)``."""

_WIDE_BRACKETS = str.maketrans("（）［］｛｝【】〔〕／，", "()[]{}[][]/,")
"""This replaces the brackets and separators of Chinese and Japanese text."""

_UNDERSCORED_QUOTIENT = re.compile(
    r"(?i)^(?:(?=(?:m3|ft3|m?l|gal|bbl)_(?:s|min|h|hr|d|day)$|(?:[cm]?m|ft)_(?:s|h|hr|d|yr)$"
    r"|[mu]g_l$|[mu]s_cm$|w_m2$))(\w+)_(\w+)$"
)
"""This captures the two parts of a rate or a concentration that is written like ``m3_h``."""

_MAX_LENGTH = 300
"""A longer heading is not searched for a unit."""


@dataclass(frozen=True)
class Heading:
    """A heading names a column, and may state its unit.

    Attributes:
        text: The heading as it was written.
        name: The text, normalised by `column_name`.
        words: The words that are no part of the unit, in lower case, from brackets too.
        unit: The unit, if one is stated and known.
        remark: What stands where a unit would, but is none that is known, such as ``hh:mm``.
    """

    text: str
    name: str
    words: tuple[str, ...]
    unit: Unit | None = None
    remark: str = ""

    @property
    def stem(self) -> str:
        """The stem is the name without a unit at its end."""
        kept = [word for word in self.name.split("_") if word in self.words]
        return "_".join(kept) or self.name

    @property
    def dimensions(self) -> set[str]:
        """These are the dimensions that the unit, or else the words, allow."""
        if self.unit is not None:
            return {self.unit.dimension or str(sorted(self.unit.powers))}
        return _implied_dimensions(self.words)


def column_name(heading: str) -> str:
    """Return a heading in lower case, less any unit in brackets, with ``_`` between its words."""
    if is_number(heading):
        return heading.lower()
    outside_brackets = _BRACKETS.sub(" ", unicodedata.normalize("NFKC", heading))
    return "_".join(words_of(outside_brackets) or words_of(heading))


def name_key(name: str) -> str:
    """Return what names are compared by, so that ``sensor_id`` is ``sensorid``."""
    return name.replace("_", "")


def words_of(text: str) -> tuple[str, ...]:
    """Return the words and numbers of a text, in lower case."""
    return tuple(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", text).casefold()))


def parse_headings(texts: Sequence[str], units: Sequence[str]) -> tuple[Heading, ...]:
    """Parse a table's headings, each with its cell in the row of units, which may be blank."""
    # Beside "Probe (B)", "Probe (C)" is not in degrees; beside "T (out)", "T (in)" not in inches.
    has_labels = any(map(_surely_ends_with_label, texts))
    headings = []
    for text, unit in zip(texts, units, strict=True):
        may_end_with_label = _FINAL_LABEL.search(text) is not None or text.endswith("(in)")
        headings.append(_parse_heading(text, unit, has_labels and may_end_with_label))
    return tuple(headings)


def _surely_ends_with_label(text: str) -> bool:
    """Return whether a heading ends with a label that is neither a unit nor a variable."""
    label = _FINAL_LABEL.search(text)
    if label is None or label[1] in "XYZTU":
        return False
    is_unit_in_capitals = text.isupper() and _unit_in_brackets(text) is not None
    return usual_unit(label[1]) is None and not is_unit_in_capitals


def _parse_heading(text: str, unit_cell: str, ends_with_label: bool) -> Heading:
    words = words_of(text)
    plain = text.translate(_WIDE_BRACKETS)
    unit_in_text = None
    if not ends_with_label and len(text) <= _MAX_LENGTH:
        found = _unit_in_brackets(plain) or _unit_at_end(plain)
        if found is not None:
            unit_in_text, rest = found
            words = words_of(rest) or words

    stated_below = re.sub(r"^[(\[](.*)[)\]]$", r"\1", unit_cell.translate(_WIDE_BRACKETS)).strip()
    unit = _agreeing_unit(stated_below, words) or unit_in_text
    remark = ""
    if unit is None:
        start = plain[:_MAX_LENGTH]
        remark = stated_below.strip("-") or _within_brackets(start) or _likely_unit(start)
    elif unit.name == "lb" and "force" in _implied_dimensions(words):
        unit = Unit(unit.text, (("lbf", 1.0),))
    return Heading(text, column_name(text), words, unit, remark)


def _likely_unit(text: str) -> str:
    """Return an ending that may be a unit, though no other word says so, as in ``well_ft``."""
    for separator in _BEFORE_UNIT.finditer(text):
        words = words_of(text[: separator.start()])
        ending = _plain_ending(text[separator.end() :])
        unit = parse_unit(ending)
        if not words or words[-1].isdecimal() or unit is None or unit.multiple != 1:
            continue
        if "/" in ending and (unit.is_listed or separator[0].strip() in ("", "in", ",")):
            return ending
        is_symbol = len(ending) > 1 and not ending[-1].isdigit() and ending.lower() != "in"
        is_plain = unit.is_usual and unit.dimension not in (None, "time")
        if (is_symbol or ending == "%") and is_plain:
            return ending
    return _unit_among_words(text)


def _unit_among_words(text: str) -> str:
    """Return a word that is a unit of what the others name, as in ``Level_ft_avg``, ``TempF``."""
    parts = re.findall(r"[^\W_]+", re.sub(r"(?i)(?<=\btemp)([CFK])\b", r" deg\1", text))
    implied = _implied_dimensions([part.casefold() for part in parts if len(part) > 1])
    for before, part in pairwise(parts):
        unit = usual_unit(part)
        is_unmistakable = len(part) > 1 and part.lower() not in ("in", "of", "oc")
        is_place = before[-1].isdecimal()
        if unit and is_unmistakable and not is_place and unit.dimension in implied - {"time"}:
            return part
    return ""


def _plain_ending(ending: str) -> str:
    """Return the end of a heading without the underscores of ``deg_C`` and ``m3_h``."""
    ending = re.sub(r"(?i)^deg_", "deg", ending)
    return _UNDERSCORED_QUOTIENT.sub(r"\1/\2", ending)


def _within_brackets(text: str) -> str:
    return " ".join("".join(groups) for groups in _BRACKETED.findall(text))


def _unit_in_brackets(text: str) -> tuple[Unit, str] | None:
    """Return a unit that stands in brackets, and the heading without it."""
    for bracket in _BRACKETED.finditer(text):
        rest = f"{text[: bracket.start()]} {text[bracket.end() :]}"
        content = "".join(bracket.groups("")).strip()
        unit = _agreeing_unit(re.sub(r"^in\s+", "", content), words_of(rest))
        if unit is not None:
            return unit, rest
    return None


def _unit_at_end(text: str) -> tuple[Unit, str] | None:
    """Return a unit that ends a heading outside its brackets, and the heading without it."""
    outside = _BRACKETED.sub("", text).strip()
    unit = usual_unit(outside)
    if unit is not None and unit.dimension == "time" and len(outside) > 3:
        return unit, text  # A heading such as "Minutes" is both the name and the unit.

    for separator in _BEFORE_UNIT.finditer(outside):
        stem = outside[: separator.start()]
        words = words_of(stem)
        if not words:
            continue
        ending = _plain_ending(outside[separator.end() :])
        unit = _agreeing_unit(ending, words)
        if unit is not None and _is_meant_as_unit(unit, words):
            return unit, f"{stem} {_within_brackets(text)}"
    return None


def _agreeing_unit(text: str, words: Sequence[str]) -> Unit | None:
    """Return the unit that a text spells, unless it is short and the words contradict it."""
    implied = _implied_dimensions(words)
    for spelling in (text, text.lower(), text.upper()):  # People write "TIME (S)" and "temp (c)".
        unit = usual_unit(spelling)
        if unit is not None and unit.dimension in implied:
            return Unit(text, unit.powers)

    is_short = text.lower() in ("in", "min") or (len(text) == 1 and text.isalpha())
    # A lone letter such as u or T stands for too many things to contradict a unit.
    longer_words = [word for word in words if len(word) > 1]
    if is_short and _implied_dimensions(longer_words):
        return None
    return usual_unit(text)


def _is_meant_as_unit(unit: Unit, words: Sequence[str]) -> bool:
    """Return whether an ending outside brackets, after these words, is meant as the unit."""
    if unit.dimension in ("length", "time") and words[-1].isdecimal():
        return False  # "head_30_m" was measured at 30 m.
    if unit.text == "in":
        return words[-1] in ("x", "y", "z", "depth")
    if unit.dimension in _implied_dimensions(words):
        return True
    if len(unit.text) <= 1 or unit.dimension in ("length", "time", "mass", "ratio"):
        return False
    if "/" in unit.text:
        return True
    # A product is more often two words, and "S1" or "W2" more often a name than a power.
    return len(unit.powers) <= 1 and unit.text[-1].isalpha()


def _implied_dimensions(words: Sequence[str]) -> set[str]:
    return {
        dimension
        for dimension, pattern in QUANTITY_WORDS.items()
        if any(re.fullmatch(pattern, word) for word in words)
    }
