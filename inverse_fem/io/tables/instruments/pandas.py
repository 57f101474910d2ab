"""pandas and R number the rows of a table, and pandas numbers the columns of a plain array.

,0,1,2
0,1.5,2.5,3.5
1,4.5,5.5,6.5
"""

import re
from collections.abc import Sequence

from inverse_fem.io.tables.cells.sheet import filled_width
from inverse_fem.io.tables.instruments.instrument import Instrument
from inverse_fem.io.tables.typed.numbers import SEPARATOR

_INDEX_NAME = re.compile(r"|Unnamed: 0(\.\d)?")
"""The index has no name, or the one that pandas gave it on reading an earlier export."""

_LEAST_COLUMNS_ABOVE_FRACTIONS = 4
"""Above fractions, a row 0, 1, 2 could well be data, but a longer one numbers the columns."""

_LEAST_COLUMNS_ABOVE_INTEGERS = 8
"""Above whole numbers, the row must be this long."""


class Pandas(Instrument):
    """The numbers of the rows and of the columns are left out, since they are no data."""

    def numbers_the_columns(self, cells: list[str], below: Sequence[list[str]]) -> bool:
        has_index = cells[0] == ""
        first = 1 if has_index else 0
        labels = cells[first : filled_width(cells)]
        if not below or labels != [str(number) for number in range(len(labels))]:
            return False
        if has_index:
            return bool(labels) and all(row[0] not in ("", "NaN") for row in below)
        if any(re.search(r"[.,]\d", cell) for cell in below[0]):
            return len(labels) >= _LEAST_COLUMNS_ABOVE_FRACTIONS
        return len(labels) >= _LEAST_COLUMNS_ABOVE_INTEGERS

    def is_row_index(self, name: str, cells: str) -> bool:
        if not _INDEX_NAME.fullmatch(name):
            return False
        count = cells.count(SEPARATOR) + 1
        countings = (range(count), range(1, count + 1))  # pandas counts from 0, and R from 1.
        return any(cells == SEPARATOR.join(map(str, numbers)) for numbers in countings)
