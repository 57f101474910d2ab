"""The unit that a number is in, and the one in which it is shown."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Measure:
    """A measure converts numbers for showing. What is computed and stored stays in ``unit``.

    Attributes:
        unit: The unit of the numbers, or "" if it is not known.
        shown: The unit in which they are shown.
        factor: One ``unit`` is this many of those. It is positive.
        offset: Zero is shown as this, which is −273.15 for kelvins that are shown in °C.
        has_true_zero: Whether a percentage of a shown value means something. In °C it does not.
    """

    unit: str = ""
    shown: str = ""
    factor: float = 1.0
    offset: float = 0.0
    has_true_zero: bool = True

    def value(self, values: Any) -> Any:
        """Return values or limits in the shown unit."""
        return self.factor * values + self.offset

    def difference(self, differences: Any) -> Any:
        """Return deviations or shifts in the shown unit. The offset plays no part in them."""
        return self.factor * differences

    def with_unit(self, text: str) -> str:
        """Return the text of a shown number, followed by its unit if that is known."""
        return f"{text} {self.shown}".rstrip()


def with_unit(number: str, unit: str | None) -> str:
    """Return the text of a number with its unit, if it has one other than 1."""
    return f"{number} {unit}" if unit and unit != "1" else number
