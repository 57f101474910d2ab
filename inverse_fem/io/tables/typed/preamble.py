"""This finds the units that the lines above a table state, whichever instrument wrote them.

A line may name the column itself, or stand below one that does:

    Level unit: ft        LEVEL
    Time in min           UNIT: ft
"""

import itertools
import re
from collections.abc import Sequence

from inverse_fem.io.tables.typed.headings import column_name, parse_headings, words_of
from inverse_fem.io.units.spelling import usual_unit

_LABELLED_UNIT = re.compile(r"(?i)(.*?)\b(?:units?|einheit(?:en)?)\b(?: (?:of|for) ([^:=]+))?(.+)")
"""This captures the words before "unit", those after "unit of", and the unit."""

_PLAIN_UNIT = re.compile(
    r"((?i:column \d+: )?+.+?)(?:\s*[:=]\s*"
    r"|(?: is| are)?(?: measured| given)? in | (?=[(\[]))([^:=]+)"
)
"""This captures the subject and the unit in "Level: ft", "Level (ft)" and "Level is in ft"."""

_ANY_COLUMN = {"value", "reading", "data", "measurement", "coordinate", "column", "channel", "all"}
"""A line with one of these words may be about any column."""

_LONE_LABEL = re.compile(r"(?i)units?:?")
"""The unit stands in the line below this one."""

_CHANNEL_LABEL = re.compile(
    r"(?i)(identification|(channel|column|sensor)( ?\d+| name)?|name)\s*[:=]\s*"
)
"""This may stand before the name of a column, in the line that starts its settings."""


def units_in_lines(lines: Sequence[str], names: Sequence[str]) -> tuple[list[str], list[str]]:
    """Return the unit of each named column or "", and the lines with a unit but no column."""
    positions = {column_name(name): position for position, name in enumerate(names) if name}
    units = [""] * len(names)
    unplaced = []
    current = None
    for previous, line in itertools.pairwise(["", *lines]):
        text = f"{previous} {line}" if _LONE_LABEL.fullmatch(previous) else line
        for statement in re.split(r"[;,] (?=[^,;]+(?:[:=]| in ))", text):
            subject, unit, is_labelled = _statement(statement)
            position = positions.get(column_name(_CHANNEL_LABEL.sub("", subject)))
            if is_labelled and not subject and current is not None:
                units[current] = unit
                current = None
            elif unit and position is not None:
                units[position] = unit
            elif _holds_unit(unit) and (is_labelled or _may_be_about(subject, names)):
                unplaced.append(statement)
        named = positions.get(column_name(_CHANNEL_LABEL.sub("", line)))
        current = current if named is None else named

    headings = parse_headings(names, [""] * len(names))
    units = ["" if heading.unit else unit for heading, unit in zip(headings, units, strict=True)]
    return units, unplaced


def _may_be_about(subject: str, names: Sequence[str]) -> bool:
    """Return whether a subject shares a word with a heading, or may mean any column."""
    words = {word.removesuffix("s") for word in words_of(subject)}
    in_names = {word.removesuffix("s") for name in names for word in words_of(name)}
    return not names or bool(words & (in_names | _ANY_COLUMN))


def _statement(text: str) -> tuple[str, str, bool]:
    """Return what a text is about, its unit or "", and whether it has the word "unit"."""
    labelled = _LABELLED_UNIT.fullmatch(text.replace("_", " "))
    if labelled:
        before, after, unit = labelled.groups("")
        return (before + after).strip(), _bare(unit), True
    plain = _PLAIN_UNIT.fullmatch(text)
    if plain:
        subject = plain[1]
        unit = re.split(r" (?:above|below|relative|from|since|of)\b", _bare(plain[2]))[0]
        (heading,) = parse_headings([subject], [unit])
        is_label = len(unit) == 1 and unit.isupper() and heading.dimensions != {"temperature"}
        if heading.unit is not None and heading.unit.text == unit and not is_label:
            return subject, unit, False
    return "", "", False


def _bare(unit: str) -> str:
    """Return a unit without the marks and the brackets around it."""
    unit = re.sub(r"^(is|are|in) ", "", unit.strip(" :=.,"))
    return re.sub(r"^[(\[](.*)[)\]]$", r"\1", unit)


def _holds_unit(text: str) -> bool:
    """Return whether a text is a unit, or lists some. "Unit: 3" and "Unit: B" name a device."""
    return any(map(usual_unit, [text, *words_of(text)]))
