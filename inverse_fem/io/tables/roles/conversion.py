"""This converts the columns of all of a problem's files to the problem's units."""

import warnings

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.io.units import Units, UnitWarning
from inverse_fem.io.units.spelling import Unit

_REMEDY = 'say what the problem is written in, as in [units] time = "s", length = "m"'
"""This is the advice to a user whose problem states no units."""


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
        if not self.units.stated:
            if like == "time":
                self._require_one_time_unit(unit, column)
            self._warn_unless_si(unit, column)
        return converted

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
