"""Graphtec's loggers have labels in their row of units.

Number  Date&Time  ms  CH1   Alarm1-10
NO.     Time       ms  degC  A1234567890
"""

from inverse_fem.io.tables.instruments.instrument import Instrument


class Graphtec(Instrument):
    """The labels of the counter and of the alarms leave the row of units whole."""

    unit_placeholders = ("NO.", "A1234567890", "A1234")
