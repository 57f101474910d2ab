"""TA Instruments' thermal analysers list their signals, and have no header.

Sig1  Time (min)
Sig2  Temperature (°C)
StartOfData
"""

import re

from inverse_fem.io.tables.instruments.instrument import Instrument, Preamble

_SIGNAL = re.compile(r"Sig\d+ (.+)")
"""This captures the heading of a signal."""


class TaInstruments(Instrument):
    """Each signal is a column."""

    def listed_columns(self, preamble: Preamble, width: int) -> list[tuple[str, str]] | None:
        signals = [(found[1], "") for found in map(_SIGNAL.fullmatch, preamble.lines) if found]
        return signals if len(signals) == width else None
