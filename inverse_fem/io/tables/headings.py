"""What a heading says: a name, and perhaps a unit.

A unit may stand in brackets, in a row of its own, or at the end: ``x (mm)``, ``t / min``,
``Zeit in s``, ``time_ms``, ``K-Type, °C``. Short ones are also ordinary labels, as in
``Probe (C)``, ``T_in`` and ``head_30_m``, and count only where the rest of the heading agrees.
"""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from inverse_fem.io.tables.cells import is_number
from inverse_fem.io.units.spelling import Unit, usual_unit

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
"""Words that show the dimension of what a column holds."""

_BRACKETS = re.compile(r"\([^)]*\)|\[[^\]]*\]|\{[^}]*\}")
_BRACKETED = re.compile(r"\(((?:[^()]|\([^()]*\))*)\)|\[([^\]]*)\]|\{([^}]*)\}")
_SEPARATOR = re.compile(r"\s+in\s+|\s*[,/]\s*|[\s_]+|(?=°)")
_MAX_LENGTH = 300


@dataclass(frozen=True)
class Heading:
    """A column's heading.

    Attributes:
        text: As it was written.
        name: Normalised by `column_name`.
        words: Those that are no part of the unit, in lower case, from brackets too.
        remark: What stands where a unit would, but is none that is known, such as ``hh:mm``.
    """

    text: str
    name: str
    words: tuple[str, ...]
    unit: Unit | None = None
    remark: str = ""

    @property
    def stem(self) -> str:
        """The name without a unit at its end."""
        return "_".join(word for word in self.name.split("_") if word in self.words) or self.name

    @property
    def dimensions(self) -> set[str]:
        """The dimensions that the unit, or else the words, allow."""
        if self.unit is not None:
            return {self.unit.dimension or str(sorted(self.unit.powers))}
        return _implied(self.words)


def column_name(heading: str) -> str:
    """A heading in lower case, less any unit in brackets, with ``_`` between its words."""
    words = words_of(_BRACKETS.sub(" ", unicodedata.normalize("NFKC", heading)))
    return heading.lower() if is_number(heading) else "_".join(words or words_of(heading))


def words_of(text: str) -> tuple[str, ...]:
    """The words and numbers of a text, in lower case."""
    return tuple(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", text).casefold()))


def parse_headings(texts: Sequence[str], units: Sequence[str]) -> tuple[Heading, ...]:
    """The headings of a table, each with its cell in the row of units, which may be blank."""
    # Beside "Probe (B)", "Probe (C)" is not in degrees; beside "T (out)", "T (in)" not in inches.
    labels = [re.search(r"(?:[\s_]|\()([A-Z]|out)\)?$", text) for text in texts]
    lettered = any(
        label and usual_unit(label[1]) is None and label[1] not in "XYZTU" for label in labels
    )
    return tuple(
        _heading(text, unit, is_label=bool(lettered and (label or text.endswith("(in)"))))
        for text, unit, label in zip(texts, units, labels, strict=True)
    )


def _heading(text: str, unit_cell: str, is_label: bool) -> Heading:
    name, words = column_name(text), words_of(text)
    below = re.sub(r"^[(\[](.*)[)\]]$", r"\1", unit_cell).strip()
    found = None if is_label or len(text) > _MAX_LENGTH else _unit_within(text)
    if found is not None:
        words = words_of(found[1]) or words
    unit = _agreeing(below, words) or (found[0] if found else None)
    brackets = ["".join(parts) for parts in _BRACKETED.findall(text[:_MAX_LENGTH])]
    remark = "" if unit else below.strip("-") or " ".join(brackets)
    return Heading(text, name, words, unit, remark)


def _unit_within(text: str) -> tuple[Unit, str] | None:
    """The unit in a heading, and the heading without it."""
    for bracket in _BRACKETED.finditer(text):
        rest = f"{text[: bracket.start()]} {text[bracket.end() :]}"
        content = re.sub(r"^in\s+", "", "".join(bracket.groups("")).strip())
        if unit := _agreeing(content, words_of(rest)):
            return unit, rest

    outside = _BRACKETED.sub("", text).strip()
    within = " ".join("".join(parts) for parts in _BRACKETED.findall(text))
    if (unit := usual_unit(outside)) and unit.dimension == "time" and len(outside) > 3:
        return unit, text  # "Minutes"
    for separator in _SEPARATOR.finditer(outside):
        stem, ending = outside[: separator.start()], outside[separator.end() :]
        words = words_of(stem)
        unit = _agreeing(re.sub(r"(?i)^deg_", "deg", ending), words) if words else None
        if unit is not None and _ends_with_unit(words, unit):
            return unit, f"{stem} {within}"
    return None


def _agreeing(text: str, words: Sequence[str]) -> Unit | None:
    """The unit that a text spells, unless it is short and the heading's words contradict it."""
    implied = _implied(words)
    for spelling in (text, text.lower(), text.upper()):  # "TIME (S)", "temp (c)"
        unit = usual_unit(spelling)
        if unit is not None and unit.dimension in implied:
            return Unit(text, unit.powers)
    is_short = text.lower() in ("in", "min") or (len(text) == 1 and text.isalpha())
    # A lone letter such as u or T stands for too many things to contradict a unit.
    contradicts = is_short and _implied([word for word in words if len(word) > 1])
    return None if contradicts else usual_unit(text)


def _ends_with_unit(words: Sequence[str], unit: Unit) -> bool:
    """Whether an ending outside brackets is meant as the unit."""
    if unit.dimension in ("length", "time") and words[-1].isdecimal():
        return False  # "head_30_m" was measured at 30 m
    if unit.text == "in":
        return words[-1] in ("x", "y", "z", "depth")
    is_distinct = len(unit.text) > 1 and unit.dimension not in ("length", "time", "mass", "ratio")
    is_product = len(unit.powers) > 1 and "/" not in unit.text
    return unit.dimension in _implied(words) or (is_distinct and not is_product and _is_plain(unit))


def _is_plain(unit: Unit) -> bool:
    """Not so ``S1`` or ``W2``, which are names far more often than powers."""
    return "/" in unit.text or unit.text[-1].isalpha()


def _implied(words: Sequence[str]) -> set[str]:
    return {
        dimension
        for dimension, pattern in QUANTITY_WORDS.items()
        if any(re.fullmatch(pattern, word) for word in words)
    }
