"""Each file here holds the habits of one logger or program that writes tables.

To add one, subclass `Instrument` in a new file, and add a line to `INSTRUMENTS`.
"""

from inverse_fem.io.tables.instruments import campbell, comsol, hobo, labview, pandas, paraview, vic
from inverse_fem.io.tables.instruments.instrument import Instrument

INSTRUMENTS: tuple[Instrument, ...] = (
    campbell.Campbell(),
    comsol.Comsol(),
    hobo.Hobo(),
    labview.LabView(),
    pandas.Pandas(),
    paraview.ParaView(),
    vic.Vic(),
)
"""The stages ask all of these about every file, in this order."""
