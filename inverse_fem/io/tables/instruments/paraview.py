"""ParaView exports a vector as three columns, such as ``Points:0`` to ``Points:2``."""

from inverse_fem.io.tables.instruments.instrument import Instrument


class ParaView(Instrument):
    """Coordinates and components are numbered from 0."""

    axis_headings = ("points_0", "points_1", "points_2")
    component_headings = ("{vector}_0", "{vector}_1", "{vector}_2")
