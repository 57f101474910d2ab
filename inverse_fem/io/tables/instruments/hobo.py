"""Onset's HOBO loggers write ordinary tables."""

from inverse_fem.io.tables.instruments.instrument import Instrument


class Hobo(Instrument):
    """A sensor that fails gives a code in place of its reading."""

    gap_codes = (888.88, -888.88)
