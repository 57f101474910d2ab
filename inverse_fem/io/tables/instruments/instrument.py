"""`Instrument` lists the questions that the stages ask about a logger's or a program's habits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.spaces import Vector
from inverse_fem.io.tables.cells.sheet import Row
from inverse_fem.io.tables.typed.headings import Heading

_MAX_LINE_LENGTH = 300
"""Only this many characters of a line of the preamble are searched."""


@dataclass(frozen=True)
class Preamble:
    """The preamble is all that a file says outside its data.

    Attributes:
        rows: The rows above the data, the header among them.
        comments: The comment lines without their mark, by their numbers.
        unit_row: The cells of a row that starts with a label such as "Unit", if there is one.
    """

    rows: Sequence[Row]
    comments: Mapping[int, str]
    unit_row: list[str] | None = None

    @cached_property
    def lines(self) -> list[str]:
        """These are the rows and the comments in their order, with a blank between two cells."""
        texts = {row.number: " ".join(filter(None, row.cells)) for row in self.rows}
        texts.update(self.comments)
        return [texts[number].strip()[:_MAX_LINE_LENGTH] for number in sorted(texts)]


class Instrument:
    """An instrument overrides only the attributes and methods in which its files are unusual.

    Every instrument is asked about every file, because a user's export has often lost the lines
    that name its maker. So a method must answer only where it sees its instrument's own marks,
    and an attribute must list only what can mean nothing else. The defaults change nothing.
    Patterns are regular expressions for a whole heading, as `column_name` spells it.
    """

    unit_placeholders: tuple[str, ...] = ()
    """These cells may stand in a row of units, although they are no units."""

    unit_row_labels: tuple[str, ...] = ()
    """A row of the preamble that starts with one of these, in any case, lists the units."""

    time_headings: tuple[str, ...] = ()
    """These patterns head a column of elapsed times."""

    axis_headings: tuple[str, ...] = ()
    """These patterns head the columns of x, y and z, in that order."""

    component_headings: tuple[str, ...] = ()
    """These patterns head a vector's three components. ``{vector}`` stands for its name."""

    gap_codes: tuple[float, ...] = ()
    """These numbers stand for no reading, where they lie far from all other values."""

    def listed_columns(self, preamble: Preamble, width: int) -> list[tuple[str, str]] | None:
        """Return the name and the unit of ``width`` columns, if a list replaces the header."""
        return None

    def is_extra_header_row(self, cells: list[str], above: Sequence[Row]) -> bool:
        """Return whether a row between the names and the data is to be skipped.

        Args:
            cells: The cells of the row.
            above: The rows above it. The first may name the instrument.
        """
        return False

    def numbers_the_columns(self, cells: list[str], below: Sequence[list[str]]) -> bool:
        """Return whether what looks like the first row of data only numbers the columns."""
        return False

    def stated_units(self, names: list[str], preamble: Preamble) -> list[str] | None:
        """Return the unit of each named column, or "", if the preamble states them."""
        return None

    def is_row_index(self, name: str, cells: str) -> bool:
        """Return whether a leading column only numbers the rows. `SEPARATOR` joins its cells."""
        return False

    def implied_cells(self, name: str, preamble: Sequence[Row], count: int) -> list[str] | None:
        """Return the ``count`` cells of a blank column, if the preamble implies them."""
        return None

    def preferred_columns(self, headings: Sequence[Heading], rivals: list[int]) -> list[int]:
        """Return those to use among columns that all give a coordinate or a component."""
        return rivals

    def lost_rows(
        self, names: Sequence[str], values: Vector, preamble: Sequence[str]
    ) -> NDArray[np.bool_] | None:
        """Return the rows that have no reading, if the table marks them in the instrument's way.

        Args:
            names: The names of the table's columns.
            values: The numbers in those columns.
            preamble: The lines above them.
        """
        return None

    def lost_points(self, heading: Heading, numbers: Vector) -> NDArray[np.bool_] | None:
        """Return the rows without a reading, if a vector's "deviations" are really a rating.

        Args:
            heading: The heading of the column that was taken for standard deviations.
            numbers: The numbers in that column.
        """
        return None
