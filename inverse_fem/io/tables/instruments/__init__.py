"""Each file here holds the habits of one logger or program that writes tables.

To add one, subclass `Instrument` in a new file, and add a line to `INSTRUMENTS`.
"""

from inverse_fem.io.tables.instruments import (
    campbell,
    comsol,
    davis,
    dice,
    diver,
    graphtec,
    hobo,
    labview,
    matchid,
    pandas,
    paraview,
    ta,
    usgs,
    vic,
)
from inverse_fem.io.tables.instruments.instrument import Instrument

INSTRUMENTS: tuple[Instrument, ...] = (
    campbell.Campbell(),
    comsol.Comsol(),
    davis.DaVis(),
    dice.Dice(),
    diver.Diver(),
    graphtec.Graphtec(),
    hobo.Hobo(),
    labview.LabView(),
    matchid.MatchId(),
    pandas.Pandas(),
    paraview.ParaView(),
    ta.TaInstruments(),
    usgs.Usgs(),
    vic.Vic(),
)
"""The stages ask all of these about every file, in this order."""
