"""Campbell Scientific's loggers write TOA5 files, which have four rows above the data.

These give the station, the names, the units, and how each column was processed:

    "TOA5","site","CR1000"
    "TIMESTAMP","RECORD","T1"
    "TS","RN","Deg C"
    "","","Avg"
"""

from collections.abc import Sequence

from inverse_fem.io.tables.cells.sheet import Row
from inverse_fem.io.tables.instruments.instrument import Instrument
from inverse_fem.io.units.spelling import usual_unit

_PROCESSING = {"", "Smp", "Avg", "Min", "Max", "Tot", "Std", "WVc", "TMx", "TMn", "Med"}
"""The fourth row holds only these."""


class Campbell(Instrument):
    """The row of processing is skipped, so that the units are next above the data."""

    unit_placeholders = ("TS", "RN")
    gap_codes = (6999, -6999, 7999, -7999)

    def is_extra_header_row(self, cells: list[str], above: Sequence[Row]) -> bool:
        if not set(cells) <= _PROCESSING:
            return False
        is_below_units = len(above) > 1 and any(map(usual_unit, above[-1].cells))
        return is_below_units or "TOA5" in above[0].cells[0]
