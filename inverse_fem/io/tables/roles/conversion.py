"""This converts the columns of all of a problem's files to the problem's units."""

import re
import warnings
from pathlib import Path

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.io.tables.typed.headings import Heading
from inverse_fem.io.units import Units, UnitWarning
from inverse_fem.io.units.spelling import TEMPERATURE_SCALES, Unit, parse_unit

_REMEDY = 'say what the problem is written in, as in [units] time = "s", length = "m"'
"""This is the advice to a user whose problem states no units."""

_LABEL = re.compile(
    r"[A-Z]\d*|[a-z]\d+|[-–—.\d\s]*|.*[=:#].*|(?i:in|out|top|bottom|left|right|upper|lower|middle|cent(er|re)"
    r"|front|back|inner|outer|inlet|outlet|north|south|east|west|near|far|min|max|avg|mean|raw|std"
    r"|measured|observed|corrected|a\.?u\.?|(sensor|probe|channel|ch|well|run|test|tc|no\.?) ?\d+)"
)
"""Such a remark tells columns apart, or says that there is no unit."""

_SHORTEST_UNIT = 3
"""A rare unit with fewer letters may as well be a label, as in ``Depth (MD)``."""

_SCALED = re.compile(r"[x×*]\s*10|10\s*[\^⁻⁰¹²³⁴-⁹]|10-\d|1[eE][-+]?\d|1000+\b|0\.0*1\b|1\s*/")
"""A remark that starts like this may be a unit with a factor. Other numbers tell a place."""

_DRAWDOWN = re.compile(r"\s*-?\s*(\w+_)?drawdown\s*")
"""A sensor whose quantity matches this reads a difference of two values of a state."""


class Conversion:
    """A conversion brings numbers to a problem's units. If there are none, it warns instead."""

    def __init__(self, units: Units) -> None:
        self.units = units
        self._first_time_column: tuple[Unit, str] | None = None
        self._warned_units: set[str] = set()

    def apply(self, values: Vector, unit: Unit, like: str | None, column: str) -> Vector:
        """Return values in the problem's units.

        Args:
            values: The numbers in the file.
            unit: Their unit.
            like: What they are used as; see `Units.convert`.
            column: The file and the column, for messages.
        """
        try:
            converted: Vector = self.units.convert(values, unit, like)
        except InputError as error:
            raise InputError(f"{column} {error}") from None
        if like is None:
            self.units.doubt_cold(values, unit, column)
            self._doubt_load(unit, column)
        if not self.units.stated:
            if like == "time":
                self._require_one_time_unit(unit, column)
            self._warn_unless_si(unit, column)
        return converted

    def _doubt_load(self, unit: Unit, column: str) -> None:
        """Warn of a load in kilograms or tonnes, which more often stand for their weight."""
        heading = column.rpartition(": ")[2]
        if unit.dimension == "mass" and re.search(r"(?i)load|force|kraft", heading):
            self.units.warn_once(
                f"{column} is taken for a mass; if it is a force, state its unit as kgf or tf"
            )

    def for_sensor(self, unit: Unit, quantity: str) -> Unit:
        """Return the unit of readings of a quantity. A drawdown is a difference, with no zero."""
        if _DRAWDOWN.fullmatch(quantity):
            return unit.as_difference()
        scale = parse_unit(self.units.name("temperature") or unit.text)
        is_shifted = unit.name in TEMPERATURE_SCALES and scale and scale.name != unit.name
        if is_shifted and "drawdown" in quantity:
            self.units.warn_once(
                f"Readings of {quantity!r} in {unit.text} are taken for temperatures, and their "
                f"zero is shifted; if they are differences, state their unit as delta_{unit.name}"
            )
        return unit

    def unusual_unit(self, heading: Heading, path: Path, key: str) -> Unit | None:
        """Return the unit that a heading's remark spells. Warn of one that may be a unit.

        Args:
            heading: The heading of a column of values, which has none of the usual units.
            path: Its file.
            key: The key with which the problem file can state the unit.
        """
        remark = heading.remark
        is_scaled = _SCALED.match(remark) is not None
        may_be_rankine = remark == "R" and "temperature" in heading.dimensions
        is_label = _LABEL.fullmatch(remark) or remark[0].isdigit()
        if is_label and not (is_scaled or may_be_rankine):
            return None
        unit = parse_unit(remark)
        is_short = len(remark) < _SHORTEST_UNIT
        is_letter = len(remark) == 1 and remark.isalpha()
        is_certain = unit is not None and unit.is_listed and unit.multiple == 1
        if is_certain and unit and (not is_short or (unit.is_usual and not is_letter)):
            return unit
        if self.units.stated:
            doubt = f" ({unit.doubt})" if unit is not None and unit.doubt else ""
            self.units.warn_once(
                f"{path}: {remark!r} in {heading.text!r} is not taken for a unit{doubt}, so the "
                f'numbers are left as they are; state theirs in {key}, or "1" if they have none'
            )
        return None

    def _require_one_time_unit(self, unit: Unit, column: str) -> None:
        if self._first_time_column is None:
            self._first_time_column = (unit, column)
        first_unit, first_column = self._first_time_column
        if not unit.same_as(first_unit):
            conflict = f"{column} is in {unit.text}, but {first_column} in {first_unit.text}"
            raise InputError(f"{conflict}; {_REMEDY}")

    def _warn_unless_si(self, unit: Unit, column: str) -> None:
        if unit.is_si or unit.text in self._warned_units:
            return
        self._warned_units.add(unit.text)
        message = f"{column} is in {unit.text}, and is left as it is"
        warnings.warn(f"{message}. To have it converted, {_REMEDY}", UnitWarning, stacklevel=2)
