"""LabVIEW's measurement files (LVM) list each channel's settings above the header.

    Y_Unit_Label  Volts  Volts
    Delta_X       0.5    0.5
    X_Value       a      b

The column ``X_Value`` holds seconds. It may be empty, or stand before each channel.
"""

from collections.abc import Sequence

from inverse_fem.io.tables.cells.content import is_text
from inverse_fem.io.tables.cells.sheet import Row
from inverse_fem.io.tables.instruments.instrument import Instrument, Preamble

_TIME = "X_Value"
"""This heads every column of times."""


class LabView(Instrument):
    """The units and the time step come from the channels' settings."""

    unit_row_labels = ("Y_Unit_Label",)
    time_headings = ("x_value",)

    def stated_units(self, names: list[str], preamble: Preamble) -> list[str] | None:
        if preamble.unit_row is None or names[0] != _TIME:
            return None
        channel_units = filter(None, preamble.unit_row[1:])
        return ["s" if name == _TIME else next(channel_units, "") for name in names]

    def implied_cells(self, name: str, preamble: Sequence[Row], count: int) -> list[str] | None:
        if name != _TIME:
            return None
        stated = next((row.cells[1:] for row in preamble if row.cells[0] == "Delta_X"), [])
        steps = set(filter(None, stated))
        if len(steps) != 1:
            return None
        written = steps.pop()
        if is_text(written):
            return None
        step = float(written.replace(",", "."))
        decimal_mark = "," if "," in written else "."
        return [f"{step * row:.12e}".replace(".", decimal_mark) for row in range(count)]
