"""DICe measures displacements by image correlation, and writes zeros where it lost a point."""

from inverse_fem.io.tables.instruments.instrument import Instrument


class Dice(Instrument):
    """The column ``MATCH`` marks the lost points."""

    lost_marks = (("match", -1),)
